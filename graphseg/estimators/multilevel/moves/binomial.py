"""Moves of one group's effects against binomial counts.

A unit's counts cannot be added up as Poisson counts can, so every move visits the areas. Each adds
step × direction to the logits of a run of areas, and runs are accepted one by one.
"""

import math
from typing import NamedTuple

import numpy as np

from graphseg._compile import sampler_kernel, subroutine
from graphseg.estimators.mcmc.linalg import add_scaled, copy
from graphseg.estimators.mcmc.moves import Moves, count
from graphseg.estimators.mcmc.vector_math import exp, inline_kernel, log
from graphseg.estimators.multilevel.layout import Chain, Tree
from graphseg.estimators.multilevel.moves import covariance
from graphseg.estimators.multilevel.moves.effects import LOGISTIC_SCALE, effect_ratio, split_uniform
from graphseg.estimators.multilevel.moves.structure import neighbor_sum, structure_of


class Areas(NamedTuple):
    """Counts and totals. Rows of `now` and `tried` hold the logit, then ℓ, ℓ′ and −ℓ″ there."""

    counts: np.ndarray
    totals: np.ndarray
    now: np.ndarray
    tried: np.ndarray


@sampler_kernel
def _evaluate(areas: Areas, point: np.ndarray) -> None:
    """Fill in the log likelihood ℓ and its derivatives at the logits of the first row."""
    y, n, logits = areas.counts, areas.totals, point[0]
    heights, slopes, curvatures = point[1], point[2], point[3]
    for i in range(y.size):
        tail = exp(-abs(logits[i]))
        larger = 1.0 / (1.0 + tail)
        heights[i] = y[i] * logits[i] - n[i] * (max(logits[i], 0.0) + log(1.0 + tail))
        slopes[i] = y[i] - n[i] * larger * (1.0 if logits[i] > 0.0 else tail)
        curvatures[i] = n[i] * tail * larger * larger


@subroutine
def _add_up(point: np.ndarray, direction: np.ndarray, run_of: np.ndarray) -> np.ndarray:
    """Return ℓ, ℓ′ and −ℓ″ along the direction, summed within each run.

    Where the runs are several, the direction must be all ones.
    """
    sums, last = np.empty((3, run_of[-1] + 1)), run_of[0]
    height = slope = curvature = 0.0
    if sums.shape[1] == 1:
        for i in range(run_of.size):
            height += point[1, i]
            slope += point[2, i] * direction[i]
            curvature += point[3, i] * direction[i] ** 2
        sums[0, 0], sums[1, 0], sums[2, 0] = height, slope, curvature
        return sums
    for i in range(run_of.size):
        run = run_of[i]
        carried = np.float64(run == last)
        height = carried * height + point[1, i]
        slope = carried * slope + point[2, i]
        curvature = carried * curvature + point[3, i]
        sums[0, run], sums[1, run], sums[2, run], last = height, slope, curvature, run
    return sums


@inline_kernel
def _proposal(slope: float, curvature: float) -> tuple[float, float]:
    """Return Newton's step, damped since it overshoots from afar, and a logistic scale."""
    variance = 1.0 / curvature
    step = slope * variance
    damping = math.sqrt(1.0 + step * step / (1.0 + 9.0 * variance))
    return step / damping, LOGISTIC_SCALE * math.sqrt(variance)


@subroutine
def _propose(
    rng: np.random.Generator, areas: Areas, line: tuple, prior: tuple
) -> tuple[np.ndarray, np.ndarray]:
    """Return each run's step, and by how much its log ratio passes Metropolis's test.

    `line` holds each area's direction and run. `prior` holds the values that the steps add to,
    their normal prior's precision, and the curvature of any further prior, which the caller adds.
    """
    (direction, run_of), (values, precision, further) = line, prior
    before, n = _add_up(areas.now, direction, run_of), values.size
    uniforms, steps, scales = rng.random(n), np.empty(n), np.empty(n)
    for j in range(n):
        curvature = before[2, j] + precision + further[j]
        center, scales[j] = _proposal(before[1, j] - precision * values[j], curvature)
        quantile = split_uniform(uniforms[j])[0]
        steps[j] = center + scales[j] * log(quantile / (1.0 - quantile))
    now, tried = areas.now[0], areas.tried[0]
    for i in range(run_of.size):
        tried[i] = now[i] + steps[run_of[i]] * direction[i]
    _evaluate(areas, areas.tried)
    after, margins = _add_up(areas.tried, direction, run_of), np.empty(n)
    for j in range(n):
        curvature = after[2, j] + precision + further[j]
        center, scale = _proposal(after[1, j] - precision * (values[j] + steps[j]), curvature)
        change = after[0, j] - before[0, j] - precision * steps[j] * (values[j] + 0.5 * steps[j])
        quantile, chance = split_uniform(uniforms[j])
        ratio = effect_ratio(change, (steps[j] + center) / scale, quantile)
        margins[j] = log(ratio * scales[j] / (scale * max(chance, 1e-300)))
    return steps, margins


@subroutine
def _adopt(areas: Areas, run_of: np.ndarray, margins: np.ndarray) -> None:
    """Move the areas of the accepted runs to the point that was tried."""
    accepted = np.empty(run_of.size, np.bool_)
    for i in range(run_of.size):
        accepted[i] = margins[run_of[i]] > 0.0
    for k in range(len(areas.now)):
        now, tried = areas.now[k], areas.tried[k]
        for i in range(now.size):
            old, new = now[i], tried[i]
            now[i] = new if accepted[i] else old


@sampler_kernel(inline="always")
def move_against_counts(rng: np.random.Generator, moves: Moves, tree: Tree, chain: Chain) -> None:
    """Shift each unit's effect and rescale each level's, from the areas up to the intercept."""
    starts, size = tree.starts, tree.exposure.size
    counts = tree.counts[starts[-2] :]
    areas = Areas(counts, tree.exposure[0], np.empty((4, size)), np.empty((4, size)))
    logits = np.zeros(size)
    for level in range(starts.size - 1):
        effects, unit_of = chain.effects[starts[level] :], tree.units[level]
        for i in range(size):
            logits[i] += effects[unit_of[i]]
    copy(logits, areas.now[0])
    _evaluate(areas, areas.now)
    ones, direction = np.ones(size), np.empty(size)
    for level in range(starts.size - 2, -1, -1):
        effects, unit_of = chain.effects[starts[level] : starts[level + 1]], tree.units[level]
        cov = covariance.of_level(tree, chain, level)
        q, precision = structure_of(tree, chain.rho, level, level), cov.precision[0, 0]
        move = moves.effects if level > 0 else moves.intercept
        if move.enabled:
            tie, further = q.rho * precision, np.zeros(effects.size)
            add_scaled(further, tie, q.degrees)
            prior = effects, precision - tie, further
            steps, margins = _propose(rng, areas, (ones, unit_of), prior)
            for j in range(effects.size):
                if tie > 0.0:
                    own = further[j] * (effects[j] + 0.5 * steps[j])
                    margins[j] -= steps[j] * (own - tie * neighbor_sum(q, effects, j))
                effects[j] += steps[j] * (margins[j] > 0.0)
                move.accepted += margins[j] > 0.0
            move.proposed += effects.size
            _adopt(areas, unit_of, margins)
        if level > 0 and moves.scale.enabled:
            for i in range(size):
                direction[i] = effects[unit_of[i]]
            stretch = covariance.scale_prior(cov, 0)
            prior = ones[:1], stretch.rate, np.zeros(1)
            steps, margins = _propose(rng, areas, (direction, tree.units[0]), prior)
            margins[0] += covariance.fixed_log_prior(stretch, 1.0 + steps[0])
            if count(moves.scale, margins[0] > 0.0):
                add_scaled(effects, steps[0], effects)
                covariance.rescale_covariance(cov, 0, 1.0 + steps[0])
                _adopt(areas, tree.units[0], margins)
