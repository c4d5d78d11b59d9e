"""Where the table lies in a grid: its rows between titles, comments and footnotes."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from graphseg.errors import InputError, few, warn
from graphseg.io.tables import header as headers
from graphseg.io.tables.marks import MISSING_WORDS, is_missing
from graphseg.io.tables.rows import (
    MARGIN_LINES,
    Row,
    filled,
    grid_rows,
    has_text,
    is_number,
    is_word,
    is_year,
    numeric_columns,
)

_TOTAL = re.compile(r"(?:grand |column )?totals?:?|sum:?", re.IGNORECASE)
_NOTE = re.compile(r"\S+\s+\S+\s+\S|.*:|[#*`©]|---")
_SIGNED = re.compile(
    r"(?:sources?|(?:foot)?not[ea]s?|fontes?|fuentes?|quellen?|bron)\b.*:|[#*`©]|---+$", re.I
)
_COMMENT_SIGNS = ("#", "*")


def split_table(
    grid: pd.DataFrame, source: str, header: int | None, na: Collection[str] = ()
) -> pd.DataFrame:
    """Return the rows of data in a grid, under their column names.

    ``attrs`` gets ``"header"``, the line number, ``"columns"``, their positions in the grid, the
    ``"footnotes"``, and ``"labels"``, from a second header row. ``"stacked"`` says whether names
    took several lines.
    """
    grid = grid[has_text(grid)]
    if grid.empty:
        raise InputError("It is empty. Export or download it again.")
    rows, lines = grid_rows(grid.iloc[:MARGIN_LINES], na), grid.index
    numeric = numeric_columns(rows)
    stated = header is not None
    top = headers.header_row(rows, lines, numeric) if header is None else _stated_row(lines, header)
    if not stated:
        _report_skipped(rows[:top], lines, numeric, source)
    if not stated and headers.is_data(rows[top], rows[top + 1 :], numeric):
        warn(
            f"{source} seems to have no header row, so its columns are named column_1, column_2 "
            f"and so on. If line {lines[top]} is the header, give `header={lines[top]}`."
        )
        header = 0
    names = first = [""] * grid.shape[1] if header == 0 else grid_rows(grid.iloc[[top]])[0]
    body = _without_footer(grid.iloc[top if header == 0 else top + 1 :], numeric, source, na)
    footer = grid_rows(grid.iloc[top + (header != 0) + len(body) :])
    body = _without_comments(body, numeric, source, na)
    columns = enumerate(zip(names, (column for _, column in body.items()), strict=True))
    used = [i for i, (name, cells) in columns if name or any(map(str.strip, cells.to_numpy()))]
    if header != 0:
        body, names = _without_subheaders(body, names, numeric, used)
    for above in range(top - 1, -1, -1)[: 0 if stated or header == 0 else headers.MOST_LINES]:
        if lines[top] - lines[above] == top - above:
            names = headers.completed_names(grid_rows(grid.iloc[[above]])[0], names, used)
    body, labels = _without_labels(body, names, numeric, source, na)
    if header != 0:
        body = _without_repeats(body, [grid.iloc[top], *([] if labels is None else [labels])])
    if body.empty:
        raise InputError("It has a header and no rows. Export or download it again.")
    names, table = [names[i].strip() or f"column_{i + 1}" for i in used], body.iloc[:, used]
    table.columns = headers.distinct_names(names, [c for _, c in table.items()], source)
    line = 0 if header == 0 else int(lines[top])
    table.attrs = {"header": line, "columns": used, "stacked": names != first}
    table.attrs["footnotes"] = "\n".join(" ".join(filter(None, row)) for row in footer)
    if labels is not None:
        table.attrs["labels"] = dict(zip(table.columns, labels.iloc[used].str.strip(), strict=True))
    return table


def _stated_row(lines: pd.Index, header: int) -> int:
    if header != 0 and header not in lines:
        raise InputError(f"`header={header}` names an empty line. Count from 1; 0 means none.")
    return int(np.searchsorted(lines, header))


def _report_skipped(above: list[Row], lines: pd.Index, numeric: list[int], source: str) -> None:
    """Warn of lines above the header that have a number wherever the table has."""
    full = [
        line
        for line, row in zip(lines, above, strict=False)
        if all(is_number(row[i]) for i in numeric)
        and not all(is_year(row[i]) for i in numeric)
        and not row[0].endswith(":")
    ]
    if numeric and len(full) * len(numeric) > 1:
        warn(
            f"Left out lines of {source} above its header, line {lines[len(above)]}, that could be "
            f"data: {few(full)}. If they are, name the line of their header with `header=`."
        )


def _without_footer(
    body: pd.DataFrame, numeric: list[int], source: str, na: Collection[str]
) -> pd.DataFrame:
    """Drop footnotes, and a closing row of totals."""
    rows, lines = grid_rows(body.iloc[-MARGIN_LINES:], na), body.index[-MARGIN_LINES:]
    end = len(rows)
    for position in range(len(rows) - 1, 0, -1):
        cells = [cell for cell in rows[position] if cell] or [""]
        if _is_row(rows[position], numeric):
            break
        apart = lines[position] > lines[position - 1] + 1
        if _NOTE.match(cells[0]) and ((apart and numeric) or _SIGNED.match(cells[0])):
            end = position
    if names := [lines[k] for k in range(end, len(rows)) if _is_name(rows[k], rows[end:k])]:
        warn(f"Left out as footnotes some lines of {source} that could be areas: {few(names)}.")
    if end > 1:
        column = next((i for i, cell in enumerate(rows[end - 1]) if cell), 0)
        label = rows[end - 1][column]
        if _TOTAL.fullmatch(label) and all(row[column] != label for row in rows[: end - 1]):
            warn(f"Left out the closing row {label!r} of {source} (line {lines[end - 1]}).")
            end -= 1
    return body.iloc[: len(body) - len(rows) + end]


def _is_row(row: Row, numeric: list[int]) -> bool:
    """Whether a line near the end is data for certain."""
    cells = [cell for cell in row if cell]
    if len(cells) > 2 or any(is_number(row[i]) for i in numeric):
        return True
    # A name beside a withheld value is an area. In a legend, the mark comes first.
    if any(is_missing(cell) and row.index(cell) in numeric for cell in cells[1:]):
        return True
    return len(cells) == 2 and not numeric and not _SIGNED.match(cells[0])


def _is_name(row: Row, earlier: list[Row]) -> bool:
    """Whether a footer's line is short like a name, and no heading such as Notes: announced it."""
    *notes, text = [" ".join(line).strip() for line in (*earlier, row)]
    if any(note.endswith(":") or (_SIGNED.match(note) and note[0] not in "#*") for note in notes):
        return False
    return bool(row[0]) and len(text.split()) < 5 and not re.search(r"[:.]$|: |^\W", text)


def _without_comments(
    body: pd.DataFrame, numeric: list[int], source: str, na: Collection[str]
) -> pd.DataFrame:
    """Drop the lines that start with # or * and lack the shape of a row."""
    starts = body.iloc[:, 0].tolist()
    if not any(sign in "".join(starts) for sign in _COMMENT_SIGNS) or body.shape[1] < 2:
        return body
    marked = body[[cell.lstrip().startswith(_COMMENT_SIGNS) for cell in starts]]
    values = [i for i in numeric if i]
    comments, doubtful, kept = [], [], []
    for line, row in zip(marked.index, grid_rows(marked, na), strict=True):
        cells = [row[i] for i in values]
        spaced = not values and row[0][1:2] == " "
        if (
            filled(row) < 2
            or spaced
            or (any(map(is_word, cells)) and not any(map(is_number, cells)))
        ):
            comments.append(line)
            doubtful += [line] * (spaced and filled(row) > 1)
        elif is_word(row[0]):
            kept.append(line)
    if doubtful:
        warn(f"Left out as comments some lines of {source} that could be data: {few(doubtful)}.")
    # Where most lines start so, the sign is part of the ids.
    if 0 < 2 * len(kept) < len(body):
        warn(
            f"Some lines of {source} start with # or * and have the shape of data, so they are "
            f"read as rows: {few(kept)}. Delete them if they are comments."
        )
    return body.drop(comments)


def _without_subheaders(
    body: pd.DataFrame, names: Row, numeric: list[int], used: list[int]
) -> tuple[pd.DataFrame, Row]:
    """Take off further lines of the header, and return the names that all its lines give."""
    taken = 0
    for row in grid_rows(body.iloc[: min(headers.MOST_LINES, len(body) - 1)]):
        if not headers.is_subheader(row, names, numeric, used):
            break
        names, taken = headers.stacked_names(names, row, used), taken + 1
    return body.iloc[taken:], names


def _without_labels(
    body: pd.DataFrame, names: Row, numeric: list[int], source: str, na: Collection[str]
) -> tuple[pd.DataFrame, pd.Series | None]:
    """Take off a second header row, of labels or units."""
    if body.empty:
        return body, None
    first = grid_rows(body.iloc[:1], na)[0]
    census = any(
        name.upper() in ("GEO_ID", "GEO.ID", "GISJOIN")
        and cell.lower() in ("geography", "id", "gis join match code")
        for name, cell in zip(names, first, strict=True)
    )
    words = sum(is_word(first[i]) for i in numeric)
    if census:
        return body.iloc[1:], body.iloc[0]
    nameless = all(cell in MISSING_WORDS for i, cell in enumerate(first) if i not in numeric)
    like_labels = words > 1 or (nameless and 0 < len(numeric) < len(first))
    if len(body) > 1 and like_labels and not any(is_number(first[i]) for i in numeric):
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
