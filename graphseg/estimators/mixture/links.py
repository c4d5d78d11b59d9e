"""The map as the kernels read it, and the CAR prior of area effects on it.

The prior's precision is ξL + (1 − ξ)M, where L is the map's Laplacian and the diagonal matrix M
holds its degrees. The smoothing ξ is 1 for the intrinsic CAR, and is drawn for the proper one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from graphseg._compile import sampler_kernel, subroutine
from graphseg.estimators.car.determinant import leroux_log_determinant, tabulate
from graphseg.estimators.car.elimination import Plan
from graphseg.estimators.car.structure import CarStructure
from graphseg.estimators.mcmc.linalg import dot, inverse
from graphseg.estimators.mcmc.moves import Move, count
from graphseg.estimators.mixture.layout import Regressions

_MOST_SHRINKS = 200


class Links(NamedTuple):
    """The map, with its areas numbered in the order of elimination."""

    plan: Plan
    pieces: np.ndarray  # where each piece with a level of its own starts, and where the last ends
    first: np.ndarray
    second: np.ndarray
    weight: np.ndarray
    proper: bool  # whether the CAR is proper, in which case no piece has a level
    degree: np.ndarray
    determinant: np.ndarray  # the table of the normalized Laplacian, for a proper CAR


def links_of(car: CarStructure, proper: bool) -> Links:
    """Arrange a map's links. An island takes the mean edge weight for its degree."""
    order = car.elimination.order
    edges = sp.triu(car.neighbors[order][:, order], format="coo")
    starts = np.flatnonzero(np.diff(car.piece[order], prepend=-1, append=-1))
    degree = np.where(car.degrees > 0, car.degrees, edges.data.mean()).astype(float)
    return Links(
        plan=car.elimination,
        pieces=(starts[:1] if proper else starts).astype(np.uint32),
        first=edges.row.astype(np.uint32),
        second=edges.col.astype(np.uint32),
        weight=edges.data.astype(float),
        proper=proper,
        degree=degree[order],
        determinant=_determinant_table(car, degree) if proper else np.zeros(0),
    )


def _determinant_table(car: CarStructure, degree: np.ndarray) -> np.ndarray:
    """Tabulate a proper CAR's determinant: up to |M|, Leroux's for the normalized Laplacian."""
    root = np.sqrt(degree)

    def center(x: np.ndarray) -> np.ndarray:
        return x - root * (car.piece_means(root * x) / car.piece_means(degree))[car.piece]

    scaling = sp.diags_array(1 / root)
    return tabulate(sp.csr_array(scaling @ car.laplacian @ scaling), car.n_pieces, center)


@sampler_kernel
def roughness(links: Links, effects: np.ndarray, smoothing: float) -> np.ndarray:
    """Give φᵀ(ξL + (1 − ξ)M)φ: at ξ = 1, the scatter of differences across the map's links."""
    scatter = np.empty((len(effects), len(effects)))
    for d in range(len(effects)):
        for e in range(d + 1):
            total = 0.0
            for link in range(len(links.weight)):
                i, j = links.first[link], links.second[link]
                step = (effects[d, i] - effects[d, j]) * (effects[e, i] - effects[e, j])
                total += links.weight[link] * step
            if links.proper:
                total *= smoothing
                for i in range(len(links.degree)):
                    total += (1 - smoothing) * links.degree[i] * effects[d, i] * effects[e, i]
            scatter[d, e] = scatter[e, d] = total
    return scatter


@subroutine
def piece_levels(pieces: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """Give each outcome's mean effect on each piece of the map."""
    levels = np.zeros((len(effects), len(pieces) - 1))
    for d in range(len(effects)):
        for p in range(len(pieces) - 1):
            for i in range(pieces[p], pieces[p + 1]):
                levels[d, p] += effects[d, i]
            levels[d, p] /= pieces[p + 1] - pieces[p]
    return levels


@subroutine
def contrasts(pieces: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """Give the effects less their pieces' levels: the part that a CAR's variance scales."""
    shape, levels = effects.copy(), piece_levels(pieces, effects)
    for d in range(len(effects)):
        for p in range(len(pieces) - 1):
            for i in range(pieces[p], pieces[p + 1]):
                shape[d, i] -= levels[d, p]
    return shape


@subroutine
def _log_density(links: Links, fields: int, slope: float, xi: float) -> float:
    pieces = len(links.degree) - links.determinant[0]
    log_size = leroux_log_determinant(links.determinant, xi) + pieces * math.log(1 - xi)
    return (fields * log_size - slope * xi) / 2


@subroutine
def draw_smoothing(
    rng: np.random.Generator, move: Move, links: Links, of: Regressions, first: int, end: int
) -> None:
    """Draw the ξ that components ``first`` to ``end`` share, under a uniform prior.

    References
    ----------
    Neal (2003), Slice sampling: the shrinkage procedure, started from the whole range.
    """
    slope, fields = 0.0, (end - first) * of.effects.shape[1]
    for k in range(first, end):
        precision = inverse(of.between[k])[0].ravel()
        slope += dot(precision, roughness(links, of.effects[k], 1.0).ravel())
        slope -= dot(precision, roughness(links, of.effects[k], 0.0).ravel())
    xi, low, high = of.smoothing[first, 0, 0], 0.0, 1.0
    height = _log_density(links, fields, slope, xi) - rng.standard_exponential()
    for _ in range(_MOST_SHRINKS):
        new = low + (high - low) * rng.random()
        if new < 1 and _log_density(links, fields, slope, new) > height:
            xi = new
            break
        low, high = (new, high) if new < xi else (low, new)
    count(move, True)
    for k in range(first, end):
        of.smoothing[k, 0, 0] = xi
