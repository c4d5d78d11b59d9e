"""Exact p-values under normality: an integral on small maps, a saddlepoint on large ones.

With eigenvalues λᵢ, P(I > t) is the chance that Σ (λᵢ − t) χ²ᵢ is positive. That is an integral of
the moment generating function along a vertical line in the complex plane. Imhof's formula takes
the line through 0 and subtracts from ½, which loses small tails to rounding. Here the line passes
through the saddlepoint, so a tail of 1e-200 has as many right digits as a tail of 0.05.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import eigvalsh
from scipy.optimize import brentq
from scipy.sparse import csr_array
from scipy.special import ndtr

from graphseg.limits import check_dense
from graphseg.spectral.inference import Floats
from graphseg.spectral.inference.moments import NullMoments
from graphseg.spectral.inference.saddlepoint import (
    CumulantFunction,
    Traces,
    normal_score,
    projected_traces,
)
from graphseg.spectral.inference.tails import p_value
from graphseg.spectral.solvers.problem import dense_off

# The whole spectrum of this many areas takes under a second.
INTEGRAL_NODES = 2000
# Nodes of the trapezoid rule, in v, where the height on the line is proportional to sinh v.
STEP = 1 / 64
BATCH = 256
LAST = 60.0


class ExactDistribution:
    """The distribution of I for one matrix and basis. Variables share its costly parts."""

    def __init__(
        self, matrix: csr_array, basis: Floats, moments: NullMoments, method: object
    ) -> None:
        self._matrix, self._basis, self._moments = matrix, basis, moments
        self._function = CumulantFunction(matrix, basis)
        is_small = moments.n <= INTEGRAL_NODES
        self._integrate = method == "integral" or (is_small and method != "saddlepoint")

    def p_value(self, t: float, alternative: str) -> float:
        """Give the p-value of I = t."""
        return float(p_value(*self.tails(t), alternative))

    def tails(self, t: float) -> tuple[float, float]:
        """Give P(I ≥ t) and P(I ≤ t)."""
        if self._moments.variance == 0:
            return 1.0, 1.0
        if not self._integrate:
            score = normal_score(self._traces.series(t), self._function, t)
            return float(ndtr(-score)), float(ndtr(score))
        if t >= self._moments.mean:
            tail = positive_chance(self._eigenvalues - t)
            return tail, 1 - tail
        tail = positive_chance(t - self._eigenvalues)
        return 1 - tail, tail

    @cached_property
    def _eigenvalues(self) -> Floats:
        n, k = self._basis.shape
        check_dense(n, n, "the exact integral")
        return eigvalsh(dense_off(self._matrix, self._basis), overwrite_a=True)[:-k]

    @cached_property
    def _traces(self) -> Traces:
        return projected_traces(self._matrix, self._basis, self._moments.mean)


def positive_chance(coefficients: Floats) -> float:
    """Give P(Σ cᵢ χ²ᵢ > 0) for independent chi-squares with one degree of freedom."""
    if coefficients.max() <= 1e-13 * np.abs(coefficients).max():
        return 0.0
    scaled = coefficients / coefficients.max()

    def slope(s: float) -> float:
        return float(np.sum(scaled / (1 - s * scaled)) / 2 - 1 / s)

    # The integrand is Π(1 − s cᵢ)^(−½) / s. Find its least value between the poles at 0 and 1.
    saddle = brentq(slope, 1e-300, 1 - 1e-15, xtol=1e-300, rtol=1e-6, maxiter=2000)
    tilted = scaled / (1 - saddle * scaled)
    width = (tilted @ tilted / 2 + saddle**-2) ** -0.5
    peak = np.exp(-np.log1p(-saddle * scaled).sum() / 2) * width / saddle
    return float(peak * _line_integral(tilted * width, width / saddle) / np.pi)


def _line_integral(rates: Floats, pole_rate: float) -> float:
    """Integrate Re[Π(1 − iu·rateᵢ)^(−½) / (1 + iu·pole_rate)] over u from 0 to infinity."""
    total = -0.5  # the node at zero has value 1 and half weight
    for first in np.arange(0, LAST, STEP * BATCH):
        v = first + STEP * np.arange(BATCH)
        u = np.sinh(v)
        slopes = np.outer(u, rates)
        size = np.exp(-np.log1p(slopes**2).sum(axis=1) / 4) * np.cosh(v)
        terms = size * np.exp(0.5j * np.arctan(slopes).sum(axis=1)) / (1 + 1j * u * pole_rate)
        total += terms.real.sum()
        if abs(terms[-1]) < 1e-15:
            break
    return total * STEP
