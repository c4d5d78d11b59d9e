"""Sparse LDLᵀ factorisation."""

from functools import cached_property

import numpy as np
import qdldl
import scipy.sparse as sp

from graphseg.errors import ConvergenceError


class Factor:
    """B = Π(I + L)D(I + L)ᵀΠᵀ for a symmetric B, with a fill-reducing order Π and no pivoting."""

    def __init__(self, matrix: sp.sparray) -> None:
        self._upper = _upper_triangle(matrix)
        try:
            self._solver = qdldl.Solver(self._upper, upper=True)
        except RuntimeError as error:
            raise ConvergenceError("A sparse factorisation met a singular matrix.") from error

    def update(self, matrix: sp.sparray) -> None:
        """Factor new values, reusing the order if their pattern is the same."""
        upper = _upper_triangle(matrix)
        if np.array_equal(upper.indptr, self._upper.indptr) and np.array_equal(
            upper.indices, self._upper.indices
        ):
            # A zero pivot goes unreported here, so `parts` looks for one.
            self._solver.update(upper, upper=True)
        else:
            Factor.__init__(self, matrix)
        vars(self).pop("parts", None)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Return B⁻¹ times a vector, or times each column of a matrix."""
        if right.ndim == 1:
            return self._solver.solve(right)
        return np.array([self._solver.solve(column) for column in right.T]).T

    @cached_property
    def parts(self) -> tuple[sp.csc_array, np.ndarray, np.ndarray]:
        """The strictly lower L, the diagonal of D, and the rows of B in order of elimination."""
        lower, pivots, order = self._solver.factors()
        if not (np.isfinite(pivots).all() and pivots.all()):
            raise ConvergenceError("A sparse factorisation met a singular matrix.")
        return sp.csc_array(lower), pivots, order

    @property
    def pivots(self) -> np.ndarray:
        """The diagonal of D. It has as many negative entries as B has negative eigenvalues."""
        return self.parts[1]

    @property
    def log_determinant(self) -> float:
        """log |det B|."""
        return float(np.log(np.abs(self.pivots)).sum())

    def off(self, basis: np.ndarray) -> tuple[int, float]:
        """Give the number of negative eigenvalues, and log |det|, of B off orthonormal columns Q.

        Bordering B with Q and eliminating in either order shows that the first is the number of
        negative pivots less that of QᵀB⁻¹Q's negative eigenvalues, and the determinant is
        det B · det QᵀB⁻¹Q.
        """
        border = np.linalg.eigvalsh(basis.T @ self.solve(basis))
        negative = np.count_nonzero(self.pivots < 0) - np.count_nonzero(border < 0)
        return int(negative), self.log_determinant + float(np.log(np.abs(border)).sum())


def _upper_triangle(matrix: sp.sparray) -> sp.csc_array:
    """Return the upper triangle with every diagonal entry stored, as qdldl requires."""
    entries = sp.triu(matrix, format="coo")
    diagonal = np.arange(matrix.shape[0], dtype=entries.row.dtype)
    places = np.r_[entries.row, diagonal], np.r_[entries.col, diagonal]
    return sp.csc_array((np.r_[entries.data, np.zeros(len(diagonal))], places), matrix.shape)
