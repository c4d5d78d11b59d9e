"""What the estimators' commands share: their options, result folder, summary and checkpoints."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import graphseg as gs
from graphseg._progress import notice, task
from graphseg._records import table_rows
from graphseg.cli.declare import option, panel
from graphseg.cli.options import FORMAT, SEED, WorkerOptions, place_option
from graphseg.cli.output import Format, print_records, print_text, terminal_text
from graphseg.errors import ConvergenceError

if TYPE_CHECKING:
    import pandas as pd

    from graphseg.estimators.mcmc import Fit

Shown: TypeAlias = "pd.DataFrame | Mapping[str, pd.DataFrame]"

PAGE = "report.html"
_SHOWN_ROWS = 60

_sampling, model_option = panel("Sampling"), panel("The model")
OUT_FOLDER = option("DIR", "The folder for results.")
WEIGHTS = model_option("W", "For Moran's I: A, P, L, M or M2.", "P")
BASELINE = model_option("COL=LEVEL", "A category's reference level.")
STRICT = _sampling("", "Exit with 1, and print no estimates, unless converged.", True)
COMPARISON_COLUMNS = ("delta_loo", "delta_loo_se", "loo_mcse", "reliable", "converged", "chosen")


@dataclass(frozen=True)
class FitOptions(WorkerOptions):
    """Which areas to fit, how long to sample, and where the results go.

    What is left out takes the model's default.
    """

    out: Path = OUT_FOLDER
    where: list[str] | None = place_option("KEY=VALUE[,VALUE]", "Fit these areas alone.")
    chains: int | None = _sampling("N", "Chains; 4 by default.")
    draws: int | None = _sampling(
        "N", "Draws to keep per chain. By default, sample until converged."
    )
    warmup: int | None = _sampling("N", "Tuning sweeps per chain.")
    thin: int | None = _sampling("N", "Sweeps per kept draw.")
    ess: float | None = _sampling("N", "The effective sample size that all results need.")
    max_sweeps: int | None = _sampling("N", "Give up on convergence after this many.")
    memory: str | None = _sampling("SIZE", "For kept draws, such as 2GB.")
    restart: bool = _sampling("", "Ignore the checkpoint of an interrupted run.")
    strict: bool = STRICT
    seed: int | None = SEED
    format: Format = FORMAT


class ResultFolder:
    """A command's ``--out``: checked against its inputs before the work, and written after it."""

    def __init__(self, kind: str, out: Path, /, **inputs: Any) -> None:
        from graphseg.io.fits.folder import check_result_folder, is_simulated

        self.started, self.inputs = time.perf_counter(), inputs
        self.path = check_result_folder(out, kind, inputs.values())
        self.simulated = is_simulated(inputs.values())

    def write(
        self, result: Any, facts: Mapping[str, Any], page: Mapping[str, Any] | None, **options: Any
    ) -> None:
        """Save a result with more `facts`, and with a page that takes these options, if any."""
        from graphseg.io.fits.folder import describe_inputs
        from graphseg.io.saving import saving

        with task("Writing the results"), saving(result, self.path, **options) as (staged, record):
            if page is not None:
                gs.report.result_page(result, **page).write(staged / PAGE)
            record |= {"inputs": describe_inputs(self.inputs), **facts}
            record.setdefault("timings", {})["total_seconds"] = time.perf_counter() - self.started

    def print(self, shown: Shown, format: Format, remark: str | None) -> None:
        """Print result tables, a remark and where the rest is; as JSON or CSV, the first table."""
        for title, table in shown.items() if isinstance(shown, Mapping) else [("", shown)]:
            records = table_rows(table)
            if format != Format.table:
                return print_records(records, format)
            if title:
                print_text(f"{title}:")
            print_records(records[:_SHOWN_ROWS])
            if len(records) > _SHOWN_ROWS:
                print_text(f"... and {len(records) - _SHOWN_ROWS:,} more rows.")
            print()
        if remark:
            print_text(remark)
        print_text(f"The results are in {self.path}; start with {PAGE}.")

    def check_converged(self, result: Any, strict: bool) -> None:
        """End a strict command with an error, once its files are written, unless it converged."""
        if strict and not result.converged:
            raise ConvergenceError(
                "The fit has not converged, so no estimates are printed. Its files are in "
                f"{self.path}; {PAGE} shows the chains. With --no-strict, this is no error."
            )


class FitRun(ResultFolder):
    """One MCMC command. Its options are checked at once; then call `fit` and `finish`."""

    def __init__(self, kind: str, options: FitOptions, /, **inputs: Any) -> None:
        super().__init__(kind, options.out, **inputs)
        from graphseg.estimators.mcmc.settings import Sampling, SamplingOptions, seed_from
        from graphseg.io.fits import CheckpointFolder

        given = {k: v for k, v in vars(options).items() if k in SamplingOptions.__annotations__}
        Sampling.resolve(given)
        # Snapshots go beside the folder where possible, so that an earlier result is untouched.
        folder = self.path.resolve()
        beside = not folder.parent.exists() or os.access(folder.parent, os.W_OK)
        path = folder.parent / f".{folder.name}.checkpoint" if beside else folder / ".checkpoint"
        self.options, self.checkpoints = options, CheckpointFolder(path)
        if options.restart:
            self.checkpoints.clear()
        resumes = options.seed is None and not options.restart
        seed = self.checkpoints.seed = seed_from(self.checkpoints.seed if resumes else options.seed)
        self._shared = given | {"where": options.where, "rng": seed}

    def fit(self, estimator: Callable[..., Any], *data: Any, **keywords: Any) -> Any:
        """Call an estimator, with the options that all of them take as well."""
        try:
            return estimator(*data, **keywords, **self._shared, checkpoints=self.checkpoints)
        except KeyboardInterrupt:
            if self.checkpoints.path.is_dir():
                notice("Interrupted. Run the same command again to resume.")
            raise

    def finish(self, fit: Fit, shown: Shown, **page: Any) -> None:
        """Write the fit's folder and page, and print these tables with the verdict.

        Chains that disagree have no one answer, so a strict run then fails and prints none.
        """
        self.write(fit, {"seed": self.checkpoints.seed}, page)
        self.checkpoints.clear()
        _suggest_ids(fit)
        self.check_converged(fit, self.options.strict)
        self.print(shown, self.options.format, fit.convergence.message if fit.convergence else None)


def _suggest_ids(fit: Fit) -> None:
    """Point out the census codes of a map whose results are listed by node number."""
    from graphseg.areas.align import is_id_name

    graph = fit.graph
    if graph is None or "areas" not in fit.tables or "code" in fit.areas:
        return
    if list(fit.areas.index.unique()) != list(range(graph.n)):
        return
    for name, column in graph.data.items():
        if is_id_name(name) and column.is_unique and list(column) != list(range(graph.n)):
            notice(terminal_text(f"areas.csv lists node numbers. For codes, add --id {name}."))
            return
