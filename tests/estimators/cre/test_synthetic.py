import numpy as np
import pandas as pd
import pytest

import graphseg as gs
from graphseg.estimators import cre
from graphseg.estimators.cre.geography import DIVISION_OF_STATE
from graphseg.estimators.cre.terms import AGES, RACES

pytestmark = pytest.mark.filterwarnings("error")

MILES_PER_DEGREE = 69.0934
ONE, TWO = "01001000100", "01001000200"


def meridian(miles, people, state="17", **columns):
    ids = [f"{state}001{i:06d}" for i in range(len(miles))]
    latitude = 40 + np.array(miles) / MILES_PER_DEGREE
    table = {"GEO_ID": ids, "POPUNI": people, "latitude": latitude, "longitude": -90.0}
    return pd.DataFrame(table | columns)


def test_concentration_index():
    layers = cre.assign_layers(meridian([0, 5, 12], [1000, 2000, 4000]))
    near, far = (1 - 0.5**2) ** 2, (1 - 0.7**2) ** 2
    np.testing.assert_allclose(layers["uci"], [1 + 2 * near, 2 + near + 4 * far, 4 + 2 * far], 1e-5)


def test_strata_and_their_cutoffs_by_division():
    people, dense = [90e3, 100e3, 250e3, 251e3], [1, 0.49, 0.5, 0]
    for state, division, strata in ("17", 3, [1, 2, 3, 4]), ("47", 6, [3, 2, 4, 4]):
        layers = cre.assign_layers(meridian([0, 50, 100, 150], people, state, high_density=dense))
        assert layers["stratum"].tolist() == strata and set(layers["division"]) == {division}
        assert layers["layer"].tolist() == ["H" if stratum > 2 else "L" for stratum in strata]
    land = meridian([0, 50], [2001, 1999], ALAND=1609.344**2)
    assert cre.assign_layers(land)["high_density"].tolist() == [1, 0]


def test_divisions_are_those_of_the_real_maps(shared):
    assert len(DIVISION_OF_STATE) == 51
    for state in "01", "09", "10", "15", "22", "30", "38", "42", "18":
        data = gs.read_graph(next(shared.glob(f"data/dual_graphs/tract/tract{state}.*"))).data
        if "DIVISIONA" in data:
            assert set(data["DIVISIONA"]) == {DIVISION_OF_STATE[state]}


def respondents(*rows):
    listed = [row[1:] for row in rows for _ in range(row[0])]
    return pd.DataFrame(listed, columns=["layer", "residence", "age", "race", "group", "weight"])


def population(*rows):
    return pd.DataFrame(rows, columns=["GEO_ID", "residence", "age", "race", "population"])


def test_rates_are_applied_by_class_and_cell():
    sample = respondents(
        (3, "a", "household", "0-17", "white", "0", 10),
        (1, "a", "noninstitutional", "0-17", "white", "3", 20),
        (1, "a", "household", "65+", "black", "12", 5),
        (1, "a", "nursing", "65+", "white", "3", 5),
        (9, "a", "college", "0-17", "white", "3", 50),
        (9, "b", "household", "0-17", "white", "12", 50),
    )
    people = population(
        (ONE, "household", "0-17", "white", 100),
        (ONE, "household", "65+", "black", 50),
        (ONE, "institutional", "65+", "white", 30),
        (ONE, "military", "18-44", "white", 20),
        (ONE, "correctional", "18-44", "white", 999),
    )
    table = cre.synthetic_estimates(
        people, pd.Series({ONE: "a"}), sample, min_cell=1, marginal="survey"
    )
    assert table.loc[ONE].tolist() == pytest.approx([200, 60 / 200, 70 / 200, 70 / 200])


def test_a_thin_cell_leans_on_the_pooled_one():
    sample = respondents(
        (6, "a", "household", "0-17", "white", "0", 1),
        (54, "b", "household", "0-17", "white", "3", 1),
    )
    people = population(
        (ONE, "household", "0-17", "white", 1), (TWO, "household", "0-17", "white", 1)
    )
    table = cre.synthetic_estimates(
        people, pd.Series({ONE: "a", TWO: "b"}), sample, marginal="survey"
    )
    assert table["synthetic_0"].tolist() == pytest.approx([6 / 30 + 24 / 30 * 0.1, 0])


def test_the_marginal_is_a_regression_at_the_populations_mix():
    rng = np.random.default_rng(0)
    sample = pd.DataFrame({"age": rng.choice(AGES, 900), "race": rng.choice(RACES, 900)})
    sample = sample.assign(group=rng.choice(["0", "12", "3"], 900), weight=rng.uniform(1, 9, 900))
    people = population(*((ONE, "household", a, r, rng.integers(99)) for a in AGES for r in RACES))
    layered = sample.assign(layer="a", residence="household")
    table = cre.synthetic_estimates(people, pd.Series({ONE: "a"}), layered, min_cell=1)
    x, mix = (pd.get_dummies(t[["age", "race"]]).to_numpy(float) for t in (sample, people))
    root = np.sqrt(sample[["weight"]].to_numpy())
    slopes = np.linalg.lstsq(x * root, pd.get_dummies(sample["group"]).to_numpy() * root)[0]
    expected = np.average(mix @ slopes, axis=0, weights=people["population"])
    np.testing.assert_allclose(table.iloc[0, 1:], expected, atol=1e-5)
