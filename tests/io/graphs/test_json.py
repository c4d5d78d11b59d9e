import codecs
import copy
import gzip
import json
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import graphseg as gs
from graphseg.geometry.coordinates import column_coordinates
from graphseg.io import json_arrays
from graphseg.io.graphs import dual_json

pytestmark = pytest.mark.filterwarnings("error")

PATH = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
NODES = [{"id": 7, "name": "Doña", "people": 5}, {"id": 2, "name": "NaN,"}, {"id": 9, "people": 1}]
ROWS = [[{"id": 2, "w": 3}], [{"id": 7, "w": 3}, {"id": 9, "w": 0.5}], [{"id": 2, "w": 0.5}]]
LINKS = [{"source": 7, "target": 2, "w": 3}, {"source": 9, "target": 2, "w": 0.5}]
ADJACENCY = {"directed": False, "graph": [], "nodes": NODES, "adjacency": ROWS}
TEXT = json.dumps(ADJACENCY, ensure_ascii=False)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("json") / "map.json"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
        return gs.read_graph(path, **options)

    return read


def changed(**parts):
    return copy.deepcopy(ADJACENCY) | parts


@pytest.mark.parametrize(
    "content",
    [
        ADJACENCY,
        changed(graph={"name": "x", "nodes": [1], "adjacency": [2]}),
        {"nodes": NODES, "links": LINKS},
        {"edges": LINKS, "nodes": NODES, "graph": None},
        json.dumps(ADJACENCY, sort_keys=True, indent=2).replace("\n", "\r\n").encode(),
        json.dumps(ADJACENCY, separators=(",", ":")).encode(),
        TEXT.replace('"id": 7', '"id": 7.0').encode(),
        gzip.compress(TEXT.encode(), mtime=0),
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace('"NaN,"', '"NaN,", "people": NaN').encode(),
        TEXT.replace('"NaN,"', '"NaN,", "people": null').encode(),
    ],
    ids=range(13),
)
def test_every_form_gives_the_same_graph(read, content):
    graph = read(content)
    assert graph.adjacency.toarray().tolist() == PATH
    assert list(map(str, graph.ids)) == ["7", "2", "9"]
    assert graph.data["name"].tolist()[:2] == ["Doña", "NaN,"]
    np.testing.assert_array_equal(graph.data["people"], [5, np.nan, 1])
    assert read(content, edge_weight="w").degrees.tolist() == [3, 3.5, 0.5]


TRICKY = st.sampled_from(["}, {", "], [", '\\"', "NaN]", '], "adjacency": [', "\\", "é"])
LABELS = st.integers(-(2**70), 2**70) | TRICKY | st.tuples(st.integers(0, 3), st.integers(0, 3))
VALUES = st.recursive(
    TRICKY | st.integers(0, 9),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TRICKY, inner, max_size=2),
    max_leaves=5,
)


@given(st.dictionaries(LABELS, VALUES, min_size=3, max_size=12), st.booleans(), st.booleans())
def test_agrees_with_networkx_wherever_batches_are_cut(read, values, by_rows, with_nan):
    source = nx.relabel_nodes(nx.wheel_graph(len(values)), dict(enumerate(values)))
    nx.set_node_attributes(source, {label: {"v": [value]} for label, value in values.items()})
    nx.set_edge_attributes(source, [[1], [{}, {}], [np.nan if with_nan else 0]], "extra")
    document = nx.adjacency_data(source) if by_rows else nx.node_link_data(source, edges="edges")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(json_arrays, "_BATCH", 10)
        graph = read(document)
        assert graph.data["v"].tolist() == [[values[label]] for label in source]
    assert list(graph.ids) == list(source)
    np.testing.assert_array_equal(graph.adjacency.toarray(), nx.to_numpy_array(source))


def test_block_codes_as_whole_number_ids(read):
    codes = [130010001001000, 5, 2**31]
    graph = read(nx.adjacency_data(nx.path_graph(codes)))
    assert list(graph.ids) == codes and graph.adjacency.toarray().tolist() == PATH


def test_attribute_that_first_appears_late(read):
    source = nx.path_graph(9000)
    source.nodes[8999]["late"] = 4
    assert read(nx.adjacency_data(source)).data["late"].dropna().to_dict() == {8999: 4}


@pytest.mark.parametrize(
    ("first_row", "message"),
    [
        ([{"id": 2}, {"id": 2}], "listed again: 7 to 2"),
        ([], "one way only: 2 to 7"),
        ([{"id": 2}, {"id": 7}], "itself, at 7"),
    ],
)
def test_untidy_edges(read, first_row, message):
    with pytest.warns(gs.GraphsegWarning, match=message):
        graph = read(changed(adjacency=[first_row, *ROWS[1:]]))
    assert graph.adjacency.toarray().tolist() == PATH


def test_edge_listed_one_way_keeps_its_whole_weight(read):
    with pytest.warns(gs.GraphsegWarning, match="one way only"):
        assert read(changed(adjacency=[[], *ROWS[1:]]), edge_weight="w").adjacency[0, 1] == 3


def test_directed_file_keeps_its_directions(read):
    assert read({"directed": True, "nodes": NODES, "links": LINKS}).degrees.tolist() == [1, 0, 1]


def test_ids_from_a_column(read):
    nodes = [{"id": i, "GEOID10": code} for i, code in enumerate(["01003", "01001"])]
    graph = read({"nodes": nodes, "links": [{"source": 0, "target": 1}]}, ids="geoid10")
    assert list(graph.ids) == ["01003", "01001"]
    assert list(read(ADJACENCY, ids="id").ids) == [7, 2, 9]


def test_shapes_stored_as_geojson_attributes(read):
    nodes = [n | {"geometry": {"type": "Point", "coordinates": [n["id"], 0]}} for n in NODES]
    graph = read(changed(nodes=nodes))
    assert graph.geometry.x.tolist() == [7, 2, 9]
    assert "geometry" not in graph.data


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (changed(adjacency=[[{"id": 4}], [], []]), {}, "not among the nodes: 4"),
        ({"nodes": [{"id": 0}, {"id": 1}], "adjacency": [[{"id": -1}], []]}, {}, "nodes: -1"),
        (changed(nodes=[{"id": 7}, {"id": 2}, {"id": 2}]), {}, "2 repeat"),
        (changed(nodes=[{"id": 7}, {}, {"id": 2}]), {}, "Node 2 has no 'id'"),
        (changed(adjacency=ROWS[:2]), {}, "3 nodes but 2 lists"),
        (changed(adjacency=[[], [], []]), {}, "no edges"),
        (changed(nodes=NODES[:1], adjacency=[[]]), {}, "two or more"),
        (changed(nodes=[], adjacency=[]), {}, "two or more"),
        (changed(adjacency=[[2], [7], []]), {}, "not a graph"),
        ({"a": 1}, {}, "neither GeoJSON"),
        ([1, 2], {}, "not a graph"),
        (b"", {}, "empty"),
        (TEXT.encode()[:-20], {}, "cut short"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-20], {}, "cut short"),
        (ADJACENCY, {"edge_weight": "length"}, "no 'length'.*Choose from w"),
        (TEXT.replace("0.5", "-1").encode(), {"edge_weight": "w"}, "negative on 2 to 9"),
        (TEXT.replace("0.5", "NaN").encode(), {"edge_weight": "w"}, "missing"),
        (TEXT.replace("0.5", '"far"').encode(), {"edge_weight": "w"}, "must be numbers"),
        (ADJACENCY, {"ids": "people"}, "missing"),
        (ADJACENCY, {"ids": "nam"}, "nearest names are name"),
        (ADJACENCY, {"contiguity": "queen"}, "`contiguity=` does not apply"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_errors_name_the_file_and_the_cause(read, content, options, message):
    with pytest.raises(gs.InputError, match=f"map.json: .*{message}"):
        read(content, **options)


def test_reading_imports_nothing_heavy(tmp_path):
    gs.write_graph(gs.generators.cycle(5), tmp_path / "ring.json")
    gs.write_graph(gs.generators.cycle(5), tmp_path / "ring.npz")
    script = (
        "import sys, graphseg as gs; gs.read_graph('ring.json'); gs.read_graph('ring.npz');"
        "gs.datasets.path('georgia');"
        "print({'pandas', 'networkx', 'libpysal', 'numba', 'shapely'} & set(sys.modules))"
    )
    script = f"import os, graphseg; os.chdir({str(tmp_path)!r}); {script}"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.parametrize("extra", [0.5, np.nan])
def test_large_file_is_released_once_read(read, monkeypatch, extra):
    monkeypatch.setattr(dual_json, "_WORTH_MAPPING", 0)
    graph = read(changed(nodes=[node | {"extra": extra} for node in NODES]))
    read(changed(nodes=[{"id": node["id"]} for node in NODES]))
    assert graph.adjacency.toarray().tolist() == PATH
    np.testing.assert_array_equal(graph.data["extra"], [extra] * 3)


def test_an_integer_past_any_float_is_no_number(tmp_path):
    graph = nx.path_graph(5)
    for node, cells in graph.nodes(data=True):
        cells.update(longitude=node or 10**400, latitude=node)
    (tmp_path / "map.json").write_text(json.dumps(nx.adjacency_data(graph)))
    found = gs.read_graph(tmp_path / "map.json")
    assert column_coordinates(found.data).missing.tolist() == [True, False, False, False, False]
    with pytest.raises(gs.InputError, match="longitude"):
        gs.moran("longitude", found)
