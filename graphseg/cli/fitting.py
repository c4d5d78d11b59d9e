"""What the MCMC commands share: their options, and resuming from checkpoints."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from graphseg._progress import notice
from graphseg.cli.declare import panel
from graphseg.cli.options import FORMAT, SEED, WorkerOptions, place_option
from graphseg.cli.output import Format, terminal_text
from graphseg.cli.results import OUT_FOLDER, PAGE, ResultFolder, Shown
from graphseg.errors import ConvergenceError

if TYPE_CHECKING:
    from graphseg.estimators.mcmc import Fit

_sampling, model_option = panel("Sampling"), panel("The model")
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
        if self.options.strict and not fit.converged:
            raise not_converged(self)
        self.print(shown, self.options.format, fit.convergence.message if fit.convergence else None)


def not_converged(folder: ResultFolder) -> ConvergenceError:
    """Return the error with which a strict command ends, once its files are written."""
    return ConvergenceError(
        f"The fit has not converged, so no estimates are printed. Its files are in {folder.path}; "
        f"{PAGE} shows the chains. With --no-strict, this is no error."
    )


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
