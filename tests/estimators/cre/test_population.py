import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import graphseg as gs
from graphseg.estimators import cre
from graphseg.estimators.cre import census
from graphseg.estimators.cre.terms import AGES, RACES, RESIDENCES, SEXES

pytestmark = pytest.mark.filterwarnings("error")

KEYS = ["GEO_ID", "residence", "age", "race", "sex"]


def as_dict(table, keys=KEYS):
    return dict(zip(map(tuple, table[keys].to_numpy()), table["population"], strict=True))


def by_the_document(people, residence, age, sex, younger):
    """One cell's five races, by section 2.1's formulas, counting the tract's residents."""
    group = np.digitize(people["years"], [18, 45, 65])
    everyone = people[(group == age) & (people["sex"] == sex)]
    here, split = everyone[everyone["residence"] == residence], 1
    if residence and age in (1, 2):
        chosen = np.isin(group, [1, 2]) & (people["sex"] == sex)
        here = people[chosen & (people["residence"] == residence)]
        split = younger if age == 1 else 1 - younger

    def is_race(rows, race):
        return rows["race"].str.len() == 2 if race == "two" else rows["race"] == race

    def not_hispanic(race):
        share = (~everyone["hispanic"][is_race(everyone, race)]).mean()
        return share * is_race(here, race).sum()

    pl94 = people[~people["hispanic"] & ((people["years"] >= 18) == (age > 0))]
    counts = [
        ((here["race"] == "W") & ~here["hispanic"]).sum(),
        not_hispanic("B"),
        not_hispanic("I"),
    ]
    for i, race in enumerate("WBI"):
        counts[i] += (
            is_race(pl94, race + "S").sum() / is_race(pl94, "two").sum() * not_hispanic("two")
        )
        counts[i] += is_race(pl94, race).sum() / (~is_race(pl94, "S")).sum() * not_hispanic("S")
    total = (~here["hispanic"]).sum()
    counts.append(max(total - sum(counts), 0))
    controlled = [count * total / sum(counts) if total else 0 for count in counts]
    return split * np.array([*controlled, here["hispanic"].sum()])


@pytest.mark.parametrize("with_pep", [False, True])
def test_census_population_by_plain_loops(residents, census_tables, with_pep):
    pep = pd.DataFrame(
        [
            (county, residence, age, "white", base)
            for county in ("17001", "17003")
            for residence in RESIDENCES
            for age, base in (("18-44", 30), ("45-64", 10))
        ],
        columns=["county", "residence", "age", "race", "base"],
    )
    ours = as_dict(cre.census_population(census_tables, pep if with_pep else None))
    assert sum(ours.values()) == pytest.approx(len(residents))
    tract = "17001000200"
    people = residents[residents["tract"] == tract]
    for residence, age, sex in itertools.product([0, 3, 4, 7], range(4), range(2)):
        years = people["years"][(people["residence"] > 0) & (people["sex"] == sex)]
        younger = 0.75 if with_pep else years.between(18, 44).sum() / years.between(18, 64).sum()
        found = [
            ours.get((tract, RESIDENCES[residence], AGES[age], r, SEXES[sex]), 0) for r in RACES
        ]
        assert found == pytest.approx(by_the_document(people, residence, age, sex, younger))


def test_missing_tables_and_tracts_are_named(census_tables):
    with pytest.raises(gs.InputError, match="PCT13I, P4"):
        cre.census_population({k: v for k, v in census_tables.items() if k not in ("P4", "PCT13I")})
    with pytest.raises(gs.InputError, match="PCT18B for 1 .*17001000100"):
        cre.census_population({**census_tables, "PCT18B": census_tables["PCT18B"][1:]})


def test_line_numbers_against_the_published_labels(shared):
    folder = shared / "data/cre/pl94"
    labels = gs.read_table(folder / "DECENNIALPL2020.P2-Data.csv.gz").attrs["labels"]

    def last(number):
        return labels[f"P2_{number:03d}N"].split("!!")[-1]

    races = ["White", "Black or African American", "American Indian and Alaska Native"]
    assert [last(n) for n in census._PL_ALONE] == [f"{race} alone" for race in races]
    assert [last(n) for n in census._PL_WITH_SOME_OTHER] == [f"{r}; Some Other Race" for r in races]
    assert last(census._PL_SOME_OTHER) == "Some Other Race alone"
    assert last(census._PL_TWO_OR_MORE) == "Population of two or more races:"
    assert last(census._PL_NOT_HISPANIC) == "Not Hispanic or Latino:"
    # Each block of PCT18 repeats the lines of P5.
    labels = gs.read_table(folder / "DECENNIALPL2020.P5-Data.csv").attrs["labels"]
    for offset, residence in zip(census._QUARTERS_OFFSETS, RESIDENCES[1:], strict=True):
        assert residence in labels[f"P5_{offset + 1:03d}N"].split("!!")[-1].lower()


def test_growth_and_raking_by_hand():
    population = pd.DataFrame(
        [
            ("01001000100", "household", "0-17", "white", 100),
            ("01001000200", "household", "0-17", "white", 200),
            ("01001000200", "household", "65+", "black", 100),
            ("01001000100", "nursing", "65+", "white", 10),
            ("01003000100", "nursing", "65+", "white", 30),
            ("01003000100", "household", "65+", "white", 50),
        ],
        columns=[*KEYS[:4], "population"],
    )
    pep = pd.DataFrame(
        [
            (1001, "household", "0-17", "white", 250, 275),
            (1001, "household", "65+", "black", 100, 150),
            (1001, "household", "18-44", "aian", 0, 20),
            (1001, "nursing", "65+", "white", 20, 40),
            (1003, "nursing", "65+", "white", 30, 30),
            (1003, "household", "65+", "white", 50, 50),
        ],
        columns=["county", *KEYS[1:4], "base", "estimate"],
    )
    ours = as_dict(cre.grow_population(population, pep), KEYS[:4])
    county, state = (275 + 150 + 20) / (110 + 220 + 150 + 20), (40 + 30) / (20 + 30)
    expected = [110 * county, 220 * county, 150 * county, 20 * state, 30 * state, 50]
    assert [ours[key] for key in as_dict(population, KEYS[:4])] == pytest.approx(expected)
    assert ours["01001000100", "household", "18-44", "aian"] == pytest.approx(20 / 4 * county)
    with pytest.raises(gs.InputError, match="counties are missing.*01003"):
        cre.grow_population(population, pep[:4])
    with pytest.warns(gs.GraphsegWarning, match="no nursing residents"):
        kept = cre.grow_population(population, pep[pep["residence"] == "household"])
    assert kept["population"][kept["residence"] == "nursing"].sum() == 40


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_raking_keeps_totals(seed):
    rng = np.random.default_rng(seed)
    counties = ["01001", "01003", "02001"]

    def table(first, places, **columns):
        cells = pd.MultiIndex.from_product([places, RESIDENCES[::3], AGES, RACES, SEXES])
        frame = cells.to_frame(index=False, name=[first, *KEYS[1:]])
        return frame.assign(**{k: rng.poisson(mean, len(frame)) for k, mean in columns.items()})

    population = table(
        "GEO_ID", [c + t for c in counties for t in ("000100", "000200")], population=1
    )
    pep = table("county", counties, base=1, estimate=3)
    with pytest.raises(gs.InputError, match="only part of county 01001"):
        cre.grow_population(population, pep.assign(base=4 * pep["base"]))
    with pytest.raises(gs.InputError, match="Add a residence column"):
        cre.grow_population(population, pep.drop(columns="residence"))
    grown = cre.grow_population(population, pep)
    for residence, digits in ("household", 5), ("nursing", 2), ("military", 2):
        ours, theirs = (t[t["residence"] == residence] for t in (grown, pep))
        np.testing.assert_allclose(
            ours["population"].groupby(ours["GEO_ID"].str[:digits]).sum(),
            theirs["estimate"].groupby(theirs["county"].str[:digits]).sum(),
        )
