"""From a registry's table to rates and rate ratios."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from graphseg.areas.align import find_column, matching_columns
from graphseg.areas.census_codes import merged_margins
from graphseg.counts.design import listed, read_covariates
from graphseg.counts.record import ALL, Counts
from graphseg.errors import InputError, warn
from graphseg.estimators.car.fit import CarFit, fit_cells
from graphseg.estimators.car.inputs import Outcome, reworded
from graphseg.estimators.car.periods import Periods
from graphseg.estimators.car.results import period_pair
from graphseg.estimators.car.rows import place_rows, where_option
from graphseg.estimators.health.exposure import Exposure, extended
from graphseg.estimators.health.rows import cell_values, map_codes, with_columns
from graphseg.estimators.health.standardize import (
    direct_rates,
    lookup_name,
    reference_rates,
    standardize,
    with_standard,
)
from graphseg.estimators.health.strata import read_strata
from graphseg.estimators.health.summaries import period_rates, summary_tables
from graphseg.estimators.mcmc.fit import Fit
from graphseg.estimators.mcmc.settings import seed_from
from graphseg.graph.core import GraphLike, as_graph
from graphseg.graph.matrices import check_weights
from graphseg.parallel import limited_by_jobs

_TELL_APART = "Name what tells them apart, with `strata=` or `period=`. Or keep one row"
_RATIOS = ("ratios", "slope", "covariates")


@limited_by_jobs
def fit_health(
    table: pd.DataFrame | None,
    graph: GraphLike,
    *,
    count: Hashable,
    total: Hashable | None = None,
    expected: Hashable | None = None,
    strata: Sequence[Hashable] | str = (),
    reference: pd.DataFrame | None = None,
    reference_per: float = 1,
    standard: pd.DataFrame | None = None,
    within: Hashable | None = None,
    ice: Fit | None = None,
    quantiles: int = 5,
    ice_period: Any = None,
    covariates: Sequence[Hashable] | str = (),
    categorical: Sequence[Hashable] | str = (),
    baseline: Any = None,
    period: Hashable | None = None,
    change: Sequence[Any] | None = None,
    censored: str | tuple[int, int] | None = None,
    moe: Hashable | None = None,
    ignore_margins: bool = False,
    family: str | None = None,
    where: Any = None,
    weights: str = "P",
    on: Hashable | None = None,
    partial: bool = False,
    match_rows: bool = False,
    **model: Any,
) -> CarFit:
    """Fit `fit_car` to a registry's table, with standardisation and with ICE as an exposure.

    With strata s, the expected count is Eᵢ = Σₛ Nᵢₛ qₛ for the strata's rates q. With ICE xᵢ,

        log rᵢ = … + Σₖ γₖ P(area i is in quantile k) + β E(xᵢ),

    over ICE's posterior, which the outcome never changes. Quantile k's ratio against the last, K,
    is exp(γₖ + β (mₖ − m_K)), where mₖ is the quantile's mean ICE.

    Parameters
    ----------
    table, graph
        Data with a row for each area, and for each stratum and period if there are any; and the
        map. A column that the table lacks may be the map's.
    count, total, expected, covariates, categorical, baseline, period, censored, moe, where
        As in `fit_car`, like `ignore_margins`.
    family
        With `strata` or `ice`, the family is Poisson by default.
    strata
        Columns such as age and sex. `total` is then each row's population.
    reference, reference_per
        The strata's rates, in place of those of the whole table: their columns, and either
        ``rate`` for so many people, or the columns `count` and `total`.
    standard
        The population for ``direct_rate``, in place of the whole table's: one or more of the
        strata's columns, and `total` or ``population``.
    within
        A stratum, such as race. The tables of ratios then have rows for each of its values, from
        a fit to those rows alone, after those for ``all``.
    ice, quantiles, ice_period
        A result of `fit_ice`, and the number of groups of areas to cut it into. If it has several
        periods, the one that is the exposure.
    change
        The two periods that the table ``changes`` compares; by default the first and the last.
    weights
        The weights of the residuals' Moran's I.
    on, partial, match_rows
        How to match the table to the map, as in `WeightedGraph.join`.
    **model
        ``model``, ``priors``, ``threshold``, ``rng`` and the rest of `fit_car`'s keywords.

    Returns
    -------
    CarFit
        With the further tables ``residuals`` and, where they apply, ``covariates``, ``region``,
        ``changes``, ``strata``, ``ratios`` and ``slope``.

    Examples
    --------
    >>> import graphseg as gs
    >>> import pandas as pd
    >>> from graphseg.estimators import fit_health
    >>> g = gs.WeightedGraph.from_edges([("a", "b"), ("b", "c")])
    >>> data = pd.DataFrame({"id": list("aabbcc"), "age": ["young", "old"] * 3})
    >>> data = data.assign(deaths=[2, 8, 3, 12, 1, 40], people=[200, 100, 300, 100, 100, 400])
    >>> fit = fit_health(data, g, count="deaths", total="people", strata="age", rng=1)
    >>> fit.areas["expected"].round(1).tolist()
    [12.0, 13.0, 41.0]
    """
    weights, strata = check_weights(weights), listed(strata)
    if within is not None and not matching_columns(strata, within):
        strata.append(within)
    covariates, categorical = listed(covariates), listed(categorical)
    if strata and (total is None or expected is not None):
        raise InputError(
            "Expected counts are worked out from the strata's people, so `strata=` needs `total=` "
            "and no `expected=`."
        )
    if strata and str(family).lower() == "binomial":
        raise InputError("Expected counts make a Poisson model. Leave out `family=`.")
    lookups = {"reference": reference, "standard": standard}
    if not strata and (roles := [role for role, given in lookups.items() if given is not None]):
        raise InputError(f"`{roles[0]}=` describes strata. Name their columns with `strata=`.")
    if within is not None and not (ice or covariates or categorical):
        raise InputError("`within=` gives rate ratios, so it needs `ice=` or `covariates=`.")
    if reference is None and reference_per != 1:
        warn("`reference_per=` changes nothing without reference rates.")
    family = family or ("poisson" if strata or ice else None)
    outcome = Outcome(count, total, expected, family, censored, moe, ignore_margins)
    matching = {"on": on, "partial": partial, "match_rows": match_rows}
    with reworded("Keep one row", _TELL_APART):
        rows = place_rows(table, as_graph(graph), period, where, strata, **matching)
    rows = with_columns(rows, outcome, [*strata, *categorical], covariates)
    pair = _compared(change, rows.periods)
    exposure = None if ice is None else Exposure(ice, rows.graph, quantiles, ice_period)
    described = cell_values(rows, [*covariates, *categorical]) if strata else rows.table
    regressors = read_covariates(described, covariates, categorical, baseline)
    model["rng"] = seed_from(model.get("rng"))
    if strata:
        found, options = read_strata(rows, outcome, strata)
        strata = list(found.index.names)
        if reference is not None:
            found["rate"] = reference_rates(found, reference, count, total, reference_per)
        found = with_standard(found, standard, total, strata)
        options |= {role: lookup_name(given, role) for role, given in lookups.items()}
    else:
        counts, options = outcome.read(rows)
    options |= {"weights": weights} | where_option(where) | (exposure.options if exposure else {})

    def fit_to(counts: Counts) -> CarFit:
        def fit_with(more: list[pd.Series]) -> CarFit:
            return fit_cells(rows, counts, regressors + more, options, **model)

        fit = exposure.fit(counts, fit_with) if exposure else fit_with([])
        return extended(fit, summary_tables(fit, weights))

    def fit_strata(some: pd.DataFrame) -> CarFit:
        return _fit_strata(some, options["count"], rows.index, fit_to)

    fit = fit_strata(found) if strata else fit_to(counts)
    if within is not None:
        within = find_column(strata, within)
        if standard is None and len(strata) > 1:  # one standard for every value
            found = with_standard(found, None, total, [key for key in strata if key != within])
        fit = _with_parts(fit, found, within, fit_strata)

    tables = {"changes": fit.change(*pair).assign(earlier=pair[0], later=pair[1])} if pair else {}
    tables |= {name: fit.tables[name] for name in ("areas", "trends") if name in fit.tables}
    if (codes := map_codes(rows)) is not None:
        # A table that lists node numbers can then be joined back to the user's own.
        for own in tables.values():
            own.insert(0, "code", codes.to_numpy()[own.index])
    return extended(fit, tables)


def _fit_strata(
    rows: pd.DataFrame, name: str, index: pd.Index, fit_to: Callable[[Counts], CarFit]
) -> CarFit:
    """Fit the cells' observed and expected counts. Report the strata's sums and direct rates."""
    rows, strata = standardize(rows)
    cells, margins = rows["cell"].to_numpy(), None
    by_cell = rows.groupby(cells).sum().join(direct_rates(rows, cells))
    sums = by_cell.reindex(range(len(index))).set_axis(index)
    if "margin" in rows:
        errors = merged_margins(rows["margin"].to_numpy(), rows["count"].to_numpy(), cells)
        margins = pd.DataFrame(errors).reindex(range(len(index))).set_axis(index)
    expected = sums["model_expected"].rename("expected count")
    fit = fit_to(Counts(sums["model_count"].to_frame(name), expected, margins))

    # The table shows the counts themselves, in place of what stood in for suppressed ones.
    sums["censored"] = sums["suppressed"] > 0
    sums["count"] = sums["count"].mask(sums["censored"])
    sums["raw"] = sums["count"] / sums["expected"].where(sums["expected"] > 0)
    bounds = ["censored", "count_lower", "count_upper"] if "censored" in fit.areas else []
    shown = ["count", "expected", "raw", "population", *bounds, *sums.filter(like="direct_")]
    areas = fit.areas.assign(**{column: sums[column].array for column in shown})
    fit = extended(fit, {"areas": areas, "strata": strata})
    tables = {"region": period_rates(fit)} if fit.periods else {}
    if "ratios" in fit.tables:
        tables["ratios"] = fit.ratios.join(direct_rates(rows, areas["quantile"].to_numpy()[cells]))
    return extended(fit, tables)


def _with_parts(
    fit: CarFit, rows: pd.DataFrame, within: Any, fit_strata: Callable[[pd.DataFrame], CarFit]
) -> CarFit:
    """Add to the tables of ratios those of a fit to each value of a stratum."""
    blocks = {name: {ALL: fit.tables[name]} for name in _RATIOS if name in fit.tables}
    verdicts = []
    for level, own in rows.groupby(level=within):
        try:
            part = fit_strata(own)
            verdicts.append(part.convergence)
        except InputError as error:
            warn(f"The ratios are left empty where {within} is {level}. {error}")
            part = None
        for name, by_level in blocks.items():
            by_level[level] = part.tables[name] if part else fit.tables[name][[]]
    within = str(within)
    tables = {k: pd.concat(v, names=[within]).reset_index(within) for k, v in blocks.items()}
    return replace(extended(fit, tables, verdicts), options={**fit.options, "within": within})


def _compared(change: Sequence[Any] | None, periods: Periods | None) -> list[Any]:
    """Find the two periods to compare, before any sampling."""
    if change is not None and (periods is None or len(listed(change)) != 2):
        raise InputError("`change=` compares two periods of the column that `period=` names.")
    if periods is None:
        return []
    return [periods.labels[place] for place in period_pair(periods.labels, *listed(change))]
