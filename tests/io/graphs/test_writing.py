import io
import json
import zipfile

import libpysal
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import graphseg as gs

pytestmark = pytest.mark.filterwarnings("error::graphseg.GraphsegWarning")


@pytest.fixture
def graph():
    ids = pd.Index(["007", "=1+1", "ñ", "alone"], name="CODE")
    edges = [("007", "=1+1"), ("=1+1", "ñ")]
    data = {
        "people": [1, 2, 3, 4],
        "share": [0.1, np.nan, 1 / 3, 1e-300],
        "mixed": [0, "12", "a", [1, 2]],
        "name": ["Doña", None, '"', "NaN"],
    }
    graph = gs.WeightedGraph.from_edges(edges, ids=ids, weights=[1 / 3, 2])
    return graph.with_data(pd.DataFrame(data))


def assert_same(one, other):
    assert list(one.ids) == list(other.ids)
    assert (one.adjacency != other.adjacency).nnz == 0


@pytest.mark.parametrize("suffix", ["npz", "NPZ", "json", "json.gz", "gwt", "csv"])
def test_round_trip(graph, tmp_path, suffix):
    gs.write_graph(graph, tmp_path / f"map.{suffix}")
    back = gs.read_graph(tmp_path / f"map.{suffix}", edge_weight="weight")
    (tmp_path / f"map.{suffix}").unlink()
    assert_same(back, graph)
    if suffix not in ("gwt", "csv"):
        pd.testing.assert_frame_equal(back.data, graph.data)


@pytest.mark.parametrize("suffix", ["npz", "json"])
def test_one_way_links_and_tuple_ids(tmp_path, suffix):
    graph = gs.WeightedGraph.from_edges([((0, 1), (1, 1)), ((1, 1), (0, 0))], directed=True)
    gs.write_graph(graph, tmp_path / f"map.{suffix}")
    assert_same(gs.read_graph(tmp_path / f"map.{suffix}"), graph)


def test_npz_keeps_shapes_and_scipy_opens_it(tmp_path):
    graph = gs.datasets.load("virginia")
    gs.write_graph(graph, tmp_path / "map.npz")
    back = gs.read_graph(tmp_path / "map.npz")
    assert back.geometry.geom_equals_exact(graph.geometry, 0).all()
    assert back.geometry.crs == graph.geometry.crs
    pd.testing.assert_frame_equal(back.data, graph.data)
    assert (sp.load_npz(tmp_path / "map.npz") != graph.adjacency).nnz == 0


def test_version_1_still_opens(request):
    graph = gs.read_graph(request.path.with_name("version_1.npz"))
    assert graph.degrees.to_dict() == {"01": 2.0, "02": 2.5, "03": 0.5}
    assert graph.data.to_dict("list") == {"people": [5, 6, 7], "mixed": [0, "12", None]}
    assert graph.geometry.x.tolist() == [0, 1, 2] and graph.geometry.crs.to_epsg() == 4326


@pytest.mark.filterwarnings("ignore:Found islands")
def test_gerrychain_opens_our_json(graph, tmp_path):
    gerrychain = pytest.importorskip("gerrychain")
    gs.write_graph(graph, tmp_path / "map.json")
    opened = gerrychain.Graph.from_json(str(tmp_path / "map.json"))
    back = gs.WeightedGraph.from_networkx(opened, edge_weight="weight")
    assert_same(back, graph)
    assert back.data["people"].tolist() == [1, 2, 3, 4]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_libpysal_opens_our_gal(tmp_path):
    graph, path = gs.datasets.load("albuquerque"), str(tmp_path / "map.gal")
    gs.write_graph(graph, path)
    assert_same(gs.read_graph(path), graph)
    assert_same(gs.WeightedGraph.from_libpysal(libpysal.io.open(path).read()), graph)
    assert (libpysal.graph.read_gal(path).sparse != graph.adjacency).nnz == 0


def test_what_a_format_cannot_hold_is_reported(graph, tmp_path):
    with pytest.warns(gs.GraphsegWarning, match="weights"):
        gs.write_graph(graph, tmp_path / "map.gal")
    with pytest.warns(gs.GraphsegWarning, match="id as id_"):
        gs.write_graph(graph.with_data(pd.DataFrame({"id": range(4)})), tmp_path / "map.json")
    assert gs.read_graph(tmp_path / "map.json").data["id_"].tolist() == [0, 1, 2, 3]
    with pytest.raises(gs.InputError, match="one-way"):
        gs.write_graph(gs.datasets.load("baltimore"), tmp_path / "map.csv")


def test_failed_write_leaves_the_earlier_file(tmp_path):
    (tmp_path / "map.gal").write_text("earlier")
    with pytest.raises(gs.InputError, match="'New York'"):
        gs.write_graph(gs.WeightedGraph.from_edges([("New York", "Ohio")]), tmp_path / "map.gal")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_formulas_are_defused_in_csv(graph, tmp_path):
    gs.write_graph(graph, tmp_path / "map.csv")
    assert "\n=" not in (tmp_path / "map.csv").read_text("utf-8")


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_scipy_matrices_keep_their_values(graph, tmp_path, layout):
    sp.save_npz(tmp_path / "map.npz", graph.adjacency.asformat(layout))
    assert (gs.read_graph(tmp_path / "map.npz").adjacency != graph.adjacency).nnz == 0


@pytest.mark.parametrize(
    ("member", "content", "message"),
    [
        ("indices.npy", np.array([1, 0, 2, 99]), "damaged"),
        ("indptr.npy", np.array([0, 4, 0, 0, 0]), "damaged"),
        ("data.npy", np.array([1, 1, 1, -1]), "negative"),
        ("data.npy", np.array([1, 1, 1, None]), "pickled"),
        ("data.npy", None, "no sparse matrix"),
        ("shape.npy", np.array([4, 9]), "square"),
        ("graphseg.json", json.dumps({"version": 2}), "later version"),
        ("graphseg.json", "{", "damaged"),
        ("data.parquet", "PAR1", "data of bad cannot be read"),
    ],
)
def test_damaged_npz(graph, tmp_path, member, content, message):
    gs.write_graph(graph, tmp_path / "good.npz")
    if isinstance(content, np.ndarray):
        np.save(stream := io.BytesIO(), content)
        content = stream.getvalue()
    with zipfile.ZipFile(tmp_path / "good.npz") as good:
        members = {name: good.read(name) for name in good.namelist()} | {member: content}
    with zipfile.ZipFile(tmp_path / "bad.npz", "w") as bad:
        for name, stored in members.items():
            if stored is not None:
                bad.writestr(name, stored)
    with pytest.raises(gs.InputError, match=message):
        _ = gs.read_graph(tmp_path / "bad.npz").data
