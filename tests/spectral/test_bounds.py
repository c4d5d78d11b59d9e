import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import graphseg as gs
from graphseg.graph.matrices import WEIGHTS


def plain_moran(values, matrix):
    x = np.asarray(values) - np.mean(values)
    return len(x) / np.abs(matrix).sum() * (x @ matrix @ x) / (x @ x)


@st.composite
def adjacencies(draw):
    n, rng = draw(st.integers(2, 25)), np.random.default_rng(draw(st.integers(0, 10**6)))
    links = (rng.random((n, n)) < draw(st.floats(0.05, 0.6))) * (1 - np.eye(n))
    links[0, 1] = 1
    if draw(st.booleans()):
        links *= rng.lognormal(size=(n, n))
    return links if draw(st.booleans()) else np.maximum(links, links.T)


@pytest.mark.filterwarnings("ignore:Some links go one way")
@given(adjacencies(), st.sampled_from(WEIGHTS), st.sampled_from(["auto", "lanczos"]))
def test_the_range_holds_every_vector_is_reached_and_ignores_labels(links, weights, solver):
    n, rng = len(links), np.random.default_rng(0)
    graph = gs.WeightedGraph(links, ids=[f"area {i}" for i in range(n)])
    found, matrix = gs.bounds(graph, weights, solver=solver), graph.matrix(weights).toarray()
    assert plain_moran(found.lower_mode, matrix) == pytest.approx(found.lower, abs=1e-10)
    assert plain_moran(found.upper_mode, matrix) == pytest.approx(found.upper, abs=1e-10)
    for values in rng.standard_cauchy((20, n)):
        assert found.lower - 1e-9 <= plain_moran(values, matrix) <= found.upper + 1e-9
    shuffled = gs.bounds(graph.subgraph(rng.permutation(graph.ids)), weights, solver=solver)
    assert (shuffled.lower, shuffled.upper) == pytest.approx((found.lower, found.upper), abs=1e-9)


@pytest.mark.parametrize("solver", ["auto", "dense", "lanczos", "ldl", "multigrid"])
def test_the_dense_reference(shared, solver):
    reference = pd.read_csv(shared / "reference/bounds_dense.csv")
    if solver == "dense":
        # Larger maps take minutes this way, and the other solvers cover them.
        reference = reference[reference["nodes"] < 1000]
    for file, rows in reference.groupby("file"):
        graph = gs.read_graph(shared / "data" / file)
        for row in rows.itertuples():
            found = gs.bounds(graph, row.weights, solver=solver)
            assert (graph.n, graph.n_edges) == (row.nodes, row.edges)
            assert (found.lower, found.upper) == pytest.approx((row.lower, row.upper), abs=1e-8), (
                row
            )


def test_every_solver_gives_the_same_signs():
    graph = gs.datasets.load("georgia")
    dense = gs.bounds(graph, "A", solver="dense")
    assert dense.lower_mode.max() == dense.lower_mode.abs().max()
    for solver in ("lanczos", "ldl", "multigrid"):
        found = gs.bounds(graph, "A", solver=solver)
        pd.testing.assert_series_equal(found.lower_mode, dense.lower_mode, atol=1e-6)
        pd.testing.assert_series_equal(found.upper_mode, dense.upper_mode, atol=1e-6)


def test_changing_a_mode_does_not_change_later_results():
    graph = gs.generators.path(9)
    mode = gs.bounds(graph).upper_mode
    mode.iloc[:] = 0
    assert np.linalg.norm(gs.bounds(graph).upper_mode) == pytest.approx(1)


def test_one_way_links_warn_once_and_only_where_they_are_averaged(recwarn):
    graph = gs.WeightedGraph(np.roll(np.eye(500), 1, axis=1))
    assert gs.bounds(graph, "A").lower == pytest.approx(-1)
    assert not recwarn
    gs.bounds(graph, "L")
    assert [warning.category for warning in recwarn] == [gs.GraphsegWarning]


@pytest.mark.parametrize("leaves", [5, 300])
def test_degree_bounds_enclose_the_range(leaves):
    graph = gs.generators.double_star(leaves)
    outer, found = gs.degree_bounds(graph), gs.bounds(graph, "A")
    values = np.linalg.eigvalsh(graph.matrix("A").toarray()) / graph.degrees.mean()
    np.testing.assert_allclose(outer.loc["eigenvalue"], values[[0, -1]])
    assert outer.loc["degree", "upper"] == pytest.approx((leaves + 1) / graph.degrees.mean())
    assert values[0] - 1e-9 <= found.lower < found.upper < values[-1]


def test_other_kinds_of_graph_and_the_repr():
    found = gs.bounds(nx.complete_graph("abcde"), weights="l")
    assert (found.lower, found.upper) == pytest.approx((5 / 8, 5 / 8))
    assert list(found.lower_mode.index) == list("abcde")
    assert "low is clustered" in repr(found) and "0.625" in found._repr_html_()


@pytest.mark.parametrize("options", [{"weights": "W"}, {"solver": "fast"}, {"memory": 0}])
def test_bad_options(options):
    with pytest.raises(gs.InputError):
        gs.bounds(gs.generators.cycle(5), **options)
