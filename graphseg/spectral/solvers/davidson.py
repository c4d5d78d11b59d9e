"""Block Davidson iteration: eigenpairs at a crowded end, given an approximate shifted inverse."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from graphseg.spectral.solvers.problem import PROMISED_RESIDUAL, TARGET_RESIDUAL, Problem
from graphseg.spectral.solvers.slices import multiply

Inverse = Callable[[np.ndarray], np.ndarray]

_SPARE_KEPT = 2
_SPARE_ROOM = 4
# With less, an early stop more often settles between two values that are 1e-8 to 1e-7 apart.
_SAFETY = 10
# Progress is reviewed after 10, 20, 40... rounds, and is slow if the residual kept this share.
_FIRST_REVIEW, _SLOW = 10, 0.03


@dataclass(frozen=True)
class Iterate:
    """The best vectors so far, the top of sign·matrix among them, and their largest residual."""

    vectors: np.ndarray
    value: float
    residual: float
    converged: bool


def restricted_inverse(problem: Problem, inverse: Inverse) -> Inverse:
    """Turn B⁻¹ into the inverse of B on the problem's own vectors."""
    constraints = problem.constraints()
    images = np.array([inverse(row) for row in constraints])
    corrections = np.linalg.solve(images @ constraints.T, images)

    def apply(vector: np.ndarray) -> np.ndarray:
        image = inverse(vector)
        image -= (constraints @ image) @ corrections
        return image

    return apply


class _Subspace:
    """An orthonormal basis, and sign·matrix as seen in it."""

    def __init__(self, problem: Problem, sign: float, room: int) -> None:
        self.problem, self.sign = problem, sign
        self._rows = np.empty((room, problem.n))
        self.reduced = np.empty((0, 0))

    @property
    def basis(self) -> np.ndarray:
        return self._rows[: len(self.reduced)]

    @property
    def free(self) -> int:
        return len(self._rows) - len(self.reduced)

    def images(self, vectors: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """Return (sign·matrix − shift) times each vector."""
        images = np.empty_like(vectors)
        for vector, image, shift in zip(vectors, images, shifts, strict=True):
            multiply(self.problem.slices, vector, self.sign, vector, -shift, image)
        return images

    def extend(self, vectors: np.ndarray) -> None:
        vectors, size = self._orthonormal(vectors[: self.free]), len(self.reduced)
        self._rows[size : size + len(vectors)] = vectors
        self.reduced = np.pad(self.reduced, (0, len(vectors)))
        self.reduced[size:] = self.images(vectors, np.zeros(len(vectors))) @ self.basis.T
        self.reduced[:, size:] = self.reduced[size:].T.copy()

    def shrink(self, mixes: np.ndarray) -> None:
        """Keep the span of these orthonormal combinations of the basis."""
        self._rows[: len(mixes)] = mixes @ self.basis
        self.reduced = mixes @ self.reduced @ mixes.T

    def _orthonormal(self, vectors: np.ndarray) -> np.ndarray:
        lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors)).clip(1e-150)
        for _ in range(4):
            vectors -= (vectors @ self.basis.T) @ self.basis
            self.problem.project(vectors)
            shares, axes = np.linalg.eigh(vectors @ vectors.T / np.outer(lengths, lengths))
            new = shares > max(shares.max(initial=0) * 1e-14, 1e-28)
            vectors = np.dot((axes[:, new] / np.sqrt(shares[new])).T / lengths, vectors)
            # A vector that loses over half its square magnifies the basis' own errors, and
            # without another pass they would grow from round to round.
            if shares.min(initial=1) > 0.5:
                break
            lengths = np.ones(len(vectors))
        return vectors


def davidson(
    problem: Problem,
    sign: float,
    inverse: Inverse,
    start: np.ndarray,
    rounds: int,
    inverse_at: Callable[[float], Inverse] | None = None,
) -> Iterate:
    """Improve the rows of ``start`` toward the top eigenvectors of sign·matrix.

    ``inverse`` approximates (σ − sign·matrix)⁻¹ for a σ just above them. A full basis restarts
    from its best vectors and their predecessors, which keeps nearly the pace of an unbroken one.
    If progress is slow, ``inverse_at`` makes another inverse, with the best value so far as its σ.

    A residual r harms a value mostly through its part along the nearby eigenvectors, which
    the inverse K magnifies as it does the vector x. That part's square is about rᵀKr/xᵀKx at most,
    and only it has to meet the tolerance, once all of r is well within what is promised.
    """
    k = len(start)
    space = _Subspace(problem, sign, min(4 * k + _SPARE_ROOM, problem.dimension))
    space.extend(start.copy())
    while len(space.reduced) < k:  # a shift very near one value turns all the starts one way
        space.extend(problem.without(space.basis).random_vectors(k - len(space.reduced)))
    earlier, energies, distance = np.empty((0, k)), np.full(k, np.inf), np.inf
    review, reviewed_size, reached = 0, np.inf, -np.inf
    for done in range(rounds + 1):
        values, axes = np.linalg.eigh(space.reduced)
        values, mixes = values[::-1], axes.T[::-1].copy()
        vectors = mixes[:k] @ space.basis
        residuals = problem.project(space.images(vectors, values[:k]))
        sizes = np.sqrt(np.einsum("ij,ij->i", residuals, residuals))
        tolerance, nearby = _tolerance(problem, values, k), sizes
        if tolerance < sizes.max() <= PROMISED_RESIDUAL / 2 and len(values) > k:
            if distance == np.inf:
                distance = 1 / abs(vectors[-1] @ inverse(vectors[-1]))
            part = np.sqrt(energies * (distance + values[k - 1] - values[k]))
            nearby = np.fmin(sizes, _SAFETY * part)
        active = np.flatnonzero(nearby > tolerance)
        if not len(active) or done == rounds:
            break
        if inverse_at is not None and done == review:
            if sizes.max() > _SLOW * reviewed_size:
                inverse, distance = inverse_at(values[0]), np.inf
            review, reviewed_size = max(2 * review, _FIRST_REVIEW), sizes.max()
        latest = mixes[active]
        if space.free < len(active):
            earlier = np.pad(earlier, ((0, 0), (0, len(mixes) - earlier.shape[1])))
            kept = np.linalg.qr(np.vstack([mixes[: k + _SPARE_KEPT], earlier]).T)[0].T
            space.shrink(kept)
            latest = latest @ kept.T
        earlier = latest
        # A step along the residual r gains about ‖r‖²/norm, and stands in if the inverse fails.
        gain, reached = values[:k].sum() - reached, values[:k].sum()
        if sizes.max() > PROMISED_RESIDUAL and gain * problem.norm < sizes.max() ** 2 / 100:
            space.extend(residuals[active])
            continue
        for row, index in enumerate(active):
            correction = inverse(residuals[index])
            energies[index], residuals[row] = abs(correction @ residuals[index]), correction
        space.extend(residuals[: len(active)])
    return Iterate(vectors, float(values[0]), float(sizes.max()), not len(active))


def _tolerance(problem: Problem, values: np.ndarray, k: int) -> float:
    """A residual small beside the spacing at this end, which shrinks as maps grow."""
    spacing = values[0] - values[min(k + 1, len(values) - 1)]
    return min(TARGET_RESIDUAL, max(1e-3 * spacing, 1e-11 * problem.norm))
