"""The inner loops of the rank simulation."""

import numpy as np

from graphseg._compile import kernel


@kernel(fastmath=True)
def draw_keys(
    rng: np.random.Generator,
    means: np.ndarray,
    own: np.ndarray,
    shared: np.ndarray,
    county: np.ndarray,
    counties: int,
    bits: int,
    keys: np.ndarray,
) -> None:
    """Fill each row of ``keys`` with one draw of every area, in mirrored pairs of rows.

    A key is the drawn value, as an integer, above ``bits`` bits that hold the area's number. So
    a plain sort, which is much faster than an argsort, puts the areas in order.
    """
    n = len(means)
    common, noise = np.zeros(max(counties, 1)), np.empty(n)
    for row in range(0, len(keys), 2):
        for c in range(counties):
            common[c] = rng.standard_normal()
        for i in range(n):
            noise[i] = own[i] * rng.standard_normal() + shared[i] * common[county[i]]
        first, second = keys[row], keys[row + 1]
        for i in range(n):
            first[i] = (np.int64(means[i] + noise[i]) << bits) | i
        for i in range(n):
            second[i] = (np.int64(means[i] - noise[i]) << bits) | i


@kernel
def tally_ranks(
    keys: np.ndarray,
    bits: int,
    starts: np.ndarray,
    shifts: np.ndarray,
    used: np.ndarray,
    below: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Count the ranks, from 0, in sorted rows of keys. Equal values share the lowest rank.

    For each bound b and area i, ``below[b, i]`` counts ranks under ``starts[b, i]``, and
    ``counts[b, i]`` holds the next ``used[b, i]`` bins, of ``2 ** shifts[b, i]`` ranks each.
    """
    n = keys.shape[1]
    mask = (1 << bits) - 1
    ranks, places = np.empty(n, np.int32), np.empty(n, np.uint32)
    hits = np.empty(n + 1, np.uint32)
    for row in keys:
        rank, previous = 0, row[0] >> bits
        for position in range(n):
            value = row[position] >> bits
            rank = rank if value == previous else position
            previous = value
            ranks[np.uint64(row[position] & mask)] = rank
        for b in range(len(starts)):
            start, shift, bins, under, histograms = (
                starts[b],
                shifts[b],
                used[b],
                below[b],
                counts[b],
            )
            for i in range(n):
                offset = ranks[i] - start[i]
                under[i] += offset < 0
                places[i] = offset >> shift[i]
            # Listing the few hits without a branch lets their cache misses overlap.
            found = np.uint64(0)
            for i in range(n):
                hits[found] = i
                found += np.uint64(places[i] < bins[i])
            for k in range(found):
                histograms[hits[k], places[hits[k]]] += 1
