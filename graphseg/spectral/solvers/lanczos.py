"""Lanczos iteration, for ends of the spectrum that stand apart from the rest.

A short run keeps its vectors. A longer one keeps only the latest, and a second pass repeats its
steps to add up the eigenvectors. Each end is taken as soon as it converges, before lost
orthogonality can bring copies of it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal

from graphseg._compile import kernel
from graphseg.spectral.solvers.problem import PROMISED_RESIDUAL, TARGET_RESIDUAL, Problem, Request
from graphseg.spectral.solvers.slices import Slices, multiply

_MOST_STEPS = 100_000
# An end is crowded if its residual is above these after so many steps.
_PATIENCE = ((120, 1e-3), (240, 1e-4), (480, 1e-6), (720, 0.0))
_KEPT_VECTORS, _KEPT_BYTES = 80, 300e6
_BATCH = 4
# A run's recent vectors, and the diagonals alpha and beta of the matrix in their basis.
_State = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass
class Estimate:
    """How far one end has come. ``value`` is the top of sign·matrix."""

    value: float
    residual: float
    mix: np.ndarray
    vector: np.ndarray | None = None


class Recurrence:
    """One Lanczos run, which keeps its latest ``kept`` vectors if they fit, and otherwise a few.

    It starts from the problem's random vector, if given no other. It works in the precision of
    ``slices``, which hold the problem's matrix.
    """

    def __init__(
        self,
        problem: Problem,
        start: np.ndarray | None = None,
        kept: int = _KEPT_VECTORS,
        slices: Slices | None = None,
    ) -> None:
        self.problem, self.slices = problem, slices or problem.slices
        dtype = self.slices.values.dtype
        kept = kept if dtype.itemsize * kept * problem.n <= _KEPT_BYTES else _BATCH
        self.recent = np.empty((kept, problem.n), dtype)
        self.restart(problem.random_vectors(1)[0] if start is None else start)

    def restart(self, start: np.ndarray) -> None:
        """Begin again, in the same memory."""
        self.start, self.steps = start, 0
        self.recent[0], self.recent[-1] = start, 0
        self.alpha, self.beta = np.zeros(_MOST_STEPS), np.zeros(_MOST_STEPS + 1)
        self.beta[0] = np.linalg.norm(start)

    def advance(self, last: int) -> None:
        if self.steps >= len(self.recent) > _BATCH:  # the first are lost, so a few will do
            latest = self.steps - (self.steps - np.arange(_BATCH)) % _BATCH
            self.recent = self.recent[latest % len(self.recent)]
        problem, state = self.problem, (self.recent, self.alpha, self.beta)
        _steps(self.slices, problem.excluded, problem.centred, state, self.steps, last)
        self.steps = last

    def converge(
        self, signs: Sequence[float], patience: float = 0, target: float = TARGET_RESIDUAL
    ) -> list[Estimate]:
        """Run on, and estimate one or both ends. Those that converge get their vector.

        It gives up on an end that proves to be crowded, but not before ``patience`` steps. After
        such a wait it settles for the promised residual.
        """
        waiting, found = list(signs), {}
        while waiting:
            stride = max(1, min(self.steps // 2, max(4, self.steps // 12)))
            self.advance(min(self.steps + stride, _MOST_STEPS))
            for sign in list(waiting):
                end = found[sign] = self.estimate(sign)
                if end.residual <= target and self.steps < len(self.recent):
                    [end.vector] = self.combinations([end.mix])
                is_crowded = any(self.steps >= at and end.residual > bar for at, bar in _PATIENCE)
                is_spent = self.steps == _MOST_STEPS or (is_crowded and self.steps >= patience)
                if end.residual <= target or is_spent:
                    waiting.remove(sign)
        enough = PROMISED_RESIDUAL if patience else target
        if late := [end for end in found.values() if end.vector is None and end.residual <= enough]:
            for end, vector in zip(late, self.combinations([end.mix for end in late]), strict=True):
                end.vector = vector
        return [found[sign] for sign in signs]

    def diagonals(self, sign: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """Return sign·matrix in the run's basis, up to where that became invariant."""
        ended = np.flatnonzero(self.beta[1 : self.steps] <= TARGET_RESIDUAL)
        size = ended[0] + 1 if len(ended) else self.steps
        return sign * self.alpha[:size], sign * self.beta[1:size]

    def estimate(self, sign: float) -> Estimate:
        diagonals = self.diagonals(sign)
        size = len(diagonals[0])
        values, mixes = eigh_tridiagonal(*diagonals, select="i", select_range=(size - 1, size - 1))
        return Estimate(values[0], abs(self.beta[size] * mixes[-1, 0]), mixes[:, 0])

    def combinations(self, mixes: Sequence[np.ndarray]) -> np.ndarray:
        """Return, as rows, the sums of the run's unit vectors under each set of weights."""
        steps = max(map(len, mixes))
        weights = np.array([np.pad(mix, (0, steps - len(mix))) for mix in mixes])
        weights = (weights / self.beta[:steps]).astype(self.recent.dtype)
        if self.steps < len(self.recent):
            return weights @ self.recent[:steps]
        again = Recurrence(self.problem, self.start, _BATCH, self.slices)
        sums = np.zeros((len(mixes), self.problem.n))
        for first in range(0, steps, _BATCH):
            again.advance(min(first + _BATCH, steps) - 1)
            for total, part in zip(sums, weights[:, first : first + _BATCH], strict=True):
                total += part @ again.recent[: len(part)]
        return sums

    def filtered(self, functions: Sequence[Callable[[np.ndarray], np.ndarray]]) -> np.ndarray:
        """Return a multiple of each function of the matrix times the start.

        That is exact for a polynomial whose degree is under the number of steps.
        """
        values, axes = eigh_tridiagonal(*self.diagonals())
        mixes = [axes @ (function(values) * axes[0]) for function in functions]
        return self.combinations([mix / np.abs(mix).max() for mix in mixes])


def lanczos_modes(first: Recurrence, request: Request, patience: float) -> np.ndarray | None:
    """Return k vectors, or None if the end is crowded. The run ``first`` goes on to find one.

    Each other comes from a new start with the earlier ones excluded, so repeated values are all
    found.
    """
    vectors = np.empty((0, first.problem.n))
    for found in range(request.k):
        run = Recurrence(first.problem.without(vectors)) if found else first
        if (vector := run.converge([request.sign], patience)[0].vector) is None:
            return None
        run.problem.project(vector[None])
        vectors = np.vstack([vectors, vector / np.linalg.norm(vector)])
    return vectors


@kernel(fastmath={"reassoc", "contract"})
def _steps(
    matrix: Slices, excluded: np.ndarray, centred: bool, state: _State, first: int, last: int
) -> None:
    """Take steps ``first`` to ``last - 1``, among the vectors orthogonal to ``excluded``.

    Step j finds alpha[j] and beta[j + 1]. Its vector is recent[j % len(recent)]/beta[j], left
    unscaled to save a pass.
    """
    recent, alpha, beta = state
    kept, n = recent.shape
    for step in range(first, last):
        if beta[step] == 0:
            return
        earlier, current = recent[(step - 1) % kept], recent[step % kept]
        following, scale = recent[(step + 1) % kept], 1 / beta[step]
        keep = -beta[step] / beta[step - 1] if step else 0.0
        multiply(matrix, current, scale, earlier, keep, following)
        dot, current_sum, following_sum = 0.0, 0.0, 0.0
        for row in range(n):
            dot += following[row] * current[row]
            current_sum += current[row]
            following_sum += following[row]
        alpha[step] = dot * scale
        # Centring comes last, or rounding would regrow the constant vector step by step.
        share = alpha[step] * scale
        mean = (following_sum - share * current_sum) / n if centred else 0.0
        squares = _subtract(following, share, current, mean)
        for index in range(len(excluded)):
            overlap = 0.0
            for row in range(n):
                overlap += excluded[index, row] * following[row]
            squares = _subtract(following, overlap, excluded[index], 0.0)
        beta[step + 1] = np.sqrt(squares)


@kernel(fastmath={"reassoc", "contract"})
def _subtract(out: np.ndarray, scale: float, vector: np.ndarray, constant: float) -> float:
    """Take scale·vector + constant from ``out``, and return its squared length."""
    squares = 0.0
    for row in range(len(out)):
        out[row] -= scale * vector[row] + constant
        squares += out[row] * out[row]
    return squares
