"""Refit the same counts under other models, to choose one, or under other priors."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from graphseg.errors import warn
from graphseg.estimators.car.priors import Variant
from graphseg.estimators.ice.analysis import BOOTSTRAP, Analysis
from graphseg.estimators.ice.bootstrap import resample
from graphseg.estimators.ice.likelihood import GROUPS
from graphseg.estimators.mcmc import Posterior, Sampling, sample
from graphseg.estimators.mcmc.validation import LeaveOut, leave_out, preferred, score_table

COMPARED = (
    *(Variant(prior) for prior in ("bym", "icar", "leroux")),
    *(Variant(f"local-{prior}", q) for q in (2, 3) for prior in ("bym", "leroux")),
)
"""In order of preference."""

# Caps on sweeps, as multiples of BYM's. A cluster's intercept may take a hundred times as many.
_GLOBAL_SWEEPS, _LOCAL_SWEEPS, _CHOSEN_SWEEPS = 2, 1, 8

VARIANCE_PRIORS = ((0.01, 0.01), (0.1, 0.1), (0.5, 0.0005), (1.0, 0.01))
SIGMA_LIMITS = (0.2, 3.0, 10.0, 1.0)
_MEDIAN_ERROR = np.sqrt(np.pi / 2)  # a median's Monte Carlo error, over a mean's


def compare(analysis: Analysis) -> tuple[Variant, Posterior, pd.DataFrame]:
    """Score every model by leaving each area out, and keep BYM unless another is clearly better.

    Returns the chosen model, its draws, and the table of them all.
    """
    kept, score = _try(analysis, COMPARED[0], analysis.settings_for(COMPARED[0]))
    rows, scores, run = [_row(COMPARED[0], kept)], [score], kept.run
    for variant in COMPARED[1:]:
        usual = analysis.settings_for(variant, warmup=run["warmup"] * min(variant.clusters, 2))
        sweeps = run["sweeps"] * (_LOCAL_SWEEPS if variant.clusters > 1 else _GLOBAL_SWEEPS)
        short = replace(usual, max_sweeps=min(usual.max_sweeps, sweeps))
        posterior, score = _try(analysis, variant, short)
        rows.append(_row(variant, posterior))
        scores.append(score)
        choice = preferred(scores, [score.reliable for score in scores])
        kept = posterior if COMPARED[choice] == variant else kept
        del posterior  # only the chosen draws stay in memory

    variant = COMPARED[choice]
    if choice and not kept.converged:
        del kept
        longer = analysis.settings_for(variant, max_sweeps=run["sweeps"] * _CHOSEN_SWEEPS)
        kept = sample(analysis.sampler(variant), longer, label=str(variant), quiet=True)
        rows[choice] = _row(variant, kept)
    if (verdict := kept.convergence) and not verdict.converged:
        ice = kept.describe("ice")
        warn(
            f"The chosen model is {variant}. {verdict.message} For the areas' ICE alone they are "
            f"{ice.rhat.max():.4f} and {ice.ess_bulk.min():,.0f}. "
            "To sample it for longer, name it in `model=`."
        )
    for k in map(COMPARED.index, (Variant("bym"), Variant("leroux"))):
        # With one cluster, a local model is the global one.
        rows.append(rows[k] | {"model": f"local-{COMPARED[k].name}"})
        scores.append(scores[k])
    table = score_table(rows, scores, choice).sort_values("loo", kind="stable")
    settings = replace(analysis.settings, draws=None)
    resampled = resample(analysis.groups, analysis.region, analysis.graph, settings)
    last = pd.DataFrame([_row(BOOTSTRAP, resampled) | {"chosen": False}])
    return variant, kept, pd.concat([table, last], ignore_index=True)


def distinct_models(comparison: pd.DataFrame) -> pd.DataFrame:
    """Leave out the local models of one cluster, which repeat the global ones."""
    return comparison[(comparison["clusters"] > 1) | ~comparison["model"].str.startswith("local")]


def _try(analysis: Analysis, variant: Variant, settings: Sampling) -> tuple[Posterior, LeaveOut]:
    """Fit a model and score it. An area's score is the sum of its groups'."""
    sampler = analysis.sampler(variant, scored=True)
    posterior = sample(sampler, settings, label=str(variant), quiet=True)
    totals, parts = np.zeros(analysis.graph.n), []
    for group, counts in analysis.groups.counts.items():
        seen = counts.sizes > 0
        parts.append(leave_out(posterior.flat(f"held_out_{group}")[:, seen], settings.chains))
        totals[seen] += parts[-1].pointwise
    score = replace(LeaveOut.joined(parts), pointwise=totals[analysis.groups.totals > 0])
    return posterior.assign(drop=[f"held_out_{group}" for group in GROUPS]), score


def _row(variant: Variant, posterior: Posterior) -> dict[str, Any]:
    ice = posterior.describe("ice")
    return {
        "model": variant.name,
        "clusters": variant.clusters,
        "region_ice": float(posterior.describe("region_ice").median),
        "mean_width": float(np.nanmean(ice.upper - ice.lower)),
        "converged": posterior.converged,
    }


def prior_sensitivity(
    analysis: Analysis, variant: Variant, posterior: Posterior, **lengths: int
) -> pd.DataFrame:
    """Refit under three other priors for the variances, and tabulate how far ICE moves."""
    choices = [{"variance_shape": a, "variance_scale": b} for a, b in VARIANCE_PRIORS]
    if variant.prior == "bym2":
        choices = [{"sigma_limit": limit} for limit in SIGMA_LIMITS]
    others = [each for each in choices if replace(analysis.priors, **each) != analysis.priors][:3]
    rows, settings = [], analysis.settings_for(variant, **lengths)
    for stream, choice in enumerate(others, 1):
        label = f"Prior ({', '.join(f'{value:g}' for value in choice.values())})"
        refit = sample(
            analysis.sampler(variant, False, **choice), settings, label=label, stream=stream
        )
        rows.append(choice | _changes(posterior, refit))
        del refit  # two refits' draws are never held at once
    return pd.DataFrame(rows)


def _changes(posterior: Posterior, refit: Posterior) -> dict[str, Any]:
    before, after = posterior.describe("ice"), refit.describe("ice")
    change = np.abs(after.median - before.median)
    area = int(change.argmax())
    limits = np.abs([after.lower - before.lower, after.upper - before.upper])
    regions = [float(draws.describe("region_ice").median) for draws in (posterior, refit)]
    return {
        "largest_change": change[area],
        "area": posterior.coords["area"][area],
        "monte_carlo_error": _MEDIAN_ERROR * np.hypot(before.mcse_mean, after.mcse_mean)[area],
        "largest_limit_change": limits.max(),
        "region_change": abs(regions[1] - regions[0]),
        "converged": refit.converged,
    }
