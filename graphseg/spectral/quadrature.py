"""How a vector's variance is spread over a matrix's spectrum, with no eigenvectors.

Lanczos' recurrence from a vector x gives a Gauss rule for xᵀf(S)x: m steps yield m nodes and
weights that are exact for every polynomial f of degree below 2m. It keeps three vectors in memory.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.sparse import csr_array

from graphseg._progress import task


def gauss_rules(
    matrix: csr_array, unit: np.ndarray, sizes: Iterable[int]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield ever finer rules for the spectral measure of a unit vector of mean zero, under ΠSΠ.

    Each has at most its size in rising nodes, and their weights, which sum to 1.
    """
    previous, current, diagonal, beside = np.zeros_like(unit), unit, list[float](), [0.0]
    negligible = 1e-13 * np.abs(matrix.data).max()
    for size in sizes:
        with task("Spectral measure", size - len(diagonal)) as advance:
            # Once the vector lies in the span of the modes found, the rule is exact.
            while len(diagonal) < size and (not diagonal or beside[-1] > negligible):
                following = matrix @ current
                following -= beside[-1] * previous
                diagonal.append(following @ current)
                following -= diagonal[-1] * current
                following -= following.mean()
                beside.append(float(np.linalg.norm(following)))
                following /= max(beside[-1], negligible)
                previous, current = current, following
                advance()
        nodes, vectors = eigh_tridiagonal(diagonal, beside[1:-1])
        yield nodes, vectors[0] ** 2
