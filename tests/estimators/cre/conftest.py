import numpy as np
import pandas as pd
import pytest

from graphseg.estimators import cre
from graphseg.estimators.cre import terms

TRACTS = ["17001000100", "17001000200", "17003000100"]
CENSUS_RACES = {"A": "W", "B": "B", "C": "I", "D": "A", "F": "S"}


@pytest.fixture(scope="session")
def country():
    return cre.simulate(rng=1)


@pytest.fixture(scope="session")
def estimates(country):
    return cre.run(**country.inputs, draws=0).estimates


@pytest.fixture(scope="session")
def residents():
    """Everyone in three tracts. A race is one or two of the letters W, B, I, A and S."""
    rng, n = np.random.default_rng(2), 9000
    return pd.DataFrame(
        {
            "tract": rng.choice(TRACTS, n),
            "residence": rng.choice(8, n, p=[0.65] + [0.05] * 7),
            "years": rng.integers(0, 103, n),
            "sex": rng.integers(0, 2, n),
            "race": rng.choice(["W", "W", "B", "I", "A", "S", "WS", "BS", "IS", "WB"], n),
            "hispanic": rng.random(n) < 0.3,
        }
    )


@pytest.fixture(scope="session")
def census_tables(residents):
    """The residents, tabulated line by line as the DHC and PL 94-171 tables are."""
    people = residents
    bands = [
        0,
        5,
        10,
        15,
        18,
        20,
        21,
        22,
        25,
        30,
        35,
        40,
        45,
        50,
        55,
        60,
        62,
        65,
        67,
        70,
        75,
        80,
        85,
    ]

    def by_age(group, starts):
        band = np.digitize(group["years"], starts) - 1
        for sex in 0, 1:
            yield (group["sex"] == sex).sum()
            yield from np.bincount(band[group["sex"] == sex], minlength=len(starts))

    def quarters(group):
        for sex in 0, 1:
            yield (group["sex"] == sex).sum()
            for band in 0, 1, 2:
                chosen = (group["sex"] == sex) & (np.digitize(group["years"], [18, 65]) == band)
                types = np.bincount(group["residence"][chosen], minlength=len(terms.RESIDENCES))
                yield from [types.sum(), types[1:5].sum(), *types[1:5], types[5:].sum(), *types[5:]]

    def by_race(group):
        races = group["race"][~group["hispanic"]]
        two = races.str.len() == 2
        yield from [group["hispanic"].sum(), len(races), (~two).sum()]
        yield from ((races == race).sum() for race in "WBIAPS")
        yield from [two.sum(), two.sum()]
        pairs = [a + b for i, a in enumerate("WBIAPS") for b in "WBIAPS"[i + 1 :]]
        yield from ((races == pair).sum() for pair in pairs)

    def table(name, chosen, lines):
        groups = [people[chosen & (people["tract"] == tract)] for tract in TRACTS]
        frame = pd.DataFrame([[len(group), *lines(group)] for group in groups])
        frame.columns = [f"{name}_{number + 1:03d}N" for number in frame.columns]
        return pd.concat(
            [pd.DataFrame({"GEO_ID": [f"1400000US{t}" for t in TRACTS]}), frame], axis=1
        )

    parts = {letter: people["race"] == race for letter, race in CENSUS_RACES.items()}
    parts |= {"": people["years"] >= 0, "G": people["race"].str.len() == 2, "H": people["hispanic"]}
    parts |= {
        new: parts[old] & ~people["hispanic"] for new, old in zip("IJKNO", "ABCFG", strict=True)
    }
    housed = people["residence"] == 0
    tables = {
        "P2": table("P2", parts[""], by_race),
        "P4": table("P4", people["years"] >= 18, by_race),
    }
    for letter, part in parts.items():
        for name, chosen, lines in (
            ("PCT12", part, lambda group: by_age(group, [*range(101), 105, 110])),
            ("PCT13", part & housed, lambda group: by_age(group, bands)),
            ("PCT18", part & ~housed, quarters),
        ):
            tables[name + letter] = table(name + letter, chosen, lines)
    return tables
