"""Each move of the mixture's sampler, alone, on a map in pieces and with missing outcomes."""

import numpy as np
import pytest
from scipy.special import log_softmax
from scipy.stats import invgamma, norm

from graphseg.estimators.car.determinant import leroux_log_determinant
from graphseg.estimators.mixture.sweep import MOVES, reference_log_ratio
from tests.estimators.invariance import LIMIT, drift
from tests.estimators.mixture.test_sampler import (
    SD,
    draw_from,
    redraw_outcomes,
    small_priors,
    small_sampler,
)

PRIORS = small_priors(diagonal=False)
INTRINSIC = [move for move in MOVES if move not in ("xi", "zeta")]
PROPER = [move for move in MOVES if move != "labels"]


def other_priors():
    def changed(prior):
        between = prior.between._replace(scale=30 * prior.between.scale)
        return prior._replace(precision=30 * prior.precision, between=between)

    within = PRIORS.within._replace(scale=PRIORS.within.scale / 30)
    return PRIORS._replace(means=changed(PRIORS.means), odds=changed(PRIORS.odds), within=within)


def drift_of(move, count, priors=PRIORS, tilt=0.0, car="intrinsic", smoothest=1.0):
    rng = np.random.default_rng(0)
    g, sampler = small_sampler(rng, True, 3, priors, car)
    state, model = sampler.start(rng), sampler.model
    means, odds, tally = sampler.chain(state)[:3]
    order, rows, cells = model.links.plan.order, model.rows, model.cells
    laplacian = g.matrix("L").toarray()[np.ix_(order, order)]
    values, vectors = np.linalg.eigh(laplacian)
    root, pieces = (vectors[:, 3:] / np.sqrt(values[3:])).T, np.eye(3)[:, g.components.iloc[order]]
    degrees = np.diag(np.where(laplacian.diagonal() > 0, laplacian.diagonal(), 1.2))

    def precision(regressions):
        return regressions.smoothing * laplacian + (1 - regressions.smoothing) * degrees

    stock = [draw_from(p, rng) for p in (PRIORS.within, PRIORS.means.between, PRIORS.odds.between)]
    block, slot = np.nonzero(rows.source >= 0)
    area, cell, seen = rows.area[block, slot], rows.cell[block, slot], rows.pattern[block] == 0

    def draw(regressions):
        beta, effects, within, between, smoothing = regressions
        beta[:] = rng.normal(0, SD, beta.shape)
        levels, contrasts = (rng.normal(size=(*beta.shape[:2], n)) for n in (3, 4))
        effects[:] = np.linalg.cholesky(between) @ contrasts @ root
        effects += np.linalg.cholesky(within) @ levels @ pieces
        if car == "proper":
            smoothing[:] = rng.uniform(0, smoothest, (3 if regressions is means else 1, 1, 1))
            spread = np.linalg.inv(np.linalg.cholesky(precision(regressions)))
            effects[:] = np.linalg.cholesky(between) @ rng.normal(size=effects.shape) @ spread

    def statistics(counts):
        columns = rows.values[block, :, slot].T[:, seen]
        fitted = means.coefficients @ columns[:2] + means.effects[..., area[seen]]
        errors = np.linalg.solve(np.linalg.cholesky(means.within), columns[2:] - fitted)
        logits = odds.coefficients[:, 0] @ cells.design[0] + odds.effects[:, 0, cells.area[0]]
        weights = log_softmax(logits, axis=0)
        scores = weights[:, cell[seen]] - (errors**2).sum(axis=1) / 2
        scores -= np.linalg.slogdet(means.within)[1][:, None] / 2
        joint = [np.logaddexp.reduce(scores).sum()]
        if move == "reference":  # which renames the labels, and leaves their sums for later
            joint += [scores[tally.places[block, slot][seen].astype(int), range(seen.sum())].sum()]
        else:
            joint += [(counts * weights).sum(), (counts[:, cell[seen]] * scores).sum()]
        for r in means, odds:
            joint += list(
                ((r.effects @ precision(r)) * r.effects).sum(axis=2)[:, 0] / r.between[:, 0, 0]
            )
        joint += [np.linalg.slogdet(r.between)[1].sum() for r in (means, odds)]
        rough = ((odds.effects[1:] @ laplacian) * odds.effects[1:]).sum(axis=2)
        joint += [np.log(rough).sum(), (odds.coefficients**2).sum()]
        return np.concatenate([*(part.ravel() for part in (*means, *odds)), joint])

    def replicate():
        for part, draws in zip((means.within, means.between, odds.between), stock, strict=True):
            part[:] = draws[rng.integers(len(draws), size=3)]
        draw(means)
        draw(odds)
        odds.coefficients[0] = odds.effects[0] = 0
        labels, counts = redraw_outcomes(rng, model, means, odds, tally), tally.counts.copy()
        if move == "labels":
            counts[:] = 0
            np.add.at(counts, (labels, cell), 1)
            tally.places[block, slot] = labels + rng.random(len(labels))
        before = statistics(counts)
        odds.coefficients[1] += tilt
        sampler.advance(state, rng, 1, 60 if "expansion" in move else 9, False)
        odds.coefficients[1] -= tilt
        return before, statistics(tally.counts)

    return drift(state, move, replicate, count)


@pytest.mark.parametrize("move", INTRINSIC)
def test_a_move_alone_keeps_the_posterior(move):
    assert drift_of(move, 600) < LIMIT


@pytest.mark.parametrize("move", PROPER)
def test_a_move_alone_keeps_the_posterior_under_a_proper_car(move):
    assert drift_of(move, 600, car="proper") < LIMIT


@pytest.mark.parametrize("move", ["xi", "zeta"])
def test_smoothing_aimed_at_another_posterior_is_caught(move):
    assert drift_of(move, 300, car="proper", smoothest=0.4) > LIMIT


def test_the_proper_cars_determinant_is_that_of_its_dense_precision():
    g, sampler = small_sampler(np.random.default_rng(0), True, 2, PRIORS, "proper")
    links, laplacian = sampler.model.links, g.matrix("L").toarray()
    degree = links.degree[sampler.place]
    for xi in (0.0, 0.3, 0.9, 0.9999):
        found = leroux_log_determinant(links.determinant, xi) + 3 * np.log1p(-xi)
        dense = np.linalg.slogdet(xi * laplacian + (1 - xi) * np.diag(degree))[1]
        assert found == pytest.approx(dense - np.log(degree).sum(), abs=1e-4)


@pytest.mark.parametrize("move", INTRINSIC)
def test_a_move_aimed_at_another_posterior_is_caught(move):
    assert drift_of(move, 300, other_priors(), tilt=2.0 * (move == "labels")) > LIMIT


def test_the_change_of_reference_has_the_priors_ratio_times_its_jacobian():
    rng = np.random.default_rng(0)
    g, sampler = small_sampler(rng, True, 3, PRIORS)
    links, odds = sampler.model.links, sampler.chain(sampler.start(rng)).odds
    prior = PRIORS.odds._replace(between=PRIORS.odds.between._replace(half_t=False))
    for part in odds.coefficients[1:], odds.effects[1:], odds.between[1:]:
        part[:] = rng.uniform(0.1, 2, part.shape)

    def log_density():
        """Of log τ², whose change is a shift and so has no Jacobian."""
        psi, tau2 = odds.effects[1:, 0][:, sampler.place], odds.between[1:, 0, 0]
        rough = ((psi @ g.matrix("L").toarray()) * psi).sum(axis=1)
        levels = [psi[:, piece].mean(axis=1) for piece in ([0, 1, 2, 3], [4, 5], [6])]
        car = -(g.n - 3) / 2 * np.log(tau2) - rough / (2 * tau2)
        variances = invgamma.logpdf(tau2, 1, scale=1) + np.log(tau2)
        normal = norm.logpdf(odds.coefficients[1:], scale=SD).sum() + norm.logpdf(levels).sum()
        return normal + (car + variances).sum()

    before = log_density()
    found = reference_log_ratio(links, prior, odds, 2)
    assert found == pytest.approx(log_density() - before)
