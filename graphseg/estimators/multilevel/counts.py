"""The counts that the model is fitted to, and their likelihood."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln, xlogy

from graphseg.counts.noise import household_effects
from graphseg.estimators.multilevel.hierarchy import Hierarchy

LIKELIHOODS = ("binomial", "poisson")


@dataclass(frozen=True, eq=False)
class NestedCounts:
    """People by group and area, as a (groups, areas) array, and each area's total.

    ``households`` is the size of the average person's household, for all groups or for each.
    ``sampling`` is a survey's variance over the binomial's, by group and area.
    """

    hierarchy: Hierarchy
    groups: list[str]
    observed: np.ndarray
    totals: np.ndarray
    binomial: bool = False
    households: np.ndarray | float = 1.0
    sampling: np.ndarray | float = 0.0

    @property
    def shares(self) -> np.ndarray:
        """Each group's share of everyone."""
        return np.asarray(self.observed.sum(axis=1) / self.totals.sum())

    @property
    def is_split(self) -> bool:
        """Whether two groups make up the total, so that one's logit is minus the other's."""
        pair = self.binomial and len(self.groups) == 2
        return pair and np.allclose(self.observed.sum(axis=0), self.totals, rtol=1e-9)

    @property
    def n_fitted(self) -> int:
        """The number of groups that are fitted: a split is fitted once."""
        return len(self.groups) - self.is_split

    @property
    def n_effects(self) -> int:
        """The number of effects: one for each group in each unit of each level."""
        return len(self.groups) * sum(level.n for level in self.hierarchy.levels)

    @cached_property
    def design_effects(self) -> np.ndarray:
        """By group and area, the factor by which households and sampling raise a variance."""
        sizes = np.broadcast_to(self.households, len(self.groups))
        own = np.array([household_effects(self.totals, size) for size in sizes])
        return np.asarray(np.minimum(own + self.sampling, np.maximum(self.totals, 1)))

    def effective(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the fitted groups' counts and exposures, over their design effects.

        An exposure is the area's total, or under Poisson noise the count of an even spread.
        """
        factors = np.ones(len(self.groups)) if self.binomial else self.shares
        exposures = np.outer(factors, self.totals) / self.design_effects
        return (self.observed / self.design_effects)[: self.n_fitted], exposures[: self.n_fitted]

    def effects_by_unit(self, group: int, level: int) -> np.ndarray:
        """Average a group's design effects over the people of each unit. An empty unit gets 1."""
        people = self.hierarchy.add_up(self.totals, level)
        sums = self.hierarchy.add_up(self.totals * self.design_effects[group], level)
        return np.divide(sums, people, out=np.ones(len(people)), where=people > 0)


def log_likelihood(y: np.ndarray, n: np.ndarray, eta: np.ndarray, binomial: bool) -> np.ndarray:
    """Return the log likelihood of counts y with exposures n, at the logits or log rates eta."""
    if binomial:
        ways, growth = gammaln(n + 1) - gammaln(n - y + 1), np.log1p(np.exp(eta, dtype=float))
    else:
        ways, growth = xlogy(y, n), np.exp(eta, dtype=float)
    return np.asarray(ways - gammaln(y + 1) + y * eta - n * growth)
