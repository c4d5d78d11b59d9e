"""Tables of the variances, their shares, the groups' correlations, and the classical index."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from graphseg.estimators.mcmc import Posterior, summarize
from graphseg.estimators.mcmc.summaries import interval
from graphseg.estimators.multilevel.counts import NestedCounts
from graphseg.segregation.chance import dissimilarity

SIZE_CLASSES = ("low", "small", "medium", "large")
SIZE_LIMITS = (1.5, 2.5, 4.3)


def median_rate_ratio(variance: ArrayLike) -> np.ndarray:
    """Return exp(√(2 variance) Φ⁻¹(3/4)), the median ratio of two units' rates, higher to lower."""
    with np.errstate(over="ignore"):
        return np.exp(np.sqrt(2 * np.asarray(variance)) * ndtri(0.75))


def variance_draws(posterior: Posterior) -> np.ndarray:
    """Return the variances as a (chain, draw, level, group) array."""
    return np.diagonal(posterior["covariance"], axis1=-2, axis2=-1)


def _by_level(posterior: Posterior, columns: Mapping[str, ArrayLike]) -> pd.DataFrame:
    """Lay out (level, entry) arrays as a table with one row for each pair. Labels are repeated."""
    columns = {"level": np.array(posterior.coords["level"])[:, None], **columns}
    cells = map(np.ravel, np.broadcast_arrays(*columns.values()))
    return pd.DataFrame(dict(zip(columns, cells, strict=True)))


def variance_table(posterior: Posterior) -> pd.DataFrame:
    """Return each variance and its median rate ratio, with intervals and diagnostics."""
    draws = variance_draws(posterior)
    found = summarize(draws)
    size = _size_class(found.mean)
    columns = {
        "group": posterior.coords["group"],
        "variance": found.mean,
        "lower": found.lower,
        "upper": found.upper,
        "mrr": median_rate_ratio(found.mean),
        "ess_bulk": found.ess_bulk,
        "rhat": found.rhat,
        "median": found.median,
        "sd": found.sd,
        "mcse": found.mcse_mean,
        "mrr_lower": median_rate_ratio(found.lower),
        "mrr_upper": median_rate_ratio(found.upper),
        "size": np.array(SIZE_CLASSES)[size],
        "p_size": (_size_class(draws) == size).mean(axis=(0, 1)),
    }
    return _by_level(posterior, columns)


def size_table(posterior: Posterior) -> pd.DataFrame:
    """Return how many groups fall in each size class on each level, with intervals."""
    draws, classes = variance_draws(posterior), np.arange(len(SIZE_CLASSES))
    tallies = (_size_class(draws)[..., None] == classes).sum(axis=-2)
    lower, upper = np.quantile(tallies, [0.025, 0.975], axis=(0, 1), method="inverted_cdf")
    groups = (_size_class(draws.mean(axis=(0, 1)))[..., None] == classes).sum(axis=-2)
    columns = {"size": SIZE_CLASSES, "groups": groups, "lower": lower, "upper": upper}
    return _by_level(posterior, columns)


def partition_table(posterior: Posterior, counts: NestedCounts) -> pd.DataFrame:
    """Return the variance down to each level, and its shares with and without chance.

    ``icc`` is the correlation between two areas that share that level's unit and no lower one.
    With c the variance down to the level and v that of all levels, it is c / (v + d/(μ(1 − p)))
    between logits, and (e^c − 1) / (e^v − 1 + d/μ) between Poisson counts (Stryhn and others,
    2006). μ is the mean count in an inhabited area of average size, p the group's share and d its
    design effect.
    """
    variances = variance_draws(posterior)
    cumulative = np.cumsum(variances, axis=2)
    whole = cumulative[:, :, -1:]
    expected = counts.observed.sum(axis=1) / np.count_nonzero(counts.totals)
    noise = np.average(counts.design_effects, axis=1, weights=counts.totals) / expected
    if counts.binomial:
        icc = cumulative / (whole + noise / (1 - counts.shares))
    else:
        # Divided through by e^v, which overflows in the tails when a level has very few units.
        noise = noise * np.exp(-posterior["intercept"][:, :, None] - 1.5 * whole)
        icc = np.exp(cumulative - whole) * -np.expm1(-cumulative) / (noise - np.expm1(-whole))
    quantities = {
        "cumulative": cumulative,
        "share": variances / whole,
        "cumulative_share": cumulative / whole,
        "icc": icc,
    }
    columns = {"group": posterior.coords["group"]}
    for name, draws in quantities.items():
        columns |= interval(name, np.concatenate(draws))
    return _by_level(posterior, columns)


def correlation_table(posterior: Posterior) -> pd.DataFrame:
    """Return the correlation and covariance of each pair of groups on each level."""
    groups = np.array(posterior.coords["group"])
    first, second = np.triu_indices(len(groups), 1)
    columns = {"group": groups[first], "other": groups[second]}
    for name, prefix in (("correlation", ""), ("covariance", "covariance_")):
        found = posterior.describe(name)
        matrices = {name: found.mean, f"{prefix}lower": found.lower, f"{prefix}upper": found.upper}
        columns |= {key: matrix[:, first, second] for key, matrix in matrices.items()}
    return _by_level(posterior, columns)


def dissimilarity_table(counts: NestedCounts) -> pd.DataFrame:
    """Return D of each group against everyone else on each level, and its mean under chance."""
    records = []
    for k, level in enumerate(counts.hierarchy.levels):
        sizes = counts.hierarchy.add_up(counts.totals, k)
        observed = counts.hierarchy.add_up(counts.observed, k)
        for g, group in enumerate(counts.groups):
            index, chance = dissimilarity(observed[g], sizes, counts.effects_by_unit(g, k))
            records.append((level.name, group, index, chance, index - chance))
    return pd.DataFrame(records, columns=["level", "group", "dissimilarity", "chance", "excess"])


def _size_class(variances: np.ndarray) -> np.ndarray:
    limits = (np.log(SIZE_LIMITS) / ndtri(0.75)) ** 2 / 2
    return np.searchsorted(limits, variances, side="right")
