"""The sampler, against the prior that it must preserve, an independent posterior and the truth."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.special import softmax
from scipy.stats import invwishart

import graphseg as gs
from graphseg.estimators.mcmc import summarize
from graphseg.estimators.mixture import MixturePriors, fit_mixture, simulate_mixture
from graphseg.estimators.mixture.data import prepare
from graphseg.estimators.mixture.layout import CovariancePrior, Priors, RegressionPrior
from graphseg.estimators.mixture.rows import draw_labels
from graphseg.estimators.mixture.sampler import MixtureSampler
from graphseg.estimators.mixture.spec import Specification
from graphseg.graph.generators import cycle, lattice, path

SCORES = {"area": "area", "outcomes": ["math", "reading"]}
SD = 0.5


def small_priors(diagonal):
    def regression(outcomes, between):
        precision = np.tile(np.eye(2) / SD**2, (outcomes, 1, 1))
        return RegressionPrior(precision, np.zeros((outcomes, 2)), between, True)

    return Priors(
        means=regression(2, CovariancePrior(3.0, np.array([0.5, 1.0]), True, diagonal)),
        odds=regression(1, CovariancePrior(2.0, np.array([2.0]), True, False)),
        within=CovariancePrior(7.0, np.array([4.0, 6.0]), False, diagonal),
    )


def draw_from(prior, rng, count=20_000):
    """Draw covariances from a prior by its definition, damping by rejection."""
    size = len(prior.scale)
    if prior.diagonal or size == 1:
        unit = np.eye(size) / rng.chisquare(prior.df, (count, size, 1))
    else:
        unit = invwishart(prior.df, np.eye(size)).rvs(count, random_state=rng)
    root = np.sqrt(prior.scale * (rng.chisquare(1, (count, size)) if prior.half_t else 1))
    draws = unit * root[..., :, None] * root[..., None, :]
    damping = (np.diagonal(draws, axis1=1, axis2=2) / prior.scale).sum(axis=1)
    return draws[rng.exponential(size=count) > damping * prior.half_t]


def describe(covariances):
    sd = np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1))
    rho = covariances[..., 0, -1] / sd[..., 0] / sd[..., -1]
    return np.concatenate([np.log1p(sd), rho[..., None] ** 2], axis=-1)


def small_sampler(rng, pieces, components, priors, car="intrinsic"):
    parts = [cycle(4).adjacency, 2 * path(2).adjacency, sp.csr_array((1, 1))]
    g = gs.WeightedGraph(sp.block_diag(parts)) if pieces else cycle(7)
    table = pd.DataFrame(rng.normal(size=(18, 3)), columns=["math", "reading", "x"])
    table = table.assign(area=np.resize([0, 1, 2, 6], 18))
    table.loc[:2, "math"] = table.loc[3:4, "reading"] = np.nan
    data = prepare(table, g, **SCORES, covariates=["x"], weight_covariates=["x"])
    sampler = MixtureSampler(data, Specification(components, car=car))
    sampler.model = sampler.model._replace(priors=priors)
    return g, sampler


def redraw_outcomes(rng, model, means, odds, tally):
    rows, cells = model.rows, model.cells
    logits = odds.coefficients[:, 0] @ cells.design[0] + odds.effects[:, 0, cells.area[0]]
    block, slot = np.nonzero(rows.source >= 0)
    weight = softmax(logits[:, rows.cell[block, slot]], axis=0)
    k = (rng.random(len(slot)) > weight.cumsum(axis=0)).sum(axis=0)
    noise = np.linalg.cholesky(means.within)[k] @ rng.normal(size=(len(k), 2, 1))
    fitted = means.coefficients[k] @ rows.values[block, :2, slot][..., None] + noise
    rows.values[block, 2:, slot] = fitted[..., 0] + means.effects[k, :, rows.area[block, slot]]
    tally.places[block, slot] = k + rng.random(len(k))
    draw_labels(rng, rows, means, np.ascontiguousarray(logits), tally)
    return k


@pytest.mark.parametrize(
    ("pieces", "components", "diagonal"),
    [(True, 3, False), (False, 2, True)],
    ids=["pieces", "one"],
)
def test_redrawing_the_data_between_sweeps_leaves_the_prior_unchanged(pieces, components, diagonal):
    """Geweke's (2004) test, with missing outcomes, an island, and a piece that has no rows."""
    rng = np.random.default_rng(3)
    g, sampler = small_sampler(rng, pieces, components, priors := small_priors(diagonal))
    state, records = sampler.start(rng), []
    means, odds, tally = sampler.chain(state)[:3]
    for _ in range(6000):
        redraw_outcomes(rng, sampler.model, means, odds, tally)
        sampler.advance(state, rng, 1, 1, False)
        records.append([a.copy() for a in (*means, *(part[1:] for part in odds))])
    beta, phi, sigma, lam, _, gamma, psi, _, tau2, _ = map(
        np.array, zip(*records[200:], strict=True)
    )
    laplacian = g.matrix("L").toarray()
    checks = {
        "beta": (beta**2 / SD**2, 1),
        "gamma": (gamma**2 / SD**2, 1),
        "Sigma": (describe(sigma), describe(draw_from(priors.within, rng)).mean(axis=0)),
        "Lambda": (describe(lam), describe(draw_from(priors.means.between, rng)).mean(axis=0)),
        "tau2": (describe(tau2), describe(draw_from(priors.odds.between, rng)).mean(axis=0)),
    }
    for name, effects, between, within in (
        ("phi", phi, lam, sigma[..., 0, 0]),
        ("psi", psi, tau2, 1),
    ):
        effects = effects[..., 0, sampler.place]
        rough = np.einsum("tki,ij,tkj->tk", effects, laplacian, effects) / between[..., 0, 0]
        checks[name] = (rough, g.n - g.n_components)
        for piece in ([0, 1, 2, 3], [4, 5], [6]) if pieces else []:
            checks[f"{name} {piece}"] = (effects[..., piece].mean(axis=-1) ** 2 / within, 1)
        assert pieces or abs(effects.sum(axis=-1)).max() < 1e-9
    for name, (draws, expected) in checks.items():
        found = summarize((draws - expected).mean(axis=1)[None])
        error = np.nan_to_num(found.mcse_mean)
        assert (abs(found.mean) <= 4 * error + 1e-12).all(), (name, found.mean, error)
        assert error.max() < 0.05 * np.max(expected), name


def test_the_papers_prior_is_normal_on_the_coefficients_in_the_datas_own_units():
    g = lattice(3)
    table = simulate_mixture(g, rows=90, overlapping=True, rng=0)
    data = prepare(table, g, **SCORES, covariates=["income", "male"])
    sampler = MixtureSampler(data, Specification(priors=MixturePriors("paper")))
    prior = sampler.model.priors.means
    for d in range(2):
        covariance, matrix = np.linalg.inv(prior.precision[d]), sampler.scale[d] * sampler.to_beta
        mean = matrix @ covariance @ prior.shift[d] + [sampler.centre[d], 0, 0]
        np.testing.assert_allclose(mean, 0, atol=1e-8)
        np.testing.assert_allclose(matrix @ covariance @ matrix.T, 1000 * np.eye(3), atol=1e-8)


def test_agrees_with_the_reference_posterior(shared):
    g = gs.read_graph(shared / "data/dual_graphs/county/county37.json", ids="GEOID10")
    table = gs.read_table(shared / "reference/mixture_sim.csv")
    columns = {"area": "county", "outcomes": ["math", "reading"]}
    fit = fit_mixture(table, g, **columns, priors="paper", events=[], rng=1)
    theirs = json.loads((shared / "reference/mixture_posterior.json").read_text())["parameters"]
    theirs = pd.DataFrame({name: row for name, row in theirs.items() if "1, 0" not in name}).T
    ours = fit.parameters.iloc[: len(theirs)].set_axis(theirs.index)
    assert fit.converged and not fit.notes
    error = np.hypot(ours["mcse_mean"], theirs["mcse_mean"])
    assert (abs(ours["mean"] - theirs["mean"]) < 3.5 * error).all()
    assert (abs(ours["sd"] / theirs["sd"] - 1) < 3.5 / np.sqrt(ours["ess_bulk"])).all()


@pytest.mark.filterwarnings("ignore:Not converged")
def test_recovers_overlapping_components_with_covariates_and_missing_outcomes():
    g = lattice(6)
    table = simulate_mixture(g, rows=12_000, overlapping=True, rng=2)
    # Low scorers skip the reading test, which would bias a fit of the complete rows alone.
    skipped = (table["math"] < 347) & (np.arange(len(table)) % 2 == 0)
    table.loc[skipped, "reading"] = np.nan
    covariates = ["male", "black", "lunch", "income"]
    fit = fit_mixture(
        table, g, **SCORES, covariates=covariates, events=[], chains=2, draws=200, thin=8, rng=1
    )
    scores = []
    for name, truth in table.attrs["truth"].items():
        found = fit.posterior.describe(name)
        scores += list(((found.mean - truth) / found.sd).ravel()[fit.posterior.entries(name)])
    assert len(fit.membership) == len(table) and not fit.notes
    assert np.abs(scores).max() < 3.5
    assert 0.6 < np.std(scores) < 1.4
    assert (fit.membership["component"] == table["component"]).mean() > 0.75
