"""Leave-one-out scores against exact answers, ArviZ's smoothing, and refits without an area."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

import graphseg as gs
from graphseg.estimators.car.counts import AreaCounts
from graphseg.estimators.car.priors import CarPriors, Variant
from graphseg.estimators.car.sampler import CarSampler
from graphseg.estimators.car.structure import CarStructure
from graphseg.estimators.mcmc import Sampling, sample
from graphseg.estimators.mcmc.validation import LeaveOut, leave_out, preferred

DATA = np.random.default_rng(0).normal(size=12)


def normal_mean(seed, memory=0.0):
    """The log densities of DATA, given autocorrelated draws of its mean."""
    noise = np.random.default_rng(seed).normal(size=(4, 350)) * np.sqrt(1 - memory**2)
    means = DATA.mean() + lfilter([1], [1, -memory], noise)[:, 100:] / np.sqrt(len(DATA))
    return stats.norm.logpdf(DATA, means.reshape(-1, 1))


def test_scores_centre_on_the_exact_one_and_vary_by_their_stated_error():
    others = (DATA.sum() - DATA) / (len(DATA) - 1)
    exact = -2 * stats.norm.logpdf(DATA, others, np.sqrt(1 + 1 / (len(DATA) - 1))).sum()
    scores = [leave_out(normal_mean(seed, 0.7), 4) for seed in range(100)]
    totals = np.array([score.total for score in scores])
    assert abs(totals.mean() - exact) < 0.3 * totals.std()
    errors = [score.monte_carlo_error for score in scores]
    assert np.mean(errors) == pytest.approx(totals.std(), rel=0.2)


def test_smoothing_agrees_with_arviz_and_flags_heavy_tails():
    arviz = pytest.importorskip("arviz")
    if not hasattr(arviz, "psislw"):
        pytest.skip("ArviZ 1 has no psislw")
    log = -np.random.default_rng(1).exponential([0.1, 0.3, 0.6, 1.0, 2.0], size=(1000, 5))
    weights, k = arviz.psislw(-log.T)
    ours = leave_out(log, 4)
    np.testing.assert_allclose(ours.pareto_k, k, atol=1e-3)
    np.testing.assert_allclose(
        ours.pointwise, -2 * np.log(np.exp(weights + log.T).sum(1)), atol=1e-3
    )
    assert ours.high_k == np.mean(k > 0.7) > 0 and not ours.reliable


def test_flat_and_degenerate_weights():
    log = np.full((100, 2), -3.0)
    log[0, 1] = -5000
    found = leave_out(log, 2)
    assert found.pointwise[0] == pytest.approx(6) and np.isfinite(found.total)
    assert found.pareto_k.tolist() == [0, np.inf]


def test_only_a_clear_gain_moves_the_choice():
    rng = np.random.default_rng(0)

    def score(gain, by_point=0.0, by_run=0.0):
        terms = -gain / 100 + by_point / 10 * np.resize([1, -1], 100)
        return LeaveOut(terms, np.zeros(100), by_run * 20 * rng.normal(size=(4, 100)))

    for rival in (score(7), score(30, by_point=16), score(30, by_point=10, by_run=7)):
        assert preferred([score(0), rival], [True, True]) == 0
    models = [score(0), score(30, by_point=10), score(35, by_point=10), score(100)]
    assert preferred(models, [True, True, True, False]) == 1


@pytest.mark.parametrize(("model", "poisson"), [("bym", 0), ("leroux", 1), ("local-bym", 0)])
def test_an_areas_score_is_its_chance_under_a_fit_that_lacks_it(model, poisson):
    links = np.pad(gs.generators.lattice(4, 4).adjacency.toarray(), (0, 1))  # and an island
    graph, rng = gs.WeightedGraph.from_sparse(links), np.random.default_rng(2)
    x, sizes = rng.normal(size=(17, 1)), np.full(17, 60.0)
    counts = rng.binomial(60, stats.logistic.cdf(-2 + x[:, 0] / 2 + rng.normal(0, 0.7, 17))) * 1.0
    counts[5] = 0
    data = AreaCounts("y", graph.ids, counts, sizes, bool(poisson), x, ["x"])
    variant, priors = Variant.parse(model, None), CarPriors(2, 0.5, cluster_sd=1)

    def draw(data, name):
        sampler = CarSampler(CarStructure(graph), data, variant, priors, scored=name == "held_out")
        return sample(sampler, Sampling(draws=4000, warmup=300, jobs=1), quiet=True).flat(name)

    scores = leave_out(draw(data, "held_out"), 4).pointwise
    for area in (5, 10, 16):
        others = np.arange(17) != area
        rates = draw(replace(data, counts=counts * others, sizes=sizes * others), "rate")
        chance = np.exp(data.log_likelihood(rates[:, [area]], np.array([area]))).mean()
        assert scores[area] == pytest.approx(-2 * np.log(chance), abs=0.15)
