"""``graphseg car``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import graphseg as gs
from graphseg.cli.declare import Names, panel
from graphseg.cli.fitting import WEIGHTS, FitOptions, FitRun, model_option
from graphseg.cli.ice import CLUSTERS, PriorOptions
from graphseg.cli.options import GRAPH, GraphOptions
from graphseg.errors import InputError

_MODELS = "bym, bym2, icar, leroux, iid (no spatial term), local-bym or local-leroux."
_counts = panel("The counts")
_exposures = panel("Covariates and ICE")
_Text = str | None


@dataclass(frozen=True)
class OutcomeOptions:
    """The cases, and what they are counted against."""

    count: str = _counts("COL", "The cases or deaths.")
    expected: _Text = _counts("COL", "Expected counts; rates are then relative risks.")
    total: _Text = _counts("COL", "The people at risk.")
    strata: Names | None = _counts("A,B", "Work out expected counts over these, such as age,sex.")
    reference: _Text = _counts("TABLE", "The strata's rates; by default the table's own.")
    reference_per: float = _counts("N", "The people that those rates are for.", 1)
    standard: _Text = _counts("TABLE", "The strata's people, for directly standardised rates.")
    period: _Text = _counts("COL", "The year, in a table with rows for several.")
    change: Names | None = _counts("EARLIER,LATER", "Periods to compare; else the first and last.")
    censored: _Text = _counts("LOW-HIGH", "The range of a marked or blank count: 1-9.")
    moe: _Text = _counts("COL", "A survey's 90% margins, if not beside --count.")
    ignore_margins: bool = _counts("", "Take a survey's counts as complete.")


@dataclass(frozen=True)
class ExposureOptions:
    """What the rates are related to."""

    covariates: Names | None = _exposures("A,B", "Columns of numbers or categories.")
    categorical: Names | None = _exposures("A,B", "Columns whose numbers are codes.")
    baseline: list[str] | None = _exposures("COL=LEVEL", "A category's reference level.")
    within: _Text = _exposures("COL", "Ratios for each value of a stratum, such as race.")
    ice: _Text = _exposures("DIR", "Results of graphseg ice, for rate ratios by quantile.")
    quantiles: int | None = _exposures("K", "Groups of areas by ICE; 5 by default.")
    ice_period: _Text = _exposures("PERIOD", "The one to use, if ICE has several.")


@dataclass(frozen=True)
class ModelOptions:
    """Keywords of `fit_health`."""

    model: str = model_option("NAME", _MODELS, "bym")
    clusters: int | None = CLUSTERS
    family: _Text = model_option("NAME", "poisson, or binomial: the default for --total.")
    threshold: float | None = model_option(
        "RATE", "For p_above: a risk of 1, or the region's rate."
    )
    weights: str = WEIGHTS


def command(
    model: ModelOptions,
    outcome: OutcomeOptions,
    exposures: ExposureOptions,
    priors: PriorOptions,
    options: FitOptions,
    reading: GraphOptions,
    graph: str = GRAPH,
) -> None:
    """Smooth a disease's rates over a map, and relate them to covariates or to ICE.

    Example: graphseg car sids2 --count SID74 --total BIR74 --out rates
    """
    if (exposures.quantiles is not None or exposures.ice_period) and not exposures.ice:
        raise InputError("--quantiles and --ice-period describe ICE. Give it with --ice DIR.")
    tables = {"reference": outcome.reference, "standard": outcome.standard}
    run = FitRun("car", options, graph=graph, data=reading.data, **tables, ice=exposures.ice)
    # A stratum such as <1 must arrive as it was written.
    strata = [*(outcome.strata or ()), exposures.within]
    labels = [*strata, *(exposures.categorical or ()), outcome.period]
    table, areas, matching = reading.table_and_map(graph, *labels, apart=bool(reading.data))
    keywords = vars(outcome) | vars(exposures) | vars(model) | matching
    keywords |= {name: path and reading.read_lookup(path, *strata) for name, path in tables.items()}
    keywords["ice"] = gs.load_fit(exposures.ice) if exposures.ice else None
    given = {name: value for name, value in keywords.items() if value is not None}
    fit = run.fit(gs.estimators.fit_health, table, areas, priors=priors.chosen(), **given)
    run.finish(fit, _summary(fit))


def _summary(fit: Any) -> dict[str, Any]:
    kind = "Rate" if fit.options["family"] == "poisson" else "Odds"
    tables = {}

    def shown(table: Any, *more: str) -> Any:
        names = fit.options.get("within"), "ratio", "lower", "upper", *more, "reference"
        return table[[name for name in names if name in table]]

    if "ratios" in fit.tables:
        title = f"{kind} ratios by quantile of ICE, from the most deprived"
        tables[title] = shown(fit.ratios, "plugin_ratio", "plugin_lower", "plugin_upper")
        tables["For one unit more of ICE"] = shown(fit.slope)
    tables["Parameters"] = fit.parameters.filter(["mean", "sd", "lower", "upper", "reference"])
    if "covariates" in fit.tables:
        tables[f"{kind} ratios for one unit of a covariate"] = shown(fit.covariates)
    if "region" in fit.tables:
        tables["The whole map's rate"] = fit.region.rename(index=str)
    return tables
