"""How a vector's variance is spread over a matrix's spectrum, with no eigenvectors.

Lanczos' recurrence from a vector x gives a Gauss rule for xᵀf(S)x: m steps yield m nodes and
weights that are exact for every polynomial f of degree below 2m. It keeps three vectors in memory.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh_tridiagonal
from scipy.sparse import csr_array

from graphseg._progress import task

Floats = NDArray[np.float64]


class SpectralMeasure:
    """The spectral measure of a unit vector of mean zero, under ΠSΠ, refined on demand."""

    def __init__(self, matrix: csr_array, unit: Floats) -> None:
        self._matrix = matrix
        self._previous, self._current = np.zeros_like(unit), unit
        self._diagonal: list[float] = []
        self._beside = [0.0]
        self._negligible = 1e-13 * np.abs(matrix.data).max()

    def rule(self, steps: int) -> tuple[Floats, Floats]:
        """Give at most `steps` rising nodes, and their weights, which sum to 1."""
        with task("Spectral measure", steps - len(self._diagonal)) as advance:
            while len(self._diagonal) < steps and not self._is_complete():
                self._step()
                advance()
        nodes, vectors = eigh_tridiagonal(self._diagonal, self._beside[1:-1])
        return nodes, vectors[0] ** 2

    def _is_complete(self) -> bool:
        """Whether the vector lies in the span of the modes found, so that the rule is exact."""
        return bool(self._diagonal) and self._beside[-1] <= self._negligible

    def _step(self) -> None:
        following = self._matrix @ self._current
        following -= self._beside[-1] * self._previous
        self._diagonal.append(float(following @ self._current))
        following -= self._diagonal[-1] * self._current
        following -= following.mean()
        self._beside.append(float(np.linalg.norm(following)))
        following /= max(self._beside[-1], self._negligible)
        self._previous, self._current = self._current, following
