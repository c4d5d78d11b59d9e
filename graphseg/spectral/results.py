"""The records of global Moran's I."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg import norm

from graphseg._progress import task
from graphseg._records import Record
from graphseg.counts.design import DesignMatrix
from graphseg.counts.totals import carried_totals, empty_areas
from graphseg.errors import InputError, few
from graphseg.graph.core import WeightedGraph
from graphseg.graph.links import row_sums
from graphseg.graph.matrices import moran_matrix
from graphseg.graph.weights import reversal_note
from graphseg.parallel import limit_in_force, limited
from graphseg.spectral.advice import advice
from graphseg.spectral.bounds import all_bounds, bounds, end_requests, on_scale
from graphseg.spectral.solvers import solve_requests
from graphseg.spectral.surfaces import position

# Printing a result solves for its range only on a map this small, where that takes a moment.
SHOWN_RANGE_NODES = 20_000


@dataclass(frozen=True, eq=False)
class Setting:
    """A map, its weights and a regression design: all that the range of I depends on."""

    graph: WeightedGraph
    weights: str
    design: DesignMatrix
    # The range is solved at first use, which is still bound by the limit on the call's cores.
    jobs: int | None = field(default_factory=limit_in_force)

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The least and greatest I of any vector that is orthogonal to the design."""
        with limited(self.jobs):
            if not self.design.covariates:
                found = bounds(self.graph, weights=self.weights)
                return found.lower, found.upper
            matrix, covariates = moran_matrix(self.graph, self.weights), self.design.basis[:, 1:]
            with task("Finding the residuals' range"):
                ends = solve_requests(matrix, end_requests(self.weights), exclude=covariates)
        lower, upper = (float(on_scale(pairs, self.weights)[0]) for pairs in ends)
        return lower, upper


@dataclass(frozen=True, repr=False, eq=False)
class Moran(Record):
    """Moran's I of one variable under one matrix, with its tests.

    A number that was not asked for, or is not defined, is NaN. `lower`, `upper` and `position`
    need the map's range, which is solved when one of them is first read and then kept.

    Attributes
    ----------
    I, EI
        The statistic, and its mean under the null.
    null
        "counts" if each area keeps its population, or "areas" if all are taken as alike.
    VI_norm, z_norm, p_norm
        The variance for independent normal values, and the normal approximation built on it.
        Like `p_exact`, they ignore populations whatever the null.
    VI_rand, z_rand, p_rand
        The same under the null. Residuals have none where areas are taken as alike. For counts
        this p-value is often too small, so report `p_sim`.
    p_sim, simulated
        The test by draws from the null, and the I of each draw.
    p_exact
        The p-value under normality, without the normal approximation.
    geary
        Geary's c under the same weights: below 1 where neighbours are alike.
    h1, h1_centered
        The variable's H¹ norm, which keeps the amplitude that I divides out; and that of its
        deviations from the mean, over √n.
    I_without_empty
        Where empty areas were filled, the I that leaving them out gives.
    left_out
        The ids of the empty areas that were left out.
    values
        The variable as it was measured, by id.
    """

    I: float
    EI: float
    VI_norm: float
    VI_rand: float
    z_norm: float
    z_rand: float
    p_norm: float
    p_rand: float
    p_sim: float
    p_exact: float
    alternative: str
    simulated: NDArray[np.float64]
    h1: float
    values: pd.Series
    _setting: Setting
    left_out: pd.Index
    null: str = "areas"
    geary: float = np.nan
    h1_centered: float = np.nan
    I_without_empty: float = np.nan

    @property
    def variable(self) -> str:
        """The variable's name."""
        return str(self.values.name)

    @property
    def weights(self) -> str:
        """The name of the weight matrix."""
        return self._setting.weights

    @property
    def graph(self) -> WeightedGraph:
        """The map that was measured, without any areas that were dropped."""
        return self._setting.graph

    @property
    def n(self) -> int:
        """The number of areas that were measured."""
        return self.graph.n

    @property
    def total(self) -> str | None:
        """The name of the total, if the variable is a share and its totals are known."""
        totals = carried_totals(self.values)
        return None if totals is None else totals.name

    @property
    def empty(self) -> pd.Series:
        """Flags the areas where nobody lives, whose share was filled in."""
        return empty_areas(self.values)

    @property
    def covariates(self) -> tuple[str, ...]:
        """The names of the covariates, if I is that of residuals."""
        return tuple(self._setting.design.terms[1:])

    @property
    def permutations(self) -> int:
        """The number of draws from the null."""
        return len(self.simulated)

    @property
    def deviations(self) -> pd.Series:
        """What I is computed from: the centred values, or the regression's residuals."""
        residuals = self._setting.design.residuals(self.values.to_numpy())
        return pd.Series(residuals, index=self.values.index, name=self.values.name)

    @property
    def lower(self) -> float:
        """The least I that any variable, or any residuals of these covariates, can have."""
        return self._setting.ends[0]

    @property
    def upper(self) -> float:
        """The greatest I that any variable, or any residuals of these covariates, can have."""
        return self._setting.ends[1]

    @property
    def position(self) -> float:
        """The place of I in its range: 0 at the null mean, +1 at the range's clustered end."""
        return float(position(self.I, self.EI, self.lower, self.upper, self.weights))

    def scatter(self) -> pd.DataFrame:
        """Return the deviations x and their lag (n/w)Wx, whose least-squares slope is I."""
        matrix, deviations = self.graph.matrix(self.weights), self.deviations
        lag = matrix @ deviations.to_numpy() * (self.n / np.abs(matrix.data).sum())
        return pd.DataFrame({"value": deviations, "lag": lag})

    def to_frame(self) -> pd.DataFrame:
        """Return one row, with the range."""
        return MoranTable((self,)).to_frame()

    def notes(self) -> list[str]:
        """Return the cautions on reading this result, as ``graphseg moran`` prints them."""
        return MoranTable((self,)).notes()

    def _row(self, ranged: bool) -> dict[str, Any]:
        names = ["variable", "weights", "n", "I", "EI"]
        names += ["lower", "upper", "position"] if ranged else []
        names += ["alternative", "p_norm", "p_rand", "p_sim", "h1"]
        names += [] if np.isnan(self.p_exact) else ["p_exact"]
        names += ["VI_norm", "VI_rand", "z_norm", "z_rand", "permutations"]
        names += ["null", "geary", "h1_centered"]
        row = {"expected" if name == "EI" else name: getattr(self, name) for name in names}
        if self.total is not None:
            filled = int(self.empty.sum())
            row |= {"empty": filled + len(self.left_out), "filled": filled}
            row["I_without_empty"] = self.I_without_empty
        row |= {"covariates": ", ".join(self.covariates)} if self.covariates else {}
        values, degrees = self.values.to_numpy(), row_sums(self.graph.undirected)
        return row | {
            "mean": float(values.mean()),
            "sd": float(norm(values - values.mean()) / self.n**0.5),
            "degree_ratio": float(degrees.max() / degrees[degrees > 0].mean()),
            "degree_cv": float(degrees.std() / degrees.mean()),
        }

    def _title(self) -> str:
        return MoranTable((self,))._title()

    def _preview(self) -> pd.DataFrame:
        return MoranTable((self,))._preview()


@dataclass(frozen=True, repr=False, eq=False)
class MoranTable(Record):
    """`Moran` results for several variables or matrices, variable by variable.

    Loop over it, or index it by position, by ``[variable, weights]``, or by either name alone
    where that picks out one result.
    """

    results: tuple[Moran, ...]

    def __len__(self) -> int:
        return len(self.results)

    def __iter__(self) -> Iterator[Moran]:
        return iter(self.results)

    def __getitem__(self, key: int | str | tuple[str, str]) -> Moran:
        if not isinstance(key, str | tuple):
            return self.results[key]
        found = [r for r in self if key in (r.variable, r.weights, (r.variable, r.weights))]
        if len(found) != 1:
            known = few((r.variable, r.weights) for r in self)
            raise InputError(f"{key!r} picks {len(found)} results, not one. Choose from {known}.")
        return found[0]

    def to_frame(self, memory: float | str | None = None) -> pd.DataFrame:
        """Return one row per variable and matrix, with the ranges. ``memory`` is as in `bounds`."""
        return self._frame(ranged=True, memory=memory)

    def notes(self) -> list[str]:
        """Return the cautions on reading these results, as ``graphseg moran`` prints them."""
        return advice(self.to_frame().assign(graph="").to_dict("records"))

    def _frame(self, ranged: bool, memory: float | str | None = None) -> pd.DataFrame:
        if ranged and not self[0].covariates:
            # Ranges of one map share work when they are solved together.
            for graph in {id(r.graph): r.graph for r in self}.values():
                with limited(self[0]._setting.jobs):
                    all_bounds(graph, list(dict.fromkeys(r.weights for r in self)), memory=memory)
        return pd.DataFrame([result._row(ranged) for result in self])

    def _title(self) -> str:
        first = self[0]
        subject = f" of residuals on {few(first.covariates)}" if first.covariates else ""
        note = reversal_note((result.weights for result in self), "; {}")
        nulls = ", ".join(dict.fromkeys(result.null for result in self))
        return f"Moran's I{subject} (null: {nulls}; alternative: {first.alternative}{note})"

    def _preview(self) -> pd.DataFrame:
        frame = self._frame(ranged=self[0].n <= SHOWN_RANGE_NODES)
        shown = frame.loc[:, :"VI_norm"].drop(columns=["alternative", "VI_norm"])
        # Shares of small counts are far from normal, and so is their I.
        for_normal_values = [name for name in ("p_norm", "p_rand", "p_exact") if name in shown]
        shown.loc[frame["null"] == "counts", for_normal_values] = np.nan
        return shown.dropna(axis=1, how="all").set_index(["variable", "weights"])
