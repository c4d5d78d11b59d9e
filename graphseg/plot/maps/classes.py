"""Class limits for a choropleth: quantiles, natural breaks, equal intervals or given breaks."""

import re
from collections.abc import Sequence

import numpy as np

from graphseg.errors import InputError

MAX_CLASSES = 12

Scheme = str | Sequence[float] | None


def class_breaks(numbers: np.ndarray, scheme: str | Sequence[float], k: int) -> np.ndarray:
    """Return the rising limits between classes. A value on a limit is in the class below it."""
    if not isinstance(scheme, str):
        return _given(scheme)
    rule = re.sub(r"[ _-]", "", scheme).lower()
    if rule not in ("quantiles", "naturalbreaks", "equalinterval"):
        return _given(scheme.split(","))
    if not isinstance(k, int | np.integer) or not 2 <= k <= MAX_CLASSES:
        raise InputError(f"`k=` must be a number of classes from 2 to {MAX_CLASSES}, not {k!r}.")
    known = numbers[np.isfinite(numbers)]
    if len(known) == 0:
        return np.empty(0)
    if rule == "quantiles":
        breaks = np.quantile(known, np.arange(1, k) / k)
    elif rule == "equalinterval":
        breaks = np.linspace(known.min(), known.max(), k + 1)[1:-1]
    else:
        breaks = _natural_breaks(known, k)
    return np.unique(breaks[breaks < known.max()])  # ties can leave fewer than k classes


def _given(limits: Sequence[float | str]) -> np.ndarray:
    try:
        breaks = np.array(limits, dtype=float)
    except (TypeError, ValueError):
        breaks = np.empty(0)
    rising = breaks.ndim == 1 and np.isfinite(breaks).all() and (np.diff(breaks) > 0).all()
    if not rising or not 0 < len(breaks) < MAX_CLASSES:
        raise InputError(
            "`scheme=` must be quantiles, natural_breaks, equal_interval, or up to "
            f"{MAX_CLASSES - 1} rising breaks such as 0.1,0.25,0.5."
        )
    return breaks


def _natural_breaks(numbers: np.ndarray, k: int) -> np.ndarray:
    """Find the classes with the least sum of squares within them, by dynamic programming."""
    values, repeats = np.unique(numbers, return_counts=True)
    if len(values) <= k:
        return values
    sizes = np.r_[0, repeats.cumsum()]
    sums = np.r_[0, (repeats * (values - numbers.mean())).cumsum()]
    between = sums**2 / np.maximum(sizes, 1)
    between[0] = -np.inf
    starts = []
    for _ in range(k - 1):
        between, start = _with_one_more_class(between, sizes, sums)
        starts.append(start)
    ends = [len(values)]
    for start in reversed(starts):
        ends.append(start[ends[-1]])
    return values[np.array(ends[:0:-1]) - 1]


def _with_one_more_class(
    between: np.ndarray, sizes: np.ndarray, sums: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For the first j values, give the greatest between-class sum and where the last class starts.

    That start never falls as j rises, so each halving of the j's needs one pass over the values.
    """
    count = len(sizes) - 1
    best, start = np.full(count + 1, -np.inf), np.zeros(2 * count + 2, dtype=int)
    start[count + 1 :] = count
    step = 1 << (count.bit_length() - 1)
    while step:
        ends = np.arange(step, count + 1, 2 * step)
        first = start[ends - step]
        lengths = np.minimum(start[ends + step], ends - 1) - first + 1
        offsets = lengths.cumsum() - lengths
        end = np.repeat(ends, lengths)
        tried = np.arange(len(end)) + np.repeat(first - offsets, lengths)
        score = between[tried] + (sums[end] - sums[tried]) ** 2 / (sizes[end] - sizes[tried])
        best[ends] = np.maximum.reduceat(score, offsets)
        start[ends] = np.minimum.reduceat(np.where(score == best[end], tried, count), offsets)
        step //= 2
    return best, start
