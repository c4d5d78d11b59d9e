"""How the two groups' counts become binomials, and the binomials' rates become shares.

The groups come from one total, so their counts are multinomial. That is one binomial for the
privileged among all, and one for the deprived among the rest.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from graphseg.estimators.car.counts import AreaCounts, Pointwise
from graphseg.estimators.car.periods import Periods

GROUPS = ("privileged", "deprived")
ROLES = (*GROUPS, "total")
SHARES = ("p_privileged", "p_deprived")
LIKELIHOODS = ("joint", "independent")
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Groups:
    """ICE's inputs, checked and in node order.

    Attributes
    ----------
    table
        The caller's counts, under the names of `fit_ice`'s arguments.
    columns
        The caller's own names for them.
    joint
        Whether the likelihood is the multinomial.
    periods
        Over time, the table has the areas of one period after another.
    """

    table: pd.DataFrame
    columns: dict[str, str]
    joint: bool
    periods: Periods | None = None

    @cached_property
    def totals(self) -> np.ndarray:
        """Each area's weight in the region: its total, or zero if it has no data."""
        return np.where(self.table[list(ROLES)].isna().any(axis=1), 0.0, self.table["total"])

    @cached_property
    def shares(self) -> np.ndarray:
        """Each group's count over the total; not a number where there are no data."""
        return self.table[list(GROUPS)].to_numpy().T / np.where(
            self.totals > 0, self.totals, np.nan
        )

    @property
    def raw_ice(self) -> np.ndarray:
        """(privileged − deprived) / total; not a number where there are no data."""
        excess = (self.table["privileged"] - self.table["deprived"]).to_numpy()
        return excess / np.where(self.totals > 0, self.totals, np.nan)

    @cached_property
    def counts(self) -> dict[str, AreaCounts]:
        """The binomial counts of the groups that have a model, scaled to any effective sizes.

        Where the two groups make up everyone, the joint likelihood has only the privileged.
        """
        table, total = self.table, self.totals
        own = dict(zip(GROUPS, np.where(total > 0, table[list(GROUPS)].T, 0.0), strict=True))
        scale = np.nan_to_num(table.get("effective_size", total) / np.where(total, total, np.nan))
        among = {"privileged": total, "deprived": total - own["privileged"] * self.joint}
        if self.joint and (among["deprived"] - own["deprived"] <= _ROUNDING * total).all():
            del among["deprived"]
        counts, no_terms = {}, np.empty((len(table), 0))
        for group, people in among.items():
            n = np.where(people > _ROUNDING * total, people * scale, 0.0)
            y, name = np.minimum(own[group] * scale, n), self.columns[group]
            counts[group] = AreaCounts(name, table.index, y, n, False, no_terms, (), self.periods)
        return counts

    @property
    def exhaustive(self) -> bool:
        """Whether the deprived are simply all who are not privileged."""
        return "deprived" not in self.counts

    def rate(self, group: str, privileged: np.ndarray, deprived: np.ndarray) -> np.ndarray:
        """Turn the groups' shares of everyone into one group's binomial rate."""
        if group == "privileged":
            return privileged
        if not self.joint or self.exhaustive:
            return deprived
        return np.asarray(np.minimum(deprived / np.maximum(1 - privileged, 2**-25), 1 - 2**-24))

    def pointwise(self, *shares: np.ndarray) -> Pointwise:
        """Yield the labels and log-likelihoods of the counts, under draws of the groups' shares."""
        for group, data in self.counts.items():
            for ids, block in data.pointwise(*shares, to_rate=partial(self.rate, group)):
                yield pd.Index([f"{group} {label}" for label in ids.tolist()]), block
