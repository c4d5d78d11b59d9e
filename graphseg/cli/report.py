"""``graphseg report``: one page on a map and its variables."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from graphseg.cli.moran import InferenceOptions, column_names
from graphseg.cli.options import GraphArgument, GraphOptions, SeedOption
from graphseg.cli.output import print_text


def command(
    graph: GraphArgument,
    out: Annotated[Path, typer.Option("--out", metavar="FILE.html", help="The page to write.")],
    reading: GraphOptions,
    tests: InferenceOptions,
    value: Annotated[
        str | None,
        typer.Option("--value", metavar="COL[,COL]", help="The columns to measure, if any."),
    ] = None,
    total: Annotated[
        str | None,
        typer.Option("--total", metavar="COL", help="Measure each value as a share of this."),
    ] = None,
    weights: Annotated[
        str,
        typer.Option(metavar="LIST", help="Any of A, P, L, M and M2. Figures use P, or the first."),
    ] = "A,P,L,M",
    missing: Annotated[
        str, typer.Option(metavar="RULE", help="For missing values: error, drop or neighbors.")
    ] = "error",
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The page's heading.")] = None,
    seed: SeedOption = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Cores to use; all by default.")
    ] = None,
) -> None:
    """Write one self-contained page: the map, its range of I, and each variable's results.

    Example: graphseg report sids2 --value NWBIR74 --total BIR74 --out births.html
    """
    from graphseg.graph.matrices import weight_names
    from graphseg.io.atomic import check_output
    from graphseg.report.notices import collect_warnings
    from graphseg.report.page import PAGE_SUFFIXES
    from graphseg.spectral.inference.tails import check_test

    reading.refuse_without_table()
    check_output(out, PAGE_SUFFIXES, inputs=(graph, reading.data))
    check_test(tests.alternative, tests.permutations)
    matrices = weight_names(weights)
    notes: list[str] = []
    with collect_warnings(notes):
        loaded = reading.load(graph)

    from graphseg.report.overview import moran_page

    page = moran_page(
        None if value is None else column_names(loaded, value, "--value"),
        loaded,
        total=total,
        weights=matrices,
        missing=missing,
        rng=seed,
        jobs=jobs,
        title=title,
        notes=notes,
        **dataclasses.asdict(tests),
    )
    page.write(out)
    print_text(f"Wrote {out}.")
