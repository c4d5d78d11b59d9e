"""``graphseg indices``."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import graphseg as gs
from graphseg._records import Rows
from graphseg.cli.batch import Batch
from graphseg.cli.declare import argument, option
from graphseg.cli.options import SourceOptions
from graphseg.cli.output import print_paragraph, print_text
from graphseg.cli.segregation import GROUPS, GroupOptions, by_place, local_writer, print_rows, show
from graphseg.errors import InputError

_SOURCE_HELP = "A map, a bundled example, or a table with a row for each area, or area and group."
_WITHIN_HELP = "Split Theil's H between and within larger units: a column, or county, tract, ..."
_LOCAL_HELP = "Also write each area's part of dissimilarity and of Theil's H (.csv, .gpkg)."
_PROFILE = (
    "The second table is the profile, which sets those up to each bracket against those above it. "
    "If adjusted is higher at its end than at its start, the top lives more apart than the bottom."
)
_SHOWN = ("group", "index", "value", "chance", "adjusted", "se", "lower", "upper")


@dataclass(frozen=True)
class IndicesJob(GroupOptions):
    """The keywords of `indices`, which it calls."""

    groups: list[str] = GROUPS
    within: str | None = option("KEY", _WITHIN_HELP)
    atkinson: float = option("B", "The parameter of Atkinson's index, between 0 and 1.", 0.5)

    def __call__(self, source: Any, **places: Any) -> Any:
        options = asdict(self)
        return gs.indices(options.pop("groups"), source, **options, **places)


def command(
    job: IndicesJob,
    reading: SourceOptions,
    batch: Batch,
    sources: list[str] = argument("SOURCE...", _SOURCE_HELP),
    local: Path | None = option("FILE", _LOCAL_HELP),
) -> int:
    """Give dissimilarity and the other classical indices, adjusted for chance, with intervals.

    Example: graphseg indices sids2 --groups Nonwhite=NWBIR74 --total BIR74 --household-size 1
    """
    from graphseg.segregation.indices import check_atkinson
    from graphseg.segregation.ranking import ranked

    check_atkinson(job.atkinson)
    job.check()
    if reading.islands != "keep":
        raise InputError("The indices do not depend on neighbours, so leave out --islands.")
    also = local_writer("local", local, batch.records_file("indices"), sources, reading)
    done = batch.run("indices", job, sources, reading, ranked, also)
    show(done, batch.format, _print_table)
    return done.status


def _print_table(records: Rows) -> None:
    from graphseg.counts.record import describe
    from graphseg.segregation.indices import noted

    ordered = "brackets" in records[0]
    for title, rows in by_place(records):
        print_paragraph(title)
        print_rows(rows[:2] if ordered else rows, _SHOWN)
        if ordered:
            print_rows(rows[2::2], ["group", "percentile", *_SHOWN[1:]])
        for line in noted(rows):
            print_paragraph(line)
    versus = records[0].get("versus")
    against = f"{versus}, with everyone else left out" if versus else "everyone else"
    compared = _PROFILE if ordered else f"Each group is set against {against}."
    print_text(
        f"{compared} Chance is an index's mean when "
        "people are dealt to the areas at random. Adjusted is 0 by chance and at most 1; se, lower "
        f"and upper describe it. {describe(records[0])} Smaller areas give higher "
        "indices, so compare different maps with graphseg scales."
    )
