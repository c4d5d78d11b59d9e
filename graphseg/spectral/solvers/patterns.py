"""The patterns that the vectors at a crowded end repeat, under a slowly changing amplitude."""

import numpy as np
import scipy.sparse as sp

from graphseg._compile import kernel
from graphseg.spectral.solvers.kernels import Compressed, compressed
from graphseg.spectral.solvers.layout import Layout, breadth_first
from graphseg.spectral.solvers.problem import Problem

_ANGLES = 2 * np.pi / 3 * np.arange(3)
_QUEEN_NEIGHBOURS = 8


def repeating_patterns(problem: Problem, sign: float, layout: Layout) -> np.ndarray | None:
    """Return, as rows, patterns that make every link of sign·matrix positive, if any are known.

    One row of signs does so at the clustered end of any map, and at the other end of one that
    two colours can colour, like a chessboard. Hexagons need three colours, and so two rows: the
    cosine and the sine of a third of a turn for each colour. Squares that also touch at their
    corners take two rows of stripes, which leave half of the links out.
    """
    radii = problem.absolute_row_sums - np.abs(problem.diagonal)

    def leaves_out(signs: np.ndarray, share: float = 1.0) -> float:
        pull = sign * (signs * (problem.matrix @ signs) - problem.diagonal)
        return float(np.abs(share * radii - pull).max())

    tolerance = 1e-12 * problem.norm
    for signs in (np.ones(problem.n), 1.0 - 2 * (layout.depth % 2)):
        if leaves_out(signs) <= tolerance:
            return signs[None]
    if leaves_out(np.ones(problem.n), -1.0) > tolerance:
        return None
    taken, colour = np.zeros(problem.n, np.uint8), np.full(problem.n, -1, np.int8)
    if not _three_colours(compressed(problem.matrix), taken, colour):
        return _queen_stripes(problem)
    return np.array([np.cos(_ANGLES)[colour], np.sin(_ANGLES)[colour]])


def _queen_stripes(problem: Problem) -> np.ndarray | None:
    """Return signs that alternate from corner to corner, on the black squares and on the white.

    An inner square shares two neighbours with a square at its corner, and four with one beside it.
    """
    degrees = np.diff(problem.matrix.indptr) - (problem.diagonal != 0)
    is_inner = degrees == _QUEEN_NEIGHBOURS
    if degrees.max() > _QUEEN_NEIGHBOURS or is_inner.mean() < 0.5:
        return None
    links = sp.csr_array(problem.matrix != sp.diags_array(problem.diagonal), dtype=np.int8)
    from_inner = sp.csr_array(links * is_inner[:, None])
    shared = (from_inner @ links) * from_inner
    corners, sides = shared == 2, shared == 4
    if corners.nnz + sides.nnz < _QUEEN_NEIGHBOURS * is_inner.sum():
        return None
    is_odd, is_black = (
        breadth_first(sp.csr_array(steps + steps.T, dtype=float))[1] % 2
        for steps in (corners, sides)
    )
    signs = 1.0 - 2 * is_odd
    return np.array([signs * is_black, signs * (1 - is_black)])


def typical_quotient(problem: Problem, sign: float, patterns: np.ndarray) -> float:
    """Return the Rayleigh quotient of sign·matrix that the patterns have together.

    The median row stands for it where that is higher, since a ragged border lowers the mean.
    """
    by_row = sign * sum(row * (problem.matrix @ row) for row in patterns)
    return float(max(np.mean(by_row), np.median(by_row)))


@kernel
def _three_colours(matrix: Compressed, taken: np.ndarray, colour: np.ndarray) -> bool:
    """Fill in ``colour``, always taking first the rows that have no choice left, or give up.

    ``taken`` holds a bit for each colour among a row's neighbours.
    """
    (starts, columns, _), n = matrix, len(colour)
    forced, touched, root = [np.int32(0)][:0], [np.int32(0)][:0], 0
    while True:
        if forced:
            row = forced.pop()
        elif touched:
            row = touched.pop()
        elif root < n:
            row = np.int32(root)
            root += 1
        else:
            return True
        if colour[row] >= 0:
            continue
        if taken[row] == 7:
            return False
        colour[row] = 0 if taken[row] & 1 == 0 else 1 if taken[row] & 2 == 0 else 2
        bit = 1 << colour[row]
        for entry in range(starts[row], starts[row + 1]):
            other = columns[entry]
            if colour[other] < 0 and taken[other] & bit == 0:
                (forced if taken[other] else touched).append(np.int32(other))
                taken[other] |= bit
