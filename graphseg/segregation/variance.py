"""How an adjusted index varies over repeated populations.

To first order the index is a sum of independent parts, one for each area: its term, and a multiple
of its share, since the scale and the chance level move with the group's total. Each part's variance
is summed exactly over the area's counts, and averaged over its underlying share.

The observed share will not do for that, since noise alone spreads small areas' shares as widely as
segregation does. So the distribution of the underlying shares is estimated by empirical Bayes: on a
grid, by EM toward Kiefer and Wolfowitz's nonparametric maximum likelihood, among areas of like
size.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betainc

from graphseg.counts.record import Counts
from graphseg.segregation.chance import FINE, ROUGH, Dealing, SizeGrid, binomial, support
from graphseg.segregation.intervals import Index, Measure, Spread
from graphseg.segregation.terms import DISSIMILARITY, Form, mean_distance

_MOST_SIZES, _WIDTH = 24, 48
_AREAS_PER_CLASS, _MOST_CLASSES = 150, 6
_ROUNDS = 120


@dataclass(frozen=True)
class _Parts:
    """Each area's moments of a term φ and its share s, averaged over the underlying share."""

    term_variance: np.ndarray
    covariance: np.ndarray
    term_along: np.ndarray
    share_variance: np.ndarray
    share_deviation: np.ndarray
    mean: np.ndarray

    def variance(self, slope: np.ndarray | float) -> np.ndarray:
        """Return the variance of φ + slope·s."""
        return self.term_variance + slope * (2 * self.covariance + slope * self.share_variance)

    def with_slope(self, slope: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """Split the deviation of φ + slope·s into a part along s, and the rest."""
        along = self.term_along + slope * self.share_deviation
        return along, np.sqrt((self.variance(slope) - along**2).clip(0))


class _Lattice:
    """The distribution of an area's share, for some sizes (rows) and underlying shares."""

    def __init__(self, sizes: np.ndarray, shares: np.ndarray, dispersion: float) -> None:
        means = np.outer(sizes, shares)
        self.counts = support(means, means * (1 - shares) * dispersion, sizes[:, None], _WIDTH)
        self._sizes, self._dispersion = sizes[:, None, None], dispersion
        self.shares = np.minimum(self.counts / self._sizes, 1)
        self.chances = self.chances_at(shares[:, None])
        self.deviations = self.centred(self.shares)
        variance = self.mean(self.deviations**2)
        self._of_share = variance, np.sqrt(variance), self.mean(self.shares)

    def chances_at(self, shares: np.ndarray | float) -> np.ndarray:
        return binomial(self.counts, self._sizes, shares, self._dispersion)

    def mean(self, values: np.ndarray) -> np.ndarray:
        return np.einsum("ijk,ijk->ij", self.chances, values)

    def centred(self, values: np.ndarray) -> np.ndarray:
        return values - self.mean(values)[..., None]

    def moments(self, terms: np.ndarray) -> np.ndarray:
        """Return the fields of `_Parts` along the first axis."""
        terms = self.centred(terms)
        covariance = self.mean(terms * self.deviations)
        along = covariance / self._of_share[1].clip(1e-150)
        return np.array([self.mean(terms**2), covariance, along, *self._of_share])


@dataclass(frozen=True)
class Influence:
    """What one group adds to an index's numerator, chance levels, scale and variance.

    ``terms`` are the areas' own, as observed. The slopes are the derivatives in P of the
    numerator's chance level, of the numerator with the areas' shares held still, and of the scale.
    """

    value: float
    chances: np.ndarray
    scale: float
    terms: np.ndarray
    fitted: _Parts
    null: _Parts
    null_slope: float
    null_third: float
    chance_slope: float
    value_slope: float
    scale_slope: float


class Repeats:
    """The counts that one group could have had in the same areas, at some ``levels`` of noise."""

    def __init__(self, levels: Sequence[Counts], row: int) -> None:
        self._dealings = [
            Dealing(each.counts[row], each.totals, each.effects[row], ROUGH if level else FINE)
            for level, each in enumerate(levels)
        ]
        dealing = self._dealings[0]
        self._kind, kinds = pd.factorize(dealing.sizes + 1j * dealing.shares, sort=True)
        areas, self._shares = np.bincount(self._kind), kinds.imag
        shares = _share_grid(dealing.shares, dealing.share, dealing.weights @ dealing.sizes)
        self._posterior = _posterior(kinds.real, kinds.imag, areas, shares)
        self._grid = SizeGrid(kinds.real * dealing.dispersion, _MOST_SIZES)
        self._fitted = _Lattice(self._grid.sizes, shares, dealing.dispersion)
        self._null = _Lattice(self._grid.sizes, np.array([dealing.share]), dealing.dispersion)
        self._weights, self._cubes = (
            self._grid.gather(np.bincount(self._kind, dealing.weights**power)) for power in (1, 3)
        )
        self._step = 1e-4 * dealing.share * (1 - dealing.share)
        low, high = (self._null.chances_at(dealing.share + side * self._step) for side in (-1, 1))
        self._chance_slopes = (high - low) / (2 * self._step)

    def influence(self, form: Form) -> Influence:
        """Return the group's part in an index."""
        dealing, null, share = self._dealings[0], self._null, self._dealings[0].share
        term = form.term or mean_distance(self._shares, np.bincount(self._kind, dealing.weights))
        dealt = null.chances * self._weights[:, None, None]
        terms = (form.term or mean_distance(null.shares, dealt))(null.shares, share)
        null_slope = float(self._weights @ (self._chance_slopes * terms).sum(axis=(1, 2)))
        third = self._cubes @ null.mean((null.centred(terms) - null_slope * null.deviations) ** 3)
        value_slope = chance_drift = 0.0
        if form is DISSIMILARITY:
            # Only this term pulls on P: those of the other indices are least there.
            pulls = self._averaged(self._fitted.mean(np.sign(share - self._fitted.shares))[None])
            value_slope = float(pulls[0] @ dealing.weights) / 2
            chance_drift = float(self._weights @ null.mean(np.sign(share - null.shares))[:, 0]) / 2
        return Influence(
            dealing.value(form),
            np.array([each.chance(form) for each in self._dealings]),
            form.scale(share),
            term(self._shares, share)[self._kind],
            _Parts(*self._averaged(self._fitted.moments(term(self._fitted.shares, share)))),
            _Parts(*self._grid.spread(null.moments(terms)[..., 0]).take(self._kind, axis=1)),
            null_slope,
            float(third[0]),
            null_slope + chance_drift,
            value_slope,
            (form.scale(share + self._step) - form.scale(share - self._step)) / (2 * self._step),
        )

    def _averaged(self, tables: np.ndarray) -> np.ndarray:
        """Turn tables by size and underlying share into one posterior mean for each area."""
        grid, means = self._grid, np.empty((len(tables), len(self._posterior)))
        ends = np.searchsorted(grid.below, np.arange(len(grid.sizes)))
        for size in np.flatnonzero(np.diff(ends)):
            rows = slice(ends[size], ends[size + 1])
            low, high = tables[:, size : size + 2].swapaxes(0, 1) @ self._posterior[rows].T
            means[:, rows] = low + grid.upper[rows] * (high - low)
        return means.take(self._kind, axis=1)


def summed(influences: list[Influence]) -> Index:
    """Return the index of one group against the rest, or of several that hold everyone."""
    scale = sum(one.scale for one in influences)
    chances = np.sum([one.chances for one in influences], axis=0)
    return Index(sum(one.value for one in influences) / scale, chances / scale)


def measure(
    index: Index, influences: list[Influence], people: Counts, fixed: int, offsets: Any = 0.0
) -> Measure:
    """Return an index of these groups with its spread.

    ``fixed`` counts the areas' degrees of freedom that it gives up, and ``offsets`` adds to each
    group's slope in each area.
    """
    adjusted, everyone = index.adjusted, people.totals.sum()
    weights, freedom = people.totals / everyone, 1 - fixed / len(people.totals)
    pulls = [[one.value_slope, one.chance_slope, one.scale_slope] for one in influences]
    slopes = offsets + np.array(pulls) @ [[1], [adjusted - 1], [-adjusted]]
    null_slopes = -np.array([[one.null_slope] for one in influences])
    unit = sum(one.scale for one in influences) * index.room
    variance, _ = _variance([one.fitted for one in influences], slopes, weights)
    if people.total_variances.any():
        # A survey's totals are estimates too, which moves the areas' weights.
        parts = slopes * [one.fitted.mean for one in influences]
        parts = (parts + [one.terms for one in influences]).sum(axis=0)
        variance += people.total_variances @ ((parts - weights @ parts) / everyone) ** 2
    null, apart = _variance([one.null for one in influences], null_slopes, weights)
    # Groups that must add up leave one fewer of them free, as the areas do.
    skew = sum(one.null_third for one in influences) / (apart or 1) ** 1.5
    skew *= np.sqrt((null / (apart or 1)) / freedom)
    null *= float(freedom / unit**2)
    growth = -2 * null / index.least
    return index, Spread(variance / unit**2, null, skew * null**1.5, growth, index.least)


def _variance(groups: list[_Parts], slopes: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """Return the variance of the groups' sum, and what it would be if they were independent.

    Where two groups' counts have the multinomial correlation ρ, the parts along their shares have
    it too, and the rest, being mostly quadratic, have ρ².
    """
    if len(groups) == 1:
        return (float(weights**2 @ groups[0].variance(slopes[0]).clip(0)),) * 2
    means = np.array([group.mean for group in groups]).clip(1e-12, 1 - 1e-12)
    # The shares add up to 1, so a slope that they have in common moves nothing.
    slopes = slopes - (slopes * means).sum(axis=0)
    along, rest = np.stack(list(map(_Parts.with_slope, groups, slopes)), axis=1)
    apart = variances = (along**2 + rest**2).sum(axis=0)
    for first in range(1, len(groups)):
        odds = means[first] * means[:first] / ((1 - means[first]) * (1 - means[:first]))
        squared = np.minimum(odds, 1)
        both = squared * rest[first] * rest[:first]
        both -= np.sqrt(squared) * along[first] * along[:first]
        variances = variances + 2 * both.sum(axis=0)
    return float(weights**2 @ variances), float(weights**2 @ apart)


def _share_grid(shares: np.ndarray, share: float, usual_size: float) -> np.ndarray:
    """Return the shares to consider: across those seen, where they crowd, and near the map's."""
    angles, centre = np.arcsin(np.sqrt(shares)), np.arcsin(np.sqrt(share))
    near = centre + np.array([-1, -0.6, -0.3, 0, 0.3, 0.6, 1, 1.5, 2.1]) / np.sqrt(usual_size)
    across = np.linspace(angles.min(), angles.max(), 20)
    crowded = np.quantile(angles, np.linspace(0, 1, 14), method="nearest")
    return np.sin(np.unique(np.r_[near.clip(0, np.pi / 2), across, crowded])) ** 2


def _posterior(
    sizes: np.ndarray, shares: np.ndarray, areas: np.ndarray, grid: np.ndarray
) -> np.ndarray:
    """Return the chance of each share of the grid, for each kind of area.

    ``areas`` counts the areas that have each size and observed share. The sizes rise.
    """
    inner = grid.clip(1e-14, 1 - 1e-14)
    logs = np.outer(sizes * shares, np.log(inner)) + np.outer(
        sizes * (1 - shares), np.log1p(-inner)
    )
    chances = np.exp((logs - logs.max(axis=1, keepdims=True)).clip(-200))
    count = int(np.clip(areas.sum() // _AREAS_PER_CLASS, 1, _MOST_CLASSES))
    smaller = (np.cumsum(areas) - areas)[np.searchsorted(sizes, sizes)]
    classes = smaller * count // areas.sum()
    share = float(np.average(shares, weights=sizes * areas))
    for number in np.unique(classes):
        rows = slice(*np.searchsorted(classes, [number, number + 1]))
        likelihoods, weights = chances[rows], areas[rows] / areas[rows].sum()
        prior = _beta_start(sizes[rows], shares[rows], weights, share, grid)
        for _ in range(_ROUNDS):
            prior *= (weights / (likelihoods @ prior)) @ likelihoods
        likelihoods *= prior
    return chances / chances.sum(axis=1, keepdims=True)


def _beta_start(
    sizes: np.ndarray, shares: np.ndarray, weights: np.ndarray, share: float, grid: np.ndarray
) -> np.ndarray:
    """Match a beta distribution to the excess variance: EM is slow to narrow a wide start."""
    excess = weights @ (sizes * (shares - share) ** 2) / (share * (1 - share)) - 1
    strength = 1 / np.clip(excess / (weights @ sizes - 1 or 1), 1e-9, 0.99) - 1
    edges = np.r_[0, (grid[1:] + grid[:-1]) / 2, 1]
    return np.diff(betainc(strength * share, strength * (1 - share), edges)).clip(0) + 1e-5
