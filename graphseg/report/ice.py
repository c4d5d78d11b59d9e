"""The pages of a fit of ICE, and of a change in it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from graphseg.estimators.ice import IceChange, IceFit, definitions
from graphseg.estimators.ice.compare import distinct_models
from graphseg.estimators.ice.likelihood import GROUPS
from graphseg.estimators.mcmc.summaries import INTERVAL
from graphseg.graph.weights import reversal_sentence
from graphseg.plot.figures.ice import ice_smoothing, map_layer
from graphseg.plot.maps.areas import area_names
from graphseg.report import Chart, Items, Layer, Map, Page, Section, wording
from graphseg.report import fit as shared
from graphseg.report.naming import place_title
from graphseg.report.tables import BRACKETS, Columns, Interval, tabulate
from graphseg.report.wording import apart, in_words, standouts, with_intervals

_SURE = 0.95
_ICE = Interval(3)
_MEANING = (
    "The Index of Concentration at the Extremes (ICE) is the privileged share less the deprived "
    "share: −1 if everyone is deprived, and +1 if everyone is privileged."
)
_CLAIMS = (
    "The privileged are clearly the more numerous",
    "The deprived are clearly the more numerous",
    "Neither group is clearly the more numerous",
)
_CHANGE_CLAIMS = (
    "ICE clearly rose, towards privilege,",
    "It clearly fell, towards deprivation,",
    "ICE did not clearly rise or fall",
)
_GREW = "Blue areas grew more privileged, and red ones more deprived."
_MEASURES = {
    "region_ice": "ICE of the whole region",
    "mean_ice": "Mean of the areas' ICE",
    "median_ice": "Median of the areas' ICE",
    "spread_lower": "Spread across areas: 2.5th percentile",
    "spread_upper": "Spread across areas: 97.5th percentile",
    "spread_sd": "Spread across areas: standard deviation",
    "moran_i": "Moran's I",
    "moran_position": "Its position in the map's range (+1 is most clustered)",
    "h1": "H¹ norm (higher is rougher)",
}
_CHANGES = {
    "ice_earlier": "Earlier ICE",
    "ice_later": "Later ICE",
    "change": "Change in ICE",
    "privileged_change": "Change in the privileged share",
    "deprived_change": "Change in the deprived share",
}
_AREAS: Columns = {
    "ice": ("ICE", _ICE),
    "ice_raw": ("Unsmoothed", ".3f"),
    "p_privileged": ("Privileged", ".1%"),
    "p_deprived": ("Deprived", ".1%"),
    "total": "Total",
}
_CHANGED_AREAS: Columns = {
    "change": ("Change", _ICE),
    "ice_earlier": ("Earlier", ".3f"),
    "ice_later": ("Later", ".3f"),
    "driver": "Share that moved more",
    "sure_sign": "Sign",
}
_ESTIMATES: Columns = {"median": ("Estimate", _ICE), "raw": ("Unsmoothed", ".3f")}
_SENSITIVITY: Columns = {
    "variance_shape": "Shape",
    "variance_scale": "Scale",
    "sigma_limit": "Limit of σ",
    "largest_change": "Largest change",
    "monte_carlo_error": "Its Monte Carlo error",
    "region_change": "Region's change",
    "converged": "Converged",
}


def ice_page(fit: IceFit) -> Page:
    """Return the page of a fit."""
    options, latest = fit.options, fit.at(fit.periods[-1]) if fit.periods else fit
    graph, smoothed = shared.map_of(latest), options["model"] != "bootstrap"
    rows, when = latest.areas.assign(name=area_names(graph, short=True)), _when(latest)
    whole, seen = latest.region.loc["region_ice"], rows["ice_raw"].notna()
    leaning = "Neither group is clearly the larger"
    if whole["lower"] > 0 or whole["upper"] < 0:
        leaning = "The {} outnumber the {}".format(*GROUPS[:: 1 if whole["lower"] > 0 else -1])
    estimate = in_words(whole["median"], whole["lower"], whole["upper"], 3)
    findings = [
        f"{leaning} over the whole map{when}: ICE is {estimate}.",
        _overall_change(fit) if fit.periods else None,
        *standouts(rows, "ice", 0, seen, _CLAIMS, _ice_text, graph)[::-1],
        None if smoothed else _by_chance(seen.sum()),
    ]
    areas = shared.area_table(rows, "ice", _AREAS, f"The most privileged first. {BRACKETS}")
    sections = [
        Section(f"The areas{when}", [areas]),
        _over_time(fit) if fit.periods else None,
        _region(latest),
        _method(latest),
        _comparison(fit) if "comparison" in fit.tables else None,
        _sensitivity(fit) if "sensitivity" in fit.tables else None,
        *shared.closing_sections(fit, _glossary(fit) if smoothed else None),
    ]
    title = f"Privilege and deprivation in {place_title(graph)}"
    figure = Map(graph, _layers(fit, latest), people=rows["total"].fillna(0))
    return shared.fit_page(title, _subtitle(options), findings, figure, sections, fit.converged)


def change_page(change: IceChange) -> Page:
    """Return the page of a change."""
    graph, region, sides = change.graph, change.region, list(change.options.values())
    rows = change.areas.reindex(graph.ids).assign(name=area_names(graph, short=True))
    earlier, later = map(definitions.period_name, sides)
    is_dated = earlier and later and earlier != later
    span = f"From {earlier} to {later}" if is_dated else "Between the two periods"
    privileged, deprived = (_moved(region.loc[f"{group}_change"]) for group in GROUPS)
    seen = rows["change"].notna()
    findings = [
        _change_finding(span, region.loc["change", ["estimate", "lower", "upper"]], *sides),
        f"The privileged share {privileged}, and the deprived share {deprived}.",
        *standouts(rows, "change", 0, seen, _CHANGE_CLAIMS, _ice_text, graph),
        _by_chance(seen.sum()) if sides[1]["model"] == "bootstrap" else None,
    ]
    rows["sure_sign"] = rows["sign_change"].where(rows["p_sign_change"] >= _SURE)
    sure = f"A change of sign is shown where it is at least {_SURE:.0%} sure."
    caption = f"The greatest rise first. {BRACKETS} {sure}"
    areas = shared.area_table(rows.loc[change.areas.index], "change", _CHANGED_AREAS, caption)
    whole = tabulate(
        region.assign(name=region.index.map(_CHANGES)),
        {"name": "Measure", "estimate": ("Estimate", _ICE)},
        "ICE rises when the privileged share grows or the deprived share shrinks.",
    )
    method: list[Any] = [
        Items([definitions.described(*side) for side in change.options.items()]),
        f"{shared.CLEARLY} {survey_note(*sides)} {definitions.overlap(*sides) or _basis(change)}",
        definitions.inflation_note(*sides),
    ]
    sections = [Section("The areas", [areas]), Section("The whole map", [whole])]
    sections.append(Section(shared.METHOD, method))
    title = f"Change in privilege and deprivation in {place_title(graph)}"
    figure = Map(graph, _change_layers(change))
    return shared.fit_page(title, _subtitle(sides[1]), findings, figure, sections, change.converged)


def _subtitle(options: Mapping[str, Any]) -> str:
    return f"{_MEANING} {definitions.definition(options)}{shared.conditions(options)}"


def _ice_text(value: float) -> str:
    """Write an area's ICE, or its change, with its sign."""
    return "+" * bool(value > 0) + apart(value, 0, 2)


def _by_chance(count: int) -> str:
    """Say how many of some unsmoothed areas would stand out with no true difference."""
    return f"With no smoothing, chance alone could mark about {count / 40:,.0f} areas each way."


def _change_finding(span: str, change: Any, *options: Mapping[str, Any]) -> str:
    """Say whether ICE rose, given the change with its limits, and what inflation may add."""
    estimate, lower, upper = change
    verb = wording.rose_or_fell(lower, upper)
    text = f"{span}, overall ICE {verb}: the change is {in_words(estimate, lower, upper, 3)}."
    if any(map(definitions.in_dollars, options)):
        return f"{text} The income cut-offs are fixed in dollars, so inflation alone raises it."
    doubt = " If the groups are cut at fixed incomes, inflation alone raises it."
    return text + doubt * bool(definitions.inflation_note(*options))


def _overall_change(fit: IceFit) -> str:
    regional = fit.posterior.flat("region_ice")
    lower, median, upper = np.quantile(regional[:, -1] - regional[:, 0], INTERVAL)
    span = f"From {fit.periods[0]} to {fit.periods[-1]}"
    return _change_finding(span, (median, lower, upper), fit.options)


def _moved(share: pd.Series) -> str:
    if share["lower"] <= 0 <= share["upper"]:
        return "did not clearly change"
    points = apart(100 * abs(share["estimate"]), 0, 1)
    return f"{'grew' if share['lower'] > 0 else 'shrank'} by {points} percentage points"


def survey_note(*options: Any) -> str:
    """Say whether the intervals of fits with these options allow for a survey's sampling."""
    if all(each["effective_size"] is not None for each in options):
        return "The intervals allow for the survey's effective sample sizes."
    return "The intervals take the counts as complete: they allow for no survey's sampling."


def _basis(change: IceChange) -> str:
    labels = [options.get("at") for options in change.options.values()]
    if change.options["earlier"].get("joint"):
        return "The periods {} and {} come from one model, and should not overlap.".format(*labels)
    return "The intervals take the two periods as independent, so the periods should not overlap."


def _glossary(fit: IceFit) -> str:
    text = "Each group's share is modelled on the logit scale."
    if fit.options["likelihood"] != "joint":
        return f"{text} The groups are fitted as independent, which narrows ICE's intervals."
    if fit._likelihood().exhaustive:
        return f"{text} The two groups make up everyone, so one mirrors the other."
    whose = "its share of the people who are not privileged"
    return f"{text} The deprived group's parameters describe {whose}."


def _when(fit: IceFit) -> str:
    return f" in {fit.options['at']}" if "at" in fit.options else ""


def _layer(result: IceFit | IceChange, what: str, caption: str = "", **details: Any) -> Layer:
    """Return one of `ice_map`'s maps, with further values by area."""
    values, options = map_layer(result, what)
    extra = {k: pd.Series(v, result.areas.index).reindex(values.index) for k, v in details.items()}
    return Layer(values, caption=caption, details=extra, **options)


def _layers(fit: IceFit, latest: IceFit) -> Iterator[Layer]:
    areas = latest.areas
    details = {shared.INTERVAL_HEADING: with_intervals(areas, "ice", 3)}
    caption = f"Red areas are more deprived{_when(latest)}, and blue ones more privileged."
    yield _layer(latest, "ice", caption, **details, Unsmoothed=areas.ice_raw, Total=areas.total)
    yield from (_layer(latest, group, Count=areas[group]) for group in GROUPS)
    yield _layer(latest, "positive", "Pale areas could lie on either side of zero.")
    yield _layer(latest, "uncertainty", "Where the estimates are least sure.")
    if fit.periods:
        trend, label = fit.trends["trend"], f"Trend in ICE per {fit.options['period_column']}"
        details = {shared.INTERVAL_HEADING: with_intervals(fit.trends, "trend")}
        yield Layer(trend, label, _GREW, details=details, scale="diverging", colors="RdBu")
    clusters = range(1, fit.options["clusters"] + 1)
    for group in GROUPS if len(clusters) > 1 else ():
        chances = {f"Chance of cluster {k}": areas[f"{group}_cluster_{k}"] for k in clusters}
        likeliest = pd.DataFrame(chances).to_numpy().argmax(axis=1)
        names = pd.Categorical.from_codes(likeliest, [f"Cluster {k}" for k in clusters])
        label = f"Likeliest cluster of the {group} share"
        yield Layer(names, label, "Cluster 1 is the lowest.", details=chances)


def _change_layers(change: IceChange) -> list[Layer]:
    areas = change.areas
    limits = {shared.INTERVAL_HEADING: with_intervals(areas, "change", 3)}
    shares = {group.capitalize(): with_intervals(areas, f"{group}_change", 3) for group in GROUPS}
    return [
        _layer(change, "change", _GREW, **limits),
        _layer(change, "increase", "Pale areas may have gone either way."),
        *(_layer(change, side, "Both periods are on one scale.") for side in ("earlier", "later")),
        _layer(change, "sign", "Areas that crossed zero.", Chance=areas["p_sign_change"]),
        _layer(change, "driver", "Whose share moved more.", **shares),
        _layer(change, "directions", "The likelier direction, which may be unsure.", **shares),
    ]


def _over_time(fit: IceFit) -> Section:
    columns = {"period": ("Period", str), **_ESTIMATES}
    table = tabulate(fit.region.loc["region_ice"], columns, "The whole map's ICE.")
    return Section("Over time", [table, definitions.inflation_note(fit.options)])


def _region(fit: IceFit) -> Section:
    weights, moran = fit.options["weights"], fit.region.loc["moran_i"]
    ends = wording.interval_text(moran["range_lower"], moran["range_upper"], ".3f")
    caption = (
        f"{BRACKETS} The spread is how much places differ, and no uncertainty. Moran's I is under "
        f"the weights {weights}, and on this map can run from {ends}.{reversal_sentence(weights)}"
    )
    rows = fit.region.filter(_MEASURES, axis=0).rename(_MEASURES).rename_axis("name")
    table = tabulate(rows, {"name": "Measure", **_ESTIMATES}, caption)
    return Section(f"The whole map{_when(fit)}", [table])


def _method(fit: IceFit) -> Section:
    smoothed, empty = fit.options["model"] != "bootstrap", fit.areas["ice_raw"].isna().sum()
    fate = "are predicted from the rest of the map" if smoothed else "are left empty"
    caption = "Areas with few people lean most on their neighbours."
    blocks = [
        f"{shared.CLEARLY} {survey_note(fit.options)}",
        f"Areas with no people or no data, {empty:,} in all, {fate}." if empty else None,
        Chart(ice_smoothing(fit), caption) if smoothed else None,
    ]
    return Section(shared.METHOD, blocks)


def _comparison(fit: IceFit) -> Section:
    models, columns = distinct_models(fit.comparison), {"model": "Model", "clusters": "Clusters"}
    if "loo" in models:
        models = models.dropna(subset="loo")
        text = (
            "Each area's counts are predicted from all the other areas. Lower is better, and BYM "
            f"is kept unless it is clearly beaten. {shared.SCORE_NOTE} The other models run only "
            "long enough to be scored, so local ones seldom converge."
        )
    else:
        columns |= {"waic": "WAIC", "delta_waic": "ΔWAIC", "delta_se": "Its SE"}
        text = "This fit was chosen by WAIC, which varies much from run to run. Lower is better."
    width = {"mean_width": ("Mean width", ".4f")}
    table = tabulate(models, {**columns, **width, **shared.SCORES}, spec=",.1f")
    return Section("Models compared", [f"{text} This page shows the chosen model.", table])


def _sensitivity(fit: IceFit) -> Section:
    most = f"{fit.details['largest_change']:.4f}"
    text = f"Under three other priors for the variances, no area's ICE moved by more than {most}."
    return Section("Sensitivity to the prior", [text, tabulate(fit.sensitivity, _SENSITIVITY)])
