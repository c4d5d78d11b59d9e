"""The mean of each index when people are dealt out at random, with no simulation.

It rests on the distribution of one area's count, tabulated for many areas at once along the last
axis.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import gammaln

from graphseg.counts.noise import dispersion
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
            deviations = mean_deviations(self.sizes, self._members, self._everyone)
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
            chances = _hypergeometric(counts, sizes[:, None], self._members, self._everyone)
        else:
            # The group's total is fixed, which steadies a large area as more clusters would.
            grid = SizeGrid(self.sizes * self.dispersion / (1 - self.weights), self._most_sizes)
            sizes, weights = grid.sizes, grid.gather(self.weights)
            counts = self._support(sizes, self.dispersion)
            chances = binomial(counts, sizes[:, None], self.share, self.dispersion)
        return np.minimum(counts / sizes[:, None], 1), chances * weights[:, None]

    def _support(self, sizes: np.ndarray, factor: np.ndarray | float) -> np.ndarray:
        means = sizes * self.share
        return support(means, means * (1 - self.share) * factor, sizes, self._width)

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
        chances = binomial(counts, sizes, near, self.dispersion)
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


def support(means: np.ndarray, variances: np.ndarray, most: np.ndarray, width: int) -> np.ndarray:
    """Return up to ``width`` whole counts around each mean, evenly spaced if more are likely.

    Sums over such a lattice are the trapezoid rule, which for a bell curve is nearly exact.
    """
    reach = 7 * np.sqrt(variances) + 10
    first = np.floor(means - reach).clip(0)
    spans = np.minimum(np.ceil(means + reach), most) - first + 1
    steps = np.arange(min(width, int(spans.max())))
    return first[..., None] + np.ceil(spans / width)[..., None] * steps


def binomial(
    counts: np.ndarray, sizes: np.ndarray, shares: np.ndarray | float, dispersion: float = 1.0
) -> np.ndarray:
    """Return binomial chances, or beta-binomial ones with ``dispersion`` times the variance.

    ``shares`` may have more axes than ``counts``, which then share the work.
    """
    shares = np.clip(shares, 1e-14, 1 - 1e-14)
    others = (sizes - counts).clip(0)
    if dispersion < 1.001:
        logs = counts * (np.log(shares) - np.log1p(-shares))
    else:
        strength = ((sizes - dispersion) / (dispersion - 1)).clip(1e-6)
        logs = gammaln(counts + strength * shares) + gammaln(others + strength * (1 - shares))
    return _normalised(logs - (gammaln(counts + 1) + gammaln(others + 1)), counts <= sizes)


def _hypergeometric(
    counts: np.ndarray, sizes: np.ndarray, members: float, everyone: float
) -> np.ndarray:
    """Return the chances when ``members`` of ``everyone`` are dealt out at random."""
    cells = np.array(
        [counts, members - counts, sizes - counts, everyone - members - sizes + counts]
    )
    return _normalised(-gammaln(cells.clip(0) + 1).sum(axis=0), cells.min(axis=0) >= 0)


def mean_deviations(sizes: np.ndarray, members: float, everyone: float) -> np.ndarray:
    """Return E|y − Ey| of each hypergeometric count, in closed form."""
    above = np.floor(sizes * members / everyone) + 1
    possible = above <= np.minimum(sizes, members)
    n, y, others = sizes[possible], above[possible], everyone - members
    log_chance = _log_choose(members, y) + _log_choose(others, n - y) - _log_choose(everyone, n)
    deviations = np.zeros(len(sizes))
    deviations[possible] = 2 * y * (others - n + y) / everyone * np.exp(log_chance)
    return deviations


class SizeGrid:
    """A few whole sizes that stand for many. Size i lies between ``sizes[below[i]]`` and the next.

    ``upper[i]`` is the weight of that next one, which keeps a share's variance, 1/size, exact.
    """

    def __init__(self, given: np.ndarray, most: int) -> None:
        """Use the whole numbers next to the given sizes, or ``most`` spaced evenly in logs."""
        sizes = np.union1d(np.unique(np.floor(given)), np.unique(np.ceil(given)))
        if len(sizes) > most:
            sizes = np.unique(np.geomspace(sizes[0], sizes[-1], most).round())
        elif len(sizes) == 1:
            sizes = np.r_[sizes, sizes + 1]
        below = (np.searchsorted(sizes, given, side="right") - 1).clip(0, len(sizes) - 2)
        low, high = 1 / sizes[below], 1 / sizes[below + 1]
        self.sizes, self.below, self.upper = sizes, below, (low - 1 / given) / (low - high)

    def gather(self, values: np.ndarray) -> np.ndarray:
        """Return the total, for each size of the grid, of values that belong to the given sizes."""
        count = len(self.sizes)
        lower = np.bincount(self.below, values * (1 - self.upper), count)
        return lower + np.bincount(self.below + 1, values * self.upper, count)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Interpolate values on the grid, along their last axis, at the given sizes."""
        return values[..., self.below] * (1 - self.upper) + values[..., self.below + 1] * self.upper


def _normalised(logs: np.ndarray, possible: np.ndarray) -> np.ndarray:
    logs = np.where(possible, logs, -np.inf)
    chances = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return chances / chances.sum(axis=-1, keepdims=True)


def _log_choose(n: float, k: np.ndarray) -> np.ndarray:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
