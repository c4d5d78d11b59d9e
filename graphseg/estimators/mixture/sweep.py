"""One sweep of the mixture's Gibbs sampler, and the loop over sweeps."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from graphseg._compile import inlined, sampler_kernel, subroutine
from graphseg.estimators.car.structure import LEVEL_SD
from graphseg.estimators.mcmc.linalg import add_scaled, copy, dot, gram
from graphseg.estimators.mcmc.moves import Move, Moves, accept, count
from graphseg.estimators.mixture.covariance import KEEP, draw_covariance, log_prior
from graphseg.estimators.mixture.layout import (
    Cells,
    Chain,
    Priors,
    RegressionPrior,
    Regressions,
    Rows,
)
from graphseg.estimators.mixture.links import Links, draw_smoothing, piece_levels, roughness
from graphseg.estimators.mixture.odds import hamiltonian, logit_of, rescale_effects
from graphseg.estimators.mixture.regression import (
    Regression,
    expand_effects,
    factor_regression,
    residual_scatter,
    solve_regression,
)
from graphseg.estimators.mixture.rows import draw_labels, fill_logits, tally_weights

MOVES = (
    *("beta_phi", "Lambda", "phi_expansion", "Sigma", "xi"),
    *("gamma_psi", "tau2", "psi_expansion", "zeta", "reference", "labels"),
)
_LONGEST_STRIDE = 1.4
_ACCEPTANCE = 0.85  # of the Hamiltonian move, whose stride warm-up tunes


class MixtureModel(NamedTuple):
    """All that the chains share."""

    rows: Rows
    cells: Cells
    links: Links
    priors: Priors
    passes: int  # over the areas, for each pass over the rows


@inlined
def _exchange(values: np.ndarray, k: int) -> None:
    for d in range(values.shape[1]):
        for i in range(values.shape[2]):
            values[0, d, i], values[k, d, i] = values[k, d, i], values[0, d, i]


@subroutine
def _against(values: np.ndarray, k: int) -> None:
    """Exchange components 0 and ``k`` of the log odds, and take them against the new 0."""
    _exchange(values, k)
    for h in range(len(values) - 1, -1, -1):
        add_scaled(values[h, 0], -1.0, values[0, 0])


@subroutine
def _odds_prior(
    links: Links, prior: RegressionPrior, odds: Regressions, rough: np.ndarray
) -> float:
    """Give the part of the log prior that a change of reference alters; fill in ``rough``."""
    total = 0.0
    for k in range(1, len(rough)):
        gamma = odds.coefficients[k, 0]
        for a in range(len(gamma)):
            total -= gamma[a] * dot(prior.precision[0, a], gamma) / 2
        if prior.spatial:
            rough[k] = roughness(links, odds.effects[k], odds.smoothing[k, 0, 0])[0, 0]
            rank = odds.effects.shape[2] - (len(links.pieces) - 1)
            total -= (rank / 2 - 1) * math.log(rough[k])  # the 1 is the Jacobian of scaling τ²
            for level in piece_levels(links.pieces, odds.effects[k])[0]:
                total -= (level / LEVEL_SD) ** 2 / 2
    return total


@subroutine
def reference_log_ratio(links: Links, prior: RegressionPrior, odds: Regressions, k: int) -> float:
    """Take the log odds against component ``k``, scale each τ² to match, and give the log ratio."""
    rough, new_rough = np.ones(len(odds.between)), np.ones(len(odds.between))
    log_ratio = -_odds_prior(links, prior, odds, rough)
    _against(odds.coefficients, k)
    _against(odds.effects, k)
    log_ratio += _odds_prior(links, prior, odds, new_rough)
    for h in range(1, len(rough)):
        log_ratio -= log_prior(prior.between, odds.between[h])[0]
        odds.between[h, 0, 0] *= new_rough[h] / rough[h]
        log_ratio += log_prior(prior.between, odds.between[h])[0]
    return log_ratio


@subroutine
def change_reference(
    rng: np.random.Generator, move: Move, model: MixtureModel, chain: Chain
) -> None:
    """Offer the first component's role, as the reference of the log odds, to another.

    The likelihood is the same, but with three components or more the prior is not. Without this
    move, chains that began with different references would sample different posteriors.
    """
    odds, places = chain.odds, chain.tally.places.ravel()
    k, variances = 1 + int(rng.random() * (len(odds.between) - 1)), odds.between.ravel().copy()
    if accept(rng, move, reference_log_ratio(model.links, model.priors.odds, odds, k)):
        for values in chain.means:
            _exchange(values, k)
        for i in range(len(places)):
            places[i] += k * ((int(places[i]) == 0) - (int(places[i]) == k))
    else:
        _against(odds.coefficients, k)
        _against(odds.effects, k)
        copy(variances, odds.between.ravel())


@sampler_kernel
def run_sweeps(
    rng: np.random.Generator,
    moves: Moves,
    model: MixtureModel,
    chain: Chain,
    trace: np.ndarray,
    thin: int,
    adapt: bool,
) -> None:
    """Sweep, and copy the start of every ``thin``-th vector into a row of ``trace``."""
    rows, cells, links, (of_means, of_odds, of_sigma), passes = model
    means, odds, tally, vector, stride = chain
    components, rank = len(means.within), float(len(links.degree) - (len(links.pieces) - 1))
    logits = np.zeros(tally.counts.shape)
    for k in range(1, components):
        fill_logits(cells, odds.coefficients[k, 0], odds.effects[k, 0], logits[k])
    for sweep in range(len(trace) * thin):
        for k in range(components):
            beta, phi, xi = means.coefficients[k], means.effects[k], means.smoothing[k, 0, 0]
            sigma, lambda_ = means.within[k], means.between[k]
            r = Regression(tally.gram[k], tally.sums[k], beta, phi, sigma, lambda_, xi)
            for later in range(passes if of_means.spatial else 1):
                if moves.beta_phi.enabled:
                    # Later passes are for Λ's sake, and must not undo the first's overrelaxation.
                    keeps = (1.0, 0.0) if later else (KEEP, KEEP)
                    solve_regression(rng, factor_regression(links, of_means, r), r, keeps, 1.0)
                    count(moves.beta_phi, True)
                if of_means.spatial and moves.Lambda.enabled:
                    scatter = roughness(links, phi, xi)
                    draw_covariance(rng, moves.Lambda, of_means.between, scatter, rank, lambda_)
                if of_means.spatial and moves.phi_expansion.enabled:
                    expand_effects(rng, moves.phi_expansion, links.pieces, of_means.between, r)
            scatter, size = residual_scatter(r), r.squares[0, 0]
            if of_means.spatial and len(links.pieces) > 2:  # levels have Sigma's scale
                levels = piece_levels(links.pieces, phi)
                add_scaled(scatter.ravel(), LEVEL_SD**-2, gram(levels, levels).ravel())
                size += levels.shape[1]
            if moves.Sigma.enabled:
                draw_covariance(rng, moves.Sigma, of_sigma, scatter, size, sigma)
            if links.proper and of_means.spatial and moves.xi.enabled:
                draw_smoothing(rng, moves.xi, links, means, k, k + 1)
        for k in range(1, components):
            logit = logit_of(cells, chain, logits, k)
            if moves.gamma_psi.enabled:
                step = stride[0] * (0.6 + 0.6 * rng.random())
                moved = hamiltonian(rng, moves.gamma_psi, links, of_odds, logit, step)
                if adapt:
                    tuned = stride[0] * math.exp(0.1 * (moved - _ACCEPTANCE))
                    stride[0] = min(tuned, _LONGEST_STRIDE)
            if of_odds.spatial and moves.tau2.enabled:
                scatter = roughness(links, odds.effects[k], odds.smoothing[k, 0, 0])
                draw_covariance(rng, moves.tau2, of_odds.between, scatter, rank, odds.between[k])
            if of_odds.spatial and moves.psi_expansion.enabled:
                rescale_effects(rng, moves.psi_expansion, links.pieces, of_odds.between, logit)
            fill_logits(cells, odds.coefficients[k, 0], odds.effects[k, 0], logits[k])
        if links.proper and of_odds.spatial and moves.zeta.enabled:
            draw_smoothing(rng, moves.zeta, links, odds, np.int64(1), components)
        if components > 2 and moves.reference.enabled:
            change_reference(rng, moves.reference, model, chain)
            for k in range(1, components):
                fill_logits(cells, odds.coefficients[k, 0], odds.effects[k, 0], logits[k])
        if moves.labels.enabled:
            draw_labels(rng, rows, means, logits, tally)
            count(moves.labels, True)
        if (sweep + 1) % thin == 0:
            tally_weights(cells, logits, tally)
            copy(vector, trace[sweep // thin])
