"""Ids as text, and US census ids: their spellings, parts and kinds of geography."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from graphseg.errors import InputError, few

DIGITS = {"state": 2, "county": 5, "tract": 11, "block_group": 12, "block": 15}
PREFIXES = {
    "state": "0400000US",
    "county": "0500000US",
    "tract": "1400000US",
    "block_group": "1500000US",
    "block": "1000000US",
}
# The Bureau's summary level, variant and component, as in 0500000US01001.
PREFIX = re.compile(r"\d{3}[0-9A-Z]{2}(?:[0-9A-Z]{2})?US")
EXPONENT = re.compile(r"(\d)[.,]?(\d*)[eE]\+(\d{1,2})")

# NHGIS pads the state and the county with a zero each, and Nomis writes "code : name".
_DRESSED = re.compile(r"G(\d{2})0(?:(\d{3})0(\d*))?|(\d+)\.0*|([A-Z]*\d\w*) : .+")
_PART_DIGITS = {"state": 2, "county": 3, "tract": 6, "block_group": 1, "block": 4}
_PART_NAME = re.compile(r"(state|county|tract|blockgroup|blkgrp|block)(?:fp|fips|ce|code|a)?\d*")


def id_text(label: Any) -> str:
    """Return an id as text: empty if it is missing, and ``1001`` for ``1001.0``."""
    if isinstance(label, str):
        return label.strip()
    if label is None or label is pd.NA or label != label:
        return ""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return str(label)


def plain_id(label: Any) -> str:
    """Return an id's bare code: ``01001`` for ``0500000US01001`` or NHGIS's ``G0100010``."""
    text = id_text(label)
    if text.isdigit():
        return text
    if prefix := PREFIX.match(text):
        return text[prefix.end() :] or text
    if parts := _DRESSED.fullmatch(text):
        return "".join(part or "" for part in parts.groups())
    if (parts := EXPONENT.fullmatch(text)) and len(parts[2]) == int(parts[3]):
        return parts[1] + parts[2]  # exponent notation that kept every digit
    return text


def census_level(name: Hashable, *, parts: bool = False) -> str | None:
    """Return the level that ``Block Group`` names or, with ``parts``, ``BLKGRPCE10`` too."""
    found = _PART_NAME.fullmatch(re.sub(r"[\s_-]+", "", str(name)).casefold())
    if found is None or not (parts or found[0] == found[1]):
        return None
    return found[1] if found[1] in DIGITS else "block_group"


def full_codes(labels: pd.Series, digits: int) -> pd.Series:
    """Return ids as bare codes, with any leading zeros that they lost."""
    return respelt(labels, lambda label: c.zfill(digits) if (c := plain_id(label)).isdigit() else c)


def is_tract(labels: pd.Series) -> np.ndarray:
    """Flag the ids that are census tracts': 11 digits, or 10 where a zero was lost."""
    # A county subdivision has 10 digits too; only its summary level tells it apart.
    fits = full_codes(labels, DIGITS["tract"]).str.fullmatch(r"(?!00)\d{11}")
    return np.array(fits & geographies(labels).str[:3].isin(["", "140"]), dtype=bool)


def joined_parts(columns: Iterable[pd.Series]) -> pd.Series | None:
    """Return the ids that are split over columns for the state, county, tract and so on."""
    parts: dict[str | None, pd.Series] = {}
    for column in columns:
        level = census_level(column.name, parts=True)
        if level and re.fullmatch(r"[\d.]+", "".join(map(id_text, column.dropna()[:100]))):
            parts.setdefault(level, column)
    if not {"state", "county"} <= parts.keys():
        return None
    finest = ["block" if "block" in parts else "block_group"] if "tract" in parts else []
    levels = [level for level in ("state", "county", "tract", *finest) if level in parts]
    codes = [_part(parts[level], _PART_DIGITS[level]) for level in levels]
    return sum(codes[1:], codes[0]).rename("+".join(str(parts[level].name) for level in levels))


def _part(column: pd.Series, digits: int) -> pd.Series:
    codes = full_codes(column, 0)
    if codes.str.contains(".", regex=False).any():  # tracts by name: 101.02 is 010102
        codes = (pd.to_numeric(codes, errors="coerce") * 100).round()
    # A county's column may hold the state's digits too.
    return full_codes(codes, digits).str[-digits:]


def geographies(labels: pd.Series) -> pd.Series:
    """Return each id's prefix, such as ``0500000US``, which is empty where it has none."""
    return respelt(labels, lambda one: found[0] if (found := PREFIX.match(id_text(one))) else "")


def one_geography(
    labels: pd.Series, where: str, on_map: np.ndarray | None = None, like: Any = ""
) -> np.ndarray:
    """Flag the rows of one kind of geography, since districts and ZIP areas reuse counties' digits.

    The kind is that of ``like``, one of the map's ids, or else the one with most rows ``on_map``,
    where the usual hierarchy wins a tie. With no map, all the rows' ids must differ.
    """
    kept = np.ones(len(labels), dtype=bool)
    if not any(PREFIX.match(id_text(label)) for label in labels.iloc[:: len(labels) // 10 + 1]):
        return kept
    kinds = geographies(labels)
    if on_map is None:
        if (found := kinds[full_codes(labels, 15).duplicated(keep=False)]).nunique() < 2:
            return kept
        choices = list(found.unique())
    else:
        counts = kinds[on_map].value_counts()
        if PREFIX.match(like := id_text(like)) and len(plain_id(like)) < DIGITS["block"]:
            counts = counts[counts.index.str[:3].isin([like[:3], ""])]
        choices = list(counts.index[counts == counts.max()])
        choices = [kind for kind in choices if kind in PREFIXES.values()] or choices
    if len(choices) > 1:
        raise InputError(
            f"There are several kinds of geography with the same digits in {where}: "
            f'{few(choices)}. Keep one, such as with `geography="county"` when reading the table.'
        )
    return np.array(kinds.isin([*choices, ""]), dtype=bool)


def respelt(labels: pd.Series, text: Callable[[Any], str]) -> pd.Series:
    """Return the text of each label. One that repeats is worked out only once."""
    rows, distinct = pd.factorize(labels, use_na_sentinel=False)
    results = np.array([text(label) for label in distinct.tolist()], dtype=object)
    return pd.Series(results[rows], labels.index, object, labels.name)
