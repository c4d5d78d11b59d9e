"""Percentiles of each area's rank over many draws, in memory that is linear in the areas.

Short pilot runs find a narrow window of ranks around each percentile. The real draws are then
counted only into histograms on those windows.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from graphseg._compile import kernel
from graphseg._progress import task
from graphseg.parallel import connected, spawn_seeds, stream_tasks, worker_count

_HISTOGRAM_CELLS = 12_000_000
_FEWEST_BINS, _MOST_BINS = 64, 1024
_WORKER_BYTES = 600_000_000
_KEYS_PER_SORT = 2**16
_DRAWS_PER_TASK = 5_000  # a task counts in 16 bits
# The first pilot must be long enough to bound a 5th percentile from below.
_FIRST_PILOT, _SECOND_PILOT_SHARE = 1200, 0.04
_PILOT_MARGIN = 6.5  # standard errors
# A percentile is interpolated in a bin only if the bin's draws span this few Monte Carlo errors.
_BIN_ERRORS = 4.0
# Keys within 2⁶¹ of this are in the same order if read as floats, which sort faster.
_MIDDLE_KEY = 2**62


class _Model(NamedTuple):
    """Normal draws, scaled so that they fill a sort key above its lowest ``bits``."""

    means: np.ndarray
    own: np.ndarray
    shared: np.ndarray
    county: np.ndarray
    counties: int
    bits: int


def rank_percentiles(
    means: np.ndarray,
    errors: np.ndarray,
    county: np.ndarray,
    rho: np.ndarray,
    shares: tuple[float, ...],
    *,
    draws: int,
    rng: Any = None,
    jobs: int | None = None,
    scheduler: Any = None,
) -> np.ndarray:
    """Return, for each share and area, the least rank (from 1) that so many draws do not exceed.

    Area i is drawn as means + errors · (√ρ · z[county] + √(1 − ρ) · z[i]).
    """
    n, share = len(means), np.array(shares)[:, None]
    bits, county = n.bit_length(), (county * rho.any()).astype(np.uint32)
    scale = 2.0 ** (61 - bits) / max(float(np.max(np.abs(means) + 40 * errors)), 1e-300)
    own, shared = scale * errors * np.sqrt([1 - rho, rho])
    model = _Model(scale * means, own, shared, county, int(county.max() + 1) * int(rho.any()), bits)
    bins = min(n, int(np.clip(_HISTOGRAM_CELLS // n, _FEWEST_BINS, _MOST_BINS)))
    # For each share and area: the first rank of its window, from 0, and the one after its last.
    windows = np.multiply.outer([0, n], np.ones((len(shares), n), int))
    short = min(_FIRST_PILOT, max(draws // 4, 100))
    pilots = [short, max(short, round(_SECOND_PILOT_SHARE * draws))] if n > bins else []
    *pilot_seeds, seed = (each.generate_state(4) for each in spawn_seeds(rng, len(pilots) + 1))
    jobs = min(worker_count(jobs), max(_WORKER_BYTES // (windows.size * bins), 1))
    with connected(scheduler) as client, task("Ranking", sum(pilots) + draws) as advance:
        count = partial(_cumulative, model, bins, advance=advance, jobs=jobs, scheduler=client)
        for size, pilot_seed in zip(pilots, pilot_seeds, strict=True):
            error = np.sqrt(share * (1 - share) * (1 / size + 1 / draws))
            reach = _PILOT_MARGIN * error * size + 2
            totals = count(windows, size, pilot_seed)
            (low, _), _ = _bin_of(totals, windows, share * size - reach)
            (_, high), _ = _bin_of(totals, windows, share * size + reach)
            # Both pilots bound the percentile, so a window only ever narrows.
            windows = np.clip([low, high], *windows)
        wanted = np.maximum(np.ceil(share * draws - 1e-6), 1)
        tolerated = np.maximum(_BIN_ERRORS * np.sqrt(draws * share * (1 - share)), 1)
        while True:
            # If a pilot misled, the same draws again, in windows that are now certain, mend it.
            windows, (before, after) = _bin_of(count(windows, draws, seed), windows, wanted)
            first, width = windows[0], windows[1] - windows[0]
            if ((width == 1) | (after - before <= tolerated)).all():
                return first + np.ceil(width * (wanted - before) / (after - before)).astype(int)


def _bin_of(totals: np.ndarray, windows: np.ndarray, draw: np.ndarray) -> tuple[Any, Any]:
    """Find the bin that holds the so-manyth lowest rank: its ends, and the draws below each."""
    (first, stop), n, bins = windows, totals.shape[1], totals.shape[2] - 3
    place = (totals < draw[..., None]).sum(axis=2)
    ends = np.clip([place - 1, place], 0, bins + 2)
    inside = first + np.ceil((ends - 1) * (stop - first) / bins).astype(int)
    ranks = np.select([ends == 0, ends == bins + 2], [0, n], inside)
    return ranks, np.take_along_axis(totals[None], ends[..., None], 3)[..., 0]


def _cumulative(
    model: _Model, bins: int, windows: Any, draws: int, seed: Any, advance: Any, **workers: Any
) -> np.ndarray:
    """Return how many draws lie below rank 0, below each edge of a window's bins, and in all."""
    tasks = max(math.ceil(draws / _DRAWS_PER_TASK), 2 if draws > 1 else 1)
    sizes = np.diff(np.linspace(0, draws, tasks + 1).astype(int)).tolist()
    items = zip(sizes, spawn_seeds(seed, tasks), strict=True)
    totals = np.zeros((*windows.shape[1:], bins + 3), dtype=np.int32)
    work = partial(_count, model, bins, windows.astype(np.int32))
    results = stream_tasks(work, items, threads=True, **workers)
    for size, (below, counts) in zip(sizes, results, strict=True):
        totals[..., 1] += below
        totals[..., 2:-1] += counts
        advance(size)
    np.cumsum(totals, axis=2, out=totals)[..., -1] = draws
    return totals


def _count(model: _Model, bins: int, windows: np.ndarray, item: tuple[int, Any]) -> tuple[Any, Any]:
    draws, seed = item
    rng, n = np.random.Generator(np.random.SFC64(seed)), len(model.means)
    below = np.zeros(windows.shape[1:], dtype=np.int32)
    counts = np.zeros((*below.shape, bins), dtype=np.uint16)
    normals = np.empty((max(_KEYS_PER_SORT // (2 * n), 1), model.counties + n))
    keys = np.empty((2 * len(normals), n), dtype=np.int64)
    for done in range(0, draws, len(keys)):
        _make_keys(rng.standard_normal(out=normals), model, keys)
        rows = keys[: draws - done]
        rows.view(float).sort(axis=1)
        _tally_ranks(rows, model.bits, windows, below, counts)
    return below, counts


@kernel(fastmath=True)
def _make_keys(normals: np.ndarray, model: _Model, keys: np.ndarray) -> None:
    """Fill two mirrored rows of ``keys`` from each row of normals: the counties', then the areas'.

    A key is the drawn value, as an integer, above the bits that hold the area's number. So a plain
    sort, which is much faster than an argsort, puts the areas in order.
    """
    means, own, shared, county, counties, bits = model
    for pair in range(len(normals)):
        common, alone = normals[pair], normals[pair, counties:]
        for i in range(len(means)):
            noise = own[i] * alone[i] + shared[i] * common[county[i]]
            keys[2 * pair, i] = _MIDDLE_KEY + (np.int64(means[i] + noise) << bits) + i
            keys[2 * pair + 1, i] = _MIDDLE_KEY + (np.int64(means[i] - noise) << bits) + i


@kernel
def _tally_ranks(
    keys: np.ndarray, bits: int, windows: np.ndarray, below: np.ndarray, counts: np.ndarray
) -> None:
    """Count the ranks, from 0, in sorted rows of keys. Equal values share the lowest rank.

    For each bound b and area i, ``below[b, i]`` counts the ranks under its window, and
    ``counts[b, i]`` those in each of the window's even bins.
    """
    n, bins, mask = keys.shape[1], counts.shape[2], (1 << bits) - 1
    ranks, inside = np.empty(n, np.int32), np.empty(n, np.uint8)
    hits, places = np.empty(n + 1, np.uint32), np.empty(n, np.uint32)
    for row in keys:
        rank, previous = 0, row[0] >> bits
        for position in range(n):
            value = row[position] >> bits
            rank = rank if value == previous else position
            previous = value
            ranks[np.uint64(row[position] & mask)] = rank
        for b in range(len(below)):
            first, stop, under = windows[0, b], windows[1, b], below[b]
            for i in range(n):
                under[i] += ranks[i] < first[i]
                inside[i] = (first[i] <= ranks[i]) & (ranks[i] < stop[i])
            # Listing the few hits without a branch lets their cache misses overlap.
            found = np.uint64(0)
            for i in range(n):
                hits[found] = i
                found += inside[i]
            for k in range(found):
                i = hits[k]
                places[k] = (ranks[i] - first[i]) * bins / (stop[i] - first[i])
            for k in range(found):
                counts[b, hits[k], places[k]] += 1
