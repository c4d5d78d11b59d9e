"""The page on how segregated a place is, where, and at what scale."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from graphseg._progress import task
from graphseg.counts.record import describe
from graphseg.errors import counted
from graphseg.parallel import limited_by_jobs
from graphseg.plot.figures.segregation import levels
from graphseg.plot.maps.areas import area_names
from graphseg.plot.maps.classes import Scheme
from graphseg.report import Chart, Notice, Page, Section, measures, verdicts
from graphseg.report.group_map import group_map
from graphseg.report.naming import kind_of, place_labels, place_title
from graphseg.report.notices import collect_warnings, unwarned
from graphseg.report.study import Study, as_source, study
from graphseg.report.whereabouts import Parts, parts_of, parts_section, whereabouts
from graphseg.segregation.indices import indices
from graphseg.segregation.ranking import standings
from graphseg.segregation.scales import Scales, scales

_ON_FIRST_SCREEN = 5  # groups


@limited_by_jobs
def segregation_page(
    groups: Any,
    graph: Any,
    *,
    by: Any = None,
    people: float | None = None,
    scheme: Scheme = None,
    permutations: int = 999,
    rng: Any = None,
    jobs: int | None = None,
    title: str | None = None,
    notes: Sequence[str] = (),
    **options: Any,
) -> Page:
    """Build a page on how segregated each group is, where it lives, and at what scale.

    Parameters
    ----------
    groups, graph, **options
        As for `graphseg.scales`: ``total``, ``versus``, ``ordered``, ``where`` and the rest. A
        DataFrame in place of the graph gets the parts that need no map.
    by
        Also rank the places that a column names, or ``"county"`` or the like from a census id.
    people
        The size of neighbourhood for the opening sentences and the ranks. By default it is a
        round size near 10,000, or a smaller one for small places.
    scheme
        Classes for the map, as in `graphseg.plot.choropleth`.
    permutations, rng, jobs
        For the test of Moran's I.
    title, notes
        The page's heading, and warnings from earlier steps to list with its own.

    Returns
    -------
    Page

    Examples
    --------
    >>> import graphseg as gs
    >>> g = gs.datasets.load("sids2")
    >>> page = gs.report.segregation_page("Non-white=NWBIR74", g, total="BIR74", household_size=1)
    >>> page.title, page.findings[0]
    ('Segregation in North Carolina', 'Segregation is low for the Non-white group.')
    """
    source, messages = as_source(graph), list(notes)
    with collect_warnings(messages), task("Drawing the page", 4) as advance:
        found = study(groups, source, people, by, **options)
        advance()
        places, ranks = None, []
        if by is not None:
            places = place_labels(found.data, found.chosen.narrow(by))
            if found.graph is None:
                league = indices(groups, source, by=by, jobs=jobs, **options)
            else:
                league = scales(groups, source, people=people, by=by, jobs=jobs, **options)
            ranks = list(standings(league.rows, people and [people]))
        advance()
        parts, kind = parts_of(found, places), kind_of(by)
        outlines = {} if places is None else {kind[1].capitalize(): places}
        outlines |= {} if parts is None else {"Regions": parts.labels}
        figure = group_map(found, scheme, outlines)
        advance()
        tests = {"permutations": permutations, "rng": rng, "jobs": jobs}
        clustering = measures.moran_section(found, tests)
        advance()
    said = [_group_finding(found, name, parts) for name in found.levels.index]
    first = len(said) if len(said) <= _ON_FIRST_SCREEN else 3
    areas = int(np.count_nonzero(found.counts.totals))
    mean_area = found.indices.population / areas
    findings = [
        verdicts.headline(found.levels, found.size or mean_area),
        *said[:first],
        ("All brackets", verdicts.rank_order(found.brackets)) if found.brackets else None,
        verdicts.yardstick(found.size, mean_area),
        measures.ranking_finding(ranks, kind, found.levels.index[0], found.size),
    ]
    sections = [
        Section("The other groups", [": ".join(pair) for pair in said[first:]]),
        parts_section(found, parts),
        *(measures.ranking_section(rows, kind) for rows in ranks),
        measures.brackets_section(found.brackets) if found.brackets else None,
        measures.curve_section(found.curves, found.size) if found.curves else None,
        measures.indices_section(found.indices),
        clustering,
        methods_section([found], messages),
    ]
    with unwarned():
        place = place_title(found.chosen.source, options.get("where"))
    heading = title or f"Segregation in {place}"
    subtitle = f"A population of {found.indices.population:,.0f}, in {counted(areas, 'area')}"
    return Page(heading, sections, subtitle, findings, figure or _levels_chart(found))


def scales_page(result: Scales) -> Page:
    """Build a page of a result's curves."""
    methods = Section("Methods", [verdicts.SMOOTHING, verdicts.METHODS[1]])
    return Page("Segregation by size of neighbourhood", [measures.curve_section(result), methods])


def _group_finding(found: Study, name: str, parts: Parts | None) -> tuple[str, str]:
    row = found.levels.loc[name]
    text = verdicts.verdict(row, found.result.versus)
    if row["low"] > 0:
        text = f"{text} {whereabouts(found, parts, name)}".strip()
    return name, text


def _levels_chart(found: Study) -> Chart | None:
    rows = found.levels.dropna(subset="estimate").rename_axis("label").reset_index()
    if rows.empty:
        return None
    ax = levels(rows, "Segregation, beyond chance", (verdicts.LOW, verdicts.HIGH))
    return Chart(ax, "Each group's segregation. Lines are 95% intervals.")


def methods_section(studies: Sequence[Study], messages: Sequence[str]) -> Section:
    """Say how the figures were made, and what was done to the counts."""
    decided = dict.fromkeys(describe((each.brackets or each).counts.decided()) for each in studies)
    cautions = [*(text for each in studies for text in _lopsided(each)), *messages]
    smoothing = verdicts.SMOOTHING * (studies[0].curves is not None)
    blocks = [verdicts.METHODS[0], smoothing, verdicts.METHODS[1], *decided]
    return Section("Methods and cautions", [*blocks, *map(Notice, cautions)])


def _lopsided(found: Study) -> Iterator[str]:
    """Tell of any area that makes much of a group's dissimilarity, as a prison may."""
    noted = found.indices.table.query("index == 'dissimilarity' and note != ''")["group"]
    for name in found.levels.query("low > 0").index.intersection(noted):
        parts = found.indices.local()[f"{name}_dissimilarity"]
        [area] = area_names(found.graph, [parts.argmax()]) if found.graph else [""]
        area = "one area" if len(area) < 5 else area  # a mere row number
        yield f"{name}: {area} makes {parts.max() / parts.sum():.0%} of the dissimilarity."
