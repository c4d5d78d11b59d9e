"""The distribution of one area's count, tabulated for many areas at once along the last axis."""

from __future__ import annotations

import numpy as np
from scipy.special import gammaln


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


def hypergeometric(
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
