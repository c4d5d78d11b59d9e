"""Every solver against closed forms and dense algebra, where the ends are repeated or crowded."""

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import example, given
from hypothesis import strategies as st

import graphseg as gs
from graphseg.graph.matrices import WEIGHTS, moran_matrix
from graphseg.spectral.solvers import Request, lanczos, solve_requests

SPARSE = ["lanczos", "ldl", "multigrid"]
generators = gs.generators


def dense_values(matrix, exclude=None):
    n = matrix.shape[0]
    constraints = np.ones((n, 1)) if exclude is None else np.c_[np.ones(n), exclude]
    basis = scipy.linalg.null_space(constraints.T)
    return np.linalg.eigvalsh(basis.T @ (matrix @ basis))


def union(*graphs):
    return gs.WeightedGraph(sp.block_diag([graph.adjacency for graph in graphs]))


def from_nx(graph):
    return gs.WeightedGraph(nx.to_scipy_sparse_array(graph))


def wave(n):
    return np.cos(2 * np.pi / n)


CLOSED_FORMS = {
    "even cycle": (lambda: generators.cycle(3000), "A", -1, wave(3000)),
    "odd cycle": (lambda: generators.cycle(2001), "P", -wave(4002), wave(2001)),
    "cycle, L": (lambda: generators.cycle(3000), "L", (1 - wave(3000)) / 2, 1),
    "torus": (lambda: generators.lattice(40, torus=True), "M", -1, (1 + wave(40)) / 2),
    "odd torus": (lambda: generators.lattice(41, torus=True), "A", -wave(82), (1 + wave(41)) / 2),
    "lattice": (
        lambda: generators.lattice(50),
        "L",
        (2 - 2 * wave(100)) * 2500 / 19600,
        (4 + 4 * wave(100)) * 2500 / 19600,
    ),
    "path": (lambda: generators.path(2500), "M", -wave(5000), wave(5000)),
    "star, A": (lambda: from_nx(nx.star_graph(2999)), "A", -1, 0),
    "star, L": (lambda: from_nx(nx.star_graph(2999)), "L", 3000 / 11996, 3000**2 / 11996),
    "complete": (lambda: gs.WeightedGraph(1 - np.eye(450)), "A", -1 / 449, -1 / 449),
    "complete, L": (lambda: gs.WeightedGraph(1 - np.eye(450)), "L", 450 / 898, 450 / 898),
    "two cycles": (lambda: union(generators.cycle(700), generators.cycle(501)), "A", -1, 1),
    "many pairs": (lambda: union(*[generators.path(2)] * 400), "L", 0, 1),
}


@pytest.mark.parametrize("solver", ["auto", *SPARSE])
@pytest.mark.parametrize("case", CLOSED_FORMS)
def test_closed_forms(case, solver):
    build, weights, lower, upper = CLOSED_FORMS[case]
    found = gs.bounds(build(), weights, solver=solver)
    assert (found.lower, found.upper) == pytest.approx((lower, upper), abs=1e-9)
    assert found.residual <= 1e-6
    assert "dense" not in found.solvers


AWKWARD = {
    "lattice": lambda: generators.lattice(23),
    "queen": lambda: generators.lattice(21, 24, contiguity="queen"),
    "hexagonal": lambda: generators.hexagonal(13),
    "double star": lambda: generators.double_star(220),
    "triplets": lambda: union(*[generators.hexagonal(8)] * 3),
    "barbell": lambda: from_nx(nx.barbell_graph(40, 380)),
    "expander": lambda: from_nx(nx.random_regular_graph(3, 500, seed=1)),
}


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("case", AWKWARD)
def test_repeated_values_are_all_found(case, weights):
    matrix = moran_matrix(AWKWARD[case](), weights)
    rising = dense_values(matrix)
    # M² is so flat near 0 that only a factor resolves its bottom.
    for solver in ["auto", "ldl"] if weights == "M2" else ["auto", *SPARSE]:
        bottom, top = solve_requests(
            matrix, [Request("bottom", 5), Request("top", 5)], solver=solver
        )
        np.testing.assert_allclose(bottom.values, rising[:5], atol=1e-8, err_msg=solver)
        np.testing.assert_allclose(top.values, rising[::-1][:5], atol=1e-8, err_msg=solver)
        np.testing.assert_allclose(top.vectors.T @ top.vectors, np.eye(5), atol=1e-9)


@given(
    n=st.integers(2, 60),
    density=st.floats(0.02, 0.5),
    seed=st.integers(0, 10**6),
    weights=st.sampled_from(WEIGHTS),
    covariates=st.integers(0, 2),
)
@example(n=18, density=0.25, seed=0, weights="M", covariates=1)  # multigrid's inverse stalls
@example(n=43, density=0.1526302467656733, seed=150, weights="A", covariates=0)
def test_every_route_agrees_with_dense_algebra(n, density, seed, weights, covariates):
    rng = np.random.default_rng(seed)
    links = np.triu(rng.lognormal(size=(n, n)) * (rng.random((n, n)) < density), 1)
    links[0, 1] = 1
    matrix = moran_matrix(gs.WeightedGraph(links + links.T), weights)
    exclude = rng.normal(size=(n, min(covariates, n - 2)))
    rising = dense_values(matrix, exclude)
    k, centred = min(3, len(rising)), np.linalg.qr(np.c_[np.ones(n), exclude])[0]
    for solver in ["dense", *SPARSE]:
        requests = [Request("bottom", k), Request("top", k)]
        bottom, top = solve_requests(matrix, requests, exclude=centred[:, 1:], solver=solver)
        np.testing.assert_allclose(bottom.values, rising[:k], atol=1e-8, err_msg=solver)
        np.testing.assert_allclose(top.values, rising[::-1][:k], atol=1e-8, err_msg=solver)
        np.testing.assert_allclose(exclude.T @ top.vectors, 0, atol=1e-9)


def test_a_crowded_end_leaves_lanczos_and_obeys_the_memory_budget():
    assert gs.bounds(generators.lattice(120), "A").solvers == ("ldl", "ldl")
    small = gs.bounds(generators.lattice(120), "A", memory=0.001)
    assert small.solvers == ("multigrid", "multigrid")
    assert small.lower == pytest.approx(-wave(242) * 120 / 119, abs=1e-10)
    with pytest.raises(gs.InputError, match="over the budget"):
        gs.bounds(generators.lattice(120), "A", solver="ldl", memory=0.001)


def test_a_random_network_is_never_factored():
    found = gs.bounds(from_nx(nx.random_regular_graph(4, 6000, seed=1)), "P")
    assert found.solvers == ("lanczos", "lanczos")
    # Both ends of a random 4-regular graph lie near 2√3/4.
    assert (found.lower, found.upper) == pytest.approx((-(0.75**0.5), 0.75**0.5), abs=0.005)


def test_a_tiny_value_is_right_relative_to_its_size():
    n = 100_000
    found = gs.spectrum(generators.path(n), "L", k=1)
    assert found.values[0] == pytest.approx(np.sin(np.pi / (2 * n)) ** 2 * n / (n - 1), rel=1e-5)


def test_an_unconverged_value_is_never_returned(monkeypatch):
    monkeypatch.setattr(lanczos, "_MOST_STEPS", 20)
    with pytest.raises(gs.ConvergenceError, match="residual"):
        gs.bounds(generators.cycle(2000), "A", solver="lanczos")
