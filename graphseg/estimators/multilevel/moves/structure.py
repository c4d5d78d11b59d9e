"""How the units of one level are tied to their parents and their neighbours, and laid out."""

from typing import NamedTuple

import numpy as np

from graphseg._compile import subroutine
from graphseg.estimators.mcmc.linalg import copy
from graphseg.estimators.mcmc.vector_math import inline_kernel
from graphseg.estimators.multilevel.layout import Chain, Tree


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


@subroutine
def structure_of(tree: Tree, rho: np.ndarray, level: int, lower: int) -> Structure:
    """Return the structure of the effects of `lower`, moved together within units of `level`."""
    first, last = tree.starts[level], tree.starts[level + 1]
    links = tree.indptr[first : last + 1], tree.neighbors, tree.weights
    return Structure(rho[lower], tree.members[lower, first:last], tree.degrees[first:last], *links)


@inline_kernel
def diagonal(q: Structure, unit: int) -> float:
    """Return one entry of Q's diagonal."""
    return float(q.rho * q.degrees[unit] + (1.0 - q.rho) * q.members[unit])


@inline_kernel
def neighbor_sum(q: Structure, values: np.ndarray, unit: int) -> float:
    """Return the weighted sum of the values next to one unit."""
    total = 0.0
    for link in range(q.indptr[unit], q.indptr[unit + 1]):
        total += q.weights[link] * values[q.neighbors[link]]
    return total


@subroutine
def times(rows: np.ndarray, q: Structure) -> np.ndarray:
    """Return rows @ Q."""
    out = np.empty(rows.shape)
    for g in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            out[g, j] = diagonal(q, j) * rows[g, j]
        if q.rho > 0.0:
            row = rows[g]
            for j in range(row.size):
                out[g, j] -= q.rho * neighbor_sum(q, row, j)
    return out


@subroutine
def block(flat: np.ndarray, starts: np.ndarray, level: int) -> np.ndarray:
    """Return a level's (groups, units) view of an array that holds all the levels in turn."""
    groups = flat.size // starts[-1]
    return flat[groups * starts[level] : groups * starts[level + 1]].reshape(groups, -1)


@subroutine
def add_up(rows: np.ndarray, tree: Tree, level: int) -> np.ndarray:
    """Return the sums of a level's values within each of its units' parents."""
    parent = tree.parents[tree.starts[level] :]
    out = np.zeros((rows.shape[0], tree.starts[level] - tree.starts[level - 1]))
    for j in range(rows.shape[1]):
        for g in range(rows.shape[0]):
            out[g, parent[j]] += rows[g, j]
    return out


@subroutine
def hand_down(above: np.ndarray, weight: float, rows: np.ndarray, tree: Tree, level: int) -> None:
    """Add weight times each parent's value to the values of a level."""
    parent = tree.parents[tree.starts[level] :]
    for g in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            rows[g, j] += weight * above[g, parent[j]]


@subroutine
def keep(chain: Chain, out: tuple, draw: int) -> None:
    """Write the effects, the precisions and each level's rho to a row of the arrays of `out`."""
    for k in range(chain.effects.size):
        out[0][draw, k] = chain.effects[k]
    copy(chain.precision.ravel(), out[1][draw].ravel())
    copy(chain.rho, out[2][draw])
