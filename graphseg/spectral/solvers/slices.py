"""A sparse matrix in slices of rows that the vector registers take at once (sliced ELLPACK).

References
----------
Kreutzer, Hager, Wellein, Fehske and Bishop (2014), A unified sparse matrix data format for
efficient general sparse matrix-vector multiplication on modern processors with wide SIMD units.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from graphseg._compile import kernel
from graphseg.spectral.solvers.kernels import Compressed, compressed
from graphseg.spectral.solvers.lanes import gather, load, new_block, store


class Slices(NamedTuple):
    """Row ``starts[s] + j`` of the two tables holds the j-th entry of every row in slice s.

    Shorter rows are padded with zeros, so rows of like length should stand together.
    """

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray


def sliced(matrix: sp.csr_array, dtype: Any = float) -> Slices:
    """Return a matrix in slices of 8 rows in double precision, or of 16 in single."""
    lanes = new_block(1, dtype).size
    longest = np.maximum.reduceat(np.diff(matrix.indptr), np.arange(0, matrix.shape[0], lanes))
    starts = np.append(0, np.cumsum(longest, dtype=np.int64))
    slices = Slices(starts, np.zeros((starts[-1], lanes), np.uint32), new_block(starts[-1], dtype))
    _fill(compressed(matrix), slices)
    return slices


@kernel
def _fill(matrix: Compressed, slices: Slices) -> None:
    (row_starts, row_columns, row_values), (starts, columns, values) = matrix, slices
    lanes = values.shape[1]
    for part in range(len(starts) - 1):
        for lane in range(min(lanes, len(row_starts) - 1 - part * lanes)):
            row, place = np.uint32(part * lanes + lane), np.uint32(starts[part])
            for entry in range(row_starts[row], row_starts[row + 1]):
                columns[place, lane], values[place, lane] = row_columns[entry], row_values[entry]
                place = np.uint32(place + 1)


@kernel
def multiply(
    matrix: Slices,
    vector: np.ndarray,
    scale: float,
    other: np.ndarray,
    keep: float,
    out: np.ndarray,
) -> None:
    """Overwrite ``out`` with scale·(matrix @ vector) + keep·other. All are of one precision."""
    starts, columns, values = matrix
    whole, rest = divmod(len(out), values.shape[1])
    for part in range(whole):
        kept = keep * load(other, part)
        total = 0 * kept
        for entry in range(starts[part], starts[part + 1]):
            total += load(values, entry) * gather(vector, columns, entry)
        store(out, part, scale * total + kept)
    for lane in range(rest):
        row, single = len(out) - rest + lane, 0.0
        for entry in range(starts[whole], starts[whole + 1]):
            single += values[entry, lane] * vector[columns[entry, lane]]
        out[row] = scale * single + keep * other[row]
