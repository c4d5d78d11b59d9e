"""Sums over all pairs of tracts, by distance, with no array of pairs.

Points are rows of a 3 x n array in miles, so a straight line between two is a chord of the globe.
``edges`` holds the bins' limits as chords, and ``guide`` the bin at the start of each step.
"""

import numpy as np

from graphseg._compile import kernel

STEPS_PER_MILE = 16  # a step must be shorter than the narrowest bin
_STRIP = 1024


@kernel(fastmath=True)
def _chords(points: np.ndarray, i: int, start: int, count: int, out: np.ndarray) -> None:
    x, y, z = points[0, start:], points[1, start:], points[2, start:]
    a, b, c = points[0, i], points[1, i], points[2, i]
    for j in range(count):
        out[j] = np.sqrt((x[j] - a) ** 2 + (y[j] - b) ** 2 + (z[j] - c) ** 2)


@kernel(inline="always")
def _bin(chord: float, edges: np.ndarray, guide: np.ndarray) -> np.uint64:
    first = np.uint64(guide[np.uint32(chord * STEPS_PER_MILE)])
    return first + np.uint64(chord >= edges[first + np.uint64(1)])


@kernel(fastmath=True)
def add_products(
    points: np.ndarray,
    errors: np.ndarray,
    urban: np.ndarray,
    rows: np.ndarray,
    edges: np.ndarray,
    guide: np.ndarray,
    sums: np.ndarray,
) -> None:
    """For each row i and each j > i, add 1, the chord and errors[:, i]·errors[:, j] to ``sums``.

    ``sums`` is indexed by the pair's number of urban tracts, its bin, and those three.
    """
    n = points.shape[1]
    chords, products = np.empty(_STRIP), np.empty(_STRIP)
    for i in rows:
        mine = sums[urban[i] :]
        a, b, c = errors[0, i], errors[1, i], errors[2, i]
        for start in range(i + 1, n, _STRIP):
            count = min(_STRIP, n - start)
            _chords(points, i, start, count, chords)
            x, y, z, kinds = errors[0, start:], errors[1, start:], errors[2, start:], urban[start:]
            for j in range(count):
                products[j] = a * x[j] + b * y[j] + c * z[j]
            for j in range(count):
                kind, place = kinds[j], _bin(chords[j], edges, guide)
                mine[kind, place, 0] += 1.0
                mine[kind, place, 1] += chords[j]
                mine[kind, place, 2] += products[j]


@kernel(fastmath=True)
def add_covariances(
    points: np.ndarray,
    scales: np.ndarray,
    urban: np.ndarray,
    ends: np.ndarray,
    edges: np.ndarray,
    guide: np.ndarray,
    correlation: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add to ``out[i]`` the sum of scales[i] * scales[j] * correlation for i < j < ends[i]."""
    chords = np.empty(points.shape[1])
    for i in range(points.shape[1]):
        count = ends[i] - i - 1
        _chords(points, i, i + 1, count, chords)
        for step in range(count):
            j = i + 1 + step
            r = correlation[urban[i] + urban[j], _bin(chords[step], edges, guide)]
            for group in range(3):
                out[i, group] += r * scales[i, group] * scales[j, group]
