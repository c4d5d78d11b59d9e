"""Remixes of one level's effects that a lower level takes up, as in `trades`.

Each group in turn gets a new regression on the others, a new scale, and a new scale for that
regression's residuals. The steps work on groups-by-groups statistics, so the units are visited
only before and after.
"""

import math
from typing import NamedTuple

import numpy as np

from graphseg._compile import kernel
from graphseg.estimators.mcmc.linalg import cholesky, draw_normal
from graphseg.estimators.multilevel.moves.covariance import (
    Covariance,
    add_shear_prior,
    fixed_scale_log_ratio,
    remix_covariance,
    residual_prior,
    stretch_covariance,
)
from graphseg.estimators.multilevel.moves.structure import Structure, times
from graphseg.estimators.multilevel.moves.vectors import (
    add_scaled,
    combine,
    dot,
    gram,
    pasted,
    product,
)


class _Statistics(NamedTuple):
    """The remix u_g + δᵀu adds δᵀscores[:, g] - lower[g, g] δᵀ squares δ / 2 to the log density."""

    mixing: np.ndarray  # takes the effects as they were given to the present ones
    squares: np.ndarray
    scores: np.ndarray
    lower: np.ndarray  # the lower level's precision


@kernel
def _follow(stats: _Statistics, g: int, delta: np.ndarray) -> None:
    """Carry the remix u_g + δᵀu through the statistics."""
    squares, change = stats.squares, np.empty(delta.size)
    combine(delta, squares, change)
    for h in range(delta.size):
        add_scaled(stats.scores[h], -change[h], stats.lower[g])
    for matrix in (squares, stats.scores, stats.mixing):
        combine(delta, matrix, change)
        add_scaled(matrix[g], 1.0, change)
    squares[g, g] += dot(delta, squares[g])
    for h in range(delta.size):
        squares[h, g] = squares[g, h]


@pasted
def _shear(rng: np.random.Generator, stats: _Statistics, cov: Covariance, g: int) -> None:
    size = stats.lower.shape[0]
    delta, factor = np.empty(size), np.zeros((size, size))
    for h in range(size):
        delta[h] = stats.scores[h, g]
        add_scaled(factor[h], stats.lower[g, g], stats.squares[h])
    add_shear_prior(cov, g, delta, factor)
    if cholesky(factor, factor):
        draw_normal(rng, factor, delta)
        delta[g] = 0.0
        _follow(stats, g, delta)
        remix_covariance(cov, g, delta)


@pasted
def _stretch(rng: np.random.Generator, stats: _Statistics, cov: Covariance, g: int) -> None:
    prior = cov.tether * cov.scale[g, g]
    curvature = stats.lower[g, g] * stats.squares[g, g] + prior
    step = (stats.scores[g, g] - prior) / curvature + rng.standard_normal() / math.sqrt(curvature)
    if math.log1p(-rng.random()) <= fixed_scale_log_ratio(cov, g, 1.0 + step):
        delta = np.zeros(stats.lower.shape[0])
        delta[g] = step
        _follow(stats, g, delta)
        stretch_covariance(cov, g, 1.0 + step)


@pasted
def _stretch_residuals(
    rng: np.random.Generator, stats: _Statistics, cov: Covariance, g: int
) -> None:
    """Multiply the residuals by c, with Ψ held still, by slice sampling log c."""
    size = stats.lower.shape[0]
    delta, power, spread = residual_prior(cov, g)
    slope = curvature = 0.0
    for h in range(size):
        slope += delta[h] * stats.scores[h, g]
        curvature += delta[h] * stats.lower[g, g] * dot(stats.squares[h], delta)
    height = math.log1p(-rng.random())
    left = -2.0 * rng.random()
    right = left + 2.0
    while right - left > 1e-12:
        log_c = left + (right - left) * rng.random()
        step = math.expm1(log_c)
        prior = -power * log_c - 0.5 * spread * math.expm1(-2.0 * log_c)
        if step * (slope - 0.5 * curvature * step) + prior >= height:
            for h in range(size):
                delta[h] *= step
            _follow(stats, g, delta)
            remix_covariance(cov, g, delta)
            break
        left, right = (log_c, right) if log_c < 0.0 else (left, log_c)


@kernel
def draw_remix(
    rng: np.random.Generator,
    effects: np.ndarray,
    cov: Covariance,
    slack: np.ndarray,
    lower_precision: np.ndarray,
    lower_q: Structure,
) -> np.ndarray:
    """Remix each group in turn, overwrite `cov` to match, and return the effects' shifts."""
    size = effects.shape[0]
    mixing, products = np.zeros((size, size)), np.empty((size, size))
    for g in range(size):
        mixing[g, g] = 1.0
        for h in range(size):
            products[g, h] = dot(effects[g], slack[h])
    squares = gram(effects, times(effects, lower_q))
    stats = _Statistics(mixing, squares, product(products, lower_precision), lower_precision)
    for g in range(size):
        _shear(rng, stats, cov, g)
        _stretch(rng, stats, cov, g)
        _stretch_residuals(rng, stats, cov, g)
    for g in range(size):
        mixing[g, g] -= 1.0
    return product(mixing, effects)
