"""The runs of a model: the main one, and the short ones for the ladder and for a first estimate."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from scipy.stats import rankdata

from graphseg.estimators.car.structure import CarStructure
from graphseg.estimators.mcmc import Posterior, Sampling, Variable, sample
from graphseg.estimators.multilevel.correlations import correlation_draws
from graphseg.estimators.multilevel.counts import NestedCounts, log_likelihood
from graphseg.estimators.multilevel.model import Model
from graphseg.estimators.multilevel.rates import predictors
from graphseg.estimators.multilevel.sampler import MultilevelSampler
from graphseg.estimators.multilevel.variances import variance_draws

# A short run keeps about this many effects a chain, in from 100 to 1,000 draws.
_SHORT_VALUES = 30_000_000
_SHORT_SWEEPS = 400
_SHORT_WARMUP = 150
_SHORT_CHAINS = 2
_BATCHES = 8


def sample_with_ladder(
    model: Model, settings: Sampling, sizes: np.ndarray | None, ladder: bool
) -> tuple[Posterior, pd.DataFrame]:
    """Return the posterior, and the DIC of the whole model or of the `ladder` that leads to it.

    The ladder starts with the lowest level alone, and adds those above it one by one.
    """
    # The short runs go first, so that their draws and the main run's never share the memory.
    hierarchy, rungs = model.counts.hierarchy, []
    for depth in range(1, model.depth) if ladder else ():
        lower = model.with_counts(hierarchy=hierarchy.lowest(depth))
        label = f"DIC with {depth} of {model.depth} levels"
        rungs.append(_dic(sample_briefly(lower, settings, label, depth), lower.counts))
    posterior = _sample(model, settings, sizes)
    table = pd.DataFrame([*rungs, _dic(posterior, model.counts)])
    table.insert(2, "change", table["dic"].diff())
    return posterior, table


def sample_briefly(model: Model, settings: Sampling, label: str, stream: int) -> Posterior:
    """Make a run that is long enough for posterior means, with no test of convergence."""
    draws = int(np.clip(_SHORT_VALUES // model.counts.n_effects, 100, 1000))
    sweeps = max(draws, _SHORT_SWEEPS)
    if settings.draws is not None:
        draws, sweeps = min(draws, settings.draws), min(sweeps, settings.draws * settings.thin)
    chains, warmup = min(settings.chains, _SHORT_CHAINS), min(settings.warmup, _SHORT_WARMUP)
    short = replace(settings, chains=chains, warmup=warmup, draws=draws, thin=sweeps // draws)
    return sample(MultilevelSampler(model, monitor=False), short, label=label, stream=stream)


def _sample(model: Model, settings: Sampling, sizes: np.ndarray | None) -> Posterior:
    """Sample the posterior, with correlations, and with variances comparable across levels.

    ``sizes`` are (quantile, group) values of an estimated household size, which the counts
    hold at its median. The lowest variance then follows the size from draw to draw.
    """
    counts = model.counts
    ends = [] if sizes is None else [_lowest_at(model, sizes[k], settings, k) for k in (0, -1)]
    posterior = sample(MultilevelSampler(model), settings, transform=partial(_derive, model))
    if not counts.binomial:
        return posterior
    rng, variances = settings.generator(), variance_draws(posterior).copy()
    drawn = np.broadcast_to(counts.households, variances[:, :, -1].shape)
    if sizes is not None:
        apart = sizes if counts.n_fitted == 1 else rng.permuted(sizes, axis=0)
        drawn = rng.choice(apart, drawn.shape[:2])
        for g, knots in enumerate(sizes[[0, len(sizes) // 2, -1]].T):
            own = variances[:, :, -1, g]
            low, high = (own if end is None else end[..., g] for end in ends)
            own[...] = between_runs([low, own, high], knots, drawn[..., g])
    sampling = np.mean(np.broadcast_to(counts.sampling, counts.observed.shape), 1)
    noise = np.concatenate(drawn + sampling) / (counts.households + sampling)
    correlation = correlation_draws(posterior, counts, noise, rng)
    covariance = correlation * np.sqrt(variances[..., None] * variances[..., None, :])
    draws = {"correlation": correlation, "covariance": covariance}
    draws |= {} if sizes is None else {"household_size": drawn}
    return posterior.assign(draws, {"household_size": Variable(("group",), monitor=False)})


def _lowest_at(model: Model, sizes: np.ndarray, settings: Sampling, end: int) -> np.ndarray | None:
    """Return draws of the lowest variances under other household sizes; None if the same."""
    if (sizes == model.counts.households).all():
        return None
    label, stream = f"With {'larger' if end else 'smaller'} households", model.depth + 2 + end
    short = sample_briefly(model.with_counts(households=sizes), settings, label, stream)
    return variance_draws(_derive(model, short))[:, :, -1]


def _derive(model: Model, posterior: Posterior) -> Posterior:
    """Add the correlations, and give a spatial level the variance of its effects over the map."""
    covariance, variances = posterior["covariance"], variance_draws(posterior)
    draws = {"correlation": covariance / np.sqrt(variances[..., None] * variances[..., None, :])}
    if model.leroux:
        level, structure = model.leroux
        root = np.sqrt(np.atleast_3d(_leroux_variance(structure, posterior["rho"])))
        draws |= {"tau2": variances[:, :, level], "covariance": covariance.copy()}
        draws["covariance"][:, :, level] *= root[..., None] * root[..., None, :]
    variables = {"correlation": posterior.variables["covariance"], "tau2": Variable(("group",))}
    return posterior.assign(draws, variables)


def between_runs(runs: list[np.ndarray], knots: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Move the middle run's draws to other household sizes, each at its own quantile.

    The three runs were made at the sizes in ``knots``, between which a quantile is linear.
    """
    low, middle, high = runs
    ranks = (rankdata(middle).reshape(middle.shape) - 0.5) / middle.size
    moved = middle.copy()
    for run, knot in ((low, knots[0]), (high, knots[2])):
        if knot != knots[1]:
            way = np.clip((sizes - knots[1]) / (knot - knots[1]), 0, 1)
            moved += way * (np.quantile(run, ranks) - middle)
    return moved


def _leroux_variance(structure: CarStructure, rho: np.ndarray) -> np.ndarray:
    """Return the mean of 1/(ρλ + 1 − ρ) over the Laplacian's non-zero eigenvalues λ.

    It is the variance across the map of effects with τ² = 1, and follows from the slope of the
    log-determinant in logit ρ, with no need for the eigenvalues.
    """
    step = 1e-3
    rho = np.minimum(rho, 1 - 1e-8)
    below, above = (structure.log_determinant(expit(logit(rho) + s)) for s in (-step, step))
    slope = (above - below).reshape(rho.shape) / (2 * step)
    return np.asarray(1 - slope / ((1 - rho) * structure.rank))


def _dic(posterior: Posterior, counts: NestedCounts) -> dict[str, str | float]:
    """Return DIC = mean deviance + pD, with the deviance plugged in at the mean predictors.

    Noise in those means raises the plug-in deviance by about pD over the number of draws, which
    on a large city rivals the differences between models. A jackknife over batches of draws
    removes that bias, and gives the Monte Carlo error.
    """
    sums = np.zeros((2, _BATCHES + 1))
    for g, (y, n) in enumerate(zip(*counts.effective(), strict=True)):
        draws = predictors(posterior, counts.hierarchy, g).reshape(-1, len(y))
        batches = np.array_split(draws, min(_BATCHES, len(draws)))
        heights = [log_likelihood(y, n, batch, counts.binomial).mean(axis=0) for batch in batches]
        means = _leave_one_out([batch.mean(axis=0, dtype=float) for batch in batches])
        both = [_leave_one_out(heights), log_likelihood(y, n, means, counts.binomial)]
        sums = sums[:, : len(means)] - 2 * np.sum(both, axis=-1)
    whole, partial = sums[:, 0], sums[:, 1:]
    others = partial.shape[1] - 1
    mean_deviance, at_mean = whole + others * (whole - partial.mean(axis=1))
    return {
        "levels": " + ".join(counts.hierarchy.names[::-1]),
        "dic": float(2 * mean_deviance - at_mean),
        "mcse": float(np.sqrt(others) * np.std(2 * partial[0] - partial[1])),
        "p_d": float(mean_deviance - at_mean),
        "mean_deviance": float(mean_deviance),
    }


def _leave_one_out(batch_means: list[np.ndarray]) -> np.ndarray:
    """Return the mean of all batches, then the mean without each one."""
    means = np.array(batch_means)
    total = means.sum(axis=0)
    return np.vstack([total / len(means), (total - means) / (len(means) - 1)])
