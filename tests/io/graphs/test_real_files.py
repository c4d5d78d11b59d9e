import re

import pytest

import graphseg as gs

pytestmark = pytest.mark.filterwarnings("error")

_ROW = re.compile(r"^\| `((?:dual_graphs|geometry|weights)/\S+(?<!\.csv))` \|[^|]*\|([^|]*)", re.M)


def test_every_file_has_the_published_counts(shared):
    rows = dict(_ROW.findall((shared / "data" / "SOURCES.md").read_text("utf-8")))
    folders = [shared / "data" / name for name in ("dual_graphs", "geometry", "weights")]
    files = [path for folder in folders for path in folder.rglob("*.*") if path.suffix != ".csv"]
    assert set(rows) == {path.relative_to(shared / "data").as_posix() for path in files}
    for name, size in rows.items():
        graph = gs.read_graph(shared / "data" / name)
        stated = {
            word: int(n.replace(",", "")) for n, word in re.findall(r"(\d[\d,]*) (\w+)", size)
        }
        assert graph.n == stated.get("nodes", stated.get("polygons")), name
        if "directed" in stated:
            assert graph.adjacency.nnz == stated["directed"], name
        else:
            assert graph.n_edges == stated.get("edges", stated.get("edge")), name
        if not name.startswith("weights"):
            assert len(graph.islands) == stated.get("isolated", 0), name
            assert graph.n_components == stated.get("components", 1 + len(graph.islands)), name
        if "with" in stated:
            assert graph.data["TOTPOP"].eq(0).sum() == stated["with"], name


# The published queen file lacks one pair of tracts that have a vertex in common.
@pytest.mark.parametrize(("contiguity", "extra"), [("rook", []), ("queen", [120, 121])])
def test_contiguity_equals_the_published_weights(shared, contiguity, extra):
    built = gs.read_graph(shared / "data/geometry/10740.zip", contiguity=contiguity)
    published = gs.read_graph(shared / f"data/weights/10740_{contiguity}.gal")
    assert (built.adjacency != published.adjacency).nonzero()[0].tolist() == extra
    assert not extra or built.geometry[extra[0]].touches(built.geometry[extra[1]])


def test_border_lengths_equal_gerrychains(shared):
    options = {"ids": "GEOID10", "edge_weight": "shared_perim"}
    built = gs.read_graph(shared / "data/geometry/RI_tract.zip", **options)
    published = gs.read_graph(shared / "data/dual_graphs/tract/tract44.json", **options)
    assert abs(built.adjacency - published.subgraph(built.ids).adjacency).max() < 1e-9


def test_hawaii_can_be_connected_from_its_columns(shared):
    with pytest.warns(gs.GraphsegWarning, match="8 components"):
        graph = gs.read_graph(shared / "data/dual_graphs/tract/tract15.json", islands="connect")
    assert (graph.n_components, graph.n_edges) == (1, 939 + 7)
