"""``graphseg ice``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import graphseg as gs
from graphseg.cli.declare import Names, panel
from graphseg.cli.fitting import COMPARISON_COLUMNS, WEIGHTS, FitOptions, FitRun, model_option
from graphseg.cli.options import GRAPH, GraphOptions

_MODELS = "bym, bym2, icar, leroux, iid, local-bym, local-leroux, bootstrap, or compare."
_LIKELIHOODS = "joint, as both groups share one total; or independent, as in the paper."
_prior = panel("Priors, on the logit scale")
_Number = float | None
_Text = str | None
_columns = panel("Counts from columns")
_acs = panel("Counts from ACS tables")
_boundaries = panel("A change of boundaries")
CLUSTERS = model_option("Q", "Intercepts of a local model; 2 by default.")
NOMINAL = _acs("", "Compare years under fixed dollars, inflation and all.")


@dataclass(frozen=True)
class PriorOptions:
    """The fields of `CarPriors` that ICE uses."""

    variance_shape: _Number = _prior("A", "Variances are inverse-gamma(A, B); A is 1.")
    variance_scale: _Number = _prior("B", "B is 0.01.")
    intercept_mean: _Number = _prior("M", "0 by default.")
    intercept_sd: _Number = _prior("SD", "Flat by default.")
    level_sd: _Number = _prior("SD", "Of the levels of a map's separate pieces.")
    cluster_sd: _Number = _prior("SD", "Of a local model's cluster intercepts.")
    sigma_limit: _Number = _prior("U", "BYM2's σ exceeds it with a chance of 1%; 1 by default.")

    def chosen(self) -> gs.estimators.CarPriors:
        """Return the priors, with the defaults for any that were left out."""
        return gs.estimators.CarPriors(**{k: v for k, v in vars(self).items() if v is not None})


@dataclass(frozen=True)
class CountOptions:
    """The options that say who is privileged and who is deprived."""

    privileged: _Text = _columns("COL", "The privileged group's count.")
    deprived: _Text = _columns("COL", "The deprived group's count.")
    total: _Text = _columns("COL", "Everyone counted.")
    privileged_moe: _Text = _columns("COL", "90% margin of error of the privileged.")
    deprived_moe: _Text = _columns("COL", "90% margin of the deprived.")
    total_moe: _Text = _columns("COL", "90% margin of the total.")
    period: _Text = _columns("COL", "Fit all the periods in one model.")
    effective_size: _Text = _columns("COL", "Sample sizes, in place of margins.")
    ignore_margins: bool = _columns("", "Take a survey's counts as complete.")
    percent: bool = _columns("", "The groups are percentages.")
    acs: list[str] | None = _acs("TABLE", "B19001 and its race tables, one each; or B03002.")
    measure: _Text = _acs("NAME", "combined (the default), income or race.")
    privileged_group: _Text = _acs("GROUP", "white (not Hispanic) by default.")
    deprived_group: _Text = _acs("GROUP", "black (the default), poc, hispanic, ...")
    cutoffs: _Text = _acs("LOW,HIGH", "25000,100000 by default; 20%,80% takes percentiles.")
    nominal: bool = NOMINAL
    crosswalk: _Text = _boundaries("TABLE", "Carries the counts to the map's areas.")
    crosswalk_columns: Names | None = _boundaries("SOURCE,TARGET,WEIGHT", "Its columns.")

    def keywords(self, reading: GraphOptions) -> dict[str, Any]:
        """Return these options as `fit_ice` takes them, with their files read."""
        return vars(self) | {
            "acs": [reading.read_table(path) for path in self.acs] if self.acs else None,
            "crosswalk": reading.read_lookup(self.crosswalk) if self.crosswalk else None,
        }


@dataclass(frozen=True)
class ModelOptions:
    """Keywords of `fit_ice`."""

    model: str = model_option("NAME", _MODELS, "bym")
    clusters: int | None = CLUSTERS
    likelihood: str = model_option("NAME", _LIKELIHOODS, "joint")
    sensitivity: bool = model_option("", "Refit under three other priors.")
    weights: str = WEIGHTS


def command(
    model: ModelOptions,
    counts: CountOptions,
    priors: PriorOptions,
    options: FitOptions,
    reading: GraphOptions,
    graph: str = GRAPH,
) -> None:
    """Estimate the Index of Concentration at the Extremes, with intervals, for every area.

    The example shows the mechanics with two counts of a bundled map. They are no real extremes.

    Example: graphseg ice sids2 --privileged NWBIR74 --deprived SID74 --total BIR74 --out ice
    """
    inputs = {"data": reading.data, "acs": counts.acs, "crosswalk": counts.crosswalk}
    run = FitRun("ice", options, graph=graph, **inputs)
    is_long = reading.data and (counts.crosswalk or counts.period or options.where)
    table, areas, matching = reading.table_and_map(graph, apart=bool(is_long or counts.acs))
    keywords = vars(model) | counts.keywords(reading) | matching
    fit = run.fit(gs.estimators.fit_ice, table, areas, priors=priors.chosen(), **keywords)
    run.finish(fit, _summary(fit))


def _summary(fit: Any) -> dict[str, Any]:
    from graphseg.estimators.ice.compare import distinct_models

    tables = {"The region": fit.region}
    if fit.periods:
        tables = {"The region's ICE": fit.region.loc["region_ice"].set_index("period").iloc[:, :6]}
    if "comparison" in fit.tables:
        models = distinct_models(fit.comparison).dropna(subset="loo")
        title = "Models, scored by leaving each area out (lower is better)"
        tables[title] = models[["model", "clusters", *COMPARISON_COLUMNS]]
    if "sensitivity" in fit.tables:
        tables["Change in ICE under other priors"] = fit.sensitivity.iloc[:, :5]
    return tables
