"""The one MCMC driver: warm-up, chains in parallel, the stopping rule and checkpoints."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from graphseg._progress import task
from graphseg.errors import warn
from graphseg.estimators.mcmc.chains import Jump
from graphseg.estimators.mcmc.convergence import Check
from graphseg.estimators.mcmc.posterior import Convergence, Posterior
from graphseg.estimators.mcmc.run import Run, Transform
from graphseg.estimators.mcmc.sampler import Sampler, State
from graphseg.estimators.mcmc.settings import Sampling
from graphseg.parallel import connected, single_threaded_blas

# Each stage lengthens the run by a factor in this range, which bounds both the time spent on
# diagnostics and the overshoot.
_GROWTH = (1.25, 2.0)
_PROGRESS_SECONDS = 5.0
_PATIENCE = 1 / 4  # of the cap, before which no run gives up
_SAMPLING_PER_LOOK = 50  # looks for the sake of progress take at most a fiftieth of a run

Obstacle = Callable[[Posterior], str | None]
Jumps = Callable[[Posterior, Sequence[State]], Sequence[Jump | None]]


def sample(
    sampler: Sampler,
    settings: Sampling,
    *,
    label: str = "Sampling",
    transform: Transform | None = None,
    stream: int = 0,
    quiet: bool = False,
    obstacle: Obstacle | None = None,
    jumps: Jumps | None = None,
) -> Posterior:
    """Run a sampler's chains until they converge, or for ``settings.draws`` draws.

    Parameters
    ----------
    sampler, settings
        What to sample, and for how long.
    label
        Names the run in progress bars and warnings.
    transform
        Relabels or derives quantities before each check of convergence. It must leave the arrays
        that it is given as they are.
    stream
        Runs with one seed and different streams are independent.
    quiet
        Give no warning, because the caller reports the verdict itself.
    obstacle
        Names what keeps the chains apart, if it finds anything. A run of open length then stops,
        once it has used a quarter of its cap and at its present pace would not converge by the cap.
    jumps
        Plans each chain's move to another mode, before a run that has not converged is lengthened.

    Returns
    -------
    Posterior
        It depends on the seed alone, not on the workers or on interruptions. If it has not
        converged, a warning says so.
    """
    started = time.perf_counter()
    with connected(settings.scheduler) as client, single_threaded_blas(), task("Fitting"):
        run = Run(sampler, replace(settings, scheduler=client), stream, transform)
        try:
            _advance(f"{label}: warm-up", run.warmed, settings.warmup, run.warm_up)
            check, reason = _draw_until_done(run, label, obstacle, jumps)
            verdict = check.verdict()
        except KeyboardInterrupt:
            run.offer(interrupted=True)
            raise
    if verdict and not verdict.converged and not quiet:
        prefix = "" if label == "Sampling" else f"{label}: "
        warn(f"{prefix}{verdict.message} {_advice(run, verdict, reason)}")
    facts = {**check.posterior.run, "seconds": time.perf_counter() - started}
    return replace(check.posterior, convergence=verdict, run=facts)


def _draw_until_done(
    run: Run, label: str, obstacle: Obstacle | None, jumps: Jumps | None
) -> tuple[Check, str | None]:
    """Give the last look at the run, and the reason if it gave up early."""
    worst, pause = "", _PROGRESS_SECONDS
    while True:
        stage = f"{label}: to sweep {run.goal:,}{worst}"
        _advance(stage, run.sweeps, run.goal, run.draw, pause)
        if run.sweeps < run.goal:  # a look that only informs, and so leaves the draws as they are
            started = time.monotonic()
            worst = run.check().progress() if run.can_be_checked else ""
            pause = max(pause, _SAMPLING_PER_LOOK * (time.monotonic() - started))
            continue
        with task(f"{label}: checking convergence{worst}"):
            check = run.check()
            missing = check.shortfall() if run.may_go_on else None
        if missing is None:
            return check, None
        used = run.sweeps / run.settings.max_sweeps
        out_of_reach = used >= _PATIENCE and used * missing > 1
        if obstacle and out_of_reach and (reason := obstacle(check.posterior)):
            return check, reason
        worst = check.progress()
        planned = jumps(check.posterior, [chain.state for chain in run.chains]) if jumps else ()
        del check  # what a transform derived may be as large as the store
        with task(f"{label}: weighing the chains' modes") if any(planned) else nullcontext():
            run.lengthen(float(np.clip(1.1 * missing, *_GROWTH)), planned)


def _advance(
    label: str, done: int, goal: int, run_round: Callable[[], int], seconds: float = math.inf
) -> None:
    """Run rounds until the goal, or until one ends after so many seconds."""
    end = time.monotonic() + seconds
    with task(label, goal) as advance:
        advance(done)
        while done < goal:
            sweeps = run_round()
            done += sweeps
            advance(sweeps)
            if time.monotonic() >= end:
                return


def _advice(run: Run, verdict: Convergence, reason: str | None) -> str:
    if reason:
        return f"Sampling stopped early, after {run.sweeps:,} sweeps per chain, because {reason}."
    if run.may_go_on or (verdict.kept_draws is not None and not verdict.failing):
        return "Raise `memory=` to keep more draws."
    if run.settings.draws is not None:
        return "Leave out `draws=` to sample until convergence."
    return (
        f"Sampling stopped at its cap of {run.settings.max_sweeps:,} sweeps per chain; "
        "look at the traces, then raise `max_sweeps=` or simplify the model."
    )
