"""What the MCMC commands share: their options, resuming, and writing the result folder."""

from __future__ import annotations

import functools
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias, TypeVar

import typer

from graphseg._progress import notice, task
from graphseg.cli.options import FormatOption, SeedOption, WorkerOptions, grouped
from graphseg.cli.output import Format, print_records, print_text, terminal_text
from graphseg.cli.result_guard import check_result_folder, describe_inputs

if TYPE_CHECKING:
    import pandas as pd

    from graphseg.estimators.mcmc import Fit

AnyFit = TypeVar("AnyFit", bound="Fit")
Shown: TypeAlias = "pd.DataFrame | Mapping[str, pd.DataFrame]"

PAGE = "report.html"
_SHOWN_ROWS = 60

_option = functools.partial(grouped, "Sampling")
FitFolder = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for results.")]


@dataclass(frozen=True)
class SamplingFlags:
    """How long to sample. What is left out takes the model's own default."""

    chains: Annotated[int | None, _option("--chains", "N", "Chains; 4 by default.")] = None
    draws: Annotated[
        int | None,
        _option("--draws", "N", "Draws to keep per chain. By default, sample until converged."),
    ] = None
    warmup: Annotated[int | None, _option("--warmup", "N", "Tuning sweeps per chain.")] = None
    thin: Annotated[int | None, _option("--thin", "N", "Sweeps per kept draw.")] = None
    ess: Annotated[
        float | None, _option("--ess", "N", "The effective sample size that all results need.")
    ] = None
    max_sweeps: Annotated[
        int | None, _option("--max-sweeps", "N", "Give up on convergence after this many.")
    ] = None
    memory: Annotated[float | None, _option("--memory", "GB", "Memory for kept draws.")] = None
    restart: Annotated[
        bool, _option("--restart", "", "Ignore the checkpoint of an interrupted run.")
    ] = False
    seed: SeedOption = None
    format: FormatOption = Format.table

    def keywords(self) -> dict[str, Any]:
        """Return the options that were given, as the ``fit_*`` functions take them."""
        names = ("chains", "draws", "warmup", "thin", "ess", "max_sweeps")
        given = {name: getattr(self, name) for name in names}
        given["memory"] = None if self.memory is None else self.memory * 1e9
        return {name: value for name, value in given.items() if value is not None}


def run_fit(
    make: Callable[[dict[str, Any]], AnyFit],
    *,
    kind: str,
    out: str | os.PathLike[str],
    sampling: SamplingFlags,
    workers: WorkerOptions,
    inputs: Mapping[str, Any],
    page: Callable[[AnyFit, Path], object],
    show: Callable[[AnyFit], Shown] = lambda fit: fit.parameters,
) -> AnyFit:
    """Fit or resume a model, write its folder and page, and print a summary.

    ``make`` gets the sampling keywords, and runs only once ``out`` and they have been checked.
    """
    started = time.perf_counter()
    folder = check_result_folder(out, kind, inputs.values())
    from graphseg.estimators.mcmc.settings import Sampling, seed_from
    from graphseg.io.fits import CheckpointFolder
    from graphseg.io.fits.folder import result_folder
    from graphseg.io.fits.saving import describe_fit, write_fit

    keywords = {**sampling.keywords(), "jobs": workers.jobs, "scheduler": workers.scheduler}
    Sampling.resolve(keywords)
    checkpoints = CheckpointFolder(_checkpoint_path(folder))
    if sampling.restart:
        checkpoints.clear()
        checkpoints.seed = None
    checkpoints.seed = seed_from(checkpoints.seed if sampling.seed is None else sampling.seed)
    try:
        fit = make({**keywords, "rng": checkpoints.seed, "checkpoints": checkpoints})
        facts = {**describe_fit(fit), "inputs": describe_inputs(inputs), "seed": checkpoints.seed}
        with task("Writing the results"), result_folder(folder, facts) as staged:
            write_fit(fit, staged)
            page(fit, staged / PAGE)
            facts["timings"]["total_seconds"] = time.perf_counter() - started
    except KeyboardInterrupt:
        if checkpoints.path.is_dir():
            notice("Interrupted. Run the same command again to resume.")
        raise
    checkpoints.clear()
    _suggest_ids(fit)
    verdict = fit.convergence.message if fit.convergence else None
    print_summary(show(fit), sampling.format, verdict, folder)
    return fit


def print_summary(shown: Shown, format: Format, remark: str | None, folder: Path) -> None:
    """Print result tables, a remark and where the rest is; as JSON or CSV, the first table."""
    for title, table in shown.items() if isinstance(shown, Mapping) else [("", shown)]:
        records = table.reset_index(drop=not any(table.index.names)).to_dict("records")
        if format != Format.table:
            print_records(records, format)
            return
        if title:
            print_text(f"{title}:")
        print_records(records[:_SHOWN_ROWS])
        if len(records) > _SHOWN_ROWS:
            print_text(f"... and {len(records) - _SHOWN_ROWS:,} more rows.")
        print()
    if remark:
        print_text(remark)
    print_text(f"The results are in {folder}; start with {PAGE}.")


def _checkpoint_path(folder: Path) -> Path:
    """Keep snapshots beside the folder where possible, so that an earlier result is untouched."""
    folder = folder.resolve()
    if folder.parent.exists() and not os.access(folder.parent, os.W_OK):
        return folder / ".checkpoint"
    return folder.parent / f".{folder.name}.checkpoint"


def _suggest_ids(fit: Fit) -> None:
    """Point out the census codes of a map whose results are listed by node number."""
    from graphseg.graph.align import is_id_name

    graph = fit.graph
    if graph is None or "areas" not in fit.tables or list(fit.areas.index) != list(range(graph.n)):
        return
    for name, column in graph.data.items():
        if is_id_name(name) and column.is_unique and list(column) != list(range(graph.n)):
            notice(terminal_text(f"areas.csv lists node numbers. For codes, add --id {name}."))
            return
