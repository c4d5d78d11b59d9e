"""Rank-order indices of brackets (Reardon, *Measures of income segregation*, 2011).

Each threshold parts the people in two, with a share p below it, and has a two-group index. A
quartic in p is fitted to those, and averaged over p. Both steps are linear, so the rank-order index
is a weighted sum of the thresholds' indices, and so is its chance level.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit

from graphseg.counts.brackets import Brackets
from graphseg.errors import InputError
from graphseg.segregation.chance import ROUGH, Dealing
from graphseg.segregation.curve import Deviations, Stage
from graphseg.segregation.intervals import Index, Measure, Spread, estimates
from graphseg.segregation.terms import THEIL, diversity

_PERCENTILES = (np.arange(1000) + 0.5) / 1000
# The most by which the curve may magnify an error in the thresholds' indices.
_MOST_LEVERAGE = 50


def threshold_weights(shares: np.ndarray, scale: Callable[[Any], Any]) -> np.ndarray:
    """Return each threshold's weight in the fitted curve's mean. They add up to 1."""
    means = np.average(np.vander(_PERCENTILES - 0.5, 5), axis=0, weights=scale(_PERCENTILES))
    roots = scale(shares)
    weights = means @ np.linalg.pinv(np.vander(shares - 0.5, 5) * roots[:, None]) * roots
    if abs(weights).sum() > _MOST_LEVERAGE:
        raise InputError(
            f"The brackets part people only between percentiles {100 * shares[0]:.0f} and "
            f"{100 * shares[-1]:.0f}, or at too few points, to fit a curve over all percentiles. "
            "Split the largest bracket, or leave out `ordered=True` to compare them as groups."
        )
    return weights


class _Curve(NamedTuple):
    """A two-group index at each threshold (rows): Σ nᵢ·termᵢ / N·scale.

    ``slopes`` are the terms' derivatives in each area's share, and ``tilts`` the scales' in p.
    ``chances`` has the levels as estimated, and then at any extremes of noise.
    """

    weights: np.ndarray
    scales: np.ndarray
    tilts: np.ndarray
    terms: np.ndarray
    slopes: np.ndarray
    chances: np.ndarray


class RankOrder:
    """The rank-order indices of some peopled areas.

    The first number of a measure is the index, and the rest are the profile.
    """

    def __init__(self, people: Brackets) -> None:
        self.people, self.start = people, Deviations(people)
        self._local = people.below / people.totals
        self._weights = people.totals / people.totals.sum()
        self.shares = p = self._local @ self._weights
        self._effects = self.start.effects[:, 0]
        # Two thresholds' indices share the square of their counts' correlation.
        odds = p / (1 - p)
        self._shared = np.minimum.outer(odds, odds) / np.maximum.outer(odds, odds)

    def indices(self) -> dict[str, np.ndarray]:
        """Return the `FIELDS` of both indices among the areas themselves, and of their profiles."""
        stage = self.start.unsmoothed()
        theil, ratio = np.split(estimates([self._theil(stage), self.variance_ratio(stage, 0)]), 2)
        # Noise adds nearly its whole chance level to H, however segregated the areas are. So the
        # index without noise may be as low as value − chance, and the interval reaches that too.
        theil[:, 4] = np.minimum(theil[:, 4], theil[:, 4] * (1 - theil[:, 1]))
        return {"theil": theil, "variance_ratio": ratio}

    @cached_property
    def _entropy_terms(self) -> np.ndarray:
        assert THEIL.term is not None
        return THEIL.term(self._local, self.shares[:, None])

    def theil_parts(self) -> np.ndarray:
        """Return each area's part of the rank-order Theil index."""
        weights = threshold_weights(self.shares, THEIL.scale) / THEIL.scale(self.shares)
        return weights @ self._entropy_terms * self._weights

    def _theil(self, stage: Stage) -> Measure:
        """Measure Theil's H among the areas themselves."""
        p, below, totals = self.shares, self.people.below, self.people.totals
        rarer = np.where(p[:, None] < 0.5, below, totals - below)
        chances = [
            [Dealing(row, totals, effects, ROUGH).chance(THEIL) for row in rarer]
            for effects in self._effects
        ]
        # Half a sampled household keeps the slope finite where a share is 0 or 1.
        half = self._effects[0] / 2
        slopes = logit((below + half * p[:, None]) / (totals + half)) - logit(p)[:, None]
        weights, scales = threshold_weights(p, THEIL.scale), THEIL.scale(p)
        curve = _Curve(weights, scales, -logit(p), self._entropy_terms, slopes, chances / scales)
        return self._measure(curve, stage, 0)

    def variance_ratio(self, stage: Stage, time: int) -> Measure:
        """Measure the variance ratio at one of a stage's times."""
        p, rows = self.shares, self.people.thresholds
        terms = stage.halfway[time, rows].cumsum(axis=0) ** 2
        slopes = 2 * stage.smoothed[time, rows].cumsum(axis=0)
        chances = np.outer(stage.chances(self._effects)[:, time], np.ones(len(p)))
        weights = threshold_weights(p, diversity)
        curve = _Curve(weights, diversity(p), 1 - 2 * p, terms, slopes, chances)
        return self._measure(curve, stage, time)

    def _measure(self, curve: _Curve, stage: Stage, time: int) -> Measure:
        sums = np.vstack([curve.weights, np.eye(len(self.shares))])
        values = curve.terms @ self._weights / curve.scales
        index = Index(sums @ values, curve.chances @ sums.T)

        # By chance each threshold's index is a multiple of a χ², on these degrees of freedom.
        once, twice, _ = stage.traces[:, time]
        parts, effects = stage.parts[time], self._effects[0]
        uneven = np.average(effects**2, weights=parts**2) / np.average(effects, weights=parts) ** 2
        means = sums * curve.chances[0]
        null = 2 * uneven * twice / (once**2 + 1e-300) * ((means @ self._shared) * means).sum(1)
        # Slopes that are estimated from noisy shares count that part twice.
        mixing = np.clip(1 - index.adjusted, 0, 1)
        left = null * mixing**2
        variance = np.maximum(self._variances(curve, values) - left, left) / index.room**2
        null /= index.room**2
        growth = -2 * null / index.least
        return index, Spread(variance, null, null * growth, growth, index.least, mixing)

    def _variances(self, curve: _Curve, values: np.ndarray) -> np.ndarray:
        """Return the first-order variance of the index, and of each threshold's."""
        people, local, effects = self.people, self._local, self._effects[0]
        units, tilts = curve.scales[:, None] * people.totals.sum(), (values * curve.tilts)[:, None]
        slopes = (curve.slopes - tilts) / units
        # A person counts at each threshold above their bracket.
        pulls = (curve.weights[:, None] * slopes)[::-1].cumsum(axis=0)[::-1]
        weighted = self.start.local[people.thresholds] * pulls
        whole = (weighted * pulls).sum(axis=0) - weighted.sum(axis=0) ** 2
        noise = effects * people.totals / np.maximum(1 - effects / people.totals, 0.5)
        found = np.append(whole @ noise, (slopes**2 * diversity(local)) @ noise)
        if people.total_variances.any():
            # A survey's totals are estimates too, which moves the areas' weights.
            moved = (curve.terms - tilts * local) / units
            moved -= (moved @ self._weights)[:, None]
            found += np.vstack([curve.weights @ moved, moved]) ** 2 @ people.total_variances
        return found
