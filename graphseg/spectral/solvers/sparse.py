"""Route each end of a large matrix to the solver that suits it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from graphseg.errors import ConvergenceError, InputError
from graphseg.spectral.solvers.block_lanczos import basis_size
from graphseg.spectral.solvers.lanczos import Estimate, Recurrence, lanczos_modes
from graphseg.spectral.solvers.layout import Layout
from graphseg.spectral.solvers.localized import LONG, SHORT, localized_ends
from graphseg.spectral.solvers.many import many_modes
from graphseg.spectral.solvers.multigrid import multigrid
from graphseg.spectral.solvers.patterns import repeating_patterns, typical_quotient
from graphseg.spectral.solvers.problem import (
    PROMISED_RESIDUAL,
    TARGET_RESIDUAL,
    Pairs,
    Problem,
    Request,
    piece_contrasts,
)
from graphseg.spectral.solvers.shifted import banded, shift_invert

Route = Callable[[], np.ndarray | None]
"""Returns the vectors at an end, or None if it does not suit that end."""

# A factor predicted to have fewer entries is quick enough for any end.
_SMALL_FACTOR = 600_000
# A graph that is crossed in fewer steps has no slow, smooth patterns to crowd an end.
_DEEP = 30
_TANGLED_NODES = 5000
_FEWEST_IN_BLOCKS = 7
# A crowded end of a raster takes about 8 Lanczos steps for each cell of its side.
_CROSSINGS = 14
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
        unknown = [r for r in requests if not self._is_harmonic(r) and not self._is_many(r)]
        guesses = []
        if unknown and self.is_large and self.solver == "auto":
            guesses = localized_ends(self.problem, unknown, self.solve_part, SHORT)
        elif unknown:
            # Steps on a part are cheap, and more of them tell nearer values apart.
            target = TARGET_RESIDUAL if self.problem.centred else TARGET_RESIDUAL / 1000
            guesses = Recurrence(self.problem).converge([r.sign for r in unknown], target=target)
        guess_of = dict(zip(unknown, guesses, strict=True))
        return [self._solve_end(request, guess_of.get(request)) for request in requests]

    def solve_part(self, part: Problem, rows: np.ndarray, request: Request) -> np.ndarray:
        """Return the extreme vector of a part, given where on the map each of its rows lies."""
        layout = Layout(self.layout.component[rows], self.layout.depth[rows])
        return replace(self, problem=part, layout=layout).solve([request])[0].vectors[:, 0]

    @cached_property
    def is_large(self) -> bool:
        entries = self.layout.factor_entries(self.problem.matrix)
        # The rows that a filter leaves are scattered or thin, and so are cheap to factor.
        return entries > _SMALL_FACTOR and self.problem.centred and not self.is_tangled

    @cached_property
    def places_in_band(self) -> np.ndarray | None:
        return self.layout.places_in_band(self.problem.matrix)

    @property
    def is_tangled(self) -> bool:
        """Whether this is no map but a large network of long links, which any factor fills in."""
        return self.problem.n > _TANGLED_NODES and self.layout.depth.max() < _DEEP

    def _is_harmonic(self, request: Request) -> bool:
        """Whether the end is known beforehand to be crowded, or to repeat the constant's value."""
        spread_out = self.layout.depth.max() >= _DEEP or self.layout.component.max() > 0
        return spread_out and self.problem.ends_in_constant(request.sign)

    @cached_property
    def factor_fits(self) -> bool:
        return self.layout.factor_bytes(self.problem.matrix) <= self.budget

    def _is_many(self, request: Request) -> bool:
        """Whether to find vectors in blocks. That takes room, and a factor for a smooth end."""
        if request.k < _FEWEST_IN_BLOCKS or self.solver == "multigrid":
            return False
        has_means = self.factor_fits or self.solver != "auto" or not self._is_harmonic(request)
        return has_means and basis_size(request.k) + request.k + 16 <= self.problem.dimension

    def _solve_end(self, request: Request, guess: Estimate | None) -> Pairs:
        is_split = self.layout.component.max() > 0 and not len(self.problem.excluded)
        if is_split and self._is_harmonic(request):
            return self._by_components(request)
        if self.solver == "ldl" and not self.factor_fits:
            needed = self.layout.factor_bytes(self.problem.matrix)
            raise InputError(
                f"A factorisation may need {needed / 1e9:.2g} GB, which is over the budget. "
                "Raise the memory budget, or use the automatic solver."
            )
        if self._is_many(request):
            methods = (
                ["lanczos", "ldl"] if self.factor_fits and not self.is_tangled else ["lanczos"]
            )
            methods = methods if self.solver == "auto" else [self.solver]
            # It stalls where far more values than were asked for nearly agree.
            with suppress(ConvergenceError):
                return many_modes(self.problem, request, methods)
            if not self._is_harmonic(request):
                [guess] = Recurrence(self.problem).converge([request.sign])
        for name, route in _End(self, request, guess).routes():
            with suppress(ConvergenceError):
                if (vectors := route()) is not None:
                    return self.problem.checked_pairs(vectors, request, name)
        raise ConvergenceError(
            f"The {name} solver did not reach a residual of {PROMISED_RESIDUAL:.0e}. Try another "
            "solver, or a larger memory budget."
        )

    def _by_components(self, request: Request) -> Pairs:
        """Use the vectors that are constant on each component, and solve only for any others."""
        vectors = piece_contrasts(self.layout.component, np.ones(self.problem.n), request.k)
        solver = "components"
        if len(vectors) < request.k:
            rest = replace(self, problem=self.problem.without(vectors))
            others = rest._solve_end(replace(request, k=request.k - len(vectors)), None)
            vectors, solver = np.vstack([vectors, others.vectors.T]), others.solver
        return self.problem.checked_pairs(vectors, request, solver)


class _End:
    """The routes to one end. One that is taken twice does not repeat its work."""

    def __init__(self, means: SparseSolver, request: Request, guess: Estimate | None) -> None:
        self._means, self._problem = means, means.problem
        self._request, self._guess = request, guess
        self._run: Recurrence | None = None
        self._multigrid_failed = False

    def routes(self) -> list[tuple[str, Route]]:
        """Return the routes to try, in turn, each with the name of its solver."""
        means, request, guess = self._means, self._request, self._guess
        to_the_end: dict[str, Route] = {
            "lanczos": partial(self._lanczos, np.inf),
            "ldl": partial(shift_invert, self._problem, request, guess),
            "multigrid": partial(self._multigrid, persist=True),
        }
        if means.solver != "auto":
            return [(means.solver, to_the_end[means.solver])]
        large, tangled, fits = means.is_large, means.is_tangled, means.factor_fits
        isolated = guess is not None and guess.vector is not None
        single = large and guess is not None and request.k == 1
        crossings = _CROSSINGS * self._problem.n**0.5
        table: list[tuple[bool, str, Route]] = [
            (tangled, "lanczos", to_the_end["lanczos"]),
            (isolated and not tangled, "localized" if large else "lanczos", self._lanczos),
            (large, "banded", self._banded),
            (large, "multigrid", partial(self._multigrid, only_if_smooth=True)),
            (large and guess is not None, "lanczos", self._lanczos),
            (single, "localized", self._long_filter),
            (large or not (fits or tangled), "multigrid", self._multigrid),
            # Values packed against a known limit, as at the bottom of M2, need a factor.
            (single and request.limit is None, "lanczos", partial(self._lanczos, crossings)),
            (fits, "ldl", to_the_end["ldl"]),
            (not (fits or tangled), "lanczos", to_the_end["lanczos"]),
        ]
        return [(name, route) for applies, name, route in table if applies]

    def _lanczos(self, patience: float = 0) -> np.ndarray | None:
        if self._request.k == 1 and self._guess is not None and self._guess.vector is not None:
            return self._guess.vector[None]
        self._run = self._run or Recurrence(self._problem)
        return lanczos_modes(self._run, self._request, patience)

    def _banded(self) -> np.ndarray | None:
        place = self._means.places_in_band
        return None if place is None else banded(self._problem, self._request, self._guess, place)

    def _long_filter(self) -> np.ndarray | None:
        [end] = localized_ends(self._problem, [self._request], self._means.solve_part, LONG)
        return None if end.vector is None else end.vector[None]

    def _multigrid(self, only_if_smooth: bool = False, persist: bool = False) -> np.ndarray | None:
        """Try multigrid once: early if the end looks smooth, and otherwise after other routes."""
        problem, request, guess = self._problem, self._request, self._guess
        patterns = repeating_patterns(problem, request.sign, self._means.layout)
        if self._multigrid_failed or (patterns is None and not persist):
            return None
        if patterns is not None and guess is not None:
            near = 2 * guess.residual
            is_smooth = guess.value - typical_quotient(problem, request.sign, patterns) <= near
            if not is_smooth and problem.ceiling(request) - guess.value <= near:
                guess = None  # the bound is then the better shift
            elif not is_smooth and only_if_smooth:
                return None
        rounds = _MOST_ROUNDS if persist else _TRIAL_ROUNDS
        found = multigrid(problem, request, guess, patterns, rounds)
        self._multigrid_failed = not found.converged
        return found.vectors if persist or found.converged else None
