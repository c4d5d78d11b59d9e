"""Numbers as people and statistical offices write them."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from graphseg.errors import InputError
from graphseg.io.tables.marks import without_footnote

_DRESSED = re.compile(
    r"(?P<open>\()?(?P<sign>[+-]?)(?P<money>[$£€])? ?"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?(?:[eE][+-]?\d+)?)"
    r" ?(?P<unit>[%€])?(?(open)\)|(?P<bound>[+-])?)",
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
GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = b"0123456789.eE+-\n"


class Exact(str):
    """The text of a fraction that a file holds as a number, so that its mark is surely decimal."""


class Written(NamedTuple):
    """A number's digits and separators, and what stood around them."""

    digits: str
    negative: bool
    bound: bool  # as in 250,000+ and 2,500-
    percent: bool
    bracketed: bool  # without a currency, so perhaps not an accountant's minus
    footnoted: bool


def undress(cell: str) -> Written | None:
    """Return the number in a cell, or None if the cell is anything else."""
    parts = whole = _parts(cell)
    if whole is None and (start := without_footnote(cell)):
        parts = _parts(start)
    if parts is None:
        return None
    opened, sign, money, digits, unit, bound = parts.groups()
    bracketed = bool(opened) and not money and unit != "€"
    negative = sign == "-" or bool(opened)
    return Written(digits, negative, bool(bound), unit == "%", bracketed, whole is None)


def _parts(cell: str) -> re.Match[str] | None:
    if not cell.isascii():
        # Normalising would make ordinary digits of raised and circled ones.
        if any(unicodedata.category(character) == "No" for character in cell):
            return None
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2019", "'")
    return _DRESSED.fullmatch(cell)


def fits(digits: str, decimal: str) -> bool:
    """Whether digits and separators keep the rules of one decimal mark."""
    return _PATTERNS[decimal].fullmatch(digits) is not None


def to_float(number: Written, decimal: str) -> float:
    """Return the value of a number that `fits` the decimal mark."""
    value = float(number.digits.translate(_TO_PYTHON[decimal]))
    return -value if number.negative else value


def is_plain(lines: str) -> bool:
    """Whether text has only the characters of numbers as a program writes them."""
    return lines.isascii() and not lines.encode().translate(None, _PLAIN)


def narrowed(values: np.ndarray) -> np.ndarray:
    """Return floats as integers, where all are whole and none is missing."""
    whole = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
    return values.astype(np.int64) if whole else values


def stated_mark(decimal: str | None, thousands: str | None) -> str | None:
    """Return the decimal mark that the caller's options settle, if they do."""
    if decimal not in (None, ".", ","):
        raise InputError(f"`decimal=` must be '.' or ',', not {decimal!r}.")
    if thousands not in (None, ".", ",", " ", "'"):
        raise InputError(
            f"thousands must be '.', ',', a space or an apostrophe, not {thousands!r}."
        )
    if decimal is not None and decimal == thousands:
        raise InputError(f"{decimal!r} cannot be both the decimal mark and the thousands mark.")
    return decimal or {".": ",", ",": "."}.get(thousands or "")
