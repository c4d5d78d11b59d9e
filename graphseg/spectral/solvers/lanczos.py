"""Lanczos iteration, for ends of the spectrum that stand apart from the rest.

It keeps two vectors and no basis: a first pass finds the values, and a second repeats its steps
to add up the vectors. Each end is taken as soon as it converges, before lost orthogonality can
bring copies of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal

from graphseg.spectral.solvers.kernels import compressed, lanczos_steps
from graphseg.spectral.solvers.problem import TARGET_RESIDUAL, Problem, Request

_MOST_STEPS = 100_000
# An end is crowded if its residual is above these after so many steps.
_PATIENCE = ((120, 1e-3), (240, 1e-4), (480, 1e-6), (720, 0.0))


@dataclass
class Estimate:
    """How far one end has come. ``value`` is the top of sign·matrix."""

    value: float
    residual: float
    mix: np.ndarray
    vector: np.ndarray | None = None

    @property
    def converged(self) -> bool:
        return self.residual <= TARGET_RESIDUAL

    @property
    def crowded(self) -> bool:
        return any(len(self.mix) >= steps and self.residual > bar for steps, bar in _PATIENCE)


class _Recurrence:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.steps = problem, 0
        self.recent = np.vstack([problem.random_vectors(1), np.zeros(problem.n)])
        self.alpha, self.beta = np.zeros(_MOST_STEPS), np.zeros(_MOST_STEPS + 1)
        self.beta[0] = np.linalg.norm(self.recent[0])

    def advance(self, last: int, mixes: np.ndarray, sums: np.ndarray) -> None:
        arrays = *compressed(self.problem.matrix), self.problem.excluded, self.recent
        lanczos_steps(*arrays, self.alpha, self.beta, self.steps, last, mixes, sums)
        self.steps = last

    def estimate(self, sign: float) -> Estimate:
        ended = np.flatnonzero(self.beta[1 : self.steps] <= TARGET_RESIDUAL)
        size = ended[0] + 1 if len(ended) else self.steps
        index = size - 1 if sign > 0 else 0
        values, mixes = eigh_tridiagonal(
            self.alpha[:size], self.beta[1:size], select="i", select_range=(index, index)
        )
        return Estimate(sign * values[0], abs(self.beta[size] * mixes[-1, 0]), mixes[:, 0])


def lanczos_ends(problem: Problem, signs: Sequence[float], *, persist: bool) -> list[Estimate]:
    """Estimate one or both ends from one run. Those that converge get their vector.

    Unless told to ``persist``, it gives up on an end that proves to be crowded.
    """
    run, nothing = _Recurrence(problem), np.empty((0, 0))
    found: dict[float, Estimate] = {}
    waiting = list(signs)
    while waiting and run.steps < _MOST_STEPS:
        stride = max(1, min(run.steps // 2, max(8, run.steps // 12)))
        run.advance(min(run.steps + stride, _MOST_STEPS), nothing, nothing)
        found |= {sign: run.estimate(sign) for sign in waiting}
        waiting = [
            s for s in waiting if not found[s].converged and (persist or not found[s].crowded)
        ]
    estimates = [found[sign] for sign in signs]
    _add_vectors(problem, [estimate for estimate in estimates if persist or estimate.converged])
    return estimates


def lanczos_modes(problem: Problem, request: Request, *, persist: bool) -> np.ndarray | None:
    """Return k vectors, or None if the end is crowded.

    Each comes from a new start with the earlier ones excluded, so repeated values are all found.
    """
    vectors = np.empty((0, problem.n))
    for _ in range(request.k):
        remaining = problem.without(vectors)
        vector = lanczos_ends(remaining, [request.sign], persist=persist)[0].vector
        if vector is None:
            return None
        remaining.project(vector[None])
        vectors = np.vstack([vectors, vector / np.linalg.norm(vector)])
    return vectors


def _add_vectors(problem: Problem, estimates: list[Estimate]) -> None:
    if not estimates:
        return
    mixes = np.zeros((len(estimates), max(len(estimate.mix) for estimate in estimates)))
    sums = np.zeros((len(estimates), problem.n))
    for estimate, mix, total in zip(estimates, mixes, sums, strict=True):
        mix[: len(estimate.mix)], estimate.vector = estimate.mix, total
    _Recurrence(problem).advance(mixes.shape[1], mixes, sums)
