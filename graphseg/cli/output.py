"""Print results on standard output, and messages on standard error."""

import json
import math
import re
import shutil
import sys
import textwrap
from collections.abc import Callable, Mapping, Sequence
from enum import StrEnum
from pathlib import Path
from typing import Any

from graphseg._progress import say
from graphseg.cli.flags import with_flags
from graphseg.io.atomic import atomic_table
from graphseg.io.formulas import csv_text

Row = Mapping[str, Any]

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class Format(StrEnum):
    """The forms in which results are printed."""

    table = "table"
    json = "json"
    csv = "csv"


def print_records(records: Sequence[Row], format: Format | str = Format.table) -> None:
    """Print flat records. JSON and CSV keep full precision."""
    sys.stdout.write(format_records(records, format))


def save_records(records: Sequence[Row], path: Path) -> None:
    """Write flat records to a ``.csv`` or ``.json`` file."""
    text = format_records(records, path.suffix.lower()[1:])
    with atomic_table(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def area_writer(path: Path, graph: Any) -> Callable[[Any], None]:
    """Return a function that writes a table of a map's areas, by id.

    A GeoPackage is refused here if the map has no shapes, so call this before the work.
    """
    from graphseg.io.tables import write_table

    is_layer = graph is not None and path.suffix.lower() == ".gpkg"
    shapes = graph.to_geodataframe().geometry if is_layer else None
    return lambda table: write_table(table.rename_axis("id"), path, geometry=shapes)


def format_records(records: Sequence[Row], format: Format | str) -> str:
    """Return what `print_records` prints."""
    columns = list(dict.fromkeys(name for record in records for name in record))
    rows = [{name: _plain(record.get(name)) for name in columns} for record in records]
    if format == Format.json:
        return json.dumps(rows, indent=1) + "\n"
    if not rows:
        return ""
    if format == Format.csv:
        return csv_text([name, *(row[name] for row in rows)] for name in columns)
    return _table(columns, rows)


def print_text(text: str) -> None:
    """Print a paragraph beside the results, wrapped to the terminal."""
    width = min(shutil.get_terminal_size((100, 24)).columns, 100)
    print(
        textwrap.fill(
            terminal_text(with_flags(text)), width, break_long_words=False, break_on_hyphens=False
        )
    )


def print_paragraph(text: str) -> None:
    """Print a paragraph and a blank line."""
    print_text(text)
    print()


def print_section(title: str, records: Sequence[Row]) -> None:
    """Print a table under a heading, with a blank line after each."""
    print_paragraph(title)
    print_records(records)
    print()


def print_message(kind: str, message: object) -> None:
    """Print an error or a warning."""
    say(f"{kind}: {terminal_text(with_flags(str(message)))}")


def terminal_text(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return _CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", text)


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


def _table(columns: list[str], rows: Sequence[Row]) -> str:
    """Align the columns. Nothing is cut to fit, since a cut number misleads."""
    from rich.cells import cell_len

    printed = []
    for name in columns:
        cells = [_cell(name), *(_cell(row[name]) for row in rows)]
        width = max(map(cell_len, cells))
        cells.insert(1, "-" * width)
        gaps = [" " * (width - cell_len(cell)) for cell in cells]
        is_text = any(isinstance(row[name], str) for row in rows)
        printed.append([c + g if is_text else g + c for c, g in zip(cells, gaps, strict=True)])
    return "".join("  ".join(line).rstrip() + "\n" for line in zip(*printed, strict=True))
