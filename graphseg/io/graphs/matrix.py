"""Square matrices as text: delimited, or in Matrix Market's format."""

from __future__ import annotations

import csv
import io
import math
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np
import scipy.sparse as sp

from graphseg.errors import InputError, few, warn
from graphseg.geometry.edges import number_nodes
from graphseg.graph.core import WeightedGraph
from graphseg.io.graphs.end_columns import end_columns
from graphseg.io.graphs.lines import HEAD_LINES, MEND, Line, is_number, quoted
from graphseg.io.graphs.links import FileLinks, check_listed
from graphseg.io.graphs.request import Request
from graphseg.io.unpack import parsing
from graphseg.limits import check_dense, check_size

_ZEROS = frozenset(("0", "0.0", "FALSE", "0.000000000000000000e+00"))
_WORDS = {"true": 1.0, "false": 0.0, "": 0.0} | dict.fromkeys(("na", "n/a", "-", "."), np.nan)
_EDGE_LIST_WIDTH = 4  # Up to this width, the start of an edge list may look like a matrix.
# How many lines of ids may lie above a matrix, and how many columns to its left, likeliest first.
_LAYOUTS = ((1, 1), (0, 0), (1, 0), (0, 1), (1, 2))


class _Sheet:
    """The lines of a text that hold cells, without titles and notes."""

    def __init__(self, text: bytes) -> None:
        numbered = enumerate(text.decode(errors="replace").split("\n"), 1)
        lines = [(n, line) for n, line in numbered if re.match(r'(?!#)[\s,;|"]*[^\s,;|"]', line)]
        middle = lines[len(lines) // 2][1] if lines else ""
        bare = re.sub(r'"[^"]*"', "", middle)
        self._separator = next((mark for mark in "\t;|," if mark in bare), " ")
        self._padded = all(line.rstrip(" ").endswith(self._separator) for _, line in lines)
        first = next((at for at, line in enumerate(lines) if not self._is_note(line[1], [])), 0)
        names = self._cells(lines[first][1]) if lines else []
        while lines[first:] and self._is_note(lines[-1][1], names):
            lines.pop()
        self._lines = lines[first:]
        self.height = len(self._lines)
        self.head = [self._cells(line) for _, line in self._lines[:HEAD_LINES]]
        self.width = len(self.head[1]) if self.height > 1 else 0
        if self.head and len(self.head[0]) == self.width - 1:
            self.head[0].insert(0, "")  # R leaves out the corner.

    def id_column(self, left: int) -> int:
        """Choose between two columns of labels, such as row numbers and ids, or ids and names."""
        if left < 2:
            return 0
        first, second = ([row[at] for row in self.head[1:] if len(row) > 1] for at in (0, 1))
        names = set(map(_bare, self.head[0][left:]))
        is_counter = _counter([cell.removesuffix(".0") for cell in first])
        return 1 if is_counter or names >= set(map(_bare, second)) else 0

    def layouts(self) -> list[tuple[int, int]]:
        """Say where a matrix could start, by its constant diagonal or its ids, likeliest first."""
        is_even = self.width > 1 and len(self.head[0]) == self.width
        return [layout for layout in _LAYOUTS if is_even and self._fits(*layout)]

    def square_layout(self) -> tuple[int, int] | None:
        for top, left in self.layouts():
            if self.height - top == self.width - left > 1:
                return top, left
        return None

    def rows(self, top: int, left: int) -> Iterator[Line]:
        """Give the lines of the matrix, with at most one column of labels."""
        label = self.id_column(left)
        for number, line in self._lines[top:]:
            cells = self._cells(line)
            yield number, cells if left < 2 else cells[label : label + 1] + cells[left:]

    def _fits(self, top: int, left: int) -> bool:
        rows = [row for row in self.head[top:] if len(row) == self.width][: self.width - left]
        values = [[_value(cell) for cell in row[left:][:HEAD_LINES]] for row in rows]
        # One stray word does not hide a matrix, so that the error can give its line.
        if sum(row.count(None) for row in values) > (self.width > _EDGE_LIST_WIDTH):
            return False
        cells = np.array(values, dtype=float, ndmin=2)
        diagonal, ids = np.nan_to_num(cells.diagonal()), [row[self.id_column(left)] for row in rows]
        if self._names_ends():
            # The first rows of an edge list can have a constant diagonal by chance.
            is_constant = self.width > _EDGE_LIST_WIDTH and not diagonal.any()
        else:
            is_constant = len(set(diagonal)) == 1 and (self.width > 3 or not diagonal.any())
        is_named = top and left and set(map(_bare, ids)) <= set(map(_bare, self.head[0][left:]))
        if len(diagonal) < 2 or not (is_constant or is_named):
            return False
        if left and (len(set(ids)) < len(ids) or "" in ids):
            return False
        # Under a number in the corner, distinct numbers are ids only beside a sparse matrix.
        is_sparse = len(rows) > 3 and (cells == 0).sum() > 2 * len(rows)
        return not (top and left and is_number(self.head[0][0])) or is_sparse

    def _names_ends(self) -> bool:
        """Whether the first line is like source,target, and not a series like zone1,zone2,zone3."""
        names = [name for name in self.head[0] if name]
        is_series = len(names) > 2 and len({name.rstrip("0123456789") for name in names}) == 1
        return not is_series and end_columns(names) is not None

    def _cells(self, line: str) -> list[str]:
        line = line.strip() if self._separator == " " else line.strip(" ")
        try:
            cells = next(csv.reader([line], delimiter=self._separator, skipinitialspace=True), [])
        except csv.Error:
            return [line]
        return cells[:-1] if self._padded else cells

    def _is_note(self, line: str, names: list[str]) -> bool:
        first, *rest = self._cells(line) or [""]
        return not any(rest) and not is_number(first) and first not in names


def is_matrix(text: bytes) -> bool:
    sheet = _Sheet(b"".join(islice(io.BytesIO(text), 4 * HEAD_LINES)))
    if sheet.width > _EDGE_LIST_WIDTH:
        return sheet.height > _EDGE_LIST_WIDTH and bool(sheet.layouts())
    return sheet.square_layout() is not None


def read_matrix(request: Request) -> WeightedGraph:
    """Read a square matrix as delimited text, with or without the ids beside it and above it."""
    sheet = _Sheet(request.text)
    if (layout := sheet.square_layout()) is None:
        raise InputError(
            f"It looks like a matrix, but has {sheet.height:,} lines of {sheet.width:,} cells and "
            "is not square. If it was cut short, copy it again."
        )
    top, left = layout
    links = read_cells(sheet.rows(top, left), sheet.width - left, min(left, 1))
    if top:
        names = [name.strip() for name in sheet.head[0]]
        ids, place = _ids_and_places(links.ids if left else None, names[left:])
        key = names[sheet.id_column(left)] if left else None
        links = FileLinks(ids, links.sources, place[links.targets], links.values, key)
    return links.matrix(request)


def read_cells(rows: Iterable[Line], size: int, left: int) -> FileLinks:
    """Read rows of `size` numbers, each after an id if `left` is 1, and keep what is not zero."""
    ids, sources, targets, values, blanks = [], array("i"), array("i"), array("d"), []
    for row, (line, cells) in enumerate(rows):
        if len(cells) != left + size:
            raise InputError(
                f"Line {line} has {len(cells):,} cells, and the matrix {left + size:,}. {MEND}"
            )
        ids.append(cells.pop(0).strip() if left else str(row + 1))
        if cells.count("") > (cells[row : row + 1] == [""]):
            blanks.append(line)
        for column in [column for column, cell in enumerate(cells) if cell not in _ZEROS]:
            value = _value(cells[column])
            if value is None:
                word = quoted([cells[column]])
                raise InputError(f"Line {line} has {word}, where a weight should be.")
            # An area's weight on itself is often left as missing.
            if value and (column != row or not math.isnan(value)):
                sources.append(row)
                targets.append(column)
                values.append(value)
        check_size(size, len(targets))
    if blanks:
        warn(f"Took the empty cells of its matrix for zeros, on line {few(blanks)}.")
    check_listed(size, len(number_nodes(ids)))
    return FileLinks(ids, np.asarray(sources), np.asarray(targets), np.frombuffer(values))


def _value(cell: str) -> float | None:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return _WORDS.get(cell.strip().lower())


def _ids_and_places(rows: Sequence[str] | None, columns: list[str]) -> tuple[list[str], np.ndarray]:
    """Give the ids, and the row that each column stands for."""
    in_order = np.arange(len(columns))
    counter = _counter(columns)
    if rows is None:
        # R puts an X before a name that starts with a digit.
        is_mangled = all(re.match(r"X\d", name) for name in columns)
        ids = counter or [name[is_mangled:] for name in columns]
        number_nodes(ids)
        return ids, in_order
    for spelling in (str, _bare):
        place = {spelling(label): row for row, label in enumerate(rows)}
        if sorted(map(spelling, columns)) == sorted(place):
            return list(rows), np.array([place[spelling(name)] for name in columns])
    if counter:
        return list(rows), in_order
    if _counter(rows):
        return _ids_and_places(None, columns)
    known = set(map(_bare, rows))
    odd = [name for name in columns if _bare(name) not in known] or columns
    raise InputError(
        f"The columns of its matrix are not named as its rows are: {few(odd)}. "
        "Give both the same ids, or remove the first line."
    )


def _counter(names: Sequence[str]) -> list[str] | None:
    """Give the numbers in names that only count, as R's V1, V2, ... do."""
    for prefix in ("", "V", "X", "v", "c", "m"):
        for first in (0, 1):
            numbers = [str(number) for number in range(first, first + len(names))]
            if all(name == prefix + n for name, n in zip(names, numbers, strict=True)):
                return numbers
    return None


def _bare(label: str) -> str:
    """Drop what R and spreadsheets change in a column's name."""
    return re.sub(r"^[xv_]?0*(?=\d)|[\W_]", "", label.casefold())


def is_matrix_market(text: bytes) -> bool:
    return b"%matrixmarket" in text[:100].lower()


def read_matrix_market(request: Request) -> WeightedGraph:
    """Read Matrix Market's sparse and dense matrices, as SciPy reads them."""
    import scipy.io

    banner, _, body = request.text.strip().partition(b"\n")
    body = re.sub(rb"%.*", b"", body).strip()
    # SciPy would read 0,5 as 0 and the "integer" 1.5 as 1, and needs the last line to be ended.
    if stray := re.search(r"[\d.]{0,20}[^\d\s.eE+-]\S*", body.decode()):
        raise InputError(f"It has {quoted([stray[0]])} where a number should be. Export it again.")
    text = re.sub(rb"\S*integer", b"real", banner) + b"\n" + body + b"\n"
    with parsing("It is cut short or damaged"):
        size, columns, count, form, field, symmetry = scipy.io.mminfo(io.BytesIO(text))
        if size != columns or field == "complex":
            raise InputError("A graph's matrix is square and holds real numbers, and this is not.")
        if form == "array":
            check_dense(size, size, "its matrix")
            needed = 2 + (count if symmetry == "general" else (count + size) // 2)
        else:
            check_size(size, count)
            needed = 3 + count * (2 if field == "pattern" else 3)
        if len(body.split()) != needed:
            raise ValueError("its numbers are not as many as its header promises")
        matrix = sp.coo_array(scipy.io.mmread(io.BytesIO(text)))
    check_listed(size, len(np.union1d(*matrix.coords)), islands_unlisted=True)
    matrix.eliminate_zeros()
    return FileLinks(range(1, size + 1), matrix.row, matrix.col, matrix.data).matrix(request)
