"""Many eigenvectors at one end, by block Lanczos on a function of the matrix that magnifies it.

The function is a Chebyshev polynomial where the wanted values spread widely, and a shifted inverse
where they crowd.
"""

from collections.abc import Collection
from functools import cache

import numpy as np
from scipy.linalg import eigh_tridiagonal

from graphseg._compile import kernel
from graphseg.spectral.solvers.block_lanczos import (
    WIDTH,
    Operator,
    largest_vectors,
    leading_pairs,
    take_out,
)
from graphseg.spectral.solvers.factor import Factor
from graphseg.spectral.solvers.kernels import (
    Compressed,
    compressed,
    substitute_back,
    substitute_forward,
)
from graphseg.spectral.solvers.lanczos import Recurrence
from graphseg.spectral.solvers.lanes import load, new_block, store
from graphseg.spectral.solvers.problem import (
    PROMISED_RESIDUAL,
    TARGET_RESIDUAL,
    Pairs,
    Problem,
    Request,
)
from graphseg.spectral.solvers.shifted import CLEARANCE, factor_beyond, shifted_matrix

_SURVEY_STEPS = 80
# The polynomial's largest value is e to a power in this range: enough to set the wanted values
# apart, and no more than rounding can bear.
_LEAST_GROWTH, _MOST_GROWTH = 5.0, 13.0
# A product costs far less than a pass over the basis, so there are several for each.
_VECTORS_PER_PRODUCT = 12
_FEWEST_PRODUCTS, _MOST_PRODUCTS = 8, 400
# Beyond this degree, a factor is quicker.
_CROWDED_DEGREE = 40
_Arrays = tuple[np.ndarray, ...]


def many_modes(problem: Problem, request: Request, methods: Collection[str]) -> Pairs:
    """Return the pairs at one end, by "lanczos" on a polynomial or by "ldl", as allowed."""
    sign, rng = request.sign, np.random.default_rng(problem.n)
    at_the_bound = "ldl" in methods and problem.ends_in_constant(sign)
    ceiling, searches = problem.ceiling(request) + CLEARANCE * problem.norm, []

    @cache
    def bound_inverse() -> Operator:
        return _inverse(problem, Factor(shifted_matrix(problem, sign, ceiling)))

    def magnifier(rest: Problem, count: int) -> tuple[str, Operator]:
        if at_the_bound:
            return "ldl", bound_inverse()
        low, cut, top, error = _survey(rest, sign, count)
        degree = _degree(low, cut, top, count)
        if "ldl" not in methods or ("lanczos" in methods and degree <= _CROWDED_DEGREE):
            return "lanczos", _polynomial(rest, sign, low, cut, degree)
        # A shift much nearer the top than the cut would drown the other values.
        margin = max(error / 8, 1e-3 * (top - cut))
        return "ldl", _inverse(rest, factor_beyond(rest, sign, top, margin, ceiling)[0])

    def above_the_damped(values: np.ndarray) -> np.ndarray:
        return (values - 1) * PROMISED_RESIDUAL / 5 / max(problem.norm, 1)

    def search(known: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        rest = problem.without(known)
        method, operator = magnifier(rest, count)
        tolerance = _inverse_tolerance if method == "ldl" else above_the_damped
        vectors = largest_vectors(operator, rest.constraints(), count, tolerance, rng)
        pairs = problem.checked_pairs(vectors, request, method)
        searches.append((pairs.residual, method))
        return sign * pairs.values, pairs.vectors.T

    values, vectors = leading_pairs(search, request.k, problem.n, TARGET_RESIDUAL / 10)
    residuals, used = zip(*searches, strict=True)
    return Pairs(sign * values, vectors.T, max(residuals), "ldl" if "ldl" in used else "lanczos")


def _inverse_tolerance(values: np.ndarray) -> np.ndarray:
    """Return the residual ρ to reach at an inverse's values θ. The matrix's own is then ρ/θ².

    Rounding in the largest value blurs those far below it, which are left to the next search.
    """
    reach = values * np.minimum(TARGET_RESIDUAL * values, 1e-5)
    return np.where(values > 1e-5 * values[0], reach, -1)


def _survey(problem: Problem, sign: float, k: int) -> tuple[float, float, float, float]:
    """Estimate the bottom of sign·matrix, a cut with over k values above, the top, and its error.

    A short Lanczos run gives a Gauss rule for the density of the eigenvalues. If the cut proves too
    high, the next search finds the rest.
    """
    run = Recurrence(problem, kept=2)
    run.advance(_SURVEY_STEPS)
    top = run.estimate(sign)
    nodes, axes = eigh_tridiagonal(*run.diagonals(sign))
    above = problem.dimension * (1 - np.cumsum(axes[0] ** 2))
    width = max(top.value - nodes[0], 1e-3 * problem.norm)
    # The top may have many copies, and the cut must still lie under it.
    enough = nodes[(above >= 1.2 * k + WIDTH) & (nodes < top.value - 1e-9 * width)]
    cut = enough[-1] if len(enough) else nodes[0] - 0.5 * width
    return min(cut, nodes[0]) - 0.01 * width, cut, top.value, top.residual


def _degree(low: float, cut: float, top: float, k: int) -> int:
    growth = np.arccosh(1 + 2 * (top - cut) / (cut - low))
    wanted = max(_LEAST_GROWTH / growth, min(k / _VECTORS_PER_PRODUCT, 16), _FEWEST_PRODUCTS)
    return int(np.clip(min(wanted, _MOST_GROWTH / growth), 1, _MOST_PRODUCTS))


def _polynomial(problem: Problem, sign: float, low: float, cut: float, degree: int) -> Operator:
    """Return the Chebyshev polynomial of sign·matrix that stays within ±1 from `low` to `cut`."""
    matrix, constraints = compressed(problem.matrix), np.ascontiguousarray(problem.constraints().T)
    # ΠS gives the constraints the value 0, which may lie beyond the top. This moves it to `low`.
    images = np.ascontiguousarray(problem.matrix @ constraints - sign * low * constraints)
    scale, shift = 2 * sign / (cut - low), (cut + low) / (cut - low)

    def apply(block: np.ndarray, out: np.ndarray) -> None:
        current, previous, spare, leaks = block, block, new_block(problem.n), images.T @ block
        for step in range(degree):
            twice, following = 2.0 if step else 1.0, out if (degree - step) % 2 else spare
            latest, leaks = leaks, np.zeros_like(leaks)
            projection = constraints, images, latest, leaks
            weights = twice * scale, -twice * shift, 1 - twice
            _recur(matrix, projection, weights, (current, previous, following))
            current, previous = following, current

    return apply


def block_solver(factor: Factor) -> Operator:
    """Return the inverse of a factored matrix. The block may be its own ``out``."""
    lower, pivots, order = factor.parts
    triangle, inverse_pivots, place = compressed(lower), 1 / pivots, np.argsort(order)

    def solve(block: np.ndarray, out: np.ndarray) -> None:
        # With a mode that cannot raise, `take` writes straight to its output.
        work = block.take(order, axis=0, out=new_block(len(order)), mode="clip")
        substitute_forward(triangle, work)
        substitute_back(triangle, inverse_pivots, work)
        work.take(place, axis=0, out=out, mode="clip")

    return solve


def _inverse(problem: Problem, factor: Factor) -> Operator:
    """Return the inverse of a factored matrix on the problem's own vectors."""
    solve, constraints = block_solver(factor), problem.constraints()
    images = factor.solve(constraints.T)
    corrections = np.linalg.solve(constraints @ images, images.T)

    def apply(block: np.ndarray, out: np.ndarray) -> None:
        solve(block, out)
        take_out(constraints, corrections, out)

    return apply


@kernel
def _recur(
    matrix: Compressed, projection: _Arrays, weights: tuple[float, ...], terms: _Arrays
) -> None:
    """Overwrite the term ``out`` with a weighted sum of ΠS·current, ``current`` and ``previous``.

    With ``images`` = SQ for the ``constraints`` Q, ``leaks`` = QᵀS·current is known beforehand, and
    projecting takes no second pass. ``next_leaks`` gains the same for ``out``.
    """
    (starts, columns, values), (constraints, images, leaks, next_leaks) = matrix, projection
    (scale, of_current, of_previous), (current, previous, out) = weights, terms
    for row in range(len(current)):
        total = -constraints[row, 0] * load(leaks, 0)
        for index in range(1, len(leaks)):
            total -= constraints[row, index] * load(leaks, index)
        for entry in range(starts[row], starts[row + 1]):
            total += values[entry] * load(current, columns[entry])
        total = scale * total + (
            of_current * load(current, row) + of_previous * load(previous, row)
        )
        store(out, row, total)
        for index in range(len(leaks)):
            store(next_leaks, index, load(next_leaks, index) + images[row, index] * total)
