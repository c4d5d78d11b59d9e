"""Find the counts that a publisher has suppressed, and the range that each lies in."""

import re
from collections.abc import Hashable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from graphseg._progress import note
from graphseg.areas.align import find_column, source_of
from graphseg.areas.numeric import to_numbers
from graphseg.areas.written import as_written
from graphseg.counts.values import areas_text, numeric_column
from graphseg.errors import InputError, counted, warn

# Values of `censored` that give no range: use those that cells state; or nothing is suppressed.
STATED, NONE = "stated", "none"
WIDEST_RANGE = 10_000
_RANGE = re.compile(r"\s*(\d+)\s*(?:[-,:\u2013]|to|\.\.)\s*(\d+)\s*")
_FORM = '`censored=` takes the least and the greatest suppressed count, as in "1-9"'
_STATES_RANGE = re.compile(
    r"(?:(?P<under><|less than|fewer than|under)|<=|≤|(?P<least>\d+) ?(?:[-\u2013]|to)) ?"
    r"(?P<end>\d+)\*?"
)
# These say that there is no count, and not that it is small.
_NO_DATA = re.compile(
    r"|n/?a|[(\[]?(?:missing|unknown|unavailable|no data|not (?:available|applicable|reported))"
    r"[)\]]?"
)
_GROUPED = r"[1-9]\d{0,2}(?:[,. \xa0\u202f']\d{3})+"
_HIDING = re.compile(r"show (?:suppressed|zero values): false|rows with [^.]* are hidden", re.I)
_TOO_MANY = 7  # where so many small counts are expected, the chance of none is under 1 in 1,000


class Suppressed(NamedTuple):
    """Where the hidden counts are, and their least and greatest values."""

    cells: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def take(self, rows: np.ndarray) -> "Suppressed | None":
        """Return the cells that are among some rows, by their new positions; None if none is."""
        at = pd.Index(rows).get_indexer(self.cells)
        kept = at >= 0
        return Suppressed(at[kept], self.lower[kept], self.upper[kept]) if kept.any() else None


def parse_range(censored: Any) -> list[Any] | None:
    """Return the two ends of a range, which are whole numbers or names of columns; or None."""
    if censored in (None, STATED, NONE):
        return None
    if isinstance(censored, str) and (found := _RANGE.fullmatch(censored)):
        return [int(found[1]), int(found[2])]
    if not isinstance(censored, tuple | list) or len(censored) != 2:
        raise InputError(f"{_FORM}, not {censored!r}.")
    return [float(end) if isinstance(end, Real) else end for end in censored]


def with_marks(table: pd.DataFrame, name: Hashable) -> pd.Series:
    """Return a column of numbers, with any marks such as ``<10`` that were read as missing."""
    column = table[label := find_column(table.columns, name, where=source_of(table))]
    text = as_written(table, label, strict=False) if column.hasnans else column
    return column if text.dtype == column.dtype else column.astype(object).fillna(text)


def split_marks(table: pd.DataFrame, name: Hashable) -> tuple[pd.Series, pd.Series]:
    """Return a column's numbers, and the marks of suppression that stand in place of the rest."""
    column = with_marks(table, name)
    if pd.api.types.is_numeric_dtype(column):
        return numeric_column(table, name), pd.Series(None, column.index, object)
    text = column.astype(object).fillna("").astype(str).str.strip().str.casefold()
    # Counts are whole, so a point or a comma before three digits groups the thousands.
    grouped = text.str.fullmatch(_GROUPED) & column.map(type).eq(str)
    text = text.mask(grouped, text.str.replace(r"\D", "", regex=True))
    words = text[to_numbers(text).isna()].unique()
    absent = list(filter(_NO_DATA.fullmatch, words))
    # A dash may mean zero, and a word with a digit is a slip. Both are refused as numbers.
    marks = [w for w in words if _STATES_RANGE.fullmatch(w) or not re.search(r"\d|^[-–—]$", w)]
    numbers = numeric_column(text.mask(text.isin(marks + absent)).to_frame(), column.name)
    return numbers, text.where(text.isin(marks) & ~text.isin(absent))


def read_suppressed(
    table: pd.DataFrame, count: Hashable, sizes: pd.Series, censored: Any, poisson: bool
) -> tuple[pd.Series, Suppressed | None]:
    """Return the counts, with the suppressed ones empty, and their ranges if there are any.

    The suppressed cells are those with a mark or, if a range is given and none has, the empty ones.
    """
    ends, (counts, marks) = parse_range(censored), split_marks(table, count)
    hidden = marks.notna() if marks.notna().any() or not ends else counts.isna()
    cells = np.flatnonzero(hidden.to_numpy() & (sizes > 0).to_numpy() & (censored != NONE))
    if ends and all(isinstance(end, Real) for end in ends):
        _check_range(*np.array(ends)[:, None])
        if (shown := counts.between(*ends).to_numpy() & (sizes > 0).to_numpy()).any():
            areas = areas_text(counts.index[shown].unique())
            warn(f"Counts that are published within the censored range are kept, in {areas}.")
    if not len(cells):
        if ends:
            warn(f"No count of {counts.name} is empty or marked, so `censored=` changes nothing.")
        return counts, None
    lower, upper = _ranges(table, marks.iloc[cells], cells, ends, bool((counts == 0).any()))
    _check_range(lower, upper)
    note(
        f"{counts.name} is suppressed in {counted(len(cells), 'cell')}, and taken to lie from "
        f"{lower.min():g} to {upper.max():g}."
    )
    if not poisson:
        totals = sizes.to_numpy()[cells]
        if (over := lower > totals).any():
            raise InputError(
                f"The total {sizes.name} is below the censored range in "
                f"{areas_text(counts.index[cells[over]])}. Check the range, and those cells."
            )
        upper = np.minimum(upper, np.floor(totals))
    return counts, Suppressed(cells, lower.astype(np.int64), upper.astype(np.int64))


def _ranges(
    table: pd.DataFrame, marks: pd.Series, cells: np.ndarray, ends: Any, zeros_shown: bool
) -> np.ndarray:
    """Return the two ends for each suppressed cell: those that were given, or else its own."""
    found = np.empty((2, len(cells)))
    for row, end in enumerate(ends or ()):
        found[row] = end if isinstance(end, Real) else numeric_column(table, end).iloc[cells]
    for mark in marks.dropna().unique():
        these = (marks == mark).to_numpy()
        if stated := _STATES_RANGE.fullmatch(mark):
            least = stated["least"] or (found[0, these] if ends else zeros_shown)
            given, found[0, these] = found[:, these], least
            found[1, these] = int(stated["end"]) - bool(stated["under"])
            if ends and (given != found[:, these]).any():
                raise InputError(
                    f"A count is marked {mark!r}, but `censored=` runs from {given[0, 0]:g} to "
                    f"{given[1, 0]:g}. Give the range that the table's marks mean."
                )
        elif not ends:
            raise InputError(
                f"{marks.name} is marked {mark!r} in {areas_text(marks.index[these].unique())}. "
                "Suppressed counts are the small ones, so leaving them out would inflate the "
                'rates. Give their range, as in `censored="1-9"`. If the mark means that there '
                "are no data, name it in `na=` as the table is read."
            )
    return found


def _check_range(lower: np.ndarray, upper: np.ndarray) -> None:
    with np.errstate(invalid="ignore"):
        right = (lower % 1 == 0) & (upper % 1 == 0) & (lower >= 0) & (lower <= upper)
    if (wrong := ~right | (upper - lower > WIDEST_RANGE)).any():
        raise InputError(
            f"{_FORM}: whole numbers from 0, at most {WIDEST_RANGE:,} apart. "
            f"It has {lower[wrong][0]:g} and {upper[wrong][0]:g}."
        )


def check_not_hidden(
    table: pd.DataFrame, counts: pd.Series, expected: np.ndarray, gaps: int, censored: bool
) -> None:
    """Refuse a table whose `gaps`, which are absent rows or unexplained blanks, are small counts.

    Its footer may say so. Or else, if no cell is `censored`, it has none of the small counts that
    the rows' `expected` counts make all but certain.
    """
    from scipy.special import pdtr

    hiding = _HIDING.search(table.attrs.get("footnotes", ""))
    sign = hiding and f"its footer says {hiding[0]!r}"
    seen = counts.notna().to_numpy() & (expected > 0)
    shown = counts.to_numpy()[seen]
    # Rounded counts, and a survey's estimates, skip small values in any case.
    if (
        gaps
        and not (sign or censored or (shown % 1).any())
        and np.gcd.reduce(shown.astype(int)) == 1
    ):
        least, means = shown[shown > 0].min(), expected[expected > 0]
        chances = pdtr(least - 1, means) - np.exp(-means) * (shown == 0).any()
        if _TOO_MANY < chances.mean() * len(shown) < 2 * gaps:
            sign = f"it shows no count{' but 0' * (0 in shown)} below {least:g}"
    if gaps and sign:
        raise InputError(
            f"{source_of(table)} seems to hide its small counts: {counted(gaps, 'row')} of "
            f"{counts.name} are absent or blank, and {sign}. Leaving out those hidden rows would "
            "inflate the rates. Export them too, with their populations (in CDC WONDER, tick Show "
            "Zero Values and Show Suppressed Values), and give their range, as in "
            '`censored="1-9"`. If they simply have no data, give `censored="none"`.'
        )
