"""The columns of the larger units that areas lie in, and the places that lack some of theirs."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from graphseg.areas.align import id_keys, matching_columns, source_of
from graphseg.areas.census_codes import RATES
from graphseg.areas.census_ids import DIGITS, full_codes, joined_parts
from graphseg.areas.census_levels import STATES, census_labels, nested_digits
from graphseg.areas.keys import Key, named_labels
from graphseg.areas.places import has_column, told_apart
from graphseg.errors import InputError, few, warn

# Ends the name of the column that counts each place's units. A column is saved with its map.
_SIZES = " per place"
_LEVELS = {digits: level for level, digits in DIGITS.items()}


def looked_up(areas: pd.DataFrame, table: pd.DataFrame, on: Any = None) -> pd.DataFrame:
    """Return the areas with their units' columns. See `graphseg.lookup`."""
    where = source_of(table)
    if not table.columns.is_unique:
        raise InputError(f"Some columns of {where} have the same name. Rename them.")
    table = table.reset_index(drop=table.index.name is None or table.index.name in table)
    ours, theirs = _key(areas, table, on)
    key, units = str(theirs.name), _spelled(theirs)
    table = table.assign(**{key: theirs})
    kept = (units != "") & ~table.astype(str).assign(**{key: units}).duplicated().to_numpy()
    table, units = table[kept].reset_index(drop=True), units[kept]
    if not units.is_unique:
        raise InputError(
            f"There are rows that differ for one {key} in {where}: "
            f"{few(table[key][units.duplicated()].unique())}. Keep one row for each unit."
        )
    rows = units.get_indexer(_spelled(ours))
    if (apart := told_apart(areas, ours, rows=rows >= 0)) is not None:
        raise InputError(
            f"One {key} of {where} means several places: {few(apart.unique())}. "
            "Give that table full census codes, or the state's column too."
        )
    whole = {name: "Int64" for name, column in table.items() if column.dtype.kind in "iu"}
    found = table.astype(whole).reindex(rows).set_axis(areas.index)
    names = {name: name for name in table if name not in areas}
    for name in table.columns.intersection(areas.columns):
        if not _spelled(areas[name][rows >= 0]).equals(_spelled(found[name][rows >= 0])):
            names[name] = f"{name}_lookup"
            warn(f"The areas have a column {name} already, so that of {where} is {names[name]}.")
    sizes = {str(names.get(name, name)): _sizes(table, name) for name in table}
    notes = [
        json.dumps({name: int(size) for name, size in zip(sizes, row, strict=True) if size > 1})
        for row in zip(*sizes.values(), strict=True)
    ]
    result = areas.copy()
    for name, new in names.items():
        result[new] = found[name].array
    if key in names:
        result[names[key]] = ours.array
    result[names.get(key, key) + _SIZES] = np.array([*notes, None], dtype=object)[rows]
    # A unit's numbers are repeated in each of its areas, so merging must not add them up.
    numbers = [new for name, new in names.items() if table[name].dtype.kind in "iuf"]
    result.attrs = areas.attrs | {RATES: (*areas.attrs.get(RATES, ()), *numbers)}
    return result


def units_missing(areas: pd.DataFrame, key: Any) -> pd.Series | None:
    """Return for each area how many listed units its place lacks; None if it is no lookup's."""
    counts = []
    for name in (name for name in areas if str(name).endswith(_SIZES)):
        if (unit := name.removesuffix(_SIZES)) not in areas:
            continue
        notes = areas[name].dropna().unique()
        for column in _columns_of(areas, key):
            with contextlib.suppress(ValueError, TypeError, AttributeError):  # not our column
                sizes = {note: json.loads(note).get(str(column), 1) for note in notes}
                if max(sizes.values()) == 1:  # no place of several units
                    continue
                place = areas[column].to_numpy(object)
                listed = areas[name].map(sizes).astype(float).groupby(place).transform("max")
                counts.append(listed - areas[unit].groupby(place).transform("nunique"))
    if not counts:
        return None
    return pd.Series(np.nan_to_num(np.fmax.reduce(counts)).clip(0).astype(int), areas.index)


def _columns_of(areas: pd.DataFrame, key: Any) -> list[Any]:
    """Return the columns that a key names: by one text, a list, or a Series that is one of them."""
    if isinstance(key, str):
        key = [key] if has_column(areas, key.strip()) else key.split(",")
    elif not isinstance(key, list | tuple) or len(key) == len(areas):
        key = [getattr(key, "name", None)]
    names = [name.strip() for name in key if isinstance(name, str)]
    return [column for name in names for column in matching_columns(areas.columns, name)]


def _sizes(table: pd.DataFrame, name: Any) -> pd.Series:
    """Count the rows that share each row's value. Counties of one name are told apart."""
    labels = table[name].astype(str).str.strip().mask(table[name].isna())
    apart = told_apart(table, labels) if labels.duplicated().any() else None
    labels = labels if apart is None else apart
    return labels.map(labels.value_counts())


def _spelled(labels: pd.Series) -> pd.Index:
    rows, distinct = pd.factorize(labels, use_na_sentinel=False)
    return id_keys(distinct)[rows]


def _key(areas: pd.DataFrame, table: pd.DataFrame, on: Any) -> tuple[pd.Series, pd.Series]:
    """Return the areas' units and the table's, by the finest key that they share."""
    found = []
    for ours, theirs in _candidates(areas, table, on):
        units = _spelled(theirs).unique().drop("", errors="ignore")
        if matched := _spelled(ours).isin(units).sum():
            found.append((len(units), matched, ours, theirs))
    if not found:
        raise InputError(
            f"No area lies in a unit of {source_of(table)}, whose columns are "
            f"{few(table.columns)}. It needs a column that the areas have too, or the census codes "
            "of their states, counties or tracts."
        )
    finest = max(each[0] for each in found)
    return max((each for each in found if each[0] >= 0.9 * finest), key=lambda each: each[1])[2:]


def _candidates(
    areas: pd.DataFrame, table: pd.DataFrame, on: Any
) -> Iterator[tuple[pd.Series, pd.Series]]:
    keys = [named_labels(table, name) for name in ([on] if on else table.columns)]
    # The Bureau's lists of metros have FIPS State Code and FIPS County Code.
    parts = joined_parts(k.rename(re.sub(r"(?i)^fips\W*", "", str(k.name))) for k in keys)
    for key in [*([] if parts is None else [parts]), *keys]:
        is_state = re.search("(?i)state|fips|geo_?id", str(key.name)) and (
            full_codes(key.dropna(), 2).isin(STATES).mean() >= 0.9
        )
        if level := _LEVELS.get(DIGITS["state"] if is_state else nested_digits(key, table)):
            with contextlib.suppress(InputError):
                yield census_labels(areas, level), key
    # Two files that number their lines share nothing by it.
    keys = [k for k in keys if on or not (Key(k).has_counter_name and Key(k).is_row_numbers)]
    shared = [key.name for key in keys if has_column(areas, key.name)]
    for names in [shared] * (len(shared) > 1) + ([on] if on else shared):
        with contextlib.suppress(InputError):
            yield named_labels(areas, names, " / "), named_labels(table, names, " / ")
    if not Key(areas.index).is_small:
        ids = areas.index.to_series()
        spelled, digits = _spelled(ids), nested_digits(ids, areas)
        for key in keys:
            # Codes of two kinds share some values by chance.
            common = spelled.isin(units := _spelled(key)).sum()
            is_most = 2 * common > min(len(spelled), units.nunique())
            if on or (is_most and nested_digits(key, table) == digits):
                yield ids, key
