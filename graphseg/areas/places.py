"""The places that areas lie in, named by a column or by the start of their census ids."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from graphseg.areas.align import id_keys, id_text, matching_columns
from graphseg.areas.categories import category_labels
from graphseg.areas.census_ids import DIGITS, census_level, full_codes, respelt
from graphseg.areas.census_levels import STATES, census_labels, full_census_labels
from graphseg.areas.join import aligned_series
from graphseg.areas.keys import named_labels
from graphseg.areas.names import code_column
from graphseg.errors import InputError, counted, few, warn

# Kinds of place that lie within one state, and those that lie within one county. Metros do not.
_IN_STATE = "county|cnty|parish|borough|city|town|village|place|municipality|district|namelsadco"
_IN_STATE += "|schooldistrict|mun|municipio|comm?une|comuna|gemeinde|gemeente|kommune?|kreis"
_IN_COUNTY = "township|tract|ward|precinct|cousub"
_BEFORE = "(?:name|nome?|nombre|nm|cd|cod|cve)?"
_AFTER = r"(?:name|nm|abbr|abbrev|usps|ab|fp|fips|code|id|ce|a)?\d*"
_STATE = "state|st|country|prov|province|provincia|prefecture|uf|estado|ent|entidad|bundesland"
_STATE += "|departement|departamento"
_KIND = re.compile(rf"{_BEFORE}(?:{_IN_STATE}|({_IN_COUNTY})){_AFTER}")
_REGION = re.compile(rf"{_BEFORE}(?:regione?|regiao|rgn){_AFTER}")
_NAMED_KIND = r".* (?:County|Parish|Borough|city|town|township|village|CDP)"
# The Bureau's codes for independent cities, such as Baltimore beside its county, start here.
_FIRST_CITY = "510"


def key_labels(table: pd.DataFrame, key: Any, *, on: Any = None) -> pd.Series:
    """Return the place of each area, which is missing where it has none.

    ``key`` is one or more columns, or ``state``, ``county``, ``tract`` or ``block_group`` from the
    census ids (those in ``on``, if given). It may also be the labels, as an array or a Series by
    id. Counties or towns of one name in different states are different places.
    """
    if isinstance(key, pd.Series | dict):
        return aligned_series(pd.Series(key), table, from_frame=True)
    if not isinstance(key, str):
        if len(key) == len(table):
            return pd.Series(list(key), index=table.index)
        if not (len(key) and all(has_column(table, name) for name in key)):
            raise InputError(
                f"There are {len(key):,} labels for {len(table):,} areas. Give one each."
            )
    elif census_level(key) and not has_column(table, key):
        return census_labels(table, key, on)
    # Some files have a column COUNTY of names, and others none. The word means the same in all.
    is_level = isinstance(key, str) and key in DIGITS and key not in table.columns
    if is_level and (codes := full_census_labels(table, key, on)) is not None:
        return codes
    column = named_labels(table, key, " / ")
    if not pd.api.types.is_numeric_dtype(column):
        column = category_labels(column)
    elif column.dtype.kind == "f":
        column = column.convert_dtypes()
    if (apart := told_apart(table, column, on)) is None:
        return column
    shown = few(apart[apart != column.astype(object)].dropna().unique())
    # A region may be a country's province, or a zone that cuts across its districts.
    if (regions := _regions(table)) and told_apart(table.drop(columns=regions), column, on) is None:
        raise InputError(
            f"Some values of {column.name!r} recur in different values of {regions[0]!r}: {shown}. "
            f"If those are different places, name both columns, as in {regions[0]},{column.name}. "
            f"If one place may lie in several regions, rename the column {regions[0]!r}."
        )
    warn(
        f"Some values of {column.name!r} recur in different places, which are kept apart: {shown}."
    )
    return apart


def has_column(table: pd.DataFrame, name: Hashable) -> bool:
    """Whether a name means a column of a table, or its index."""
    return bool(matching_columns([*table.columns, *filter(None, table.index.names)], name))


def _squeezed(name: Hashable) -> str:
    return re.sub(r"[\W_]+", "", str(name)).casefold()


def told_apart(
    table: pd.DataFrame, column: pd.Series, on: Any = None, rows: Any = slice(None)
) -> pd.Series | None:
    """Return labels that differ where a column gives several counties or towns one label.

    Only the flagged ``rows`` count. A region is no larger unit if each lies in one such place.
    """
    if parts := [name for name in _regions(table) if not _spread(table[name], column).any()]:
        table = table.drop(columns=parts)
    table, column = table[rows], column[rows]
    distinct = full_codes(column.drop_duplicates(), 0)
    if distinct.str.fullmatch(r"[\d.]*").all() and census_level(column.name, parts=True):
        codes = full_census_labels(table, column.name, on)
        if codes is not None and _spread(column, codes).any():
            return codes
    kind = _KIND.fullmatch(_squeezed(column.name))
    if not kind and distinct.str.fullmatch(_NAMED_KIND).mean() <= 0.5:
        return None
    larger = _larger_places(table, on, counties=bool(kind and kind[1]))
    if larger is None or not (shared := _spread(column, larger)).any():
        return None
    text = respelt(column, id_text)
    return text.mask(shared, text + ", " + larger.fillna("?").to_numpy()).mask(column.isna())


def _regions(table: pd.DataFrame) -> list[Hashable]:
    return [name for name in table if _REGION.fullmatch(_squeezed(name))]


def _spread(labels: pd.Series, places: pd.Series) -> np.ndarray:
    """Flag the rows whose label is found in more than one place."""
    codes = pd.factorize(labels)[0]
    return (codes >= 0) & (places.groupby(codes).transform("nunique") > 1).to_numpy()


def _larger_places(table: pd.DataFrame, on: Any, *, counties: bool) -> pd.Series | None:
    """Return each area's state or county, from its census id or else from a column."""
    if (codes := full_census_labels(table, "county", on)) is not None:
        states = {
            code: STATES.get(code[:2], code[:2]) + " (city)" * (code[2:] >= _FIRST_CITY)
            for code in codes.dropna().unique()
        }
        return codes if counties else codes.map(states)
    if (codes := full_census_labels(table, "state", on)) is not None:
        return codes.replace(STATES)
    larger = re.compile(rf"{_BEFORE}(?:{_STATE}{'|county' * counties}){_AFTER}")
    columns = [column for name, column in table.items() if larger.fullmatch(_squeezed(name))]
    columns = columns or [table[name] for name in _regions(table)]
    return category_labels(max(columns, key=pd.Series.nunique)) if columns else None


def place_rows(table: pd.DataFrame, key: Any) -> list[tuple[Any, np.ndarray]]:
    """Return each place's name and the positions of its areas, in the order of the names."""
    labels = key_labels(table, key)
    if labels.hasnans:
        codes = table.get(code_column(table.columns), table.index)
        lost = codes[labels.isna().to_numpy()]
        warn(
            f"Left out {counted(len(lost), 'area')} with no {labels.name or 'place'}: {few(lost)}."
        )
    number, names = pd.factorize(labels, sort=True)
    rows = pd.Series(number).groupby(number).indices
    return [(name, rows[k]) for k, name in enumerate(names.tolist())]


def place_names(table: pd.DataFrame, key: Any, places: dict[str, np.ndarray]) -> dict[str, str]:
    """Return a name such as ``Cook County, Illinois`` for each coded place, if the data have them.

    ``places`` holds the positions of each place's areas, by the label that ``key`` gave it.
    """
    if not isinstance(key, str) or not all(re.fullmatch(r"[A-Z]{0,2}\d\w*", p) for p in places):
        return {}
    level = census_level(key, parts=True)
    stem = level or re.sub(r"(?:cd|code|id|fp|fips)\d*$", "", _squeezed(key))
    rows = np.concatenate([*places.values(), np.empty(0, int)])
    place = np.repeat(list(places), [len(each) for each in places.values()])
    for name, column in table.items():
        name = _squeezed(name).replace("namelsadco", "county").replace("cnty", "county")
        is_own = bool(stem) and re.fullmatch(
            rf"(?:name)?{re.escape(stem)}(?:name|nm|title)?\d*", name
        )
        if not (is_own or re.fullmatch(r"name(?:lsad)?\d*", name)):
            continue
        names = column.iloc[rows].dropna().astype(str).set_axis(place[column.iloc[rows].notna()])
        if not is_own and level in ("county", "state") and names.str.contains("[,;] ").all():
            # The Bureau's names end in the county and the state.
            names = names.str.split("[,;] ").str[-2 if level == "county" else -1 :].str.join(", ")
        found = names.groupby(level=0)
        if (found.nunique() == 1).all() and names.str.contains(r"[^\W\d]{2}").all() and len(names):
            return {str(code): name for code, name in found.first().items()}
    return {code: STATES[code] for code in places if level == "state" and code in STATES}


def rows_meeting(table: pd.DataFrame, conditions: Iterable[tuple[str, list[str]]]) -> np.ndarray:
    """Flag the areas in which each key has one of its values, in any spelling.

    Commas part several values in one text, unless it is a label as it stands.
    """
    found = [_rows_with(table, key.strip(), values) for key, values in conditions]
    kept = np.all([flags for flags, _ in found], axis=0)
    for _, labels in found:
        if kept.any() and (apart := told_apart(table, labels, rows=kept)) is not None:
            raise InputError(
                f"{labels.name} {few(labels[kept].unique())} is in several places: "
                f"{few(apart.unique())}. Add a condition on the state or region, or give full "
                "census codes, as in county=13121."
            )
    return np.asarray(kept)


def _rows_with(table: pd.DataFrame, key: str, values: list[str]) -> tuple[np.ndarray, pd.Series]:
    labels = named_labels(table, key) if has_column(table, key) else key_labels(table, key)
    whole = id_keys(values).isin(id_keys(labels.unique()))
    each = [[v] if is_one else v.split(",") for v, is_one in zip(values, whole, strict=True)]
    wanted = pd.Series([v.strip() for parts in each for v in parts if v.strip()], dtype=object)
    # A county may be given by its own digits, or with its state's.
    codes = full_census_labels(table, key) if has_column(table, key) else labels
    choices, is_elsewhere = [labels], np.zeros(len(wanted), dtype=bool)
    if codes is not None and codes.name in DIGITS:
        choices += [codes, codes.str[DIGITS["state"] :]] if codes.name == "county" else [codes]
        # One list of counties may serve the files of several states.
        is_code = wanted.str.fullmatch(r"\d{2}|\d{5}|\d{11,}")
        is_elsewhere = np.array(is_code & ~wanted.str[:2].isin(codes.str[:2]), dtype=bool)
    keys = id_keys(wanted)
    choice = next((each for each in choices if keys.isin(id_keys(each.unique())).any()), labels)
    is_absent = ~keys.isin(id_keys(choice.unique()))
    if is_absent.all() or (is_absent & ~is_elsewhere).any():
        raise InputError(
            f"No area has {few(wanted[is_absent])} as its {labels.name}, whose values are "
            f"{few(labels.dropna().unique())}."
        )
    if is_absent.any():
        warn(f"{few(wanted[is_absent])} would be in a state that the map does not cover.")
    return id_keys(choice).isin(keys), choice
