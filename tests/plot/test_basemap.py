import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

import graphseg as gs
from graphseg.plot.maps.areas import area_names
from graphseg.plot.maps.basemap import basemap_of
from graphseg.plot.maps.layers import area_grid
from graphseg.plot.maps.layout import spectral_layout


def cells(west, south, columns, rows, step=1.0):
    x, y = (part.ravel() * step for part in np.meshgrid(range(columns), range(rows)))
    return list(shapely.box(west + x, south + y, west + x + step, south + y + step))


def mapped(shapes, crs="EPSG:4326"):
    links = gs.generators.path(len(shapes)).adjacency
    return basemap_of(gs.WeightedGraph(links, geometry=gpd.GeoSeries(shapes, crs=crs)))


def in_inset(base, name):
    low, high = next(inset.box for inset in base.insets if inset.name == name)
    return ((base.centers > low) & (base.centers < high)).all(axis=1)


@pytest.mark.parametrize("crs", ["EPSG:4326", None])
def test_a_degree_of_longitude_is_half_as_wide_at_sixty_north(crs):
    width, height = mapped(cells(10.1, 59.9, 2, 2, 0.1), crs).size
    assert width / height == pytest.approx(0.5, abs=0.02)


def test_a_map_across_the_date_line_stays_whole():
    base = mapped(cells(178, -1, 2, 2) + cells(-180, -1, 2, 2))
    assert base.size[0] == pytest.approx(4 * 111_320, rel=0.03)
    assert not base.insets


def test_far_territories_move_to_named_insets():
    alaska = cells(-164, 58, 2, 1, 8)
    alaska[0] |= shapely.box(-179, 52, -178, 53) | shapely.box(173, 52, 179, 53)
    base = mapped(cells(-120, 28, 24, 10, 2) + alaska + cells(144.6, 13.3, 1, 1, 0.3))
    assert [inset.name for inset in base.insets] == ["Marianas", "Alaska"]
    assert np.flatnonzero(in_inset(base, "Alaska")).tolist() == [240, 241]
    assert np.flatnonzero(in_inset(base, "Marianas")).tolist() == [242]
    assert np.ptp(base.centers[:240, 0]) > 0.85 * base.size[0]
    assert "not to scale" in base.note


def test_scattered_points_of_one_territory_share_an_inset():
    east, north = (part.ravel() for part in np.meshgrid(range(-120, -72, 2), range(28, 48, 2)))
    base = gs.plot.point_basemap([*east, -150, -176, -157.9], [*north, 61, 52, 21.3])
    assert sorted(inset.name for inset in base.insets) == ["Alaska", "Hawaii"]


def test_a_near_island_and_a_linked_outpost_stay_in_place():
    assert not mapped(cells(0, 40, 10, 10, 0.1) + cells(1.4, 40, 1, 1, 0.1)).insets
    grid = gs.generators.lattice(8)
    places = grid.data.assign(x=lambda table: table["x"].mask(table.index == 63, 40.0))
    assert not basemap_of(grid.with_data(places)).insets


def test_a_map_of_the_world_has_no_insets():
    base = mapped(cells(-180, -60, 12, 4, 30))
    assert not base.insets and np.isfinite(base.centers).all()
    assert (np.diff(base.centers[:12, 0]) > 0).all()


def test_the_counties_of_the_united_states(shared):
    graph = gs.read_graph(shared / "data/geometry/cb_2018_us_county_5m.zip")
    base = basemap_of(graph)
    states = {
        inset.name: set(graph.data["STATEFP"][in_inset(base, inset.name)]) for inset in base.insets
    }
    assert states == {
        "Alaska": {"02"},
        "Hawaii": {"15"},
        "Puerto Rico": {"72", "78"},
        "Marianas": {"66", "69"},
        "Am. Samoa": {"60"},
    }


def test_nodes_lie_at_their_internal_points_with_their_edges():
    points = {"INTPTLAT10": ["+31.0", "+32.0", "+31.0"], "INTPTLON10": ["-083", "-083", "-082"]}
    base = basemap_of(gs.generators.path(3).with_data(pd.DataFrame(points)))
    assert pdist(base.centers)[:2] / 1000 == pytest.approx([110.9, 95.5], abs=0.2)
    assert np.array_equal(base.links, base.centers[[[0, 1], [1, 2]]])
    assert base.note == ""


def test_areas_with_no_place_are_reported():
    with pytest.warns(gs.GraphsegWarning, match="no location.*: 1, 3"):
        base = mapped([shapely.box(0, 0, 1, 1), None, shapely.box(1, 0, 2, 1), shapely.Polygon()])
    assert [len(path.vertices) for path in base.paths] == [5, 0, 5, 0]
    assert "2 of 4" in base.note


def test_the_pixel_grid_agrees_with_point_in_polygon():
    points = shapely.multipoints(np.random.default_rng(0).random((400, 2)))
    shapes = shapely.get_parts(shapely.voronoi_polygons(points)) & shapely.box(0, 0, 1, 1)
    base = mapped(list(shapes), None)
    grid = area_grid(base, 150)
    row, column = np.nonzero(grid >= 0)
    pixel = base.span / 150
    x, y = base.box[0][0] + (column + 0.5) * pixel, base.box[1][1] - (row + 0.5) * pixel
    assert shapely.distance(shapes[grid[row, column]], shapely.points(x, y)).max() < pixel
    assert len(row) > 0.95 * grid.size


def test_thinning_moves_no_boundary_by_more_than_a_cell():
    disc = shapely.Point(0, 0).buffer(1, quad_segs=2000)
    outlines = mapped([disc, shapely.box(1, 0, 2, 1)], None).outlines
    [thin, _] = outlines.thinned(0.01).paths(2)
    assert len(thin.vertices) < 1000
    assert shapely.hausdorff_distance(shapely.Polygon(thin.vertices), disc) < 0.01 * 2**0.5


@pytest.mark.parametrize("side", [10, 90], ids=["dense", "multilevel"])
def test_a_spectral_layout_recovers_a_grid(side):
    grid = gs.generators.lattice(side, int(1.4 * side))
    base = basemap_of(gs.WeightedGraph(grid.adjacency))
    fit = np.corrcoef(base.centers.T, grid.data[["x", "y"]].T)
    assert abs(fit[0, 2]) > 0.97 and abs(fit[1, 3]) > 0.97
    assert "spectral layout" in base.note


@given(st.integers(2, 60), st.integers(1, 80), st.integers(0, 99))
def test_a_layout_keeps_components_apart(n, edges, seed):
    graph = nx.gnm_random_graph(n, edges, seed)
    xy = spectral_layout(sp.csr_array(nx.to_scipy_sparse_array(graph, dtype=float)))
    piece = sp.csgraph.connected_components(nx.to_scipy_sparse_array(graph))[1]
    assert np.isfinite(xy).all() and pdist(xy).min() > 0
    assert (pdist(xy)[pdist(piece[:, None]) > 0] > 0.05).all()


@pytest.mark.parametrize("shape", [nx.star_graph, nx.path_graph, nx.wheel_graph])
def test_a_layout_survives_graphs_that_coarsen_badly(shape):
    xy = spectral_layout(sp.csr_array(nx.to_scipy_sparse_array(shape(900), dtype=float)))
    assert np.isfinite(xy).all() and len(np.unique(xy, axis=0)) == len(xy)


def test_areas_are_named_by_name_and_census_code():
    data = pd.DataFrame(
        {"NAME10": ["Lanier", None, "Cobb"], "GEOID10": ["13173", "13001", "13067"]}
    )
    graph = gs.generators.path(3).with_data(data)
    assert area_names(graph, np.array([2, 1])) == ["Cobb (13067)", "13001"]
