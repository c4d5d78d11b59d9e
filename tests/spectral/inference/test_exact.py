import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import null_space
from scipy.spatial import Delaunay

import graphseg as gs
from graphseg.graph.matrices import moran_matrix
from graphseg.spectral.inference.exact import ExactDistribution, positive_chance
from graphseg.spectral.inference.moments import null_moments
from graphseg.spectral.inference.saddlepoint import CumulantFunction, projected_traces
from graphseg.spectral.solvers.problem import dense_off

WEIGHTS = ["A", "P", "L", "M", "M2"]


def setting(n, weights, covariates=0):
    """A triangulated map's matrix, and a basis with smooth covariates."""
    points = np.random.default_rng(n).random((n, 2))
    starts, neighbors = Delaunay(points).vertex_neighbor_vertices
    g = gs.WeightedGraph(sp.csr_array((np.ones(len(neighbors)), neighbors, starts)))
    basis = np.linalg.qr(np.column_stack([np.ones(n), points[:, :covariates]]))[0]
    return moran_matrix(g, weights), basis


def dense_eigenvalues(matrix, basis):
    rest = null_space(basis.T)
    return np.linalg.eigvalsh(rest.T @ matrix @ rest)


@given(st.integers(1, 1000), st.integers(1, 1000), st.floats(-6, 6))
def test_the_integral_gives_the_f_distribution_far_into_its_tails(first, second, log_ratio):
    ratio = np.exp(log_ratio)
    chance = positive_chance(np.repeat([1 / first, -ratio / second], [first, second]))
    assert chance == pytest.approx(stats.f.sf(ratio, first, second), rel=1e-8, abs=1e-290)


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("covariates", [0, 2])
def test_sparse_pieces_match_the_dense_spectrum(weights, covariates):
    matrix, basis = setting(60, weights, covariates)
    values = dense_eigenvalues(matrix, basis)
    assert np.linalg.eigvalsh(dense_off(matrix, basis))[: len(values)] == pytest.approx(
        values, abs=1e-12
    )
    traces = projected_traces(matrix, basis, 0.1)
    assert traces.powers == pytest.approx([((values - 0.1) ** k).sum() for k in range(5)])
    function, series, t = CumulantFunction(matrix, basis), traces.series(0.3), 0.3

    def dense(s):
        return -np.log(1 - 2 * s * (values - t)).sum() / 2

    for s in np.array([-0.9, -0.2, 0.2, 0.9]) * series.reach:
        assert abs(series.terms(s) - dense(s)) <= series.remainder(s)
    for pole in 0.5 / (values[[0, -1]] - t):
        assert function(0.9999 * pole, t) == pytest.approx(dense(0.9999 * pole), abs=1e-8)
        assert function(1.0001 * pole, t) == np.inf


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize(
    ("n", "covariates", "tolerance", "down_to"),
    [(100, 0, 0.03, 1e-6), (100, 2, 0.03, 1e-6), (1000, 1, 0.01, 1e-9)],
)
def test_saddlepoint_agrees_with_the_integral(weights, n, covariates, tolerance, down_to):
    matrix, basis = setting(n, weights, covariates)
    moments = null_moments(matrix, basis)
    exact, near = (
        ExactDistribution(matrix, basis, moments, m) for m in ("integral", "saddlepoint")
    )
    for z in (-5, -3, -1, -0.1, -1e-4, 0, 1e-7, 0.01, 0.3, 2, 4, 6, 10):
        t = moments.mean + z * moments.variance**0.5
        tails = exact.tails(t)
        # The manual promises 10% in the tails beyond.
        allowed = tolerance if min(tails) >= down_to else 0.1
        assert near.tails(t) == pytest.approx(tails, rel=allowed, abs=0)


def test_an_overwhelming_pattern_on_a_large_map_needs_no_factorisation(monkeypatch):
    monkeypatch.delattr(CumulantFunction, "__call__")
    g = gs.generators.lattice(150)
    noise = np.random.default_rng(0).normal(size=g.n)
    strong, none = gs.moran([g.data.x.to_numpy(), noise], g, exact=True, permutations=0)
    assert strong.p_exact == 0
    assert none.p_exact == pytest.approx(none.p_norm, rel=1e-3)


@pytest.mark.parametrize("exact", ["integral", "saddlepoint"])
def test_the_extreme_patterns_have_vanishing_p_values(exact):
    g = gs.generators.lattice(7, 9)
    ends = gs.bounds(g, weights="A")
    for mode in (ends.lower_mode, ends.upper_mode):
        assert gs.moran(mode, g, weights="A", exact=exact, permutations=0).p_exact < 1e-100


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("with_covariates", [False, True])
def test_p_values_are_uniform_under_the_null(weights, with_covariates):
    g = gs.generators.hexagonal(4)
    noise = np.random.default_rng(1).normal(size=(g.n, 250))
    covariates = ["x", "y"] if with_covariates else None
    results = gs.moran(noise, g, weights=weights, covariates=covariates, exact=True, rng=2)
    for test in ("p_exact", "p_sim"):
        assert stats.kstest([getattr(r, test) for r in results], "uniform").pvalue > 0.005
