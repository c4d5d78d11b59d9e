"""Text separated by commas, semicolons, tabs, bars or spaces."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable
from itertools import compress, islice

import numpy as np
import pandas as pd

from graphseg.errors import InputError, few, warn
from graphseg.io.tables import dialects
from graphseg.io.tables.layout import split_table
from graphseg.io.tables.rows import MARGIN_LINES
from graphseg.io.tables.source import TableFile
from graphseg.io.text import as_utf8
from graphseg.limits import check_dense

_CUT_OFF = "Complete that line or, if a download was cut off, download it again."


class Delimited:
    """A text file's cells. Lines are counted from 1; a quoted line break starts none."""

    def __init__(self, content: bytes, source: str, encoding: str | None) -> None:
        self.source = source
        self.content = as_text(content, encoding)
        if hint := re.match(rb'"?sep=([^\w\s]|\t)"?[;,]*(?=\n)', self.content):
            self.content, self.separator = self.content[hint.end() :], hint[1].decode()
        else:
            self.separator = dialects.find_separator(self.content)
        self._spaced = self.separator == dialects.SPACES
        if self._spaced:
            self.content, self.separator = dialects.spaces_to_tabs(self.content), "\t"
        self.content = dialects.without_comments(self.content, self.separator, source)
        self.content = dialects.with_row_names(self.content, self.separator, source)

    def grid(self, *, lines: int | None = None, columns: list[int] | None = None) -> pd.DataFrame:
        """Return the cells as text: of the first ``lines`` only, or some ``columns`` only."""
        width = self._widths(MARGIN_LINES).max(initial=0)
        if width == 0:
            return pd.DataFrame()
        rows = lines or self.content.count(b"\n")
        check_dense(rows, width if columns is None else len(columns), "its cells")
        # pandas takes the width from the first line, which may be a short title.
        ruler = self.separator.join(map(str, range(width))).encode() + b"\n"
        try:
            grid = pd.read_csv(
                io.BytesIO(ruler + b"\n" + self.content),
                sep=self.separator,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=self.separator != "\t",
                usecols=columns,
                nrows=None if lines is None else lines + 1,
            )
        except pd.errors.ParserError:
            widths = self._widths()
            too_wide = np.flatnonzero(widths > width) + 1
            raise self._too_many(too_wide[0]) if len(too_wide) else _unclosed(len(widths)) from None
        return grid.iloc[1:]

    def check_widths(self, table: pd.DataFrame, grid: pd.DataFrame) -> None:
        """Refuse rows that overflow the header or are cut off, and report short ones."""
        header, needed = table.attrs["header"], table.attrs["columns"][-1] + 1
        if header == 0:
            return
        named = self._widths(table.index[0] - 1)[header - 1 :].max()
        if needed > named:
            overflow = (grid.loc[table.index].iloc[:, named:] != "").any(axis=1)
            raise self._too_many(int(overflow.idxmax()))
        if (table.iloc[:, -1].to_numpy() != "").all():
            return
        widths = self._widths()
        short = table.index[widths[table.index - 1] < needed]
        if len(short) and short[-1] == len(widths) and not self.content.endswith(b"\n"):
            raise InputError(f"It ends in the middle of line {short[-1]}. {_CUT_OFF}")
        if len(short) and self._spaced:
            raise InputError(
                "It is separated by spaces, and some lines have fewer fields than its header, "
                f"so their columns are unknown: {few(short)}. Write NA in empty cells."
            )
        if len(short):
            warn(
                f"Some lines of {self.source} have fewer fields than its header, so their last "
                f"values are missing: {few(short)}."
            )

    def is_even(self, header: int) -> bool:
        """Whether the header, and all lines after it that are not blank, have one width."""
        widths = self._widths()[header - 1 :]
        return bool(np.isin(widths, (0, widths[0])).all())

    def _widths(self, lines: int | None = None) -> np.ndarray:
        """Count the fields of each line, or of the first ``lines``."""
        counts: Iterable[int] = map(len, dialects.records(self.content, self.separator))
        if lines is None and b'"' not in self.content:
            mark = self.separator.encode()
            counts = (line.count(mark) + (line != b"\n") for line in io.BytesIO(self.content))
        widths: list[int] = []
        try:
            widths.extend(islice(counts, lines))
        except csv.Error:  # a field has grown past any real one
            raise _unclosed(len(widths) + 1) from None
        return np.array(widths, dtype=np.int64)

    def _too_many(self, line: int) -> InputError:
        return InputError(
            f"See line {line}: there are more fields than the header has. Put quotes around "
            f"values that contain {'spaces' if self._spaced else repr(self.separator)}."
        )


def _unclosed(line: int) -> InputError:
    return InputError(f"A quotation mark on line {line} is never closed. {_CUT_OFF}")


def as_text(content: bytes, encoding: str | None) -> bytes:
    """Return the text in UTF-8, with plain line ends and no byte-order mark."""
    content = as_utf8(content, encoding)
    start = content[:4096]
    if len(re.findall(rb"[\x01-\x08\x0e-\x1a]", start)) > 0.01 * len(start) + 1:
        raise InputError("It is not a table. Give a CSV, .xlsx, Stata or Parquet file.")
    if re.match(rb"\s*<(?:!doctype|html|\?xml)", start, re.IGNORECASE):
        raise InputError("It is a web page, not a table. Download the table itself.")
    content = content.replace(b"\0", b"")
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def read(file: TableFile) -> pd.DataFrame:
    text = Delimited(file.content, file.name, file.encoding)
    body = _some_columns(text, file)
    if body is None:
        grid = text.grid()
        body = split_table(grid, file.name, file.header, file.marks)
        text.check_widths(body, grid)
    body.attrs["point_is_usual"] = text.separator != ";"
    return body


def _some_columns(text: Delimited, file: TableFile) -> pd.DataFrame | None:
    """Read only the columns that are wanted, if the file is long and of a plain shape."""
    if file.wanted is None or len(start := text.grid(lines=MARGIN_LINES)) < MARGIN_LINES:
        return None
    first = split_table(start, file.name, file.header, file.marks)
    line = first.attrs["header"]
    wanted = list(compress(first.attrs["columns"], file.wanted(list(first))))
    plain = line and "labels" not in first.attrs and not first.attrs["stacked"]
    if not (wanted and plain and text.is_even(line)):
        return None
    return split_table(text.grid(columns=wanted), file.name, line, file.marks)
