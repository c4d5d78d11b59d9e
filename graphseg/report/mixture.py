"""The page of a spatial mixture."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from graphseg.counts.design import INTERCEPT
from graphseg.errors import few
from graphseg.estimators.mixture.places import area_node
from graphseg.estimators.mixture.result import MixtureFit
from graphseg.graph.core import WeightedGraph
from graphseg.plot.figures import mixture as figures
from graphseg.plot.maps.areas import area_names
from graphseg.report import Chart, Items, Layer, Map, Notice, Page, Section, Table, wording
from graphseg.report import fit as shared
from graphseg.report.naming import listed, place_title
from graphseg.report.tables import SHARE, Columns, Interval, moran_table, tabulate
from graphseg.report.wording import apart, with_intervals

_DENSITY_ROWS = 30
_SURFACES = {
    "mean effect": "Area effect on the mean",
    "weight effect": "Area effect on the weight",
    "least-squares residual": "Residual without area effects",
    "residual": "Residual of this model",
    "least_squares": "Residual without area effects",
    "model": "Residual of this model",
}
_KEYS: Columns = {"surface": "Surface", "component": "Component", "outcome": "Outcome"}


def mixture_page(
    fit: MixtureFit, areas: Sequence[Hashable] | None = None, *, simulated: bool = False
) -> Page:
    """Build the page. `areas` names those whose densities are drawn; by default two extremes."""
    graph, notes = shared.map_of(fit), list(map(Notice, fit.notes))
    findings, figure = [], None
    if "modes" in fit.tables:  # the map and every other section would pool them
        sections: list[Section | None] = [_modes(fit), Section("Cautions", notes)]
    else:
        rows = fit.areas.assign(name=area_names(graph, short=True))
        terms, further = shared.first_and_further(fit, list(_covariate_findings(fit)))
        findings, figure = [*_findings(fit, graph, rows), *terms], Map(graph, _layers(fit))
        sections = [_areas(fit, rows), _chances(fit, areas), _components(fit)]
        sections += [_coefficients(fit, further), _method(fit, rows, notes), _checks(fit, areas)]
        sections.append(_residuals(fit) if len(fit.tables.get("residual_tests", ())) else None)
    sections += [_comparison(fit), *shared.closing_sections(fit, glossary=None)]
    title = f"How {listed(fit.outcomes)} vary across {place_title(graph)}"
    subtitle = (
        f"{len(fit.membership):,} {'simulated ' * simulated}records in "
        f"{(fit.areas['rows'] > 0).sum():,} of the map's {len(fit.areas):,} areas."
    ) + shared.conditions(fit.options)
    return shared.fit_page(title, subtitle, findings, figure, sections, fit.converged)


def _findings(fit: MixtureFit, graph: WeightedGraph, rows: pd.DataFrame) -> Iterator[str]:
    profile = list(fit.details["profile"])
    start = f"Allowing for {listed(profile)}, average" if profile else "Average"
    for outcome in fit.outcomes:
        column = f"mean_{outcome}"
        level = np.average(rows[column], weights=rows["rows"])
        places = wording.decimals(*rows[[f"{column}_lower", f"{column}_upper"]].median())
        whole = f"the whole map's {apart(level, None, places)}"
        claims = wording.compared(f"{start} {outcome}", whole)
        show = partial(apart, null=level, places=places)
        yield from wording.standouts(rows, column, level, rows["rows"] > 0, claims, show, graph)
    for event in fit.events.head(1).itertuples():
        chance = wording.in_words(event.chance, event.chance_lower, event.chance_upper, None, "%")
        whose = "a typical record" if profile else "a record"
        yield f"Over the whole map, the chance that {whose} has {event.event} is {chance}."


def _covariate_findings(fit: MixtureFit) -> Iterator[str]:
    """Say what clearly goes with each covariate: in each component's means, and in the weights."""
    weights = fit.tables.get("weight_coefficients", fit.coefficients[:0])
    for term in dict.fromkeys([*fit.coefficients["term"], *weights["term"]]):
        if term == INTERCEPT:
            continue
        means = _clear(fit.coefficients, term).groupby(["outcome", "way"], sort=False)
        links = [f"{way} {outcome} (by {_sizes(fit, rows)})" for (outcome, way), rows in means]
        for row in _clear(weights, term).itertuples():
            links.append(f"{row.way} odds of component {row.component} against component 1")
        case = _levels(fit).get(term)
        subject = f"{case}," if case else f"One unit more of {term}"
        yield f"{subject} goes with {listed(links or ['no clear difference in any outcome'])}."


def _clear(coefficients: pd.DataFrame, term: str) -> pd.DataFrame:
    """Return a term's rows whose interval leaves out zero, each with its ``way``."""
    rows = coefficients[coefficients["term"] == term].query("lower > 0 or upper < 0")
    return rows.assign(way=np.where(rows["lower"] > 0, "higher", "lower"))


def _sizes(fit: MixtureFit, coefficients: pd.DataFrame) -> str:
    """List the coefficients' sizes to two digits, as "3.1 in component 1 and 12 in component 2"."""
    where = " in component {}" if len(fit.shares) > 1 else ""
    sizes = zip(coefficients["mean"].abs(), coefficients["component"], strict=True)
    return listed([apart(s, 0, wording.decimals(0, s)) + where.format(k) for s, k in sizes])


def _levels(fit: MixtureFit) -> dict[str, str]:
    """Name the reference beside each term that is a category's level."""
    return {
        f"{name}={level}": f"{name}={level}, against {levels[0]}"
        for name, levels in fit.details["levels"].items()
        for level in levels
    }


def _layers(fit: MixtureFit) -> Iterator[Layer]:
    areas, count = fit.areas, len(fit.shares)
    means = [f"mean_{outcome}" for outcome in fit.outcomes]
    weights = [f"weight_{k + 1}" for k in range(count)][count < 3 :]
    unseen = "Areas with no records are predicted from their neighbours."
    caption = unseen if (areas["rows"] == 0).any() else ""
    for column in [*means, *fit.events["column"], *weights]:
        texts = with_intervals(areas, column, kind="f" if column in means else "%", null=None)
        details = {shared.INTERVAL_HEADING: texts, "Records": areas["rows"]}
        options = figures.map_options(fit, column)
        yield Layer(areas[column], caption=caption, details=details, **options)
    for outcome in fit.outcomes if "residuals" in fit.tables else ():
        for model in (False, True):
            values, options = figures.residual_surface(fit, outcome, model)
            yield Layer(values, caption="Areas with few records vary most.", **options)


def _areas(fit: MixtureFit, rows: pd.DataFrame) -> Section:
    columns: Columns = {"rows": "Records"}
    columns |= {f"mean_{name}": (f"Average {name}", Interval()) for name in fit.outcomes}
    for event in fit.events.head(1).itertuples():
        columns[event.column] = f"Chance of {event.event}", SHARE
    first, caption = f"mean_{fit.outcomes[0]}", "Predictions, with 95% intervals."
    return Section("The areas", [shared.area_table(rows, first, columns, caption)])


def _chances(fit: MixtureFit, areas: Sequence[Hashable] | None) -> Section:
    columns = {"event": "Event", "chance": ("Chance", SHARE)}
    table = tabulate(fit.events, columns, "Over the whole map.") if len(fit.events) else None
    chart = Chart(figures.mixture_contours(fit, areas), "The joint density in single areas.")
    return Section("The outcomes together", [table, chart])


def _method(fit: MixtureFit, rows: pd.DataFrame, notes: list[Notice]) -> Section:
    profile = "; ".join(f"{name} = {value}" for name, value in fit.details["profile"].items())
    unseen, lost = rows["name"][rows["rows"] == 0].tolist(), fit.details["rows_left_out"]
    blocks = [
        f"The model is a mixture of normal distributions that vary over the map. {shared.CLEARLY}",
        profile and f"Every area's figures are for a record with {profile}.",
        unseen and f"Areas without records are predicted from the rest of the map: {few(unseen)}.",
        lost and f"Records left out, for lack of an area, a covariate or any outcome: {lost:,}.",
    ]
    return Section(shared.METHOD, [*blocks, *notes])


def _components(fit: MixtureFit) -> Section:
    shares = smoothing = None
    if len(fit.shares) > 1 and fit.converged:
        sure = (fit.membership.filter(regex=r"^p_\d+$").max(axis=1) >= 0.9).mean()
        shares = (
            "Components are groups of records that the model infers, and need not be real kinds. "
            f"Their shares are {listed(with_intervals(fit.shares, 'mean', 0, '%', None))}, and "
            f"{sure:.0%} of records belong to one with a chance of 90% or more."
        )
    if "xi" in fit.posterior:
        xi = fit.parameters.filter(regex="^xi", axis=0)
        smoothing = (
            "The smoothing of each component's area effects, from 0 (independent) to 1 (the "
            f"intrinsic CAR), is {', '.join(with_intervals(xi, 'mean', 2))}."
        )
    rows = fit.covariances.replace({"level": {"within": "Rows (Σ)", "between": "Areas (Λ)"}})
    rows["correlation"] = rows["correlation"].mask(rows["outcome"] == rows["with"])
    columns = {"level": "Level", **_KEYS, "with": "With"}
    columns["covariance"] = "Variance or covariance", Interval()
    columns["correlation"] = "Correlation", Interval()
    caption = "Λ is the covariance of an area's effects, given one neighbour."
    return Section("Components", [shares, tabulate(rows, columns, caption), smoothing])


def _by_component(fit: MixtureFit, coefficients: pd.DataFrame, caption: str) -> Table:
    """Tabulate coefficients with a column for each component."""
    columns: dict[str, list] = {}
    for k, rows in coefficients.replace({"term": _levels(fit)}).groupby("component"):
        columns |= rows.filter(["outcome", "term"]).rename(columns=str.title).to_dict("list")
        columns[f"Component {k}"] = with_intervals(rows)
    return Table(pd.DataFrame(columns), caption, download=coefficients)


def _coefficients(fit: MixtureFit, further: Items | None) -> Section:
    caption = "The change in each component's mean for one unit more of a covariate."
    blocks = [further, _by_component(fit, fit.coefficients, caption)]
    if "weight_coefficients" in fit.tables:
        caption = "The change in the log odds of each component, against component 1."
        blocks.append(_by_component(fit, fit.weight_coefficients, caption))
    return Section("Covariates", blocks)


def _checks(fit: MixtureFit, areas: Sequence[Hashable] | None) -> Section:
    caption = "Rows by likeliest component, and the density fitted to all rows."
    blocks: list[Chart | Table] = [Chart(figures.mixture_fit(fit), caption)]
    blocks += [Chart(figures.mixture_margin(fit, outcome)) for outcome in fit.outcomes]
    blocks += _densities(fit, areas)
    if len(rows := fit.moran.replace({"surface": _SURFACES})):
        caption = (
            f"Moran's I under {rows['weights'].iloc[0]}, of area effects and of each area's mean "
            "residual. This model's residuals should have a position near 0, or a little below."
        )
        blocks.append(moran_table(rows, _KEYS, caption))
    return Section("How well it fits", blocks)


def _densities(fit: MixtureFit, areas: Sequence[Hashable] | None) -> Iterator[Chart]:
    """Set observed against fitted densities: overall, and in some areas or else the two fullest."""
    assert fit.graph is not None
    complete = np.isfinite(fit.arrays["values"][:, :2]).all(axis=1)
    rows = np.bincount(fit.arrays["area"][complete], minlength=fit.graph.n)
    if rows.sum() >= _DENSITY_ROWS:
        caption = "Observed and fitted densities, smoothed alike. In a good fit the contours agree."
        yield Chart(figures.mixture_observed(fit), caption)
    for node in [area_node(area, fit.graph) for area in areas] if areas else np.argsort(-rows)[:2]:
        if rows[node] >= _DENSITY_ROWS:
            chart = figures.mixture_observed(fit, fit.areas.index[node])
            yield Chart(chart, "The same in one area.")


def _residuals(fit: MixtureFit) -> Section:
    tests = fit.residual_tests
    text = (
        f"Moran's one-sided test of clustering under {tests['weights'].iloc[0]}, of each area's "
        "mean residual over its standard deviation. A small p means that pattern is left. Area "
        "effects are fitted to these same rows, so with them the test rarely rejects."
    )
    rows = tests.assign(surface=tests["residual"].map(_SURFACES))
    return Section(
        "Residuals by area", [text, moran_table(rows, _KEYS | {"n": "Areas"}, "", p="p")]
    )


def _comparison(fit: MixtureFit) -> Section:
    if len(models := fit.comparison) == 1:
        text = f"DIC3 is {fit.criteria['dic3']:,.0f} and WAIC {fit.criteria['waic']:,.0f}."
        return Section("Model choice", [text])
    caption = "Lower is better. This page shows the chosen model."
    if "loo" in models:
        caption = f"The score predicts each row from the others. {caption} {shared.SCORE_NOTE}"
    columns = {"model": "Model", "dic3": "DIC3", "empty_component": "An empty component"}
    return Section("Model choice", [tabulate(models, columns | shared.SCORES, caption, ",.1f")])


def _modes(fit: MixtureFit) -> Section:
    text = (
        "Each mode is a different way of dividing the same rows into components, and numbers them "
        "for itself. This run cannot say which is likeliest, and there may be others. Rely on what "
        "holds in all of them."
    )
    columns: Columns = {"chain": "Chain", "mode": "Ends in mode", "switches": "Switches"}
    columns["log_likelihood"] = "Log likelihood", ",.1f"
    columns |= {name: f"In mode {name[8:]}" for name in fit.chains.filter(like="in_mode_")}
    chains = tabulate(fit.chains, columns, "Where the chains went.", ".0%")
    tables = [
        _by_component(fit, rows, f"The coefficients in mode {mode}.")
        for mode, rows in fit.modes.groupby("mode")
    ]
    components = _mode_components(fit) if "mode_components" in fit.tables else None
    return Section("The chains' modes", [text, components, chains, *tables])


def _mode_components(fit: MixtureFit) -> Table:
    columns = {"mode": "Mode", **_KEYS, "share": ("Share of rows", SHARE)}
    for outcome in fit.outcomes:
        columns |= {f"mean_{outcome}": f"Mean {outcome}", f"sd_{outcome}": f"SD of {outcome}"}
    caption = "Means are in an average area, at each component's own average covariates."
    return tabulate(fit.mode_components, columns, caption)
