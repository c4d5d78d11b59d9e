"""The ten components of social vulnerability, from records in the layout of the ACS PUMS."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from graphseg.errors import InputError, few, warn
from graphseg.estimators.cre import terms
from graphseg.estimators.cre.terms import column, optional_column, require_columns
from graphseg.graph.align import id_keys, source_of
from graphseg.graph.values import numeric_column

COMPONENTS = (
    "poverty",
    "caregiver",
    "crowding",
    "communication",
    "employment",
    "disability",
    "insurance",
    "age",
    "vehicle",
    "broadband",
)
_IN_INSTITUTIONS = ("poverty", "crowding", "communication", "disability", "age")

PERSON_COLUMNS = ["SERIALNO", "AGEP", "POVPIP", "SCHL", "WKHP", "WKWN", "DIS", "HICOV"]
HOUSEHOLD_COLUMNS = ["SERIALNO", "RMSP", "LNGI", "VEH", "HISPEED"]

# Codes of the 2023 PUMS dictionary.
YES, NO, SUPPRESSED = 1, 2, 8
DIPLOMA = 16  # SCHL: a regular high school diploma; higher codes are GEDs and degrees
VERY_WELL = 1  # ENG
NOT_HISPANIC = 1  # HISP
INSTITUTION, OTHER_QUARTERS = 37, 38  # RELSHIPP
RACE_OF_RAC1P = {1: "white", 2: "black", 3: "aian", 4: "aian", 5: "aian"}
_CODES = {
    **dict.fromkeys(("DIS", "HICOV", "LNGI"), (YES, NO)),
    **dict.fromkeys(("HISPEED", "BROADBND", "SATELLITE"), (YES, NO, SUPPRESSED)),
}


@dataclass(frozen=True)
class ComponentRules:
    """The thresholds of the components, on which published descriptions differ.

    Attributes
    ----------
    poverty_ratio
        Income under this multiple of the poverty line counts as low.
    caregivers
        A household with at most this many members aged from 18 to under ``old_age`` counts.
    persons_per_room
        More than this counts as crowded.
    full_time_hours, full_year_weeks
        The least work that counts as full-time and year-round.
    old_age
        This age or more counts.
    broadband
        PUMS variables of which a "yes" counts as broadband. ``HISPEED`` is cable, fibre or DSL;
        add ``BROADBND`` for cellular plans and ``SATELLITE`` for satellite service.
    """

    poverty_ratio: float = 1.3
    caregivers: int = 1
    persons_per_room: float = 0.75
    full_time_hours: float = 35
    full_year_weeks: float = 50
    old_age: int = 65
    broadband: tuple[str, ...] = ("HISPEED",)


def flag_components(
    persons: pd.DataFrame, households: pd.DataFrame, *, rules: ComponentRules | None = None
) -> pd.DataFrame:
    """Flag the ten components of social vulnerability for each person.

    Residents of nursing homes and other institutions are all crowded, and can have only low
    income, a communication barrier, a disability and old age besides. Residents of barracks are
    crowded and nothing else. Other group quarters are judged person by person, without the
    components of a housing unit.

    Parameters
    ----------
    persons
        ``SERIALNO AGEP POVPIP SCHL WKHP WKWN DIS HICOV``. For group quarters, ``ENG`` and either
        ``RELSHIPP`` or a ``residence`` column.
    households
        ``SERIALNO RMSP LNGI VEH HISPEED``.
    rules
        Other thresholds than the usual ones.

    Returns
    -------
    pandas.DataFrame
        One row per person, with ten columns of booleans.
    """
    rules = rules or ComponentRules()
    require_columns(persons, PERSON_COLUMNS, "the person records")
    require_columns(households, [*HOUSEHOLD_COLUMNS[:-1], *rules.broadband], "the households")
    residence = _residences(persons)
    housed = residence == 0
    home = _household_rows(persons, households, housed)
    # Each resident of group quarters is a unit of one, whatever the serial numbers say.
    unit = np.where(housed, home, len(households) + np.arange(len(persons)))

    def person(name: str) -> np.ndarray:
        return _coded(persons, name)

    def household(name: str) -> np.ndarray:
        return np.append(_coded(households, name), np.nan)[home]

    def members(flags: np.ndarray) -> np.ndarray:
        return np.bincount(unit, flags)[unit]

    age = person("AGEP")
    old = age >= rules.old_age
    works = (person("WKHP") >= rules.full_time_hours) & (person("WKWN") >= rules.full_year_weeks)
    limited = household("LNGI") == NO
    if not housed.all():
        limited |= ~housed & (person("ENG") > VERY_WELL)
    flags = {
        "poverty": person("POVPIP") < round(100 * rules.poverty_ratio, 6),
        "caregiver": housed & (members((age >= 18) & ~old) <= rules.caregivers),
        "crowding": members(housed) > rules.persons_per_room * household("RMSP"),
        "communication": limited | (members(person("SCHL") >= DIPLOMA) == 0),
        "employment": (members(works) == 0) & (members(~old) > 0),
        "disability": person("DIS") == YES,
        "insurance": person("HICOV") == NO,
        "age": old,
        "vehicle": household("VEH") == 0,
        "broadband": housed & _unconnected([household(name) for name in rules.broadband]),
    }
    kind = terms.CLASS_OF_RESIDENCE[residence]
    for name in COMPONENTS:
        flags[name] &= (kind != terms.BARRACKS) & (
            (kind != terms.INSTITUTIONS) | (name in _IN_INSTITUTIONS)
        )
    flags["crowding"] |= (kind == terms.BARRACKS) | (kind == terms.INSTITUTIONS)
    return pd.DataFrame(flags, index=persons.index)


def classify_persons(persons: pd.DataFrame, flags: pd.DataFrame | None = None) -> pd.DataFrame:
    """Put each person in a demographic cell and a vulnerability group.

    Parameters
    ----------
    persons
        ``AGEP``, and either ``RAC1P`` and ``HISP`` or ``race``.
    flags
        One row per person and one column of 0 or 1 per component, as `flag_components` gives.
        By default, the persons' own ``component_*`` columns, or their count in ``components``.

    Returns
    -------
    pandas.DataFrame
        ``residence age race components group``. The group is ``0``, ``12`` or ``3``, and is
        missing for people outside the universe (in prisons, juvenile homes and dormitories).
    """
    count = _component_count(persons, flags)
    residence = _residences(persons)
    age = np.digitize(_complete(persons, "AGEP"), terms.AGE_LIMITS)
    inside = terms.CLASS_OF_RESIDENCE[residence] != terms.OUTSIDE
    group = np.where(inside, np.digitize(count, (1, 3)), -1)
    return pd.DataFrame(
        {
            "residence": pd.Categorical.from_codes(residence, terms.RESIDENCES),
            "age": pd.Categorical.from_codes(age, terms.AGES),
            "race": pd.Categorical.from_codes(_races(persons), terms.RACES),
            "components": count.astype(int),
            "group": pd.Categorical.from_codes(group, terms.GROUPS),
        },
        index=persons.index,
    )


def own_flags(persons: pd.DataFrame) -> list[str]:
    """Return the columns in which users brought their own flags, or their count."""
    names = [name for name in persons.columns if str(name).lower().startswith("component_")]
    return names or [name for name in persons.columns if str(name).lower() == "components"]


def from_households(persons: pd.DataFrame, households: pd.DataFrame, cells: pd.Series) -> pd.Series:
    """Return, for each person, a column of the household records."""
    rows = _household_rows(persons, households, np.ones(len(persons), dtype=bool))
    return cells.iloc[rows].set_axis(persons.index)


def _component_count(persons: pd.DataFrame, flags: pd.DataFrame | None) -> np.ndarray:
    if flags is None:
        if not own_flags(persons):
            raise InputError(
                "The person records have no component_* columns and no components column. Add "
                "your own flags, or give household records so that they can be made."
            )
        flags = persons[own_flags(persons)]
    if not flags.index.equals(persons.index):
        raise InputError("The flags must have one row per person, with the persons' index.")
    count = np.zeros(len(persons))
    for name in flags.columns:
        values = _complete(flags, name)
        most = np.inf if str(name).lower() == "components" else 1
        if (bad := (values < 0) | (values > most) | (values % 1 != 0)).any():
            raise InputError(
                f"Column {name} holds {few(np.unique(values[bad]))}. A flag is 0 or 1, and a count "
                "of components is a whole number."
            )
        count += values
    return count


def _complete(table: pd.DataFrame, name: str) -> np.ndarray:
    values = numeric_column(table, name).to_numpy()
    if (gaps := np.isnan(values)).any():
        raise InputError(
            f"{name} is missing in {source_of(table)}, at rows {few(np.flatnonzero(gaps) + 1)}. "
            "Fill it in, or remove those records."
        )
    return values


def _coded(table: pd.DataFrame, name: str) -> np.ndarray:
    """Return a PUMS variable. One that was recoded, say to 0 and 1, would flag the wrong people."""
    values = numeric_column(table, name).to_numpy()
    known = values[~np.isnan(values)]
    if name in _CODES and (strange := known[~np.isin(known, _CODES[name])]).size:
        raise InputError(
            f"{name} holds {few(f'{code:g}' for code in np.unique(strange))} in "
            f"{source_of(table)}. Give the PUMS codes ({few(_CODES[name])}) or an empty cell, "
            "or bring your own component_* columns."
        )
    if name == "POVPIP" and (known % 1 != 0).any():
        raise InputError(
            f"POVPIP holds fractions in {source_of(table)}. Give income as a whole percentage of "
            "the poverty line, as PUMS does: 130, not 1.3."
        )
    return values


def _races(persons: pd.DataFrame) -> np.ndarray:
    if (named := optional_column(persons, "race")) is not None:
        return terms.category_codes(named, terms.RACES)
    require_columns(persons, ["RAC1P", "HISP"], "the person records")
    codes, races = _complete(persons, "RAC1P"), np.full(len(persons), terms.RACES.index("other"))
    for code, name in RACE_OF_RAC1P.items():
        races[codes == code] = terms.RACES.index(name)
    races[_complete(persons, "HISP") > NOT_HISPANIC] = terms.RACES.index("hispanic")
    return races


def _residences(persons: pd.DataFrame) -> np.ndarray:
    """Return each person's position in RESIDENCES."""
    if (named := optional_column(persons, "residence")) is not None:
        return terms.category_codes(named, terms.RESIDENCES)
    residence = np.zeros(len(persons), dtype=int)
    if optional_column(persons, "RELSHIPP") is not None:
        relation = numeric_column(persons, "RELSHIPP").to_numpy()
        residence[relation == INSTITUTION] = terms.RESIDENCES.index("institutional")
        residence[relation == OTHER_QUARTERS] = terms.RESIDENCES.index("noninstitutional")
    elif (serials := optional_column(persons, "SERIALNO")) is not None and (
        not pd.api.types.is_numeric_dtype(serials)
        and serials.astype(str).str.match(r"\d{4}GQ").any()
    ):
        raise InputError(
            "Some serial numbers mark group quarters (GQ), which must not count as households. "
            "Add RELSHIPP or a residence column to the person records."
        )
    if residence.any():
        warn(
            f"{np.count_nonzero(residence):,} respondents live in group quarters whose type "
            "RELSHIPP does not give, so prisons and dormitories cannot be left out. A residence "
            "column settles this."
        )
    return residence


def _household_rows(
    persons: pd.DataFrame, households: pd.DataFrame, housed: np.ndarray
) -> np.ndarray:
    """Return the row of each person's household, or -1 for those who are not ``housed``."""
    require_columns(persons, ["SERIALNO"], "the person records")
    require_columns(households, ["SERIALNO"], "the households")
    serials = id_keys(column(households, "SERIALNO"))
    if not serials.is_unique:
        raise InputError(
            f"SERIALNO repeats in the households: {few(serials[serials.duplicated()])}."
        )
    codes, wanted = pd.factorize(column(persons, "SERIALNO"), use_na_sentinel=False)
    rows = serials.get_indexer(id_keys(wanted))[codes]
    if (lost := housed & (rows < 0)).any():
        raise InputError(
            f"There is no household record for {lost.sum():,} persons, with SERIALNO "
            f"{few(wanted[np.unique(codes[lost])])}. Use files of one year and region. Residents "
            "of group quarters are known by RELSHIPP or a residence column."
        )
    return np.where(housed, rows, -1)


def _unconnected(answers: list[np.ndarray]) -> np.ndarray:
    """Flag homes with no broadband. A blank answer means that they pay for no access at all."""
    connected = np.any([answer == YES for answer in answers], axis=0)
    unknown = ~connected & np.any([answer == SUPPRESSED for answer in answers], axis=0)
    if unknown.any():
        warn(f"Broadband is suppressed for {unknown.sum():,} respondents, who count as having it.")
    return ~connected & ~unknown
