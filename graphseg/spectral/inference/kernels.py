"""Compiled loops of the tests by random draws.

Random numbers are SplitMix64's output at a counter. Each draw has its own counter, so a seed
gives the same arrangements however the work is split.
"""

import numpy as np
from numpy.typing import NDArray

from graphseg._compile import kernel
from graphseg.spectral.inference import Floats

Positions = NDArray[np.uint32]
Integers = NDArray[np.int64]
Links = tuple[Positions, Positions, Floats]
"""The row, the column and the weight of each entry of a matrix."""
Terms = tuple[Integers, np.ndarray]
"""Starts and weights: the lag of area i has the terms starts[i]:starts[i + 1]."""

# Random positions are drawn a batch at a time.
BATCH = 2048
# The lags of one area are summed this many at a time.
RUN = 256
STRIDE = np.uint64(0x9E3779B97F4A7C15)
BITS_OF_ONE = np.uint64(0x3FF0000000000000)


@kernel
def _uniform(state: np.uint64) -> float:
    """Mix a state into a number from 0 up to 1, by steps that all have vector instructions."""
    z = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    z ^= z >> np.uint64(31)
    return np.uint64((z >> np.uint64(12)) | BITS_OF_ONE).view(np.float64) - 1.0


@kernel
def below(seed: np.uint64, counter: int, bound: int) -> np.uint32:
    """Draw a whole number from 0 to bound − 1."""
    return np.uint32(_uniform(seed + np.uint64(counter) * STRIDE) * bound)


@kernel
def draw_places(seed: np.uint64, counter: int, bound: int, places: Positions) -> None:
    """Overwrite places[k] with ``below(seed, counter + k, bound + k)``, several at a time."""
    state = seed + np.uint64(counter) * STRIDE
    for k in range(len(places)):
        places[k] = np.int32(_uniform(state) * np.int32(bound + k))
        state += STRIDE


@kernel
def shuffle(values: Floats, seed: np.uint64, counter: int, out: Floats) -> None:
    """Overwrite `out` with an arrangement of the values, by one draw for each from `counter` on."""
    places = np.empty(BATCH, np.uint32)
    for start in range(0, len(values), BATCH):
        count = min(BATCH, len(values) - start)
        draw_places(seed, counter + start, start + 1, places[:count])
        for k in range(count):
            i, j = np.uint32(start + k), places[k]
            out[i] = out[j]
            out[j] = values[i]


@kernel
def draw_residuals(
    residuals: Floats, starts: Integers, choices: Floats, seed: np.uint64, number: int, out: Floats
) -> None:
    """Overwrite `out` with draw `number`: each set of peers shuffled, then one choice per row."""
    counter = number * len(residuals)
    for peers in range(len(starts) - 1):
        first, last = starts[peers], starts[peers + 1]
        shuffle(residuals[first:last], seed, counter + first, out[first:last])
    for row in range(len(choices)):
        area = starts[-1] + row
        out[area] = choices[row, below(seed, counter + area, choices.shape[1])]


@kernel(fastmath={"reassoc", "contract"})
def spread_to_unit(base: Floats, spread: Links, drawn: Floats, out: Floats) -> None:
    """Overwrite `out` with base + spread·drawn, centred and at length one; NaN if it is constant.

    `base` must be nearly centred already, since one pass takes both sums.
    """
    rows, columns, weights = spread
    for i in range(len(out)):
        out[i] = base[i]
    for entry in range(len(weights)):
        out[rows[entry]] += weights[entry] * drawn[columns[entry]]
    total = squares = 0.0
    for i in range(len(out)):
        total += out[i]
        squares += out[i] ** 2
    mean = total / len(out)
    left = squares - total * mean
    scale = 1 / np.sqrt(left) if left > 1e-10 * squares + 1e-30 else np.nan
    for i in range(len(out)):
        out[i] = (out[i] - mean) * scale


@kernel
def sum_links(links: Links, lanes: Floats) -> tuple[float, float, float, float]:
    """Give Σ weight · x[row] · x[column] for each of the four rows x of `lanes`."""
    rows, columns, weights = links
    a, b, c, d = lanes[0], lanes[1], lanes[2], lanes[3]
    sum_a = sum_b = sum_c = sum_d = 0.0
    for link in range(len(weights)):
        i, j, weight = rows[link], columns[link], weights[link]
        sum_a += weight * a[i] * a[j]
        sum_b += weight * b[i] * b[j]
        sum_c += weight * c[i] * c[j]
        sum_d += weight * d[i] * d[j]
    return sum_a, sum_b, sum_c, sum_d


@kernel(fastmath=True)
def count_permuted_lags(
    terms: Terms,
    ring: Floats,
    places: Integers,
    group: int,
    limits: Floats,
    areas: Integers,
    draws: int,
    seed: np.uint64,
) -> Integers:
    """Count each area's random lags from `limits[0]` up (row 0), and up to `limits[1]` (row 1).

    The ring holds each area's value at its place, and repeats one run at its end. An area with k
    neighbours reads k runs that start at different places. Where it finds itself in one, it takes
    that draw from a further run, and so has a uniform sample of the other areas. Each `group` of
    areas shares its runs.
    """
    (starts, weights), n = terms, len(places)
    counts, lags = np.zeros((2, len(areas)), np.int64), np.zeros(len(ring) - n)
    firsts, counter, chosen = np.arange(n), 0, 0
    for done in range(0, draws, len(lags)):
        for k, area in enumerate(areas):
            size = starts[area + 1] - starts[area]
            if k % group == 0:
                chosen = 0
            while chosen <= size:  # a shuffle of the runs' first places, as far as it is needed
                other = chosen + below(seed, counter, n - chosen)
                firsts[chosen], firsts[other] = firsts[other], firsts[chosen]
                chosen, counter = chosen + 1, counter + 1
            for term in range(size):
                weight, first = weights[starts[area] + term], firsts[term]
                _add_run(weight, ring, first, lags)
                lane = places[area] - first + n * (places[area] < first)
                if lane < len(lags):
                    lags[lane] += weight * (ring[firsts[size] + lane] - ring[first + lane])
            _tally(lags, draws - done, limits[0, area], limits[1, area], counts[:, k])
    return counts


@kernel(fastmath=True)
def count_drawn_lags(
    terms: Terms,
    rings: NDArray[np.float32],
    spans: tuple[Integers, Integers],
    limits: NDArray[np.float32],
    areas: Integers,
    draws: int,
    seed: np.uint64,
) -> Integers:
    """Count each area's drawn lags from `limits[0]` up (row 0), and up to `limits[1]` (row 1).

    Each term draws from a ring of shuffled values, whose first RUN are repeated at its end.
    `spans` has the start of each term's ring among `rings`, and its size without that repeat.
    """
    (starts, weights), (ring_starts, ring_sizes) = terms, spans
    counts, lags = np.zeros((2, len(areas)), np.int64), np.zeros(RUN, np.float32)
    for k, area in enumerate(areas):
        for done in range(0, draws, RUN):
            for term in range(starts[area], starts[area + 1]):
                counter = done // RUN * len(weights) + term
                first = ring_starts[term] + below(seed, counter, ring_sizes[term])
                _add_run(weights[term], rings, first, lags)
            _tally(lags, draws - done, limits[0, area], limits[1, area], counts[:, k])
    return counts


@kernel(fastmath=True)
def _add_run(weight: float, ring: np.ndarray, first: int, lags: np.ndarray) -> None:
    """Add to `lags` a multiple of the ring's values from `first` on."""
    run = ring[first:]
    for lane in range(len(lags)):
        lags[lane] += weight * run[lane]


@kernel(fastmath=True)
def _tally(lags: np.ndarray, most: int, low: float, high: float, counts: Integers) -> None:
    """Count the first `most` lags from `low` up, and up to `high`, and clear all for reuse."""
    at_least = at_most = np.int32(0)
    for lane in range(min(most, len(lags))):
        at_least = np.int32(at_least + (lags[lane] >= low))
        at_most = np.int32(at_most + (lags[lane] <= high))
    counts[0] += at_least
    counts[1] += at_most
    lags.fill(0)
