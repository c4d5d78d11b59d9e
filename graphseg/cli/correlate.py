"""``graphseg correlate``: test whether two variables on a map are related."""

from __future__ import annotations

import itertools
from dataclasses import asdict, dataclass
from typing import Any

import graphseg as gs
from graphseg._records import Rows
from graphseg.cli.batch import Batch
from graphseg.cli.declare import option
from graphseg.cli.moran import MISSING
from graphseg.cli.options import GRAPHS, PlaceOptions
from graphseg.cli.output import print_message, print_section, print_text
from graphseg.places import over_places

SHOWN = ("x", "y", "n", "r", "effective_n", "p", "p_naive", "lee", "bivariate_I")
FEW_INDEPENDENT = 10


@dataclass(frozen=True)
class CorrelateJob:
    """The keywords of `correlate`. Called on a map, it gives a row for each pair of variables."""

    x: str = option("COL[,COL]", "The first variable, or several.", flag="--value")
    y: str = option("COL[,COL]", "The second variable, or several.", flag="--with")
    total: str | None = option("COL", "Measure both as shares of this.")
    with_total: str | None = option("COL", "Another total for --with, or none to take it as it is.")
    percent: bool = option("", "The values are percentages of their totals.")
    weights: str = option("NAME", "For Lee's L and bivariate I: P, A, M or M2.", "P")
    alternative: str = option("SIDE", "two-sided, greater or less, of r.", "two-sided")
    empty: str = option("RULE", "For areas whose total is zero: drop or fill.", "drop")
    missing: str = MISSING

    @over_places("graph")
    def __call__(self, graph: gs.WeightedGraph) -> Rows:
        from graphseg.spectral.variables import spelled_out

        options = asdict(self)
        pairs = itertools.product(*(spelled_out(options.pop(name), graph) for name in "xy"))
        return [asdict(gs.correlate(x, y, graph, **options)) for x, y in pairs]


def command(
    job: CorrelateJob, reading: PlaceOptions, batch: Batch, graphs: list[str] = GRAPHS
) -> int:
    """Say whether two variables are related, allowing for the spatial pattern of each.

    Example: graphseg correlate georgia --value PctBlack --with PctPov
    """
    from graphseg.spectral.correlation import check_options

    check_options(job.weights, job.alternative, job.empty)
    done = batch.run("correlate", job, graphs, reading)
    done.show(batch.format, _print_table)
    if any(record["effective_n"] < FEW_INDEPENDENT for record in done.measured):
        print_message(
            "note",
            f"Where effective_n is under {FEW_INDEPENDENT}, r rests on one or two broad trends "
            "or on a few extreme areas. Its p is then rough, and a real relation may not show.",
        )
    return done.status


def _print_table(records: Rows) -> None:
    for name, rows in itertools.groupby(records, key=lambda row: row["graph"]):
        print_section(name, [_shown(row) for row in rows])
    print_text(
        f"Use p, which allows for both patterns ({records[0]['alternative']}): the n areas say as "
        "much about r as effective_n independent ones. p_naive ignores the patterns. Lee's L and "
        f"bivariate I are under {records[0]['weights']}."
    )


def _shown(row: dict[str, Any]) -> dict[str, Any]:
    from graphseg.spectral.correlation import variable_text
    from graphseg.spectral.inference.tails import p_text

    shown = {name: row[name] for name in SHOWN}
    shown |= {name: variable_text(row[name], row[f"{name}_total"]) for name in ("x", "y")}
    shown |= {name: p_text(row[name]) for name in ("p", "p_naive")}
    return shown | {"effective_n": round(row["effective_n"])}
