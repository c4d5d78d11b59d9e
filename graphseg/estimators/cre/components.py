"""The ten components of social vulnerability, from records in the layout of the ACS PUMS."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from graphseg.areas.align import id_keys
from graphseg.errors import InputError, few, warn
from graphseg.estimators.cre import pums, terms
from graphseg.estimators.cre.pums import NO, SUPPRESSED, YES
from graphseg.estimators.cre.terms import column, complete_column, optional_column, require_columns

_IN_INSTITUTIONS = ("poverty", "crowding", "communication", "disability", "age")

PERSON_COLUMNS = ["SERIALNO", "AGEP", "POVPIP", "SCHL", "WKHP", "DIS", "HICOV"]
HOUSEHOLD_COLUMNS = ["SERIALNO", "RMSP", "LNGI", "VEH", "HISPEED"]
_BROADBAND = ("HISPEED", "BROADBND", "SATELLITE")
# POVPIP stops at 501 percent, WKHP at 99 hours, and AGEP at about 95.
_RANGES = {
    "poverty_ratio": (0, 5.01),
    "caregivers": (0, 20),
    "persons_per_room": (0, 20),
    "full_time_hours": (1, 99),
    "full_year_weeks": (1, 52),
    "old_age": (19, 99),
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

    def __post_init__(self) -> None:
        for name, (least, most) in _RANGES.items():
            if not least <= (value := getattr(self, name)) <= most:
                raise InputError(f"`{name}=` must lie from {least} to {most}, not {value!r}.")
        if not self.broadband or isinstance(self.broadband, str):
            raise InputError(f"`broadband=` takes a list of variables, of {few(_BROADBAND)}.")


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
        ``SERIALNO AGEP POVPIP SCHL WKHP DIS HICOV``, and ``WKWN`` (``WKW`` before 2019). For group
        quarters, ``ENG`` and either ``RELSHIPP`` (``RELP``) or a ``residence`` column. Each row
        uses those of its own year. The API's −1 or 0 for "not applicable" counts as blank.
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
    residence = pums.residences(persons)
    housed = residence == 0
    home = _household_rows(persons, households, housed)
    # Each resident of group quarters is a unit of one, whatever the serial numbers say.
    unit = np.where(housed, home, len(households) + np.arange(len(persons)))

    person = partial(pums.variable, persons)

    def household(name: str) -> np.ndarray:
        return np.append(pums.variable(households, name), np.nan)[home]

    def members(flags: np.ndarray) -> np.ndarray:
        return np.bincount(unit, flags)[unit]

    age = person("AGEP")
    old = age >= rules.old_age
    works = pums.works_all_year(persons, rules.full_time_hours, rules.full_year_weeks)
    limited = household("LNGI") == NO
    if (housed & np.isnan(household("LNGI"))).any() and not limited.any():
        raise InputError(
            "LNGI is blank or 0 for some households, and 2 for none, as if it were recoded. Give "
            "the PUMS codes: 2 is limited English, and 1 is not."
        )
    if not housed.all():
        require_columns(persons, ["ENG"], "the person records")
        limited |= ~housed & (person("ENG") > pums.VERY_WELL)
    poor = person("POVPIP") < round(100 * rules.poverty_ratio, 6)
    answers = np.array([household(name) for name in rules.broadband])
    flags = {
        "poverty": poor,
        "caregiver": housed & (members((age >= 18) & ~old) <= rules.caregivers),
        "crowding": members(housed) > rules.persons_per_room * household("RMSP"),
        "communication": limited | (members(person("SCHL") >= pums.DIPLOMA) == 0),
        "employment": (members(works) == 0) & (members(~old) > 0),
        "disability": person("DIS") == YES,
        "insurance": person("HICOV") == NO,
        "age": old,
        "vehicle": household("VEH") == 0,
        "broadband": housed & _unconnected(answers, poor, column(persons, "SERIALNO")),
    }
    kind = terms.CLASS_OF_RESIDENCE[residence]
    in_quarters = (kind == terms.BARRACKS) | (kind == terms.INSTITUTIONS)
    for name, flag in flags.items():
        flag[kind == terms.BARRACKS if name in _IN_INSTITUTIONS else in_quarters] = False
    flags["crowding"] |= in_quarters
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
    residence = pums.residences(persons)
    age = np.digitize(complete_column(persons, "AGEP"), terms.AGE_LIMITS)
    inside = terms.CLASS_OF_RESIDENCE[residence] != terms.OUTSIDE
    group = np.where(inside, np.digitize(count, (1, 3)), -1)
    columns = {
        "residence": pd.Categorical.from_codes(residence, terms.RESIDENCES),
        "age": pd.Categorical.from_codes(age, terms.AGES),
        "race": pd.Categorical.from_codes(_races(persons), terms.RACES),
        "components": count.astype(int),
        "group": pd.Categorical.from_codes(group, terms.GROUPS),
    }
    return pd.DataFrame(columns, index=persons.index)


def own_flags(persons: pd.DataFrame) -> list[str]:
    """Return the columns in which users brought their own flags, or their count."""
    names = [name for name in persons.columns if str(name).lower().startswith("component_")]
    return names or [name for name in persons.columns if str(name).lower() == "components"]


def households_within(persons: pd.DataFrame) -> pd.DataFrame | None:
    """Return the households of person records that carry their variables, as the API's do."""
    if any(optional_column(persons, name) is None for name in HOUSEHOLD_COLUMNS):
        return None
    return persons[~column(persons, "SERIALNO").duplicated()]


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
        values = complete_column(flags, name)
        most = np.inf if str(name).lower() == "components" else 1
        if (bad := (values < 0) | (values > most) | (values % 1 != 0)).any():
            raise InputError(
                f"Column {name} holds {few(np.unique(values[bad]))}. A flag is 0 or 1, and a count "
                "of components is a whole number."
            )
        count += values
    return count


def _races(persons: pd.DataFrame) -> np.ndarray:
    if (named := optional_column(persons, "race")) is not None:
        return terms.category_codes(named, terms.RACES)
    require_columns(persons, ["RAC1P", "HISP"], "the person records")
    codes = complete_column(persons, "RAC1P")
    races = np.full(len(persons), terms.RACES.index("other"))
    for code, name in pums.RACE_OF_RAC1P.items():
        races[codes == code] = terms.RACES.index(name)
    races[complete_column(persons, "HISP") > pums.NOT_HISPANIC] = terms.RACES.index("hispanic")
    return races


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
    keys = id_keys(wanted)
    rows = np.where(keys == "", -1, serials.get_indexer(keys))[codes]
    if (lost := housed & (rows < 0)).any():
        raise InputError(
            f"There is no household record for {lost.sum():,} persons, with SERIALNO "
            f"{few(wanted[np.unique(codes[lost])])}. Use files of one year and region. Residents "
            "of group quarters are known by RELSHIPP, RELP or a residence column."
        )
    return np.where(housed, rows, -1)


def _unconnected(answers: np.ndarray, poor: np.ndarray, serials: pd.Series) -> np.ndarray:
    """Flag homes with no broadband. A blank answer means that they pay for no access at all.

    Whole PUMAs' answers may be suppressed. Such homes go without as often as those that answered,
    among the poor and among the rest. Their serial numbers settle which, so no seed is needed.
    """
    lacking = ~(answers == YES).any(axis=0)
    if (unknown := lacking & (answers == SUPPRESSED).any(axis=0)).any():
        answered = pd.Series(1.0 * lacking).mask(unknown | np.isnan(answers).all(axis=0))
        if not answered.count():
            raise InputError("Broadband is suppressed for everyone. Add the state's other PUMAs.")
        shares = answered.groupby(poor).transform("mean").fillna(answered.mean()).to_numpy()
        luck = pd.Series(pd.util.hash_array(id_keys(serials[unknown]).to_numpy(object)))
        lacking[unknown] = luck.groupby(poor[unknown]).rank("dense", pct=True) <= shares[unknown]
        warn(f"Broadband is suppressed for {unknown.sum():,} respondents, so it is imputed.")
    return lacking
