"""Tract populations by residence, age, race and sex: their table, growth and raking."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from graphseg.areas.align import source_of
from graphseg.areas.census_ids import full_codes
from graphseg.counts.values import check_counts, numeric_column
from graphseg.errors import InputError, few, warn
from graphseg.estimators.cre import terms
from graphseg.estimators.cre.geography import by_tract, check_connecticut
from graphseg.estimators.cre.terms import category_codes, optional_column, ratio, sums_by

_AXES = {"residence": terms.RESIDENCES, "age": terms.AGES, "race": terms.RACES, "sex": terms.SEXES}
# A county's base differs a little from its census count, by corrections and boundary changes.
_WHOLE_COUNTY = 0.9
_CELL_AXES = (2, 3, 4)


@dataclass(frozen=True)
class Cells:
    """People by area, residence, age, race and sex. Where sex is unknown, its axis has length 1."""

    areas: pd.Index
    counts: np.ndarray

    @classmethod
    def of_tracts(cls, population: pd.DataFrame) -> Cells:
        """Read a population table."""
        terms.require_columns(population, ["age", "race", "population"], "the population table")
        return cls._tally(by_tract(population, "the population table", unique=False), "population")

    @classmethod
    def of_counties(cls, pep: pd.DataFrame, column: str) -> Cells:
        """Read one column of the county estimates."""
        terms.require_columns(pep, ["county", "age", "race", column], "the county estimates")
        counties = pd.Index(full_codes(terms.column(pep, "county"), 5))
        return cls._tally(pep.set_axis(counties), column)

    @classmethod
    def _tally(cls, table: pd.DataFrame, column: str) -> Cells:
        people = numeric_column(table, column)
        terms.refuse(table.index[people.isna()], f"{column} is missing in {source_of(table)}")
        check_counts(people)
        years = optional_column(table, "year")
        if (years is not None and years.nunique() > 1) or table.duplicated(keep=False).all():
            raise InputError(
                f"{source_of(table)} holds several years or copies, whose people would be added "
                "together. Keep one."
            )
        area, areas = pd.factorize(table.index, sort=True)
        codes, shape = [area], [len(areas)]
        for name, categories in _AXES.items():
            cells = optional_column(table, name)
            codes.append(area * 0 if cells is None else category_codes(cells, categories))
            shape.append(1 if cells is None and name == "sex" else len(categories))
        flat = np.bincount(np.ravel_multi_index(codes, shape), people, int(np.prod(shape)))
        return cls(pd.Index(areas), flat.reshape(shape))

    def to_frame(self) -> pd.DataFrame:
        """Return the population table: one row per cell with people, and at least one a tract."""
        listed = self.counts > 0
        listed[:, 0, 0, 0, 0] |= ~listed.any(axis=(1, *_CELL_AXES))
        area, *codes = np.nonzero(listed)
        table = pd.DataFrame({"GEO_ID": pd.Categorical.from_codes(area, self.areas)})
        for (name, categories), code in zip(_AXES.items(), codes, strict=True):
            if name != "sex" or self.counts.shape[-1] > 1:
                table[name] = pd.Categorical.from_codes(code, categories)
        return table.assign(population=self.counts[listed])

    def by_class(self) -> np.ndarray:
        """Return the people in the universe by area, modelled class, age and race."""
        both = self.counts.sum(axis=-1)
        classes = range(terms.BARRACKS + 1)
        return np.stack([both[:, c == terms.CLASS_OF_RESIDENCE].sum(axis=1) for c in classes], 1)

    def rows(self, counties: pd.Index) -> np.ndarray:
        """Return the counts of these counties, all of which must be present."""
        found = self.areas.get_indexer(counties)
        if (found < 0).any():
            check_connecticut(counties, "the population", self.areas, "the county estimates")
            raise InputError(
                f"These counties are missing from the county estimates: {few(counties[found < 0])}."
            )
        return self.counts[found]


def grow_population(population: pd.DataFrame, pep: pd.DataFrame) -> pd.DataFrame:
    """Carry census populations forward to a later year.

    Each cell grows as it does in its county, by ``estimate / base``. People of a kind that the
    county lacked at the census are spread over its tracts. Tracts are then raked so that
    households add up to each county's estimate, and each type of group quarters to each state's.

    Parameters
    ----------
    population
        ``GEO_ID age race population``, and optionally ``residence`` and ``sex``.
    pep
        The Population Estimates Program's county figures, or the like: ``county age race base
        estimate``, and optionally ``residence`` and ``sex``.

    Returns
    -------
    pandas.DataFrame
        A population table for the later year.
    """
    tracts = Cells.of_tracts(population)
    if optional_column(pep, "residence") is None and tracts.counts[:, 1:].any():
        raise InputError(
            "The population table has group quarters, and the county estimates do not say who "
            "lives in them. Add a residence column to the county estimates."
        )
    county, counties = pd.factorize(tracts.areas.str[:5])
    counts = tracts.counts
    base, estimate = (Cells.of_counties(pep, name).rows(counties) for name in ("base", "estimate"))
    if counts.shape[-1] != base.shape[-1]:
        counts, base, estimate = (x.sum(axis=-1, keepdims=True) for x in (counts, base, estimate))
    _check_whole_counties(by_county := sums_by(county, counts, len(counties)), base, counties)

    grown = counts * ratio(estimate, base, 1.0)[county]
    new = np.where(by_county == 0, estimate, 0.0)
    grown += new[county] * _shares_of_county(counts, county)[:, :, None, None, None]

    state = pd.factorize(counties.str[:2])[0]
    totals = estimate.sum(axis=_CELL_AXES)
    for position, residence in enumerate(terms.RESIDENCES):
        unit = state if position else np.arange(len(counties))
        have = np.bincount(unit[county], grown[:, position].sum(axis=(1, 2, 3)))
        want = np.bincount(unit, totals[:, position])
        known = np.bincount(unit, base[:, position].sum(axis=(1, 2, 3))) + want > 0
        if (unraked := ~known & (have > 0)).any():
            warn(
                f"The county estimates have no {residence} residents for "
                f"{few(counties[unraked[unit]])}, so the census counts stay as they are."
            )
        factor = np.where(known, ratio(want, have), 1.0)
        grown[:, position] *= factor[unit[county], None, None, None]
    return Cells(tracts.areas, grown).to_frame()


def _check_whole_counties(counts: np.ndarray, base: np.ndarray, counties: pd.Index) -> None:
    """Refuse part of a county, whose tracts raking would swell to the size of the whole."""
    have, whole = (cells.reshape(len(counties), -1).sum(axis=1) for cells in (counts, base))
    if (partial := have < _WHOLE_COUNTY * whole).any():
        first = int(np.argmax(partial))
        raise InputError(
            f"The tracts cover only part of county {few(counties[partial])}: those of "
            f"{counties[first]} hold {have[first]:,.0f} people, and its base is "
            f"{whole[first]:,.0f}. Give every tract of each county, or no county estimates."
        )


def _shares_of_county(counts: np.ndarray, county: np.ndarray) -> np.ndarray:
    """Return each tract's share of its county's residents of each type, or else of its people."""
    people = counts.sum(axis=_CELL_AXES)
    shares = np.zeros_like(people)
    for size in np.ones((len(people), 1)), people.sum(axis=1, keepdims=True), people:
        shares = ratio(size, sums_by(county, size, county.max() + 1)[county], shares)
    return shares
