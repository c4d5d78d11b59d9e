"""The sweep for Poisson counts, in which all the groups move together, and its non-centred moves.

In those, one level's effects and covariance change together, against the counts.
"""

import math

import numpy as np

from graphseg._compile import sampler_kernel, subroutine
from graphseg.estimators.mcmc.linalg import (
    add_scaled,
    combine,
    copy,
    dot,
    gram,
    solve_lower,
    solve_upper,
)
from graphseg.estimators.mcmc.moves import Move, Moves, accept, count
from graphseg.estimators.mcmc.vector_math import exp
from graphseg.estimators.multilevel.layout import Chain, Tree
from graphseg.estimators.multilevel.moves import covariance
from graphseg.estimators.multilevel.moves.covariance import Covariance, Stretch, newton_step
from graphseg.estimators.multilevel.moves.effects import Units, move_effects
from graphseg.estimators.multilevel.moves.nested import move_against_level
from graphseg.estimators.multilevel.moves.structure import (
    add_up,
    block,
    hand_down,
    keep,
    structure_of,
)

# Moves of a regression between groups only help while counts say little about its residuals:
# while their variance times the mean count is below this.
_WEAK_COUNTS = 0.7


@subroutine
def _try_shift(
    step: float, direction: np.ndarray, y: np.ndarray, m: np.ndarray, moved: np.ndarray
) -> float:
    """Return the change in log likelihood from a step, and write the new means to `moved`."""
    change = 0.0
    for j in range(m.size):
        shift = step * direction[j]
        moved[j] = m[j] * exp(shift)
        change += y[j] * shift - (moved[j] - m[j])
    return change


@subroutine
def _slope(direction: np.ndarray, y: np.ndarray, m: np.ndarray) -> tuple[float, float]:
    """Return the log likelihood's slope and curvature along a direction."""
    slope = curvature = 0.0
    for j in range(m.size):
        slope += direction[j] * (y[j] - m[j])
        curvature += direction[j] * direction[j] * m[j]
    return slope, curvature


@subroutine
def _stretch(
    rng: np.random.Generator,
    move: Move,
    units: Units,
    g: int,
    part: np.ndarray,
    prior: Stretch,
    most: float,
) -> float:
    """Multiply a part of group g's effects by 1 + step, up to `most`. Return that step, or 0."""
    y, m, moved = units.counts[g], units.means[g], np.empty(part.size)
    there = newton_step(prior, 1.0, *_slope(part, y, m))
    step = covariance.propose_stretch(rng, prior, there)
    change = _try_shift(step, part, y, m, moved)
    back = newton_step(prior, 1.0 + step, *_slope(part, y, moved))
    log_ratio = covariance.stretch_log_ratio(prior, 1.0 + step, change, there, back)
    if not accept(rng, move, log_ratio if abs(1.0 + step) <= most else -np.inf):
        return 0.0
    add_scaled(units.effects[g], step, part)
    copy(moved, m)
    return step


@subroutine
def _shear_score(
    units: Units, cov: Covariance, g: int, means: np.ndarray, factor: np.ndarray
) -> np.ndarray:
    """Return the log density's slopes in a shear's δ, whitened. Entry g stays 0."""
    score = np.zeros(len(factor))
    for h in range(score.size):
        if h != g:
            prior = dot(cov.scale[h], cov.precision[g])
            score[h] = prior + _slope(units.effects[h], units.counts[g], means)[0]
    solve_lower(factor, score)
    return score


@subroutine
def shear_log_ratio(change: float, step: np.ndarray, score: np.ndarray, back: np.ndarray) -> float:
    """Return the log ratio, from the whitened step and the whitened scores at its two ends."""
    for h in range(step.size):
        change += 0.5 * ((step[h] - score[h]) ** 2 - (step[h] + back[h]) ** 2)
    return change


@subroutine
def _shear(rng: np.random.Generator, move: Move, units: Units, cov: Covariance, g: int) -> None:
    """Redraw the regression of one group's effects on the others', keeping its residuals."""
    effects, y, m = units.effects, units.counts[g], units.means[g]
    size, n = effects.shape
    # With the counts in place of their means, the curvature is the same on the way back.
    weighted = np.empty((size, n))
    for h in range(size):
        for j in range(n):
            weighted[h, j] = effects[h, j] * y[j]
    factor, scale, precision = gram(weighted, effects), cov.scale.ravel(), cov.precision.ravel()
    if not covariance.factor_shear(cov, g, factor):
        return
    score, white = _shear_score(units, cov, g, m, factor), np.empty(size)
    for h in range(size):
        white[h] = 0.0 if h == g else score[h] + rng.standard_normal()
    delta, direction, moved = white.copy(), np.empty(n), np.empty(n)
    solve_upper(factor, delta)
    combine(delta, effects, direction)
    change = _try_shift(1.0, direction, y, m, moved) + 0.5 * dot(scale, precision)
    covariance.map_covariance(cov, g, 1.0, delta)
    change -= 0.5 * dot(scale, precision)
    back = _shear_score(units, cov, g, moved, factor)
    if accept(rng, move, shear_log_ratio(change, white, score, back)):
        add_scaled(effects[g], 1.0, direction)
        copy(moved, m)
    else:
        covariance.map_covariance(cov, g, -1.0, delta)


@sampler_kernel(inline="always")
def _move_against_counts(rng: np.random.Generator, moves: Moves, tree: Tree, chain: Chain) -> None:
    """Move every level against Poisson counts, from the areas up to the intercepts."""
    starts, means = tree.starts, block(chain.effects, tree.starts, 0).copy()
    for level in range(1, starts.size - 1):
        above, means = means, block(chain.effects, starts, level).copy()
        hand_down(above, 1.0, means, tree, level)
    cells, expected = means.ravel(), tree.exposure.ravel()
    for i in range(cells.size):
        cells[i] = expected[i] * exp(cells[i])
    totals = tree.counts[: len(means)]
    for level in range(starts.size - 2, 0, -1):
        effects, counts = block(chain.effects, starts, level), block(tree.counts, starts, level)
        cov, units = covariance.of_level(tree, chain, level), Units(effects, counts, means)
        if moves.effects.enabled:
            q = structure_of(tree, chain.rho, level, level)
            move_effects(rng, moves.effects, units, cov.precision, q)
        for g in range(len(means)):
            if moves.scale.enabled:
                prior = covariance.scale_prior(cov, g)
                step = _stretch(rng, moves.scale, units, g, effects[g], prior, np.inf)
                covariance.rescale_covariance(cov, g, 1.0 + step)
            # These moves are skipped beyond this bound, so none could be undone from there.
            most = math.sqrt(_WEAK_COUNTS * cov.precision[g, g] * effects.shape[1] / totals[g])
            if len(means) == 1 or most < 1.0:
                continue
            if moves.shear.enabled:
                _shear(rng, moves.shear, units, cov, g)
            if moves.residual_scale.enabled:
                (delta, prior), residuals = covariance.residual_prior(cov, g), effects[g].copy()
                combine(delta, effects, residuals)
                step = _stretch(rng, moves.residual_scale, units, g, residuals, prior, most)
                covariance.map_covariance(cov, g, step, delta)
        means = add_up(means, tree, level)
    for g in range(len(means) * moves.intercept.enabled):
        chain.effects[g] += math.log(rng.standard_gamma(totals[g]) / means[g, 0])
        count(moves.intercept, True)


@sampler_kernel
def run(
    rng: np.random.Generator, moves: Moves, tree: Tree, chain: Chain, thin: int, out: tuple
) -> None:
    """Advance `chain`, and keep every `thin`-th state in `out`."""
    for draw in range(len(out[0])):
        for _ in range(thin):
            _move_against_counts(rng, moves, tree, chain)
            for level in range(tree.starts.size - 2, 0, -1):
                move_against_level(rng, moves, tree, chain, level)
        keep(chain, out, draw)
