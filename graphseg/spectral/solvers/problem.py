"""What every solver is given, and what it returns."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from graphseg.errors import ConvergenceError

if TYPE_CHECKING:
    from graphseg.spectral.solvers.slices import Slices

PROMISED_RESIDUAL = 1e-6
TARGET_RESIDUAL = 1e-8
_TIE = 1e-6


@dataclass(frozen=True)
class Request:
    """The ``k`` most extreme pairs at one end. ``limit`` is a known bound on that end, if any."""

    end: str
    k: int = 1
    limit: float | None = None

    @property
    def sign(self) -> float:
        return 1.0 if self.end == "top" else -1.0


@dataclass(frozen=True)
class Pairs:
    """Eigenvalues from the end inward, unit eigenvectors as columns, and the largest residual."""

    values: np.ndarray
    vectors: np.ndarray
    residual: float
    solver: str


class Problem:
    """A symmetric matrix, restricted to the centred vectors orthogonal to the rows of ``excluded``.

    Those rows are orthonormal and centred. Inside the solvers, sets of vectors are rows. Part of a
    map is not ``centred``: its vectors, and its excluded rows, may have any mean.
    """

    def __init__(
        self, matrix: sp.csr_array, excluded: np.ndarray | None = None, centred: bool = True
    ) -> None:
        self.matrix, self.centred, self.n = matrix, centred, int(matrix.shape[0])
        self.excluded = np.empty((0, self.n)) if excluded is None else excluded

    @property
    def dimension(self) -> int:
        return self.n - self.centred - len(self.excluded)

    @cached_property
    def slices(self) -> "Slices":
        from graphseg.spectral.solvers.slices import sliced  # A dense solve needs no compiler.

        return sliced(self.matrix)

    @cached_property
    def diagonal(self) -> np.ndarray:
        return self.matrix.diagonal()

    @cached_property
    def row_sums(self) -> np.ndarray:
        return self.matrix @ np.ones(self.n)

    @cached_property
    def absolute_row_sums(self) -> np.ndarray:
        matrix = self.matrix
        if matrix.data.min(initial=0) >= 0:
            return self.row_sums
        sizes = sp.csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)
        return sizes @ np.ones(self.n)

    @cached_property
    def norm(self) -> float:
        """A bound on the size of every eigenvalue."""
        return float(self.absolute_row_sums.max())

    @cached_property
    def _gershgorin(self) -> dict[float, float]:
        radii = self.absolute_row_sums - np.abs(self.diagonal)
        return {sign: float((sign * self.diagonal + radii).max()) for sign in (-1.0, 1.0)}

    def ceiling(self, request: Request) -> float:
        """A bound on the top of sign·matrix: Gershgorin's, or the request's if that is tighter."""
        bound = self._gershgorin[request.sign]
        return bound if request.limit is None else min(bound, request.sign * request.limit)

    def ends_in_constant(self, sign: float) -> bool:
        """Whether the constant vector meets Gershgorin's bound, as at the bottom of a Laplacian."""
        least = (sign * self.row_sums).min()
        return self.centred and bool(self._gershgorin[sign] - least <= 1e-13 * self.norm)

    def constraints(self) -> np.ndarray:
        """Orthonormal rows that span all that is excluded, the constant vector first."""
        return np.vstack([np.full((int(self.centred), self.n), self.n**-0.5), self.excluded])

    def without(self, vectors: np.ndarray) -> "Problem":
        """The same problem with more orthonormal rows excluded, and all that it has computed."""
        rest = copy.copy(self)
        rest.excluded = np.vstack([self.excluded, vectors])
        return rest

    def project(self, vectors: np.ndarray) -> np.ndarray:
        """Remove the excluded directions from each row, in place."""
        if self.centred:
            vectors -= vectors.mean(axis=1, keepdims=True)
        if len(self.excluded):
            vectors -= (vectors @ self.excluded.T) @ self.excluded
        return vectors

    def random_vectors(self, count: int) -> np.ndarray:
        """Starts that favour no pattern, the same in every run."""
        generator = np.random.default_rng([self.n, len(self.excluded)])
        return self.project(generator.random((count, self.n)) - 0.5)

    def checked_pairs(self, vectors: np.ndarray, request: Request, solver: str) -> Pairs:
        """Measure each vector's value and residual afresh, and refuse any that is too large."""
        self.project(vectors)
        vectors /= np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None]
        values, residual = np.empty(len(vectors)), 0.0
        for index, vector in enumerate(vectors):
            image = self.project((self.matrix @ vector)[None])[0]
            values[index] = image @ vector
            image -= values[index] * vector
            residual = float(np.maximum(residual, np.sqrt(image @ image)))
        if not residual <= PROMISED_RESIDUAL:
            raise ConvergenceError(
                f"The {solver} solver stopped at a residual of {residual:.1e}, above "
                f"{PROMISED_RESIDUAL:.0e}. Try another solver, or a larger memory budget."
            )
        inward = np.argsort(-request.sign * values, kind="stable")
        return Pairs(values[inward], vectors[inward].T, residual, solver)


def dense_off(matrix: sp.csr_array, basis: np.ndarray) -> np.ndarray:
    """Return the matrix on the vectors orthogonal to some orthonormal columns, as a dense one.

    Lifted above the spectrum, those columns cannot pass for eigenvalues of 0.
    """
    dense, image = matrix.toarray(), matrix @ basis
    above = 2 * np.linalg.norm(dense, np.inf)
    half = basis @ (basis.T @ image + above * np.eye(basis.shape[1])) / 2 - image
    dense += np.hstack([half, basis]) @ np.hstack([basis, half]).T
    return dense


def piece_contrasts(pieces: np.ndarray, masses: np.ndarray, most: int) -> np.ndarray:
    """Return orthonormal rows √m·ψ, where ψ sets each piece against all the heavier ones."""
    totals = np.bincount(pieces, masses)
    rank = np.argsort(np.argsort(-totals, kind="stable"))[pieces]
    contrasts = np.empty((min(most, len(totals) - 1), len(pieces)))
    for index, contrast in enumerate(contrasts):
        own, heavier = rank == index + 1, rank <= index
        contrast[:] = (own / (masses @ own) - heavier / (masses @ heavier)) * np.sqrt(masses)
        contrast /= np.linalg.norm(contrast)
    return contrasts


def in_node_order(pairs: Pairs, order: np.ndarray | None) -> Pairs:
    """Undo a reordering, and make each vector's largest entry positive (the first, in a tie)."""
    vectors = np.empty_like(pairs.vectors)
    for vector, found in zip(vectors.T, pairs.vectors.T, strict=True):
        vector[slice(None) if order is None else order] = found
        vector *= leading_sign(vector)
    return Pairs(pairs.values, vectors, pairs.residual, pairs.solver)


def leading_sign(vector: np.ndarray) -> float:
    """Return the sign of a vector's largest entry, or of the first of them in a tie."""
    sizes = np.abs(vector)
    return float(np.sign(vector[np.argmax(sizes >= sizes.max() * (1 - _TIE))]))
