"""Counts by area: whether they identify a model, and their likelihood under draws of the rates."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

from graphseg.counts.suppressed import Suppressed
from graphseg.errors import InputError, few
from graphseg.estimators.car.censoring import range_log_chance
from graphseg.estimators.car.periods import Periods
from graphseg.estimators.car.priors import CarPriors, Variant
from graphseg.estimators.mcmc.criteria import pointwise_criteria

_BLOCK_VALUES = 2**19

Pointwise = Iterator[tuple[pd.Index, np.ndarray]]


@dataclass(frozen=True, eq=False)
class AreaCounts:
    """One count per area, in node order, and period after period if there are `periods`.

    An area with nothing to say has a size of zero. A censored count is some value in its range.
    """

    name: str
    ids: pd.Index
    counts: np.ndarray
    sizes: np.ndarray  # binomial totals, or Poisson expected counts
    poisson: bool
    covariates: np.ndarray  # (area, term)
    terms: Sequence[str] = ()
    periods: Periods | None = None
    censored: Suppressed | None = None
    references: Mapping[str, str] = field(default_factory=dict)  # of the terms of categories

    @property
    def standardized(self) -> np.ndarray:
        """The covariates, with mean 0 and standard deviation 1."""
        return (self.covariates - self.covariates.mean(axis=0)) / self.covariates.std(axis=0)

    def check_identified(self, variant: Variant, priors: CarPriors) -> None:
        """Refuse counts under which the model has no proper posterior, or no meaning."""
        observed = np.count_nonzero(self.sizes)
        if variant.clusters > observed:
            raise InputError(
                f"{variant.clusters} clusters are too many for {observed} areas with people. "
                "Ask for fewer with `clusters=`."
            )
        if self.periods and variant.clusters > 1:
            raise InputError(
                f"The model {variant.name} has no form over time. Leave out `period=`, or choose "
                f"{variant.prior}."
            )
        labels = pd.Index(self.periods.labels if self.periods else [""])
        if self.periods and (empty := ~self.sizes.reshape(len(labels), -1).any(axis=1)).any():
            raise InputError(
                f"{self.name} has no data for any area in {few(labels[empty])}. Leave out the rows "
                "of such periods."
            )
        if np.isfinite(priors.intercept_sd):
            return
        least, most = self.counts.copy(), self.counts.copy()
        if self.censored:
            least[self.censored.cells], most[self.censored.cells] = self.censored[1:]
        faults = {
            "may be zero" if self.censored else "is zero": least == 0,
            "equals the total": (most >= self.sizes) & (not self.poisson),
        }
        for fault, flags in faults.items():
            if (whole := flags.reshape(len(labels), -1).all(axis=1)).any():
                when = f" in {few(labels[whole])}" if self.periods else ""
                advice = "Check the column" + ", or leave out or merge such periods" * bool(when)
                raise InputError(
                    f"{self.name} {fault} in every area{when}, so under a flat prior its rate has "
                    f"no posterior. {advice}. "
                    "Or give the intercept a proper prior, by setting the priors' `intercept_sd=`."
                )

    @cached_property
    def constants(self) -> np.ndarray:
        """The terms of each area's log-likelihood that hold no rate."""
        counts, sizes = self.counts, self.sizes
        if self.poisson:
            return np.asarray(xlogy(counts, sizes) - gammaln(counts + 1))
        return np.asarray(gammaln(sizes + 1) - gammaln(counts + 1) - gammaln(sizes - counts + 1))

    def log_likelihood(self, rates: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return the log-likelihood of some observed areas, in order, under each row of `rates`."""
        counts, sizes = self.counts[cells], self.sizes[cells]
        # Single precision can round a rate to 0 or 1.
        rates = np.clip(rates.astype(float), 1e-45, None if self.poisson else 1 - 2**-26)
        shared = counts * np.log(rates) + self.constants[cells]
        terms = shared + (-sizes * rates if self.poisson else (sizes - counts) * np.log1p(-rates))
        if self.censored:
            _, at, own = np.intersect1d(cells, self.censored.cells, return_indices=True)
            lower, upper = self.censored.lower[own], self.censored.upper[own]
            terms[:, at] = range_log_chance(lower, upper, sizes[at], rates[:, at], self.poisson)
        return terms

    def pointwise(self, *draws: np.ndarray, to_rate: Callable[..., Any] = np.asarray) -> Pointwise:
        """Yield the ids and (draw, area) log-likelihoods of the observed areas, a few at a time.

        `to_rate` makes their rates from the same columns of each of the `draws`.
        """
        seen, length = np.flatnonzero(self.sizes > 0), len(draws[0])
        for cells in np.array_split(seen, len(seen) * length // _BLOCK_VALUES + 1):
            rates = to_rate(*(values.reshape(length, -1)[:, cells] for values in draws))
            yield self.ids[cells], self.log_likelihood(rates, cells)


def criteria(pointwise: Callable[..., Pointwise], *draws: np.ndarray) -> dict[str, float]:
    """Return WAIC and DIC, from a function that gives the log-likelihoods of some draws."""
    found = pointwise_criteria(block for _, block in pointwise(*draws)).to_dict()
    at_mean = pointwise(*(values.mean(axis=0, dtype=float)[None] for values in draws))
    complexity = found["mean_deviance"] + 2 * sum(float(block.sum()) for _, block in at_mean)
    del found["dic3"]
    return found | {"dic": found["mean_deviance"] + complexity, "p_d": complexity}
