"""A level's covariance: its conjugate draw, and its prior under linear maps of the effects.

The covariance is inverse-Wishart(df, Ψ), and is held as its inverse P. Under Huang and Wand's
prior Ψ is diagonal and random, and `scale_rate` is 1 / (nu A²). A rate of 0 means that Ψ is fixed.

A map replaces the effects u of one group g by u_g + δᵀu, and the covariance by that of the new
effects. A shear has δ_g = 0. A stretch multiplies by c either u_g, and a random Ψ_gg by c², or
only the residuals of u_g's regression on the other groups.
"""

import math
from typing import NamedTuple

import numpy as np

from graphseg._compile import subroutine
from graphseg.estimators.car.determinant import leroux_log_determinant
from graphseg.estimators.mcmc.linalg import (
    add_scaled,
    cholesky,
    copy,
    dot,
    draw_wishart,
    gram,
    log_determinant,
)
from graphseg.estimators.mcmc.moves import Move, count
from graphseg.estimators.multilevel.layout import Chain, Tree
from graphseg.estimators.multilevel.moves.structure import block, structure_of, times


class Covariance(NamedTuple):
    """One level's P and Ψ, which the moves overwrite, and the constants of its prior."""

    precision: np.ndarray
    scale: np.ndarray
    df: float
    scale_rate: float


class Stretch(NamedTuple):
    """The log prior of a stretch: -power log |c| - a (linear + a square / 2) - rate c² / 2.

    Here a = 1/c - 1. The last term is that of a random Ψ, and the others those of one held still.
    """

    power: float
    linear: float
    square: float
    rate: float


@subroutine
def of_level(tree: Tree, chain: Chain, level: int) -> Covariance:
    """Return a view of one level's covariance."""
    return Covariance(chain.precision[level], chain.scale[level], tree.df, tree.scale_rate)


@subroutine
def draw_covariance(
    rng: np.random.Generator, move: Move, tree: Tree, chain: Chain, level: int
) -> None:
    """Draw a level's rho if it has one, and P, given its effects; and then Ψ."""
    if not move.enabled:
        return
    count(move, True)
    effects, cov = block(chain.effects, tree.starts, level), of_level(tree, chain, level)
    weighted = effects
    if level == tree.spatial:
        chain.rho[level] = draw_rho(rng, tree, effects, cov, chain.rho[level])
        weighted = times(effects, structure_of(tree, chain.rho, level, level))
    scatter = gram(effects, weighted)
    add_scaled(scatter.ravel(), 1.0, cov.scale.ravel())
    copy(draw_wishart(rng, cov.df + effects.shape[1], scatter).ravel(), cov.precision.ravel())
    draw_scale(rng, cov)


@subroutine
def draw_scale(rng: np.random.Generator, cov: Covariance) -> None:
    """Draw a random Ψ given P."""
    for g in range(len(cov.scale) if cov.scale_rate > 0.0 else 0):
        rate = 0.5 * (cov.precision[g, g] + cov.scale_rate)
        cov.scale[g, g] = rng.standard_gamma(0.5 * (cov.df + 1.0)) / rate


@subroutine
def draw_rho(
    rng: np.random.Generator, tree: Tree, effects: np.ndarray, cov: Covariance, now: float
) -> float:
    """Return a slice-sampled Leroux rho, with the covariance integrated out: draw that next."""
    laplacian = structure_of(tree, np.ones(tree.starts.size), tree.spatial, tree.spatial)
    rough, plain = gram(effects, times(effects, laplacian)), gram(effects, effects)
    (size, n), scatter = effects.shape, np.empty(plain.shape)
    rho, lower, upper, height = now, 0.0, 1.0, np.nan
    while True:
        for g in range(size):
            for h in range(size):
                scatter[g, h] = cov.scale[g, h] + rho * rough[g, h] + (1.0 - rho) * plain[g, h]
        cholesky(scatter, scatter)
        spread = leroux_log_determinant(tree.determinants, rho) + tree.pieces * math.log1p(-rho)
        density = 0.5 * (size * spread - (cov.df + n) * log_determinant(scatter))
        if math.isnan(height):
            height = density + math.log1p(-rng.random())
        elif density >= height or upper - lower < 1e-12:
            return rho
        elif rho < now:
            lower = rho
        else:
            upper = rho
        rho = lower + (upper - lower) * rng.random()


@subroutine
def factor_shear(cov: Covariance, g: int, curvature: np.ndarray) -> bool:
    """Add the prior's share to the curvature in a shear's δ, and factor it in place, if it can be.

    Entry g is made independent of the others, and its draw must be set to 0.
    """
    add_scaled(curvature.ravel(), cov.precision[g, g], cov.scale.ravel())
    for h in range(len(curvature)):
        curvature[g, h] = curvature[h, g] = h == g
    return bool(cholesky(curvature, curvature))


@subroutine
def scale_prior(cov: Covariance, g: int) -> Stretch:
    """Return the prior of a stretch of group g's effects."""
    if cov.scale_rate > 0.0:
        return Stretch(0.0, 0.0, 0.0, cov.scale_rate * cov.scale[g, g])
    linear, square = dot(cov.scale[g], cov.precision[g]), cov.scale[g, g] * cov.precision[g, g]
    return Stretch(cov.df + 1.0, linear, square, 0.0)


@subroutine
def residual_prior(cov: Covariance, g: int) -> tuple[np.ndarray, Stretch]:
    """Return the δ for which δᵀu is group g's residual on the others, and its stretch's prior."""
    delta, square = np.empty(len(cov.scale)), 0.0
    for h in range(delta.size):
        delta[h] = cov.precision[g, h] / cov.precision[g, g]
        square += delta[h] * dot(cov.scale[h], cov.precision[g])
    return delta, Stretch(cov.df + delta.size, square, square, 0.0)


@subroutine
def fixed_log_prior(prior: Stretch, c: float) -> float:
    """Return the change in a stretch's log prior, but for the normal term of a random Ψ."""
    a = 1.0 / c - 1.0
    return float(-prior.power * math.log(abs(c)) - a * (prior.linear + 0.5 * a * prior.square))


@subroutine
def newton_step(prior: Stretch, c: float, slope: float, curvature: float) -> tuple[float, float]:
    """Return Newton's step from c and its precision, given the likelihood's slope and curvature.

    The step is in c if Ψ is random, since the prior is then normal. Otherwise it is in log c.
    """
    if prior.rate > 0.0:
        return (slope - prior.rate * c) / (curvature + prior.rate), curvature + prior.rate
    slope = c * slope + (prior.linear + (1.0 / c - 1.0) * prior.square) / c + 1.0 - prior.power
    curvature = c * c * curvature + 2.0 * prior.square / c**2 + prior.power - 1.0
    return slope / curvature, curvature


@subroutine
def propose_stretch(rng: np.random.Generator, prior: Stretch, there: tuple) -> float:
    """Return c - 1, from a normal proposal about the `newton_step` from 1."""
    step = there[0] + rng.standard_normal() / math.sqrt(there[1])
    return float(step if prior.rate > 0.0 else math.expm1(step))


@subroutine
def stretch_log_ratio(prior: Stretch, c: float, change: float, there: tuple, back: tuple) -> float:
    """Return the log acceptance ratio of a stretch that changes the log likelihood so.

    Its proposal is normal about the `newton_step` that is taken `there` from 1, or `back` from c.
    """
    if prior.rate > 0.0:
        step, change = c - 1.0, change - 0.5 * prior.rate * (c * c - 1.0)
    else:
        step, change = math.log(c), change + fixed_log_prior(prior, c) + math.log(c)
    misses = there[1] * (step - there[0]) ** 2 - back[1] * (step + back[0]) ** 2
    return float(change + 0.5 * (math.log(back[1] / there[1]) + misses))


@subroutine
def map_covariance(cov: Covariance, g: int, step: float, delta: np.ndarray) -> None:
    """Make P follow the map u_g + step δᵀu."""
    precision, factor = cov.precision, step / (1.0 + step * delta[g])
    row = precision[g].copy()
    for h in range(row.size):
        for k in range(h + 1):
            a, b = delta[h] * factor, delta[k] * factor
            precision[h, k] += a * b * row[g] - a * row[k] - b * row[h]
            precision[k, h] = precision[h, k]


@subroutine
def rescale_covariance(cov: Covariance, g: int, c: float) -> None:
    """Make P, and a random Ψ, follow a stretch of one group's effects."""
    for h in range(cov.precision.shape[0]):
        cov.precision[g, h] /= c
        cov.precision[h, g] /= c
    if cov.scale_rate > 0.0:
        cov.scale[g, g] *= c * c
