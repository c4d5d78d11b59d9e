"""``graphseg mixture``."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import graphseg as gs
from graphseg._progress import notice
from graphseg.cli.declare import Names, argument, option, panel, split_list
from graphseg.cli.fitting import (
    BASELINE,
    COMPARISON_COLUMNS,
    WEIGHTS,
    FitOptions,
    FitRun,
    model_option,
)
from graphseg.cli.options import GRAPH_HELP, GraphOptions
from graphseg.errors import InputError

_results = panel("The results")
_prior = panel("Priors, in the outcomes' units: one number, or one for each")
_SIMULATED = "simulated"
_TABLE_HELP = f"One row per pupil, school or other unit; or '{_SIMULATED}', for made-up scores."
_COVARIATES_HELP = "For the means: columns of the table, or of the map's data."
_WEIGHT_HELP = "For the weights; by default the same, or 'none'."
_COMPONENTS_HELP = "How many. A range such as 1-4 is compared, and the best is fitted."
_SPATIAL_HELP = "Area effects: full (means and weights), means or none."
_CAR_HELP = "Area effects' prior: intrinsic, or proper, which estimates how smooth they are."
_EVENT_HELP = "Such as 'math < 40 and read < 45' or 'read < 45 given math < 40'. Repeatable."
_PROFILE_HELP = "A covariate's value, at which areas are compared. Repeatable."
_SHOW_HELP = "Draw these areas' densities on the page."


@dataclass(frozen=True)
class ModelOptions:
    """Keywords of `fit_mixture`."""

    area: str = option("COL", "The table's area ids.")
    outcomes: Names = option("A,B", "Two or more.")
    covariates: str | None = model_option("X,Y", _COVARIATES_HELP)
    weight_covariates: str | None = model_option("X,Y", _WEIGHT_HELP)
    categorical: str | None = model_option("X,Y", "Covariates whose numbers are codes.")
    baseline: list[str] | None = BASELINE
    components: str = model_option("K", _COMPONENTS_HELP, "2")
    compare: bool = model_option("", "Score the simpler models too, by leaving rows out.")
    spatial: str = model_option("WHERE", _SPATIAL_HELP, "full")
    car: str = model_option("NAME", _CAR_HELP, "intrinsic")
    sigma: str = model_option("FORM", "Covariance within components: full or diagonal.", "full")
    lambda_: str = model_option("FORM", "Covariance of area effects: full or diagonal.", "full")
    weights: str = WEIGHTS

    def keywords(self) -> dict[str, Any]:
        """Return these as the library takes them."""
        return vars(self) | {
            "covariates": _names(self.covariates, "--covariates"),
            "weight_covariates": _names(self.weight_covariates, "--weight-covariates"),
            "categorical": _names(self.categorical, "--categorical"),
            "components": _counts(self.components),
        }


@dataclass(frozen=True)
class ResultOptions:
    """What to work out from the fit, and how to label it."""

    event: list[str] | None = _results("TEXT", _EVENT_HELP)
    profile: list[str] | None = _results("X=VALUE", _PROFILE_HELP)
    show_area: str | None = _results("ID,ID", _SHOW_HELP)
    row_id: str | None = _results("COL", "Labels rows in membership.csv; by default 1, 2...")


@dataclass(frozen=True)
class PriorOptions:
    """The fields of `MixturePriors`."""

    prior: str = _prior(
        "NAME", "scaled (to the data) or paper. The flags below change it.", "scaled"
    )
    intercept_mean: str | None = _prior("M", "Intercepts are normal(M, SD).")
    intercept_sd: str | None = _prior("SD", "Their SD.")
    coefficient_sd: str | None = _prior("SD", "Of the slopes of the means.")
    weight_sd: str | None = _prior("SD", "Of the coefficients of the log odds.")
    sigma_df: str | None = _prior("DF", "Sigma is inverse-Wishart(DF, S).")
    sigma_scale: str | None = _prior("S", "Its diagonal.")
    lambda_df: str | None = _prior("DF", "Lambda is inverse-Wishart(DF, S).")
    lambda_scale: str | None = _prior("S", "Its diagonal.")
    tau_shape: str | None = _prior("A", "tau2 is inverse-gamma(A, B).")
    tau_scale: str | None = _prior("B", "Its scale.")

    def chosen(self) -> Any:
        """Give the `MixturePriors` that the flags describe."""
        from graphseg.estimators.mixture.user_priors import MixturePriors

        given: dict[str, Any] = {
            name: text.split(",") if "," in text else text
            for name, text in vars(self).items()
            if text is not None and name != "prior"
        }
        return MixturePriors(self.prior, **given)


def command(
    model: ModelOptions,
    results: ResultOptions,
    priors: PriorOptions,
    reading: GraphOptions,
    options: FitOptions,
    table: str = argument("TABLE", _TABLE_HELP),
    graph: str = option("GRAPH", GRAPH_HELP),
) -> None:
    """Find hidden groups behind two or more outcomes, and map how they vary.

    Example: graphseg mixture simulated --graph sids2 --area area --outcomes math,reading --out fit
    """
    from graphseg.estimators.mixture.places import area_node
    from graphseg.places import kept

    keywords = model.keywords() | {"priors": priors.chosen()}
    keywords |= {"events": results.event, "profile": _profile(results.profile or [])}
    shown = _names(results.show_area, "--show-area") or None
    simulated = table == _SIMULATED and not Path(table).is_file()
    run = FitRun("mixture", options, table=table, graph=graph, data=reading.data)
    areas = reading.load(graph)
    for label in shown or []:
        area_node(label, kept(areas, options.where)[0])
    rows = _simulate(areas) if simulated else reading.read_table(table)
    fit = run.fit(gs.estimators.fit_mixture, _labelled(rows, results.row_id), areas, **keywords)
    run.finish(fit, _shown(fit), areas=shown, simulated=simulated)


def _names(text: str | None, flag: str) -> list[str] | None:
    if text is None:
        return None
    return [] if text.strip().lower() in ("", "none") else split_list(text, flag)


def _counts(text: str) -> range | list[int]:
    if ends := re.fullmatch(r"\s*(\d{1,3})\s*-\s*(\d{1,3})\s*", text):
        return range(int(ends[1]), int(ends[2]) + 1)
    try:
        return [int(part) for part in split_list(text, "--components")]
    except ValueError:
        raise InputError(
            f"--components takes a number such as 2 or a range such as 1-4, not {text!r}."
        ) from None


def _profile(settings: list[str]) -> dict[str, str]:
    """Read NAME=VALUE pairs. A comma starts a new pair only if another = follows it."""
    values = {}
    for setting in settings:
        for pair in re.split(r",(?=[^,=]+=)", setting):
            name, equals, value = pair.partition("=")
            if not equals:
                raise InputError(f"--profile takes NAME=VALUE, such as lunch=1, not {pair!r}.")
            values[name.strip()] = value.strip()
    return values


def _simulate(graph: Any) -> Any:
    from graphseg.estimators.mixture.simulate import simulate_mixture

    notice("The table is simulated: it has the columns area, math and reading.")
    return simulate_mixture(graph, rng=0)


def _labelled(rows: Any, row_id: str | None) -> Any:
    from graphseg.areas.align import find_column

    if row_id is None:
        return rows.set_axis(range(1, len(rows) + 1))
    return rows.set_index(find_column(rows.columns, row_id), drop=False)


def _shown(fit: Any) -> dict[str, Any]:
    def brief(table: Any) -> Any:
        return table.drop(columns=["sd", "ess_bulk", "rhat"], errors="ignore")

    if "modes" in fit.tables:  # the other tables pool them
        details = ["draws", "log_likelihood", "share_lower", "share_upper"]
        components = fit.mode_components.drop(columns=details)
        return {"Coefficients, by mode": brief(fit.modes), "Components, by mode": components}
    tables = {"Coefficients": brief(fit.coefficients), "Shares": brief(fit.shares)}
    if "xi" in fit.posterior:
        smoothing = fit.parameters.filter(regex="^(xi|zeta)", axis=0)
        tables["Smoothing"] = smoothing[["mean", "lower", "upper"]].reset_index()
    if len(fit.events):
        tables["Chances over the map"] = fit.events
    if len(fit.comparison) > 1:
        tables["Models"] = fit.comparison[["model", *COMPARISON_COLUMNS]]
    return tables
