"""From columns of text to typed columns: ids, words and numbers."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from graphseg.areas.align import id_text, is_id_name
from graphseg.areas.census_codes import CONTROLLED_MARK, RATES, without_codes
from graphseg.areas.written import WRITTEN, is_outline, spelling_note
from graphseg.errors import InputError
from graphseg.io.formulas import restore
from graphseg.io.tables import census, numbers
from graphseg.io.tables.marks import DASHES, MISSING_WORDS, Marks, is_marked, is_missing, is_usual
from graphseg.io.tables.readings import Cells, Reading, report

# A leading zero, or more digits than a float keeps, marks a code.
_CODE = re.compile(r"\n(?:0\d+|0\d{3,}\.\d+|\d{16,})\n")
_NOT_GROUPED = re.compile(r"^(?![+-]?[1-9]\d{0,2}\.\d{3}$).*\.", re.MULTILINE)
# Plain numbers that Python would write in another way. As ids, 7.0 and 7 are one.
_RESPELT = re.compile(r"\n(\d++\.\d{2,}+(?<=0)|0\d[.\d]++|\d[.\d]*+[eE]\d++)(?=\n)")
_NO_DIGIT = re.compile(r"\n([^\d\n]++)(?=\n)")
_NEEDS_CLEANING = re.compile(r"\n[\s'=]|\s\n")
# An exporter's way to keep leading zeros, which some use for every number.
_FORMULA = re.compile(r'\s*="([^"]*)"\s*')
# So many cells like 1.234, beside bare hundreds, cast doubt on decimals, or rule them out.
_SOME_GROUPS, _MANY_GROUPS = 3, 10


def type_columns(
    body: pd.DataFrame, source: str, decimal: str | None, stated: Marks, text: Collection[str] = ()
) -> pd.DataFrame:
    """Return a format's rows with their numbers as numbers and their missing marks as NaN.

    A column whose own cells leave the decimal mark open follows the other columns. If they
    are silent too, ``1.234`` is a decimal where a point is usual, and all else is refused.
    The columns in ``text`` stay text.

    Among counts a dash may mean zero. Outside the Census Bureau's tables it stays in its column,
    which is then text, and is refused if it is used.
    """
    point_is_usual, exact = body.attrs.get("point_is_usual", True), body.attrs.get("exact", ())
    body.attrs = {}  # pandas would copy them for each column
    typed, columns, notes = dict.fromkeys(body), [], {}
    for name, cells in body.items():
        if pd.api.types.infer_dtype(cells, skipna=False) != "string":
            cells = _stored(cells.reset_index(drop=True), name in text)
            typed[name] = stated.applied(cells, is_id_name(name))
            continue
        columns.append(column := _Column(str(name), *pd.factorize(cells.to_numpy(dtype=object))))
        is_label = name in text or is_id_name(name)
        column.cells = _replaced(column.cells, stated.missing, "", is_label)
        if not is_label:
            column.examine(
                stated.zeros, decimal or ("." if name in exact else None), point_is_usual
            )
    settled = {mark for column in columns if len(column.marks) == 1 for mark in column.marks}
    dash_is_missing = census.is_the_bureaus(body)
    for column in columns:
        if column.marks and column.values is None:
            column.interpret(column.decimal_mark(settled, point_is_usual, body.index, source))
        if column.values is None or is_outline(column.cells, column.respelt):
            values = column.words()
        else:
            values = numbers.narrowed(without_codes(column.values, column.name))
            values = values if dash_is_missing else _with_dashes(column.cells, values)
        typed[column.name] = pd.Series(values[column.codes])
        if column.respelt and values.dtype != object:
            notes[column.name] = spelling_note(column.cells, values, column.codes, column.respelt)
    report(columns, source)
    table = pd.DataFrame(typed, copy=False)
    rates = tuple(c.name for c in columns if any(n.percent for n in c.written.values()))
    table.attrs = {k: found for k, found in [(WRITTEN, notes), (RATES, rates)] if found}
    table.attrs |= stated.attrs
    return table


def clean_text(cell: str) -> str:
    """Return text without padding, and with one form for spaces and accents."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).replace("\xa0", " ").replace("\ufeff", "")
    if formula := _FORMULA.fullmatch(cell):
        return formula[1].strip()
    return restore(cell.strip())


@dataclass
class _Column(Cells):
    """A column of text, on its way to numbers or words."""

    values: np.ndarray | None = None  # set at once where the cells need no interpretation
    marks: set[str] = field(default_factory=set)  # the possible decimal marks; none for text
    thousands: set[str] = field(default_factory=set)  # what seems to group its digits, if unsure
    respelt: list[str] = field(default_factory=list)  # cells that could be codes

    def examine(self, zeros: list[str], decimal: str | None, point_is_usual: bool) -> None:
        """Find the decimal marks under which it holds numbers. Words stay as they were."""
        given, self.cells = self.cells, _replaced(self.cells, zeros, "0")
        if not numbers.is_plain(lines := _lines(self.cells)):
            clean = clean_text if '="' in lines else str.strip
            self.cells = np.array([clean(cell) for cell in self.cells], dtype=object)
            lines = _lines(self.cells)
        if not _CODE.search(lines) and not self._read_plain(lines, decimal) and self._undress():
            self._find_marks(decimal, point_is_usual)
        self.cells = self.cells if self.marks else given

    def _read_plain(self, lines: str, decimal: str | None) -> bool:
        """Convert at once a column of bare numbers and the usual marks, if that is what it is."""
        for found in _NO_DIGIT.finditer(lines):
            if not is_usual(found[1]) or found[1] == CONTROLLED_MARK:
                return False
            lines = lines.replace(f"\n{found[1]}\n", "\n\n")
        used = {mark for mark in ".," if mark in lines}
        lines = lines.replace(",", ".")
        is_clear = not used or used == {decimal} or (not decimal and _NOT_GROUPED.search(lines))
        cells = lines[1:-1].split("\n") if is_clear and numbers.is_plain(lines) else []
        if len(used) > 1 or len(cells) != len(self.cells):
            return False
        try:
            self.values = np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            return False
        self.marks = used or {".", ","}
        # Cells with all the digits that a float holds were computed.
        computed = len(lines) > 17 * len(cells)
        if not computed and (used or "e" in lines or "E" in lines):
            mark = "," if "," in used else "."
            self.respelt = [cell.replace(".", mark) for cell in _RESPELT.findall(lines)]
        return True

    def _undress(self) -> bool:
        """Find the numbers among separators, units and marks, and give False if there are words."""
        for position, cell in enumerate(self.cells):
            if (number := numbers.undress(cell)) is not None:
                self.written[position] = number
            elif not is_missing(cell):
                return False
        # Cells such as F or 1E are labels, unless bare numbers stand by them.
        return not all(number.footnoted for number in self.written.values()) or not any(
            cell[-1:].isalpha() and cell.isascii() and not is_usual(cell) for cell in self.cells
        )

    def _find_marks(self, decimal: str | None, point_is_usual: bool) -> None:
        written = self.written.values()
        self.marks = {m for m in decimal or ".," if all(numbers.fits(n.digits, m) for n in written)}
        if len(self.marks) < 2:
            return
        grouped = [number for number in written if numbers.GROUPED.fullmatch(number.digits)]
        bare = [float(number.digits) for number in written if number.digits.isdigit()]
        if len(grouped) >= _SOME_GROUPS and 99 < max(bare, default=0) < 1000:
            self.thousands = {number.digits[-4] for number in grouped}
        # 250,000+ is the Census Bureau's notation.
        if any(number.bound and "," in number.digits for number in grouped):
            self.marks = {"."}
        elif len(grouped) >= _MANY_GROUPS and not (point_is_usual and self.thousands == {"."}):
            self.marks -= self.thousands

    def decimal_mark(
        self, settled: set[str], point_is_usual: bool, lines: pd.Index, source: str
    ) -> str:
        """Choose its mark, by those that other columns have `settled` if its own cells cannot."""
        grouped = (i for i, n in self.written.items() if numbers.GROUPED.fullmatch(n.digits))
        if len(self.marks) == 1 or (position := next(grouped, None)) is None:
            return max(self.marks)
        usual = point_is_usual and not settled and "," not in "".join(self.cells)
        likely = {"."} if usual else settled
        if len(likely) == 1 and likely != self.thousands:
            return max(likely)
        digits = self.written[position].digits
        whole, fraction = re.split("[.,]", digits)
        other = "." if "," in digits else ","
        raise InputError(
            f"{source}, line {lines[np.argmax(self.codes == position)]}: {digits} in column "
            f"{self.name} is ambiguous. Give `decimal='{other}'` if it means {whole}{fraction}, or "
            f"`decimal='{digits[-4]}'` if it means {whole}.{fraction}."
        )

    def interpret(self, mark: str) -> None:
        """Find its values, and note the cells whose spelling those do not keep."""
        self.values = self.interpreted(mark)
        marked = (Reading.BOUND, Reading.FOOTNOTED, Reading.WITHHELD)
        self.respelt = [self.cells[i] for reading in marked for i in self.readings.get(reading, ())]
        bare = [n.digits for i, n in self.written.items() if n.digits == self.cells[i]]
        self.respelt += [cell for cell in bare if cell[-1] == "0" and mark in cell[:-2]]

    def words(self) -> np.ndarray:
        """Return its cells as text, or NaN."""
        words, lines = self.cells.tolist(), _lines(self.cells)
        if not lines.isascii() or _NEEDS_CLEANING.search(lines):
            words = list(map(clean_text, words))
        missing = MISSING_WORDS
        # Among codes in capitals, NA is Namibia or North America.
        if len(words) > 2 and "NA" in words and all(re.fullmatch("[A-Z]{2,5}|", w) for w in words):
            missing = frozenset({""})
            if max(map(len, words)) > 2:
                self.readings[Reading.CODE] = [words.index("NA")]
        return np.array([np.nan if word in missing else word for word in words], dtype=object)


def _stored(column: pd.Series, is_label: bool) -> pd.Series:
    """Return a column that the file has typed, as text if it is a label, and without codes."""
    if column.dtype.kind in "if" and is_label:
        return column.map(id_text, na_action="ignore")
    if column.dtype.kind in "if" and (column < -2e8).any():
        return pd.Series(without_codes(column.to_numpy(float, na_value=np.nan), str(column.name)))
    return column


def _replaced(cells: np.ndarray, marks: list[str], by: str, is_label: bool = False) -> np.ndarray:
    if not marks:
        return cells
    cleaned = pd.Series(map(clean_text, cells), dtype=object)
    return np.where(is_marked(cleaned, marks, is_label), by, cells)


def _with_dashes(cells: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return a column's distinct values, as text if they are counts and a dash."""
    gaps = np.isnan(values)
    if not np.isin(cells[gaps], DASHES).any():
        return values
    if (values[~gaps] % 1 != 0).any() or (values[~gaps] < 0).any() or "%" in _lines(cells):
        return values
    pairs = zip(cells, values, strict=True)
    return np.array([c if c in DASHES else id_text(v) or np.nan for c, v in pairs], object)


def _lines(cells: np.ndarray) -> str:
    return "\n".join(["", *cells.tolist(), ""])
