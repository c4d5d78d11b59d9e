"""Paths between modes, against probabilities that are worked out by quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import log_expit, logsumexp, multigammaln
from scipy.stats import multivariate_normal, norm

from graphseg.estimators.mixture import jumps, simulate_mixture
from graphseg.estimators.mixture.data import prepare
from graphseg.estimators.mixture.rows import draw_labels
from graphseg.estimators.mixture.sampler import MixtureSampler
from graphseg.estimators.mixture.spec import Specification
from graphseg.graph.generators import lattice

CORNER = np.repeat([0, 1, 2], [30, 34, 44])


@pytest.fixture(scope="module")
def sampler():
    """Two components for three far clusters: a mode sets one cluster apart from the others."""
    centres = np.array([[0, 0], [20, 34], [40, 0]])
    values = centres[CORNER] + np.random.default_rng(0).normal(size=(len(CORNER), 2))
    table = pd.DataFrame(values, columns=["a", "b"]).assign(area=0)
    data = prepare(table, lattice(2), area="area", outcomes=["a", "b"])
    return MixtureSampler(data, Specification(spatial="none"))


def apart(sampler, corner):
    """Flag the rows of one cluster, which the first outcome tells."""
    return CORNER[sampler.values[:, 0].argsort().argsort()] == corner


def log_probability(sampler, alone):
    """Of the rows and these labels. Σ is integrated out exactly, and the intercepts on grids."""
    prior, odds = sampler.model.priors.within, np.linspace(-4, 4, 401)
    total = logsumexp(
        norm.logpdf(odds) + alone.sum() * log_expit(odds) + (~alone).sum() * log_expit(-odds)
    )
    for rows in sampler.values[alone], sampler.values[~alone]:
        count, centre = len(rows), rows.mean(axis=0)
        scatter = np.diag(prior.scale) + (rows - centre).T @ (rows - centre)
        root, df = np.linalg.cholesky(scatter / count), prior.df + count
        grid = np.mgrid[-1:1:81j, -1:1:81j].reshape(2, -1)
        log_size = np.linalg.slogdet(scatter)[1] + np.log1p((grid**2).sum(axis=0))
        heights = norm.logpdf(centre + (root @ grid).T, scale=2.5).sum(axis=1) - df / 2 * log_size
        total += logsumexp(heights) + np.log(root.diagonal()).sum() + multigammaln(df / 2, 2)
    return total


def state_in(sampler, alone, rng):
    state = sampler.start(rng)
    means, _, tally = sampler.chain(state)[:3]
    for k, rows in enumerate([sampler.values[~alone], sampler.values[alone]]):
        means.coefficients[k, :, 0], means.within[k] = rows.mean(axis=0), np.cov(rows.T)
    draw_labels(rng, sampler.model.rows, means, np.zeros(tally.counts.shape), tally)
    sampler.advance(state, rng, 1, 50, True)
    return state


@pytest.mark.parametrize(("first", "second"), [(0, 2), (2, 0)])
def test_a_paths_weight_is_the_ratio_of_its_modes_probabilities(sampler, first, second):
    rng, ends = np.random.default_rng(1), [apart(sampler, first), apart(sampler, second)]
    truth = log_probability(sampler, ends[1]) - log_probability(sampler, ends[0])
    state, target = (state_in(sampler, alone, rng) for alone in ends)
    found = jumps.Paths(sampler, 6000).log_weight(state, rng, target)
    assert abs(truth) > 10
    assert found == pytest.approx(truth, abs=1.5)


@pytest.mark.parametrize(("first", "second"), [(0, 2), (2, 0)])
def test_only_the_negligible_mode_is_left(sampler, first, second):
    rng = np.random.default_rng(2)
    state, target = (state_in(sampler, apart(sampler, k), rng) for k in (first, second))
    jumps.Paths(sampler, 1000).jump([target], state, rng)
    assert sampler.chain(state).tally.counts.sum(axis=1).min() == 44


def test_the_sums_give_the_labelled_rows_log_likelihood():
    g, rng, names = lattice(3), np.random.default_rng(0), ["male", "income"]
    table = simulate_mixture(g, rows=300, overlapping=True, rng=0)
    model = {"covariates": names, "weight_covariates": names}
    data = prepare(table, g, area="area", outcomes=["math", "reading"], **model)
    sampler = MixtureSampler(data, Specification(3))
    sampler.advance(state := sampler.start(rng), rng, 1, 20, True)
    chain, rows = sampler.chain(state), sampler.model.rows
    means, odds, tally = chain[:3]
    expected = 300 * np.log(2 * np.pi)
    for b, i in zip(*np.nonzero(rows.source >= 0), strict=True):
        k, area, (x, y) = (
            int(tally.places[b, i]),
            rows.area[b, i],
            np.split(rows.values[b, :, i], [3]),
        )
        mean = means.coefficients[k] @ x + means.effects[k, :, area]
        expected += multivariate_normal.logpdf(y, mean, means.within[k])
        expected += odds.coefficients[k, 0] @ x + odds.effects[k, 0, area]
    assert jumps._log_likelihood(sampler.model.cells, chain, tally) == pytest.approx(expected)
