"""The page of a multilevel fit."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd

from graphseg.estimators.multilevel import MultilevelFit
from graphseg.estimators.multilevel.variances import SIZE_CLASSES, SIZE_LIMITS
from graphseg.plot.figures import multilevel as figures
from graphseg.plot.maps.areas import area_names
from graphseg.plot.maps.basemap import basemap_of
from graphseg.report import Chart, Items, Layer, Map, Page, Section, Table
from graphseg.report import fit as shared
from graphseg.report.naming import listed, title_of_ids
from graphseg.report.page import Finding
from graphseg.report.tables import BRACKETS, SHARE, Columns, Interval, moran_table, tabulate
from graphseg.report.wording import apart, direction, named, with_intervals

_FIRST_GROUPS = 4  # those that the first screen has room for
_MAPPED_GROUPS = 8
# A variance's interval never reaches zero, so a ratio this near 1 is taken for none.
_NEGLIGIBLE = 1.05
_YARDSTICK = (
    "Each level is measured net of the others and of chance. Under {}-fold counts as low, under "
    "{}-fold as small, under {}-fold as medium, and more as large."
).format(*SIZE_LIMITS)
_POISSON = (
    "That is the paper's model. In small areas it reads households as segregation unless their "
    "size is stated, and it gives the larger side of a split the smaller variance."
)
_KEYS: Columns = {"level": "Level", "group": "Group"}
_PARTITION: Columns = {
    "cumulative": ("Variance down to here", Interval(3)),
    "share": ("This level's share", SHARE),
    "icc": ("Share down to here, with chance", SHARE),
}
_LADDER: Columns = {
    "levels": "Levels",
    "dic": "DIC",
    "change": "Change",
    "mcse": "Monte Carlo error",
    "p_d": "Effective parameters",
}
_OUTLIERS: Columns = {
    "id": "Unit",
    "z": "z",
    "count": ("Count", ",.0f"),
    "expected": "Expected",
    "rate": ("Relative rate", Interval(2, null=1)),
}


def multilevel_page(fit: MultilevelFit) -> Page:
    """Return the page that ``graphseg multilevel`` writes as ``report.html``."""
    totals = fit.variances.groupby("group", sort=False)["variance"].sum()
    groups = list(totals.sort_values(ascending=False, kind="stable").index)
    if fit.is_split:  # the smaller side is the one that gathers
        groups.sort(key=lambda group: fit.units(fit.levels[0], group)["count"].sum())
    findings = [(group, _finding(fit, group)) for group in groups[: 1 if fit.is_split else None]]
    further = [": ".join(pair) for pair in findings[_FIRST_GROUPS:] if fit.converged]
    chart = Chart(figures.scale_ratios(fit), "Each line is a 95% interval.")
    shares = _map(fit, groups[:_MAPPED_GROUPS])
    sections = [
        Section("The other groups", [Items(further)]) if further else None,
        _variances(fit, chart if shares else None),
        _units(fit),
        _between_groups(fit) if len(groups) > 1 and not fit.is_split else None,
        _partition(fit),
        _dissimilarity(fit),
        _method(fit),
        _ladder(fit) if len(fit.ladder) > 1 else None,
        _moran(fit) if len(fit.tables.get("moran", ())) else None,
        _effects(fit),
        *shared.closing_sections(fit, glossary=None),
    ]
    place = title_of_ids(fit.areas.index, fit.details.get("source"), fit.options.get("where"))
    title = f"Segregation at every scale in {place}"
    units = listed([f"{level} ({n:,})" for level, n in fit.details["units"].items()])
    subtitle = f"{fit.details['people']:,.0f} people, by {units}.{shared.conditions(fit.options)}"
    opening: list[Finding] = [_headline(fit), _YARDSTICK, *findings[:_FIRST_GROUPS]]
    return shared.fit_page(title, subtitle, opening, shares or chart, sections, fit.converged)


def _headline(fit: MultilevelFit) -> str:
    rows = fit.variances
    if (clear := rows[rows["mrr_lower"] > _NEGLIGIBLE]).empty:
        return "No segregation shows clearly beyond chance, on any level."
    top = clear.loc[clear["mrr"].idxmax()]
    whose = "between {} and {}".format(*fit.groups) if fit.is_split else f"for {top['group']}"
    parent = dict(zip(fit.levels[1:], fit.levels, strict=False)).get(top["level"])
    return (
        f"The highest segregation found is {whose}, by {top['level']}. It is {_size(top)}: from "
        f"one {top['level']} to another{f' in the same {parent}' * bool(parent)}, the "
        f"{'odds' if fit.binomial else 'chances'} of belonging to the group "
        f"typically differ {apart(top['mrr'], 1, 1)}-fold."
    )


def _size(row: pd.Series) -> str:
    """Name the classes that a ratio's interval spans."""
    ends = np.searchsorted(SIZE_LIMITS, [row["mrr_lower"], row["mrr_upper"]], side="right")
    return " to ".join(dict.fromkeys(SIZE_CLASSES[k] for k in ends))


def _finding(fit: MultilevelFit, group: str) -> str:
    """Say how segregated a group is on each level, and where it lives."""
    rows = fit.variances[fit.variances["group"] == group]
    if not (clear := rows["mrr_lower"] > _NEGLIGIBLE).any():
        if rows["mrr_upper"].max() < SIZE_LIMITS[0]:
            return "Segregation is little or no more than chance, on every level."
        return "The counts are too few to tell segregation from chance."
    sizes = rows.apply(_size, axis=1).where(clear, "not clearly beyond chance")
    parts = [f"{s} by {listed(list(k))}" for s, k in rows["level"].groupby(sizes, sort=False)]
    level = rows["level"][rows["mrr"][clear].idxmax()]
    return f"Segregation is {'; '.join(parts)}.{_where(fit, group, level)}"


def _where(fit: MultilevelFit, group: str, level: str) -> str:
    units = _shares(fit, level, group)
    if not (above := (units["lower"] > 1) & (units["expected"] > 0)).any():
        return ""
    graph = fit.level_graph(level) if level in fit.mapped_levels else None
    named_units = units if graph is None else units.set_axis(area_names(graph, short=True))
    top = named_units[above.to_numpy()].nlargest(2, "rate")["share"]
    whole = units["count"].sum() / fit.details["people"]
    return (
        f" Its share is clearly above the overall {apart(whole, 0, 0, '%')} in {above.sum():,} of "
        f"{len(units):,} places{direction(graph, above.to_numpy())}, led by "
        f"{named(top.index, (apart(share, whole, 0, '%') for share in top), level)}."
    )


def _shares(fit: MultilevelFit, level: str, group: str) -> pd.DataFrame:
    """Return a level's units, with the group's estimated share of their people."""
    units = fit.units(level, group)
    shares = units[["rate", "lower", "upper"]] * units["count"].sum() / fit.details["people"]
    shares.columns = pd.Index(["share", "share_lower", "share_upper"])
    return units.join(shares.clip(upper=1))


def _map(fit: MultilevelFit, groups: list[str]) -> Map | None:
    """Map the groups' shares on each level, all on the shapes of the lowest."""
    if fit.graph is None or basemap_of(fit.graph).spectral:
        return None
    layers, holders = [], {}
    ids, people = fit.graph.ids, fit.units(fit.mapped_levels[-1], groups[0])["expected"]
    for level in fit.mapped_levels[::-1]:
        holders[level] = ids
        ids = pd.Index(fit.units(level, groups[0])["parent"].reindex(ids))
    for group, level in itertools.product(groups, holders):
        units = _shares(fit, level, group)
        units["text"] = with_intervals(units, "share", kind="%", null=None)
        units = units.loc[holders[level]].reset_index().set_axis(fit.graph.ids)
        layer = Layer(
            units["share"],
            f"Share of {group}, by {level}",
            "The shares are smoothed, so that chance in small counts does not show.",
            details={level: units["id"], shared.INTERVAL_HEADING: units["text"]},
            choice={"Group": group, "Level": level},
            empty=people == 0,
            percent=True,
        )
        layers.append(layer)
    return Map(fit.graph, layers, people=people)


def _variances(fit: MultilevelFit, chart: Chart | None) -> Section:
    ratio = f"Median {'odds' if fit.binomial else 'rate'} ratio"
    columns = _KEYS | {"mrr": (ratio, Interval(2, null=1)), "size": "Size"}
    table = tabulate(fit.variances, columns | {"variance": ("Variance", Interval(3))}, BRACKETS)
    text = (
        "A variance measures how far a group's true rates differ between the units of one level, "
        "net of the other levels and of the chance in small counts. Zero is an even spread. "
        f"The {ratio.lower()} says the same as a ratio between two units of one parent."
    )
    return Section("Each group on each level", [text, chart, table])


def _units(fit: MultilevelFit) -> Section:
    level = fit.levels[0]
    shares = pd.DataFrame({group: _shares(fit, level, group)["share"] for group in fit.groups})
    rows = shares.rename_axis(level).reset_index(allow_duplicates=True)
    table = Table(rows, "Each group's smoothed share of the people.", dict.fromkeys(shares, ".1%"))
    return Section(f"Who lives where, by {level}", [table])


def _method(fit: MultilevelFit) -> Section:
    empty, spatial = fit.details["empty_areas"], fit.options["spatial"]
    rho = "; ".join(with_intervals(fit.parameters.filter(regex="^rho", axis=0), "mean", 2))
    blocks = [
        f"{fit.allowance} {shared.CLEARLY} Segregation is beyond chance where the whole "
        f"interval of its ratio is above {_NEGLIGIBLE}.",
        None if fit.binomial else _POISSON,
        f"{empty:,} areas have no people. Their rates are predictions." if empty else None,
        spatial and f"The effects of {spatial} have a Leroux prior, whose rho is {rho}.",
    ]
    return Section(shared.METHOD, blocks)


def _partition(fit: MultilevelFit) -> Section:
    text = (
        "The variance down to a level adds those above it. The last column counts chance "
        "variation too: it is the part of the variation in an average area's count that the "
        "levels down to this one explain."
    )
    shares = tabulate(fit.partition.set_index("group").loc[fit.groups], _KEYS | _PARTITION)
    best = fit.level_orders.groupby("group", sort=False).head(1)
    columns = _KEYS | {"order": "Likeliest order of levels", "chance": "Chance"}
    orders = tabulate(best, columns, "The most segregated level first.", ".0%")
    return Section("Shares by level", [text, shares, orders if len(fit.levels) > 1 else None])


def _between_groups(fit: MultilevelFit) -> Section:
    text = (
        "Groups with a positive correlation gather in the same units of that level. "
        "A value is bold where its interval leaves out zero."
    )
    charts = [Chart(figures.group_correlations(fit, level)) for level in fit.levels]
    columns = _KEYS | {"rank": "Rank", ("rank_lower", "rank_upper"): ("Could rank", ".0f")}
    ranks = tabulate(fit.group_ranks, columns, "On each level, the most segregated group first.")
    return Section("The groups compared", [text, *charts, ranks])


def _dissimilarity(fit: MultilevelFit) -> Section:
    text = (
        "The index of dissimilarity sets each group against everyone else. Unlike a variance it "
        "includes the levels above, and it is well above zero for small counts by chance alone."
    )
    columns = _KEYS | {"dissimilarity": "Index", "chance": "Chance", "excess": "Excess"}
    return Section("The classical index", [text, tabulate(fit.dissimilarity, columns, spec=".3f")])


def _ladder(fit: MultilevelFit) -> Section:
    text = (
        "A level is worth having if it lowers the deviance information criterion (DIC) by more "
        "than about 10, and by clearly more than the Monte Carlo error."
    )
    return Section("Which levels matter", [text, tabulate(fit.ladder, _LADDER, spec=",.0f")])


def _moran(fit: MultilevelFit) -> Section:
    rows = fit.moran
    missed = rows[(rows["p_norm"] < 0.025) & (rows["level"] != fit.options["spatial"])]
    advice = [
        f"Neighbouring units of {level} are alike beyond what the hierarchy explains, for "
        f"{', '.join(found['group'])}. A spatial prior on that level allows for it."
        for level, found in missed.groupby("level", sort=False)
    ]
    caption = (
        f"Moran's I of each level's effects, under the weights {rows['weights'].iloc[0]}. "
        "p is the chance that independent effects would be as clustered."
    )
    table = moran_table(rows, _KEYS, caption, p_norm="p")
    said = Items(advice) if advice and fit.converged else None
    return Section("What the hierarchy misses", [said, table])


def _effects(fit: MultilevelFit) -> Section:
    text = (
        "The model takes each level's effects to be normal, in which case they follow the line. "
        "A unit is outlying if it departs from its parent by more than a normal sample of that "
        "size would. Where counts are small, a group's zeros bend the lower tail."
    )
    charts = [Chart(figures.effect_quantiles(fit, level)) for level in fit.levels]
    rows = fit.rates[fit.rates["outlier"]].sort_values("z", key=abs, ascending=False)
    table = tabulate(rows, _KEYS | _OUTLIERS, "The farthest first.", ",.1f") if len(rows) else None
    return Section("Outlying units", [text, *charts, table])
