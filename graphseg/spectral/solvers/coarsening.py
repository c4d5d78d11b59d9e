"""Choose the next level of a multigrid hierarchy. Apart, because pyamg is slow to import.

pyamg picks the coarse nodes. The steps before and after are compiled here, since pyamg's copy the
matrix several times and hold the GIL, which stalls the solver on the other core.
"""

import numpy as np
import scipy.sparse as sp
from pyamg.classical.split import RS

from graphseg._compile import kernel
from graphseg.spectral.solvers.kernels import compressed

# A link is strong if it pulls at least this share as hard as the strongest of its row.
_STRONG = 0.25


def interpolation(matrix: sp.csr_array) -> sp.csr_array | None:
    """Return Ruge and Stüben's interpolation from a coarser level, or None if there is none."""
    n, arrays = matrix.shape[0], compressed(matrix)
    is_strong = np.empty(matrix.nnz, np.bool_)
    starts, columns = np.zeros(n + 1, np.int32), np.empty(matrix.nnz, np.int32)
    _strong_links(*arrays, is_strong, starts, columns)
    links = np.ones(starts[-1], np.int8), columns[: starts[-1]], starts
    is_coarse = RS(sp.csr_array(links, shape=matrix.shape)) == 1
    if not 0 < (size := int(is_coarse.sum())) < n:
        return None
    number = np.where(is_coarse, np.cumsum(is_coarse) - 1, -1).astype(np.int32)
    room = int(starts[-1]) + size
    starts, columns, weights = np.zeros(n + 1, np.int32), np.empty(room, np.int32), np.empty(room)
    _direct_weights(*arrays, is_strong, number, starts, columns, weights)
    parts = weights[: starts[-1]].copy(), columns[: starts[-1]].copy(), starts
    return sp.csr_array(parts, shape=(n, size))


@kernel()
def _strong_links(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    is_strong: np.ndarray,
    out_starts: np.ndarray,
    out_columns: np.ndarray,
) -> None:
    """Flag the strong entries, and write their pattern. The diagonal must be positive."""
    count = 0
    for row in range(len(starts) - 1):
        least = 0.0
        for entry in range(starts[row], starts[row + 1]):
            least = min(least, values[entry])
        for entry in range(starts[row], starts[row + 1]):
            is_strong[entry] = (values[entry] < 0) & (values[entry] <= _STRONG * least)
            out_columns[count] = columns[entry]
            count += is_strong[entry]
        out_starts[row + 1] = count


@kernel()
def _direct_weights(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    is_strong: np.ndarray,
    number: np.ndarray,
    out_starts: np.ndarray,
    out_columns: np.ndarray,
    out_weights: np.ndarray,
) -> None:
    """Share each fine row's whole pull among its strong neighbours that have a coarse number."""
    count = 0
    for row in range(len(number)):
        if number[row] >= 0:
            out_columns[count], out_weights[count] = number[row], 1.0
            count += 1
        else:
            first, pull, coarse_pull, diagonal = count, 0.0, 0.0, 0.0
            for entry in range(starts[row], starts[row + 1]):
                value = values[entry]
                pull -= min(value, 0.0)
                diagonal += max(value, 0.0)
                if is_strong[entry] and number[columns[entry]] >= 0:
                    out_columns[count], out_weights[count] = number[columns[entry]], -value
                    coarse_pull -= value
                    count += 1
            for entry in range(first, count):
                out_weights[entry] *= pull / coarse_pull / diagonal
        out_starts[row + 1] = count
