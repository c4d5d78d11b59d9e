"""The record of a fitted mixture."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from graphseg.areas.align import find_column
from graphseg.counts.design import Covariate
from graphseg.errors import InputError
from graphseg.estimators.mcmc import Fit
from graphseg.estimators.mixture.draws import Draws, interval_table
from graphseg.estimators.mixture.places import area_node
from graphseg.estimators.mixture.pointwise import evaluate_rows
from graphseg.estimators.mixture.profiles import (
    Profile,
    event_chances,
    mixture_density,
    predictions,
)

_POINTS_AT_ONCE = 500


@dataclass(frozen=True, repr=False, eq=False)
class MixtureFit(Fit):
    """A fitted spatial mixture. Every interval is equal-tailed, at 95%.

    Attributes
    ----------
    coefficients, weight_coefficients : DataFrame
        The covariates' effects on each component's means, and on its log odds against component 1.
    covariances : DataFrame
        Sigma (``within``) and Lambda (``between``), with their correlations.
    shares : DataFrame
        Each component's share of all rows.
    membership : DataFrame
        Each fitted row's chance of belonging to each component, under the table's own index.
    areas, events : DataFrame
        `predict` and the events' chances at the fit's profile, by area and over the map.
    moran : DataFrame
        Moran's I of the area effects and of the residuals, with the map's range.
    comparison : DataFrame
        The leave-one-out score and DIC3, of this model and of any that it was compared with.
    chains : DataFrame
        The last mode, fit and shares of each chain. If there are several modes, the tables
        ``modes`` and ``mode_components`` have each one's coefficients and components.
    residuals, residual_tests : DataFrame
        Each area's mean residual, of least squares and of this model, and Moran's test of each.
    """

    @property
    def outcomes(self) -> list[str]:
        """The outcomes' names."""
        return list(self.options["outcomes"])

    @property
    def notes(self) -> list[str]:
        """The warnings about modes and components that the fit gave."""
        return list(self.details["notes"])

    def predict(self, profile: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Predict every area for a row with given covariates.

        Parameters
        ----------
        profile : mapping, optional
            Values of some covariates. The others stay as in the fit's own profile.

        Returns
        -------
        DataFrame
            ``mean_OUTCOME`` (Σₖ πₖ μₖ), ``weight_K`` (πₖ) and ``component_K_OUTCOME`` (μₖ), each
            with ``_lower`` and ``_upper``, indexed by id.
        """
        frame = predictions(Draws.of(self.posterior), self._profile(profile), self.outcomes)
        return frame.set_axis(self.areas.index)

    def chance(self, event: str, profile: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Give an event's chance in every area, for a row with given covariates.

        Parameters
        ----------
        event : str
            Marginal (``"reading < 343"``), joint (``"reading < 343 and math > 344"``) or
            conditional (``"reading < 343 given math < 345"``).
        profile : mapping, optional
            As in `predict`.

        Returns
        -------
        DataFrame
            ``chance``, ``chance_lower`` and ``chance_upper``, indexed by id.
        """
        draws, rows = Draws.of(self.posterior), self.areas["rows"].to_numpy()
        by_area, _ = event_chances(draws, self._profile(profile), self.outcomes, event, rows)
        return interval_table({"chance": by_area}).set_axis(self.areas.index)

    def density(
        self,
        points: Any,
        area: Hashable | None = None,
        profile: Mapping[str, Any] | None = None,
        *,
        outcomes: Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Give the joint density Σₖ πₖ N(y; μₖ, Σₖ) in one area.

        Parameters
        ----------
        points : array or DataFrame
            One row per point, and one column per outcome.
        area : optional
            An id. By default, an average area: no area effects, and mean area-level covariates.
        profile : mapping, optional
            As in `predict`.
        outcomes : sequence of str, optional
            The outcomes that ``points`` holds, if not all. The others are integrated out.

        Returns
        -------
        DataFrame
            ``density``, ``density_lower`` and ``density_upper``, one row per point.
        """
        names = [find_column(self.outcomes, name) for name in outcomes or self.outcomes]
        used = np.array([self.outcomes.index(str(name)) for name in names])
        if isinstance(points, pd.DataFrame):
            points = points[[find_column(points.columns, name) for name in names]]
        points = np.atleast_2d(np.asarray(points, dtype=float))
        if points.shape[1:] != used.shape or not points.size:
            raise InputError(f"points must have {len(used)} columns, not the shape {points.shape}.")
        assert self.graph is not None
        node = None if area is None else np.array([area_node(area, self.graph)])
        draws, designs = Draws.of(self.posterior, most=400), self._profile(profile).designs()
        row, weight_row = (x.mean(axis=0)[None] if node is None else x[node] for x in designs)
        weights, means = draws.components(row, weight_row, node)
        mixture = weights[..., 0], means[:, :, 0, used], draws.sigma[..., used[:, None], used]
        chunks = np.array_split(points, -(-len(points) // _POINTS_AT_ONCE))
        frames = [interval_table({"density": mixture_density(*mixture, c)}) for c in chunks]
        return pd.concat(frames, ignore_index=True)

    def _preview(self) -> pd.DataFrame:
        """Figures that pool several modes describe none of them, so each mode's are shown."""
        return self.tables.get("modes", self.parameters)

    def _log_likelihoods(self) -> Iterator[tuple[pd.Index, np.ndarray]]:
        draws, done = Draws.of(self.posterior, most=None), 0
        for density, _ in evaluate_rows(self.arrays, draws, np.zeros_like(draws.phi[:, 0])):
            yield self.membership.index[done : (done := done + density.shape[1])], density

    def _profile(self, values: Mapping[str, Any] | None) -> Profile:
        levels, words = self.details["levels"], self.details["profile"]
        in_means, in_weights = (
            [Covariate(name, levels[name]) for name in self.options[key]]
            for key in ("covariates", "weight_covariates")
        )
        columns = {name: self.arrays[f"profile_{j}"] for j, name in enumerate(sorted(words))}
        return Profile(in_means, in_weights, columns, words, len(self.areas)).changed(values)
