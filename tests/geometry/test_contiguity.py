import itertools
import re
import warnings

import geopandas as gpd
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from shapely import affinity, box

import graphseg as gs

pytestmark = pytest.mark.filterwarnings("error")


def link(shapes, **options):
    names = [f"p{place}" for place in range(len(shapes))]
    return gs.WeightedGraph.from_geodataframe(
        gpd.GeoDataFrame(geometry=list(shapes), index=names), **options
    )


def edges(graph):
    return {(a, b) for a, b in zip(*graph.adjacency.nonzero(), strict=True) if a < b}


def cells(side, margin=0.0):
    corners = itertools.product(range(side), repeat=2)
    return [box(x + margin, y + margin, x + 1 - margin, y + 1 - margin) for y, x in corners]


def patchwork(seed):
    """Rectangles cut at random, so most meet in T-junctions, and some merged into odd shapes."""
    rng = np.random.default_rng(seed)
    pieces = [(0, 0, 16, 16)]
    for _ in range(40):
        west, south, east, north = pieces.pop(rng.integers(len(pieces)))
        if east - west > 1 and (rng.random() < 0.5 or north - south == 1):
            x = rng.integers(west + 1, east)
            pieces += [(west, south, x, north), (x, south, east, north)]
        elif north - south > 1:
            y = rng.integers(south + 1, north)
            pieces += [(west, south, east, y), (west, y, east, north)]
        else:
            pieces.append((west, south, east, north))
    boxes = shapely.box(*np.array(pieces).T)
    groups = rng.integers(len(boxes), size=len(boxes))
    return [shapely.union_all(boxes[groups == group]) for group in np.unique(groups)]


@given(st.integers(0, 10_000), st.sampled_from([0, 17, 45]))
def test_agrees_with_intersecting_every_pair(seed, angle):
    shapes = patchwork(seed)
    pairs = itertools.combinations(range(len(shapes)), 2)
    common = {(a, b): shapes[a].intersection(shapes[b]) for a, b in pairs}
    # Once turned and moved, a T-junction's vertex is on the line only to within rounding.
    moved = [affinity.translate(affinity.rotate(s, angle, (0, 0)), 5e5, 4e6) for s in shapes]
    assert edges(link(moved)) == {pair for pair, part in common.items() if part.length > 0}
    queen = link(moved, contiguity="queen")
    assert edges(queen) == {pair for pair, part in common.items() if not part.is_empty}
    lengths = link(moved, edge_weight="shared_perim").adjacency.toarray()
    expected = [part.length for part in common.values()]
    np.testing.assert_allclose([lengths[pair] for pair in common], expected, atol=1e-6)


def test_enclave_and_third_dimension():
    ring = box(0, 0, 3, 3).difference(box(1, 1, 2, 2))
    shapes = shapely.force_3d([ring, box(1, 1, 2, 2), box(3, 0, 4, 3)], [1, 2, 3])
    assert edges(link(shapes)) == {(0, 1), (0, 2)}


def test_collections_give_their_polygons():
    mixed = shapely.GeometryCollection([box(1, 0, 2, 1), shapely.LineString([(2, 0), (3, 0)])])
    assert edges(link([box(0, 0, 1, 1), mixed, box(2, -1, 3, 0)])) == {(0, 1)}


def test_hairline_gap_is_reported_with_a_snap_that_closes_it():
    shapes = [box(0, 0, 1, 1), box(1, 0, 2, 1), box(2.00001, 0, 3, 1)]
    with pytest.warns(gs.GraphsegWarning, match="p1 to p2.*`snap=") as caught:
        assert edges(link(shapes)) == {(0, 1)}
    snap = float(re.search(r"`snap=(\S+)`", str(caught[0].message))[1])
    assert edges(link(shapes, snap=snap)) == {(0, 1), (1, 2)}


@pytest.mark.parametrize(
    ("margin", "snap"), [(1e-6, 1e-5), (0.01, 0.02), (0.05, 0.5), (-1e-4, 1e-3)]
)
@pytest.mark.parametrize("contiguity", ["rook", "queen"])
def test_snap_restores_the_grid_and_keeps_corners_apart(margin, snap, contiguity):
    snap *= 1.5 if contiguity == "queen" else 1.0
    graph = link(cells(4, margin), snap=snap, contiguity=contiguity)
    assert edges(graph) == edges(gs.generators.lattice(4, contiguity=contiguity))


def test_snap_mends_corners_drawn_carelessly():
    rng = np.random.default_rng(0)
    corners = [np.array(cell.exterior.coords[:4]) for cell in cells(8)]
    shapes = [shapely.Polygon(xy + rng.uniform(-1e-4, 1e-4, xy.shape)) for xy in corners]
    assert edges(link(shapes, snap=3e-4)) == edges(gs.generators.lattice(8))


def test_sliver_overlaps_are_borders_but_overlapping_corners_are_not():
    with pytest.warns(gs.GraphsegWarning, match="overlap.*p0 to p1"):
        graph = link(cells(3, -1e-4))
    assert edges(graph) == edges(gs.generators.lattice(3))


def test_detailed_coast_around_islands_is_left_unprepared():
    land = shapely.Point(0, 0).buffer(10, quad_segs=50).difference(box(-3, -3, 3, 3))
    assert edges(link([land, *cells(2)])) == {(1, 2), (1, 3), (2, 4), (3, 4)}
    assert not shapely.is_prepared(land)


def test_polygon_drawn_on_top_of_another_is_its_neighbour():
    with pytest.warns(gs.GraphsegWarning, match="overlap.*p0 to p2"):
        graph = link([box(0, 0, 9, 9), box(9, 0, 18, 9), box(4, 4, 5, 5)])
    assert edges(graph) == {(0, 1), (0, 2)}


@pytest.mark.parametrize(
    ("odd", "message", "linked"),
    [
        (None, "empty: p2", False),
        (shapely.Polygon(), "empty: p2", False),
        (shapely.Polygon([(2, 0), (3, 1), (3, 0), (2, 1)]), "invalid polygons: p2", True),
        (box(2, 0, 2.00001, 1), "slivers.*p2", True),
    ],
)
def test_faulty_polygons_are_named(odd, message, linked):
    with pytest.warns(gs.GraphsegWarning, match=message):
        graph = link([box(0, 0, 1, 1), box(1, 0, 2, 1), odd])
    assert edges(graph) == ({(0, 1), (1, 2)} if linked else {(0, 1)})


@pytest.mark.parametrize(
    ("shapes", "options", "message"),
    [
        (cells(2, 0.2), {}, "`snap="),
        (shapely.points([0, 1], [0, 1]), {}, "points.*`knn=.*`distance="),
        ([box(0, 0, 1, 1), shapely.LineString([(0, 0), (1, 1)])], {}, r"\(p1\) are lines"),
        ([None, None], {}, "empty"),
        ([box(0, 0, 1, 1), box(1, 0, np.inf, 1)], {}, "p1 are not finite"),
        (cells(1), {}, "two or more"),
        (cells(2), {"snap": -1}, "`snap="),
        (cells(2), {"knn": 1, "distance": 1}, "not both"),
        (cells(2), {"edge_weight": "weight"}, "shared_perim"),
        ([box(-r, -r, r, r) for r in range(1, 4000)], {}, "on top of each other"),
        ([*cells(8), *(affinity.translate(c, 0.4, 0.3) for c in cells(8))], {}, "on top of each"),
        (cells(2), {"snap": 1000, "knn": 2}, "use none"),
        (cells(60, 0.1), {"snap": 1000}, "smaller `snap="),
    ],
)
def test_errors(shapes, options, message):
    with pytest.raises(gs.InputError, match=message):
        link(shapes, **options)


def test_ids_come_from_a_column_and_the_frame_is_unchanged():
    frame = gpd.GeoDataFrame(
        {"Code": [7.0, 5.0, 6.0, 8.0], "kind": list("aabb")}, geometry=cells(2)
    )
    before = frame.copy()
    graph = gs.WeightedGraph.from_geodataframe(frame, ids="code")
    assert list(map(str, graph.ids)) == ["7", "5", "6", "8"]
    assert graph.geometry[5].equals(cells(2)[1])
    assert frame.equals(before)
    with pytest.raises(gs.InputError, match="kind.*repeated: a, b"):
        gs.WeightedGraph.from_geodataframe(frame, ids="kind")


@pytest.mark.parametrize("excess", [0.001, 0.01, 0.05, 0.15])
@pytest.mark.parametrize("corners", ["mitre", "round"])
def test_polygons_drawn_too_large_have_no_rook_edge_at_a_corner(excess, corners):
    tilted = [affinity.rotate(cell, 20, origin=(0, 0)) for cell in cells(4)]
    shapes = shapely.buffer(tilted, excess, join_style=corners)
    with pytest.warns(gs.GraphsegWarning, match="overlap"):
        assert edges(link(shapes)) == edges(gs.generators.lattice(4))
    with warnings.catch_warnings(action="ignore", category=gs.GraphsegWarning):
        assert link(shapes, contiguity="queen").n_edges == 24 + 18


@pytest.mark.parametrize(
    "other", [box(9, 9, 9.2, 9.2), box(0.4, 0.4, 0.6, 0.6)], ids=["islet", "hole"]
)
def test_polygon_whose_outer_ring_comes_second_has_its_neighbours(other):
    wrong = shapely.Polygon(other.exterior, [box(0, 0, 2, 1).exterior])
    with pytest.warns(gs.GraphsegWarning, match="invalid polygons: p0"):
        graph = link([wrong, box(0, 1, 1, 2), box(1, 1, 2, 2)])
    assert edges(graph) == {(0, 1), (0, 2), (1, 2)}


@pytest.mark.parametrize(
    "again",
    [
        cells(4),
        cells(4)[5:6],
        [shapely.reverse(cell).segmentize(0.5) for cell in cells(4)],
        [affinity.translate(cell, 0.01, 0.02) for cell in cells(4)],
        [box(0, 0, 4, 4)],
        [shapely.union_all(cells(4))],
        [box(0.9, 0.9, 3.1, 3.1)],
        [affinity.translate(affinity.scale(c, 0.2, 0.2, origin=(0, 0)), 1, 1) for c in cells(5)],
    ],
    ids=["years", "one", "redrawn", "shifted", "outline", "union", "inland", "parts"],
)
def test_ground_is_never_covered_twice(again):
    with pytest.raises(gs.InputError, match="counted twice"):
        link(cells(4) + again)


@pytest.mark.parametrize("inland", [12, slice(None)])
def test_a_copy_drawn_the_other_way_round_is_a_second_layer(inland):
    squares = cells(5)
    assert link([c.reverse() if k % 3 else c for k, c in enumerate(squares)]).n_edges == 40
    with pytest.raises(gs.InputError, match="counted twice"):
        link(squares + [c.reverse() for c in np.ravel(squares[inland])])


def test_an_enclave_drawn_over_its_surroundings_is_a_neighbor():
    with pytest.warns(gs.GraphsegWarning, match="overlap"):
        assert link([*cells(2), box(0.3, 0.3, 0.7, 0.7)]).degrees["p4"] == 1


@pytest.mark.parametrize("options", [{}, {"distance": 1}])
def test_rows_that_are_plain_copies_are_left_out(options):
    frame = gpd.GeoDataFrame({"GEOID": range(9), "year": 2010}, geometry=cells(3))
    twice = frame.iloc[[*range(9), 4, 5]].reset_index(drop=True)
    with pytest.warns(gs.GraphsegWarning, match="2 repeated rows"):
        assert gs.WeightedGraph.from_geodataframe(twice, ids="GEOID", **options).n == 9
    twice.loc[9:, "year"] = 2020
    for stacked in [twice] + [twice.set_geometry(twice.centroid)] * bool(options):
        with pytest.raises(gs.InputError, match="counted twice"):
            gs.WeightedGraph.from_geodataframe(stacked, **options)
