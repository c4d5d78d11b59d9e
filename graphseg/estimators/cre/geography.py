"""Tract ids, and the counties, states and divisions that they name."""

from itertools import permutations

import pandas as pd

from graphseg.areas.align import check_not_rounded, id_text, source_of
from graphseg.areas.census_ids import PREFIXES, full_codes, is_tract, joined_parts
from graphseg.errors import InputError, few, warn
from graphseg.estimators.cre.terms import column, optional_column, refuse
from graphseg.geometry.coordinates import Coordinates, column_coordinates

METRES_PER_MILE = 1609.344
TRACT_PREFIX, COUNTY_PREFIX = PREFIXES["tract"], PREFIXES["county"]

# The states of each of the nine Census divisions, by FIPS code.
_DIVISIONS = (
    "09 23 25 33 44 50",
    "34 36 42",
    "17 18 26 39 55",
    "19 20 27 29 31 38 46",
    "10 11 12 13 24 37 45 51 54",
    "01 21 28 47",
    "05 22 40 48",
    "04 08 16 30 32 35 49 56",
    "02 06 15 41 53",
)
DIVISION_OF_STATE = {
    state: number for number, states in enumerate(_DIVISIONS, 1) for state in states.split()
}
_CONNECTICUT = {"planning regions": r"091[1-9]0", "former counties": r"090[01][13579]"}


def id_column(table: pd.DataFrame) -> pd.Series | None:
    """Return a table's tract ids: its GEO_ID, its three FIPS codes joined, or its index."""
    if (ids := optional_column(table, "GEO_ID", "GEOID20", "GEOID10", "GISJOIN")) is not None:
        return ids
    parts = joined_parts(column for _, column in table.items())
    if parts is not None and is_tract(parts).any():
        return parts.rename("GEO_ID")
    if str(table.index.name).upper().replace("_", "") == "GEOID":
        return table.index.to_series()
    return None


def tract_groups(table: pd.DataFrame, by: str) -> pd.Series:
    """Return a column of a table of tracts, indexed by their ids."""
    labels, ids = column(table, by), id_column(table)
    if ids is None:
        raise InputError(f"There is no column GEO_ID in {source_of(table)}. Name it with `on=`.")
    return labels.set_axis(ids)


def by_tract(
    table: pd.DataFrame, what: str, *, unique: bool = True, quiet: bool = False
) -> pd.DataFrame:
    """Return a table's rows for tracts, indexed by their 11-digit codes."""
    where = str(table.attrs.get("source", what))
    ids = id_column(table)
    if ids is None:
        raise InputError(f"There is no column GEO_ID in {where}. It must name each row's tract.")
    check_not_rounded(ids, where)
    tracts = is_tract(ids)
    if not tracts.any():
        raise InputError(
            f"The ids in {where} ({few(ids.unique()[:3])}) are not census tracts. A tract's id has "
            "2 digits for its state, 3 for its county and 6 for itself."
        )
    if not tracts.all():
        others = [id_text(label) or "(no id)" for label in ids[~tracts].unique()]
        if not quiet:
            warn(f"Left out rows of {where} that are not tracts: {few(others)}.")
        table, ids = table[tracts], ids[tracts]
    table = table.set_axis(pd.Index(full_codes(ids, 11), name="tract"))
    table.attrs = {"source": where}
    if unique:
        check_unique(table.index, where)
    return table


def check_unique(ids: pd.Index, where: str) -> None:
    """Refuse repeated ids."""
    if not ids.is_unique:
        repeated = few(ids[ids.duplicated()].unique())
        raise InputError(f"Some ids are repeated in {where}: {repeated}. Keep one row for each.")


def check_connecticut(ids: pd.Index, where: str, known: pd.Index, source: str) -> None:
    """Refuse codes of tracts or counties that `known` lacks because Connecticut's were changed."""
    lost = ids.difference(known).astype(str)
    for ours, theirs in permutations(_CONNECTICUT):
        if (strays := lost[lost.str.match(_CONNECTICUT[ours])]).size and (
            known.astype(str).str.match(_CONNECTICUT[theirs]).any()
        ):
            raise InputError(
                f"Connecticut is coded by its {ours} in {where} ({few(strays, 2)}), and by its "
                f"{theirs} in {source}. In 2022 nine planning regions (09110 to 09190) replaced "
                "its eight counties (09001 to 09015), and every tract's id changed with them. "
                "Recode one input with the Census Bureau's crosswalk, or leave Connecticut out."
            )


def rows_for(table: pd.DataFrame, tracts: pd.Index) -> pd.DataFrame:
    """Return the rows of these tracts, from a table indexed by `by_tract`."""
    absent = tracts.difference(table.index)
    if len(absent):
        check_connecticut(tracts, "the other inputs", table.index, source_of(table))
        raise InputError(
            f"There is no row in {source_of(table)} for {len(absent):,} of the {len(tracts):,} "
            f"tracts: {few(absent)}. Check that all the inputs cover one region and census year."
        )
    return table.loc[tracts]


def centers_of(table: pd.DataFrame) -> Coordinates:
    """Return the position of every row, in degrees."""
    where, places = source_of(table), column_coordinates(table)
    if places is None:
        raise InputError(f"The columns latitude and longitude are missing from {where}.")
    if not places.geographic:
        raise InputError(
            f"The latitude and longitude in {where} are not degrees. Check that they are not "
            "swapped or projected."
        )
    refuse(table.index[places.missing], f"The latitude or longitude is missing in {where}")
    return places
