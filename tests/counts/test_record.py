"""What the record decides about households, margins, percentages and rounding."""

import numpy as np
import pandas as pd
import pytest

import graphseg as gs
from graphseg.areas.census_codes import margin_columns
from graphseg.counts.record import read_counts
from graphseg.graph.aggregate import aggregate_table

pytestmark = pytest.mark.filterwarnings("ignore::graphseg.GraphsegWarning")
NUMBERS = ["value", "chance", "adjusted", "se", "lower", "upper"]


def same(first, second):
    np.testing.assert_allclose(first.table[NUMBERS], second.table[NUMBERS], atol=1e-9)


def dealt(sizes, shares, seed=0, areas=1500):
    """Households of these sizes, each wholly in the group or out of it."""
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(areas), rng.integers(1, 60, areas))
    size, share = rng.choice(sizes, len(area)), np.resize(shares, areas)[area]
    group = np.bincount(area, size * (rng.random(len(area)) < share))
    return pd.DataFrame({"g": group, "n": np.bincount(area, size)})


HOUSEHOLDS = [1, 1, 1, 2, 2, 2, 3, 3, 4, 5, 6]


@pytest.mark.parametrize("sizes", [[1], [1, 2, 3], HOUSEHOLDS])
def test_neither_households_nor_single_people_read_as_segregation(sizes):
    table = gs.indices("g", dealt(sizes, 0.15), total="n").table
    assert (table["adjusted"].abs() < 0.03).all() and abs(table["adjusted"][0]) < 0.02
    assert ((table["lower"] < 0) & (table["upper"] > 0)).all()
    assert table["household_size"][0] == pytest.approx(np.average(sizes, weights=sizes), rel=0.1)


@pytest.mark.parametrize("size", [1, 2.3, 3.3, 3.8])
def test_the_default_interval_holds_the_estimate_under_any_household_size(size):
    table, unit = dealt(HOUSEHOLDS, [0.05, 0.4]), np.arange(1500) // 25
    unknown = gs.indices("g", table, total="n", within=unit).table
    known = gs.indices("g", table, total="n", within=unit, household_size=size).table
    assert known["adjusted"].between(unknown["lower"], unknown["upper"]).all()
    assert (unknown["lower"][:7] > 0).all()
    assert (known["upper"] - known["lower"])[0] < (unknown["upper"] - unknown["lower"])[0] / 2
    assert (unknown["households"][0], known["households"][0]) == ("estimated", "stated")


@pytest.fixture
def survey():
    rng = np.random.default_rng(2)
    total = rng.integers(600, 2000, 400)
    parts = 20 * rng.binomial(total // 20, [[0.02], [0.03]])
    margins = np.where(parts > 0, 1.645 * np.sqrt(19 * parts), [[12], [13]]).round()
    return pd.DataFrame(
        {"a": parts[0], "b": parts[1], "ma": margins[0], "mb": margins[1], "n": total}
    )


@pytest.mark.parametrize(
    ("estimate", "margin"),
    [
        ("B19001_002E", "B19001_002M"),
        ("B19001_E002", "B19001_M002"),
        ("B19001e2", "B19001m2"),
        ("ALW0E002", "ALW0M002"),
        ("poorE", "poorM"),
        ("poor", "poor_moe"),
        ("poor", "poor_m"),
        ("poor_est", "poor_MOE"),
        ("estimate_poor", "moe_poor"),
        ("estimate", "moe"),
        ("E_POV", "M_POV"),
        ("Estimate!!Total", "Margin of Error!!Total"),
    ],
)
def test_margins_beside_their_estimates_are_used(survey, estimate, margin):
    table = survey.rename(columns={"a": estimate, "ma": margin})
    found = gs.indices(estimate, table, total="n")
    same(found, gs.indices("a", survey, total="n", moe="ma"))
    same(found, gs.indices(table[estimate], table, total="n"))
    assert abs(found.table["adjusted"][0]) < 0.03 and found.table["margins"][0] == "used"
    ignored = gs.indices(estimate, table, total="n", ignore_margins=True).table
    assert ignored["adjusted"][0] > 0.2 and ignored["margins"][0] == "ignored"


def test_other_columns_are_no_margins():
    assert not margin_columns(["PRED3_E", "PRED3_M", "pop", "pop_m", "pop_f", "ITE", "team"])
    assert not margin_columns(["P_0A2", "P_0A2_M", "P_0A2_F", "de_65", "de_65_h", "de_65_m"])


def test_a_sum_counts_the_margin_of_one_zero_only(survey):
    squares = survey[["ma", "mb"]].to_numpy() ** 2
    both = (survey["a"] + survey["b"] == 0).to_numpy()
    right = np.sqrt(np.where(both, 13**2, squares.sum(axis=1)))
    named = survey.rename(columns={"ma": "a_moe", "mb": "b_moe"})
    assert both.any()
    for table, moe in (survey, "ma+mb"), (named, None), (named, "b_moe+a_moe"):
        np.testing.assert_allclose(read_counts("a+b", table, "n", moe=moe).margins["a+b"], right)


def test_merged_areas_count_the_margin_of_one_zero_only():
    table = pd.DataFrame({"poorE": [0, 0, 30, 5, 0, 7], "poorM": [12, 13, 20, 3, 12, 4], "n": 900})
    graph = gs.generators.lattice(2, 3).with_data(table.assign(unit=list("aaabbb")))
    right = np.sqrt([13**2 + 20**2, 3**2 + 12**2 + 4**2])
    np.testing.assert_allclose(graph.aggregate("unit").data["poorM"], right)
    unnamed = graph.data.rename(columns={"poorM": "wobble"})
    found = gs.indices("poorE", unnamed, total="n", moe="wobble", aggregate="unit")
    same(found, gs.indices("poorE", graph.aggregate("unit"), total="n"))


def test_the_acs_without_margins_is_refused(survey, tmp_path):
    graph = gs.generators.lattice(20).with_data(pd.DataFrame({"GEOID": np.arange(400) + 13001}))
    survey.assign(GEOID=graph.data["GEOID"].to_numpy()).to_csv(
        tmp_path / "acs5_2019.csv", index=False
    )
    filed = gs.read_table(tmp_path / "acs5_2019.csv")
    coded = survey.rename(columns={"a": "B03002_004E"})
    halves = np.arange(400) // 200
    for group, source in [
        ("B03002_004E", coded),
        ("a", filed),
        ("a", graph.join(filed)),
        ("a", graph.join(filed).aggregate(halves)),
        ("a", survey.assign(n_moe=50)),
        ("a+b", survey.assign(a_moe=50)),
    ]:
        with pytest.raises(gs.InputError, match="ignore_margins=True"):
            gs.indices(group, source, total="n")
        assert read_counts(group, source, "n", ignore_margins=True).margins is None
    own = graph.with_data(graph.data.assign(P1=5, P2=9)).join(filed)
    assert read_counts("P1", own, "P2").margins is None


def test_percentages_are_refused_as_counts_and_read_when_stated(survey):
    percents = (100 * survey[["a", "ma"]]).div(survey["n"], axis=0).assign(n=survey["n"])
    same(
        gs.indices("a", percents, total="n", moe="ma", percent=True, aggregate=np.arange(400) // 4),
        gs.indices("a", survey, total="n", moe="ma", aggregate=np.arange(400) // 4),
    )
    small = percents.assign(n=survey["n"] // 10)
    whole = small.round().rename(columns={"a": "PctPoor"})
    both = percents.assign(b=100 - percents["a"])
    for groups, table, total in [
        ("a", percents, "n"),
        ("a", small, "n"),
        ("a", percents.assign(a=percents["a"] / 100), "n"),
        ("PctPoor", whole, "n"),
        ("a,b", both, None),
        ("a,b", both.round(), "n"),
    ]:
        with pytest.raises(gs.InputError, match="percent=True"):
            read_counts(groups, table, total)
    with pytest.raises(gs.InputError, match="may be a share"):
        read_counts("a", percents.assign(a=percents["a"] / 100), "n", percent=True)


def test_fractional_and_small_counts_are_people():
    table = dealt([1], 0.15) * [0.93, 4]
    for given in table, table * 0.97, table.round().rename(columns={"g": "below_200_pct_poverty"}):
        assert read_counts(given.columns[0], given, "n").members[0] == pytest.approx(
            given.iloc[:, 0].sum()
        )


def test_rounding_may_put_parts_up_to_10_above_their_total():
    table = pd.DataFrame({"a": [25, 300, 95], "b": [630, 255, 420], "n": [650, 545, 520]})
    same(gs.indices("a,b", table, total="n"), gs.indices("a,b", table))
    assert read_counts("a,b", table.assign(n=[650, 900, 900]), "n").totals.tolist() == [
        655,
        900,
        900,
    ]
    with pytest.raises(gs.InputError, match="rounding"):
        read_counts("a,b", table.assign(n=[644, 555, 520]), "n")
    with pytest.raises(gs.InputError, match="swapped"):
        read_counts("n", pd.DataFrame({"g": [1, 2, 0], "n": [5, 9, 7]}), "g")


def test_a_column_is_in_one_group_only(survey):
    with pytest.raises(gs.InputError, match="a is in both"):
        read_counts("X=a,Y=a+b", survey, "n")
    with pytest.raises(gs.InputError, match="a is in both"):
        read_counts("X=a", survey, "n", versus="a+b")
    with pytest.raises(gs.InputError, match="total="):
        read_counts("a", survey)


def test_empty_and_missing_areas_are_kept_apart():
    table = pd.DataFrame({"g": [np.nan, np.nan, 1, 2, 3], "n": [0, 5, np.nan, 4, 9]})
    counts = read_counts("g", table, "n", keep_missing=True)
    assert counts.empty.tolist() == [True, False, False, False, False]
    assert counts.missing.tolist() == [False, True, True, False, False]
    assert counts.take([4, 1]).totals.tolist() == [9, 0]
    assert counts.merged(np.array([0, 1, 1, 0, 2])).groups["g"].tolist()[::2] == [2, 3]


def test_rates_are_never_added_up():
    graph, rng = gs.datasets.load("stl"), np.random.default_rng(0)
    data = graph.data.assign(
        median_age=rng.integers(30, 50, graph.n),
        pct_poor=rng.integers(0, 40, graph.n),
        B19013_001E=50_000 + np.arange(graph.n),
        B19013_001M=900,
        carried=graph.data["HC8893"] * 0.37,
        household_size=rng.normal(2.6, 0.3, graph.n),
        vote_dem=rng.random(graph.n),
        area_km2=rng.uniform(1, 900, graph.n),
    )
    merged = graph.with_data(data).aggregate("state")
    assert merged.data["carried"].sum() == pytest.approx(data["carried"].sum())
    assert merged.data["area_km2"].sum() == pytest.approx(data["area_km2"].sum())
    assert not {"household_size", "vote_dem"} & set(merged.data)
    for rate in "HR8893", "median_age", "pct_poor", "B19013_001E", "B19013_001M":
        assert rate not in merged.data
        with pytest.raises(gs.InputError, match="total="):
            gs.moran(rate, merged)
    assert "HR8893" in graph.aggregate("state", counts=["HR8893"]).data


def test_cells_with_a_percent_sign_are_no_counts(tmp_path):
    (tmp_path / "t.csv").write_text("id,poor,n\nA,20%,900\nB,5%,4000\nC,50%,1200\n")
    table = gs.read_table(tmp_path / "t.csv")
    with pytest.raises(gs.InputError, match="percent=True"):
        read_counts("poor", table, "n")
    assert read_counts("poor", table, "n", percent=True).members[0] == 980
    graph = gs.generators.lattice(3).subgraph([0, 1, 2]).with_data(table.set_axis([0, 1, 2]))
    assert "poor" not in graph.aggregate(["x", "x", "y"]).data


def test_the_total_is_no_group(survey):
    table = survey.assign(rest=survey["n"] - survey["a"], Total=survey["n"])
    for groups in "a,rest,n", "a,Total":
        with pytest.raises(gs.InputError, match="takes in the other groups"):
            read_counts(groups, table)


@pytest.fixture
def schools():
    rng = np.random.default_rng(3)
    pupils = rng.integers(150, 2000, 60)
    shares = rng.dirichlet([6, 3, 2, 0.5], 60)
    counts = pd.DataFrame(shares * pupils[:, None], columns=["white", "black", "asian", "other"])
    return counts.round().assign(pupils=lambda table: table.sum(axis=1))


def test_whole_percentages_under_plain_names_are_refused(schools):
    percents = (100 * schools.iloc[:, :4]).div(schools["pupils"], axis=0).round()
    table = percents.assign(pupils=schools["pupils"])
    for groups, given in [
        ("black", table),
        ("black,asian", table),
        ("white,black,asian", table.drop(columns="other")),
    ]:
        with pytest.raises(gs.InputError, match="percent=True"):
            read_counts(groups, given, "pupils")
        assert read_counts(groups, given, "pupils", percent=True).totals.sum() > 50_000
    textbook = percents.assign(pupils=percents.sum(axis=1))
    assert read_counts("black", textbook, "pupils").members[0] == percents["black"].sum()


def test_whole_counts_may_be_named_like_a_rate(schools):
    table = schools.assign(flat_rate=schools["pupils"] // 25 + np.arange(60) % 7, half=[0, 1] * 30)
    assert read_counts("flat_rate", table, "pupils").members[0] == table["flat_rate"].sum()
    assert aggregate_table(table, "half")["flat_rate"].sum() == table["flat_rate"].sum()
    percents = table.assign(flat_rate=(100 * table["black"] / table["pupils"]).round())
    with pytest.raises(gs.InputError, match="percent=True"):
        read_counts("flat_rate", percents, "pupils")
    assert "flat_rate" not in aggregate_table(percents, "half")


def test_whole_rates_under_plain_names_are_not_added_up(schools):
    rng = np.random.default_rng(0)
    owners = rng.integers(10, 90, 60)
    table = schools.rename(columns={"pupils": "population"}).assign(
        owners=owners, renters=100 - owners, life_expectancy=rng.integers(70, 86, 60), one=1
    )
    merged = aggregate_table(table, np.arange(60) % 2)
    assert list(merged) == ["white", "black", "asian", "other", "population", "one"]


def test_a_copied_column_is_no_second_group(schools):
    table = schools.assign(copy=schools["asian"], none=0, nobody=0)
    with pytest.raises(gs.InputError, match="one is a copy"):
        read_counts("asian,copy", table, "pupils")
    assert read_counts("asian,none,nobody", table, "pupils").names == ["asian", "none", "nobody"]


@pytest.mark.parametrize("name", ["a_se", "a_SE", "se_a"])
def test_standard_errors_beside_their_estimates_are_used(survey, name):
    table, units = survey.assign(**{name: survey["ma"] / 1.645}), np.arange(400) // 4
    right = gs.indices("a", survey, total="n", moe="ma")
    same(gs.indices("a", table, total="n"), right)
    same(gs.indices("a", table, total="n", moe=name), right)
    merged = gs.indices("a", survey, total="n", moe="ma", aggregate=units)
    same(gs.indices("a", aggregate_table(table, units), total="n"), merged)


@pytest.mark.parametrize("other", ["a_m", "a_se"])
@pytest.mark.parametrize("share", [0.25, 0.5, 2])
def test_a_doubtful_name_never_hides_plain_margins(survey, other, share):
    table = survey.assign(**{other: (share * survey["a"]).round(), "a_moe": survey["ma"]})
    same(gs.indices("a", table, total="n"), gs.indices("a", survey, total="n", moe="ma"))


def test_males_and_metres_are_no_margins(survey):
    a = survey["a"]
    for others in {"a_m": a // 2}, {"a_m": a // 9, "a_f": 0}, {"a_m": a * 1000}:
        table = survey.assign(**others)
        assert read_counts("a", table, "n").margins is None
        assert aggregate_table(table, np.arange(400) % 2)["a_m"].sum() == table["a_m"].sum()


@pytest.mark.parametrize("name", ["black_m", "black_se", "se_black"])
def test_some_of_a_groups_people_are_never_its_margins(schools, name):
    rng, black = np.random.default_rng(0), schools["black"].astype(int)
    for values in rng.binomial(black, 0.9), rng.binomial(black, 0.2), (black / 1e6).round(5):
        table = schools.assign(**{name: values})
        assert read_counts("black", table, "pupils").margins is None
    table = schools.assign(**{name: rng.binomial(black, 0.2)})
    assert aggregate_table(table, np.arange(60) % 2)[name].sum() == table[name].sum()


def test_a_column_that_may_be_margins_or_people_must_be_named():
    table = pd.DataFrame(
        {"poor": [900, 1000, 950, 1100], "poor_m": [150, 120, 190, 160], "n": 5000}
    )
    with pytest.raises(gs.InputError, match="poor_m may hold the margins"):
        read_counts("poor", table, "n")
    assert read_counts("poor", table, "n", moe="poor_m").margins is not None
    assert read_counts("poor", table, "n", ignore_margins=True).margins is None


def test_equal_groups_that_make_the_total_are_no_copies(schools):
    table = schools.assign(twin=schools["asian"])
    with pytest.raises(gs.InputError, match="sum of all the groups"):
        read_counts("asian,twin", table)
    assert read_counts("asian,twin", table, "asian+twin").totals.sum() == 2 * table["twin"].sum()


def test_counts_that_hardly_vary_are_added_up():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"population": rng.integers(500, 9000, 40), "seats": rng.integers(3, 6, 40)}
    )
    table["sampled"] = rng.integers(45, 56, 40)
    table["owners"] = rng.binomial(table["sampled"], 0.7)
    assert aggregate_table(table, np.arange(40) % 2).sum().equals(table.sum())


def test_classes_of_25_counted_in_four_ways_are_no_percentages():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"total": np.full(30, 25)})
    for one, other in ("boys", "girls"), ("poor", "rich"), ("old", "young"), ("near", "far"):
        table[one] = rng.binomial(25, 0.4, 30)
        table[other] = 25 - table[one]
    assert read_counts("poor", table, "total").members[0] == table["poor"].sum()
    assert aggregate_table(table, np.arange(30) % 2).sum().equals(table.sum())
