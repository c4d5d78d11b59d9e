"""Algebraic multigrid as the shifted inverse, in time and memory that grow with the edges."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphseg._compile import kernel
from graphseg.spectral.solvers.coarsening import coarsened
from graphseg.spectral.solvers.davidson import Inverse, Iterate, davidson, restricted_inverse
from graphseg.spectral.solvers.lanczos import Estimate
from graphseg.spectral.solvers.lanes import gather, load, new_block, store
from graphseg.spectral.solvers.problem import Problem, Request
from graphseg.spectral.solvers.slices import Slices, multiply, sliced

_COARSEST = 300
# Two visits to a level this much smaller than the last keep a cycle's cost linear.
_CHEAP = 0.45
_FINE_SWEEPS, _COARSE_SWEEPS = 3, 2
_SMOOTHING_STEPS = 24
_SLACK = 1e-11


class _Level:
    """A matrix, as sign·``links`` plus a further diagonal, and its smoother.

    The rows of a slice are relaxed at once. Half of their links to each other join the divisor,
    or they would overshoot together (Baker, Falgout, Kolev and Yang 2011, Multigrid smoothers for
    ultraparallel computing).
    """

    def __init__(
        self, links: sp.csr_array, extra: np.ndarray, sign: float = 1.0, dtype: Any = float
    ) -> None:
        self.extra, self._sign, self._slices = extra, sign, sliced(links, dtype)
        # Padded to whole slices: extra, one over the divisor, a right side and a solution.
        self._vectors = new_block(4 * (len(self._slices.starts) - 1), dtype).reshape(4, -1)
        divisors = extra.copy()
        _add_divisors(self._slices, sign, divisors)
        self._vectors[:2, : len(extra)] = extra, 1 / divisors

    def times(self, vector: np.ndarray) -> np.ndarray:
        dtype = self._vectors.dtype
        image = (self.extra * vector).astype(dtype, copy=False)
        multiply(self._slices, np.asarray(vector, dtype), self._sign, image, 1.0, image)
        return image

    def relax(self, right: np.ndarray, solution: np.ndarray, sweeps: int) -> np.ndarray:
        self._vectors[2, : len(right)], self._vectors[3, : len(right)] = right, solution
        _gauss_seidel(self._slices, self._sign, self._vectors, sweeps)
        solution[:] = self._vectors[3, : len(right)]
        return solution


class _Coarse:
    """The correction to a level from its aggregates, and so on down to a small dense matrix.

    A cheap level is visited twice, with the two results mixed as conjugate gradients would mix
    them (a K-cycle), so that larger maps do not need more rounds.
    """

    def __init__(self, links: sp.csr_array, extra: np.ndarray, sign: float = 1.0) -> None:
        group, sums = coarsened(links, sign)
        # `take` would convert any other type of index at every call.
        self._group, self._count = group.astype(np.intp), sums.shape[0]
        self._level = _Level(sums, self._restricted(extra))
        self._twice = sums.nnz <= _CHEAP * links.nnz
        self._below, self._inverse = None, np.empty((0, 0))
        if self._count > _COARSEST:
            self._below = _Coarse(sums, self._level.extra)
        else:
            self._inverse = np.linalg.inv(sums.toarray() + np.diag(self._level.extra))

    def __call__(self, right: np.ndarray) -> np.ndarray:
        return np.append(self._solution(self._restricted(right)), 0.0).take(self._group)

    def _restricted(self, vector: np.ndarray) -> np.ndarray:
        sums = np.zeros(self._count + 1)
        _add_by_group(self._group, vector, sums)
        return sums[:-1]

    def _solution(self, right: np.ndarray) -> np.ndarray:
        if self._below is None:
            return self._inverse @ right
        first = self._level.relax(right, self._below(right), _COARSE_SWEEPS)
        if not self._twice:
            return first
        first_image = self._level.times(first)
        if not (energy := first @ first_image) > 0:
            return first
        step = (first @ right) / energy
        right -= step * first_image
        second = self._level.relax(right, self._below(right), _COARSE_SWEEPS)
        second -= (second @ first_image) / energy * first
        if not (energy := second @ self._level.times(second)) > 0:
            return step * first
        return step * first + (second @ right) / energy * second


def multigrid(
    problem: Problem,
    request: Request,
    guess: Estimate | None,
    patterns: np.ndarray | None,
    rounds: int,
) -> Iterate:
    """Return the vectors at one end, which are smooth multiples of the rows of ``patterns``."""
    sign = request.sign
    if guess is not None and patterns is not None and len(patterns) == 1:
        patterns = _relaxed(problem, sign, patterns[0])[None]
    inverse_at = partial(_shifted_inverse, problem, sign, patterns)
    inverse = inverse_at(problem.ceiling(request) if guess is None else guess.value)
    start = np.array([inverse(vector) for vector in problem.random_vectors(request.k)])
    return davidson(problem, sign, inverse, start, rounds, None if guess is None else inverse_at)


def _shifted_inverse(
    problem: Problem, sign: float, patterns: np.ndarray | None, shift: float
) -> Inverse:
    if patterns is None:
        diagonal = np.maximum(shift - sign * problem.diagonal, 1e-3 * problem.norm)
        inverse: Inverse = lambda vector: vector / diagonal  # noqa: E731
    elif len(patterns) == 1:
        inverse = _cycle_for_shape(problem, sign, shift, patterns[0])
    else:
        inverse = _cycle_for_waves(problem, sign, shift, patterns)
    if len(problem.excluded) or not problem.ends_in_constant(sign):
        return restricted_inverse(problem, inverse)
    return inverse


def _cycle_for_shape(problem: Problem, sign: float, shift: float, shape: np.ndarray) -> Inverse:
    links, extra = _laplacian(problem, sign, shift, shape[None])
    level, coarse = _Level(links, extra, -sign, np.float32), _Coarse(links, extra, -sign)

    def cycle(right: np.ndarray) -> np.ndarray:
        return level.relax(right, coarse(right), _FINE_SWEEPS)

    return cycle if (shape == 1).all() else lambda right: shape * cycle(shape * right)


def _cycle_for_waves(problem: Problem, sign: float, shift: float, waves: np.ndarray) -> Inverse:
    """Correct each wave's smooth amplitude on the aggregates, and relax the matrix itself."""
    links, extra = _laplacian(problem, sign, shift, waves)
    level, coarse = _Level(problem.matrix, extra, -sign, np.float32), _Coarse(links, extra, -sign)
    # Waves that lie on the same rows each hold only a share of the summed matrix.
    sharing = np.count_nonzero(waves, axis=0).max()
    if sharing == 1:
        waves = waves.sum(axis=0, keepdims=True)

    def cycle(right: np.ndarray) -> np.ndarray:
        solution = level.relax(right, np.zeros(problem.n), 1)
        rest = sharing * (right - level.times(solution))
        for wave in waves:
            solution += wave * coarse(wave * rest)
        return level.relax(right, solution, _FINE_SWEEPS)

    return cycle


def _relaxed(problem: Problem, sign: float, signs: np.ndarray) -> np.ndarray:
    """Take a few power steps, to learn the local shape of the extreme vector, as near borders."""
    shape, scale = signs, sign / (2 * problem.norm)
    for _ in range(_SMOOTHING_STEPS):
        previous, shape = shape, np.empty_like(shape)
        multiply(problem.slices, previous, scale, previous, 0.5 + _SLACK, shape)
    return signs * np.maximum(signs * shape / np.abs(shape).max(), 1e-3)


def _laplacian(
    problem: Problem, sign: float, shift: float, patterns: np.ndarray
) -> tuple[sp.csr_array, np.ndarray]:
    """Return Σ diag(u)(shift − sign·matrix)diag(u) over the patterns u, made diagonally dominant.

    That is a Laplacian plus a diagonal: the kind of matrix that aggregation is made for. It is
    −sign times the first result, with the second added to its diagonal.
    """
    links = problem.matrix
    if not (patterns == 1).all():
        lengths = np.diff(links.indptr)
        overlap = sum(np.repeat(row, lengths) * row[links.indices] for row in patterns)
        links = sp.csr_array((links.data * overlap, links.indices, links.indptr), links.shape)
    squares = np.einsum("ij,ij->j", patterns, patterns)
    least = _SLACK * problem.norm * squares + sign * (links @ np.ones(problem.n))
    return links, np.maximum(shift * squares, least)


@kernel
def _add_divisors(matrix: Slices, sign: float, out: np.ndarray) -> None:
    """Add to ``out`` the diagonal of sign·matrix, and half of each row's links within its slice."""
    starts, columns, values = matrix
    lanes = values.shape[1]
    for part in range(len(starts) - 1):
        first = part * lanes
        for entry in range(starts[part], starts[part + 1]):
            for lane in range(min(lanes, len(out) - first)):
                other, value = columns[entry, lane] - first, values[entry, lane]
                if 0 <= other < lanes:
                    out[first + lane] += sign * value if other == lane else abs(value) / 2


@kernel
def _gauss_seidel(matrix: Slices, sign: float, vectors: np.ndarray, sweeps: int) -> None:
    """Improve the solution in a `_Level`'s vectors, by sweeps forward and backward in turn."""
    starts, columns, values = matrix
    extra, steps, right, solution = vectors[0], vectors[1], vectors[2], vectors[3]
    for sweep in range(sweeps):
        for index in range(len(starts) - 1):
            part = len(starts) - 2 - index if sweep % 2 else index
            own = load(solution, part)
            total = 0 * own
            for entry in range(starts[part], starts[part + 1]):
                total += load(values, entry) * gather(solution, columns, entry)
            residual = load(right, part) - load(extra, part) * own - sign * total
            store(solution, part, own + load(steps, part) * residual)


@kernel
def _add_by_group(group: np.ndarray, vector: np.ndarray, sums: np.ndarray) -> None:
    for row in range(len(group)):
        sums[group[row]] += vector[row]
