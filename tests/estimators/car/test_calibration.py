"""The samplers against their own priors, which are written out here with dense algebra."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, softmax

from graphseg import WeightedGraph
from graphseg.estimators.car import laplace
from graphseg.estimators.car.counts import AreaCounts
from graphseg.estimators.car.priors import CarPriors, Variant
from graphseg.estimators.car.sampler import CarSampler
from graphseg.estimators.car.structure import CarStructure
from graphseg.estimators.mcmc import summarize

PRIORS = CarPriors(
    variance_shape=2.5,
    variance_scale=0.8,
    intercept_mean=-0.7,
    intercept_sd=0.6,
    coefficient_sd=0.4,
    level_sd=0.7,
    cluster_sd=0.8,
)
RING = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0), (1, 4)]
CONNECTED = WeightedGraph.from_edges([*RING, (5, 6), (6, 7), (7, 8)], ids=range(9))
PIECES = WeightedGraph.from_edges([*RING, (6, 7)], ids=range(9), weights=[1, 2, 1, 1, 0.5, 1, 3, 1])
COVARIATE = stats.zscore([0.3, -1, 2, 0.5, 0, -0.4, 1, -2, 0.2])[:, None]
MIXED_SIZES = np.array([400.0, 3, 0, 40, 8, 150, 1, 25, 5])
SMALL_SIZES = np.array([4.0, 3, 0, 6, 2, 1, 3, 0, 2])

VARIANTS = [("icar", 1), ("bym", 1), ("leroux", 1), ("local-leroux", 2), ("local-bym", 3)]
LEVEL = 0.002  # the chance that a right sampler fails one test


def draw_prior(graph, variant, poisson, count, rng):
    """Return `count` draws of everything that the sampler reports, under its names."""
    pieces, piece = graph.n_components, graph.components.to_numpy()
    values, vectors = np.linalg.eigh(graph.matrix("L").toarray())
    tau2, sigma2 = PRIORS.variance_scale / rng.gamma(PRIORS.variance_shape, size=(2, count, 1))
    rho = rng.random((count, 1)) if variant.prior == "leroux" else 1
    spread = np.sqrt(tau2 / (rho * values[pieces:] + 1 - rho))
    linear = (spread * rng.normal(size=spread.shape)) @ vectors[:, pieces:].T
    noise = np.zeros(linear.shape)
    if variant.prior == "bym":
        noise = np.sqrt(sigma2) * rng.normal(size=linear.shape)
    if pieces > 1:
        linear += rng.normal(0, PRIORS.level_sd, (count, pieces))[:, piece]
    average = linear.mean(axis=1, keepdims=True)
    linear += noise
    intercept = rng.normal(PRIORS.intercept_mean, PRIORS.intercept_sd, (count, 1))
    beta = rng.normal(0, PRIORS.coefficient_sd, (count, 1))
    offsets = np.sort(rng.normal(0, PRIORS.cluster_sd, (count, variant.clusters)))
    intercepts = intercept + offsets - offsets.mean(axis=1, keepdims=True)
    labels = rng.integers(variant.clusters, size=linear.shape)
    linear += beta * COVARIATE.T + np.take_along_axis(intercepts, labels, axis=1)
    return {
        "center": intercept,
        "intercept": intercept + average,
        "beta": beta,
        "cluster_intercept": intercepts + average,
        "tau2": tau2,
        "sigma2": sigma2,
        "rho": np.broadcast_to(rho, tau2.shape),
        "noise": noise,
        "rate": np.exp(linear) if poisson else expit(linear),
        "membership": labels + 1,
    }


def draw_counts(graph, sizes, rate, poisson, rng):
    counts = rng.poisson(sizes * rate) if poisson else rng.binomial(sizes.astype(int), rate)
    return AreaCounts("y", graph.ids, counts.astype(float), sizes, poisson, COVARIATE, ["x"])


def side_by_side(draws, names, data):
    """Return a column for each quantity. The likelihood shows faults that marginals can hide."""
    count = len(draws["rate"])
    columns = [draws[name].reshape(count, -1) for name in names]
    fit = sum(block.sum(axis=1, keepdims=True) for _, block in data.pointwise(draws["rate"]))
    return np.hstack([*columns, fit])


def run_chain(car, data, variant, draws, thin, rng, fault=None):
    sampler = CarSampler(car, data, variant, PRIORS)
    state = sampler.start(rng)
    sampler.advance(state, rng, 1, 50, True)
    if fault:
        fault(sampler, state)
    return sampler.advance(state, rng, draws, thin, False)


def calibration(graph, variant, *, poisson=False, fault=None, replicates=200):
    """Return the adjusted p-value that the truth's rank among posterior draws is uniform."""
    rng, car, ranks = np.random.default_rng(5), CarStructure(graph), []
    for _ in range(replicates):
        truth = draw_prior(graph, variant, poisson, 1, rng)
        data = draw_counts(graph, MIXED_SIZES, truth["rate"][0], poisson, rng)
        draws = run_chain(car, data, variant, 99, 4, rng, fault)
        drawn, true = (side_by_side(values, list(draws), data) for values in (draws, truth))
        below, ties = (drawn < true).sum(axis=0), (drawn == true).sum(axis=0)
        ranks.append((below + (ties + 1) * rng.random(len(ties))) / 100)
    # The normal scores' sum shows a posterior out of place; their squares, one of the wrong width.
    scores = stats.norm.ppf(ranks)
    place = stats.norm.cdf(scores.sum(axis=0), scale=np.sqrt(replicates))
    chances = np.r_[place, stats.chi2.cdf((scores**2).sum(axis=0), replicates)]
    return 2 * np.minimum(chances, 1 - chances).min() * len(chances)


@pytest.mark.parametrize(("model", "clusters"), VARIANTS)
def test_ranks_of_the_truth_are_uniform(model, clusters):
    assert calibration(PIECES, Variant.parse(model, clusters)) > LEVEL


def test_poisson_ranks_are_uniform_with_a_badly_pruned_factor(monkeypatch):
    monkeypatch.setattr(laplace, "EXACT_UP_TO", 0)
    monkeypatch.setattr(laplace, "PRUNING", 1.0)
    assert calibration(CONNECTED, Variant.parse("leroux", 1), poisson=True) > LEVEL


def drop_hastings_term(sampler, state):
    """Make the variances' proposal density a constant, while proposals are drawn as before."""
    state["inverse_root"][:] = 0


def drop_determinant(sampler, state):
    """Leave Leroux's log-determinant out of the acceptance ratio."""
    model = sampler.mode.model._replace(determinant=np.array([0.0, 0.5, 2.0, 0.0]))
    sampler.mode = sampler.mode._replace(model=model)


@pytest.mark.parametrize(
    ("model", "clusters", "fault"),
    [
        ("icar", 1, drop_hastings_term),
        ("local-bym", 3, drop_hastings_term),
        ("leroux", 1, drop_determinant),
    ],
)
def test_a_wrong_acceptance_ratio_fails_calibration(model, clusters, fault):
    assert calibration(PIECES, Variant.parse(model, clusters), fault=fault) < LEVEL


@pytest.mark.parametrize(("model", "clusters"), VARIANTS)
@pytest.mark.parametrize(("graph", "poisson"), [(CONNECTED, False), (PIECES, True)])
def test_posterior_agrees_with_weighted_prior_draws(graph, poisson, model, clusters):
    rng, variant = np.random.default_rng(2), Variant.parse(model, clusters)
    data = draw_counts(graph, SMALL_SIZES, np.linspace(0.1, 0.7, 9), poisson, rng)
    draws = run_chain(CarStructure(graph), data, variant, 10_000, 1, rng)
    prior = side_by_side(draw_prior(graph, variant, poisson, 150_000, rng), list(draws), data)
    weights = softmax(prior[:, -1])

    # The chances of passing two quantiles test place and spread, however long the tails are.
    drawn = side_by_side(draws, list(draws), data)
    for cut in np.quantile(drawn, [0.2, 0.8], axis=0):
        chance = weights @ (prior > cut)
        chain = summarize((drawn > cut)[None] * 1.0)
        error = np.sqrt(weights**2 @ ((prior > cut) - chance) ** 2 + chain.mcse_mean**2)
        varies = chain.sd > 0
        assert (np.abs(chain.mean - chance) < 4.5 * error)[varies].all()
        assert np.median(error[varies]) < 0.015
