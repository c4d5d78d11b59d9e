"""The method's categories and constants."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from graphseg.areas.align import find_column, id_text, matching_columns, source_of
from graphseg.counts.values import numeric_column
from graphseg.errors import InputError, few

# People with no component of social vulnerability, one or two, and three or more.
GROUPS = ("0", "12", "3")
GROUP_NAMES = ("0", "1-2", "3+")

AGES = ("0-17", "18-44", "45-64", "65+")
AGE_LIMITS = (18, 45, 65)
RACES = ("white", "black", "aian", "other", "hispanic")
SEXES = ("male", "female")
# Households, then the seven types of group quarters in the Census Bureau's order.
RESIDENCES = (
    "household",
    "correctional",
    "juvenile",
    "nursing",
    "institutional",
    "college",
    "military",
    "noninstitutional",
)
# Residents are modelled in three classes. Prisons, juvenile homes and dormitories are outside.
OUTSIDE, HOUSEHOLDS, INSTITUTIONS, BARRACKS = -1, 0, 1, 2
CLASS_OF_RESIDENCE = np.array(
    [HOUSEHOLDS, OUTSIDE, OUTSIDE, INSTITUTIONS, INSTITUTIONS, OUTSIDE, BARRACKS, HOUSEHOLDS]
)


DISCLAIMER = (
    "This is the Census Bureau's method for its Community Resilience Estimates. It does not "
    "regenerate the official figures, which need restricted microdata."
)


def by_group(prefix: str) -> list[str]:
    """Return the names of a quantity's three columns, such as ``direct_0``."""
    return [f"{prefix}_{group}" for group in GROUPS]


def column(table: pd.DataFrame, name: str) -> pd.Series:
    """Return a column by its name in any case."""
    return table[find_column(table.columns, name, where=source_of(table))]


def optional_column(table: pd.DataFrame, *names: str) -> pd.Series | None:
    """Return the column with the first of these names that the table has, in any case."""
    for name in names:
        if matching_columns(table.columns, name):
            return column(table, name)
    return None


def complete_column(table: pd.DataFrame, name: str) -> np.ndarray:
    """Return a survey's column as numbers, none of which may be missing."""
    values = numeric_column(table, name).to_numpy()
    if (gaps := np.isnan(values)).any():
        raise InputError(
            f"{name} is missing in {source_of(table)}, at rows {few(np.flatnonzero(gaps) + 1)}. "
            "Fill it in, or remove those records."
        )
    return values


def refuse(areas: pd.Index, fault: str, advice: str = "") -> None:
    """Name a fault and the areas that have it, if there are any."""
    if len(areas):
        raise InputError(f"{fault} for {few(areas.unique())}. {advice}".rstrip())


def require_columns(table: pd.DataFrame, names: list[str], what: str) -> None:
    """Refuse a table that lacks any of these columns, naming them all."""
    absent = [name for name in names if not matching_columns(table.columns, name)]
    where = str(table.attrs.get("source", what))
    if len(absent) == 1:
        find_column(table.columns, absent[0], where=where)
    if absent:
        raise InputError(f"These columns are missing from {where}: {few(absent, 16)}.")


def category_codes(cells: pd.Series, categories: tuple[str, ...]) -> np.ndarray:
    """Return each cell's position among the categories, which may be in any case."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    positions = pd.Index(categories).get_indexer([id_text(cell).lower() for cell in distinct])
    if (positions < 0).any():
        unknown = [id_text(cell) or "(empty)" for cell in distinct[positions < 0]]
        raise InputError(
            f"Column {cells.name} holds {few(unknown)}. Use only {', '.join(categories)}."
        )
    return positions[codes]


def sums_by(codes: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Add up the rows of ``values`` that share a code."""
    rows = len(codes)
    members = csr_array((np.ones(rows), (codes, np.arange(rows))), shape=(count, rows))
    return (members @ values.reshape(rows, -1)).reshape(count, *values.shape[1:])


def ratio(top: np.ndarray, bottom: np.ndarray, otherwise: float | np.ndarray = 0.0) -> np.ndarray:
    """Return ``top / bottom``, and ``otherwise`` where the bottom is zero."""
    return np.where(bottom != 0, top / np.where(bottom != 0, bottom, 1), otherwise)
