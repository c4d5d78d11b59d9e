"""The generalized eigenproblem Lψ = μ·diag(m)ψ of a Laplacian L and masses m, some of them zero.

Everything here works with y = √m·ψ on the rows that have mass, where the problem is an ordinary
symmetric one: Sy = μy. Rows with no mass only pass flow on. S itself is never formed, since a tiny
mass would swamp it. Its resolvent (I + σS)⁻¹ costs one solve with diag(m) + σL, and has the
eigenvalues θ = 1/(1 + σμ).
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from graphseg.spectral.solvers.factor import Factor

DENSE_ROWS = 600


class Pencil:
    """Symmetric links, whose Laplacian is L, and masses. A connected piece with no mass drops out.

    Attributes
    ----------
    rows, masses, pieces
        The rows that have mass, their masses, and their pieces, numbered from 0.
    piece_masses, piece_shares
        Each piece's total, and each row's share of that. A piece has one mode with μ = 0.
    kept
        `rows`, and then the rows with no mass in the same pieces.
    time_unit
        A row's usual mass over its usual degree: about the time in which it mixes.
    """

    def __init__(self, links: sp.csr_array, masses: np.ndarray, pieces: np.ndarray) -> None:
        self.links, self.rows = links, np.flatnonzero(masses > 0)
        self.n, self.masses = len(self.rows), masses[self.rows]
        self.roots = np.sqrt(self.masses)
        held = np.bincount(pieces, masses)
        self.pieces = (np.cumsum(held > 0) - 1)[pieces[self.rows]]
        self.piece_masses = held[held > 0]
        self.n_pieces = len(self.piece_masses)
        self.piece_shares = self.masses / self.piece_masses[self.pieces]
        self.kept = np.append(self.rows, np.flatnonzero((masses <= 0) & (held[pieces] > 0)))
        self.time_unit = float(held.sum() / (links.data.sum() or 1))

    @cached_property
    def laplacian(self) -> sp.csr_array:
        """L on the rows `kept`."""
        links = self.links[self.kept][:, self.kept]
        return sp.csr_array(sp.diags_array(links.sum(axis=1)) - links)

    def piece_means(self, values: np.ndarray) -> np.ndarray:
        """Return the mean by mass over each entry's piece, along the last axis."""
        rows = (values * self.piece_shares).reshape(-1, self.n)
        means = np.array([np.bincount(self.pieces, row) for row in rows])
        return means[:, self.pieces].reshape(values.shape)

    def on_all_rows(self, values: np.ndarray) -> np.ndarray:
        """Extend columns ψ to every row of the matrix.

        A row with no mass takes the weighted mean of its neighbours, and a dropped piece is NaN.
        """
        whole = np.full((self.links.shape[0], values.shape[1]), np.nan)
        whole[self.rows] = values
        if len(self.kept) > self.n:
            empty = self.laplacian[self.n :]
            inflow = -empty[:, : self.n] @ values
            whole[self.kept[self.n :]] = Factor(empty[:, self.n :]).solve(inflow)
        return whole

    def dense_modes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return every μ above 0, rising, and its y as a column."""
        shift, right = self.time_unit * np.sqrt(self.n), np.eye(len(self.kept), self.n) * self.roots
        if self.links.shape[0] <= DENSE_ROWS:
            links = self.links.toarray()[self.kept][:, self.kept] * shift
            matrix = np.diag(links.sum(axis=1) + right @ self.roots) - links
            solved = np.linalg.solve(matrix, right)
        else:
            solved = self._shifted(shift).solve(right)
        # The modes with μ = 0 move from θ = 1 to −1, where no other can be taken for them.
        constants = (self.pieces[:, None] == self.pieces) / self.piece_masses[self.pieces]
        resolvent = self.roots[:, None] * (solved[: self.n] - 2 * constants * self.roots)
        values, vectors = np.linalg.eigh(resolvent)
        values = values[: self.n_pieces - 1 : -1].clip(1e-18, 1 - 1e-15)
        return (1 / values - 1) / shift, vectors[:, : self.n_pieces - 1 : -1]

    def lowest_modes(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the ``k`` least μ above 0, and their y as columns."""
        if self.n - self.n_pieces <= max(DENSE_ROWS, 5 * k):
            values, vectors = self.dense_modes()
            return values[:k], vectors[:, :k]
        # Imported here, since a small map needs no compiler.
        from graphseg.spectral.solvers.block_lanczos import WIDTH, largest_vectors, leading_pairs
        from graphseg.spectral.solvers.many import block_solver

        shift, rng = self.time_unit * self.n, np.random.default_rng(self.n)
        solve, roots = block_solver(self._shifted(shift)), self.roots[:, None]
        zero_modes = sp.csr_array((np.sqrt(self.piece_shares), self.pieces, np.arange(self.n + 1)))

        def resolvent(block: np.ndarray, out: np.ndarray) -> None:
            right = np.zeros((len(self.kept), WIDTH))
            right[: self.n, : block.shape[1]] = block - zero_modes @ (zero_modes.T @ block)
            right[: self.n] *= roots
            solve(right, right)
            np.multiply(right[: self.n, : block.shape[1]], roots, out=out)
            out -= zero_modes @ (zero_modes.T @ out)

        def search(known: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
            vectors = largest_vectors(resolvent, known, count, _tolerance, rng)
            images = np.empty_like(vectors)
            for first in range(0, len(vectors), WIDTH):
                resolvent(vectors[first : first + WIDTH].T, images[first : first + WIDTH].T)
            return np.log(np.einsum("ij,ij->i", vectors, images)), vectors

        logarithms, vectors = leading_pairs(search, k, self.n, 1e-9)
        return np.sort(np.expm1(-logarithms)) / shift, vectors.T

    def _shifted(self, shift: float) -> Factor:
        """Factor diag(m) + σL."""
        masses = np.pad(self.masses, (0, len(self.kept) - self.n))
        return Factor(sp.diags_array(masses) + shift * self.laplacian)


def _tolerance(values: np.ndarray) -> np.ndarray:
    """Return the residual to reach at each θ. Those far below the largest wait for a new search."""
    return np.where(values > 1e-4 * values[0], 1e-10 * values, -1)
