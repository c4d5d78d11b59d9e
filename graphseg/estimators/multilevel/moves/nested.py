"""Moves of one level's effects that a lower level offsets, so that no area's rate changes.

The counts then have no say. With v the lower effects, P their precision and Q their structure,
`sums` is vQ summed within each upper unit. Shifting the upper effects by d adds
tr(P d sumsᵀ) - tr(P d Q dᵀ) / 2 to the log density.
"""

import math
from typing import NamedTuple

import numpy as np

from graphseg._compile import inlined, sampler_kernel, subroutine
from graphseg.estimators.mcmc.linalg import add_scaled, decouple, dot, draw_normal, gram, product
from graphseg.estimators.mcmc.moves import Move, Moves, accept, count
from graphseg.estimators.multilevel.layout import Chain, Tree
from graphseg.estimators.multilevel.moves import covariance
from graphseg.estimators.multilevel.moves.covariance import Covariance, Stretch, newton_step
from graphseg.estimators.multilevel.moves.structure import (
    Structure,
    add_up,
    block,
    diagonal,
    hand_down,
    neighbor_sum,
    structure_of,
    times,
)

# A level mixes slowest against the one just below it, and a second round there costs little.
_ROUNDS_WITH_CHILDREN = 2


class _Lower(NamedTuple):
    """The level that offsets a move, as the upper level's units see it."""

    sums: np.ndarray
    precision: np.ndarray
    q: Structure


class _Statistics(NamedTuple):
    """The map u_g + δᵀu adds δᵀscores[:, g] - lower[g, g] δᵀ squares δ / 2 to the log density."""

    mixing: np.ndarray  # takes the effects as they were given to their shifts so far
    squares: np.ndarray
    scores: np.ndarray
    lower: np.ndarray  # the lower level's precision


@subroutine
def _draw_translation(
    rng: np.random.Generator, effects: np.ndarray, own: np.ndarray, q: Structure, lower: _Lower
) -> np.ndarray:
    """Return a Gibbs draw of each unit's shift in turn, for all groups at once."""
    axes, dual, ratios = decouple(lower.precision, own)
    below, above = product(dual, lower.sums), product(dual, times(effects, q))
    shifts, lower_q = np.zeros(below.shape), lower.q
    for g in range(len(shifts)):
        row, ratio = shifts[g], ratios[g]
        coupling = lower_q.rho + ratio * q.rho
        for j in range(row.size):
            score = below[g, j] - ratio * above[g, j]
            if coupling > 0.0:
                score += coupling * neighbor_sum(q, row, j)
            variance = 1.0 / (diagonal(lower_q, j) + ratio * diagonal(q, j))
            row[j] = score * variance + math.sqrt(variance) * rng.standard_normal()
    return product(axes.T.copy(), shifts)


@inlined
def _follow(stats: _Statistics, g: int, step: float, delta: np.ndarray) -> None:
    """Carry the map u_g + step δᵀu through the statistics."""
    (mixing, squares, scores, lower), size = stats, delta.size
    for h in range(size):
        change = step * dot(delta, squares[h])
        for k in range(size):
            scores[h, k] -= change * lower[g, k]
    for k in range(size):
        square, score, mixed = 0.0, 0.0, delta[k]
        for h in range(size):
            square += delta[h] * squares[h, k]
            score += delta[h] * scores[h, k]
            mixed += delta[h] * mixing[h, k]
        squares[g, k] += step * square
        scores[g, k] += step * score
        mixing[g, k] += step * mixed
    squares[g, g] += step * dot(delta, squares[g])
    for h in range(size):
        squares[h, g] = squares[g, h]


@subroutine
def _shear(rng: np.random.Generator, stats: _Statistics, cov: Covariance, g: int) -> bool:
    """Redraw the regression of one group's effects on the others', keeping its residuals."""
    delta, factor = np.empty(len(cov.scale)), np.zeros(cov.scale.shape)
    add_scaled(factor.ravel(), stats.lower[g, g], stats.squares.ravel())
    if not covariance.factor_shear(cov, g, factor):
        return False
    for h in range(delta.size):
        delta[h] = stats.scores[h, g] + dot(cov.scale[h], cov.precision[g])
    draw_normal(rng, factor, delta)
    delta[g] = 0.0
    _follow(stats, g, 1.0, delta)
    covariance.map_covariance(cov, g, 1.0, delta)
    return True


@subroutine
def _stretch(
    rng: np.random.Generator, move: Move, stats: _Statistics, g: int, by: np.ndarray, prior: Stretch
) -> float:
    """Multiply the part byᵀu of group g's effects by 1 + step. Return that step, or 0."""
    slope = curvature = 0.0
    for h in range(by.size):
        slope += by[h] * stats.scores[h, g]
        curvature += by[h] * stats.lower[g, g] * dot(stats.squares[h], by)
    there = newton_step(prior, 1.0, slope, curvature)
    step = covariance.propose_stretch(rng, prior, there)
    back = newton_step(prior, 1.0 + step, slope - curvature * step, curvature)
    change = step * (slope - 0.5 * curvature * step)
    if not accept(rng, move, covariance.stretch_log_ratio(prior, 1.0 + step, change, there, back)):
        return 0.0
    _follow(stats, g, step, by)
    return step


@sampler_kernel(inline="always")
def _draw_linear_map(
    rng: np.random.Generator, moves: Moves, effects: np.ndarray, cov: Covariance, lower: _Lower
) -> np.ndarray:
    """Shear and stretch each group in turn; return the shifts, and overwrite `cov` to match.

    The steps work on groups-by-groups statistics, so the units are visited only before and after.
    """
    size = len(effects)
    alone, products = np.zeros((size, size)), np.empty((size, size))
    for g in range(size):
        alone[g, g] = 1.0
        for h in range(size):
            products[g, h] = dot(effects[g], lower.sums[h])
    squares, scores = gram(effects, times(effects, lower.q)), product(products, lower.precision)
    stats = _Statistics(np.zeros((size, size)), squares, scores, lower.precision)
    for g in range(size):
        if moves.nested_shear.enabled:
            count(moves.nested_shear, _shear(rng, stats, cov, g))
        if moves.nested_scale.enabled:
            prior = covariance.scale_prior(cov, g)
            step = _stretch(rng, moves.nested_scale, stats, g, alone[g], prior)
            covariance.rescale_covariance(cov, g, 1.0 + step)
        if moves.nested_residual_scale.enabled:
            delta, prior = covariance.residual_prior(cov, g)
            step = _stretch(rng, moves.nested_residual_scale, stats, g, delta, prior)
            covariance.map_covariance(cov, g, step, delta)
    return product(stats.mixing, effects)


@subroutine
def _apply(shifts: np.ndarray, effects: np.ndarray, total: np.ndarray, lower: _Lower) -> None:
    add_scaled(effects.ravel(), 1.0, shifts.ravel())
    add_scaled(total.ravel(), 1.0, shifts.ravel())
    add_scaled(lower.sums.ravel(), -1.0, times(shifts, lower.q).ravel())


@sampler_kernel(inline="always")
def move_against_level(
    rng: np.random.Generator, moves: Moves, tree: Tree, chain: Chain, below: int
) -> None:
    """Move every level above `below`, which offsets the changes, and then redraw its covariance."""
    starts, upper_starts = tree.starts, tree.starts[: below + 1]
    sums = offsetting = block(chain.effects, starts, below)
    moved = np.zeros(len(sums) * starts[below])
    if below == tree.spatial:
        sums = times(offsetting, structure_of(tree, chain.rho, below, below))
    for level in range(below - 1, -1, -1):
        effects, total = block(chain.effects, starts, level), block(moved, upper_starts, level)
        cov, sums = covariance.of_level(tree, chain, level), add_up(sums, tree, level + 1)
        lower = _Lower(sums, chain.precision[below], structure_of(tree, chain.rho, level, below))
        for _ in range(_ROUNDS_WITH_CHILDREN if 0 < level == below - 1 else 1):
            if moves.translation.enabled:
                q = structure_of(tree, chain.rho, level, level)
                shifts = _draw_translation(rng, effects, cov.precision, q, lower)
                _apply(shifts, effects, total, lower)
                count(moves.translation, True)
            if level > 0:
                covariance.draw_covariance(rng, moves.covariance, tree, chain, level)
                _apply(_draw_linear_map(rng, moves, effects, cov, lower), effects, total, lower)
    above = block(moved, upper_starts, 0)
    for level in range(1, below):
        hand_down(above, 1.0, block(moved, upper_starts, level), tree, level)
        above = block(moved, upper_starts, level)
    hand_down(above, -1.0, offsetting, tree, below)
    covariance.draw_covariance(rng, moves.covariance, tree, chain, below)
