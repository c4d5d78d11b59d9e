"""Excel workbooks (.xlsx), as their reader sees them: visible sheets, and cells in their format."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from itertools import islice
from typing import Any

import pandas as pd

from graphseg.errors import InputError, few, warn
from graphseg.io.tables.layout import split_table
from graphseg.io.tables.numbers import Exact, undress
from graphseg.io.tables.source import TableFile
from graphseg.io.unpack import parsing
from graphseg.limits import check_dense

_RAISE = str.maketrans("0123456789()", "⁰¹²³⁴⁵⁶⁷⁸⁹⁽⁾")
_PERCENT_FORMAT = re.compile(r'(?:[^"\\%]|"[^"]*"|\\.)*%')


class _Fraction(Exact):
    """The text of a number that is shown as a percentage: 0.657 for 65.7%."""


def read(file: TableFile) -> pd.DataFrame:
    body = split_table(_grid(file), file.name, file.header, file.marks)
    columns = {name: _on_one_scale(cells.tolist(), name, file) for name, cells in body.items()}
    texts = {name: list(map(str, cells)) for name, cells in columns.items()}
    table = pd.DataFrame(texts, index=body.index, dtype=object)
    exact = [name for name, cells in columns.items() if any(isinstance(c, Exact) for c in cells)]
    table.attrs = body.attrs | {"exact": exact}
    return table


def _on_one_scale(cells: list[str], name: object, file: TableFile) -> list[str]:
    """Turn what was typed among cells formatted as percentages into fractions, as they are."""
    shown = [abs(float(cell.replace(",", "."))) for cell in cells if isinstance(cell, _Fraction)]
    typed, largest = [], max([1, *shown])
    for position, cell in enumerate(cells if shown else ()):
        number = None if isinstance(cell, _Fraction) else undress(cell.strip())
        if number is None or not re.fullmatch(r"\d*[.,]?\d*", number.digits):
            continue
        value = float(number.digits.replace(",", "."))
        if number.percent or (2 * largest < value <= 100 * largest and not number.bracketed):
            typed.append(repr(cell))
            fraction = f"{'-' * number.negative}{value / 100:.15g}"
            cells[position] = Exact(fraction.replace(".", file.decimal or "."))
    if typed:
        warn(
            f"{file.name} has cells that were typed among those formatted as percentages "
            f"({few(typed)}, in {name}). Each is divided by 100, like the rest."
        )
    return cells


def _grid(file: TableFile) -> pd.DataFrame:
    """Return a worksheet's cells as text, indexed by row number."""
    rows, width = {}, 0
    with parsing("It is not a readable workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, not cells
        for number, cells in enumerate(_sheet(_sheets(file), file.name, file.sheet).rows, 1):
            check_dense(number, max(width, len(cells), 200), "its cells")
            row = [_text(cell, file.decimal or ".") for cell in cells]
            while row and not row[-1]:
                row.pop()
            if row:
                rows[number], width = row, max(width, len(row))
    filled = [row + [""] * (width - len(row)) for row in rows.values()]
    return pd.DataFrame(filled, index=list(rows), dtype=object)


def _sheets(file: TableFile) -> list[Any]:
    import openpyxl

    # openpyxl's streaming reader is lighter, but flattens text that a sheet itself stores.
    with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
        parts = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
        stream = not any(b"superscript" in archive.read(name) for name in parts)
    options = {"read_only": stream, "data_only": True, "keep_links": False, "rich_text": True}
    sheets = list(openpyxl.load_workbook(io.BytesIO(file.content), **options).worksheets)
    for sheet in sheets if stream else []:
        sheet.reset_dimensions()  # some programs record a wrong size
    return sheets


def _sheet(sheets: list[Any], source: str, wanted: str | int | None) -> Any:
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if wanted is None:
        starts = {sheet: list(islice(sheet.values, 50)) for sheet in visible}
        used = [sheet for sheet in visible if any(v is not None for r in starts[sheet] for v in r)]
        # Notes often come first, and hold no numbers.
        first = max(used or visible, key=lambda sheet: _has_numbers(starts[sheet]))
        if len(used) > 1:
            names = few(sheet.title for sheet in used)
            warn(f"Read sheet {first.title!r} of {source}, out of {names}. `sheet=` picks another.")
        return first
    for sheet in sheets:
        if sheet.title.casefold() == str(wanted).casefold():
            return sheet
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(sheets):
        *_, sheet = counted = sheets[: int(wanted)]
        if any(other not in visible for other in counted):
            warn(f"Sheet {wanted} of {source} is {sheet.title!r}, since hidden sheets count too.")
        return sheet
    raise InputError(
        f"It has no sheet {wanted!r}. Give `sheet=` a number from 1, or one of "
        f"{few(sheet.title for sheet in sheets)}."
    )


def _has_numbers(rows: list[tuple[Any, ...]]) -> bool:
    return any(len(row) > 1 and any(isinstance(v, int | float) for v in row) for row in rows)


def _text(cell: Any, mark: str) -> str:
    value = cell.value
    if value is None or cell.data_type == "e":
        return ""
    if isinstance(value, list):
        return "".join(map(_run_text, value))
    if type(value) not in (int, float):
        return str(value)
    form = cell.number_format or ""
    text = str(int(value)) if value % 1 == 0 else repr(value).replace(".", mark)
    if "%" in form and _PERCENT_FORMAT.match(form):
        return _Fraction(text)
    return Exact(text) if value % 1 else text


def _run_text(run: Any) -> str:
    """Return a stretch of a cell's text, in which a raised digit is a footnote's."""
    if isinstance(run, str) or run.font.vertAlign != "superscript":
        return str(run)
    return str(run).translate(_RAISE)
