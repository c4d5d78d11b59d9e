"""One place's segregation, measured once for all the parts of a page."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from graphseg.counts.brackets import Brackets
from graphseg.counts.record import ALL, Counts
from graphseg.errors import InputError
from graphseg.graph.core import WeightedGraph, as_graph
from graphseg.places import PlaceKeywords, Selection
from graphseg.plot.figures.segregation import leading
from graphseg.report.notices import unwarned
from graphseg.segregation.chosen import chosen_counts
from graphseg.segregation.indices import Indices, indices
from graphseg.segregation.ranking import common_size
from graphseg.segregation.scales import Scales, check_sizes, round_sizes, scales

_END = 0.2  # of the people, in the brackets at either end


@dataclass(frozen=True, eq=False)
class Study:
    """The counts of a map or table, and their measures. A table has no `curves` and no `size`.

    Brackets are studied through two groups, their lowest and highest fifths or as near as they
    allow. The study of the `brackets` themselves then comes with it.
    """

    chosen: Selection
    counts: Counts
    indices: Indices
    curves: Scales | None
    size: float | None
    brackets: Study | None = None

    @property
    def graph(self) -> WeightedGraph | None:
        """The map that was measured."""
        return None if self.curves is None else self.chosen.source

    @property
    def data(self) -> pd.DataFrame:
        """The columns of the areas that were measured."""
        return self.chosen.source if self.graph is None else self.graph.data

    @property
    def result(self) -> Scales | Indices:
        """The result that the page leads with."""
        return self.curves or self.indices

    @cached_property
    def levels(self) -> pd.DataFrame:
        """Dissimilarity by group, highest first: ``estimate``, ``low``, ``high``, ``reason``."""
        rows = leading(self.result, self.size)
        found = rows[rows["group"] != ALL].set_index("group")
        return found.sort_values("estimate", ascending=False, kind="stable")

    @cached_property
    def shares(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Each measured group's counts, and the totals that they are shares of, as named."""
        counts, measured = self.counts, self.levels["estimate"].dropna().index
        return {
            name: (members, (counts.pair(name) if self.result.versus else counts).totals)
            for name, members in zip(counts.names, counts.counts, strict=False)
            if name in measured or isinstance(counts, Brackets)
        }


def as_source(source: Any) -> WeightedGraph | pd.DataFrame:
    """Return a table as it is, and anything else as a graph."""
    is_table = isinstance(source, pd.DataFrame) and not hasattr(type(source), "crs")
    return source if is_table else as_graph(source)


def study(groups: Any, source: Any, people: float | None, by: Any, **options: Any) -> Study:
    """Measure a map or a table, with the keywords of `scales`. The column `by` stays a label."""
    reading = dict(options)
    places: Any = {k: reading.pop(k) for k in PlaceKeywords.__annotations__ if k in reading}
    if isinstance(source, pd.DataFrame):
        if people is not None:
            raise InputError("A table has no map to grow neighbourhoods on. Leave out `people=`.")
        curves, size = None, None
    else:
        curves, size = _curves(groups, source, people, options)
    classical = indices(groups, source, **options)
    with unwarned():
        total = reading.pop("total", None)
        chosen, counts = chosen_counts(groups, source, total, places, keys=[by], **reading)
    found = Study(chosen, counts, classical, curves, size)
    return _by_ends(found) if options.get("ordered") else found


def _curves(
    groups: Any, graph: WeightedGraph, people: float | None, options: dict[str, Any]
) -> tuple[Scales, float]:
    """Measure at round sizes and at the page's own size, and return that size too."""
    if people is not None:
        people, *others = check_sizes(people).tolist()
        if others:
            raise InputError("The page is built round one size, so give `people=` one number.")
    result = scales(groups, graph, **options)
    sizes = round_sizes(result.smallest, result.largest)
    size = people or leading_size([result], sizes)
    if size not in sizes:
        result.smoothed(size)  # refuses a size that the map does not resolve
        result = scales(groups, graph, people=sorted([size, *sizes]), **options)
    return result, size


def leading_size(results: list[Scales], sizes: np.ndarray) -> float:
    """Choose a size near 10,000, and if possible one of which each map holds twenty.

    In a small town, larger neighbourhoods would make any segregation look low.
    """
    ranges = np.array([[r.smallest, r.largest, r.finest["population"].min()] for r in results])
    roomy = sizes[sizes <= max(ranges[:, 2].min() / 20, sizes.min())]
    return common_size(ranges, roomy)


def _by_ends(whole: Study) -> Study:
    """Study the lowest and the highest brackets as two groups."""
    with unwarned():
        brackets = Brackets.of(whole.counts.complete("drop"))
    below = brackets.members[:-1].cumsum()[:-1] / brackets.totals.sum()
    first = int(np.abs(below - _END).argmin()) + 1
    last = max(int(np.abs(below - (1 - _END)).argmin()) + 1, first)
    ends = {
        "The lowest brackets": slice(first),
        "The highest brackets": slice(last, len(below) + 1),
    }
    groups = {name: brackets.counts[rows].sum(axis=0) for name, rows in ends.items()}
    options: dict[str, Any] = {"total": brackets.totals, "household_size": brackets.household_size}
    if brackets.margins is None:
        options["ignore_margins"] = True
    else:
        squares = np.nan_to_num(brackets.margins.to_numpy().T) ** 2
        options["moe"] = [np.sqrt(squares[rows].sum(axis=0)) for rows in ends.values()]
    with unwarned():
        found = study(groups, whole.chosen.source, whole.size, None, **options)
    return replace(found, chosen=whole.chosen, brackets=replace(whole, counts=brackets))
