"""Find the ends whose vectors sit on a few rows, on the submatrix of those rows.

Lanczos is slow to tell apart many such vectors with nearly equal values, but a short polynomial
filter already shows where all of them lie. Single precision is enough to show that, and the
submatrix is then solved in double.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import Chebyshev

from graphseg.spectral.solvers.lanczos import Estimate, Recurrence
from graphseg.spectral.solvers.problem import PROMISED_RESIDUAL, Problem, Request
from graphseg.spectral.solvers.slices import sliced

Solve = Callable[[Problem, np.ndarray, Request], np.ndarray]
"""Returns the extreme vector of a part, given where on the map each of its rows lies."""
# The wanted end of a spectrum, and its other end.
_Span = tuple[float, float]

# What a submatrix leaves out lies far from the end, so it moves the value by about this squared.
_MOST_LEFT_OUT = 1e-5


@dataclass(frozen=True)
class Filter:
    """Polynomials that damp the spectrum, except for the ``spared`` shares of it next to the end.

    The extreme vector is lost only if the random start holds a ``negligible`` share of it.
    """

    degree: int
    spared: tuple[float, ...]
    negligible: float
    most_rows: float
    dtype: type

    @property
    def margin(self) -> float:
        """The share of the spectrum, next to the end, that is hardly damped at all."""
        return self.spared[0] / 4


SHORT = Filter(52, (0.04, 0.055), 1e-8, 0.25, np.float32)
# For vectors that fade slowly, as from the straight border of a grid.
LONG = Filter(160, (0.008, 0.015), 1e-10, 0.5, float)


def localized_ends(
    problem: Problem, requests: Sequence[Request], solve: Solve, by: Filter
) -> list[Estimate]:
    """Estimate each end over all vectors, and give the centred vector of each that is localized."""
    plain, slices = Problem(problem.matrix, centred=False), sliced(problem.matrix, by.dtype)
    run = Recurrence(plain, problem.random_vectors(1)[0], by.degree + 2, slices)
    run.advance(by.degree + 1)
    ends = {sign: run.estimate(sign) for sign in (-1.0, 1.0)}
    spans = {sign: (sign * ends[sign].value, -sign * ends[-sign].value) for sign in ends}
    single = [r for r in requests if r.k == 1 and not len(problem.excluded)]
    near = {request: _rows_near_end(run, spans[request.sign], by) for request in single}
    run.restart(np.ones(problem.n))
    for request, rows in near.items():
        if not 2 < len(rows) <= by.most_rows * problem.n:
            continue
        sign, is_spread = request.sign, np.ptp(problem.row_sums) > 1e-13 * problem.norm
        tails = _tails(run, spans[sign], by) if is_spread else np.ones((1, problem.n))
        part, tails = _bordered(problem.matrix, rows, tails)
        found = solve(part, np.append(rows, rows[: len(tails)]), request)
        vector = found[len(rows) :] @ tails
        vector[rows] = found[: len(rows)]
        ends[sign].vector = _polished(problem, sign, vector, sign * _inward(spans[sign], by.margin))
    return [ends[request.sign] for request in requests]


def _inward(span: _Span, share: float) -> float:
    """Return the value that lies a share of the way from the wanted end to the other."""
    return span[0] + share * (span[1] - span[0])


def _damping(degree: int, span: _Span, spared: float) -> Chebyshev:
    """Return the polynomial that grows fastest near the end, and is within ±1 elsewhere."""
    return Chebyshev.basis(degree, domain=[_inward(span, 1.01), _inward(span, spared)])


def _rows_near_end(run: Recurrence, span: _Span, by: Filter) -> np.ndarray:
    """Filter the random start, and see on which rows anything remains."""
    polynomials = [_damping(by.degree, span, spared) for spared in by.spared]
    sizes = np.abs(filtered := run.filtered(polynomials), out=filtered)
    return np.flatnonzero(min((row > by.negligible * row.max() for row in sizes), key=np.sum))


def _tails(run: Recurrence, span: _Span, by: Filter) -> np.ndarray:
    """Return two rows that span the faint tail which centring spreads over the whole map.

    A centred eigenvector has (λ − S)x = c·1, so the tail is a multiple of (λ − S)⁻¹·1. For a
    damping polynomial q, (1 − q(t)/q(λ))/(λ − t) is that inverse, except near the end, where the
    submatrix takes over. Two values of λ span those around them. ``run`` starts from 1.
    """
    degree = by.degree * 3 // 5
    run.advance(degree)
    q, poles = _damping(degree, span, by.spared[0]), (span[0], _inward(span, -by.margin / 4))
    inverses = [(1 - q / q(pole)) // (pole - Chebyshev.identity(q.domain)) for pole in poles]
    return run.filtered(inverses).astype(float)


def _bordered(
    matrix: sp.csr_array, rows: np.ndarray, tails: np.ndarray
) -> tuple[Problem, np.ndarray]:
    """Return the centred problem on these rows and the tails beyond them, and those as a basis."""
    tails[:, rows] = 0
    squares, axes = np.linalg.eigh(tails @ tails.T)
    distinct = squares > 1e-9 * squares[-1]
    tails = (axes[:, distinct] / np.sqrt(squares[distinct])).T @ tails
    images = np.array([matrix @ tail for tail in tails])
    border = images[:, rows]
    blocks = [[matrix[rows][:, rows], border.T], [border, images @ tails.T]]
    # SciPy joins blocks far sooner if all are compressed by rows.
    blocks = [[sp.csr_array(block) for block in row] for row in blocks]
    constant = np.append(np.ones(len(rows)), tails.sum(axis=1))
    constant /= np.linalg.norm(constant)
    return Problem(sp.block_array(blocks, format="csr"), constant[None], centred=False), tails


def _polished(problem: Problem, sign: float, vector: np.ndarray, least: float) -> np.ndarray | None:
    """Return the submatrix's vector with a small enough residual, if it is the map's own.

    Centring may move the end below ``least``, among vectors that the filters damped.
    """
    [image] = problem.project((problem.matrix @ vector)[None])
    value = image @ vector
    residual = np.linalg.norm(image - value * vector)
    if residual > _MOST_LEFT_OUT or sign * value < least:
        return None
    target = PROMISED_RESIDUAL / 2
    if residual <= target:
        return vector
    return (
        Recurrence(problem, problem.project(vector[None])[0]).converge([sign], 0, target)[0].vector
    )
