"""The sampler against posteriors that were computed without it."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import digamma, logit, softmax

from graphseg.estimators.car.structure import CarStructure
from graphseg.estimators.mcmc import Sampling, sample, summarize
from graphseg.estimators.multilevel import fit_multilevel, simulate_multilevel
from graphseg.estimators.multilevel.counts import NestedCounts
from graphseg.estimators.multilevel.hierarchy import nest
from graphseg.estimators.multilevel.model import Model
from graphseg.estimators.multilevel.rates import predictors
from graphseg.estimators.multilevel.sampler import MultilevelSampler
from graphseg.graph.core import WeightedGraph

# Uneven families, an empty area, and so few people that draws from the prior can be reweighted.
IDS = {"top": "aaaabbb", "mid": "aabbccd", "low": "abcdefg"}
HIERARCHY, _ = nest({name: np.array(list(ids), object) for name, ids in IDS.items()})
OBSERVED = np.array([[2.0, 1, 1, 1, 0, 1, 0], [1, 1, 0, 0, 0, 1, 0], [0, 0, 1, 1, 0, 1, 1]])
COUNTS = NestedCounts(HIERARCHY, ["x", "y", "z"], OBSERVED, np.array([9.0, 7, 8, 9, 0, 12, 8]))
NU, SCALE = 4.0, 0.6
ESTIMATES = np.array([[[0.2, 0.1, 0], [0.1, 0.2, -0.05], [0, -0.05, 0.1]]] * 3)
MAPS = {1: [(0, 1), (1, 2), (0, 2)], 2: [(0, 1), (1, 2), (2, 3), (3, 4), (0, 2), (5, 6)]}


def map_of(level):
    n = HIERARCHY.levels[level].n
    return WeightedGraph.from_edges(MAPS[level], ids=range(n))


def model_of(prior, spatial, counts=COUNTS):
    model = Model(counts, NU, SCALE, ESTIMATES if prior == "paper" else None)
    if spatial is None:
        return model
    return replace(model, spatial=list(IDS)[spatial], structure=CarStructure(map_of(spatial)))


def features(covariances, rho):
    variances = np.einsum("...gg->...g", covariances)
    first, second = np.triu_indices(3, 1)
    correlations = covariances[..., first, second] / np.sqrt(
        variances[..., first] * variances[..., second]
    )
    parts = [np.log(variances), correlations, correlations**2]
    return np.column_stack([*(part.reshape(len(rho), -1) for part in parts), rho])


def reweighted_prior(prior, spatial, n=100_000):
    """Importance sampling, with the flat intercepts integrated out."""
    rng = np.random.default_rng(0)
    rho, log_rates, covariances = rng.random(n), 0, []
    for k, level in enumerate(HIERARCHY.levels):
        if prior == "paper":
            df, root = 3, np.linalg.cholesky(np.linalg.inv(3 * ESTIMATES[k]))
        else:
            a = 1 / rng.gamma(0.5, SCALE**2, (n, 3))
            df, root = int(NU) + 2, np.sqrt(a / (2 * NU))[:, None] * np.eye(3)
        vectors = root @ rng.normal(size=(n, 3, df))
        covariances.append(np.linalg.inv(vectors @ vectors.mT))
        noise = rng.normal(size=(n, 3, level.n))
        if k == spatial:
            values, modes = np.linalg.eigh(map_of(k).matrix("L").toarray())
            noise = noise / np.sqrt(1 + rho[:, None, None] * (values - 1)) @ modes.T
        effects = np.linalg.cholesky(covariances[-1]) @ noise
        log_rates = log_rates + effects[..., HIERARCHY.ancestors(k)]
    inhabited = COUNTS.totals > 0
    log_means = (log_rates + np.log(np.maximum(COUNTS.effective()[1], 1e-300)))[..., inhabited]
    log_sums = np.logaddexp.reduce(log_means, axis=-1)
    weights = np.exp(((log_means - log_sums[..., None]) * OBSERVED[:, inhabited]).sum((1, 2)))
    weights /= weights.sum()
    values = features(np.stack(covariances, axis=1), rho)
    if spatial is None:
        values[:, -1] = (digamma(OBSERVED.sum(1)) - log_sums + log_rates[..., 4])[:, 0]
    mean = weights @ values
    return mean, np.sqrt(weights**2 @ (values - mean) ** 2)


@pytest.mark.parametrize(
    ("prior", "spatial"),
    [("huang-wand", None), ("paper", None), ("huang-wand", 1), ("paper", 2)],
)
def test_small_posterior_matches_importance_sampling(prior, spatial):
    sampler = MultilevelSampler(model_of(prior, spatial), monitor=False)
    drawn = sample(sampler, Sampling(chains=1, warmup=100, draws=8000, seed=1))
    if spatial:
        last = drawn.flat("rho")
    else:
        units = [HIERARCHY.ancestors(k)[4] for k in range(3)]
        effects = [drawn.flat(f"effect_{k + 1}")[:, 0, unit] for k, unit in enumerate(units)]
        last = drawn.flat("intercept")[:, 0] + sum(effects)  # the empty area's log rate
    found = summarize(features(drawn.flat("covariance"), last)[None])
    mean, error = reweighted_prior(prior, spatial)
    assert error.max() < 0.05
    z = (found.mean - mean) / np.hypot(error, found.mcse_mean)
    assert np.abs(z).max() < 4


@pytest.mark.parametrize(("prior", "spatial"), [("huang-wand", 2), ("paper", 1)])
def test_a_small_binomial_posterior_matches_importance_sampling(prior, spatial):
    rng, y, people, n = np.random.default_rng(0), OBSERVED[0], COUNTS.totals, 200_000
    if prior == "paper":
        variances = 3 * ESTIMATES[:, 0, 0] / rng.chisquare(1, (n, 3))
    else:
        variances = (SCALE * rng.standard_t(NU, (n, 3))) ** 2
    rho, logits = rng.random(n), 0
    for k, level in enumerate(HIERARCHY.levels):
        noise = rng.normal(size=(n, level.n))
        if k == spatial:
            values, modes = np.linalg.eigh(map_of(k).matrix("L").toarray())
            noise = noise / np.sqrt(1 + rho[:, None] * (values - 1)) @ modes.T
        logits = logits + (variances[:, [k]] ** 0.5 * noise)[:, HIERARCHY.ancestors(k)]
    # Under a flat intercept, the areas' mean logit may be drawn from any wide density.
    step = rng.uniform(-4, 4, (n, 1))
    logits += logit(y.sum() / people.sum()) + step - (logits @ people / people.sum())[:, None]
    weights = softmax(logits @ y - np.logaddexp(0, logits) @ people)
    values = np.c_[np.log(variances), rho, logits[:, [0, 5]]]
    mean = weights @ values
    error = np.sqrt(weights**2 @ (values - mean) ** 2)

    model = model_of(prior, spatial, replace(COUNTS, binomial=True))
    sampler = MultilevelSampler(model, monitor=False)
    drawn = sample(sampler, Sampling(chains=1, warmup=100, draws=10_000, seed=1))
    own = np.log(drawn["covariance"][0, :, :, 0, 0]), drawn["rho"][0, :, 0]
    found = summarize(np.c_[*own, predictors(drawn, HIERARCHY, 0)[0][:, [0, 5]]][None])
    assert np.hypot(error, found.mcse_mean).max() < 0.05
    assert np.abs((found.mean - mean) / np.hypot(error, found.mcse_mean)).max() < 4


def test_every_covariance_matches_the_nuts_reference(shared):
    table = pd.read_csv(shared / "reference/multilevel_sim.csv")
    reference = json.loads((shared / "reference/multilevel_posterior.json").read_text())
    levels = ["district", "ward", "area"]
    names = {"levels": levels, "groups": list("abcd"), "total": "people"}
    fit = fit_multilevel(table, **names, likelihood="poisson", ladder=False, rng=1)
    assert fit.converged and fit.variances["ess_bulk"].min() >= 500
    for name, theirs in reference["parameters"].items():
        level, pair = name.rstrip("]").split("[")
        ours = fit.parameters.loc[f"covariance[{level},{','.join(sorted(pair.split(', ')))}]"]
        error = np.hypot(ours["mcse_mean"], theirs["mcse_mean"])
        assert abs(ours["mean"] - theirs["mean"]) < 4 * error, name
        assert ours["sd"] == pytest.approx(theirs["sd"], rel=0.15), name


# From benchmarks/multilevel_nuts.py on that table: the means and standard deviations of the upper
# triangles, with all groups in one posterior. The least effective sample size was 758.
JOINT = {
    "district": [
        [0.2720, 0.1263, 0.0575, 0.0321, 0.7762, 0.0818, 0.1136, 0.0814, 0.0182, 0.1784],
        [0.0929, 0.1008, 0.0388, 0.0516, 0.2524, 0.0622, 0.0894, 0.0383, 0.0301, 0.0651],
    ],
    "ward": [
        [0.1030, 0.0314, 0.0476, 0.0046, 0.2109, 0.0182, 0.0098, 0.2090, 0.0080, 0.0142],
        [0.0141, 0.0154, 0.0142, 0.0097, 0.0335, 0.0213, 0.0161, 0.0282, 0.0140, 0.0178],
    ],
    "area": [
        [0.0550, 0.0331, 0.0164, 0.0365, 0.3367, 0.0745, 0.1604, 0.1416, 0.0936, 0.7270],
        [0.0046, 0.0072, 0.0049, 0.0116, 0.0229, 0.0112, 0.0260, 0.0105, 0.0167, 0.0540],
    ],
}
# The group d alone: each variance's mean, standard deviation and Monte Carlo error.
ALONE = [[0.16535, 0.02794, 0.7117], [0.06366, 0.02455, 0.05331], [0.00116, 0.00066, 0.0013]]


def test_the_binomial_fit_matches_nuts(shared):
    table = pd.read_csv(shared / "reference/multilevel_sim.csv")
    names = {"levels": list(JOINT), "groups": list("abcd"), "total": "people"}
    fit = fit_multilevel(table, **names, household_size=1, ladder=False, rng=1)
    found, (first, second) = fit.posterior.describe("covariance"), np.triu_indices(4)
    assert fit.converged
    own, (mean, deviation, error) = fit.variances.query("group == 'd'"), ALONE
    assert (np.abs(own["variance"] - mean) < 4 * np.hypot(own["mcse"], error)).all()
    assert own["sd"].to_numpy() == pytest.approx(deviation, rel=0.1)
    # The ward variance of the rare group d is near 0, and only a joint fit lends it the others'
    # counts. That moves d's entries on that level further than the rest.
    means, deviations = np.moveaxis(list(JOINT.values()), 1, 0)
    comparable = ~np.outer([False, True, False], second == 3)
    gaps = (found.mean[:, first, second] - means) / deviations
    assert np.abs(gaps[comparable]).max() < 0.4 and np.abs(gaps).max() < 1
    assert (found.sd[:, first, second] / deviations)[comparable] == pytest.approx(1, abs=0.2)


def test_known_covariances_are_recovered_with_a_rare_group():
    truth = np.array([[[0.3, -0.2], [-0.2, 0.5]], [[0.1, 0.1], [0.1, 0.4]]])
    shares = {"common": 0.05, "rare": 0.001}
    table = simulate_multilevel({"ward": 150, "area": 8}, truth, shares, rng=2)
    names = {"levels": ["ward", "area"], "groups": list(shares), "total": "people"}
    fit = fit_multilevel(table, **names, household_size=1, rng=3)
    found = fit.posterior.describe("covariance")
    assert (np.abs(found.mean - truth) < 3 * found.sd).all() and found.sd.max() < 0.1
    assert fit.ladder["change"].iloc[1] < -10


def test_without_segregation_variances_vanish_but_the_classical_index_does_not():
    shares = {"a": 0.1, "rare": 0.004}
    table = simulate_multilevel({"ward": 100, "area": 8}, [0, 0], shares, people=300, rng=4)
    fit = fit_multilevel(table, levels=["ward", "area"], groups=list(shares), total="people", rng=5)
    assert fit.converged and fit.variances["variance"].max() < 0.05
    index = fit.dissimilarity.set_index(["level", "group"]).loc["area", "rare"]
    assert index["dissimilarity"] > 0.3 and abs(index["excess"]) < 0.03
