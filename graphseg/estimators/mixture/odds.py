"""The moves of one component's log odds, given how many rows of each cell it holds.

A normal regression with about the same curvature steers them. Its weights come from the labels
alone, so they are the same for a move and for its reverse.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from graphseg._compile import inlined, subroutine
from graphseg.estimators.mcmc.linalg import add_scaled, copy, dot
from graphseg.estimators.mcmc.moves import Move, accept
from graphseg.estimators.mcmc.vector_math import exp, log
from graphseg.estimators.mixture.layout import BLOCK, Cells, Chain, CovariancePrior, RegressionPrior
from graphseg.estimators.mixture.links import Links, contrasts
from graphseg.estimators.mixture.regression import (
    Regression,
    expansion_log_ratio,
    factor_regression,
    solve_regression,
)
from graphseg.estimators.mixture.rows import add_gram, predict_block

_MOST_STEPS = 16
_WHOLE_ANGLE = 2.5


class Logit(NamedTuple):
    """One component against all the others, by cell."""

    cells: Cells
    members: np.ndarray
    others: np.ndarray  # the log of the sum of the other components' odds
    weight: np.ndarray  # in the normal regression
    regression: Regression  # that regression, whose parameters the moves overwrite


@subroutine
def logit_of(cells: Cells, chain: Chain, logits: np.ndarray, k: int) -> Logit:
    """Give component ``k``'s data, and the regression that steers it, still with no response."""
    odds, members = chain.odds, chain.tally.counts[k]
    area, pooled = cells.area.ravel(), cells.rows.ravel()
    terms, areas, size = cells.design.shape[1], odds.effects.shape[2], len(members)
    inside, rows, others, weight = np.zeros(areas), np.zeros(areas), np.zeros(size), np.empty(size)
    for h in range(1, len(logits)):
        for c in range(size if h != k else 0):
            gap = abs(others[c] - logits[h, c])
            others[c] = max(others[c], logits[h, c]) + log(1 + exp(-gap))
    for c in range(size):
        inside[area[c]] += members[c]
        rows[area[c]] += pooled[c]
    for i in range(areas):
        inside[i] = min((inside[i] + 1) * (rows[i] - inside[i] + 1) / (rows[i] + 1) ** 2, 0.25)
    squares, sums = np.zeros((terms + 1, terms + 1)), np.zeros((terms + 1, areas))
    for b in range(len(cells.area)):
        for i in range(BLOCK):
            c = b * BLOCK + i
            weight[c] = pooled[c] * inside[area[c]]
            for a in range(terms):
                sums[a, area[c]] += weight[c] * cells.design[b, a, i]
        add_gram(cells.design[b], weight[b * BLOCK : (b + 1) * BLOCK], squares)
    beta, effects, xi = odds.coefficients[k], odds.effects[k], odds.smoothing[k, 0, 0]
    r = Regression(squares, sums, beta, effects, odds.within[k], odds.between[k], xi)
    return Logit(cells, members, others, weight, r)


@subroutine
def _likelihood(logit: Logit, quadratic: float) -> float:
    """Give the log-likelihood plus ``quadratic`` Σ wx²/2; its slopes become the response."""
    cells, r, x, total = logit.cells, logit.regression, np.empty(BLOCK), 0.0
    by_term, by_area = r.squares[-1], r.sums[-1]
    by_term.fill(0.0)
    by_area.fill(0.0)
    for b in range(len(cells.area)):
        design, area, pooled, first = cells.design[b], cells.area[b], cells.rows[b], b * BLOCK
        members, others, weight = logit.members[first:], logit.others[first:], logit.weight[first:]
        predict_block(design, area, r.beta[0], r.effects[0], x)
        for i in range(len(x)):
            odds, pull = x[i] - others[i], quadratic * weight[i] * x[i]
            small = exp(-abs(odds))
            total += members[i] * odds - pooled[i] * (max(odds, 0.0) + log(1 + small))
            total += pull * x[i] / 2
            x[i] = members[i] - pooled[i] * (1.0 if odds > 0 else small) / (1 + small) + pull
        for a in range(len(design)):
            by_term[a] += dot(design[a], x)
        for i in range(len(x)):
            by_area[area[i]] += x[i]
    return total


@inlined
def _rotate(position: np.ndarray, velocity: np.ndarray, angle: float) -> None:
    cos, sin = math.cos(angle), math.sin(angle)
    for i in range(len(position)):
        x, v = position[i], velocity[i]
        position[i], velocity[i] = cos * x + sin * v, cos * v - sin * x


@inlined
def _kick(velocity: np.ndarray, force: np.ndarray, slopes: np.ndarray, length: float) -> float:
    """Add to the velocity. vᵀMv/2 gains the length, times the slopes, times the mean velocity."""
    gain = length * (dot(velocity, slopes) + length * dot(force, slopes) / 2)
    add_scaled(velocity, length, force)
    return gain


@subroutine
def hamiltonian(
    rng: np.random.Generator,
    move: Move,
    links: Links,
    prior: RegressionPrior,
    logit: Logit,
    stride: float,
) -> bool:
    """Move the coefficients and all area effects by split Hamiltonian Monte Carlo.

    The regression's precision M is the mass, so its part of the flow is a rotation. The rest of
    the likelihood gives kicks along M⁻¹ times its slopes. Their length, tan(angle / 2), makes the
    flow exact where the slopes are constant. Nearly half a turn is made, which overrelaxes.

    References
    ----------
    Shahbaba, Lan, Johnson and Neal (2014), Split Hamiltonian Monte Carlo.
    """
    squares, sums, beta, effects, within, between, xi = r = logit.regression
    steps = min(math.ceil(_WHOLE_ANGLE / stride), _MOST_STEPS)
    angle, system = min(stride, _WHOLE_ANGLE / steps), factor_regression(links, prior, r)
    start = beta[0].copy(), effects[0].copy()
    speed = Regression(squares, sums, beta.copy(), effects.copy(), within, between, xi)
    force = Regression(squares, sums, beta.copy(), effects.copy(), within, between, xi)
    solve_regression(rng, system, speed, (0.0, 0.0), 1.0)
    log_ratio = 0.0
    for step in range(steps + 1):
        if step:
            _rotate(beta[0], speed.beta[0], angle)
            _rotate(effects[0], speed.effects[0], angle)
        log_ratio += _likelihood(logit, 1.0) * ((step == steps) - (step == 0))
        solve_regression(rng, system, force, (0.0, 0.0), 0.0)
        kick = math.tan(angle / 2) * (2 if 0 < step < steps else 1)
        log_ratio -= _kick(speed.beta[0], force.beta[0], squares[-1], kick)
        log_ratio -= _kick(speed.effects[0], force.effects[0], sums[-1], kick)
    if accept(rng, move, log_ratio):
        return True
    copy(start[0], beta[0])
    copy(start[1], effects[0])
    return False


@subroutine
def rescale_effects(
    rng: np.random.Generator, move: Move, pieces: np.ndarray, prior: CovariancePrior, logit: Logit
) -> None:
    """Multiply the effects by c and τ² by c², with c from a Newton proposal."""
    r = logit.regression
    shape, start, slopes = contrasts(pieces, r.effects)[0], r.effects[0].copy(), r.sums[-1]
    log_ratio, curvature = -_likelihood(logit, 0.0), 0.0
    for i in range(len(shape)):
        curvature += r.sums[0, i] * shape[i] ** 2
    noise, proposed = rng.standard_normal(), r.between.copy()
    change = dot(slopes, shape) / curvature + noise / math.sqrt(curvature)
    add_scaled(r.effects[0], change, shape)
    proposed[0, 0] *= (1 + change) ** 2
    log_ratio += _likelihood(logit, 0.0) + expansion_log_ratio(prior, r.between, proposed, 1.0)
    log_ratio += (noise**2 - (dot(slopes, shape) + change * curvature) ** 2 / curvature) / 2
    if accept(rng, move, log_ratio):
        r.between[0, 0] = proposed[0, 0]
    else:
        copy(start, r.effects[0])
