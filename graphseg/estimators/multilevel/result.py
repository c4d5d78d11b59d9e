"""The record that `fit_multilevel` returns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from graphseg.errors import InputError, few
from graphseg.estimators.mcmc import Fit, pointwise_criteria
from graphseg.estimators.mcmc.fit import with_shapes
from graphseg.estimators.multilevel.counts import log_likelihood
from graphseg.estimators.multilevel.rates import widen
from graphseg.estimators.multilevel.sampler import effect_name
from graphseg.graph.core import WeightedGraph

_AREAS_AT_ONCE = 1000


@dataclass(frozen=True, repr=False, eq=False)
class MultilevelFit(Fit):
    """Segregation by group and level. Each attribute below is a DataFrame.

    Attributes
    ----------
    variances, sizes
        The variances and their median rate ratios; how many groups are in each size class.
    partition
        Cumulative variances and shares by level, with and without chance variation.
    correlations
        Between groups, on each level.
    group_ranks, level_ranks, group_orders, level_orders
        Ranks with their intervals, and the chances of whole orders.
    ladder
        The DIC as levels are added from the lowest up.
    rates, areas
        Every unit's relative rate and effect; the lowest level's rates, one row per area.
    dissimilarity
        The classical index, beside its mean under chance.
    moran
        Moran's I of each level's effects against its range. Only with a graph.
    """

    @property
    def levels(self) -> list[str]:
        """The levels' names, from the top down."""
        return list(self.options["levels"])

    @property
    def groups(self) -> list[str]:
        """The groups' names."""
        return list(self.options["groups"])

    @property
    def binomial(self) -> bool:
        """Whether the effects are on logits, and not on the paper's log rates."""
        return bool(self.options["likelihood"] == "binomial")

    @property
    def is_split(self) -> bool:
        """Whether the groups are the two sides of one split, which is fitted once."""
        return bool(self.details.get("split"))

    @property
    def allowance(self) -> str:
        """What the fit takes for chance, in words."""
        stated, sizes = self.options.get("household_size"), self.posterior.draws
        if "household_size" in sizes:
            ends = np.quantile(sizes["household_size"], [0.025, 0.975], axis=(0, 1)).T
            each = (f"{g} {a:.1f} to {b:.1f}" for g, (a, b) in zip(self.groups, ends, strict=True))
            dealt = f"households of any size that the counts leave possible ({', '.join(each)})"
        elif np.max(stated or 1) > 1:
            dealt = f"households of {', '.join(f'{size:g}' for size in np.ravel(stated or 1))}"
        else:
            dealt = "people who settle singly"
        model = "Each group is set against the rest" if self.binomial else "Counts are Poisson"
        survey = ", and for the survey's margins" * (self.details.get("margins") == "used")
        return f"{model}. Chance allows for {dealt}{survey}."

    @property
    def mapped_levels(self) -> list[str]:
        """The levels that have a map: none without a graph, and none finer than its nodes."""
        return self.levels[: self.details["mapped_levels"]]

    @cached_property
    def criteria(self) -> pd.Series:
        """WAIC with its parts, worked out at first use, and the whole model's DIC."""
        found = pointwise_criteria(block for _, block in self._log_likelihoods())
        dic = self.ladder[["mean_deviance", "dic", "p_d"]].iloc[-1].to_dict()
        return pd.Series(found.to_dict() | dic, name="criteria").drop("dic3")

    def units(self, level: str, group: str) -> pd.DataFrame:
        """Return the rates and effects of one group on one level, indexed by id."""
        for name, known in ((level, self.levels), (group, self.groups)):
            if name not in known:
                raise InputError(f"The fit has no {name!r}. Choose from {few(known, 20)}.")
        rows = self.rates[(self.rates["level"] == level) & (self.rates["group"] == group)]
        return rows.drop(columns=["level", "group"]).set_index("id")

    def level_graph(self, level: str) -> WeightedGraph:
        """Return the map of one level's units."""
        mapped = self.mapped_levels
        if self.graph is None or level not in mapped:
            raise InputError(
                f"The fit has no map of {level!r}. "
                + (f"Choose from {few(mapped)}." if mapped else "Fit it with a graph.")
            )
        if level == mapped[-1]:
            return self.graph
        holders = self.graph.ids
        for lower in mapped[: mapped.index(level) : -1]:
            holders = pd.Index(self.units(lower, self.groups[0])["parent"].reindex(holders))
        return self.graph.aggregate(holders)

    def to_frame(self) -> pd.DataFrame:
        """Return the table of variances."""
        return self.variances

    def layers(self) -> dict[str, pd.DataFrame]:
        """Return the rates of the lowest mapped level, with their shapes."""
        if self.graph is None or self.mapped_levels == self.levels:
            return super().layers()
        rates = widen(self.rates, self.mapped_levels[-1])
        return with_shapes({"units": rates}, self.graph)

    def _log_likelihoods(self) -> Iterator[tuple[pd.Index, np.ndarray]]:
        intercepts = np.concatenate(self.posterior.at_fields(self.posterior["intercept"]))
        for g, group in enumerate(self.groups[: -1 if self.is_split else None]):
            levels = [self.units(level, group) for level in self.levels]
            exposure = self.areas["total"] if self.binomial else levels[-1]["expected"]
            inhabited = levels[-1].assign(exposure=exposure).query("expected > 0")
            for start in range(0, len(inhabited), _AREAS_AT_ONCE):
                areas = inhabited.iloc[start : start + _AREAS_AT_ONCE]
                pair = areas[["count", "exposure"]].div(areas.get("design_effect", 1), axis=0)
                y, n = pair.to_numpy().T
                eta, ids = intercepts[:, [g]], areas.index
                for k, units in reversed(list(enumerate(levels))):
                    rows = units.index.get_indexer(ids)
                    eta = eta + self.posterior.flat(effect_name(k))[:, g, rows]
                    ids = units["parent"].iloc[rows]
                yield f"{group} " + areas.index, log_likelihood(y, n, eta, self.binomial)

    def _preview(self) -> pd.DataFrame:
        return self.variances.loc[:, :"rhat"]
