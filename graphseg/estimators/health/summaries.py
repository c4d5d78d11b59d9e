"""What an epidemiologist reads from a CAR fit: ratios, the periods' rates, and the residuals."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from graphseg.counts.design import with_references
from graphseg.counts.record import ALL
from graphseg.errors import GraphsegWarning, InputError
from graphseg.estimators.car.fit import CarFit
from graphseg.estimators.health.exposure import is_exposure, ratio_columns
from graphseg.estimators.mcmc.fit import Fit
from graphseg.estimators.mcmc.summaries import INTERVAL, interval
from graphseg.spectral.surfaces import moran_surfaces

_RESIDUAL_DRAWS = 200


def summary_tables(fit: CarFit, weights: str = "P") -> dict[str, pd.DataFrame]:
    """Return those of ``covariates``, ``region`` and ``residuals`` that the fit has."""
    own = [k for k, term in enumerate(fit.options["terms"]) if not is_exposure(term)]
    tables = {"covariates": _covariate_ratios(fit, own)} if own else {}
    if fit.periods:
        tables["region"] = period_rates(fit)
    if rows := list(_residual_moran(fit, weights)):
        tables["residuals"] = pd.DataFrame(rows).set_index("effects")
    return tables


def of_everyone(fit: Fit, name: str) -> pd.DataFrame:
    """Return a table of ratios, less its rows for the values of any stratum `within`."""
    table, within = fit.tables[name], fit.options.get("within")
    return table[table[within] == ALL].drop(columns=within) if within else table


def denominators(fit: CarFit) -> pd.Series:
    """Return the expected counts, or else the totals."""
    return fit.areas["expected" if "expected" in fit.areas else "total"]


def _covariate_ratios(fit: CarFit, own: list[int]) -> pd.DataFrame:
    """Give exp(β) for one unit of some terms, and for one standard deviation of a quantity."""
    beta, x = fit.posterior.flat("beta")[:, own], fit.arrays["covariates"][:, own]
    sd = np.where(np.isin(x, (0, 1)).all(axis=0), np.nan, x.std(axis=0))
    with np.errstate(over="ignore"):
        columns = ratio_columns(beta) | {"sd": sd}
    columns |= {f"sd_{name}": values for name, values in ratio_columns(beta * sd).items()}
    table = pd.DataFrame(columns, pd.Index(fit.options["terms"], name="term")[own])
    return with_references(table, fit.options["references"])


def overall_rates(fit: CarFit) -> np.ndarray:
    """Return the whole map's rate, by draw and period.

    An area that misses a period keeps its mean weight, so that its absence makes no trend.
    """
    sizes = denominators(fit).to_numpy(float).reshape(len(fit.periods or [None]), -1)
    usual = np.nansum(sizes, axis=0) / np.maximum(np.isfinite(sizes).sum(axis=0), 1)
    shares = np.where(np.isnan(sizes), usual, sizes)
    shares[shares.sum(axis=1) == 0] = usual
    shares /= shares.sum(axis=1, keepdims=True)
    draws = fit.posterior.flat("rate").reshape(-1, *sizes.shape)
    return np.asarray(np.einsum("dta,ta->dt", draws, shares.astype(np.float32)))


def period_rates(fit: CarFit) -> pd.DataFrame:
    """Give each period's rate over the whole map."""
    counts, sizes = fit.areas["count"].to_numpy(float), denominators(fit).to_numpy(float)
    counts = np.where(fit.areas.get("censored", False), fit.areas["rate"] * sizes, counts)
    by_period = np.reshape([np.isfinite(counts) & (sizes > 0), counts], (2, len(fit.periods), -1))
    known, cases = np.nansum(by_period, axis=2).round().astype(int)
    columns = {"areas": known, "count": cases} | interval("rate", overall_rates(fit))
    return pd.DataFrame(columns, pd.Index(fit.periods, name="period"))


def _residual_moran(fit: CarFit, weights: str) -> Iterator[dict[str, Any]]:
    """Measure Moran's I of the Pearson residuals, before and after the areas' own effects.

    The latter are taken from each draw. Those of the posterior mean would show a false negative
    pattern, since each area's rate has been pulled towards its neighbours' counts.
    """
    assert fit.graph is not None
    n, poisson = fit.graph.n, fit.options["family"] == "poisson"
    link, inverse = (np.log, np.exp) if poisson else (logit, expit)
    draws = fit.posterior.flat("rate")
    draws = draws[:: -(-len(draws) // _RESIDUAL_DRAWS)].reshape(-1, len(fit.areas))
    counts, sizes = fit.areas["count"].to_numpy(float), denominators(fit).to_numpy(float)
    fixed = np.zeros(len(counts))
    if "covariates" in fit.arrays:
        fixed = np.nan_to_num(fit.arrays["covariates"]) @ fit.posterior.flat("beta").mean(axis=0)
    for t, period in enumerate(fit.periods or [None]):
        seen = (np.isfinite(counts) & (sizes > 0))[t * n : (t + 1) * n]
        cells = t * n + np.flatnonzero(seen)
        if not counts[cells].any():
            continue
        mean = np.clip(fit.areas["rate"].to_numpy()[cells], 1e-30, None if poisson else 1 - 1e-7)
        level = np.average(link(mean) - fixed[cells], weights=sizes[cells])
        rates = np.vstack([inverse(level + fixed[cells]), draws[:, cells]])
        variance = sizes[cells] * rates * (1 if poisson else 1 - rates)
        residuals = (counts[cells] - sizes[cells] * rates) / np.sqrt(np.maximum(variance, 1e-12))
        try:
            with warnings.catch_warnings(action="ignore", category=GraphsegWarning):
                graph = fit.graph if seen.all() else fit.graph.subgraph(seen)
                found = moran_surfaces(residuals.T, graph, weights=weights)
        except InputError:  # too few areas with counts, or no link between them
            continue
        lower, median, upper = np.quantile(found.I[1:], INTERVAL)
        before = {"effects": "before"} | ({"period": period} if fit.periods else {})
        before |= {"moran_i": found.I[0], "lower": np.nan, "upper": np.nan, "expected": found.EI}
        before |= {"range_lower": found.lower, "range_upper": found.upper}
        yield before | {"position": found.position[0]}
        after = {"effects": "after", "moran_i": median, "lower": lower, "upper": upper}
        yield before | after | {"position": np.median(found.position[1:])}
