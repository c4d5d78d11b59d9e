import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import graphseg as gs

WEIGHTS = ["A", "P", "L", "M", "M2"]
SEVEN = [(0, 1), (0, 2), (0, 3), (0, 4), (1, 2), (3, 4), (4, 5), (5, 6), (2, 5)]


def every_arrangement(values, W):
    x = np.array(list(itertools.permutations(values - np.mean(values))))
    return len(W) / np.abs(W).sum() * ((x @ W) * x).sum(axis=1) / (x[0] @ x[0])


@pytest.mark.parametrize("weights", WEIGHTS)
def test_moments_are_those_of_all_permutations_of_seven_nodes(weights):
    g = gs.WeightedGraph.from_edges(SEVEN)
    values = np.array([0.3, 9.0, 1.1, 0.0, 2.5, 2.5, -1.0])
    every = every_arrangement(values, g.matrix(weights).toarray())
    result = gs.moran(values, g, weights=weights, permutations=0)
    assert pytest.approx(every[0], abs=1e-13) == result.I
    assert pytest.approx(every.mean(), abs=1e-13) == result.EI
    assert result.VI_rand == pytest.approx(every.var(), abs=1e-13)


@pytest.mark.filterwarnings("ignore:Some links go one way")
@given(st.integers(2, 6), st.integers(0, 10**6), st.sampled_from(WEIGHTS))
def test_moments_hold_with_one_way_weighted_links_and_islands(n, seed, weights):
    rng = np.random.default_rng(seed)
    adjacency = rng.random((n, n)) * (rng.random((n, n)) < 0.4) * (1 - np.eye(n))
    adjacency[0, 1] = 1
    g, values = gs.WeightedGraph(adjacency), rng.exponential(size=n)
    every = every_arrangement(values, g.matrix(weights).toarray())
    result = gs.moran(values, g, weights=weights, permutations=0)
    assert (result.EI, result.VI_rand) == pytest.approx((every.mean(), every.var()), abs=1e-11)


@pytest.mark.parametrize("weights", WEIGHTS)
def test_normal_moments_of_residuals_match_simulated_errors(weights):
    rng = np.random.default_rng(0)
    g, covariates = gs.WeightedGraph.from_edges(SEVEN), rng.normal(size=(7, 2))
    W, X = g.matrix(weights).toarray(), np.column_stack([np.ones(7), covariates])
    e = rng.normal(size=(200_000, 7)) @ (np.eye(7) - X @ np.linalg.pinv(X))
    draws = 7 / np.abs(W).sum() * ((e @ W) * e).sum(axis=1) / (e * e).sum(axis=1)
    result = gs.moran(e[0], g, weights=weights, covariates=covariates, permutations=0)
    squares = (draws - draws.mean()) ** 2
    assert abs(result.EI - draws.mean()) < 4 * draws.std() / len(draws) ** 0.5
    assert abs(result.VI_norm - squares.mean()) < 4 * squares.std() / len(draws) ** 0.5


@pytest.mark.parametrize("weights", WEIGHTS)
def test_an_i_that_cannot_vary_is_never_significant(weights):
    complete = gs.WeightedGraph(1 - np.eye(9))
    result = gs.moran(np.arange(9.0) ** 2, complete, weights=weights, exact=True)
    assert (result.p_norm, result.p_rand, result.p_sim, result.p_exact) == (1, 1, 1, 1)
    assert np.isnan([result.z_norm, result.position]).all()
    one_spike = gs.moran(np.eye(12)[0], gs.generators.cycle(12), weights=weights)
    assert (one_spike.VI_rand, one_spike.p_rand, one_spike.p_sim) == (0, 1, 1)
