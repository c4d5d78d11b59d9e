"""JSON: the Census API's list of rows under a row of names, or a list of records."""

from __future__ import annotations

import json
from itertools import compress
from typing import Any

import pandas as pd

from graphseg.errors import InputError
from graphseg.io.tables.delimited import as_text
from graphseg.io.tables.header import distinct_names
from graphseg.io.tables.numbers import Exact
from graphseg.io.tables.source import TableFile
from graphseg.io.unpack import parsing
from graphseg.limits import check_dense


def read(file: TableFile) -> pd.DataFrame:
    def exact(number: str) -> Exact:
        return Exact(number.replace(".", file.decimal or "."))

    text = as_text(file.content, file.encoding)
    with parsing("It is cut short or is not valid JSON"):
        found = json.loads(text, parse_float=exact, parse_int=str, parse_constant=str)
        if b"\\u" in text:
            json.dumps(found, ensure_ascii=False).encode()  # an escape may be half a character
    names, rows = _rows(found)
    # The API repeats NAME and GEO_ID when they are asked for beside a whole table.
    columns: dict[tuple[str, tuple[str, ...]], bool] = {}
    for name, cells in zip(map(_text, names), zip(*rows, strict=True), strict=True):
        texts = tuple([cell if type(cell) is str else _text(cell) for cell in cells])
        columns[name, texts] = Exact in set(map(type, cells))
    distinct = [cells for _, cells in columns]
    names = distinct_names([name for name, _ in columns], distinct, file.name)
    table = pd.DataFrame(
        dict(zip(names, distinct, strict=True)), range(2, len(rows) + 2), dtype=object
    )
    table.attrs["exact"] = list(compress(names, columns.values()))
    return table


def _rows(found: Any) -> tuple[list[str], list[list[Any]]]:
    """Return the column names, and rows with a cell for each."""
    kinds = set(map(type, found)) if isinstance(found, list) else set()
    if kinds == {dict}:
        names = list(dict.fromkeys(name for record in found for name in record))
        check_dense(len(found), len(names), "its cells")
        return names, [[record.get(name) for name in names] for record in found]
    if kinds != {list}:
        raise InputError(
            "It is JSON, but no table: that is a list of rows, as from the Census API, or "
            "of records. A GeoJSON file's name must end in .geojson."
        )
    names, *rows = found
    if not rows:
        raise InputError("It has a header and no rows. Download it again.")
    if uneven := [k for k, row in enumerate(rows, 2) if len(row) != len(names)]:
        raise InputError(f"Its row {uneven[0]} has not one value for each name.")
    return names, rows


def _text(cell: Any) -> str:
    if isinstance(cell, bool):
        return str(int(cell))
    return "" if cell is None else str(cell)
