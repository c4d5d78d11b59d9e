"""Route each end of a large matrix to the solver that suits it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from graphseg.errors import ConvergenceError, InputError
from graphseg.spectral.solvers.lanczos import Estimate, lanczos_ends, lanczos_modes
from graphseg.spectral.solvers.layout import Layout
from graphseg.spectral.solvers.multigrid import multigrid, smooth_signs
from graphseg.spectral.solvers.problem import Pairs, Problem, Request
from graphseg.spectral.solvers.shifted import shift_invert

# From here up, multigrid is quicker than a factor even where the factor fits.
_MULTIGRID_NODES = 60_000
# A graph that is crossed in fewer steps has no slow, smooth patterns to crowd an end.
_DEEP = 30
_TANGLED_NODES = 5000
_MOST_LANCZOS_MODES = 12
_TRIAL_ROUNDS, _MOST_ROUNDS = 150, 5000


@dataclass(frozen=True)
class SparseSolver:
    """A problem whose rows are in a fast order, and the means allowed for solving it."""

    problem: Problem
    layout: Layout
    solver: str
    budget: float

    def solve(self, requests: Sequence[Request]) -> list[Pairs]:
        """Answer the requests, with one Lanczos run for all the ends that may stand apart."""
        unknown = [request for request in requests if not self._is_harmonic(request)]
        signs = [request.sign for request in unknown]
        guesses = lanczos_ends(self.problem, signs, persist=False) if unknown else []
        guess_of = dict(zip(unknown, guesses, strict=True))
        return [self._solve_end(request, guess_of.get(request)) for request in requests]

    @property
    def _is_tangled(self) -> bool:
        """Whether this is no map but a large network of long links, which any factor fills in."""
        return self.problem.n > _TANGLED_NODES and self.layout.depth.max() < _DEEP

    def _is_harmonic(self, request: Request) -> bool:
        """Whether the end is known beforehand to be crowded, or to repeat the constant's value."""
        spread_out = self.layout.depth.max() >= _DEEP or self.layout.component.max() > 0
        return spread_out and self.problem.ends_in_constant(request.sign)

    def _solve_end(self, request: Request, guess: Estimate | None) -> Pairs:
        if guess is None and self.layout.component.max() > 0 and not len(self.problem.excluded):
            return self._by_components(request)
        *trials, last = self._routes(request, guess)
        for route in trials:
            with suppress(ConvergenceError):
                return self._follow(route, request, guess, persist=self._is_tangled)
        return self._follow(last, request, guess, persist=True)

    def _routes(self, request: Request, guess: Estimate | None) -> list[str]:
        needed = self.layout.factor_bytes(self.problem.matrix)
        if self.solver == "ldl" and needed > self.budget:
            raise InputError(
                f"A factorisation may need {needed / 1e9:.2g} GB, which is over the budget. "
                "Raise the memory budget, or use the automatic solver."
            )
        if self.solver != "auto":
            return [self.solver]
        fits = needed <= self.budget
        if self._is_tangled:
            return ["lanczos", "ldl"] if fits else ["lanczos"]
        routes = []
        if guess is not None and guess.converged and request.k <= _MOST_LANCZOS_MODES:
            routes.append("lanczos")
        if self.problem.n >= _MULTIGRID_NODES or not fits:
            routes.append("multigrid")
        return [*routes, "ldl" if fits else "lanczos"]

    def _follow(self, route: str, request: Request, guess: Estimate | None, persist: bool) -> Pairs:
        problem, vectors = self.problem, None
        if route == "ldl":
            vectors = shift_invert(problem, request, guess)
        elif route == "multigrid":
            if persist or smooth_signs(problem, request.sign, self.layout) is not None:
                rounds = _MOST_ROUNDS if persist else _TRIAL_ROUNDS
                found = multigrid(problem, request, guess, self.layout, rounds)
                vectors = found.vectors if persist or found.converged else None
        elif request.k == 1 and guess is not None and guess.vector is not None:
            vectors = guess.vector[None]
        else:
            vectors = lanczos_modes(problem, request, persist=persist)
        if vectors is None:
            raise ConvergenceError(f"The {route} solver does not suit this end.")
        return problem.checked_pairs(vectors, request, route)

    def _by_components(self, request: Request) -> Pairs:
        """Use the vectors that are constant on each component, and solve only for any others."""
        vectors, solver = _component_contrasts(self.layout.component, request.k), "components"
        if len(vectors) < request.k:
            rest = replace(self, problem=self.problem.without(vectors))
            others = rest._solve_end(replace(request, k=request.k - len(vectors)), None)
            vectors, solver = np.vstack([vectors, others.vectors.T]), others.solver
        return self.problem.checked_pairs(vectors, request, solver)


def _component_contrasts(component: np.ndarray, most: int) -> np.ndarray:
    """Return orthonormal rows that set each component against all the larger ones."""
    sizes = np.bincount(component)
    rank = np.argsort(np.argsort(-sizes, kind="stable"))[component]
    contrasts = np.empty((min(most, len(sizes) - 1), len(component)))
    for index, contrast in enumerate(contrasts):
        own, larger = rank == index + 1, rank <= index
        contrast[:] = own / own.sum() - larger / larger.sum()
        contrast /= np.linalg.norm(contrast)
    return contrasts
