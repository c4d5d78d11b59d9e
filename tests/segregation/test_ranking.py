import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import graphseg as gs
from graphseg.segregation.ranking import ROUND_SIZES, common_size, ranked

pytestmark = pytest.mark.filterwarnings("ignore::graphseg.GraphsegWarning")

# Each county's side in areas of 200 people, and how far its two halves differ.
COUNTIES = {"Mixed": (8, 0), "Split": (8, 0.7), "Even": (8, 0), "Small": (4, 0.9), "Lone": (1, 0)}


@pytest.fixture(scope="module")
def state():
    tables, links = [], []
    for number, (name, (side, gap)) in enumerate(COUNTIES.items()):
        chances = 0.5 + gap * ((np.arange(side**2) < side**2 / 2) - 0.5)
        ids = [f"01{2 * number + 1:03d}{k:06d}" for k in range(side**2)]
        members = np.random.default_rng(number).binomial(200, chances)
        tables.append(pd.DataFrame({"COUNTY": name, "people": 200, "a": members}, ids))
        links.append(gs.generators.lattice(side).adjacency if side > 1 else [[0]])
    data = pd.concat(tables).rename_axis("GEOID")
    return gs.WeightedGraph(sp.block_diag(links), ids=data.index, data=data)


def test_places_are_ranked_by_their_own_dissimilarity(state):
    found = gs.scales("a", state, total="people", by="county", people=[500, 1000])
    table = found.table.query("people == 1000").sort_values("rank").set_index("name")
    assert table.index[0] == "Split" and table["rank"].tolist()[:3] == [1, 2, 3]
    could = table[["best_rank", "worst_rank"]][:3].to_numpy().tolist()
    assert could == [[1, 1], [2, 3], [2, 3]]
    alone = gs.scales("a", state, total="people", where="county=003", people=1000).table
    assert table["dissimilarity"]["Split"] == pytest.approx(alone["dissimilarity"][0])
    # The small county holds six neighbourhoods of 500, but only three of 1,000.
    assert np.isnan(table["rank"]["Small"]) and table["dissimilarity"]["Small"] > 0.3
    assert "fewer than five" in table["unranked"]["Small"]
    assert found.table.query("people == 500 and rank == 1")["name"].tolist() == ["Small"]


def test_the_standings_account_for_every_place(state):
    table = gs.scales("a", state, total="people", by="county").standings().set_index("name")
    assert set(table["people"]) == {500} and sorted(table.index) == sorted(COUNTIES)
    assert table["rank"].isna().tolist() == (table["unranked"] != "").tolist() == [0, 0, 0, 0, 1]
    assert "1 area" in table["unranked"]["Lone"]


def test_equal_values_share_a_rank_and_an_index_needs_five_areas():
    row = {"group": "a", "index": "gini", "population": 900}
    rows = [
        row | {"place": name, "adjusted": x, "lower": x - 0.05, "upper": x + 0.05, "areas": areas}
        for name, x, areas in [("c", 0.1, 5), ("a", 0.5, 9), ("d", 0.9, 4), ("b", 0.5, 9)]
    ]
    found = [(r["place"], r["rank"], r["best_rank"], r["worst_rank"]) for r in ranked(rows)]
    assert found == [("a", 1, 1, 2), ("b", 1, 1, 2), ("c", 3, 3, 3), ("d", None, None, None)]


@pytest.mark.parametrize(
    ("ranges", "expected"),
    [
        ([[100, 1e6, 1e6], [4000, 3e5, 3e5]], 10_000),
        ([[100, 1e6, 1e6], [30_000, 3e5, 3e5]], 50_000),
        ([[100, 1e6, 1e6], [100, 12_000, 12_000]], 2000),
        ([[3000, 9000, 9000]], 5000),
        # Many small towns do not push out a great city whose areas are larger.
        ([[5500, 5e6, 5e6], [4000, 2e7, 2e7], *[[4000, 30_000, 30_000]] * 9], 10_000),
    ],
)
def test_a_common_size_ranks_most_places(ranges, expected):
    assert common_size(np.array(ranges), ROUND_SIZES) == expected


@pytest.mark.parametrize("command", ["scales", "indices"])
def test_commands_rank_the_places_of_all_their_maps(cli, state, tmp_path, command):
    is_mixed = state.data["COUNTY"].isin(["Mixed", "Even"])
    for name, flags in (("a.json", is_mixed), ("b.json", ~is_mixed)):
        gs.write_graph(state.subgraph(flags), tmp_path / name)
    asked = command, *sorted(tmp_path.glob("*.json")), "--groups", "a", "--total", "people"
    text = cli(*asked, "--by", "county", "--out", tmp_path / "saved.csv").stdout
    assert text.index("Small") < text.index("Split") < text.index("Mixed")
    assert "3 to 4" in text and "Not ranked, 1 place: Lone" in text
    assert pd.read_csv(tmp_path / "saved.csv")["rank"].max() == 4


def test_the_standings_keep_the_order_of_their_last_columns(state):
    table = gs.scales("a", state, total="people", by="county", people=1000).standings()
    last = ["estimate", "low", "high", "units_missing", "graph", "label", "measure"]
    assert list(table.columns[-7:]) == last
