"""All eigenpairs of a small matrix."""

from collections.abc import Sequence

import numpy as np

from graphseg.errors import InputError
from graphseg.spectral.solvers.problem import Pairs, Problem, Request

MAX_DENSE_NODES = 10_000


def solve_dense(problem: Problem, requests: Sequence[Request]) -> list[Pairs]:
    """Answer every request from one decomposition."""
    if problem.n > MAX_DENSE_NODES:
        raise InputError(
            f"A dense decomposition is limited to {MAX_DENSE_NODES:,} nodes, and this graph has "
            f"{problem.n:,}. Ask for a few modes, with the automatic solver."
        )
    restricted = problem.project(problem.project(problem.matrix.toarray()).T)
    # Lifted above the spectrum, the excluded directions cannot pass for eigenvalues of 0.
    constraints = problem.constraints()
    restricted += (2 * problem.norm * constraints.T) @ constraints
    rising = np.linalg.eigh(restricted)[1].T[: problem.dimension]
    return [
        problem.checked_pairs(rising[:: -int(request.sign)][: request.k].copy(), request, "dense")
        for request in requests
    ]
