"""What the commands on segregation share: the options for counts, and how results are shown."""

from __future__ import annotations

import itertools
import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

from graphseg._records import Rows
from graphseg.cli.batch import Done
from graphseg.cli.declare import option, panel
from graphseg.cli.league import print_league
from graphseg.cli.options import PlaceOptions
from graphseg.cli.output import Format, print_paragraph, print_records
from graphseg.errors import InputError
from graphseg.io.atomic import check_output

_counts = panel("What the counts are")

_DIGITS = {"remaining": 2, "percentile": 1}
GROUPS = option("A,B", "Counts of people, with sums and labels: Black=NH_BLACK,Other=ASIAN+AMIN.")
TOTAL = option("COL", "The people in each area. By default, the groups' sum.")


@dataclass(frozen=True)
class CountOptions:
    """How far the counts can be trusted. The fields are keywords of `scales` and `indices`."""

    total: str | None = TOTAL
    percent: bool = _counts("", "The groups and their margins are percentages of --total.")
    household_size: float | None = _counts(
        "H",
        "The size of the average person's household, which narrows the intervals: about 3.3 "
        "for residents, and 1 for births, pupils or households.",
    )
    moe: list[str] | None = _counts(
        "A,B", "Each group's 90% margin of error, if its name does not show it."
    )
    total_moe: str | None = _counts("COL", "The total's margin, which refines the groups'.")
    ignore_margins: bool = _counts("", "Take a survey's counts as complete.")
    missing: str = _counts("RULE", "error, or drop to treat such an area as empty.", "error")

    def check(self) -> None:
        """Check the options before any map is read."""
        from graphseg.counts.record import check_options

        check_options(
            self.household_size, self.missing, self.ignore_margins, self.moe, self.total_moe
        )


@dataclass(frozen=True)
class GroupOptions(CountOptions):
    """The same, and whom each group is set against."""

    versus: str | None = option(
        "COL", "Set each group against this one, leaving out everyone else."
    )
    ordered: bool = option(
        "", "The groups are brackets, lowest first, or the table B19001 or S1901."
    )


def local_writer(
    method: str, path: Path | None, records: Path | None, sources: list[str], reading: PlaceOptions
) -> Callable[[Any, Any], None] | None:
    """Return what writes ``--local`` from a result's method. A bad file is refused at once."""
    from graphseg.io.tables import TABLE_SUFFIXES

    if path is None:
        return None
    if len(reading.maps(sources)) > 1:
        raise InputError("--local writes the areas of one map. Run each alone, or add --combine.")
    path = check_output(path, TABLE_SUFFIXES, inputs=reading.inputs(sources)).absolute()
    if records is not None and records.resolve() == path.resolve():
        raise InputError("--local and --out name one file. Give each its own.")
    return lambda result, areas: reading.write_areas(getattr(result, method)(), areas, path)


def show(
    done: Done, format: Format, print_table: Callable[[Rows], None], sizes: Any = None
) -> None:
    """Print a batch's records. On the terminal, places are shown as a league."""
    if format == Format.table and any("place" in record for record in done.measured):
        print_league(done.records, sizes)
    else:
        done.show(format, print_table)


def by_place(records: Rows) -> Iterator[tuple[str, Rows]]:
    """Yield the title of each map or place, and its records."""
    for name, rows in itertools.groupby(records, lambda record: record["graph"]):
        first = (found := list(rows))[0]
        yield f"{name}: {first['population']:,.0f} people in {first['areas']:,} areas", found


def print_rows(rows: Rows, columns: Sequence[str]) -> None:
    """Print some columns, with decimals enough for their errors, and then why any row is empty."""
    errors = [row["se"] for row in rows if (row.get("se") or 0) > 0] or [1]
    digits = min(max(1 - math.floor(math.log10(statistics.median(errors))), 4), 6)

    def cell(name: str, value: Any) -> Any:
        if not isinstance(value, float) or name == "people":
            return value
        if math.isnan(value):
            return None
        # A Decimal keeps its digits, and is aligned as a number.
        return Decimal(f"{value:z.{_DIGITS.get(name, digits)}f}")

    print_records([{name: cell(name, row[name]) for name in columns} for row in rows])
    print()
    if reasons := dict.fromkeys(row["reason"] for row in rows if row.get("reason")):
        print_paragraph(" ".join(reasons))
