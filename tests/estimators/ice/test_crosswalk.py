import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from graphseg import GraphsegWarning, InputError
from graphseg.estimators.ice import apply_crosswalk

TABLE = pd.DataFrame({"n": [100, 40, 10], "moe": [20, 3, 4], "old": [1001, 1003, 1005]})
LINKS = pd.DataFrame(
    [("01001", "a", 0.25), ("01001", "b", 0.75), ("G0100030", "c", 1), ("01005", "c", 1)],
    columns=["from", "to", "share"],
)


def carry(table=TABLE, links=LINKS, **options):
    return apply_crosswalk(table, links, counts=["n"], margins=["moe"], **options)


@pytest.mark.filterwarnings("error")
def test_a_split_and_a_merger():
    other_state = pd.DataFrame([("02001", "z", 1), (None, "sea", np.nan)], columns=LINKS.columns)
    carried = carry(links=pd.concat([LINKS, other_state]))
    assert carried["n"].to_dict() == {"a": 25, "b": 75, "c": 50}
    np.testing.assert_allclose(carried["moe"], [10, np.sqrt(300), 5])
    named = LINKS.set_axis(["Source", "Target", "Weight"], axis=1).iloc[:, ::-1]
    pd.testing.assert_frame_equal(carry(TABLE.set_index("old"), named), carried)


@given(st.integers(0, 999))
def test_equals_a_dense_product(seed):
    rng = np.random.default_rng(seed)
    weights = pd.DataFrame(rng.dirichlet(np.ones(4), size=6), list("abcdef"), list("wxyz"))
    table = pd.DataFrame({"n": rng.poisson(30, 6), "moe": 1.0}, weights.index)
    links = weights.stack().reset_index().sample(frac=1, random_state=seed)
    carried = carry(table.sample(frac=1, random_state=seed), links)
    np.testing.assert_allclose(carried["n"].sort_index(), table["n"] @ weights)


def test_losses_and_gaps_are_reported():
    with pytest.warns(GraphsegWarning, match="left out: 1001"):
        carry(links=LINKS[1:])
    with pytest.warns(GraphsegWarning, match="lack their part: 01005"):
        assert carry(TABLE.assign(n=[100, 40, np.nan])).loc["c", "n"] == 40


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"links": LINKS.assign(share=LINKS["share"] * 100)}, "more than 1 for 1001"),
        ({"links": LINKS.assign(share=[1, 0, -1, np.nan])}, "negative for G0100030, 01005"),
        ({"links": LINKS.assign(extra=1)}, "Name the source, target and weight"),
        ({"columns": ["to", "from", "share"]}, "No source area"),
        ({"table": TABLE.assign(n=[1, -2, 30])}, "negative.*1003"),
        ({"table": TABLE.assign(old=[1001, 1001, 1005]), "on": "old"}, "repeated.*1001"),
    ],
)
def test_bad_input_is_explained(change, message):
    with pytest.raises(InputError, match=message):
        carry(**change)
