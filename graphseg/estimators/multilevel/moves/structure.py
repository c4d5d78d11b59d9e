"""How the units of one level, or their descendants, are tied to their neighbours."""

from typing import NamedTuple

import numpy as np

from graphseg._compile import kernel
from graphseg.estimators.multilevel.layout import Tree
from graphseg.estimators.multilevel.moves.vectors import inlined, vector_kernel


class Structure(NamedTuple):
    """The matrix Q = rho L + (1 - rho) diag(members) on the units of one level.

    For a level's own effects every unit has one member and Q is Leroux's precision, or the
    identity when rho is 0. For the effects of a lower level, moved together within each of these
    units, L sums the links between members.
    """

    rho: float
    members: np.ndarray
    degrees: np.ndarray
    indptr: np.ndarray
    neighbors: np.ndarray
    weights: np.ndarray


@kernel
def structure_of(tree: Tree, rho: np.ndarray, level: int, lower: int) -> Structure:
    """Return the structure of the effects of `lower`, as the units of `level` feel it."""
    first, last = tree.starts[level], tree.starts[level + 1]
    return Structure(
        rho[lower],
        tree.members[lower, first:last],
        tree.degrees[first:last],
        tree.indptr[first : last + 1],
        tree.neighbors,
        tree.weights,
    )


@inlined
def diagonal(q: Structure, unit: int) -> float:
    """Return one entry of Q's diagonal."""
    return float(q.rho * q.degrees[unit] + (1.0 - q.rho) * q.members[unit])


@inlined
def neighbor_sum(q: Structure, values: np.ndarray, unit: int) -> float:
    """Return the weighted sum of the values next to one unit."""
    total = 0.0
    for link in range(q.indptr[unit], q.indptr[unit + 1]):
        total += q.weights[link] * values[q.neighbors[link]]
    return total


@vector_kernel
def times(rows: np.ndarray, q: Structure) -> np.ndarray:
    """Return rows @ Q."""
    out = np.empty(rows.shape)
    for g in range(rows.shape[0]):
        row = rows[g]
        for j in range(row.size):
            out[g, j] = diagonal(q, j) * row[j]
        if q.rho > 0.0:
            for j in range(row.size):
                out[g, j] -= q.rho * neighbor_sum(q, row, j)
    return out
