"""What the ``cre`` commands share: their options, and their result folders."""

from __future__ import annotations

import dataclasses
import functools
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from graphseg._progress import task
from graphseg.cli.fitting import PAGE, print_summary
from graphseg.cli.options import (
    FormatOption,
    MapOptions,
    SeedOption,
    TableOptions,
    WorkerOptions,
    grouped,
)
from graphseg.cli.output import Format
from graphseg.cli.result_guard import check_result_folder, describe_inputs

if TYPE_CHECKING:
    import pandas as pd

    from graphseg.estimators.cre import Analysis
    from graphseg.graph.core import WeightedGraph

model_option = functools.partial(grouped, "The model")
rank_option = functools.partial(grouped, "Ranks")
TableArgument = Annotated[Path, typer.Argument(metavar="TABLE", help="One row per area.")]
OutFile = Annotated[
    Path | None, typer.Option("--out", metavar="FILE", help="Write the results to this file.")
]


@dataclass(frozen=True)
class RankFlags:
    """How to draw the ranks."""

    draws: Annotated[int, rank_option("--draws", "N", "Rankings to draw.")] = 100_000
    level: Annotated[
        float, rank_option("--level", "P", "The share of draws within the bounds.")
    ] = 0.9
    seed: SeedOption = None
    format: FormatOption = Format.table

    def keywords(self, workers: WorkerOptions) -> dict[str, Any]:
        """Return these as the library takes them, with a seed that can be recorded."""
        from graphseg.estimators.cre.ranking import check_rank_options
        from graphseg.estimators.mcmc.settings import seed_from

        check_rank_options(self.draws or 1, self.level)
        return {
            "draws": self.draws,
            "level": self.level,
            "rng": seed_from(self.seed),
            **dataclasses.asdict(workers),
        }


@dataclass(frozen=True)
class CompositeFlags:
    """The choices of the composite step."""

    min_sample: Annotated[
        int,
        model_option("--min-sample", "N", "Fit the variance function to samples larger than this."),
    ] = 25
    independent: Annotated[
        bool, model_option("--independent", "", "Take tracts as independent: fit no covariogram.")
    ] = False

    def keywords(self) -> dict[str, Any]:
        """Return these as the library takes them."""
        return {"min_sample": self.min_sample, "covariogram": not self.independent}


@dataclass(frozen=True)
class OptionalMap(MapOptions):
    """A map that a command can do without."""

    graph: Annotated[
        str | None, grouped("Reading the map", "--graph", "GRAPH", "A map of the areas.")
    ] = None

    def load_if_given(self) -> WeightedGraph | None:
        """Read the map, if there is one."""
        return None if self.graph is None else self.load(self.graph)


def read_areas(reading: TableOptions, path: Path) -> pd.DataFrame:
    """Read a table, taking the column that ``--data-id`` names as its GEO_ID."""
    from graphseg.graph.align import find_column

    table = reading.read_table(path)
    if reading.data_id is not None:
        table["GEO_ID"] = table[find_column(table.columns, reading.data_id, where=path.name)]
    return table


class ResultFolder:
    """A command's output folder, checked before the work and written after it."""

    def __init__(self, out: Path, kind: str, source: Path | None, *others: Any) -> None:
        self.started, self.kind = time.perf_counter(), kind
        self.path = check_result_folder(out, kind, [source, *others])
        from graphseg.io.fits.folder import read_manifest

        origin = read_manifest(source if source.is_dir() else source.parent) if source else None
        self.simulated = bool(origin and origin.get("simulated"))

    @contextmanager
    def staged(
        self, inputs: Mapping[str, Any], options: Mapping[str, Any], **facts: Any
    ) -> Iterator[Path]:
        """Give a folder to fill, whose files take their place together with ``run.json``."""
        from graphseg.io.fits.folder import result_folder

        chosen = {
            name: value for name, value in options.items() if name not in ("rng", "scheduler")
        }
        facts = {"kind": self.kind, "seed": options["rng"], "options": chosen, **facts}
        facts.setdefault("simulated", self.simulated)
        facts["inputs"] = describe_inputs(inputs)
        with task("Writing the results"), result_folder(self.path, facts) as folder:
            yield folder
            facts["timings"] = {"total_seconds": time.perf_counter() - self.started}

    def write_analysis(
        self,
        analysis: Analysis,
        graph: WeightedGraph | None,
        inputs: Mapping[str, Any],
        options: Mapping[str, Any],
        format: Format,
    ) -> None:
        """Write an analysis with its page, and print its totals."""
        from graphseg.estimators.cre.terms import DISCLAIMER
        from graphseg.io.cre import describe_estimates, write_analysis
        from graphseg.report.cre import cre_page

        estimates = analysis.estimates
        with self.staged(inputs, options, **describe_estimates(estimates)) as folder:
            write_analysis(analysis, folder, graph)
            cre_page(analysis, graph, simulated=self.simulated).write(folder / PAGE)
        shown = estimates.states
        if format == Format.table:
            shown = shown.filter(regex="POPUNI|_PE|3_PM|method").dropna(axis=1)
        print_summary({"Percentages by state": shown}, format, DISCLAIMER, self.path)
