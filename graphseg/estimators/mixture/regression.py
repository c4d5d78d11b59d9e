"""Kernels for one conjugate spatial regression, given its sums of squares.

A component's outcomes are such a regression once the labels are drawn, and its log odds are
steered by one. The cost depends on the areas, and not on the rows.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from graphseg._compile import inlined, sampler_kernel, subroutine
from graphseg.estimators.car.elimination import FactorValues, Plan, backward, factorize, forward
from graphseg.estimators.car.structure import LEVEL_SD
from graphseg.estimators.mcmc.linalg import (
    add_scaled,
    cholesky,
    copy,
    decouple,
    dot,
    draw_normal,
    gram,
    inverse,
    product,
    solve_lower,
    solve_upper,
)
from graphseg.estimators.mcmc.moves import Move, accept
from graphseg.estimators.mixture.covariance import log_prior
from graphseg.estimators.mixture.layout import CovariancePrior, RegressionPrior
from graphseg.estimators.mixture.links import Links, contrasts

_FLOOR = 1e-12  # the weight of an area without rows, so that a piece without any can be factored


class Regression(NamedTuple):
    """One component's sums, and the parameters that the moves overwrite."""

    squares: np.ndarray  # the lower triangle of the cross-products of (terms, outcomes)
    sums: np.ndarray  # (column, area): their totals. The first term is 1, and gives the weight
    beta: np.ndarray
    effects: np.ndarray
    within: np.ndarray
    between: np.ndarray
    smoothing: float


class System(NamedTuple):
    """A regression's precision in factors, with the outcomes combined so as to be independent."""

    mix: np.ndarray  # makes those combinations
    unmix: np.ndarray
    shares: np.ndarray  # (combination, entry): with `roots`, the factor R of the area effects
    roots: np.ndarray
    white: np.ndarray  # (combination, term + 1, area): R⁻ᵀ times the terms' sums, and R⁻ᵀ1
    root: np.ndarray  # Cholesky's factor for the coefficients, with the effects integrated out
    shift: np.ndarray  # their prior's precision times its mean
    plan: Plan
    pieces: np.ndarray


@inlined
def _constrain_levels(pieces: np.ndarray, ones: np.ndarray, x: np.ndarray) -> None:
    """Apply the prior on each piece's level to a whitened vector; ``ones`` is R⁻ᵀ1.

    The prior adds a term of rank one to each piece's precision, and this is the symmetric square
    root of its correction. On a connected map the level's variance is 0: effects sum to zero.
    """
    for p in range(len(pieces) - 1):
        length, overlap = 0.0, 0.0
        for i in range(pieces[p], pieces[p + 1]):
            length += ones[i] * ones[i]
            overlap += ones[i] * x[i]
        variance = (LEVEL_SD * (pieces[p + 1] - pieces[p])) ** 2 if len(pieces) > 2 else 0.0
        overlap *= (1 - math.sqrt(variance / (length + variance))) / length
        for i in range(pieces[p], pieces[p + 1]):
            x[i] -= overlap * ones[i]


@sampler_kernel
def factor_regression(links: Links, prior: RegressionPrior, r: Regression) -> System:
    """Factor the joint precision of the coefficients and all area effects.

    In the right combinations the outcomes are independent, so the multivariate CAR needs one
    sparse factor per outcome, of the map's own size.
    """
    (outcomes, terms), plan = r.beta.shape, links.plan
    mix, unmix, spread = decouple(r.within, r.between)
    n = len(links.degree) if prior.spatial else 0
    white, root = np.empty((outcomes, terms + 1, n)), np.zeros((r.beta.size, r.beta.size))
    shares, roots = np.empty((outcomes, len(plan.rows))), np.empty((outcomes, n))
    work = np.empty((3, n))
    for d in range(outcomes if n else 0):
        precision = 1 / max(spread[d], 1e-11)
        copy(r.sums.ravel(), white[d].ravel())
        for i in range(n):
            white[d, 0, i] += _FLOOR
            white[d, terms, i] = 1.0
            work[0, i] = white[d, 0, i] + (1 - r.smoothing) * precision * links.degree[i]
        factor = FactorValues(shares[d], roots[d], work[1], work[2])
        factorize(plan, r.smoothing * precision, work[0], factor)
        for a in range(terms + 1):
            forward(plan, factor, white[d, a])
        for a in range(terms):
            _constrain_levels(links.pieces, white[d, terms], white[d, a])
    for d in range(outcomes):
        for a in range(terms):
            for c in range(terms):
                root[d * terms + a, d * terms + c] += prior.precision[d, a, c]
                left = r.squares[max(a, c), min(a, c)] - dot(white[d, a], white[d, c])
                for e in range(outcomes):
                    for f in range(e + 1):
                        root[e * terms + a, f * terms + c] += mix[d, e] * mix[d, f] * left
    if not cholesky(root, root):
        raise FloatingPointError("the coefficients' precision is singular to machine precision")
    return System(mix, unmix, shares, roots, white, root, prior.shift, plan, links.pieces)


@sampler_kernel
def solve_regression(
    rng: np.random.Generator, system: System, r: Regression, keeps: tuple, noise: float
) -> None:
    """Redraw the coefficients with the area effects integrated out, and then the effects.

    Each of the two, x, has a normal conditional m + ε, and becomes m + κ(x − m) + √(1 − κ²)ε.
    ``keeps`` holds the κ of each: 0 is a Gibbs draw, and less is overrelaxation.
    ``noise`` is 1 for a draw, or else 0, with both κ, for the conditional mean.

    References
    ----------
    Adler (1981), Over-relaxation method for the Monte Carlo evaluation of the partition function
    for multiquadratic actions.
    """
    mix, unmix, shares, roots, white, root, shift, plan, pieces = system
    (outcomes, terms), n, (keep, keep_effects) = r.beta.shape, white.shape[2], keeps
    effects, shift = product(mix, r.sums[terms:]), shift.ravel().copy()
    for d in range(outcomes):
        effect = effects[d]
        if n:
            forward(plan, FactorValues(shares[d], roots[d], effect, effect), effect)
            _constrain_levels(pieces, white[d, terms], effect)
        for a in range(terms):
            score = -dot(white[d, a], effect)
            for e in range(outcomes):
                score += mix[d, e] * r.squares[terms + e, a]
            for e in range(outcomes):
                shift[e * terms + a] += mix[d, e] * score
    solve_lower(root, shift)
    for a in range(len(shift)):
        shift[a] = (1 - keep) * shift[a] + noise * math.sqrt(1 - keep**2) * rng.standard_normal()
    solve_upper(root, shift)
    for d in range(outcomes):
        for a in range(terms):
            old = r.beta[d, a]
            r.beta[d, a] = keep * old + shift[d * terms + a]
            shift[d * terms + a] = r.beta[d, a] - keep_effects * old
        for i in range(n):
            r.effects[d, i] *= keep_effects
    noise *= math.sqrt(1 - keep_effects**2)
    for d in range(outcomes if n else 0):
        effect = effects[d]
        for i in range(n if noise else 0):
            effect[i] = (1 - keep_effects) * effect[i] + noise * rng.standard_normal()
        for e in range(outcomes):
            for a in range(terms):
                add_scaled(effect, -mix[d, e] * shift[e * terms + a], white[d, a])
        _constrain_levels(pieces, white[d, terms], effect)
        backward(plan, FactorValues(shares[d], roots[d], effect, effect), effect)
        for e in range(outcomes):
            add_scaled(r.effects[e], unmix[d, e], effect)


@subroutine
def _residual_sums(r: Regression) -> tuple[np.ndarray, np.ndarray]:
    """Give the matrix that takes a row's columns to y − Bx, and the sums of that by area."""
    outcomes, terms = r.beta.shape
    contrast = np.zeros((outcomes, terms + outcomes))
    for d in range(outcomes):
        contrast[d, terms + d] = 1.0
        add_scaled(contrast[d, :terms], -1.0, r.beta[d])
    return contrast, product(contrast, r.sums)


@subroutine
def residual_scatter(r: Regression) -> np.ndarray:
    """Give the cross-products of the rows' residuals."""
    (contrast, totals), squares, effects = _residual_sums(r), r.squares, r.effects
    scatter = np.empty(r.within.shape)
    for d in range(len(effects)):
        for i in range(effects.shape[1]):
            totals[d, i] -= r.sums[0, i] * effects[d, i] / 2
        for e in range(d + 1):
            total = -dot(totals[d], effects[e]) - dot(totals[e], effects[d])
            for a in range(len(squares)):
                for c in range(len(squares)):
                    total += contrast[d, a] * squares[max(a, c), min(a, c)] * contrast[e, c]
            scatter[d, e] = scatter[e, d] = total
    return scatter


@subroutine
def expansion_log_ratio(
    prior: CovariancePrior, between: np.ndarray, new: np.ndarray, power: float
) -> float:
    """Give the change in Λ's log prior, plus ``power`` log |G|; NaN if the proposal is singular."""
    density, log_size = log_prior(prior, between)
    new_density, new_log_size = log_prior(prior, new)
    return new_density - density + power * (new_log_size - log_size) / 2


@subroutine
def expand_effects(
    rng: np.random.Generator, move: Move, pieces: np.ndarray, prior: CovariancePrior, r: Regression
) -> None:
    """Move the effects and their covariance together by parameter expansion: Gφ and GΛGᵀ.

    Drawn in turn, each holds the other back wherever the data say little. Here G is proposed from
    the likelihood, in which it is a regression coefficient. Half the time it is diagonal, as a
    full G is seldom accepted where a variance is near zero.
    """
    _, sums, beta, effects, within, between, _ = r
    outcomes, shape, totals = len(beta), contrasts(pieces, effects), _residual_sums(r)[1]
    inside, weighted = inverse(within)[0], np.empty(shape.shape)
    for d in range(outcomes):
        for i in range(shape.shape[1]):
            weighted[d, i] = sums[0, i] * shape[d, i]
            totals[d, i] -= sums[0, i] * effects[d, i] - weighted[d, i]
    scores, squares = product(inside, totals), gram(weighted, shape)
    diagonal = prior.diagonal or rng.random() < 0.5
    precision, entries = np.zeros((outcomes**2, outcomes**2)), np.zeros(outcomes**2)
    for row in range(outcomes**2):
        d, e = divmod(row, outcomes)
        entries[row] = dot(scores[d], shape[e])
        for column in range(row + 1):
            c, f = divmod(column, outcomes)
            if not diagonal or (d == e and c == f) or row == column:
                precision[row, column] = inside[d, c] * squares[e, f]
    matrix = np.zeros((outcomes, outcomes))  # is refused, if too few areas have rows
    if cholesky(precision, precision):
        draw_normal(rng, precision, entries)
        for row in range(0, outcomes**2, outcomes + 1 if diagonal else 1):
            matrix[divmod(row, outcomes)] = entries[row]
    proposed = gram(product(matrix, between), matrix)
    power = 1.0 if diagonal == prior.diagonal else float(outcomes)  # Jacobian over Haar measure
    if accept(rng, move, expansion_log_ratio(prior, between, proposed, power)):
        copy(proposed.ravel(), between.ravel())
        for d in range(outcomes):
            for e in range(outcomes):
                add_scaled(effects[d], matrix[d, e] - (d == e), shape[e])
