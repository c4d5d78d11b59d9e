"""Scales on which a model of proportions cannot leave the range from 0 to 1."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit, logit, ndtr, softmax

from graphseg.areas.census_codes import Z_90
from graphseg.errors import ConvergenceError, InputError, few
from graphseg.estimators.cre.area_effects import Effects

Fit = Callable[[np.ndarray, np.ndarray], Effects]
"""Fits the normal model to values and their variances."""

TRANSFORMS = ("none", "logit", "arcsine")
_MOST_TURNS, _SETTLED = 200, 3e-3  # of a standard deviation
_GRID = np.linspace(-7, 7, 141)  # standard deviations
_ENOUGH_CASES = 5
_DAMPING = 0.7  # the part of each step that is taken
_VAGUE = 1e-2  # the least precision of a logit's prior


def effective_sizes(shares: pd.Series, variances: np.ndarray, *, smoothed: bool) -> np.ndarray:
    """Return n = p(1 − p) / variance, with the mean share as p if the variances are `smoothed`.

    Surveys give a share of 0 or 1 about the variance of two cases, 2/n². Since small samples are
    the likeliest to have no case, its size is at most the median of the others'.
    """
    p = shares.to_numpy()
    if smoothed:
        return shares.mean() * (1 - shares.mean()) / variances
    sizes = pd.Series(p * (1 - p) / variances).mask((p == 0) | (p == 1))
    return sizes.fillna(pd.Series(np.sqrt(2 / variances)).clip(upper=sizes.median())).to_numpy()


def usual_scale(p: np.ndarray, n: np.ndarray) -> str:
    """Choose the arcsine where a typical sample has enough of both kinds to be nearly normal."""
    return "arcsine" if np.nanmedian(n * np.minimum(p, 1 - p)) >= _ENOUGH_CASES else "logit"


def check_shares(shares: pd.Series) -> None:
    """Refuse values that are not proportions, or that leave nothing to model."""
    if (outside := (shares < 0) | (shares > 1)).any():
        raise InputError(
            f"{shares.name} lies outside 0 to 1 for {few(shares.index[outside])}, so it is no "
            "proportion. If it is a percentage, give `percent=True`."
        )
    if shares.max() == 0 or shares.min() == 1:
        raise InputError(f"{shares.name} is {shares.max():g} everywhere. Check the column.")


def normal_summary(effects: Effects, scale: str) -> list[np.ndarray]:
    """Carry normal estimates back from a scale, with their mean squared errors and limits."""

    def at(deviations: float | np.ndarray) -> np.ndarray:
        return from_scale(effects.estimates + deviations * np.sqrt(effects.mse), scale)

    mse = effects.mse
    if scale != "none":
        mse = softmax(-(_GRID**2) / 2) @ (at(_GRID[:, None]) - at(0)) ** 2
    return [at(0), mse, at(-Z_90), at(Z_90)]


def logit_model(fits: Sequence[Fit], p: np.ndarray, n: np.ndarray) -> tuple[Effects, list]:
    """Fit normal logits to binomial shares p of n respondents, by expectation propagation.

    A few cases give a likelihood that is far from normal. So each area's binomial is stood in for
    by the normal value and variance that leave its posterior the same mean and variance, and the
    normal model is fitted to those, in turns. Each of the `fits` starts where the last settled.
    The summary is as in `normal_summary`. The estimate is the mean of the share's posterior, and
    the limits are its quantiles.

    References
    ----------
    Minka (2001), Expectation propagation for approximate Bayesian inference.
    """
    seen = ~np.isnan(p)
    # Half a case, shared among all the areas, keeps finite the logit of a category that has none.
    cases, n = (np.where(seen, x + extra / seen.sum(), 0) for x, extra in ((p * n, 0.5), (n, 1)))
    start = (cases + 0.5) / (n + 1)
    values, precision = logit(start), n * start * (1 - start)
    for fit in fits:
        for _ in range(_MOST_TURNS):
            effects = fit(values, 1 / np.where(seen, precision, 1))
            means, variances = effects.estimates, effects.variances
            # What the regression and the other areas say of each logit, without its own sample.
            prior = np.maximum(1 / variances - precision, np.minimum(_VAGUE, 1 / variances))
            pull = means / variances - precision * values
            logits = means + np.outer(_GRID, np.sqrt(variances))
            binomial = cases * logits + n * log_expit(-logits)
            weights = softmax(binomial + logits * (pull - prior * logits / 2), axis=0)
            mean, variance = _moments(logits, weights)
            moved = np.abs(mean - means) / np.sqrt(variances) + np.abs(variance / variances - 1)
            if moved.max() < _SETTLED:
                break
            wanted = np.maximum(1 / variance - prior, 1e-6) * seen
            weighted = precision * values
            weighted += _DAMPING * (mean * (prior + wanted) - pull - weighted)
            precision += _DAMPING * (wanted - precision)
            values = weighted / np.where(seen, precision, 1)
        else:
            raise ConvergenceError(
                'The fit on the logit scale does not settle. Use `transform="arcsine"`.'
            )
    estimate, variance = _moments(expit(logits), weights)
    # The error of the fitted σ² and ρ widens everything in proportion.
    widening = effects.mse / variances
    lower, upper = (
        expit(mean + np.sqrt(widening) * (_quantile(logits, weights, ndtr(z)) - mean))
        for z in (-Z_90, Z_90)
    )
    # No logit stands for 0 or 1, which a sample that is all of one kind cannot rule out.
    lower[p == 0], upper[p == 1] = 0, 1
    return effects, [estimate, variance * widening, lower, upper]


def from_scale(values: np.ndarray, scale: str) -> np.ndarray:
    """Return what values on a scale stand for."""
    if scale == "arcsine":
        return np.sin(np.clip(values, 0, np.pi / 2)) ** 2
    return expit(values) if scale == "logit" else values


def _moments(points: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = (weights * points).sum(axis=0)
    return mean, (weights * (points - mean) ** 2).sum(axis=0)


def _quantile(points: np.ndarray, weights: np.ndarray, share: float) -> np.ndarray:
    """Return each column's quantile, with a point's weight spread evenly over its step."""
    after = weights.cumsum(axis=0)
    steps = np.clip((share - after + weights) / np.maximum(weights, 1e-300), 0, 1).sum(axis=0)
    return points[0] + (steps - 0.5) * (points[1] - points[0])
