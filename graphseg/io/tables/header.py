"""A table's header: which line it is on, and the names that one or several lines give."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import Any

import numpy as np
import pandas as pd

from graphseg.areas.align import is_id_name
from graphseg.errors import few, warn
from graphseg.io.tables.rows import Row, filled, is_number, is_word, is_year

# A header has at most this many lines above, or below, its main one.
MOST_LINES = 4


def header_row(rows: list[Row], lines: pd.Index, numeric: list[int]) -> int:
    """Return the position of the row above the data that names the most columns."""
    late = rows[len(rows) // 2 :]
    typical = int(np.median([filled(row) for row in late]))
    best, most = 0, 0
    for position, row in enumerate(rows):
        if row[0].endswith(":") or row[0].startswith("```"):
            continue
        distinct = len(set(row) - {""})
        if not numeric and distinct >= typical:
            return position
        if most > 1 and _restates(row, rows[best], rows[-1], numeric):
            best, most = (position, distinct) if distinct >= most else (best, most)
        elif not any(is_number(row[i]) for i in numeric):
            if most >= typical and _is_withheld(row, numeric):
                break
            apart = position > 0 and lines[position] > lines[position - 1] + 1
            named = any(map(is_id_name, row)) and not any(map(is_id_name, rows[best]))
            if distinct > most or (distinct == most and (apart or named)):
                best, most = position, distinct
        elif not _is_preamble(rows, lines, position, numeric):
            if filled(row) > most and _has_years(rows[position : position + 2], numeric):
                return position
            # A column of row labels often has no name.
            if most and 2 * (most + (rows[best][0] == "")) > typical:
                break
            if filled(row) >= min(typical, max(3, typical // 2)):
                return position  # a header of years, or no header at all
    return best


def _has_years(rows: list[Row], numeric: list[int]) -> bool:
    """Whether the first of two rows has a name and then years, where the second has values."""
    years = [sum(is_year(row[i]) for i in numeric) for row in rows]
    return is_word(rows[0][0]) and years[0] == len(numeric) > 1 and years[1:] == [0]


def _restates(row: Row, header: Row, last: Row, numeric: list[int]) -> bool:
    """Whether a row goes on with a header, as its repeating the first columns' names shows."""
    same = [i for i, cell in enumerate(row) if cell == header[i] != last[i] and is_word(cell)]
    years = all(is_year(row[i]) for i in numeric if is_number(row[i]))
    return years and (0 in same or any(i in numeric for i in same))


def _is_withheld(row: Row, numeric: list[int]) -> bool:
    """Whether a row without numbers has only marks, and no names, in their place."""
    cells = [row[i] for i in numeric if row[i]]
    # Letters such as x and c are marks too, but different ones in each column are names.
    letters = {cell for cell in cells if len(cell) == 1 and cell.isalpha()}
    return len(letters) < len(cells) and not any(map(is_word, cells))


def _is_preamble(rows: list[Row], lines: pd.Index, position: int, numeric: list[int]) -> bool:
    """Whether a header-like row follows soon, with more data below it.

    It comes after a blank line or, under a row of years, at once.
    """
    numbers = [cell for cell in rows[position] if is_number(cell)]
    for later in range(position + 1, min(position + 12, len(rows) - 1)):
        row = rows[later]
        words = all(row[i] and not is_number(row[i]) for i in numeric)
        apart = lines[later] > lines[later - 1] + 1
        under = later == position + 1 and all(map(is_year, numbers))
        wider = filled(row) >= filled(rows[position]) + (not apart)
        if words and (apart or under) and wider and not _is_withheld(row, numeric):
            repeated = row in rows[:position]
            return not repeated and any(is_number(rows[later + 1][i]) for i in numeric)
    return False


def is_data(row: Row, below: list[Row], numeric: list[int]) -> bool:
    """Whether what would be the header is one more row of data."""
    cells = [row[i] for i in numeric if row[i]]
    if not any(map(is_number, cells)) or is_id_name(row[0]):
        return False
    words = [i for i, cell in enumerate(row) if is_word(cell)]
    recurring = [i for i in words if any(other[i] == row[i] for other in below)]
    counted = any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))
    return 2 * len(recurring) > len(words) or (
        all(map(is_number, cells)) and not (all(map(is_year, cells)) or counted)
    )


def is_subheader(row: Row, names: Row, numeric: list[int], used: list[int]) -> bool:
    """Whether the row under a header gives the names that it lacks, or tells its repeats apart."""
    counts = Counter(names[i] for i in used)
    wanting = [i for i in used[1:] if i in numeric and (not names[i] or counts[names[i]] > 1)]
    restated = row != names and row[0] == names[0] != ""
    if not any(row[i] or restated for i in wanting) or _is_withheld(row, numeric):
        return False
    # Years count as names where the row has no label of its own, as a row of data would.
    unlabelled = row[used[0]] in ("", names[used[0]])
    return all(unlabelled and is_year(row[i]) for i in numeric if is_number(row[i]))


def stacked_names(upper: Row, lower: Row, used: list[int]) -> Row:
    """Return one name for each column from two lines, where an upper name may span several."""
    spans = list(upper)
    for i in range(1, len(spans)):
        spans[i] = spans[i] or spans[i - 1]
    above, below = Counter(spans[i] for i in used), Counter(lower[i] for i in used)
    names = list(lower)
    for i in used:
        if not lower[i] or (upper[i] and above[upper[i]] == 1 and below[lower[i]] == 1):
            names[i] = upper[i] or lower[i]
        elif below[lower[i]] > 1 and spans[i] != lower[i]:
            names[i] = f"{spans[i]} {lower[i]}".strip()
    return names


def completed_names(upper: Row, names: Row, used: list[int]) -> Row:
    """Return a header with its gaps filled, and its repeats told apart, by the line above it."""
    stacked = stacked_names(upper, names, used)
    counts = Counter(names[i] for i in used)
    completed = [
        new if counts[old] > 1 or not old else old for old, new in zip(names, stacked, strict=True)
    ]
    gain = len({completed[i] for i in used} - {""}) > len(set(counts) - {""})
    # A lone cell at the left is a title.
    return completed if gain and any(upper[1:]) else names


def distinct_names(names: Row, columns: list[Any], source: str) -> list[str]:
    """Return the columns' names, all numbered where columns of one name differ.

    The bare name then finds none of them, where it might have found the wrong one.
    """
    names = [" ".join(name.split()) for name in names]
    places: dict[str, list[int]] = defaultdict(list)
    for position, name in enumerate(names):
        places[name].append(position)
    repeated = {name: found for name, found in places.items() if len(found) > 1}
    for name, found in repeated.items():
        are_same = all(np.array_equal(columns[i], columns[found[0]]) for i in found[1:])
        for number, position in list(enumerate(found, 1))[are_same:]:
            names[position] = f"{name} [{number}]"
            while names[position] in places:
                names[position] += " [2]"
    if repeated:
        warn(f"Column names repeat in {source}: {few(repeated)}. They are numbered, as in [2].")
    return names
