"""The routes that large maps take, on maps small enough for a factor to prove each end."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter

import graphseg as gs
from benchmarks import pyamg_bounds
from benchmarks.shapes import SHAPES
from graphseg.graph.matrices import moran_matrix
from graphseg.spectral.solvers import Request, lanczos, localized, solve_requests, sparse
from graphseg.spectral.solvers.multigrid import multigrid
from graphseg.spectral.solvers.problem import Problem


@pytest.fixture(autouse=True)
def every_map_is_large(monkeypatch):
    monkeypatch.setattr(sparse, "_SMALL_FACTOR", 20_000)


@pytest.mark.parametrize("weights", "APLM")
@pytest.mark.parametrize("shape", SHAPES)
def test_each_end_is_certified_and_equals_that_of_a_factor(shape, weights):
    adjacency = SHAPES[shape](9000)
    found = gs.bounds(adjacency, weights, certify=True)
    slow = gs.bounds(adjacency, weights, solver="ldl")
    assert (found.lower, found.upper) == pytest.approx((slow.lower, slow.upper), abs=1e-8)
    assert all(proof.certified for proof in found.certificates)


@pytest.mark.parametrize(
    ("shape", "weights", "solvers"),
    [
        ("hexagonal grid", "A", ("multigrid", "multigrid")),
        ("queen grid", "A", ("multigrid", "multigrid")),
        ("band on a raster", "A", ("lanczos", "multigrid")),
        ("hexagonal strip 5 wide", "L", ("banded", "banded")),
    ],
)
def test_the_route_follows_the_shape(shape, weights, solvers):
    adjacency = SHAPES[shape](15_000)
    found = gs.bounds(adjacency, weights, certify=True)
    assert found.solvers == solvers
    assert all(proof.certified for proof in found.certificates)


@pytest.mark.parametrize("weights", "APLM")
def test_a_queen_grid_with_lakes_and_a_ragged_coast(weights):
    land = gaussian_filter(np.random.default_rng(0).normal(size=(120, 120)), 6) > -0.02
    around = sp.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(120, 120))
    cells = np.flatnonzero(land)
    adjacency = sp.csr_array(sp.kron(around, around) - sp.eye_array(120**2))[cells][:, cells]
    found = gs.bounds(adjacency, weights, certify=True)
    assert "ldl" not in found.solvers
    assert all(proof.certified for proof in found.certificates)


def test_the_range_equals_that_from_arpack_and_pyamg():
    band = gs.WeightedGraph(SHAPES["inverse-distance band"](30_000) > 0)
    assert band.n_components == 1
    for weights, expected in pyamg_bounds.all_bounds(band.adjacency).items():
        found = gs.bounds(band, weights)
        assert [found.lower, found.upper] == pytest.approx(expected, abs=1e-9)


def test_a_crowded_end_with_no_pattern_takes_a_long_run_and_no_factor(monkeypatch):
    monkeypatch.setattr(lanczos, "_PATIENCE", ((20, 0.0),))
    found = gs.bounds(SHAPES["band on a raster"](20_000), "L", certify=True)
    assert found.solvers == ("multigrid", "lanczos")
    assert all(proof.certified for proof in found.certificates)


def test_the_long_filter_finds_modes_that_fade_slowly_from_a_straight_border(monkeypatch):
    monkeypatch.setattr(sparse, "LONG", replace(localized.LONG, most_rows=0.9))
    monkeypatch.setattr(lanczos, "_PATIENCE", ((120, 0.0),))
    matrix = moran_matrix(gs.WeightedGraph(SHAPES["queen grid"](25_000)), "P")
    [found], [slow] = (
        solve_requests(matrix, [Request("bottom")], solver=name) for name in ("auto", "ldl")
    )
    assert found.solver == "localized"
    assert found.values == pytest.approx(slow.values, abs=1e-9)


def test_multigrid_recovers_from_a_first_estimate_that_missed_the_modes_of_the_border():
    matrix = moran_matrix(gs.WeightedGraph(SHAPES["hexagonal grid"](90_000)), "P")
    problem = Problem(matrix)
    [guess] = lanczos.Recurrence(problem).converge([1.0])
    # On millions of hexagons a short run sees only the inner modes, which end at 1.
    too_low = replace(guess, value=1.0)
    found = multigrid(problem, Request("top"), too_low, np.ones((1, problem.n)), rounds=60)
    [slow] = solve_requests(matrix, [Request("top")], solver="ldl")
    assert found.converged
    assert found.value == pytest.approx(slow.values[0], abs=1e-9)


@pytest.mark.parametrize("end", ["top", "bottom"])
def test_local_patterns_of_nearly_equal_value_whether_centred_or_not(end):
    rng = np.random.default_rng(0)
    matrix = sp.lil_array(0.05 * gs.generators.lattice(150).adjacency)
    spots = rng.choice(150 * 75, 30, replace=False) * 2
    for spot, weight in zip(spots, 1 - 0.0004 * np.arange(30), strict=True):
        matrix[spot, spot + 1] = matrix[spot + 1, spot] = weight
    matrix[spots[1], spots[1] + 1] = matrix[spots[1] + 1, spots[1]] = 1 - 2e-5
    matrix = sp.csr_array(matrix)
    [found], [slow] = (solve_requests(matrix, [Request(end)], solver=s) for s in ("auto", "ldl"))
    assert found.solver == "localized"
    assert found.values == pytest.approx(slow.values, abs=1e-9)


@pytest.mark.parametrize("gap", [0, 3e-8, 1e-7, 1e-6, 1e-4])
@pytest.mark.parametrize("seed", range(4))
def test_single_precision_does_not_blur_hubs_of_nearly_equal_value(seed, gap):
    # Three hubs alike but for their weights, so that centring moves each by the same amount.
    side, rng = 150, np.random.default_rng(seed)
    matrix = sp.lil_array(0.1 * gs.generators.lattice(side, torus=True).adjacency)
    hubs = rng.choice(np.arange(15, side, 30), 3, replace=False) * (side + 1)
    for hub, weight in zip(hubs, 0.5 - gap / 2 * np.arange(3), strict=True):
        around = hub + np.array([-1, 1, -side, side])
        matrix[hub, around] = matrix[around, hub] = weight
    requests = [Request("bottom"), Request("top")]
    found, slow = (
        solve_requests(sp.csr_array(matrix), requests, solver=s) for s in ("auto", "ldl")
    )
    for ours, theirs in zip(found, slow, strict=True):
        assert ours.solver == "localized"
        assert ours.values == pytest.approx(theirs.values, abs=2e-9)


@pytest.mark.parametrize("shape", ["hexagonal grid", "strip 4 wide"])
def test_several_modes_equal_those_of_a_factor(shape):
    matrix = moran_matrix(gs.WeightedGraph(SHAPES[shape](9000)), "A")
    requests = [Request("bottom", 4), Request("top", 4)]
    found, slow = (solve_requests(matrix, requests, solver=name) for name in ("auto", "ldl"))
    for ours, theirs in zip(found, slow, strict=True):
        np.testing.assert_allclose(ours.values, theirs.values, atol=1e-9)


def test_a_second_pass_gives_the_vectors_that_a_kept_basis_does(monkeypatch):
    matrix = moran_matrix(gs.WeightedGraph(SHAPES["inverse-distance band"](9000)), "A")
    [kept] = solve_requests(matrix, [Request("top")], solver="lanczos")
    monkeypatch.setattr(lanczos, "_KEPT_BYTES", 0)
    [again] = solve_requests(matrix, [Request("top")], solver="lanczos")
    np.testing.assert_allclose(again.vectors, kept.vectors, atol=1e-12)


@pytest.mark.parametrize("gap", [1e-1, 1e-2, 1e-3, 1e-4, 1e-5])
@pytest.mark.parametrize("side", [60, 150])
def test_an_early_stop_still_tells_two_nearly_equal_smooth_modes_apart(side, gap):
    path = gs.generators.path(side).adjacency
    grid = sp.csr_array(sp.kronsum(path, (1 + gap) * path))
    found = gs.bounds(grid, "L", solver="multigrid")
    exact = side**2 / (2 * grid.sum()) * (2 - 2 * np.cos(np.pi / side))
    assert found.lower == pytest.approx(exact, abs=1e-8)
    assert found.residual <= 1e-6
