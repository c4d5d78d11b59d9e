"""The mean of each index when people are dealt out at random, with no simulation."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from graphseg.counts.noise import dispersion
from graphseg.segregation import distributions as counted
from graphseg.segregation.distributions import SizeGrid
from graphseg.segregation.terms import DISSIMILARITY, Form, half_mean_difference

# The most sizes of area and counts of each to sum over: for a result, and for an interval's end.
FINE, ROUGH = (160, 256), (32, 128)


class Dealing:
    """One group's counts in peopled areas, and what chance would make of them.

    A census deals out people, or households of one size, so its counts are hypergeometric and
    their means exact. Otherwise an area holds a number of independent clusters that need not be
    whole, and its count is binomial, or beta-binomial where clusters differ in size.
    """

    def __init__(
        self,
        counts: np.ndarray,
        totals: np.ndarray,
        effects: np.ndarray,
        lattice: tuple[int, int] = FINE,
    ) -> None:
        self._most_sizes, self._width = lattice
        self.shares, self.weights = counts / totals, totals / totals.sum()
        self.share = float(counts.sum() / totals.sum())
        self.sizes = np.maximum(totals / effects, 1)
        self.dispersion = dispersion(counts, effects)
        self._members, self._everyone = counts.sum() / effects[0], self.sizes.sum()
        self._is_exact = not (np.ptp(effects) or (self.sizes % 1).any() or self._members % 1)

    def value(self, form: Form) -> float:
        """Return an index's numerator."""
        if form.term is None:
            order = np.argsort(self.shares)
            return float(half_mean_difference(self.shares[order], self.weights[order]))
        return float(self.weights @ form.term(self.shares, self.share))

    def chance(self, form: Form) -> float:
        """Return the mean of an index's numerator, given the areas' and the group's sizes."""
        if form.term is None:
            # Gini lies between D and 2D − D², which settles it for a handful of members.
            least = self.chance(DISSIMILARITY)
            most = 2 * least - least**2 / form.scale(self.share)
            return min(max(self._gini(), least), most)
        if form is DISSIMILARITY and self._is_exact:
            deviations = counted.mean_deviations(self.sizes, self._members, self._everyone)
            return deviations.sum() / self._everyone / 2
        shares, chances = self._marginals
        return float(np.vdot(chances, form.term(shares, self.share)))

    @cached_property
    def _marginals(self) -> tuple[np.ndarray, np.ndarray]:
        """The shares that an area can have, and the chance that a person's area has each."""
        if self._is_exact:
            sizes, which = np.unique(self.sizes, return_inverse=True)
            weights = np.bincount(which, self.weights)
            counts = self._support(sizes, 1 - sizes / self._everyone)
            chances = counted.hypergeometric(counts, sizes[:, None], self._members, self._everyone)
        else:
            # The group's total is fixed, which steadies a large area as more clusters would.
            grid = SizeGrid(self.sizes * self.dispersion / (1 - self.weights), self._most_sizes)
            sizes, weights = grid.sizes, grid.gather(self.weights)
            counts = self._support(sizes, self.dispersion)
            chances = counted.binomial(counts, sizes[:, None], self.share, self.dispersion)
        return np.minimum(counts / sizes[:, None], 1), chances * weights[:, None]

    def _support(self, sizes: np.ndarray, factor: np.ndarray | float) -> np.ndarray:
        means = sizes * self.share
        return counted.support(means, means * (1 - self.share) * factor, sizes, self._width)

    def _gini(self) -> float:
        """Take the areas as independent, then remove the effect of the total's own variance.

        For F(P), the mean with independent areas, the mean given the total is about
        F − ½·Var(P)·F″, with an error that falls as the square of the number of members.
        """
        grid = SizeGrid(self.sizes * self.dispersion, self._most_sizes)
        sizes, counts = grid.sizes[:, None], self._support(grid.sizes, 1.5 * self.dispersion)
        shares = np.minimum(counts / sizes, 1)
        order = np.argsort(shares, axis=None)
        weights, squares = grid.gather(self.weights), grid.gather(self.weights**2)

        variance = self.share * (1 - self.share) * (self.weights**2 @ (1 / self.sizes))
        step = min(np.sqrt(variance), self.share, 1 - self.share) / 2
        near = self.share + step * np.arange(-1, 2)[:, None, None]
        chances = counted.binomial(counts, sizes, near, self.dispersion)
        pooled = (chances * weights[:, None]).reshape(3, -1)[:, order]
        with_itself = half_mean_difference(shares, chances) @ squares
        low, middle, high = half_mean_difference(shares.ravel()[order], pooled) - with_itself
        return float(middle - variance / 2 * (low - 2 * middle + high) / step**2)


def dissimilarity(
    counts: np.ndarray, totals: np.ndarray, effects: np.ndarray | None = None
) -> tuple[float, float]:
    """Return a census's D and its mean by chance, or NaN for a group of nobody or everyone.

    ``effects`` are the areas' `household_effects`. Without them people are dealt one at a time.
    """
    effects = (np.ones(len(totals)) if effects is None else effects)[totals > 0]
    counts, totals = counts[totals > 0], totals[totals > 0]
    if not 0 < counts.sum() < totals.sum():
        return np.nan, np.nan
    if len(totals) == 1:
        return 0.0, 0.0
    dealing = Dealing(counts, totals, effects)
    scale = DISSIMILARITY.scale(dealing.share)
    return dealing.value(DISSIMILARITY) / scale, dealing.chance(DISSIMILARITY) / scale
