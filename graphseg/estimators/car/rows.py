"""Where each row of a table lies: on which area of the map, and in which period."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from graphseg.areas.align import find_column, is_id_name, matching_columns, source_of
from graphseg.areas.keys import map_keys, named_labels, table_keys
from graphseg.areas.matching import Search
from graphseg.areas.written import as_written, follow_rows
from graphseg.errors import InputError, few
from graphseg.estimators.car.periods import Periods, ordered_periods
from graphseg.graph.align import node_table
from graphseg.graph.core import WeightedGraph
from graphseg.places import conditions, kept


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of a table that lie on a map, with the cell of each: an area in a period.

    Cells run in node order, period after period. `index` has a label for each, for messages.
    """

    table: pd.DataFrame
    cells: np.ndarray
    index: pd.Index
    graph: WeightedGraph
    periods: Periods | None


def place_rows(
    table: Any,
    graph: WeightedGraph,
    period: Hashable | None = None,
    where: Any = None,
    strata: Sequence[Hashable] = (),
    **matching: Any,
) -> Rows:
    """Match a table to the map, and keep the rows and areas that meet `where`.

    Without `strata`, the result has one row for each cell, under its label. Absent rows are empty.
    """
    if keys := [*strata, *([] if period is None else [period])]:
        if not isinstance(table, pd.DataFrame) or table.empty:
            raise InputError(
                f"A model with {few(keys)} needs a table with a row for each of those in each "
                "area. Give one, since a map has only one row for each area."
            )
        table = with_levels(table)
    chosen, on_map = _chosen_rows(table, graph, where)
    is_whole = chosen is table
    if keys:
        keys = [find_column(table.columns, key, where=source_of(table)) for key in keys]
        table, nodes = chosen, _row_nodes(chosen, graph, keys, **matching)
    else:
        table = node_table(chosen, graph, **matching)
        nodes = np.where(table.notna().any(axis=1), np.arange(graph.n), -1)
    flags = graph.ids.isin(kept(graph, on_map)[0].ids)
    flags &= is_whole | np.isin(np.arange(graph.n), nodes)
    part = graph if flags.all() else kept(graph, flags)[0]
    rows = np.flatnonzero((nodes >= 0) & flags[nodes])
    cells, periods, index = (np.cumsum(flags) - 1)[nodes[rows]], None, part.ids
    if period is not None:
        when, periods = ordered_periods(as_written(table, keys[-1]).iloc[rows], part.ids)
        cells, index = when * part.n + cells, periods.cells
    if not strata:
        if (twice := pd.Index(cells).duplicated()).any():
            raise InputError(
                f"Some areas have several rows for one period in {source_of(table)}: "
                f"{few(index[cells[twice]].unique())}. Keep one row for each area and period."
            )
        rows = pd.Series(rows, cells).reindex(range(len(index)), fill_value=-1).to_numpy()
        cells = np.arange(len(index))
    taken = table.reset_index(drop=True).reindex(rows).set_axis(rows if strata else index)
    follow_rows(taken, table, rows)
    return Rows(taken, cells, index, part, periods)


def with_levels(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with the named levels of its index as columns too."""
    levels = [name for name in table.index.names if name and name not in table]
    return table.reset_index(levels).set_axis(table.index) if levels else table


def where_option(where: Any) -> dict[str, Any]:
    """Return `where` as a fit records it. A mask shows in the fit's map."""
    is_text = where is not None and np.asarray(where).dtype != bool
    return {"where": dict(conditions(where))} if is_text else {}


def _chosen_rows(table: Any, graph: WeightedGraph, where: Any) -> tuple[Any, Any]:
    """Apply the conditions on columns that only the table has, and return the others too."""
    if not isinstance(table, pd.DataFrame) or where is None or np.asarray(where).dtype == bool:
        return table, where
    own: dict[str, list[str]] = {}
    others: dict[str, list[str]] = {}
    for key, values in conditions(where):
        found = [matching_columns(t.columns, key.strip()) for t in (table, graph.data)]
        (own if found[0] and not found[1] else others).setdefault(key, []).extend(values)
    return kept(table, own or None)[0], others or None


def _row_nodes(
    table: pd.DataFrame, graph: WeightedGraph, keys: list[Any], on: Any = None, **matching: Any
) -> np.ndarray:
    """Return each row's node, or -1, in a table that lists the areas for each value of `keys`."""
    values = table[keys].reset_index(drop=True)
    group = values.groupby(keys, dropna=False, observed=True, sort=False).ngroup().to_numpy()
    if matching.get("match_rows"):
        codes = np.arange(len(table))
        lists = [pd.DataFrame({"": codes[group == k]}) for k in range(group.max() + 1)]
    else:
        if on is None:
            on = _id_column(table, graph, table[group == np.bincount(group).argmax()], keys)
        labels = table.index.to_series(name="id") if on is None else named_labels(table, on)
        codes, distinct = pd.factorize(labels, use_na_sentinel=False)
        on, lists = labels.name, [pd.DataFrame({labels.name: distinct, "": range(len(distinct))})]
        lists[0].attrs = {"source": source_of(table)}
    nodes = np.full(codes.max() + 1, -1)
    for areas in lists:
        found = node_table(areas, graph, on=on, **matching)[""].reset_index(drop=True).dropna()
        nodes[found.to_numpy(int)] = found.index
    return np.asarray(nodes[codes])


def _id_column(table: pd.DataFrame, graph: WeightedGraph, fullest: pd.DataFrame, keys: Any) -> Any:
    """Tell the column of ids from the `fullest` list of areas; None for an unnamed index."""
    ours = map_keys(graph.data, [*table.columns, *table.index.names])
    # Its rows still repeat if the table is split in more ways than the keys.
    known, rest = [key.name for key in ours], fullest.drop(columns=keys)
    likely = [c for c in rest if is_id_name(c) or c in known or rest[c].dtype.kind == "O"]
    if likely and (most := rest[likely].nunique()).max() > min(len(rest), graph.n) / 2:
        fullest = fullest.drop_duplicates(most.idxmax())
    # A level of the index is surer to be an id than its copy among the columns.
    theirs = table_keys(fullest.loc[:, ~fullest.columns.isin(table.index.names)], None, ours)
    theirs = [key for key in theirs if key.name is not None or not table.index.is_unique]
    advice = "Name the table's id column with `on=`."
    return Search(theirs, ours, source_of(table), advice).best().theirs.name
