"""Each row's id on each level, from a column or from a prefix of its US census GEOID."""

from __future__ import annotations

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from graphseg.errors import InputError, few
from graphseg.graph.align import (
    check_not_rounded,
    find_column,
    id_text,
    is_id_name,
    matching_columns,
    plain_id,
    source_of,
)

DIGITS = {"state": 2, "county": 5, "tract": 11, "block_group": 12, "block": 15}

# Eleven digits are a tract, or a block group that lost its leading zero. No tract starts like
# this (American Samoa's are excepted), so these are in California, Colorado or Connecticut.
_LOST_ZERO = re.compile(r"60(?!0[1-5]09)|61|[89][01]")


def level_labels(
    table: pd.DataFrame, levels: list[Hashable], ids: Hashable | None
) -> dict[str, np.ndarray]:
    """Return the rows' ids as text, by level. A column goes before a GEOID's prefix."""
    labels: dict[str, np.ndarray] = {}
    geoids = None
    for given in levels:
        census = _census_level(given)
        if census and not matching_columns([*table.columns, *table.index.names], given):
            if geoids is None:
                geoids = _geoids(table, ids, given)
            name, text = census, _prefixes(geoids, census)
        else:
            column = _column(table, given)
            name, text = str(column.name), np.array(list(map(id_text, column)), dtype=object)
            if census == "tract":
                _check_tracts_differ(table, column, text, labels)
        if name in labels:
            raise InputError(f"The level {name!r} is given twice. Name each level once.")
        labels[name] = text
    _check_complete(labels)
    return labels


def _check_tracts_differ(
    table: pd.DataFrame, column: pd.Series, text: np.ndarray, above: dict[str, np.ndarray]
) -> None:
    """Refuse short tract codes that stand for several tracts: every county numbers its own."""
    if max(map(len, text), default=0) > len("9999.99"):
        return
    named = [name for name in table.columns if is_id_name(name)]
    geoids = max((table[name] for name in named), key=_width, default=None)
    if geoids is None or (width := _width(geoids)) < DIGITS["tract"]:
        return
    county = geoids.map(plain_id).astype(str).str.zfill(width).str[: DIGITS["county"]]
    merged = county.groupby([*above.values(), text]).transform("nunique").to_numpy() > 1
    if merged.any():
        raise InputError(
            f"Codes in {column.name!r} repeat across counties ({few(pd.unique(text[merged]))}), "
            "so different tracts would count as one. Put county before it among the levels."
        )


def _column(table: pd.DataFrame, name: Hashable) -> pd.Series:
    """Return a column, or a named level of the index."""
    in_index = [n for n in table.index.names if n is not None and n not in table.columns]
    found = find_column([*table.columns, *in_index], name, where=source_of(table))
    if found in in_index:
        return pd.Series(table.index.get_level_values(found), index=table.index, name=found)
    return table[found]


def _check_complete(labels: dict[str, np.ndarray]) -> None:
    for name, text in labels.items():
        if len(gaps := np.flatnonzero(text == "")):
            lowest = list(labels.values())[-1]
            rows = (f"row {k + 1:,}" + (f" ({lowest[k]})" if lowest[k] else "") for k in gaps)
            raise InputError(
                f"The level {name!r} has no id in {few(rows)}. Every row needs an id on every "
                "level: fill them in, or remove rows such as totals."
            )


def _census_level(name: Hashable) -> str | None:
    """Return the census level that a name such as ``Block Group`` means, if any."""
    squeezed = re.sub(r"[\s_-]+", "", str(name)).casefold()
    return next((level for level in DIGITS if level.replace("_", "") == squeezed), None)


def _geoids(table: pd.DataFrame, ids: Hashable | None, level: Hashable) -> pd.Series:
    """Return the rows' GEOIDs as text of full width: those in `ids`, or else the longest."""
    where = source_of(table)
    named = [name for name in (*table.columns, *table.index.names) if is_id_name(name)]
    candidates = [_column(table, name) for name in (named if ids is None else [ids])]
    if ids is None and not np.array_equal(table.index, np.arange(len(table))):
        candidates.append(pd.Series(table.index.to_flat_index(), name="the index"))
    if not any(map(_width, candidates)):
        for column in candidates:
            check_not_rounded(column, where)
        lack = "no GEOID column" if ids is None else f"no census GEOIDs in {ids!r}"
        raise InputError(
            f"The level {level!r} is no column, and {where} has {lack} to take it from. "
            "Name the GEOID column with --data-id for a table or --id for a map (on= in Python)."
        )
    chosen = max(candidates, key=_width)
    check_not_rounded(chosen, where)
    codes, width = chosen.map(plain_id).astype(str), _width(chosen)
    fits = codes.str.isdigit() & codes.str.len().isin([width - 1, width])
    if (odd := (codes != "") & ~fits).any():
        raise InputError(
            f"Some values of {chosen.name!r} are not GEOIDs of {width} digits like the rest: "
            f"{few(chosen[odd.to_numpy()])}. Remove rows of other levels, such as totals."
        )
    return codes.str.zfill(width).where(fits, "")


def _prefixes(geoids: pd.Series, level: str) -> np.ndarray:
    """Return each row's id on a census level."""
    digits, width = DIGITS[level], geoids.str.len().max()
    if digits > width:
        raise InputError(
            f"The level {level!r} needs GEOIDs of {digits} digits, but those in {geoids.name!r} "
            f"have {width}. Leave it out, or restore any leading zeros that were lost."
        )
    return geoids.str[:digits].to_numpy(dtype=object)


def _width(column: pd.Series) -> int:
    """Return the full width of a column's GEOIDs, or 0 if it holds something else."""
    sample = column.dropna()
    codes = sample.iloc[:: len(sample) // 1000 + 1].map(plain_id).astype(str)
    codes = codes[codes.str.isdigit()]
    if codes.empty:
        return 0
    lengths = codes.str.len()
    usual = int(lengths.mode().max())
    if usual == DIGITS["tract"]:
        lost_zero = any(map(_LOST_ZERO.match, codes[lengths == usual]))
        return usual + int(lost_zero or (lengths == usual + 1).any())
    widths = (DIGITS[level] for level in ("county", "tract", "block_group", "block"))
    return next((width for width in widths if width - 1 <= usual <= width), 0)
