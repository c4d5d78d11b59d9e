"""Text whose lines are not plain CSV: spaces as separators, comments, and R's row names.

Each function takes and gives UTF-8 with plain line ends, and keeps the lines' numbers.
"""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import groupby, islice

from graphseg.areas.align import is_id_name
from graphseg.errors import few, warn
from graphseg.io.tables.rows import MARGIN_LINES, Row, is_number, is_word, is_year

SPACES = " "
_SEPARATORS = "\t;,|"
_SAMPLE_BYTES = 2**21
_QUOTED = rb'"(?:[^"\\\n]|\\.)*"'
_FIELD = re.compile(_QUOTED + rb"(?!\S)|\S+")
# In a file of spaces, other separators stand only in quotes, and a comma between digits.
_SEPARATED = re.compile(rb"[;|]|(?<!\d),|,(?!\d)")
_COMMENT = re.compile(rb"\n([#*][^\n]*)")


def records(content: bytes, separator: str) -> Iterator[Row]:
    """Split text into its lines' fields."""
    text = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", errors="replace", newline="")
    return csv.reader(text, delimiter=separator, skipinitialspace=separator != "\t")


def find_separator(content: bytes) -> str:
    """Return the separator that splits the most lines into one number of fields."""
    sample = content[:_SAMPLE_BYTES]
    scores = {separator: _score(_start(sample, separator)) for separator in _SEPARATORS}
    # Names and decimals can hold a comma on every line, so a rarer separator wins a tie.
    best = max(scores, key=scores.__getitem__)
    lines = [line for line in sample.split(b"\n", MARGIN_LINES)[:MARGIN_LINES] if line.strip()]
    if scores[best] < 2 * len(lines) and _has_spaces(lines, scores[best]):
        return SPACES
    return best if scores[best] else ","


def _start(content: bytes, separator: str) -> list[Row]:
    try:
        return list(islice(records(content, separator), MARGIN_LINES))
    except csv.Error:
        return []


def _score(rows: list[Row]) -> int:
    widths = [len(row) for row in rows if row]
    runs = [(width, len(list(run))) for width, run in groupby(widths) if width > 1]
    return max((length + widths.count(width) for width, length in runs), default=0)


def _has_spaces(lines: list[bytes], rival: int) -> bool:
    """Whether spaces split lines into a table, better than any separator does."""
    data = [line for line in lines if not line.startswith((b"#", b"*"))]
    separated = sum(bool(_SEPARATED.search(re.sub(_QUOTED, b"", line))) for line in data)
    tabbed = [line for line in data if b"\t" in line]
    # Under a header with tabs, the spaces are those of names.
    if 10 * separated > len(data) or (2 * len(tabbed) > len(data) and _are_names(tabbed[0])):
        return False
    rows = _start(spaces_to_tabs(b"\n".join(lines)), "\t")
    widths = [len(row) for row in rows if not row[0].startswith(("#", "*"))]
    if _score(rows) <= rival or not widths:
        return False
    width, count = Counter(widths).most_common(1)[0]
    # One column of names such as Tract 101 stands under a header of one bare word.
    lone = widths[0] == 1 and not data[0].startswith(b'"') and not _is_headed(rows, width)
    return width > 1 and 3 * count >= 2 * len(widths) - 1 and not lone


def _are_names(line: bytes) -> bool:
    cells = line.decode(errors="replace").split("\t")
    return all(is_year(cell) or not is_number(cell) for cell in map(str.strip, cells))


def _is_headed(rows: list[Row], width: int) -> bool:
    full = [row for row in rows if len(row) == width]
    return not any(map(is_number, full[0])) and any(map(is_number, full[-1]))


def spaces_to_tabs(content: bytes) -> bytes:
    """Put one tab between the fields that runs of spaces separate."""
    split = _FIELD.findall if b'"' in content else bytes.split
    lines = [b"\t".join(split(line)) for line in content.split(b"\n")]
    # NumPy writes the header as a comment.
    if lines[0].startswith(b"#\t") and lines[1:] and not _are_names(lines[1]):
        fits = lines[0].count(b"\t") == lines[1].count(b"\t") + 1
        lines[0] = lines[0][2:] if fits else lines[0]
    tabbed = b"\n".join(lines)
    return tabbed.replace(b'\\"', b'""')  # R's way to quote a quotation mark


def without_comments(content: bytes, separator: str, source: str) -> bytes:
    """Empty the lines that start with # or * and have another number of fields than the table.

    Their commas and quotation marks would otherwise upset the lines around them.
    """
    text = b"\n" + content if b"#" in content or b"*" in content else b""
    if not _COMMENT.search(text):
        return content
    rows = _start(_COMMENT.sub(b"\n", text[:_SAMPLE_BYTES]), separator)
    widths = Counter(len(row) for row in rows if row)
    if widths.total() < 2:
        return content
    width = widths.most_common(1)[0][0]
    parts, doubtful, done, seen, line, quotes = [], [], 0, 0, 0, 0
    for found in _COMMENT.finditer(text):
        line += text.count(b"\n", seen, found.start(1))
        quotes += text.count(b'"', seen, found.start(1))
        fields = (_start(found[1], separator) or [[]])[0]
        seen = found.start(1)
        # After an odd number of quotation marks, the line goes on with a quoted cell.
        if quotes % 2 or (len(fields) == width and found[1].count(b'"') % 2 == 0):
            continue
        if 2 * len(fields) > width and any(map(is_number, fields[1:])):
            doubtful.append(line)
        parts.append(text[done:seen])
        done = seen = found.end()
    if doubtful:
        warn(f"Left out as comments some lines of {source} that could be data: {few(doubtful)}.")
    return b"".join([*parts, text[done:]])[1:]


def with_row_names(content: bytes, separator: str, source: str) -> bytes:
    """Give the header an empty first name if it lacks one, as R's `write.table` leaves it."""
    rows = _start(content, separator)
    # A spreadsheet pads the header, and R's rows may end in empty cells.
    widths = [max((k for k, cell in enumerate(row, 1) if cell), default=0) for row in rows]
    width = max(widths, default=0)
    if width < 2 or width - 1 not in widths[: widths.index(width)]:
        return content
    line = widths.index(width - 1)
    header = rows[line][: width - 1]
    body = [row for row in rows[line + 1 :] if len(row) >= width and any(row)]
    names = [row[0] for row in body]
    counted = names == [str(k) for k in range(1, len(names) + 1)]
    # Unless most rows are longer than the header, the long ones have a stray separator.
    is_usual = len(body) > [len(row) for row in rows[line + 1 :]].count(width - 1)
    if not (is_usual and _lacks_first_name(header, body, counted)) or len(set(names)) < len(names):
        return content
    *before, rest = content.split(b"\n", line)
    quoted = rest.startswith(b'"') and rest.partition(b"\n")[2].lstrip().startswith(b'"')
    distinct = len({row[1] for row in body}) == len(body)
    coded = all(map(str.isdigit, names)) and distinct and len({len(row[1]) for row in body}) == 1
    if len(rows[line]) == len(body[0]):
        # Its last column has no name, unless that of a census id stands over the line numbers.
        shifted = counted and coded and is_id_name(header[0]) and header[0].lower() != "id"
    elif separator == ",":
        # An unquoted comma in every row, as in 28,1 or Bibb, Alabama, gives one field more too.
        shifted = quoted or coded
    else:
        shifted = counted or quoted or distinct or not is_id_name(header[0])
    if not shifted:
        return content
    if len(rows[line]) == len(body[0]) or not (quoted or (counted and separator != ",")):
        warn(
            f"The header of {source} has one name too few, so the first column is read as R's row "
            f"names ({few(names, 3)}). If another name is lacking, add it."
        )
    return b"\n".join([*before, separator.encode() + rest])


def _lacks_first_name(header: Row, body: list[Row], counted: bool) -> bool:
    """Whether a short line is a header, and not a title above one."""
    if not all(header) or any(is_number(name) and not is_year(name) for name in header):
        return False
    is_years = all(is_year(cell) for cell in body[0] if is_number(cell))
    is_names = any(is_word(a) and is_number(b) for a, b in zip(body[0], body[-1], strict=False))
    return counted or not (is_years or is_names)
