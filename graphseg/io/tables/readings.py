"""Cells that could be read in more than one way: the choice, and the warning that reports it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from graphseg.areas.census_codes import CONTROLLED_CODE, CONTROLLED_MARK
from graphseg.errors import few, warn
from graphseg.io.tables.marks import is_withheld
from graphseg.io.tables.numbers import Written, to_float

# Fractions are a hundredth of percentages. Between these ratios of the medians, they could be
# either, and the column stays text.
_SAME_SCALE, _OTHER_SCALE = 3, 15
_MOST_FOOTNOTES = 5


class Reading(Enum):
    """What was found, and what was made of it."""

    BOUND = "gives only a bound", "Each is read as that bound."
    WITHHELD = "has a mark in place of a number", "No number is read from them."
    FOOTNOTED = "has a footnote's mark after the number", "The marks are left out."
    FOOTNOTE = (
        "has a small number in brackets",
        "Each is read as a footnote, and so as missing. Write a negative number with a minus.",
    )
    NEGATIVE = (
        "has brackets round the number",
        "Each is read as negative, as spreadsheets write it.",
    )
    MINUS = "has a minus after the number", "Each is read as negative."
    FRACTION = "has a percent sign among fractions", "Each is divided by 100."
    PERCENTAGE = "has a fraction among percentages", "Each is multiplied by 100."
    UNSIGNED = "has a percent sign among small numbers", "All are read as percentages."
    CODE = "has NA among codes", 'It is read as a code. If it means missing, give `na="NA"`.'


@dataclass
class Cells:
    """A column as its distinct cells, which are all that need parsing, and how they were read."""

    name: str
    codes: np.ndarray  # each row's place among the cells
    cells: np.ndarray
    written: dict[int, Written] = field(default_factory=dict)  # the numbers, by place
    readings: dict[Reading, list[int]] = field(default_factory=dict)

    def interpreted(self, mark: str) -> np.ndarray | None:
        """Return the value of each cell, or None if they have no one reading."""
        values = np.where(self.cells == CONTROLLED_MARK, CONTROLLED_CODE, np.nan)
        values[list(self.written)] = [to_float(number, mark) for number in self.written.values()]
        if not (self._settle_percentages(values) and self._settle_brackets(values)):
            self.readings.clear()
            return None
        self._settle_trailing_signs(values)
        self.readings[Reading.FOOTNOTED] = [i for i, n in self.written.items() if n.footnoted]
        gaps = np.flatnonzero(np.isnan(values)).tolist()
        self.readings[Reading.WITHHELD] = [i for i in gaps if is_withheld(self.cells[i])]
        return values

    def rows(self, positions: Iterable[int]) -> int:
        """Count the rows that have these cells."""
        return int(np.bincount(self.codes)[list(positions)].sum())

    def _settle_brackets(self, values: np.ndarray) -> bool:
        """Tell footnotes such as ``(1)`` from an accountant's negatives, and empty their values.

        Gives False if the brackets are neither.
        """
        written = self.written
        bracketed = [i for i, number in written.items() if number.bracketed]
        if not bracketed:
            return True
        signed = any(number.negative and not number.bracketed for number in written.values())
        digits = [written[i].digits for i in bracketed if not written[i].percent]
        small = len(digits) == len(bracketed) and all(d.isdigit() and len(d) < 3 for d in digits)
        fractional = (np.nan_to_num(values) % 1 != 0).any()
        plausible = len(bracketed) <= _MOST_FOOTNOTES and values[bracketed].min() > -10
        if small and (signed or fractional or plausible):
            values[bracketed], self.readings[Reading.FOOTNOTE] = np.nan, bracketed
            return True
        if 2 * self.rows(bracketed) < self.rows(written):
            self.readings[Reading.NEGATIVE] = bracketed
        # Where negatives have a minus, brackets mean something else, such as a figure on few cases.
        return not signed

    def _settle_trailing_signs(self, values: np.ndarray) -> None:
        """Tell a bound such as ``2,500-``, which is round or the least, from a ledger's minus."""
        bounds = [i for i, number in self.written.items() if number.bound]
        minus = [i for i in bounds if self.cells[i].endswith("-")]
        if all(v % 100 == 0 or (v % 1 == 0 and v == np.nanmin(values)) for v in values[minus]):
            minus = []
        values[minus] *= -1
        self.readings |= {Reading.BOUND: sorted({*bounds} - {*minus}), Reading.MINUS: minus}

    def _settle_percentages(self, values: np.ndarray) -> bool:
        """Put ``65.7%`` and ``0.657`` on the scale of most of the column; give False if unsure."""
        signed = [i for i, n in self.written.items() if n.percent and values[i]]
        bare = [i for i, n in self.written.items() if not (n.percent or n.bracketed) and values[i]]
        if not (signed and bare) or np.quantile(np.abs(values[bare]), 0.9) > 1:
            return True
        ratio = np.median(np.abs(values[signed])) / np.median(np.abs(values[bare]))
        if ratio < _SAME_SCALE:
            self.readings[Reading.UNSIGNED] = signed
        elif self.rows(bare) >= self.rows(signed):
            values[signed] = [float(f"{value / 100:.15g}") for value in values[signed]]
            self.readings[Reading.FRACTION] = signed
        else:
            values[bare] = [float(f"{value * 100:.15g}") for value in values[bare]]
            self.readings[Reading.PERCENTAGE] = bare
        return not _SAME_SCALE <= ratio < _OTHER_SCALE


def report(columns: Sequence[Cells], source: str) -> None:
    """Warn once of each way in which a file's cells were interpreted."""
    for reading in Reading:
        if found := [(c, c.readings[reading]) for c in columns if c.readings.get(reading)]:
            count = sum(column.rows(positions) for column, positions in found)
            cells = dict.fromkeys(repr(column.cells[i]) for column, at in found for i in at)
            names, (what, made) = few(column.name for column, _ in found), reading.value
            warn(f"{source} {what} in {count:,} of its cells ({few(cells)}, in {names}). {made}")
