"""Find the rows of a table that add up other rows, from their numbers.

Among many rows some add up by coincidence. So each sum is given the chance that unrelated areas
would agree as closely, in the total and in every group, and only a very unlikely one is believed.
Every function takes ``values`` with a row for each peopled area: its total, and then its groups.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

# About the share of innocent tables in which a sum may be found.
_COINCIDENCE = 1e-4
_MOST_LEVELS = 12
_MOST_NEAR = 3
# The share of a total by which a group may miss its parts' sum, beyond rounding.
_UNSEEN = 0.005


def slack(totals: np.ndarray, rows: np.ndarray | int, unit: float) -> np.ndarray:
    """Return how far rounding can put a published total from the sum of so many rows."""
    return np.minimum(max(6, unit) * np.sqrt(rows + 1), 0.02 * totals)


def rounding_units(values: np.ndarray) -> np.ndarray:
    """Return the step that each column is in multiples of, or a small one if there is none."""
    return np.array([_step(column) for column in np.nan_to_num(values[:1000]).round(9).T])


def _step(values: np.ndarray) -> float:
    known = np.unique(np.append(values, 0))
    if not (known % 1).any():
        return float(np.gcd.reduce(known.astype(np.int64)) or 1)
    step = np.diff(known).min()
    return step if np.allclose(known / step, (known / step).round(), rtol=0, atol=1e-3) else 0.01


def sum_rows(values: np.ndarray, keys: list[np.ndarray], tries: int) -> np.ndarray:
    """Return the positions of one level of subtotals, or of none.

    A subtotal stands above or below its parts, or shares one of the ``keys`` with them. ``tries``
    is the number of places in which a coincidence could arise.
    """
    rows, totals = np.arange(len(values)), values[:, 0]
    units = rounding_units(values)
    orders = [rows, rows[::-1]]
    for key in [np.zeros(len(rows), int), *keys]:
        sums, largest = np.bincount(key, totals), np.zeros(key.max() + 1)
        np.maximum.at(largest, key, totals)
        is_headed = np.abs(sums - 2 * largest) <= slack(largest, np.bincount(key), units[0])
        headed = rows[is_headed[key]]
        orders.append(headed[np.lexsort((-totals[headed], key[headed]))])
    for order in orders:
        if len(order) > 2 and (
            heads := _heads(values.take(order, axis=0), units, tries, len(rows))
        ):
            return order[heads]
    return rows[:0]


def _heads(values: np.ndarray, units: np.ndarray, tries: int, count: int) -> list[int]:
    """Return the rows that are the sum of a run below them. They are some of ``count`` rows."""
    totals = values[:, 0]
    reached = np.cumsum(totals)
    ends = np.searchsorted(reached - totals / 2, reached + totals) - 1
    lengths = ends - np.arange(len(totals))
    gaps = np.abs(reached[ends] - reached - totals)
    heads = np.flatnonzero(gaps <= slack(totals, lengths, units[0]))
    if not (lengths[heads] > 1).any():
        return []
    ends, lengths = ends[heads], lengths[heads]
    chances = _chances(values, heads, ends, units)
    # An area is seldom as large as all the others together. Two in a row are often alike.
    chances /= np.where(lengths == count - 1, lengths**2, 1)
    found = np.isfinite(chances)
    chances[lengths == 1] = 1
    # A run that adjoins no other is evidence alone, and most are too weak to be worth a look.
    is_linked = np.isin(ends + 1, heads[found], kind="table")
    is_linked |= np.isin(heads, ends[found] + 1, kind="table")
    found &= is_linked | (chances < _COINCIDENCE)
    runs = dict(zip(heads[found].tolist(), ends[found].tolist(), strict=True))

    # Runs that follow one another are evidence together, unless they only repeat a pattern.
    # Rows that were picked out for adding up follow one another anyway.
    joint: dict[int, float] = {}
    is_chained = len(totals) > 0.9 * count
    for (head, end), chance in zip(reversed(runs.items()), chances[found][::-1], strict=True):
        repeats = end + 1 in runs and totals[end + 1] == totals[head]
        joint[head] = (1 if repeats else chance) * (joint.get(end + 1, 1) if is_chained else 1)
    believed, free = [], -1
    for head, end in runs.items():
        starts = 1 if head == 0 and len(totals) == count else count
        if head == free or (head > free and joint[head] * starts * tries < _COINCIDENCE):
            believed.append(head)
            free = end + 1
    return believed


def twin_levels(
    values: np.ndarray, kinds: np.ndarray, units: np.ndarray, tries: int
) -> tuple[int, int] | None:
    """Return two kinds of row that hold the same people, the one with fewer rows first."""
    sizes = np.bincount(kinds)
    if not 1 < len(present := np.flatnonzero(sizes).tolist()) <= _MOST_LEVELS:
        return None
    totals = np.bincount(kinds, values[:, 0])
    for coarse, fine in combinations(sorted(present, key=lambda kind: sizes[kind]), 2):
        most = slack(totals[fine], sizes[fine], units[0])
        if abs(totals[coarse] - totals[fine]) > most or sizes[fine] < 1.5 * sizes[coarse]:
            continue
        sums = np.transpose([np.bincount(kinds, column) for column in values.T])
        if not (np.abs(sums[coarse] - sums[fine]) > most + _UNSEEN * totals[fine]).any():
            run = np.vstack([sums[coarse], values[kinds == fine]])
            if _chances(run, np.array([0]), sizes[[fine]], units)[0] * tries < _COINCIDENCE:
                return coarse, fine
    return None


def holds_the_rest(values: np.ndarray, top: int) -> bool:
    """Whether a row seems to be a nation's, with some people who are in no area or are withheld.

    A city may be as large as all its suburbs too, but its make-up differs from theirs.
    """
    if not 0.97 <= values[top, 0] / (values[:, 0].sum() - values[top, 0]) <= 1.2:
        return False
    rest = np.nansum(values, axis=0) - values[top]
    others = np.delete(values, top, axis=0)
    shares, mean = others / others[:, :1], rest / rest[0]
    spread = np.sqrt(np.nansum((shares - mean) ** 2 * others[:, :1], axis=0) / rest[0])
    is_alike = (np.abs(values[top] / values[top, 0] - mean) <= 0.1 * spread).all()
    is_far_larger = values[top, 0] > 3 * others[:, 0].max()
    return bool(np.allclose(values[top], rest, rtol=0.03) or (is_alike and is_far_larger))


def _chances(
    values: np.ndarray, heads: np.ndarray, ends: np.ndarray, units: np.ndarray
) -> np.ndarray:
    """Return the chance that unrelated areas would agree as closely as each head and its run.

    A run is the rows below its head, down to its end. The chance is inf where the two disagree.
    """

    def added(terms: np.ndarray) -> np.ndarray:
        reached = np.cumsum(terms, axis=1)
        return reached[:, ends] - reached[:, heads]

    known = np.ascontiguousarray(np.nan_to_num(values.T))
    whole, rows = values[heads].T, ends - heads
    sums, squares, products = added(known), added(known**2), added(known * known[0])
    gaps = np.where(added(np.isnan(values.T)) > 0, np.nan, np.abs(whole - sums))
    shares = sums / sums[0]
    # How far a group's sum would stray, were the parts' shares drawn again.
    widths = 2.5 * np.sqrt((squares - 2 * shares * products + shares**2 * squares[0]).clip(1e-12))
    widths[0] = sums[0] / rows
    chances = np.fmin((2 * gaps + units[:, None]) / widths, 1)
    # Where the groups take in everyone, the last one's agreement follows from the others'.
    chances[-1, np.abs(2 * sums[0] - sums.sum(axis=0)) <= 1e-9 * sums[0]] = 1
    # Many groups, such as brackets of income, rise and fall together. So near misses are no
    # separate evidence, beyond the first few.
    is_near = gaps > units[:, None]
    chances[is_near & (is_near.cumsum(axis=0) > _MOST_NEAR)] = 1
    differs = (gaps > slack(whole[0], rows, units[0]) + _UNSEEN * whole[0]).any(axis=0)
    return np.where(differs, np.inf, chances.prod(axis=0))
