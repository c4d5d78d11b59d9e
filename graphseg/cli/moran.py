"""``graphseg moran``: measure variables on a map."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from graphseg.cli.options import (
    FormatOption,
    GraphOptions,
    GraphsArgument,
    SeedOption,
    grouped,
    split_list,
)
from graphseg.cli.output import Format, print_message, print_records, print_text
from graphseg.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from graphseg.graph.core import WeightedGraph
    from graphseg.spectral.moran import Moran

# The terminal's table has these columns; CSV and JSON have all.
SHOWN = ("weights", "I", "expected", "lower", "upper", "position")
P_VALUES = ("p_norm", "p_rand", "p_sim", "p_exact")


@dataclass(frozen=True)
class InferenceOptions:
    """Which tests to make."""

    alternative: Annotated[
        str, grouped("Tests", "--alternative", "SIDE", "two-sided, greater or less, of I itself.")
    ] = "two-sided"
    permutations: Annotated[
        int, grouped("Tests", "--permutations", "N", "Random arrangements for p_sim; 0 for none.")
    ] = 999
    jobs: Annotated[
        int | None, grouped("Tests", "--jobs", "N", "Cores to use; all by default.")
    ] = None


@dataclass(frozen=True)
class LocalOptions:
    """Where and how to write local Moran's I."""

    local: Annotated[
        Path | None,
        grouped("Local I", "--local", "FILE", "Write each area's results to a .csv or .gpkg file."),
    ] = None
    fdr: Annotated[
        float, grouped("Local I", "--fdr", "RATE", "The false-discovery rate of its clusters.")
    ] = 0.05


def command(
    graphs: GraphsArgument,
    value: Annotated[
        str, typer.Option("--value", metavar="COL[,COL]", help="The columns to measure.")
    ],
    reading: GraphOptions,
    tests: InferenceOptions,
    per_area: LocalOptions,
    total: Annotated[
        str | None,
        typer.Option("--total", metavar="COL", help="Measure each value as a share of this."),
    ] = None,
    weights: Annotated[
        str,
        typer.Option(
            metavar="LIST", help="Any of A, P, L, M and M2. --local takes P, or else the first."
        ),
    ] = "A,P,L,M",
    covariates: Annotated[
        str | None,
        typer.Option(metavar="COL[,COL]", help="Measure the residuals of a regression on these."),
    ] = None,
    missing: Annotated[
        str, typer.Option(metavar="RULE", help="For missing values: error, drop or neighbors.")
    ] = "error",
    exact: Annotated[
        bool,
        typer.Option("--exact", help="Add p_exact, under normality.", rich_help_panel="Tests"),
    ] = False,
    seed: SeedOption = None,
    format: FormatOption = Format.table,
) -> None:
    """Say how clustered each variable is, where that lies in the map's range, and how sure it is.

    Example: graphseg moran sids2 --value NWBIR74 --total BIR74
    """
    from graphseg.graph.matrices import check_weights
    from graphseg.spectral.advice import Reading, advice
    from graphseg.spectral.moran import moran

    matrices = list(dict.fromkeys(map(check_weights, split_list(weights, "--weights"))))
    _check_options(graphs, tests, per_area)
    records: list[dict[str, Any]] = []
    readings: list[Reading] = []
    for source in graphs:
        graph = reading.load(source)
        try:
            results = moran(
                read_variables(graph, value, total),
                graph,
                weights=matrices,
                covariates=covariates and column_names(graph, covariates, "--covariates"),
                exact=exact,
                missing=missing,
                rng=seed,
                **dataclasses.asdict(tests),
            )
        except InputError as error:
            if len(graphs) == 1:
                raise
            raise InputError(f"{source}: {error}") from error
        name = graph.name or source
        records += [{"graph": name, **row} for row in results.to_frame().to_dict("records")]
        readings += [Reading.of(result, name) for result in results]
        if per_area.local is not None:
            chosen = [r for r in results if r.weights == ("P" if "P" in matrices else matrices[0])]
            _write_local(graph, chosen, per_area, rng=seed, **dataclasses.asdict(tests))
        # The next map must not share memory with this one.
        del graph, results
    _print_results(records, advice(readings), format)


def column_names(graph: WeightedGraph, text: str, flag: str) -> list[str]:
    """Split a list of columns, unless the whole is one name that has a comma in it."""
    return [text] if text in graph.data.columns else split_list(text, flag)


def read_variables(graph: WeightedGraph, value: str, total: str | None) -> list[pd.Series]:
    """Return what ``--value`` and ``--total`` name: columns, or their shares of the total."""
    from graphseg.graph.share import share
    from graphseg.graph.values import node_values

    names = column_names(graph, value, "--value")
    return [node_values(n, graph) if total is None else share(n, total, graph) for n in names]


def _check_options(graphs: list[str], tests: InferenceOptions, per_area: LocalOptions) -> None:
    from graphseg.io.atomic import check_output
    from graphseg.io.tables import TABLE_SUFFIXES
    from graphseg.spectral.inference.tails import check_fdr, check_test

    check_test(tests.alternative, tests.permutations)
    check_fdr(per_area.fdr)
    if per_area.local is not None:
        check_output(per_area.local, TABLE_SUFFIXES)
        if len(graphs) > 1:
            raise InputError("--local writes the areas of one map. Run it once for each GRAPH.")


def _write_local(
    graph: WeightedGraph, results: Sequence[Moran], per_area: LocalOptions, **tests: Any
) -> None:
    """Write one row per area. With several variables, each column starts with its variable."""
    import pandas as pd

    from graphseg.io.tables import write_table
    from graphseg.spectral.local import compare_weights, local_moran

    parts = [pd.DataFrame({"weights": results[0].weights}, index=graph.ids)]
    for result in results:
        values = result.deviations if result.covariates else result.values
        local = local_moran(values, result.graph, weights=result.weights, fdr=per_area.fdr, **tests)
        compared = compare_weights(values, result.graph)
        part = local.to_frame().assign(D=compared.D, D_rank=compared.rank.astype("Int64"))
        parts.append(part.add_prefix(f"{result.variable}_" if len(results) > 1 else ""))
    assert per_area.local is not None
    shapes = graph.geometry if per_area.local.suffix.lower() == ".gpkg" else None
    write_table(pd.concat(parts, axis=1).rename_axis("id"), per_area.local, geometry=shapes)


def _print_results(records: list[dict[str, Any]], notes: list[str], format: Format) -> None:
    if format != Format.table:
        print_records(records, format)
        for note in notes:
            print_message("note", note)
        return
    first = records[0]
    tested = [p for p in P_VALUES if any(r.get(p, -1) >= 0 for r in records)]
    subject = f", residuals on {first['covariates']}" if "covariates" in first else ""
    for (name, variable, n, h1), rows in itertools.groupby(
        records, key=lambda row: (row["graph"], row["variable"], row["n"], row["h1"])
    ):
        print_text(f"{name}: {variable}{subject} (n {n:,}, h1 {h1:,.4f})")
        print_records([{column: row[column] for column in (*SHOWN, *tested)} for row in rows])
        print()
    low = " Under L, a low I means clustered." if any(r["weights"] == "L" for r in records) else ""
    print_text(
        "Position is 0 for no pattern and +1 for the most clustered pattern that the map allows."
        f"{low} The p-values' alternative is {first['alternative']}."
    )
    for note in notes:
        print_text(f"Note: {note}")
