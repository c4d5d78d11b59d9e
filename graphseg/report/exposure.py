"""The section of a page that relates an outcome to ICE."""

from typing import Any

import pandas as pd

from graphseg.estimators.health.exposure import is_exposure
from graphseg.estimators.health.summaries import of_everyone
from graphseg.estimators.ice.definitions import definition
from graphseg.estimators.mcmc import Fit
from graphseg.plot.figures.health import quantile_names, rate_ratios, ratio_name
from graphseg.report import Chart, Layer, Section, Table
from graphseg.report.ice import survey_note
from graphseg.report.tables import RATIO, Columns, Interval, tabulate
from graphseg.report.wording import higher_or_lower, with_intervals

DOUBTFUL = 0.8
_REFERENCE = "The last quantile is the reference."
DIRECT: Columns = {"direct_rate": ("Direct rate per 100,000", Interval(1))}


def per_100k(table: pd.DataFrame) -> pd.DataFrame:
    """Put any directly standardised rates in the unit of `DIRECT`."""
    return table.assign(**table.filter(regex="^direct_") * 1e5)


def risk_is(fit: Fit) -> str:
    """Begin a clause on what this fit's ratios compare."""
    return "the risk is" if fit.options["family"] == "poisson" else "the odds of a case are"


def finding(fit: Fit) -> str | None:
    """Set the most deprived areas against the most privileged; None for a fit without ICE."""
    if "ratios" not in fit.tables:
        return None
    ratio, lower, upper = of_everyone(fit, "ratios").iloc[0][["ratio", "lower", "upper"]]
    lead = "No clear link with deprivation: in" if lower <= 1 <= upper else "In"
    return (
        f"{lead} the most deprived of {fit.options['quantiles']} equal groups of areas, "
        f"{risk_is(fit)} {higher_or_lower(ratio, lower, upper, 'in the most privileged')}."
    )


def layer(fit: Fit) -> Layer | None:
    """Map the quantile of each area's ICE; None for a fit without ICE."""
    if "ratios" not in fit.tables:
        return None
    areas = _areas(fit)
    classes = pd.Categorical.from_codes(areas["quantile"] - 1, quantile_names(fit))
    details = {"ICE": areas["ice"], "Chance of that quantile": areas["p_quantile"]}
    return Layer(classes, "Quantile of ICE", colors="RdYlBu", details=details)


def _areas(fit: Fit) -> pd.DataFrame:
    """Return the areas of one period, since ICE is the same in all."""
    assert fit.graph is not None
    return fit.areas.iloc[: fit.graph.n].set_axis(fit.graph.ids)


def _within(fit: Fit) -> Table | None:
    if not (within := fit.options.get("within")):
        return None
    columns = {"Quantile": quantile_names(fit)}
    for level, rows in list(fit.ratios.groupby(within, sort=False))[1:]:
        columns[f"{within}: {level}"] = with_intervals(rows, "ratio", null=1)
    caption = f"The ratios from a fit to each value of {within} alone. {_REFERENCE}"
    return Table(pd.DataFrame(columns), caption, download=fit.ratios.reset_index())


def section(fit: Fit) -> Section | None:
    """Give the ratios by quantile of ICE and its slope; None for a fit without ICE."""
    if "ratios" not in fit.tables:
        return None
    name, areas = ratio_name(fit), _areas(fit)
    ratios = per_100k(of_everyone(fit, "ratios")).assign(name=quantile_names(fit))
    both: Columns = {"ratio": (name.capitalize(), RATIO), "plugin_ratio": ("Plug-in", RATIO)}
    about: Columns = {"name": "Quantile", "areas": "Areas", "ice": ("Mean ICE", ".3f")}
    slopes = of_everyone(fit, "slope")[["ratio", "lower", "upper"]]
    slope = pd.concat([slopes.iloc[0], slopes.iloc[1].add_prefix("plugin_")])
    steps = pd.DataFrame([slope, slope**0.1]).assign(step=[1, 0.1])
    adjusted = [term for term in fit.options["terms"] if not is_exposure(term)]
    others = f"{', '.join(adjusted)} and " if adjusted else ""
    confounded = (
        "ICE was estimated without the covariates, so where it is noisy, one that is related to it "
        "takes some of its effect. "
    )
    blocks: list[Any] = [
        "The Index of Concentration at the Extremes (ICE) is an area's privileged share less its "
        f"deprived share. {definition(fit.options['ice'])} Each {name} is against the most "
        f"privileged areas, and allows for {others}the areas' own effects.",
        Chart(rate_ratios(fit), "Posterior medians, with 95% intervals."),
        tabulate(ratios, about | both | DIRECT, _REFERENCE),
        _within(fit),
        f"{(areas['p_quantile'] < DOUBTFUL).sum():,} of the {len(areas):,} areas have under an "
        f"{DOUBTFUL:.0%} chance of being in the quantile that they were given. The plug-in takes "
        "those quantiles as known, which tends to pull ratios to 1, and narrows its intervals. The "
        "main figures use each area's chance of every quantile, and its place along ICE, from "
        "ICE's posterior draws. The outcome does not change ICE.",
        tabulate(
            steps,
            {"step": "ICE higher by", **both},
            "One slope in place of quantiles. The groups' mean ICE spans "
            f"{ratios['ice'].iloc[-1] - ratios['ice'].iloc[0]:.2f}. Smoothed ICE is already "
            "shrunk for its noise, so here the plug-in differs little.",
        ),
        "These ratios compare areas: they show neither a cause nor any person's risk. "
        + (confounded if adjusted else "")
        + survey_note(fit.options["ice"]).replace("The intervals", "ICE's intervals"),
    ]
    return Section(f"{name.capitalize()}s by ICE", blocks)
