"""Stretches and shears of one level's effects against the counts, other levels held still.

The likelihood is that of `effects`. Each move overwrites the effects, the means and the covariance.
"""

import math

import numpy as np

from graphseg.estimators.mcmc.linalg import cholesky, solve_lower, solve_upper
from graphseg.estimators.multilevel.moves.covariance import (
    Covariance,
    add_shear_prior,
    fixed_scale_log_ratio,
    remix_covariance,
    residual_prior,
    stretch_covariance,
)
from graphseg.estimators.multilevel.moves.vectors import (
    add_scaled,
    combine,
    dot,
    exp,
    gram,
    pasted,
    vector_kernel,
)

# Moves of a regression between groups only help while counts say little about its residuals:
# while their variance times the mean count is below this.
_WEAK_COUNTS = 0.7


@vector_kernel
def _try_shift(
    step: float, direction: np.ndarray, y: np.ndarray, m: np.ndarray, moved: np.ndarray
) -> float:
    """Return the gain in log likelihood from a step, and write the new means to `moved`."""
    gain = 0.0
    for j in range(m.size):
        shift = step * direction[j]
        moved[j] = m[j] * exp(shift)
        gain += y[j] * shift - (moved[j] - m[j])
    return gain


@vector_kernel
def _slope(direction: np.ndarray, y: np.ndarray, m: np.ndarray) -> tuple[float, float]:
    """Return the log likelihood's slope and curvature along a direction."""
    slope = curvature = 0.0
    for j in range(m.size):
        slope += direction[j] * (y[j] - m[j])
        curvature += direction[j] * direction[j] * m[j]
    return slope, curvature


@pasted
def _stretch(
    rng: np.random.Generator,
    effects: np.ndarray,
    counts: np.ndarray,
    means: np.ndarray,
    cov: Covariance,
    g: int,
) -> None:
    """Multiply one group's effects and their deviation by one factor, proposed by Newton's rule."""
    u, y, m = effects[g], counts[g], means[g]
    prior = cov.tether * cov.scale[g, g]
    slope, curvature = _slope(u, y, m)
    curvature += prior
    noise = rng.standard_normal()
    step = (slope - prior) / curvature + noise / math.sqrt(curvature)
    c = 1.0 + step
    moved = np.empty(m.size)
    gain = _try_shift(step, u, y, m, moved)
    gain += fixed_scale_log_ratio(cov, g, c) - 0.5 * prior * (c * c - 1.0)
    slope, back = _slope(u, y, moved)
    back += prior
    miss = step + (slope - prior * c) / back
    gain += 0.5 * (math.log(back / curvature) - back * miss * miss + noise * noise)
    if rng.random() < exp(gain) and back < 1e150:
        for j in range(m.size):
            u[j] *= c
            m[j] = moved[j]
        stretch_covariance(cov, g, c)


@pasted
def _shear(
    rng: np.random.Generator,
    effects: np.ndarray,
    counts: np.ndarray,
    means: np.ndarray,
    cov: Covariance,
    g: int,
) -> None:
    """Redraw the regression of one group's effects on the others', keeping its residuals."""
    size, n = effects.shape
    y, m = counts[g], means[g]
    # With the counts in place of their means, the curvature is the same on the way back.
    weighted, score = np.empty((size, n)), np.empty(size)
    for h in range(size):
        score[h] = _slope(effects[h], y, m)[0]
        for j in range(n):
            weighted[h, j] = effects[h, j] * y[j]
    factor = gram(weighted, effects)
    add_shear_prior(cov, g, score, factor)
    if not cholesky(factor, factor):
        return
    solve_lower(factor, score)
    delta = np.empty(size)
    for h in range(size):
        delta[h] = 0.0 if h == g else score[h] + rng.standard_normal()
    white = delta.copy()
    solve_upper(factor, delta)

    direction, moved, back = np.empty(n), np.empty(n), np.zeros(size)
    combine(delta, effects, direction)
    gain = _try_shift(1.0, direction, y, m, moved)
    for h in range(size):
        pull = dot(cov.scale[h], cov.precision[g])
        push = cov.precision[g, g] * dot(cov.scale[h], delta)
        gain += delta[h] * (pull - 0.5 * push)
        if h != g:
            back[h] = _slope(effects[h], y, moved)[0] + pull - push
    solve_lower(factor, back)
    for h in range(size):
        gain += 0.5 * ((white[h] - score[h]) ** 2 - (white[h] + back[h]) ** 2)
    if rng.random() < exp(gain) and dot(moved, moved) < 1e150:
        add_scaled(effects[g], 1.0, direction)
        for j in range(n):
            m[j] = moved[j]
        remix_covariance(cov, g, delta)


@pasted
def _stretch_residuals(
    rng: np.random.Generator,
    effects: np.ndarray,
    counts: np.ndarray,
    means: np.ndarray,
    cov: Covariance,
    g: int,
    least_precision: float,
) -> None:
    """Multiply the residuals of that regression by c, with log c proposed by Newton's rule."""
    y, m = counts[g], means[g]
    delta, power, spread = residual_prior(cov, g)
    residuals, moved = np.empty(m.size), np.empty(m.size)
    combine(delta, effects, residuals)
    slope, curvature = _slope(residuals, y, m)
    curvature += 2.0 * spread + power
    noise = rng.standard_normal()
    log_c = (slope + spread - power) / curvature + noise / math.sqrt(curvature)
    c = exp(log_c)
    # The move is skipped beyond this bound, so it could never be undone from there.
    if cov.precision[g, g] < least_precision * c * c:
        return
    gain = _try_shift(c - 1.0, residuals, y, m, moved)
    gain -= power * log_c + 0.5 * spread * (1.0 / c**2 - 1.0)
    slope, back = _slope(residuals, y, moved)
    back = c * c * back + 2.0 * spread / c**2 + power
    miss = log_c + (c * slope + spread / c**2 - power) / back
    gain += 0.5 * (math.log(back / curvature) - back * miss * miss + noise * noise)
    if rng.random() < exp(gain) and back < 1e150:
        add_scaled(effects[g], c - 1.0, residuals)
        for j in range(m.size):
            m[j] = moved[j]
        for h in range(delta.size):
            delta[h] *= c - 1.0
        remix_covariance(cov, g, delta)


@vector_kernel
def stretch_and_shear(
    rng: np.random.Generator,
    effects: np.ndarray,
    counts: np.ndarray,
    means: np.ndarray,
    cov: Covariance,
    totals: np.ndarray,
) -> None:
    """Move each group in turn. `totals` holds each group's count over all units."""
    size, n = effects.shape
    for g in range(size):
        _stretch(rng, effects, counts, means, cov, g)
        least_precision = totals[g] / (n * _WEAK_COUNTS)
        if size > 1 and cov.precision[g, g] >= least_precision:
            _shear(rng, effects, counts, means, cov, g)
            _stretch_residuals(rng, effects, counts, means, cov, g, least_precision)
