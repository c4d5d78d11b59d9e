"""Where the table lies in a sheet: its header, and its rows between titles and footnotes.

A grid is a DataFrame of text, indexed by line number, with empty text for empty cells.
"""

from __future__ import annotations

import re
from collections import Counter

import numpy as np
import pandas as pd

from graphseg.errors import InputError, few, warn
from graphseg.graph.align import is_id_name
from graphseg.io.tables.columns import clean_text
from graphseg.io.tables.numbers import is_missing, undress

# Titles and footnotes are looked for in this many lines at each end.
MARGIN_LINES = 200

_TOTAL = re.compile(r"(?:grand |column )?totals?:?|sum:?", re.IGNORECASE)
_NOTE = re.compile(r"\S+\s+\S+\s+\S|.*:|[#*`©]")
Row = list[str]


def split_table(grid: pd.DataFrame, source: str, header: int | None) -> pd.DataFrame:
    """Return the rows of data in a grid, under their column names.

    ``attrs`` gets ``"labels"``, from a second header row, and ``"header"``, the line number.
    """
    grid = grid[_has_text(grid)]
    if grid.empty:
        raise InputError(f"{source} is empty. Export or download it again.")
    rows, lines = _rows(grid.iloc[:MARGIN_LINES]), grid.index
    numeric = _numeric_columns(rows)
    top = _header_row(rows, lines, numeric) if header is None else _stated_row(lines, header)
    if header is None and _is_data(rows[top], rows[top + 1 :], numeric):
        warn(
            f"{source} seems to have no header row, so its columns are named column_1, column_2 "
            f"and so on. If line {lines[top]} is the header, give --header {lines[top]} "
            f"(header={lines[top]})."
        )
        header = 0
    names = [""] * grid.shape[1] if header == 0 else _rows(grid.iloc[[top]])[0]
    body = grid.iloc[top if header == 0 else top + 1 :]
    body = _without_footer(body, numeric, source)
    body, labels = _without_labels(body, names, numeric, source)
    if body.empty:
        raise InputError(f"{source} has a header and no rows. Export or download it again.")
    if header != 0:
        body = _without_repeats(body, [grid.iloc[top], *([] if labels is None else [labels])])
    used = [i for i, name in enumerate(names) if name or _has_text(body.iloc[:, [i]]).any()]
    table = body.iloc[:, used].set_axis(_distinct_names(names, used, source), axis=1)
    table.attrs = {"header": 0 if header == 0 else int(lines[top]), "columns": used}
    if labels is not None:
        table.attrs["labels"] = dict(zip(table.columns, labels.iloc[used].str.strip(), strict=True))
    return table


def _rows(grid: pd.DataFrame) -> list[Row]:
    return [[clean_text(cell) for cell in row] for row in grid.to_numpy().tolist()]


def _has_text(grid: pd.DataFrame) -> np.ndarray:
    """Flag the rows that are not blank."""
    found = np.zeros(len(grid), dtype=bool)
    for _, column in grid.items():
        unsure = np.flatnonzero(~found)
        if not len(unsure):
            break
        found[unsure] = [bool(cell.strip()) for cell in column.to_numpy()[unsure]]
    return found


def _filled(row: Row) -> int:
    return sum(map(bool, row))


def _is_word(cell: str) -> bool:
    return undress(cell) is None and not is_missing(cell)


def _is_number(cell: str) -> bool:
    return undress(cell) is not None


def _numeric_columns(rows: list[Row]) -> list[int]:
    """Return the columns in which numbers outnumber words, judging by the fullest late rows."""
    widest = max(map(_filled, rows))
    full = [row for row in rows if 2 * _filled(row) > widest]
    late = full[len(full) // 2 :][:40]
    return [
        i
        for i, cells in enumerate(zip(*late, strict=True))
        if sum(map(_is_number, cells)) > sum(map(_is_word, cells))
    ]


def _stated_row(lines: pd.Index, header: int) -> int:
    if header != 0 and header not in lines:
        raise InputError(f"header={header} names an empty line. Count lines from 1; 0 means none.")
    return int(np.searchsorted(lines, header))


def _header_row(rows: list[Row], lines: pd.Index, numeric: list[int]) -> int:
    """Return the position of the row above the data that names the most columns."""
    typical = int(np.median([_filled(row) for row in rows[len(rows) // 2 :]]))
    best, most = 0, 0
    for position, row in enumerate(rows):
        if row[0].endswith(":") or row[0].startswith("```"):
            continue
        distinct = len(set(row) - {""})
        if not numeric and distinct >= typical:
            return position
        if not any(_is_number(row[i]) for i in numeric):
            apart = position > 0 and lines[position] > lines[position - 1] + 1
            named = any(map(is_id_name, row)) and not any(map(is_id_name, rows[best]))
            if distinct > most or (distinct == most and (apart or named)):
                best, most = position, distinct
        elif not _is_preamble(rows, lines, position, numeric):
            # A column of row labels often has no name.
            if most and 2 * (most + (rows[best][0] == "")) > typical:
                break
            if _filled(row) >= min(typical, max(3, typical // 2)):
                return position  # a header of years, or no header at all
    return best


def _is_preamble(rows: list[Row], lines: pd.Index, position: int, numeric: list[int]) -> bool:
    """Whether a header-like row follows soon, after a blank line, with more data below it."""
    for later in range(position + 1, min(position + 12, len(rows) - 1)):
        row = rows[later]
        words = numeric and all(_is_word(row[i]) for i in numeric)
        if (
            words
            and lines[later] > lines[later - 1] + 1
            and _filled(row) >= _filled(rows[position])
        ):
            repeated = row in rows[:position]
            return not repeated and any(_is_number(rows[later + 1][i]) for i in numeric)
    return False


def _is_data(row: Row, below: list[Row], numeric: list[int]) -> bool:
    """Whether what would be the header is one more row of data."""
    cells = [row[i] for i in numeric if row[i]]
    if not any(map(_is_number, cells)) or is_id_name(row[0]):
        return False
    words = [i for i, cell in enumerate(row) if _is_word(cell)]
    recurring = [i for i in words if any(other[i] == row[i] for other in below)]
    years = all(re.fullmatch(r"(?:18|19|20)\d\d", cell) for cell in cells)
    counted = any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))
    return 2 * len(recurring) > len(words) or (
        all(map(_is_number, cells)) and not (years or counted)
    )


def _without_footer(body: pd.DataFrame, numeric: list[int], source: str) -> pd.DataFrame:
    """Drop footnotes, and a closing row of totals."""
    rows = _rows(body.iloc[-MARGIN_LINES:])
    lines = body.index[-MARGIN_LINES:]
    end = len(rows)
    for position in range(len(rows) - 1, 0, -1):
        cells = [cell for cell in rows[position] if cell]
        if len(cells) > 2 or any(_is_number(rows[position][i]) for i in numeric):
            break
        # A name beside a withheld value is an area. In a legend, the mark comes first.
        if any(is_missing(cell) and rows[position].index(cell) in numeric for cell in cells[1:]):
            break
        if not _NOTE.match(cells[0] if cells else ""):
            continue
        apart = lines[position] > lines[position - 1] + 1
        signed = re.match(r"(?:sources?|notes?)\b.*:|[#*`©]", cells[0], re.IGNORECASE)
        if (apart and numeric) or signed:
            end = position
    if end > 1:
        column = next((i for i, cell in enumerate(rows[end - 1]) if cell), 0)
        label = rows[end - 1][column]
        if _TOTAL.fullmatch(label) and all(row[column] != label for row in rows[: end - 1]):
            warn(f"Left out the closing row {label!r} of {source} (line {lines[end - 1]}).")
            end -= 1
    return body.iloc[: len(body) - len(rows) + end]


def _without_labels(
    body: pd.DataFrame, names: Row, numeric: list[int], source: str
) -> tuple[pd.DataFrame, pd.Series | None]:
    """Take off a second header row, of labels or units."""
    if body.empty:
        return body, None
    first = _rows(body.iloc[:1])[0]
    census = any(
        name.upper() in ("GEO_ID", "GEO.ID", "GISJOIN")
        and cell.lower() in ("geography", "id", "gis join match code")
        for name, cell in zip(names, first, strict=True)
    )
    words = sum(_is_word(first[i]) for i in numeric)
    if census:
        return body.iloc[1:], body.iloc[0]
    nameless = not any(
        _is_word(c) or _is_number(c) for i, c in enumerate(first) if i not in numeric
    )
    like_labels = words > 1 or (nameless and 0 < len(numeric) < len(first))
    if len(body) > 1 and like_labels and not any(_is_number(first[i]) for i in numeric):
        shown = few([cell for cell in first if cell])
        warn(f"Line {body.index[0]} of {source} is read as labels or units, not data: {shown}.")
        return body.iloc[1:], body.iloc[0]
    return body, None


def _without_repeats(body: pd.DataFrame, headers: list[pd.Series]) -> pd.DataFrame:
    """Drop the header rows that recur where files were put end to end."""
    for header in headers if body.shape[1] > 1 else []:
        suspects = body[body.iloc[:, 1].to_numpy() == header.iloc[1]]
        same = (suspects.iloc[:, 1:].to_numpy() == header.to_numpy()[1:]).all(axis=1)
        body = body.drop(suspects.index[same]) if same.any() else body
    return body


def _distinct_names(names: Row, used: list[int], source: str) -> list[str]:
    seen: Counter[str] = Counter()
    distinct = []
    for position in used:
        name = " ".join(names[position].split()) or f"column_{position + 1}"
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} [{seen[name]}]")
    if repeated := [name for name, count in seen.items() if count > 1]:
        warn(f"Column names repeat in {source}: {few(repeated)}. Later ones end in [2], [3], ...")
    return distinct
