"""Several maps as one, and the larger units that their areas lie in."""

import io

import numpy as np
import pandas as pd
import pytest

import graphseg as gs
from graphseg.cli.main import run

pytestmark = pytest.mark.filterwarnings("ignore::graphseg.GraphsegWarning")


def edges(graph):
    links = graph.adjacency.tocoo()
    ends = zip(graph.ids[links.row], graph.ids[links.col], strict=True)
    return dict(zip(ends, links.data, strict=True))


def state(code, west):
    """A dual graph of 6 by 6 tracts, in two counties."""
    row, column = np.divmod(np.arange(36), 6)
    steps = abs(row[:, None] - row) + abs(column[:, None] - column)
    data = {
        "GEOID": [f"{code}00{1 + 2 * (k // 18)}{k + 1:04}00" for k in range(36)],
        "x": west + column,
        "y": row,
        "boundary_node": (row % 5 == 0) | (column % 5 == 0),
        "some": 10 + 10 * column + row,
        "people": 100,
    }
    return gs.WeightedGraph(1 * (steps == 1), data=pd.DataFrame(data), name=code)


METROS = pd.DataFrame(
    {"county_fips": [1001, 13001, 1003, 13003, 47001], "metro": ["A", "A", "B", "C", "C"]}
)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"contiguity": "queen"},
        {"edge_weight": "shared_perim"},
        {"knn": 4, "kernel": "gaussian", "bandwidth": "adaptive"},
    ],
)
def test_shapes_cut_in_two_get_their_own_edges_back(options):
    whole = gs.read_graph("stl", **options)
    found = gs.combine(part for _, part in whole.split("state"))
    assert edges(found) == pytest.approx(edges(whole))


def test_shapes_in_two_projections_get_their_own_edges_back():
    frame = gs.datasets.load("stl").to_geodataframe().set_crs(4326, allow_override=True)
    halves = [frame.iloc[:40], frame.iloc[40:].to_crs(5070)]
    assert edges(gs.combine(halves)) == edges(gs.WeightedGraph.from_geodataframe(frame))


def test_dual_graphs_are_linked_where_they_meet_and_not_across_a_gap():
    found = gs.combine([state("01", 0), state("13", 6), state("47", 20)])
    across = {(a, b) for a, b in edges(found) if a[:2] < b[:2]}
    assert across == set(zip(found.ids[5:36:6], found.ids[36:72:6], strict=True))
    assert list(found.ids) == list(found.data["GEOID"])


def test_maps_that_cannot_be_combined_are_refused():
    one = state("01", 0)
    unnamed = one.with_data(one.data.drop(columns="GEOID"))
    for maps, message in [
        ([one, state("01", 6)], "both have the id 01001000100"),
        ([one.data, one.data], "both have the id"),
        ([one, one.aggregate("county")], "has parts of the area 01001"),
        ([unnamed, unnamed], "same positions"),
        ([one, gs.WeightedGraph(one.adjacency)], "needs positions"),
        ([one, gs.datasets.load("stl")], "differ in their shapes"),
        (one, "Give a list"),
    ]:
        with pytest.raises(gs.InputError, match=message):
            gs.combine(maps)


def test_a_lookup_goes_by_a_prefix_or_a_shared_key():
    areas = gs.combine([state("01", 0).data, state("13", 6).data])
    expected = np.repeat(list("ABAC"), 18).tolist()
    split = pd.DataFrame(
        {"FIPS State Code": METROS.county_fips // 1000, "FIPS County Code": METROS.county_fips % 10}
    )
    for table in METROS, pd.concat([METROS, METROS]), split.assign(metro=METROS.metro):
        assert gs.lookup(areas, table)["metro"].tolist() == expected
    zones = pd.DataFrame({"metro": ["A", "B"], "zone": [7, 8]})
    found = gs.lookup(gs.lookup(areas, METROS), zones)
    assert found["zone"].fillna(0).tolist() == np.repeat([7, 8, 7, 0], 18).tolist()


def test_a_lookup_that_is_in_doubt_is_refused():
    areas = gs.combine([state("01", 0).data, state("13", 6).data]).assign(COUNTY="Lee County")
    for table, message in [
        (METROS.replace(1003, 1001), "rows that differ for one county_fips"),
        (METROS.rename(columns={"county_fips": "zip"}), "No area lies in a unit"),
        (METROS.tail(1), "No area lies in a unit"),
        (pd.DataFrame({"COUNTY": ["Lee County"], "metro": ["A"]}), "several places"),
    ]:
        with pytest.raises(gs.InputError, match=message):
            gs.lookup(areas, table)


def test_zip_areas_are_not_taken_for_the_counties_of_the_same_digits():
    areas = pd.DataFrame({"people": 1}, pd.Index(["13001", "13003", "47001"], name="ZCTA5CE10"))
    with pytest.raises(gs.InputError, match="No area lies in a unit"):
        gs.lookup(areas, METROS)


def test_a_column_of_ids_that_one_map_lacks_loses_no_area():
    one, other = state("01", 0), state("13", 6).subgraph(range(3))
    codes = one.data["GEOID"].str.replace(r"(..)(...)", r"G\g<1>0\g<2>0", n=1, regex=True)
    both = gs.combine([one.data.assign(GISJOIN=codes), other.data])
    assert gs.lookup(both, METROS)["metro"].tolist() == [*"A" * 18, *"B" * 18, *"AAA"]


def test_a_row_for_the_whole_state_lies_in_no_unit():
    areas = state("01", 0).data[["GEOID", "some", "people"]]
    areas = areas.assign(GEOID="1400000US" + areas["GEOID"])
    areas.loc[36] = ["0400000US01", areas["some"].sum(), 3600]
    assert gs.lookup(areas, METROS)["metro"].fillna("").tolist() == [*"A" * 18, *"B" * 18, ""]
    found = gs.indices("some", areas, total="people", by="county").standings()
    assert found["population"].tolist() == [1800, 1800]


def test_a_place_that_lacks_a_unit_is_known_however_its_key_is_given():
    areas = gs.lookup(state("13", 6).data, METROS.assign(code=[1, 1, 2, 3, 3]))
    for by in "code, metro", ["code", "metro"], areas["metro"]:
        found = gs.indices("some", areas, total="people", by=by).standings()
        assert found["units_missing"].tolist() == [1, 1]


def test_a_dual_graph_cut_in_two_keeps_its_dissimilarity_by_scale(shared):
    whole = gs.read_graph(shared / "data/dual_graphs/tract/tract29.json.gz")
    west = (whole.data["INTPTLON10"].astype(float) < -92.5).to_numpy()
    halves = [whole.subgraph(whole.ids[side]) for side in (west, ~west)]
    found, expected = (
        gs.scales("NH_BLACK", graph, total="TOTPOP").table["dissimilarity"]
        for graph in (gs.combine(halves), whole)
    )
    np.testing.assert_allclose(found, expected, atol=0.005)


def test_merging_does_not_add_up_a_units_numbers():
    found = gs.lookup(state("01", 0), METROS.assign(jobs=[5, 6, 7, 8, 9])).aggregate("county")
    assert found.data["jobs"].tolist() == [5, 7]


@pytest.mark.parametrize("measure", [gs.indices, gs.scales])
def test_a_metro_that_lacks_a_county_has_no_rank_even_once_saved(measure, tmp_path):
    whole = gs.lookup(gs.combine([state("01", 0), state("13", 6)]), METROS)
    gs.write_graph(whole, tmp_path / "whole.npz")
    with pytest.warns(gs.GraphsegWarning, match="only a part is measured of 1 place: 'C'"):
        found = measure("some", gs.read_graph(tmp_path / "whole.npz"), total="people", by="metro")
    table = found.standings().set_index("place").sort_index()
    assert table["units_missing"].tolist() == [0, 0, 1]
    assert table["rank"].notna().tolist() == [True, True, False]
    assert "lookup table" in table["unranked"]["C"]


@pytest.fixture
def metros():
    """A is whole, B has one county, and C lacks the one that lies in a third state."""
    areas = gs.lookup(gs.combine([state("01", 0), state("13", 6)]), METROS.assign(kind="large"))
    return areas.with_data(areas.data.assign(year=2020))


@pytest.mark.parametrize(
    "places",
    [
        {"where": "metro=C"},
        {"where": {"metro": ["A", "C"]}},
        {"where": ["metro=C", "year=2020"]},
        {"where": "metro=C", "by": "year"},
        {"where": "metro=C", "aggregate": "tract"},
        {"aggregate": "metro"},
    ],
)
def test_a_metro_that_lacks_a_county_is_not_measured_as_if_whole(metros, places):
    for measure in (
        lambda: gs.bounds(metros, **places),
        lambda: gs.indices("some", metros.data, total="people", **places),
    ):
        with pytest.raises(gs.InputError, match="a part .* 1 place: 'C'. Combine.*state=29"):
            measure()


@pytest.mark.parametrize(
    ("places", "people"),
    [
        ({"where": "metro=A"}, [3600]),
        ({"where": ["metro=A", "kind=large"]}, [3600]),
        ({"where": "metro=A,B", "aggregate": "metro"}, [5400]),
        ({"where": ["metro=C", "state=13"]}, [1800]),
        ({"where": "metro=C", "by": "county"}, [1800]),
        ({"where": "kind=large", "by": "metro"}, [3600, 1800, 1800]),
    ],
)
def test_whole_metros_and_parts_that_are_named_are_measured(metros, places, people):
    table = gs.indices("some", metros, total="people", **places).to_frame()
    assert table.query("index == 'theil'")["population"].tolist() == people


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for graph in state("01", 0), state("13", 6):
        gs.write_graph(graph, f"{graph.name}.json")
        graph.data.to_csv(f"{graph.name}.csv", index=False)
    METROS.to_csv("metros.csv", index=False)


BOTH = "01.json 13.json --combine --lookup metros.csv"
COUNTS = "--groups some --total people"


@pytest.mark.parametrize("kind", ["json", "csv"])
def test_a_rerun_notices_a_changed_lookup_or_part(files, capsys, kind):
    def people():
        line = f"indices {BOTH.replace('json', kind)} {COUNTS} --by metro --out r.csv --jobs 1"
        assert run(line.split()) == 0
        return pd.read_csv("r.csv").groupby("place")["population"].first().to_dict()

    assert people() == {"A": 3600, "B": 1800, "C": 1800}
    assert ("added 6 links" in capsys.readouterr().err) == (kind == "json")
    people()
    assert "Resuming" in capsys.readouterr().err
    METROS.replace("B", "A").to_csv("metros.csv", index=False)
    assert people() == {"A": 5400, "C": 1800}
    smaller = state("13", 6).subgraph(range(30))
    gs.write_graph(smaller, "13.json")
    smaller.data.to_csv("13.csv", index=False)
    assert people() == {"A": 5400, "C": 1200}


@pytest.mark.parametrize(
    "line",
    [
        f"indices {BOTH} {COUNTS} --out metros.csv",
        f"indices 01.csv 13.csv --combine {COUNTS} --out 13.csv",
        f"scales {BOTH} {COUNTS} --local metros.csv",
        f"indices {BOTH} {COUNTS} --local metros.csv",
        f"indices 01.csv 13.csv --combine {COUNTS} --local 13.csv",
        f"moran {BOTH} --value some --local metros.csv",
        f"convert {BOTH} metros.csv",
        f"convert {BOTH} 13.json",
    ],
)
def test_no_output_replaces_an_input(files, capsys, line):
    assert run(line.split()) == 2
    assert "overwrite the input" in capsys.readouterr().err


def test_commands_of_one_map_take_several_only_to_combine_them(files, capsys):
    assert run(["convert", "01.json", "13.json", "both.npz"]) == 2
    assert "add --combine" in capsys.readouterr().err
    assert run(f"convert {BOTH} both.npz".split()) == 0
    assert gs.read_graph("both.npz").n_edges == 126
    assert run(f"scales {BOTH} {COUNTS} --local local.csv --jobs 1".split()) == 0
    assert len(pd.read_csv("local.csv")) == 72


def test_the_areas_parts_add_up_in_each_metro(files):
    assert run(f"indices {BOTH} {COUNTS} --by metro --local l.csv --out r.csv".split()) == 0
    values = pd.read_csv("r.csv").query("index == 'theil'").set_index("place")["value"]
    parts = pd.read_csv("l.csv").groupby("place")["some_theil"].sum()
    np.testing.assert_allclose(parts, values[parts.index])


def test_kansas_city_comes_out_whole(shared, capsys):
    maps = [str(shared / "data/dual_graphs/tract" / n) for n in ("tract20.json", "tract29.json.gz")]
    options = ["--combine", "--lookup", str(shared / "data/other/county_to_metro.csv")]
    line = "--by cbsa_name --groups NH_BLACK --total TOTPOP --format csv --jobs 1"
    assert run(["indices", *maps, *options, *line.split()]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out)).query("index == 'dissimilarity'")
    table = table.set_index("place")
    assert table.loc["kansas city, mo-ks", "units_missing"] == 0
    assert table.loc["kansas city, mo-ks", "population"] > 2_000_000
    assert np.isnan(table.loc["st. louis, mo-il", "rank"])
    line = "--where cbsa_code=28140 --people 20000 --groups NH_BLACK --total TOTPOP --format csv"
    assert run(["scales", *maps, *options, *line.split()]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert found["segregation"].item() == pytest.approx(0.264, abs=0.001)
