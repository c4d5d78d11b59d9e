import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import graphseg as gs
from graphseg.counts.groups import Group, group_values, parse_groups, read_groups

COLUMNS = ["NH_BLACK", "ASIAN", "AMIN", "65+", "65", "75+", "White, alone", "age>=18", "A+B", "A"]
TABLE = pd.DataFrame({"a": [3, 0, 1], "b": [4, 2, None]}, index=["x", "y", "z"])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("nh_black", [("NH_BLACK", "NH_BLACK")]),
        ("B=NH_BLACK, O = ASIAN + AMIN,", [("B", "NH_BLACK"), ("O", "ASIAN", "AMIN")]),
        ("65+,65+A", [("65+", "65+"), ("65+A", "65", "A")]),
        ("Old=65++75+", [("Old", "65+", "75+")]),
        ("80+=75+", [("80+", "75+")]),
        ("White, alone,age>=18", [("White, alone", "White, alone"), ("age>=18", "age>=18")]),
        ("A+B", [("A+B", "A+B")]),
    ],
)
def test_texts(text, expected):
    assert parse_groups(text, COLUMNS) == [Group(label, tuple(rest)) for label, *rest in expected]


@settings(max_examples=50, derandomize=True)
@given(st.text("ab+=, .(", min_size=1).filter(lambda name: name.strip() == name))
def test_an_exact_name_wins(name):
    assert parse_groups(name, {name, "a", "b"}) == [Group(name, (name,))]


@pytest.mark.parametrize(
    ("text", "message"),
    [("85+", "no column '85\\+'"), ("A+A", "twice"), (" ,", "No column"), ("x=y=A", "two =")],
)
def test_refusals(text, message):
    with pytest.raises(gs.InputError, match=message):
        parse_groups(text, COLUMNS)


@pytest.mark.parametrize("on_map", [False, True])
def test_forms(on_map):
    source = TABLE
    if on_map:
        source = gs.WeightedGraph.from_edges([("x", "y"), ("y", "z")]).with_data(TABLE)
    given = ["s=a+b,a", TABLE["b"][::-1], np.arange(3)]
    found = pd.concat(
        [group.values for group in read_groups(given, source, distinct=False)], axis=1
    )
    assert [group.label for group in read_groups(["a", "a"], source)] == ["a"]
    assert list(found) == ["s", "a", "b", "group_3"]
    np.testing.assert_array_equal(found, [[7, 3, 4, 0], [2, 0, 2, 1], [np.nan, 1, np.nan, 2]])
    assert group_values([1, 2, 3], source, name="total").name == "total"
    with pytest.raises(gs.InputError, match="Two groups"):
        read_groups("s=a,s=b", source)
    with pytest.raises(gs.InputError, match="one column"):
        group_values("a,b", source, name="total")
