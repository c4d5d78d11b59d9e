"""Intervals for a measure that is 0 by chance, and whose variance grows with its value."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaincinv

Z_95 = 1.959963984540054
FIELDS = ["value", "chance", "adjusted", "se", "lower", "upper"]
_COMPLETE, _ROUNDING = 1 - 1e-9, 1e-14
# The 97.5% and 2.5% points of standardised gamma distributions, by skewness.
_SKEWS = np.linspace(1e-3, 4, 400)
_POINTS = (gammaincinv(4 / _SKEWS**2, [[0.975], [0.025]]) - 4 / _SKEWS**2) * _SKEWS / 2
_STEPS = np.linspace(0, 1, 17)[:, None, None]


class Spread(NamedTuple):
    """What is known of how a measure varies over repeated populations: numbers, or arrays.

    Attributes
    ----------
    variance
        As estimated from the counts at hand.
    null_variance, null_third
        The second and third cumulants when people are dealt at random.
    null_growth
        The rate at which the variance rises with the measure's mean, near 0.
    least
        The value for a perfectly even population, which is negative.
    mixing
        For a quadratic measure, the share of the null growth that holds at higher values too.
    """

    variance: Any
    null_variance: Any
    null_third: Any
    null_growth: Any
    least: Any
    mixing: Any = 0.0


class Index:
    """An index beside its chance level: numbers, or arrays along one axis.

    ``chances`` has the level as estimated, and then those of any `Counts.extremes`. ``adjusted``
    is (value − chance)/``room``, and ``least`` is what an even population would give. Those three
    are NaN where chance alone gives 1, as when no area holds two independent people.
    """

    def __init__(self, value: Any, chances: np.ndarray) -> None:
        self.value, self.chances = value, np.minimum(chances, 1)
        self.chance = self.chances[0]
        self.room = np.where(self.chance < _COMPLETE, 1 - self.chance, np.nan)
        self.adjusted = (value - self.chance) / self.room
        self.least = np.minimum(-self.chance / self.room, -1e-300)


Measure = tuple[Index, Spread]
"""An index, and the spread of its adjusted value."""


def estimates(measures: Sequence[Measure]) -> np.ndarray:
    """Return a row of `FIELDS` for each number of each measure. Many cost little more than one.

    An interval holds at every level of chance: each end stands for a value, which is adjusted
    again with each of them.
    """
    columns = [
        np.array(np.broadcast_arrays(index.value, index.adjusted, *spread, *index.chances))
        for index, spread in measures
    ]
    value, adjusted, *rest = np.column_stack(columns)
    spread, chances = Spread(*rest[:6]), np.array(rest[6:])
    error, lower, upper = interval(adjusted, spread)
    rooms = 1 - chances
    ratios = np.divide(rooms[0], rooms, np.ones(rooms.shape), where=chances < _COMPLETE)
    lower, upper = (1 - (1 - lower) * ratios).min(axis=0), (1 - (1 - upper) * ratios).max(axis=0)
    return np.array([value, chances[0], adjusted, error, lower, upper]).T


def interval(estimate: Any, spread: Spread) -> tuple[Any, Any, Any]:
    """Return the standard error, and the 95% score interval for the measure's mean θ.

    The interval holds each θ under which the estimate lies in the middle 95%. As for a noncentral
    χ², the variance and the third cumulant are taken as linear in θ, and the quantiles are those
    of the gamma distribution with these cumulants. It is not cut off at 0.
    """
    above, null = np.maximum(estimate, 0), np.maximum(spread.null_variance, 0)
    null_skew = spread.null_third / (null + (null == 0)) ** 1.5
    # An estimate that chance could give says little about how the variance grows.
    seen, weight = above * (np.maximum(spread.variance, 0) - null), above**2 + null
    growth = (seen + null * spread.null_growth) / (weight + (weight == 0))
    # If it falls instead, as near complete segregation, it is taken to be level around here.
    null, growth = np.maximum(null + np.minimum(growth, 0) * above, 0), np.maximum(growth, 0)
    error = np.sqrt(null + growth * above)
    # A low estimate comes with a low estimate of the growth, which would cut the upper end short.
    steeper = np.maximum(spread.null_growth * spread.mixing - growth, 0) / 2
    third, rising, floor = null_skew * null**1.5, 1.5 * growth**2, 1e-6 * error**2 + _ROUNDING**2

    def excess(means: np.ndarray) -> np.ndarray:
        """The high quantile of each lower end, and the low of each upper, less the estimate."""
        positive = np.maximum(means, 0)
        variance = null + growth * positive + steeper * np.maximum(means - above, 0)
        deviation = np.sqrt(variance := np.maximum(variance, floor))
        skew = (third + rising * positive) / (variance * deviation)
        # That gamma starts above the least possible value, so its left tail is too short.
        room = np.maximum(positive[:, 1] - spread.least, _ROUNDING**2)
        low = np.minimum(skew[:, 1], skew[:, 1] / 2 + deviation[:, 1] / room)
        deviation[:, 0] *= np.interp(skew[:, 0], _SKEWS, _POINTS[0])
        deviation[:, 1] *= np.interp(low, _SKEWS, _POINTS[1])
        return means + deviation - estimate

    reach = np.ravel(8 * (error + growth + steeper))
    ends = np.array([estimate - reach, estimate + 0 * reach])
    for _ in range(2):
        gaps = excess(ends + _STEPS * reach)
        step = ((gaps <= 0).sum(axis=0) - 1).clip(0, len(_STEPS) - 2)
        reach = reach / (len(_STEPS) - 1)
        ends += step * reach
    below, beyond = gaps[[step, step + 1], [[0], [1]], np.arange(len(reach))]
    ends += reach * (below / np.minimum(below - beyond, -(_ROUNDING**2))).clip(0, 1)
    lower, upper = np.where(error < _ROUNDING, estimate, ends).reshape(2, *np.shape(estimate))
    return error * (error >= _ROUNDING), lower, np.minimum(upper, np.maximum(estimate, 1))
