"""Many modes at once: none is missed or doubled, whatever the map."""

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import graphseg as gs
from benchmarks.shapes import SHAPES
from graphseg.graph.matrices import WEIGHTS, moran_matrix
from graphseg.spectral.solvers import Request, solve_requests, sparse, strategy
from graphseg.spectral.solvers.factor import Factor
from graphseg.spectral.solvers.problem import Problem
from graphseg.spectral.solvers.shifted import shifted_matrix

generators = gs.generators


def copies(graph, count):
    return sp.block_diag([graph.adjacency] * count)


def towns(count, link):
    """Alike towns, each tied to one hub."""
    apart = sp.lil_array(sp.block_diag([generators.lattice(4).adjacency] * count + [[[0]]]))
    apart[-1, :-1:16] = apart[:-1:16, -1] = link
    return apart


AWKWARD = {
    "torus": lambda: generators.lattice(21, torus=True).adjacency,
    "path": lambda: generators.path(450).adjacency,
    "double star": lambda: generators.double_star(220).adjacency,
    "complete": lambda: 1 - np.eye(410),
    "twelve copies": lambda: copies(generators.hexagonal(4), 12),
    "many pairs": lambda: copies(generators.path(2), 210),
    "towns": lambda: towns(27, 1.0),
    "weak links": lambda: towns(27, 1e-4),
    "barbell": lambda: nx.to_scipy_sparse_array(nx.barbell_graph(40, 380)),
    "tree": lambda: nx.to_scipy_sparse_array(nx.balanced_tree(2, 8)),
}


@pytest.fixture(autouse=True)
def only_in_blocks(monkeypatch):
    monkeypatch.setattr(strategy, "_QUICKLY_DENSE", 0)
    routes = sparse._End.routes

    def for_few(end):
        assert end._request.k < 7, "The block solver gave up"
        return routes(end)

    monkeypatch.setattr(sparse._End, "routes", for_few)


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("case", AWKWARD)
def test_many_modes_equal_those_of_dense_algebra(case, weights):
    matrix = moran_matrix(gs.WeightedGraph(sp.csr_array(AWKWARD[case]())), weights)
    n = matrix.shape[0]
    for k, covariates in (9, 2), (45, 0):
        exclude = np.random.default_rng(k).normal(size=(n, covariates))
        basis = scipy.linalg.null_space(np.c_[np.ones(n), exclude].T)
        rising = np.linalg.eigvalsh(basis.T @ (matrix @ basis))
        requests = [Request("bottom", k, 0.0 if weights == "M2" else None), Request("top", k)]
        centred = np.linalg.qr(np.c_[np.ones(n), exclude])[0]
        found = solve_requests(matrix, requests, exclude=centred[:, 1:])
        for pairs, expected in zip(found, (rising, rising[::-1]), strict=True):
            assert pairs.solver != "dense"
            np.testing.assert_allclose(pairs.values, expected[:k], atol=1e-8, rtol=0)
            np.testing.assert_allclose(pairs.vectors.T @ pairs.vectors, np.eye(k), atol=1e-9)
            np.testing.assert_allclose(exclude.T @ pairs.vectors, 0, atol=1e-9)


@pytest.mark.parametrize("solver", ["auto", "lanczos"])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_pivots_count_as_many_values_beyond_each_gap_as_were_found(shape, solver):
    graph = gs.WeightedGraph(SHAPES[shape](3000))
    for weights, request in ("A", Request("top", 30)), ("P", Request("bottom", 30)):
        matrix = moran_matrix(graph, weights)
        [found] = solve_requests(matrix, [request], solver=solver)
        values, problem = request.sign * found.values, Problem(matrix)
        last = np.flatnonzero(-np.diff(values) > 1e-7)[-1]
        shifted = shifted_matrix(problem, request.sign, values[last : last + 2].mean())
        assert Factor(shifted).off(problem.constraints().T)[0] == last + 1
