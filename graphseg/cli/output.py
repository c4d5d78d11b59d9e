"""Print results on standard output, and messages on standard error."""

import csv
import json
import math
import shutil
import sys
import textwrap
from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import Any

from graphseg.io.text import spreadsheet_text, terminal_text

Row = Mapping[str, Any]


class Format(StrEnum):
    """The forms in which results are printed."""

    table = "table"
    json = "json"
    csv = "csv"


def print_records(records: Sequence[Row], format: Format | str = Format.table) -> None:
    """Print flat records. JSON and CSV keep full precision."""
    columns = list(dict.fromkeys(name for record in records for name in record))
    rows = [{name: _plain(record.get(name)) for name in columns} for record in records]
    if format == Format.json:
        print(json.dumps(rows, indent=1))
    elif not rows:
        return
    elif format == Format.csv:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        for cells in (columns, *(row.values() for row in rows)):
            writer.writerow(spreadsheet_text(c) if isinstance(c, str) else c for c in cells)
    else:
        _print_table(columns, rows)


def print_text(text: str) -> None:
    """Print a paragraph beside the results, wrapped to the terminal."""
    width = min(shutil.get_terminal_size((100, 24)).columns, 100)
    print(textwrap.fill(terminal_text(text), width, break_long_words=False, break_on_hyphens=False))


def print_message(kind: str, message: object) -> None:
    """Print an error or a warning."""
    print(f"{kind}: {terminal_text(str(message))}", file=sys.stderr, flush=True)


def _plain(value: Any) -> Any:
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return None if type(value).__name__ == "NAType" else value


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        if 0 < abs(value) < 1e-3:
            return f"{value:.2e}"
        return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4f}"
    return terminal_text(str(value)).replace("\n", " ")


def _print_table(columns: list[str], rows: Sequence[Row]) -> None:
    """Print aligned columns. Nothing is cut to fit, since a cut number misleads."""
    from rich.cells import cell_len

    printed = []
    for name in columns:
        cells = [_cell(name), *(_cell(row[name]) for row in rows)]
        width = max(map(cell_len, cells))
        cells.insert(1, "-" * width)
        gaps = [" " * (width - cell_len(cell)) for cell in cells]
        is_text = any(isinstance(row[name], str) for row in rows)
        printed.append([c + g if is_text else g + c for c, g in zip(cells, gaps, strict=True)])
    for line in zip(*printed, strict=True):
        print("  ".join(line).rstrip())
