"""Shift and invert with an LDLᵀ, for crowded ends of any kind.

A narrow map, such as a coast or a valley, has a band for its matrix. A factor then costs only a few
products, so bisection can bring the shift right up to the end.
"""

import numpy as np
import scipy.sparse as sp

from graphseg._compile import kernel
from graphseg.errors import ConvergenceError
from graphseg.spectral.solvers.davidson import davidson, restricted_inverse
from graphseg.spectral.solvers.factor import Factor
from graphseg.spectral.solvers.kernels import Compressed, compressed
from graphseg.spectral.solvers.lanczos import Estimate
from graphseg.spectral.solvers.layout import band_width
from graphseg.spectral.solvers.problem import Problem, Request

CLEARANCE = 1e-10
_ROUNDS_PER_SHIFT = 40
_MOST_SHIFTS = 25
# A trial below the end fails within a few rows, and so costs far less than one above it.
_BIAS = 1 / 8


def shifted_matrix(problem: Problem, sign: float, shift: float) -> sp.csr_array:
    """Return shift·I − sign·matrix."""
    return sp.csr_array(shift * sp.eye_array(problem.n) - sign * problem.matrix)


def shift_invert(problem: Problem, request: Request, guess: Estimate | None) -> np.ndarray:
    """Return the vectors at one end, moving the shift closer for as long as they are slow."""
    ceiling = problem.ceiling(request) + CLEARANCE * problem.norm
    value, margin = (ceiling, 0.0) if guess is None else (guess.value, guess.residual / 8)
    vectors, factor, shift = problem.random_vectors(request.k), None, np.inf
    for _ in range(_MOST_SHIFTS):
        if factor is None or margin < (shift - value) / 4:
            factor, shift = factor_beyond(problem, request.sign, value, margin, min(ceiling, shift))
        inverse = restricted_inverse(problem, factor.solve)
        found = davidson(problem, request.sign, inverse, vectors, _ROUNDS_PER_SHIFT)
        vectors, value, margin = found.vectors, found.value, found.residual
        if found.converged:
            break
    return vectors


def factor_beyond(
    problem: Problem, sign: float, value: float, margin: float, ceiling: float
) -> tuple[Factor, float]:
    """Factor at a shift a little above ``value``, backing off until no eigenvalue is beyond it."""
    margin = max(margin, CLEARANCE * problem.norm)
    while value + margin < ceiling:
        try:
            factor = Factor(shifted_matrix(problem, sign, value + margin))
            if factor.off(problem.constraints().T)[0] == 0:
                return factor, value + margin
        except ConvergenceError:
            pass  # The shift fell on an eigenvalue, and the next one will not.
        margin *= 8
    return Factor(shifted_matrix(problem, sign, ceiling)), ceiling


def banded(
    problem: Problem, request: Request, guess: Estimate | None, place: np.ndarray
) -> np.ndarray | None:
    """Return the vectors at one end, if they converge. ``place`` orders the rows as a band."""
    order, width = np.argsort(place).astype(np.uint32), band_width(problem.matrix, place)
    band = np.empty((problem.n + width, width + 1))

    def is_beyond(shift: float) -> bool:
        return _factor_band(compressed(problem.matrix), (order, place), -request.sign, shift, band)

    clearance = CLEARANCE * problem.norm
    high = problem.ceiling(request) + clearance
    low = high if guess is None else guess.value
    while high - low > clearance:
        trial = low + _BIAS * (high - low)
        low, high = (low, trial) if is_beyond(trial) else (trial, high)
    if not is_beyond(high + clearance):
        return None

    def solve(right: np.ndarray) -> np.ndarray:
        solution = np.concatenate([np.zeros(width), right.take(order)])
        _solve_band(band, solution)
        return solution[width:].take(place)

    inverse = restricted_inverse(problem, solve)
    start = np.array([inverse(inverse(vector)) for vector in problem.random_vectors(request.k)])
    found = davidson(problem, request.sign, inverse, start, _ROUNDS_PER_SHIFT)
    return found.vectors if found.converged else None


@kernel(fastmath={"contract"})
def _factor_band(
    matrix: Compressed,
    ordering: tuple[np.ndarray, ...],
    scale: float,
    shift: float,
    band: np.ndarray,
) -> bool:
    """Overwrite ``band`` with the LDLᵀ of shift + scale·matrix, if that is positive definite.

    After ``width`` rows of padding, each row holds its entries of L, and then one over its pivot.
    """
    (starts, columns, values), (order, place), width = matrix, ordering, band.shape[1] - 1
    band[:width] = 0.0
    work = np.empty(width + 1)
    for index in range(len(order)):
        work[:] = 0.0
        for entry in range(starts[order[index]], starts[order[index] + 1]):
            if place[columns[entry]] <= index:
                work[np.uint32(width + place[columns[entry]] - index)] += scale * values[entry]
        pivot = work[width] + shift
        for near in range(width):
            total = work[near]
            for far in range(near):
                total -= work[far] * band[index + near, np.uint32(width - near + far)]
            work[near] = total
            band[index + width, near] = ratio = total * band[index + near, width]
            pivot -= ratio * total
        if not pivot > 0:
            return False
        band[index + width, width] = 1 / pivot
    return True


@kernel(fastmath={"contract"})
def _solve_band(band: np.ndarray, vector: np.ndarray) -> None:
    """Overwrite ``vector``, which has the same padding, with the solution."""
    width = band.shape[1] - 1
    for row in range(width, len(vector)):
        total = vector[row]
        for near in range(width):
            total -= band[row, near] * vector[np.uint32(row - width + near)]
        vector[row] = total
    for row in range(len(vector)):
        vector[row] *= band[row, width]
    for row in range(len(vector) - 1, width - 1, -1):
        found = vector[row]
        for near in range(width):
            vector[np.uint32(row - width + near)] -= band[row, near] * found
