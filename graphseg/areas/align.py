"""Spellings of ids and of column names, and when two are the same."""

from __future__ import annotations

import difflib
import re
from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd

from graphseg.areas.census_ids import EXPONENT, census_level, plain_id
from graphseg.areas.census_ids import id_text as id_text
from graphseg.errors import InputError, few

_LEADING_ZEROS = re.compile(r"^0+(?=\d+\.?\d*$)")
_ID_NAME = re.compile(
    r"(?:.*[ _.])?"
    r"(?:id|geo_?id(?:fq)?|affgeoid|gisjoin|fips(?:no)?|stfid|mnemonic|serialno|puma|zip|zcta5?"
    r"|(?:state|county|st|cnty)_?(?:fp|fips)|tractce|blkgrpce|blockce)(?:\d\d)?"
    r"|(?:geography|area)[ _]code",
    re.IGNORECASE,
)


def is_id_name(name: Hashable) -> bool:
    """Whether a column's name says that it holds identifiers, not quantities."""
    return bool(_ID_NAME.fullmatch(str(name)) or census_level(name, parts=True))


def _listed(labels: Iterable[Any]) -> list[Any]:
    # Iterating over pandas' text arrays is far slower than converting them.
    return labels.tolist() if hasattr(labels, "tolist") else list(labels)


def id_keys(labels: Iterable[Any]) -> pd.Index:
    """Return one key per id, equal for all spellings of it; empty for a missing id."""
    codes = map(plain_id, _listed(labels))
    keys = (_LEADING_ZEROS.sub("", code) if code[:1] == "0" else code for code in codes)
    return pd.Index([key.casefold() for key in keys], dtype=object)


def check_not_rounded(labels: pd.Series, where: str) -> None:
    """Refuse ids that a spreadsheet rewrote as ``1.30E+10``, losing their last digits."""
    if pd.api.types.is_numeric_dtype(labels):
        large = labels[labels >= 1e9]
        rounded = large[large.duplicated()] if (large % 1e5 == 0).all() else large[:0]
        shown = [f"{number:.2E}" for number in rounded.unique()]
    else:
        suspects = (plain_id(label) for label in _listed(labels.unique()) if "+" in str(label))
        shown = [text for text in suspects if EXPONENT.fullmatch(text)]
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


def column_spellings(name: Hashable) -> tuple[str, str, str]:
    """Return the forms of a column's name by which `matching_columns` finds it."""
    return str(name), _squeezed(name), _bracketed(name)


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
