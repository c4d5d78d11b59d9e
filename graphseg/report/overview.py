"""The page that ``graphseg report`` writes: a map, its ranges and its variables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from graphseg._progress import task
from graphseg.areas.places import key_labels, place_rows
from graphseg.counts.totals import empty_areas
from graphseg.errors import InputError, counted
from graphseg.graph.core import GraphLike, WeightedGraph, as_graph
from graphseg.graph.matrices import weight_names
from graphseg.graph.weights import reversal_sentence
from graphseg.parallel import limited_by_jobs
from graphseg.places import Selection
from graphseg.plot.figures.bars import range_table, ranges
from graphseg.plot.figures.modes import FOUR_WEIGHTS, extreme_patterns
from graphseg.plot.figures.variables import DRAWN
from graphseg.plot.maps.classes import Scheme
from graphseg.plot.maps.panels import patterns
from graphseg.plot.style import signed
from graphseg.report import Chart, Items, Layer, Map, Notice, Page, Section
from graphseg.report.findings import (
    Findings,
    few_areas,
    plain_findings,
    variable_layers,
    variable_sections,
)
from graphseg.report.naming import kind_of, place_labels, place_title
from graphseg.report.notices import collect_warnings, unwarned, without_options
from graphseg.report.tables import RANGE, Columns, tabulate
from graphseg.spectral.attainable import attainable as rearrange
from graphseg.spectral.bounds import bounds
from graphseg.spectral.by_area import local_of, main_weights
from graphseg.spectral.inference.sequential import check_most
from graphseg.spectral.inference.tails import p_text
from graphseg.spectral.moran import moran
from graphseg.spectral.results import Moran, MoranTable
from graphseg.spectral.variables import node_columns

_BY_PLACE: Columns = {"place": "Place", "n": "Areas", "variable": "Variable", "I": "I"}
_BY_PLACE |= {"lower": "Lowest I", "upper": "Highest I", "p": ("p", p_text)}
_BY_PLACE |= {"reason": "Not measured"}
MATRICES = {
    "A": "A counts every pair of neighbours by its link",
    "P": "P compares each area with its neighbours' average",
    "L": "L, the Laplacian, sums squared differences between neighbours, so a low I is clustered",
    "M": "M, the Metropolis walk, keeps areas with many neighbours from dominating",
    "M2": "M2 is two steps of the Metropolis walk",
}

REFERENCES = (
    "Moran, P. (1950). Notes on continuous stochastic phenomena. Biometrika 37(1/2), 17–23.",
    "De Jong, P., Sprenger, C. and van Veen, F. (1984). On extreme values of Moran's I and "
    "Geary's c. Geographical Analysis 16(1), 17–24.",
    "Duchin, M., Murphy, J. M. and Weighill, T. Measuring segregation via analysis on graphs.",
    "Anselin, L. (1995). Local indicators of spatial association—LISA. Geographical Analysis "
    "27(2), 93–115.",
)


@limited_by_jobs
def moran_page(
    values: Any,
    graph: GraphLike,
    *,
    total: Any = None,
    percent: bool = False,
    by: Any = None,
    where: Any = None,
    aggregate: Any = None,
    islands: str = "keep",
    empty: str | None = None,
    null: str | None = None,
    weights: str | Sequence[str] = FOUR_WEIGHTS,
    alternative: str = "two-sided",
    permutations: int = 999,
    max_permutations: int | None = None,
    attainable: bool = False,
    scheme: Scheme = None,
    missing: str = "error",
    rng: Any = None,
    jobs: int | None = None,
    title: str | None = None,
    notes: Sequence[str] = (),
) -> Page:
    """Build a page on a map's range of Moran's I, and on where some variables lie in it.

    Parameters
    ----------
    values
        One variable or several, as for `graphseg.moran`; None for the map alone.
    graph
        The map.
    total
        Measure each variable as a share of this.
    by
        Also measure each of these places alone: a column, or ``"county"`` or the like.
    where, aggregate, islands
        Show part of the map, or larger areas. See `graphseg.Places`.
    percent, empty, null, weights, alternative, permutations, missing, rng, jobs
        As for `graphseg.moran`. Sentences and figures use P, or else the first matrix.
    max_permutations
        As for `graphseg.local_moran`.
    attainable
        Add the least and greatest I that `graphseg.attainable` finds, and their patterns.
    scheme
        The classes of each variable's map, as for `graphseg.plot.choropleth`.
    title
        The page's heading.
    notes
        Warnings from earlier steps, to list with the page's own.

    Returns
    -------
    Page

    Examples
    --------
    >>> import graphseg as gs
    >>> from graphseg.report import moran_page
    >>> "159 areas" in moran_page(None, gs.datasets.load("georgia")).html()
    True
    """
    if values is None and total is not None:
        raise InputError("A total needs a count to divide. Name one with `values=`.")
    names, messages = weight_names(weights), list(notes)
    check_most(max_permutations, permutations)
    main, seeded = main_weights(names), {"rng": rng, "jobs": jobs}
    tests = {"null": null, "alternative": alternative, "permutations": permutations, **seeded}
    tests |= {"empty": empty, "missing": missing}
    found: list[Findings] = []
    with collect_warnings(messages):
        graph = as_graph(graph)
        kept = Selection(graph, keys=[by], where=where, aggregate=aggregate, islands=islands)
        graph, (values, total, by) = kept.source, map(kept.narrow, (values, total, by))
        columns = [] if values is None else node_columns(values, graph, "values", total, percent)
        for column in columns:
            results = moran(column, graph, weights=names, **tests)
            first = results[names.index(main)]
            local = local_of(first, max_permutations=max_permutations, **seeded)
            ends = [rearrange(r.values, r.graph, weights=r.weights) for r in results if attainable]
            nobody = empty_areas(column)
            guessed = int((column.isna() & ~nobody)[first.graph.ids].sum())
            found.append(Findings(results, local, ends, nobody, guessed))
        apart = None if by is None else _places_section(columns, graph, by, main, tests)
        with task("Drawing the page", len(found) + 1) as advance:
            limits = _range_section(graph, names, alone=not found)
            extremes = _extremes_section(graph, main)
            advance()
            told: list[Section] = []
            said = [] if found else [_range_finding(graph, main), _describe_map(graph)]
            for findings in found:
                told += variable_sections(findings, areas=graph.n, named=len(found) > 1)
                own = plain_findings(findings, graph, by)
                said += own if len(found) == 1 else [" ".join(own)]
                advance()
        places = {} if by is None else {kind_of(by)[1].capitalize(): place_labels(graph.data, by)}
        figure, place = _map(found, graph, scheme, places), place_title(graph, where)
    every = [result for findings in found for result in findings.results]
    cautions = MoranTable(tuple(every)).notes() if every else []
    notices: list[Any] = [*map(Notice, messages)] or ["Nothing was dropped or filled in."]
    references = Items(REFERENCES if found else REFERENCES[:3], numbered=True)
    about = _describe_map(graph) * bool(found)
    sections = [
        *told,
        apart,
        limits,
        extremes,
        Section("Methods", [_methods(names, every[0] if every else None), references]),
        Section("Cautions", [about, *notices, *map(Notice, cautions)]),
    ]
    heading = f"Spatial patterns in {place}" if found else f"The range of Moran's I in {place}"
    return Page(title or heading, sections, counted(graph.n, "area"), said, figure)


def _places_section(
    columns: list[pd.Series], graph: WeightedGraph, by: Any, weights: str, tests: dict[str, Any]
) -> Section:
    """Tabulate each variable's I in each place alone, or with no variable the places' ranges."""
    with unwarned():  # the whole map has given them
        found = [
            moran(column, graph, weights=weights, by=by, **tests).table.assign(variable=column.name)
            for column in columns
        ]
        table = pd.concat(found or [bounds(graph, weights, by=by).table]).sort_index(kind="stable")
    table["n"] = table["place"].map({str(k): len(rows) for k, rows in place_rows(graph.data, by)})
    codes, names = key_labels(graph.data, by).map(str), place_labels(graph.data, by)
    table["id"] = table["place"]
    table["place"] = table["id"].map(dict(zip(codes, names, strict=True)))
    table = table.sort_values("place", kind="stable")
    table["reason"] = table["reason"].map(without_options)
    if columns:
        table["p"] = table["p_sim"].fillna(table["p_rand"].where(table["null"] == "areas"))
    caption = (
        f"Under {weights}, in the order of the places' names: I depends on each map, and so "
        f"cannot rank them.{reversal_sentence(weights)}"
    )
    rows = table.filter(["id", *_BY_PLACE]).replace({"reason": {"": None}})
    return Section("Each place alone", [tabulate(rows, _BY_PLACE, caption, ".4f")])


def _map(
    found: list[Findings], graph: WeightedGraph, scheme: Scheme, outlines: dict[str, pd.Series]
) -> Map:
    layers = [layer for findings in found for layer in variable_layers(findings, graph, scheme)]
    label = "Total weight of links" if graph.is_weighted else "Number of neighbours"
    people = ~found[0].empty if found else None
    return Map(graph, layers or [Layer(graph.degrees, label)], outlines=outlines, people=people)


def _range_finding(graph: WeightedGraph, weights: str) -> str:
    ends = bounds(graph, weights=weights)
    return (
        "Moran's I, a measure of how alike neighbours are, can run from "
        f"{signed(ends.lower, '.2f')} to {signed(ends.upper, '.2f')} on this map, under {weights}."
    )


def _range_section(graph: WeightedGraph, names: Sequence[str], alone: bool) -> Section:
    rows = range_table(graph, names)
    if not alone:  # A share has a null mean of its own.
        del rows["expected"]
    caption = "The values that I can take on this map."
    blocks: list[Any] = [
        "Moran's I is often said to run from -1 to 1. Its true limits depend on the map and on the "
        "weights, and these are the limits here.",
        tabulate(rows, {"weights": "Weights", **RANGE}, spec=".4f"),
        Items([f"{MATRICES[name]}." for name in names]),
        Chart(ranges(graph, weights=names), caption) if alone else None,
    ]
    return Section("The range of I", blocks)


def _extremes_section(graph: WeightedGraph, weights: str) -> Section:
    ends = extreme_patterns(bounds(graph, weights=weights))
    charts = []
    for (name, mode), word in zip(ends.items(), ("more", "less"), strict=True):
        caption = f"No pattern is {word} clustered under {weights}."
        if few := few_areas(mode):
            caption += f" It sits on about {counted(few, 'area')}."
        charts.append(Chart(patterns({name: mode}, graph), caption))
    text = (
        "These patterns reach the ends of the range. They belong to the map, not to any data. "
        "Red and blue are opposite signs, and could be swapped."
    )
    return Section("The extreme patterns", [text, *charts])


def _describe_map(graph: WeightedGraph) -> str:
    """Say how many areas there are and how they hang together."""
    neighbors = np.diff(graph.undirected.indptr)
    text = (
        f"The map has {counted(graph.n, 'area')} and {counted(graph.n_edges, 'pair')} of "
        f"neighbours. An area has {neighbors.mean():.1f} neighbours on average, and at most "
        f"{neighbors.max():,}. "
    )
    if graph.n_components == 1:
        text += "It is all in one piece."
    else:
        islands = len(graph.islands)
        alone = f", with {counted(islands, 'area')} touching no other" * bool(islands)
        text += f"It is in {graph.n_components:,} separate pieces{alone}. All are kept."
    if graph.is_weighted:
        text += " Links count by their weights."
    if not graph.is_symmetric:
        text += " Some links go one way only."
    return text


def _methods(weights: Sequence[str], result: Moran | None) -> str:
    """Return the methods paragraph; its numbers point into `REFERENCES`."""
    text = (
        "Moran's I [1] is (n/w)·xᵀWx / xᵀx, where x holds the n values minus their mean, W is a "
        f"weight matrix ({', '.join(weights)}) and w is the sum of its absolute entries. Its range "
        "is n/w times the extreme eigenvalues of (W + Wᵀ)/2 on the vectors of mean zero [2, 3], "
        "and the extreme patterns are their eigenvectors."
    )
    if result is None:
        return text
    text += (
        " Position is the distance of I from its mean under no pattern, over the distance from "
        "that mean to the end of the range on the same side, signed so that +1 is the clustered "
        "end. It does not make different maps comparable. "
    )
    if result.null == "counts":
        text += (
            "With no pattern, every area keeps its population. Shares are swapped among areas that "
            "their populations make equally noisy, and the few without such peers draw from a "
            "fitted beta-binomial. Any filled areas are filled again in each draw."
        )
    else:
        text += (
            "The normal and randomisation p-values use the exact mean and variance of I with a "
            "normal approximation."
        )
    if result.permutations:
        text += (
            f" The test draws {result.permutations:,} random {DRAWN[result.null]}. Local "
            "statistics [4] are tested with the area's own value held, and the Benjamini–Hochberg "
            "control of false discoveries; an area whose verdict is open gets further draws."
        )
    return text + (
        " Each area's part in I is its local statistic [4], scaled so that the parts sum to I. "
        "D, the spectral profile and the diffusion follow [3]."
    )
