"""One set of counts on one map, the fit of any one model to it, and that fit's tables."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from graphseg.counts.values import areas_text
from graphseg.errors import warn
from graphseg.estimators.car.priors import CarPriors, Variant
from graphseg.estimators.car.results import cell_tables, chance_above, membership_chances
from graphseg.estimators.car.sampler import CarSampler
from graphseg.estimators.car.structure import CarStructure
from graphseg.estimators.ice.bootstrap import resample
from graphseg.estimators.ice.likelihood import GROUPS, Groups
from graphseg.estimators.ice.region import Region
from graphseg.estimators.ice.sampler import IceSampler
from graphseg.estimators.mcmc import Posterior, Sampling, sample
from graphseg.estimators.mcmc.quantiles import membership, quantile_of
from graphseg.graph.core import WeightedGraph

BOOTSTRAP = Variant("bootstrap")


@dataclass(frozen=True, eq=False)
class Analysis:
    """What all the models of one call share. `asked` has the caller's own sampling options."""

    graph: WeightedGraph
    groups: Groups
    region: Region
    priors: CarPriors
    settings: Sampling
    asked: Mapping[str, Any]

    @cached_property
    def car(self) -> CarStructure:
        """The map's CAR priors."""
        return CarStructure(self.graph)

    def settings_for(self, variant: Variant, **preferred: int) -> Sampling:
        """Fill the lengths that the caller left open, with those preferred or else the model's."""
        lengths: dict[str, Any] = variant.lengths(self.graph.n, len(self.region.totals)) | preferred
        lengths = {name: value for name, value in lengths.items() if self.asked.get(name) is None}
        return replace(self.settings, **lengths)

    def sampler(self, variant: Variant, scored: bool = False, **priors: float) -> IceSampler:
        """Return the sampler of a Bayesian model, with any changes to the priors."""
        parts = {
            group: CarSampler(self.car, counts, variant, replace(self.priors, **priors), scored)
            for group, counts in self.groups.counts.items()
        }
        return IceSampler(parts, self.region, self.groups.joint)

    def fit(self, variant: Variant) -> Posterior:
        """Fit any model."""
        if variant != BOOTSTRAP:
            return sample(self.sampler(variant), self.settings_for(variant))
        if len(empty := self.graph.ids[self.groups.totals == 0]):
            warn(
                f"The bootstrap has nobody to resample in {areas_text(empty)}, so ICE is left "
                "empty there. The other models predict it."
            )
        return resample(self.groups, self.region, self.graph, self.settings)

    def tables(self, variant: Variant, posterior: Posterior) -> dict[str, pd.DataFrame]:
        """Return ``areas`` and ``region``; over time, with rows for each period, and ``trends``.

        The bootstrap's estimates are the raw ratios.
        """
        groups, periods, is_raw = self.groups, self.groups.periods, variant == BOOTSTRAP
        ice, raw = posterior.describe("ice"), groups.raw_ice
        columns = {"ice_raw": raw, "ice": raw if is_raw else ice.median}
        columns |= {"ice_lower": ice.lower, "ice_upper": ice.upper}
        for group, raw_share in zip(GROUPS, groups.shares, strict=True):
            share = posterior.describe(f"p_{group}")
            columns[f"p_{group}"] = raw_share if is_raw else share.mean
            columns[f"p_{group}_sd"] = share.sd
        positive = np.where(np.isnan(ice.mean), np.nan, chance_above(posterior["ice"], 0))
        columns |= {"ice_sd": ice.sd, "p_positive": positive}
        columns |= _quintiles(columns["ice"], posterior.flat("ice"), self.region.totals > 0)
        columns |= groups.table.to_dict("series")
        for group in GROUPS:
            columns |= membership_chances(posterior, group)
        tables = cell_tables(columns, posterior, "ice", periods)
        if not periods:
            return tables | {"region": self.region.table(posterior, raw, self.graph)}
        parts = {
            label: self.region.table(one_period(posterior, t), raw, self.graph, t)
            for t, label in enumerate(periods.labels)
        }
        return tables | {"region": pd.concat(parts, names=["period"]).reset_index("period")}


def _quintiles(ice: np.ndarray, draws: np.ndarray, peopled: np.ndarray) -> dict[str, np.ndarray]:
    """Give each estimate's fifth, from 1 for the most deprived, and the chance that it is right.

    `peopled` flags the areas of each period.
    """
    ice, draws = ice.reshape(peopled.shape), draws.reshape(-1, *peopled.shape)
    number, chance = np.empty(ice.shape, np.int64), np.empty(ice.shape)
    for t, counted in enumerate(peopled):
        given = quantile_of(ice[t], counted, 5)
        chances = membership(draws[:, t], counted, 5).chances
        number[t], chance[t] = given + 1, chances[np.arange(len(given)), given]
    gaps = np.isnan(ice)
    return {
        "quintile": np.where(gaps, np.nan, number) if gaps.any() else number,
        "p_quintile": np.where(gaps, np.nan, chance),
    }


def one_period(posterior: Posterior, place: int) -> Posterior:
    """Return the draws of one period, as views, with the parameters that all periods share."""
    draws, variables = dict(posterior.draws), dict(posterior.variables)
    for name, variable in posterior.variables.items():
        if "period" in (dims := variable.dims):
            draws[name] = draws[name][(slice(None),) * (2 + dims.index("period")) + (place,)]
            variables[name] = replace(variable, dims=tuple(d for d in dims if d != "period"))
    coords = {dim: labels for dim, labels in posterior.coords.items() if dim != "period"}
    return replace(posterior.assign(draws, variables), coords=coords)
