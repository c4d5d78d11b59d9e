"""Algebraic multigrid as the shifted inverse, in time and memory that grow with the edges."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from graphseg.spectral.solvers.davidson import Inverse, Iterate, davidson, restricted_inverse
from graphseg.spectral.solvers.kernels import (
    add_product,
    compressed,
    sweep_backward,
    sweep_from_zero,
)
from graphseg.spectral.solvers.lanczos import Estimate
from graphseg.spectral.solvers.layout import Layout
from graphseg.spectral.solvers.problem import Problem, Request

_COARSEST = 200
# Two visits to a level this much smaller than the last keep a cycle's cost linear.
_CHEAP = 0.45
_SMOOTHING_STEPS = 24
_SLACK = 1e-11


@dataclass(frozen=True)
class _Level:
    matrix: tuple[np.ndarray, ...]
    inverse_diagonal: np.ndarray
    restriction: tuple[np.ndarray, ...]
    prolongation: tuple[np.ndarray, ...]


class _Cycle:
    """A symmetric W-cycle. pyamg chooses the levels, and our kernels run them without the GIL."""

    def __init__(self, matrix: sp.csr_array) -> None:
        from graphseg.spectral.solvers.coarsening import interpolation

        self.levels = []
        # Long links make coarse levels denser, until they cost more than they help.
        most_entries = 2 * matrix.nnz
        while matrix.shape[0] > _COARSEST and matrix.nnz <= most_entries:
            if (up := interpolation(matrix)) is None:
                break
            matrix.sort_indices()
            down = up.T.tocsr()
            parts = compressed(matrix), 1 / matrix.diagonal(), compressed(down), compressed(up)
            self.levels.append(_Level(*parts))
            matrix = down @ (matrix @ up)
        self.coarsest = (
            np.linalg.inv(matrix.toarray())
            if matrix.shape[0] <= _COARSEST
            else sp.diags_array(1 / matrix.diagonal())
        )

    def __call__(self, right: np.ndarray, depth: int = 0) -> np.ndarray:
        if depth == len(self.levels):
            return self.coarsest @ right
        level, solution, residual = self.levels[depth], np.empty_like(right), np.empty_like(right)
        coarse = np.zeros(len(level.restriction[0]) - 1)
        sweep_from_zero(*level.matrix, level.inverse_diagonal, right, solution, residual)
        add_product(*level.restriction, residual, 1.0, coarse, 0.0)
        add_product(
            *level.prolongation, self._coarse_solution(coarse, depth + 1), 1.0, solution, 1.0
        )
        sweep_backward(*level.matrix, level.inverse_diagonal, right, solution)
        return solution

    def _coarse_solution(self, right: np.ndarray, depth: int) -> np.ndarray:
        """Visit cheap levels twice, so that larger maps do not need more rounds."""
        solution = self(right, depth)
        if depth < len(self.levels) and self._entries(depth) <= _CHEAP * self._entries(depth - 1):
            add_product(*self.levels[depth].matrix, solution, -1.0, right, 1.0)
            solution += self(right, depth)
        return solution

    def _entries(self, depth: int) -> int:
        return len(self.levels[depth].matrix[1])


def smooth_signs(problem: Problem, sign: float, layout: Layout) -> np.ndarray | None:
    """Return signs for the rows under which this end's vectors are smooth, if there are any.

    They exist if they make every link of sign·matrix positive: at the clustered end of any map,
    and at the other end of one that can be coloured like a chessboard.
    """
    radii = problem.absolute_row_sums - np.abs(problem.diagonal)
    for signs in (np.ones(problem.n), 1.0 - 2 * (layout.depth % 2)):
        pull = sign * (signs * (problem.matrix @ signs) - problem.diagonal)
        if (radii - pull).max() <= 1e-12 * problem.norm:
            return signs
    return None


def multigrid(
    problem: Problem, request: Request, guess: Estimate | None, layout: Layout, rounds: int
) -> Iterate:
    """Return the vectors at one end."""
    signs = smooth_signs(problem, request.sign, layout)
    shift = problem.ceiling(request) if guess is None else guess.value
    if signs is None:
        diagonal = np.maximum(shift - request.sign * problem.diagonal, 1e-3 * problem.norm)
        inverse: Inverse = lambda vector: vector / diagonal  # noqa: E731
    else:
        shape = signs if guess is None else _relaxed(problem, request.sign, signs)
        cycle = _Cycle(_dominant(problem, request.sign, shift, shape))
        inverse = cycle if (shape == 1).all() else lambda vector: shape * cycle(shape * vector)
    inverse = restricted_inverse(problem, inverse)
    start = np.array([inverse(vector) for vector in problem.random_vectors(request.k)])
    return davidson(problem, request.sign, inverse, start, rounds)


def _relaxed(problem: Problem, sign: float, signs: np.ndarray) -> np.ndarray:
    """Take a few power steps, to learn the local shape of the extreme vector, as near borders."""
    shape, arrays = signs, compressed(problem.matrix)
    for _ in range(_SMOOTHING_STEPS):
        previous, shape = shape, shape.copy()
        add_product(*arrays, previous, sign / (2 * problem.norm), shape, 0.5 + _SLACK)
    return signs * np.maximum(signs * shape / np.abs(shape).max(), 1e-3)


def _dominant(problem: Problem, sign: float, shift: float, shape: np.ndarray) -> sp.csr_array:
    """Return diag(shape)(shift − sign·matrix)diag(shape), made diagonally dominant.

    That is a Laplacian plus a diagonal: the kind of matrix that classical multigrid is made for.
    """
    links = problem.matrix * -sign
    if (shape != 1).any():
        links.data *= np.repeat(shape, np.diff(links.indptr)) * shape[links.indices]
    least = _SLACK * problem.norm * shape**2 - links @ np.ones(problem.n)
    return sp.csr_array(links + sp.diags_array(np.maximum(shift * shape**2, least)))
