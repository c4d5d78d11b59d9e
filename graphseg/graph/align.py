"""Matching of area ids across their spellings, and of column names."""

from __future__ import annotations

import difflib
import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from graphseg.errors import InputError, few

# data.census.gov's summary level and component, as in 0500000US01001.
_CENSUS_PREFIX = re.compile(r"\d{3}[0-9A-Z]{2}(?:[0-9A-Z]{2})?US(?=\w)")
# NHGIS pads the state and the county with a zero each.
_NHGIS = re.compile(r"G(\d{2})0(?:(\d{3})0(\d*))?")
_WHOLE_NUMBER = re.compile(r"(\d+)\.0*")
_EXPONENT = re.compile(r"(\d)[.,]?(\d*)[eE]\+(\d{1,2})")
_ID_NAME = re.compile(
    r"(?:.*[ _.])?"
    r"(?:id|geo_?id(?:fq)?|affgeoid|gisjoin|fips(?:no)?|stfid|mnemonic|serialno|puma|zip|zcta5?"
    r"|(?:state|county|st|cnty)_?(?:fp|fips)|tractce|blkgrpce|blockce)(?:\d\d)?"
    r"|state|county|tract|block|block[ _]group|(?:geography|area)[ _]code",
    re.IGNORECASE,
)


def is_id_name(name: Hashable) -> bool:
    """Whether a column's name says that it holds identifiers, not quantities."""
    return _ID_NAME.fullmatch(str(name)) is not None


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
    """Return the bare code of an id, with the leading zeros that it has.

    ``0500000US01001`` and NHGIS's ``G0100010`` both give ``01001``.
    """
    text = id_text(label)
    if text.isdigit():
        return text
    if prefix := _CENSUS_PREFIX.match(text):
        return text[prefix.end() :]
    if parts := _NHGIS.fullmatch(text) or _WHOLE_NUMBER.fullmatch(text):
        return "".join(part or "" for part in parts.groups())
    if (parts := _EXPONENT.fullmatch(text)) and len(parts[2]) == int(parts[3]):
        return parts[1] + parts[2]  # exponent notation that kept every digit
    return text


def _listed(labels: Iterable[Any]) -> list[Any]:
    # Iterating over pandas' text arrays is far slower than converting them.
    return labels.tolist() if hasattr(labels, "tolist") else list(labels)


def id_keys(labels: Iterable[Any]) -> pd.Index:
    """Return one key per id, equal for all spellings of it; empty for a missing id."""
    codes = map(plain_id, _listed(labels))
    keys = [(code.lstrip("0") or "0") if code.isdigit() else code.casefold() for code in codes]
    return pd.Index(keys, dtype=object)


class IdLookup:
    """Finds labels among a set of ids, whatever their spelling.

    Where two of the ids differ in spelling alone (``01`` and ``1``), only exact text matches.
    """

    def __init__(self, ids: Iterable[Any]) -> None:
        self.keys = id_keys(ids)
        self._exact = not self.keys.is_unique
        if self._exact:
            self.keys = self.keys_of(ids)

    def keys_of(self, labels: Iterable[Any]) -> pd.Index:
        """Return the labels in the form in which they are compared."""
        if self._exact:
            return pd.Index([id_text(label) for label in labels], dtype=object)
        return id_keys(labels)

    def positions(self, labels: Iterable[Any]) -> np.ndarray:
        """Return the position of each label among the ids, or -1."""
        keys = self.keys_of(labels)
        return np.where(keys == "", -1, self.keys.get_indexer(keys))


def check_not_rounded(labels: pd.Series, where: str) -> None:
    """Refuse ids that a spreadsheet rewrote as ``1.30E+10``, losing their last digits."""
    if pd.api.types.is_numeric_dtype(labels):
        large = labels[labels >= 1e9]
        rounded = large[large.duplicated()] if (large % 1e5 == 0).all() else large[:0]
        shown = [f"{number:.2E}" for number in rounded.unique()]
    else:
        suspects = (plain_id(label) for label in _listed(labels.unique()) if "+" in str(label))
        shown = [text for text in suspects if _EXPONENT.fullmatch(text)]
    if shown:
        raise InputError(
            f"{where} has ids that a spreadsheet rounded into scientific notation "
            f"({few(shown)}), so their last digits are lost. Download the table again, and "
            "import its id column as text if you open it in a spreadsheet."
        )


def _squeezed(name: Hashable) -> str:
    return re.sub(r"[\s_.]+", "", str(name)).casefold()


def _bracketed(name: Hashable) -> str:
    code = re.search(r"\(([^()]+)\)\s*$", str(name))
    return _squeezed(code[1]) if code else ""


def matching_columns(columns: Iterable[Hashable], name: Hashable) -> list[Hashable]:
    """Return the columns that ``name`` may mean, by the strictest rule that finds any."""
    columns = _listed(columns)
    wanted = _squeezed(name)
    return (
        [column for column in columns if column == name]
        or [column for column in columns if str(column).casefold() == str(name).casefold()]
        or [column for column in columns if _squeezed(column) == wanted]
        or [column for column in columns if wanted and _bracketed(column) == wanted]
    )


def find_column(columns: Iterable[Hashable], name: Hashable, *, where: str = "the table") -> Any:
    """Return the one column that ``name`` means.

    Case, spaces, points and underscores do not matter, and ``POPUNI`` finds
    ``Population Universe (POPUNI)``. A misspelt name is never guessed, because census
    variables differ by one character: the error lists the nearest names.
    """
    columns = _listed(columns)
    found = matching_columns(columns, name)
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(
            f"{name!r} could mean {len(found)} columns of {where}: {few(found)}. "
            "Give the name exactly, or rename one of them."
        )
    spellings = {_bracketed(column) or _squeezed(column): column for column in columns}
    nearest = difflib.get_close_matches(_squeezed(name), list(spellings), n=4, cutoff=0.5)
    if nearest:
        hint = "The nearest names are " + ", ".join(str(spellings[key]) for key in nearest) + "."
    else:
        hint = f"Its columns are {few(columns)}." if columns else "It has no columns."
    raise InputError(f"There is no column {name!r} in {where}. {hint}")


def source_of(table: pd.DataFrame) -> str:
    """Return what to call a table in a message: its file's name, where known."""
    return str(table.attrs.get("source", "the table"))
