import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import graphseg as gs
from graphseg.segregation.chance import mean_deviations

TABLE = pd.DataFrame(
    {
        "people": [120, 45, 0, 300, 8, 77, 210, 60],
        "a": [90, 3, 0, 40, 8, 0, 100, 11],
        "b": [10, 30, 0, 200, 0, 7, 20, 25],
        "ward": list("nnnsssee"),
    }
)


def textbook(group, people, power=0.5):
    """Massey and Denton's formulas, for the last axis."""
    share, local = group.sum(-1, keepdims=True) / people.sum(), group / people
    members, others = group / group.sum(-1, keepdims=True), people - group
    p, entropy = share[..., 0], lambda s: stats.entropy([s, 1 - s])
    gaps = np.abs(local[..., :, None] - local[..., None, :])
    mixed = ((1 - local) ** (1 - power) * local**power) @ people / (p * people.sum())
    isolation = (members * local).sum(-1)
    return {
        "dissimilarity": np.abs(members - others / others.sum(-1, keepdims=True)).sum(-1) / 2,
        "gini": gaps @ people @ people / (2 * people.sum() ** 2 * p * (1 - p)),
        "theil": 1 - entropy(local) @ people / (entropy(p) * people.sum()),
        "atkinson": 1 - p / (1 - p) * mixed ** (1 / (1 - power)),
        "isolation": isolation,
        "exposure": (members * (1 - local)).sum(-1),
        "variance_ratio": (isolation - p) / (1 - p),
    }


def rows(found, group="a"):
    return found.table[found.table["group"] == group].set_index("index")


@pytest.mark.parametrize("power", [0.5, 0.2, 0.9])
def test_values_and_adjustment(power):
    found, full = (
        rows(gs.indices("a", TABLE, total="people", atkinson=power)),
        TABLE.query("people > 0"),
    )
    expected = pd.Series(textbook(full["a"].to_numpy(), full["people"].to_numpy(), power))
    np.testing.assert_allclose(found["value"], expected[found.index], atol=1e-12)
    adjusted = (found["value"] - found["chance"]) / (1 - found["chance"])
    adjusted["exposure"] = 1 - found["value"]["exposure"] / found["chance"]["exposure"]
    np.testing.assert_allclose(found["adjusted"], adjusted, atol=1e-12)
    assert (found["lower"] < found["adjusted"]).all() and (found["adjusted"] < found["upper"]).all()


def test_multigroup_forms_and_their_split():
    full = TABLE.query("people > 0").eval("rest = people - a - b")
    found = rows(gs.indices("a,b", TABLE, total="people", within="ward"), "all")["value"]
    counts, people = full[["a", "b", "rest"]].to_numpy(), full["people"].to_numpy()
    shares = counts.sum(axis=0) / people.sum()
    each = textbook(counts.T, people)
    for index in ("dissimilarity", "gini", "variance_ratio"):
        assert found[index] == pytest.approx(np.average(each[index], weights=shares * (1 - shares)))

    def information(table):
        counts = table[["a", "b", "rest"]]
        mean = np.average(stats.entropy(counts, axis=1), weights=table["people"])
        return (stats.entropy(counts.sum()) - mean) * table["people"].sum()

    scale = stats.entropy(shares) * people.sum()
    inside = sum(information(ward) for _, ward in full.groupby("ward"))
    assert found["theil"] == pytest.approx(information(full) / scale)
    assert found["theil_between"] == pytest.approx(information(full.groupby("ward").sum()) / scale)
    assert found["theil_within"] == pytest.approx(inside / scale)


def test_versus_leaves_everyone_else_out():
    columns = ["value", "chance", "adjusted", "se"]
    found = gs.indices("a,B=b", TABLE, total="people", versus="b")
    assert found.table["group"].unique().tolist() == ["a", "all"] and found.versus == "B"
    pd.testing.assert_frame_equal(
        rows(found)[columns], rows(gs.indices("a", TABLE, total="a+b"))[columns]
    )
    with pytest.raises(gs.InputError, match="itself"):
        gs.indices("a", TABLE, total="people", versus="a")
    with pytest.raises(gs.InputError, match="exceeds"):
        gs.indices("a", TABLE, total="people", versus="people")


def test_two_groups_that_hold_everyone_are_one_comparison():
    table = TABLE.assign(rest=TABLE["people"] - TABLE["a"])
    found = gs.indices("a,rest", table, household_size=1)
    together = rows(found, "all")
    for column, tolerance in (("value", 1e-12), ("chance", 1e-9), ("se", 0.02)):
        np.testing.assert_allclose(together[column], rows(found)[column][together.index], tolerance)


@pytest.mark.parametrize(("people", "members"), [([9, 30, 4, 17], 21), ([900, 2500, 1600], 15)])
def test_chance_matches_every_way_of_dealing(people, members):
    ways = np.array(list(itertools.product(range(members + 1), repeat=len(people))))
    ways = ways[(ways.sum(axis=1) == members) & (ways <= people).all(axis=1)]
    chances = stats.multivariate_hypergeom.pmf(ways, people, members)
    table = pd.DataFrame({"a": ways[0], "n": people})
    found = rows(gs.indices("a", table, total="n", household_size=1))["chance"]
    for index, values in textbook(ways, np.array(people)).items():
        # Only these two rest on an approximation, which is at its worst on such small maps.
        tolerance = 0.005 if index in ("gini", "atkinson") else 1e-10
        assert found[index] == pytest.approx(chances @ values, abs=tolerance)


@given(st.lists(st.integers(0, 30), min_size=2, max_size=5), st.integers(1, 150))
def test_mean_deviations_match_enumeration(sizes, members):
    sizes[0] += 1
    members, values = min(members, sum(sizes)), np.arange(32)
    chances = [stats.hypergeom.pmf(values, sum(sizes), members, n) for n in sizes]
    slow = [p @ np.abs(values - p @ values) for p in chances]
    fast = mean_deviations(np.array(sizes, float), members, sum(sizes))
    np.testing.assert_allclose(fast, slow, atol=1e-9)


def test_equal_households_are_dealt_as_people_are():
    columns = ["value", "chance", "se", "lower", "upper"]
    tripled = gs.indices("a,b", TABLE[["people", "a", "b"]] * 3, total="people", household_size=3)
    expected = gs.indices("a,b", TABLE, total="people", household_size=1).table[columns]
    pd.testing.assert_frame_equal(tripled.table[columns], expected)


@pytest.mark.parametrize("options", [{"household_size": 2.9}, {"moe": [np.full(8, 9.0)] * 2}])
def test_households_and_margins_raise_chance_and_widen_intervals(options):
    graph = gs.generators.cycle(8).with_data(TABLE)
    for measure in (gs.indices, gs.scales):
        plain, wary = (
            measure("a,b", graph, total="people", **{"household_size": 1} | o).table
            for o in ({}, options)
        )
        assert (wary.eval("upper - lower") > plain.eval("upper - lower")).all()
        rises = plain.get("index", plain["group"]) != "exposure"
        assert ((wary["chance"] > plain["chance"]) == rises).all()


@pytest.mark.filterwarnings("ignore::graphseg.GraphsegWarning")
@given(
    st.lists(
        st.tuples(*[st.sampled_from([0, 0, 1, 2, 7.5, 40, 3000])] * 3), min_size=2, max_size=6
    ),
    st.sampled_from([None, 2, 3.4]),
)
def test_any_small_table_gives_numbers_or_a_reason(counts, household_size):
    table = pd.DataFrame([(1, 0, 0), (0, 0, 1), *counts], columns=["a", "b", "c"])
    found = gs.indices("a,b", table, total="a+b+c", household_size=household_size).table
    measured = found[found["reason"] == ""]
    assert found.loc[found["reason"] != "", "adjusted"].isna().all()
    assert (
        measured["value"].between(-1e-9, 1 + 1e-9).all() and measured["chance"].between(0, 1).all()
    )
    assert measured.eval("lower <= adjusted <= upper <= 1 + 1e-9 and se >= 0").all()
