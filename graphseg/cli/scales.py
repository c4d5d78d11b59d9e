"""``graphseg scales``."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import graphseg as gs
from graphseg._records import Rows
from graphseg.cli.batch import Batch
from graphseg.cli.declare import option, split_list
from graphseg.cli.options import GRAPHS, PlaceOptions
from graphseg.cli.output import print_paragraph, print_text
from graphseg.cli.segregation import GROUPS, GroupOptions, by_place, local_writer, print_rows, show
from graphseg.errors import InputError

_LOCAL_HELP = "Also write each area's smoothed shares, as columns GROUP_SIZE (.csv, .gpkg)."
_SHOWN = {
    "dissimilarity": "dissimilarity",
    "lower": "dissimilarity_lower",
    "upper": "dissimilarity_upper",
    "raw": "dissimilarity_raw",
    "isolation": "segregation",
}
_OF_BRACKETS = {
    "rank_order_variance_ratio": "segregation",
    "lower": "lower",
    "upper": "upper",
    "raw": "variance_ratio",
}


@dataclass(frozen=True)
class ScalesJob(GroupOptions):
    """The keywords of `scales`, which it calls."""

    groups: list[str] = GROUPS
    people: list[str] | None = option(
        "N,N", "Sizes of neighbourhood. By default, round sizes across all that the map resolves."
    )

    def sizes(self) -> tuple[float, ...] | None:
        """Read the sizes of ``--people``."""
        if not self.people:
            return None
        text = ",".join(self.people)
        try:
            sizes = tuple(map(float, split_list(text, "--people")))
        except ValueError:
            sizes = (0.0,)
        if not all(0 < size < 1e15 for size in sizes):
            raise InputError(
                f"--people is {text!r}. Give positive numbers of people with no thousands "
                "separators, as in 1000,10000."
            )
        return sizes

    def __call__(self, graph: gs.WeightedGraph, **places: Any) -> Any:
        options: dict[str, Any] = asdict(self) | {"people": self.sizes()}
        return gs.scales(options.pop("groups"), graph, **options, **places)


def command(
    job: ScalesJob,
    reading: PlaceOptions,
    batch: Batch,
    graphs: list[str] = GRAPHS,
    local: Path | None = option("FILE", _LOCAL_HELP),
) -> int:
    """Measure segregation in neighbourhoods of every size, on a scale that compares any two maps.

    Example: graphseg scales sids2 --groups Nonwhite=NWBIR74 --total BIR74 --household-size 1
    """
    from graphseg.segregation.ranking import ranked

    sizes = job.sizes()
    job.check()
    if local and reading.by:
        raise InputError("--local smooths one map or place. Choose it with --where, not --by.")
    also = local_writer("smoothed", local, batch.records_file("scales"), graphs, reading)
    done = batch.run("scales", job, graphs, reading, ranked, also)
    show(done, batch.format, _print_table, sizes)
    return done.status


def _print_table(records: Rows) -> None:
    from graphseg.counts.record import describe
    from graphseg.segregation.scales import range_text

    ordered = "brackets" in records[0]
    shown = _OF_BRACKETS if ordered else _SHOWN
    printed = shown | {"se": "se" if ordered else "dissimilarity_se"}  # which sets the decimals
    for title, rows in by_place(records):
        first = rows[0]
        pieces = " It is in pieces; --islands connect joins them." * (first["islands"] == "kept")
        sizes = range_text(first["smallest"], first["largest"])
        print_paragraph(f"{title}. Sizes: {sizes}.{pieces}")
        print_rows(
            [row | {name: row[column] for name, column in printed.items()} for row in rows],
            ["group", "people", *shown],
        )
        for group, note in {row["group"]: row["note"] for row in rows if row["note"]}.items():
            print_paragraph(f"{group}. {note}")
    if ordered:
        print_text(
            "The rank-order variance ratio is the share of the variance in people's ranks that "
            "lies between neighbourhoods of that many people: net of chance (saved as segregation) "
            f"with its interval, and raw. {describe(records[0])}"
        )
        return
    print_text(
        f"Each group is set against {records[0].get('versus') or 'everyone else'}. Dissimilarity "
        "is the share of it that would have to move for all neighbourhoods of that many people to "
        "have one mix: net of chance with its interval, and raw. Isolation (saved as segregation) "
        "is how much likelier a member's neighbours are to be of the group than by chance, so it "
        "also grows with the group's size. Both are 0 by chance and at most 1. "
        f"{describe(records[0])}"
    )
