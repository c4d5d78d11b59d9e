"""Exact p-values under normality: an integral on small maps, a saddlepoint on large ones."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import ndtr

from graphseg.spectral.inference.cumulants import Traces, projected_traces
from graphseg.spectral.inference.integral import positive_chance, projected_eigenvalues
from graphseg.spectral.inference.moments import NullMoments
from graphseg.spectral.inference.saddlepoint import CumulantFunction, normal_score

# The whole spectrum of this many areas takes under a second.
INTEGRAL_NODES = 2000


class ExactDistribution:
    """The distribution of I for one matrix and basis. Variables share its costly parts."""

    def __init__(
        self, matrix: csr_array, basis: NDArray[np.float64], moments: NullMoments, method: str
    ) -> None:
        self._matrix, self._basis, self._moments = matrix, basis, moments
        self._function = CumulantFunction(matrix, basis)
        small = moments.n <= INTEGRAL_NODES
        self._integrate = method == "integral" or (method == "auto" and small)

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
    def _eigenvalues(self) -> NDArray[np.float64]:
        return projected_eigenvalues(self._matrix, self._basis)

    @cached_property
    def _traces(self) -> Traces:
        return projected_traces(self._matrix, self._basis, self._moments.mean)
