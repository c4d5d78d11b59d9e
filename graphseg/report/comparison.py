"""Pages that compare places or censuses: from their maps, or from a `Change`."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from graphseg._progress import task
from graphseg.counts.record import ALL
from graphseg.errors import InputError, few
from graphseg.parallel import limited_by_jobs
from graphseg.plot.figures import segregation as figures
from graphseg.plot.maps.classes import Scheme
from graphseg.plot.style import signed
from graphseg.report import Chart, Notice, Page, Section, Table, measures, verdicts
from graphseg.report.group_map import group_map, top_shares
from graphseg.report.naming import listed, place_title
from graphseg.report.notices import collect_warnings, unwarned
from graphseg.report.segregation import methods_section
from graphseg.report.study import Study, as_source, leading_size, study
from graphseg.report.tables import Columns, tabulate
from graphseg.report.verdicts import the_groups
from graphseg.report.wording import whole_percent
from graphseg.segregation.change import Change, change

_MOST_PLACES = 6
_RANKS = (
    "Each figure is a rank-order index: 0 if every neighbourhood has the same mix of brackets, and "
    "100% if each holds only one."
)
_DIFFERENCES = (
    "A difference is called clear if its 95% interval leaves out 0. That interval allows for "
    "chance, and for where the areas' boundaries happen to lie if they are not the same. Where "
    "many places are compared the bar is higher, so that few seem clear by luck."
)


@limited_by_jobs
def comparison_page(
    groups: Any,
    graphs: Mapping[str, Any] | Sequence[Any],
    *,
    people: float | None = None,
    scheme: Scheme = None,
    jobs: int | None = None,
    title: str | None = None,
    notes: Sequence[str] = (),
    **options: Any,
) -> Page:
    """Build a page that compares the segregation of two to six places or censuses.

    Parameters
    ----------
    groups, people, scheme, jobs, title, notes, **options
        As for `segregation_page`, and the same for every map.
    graphs
        The maps, or else tables, by their names. Those of a list are named from their data.

    Returns
    -------
    Page
        It calls a difference clear only where `graphseg.change` does.

    Examples
    --------
    >>> import graphseg as gs
    >>> g = gs.datasets.load("sids2")
    >>> def year(y):
    ...     return g.with_data(g.data.assign(births=g.data[f"BIR{y}"], nw=g.data[f"NWBIR{y}"]))
    >>> years = {"1974": year(74), "1979": year(79)}
    >>> gs.report.comparison_page("nw", years, total="births", household_size=1).title
    'Segregation compared: 1974 and 1979'
    """
    sources, messages = _named(graphs), list(notes)
    with collect_warnings(messages), task("Drawing the page", len(sources)) as advance:
        studies = {}
        for name, source in sources.items():
            studies[name] = study(groups, source, people, None, **options)
            advance()
        studies = _at_one_size(studies)
        tops = pd.DataFrame(map(top_shares, studies.values())).max().to_dict()
        maps = [group_map(each, scheme, tops=tops, title=name) for name, each in studies.items()]
    first = next(iter(studies.values()))
    # The ends of brackets hold other shares in each place, so only the whole is compared.
    results = {name: (each.brackets or each).result for name, each in studies.items()}
    rows = pd.concat(figures.leading(r, first.size).assign(series=n) for n, r in results.items())
    rows = rows[(rows["group"] != ALL) | (first.brackets is not None)].dropna(subset="estimate")
    if rows.empty:
        raise InputError("No group can be measured in any of the maps.")
    rows["label"] = rows["group"].replace({ALL: "All brackets"})
    said, clear = {}, {}
    for label, own in rows.groupby("label", sort=False):
        said[label], clear[label] = _difference(own, results, first.size, messages)
    limits = () if first.brackets else (verdicts.LOW, verdicts.HIGH)
    what = "Rank-order index" if first.brackets else "Segregation"
    drawn = figures.levels(rows, f"{what}, beyond chance", limits)
    figure = Chart(drawn, "Lines are 95% intervals.")
    columns = {"label": "Group", "series": "Place", **measures.LEVEL}
    table = tabulate(rows.sort_values("label", kind="stable"), columns)
    curves = measures.curve_chart(figures.scales(results)) if first.curves else None
    sections = [
        Section("The maps", maps),
        Section("The figures", [table, _DIFFERENCES]),
        Section(measures.SCALE, [measures.CURVES, curves]) if curves else None,
        methods_section(list(studies.values()), messages),
    ]
    scale = _RANKS if first.brackets else f"{verdicts.MEANING} {verdicts.yardstick(first.size)}"
    findings: list[Any] = [_headline(clear), *said.items(), scale]
    sizes = (f"{each.indices.population:,.0f}" for each in studies.values())
    heading = title or f"Segregation compared: {listed(list(studies))}"
    return Page(heading, sections, f"Populations of {listed(list(sizes))}", findings, figure)


def check_count(maps: int) -> None:
    """Refuse more maps than one page can show."""
    if not 2 <= maps <= _MOST_PLACES:
        raise InputError(
            f"A page compares 2 to {_MOST_PLACES} maps, not {maps:,}. To rank more places, "
            "combine their maps and give `by=`."
        )


def _named(graphs: Mapping[str, Any] | Sequence[Any]) -> dict[str, Any]:
    sources = [as_source(g) for g in (graphs.values() if isinstance(graphs, Mapping) else graphs)]
    check_count(len(sources))
    if len({isinstance(source, pd.DataFrame) for source in sources}) > 1:
        raise InputError("Compare maps with maps, or tables with tables.")
    if isinstance(graphs, Mapping):
        return dict(zip(map(str, graphs), sources, strict=True))
    with unwarned():
        titles = [place_title(source) for source in sources]
    files = [s.attrs.get("source") if isinstance(s, pd.DataFrame) else s.name for s in sources]
    files = [file and re.sub(r"(\.[a-z]+)+$", "", file) for file in files]
    numbered = [f"{title} ({at})" for at, title in enumerate(titles, 1)]
    names = next(n for n in (titles, files, numbered) if len(set(n) - {None}) == len(sources))
    return dict(zip(names, sources, strict=True))


def _at_one_size(studies: dict[str, Study]) -> dict[str, Study]:
    curves = [each.curves for each in studies.values() if each.curves]
    if len({each.size for each in studies.values()}) == 1:
        return studies
    shared = set.intersection(*(set(each.table["people"]) for each in curves))
    if not shared:
        raise InputError(
            "The maps resolve no size of neighbourhood in common, so they cannot be compared. "
            "Merge the smaller areas first."
        )
    size = leading_size(curves, np.array(sorted(shared)))
    return {name: replace(each, size=size) for name, each in studies.items()}


def _difference(
    rows: pd.DataFrame, results: dict[str, Any], size: float | None, messages: list[str]
) -> tuple[str, str | None]:
    """Give a group's figures, and the clearly highest place: "" for none, None if unknown."""
    rows = rows.sort_values("estimate", ascending=False)
    parts = [
        f"{whole_percent(row.estimate)} in {row.series}" + f" ({word})" * bool(word)
        for row in rows.itertuples()
        for word in [verdicts.level(row.low, row.high) * (row.group != ALL or not row.low > 0)]
    ]
    if len(rows) < 2:
        return f"{parts[0]}. It cannot be measured elsewhere.", None
    highest, second = rows["series"].iloc[:2]
    try:
        with unwarned():
            found = figures.leading(change(results[second], results[highest]), size)
    except InputError as error:
        messages += [str(error)] * (str(error) not in messages)
        return f"{listed(parts)}. The maps are too unlike to compare; see the cautions.", None
    if (found.loc[found["group"] == rows["group"].iloc[0], "low"] > 0).any():
        return f"{listed(parts)}.", highest
    two = "" if len(rows) == 2 else " between the highest two"
    return f"{listed(parts)}. The difference{two} is {verdicts.CHANCE}.", ""


def _headline(clear: dict[str, str | None]) -> str:
    places: dict[str, list[str]] = {}
    for group, place in clear.items():
        if place:
            places.setdefault(place, []).append(group)
    if places:
        parts = [f"in {place} for {the_groups(own, len(clear))}" for place, own in places.items()]
        return f"Segregation is clearly higher {', and '.join(parts)}."
    if all(place is None for place in clear.values()):
        return "These figures cannot be fairly compared."
    return "No one of them is clearly the more segregated."


def change_page(result: Change, names: Sequence[str] = figures.SIDES) -> Page:
    """Build the page of a `Change`. `names` are what its earlier and later results are called."""
    rows, (earlier, later) = figures.differences(result), names
    by_place, size = "label" in rows, rows["people"].iloc[0] if "people" in rows else None
    rows = rows.replace({"group": {ALL: "All brackets"}})
    said = [
        (str(group), _places_changed(own) if by_place else _changed(own.iloc[0], earlier, later))
        for group, own in rows.groupby("group", sort=False)
    ]
    parts = [
        f"{word} in {len(own):,} of {len(rows):,} comparisons"
        if by_place
        else f"{word} for {the_groups(own['group'].tolist(), len(rows))}"
        for word, own in _moves(rows)
    ]
    if parts:
        moved = ", and ".join(parts)
        headline = f"Compared with {earlier}, segregation in {later} is clearly {moved}."
    else:
        headline = f"The differences between {earlier} and {later} are {verdicts.CHANCE}."
    is_usual = rows["measure"].iloc[0] == "dissimilarity"
    usual = f"{verdicts.MEANING} {verdicts.yardstick(size)}"
    scale = usual if is_usual else _RANKS * result.ordered
    reasons = map(Notice, filter(None, result.table["reason"].unique()))
    methods = [_DIFFERENCES, verdicts.METHODS[0] * is_usual, verdicts.METHODS[1], *reasons]
    caption = "The largest changes." if by_place and len(rows) > figures.MOST_DOTS else ""
    every = _change_table(figures.compared(result), names)
    sections = [
        Section("The figures", [_change_table(rows, names)]),
        Section("Every size" if size else "Every index", [every]),
        Section("Methods and cautions", methods),
    ]
    figure = Chart(figures.change(result, names=names), caption)
    title = f"Segregation compared: {earlier} and {later}"
    return Page(title, sections, "", [headline, *said, scale], figure)


def _moves(rows: pd.DataFrame) -> list[tuple[Any, pd.DataFrame]]:
    """Group the clear differences under the words "higher" and "lower"."""
    clear = rows[rows["clear"]]
    return list(clear.groupby(np.where(clear["estimate"] > 0, "higher", "lower")))


def _changed(row: pd.Series, earlier: str, later: str) -> str:
    before, after = (signed(row[side], ".1%") for side in ("earlier", "later"))
    text = f"{before} in {earlier} and {after} in {later}"
    if row["measure"] == "dissimilarity" and row["later"] > 0:
        text += f", which is {verdicts.level(row['later'], row['later'])}"
    if not row["clear"]:
        return f"{text}. The difference is {verdicts.CHANCE}."
    way = "up" if row["estimate"] > 0 else "down"
    return f"{text}. That is {100 * abs(row['estimate']):.1f} points {way}."


def _places_changed(rows: pd.DataFrame) -> str:
    rows = rows.sort_values("estimate", key=abs, ascending=False)
    parts = [f"{word} in {len(own):,} ({few(own['label'], 3)})" for word, own in _moves(rows)]
    if not parts:
        return f"in all {len(rows):,} places, the difference is {verdicts.CHANCE}."
    return f"of {len(rows):,} places, clearly {' and '.join(parts)}."


def _change_table(rows: pd.DataFrame, names: Sequence[str]) -> Table:
    rows = rows.replace({"group": {ALL: "All"}, "index": measures.INDEX_NAMES})
    columns: Columns = {"label": "Place", "group": "Group", "people": ("People", ",.0f")}
    columns |= {"index": "Index", "earlier": names[0], "later": names[1], **measures.LEVEL}
    columns |= {"estimate": "Difference", "clear": "Clear"}
    return tabulate(rows, columns, "Differences are in percentage points.", ".1%")
