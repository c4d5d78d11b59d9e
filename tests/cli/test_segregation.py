import io
import json

import numpy as np
import pandas as pd
import pytest

import graphseg as gs

COUNTS = ("--groups", "A=a,b+c", "--total", "people")
MEASURED = ["se", "lower", "upper"]


@pytest.fixture
def state(tmp_path):
    """Blocks in three counties, of which the last has a single one, as a map and as a table."""
    rng, grid = np.random.default_rng(0), gs.generators.lattice(7)
    ids = [f"01{1 + 2 * (k // 24):03d}{k // 3:06d}{1000 + k}" for k in range(grid.n)]
    people = rng.poisson(200, grid.n)
    a = rng.binomial(people, np.linspace(0.05, 0.6, grid.n))
    b, c = (rng.binomial(people - a, share) for share in (0.3, 0.1))
    margins = {"a_m": np.round(1.645 * np.sqrt(a)), "b_m": 6, "c_m": 8}
    columns = {"people": people, "a": a, "b": b, "c": c} | margins
    graph = gs.WeightedGraph(grid.adjacency, ids=pd.Index(ids, name="GEOID"), data=columns)
    gs.write_graph(graph, tmp_path / "map.json")
    graph.data.to_csv(tmp_path / "table.csv")
    return graph


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table_of(result):
    assert result.status == 0, result.stderr
    return pd.read_csv(io.StringIO(result.stdout), dtype={"place": str})


@pytest.mark.parametrize(
    ("command", "source"),
    [("scales", "map.json"), ("indices", "map.json"), ("indices", "table.csv")],
)
def test_each_place_is_measured_alone(cli, state, command, source):
    options = "--by", "county", "--aggregate", "tract", "--moe", "a_m,b_m+c_m"
    found = table_of(cli(command, source, *COUNTS, *options, "--format", "csv"))
    county = state.subgraph(state.ids.str.startswith("01003"))
    merged = county.aggregate(county.ids.str[:11])
    squares = (county.data**2).groupby(county.ids.str[:11]).sum()
    margins = [np.sqrt(squares["a_m"]), np.sqrt(squares["b_m"] + squares["c_m"])]
    expected = getattr(gs, command)("A=a,b+c", merged, total="people", moe=margins).table
    rows = found[found["place"] == "01003"]
    assert rows["group"].tolist() == expected["group"].tolist()
    np.testing.assert_allclose(rows[MEASURED], expected[MEASURED], atol=1e-9)
    [lone] = found[found["place"] == "01005"].itertuples()
    assert np.isnan(lone.se) and "two or more" in lone.reason


@pytest.mark.parametrize("source", ["map.json", "table.csv"])
def test_within_follows_merging(cli, state, source):
    options = "--aggregate", "tract", "--within", "county", "--where", "county=01001,01003"
    found = table_of(cli("indices", source, *COUNTS, *options, "--format", "csv"))
    counties = state.data.groupby(state.ids.str[:5]).sum().iloc[:2]
    expected = gs.indices("A=a,b+c", counties, total="people").table.query("index == 'theil'")
    np.testing.assert_allclose(found[found["index"] == "theil_between"]["value"], expected["value"])


def test_an_unresolved_size_is_empty_and_explained(cli, state):
    asked = "scales", "map.json", *COUNTS, "--people", "10,1000"
    records = json.loads(cli(*asked, "--format", "json").stdout)
    assert list(records[0])[:7] == ["graph", "group", "people", "segregation", *MEASURED]
    assert [record["segregation"] is None for record in records] == [True, False] * 3
    text = " ".join(cli(*asked).stdout.split())
    assert "The map resolves" in text and text.index("dissimilarity") < text.index("isolation")


def test_local_shares_are_written_on_a_rerun_too(cli, state, tmp_path):
    asked = "scales", "map.json", *COUNTS, "--people", "500", "--local", "shares.csv", "--out", "a"
    expected = gs.scales("A=a,b+c", state, total="people", people=500).smoothed(500)
    for _ in range(2):
        assert cli(*asked).status == 0
        written = pd.read_csv("shares.csv", dtype={"id": str})
        assert list(written) == ["id", "A_500", "b+c_500"]
        np.testing.assert_allclose(written.iloc[:, 1:], expected)
        (tmp_path / "shares.csv").unlink()


@pytest.mark.parametrize(
    ("command", "column"), [("scales", "segregation"), ("indices", "adjusted")]
)
def test_change_pairs_saved_results(cli, state, command, column):
    saved = [
        table_of(cli(command, "map.json", "--groups", groups, "--total", "people", *rest)).dropna(
            subset="group"
        )
        for groups, out in (("A=a", "earlier"), ("A=b", "later.json"))
        for rest in [("--by", "county", "--format", "csv", "--out", out)]
    ]
    found = table_of(cli("change", "earlier", "later.json", "--format", "csv"))
    assert found["place"].tolist() == saved[0]["place"].tolist()
    np.testing.assert_allclose(found["change"], saved[1][column] - saved[0][column])


def test_modes_among_people(cli, state):
    assert cli("modes", "map.json", "--total", "people", "-k", 2, "--out", "modes.csv").status == 0
    expected = gs.population_modes(state, "people", k=2).modes
    np.testing.assert_allclose(pd.read_csv("modes.csv")[["mode_1", "mode_2"]], expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("scales", "map.json", *COUNTS, "--people", "10,000"), "thousands separators"),
        (("scales", "map.json", *COUNTS, "--household-size", "0"), "--household-size is 0"),
        (("scales", "map.json", *COUNTS, "--by", "county", "--local", "a.csv"), "one map"),
        (("indices", "table.csv", *COUNTS, "--moe", "a_m"), "--moe names 1 margin"),
        (("indices", "table.csv", *COUNTS, "--atkinson", "1"), "--atkinson is 1"),
        (("change", "table.csv", "table.csv"), "not from indices or scales"),
        (("change", "map.json", "map.json"), "not a list of records"),
        (
            ("modes", "map.json", "--total", "people", "--weights", "A", "--out", "a.csv"),
            "leave out",
        ),
    ],
)
def test_refusals(cli, state, arguments, message):
    result = cli(*arguments)
    assert result.status == 2 and message in result.stderr and not result.stdout


def test_change_refuses_saved_results_with_unlike_settings_or_areas(cli, state):
    runs = {"a": (), "b": ("--household-size", 1), "c": ("--aggregate", "tract")}
    for name, options in runs.items():
        assert cli("scales", "map.json", *COUNTS, *options, "--out", f"{name}.csv").status == 0
    for other, way_out in (("b.csv", "--household-size"), ("c.csv", "--aggregate tract")):
        refused = cli("change", "a.csv", other)
        assert refused.status == 2 and way_out in refused.stderr
    text = cli("change", "a.csv", "a.csv").stdout
    assert text.index("Dissimilarity") < text.index("Isolation")


def test_scales_reads_percentages_and_margins_as_the_library_does(cli, state):
    data = state.data.assign(pct=state.data.eval("100 * a / people"), a_moe=30)
    gs.write_graph(graph := state.with_data(data), "survey.json")
    columns, common = ["dissimilarity", "segregation", *MEASURED], ("--format", "csv")
    complete = gs.scales("a", graph, total="people", ignore_margins=True).table
    sampled = gs.scales("a", graph, total="people").table
    assert (sampled["dissimilarity_chance"] > complete["dissimilarity_chance"]).all()
    for options, expected in [
        (("a",), sampled),
        (("a", "--ignore-margins"), complete),
        (("pct", "--percent"), complete),
    ]:
        found = table_of(
            cli("scales", "survey.json", "--total", "people", *common, "--groups", *options)
        )
        np.testing.assert_allclose(found[columns], expected[columns], atol=1e-9)
