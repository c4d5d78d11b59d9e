"""What statistical agencies write in place of a number, or after one."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from graphseg.areas.align import id_text, is_id_name
from graphseg.areas.numeric import to_numbers
from graphseg.areas.sentinels import NOT_NA
from graphseg.errors import InputError, few

DASHES = ("-", "\u2013", "\u2014")

# Marks that mean "missing" among words too; the others may be words' own codes, like N for no.
MISSING_WORDS = frozenset({"", "-", "(X)", "NA", "N/A", "n/a", "#N/A", "NaN", "null", "NULL"})

# The Census Bureau's, and those of R, Python, SAS, Stata, databases and spreadsheets.
_USUAL = re.compile(
    r"[-\u2013\u2014.]?|\*{2,5}|\(x\)|n|n/?a|n\.a\.?|nan|null|none|<na>|\\n"
    r"|#(?:n/a|div/0!|value!|ref!|num!|name\?|null!)",
    re.IGNORECASE,
)
_RAISED = "\xb9\xb2\xb3\u2070-\u207f\u02b0-\u02b8\u02e1-\u02e3\u1d2c-\u1d61\u1d9c\u1da0"
_SIGNS = "*\u2020\u2021\xa7"
_FLAG = r"[bcdefnprsuz]{1,3}"  # Eurostat's
_WITHHELD = re.compile(
    rf"[-\u2013\u2014\u2026.:/?#^~\xb7{_SIGNS}{_RAISED}]+|: ?{_FLAG}|\.[a-z]|[cdfsuxz]|<=? ?\d+"
    r"|\([a-z]{1,3}\)|\[(?:[a-z]{1,3}|note \d+)\]|n[./]?[cdprsv]\.?|s/[di]|dsu|lne"
    r"|[(\[]?(?:data )?(?:suppressed|supp\.?|unreliable|unstable|withheld|masked|redacted|censored"
    r"|confidential|missing|unknown|unavailable|no data|insufficient(?: data)?"
    r"|not (?:available|applicable|reported|published|calculated|shown))[)\]]?\*?",
    re.IGNORECASE,
)
_FOOTNOTE = re.compile(
    rf"(?P<number>.*?[\d%)])(?: ?(?:[{_RAISED}]+(?:,[{_RAISED}]+)*|[{_SIGNS}]+"
    r"|\[(?:[Nn]ote )?\w{1,2}\]|\((?:\w{1,2}|[Uu]nreliable)\))"
    rf"| \d\)| {_FLAG}| ?E)"
)


def is_missing(cell: str) -> bool:
    """Whether a cell in a column of numbers is a mark for no number."""
    return _USUAL.fullmatch(cell) is not None or _WITHHELD.fullmatch(cell) is not None


def is_usual(cell: str) -> bool:
    """Whether a cell is one of the marks for no number that need no warning."""
    return _USUAL.fullmatch(cell) is not None


def is_withheld(cell: str) -> bool:
    """Whether a mark is an agency's own, which may be a word or a code in another table."""
    return _USUAL.fullmatch(cell) is None and _WITHHELD.fullmatch(cell) is not None


def without_footnote(cell: str) -> str | None:
    """Return what stands before a footnote's mark or a flag, if the cell ends in one."""
    found = _FOOTNOTE.fullmatch(cell) if len(cell) < 60 else None
    return found["number"] if found else None


def listed(given: object) -> list[str]:
    """Return an option that takes one text or number, or several, as a list of text."""
    many = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [id_text(one) for one in many if one is not None]


class Marks(NamedTuple):
    """The caller's marks for a missing value and for zero, and values that look like codes."""

    missing: list[str]
    zeros: list[str]
    attrs: dict[str, list[float]]  # which tell the methods about those numbers

    @classmethod
    def stated(cls, na: object = None, zero: object = None, not_na: object = None) -> Marks:
        if both := set(listed(na)) & set(listed(zero)):
            raise InputError(f"{few(map(repr, both))} cannot be a mark for both `na=` and `zero=`.")
        try:
            attrs = {} if not_na is None else {NOT_NA: list(map(float, listed(not_na)))}
        except ValueError:
            raise InputError(f"`not_na=` takes numbers, such as 999, and not {not_na!r}.") from None
        return cls(listed(na), listed(zero), attrs)

    def applied(self, cells: pd.Series, is_id: bool) -> pd.Series:
        """Return a column that has its type already, with its marked cells missing or 0."""
        is_plain = cells.dtype.kind in "iufO" and cells.dtype.name not in ("geometry", "category")
        if not is_plain or not (self.missing or self.zeros):
            return cells
        lost = is_marked(cells, self.missing, is_id)
        is_zero = is_marked(cells, self.zeros) & (not is_id)
        if not (lost.any() or is_zero.any()):
            return cells
        numbers = to_numbers(cells.mask(lost | is_zero)).mask(is_zero, 0)
        # Text stays text if it has other words, or is a code with leading zeros.
        is_numbers = (numbers.notna() | lost | cells.isna()).all() and not is_id
        is_coded = cells.dtype.kind == "O" and cells.astype(str).str.match(r"0\d").any()
        return numbers if is_numbers and not is_coded else cells.mask(lost)


def is_marked(cells: pd.Series, marks: Collection[str], is_label: bool = False) -> np.ndarray:
    """Flag the cells that are one of the caller's marks. An id may well be 99, so it is not."""
    stated = pd.Series([mark.casefold() for mark in marks], dtype=object)
    codes = to_numbers(stated.str.replace(",", ".")).dropna().to_numpy(float)
    values, is_text = cells, False
    if not pd.api.types.is_numeric_dtype(cells):
        text = cells.astype(str).str.strip().str.casefold()
        values, is_text = to_numbers(text.str.replace(",", ".")), text.isin(stated)
    # A file in single precision has rounded them.
    is_code = values.astype(float).isin(np.r_[codes, codes.astype(np.float32)])
    return np.asarray(is_text & values.isna() if is_label else is_text | is_code)


def with_marks(
    frame: pd.DataFrame, na: object = None, zero: object = None, not_na: object = None
) -> pd.DataFrame:
    """Return a typed table with the marks in ``na`` missing and those in ``zero`` 0."""
    marks, frame = Marks.stated(na, zero, not_na), frame.copy(deep=False)
    frame.attrs |= marks.attrs
    for name, cells in frame.items():
        frame[name] = marks.applied(cells, is_id_name(name) or name == frame.index.name)
    return frame
