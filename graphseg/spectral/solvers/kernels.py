"""The form in which kernels take a sparse matrix, and solves with a factor on a block."""

import numpy as np
import scipy.sparse as sp

from graphseg._compile import kernel
from graphseg.spectral.solvers.lanes import load, store

Compressed = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Where each row of a matrix starts, and its entries' columns and values. Or the same by column."""


def compressed(matrix: sp.sparray) -> Compressed:
    """Return a matrix's three arrays in the one form that the kernels are compiled for.

    Unsigned indices spare numba a test for negative ones at every lookup.
    """
    arrays = (
        matrix.indptr.astype(np.int32, copy=False).view(np.uint32),
        matrix.indices.astype(np.int32, copy=False).view(np.uint32),
        matrix.data.view(),
    )
    for array in arrays:
        array.flags.writeable = False
    return arrays


@kernel
def substitute_forward(lower: Compressed, block: np.ndarray) -> None:
    """Overwrite ``block`` with (I + L)⁻¹ times it, for a strictly lower L stored by columns."""
    starts, rows, values = lower
    for column in range(len(block)):
        own = load(block, column)
        for entry in range(starts[column], starts[column + 1]):
            store(block, rows[entry], load(block, rows[entry]) - values[entry] * own)


@kernel
def substitute_back(lower: Compressed, inverse_pivots: np.ndarray, block: np.ndarray) -> None:
    """Overwrite ``block`` with (D(I + L)ᵀ)⁻¹ times it, which completes a solve."""
    starts, rows, values = lower
    for column in range(len(block) - 1, -1, -1):
        own = inverse_pivots[column] * load(block, column)
        for entry in range(starts[column], starts[column + 1]):
            own -= values[entry] * load(block, rows[entry])
        store(block, column, own)
