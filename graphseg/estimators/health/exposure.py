"""ICE as an exposure: rate ratios by regression calibration on its posterior draws.

Fitting the outcome to each draw of ICE in turn would pull the ratios towards 1, since a draw
holds noise that the outcome knows nothing of. The log rate is linear in the quantiles' indicators
and in ICE, so its mean given ICE's data alone is linear in their posterior means, with the same
coefficients. Those means are the covariates here. What is left is uncorrelated with them, and
joins the areas' own effects.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from graphseg._checks import whole_number
from graphseg.areas.join import shared_areas
from graphseg.counts.record import Counts
from graphseg.counts.values import areas_text
from graphseg.errors import InputError, few, warn
from graphseg.estimators.car.fit import CarFit
from graphseg.estimators.mcmc.fit import Fit
from graphseg.estimators.mcmc.posterior import Convergence
from graphseg.estimators.mcmc.quantiles import membership, quantile_of
from graphseg.estimators.mcmc.summaries import interval
from graphseg.graph.core import WeightedGraph

ICE = "ICE (posterior)"
MOST_QUANTILES = 10
_FEWEST_AREAS = 3  # in each quantile
_RECORDED = ("model", "privileged", "deprived", "total", "effective_size", "acs", "at")


class Exposure:
    """What a fit of ICE says of each area of the outcome's map, in node order."""

    def __init__(self, ice: Fit, graph: WeightedGraph, quantiles: int, period: Any = None) -> None:
        """Check a fit of ICE, and cut each of its draws into quantiles of this map's areas."""
        self.quantiles = whole_number("quantiles", quantiles, 2, MOST_QUANTILES)
        ice = _checked_fit(ice, period)
        assert ice.graph is not None
        rows = _rows_of(ice.graph, graph)
        draws = ice.posterior.flat("ice")
        draws = draws if np.array_equal(rows, np.arange(ice.graph.n)) else draws[:, rows]
        self.estimate = ice.areas["ice"].to_numpy(float)[rows]
        self.peopled = peopled = ice.areas["ice_raw"].notna().to_numpy()[rows]
        if peopled.sum() < _FEWEST_AREAS * quantiles:
            raise InputError(
                f"{peopled.sum()} areas with people are too few for {quantiles} quantiles of ICE. "
                "Ask for fewer with `quantiles=`."
            )
        self.given = quantile_of(self.estimate, peopled, quantiles)  # from 0
        self.membership = membership(draws, peopled, quantiles)
        self.mean = draws.mean(axis=0, dtype=float)
        known = {name: ice.options[name] for name in _RECORDED if name in ice.options}
        self.options, self.verdict = {"quantiles": self.quantiles, "ice": known}, ice.convergence

    def fit(self, counts: Counts, fit_with: Callable[[list[pd.Series]], CarFit]) -> CarFit:
        """Fit the outcome, and add the tables ``ratios`` and ``slope``.

        `fit_with` fits the `counts` with some more covariates. Each area gains its estimate of ICE,
        its quantile from 1, and the chance that that is right.
        """
        self._check_cases(counts)
        last, cells, verdicts = self.quantiles - 1, counts.total.index, [self.verdict]

        def fitted(terms: Mapping[str, np.ndarray]) -> tuple[CarFit, np.ndarray]:
            # Centred, so that the intercept stays the level of the average area.
            centered = {name: np.resize(x - x.mean(), len(cells)) for name, x in terms.items()}
            fit = fit_with([pd.Series(x, cells, name=name) for name, x in centered.items()])
            verdicts.append(fit.convergence)
            return fit, fit.posterior.flat("beta")[:, -len(terms) :]

        plugged = fitted({_term(k): 1.0 * (self.given == k) for k in range(last)})[1]
        slopes = [fitted({ICE: x})[1] for x in (self.mean, self.estimate)]
        # With steps alone, a smooth gradient would be overstated: the areas that are surely in an
        # end quantile are its most extreme ones.
        chances, means = self.membership
        terms = {_term(k): chances[:, k] for k in range(last)} | {ICE: self.mean}
        fit, beta = fitted(terms)
        gaps = (means[:, :last] - means[:, last:])[np.arange(len(beta)) * len(means) // len(beta)]
        columns = {"ice": self.estimate, "quantile": self.given + np.int64(1)}
        columns["p_quantile"] = chances[np.arange(len(chances)), self.given]
        rows = [interval("slope", logs, "median") | ratio_columns(logs) for logs in slopes]
        methods = pd.Index(["posterior", "plugin"], name="method")
        tables = {
            # These terms mean nothing apart: the ratios combine them.
            "parameters": fit.parameters.drop([f"beta[{term}]" for term in terms]),
            "areas": fit.areas.assign(**{k: np.resize(x, len(cells)) for k, x in columns.items()}),
            "ratios": self._ratios(beta[:, :last] + beta[:, last:] * gaps, plugged),
            "slope": pd.concat(map(pd.DataFrame, rows)).set_axis(methods),
        }
        return extended(fit, tables, verdicts)

    def _check_cases(self, counts: Counts) -> None:
        """Refuse a quantile with no cases, whose ratio only the prior would bound."""
        cases = counts.counts[0].copy()
        if counts.suppressed:
            cases[counts.suppressed.cells] = counts.suppressed.lower
        sums = np.bincount(np.resize(self.given, len(cases)), cases, self.quantiles)
        if len(empty := np.flatnonzero(sums == 0) + 1):
            raise InputError(
                f"There are no cases in quantile {few(empty)} of ICE, so the ratios cannot be "
                "estimated. Ask for fewer with `quantiles=`."
            )

    def _ratios(self, logs: np.ndarray, plugged: np.ndarray) -> pd.DataFrame:
        ours, theirs = (ratio_columns(np.pad(draws, [(0, 0), (0, 1)])) for draws in (logs, plugged))
        columns = ours | {f"plugin_{name}": values for name, values in theirs.items()}
        columns["areas"] = np.bincount(self.given[self.peopled], minlength=self.quantiles)
        columns["ice"] = self.membership.means.mean(axis=0, dtype=float)
        return pd.DataFrame(columns, pd.RangeIndex(1, self.quantiles + 1, name="quantile"))


def ratio_columns(logs: np.ndarray) -> dict[str, np.ndarray]:
    """Summarise (draw, ratio) logarithms as a median ``ratio``, ``lower`` and ``upper``."""
    found = interval("log", logs, "median").values()
    return dict(zip(("ratio", "lower", "upper"), map(np.exp, found), strict=True))


def is_exposure(term: str) -> bool:
    """Whether a model's term is one that `Exposure` added."""
    return term == ICE or term in map(_term, range(MOST_QUANTILES))


def _term(quantile: int) -> str:
    return f"ICE quantile {quantile + 1}"


def extended(
    fit: CarFit, tables: Mapping[str, pd.DataFrame], verdicts: Sequence[Convergence | None] = ()
) -> CarFit:
    """Return a fit with more tables. It keeps its verdict, unless a fit that it rests on failed."""
    failed = (each for each in (fit.convergence, *verdicts) if each and not each.converged)
    posterior = replace(fit.posterior, convergence=next(failed, fit.convergence))
    return replace(fit, posterior=posterior, tables={**fit.tables, **tables})


def _checked_fit(ice: Any, period: Any) -> Fit:
    if not isinstance(ice, Fit) or ice.kind != "ice":
        raise InputError(
            f"`ice=` takes a fit of ICE, not a {type(ice).__name__}. Give a result of fit_ice, or "
            "a folder of graphseg ice."
        )
    if period is not None:
        ice = cast(Any, ice).at(period)
    if ice.options["model"] == "bootstrap":
        raise InputError(
            "A bootstrap's draws add noise to the raw ICE, which would pull the rate ratios "
            "towards 1. Fit ICE with a model, such as the default, bym."
        )
    if "period" in ice.posterior.coords:
        raise InputError(
            f"The fit of ICE has several periods ({few(ice.posterior.coords['period'])}). Name the "
            "one that is the exposure with `ice_period=`."
        )
    if not ice.converged:
        warn("The fit of ICE had not converged, so this fit counts as not converged too.")
    return cast(Fit, ice)


def _rows_of(source: WeightedGraph, graph: WeightedGraph) -> np.ndarray:
    """Return the place in ICE's map of each area of the outcome's."""
    if source.ids.equals(graph.ids) and (source.adjacency != graph.adjacency).nnz == 0:
        return np.arange(graph.n)
    if (match := shared_areas(source.data, graph.data)) is None:
        raise InputError(
            "ICE was fitted on another map, which shares no id with this one, apart from any row "
            "numbers. Use one map for both, and name its id column with `ids=`."
        )
    if (lacking := match.nodes < 0).any():
        raise InputError(
            f"The fit of ICE lacks {areas_text(graph.ids[lacking])} of this map. Fit ICE on a map "
            "that has them all."
        )
    if graph.n < source.n:
        warn(f"The quantiles are those of this map's {graph.n:,} areas, of ICE's {source.n:,}.")
    return match.nodes
