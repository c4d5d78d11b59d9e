"""Spectral measures of many vectors at once, by the kernel polynomial method.

The Chebyshev moments xᵀTₖ(S)x need only sparse products. Damped by Jackson's kernel, they give a
measure that is never negative and is blurred alike for every vector, so that measures can be
compared bin by bin.
"""

import numpy as np
import scipy.sparse as sp
from scipy.fft import dct

from graphseg._compile import kernel
from graphseg._progress import task
from graphseg.spectral.solvers.kernels import Compressed, compressed
from graphseg.spectral.solvers.lanes import load, new_block, store

# This many single-precision numbers fill a cache line, so they cost little more than one.
LANES = 16
# Longer sums go on in double precision.
_SUMMED_ROWS = 64


def spectral_histograms(matrix: sp.csr_array, vectors: np.ndarray, steps: int) -> np.ndarray:
    """Spread each column's squared length over the spectrum of a matrix, which lies in [−1, 1].

    The result has a column for each vector. Its 4·steps rows are equal bins of arccos λ, from
    λ = 1 down, and the blur has a standard deviation of two bins.
    """
    arrays = compressed(matrix.astype(np.float32))
    firsts = range(0, vectors.shape[1], LANES)
    with task("Splitting by scale", len(firsts) * steps) as advance:
        blocks = []
        for first in firsts:
            block = vectors[:, first : first + LANES]
            current, previous = (new_block(len(vectors), np.float32) for _ in range(2))
            current[:, : block.shape[1]] = block
            products = np.zeros((steps, 2, LANES))
            for step in range(steps):
                _recur(arrays, np.float32(2 if step else 1), current, previous, products[step])
                current, previous = previous, current
                advance()
            # T₂ₖ = 2Tₖ² − T₀ and T₂ₖ₊₁ = 2TₖTₖ₊₁ − T₁ give two moments for each product.
            blocks.append((2 * products - products[0]).reshape(2 * steps, LANES))
    moments = np.hstack(blocks)[:, : vectors.shape[1]]
    bins = 4 * steps
    return np.maximum(dct(moments * _jackson(2 * steps)[:, None], 3, bins, axis=0) / bins, 0)


def _jackson(count: int) -> np.ndarray:
    k, angle = np.arange(count), np.pi / (count + 1)
    return ((count + 1 - k) * np.cos(k * angle) + np.sin(k * angle) / np.tan(angle)) / (count + 1)


@kernel
def _recur(
    matrix: Compressed,
    scale: float,
    current: np.ndarray,
    previous: np.ndarray,
    products: np.ndarray,
) -> None:
    """Overwrite ``previous`` with the next term, scale·S·current − previous.

    ``products`` gains each lane's current·current and current·next.
    """
    starts, columns, entries = matrix
    sums = np.empty((2, LANES), np.float32)
    for first in range(0, len(current), _SUMMED_ROWS):
        squares = crossed = 0 * load(current, first)
        for row in range(first, min(first + _SUMMED_ROWS, len(current))):
            own, following = load(current, row), -1 * load(previous, row)
            for entry in range(starts[row], starts[row + 1]):
                following += scale * entries[entry] * load(current, columns[entry])
            store(previous, row, following)
            squares += own * own
            crossed += own * following
        store(sums, 0, squares)
        store(sums, 1, crossed)
        for lane in range(LANES):
            products[0, lane] += sums[0, lane]
            products[1, lane] += sums[1, lane]
