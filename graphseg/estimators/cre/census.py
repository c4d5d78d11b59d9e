"""Tract populations in 2020, from the published DHC and PL 94-171 tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from graphseg.areas.align import find_column, matching_columns, source_of
from graphseg.areas.years import check_same_years
from graphseg.errors import InputError, few
from graphseg.estimators.cre.geography import by_tract, rows_for
from graphseg.estimators.cre.population import Cells
from graphseg.estimators.cre.terms import ratio, refuse, sums_by

# The letter of each race's table, and that of its non-Hispanic part in the PCT12 series.
_BLACK, _AIAN, _SOME_OTHER, _TWO_OR_MORE, _HISPANIC, _WHITE_NOT_HISPANIC = "BCFGHI"
_NOT_HISPANIC = {_BLACK: "J", _AIAN: "K", _SOME_OTHER: "N", _TWO_OR_MORE: "O"}
_LETTERS = ("", *_NOT_HISPANIC, _HISPANIC, _WHITE_NOT_HISPANIC)

CENSUS_TABLES = (
    *(f"PCT12{letter}" for letter in ("", *_NOT_HISPANIC, *_NOT_HISPANIC.values())),
    *(f"{series}{letter}" for series in ("PCT13", "PCT18") for letter in _LETTERS),
    "P2",
    "P4",
)

# The Bureau publishes the group quarters of all races as P18.
OTHER_NAMES = {f"PCT18{letter}": f"P18{letter}" for letter in _LETTERS}

# Men's lines start at 3. For each series: where each age group starts and the last one ends,
# and how many lines later the women's come. PCT12 has single years, and PCT13 23 bands.
_AGE_LINES = {"PCT12": ((3, 21, 48, 68, 106), 104), "PCT13": ((3, 7, 15, 20, 26), 24)}
# PCT18 has a block of ten lines for each age and sex; the seven types lie at these offsets.
_QUARTERS_OFFSETS = (2, 3, 4, 5, 7, 8, 9)
_QUARTERS_LINES = np.add.outer(_QUARTERS_OFFSETS, [[3, 34], [13, 44], [23, 54]])
# Lines of P2 (all ages) and P4 (18 and over), all for people who are not Hispanic.
_PL_TOTALS = _PL_NOT_HISPANIC, _PL_SOME_OTHER, _PL_TWO_OR_MORE = 3, 10, 11
_PL_ALONE, _PL_WITH_SOME_OTHER = (5, 6, 7), (17, 21, 24)  # White, Black, AIAN


def census_population(
    tables: Mapping[str, pd.DataFrame], pep: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Build 2020 tract populations by residence, age, race and sex.

    The census gives households and group quarters by race, but not by race and Hispanic origin
    together. Each race's non-Hispanic share in the tract's whole population is applied to them.
    People of Some Other Race, alone or with one other, then move to White, Black and American
    Indian or Alaska Native by the tract's PL 94-171 shares, and the rest become Other. Each
    age and sex keeps its published Hispanic and non-Hispanic totals.

    Parameters
    ----------
    tables
        Tables as data.census.gov gives them, by name: ``PCT12`` with its parts B, C, F, G, J, K,
        N and O; ``PCT13`` and ``PCT18`` with their parts B, C, F, G, H and I; and PL 94-171's
        ``P2`` and ``P4``. ``PCT18`` may be named ``P18``.
    pep
        County estimates, as for `grow_population`. They split ages 18-64 in group quarters, by
        state, type and sex. Without them the tract's own split (PCT12 less PCT13) is used.

    Returns
    -------
    pandas.DataFrame
        ``GEO_ID residence age race sex population``.
    """
    if absent := [n for n in CENSUS_TABLES if n not in tables and OTHER_NAMES.get(n) not in tables]:
        raise InputError(f"These census tables are missing: {few(absent, len(absent))}.")
    census = _Census(tables)
    households = {letter: census.by_age("PCT13", letter) for letter in _LETTERS}
    younger = _younger_share(census.by_age("PCT12", "") - households[""], census.tracts, pep)
    people = {
        letter: np.concatenate([households[letter][:, None], census.quarters(letter, younger)], 1)
        for letter in _LETTERS
    }
    for letter, part in _NOT_HISPANIC.items():
        share = ratio(census.by_age("PCT12", part), census.by_age("PCT12", letter))
        people[letter] = people[letter] * share[:, None]
    return Cells(census.tracts, _five_races(people, *census.reallocation())).to_frame()


class _Census:
    """The published tables' lines, as arrays over one list of tracts."""

    def __init__(self, tables: Mapping[str, pd.DataFrame]) -> None:
        self._tables = tables
        first = tables["PCT13"]
        self.tracts = by_tract(first, "table PCT13").index
        self._first_row = first.iloc[:1].copy()

    def lines(self, name: str, numbers: np.ndarray) -> np.ndarray:
        """Return a table's counts by tract, and then in the shape of the lines' ``numbers``."""
        table = self._tables[name if name in self._tables else OTHER_NAMES[name]]
        check_same_years([self._first_row, table])
        table = rows_for(by_tract(table, f"table {name}", quiet=True), self.tracts)
        columns, where = table.columns.tolist(), source_of(table)
        if name in OTHER_NAMES and matching_columns(columns, f"{OTHER_NAMES[name]}_003N"):
            name = OTHER_NAMES[name]
        names = [find_column(columns, f"{name}_{n:03d}N", where=where) for n in numbers.flat]
        counts = table[names].apply(pd.to_numeric, errors="coerce").to_numpy(float)
        for line, valid in zip(names, counts.T >= 0, strict=True):
            refuse(self.tracts[~valid], f"{line} is missing, negative or not a number in {where}")
        return counts.reshape(-1, *numbers.shape)

    def by_age(self, series: str, letter: str) -> np.ndarray:
        """Return people by tract, age group and sex."""
        (*starts, stop), women = _AGE_LINES[series]
        lines = self.lines(series + letter, np.add.outer(range(starts[0], stop), [0, women]))
        return np.add.reduceat(lines, np.subtract(starts, starts[0]), axis=1)

    def quarters(self, letter: str, younger: np.ndarray) -> np.ndarray:
        """Return people by tract, type of group quarters, age group and sex."""
        children, adults, old = np.moveaxis(self.lines("PCT18" + letter, _QUARTERS_LINES), 2, 0)
        return np.stack([children, adults * younger, adults * (1 - younger), old], axis=2)

    def reallocation(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the shares of Two or More Races, and of Some Other Race, that go to each race.

        Both are by race (White, Black, AIAN), tract and age group.
        """
        numbers = np.array([_PL_TOTALS, _PL_ALONE, _PL_WITH_SOME_OTHER])
        everyone, adults = self.lines("P2", numbers), self.lines("P4", numbers)
        if (over := (adults > everyone).any(axis=(1, 2))).any():
            raise InputError(
                f"Table P4 (adults) exceeds P2 (all ages) in {few(self.tracts[over])}. Both must "
                "be the PL 94-171 tables; the DHC has others of the same names."
            )
        by_age = np.moveaxis(np.stack([everyone - adults, adults, adults, adults], axis=-1), 0, 2)
        (not_hispanic, some_other, two_or_more), alone, with_some_other = by_age
        return ratio(with_some_other, two_or_more), ratio(alone, not_hispanic - some_other)


def _younger_share(quarters: np.ndarray, tracts: pd.Index, pep: pd.DataFrame | None) -> np.ndarray:
    """Return the share aged 18-44 among residents aged 18-64, by tract, type and sex."""
    quarters = quarters.clip(min=0)
    own = ratio(quarters[:, 1], quarters[:, 1] + quarters[:, 2], 0.5)[:, None]
    if pep is None:
        return own
    counties = pd.Index(tracts.str[:5].unique())
    state, states = pd.factorize(counties.str[:2])
    base = Cells.of_counties(pep, "base").rows(counties)[:, 1:].sum(axis=3)
    by_state = sums_by(state, base, len(states))[states.get_indexer(tracts.str[:2])]
    return ratio(by_state[:, :, 1], by_state[:, :, 1] + by_state[:, :, 2], own)


def _five_races(
    people: dict[str, np.ndarray], of_two: np.ndarray, of_other: np.ndarray
) -> np.ndarray:
    """Return the method's races from the census's, whose non-Hispanic parts are given."""
    not_hispanic = (people[""] - people[_HISPANIC]).clip(min=0)
    races = [
        people[letter]
        + of_two[i][:, None, :, None] * people[_TWO_OR_MORE]
        + of_other[i][:, None, :, None] * people[_SOME_OTHER]
        for i, letter in enumerate((_WHITE_NOT_HISPANIC, _BLACK, _AIAN))
    ]
    races.append((not_hispanic - np.sum(races, axis=0)).clip(min=0))
    control = ratio(not_hispanic, np.sum(races, axis=0))
    return np.stack([*(race * control for race in races), people[_HISPANIC]], axis=3)
