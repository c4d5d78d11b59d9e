"""The mean and variance of I with no spatial pattern, for any symmetric matrix.

The textbook formulas assume a zero diagonal, which L, M and M2 do not have. These work from
traces of B = ΠSΠ, where Π projects off the basis, and reduce to the textbook's under A and P.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from graphseg.spectral.inference import Floats

# A variance this small beside the terms that cancel in it is rounding error.
ROUNDING = 1e-11


def normal_variance(trace: Any, square_trace: Any, freedom: Any) -> Any:
    """Give 2 (tr B² − (tr B)²/m) / (m (m + 2)), the variance for normal errors in m dimensions."""
    return 2 * (square_trace - trace**2 / freedom) / (freedom * (freedom + 2))


@dataclass(frozen=True)
class NullMoments:
    """What the null moments need to know of a matrix.

    Attributes
    ----------
    n, freedom
        The number of areas, and the dimensions left once the basis is projected out.
    trace, square_trace, diagonal_squares
        tr B, tr B² and Σ Bᵢᵢ².
    variance
        The variance of I when the values, or a regression's errors, are independent normals.
    """

    n: int
    freedom: int
    trace: float
    square_trace: float
    diagonal_squares: float
    variance: float

    @property
    def mean(self) -> float:
        """E[I], which is the same under normality and under randomisation."""
        return self.trace / self.freedom

    def shuffled(self, unit: Floats) -> tuple[float, float]:
        """Give the mean and variance of I over all n! arrangements of centred values of length 1.

        That is the normal variance plus a product of two excesses: the values' kurtosis over the
        normal's, and the unevenness of B's diagonal over that of a random rotation of B.
        Residuals are not exchangeable, so they have no such variance.
        """
        n, squares = self.n, unit**2
        if self.freedom < n - 1:
            return self.mean, np.nan
        if n <= 3 or self.variance == 0:
            return self.mean, self.variance
        of_values = n * (n + 1) * (squares @ squares) - 3 * (n - 1)
        of_matrix = n * (n + 1) * self.diagonal_squares - (n - 1) * (
            self.trace**2 + 2 * self.square_trace
        )
        ways = float(n + 1) * n * (n - 1) * (n - 2) * (n - 3)
        variance = float(self.variance + of_values * of_matrix / ways)
        return self.mean, variance if variance > ROUNDING * (self.variance + self.mean**2) else 0.0


def null_mean(matrix: csr_array) -> float:
    """Give E[I] where there are no covariates."""
    n = matrix.shape[0]
    return float(matrix.trace() - matrix.sum() / n) / (n - 1)


def null_moments(matrix: csr_array, basis: Floats) -> NullMoments:
    """Take the traces of ΠSΠ in one sparse product, without forming it."""
    n, k = basis.shape
    image = matrix @ basis
    inner = basis.T @ image
    diagonal = matrix.diagonal() + np.einsum("ij,ij->i", basis, basis @ inner - 2 * image)
    entries = float(matrix.data @ matrix.data)
    trace = float(diagonal.sum())
    square_trace = float(entries - 2 * np.vdot(image, image) + np.vdot(inner, inner))
    varies = square_trace - trace**2 / (n - k) > ROUNDING * entries
    variance = normal_variance(trace, square_trace, n - k) if varies else 0.0
    return NullMoments(n, n - k, trace, square_trace, float(diagonal @ diagonal), variance)
