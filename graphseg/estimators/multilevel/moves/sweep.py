"""One sweep of the multilevel sampler.

Drawing a covariance given its effects mixes well only when the data pin those effects down.
Moving effects and covariance together mixes well only when they do not. A sweep does both on
every level, against the counts and against each lower level, so one of them always works.
"""

import math

import numpy as np

from graphseg._compile import kernel
from graphseg.estimators.multilevel.layout import Chain, Tree
from graphseg.estimators.multilevel.moves.covariance import Covariance, draw_covariance, draw_rho
from graphseg.estimators.multilevel.moves.effects import draw_effects
from graphseg.estimators.multilevel.moves.remix import draw_remix
from graphseg.estimators.multilevel.moves.stretches import stretch_and_shear
from graphseg.estimators.multilevel.moves.structure import Structure, structure_of, times
from graphseg.estimators.multilevel.moves.ties import slide_tied_groups
from graphseg.estimators.multilevel.moves.trades import draw_shifts
from graphseg.estimators.multilevel.moves.vectors import (
    add_scaled,
    add_up,
    block,
    exp,
    gram,
    hand_down,
    pasted,
    vector_kernel,
)

# A level mixes slowest against the one just below it, and a second round there costs little.
_ROUNDS_WITH_CHILDREN = 2


@kernel
def _covariance_of(tree: Tree, chain: Chain, level: int) -> Covariance:
    return Covariance(chain.precision[level], chain.scale[level], tree.df, tree.tether)


@kernel
def _parents(tree: Tree, level: int) -> np.ndarray:
    return tree.parents[tree.starts[level] : tree.starts[level + 1]]


@vector_kernel
def _mean_counts(tree: Tree, chain: Chain) -> np.ndarray:
    """Return the Poisson mean of every group in every area."""
    means = block(chain.effects, tree.starts, np.int64(0)).copy()
    for level in range(1, tree.starts.size - 1):
        above, means = means, block(chain.effects, tree.starts, level).copy()
        hand_down(above, _parents(tree, level), 1.0, means)
    for g in range(means.shape[0]):
        row, expected = means[g], tree.expected[g]
        for j in range(row.size):
            row[j] = expected[j] * exp(row[j])
    return means


@pasted
def _move_against_counts(rng: np.random.Generator, tree: Tree, chain: Chain) -> None:
    """Move every level against the counts, from the areas up to the intercepts."""
    starts, means = tree.starts, _mean_counts(tree, chain)
    totals = tree.counts[: means.shape[0]]
    for level in range(starts.size - 2, 0, -1):
        effects, counts = block(chain.effects, starts, level), block(tree.counts, starts, level)
        cov, q = _covariance_of(tree, chain, level), structure_of(tree, chain.rho, level, level)
        draw_effects(rng, effects, counts, means, cov.precision, q)
        slide_tied_groups(rng, effects, counts, means, cov.precision, q, totals)
        stretch_and_shear(rng, effects, counts, means, cov, totals)
        means = add_up(means, _parents(tree, level), starts[level] - starts[level - 1])
    for g in range(means.shape[0]):
        chain.effects[g] += math.log(rng.standard_gamma(totals[g]) / means[g, 0])


@kernel
def _redraw_covariance(rng: np.random.Generator, tree: Tree, chain: Chain, level: int) -> None:
    """Draw a level's covariance, and its rho if it has one, given its effects."""
    effects, cov = block(chain.effects, tree.starts, level), _covariance_of(tree, chain, level)
    weighted = effects
    if level == tree.spatial:
        q = structure_of(tree, chain.rho, level, level)
        chain.rho[level] = draw_rho(rng, effects, cov, q, tree.determinants, tree.pieces)
        weighted = times(effects, structure_of(tree, chain.rho, level, level))
    draw_covariance(rng, cov, gram(effects, weighted), effects.shape[1])


@kernel
def _apply(
    shifts: np.ndarray, effects: np.ndarray, moved: np.ndarray, slack: np.ndarray, q: Structure
) -> None:
    taken = times(shifts, q)
    for g in range(shifts.shape[0]):
        add_scaled(effects[g], 1.0, shifts[g])
        add_scaled(moved[g], 1.0, shifts[g])
        add_scaled(slack[g], -1.0, taken[g])


@pasted
def _trade_with(rng: np.random.Generator, tree: Tree, chain: Chain, lower: int) -> None:
    """Move every level above `lower` at its expense."""
    starts, precision = tree.starts, chain.precision[lower]
    slack = payer = block(chain.effects, starts, lower)
    if lower == tree.spatial:
        slack = times(payer, structure_of(tree, chain.rho, lower, lower))
    moved = np.zeros(payer.shape[0] * starts[lower])
    moved_starts = starts[: lower + 1]
    for level in range(lower - 1, -1, -1):
        effects, total = block(chain.effects, starts, level), block(moved, moved_starts, level)
        cov = _covariance_of(tree, chain, level)
        lower_q = structure_of(tree, chain.rho, level, lower)
        slack = add_up(slack, _parents(tree, level + 1), effects.shape[1])
        for _ in range(_ROUNDS_WITH_CHILDREN if 0 < level == lower - 1 else 1):
            q = structure_of(tree, chain.rho, level, level)
            shifts = draw_shifts(rng, effects, cov.precision, q, slack, precision, lower_q)
            _apply(shifts, effects, total, slack, lower_q)
            if level > 0:
                _redraw_covariance(rng, tree, chain, level)
                shifts = draw_remix(rng, effects, cov, slack, precision, lower_q)
                _apply(shifts, effects, total, slack, lower_q)
    for level in range(1, lower):
        above = block(moved, moved_starts, level - 1)
        hand_down(above, _parents(tree, level), 1.0, block(moved, moved_starts, level))
    hand_down(block(moved, moved_starts, lower - 1), _parents(tree, lower), -1.0, payer)


@kernel
def run(
    rng: np.random.Generator,
    tree: Tree,
    chain: Chain,
    thin: int,
    effects: np.ndarray,
    precisions: np.ndarray,
    rhos: np.ndarray,
) -> None:
    """Advance `chain`, and write every `thin`-th state to a row of the last three arrays."""
    for draw in range(effects.shape[0]):
        for _ in range(thin):
            _move_against_counts(rng, tree, chain)
            for level in range(tree.starts.size - 2, 0, -1):
                _trade_with(rng, tree, chain, level)
                _redraw_covariance(rng, tree, chain, level)
        for k in range(chain.effects.size):
            effects[draw, k] = chain.effects[k]
        flat = chain.precision.ravel()
        for k in range(flat.size):
            precisions[draw, k] = flat[k]
        rhos[draw] = chain.rho[tree.spatial]
