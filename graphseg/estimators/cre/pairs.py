"""Sums over all pairs of tracts, by distance, with no array of pairs.

Points are rows of a 3 x n array in miles, so a straight line between two is a chord of the globe.
"""

import numpy as np

from graphseg._compile import kernel
from graphseg.estimators.cre.geography import METRES_PER_MILE
from graphseg.geometry.coordinates import EARTH_RADIUS

RADIUS = EARTH_RADIUS / METRES_PER_MILE
# In miles: tenths up to 1, ones up to 50, tens up to 100, then hundreds to the far side of Earth.
BIN_EDGES = np.r_[np.arange(10) / 10, 1:50, 50:100:10, 100:12_500:100]
# The bins' limits as chords, and the bin at the start of each step, which is shorter than any bin.
_STEPS_PER_MILE = 16
_EDGES = np.append(2 * RADIUS * np.sin(BIN_EDGES / (2 * RADIUS)), np.inf)
_GUIDE = np.digitize(np.arange(0, 2 * RADIUS + 1, 1 / _STEPS_PER_MILE), _EDGES[1:]).astype(np.uint8)
_STRIP = 1024


@kernel(fastmath=True)
def _chords(points: np.ndarray, i: int, start: int, count: int, out: np.ndarray) -> None:
    x, y, z = points[0, start:], points[1, start:], points[2, start:]
    a, b, c = points[0, i], points[1, i], points[2, i]
    for j in range(count):
        out[j] = np.sqrt((x[j] - a) ** 2 + (y[j] - b) ** 2 + (z[j] - c) ** 2)


@kernel(inline="always")
def _bin(chord: float) -> np.uint64:
    first = np.uint64(_GUIDE[np.uint32(chord * _STEPS_PER_MILE)])
    return first + np.uint64(chord >= _EDGES[first + np.uint64(1)])


@kernel(fastmath=True)
def add_products(
    points: np.ndarray, urban: np.ndarray, errors: np.ndarray, rows: np.ndarray, sums: np.ndarray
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
                kind, place = kinds[j], _bin(chords[j])
                mine[kind, place, 0] += 1.0
                mine[kind, place, 1] += chords[j]
                mine[kind, place, 2] += products[j]


@kernel(fastmath=True)
def add_correlated(
    tracts: tuple, scales: np.ndarray, ends: np.ndarray, table: np.ndarray, sums: np.ndarray
) -> None:
    """Add to ``sums[i]`` each scales[j] for i < j < ends[i], times a ``table``'s correlation.

    The table is by kind and bin, and ``tracts`` holds the points and the urban flags.
    """
    (points, urban), chords = tracts, np.empty(len(ends))
    for i in range(len(ends)):
        _chords(points, i, i + 1, ends[i] - i - 1, chords)
        for j in range(i + 1, ends[i]):
            correlation = table[urban[i] + urban[j], _bin(chords[j - i - 1])]
            for group in range(3):
                sums[i, group] += correlation * scales[j, group]
