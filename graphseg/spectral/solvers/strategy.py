"""Choose a solver for each end of a spectrum."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import psutil
import scipy.sparse as sp

from graphseg._checks import memory_bytes
from graphseg.errors import InputError
from graphseg.spectral.solvers.problem import Pairs, Problem, Request, dense_off, in_node_order

SOLVERS = ("auto", "dense", "lanczos", "ldl", "multigrid")
DENSE_NODES, MAX_DENSE_NODES = 400, 10_000
_QUICKLY_DENSE = 1500


def check_solver(solver: str) -> None:
    """Refuse an unknown solver."""
    if solver not in SOLVERS:
        raise InputError(f"Unknown solver {solver!r}. Choose from {', '.join(SOLVERS)}.")


def memory_budget(memory: float | str | None) -> float:
    """Return the bytes that factorisations may take: by default, a third of the machine's."""
    if memory is not None:
        return memory_bytes(memory)
    return psutil.virtual_memory().total / 3


def is_dense(n: int, k: int, solver: str) -> bool:
    """Whether to decompose the whole matrix: it is small, or much of its spectrum is wanted."""
    if solver != "auto":
        return solver == "dense"
    return n <= DENSE_NODES or k > n / 5 or (n <= _QUICKLY_DENSE and k > (n / 400) ** 2 + 8)


def solve_requests(
    matrix: sp.csr_array,
    requests: Sequence[Request],
    *,
    exclude: np.ndarray | None = None,
    solver: str = "auto",
    memory: float | str | None = None,
) -> list[Pairs]:
    """Answer requests for the ends of a symmetric matrix, among the vectors of mean zero.

    The vectors are also orthogonal to ``exclude``, whose columns are centred and orthonormal.
    """
    check_solver(solver)
    problem = Problem(matrix, None if exclude is None else exclude.T)
    most = max(request.k for request in requests)
    if most > problem.dimension:
        raise InputError(f"{most:,} modes were asked for, and there are {problem.dimension:,}.")
    if is_dense(problem.n, most, solver):
        return _solve_dense(problem, requests)

    from graphseg.spectral.solvers.layout import reordered, survey
    from graphseg.spectral.solvers.sparse import SparseSolver

    order, layout = survey(matrix)
    problem = Problem(reordered(matrix, order), np.ascontiguousarray(problem.excluded[:, order]))
    found = SparseSolver(problem, layout, solver, memory_budget(memory)).solve(requests)
    return [in_node_order(pairs, order) for pairs in found]


def _solve_dense(problem: Problem, requests: Sequence[Request]) -> list[Pairs]:
    """Answer every request from one decomposition."""
    if problem.n > MAX_DENSE_NODES:
        raise InputError(
            f"A dense decomposition is limited to {MAX_DENSE_NODES:,} nodes, and this graph has "
            f"{problem.n:,}. Ask for a few modes, with the automatic solver."
        )
    restricted = dense_off(problem.matrix, problem.constraints().T)
    rising, found = np.linalg.eigh(restricted)[1].T[: problem.dimension], []
    for request in requests:
        vectors = rising[:: -int(request.sign)][: request.k].copy()
        found.append(in_node_order(problem.checked_pairs(vectors, request, "dense"), None))
    return found
