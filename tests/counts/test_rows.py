"""Nobody is counted twice, and no innocent table is refused or cut."""

import warnings

import numpy as np
import pandas as pd
import pytest

import graphseg as gs
from graphseg.counts.record import read_counts

pytestmark = pytest.mark.filterwarnings("ignore::graphseg.GraphsegWarning")


def counties(states=(6, 1, 9, 5), seed=0):
    rng = np.random.default_rng(seed)
    state = np.repeat(np.arange(len(states)) + 11, states)
    people = rng.integers(300, 9000, len(state))
    return pd.DataFrame(
        {
            "name": [f"Place {k}" for k in rng.permutation(len(state))],
            "state": state,
            "black": rng.binomial(people, rng.uniform(0.05, 0.6, len(state))),
            "people": people,
        }
    )


def sums(table):
    found = table.groupby("state", as_index=False)[["black", "people"]].sum()
    return found.assign(name="State " + found["state"].astype(str))


def nation(table, name="Nation"):
    return pd.DataFrame([{"name": name, "state": 0, **table[["black", "people"]].sum()}])


def stacked(*parts):
    return pd.concat(parts, ignore_index=True)


def people_in(table, **options):
    return read_counts("black", table, "people", **options).totals.sum()


LAYOUTS = {
    "above": lambda t: (
        stacked(sums(t), t).sort_values("state", kind="stable").drop(columns="state")
    ),
    "below": lambda t: (
        stacked(t, sums(t)).sort_values("state", kind="stable").drop(columns="state")
    ),
    "on top": lambda t: stacked(sums(t), t),
    "shuffled": lambda t: stacked(sums(t), t).sample(frac=1, random_state=0),
    "three levels": lambda t: stacked(nation(t), sums(t), t).sort_values("state", kind="stable"),
    "levels in blocks": lambda t: stacked(nation(t), sums(t), t),
    "one total": lambda t: stacked(t, nation(t)).sort_values("name"),
    "named total": lambda t: stacked(t[:2], nation(t[:2], "Total")),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_plain_subtotals_are_left_out(layout):
    table = LAYOUTS[layout](counties())
    with pytest.warns(gs.GraphsegWarning, match="sums of other rows"):
        assert people_in(table) == table["people"][table["name"].str.startswith("Place")].sum()


def test_subtotals_that_were_rounded_apart_are_left_out():
    table = LAYOUTS["above"](counties())
    table[["black", "people"]] = (table[["black", "people"]] / 5).round() * 5
    assert people_in(table) == pytest.approx(counties()["people"].sum(), rel=0.001)


def test_subtotals_are_left_out_before_areas_merge_or_split():
    plain, table = counties(), LAYOUTS["on top"](counties())
    for options in {"aggregate": "state"}, {"by": "state"}, {"where": "state=11,13"}:
        found, right = (gs.indices("black", t, total="people", **options) for t in (table, plain))
        np.testing.assert_allclose(found.table["adjusted"], right.table["adjusted"])


def test_levels_that_are_not_plain_are_refused():
    table = counties()
    some = stacked(sums(table)[:1], table).sort_values("state", kind="stable")
    unlinked = stacked(sums(table), table).drop(columns="state")
    partial = stacked(sums(table), table[::2]).drop(columns="state")
    codes = [f"E1200000{k}" for k in range(4)] + [f"E060000{k + 10}" for k in range(11)]
    for doubled in (
        some,
        unlinked,
        unlinked.sample(frac=1, random_state=1),
        partial.assign(SUMLEV=["040"] * 4 + ["050"] * 11),
        partial.assign(FIPS=[11000, 12000, 13000, 14000, *range(11001, 11012)]),
        partial.assign(code=codes),
    ):
        with pytest.raises(gs.InputError, match="would count .*where="):
            people_in(doubled)


def test_no_small_or_regular_table_adds_up_by_coincidence():
    rng = np.random.default_rng(1)
    tables = [pd.DataFrame({"black": [10, 3, 7] * 30, "people": [30, 10, 20] * 30})]
    tables += [pd.DataFrame({"black": [10, 20, 30, 60], "people": [100, 200, 300, 600]})]
    for _ in range(120):
        people = rng.choice([1, 5, 100]) * rng.geometric(
            rng.choice([0.3, 0.02]), rng.integers(3, 40)
        )
        tables.append(pd.DataFrame({"black": rng.binomial(people, 0.2), "people": people}))
    for table in tables:
        assert people_in(table.assign(district=np.arange(len(table)) // 4)) == table["people"].sum()


def test_real_blocks_lose_nobody(shared):
    blocks = gs.read_graph(shared / "data/geometry/providence_blocks_2010.zip").data
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert read_counts("NH_BLACK", blocks, "TOTPOP").totals.sum() == blocks["TOTPOP"].sum()


def two_years():
    years = [
        counties(seed=seed).assign(name=counties()["name"], year=year)
        for seed, year in [(0, 2010), (1, 2020)]
    ]
    return stacked(*years)


@pytest.mark.parametrize("rows", ["areas", "parts"])
def test_stacked_years_and_copies_are_refused(rows):
    table = two_years()
    for doubled in (
        table,
        table.drop(columns=["name", "state"]),
        table.rename(columns={"year": "t"}),
    ):
        with pytest.raises(gs.InputError, match="once for each"):
            people_in(doubled, rows=rows)
    for doubled in stacked(counties(), counties()), stacked(counties(), counties()[3:4]):
        with pytest.raises(gs.InputError, match="may count twice"):
            people_in(doubled, rows=rows)


def test_one_year_can_be_chosen_or_each_measured():
    table, right = two_years(), gs.indices("black", counties(), total="people").table
    pd.testing.assert_frame_equal(
        gs.indices("black", table, total="people", where="year=2010").table, right
    )
    each = gs.indices("black", table, total="people", by="year")
    pd.testing.assert_frame_equal(each[2010].table, right)
    with pytest.raises(gs.InputError, match="once for each year"):
        gs.indices("black", table, total="people", aggregate="state")


def test_the_parts_of_an_area_must_be_added_up():
    table = two_years().drop(columns="year")
    for parts in (
        table.assign(sex=np.repeat(["F", "M"], 21)),
        table.assign(GEOID=[*range(13001, 13022)] * 2),
    ):
        with pytest.raises(gs.InputError, match="aggregate="):
            people_in(parts)
        found = gs.indices("black", parts, total="people", aggregate="name").table
        assert found["areas"][0] == 21


def test_other_columns_are_not_taken_for_years_or_strata():
    table = counties().drop(columns="name")
    table = table.assign(part_time=table["black"] // 50, grade_span=["K-5", "6-8", "9-12"] * 7)
    assert people_in(table) == table["people"].sum()


def test_names_and_larger_units_may_repeat():
    table = counties().assign(name=["Washington", "Lincoln", "Jackson"] * 7)
    assert people_in(table.assign(FIPS=table["state"] * 1000 + 1)) == table["people"].sum()


@pytest.mark.parametrize("school", [lambda k: f"S{k}", lambda k: k + 1])
def test_a_row_for_each_area_and_group(school):
    wide = pd.DataFrame({"black": [5, 0, 40, 9], "white": [50, 30, 2, 11], "65+": [1, 2, 3, 4]})
    long = wide.assign(unit=wide.index.map(school)).melt("unit", var_name="kind", value_name="n")
    long = long[long["n"] > 0].sample(frac=1, random_state=0)
    for options in {"groups": "black,white,65+"}, {"groups": "black", "total": "black+white"}:
        found, right = (gs.indices(source=table, **options).table for table in (long, wide))
        np.testing.assert_allclose(found["adjusted"], right["adjusted"])
    with pytest.raises(gs.InputError, match="a row for each area and kind"):
        gs.indices("black,white", stacked(long, long))


def test_a_long_table_joins_a_map():
    graph = gs.datasets.load("sids2")
    wide = graph.data[["FIPS", "NWBIR74", "BIR74"]]
    joined = graph.with_data(wide[["FIPS"]]).join(wide.melt("FIPS", var_name="who", value_name="n"))
    np.testing.assert_array_equal(joined.data[["NWBIR74", "BIR74"]], wide[["NWBIR74", "BIR74"]])


def test_all_or_total_may_describe_an_ordinary_row():
    table = counties((30, 30))
    named = table["name"].mask(table["people"].rank() == 50, "Colegio Vida Total")
    for plain in table.assign(admits=["All", "Girls"] * 30), table.assign(name=named):
        assert people_in(plain) == table["people"].sum()


def test_stacked_rows_are_refused_whatever_tells_them_apart():
    first = counties()
    later = first.assign(people=(first["people"] * np.linspace(1, 1.3, 21)).round())
    table, layer = stacked(first, later), np.repeat([0, 1], 21)
    dated = table.assign(year=2010 + 10 * layer)
    for doubled in (
        table,
        table.assign(t=layer),
        table.assign(SY=np.array(["SY1819", "SY1920"])[layer]),
        dated.assign(key=dated["name"] + dated["year"].astype(str)),
    ):
        with pytest.raises(gs.InputError, match="several rows"):
            people_in(doubled)
    pairs = counties((2,) * 40).rename(columns={"state": "district"}).drop(columns="name")
    assert people_in(pairs) == pairs["people"].sum()


def test_larger_units_are_found_by_padded_codes_or_a_near_sum():
    table = counties().drop(columns="name")
    coded = stacked(table.assign(kod=range(1, 22)), sums(table).assign(kod=0))
    coded = coded.assign(kod=coded["kod"] + 1000 * coded["state"])[["kod", "black", "people"]]
    coded = coded.sample(frac=1, random_state=0)
    with_homeless = nation(table).assign(people=round(table["people"].sum() * 1.01))
    for doubled in coded, coded.astype({"kod": str}), stacked(with_homeless, counties()):
        with pytest.raises(gs.InputError, match="would count"):
            people_in(doubled)


def test_an_areas_islands_do_not_each_count_its_people():
    gpd, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    table = stacked(counties(), counties()[:2]).assign(fid=range(23))
    parts = gpd.GeoDataFrame(table, geometry=[shapely.box(k, 0, k + 1, 1) for k in range(23)])
    with pytest.raises(gs.InputError, match='ids="name".*dissolve=True'):
        people_in(gs.WeightedGraph.from_geodataframe(parts))
    merged = gs.WeightedGraph.from_geodataframe(parts, ids="name", dissolve=True)
    assert people_in(merged) == counties()["people"].sum()
    namesakes = parts.assign(people=parts["people"] + (parts["fid"] == 22))
    assert people_in(gs.WeightedGraph.from_geodataframe(namesakes)) == namesakes["people"].sum()


def test_shuffled_subtotals_with_no_label_are_found_by_their_size():
    table = counties((9, 12, 8, 11))
    doubled = stacked(sums(table), table).sample(frac=1, random_state=0)[["black", "people"]]
    with pytest.raises(gs.InputError, match="would count"):
        people_in(doubled.reset_index(drop=True))


def test_a_nation_above_its_parts_is_told_from_a_large_city():
    table = counties()
    larger = (nation(table)[["black", "people"]] * 1.1).round()
    with pytest.raises(gs.InputError, match="would count"):
        people_in(stacked(larger, table[["black", "people"]]))
    with_city = stacked(larger.assign(black=larger["black"] * 3 // 2), table[["black", "people"]])
    assert people_in(with_city) == with_city["people"].sum()


def test_years_that_are_no_layers_need_no_ids():
    table = counties((30, 30))[["black", "people"]]
    for years in 2020, np.random.default_rng(0).integers(1950, 2015, 60):
        assert people_in(table.assign(year=years)) == table["people"].sum()


@pytest.mark.parametrize(("area", "kind"), [("school", "race"), ("unit", "group_code")])
def test_a_long_table_may_number_its_groups(area, kind):
    wide = pd.DataFrame({"1": [5, 1, 40, 9], "2": [50, 30, 2, 11], "3": [1, 2, 3, 4]})
    long = wide.assign(**{area: [1, 2, 3, 4]}).melt(area, var_name=kind, value_name="n")
    long = long.astype({kind: int})
    found, right = (gs.indices("1,2,3", table).table for table in (long, wide))
    np.testing.assert_allclose(found["adjusted"], right["adjusted"])
    graph = gs.WeightedGraph(gs.generators.path(4).adjacency, ids=pd.Index([1, 2, 3, 4], name=area))
    np.testing.assert_array_equal(graph.join(long, on=area).data[list(wide)], wide)
    with pytest.raises(gs.InputError, match="could be values of"):
        gs.indices("1,2,3", long.rename(columns={kind: "k"}))
    plain = long.rename(columns={kind: "k"}).assign(**{area: long[area] + 100})
    np.testing.assert_allclose(gs.indices("1,2,3", plain).table["adjusted"], right["adjusted"])


def test_a_city_like_the_rest_is_an_area_if_labels_say_so():
    table = counties()[["black", "people"]]
    table = stacked((table.sum().to_frame().T * 1.1).round(), table).reset_index(drop=True)
    with pytest.raises(gs.InputError, match="geo_level"):
        people_in(table)
    for labels in {"geo_level": "town"}, {"GEOID": [f"06{2 * k + 1:03}" for k in table.index]}:
        assert people_in(table.assign(**labels)) == table["people"].sum()
