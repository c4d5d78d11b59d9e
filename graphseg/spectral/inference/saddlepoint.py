"""The tail of I under normality on a map of any size, by a saddlepoint approximation.

The cumulant function of xᵀ(S − tI)x is K(s) = −½ log det(I − 2s(S − tI)), taken off the basis.
With ŝ its minimiser, w = sign(ŝ)·√(−2K(ŝ)) and u = ŝ·√K″(ŝ), Barndorff-Nielsen's
r* = w + log(u/w)/w is a standard normal score for t, with a small relative error in both tails.

Near zero, K(s) = Σₖ (2s)ᵏ Tₖ / 2k, where Tₖ is the trace of the k-th power of S − tI off the basis.
On a large map s is of order z/√n, so four sparse traces and a bound on the rest often settle a
p-value with no factorisation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from math import comb, copysign, inf, log, sqrt

import numpy as np
from numpy.polynomial import Polynomial
from scipy.sparse import csr_array, eye_array

from graphseg._progress import task
from graphseg.errors import ConvergenceError
from graphseg.spectral.inference import Floats
from graphseg.spectral.solvers.factor import Factor

# A tail is at most exp K(s) for any s on its side. Below this, that is zero in double precision.
UNDERFLOW = -746.0
MAX_STEPS = 200
# Products of rows are taken in blocks of about this many multiplications, to bound memory.
BLOCK_WORK = 4_000_000


@dataclass(frozen=True)
class Series:
    """Four terms of K, valid for |s| < reach."""

    terms: Polynomial
    reach: float

    def remainder(self, s: Floats | float) -> Floats:
        """Bound all later terms by a geometric series, since |Tₖ| ≤ T₄ ρᵏ⁻⁴."""
        ratio = np.abs(s) / self.reach
        return 0.8 * self.terms.coef[4] * s**4 * ratio / (1 - ratio)


@dataclass(frozen=True)
class Traces:
    """T₀ to T₄ of S − center·I off the basis, and a bound on its largest |eigenvalue|."""

    center: float
    powers: tuple[float, ...]
    radius: float

    def series(self, t: float) -> Series:
        """Move the traces from the center to t by the binomial theorem."""
        shift = self.center - t
        moved = [
            sum(comb(k, j) * self.powers[j] * shift ** (k - j) for j in range(k + 1))
            for k in range(1, 5)
        ]
        terms = [0.0] + [2**k * trace / (2 * k) for k, trace in enumerate(moved, start=1)]
        return Series(Polynomial(terms), 0.5 / (self.radius + abs(shift)))


def projected_traces(matrix: csr_array, basis: Floats, center: float) -> Traces:
    """Expand tr (B − BQQᵀ)ᵏ into sparse traces of B and small matrices Gⱼ = QᵀBʲQ."""
    n, k = basis.shape
    shifted = csr_array(matrix - center * eye_array(n))
    once = shifted @ basis
    twice = shifted @ once
    g1, g2, g3, g4 = basis.T @ once, once.T @ once, once.T @ twice, twice.T @ twice
    square = g1 @ g1
    third, fourth = _high_traces(shifted)
    powers = (
        n - k,
        shifted.trace() - np.trace(g1),
        shifted.data @ shifted.data + np.trace(square - 2 * g2),
        third + np.trace(3 * g1 @ g2 - 3 * g3 - square @ g1),
        fourth + np.trace(4 * g1 @ g3 + 2 * g2 @ g2 + square @ square - 4 * g4 - 4 * square @ g2),
    )
    return Traces(center, tuple(map(float, powers)), _radius(shifted))


def _high_traces(matrix: csr_array) -> tuple[float, float]:
    """Give the traces of the cube and the fourth power of a symmetric matrix."""
    counts = np.diff(matrix.indptr)
    work = np.concatenate([[0], np.cumsum(counts[matrix.indices], dtype=np.int64)])[matrix.indptr]
    # Each product also sets up a workspace of n entries, so blocks grow with the map.
    block = max(BLOCK_WORK, 2 * len(counts))
    cuts = np.unique([*np.searchsorted(work, np.arange(0, work[-1], block)), len(counts)])
    third = fourth = 0.0
    for first, last in pairwise(cuts):
        rows = matrix[first:last]
        square = rows @ matrix
        third += square.multiply(rows).sum()
        fourth += square.data @ square.data
    return third, fourth


def _radius(matrix: csr_array) -> float:
    """Bound the spectral radius: for any positive v it is at most max (|B|v)ᵢ / vᵢ."""
    sizes = abs(matrix)
    vector = np.ones(matrix.shape[0])
    for _ in range(8):
        image = sizes @ vector
        bound = float((image / vector).max())
        vector = image / bound + 0.2 * vector
    return bound


class CumulantFunction:
    """K(s) by sparse factorisation, with one symbolic analysis for every s and t."""

    def __init__(self, matrix: csr_array, basis: Floats) -> None:
        self._matrix, self._basis = matrix, basis
        self._factor: Factor | None = None

    def __call__(self, s: float, t: float) -> float:
        """Give K(s), or infinity outside its domain.

        The domain is where I − 2s(S − tI) is definite off the basis. Along the basis it may be
        indefinite.
        """
        shifted = (1 + 2 * s * t) * eye_array(len(self._basis)) - 2 * s * self._matrix
        if (factor := self._factor) is None:
            factor = self._factor = Factor(shifted)
        else:
            factor.update(shifted)
        negative, log_determinant = factor.off(self._basis)
        return inf if negative else -log_determinant / 2


def normal_score(series: Series, function: CumulantFunction, t: float) -> float:
    """Give r*, so that P(I > t) = P(Z > r*), from the series if it suffices."""
    side = -copysign(1.0, series.terms.coef[1])
    grid = side * series.reach * np.geomspace(1e-9, 0.95, 2000)
    ceiling = series.terms(grid) + series.remainder(grid)
    if ceiling.min() < UNDERFLOW:
        return side * inf
    slope, bend = series.terms.deriv(), series.terms.deriv(2)
    start = saddle = float(grid[ceiling.argmin()])
    for _ in range(30):
        saddle -= float(slope(saddle) / bend(saddle))
    if abs(saddle) < 0.95 * series.reach:
        start, score = saddle, _series_score(series, saddle)
        if score is not None:
            return score
    with task("Exact p-value"):
        curvature = float(bend(start))
        return _factored_score(lambda s: function(s, t), start, curvature)


def _adjusted_score(s: float, value: float, curvature: float) -> float:
    w = copysign(sqrt(-2 * value), s)
    return w + log(s * sqrt(curvature) / w) / w


def _series_score(series: Series, s: float) -> float | None:
    """Give r* from four terms with minimiser s, or None if later terms could move it by 1e-4."""
    slope, curvature = series.terms.deriv(), series.terms.deriv(2)
    z = -slope(0) / sqrt(curvature(0))
    if abs(z) < 1e-5:
        # r* is 0/0 at the mean, where its limit is a sixth of the skewness.
        return float(z + series.terms.coef[3] / curvature(0) ** 1.5)
    value = float(series.terms(s))
    # Near the mean r* divides errors in K by w³, and the curvature magnifies them twentyfold.
    if series.remainder(s) * (1 + 20 / abs(2 * value) ** 1.5) > 1e-4:
        return None
    return _adjusted_score(s, value, float(curvature(s)))


def _factored_score(cumulant: Callable[[float], float], s: float, curvature: float) -> float:
    """Minimise K by Newton's method from a point s of its domain, with central differences."""
    value = cumulant(s)
    for _ in range(MAX_STEPS):
        if value < UNDERFLOW:
            return copysign(inf, s)
        # A log-determinant changes its curvature over about one standard deviation.
        h = 0.01 / sqrt(curvature)
        left, right = cumulant(s - h), cumulant(s + h)
        bend = left - 2 * value + right
        if bend <= 0:
            break  # K falls for ever, and s has outgrown double precision
        if bend > 1e-3:
            curvature *= min(bend / 1e-4, 100.0)
            continue
        slope, curvature = (right - left) / (2 * h), bend / h**2
        step = -slope / curvature
        if abs(step) * sqrt(curvature) < min(1e-4 * abs(value), 0.01):
            saddle = s + step, value + slope * step / 2, curvature
            if abs(value) < 0.5:
                return _adjusted_score(*saddle)
            far = 0.1 / sqrt(curvature)
            behind, ahead = cumulant(s - far), cumulant(s + far)
            skewness = 3 * (ahead - behind - 2 * far * slope) / 0.1**3
            kurtosis = 12 * (ahead - 2 * value + behind - 0.1**2) / 0.1**4
            return _second_order_score(*saddle, skewness, kurtosis)
        while (trial := cumulant(s + step)) > value + 1e-7:
            step /= 2
        s, value = s + step, trial
    raise ConvergenceError(
        "The saddlepoint was not found: I lies at the very end of its range. "
        "Use the permutation test, or exact='integral' on a small map."
    )


def _second_order_score(
    s: float, value: float, curvature: float, skewness: float, kurtosis: float
) -> float:
    """Add Daniels' next term, which matters in a tail that a few extreme modes dominate."""
    w, u = copysign(sqrt(-2 * value), s), s * sqrt(curvature)
    term = kurtosis / 8 - 5 * skewness**2 / 24 - skewness / (2 * u) - 1 / u**2 + u / w**3
    return _adjusted_score(s, value, curvature) - term / w
