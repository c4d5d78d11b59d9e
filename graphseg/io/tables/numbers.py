"""Numbers as people and statistical offices write them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from graphseg.errors import InputError

# Marks that mean "missing" among words too; the others may be words' own codes, like N for no.
MISSING_WORDS = frozenset({"", "-", "(X)", "NA", "N/A", "n/a", "#N/A", "NaN", "null", "NULL"})
_MISSING_NUMBER = re.compile(
    r"[-\u2013\u2014.:*]*|\([a-z]{1,2}\)|\[[a-z]\]|n|n/?a|n\.a\.?|nan|null|none|<na>"
    r"|#(?:n/a|div/0!|value!|ref!|num!|name\?|null!)",
    re.IGNORECASE,
)
_DRESSED = re.compile(
    r"(?P<open>\()?(?P<sign>[+-]?)[$£€]? ?(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?(?:[eE][+-]?\d+)?)"
    r" ?[%€]?(?(open)\)|(?P<bound>[+-])?)",
    re.ASCII,
)
_TO_PYTHON = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}
_PATTERNS = {
    decimal: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?P<mark>[{other}' ])\d{{3}}(?:(?P=mark)\d{{3}})*)"
        rf"(?:[{decimal}]\d*)?(?:[eE][+-]?\d+)?"
    )
    for decimal, other in (".,", ",.")
}
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
# This many values with three digits after the mark, beside bare small ones, are not decimals.
_ENOUGH_GROUPS = 10


@dataclass(frozen=True)
class Written:
    """A number's digits and separators, without its sign or units."""

    digits: str
    negative: bool
    bound: bool  # as in 250,000+ and 2,500-


def is_missing(cell: str) -> bool:
    """Whether a cell in a column of numbers is a mark for no number."""
    return _MISSING_NUMBER.fullmatch(cell) is not None


def undress(cell: str) -> Written | None:
    """Return the number in a cell, or None if the cell is anything else."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2019", "'")
    parts = _DRESSED.fullmatch(cell)
    if parts is None:
        return None
    return Written(
        parts["digits"], parts["sign"] == "-" or bool(parts["open"]), bool(parts["bound"])
    )


def to_float(digits: str, decimal: str) -> float | None:
    """Return the value of digits under one decimal mark, or None if they break its rules."""
    if not _PATTERNS[decimal].fullmatch(digits):
        return None
    return float(digits.translate(_TO_PYTHON[decimal]))


def possible_marks(numbers: Iterable[Written]) -> set[str]:
    """Return the decimal marks under which all of a column's numbers can be read."""
    numbers = list(numbers)
    marks = {mark for mark in ".," if all(_PATTERNS[mark].fullmatch(n.digits) for n in numbers)}
    # 250,000+ is the Census Bureau's notation.
    is_census = any(n.bound and "," in n.digits and _GROUPED.fullmatch(n.digits) for n in numbers)
    return {"."} if len(marks) == 2 and is_census else marks


def likely_thousands(numbers: Iterable[Written]) -> set[str]:
    """Return the separator that a column seems to use for thousands, if it seems to use one."""
    digits = [number.digits for number in numbers]
    grouped = [text for text in digits if _GROUPED.fullmatch(text)]
    bare = [int(text) for text in digits if text.isdigit() and len(text) < 20]
    if len(grouped) >= _ENOUGH_GROUPS and bare and 99 < max(bare) < 1000:
        return {text[-4] for text in grouped}
    return set()


def ambiguous_digits(numbers: Iterable[Written]) -> str | None:
    """Return the first number that reads differently under the two decimal marks."""
    return next((n.digits for n in numbers if _GROUPED.fullmatch(n.digits)), None)


def plain_floats(cells: np.ndarray) -> np.ndarray | None:
    """Return the cells' values if all are numbers as a program writes them, or empty."""
    if re.search(r"[^0-9.eE+\-]", "".join(cells)):
        return None
    try:
        return np.where(cells == "", "nan", cells).astype(float)
    except ValueError:
        return None


def stated_mark(decimal: str | None, thousands: str | None) -> str | None:
    """Return the decimal mark that the caller's options settle, if they do."""
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be '.' or ',', not {decimal!r}.")
    if thousands not in (None, ".", ",", " ", "'"):
        raise InputError(
            f"thousands must be '.', ',', a space or an apostrophe, not {thousands!r}."
        )
    if decimal is not None and decimal == thousands:
        raise InputError(f"{decimal!r} cannot be both the decimal mark and the thousands mark.")
    return decimal or {".": ",", ",": "."}.get(thousands or "")
