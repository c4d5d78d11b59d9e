"""The layouts in which census tables are published, brought to one: a row for each area, and
columns under the names that data.census.gov and the Census API use, such as ``B19001_002E``."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from graphseg.areas.align import source_of
from graphseg.areas.census_ids import PREFIX, geographies
from graphseg.areas.long_form import follows
from graphseg.areas.written import carry_written
from graphseg.errors import InputError, few, warn
from graphseg.io.tables.numbers import narrowed
from graphseg.io.tables.source import TableFile
from graphseg.limits import check_dense

_NAME = re.compile(r"GEO[_.]id|(?:[BCS]\d{4,5}\w*|DP\d\d\w*|P\d+)_[EM]?\d{3}|.*!!", re.IGNORECASE)
# NHGIS's names: the table's code, E or M if it has both estimates and margins, and the line.
_COLUMN = re.compile(r"([A-Z0-9]{3,4}?)([EM]?)(\d{3})", re.IGNORECASE)
_TABLE = re.compile(r"Source code:[ \t]*(\w+)\s+NHGIS code:[ \t]*(\w+)")
_YEAR = re.compile(r"^\s*Year:\s*(\d{4})\s*$", re.MULTILINE)
_ACS = re.compile(r"[BC]\d{5}[A-I]?(?:PR)?")
_DECENNIAL = re.compile(r"(P|H|PCT|HCT|PCO)(\d{1,2})([A-Z]{0,2})")
# The table-based summary files have B19001_E002 for B19001_002E.
_VARIABLE = re.compile(r"([BC]\d{5}[A-I]?(?:PR)?)_([EM])(\d{3})", re.IGNORECASE)
# Each column of values, and what tidycensus's wide form adds to the variable's name for it.
_VALUES = {"estimate": "E", "moe": "M", "value": ""}
_IDS, _PERIODS = ("geoid", "geo_id"), ("year", "vintage", "period")
LONG_COLUMNS = frozenset({"variable", *_VALUES, *_IDS, *_PERIODS})
_ESTIMATE = re.compile(r"(?<=_\d{3})E$|(?<=_\d{3}[\dP])E$|(?<=_\d{4}P)E$")
_SUMMARY_LEVELS = {
    "nation": "010",
    "state": "040",
    "county": "050",
    "county_subdivision": "060",
    "block": "100",
    "tract": "140",
    "block_group": "150",
    "place": "160",
    "metro": "310",
    "congressional_district": "500",
    "puma": "795",
    "zcta": "860",
}


def is_the_bureaus(cells: pd.DataFrame) -> bool:
    """Whether a table has the Census Bureau's names of columns, or its long ids."""
    first = cells.iloc[:1].to_numpy().ravel()
    return any(map(_NAME.match, map(str, cells))) or any(map(PREFIX.match, map(str, first)))


def reshaped(table: pd.DataFrame, file: TableFile) -> pd.DataFrame:
    """Return a table with a row for each area, and with columns under the Bureau's names."""
    table = _widened(table)
    if not (names := bureau_names(list(table), file)):
        return table
    # The file's own names stay too, since its codebook and its users go by them.
    described, table.attrs = table.attrs, {}
    originals = {new: old for old, new in names.items()}
    added = table[list(originals.values())].set_axis(list(originals), axis=1)
    table = pd.concat([table, added], axis=1)
    table.attrs = described
    return table


def bureau_names(names: list[str], file: TableFile) -> dict[str, str]:
    """Return the Bureau's name for each column that has another, unless that name is taken."""
    found = _from_nhgis(names, file)
    for match in filter(None, map(_VARIABLE.fullmatch, names)):
        found[match[0]] = f"{match[1]}_{match[3]}{match[2]}".upper()
    taken = set(names)
    return {name: new for name, new in found.items() if new not in taken}


def _from_nhgis(names: list[str], file: TableFile) -> dict[str, str]:
    """Return ``B19001_002E`` for ``ALW0E002``, and the like for the censuses of 2010 and 2020.

    An extract's codebook says which of the Bureau's tables each column is from.
    """
    columns = [name for name in names if _COLUMN.fullmatch(name)]
    # NHGIS gives no two tables one code, so any codebook that lists a code is right about it.
    tables: dict[str, tuple[str, str]] = {}
    for codebook in reversed(file.codebooks if columns else []):
        year = _YEAR.search(codebook) or re.search(r"_ds\d+_(\d{4})_", file.member or file.name)
        tables |= {
            code: (table, year[1] if year else "") for table, code in _TABLE.findall(codebook)
        }
    return {name: new for name in columns if (new := _nhgis_name(name.upper(), tables))}


def _nhgis_name(column: str, tables: dict[str, tuple[str, str]]) -> str | None:
    code, line = column[:-3], column[-3:]
    if code[-1] in "EM" and _ACS.fullmatch(table := tables.get(code[:-1], ("", ""))[0]):
        return f"{table}_{line}{code[-1]}"
    table, year = tables.get(code, ("", ""))
    if not (parts := _DECENNIAL.fullmatch(table)):
        return None
    return f"{parts[1]}{parts[2]:0>3}{parts[3]}{line}" if year == "2010" else f"{table}_{line}N"


def rows_of_geography(body: pd.DataFrame, geography: str | int) -> pd.DataFrame:
    """Keep the rows of one kind of geography, named as in ``tract`` or numbered as in ``140``."""
    wanted = re.sub(r"[\s-]", "_", str(geography).strip().lower())
    level = _SUMMARY_LEVELS.get(wanted, wanted.zfill(3))
    ids = next((name for name in body if "".join(geographies(body[name].iloc[:1]))), None)
    if ids is None:
        raise InputError("`geography=` picks rows by ids like 1400000US01001020100. It has none.")
    prefixes = geographies(body[ids])
    # A component other than 00 is a part of an area, such as its rural part.
    kept = (prefixes.str.startswith(level) & prefixes.str.endswith("00US")).to_numpy()
    if not kept.any():
        names = {code: name for name, code in _SUMMARY_LEVELS.items()}
        held = [names.get(code, code) for code in prefixes.str[:3].unique() if code]
        raise InputError(f"It has no rows for {geography!r}. It holds {few(held, 12)}.")
    return body[kept]


def _widened(table: pd.DataFrame) -> pd.DataFrame:
    """Return a long table with a row for each area and year, and columns for each variable.

    The long form is that of R's tidycensus, which has a row for each area and variable.
    """
    names = {str(name).casefold(): name for name in table.columns}
    ids = [names[name] for name in _IDS if name in names]
    values = {names[name]: end for name, end in _VALUES.items() if name in names}
    if not ids or "variable" not in names or not {"estimate", "value"} & set(names):
        return table
    keys = ids + [names[name] for name in _PERIODS if name in names]
    rows = table.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
    columns, variables = pd.factorize(table[names["variable"]].fillna("NA").astype(str))
    first = np.unique(rows, return_index=True)[1]
    check_dense(len(first), len(variables) * len(values), f"the cells of {source_of(table)}")
    if (repeats := pd.Index(rows * len(variables) + columns).duplicated()).any():
        pairs = table[ids[0]][repeats].astype(str) + " " + variables[columns[repeats]]
        warn(
            f"{source_of(table)} has more than one row for an area and variable ({few(pairs, 3)}), "
            "as tables of several years do, so its rows stay as they are. For a column of each "
            "variable, keep one year, or add a column named year."
        )
        return table
    spread = [names["variable"], *values] if len(variables) > 1 else []
    wide = dict(_per_area(table.drop(columns=spread), rows, first).items())
    source_row = np.full((len(variables), len(first)), -1)
    source_row[columns, rows] = np.arange(len(table))
    for variable, taken in zip(variables, source_row, strict=True):
        for name, end in values.items():
            cells = pd.api.extensions.take(table[name].array, taken, allow_fill=True)
            label = (_ESTIMATE.sub("", variable) if end else variable) + end
            wide.setdefault(
                label, pd.Series(narrowed(np.asarray(cells)) if cells.dtype.kind == "f" else cells)
            )
    result = pd.DataFrame(wide)
    result.attrs = dict(table.attrs)
    carry_written(result, table)
    return result


def _per_area(table: pd.DataFrame, rows: np.ndarray, first: np.ndarray) -> pd.DataFrame:
    """Keep the columns that have one value for each area."""
    varying = [name for name, column in table.items() if not follows(column, rows)]
    # R's row numbers are no loss.
    lost = [name for name in varying if not re.fullmatch(r"column_1|X|\.\.\.1", str(name))]
    if lost:
        warn(
            f"{source_of(table)} is read with a row for each area, without the columns that differ "
            f"by variable: {few(lost)}. To read the rows as they are, give `reshape=False`."
        )
    return table.drop(columns=varying).iloc[first].reset_index(drop=True)
