"""Tables and Series in the order of a graph's nodes. The rules are in `graphseg.areas.join`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from graphseg.areas.align import id_keys, id_text, is_id_name, matching_columns
from graphseg.areas.join import aligned_series, aligned_table, same_ids


def node_table(table: pd.DataFrame | None, graph: Any, **options: Any) -> pd.DataFrame:
    """Return a table with one row per node, in node order; ``graph.data`` if there is none.

    The options are those of `WeightedGraph.join`.
    """
    if table is None:
        return graph.data
    return aligned_table(table, graph.data, **options, **about_order(graph))[0]


def about_order(graph: Any) -> dict[str, Any]:
    """Return what the aligner must know of a graph besides its data."""
    return {"from_frame": graph.geometry is not None, "check_order": graph.check_order}


def node_series(values: Any, graph: Any) -> Any:
    """Return a Series, or a DataFrame, in the order of a graph's nodes or of an index."""
    if isinstance(graph, pd.Index):
        return aligned_series(values, pd.DataFrame(index=graph))
    # A graph's data and shapes are read at their first use, which this usual case spares.
    if same_ids(values.index, graph.ids):
        return values.set_axis(graph.ids)
    return aligned_series(values, graph.data, from_frame=graph.geometry is not None)


def confirmed_ids(
    ids: pd.Index, guessed: Sequence[str], table: pd.DataFrame, on: Any
) -> pd.Index | None:
    """Name the islands that a weights file only counts, if a table has one set of ids to spare."""
    is_guess = ids.isin(guessed)
    named = matching_columns(table.columns, ids.name if on is None else on)
    keys = [table[name] for name in named or filter(is_id_name, table.columns)]
    keys += [table.index] * (table.index.name is not None and on is None)
    listed, readings = id_keys(ids[~is_guess]), {}
    for labels in keys:
        codes = id_keys(labels)
        if len(codes) == len(ids) and codes.is_unique and listed.isin(codes).all():
            spare = ~codes.isin(listed)
            readings[frozenset(codes[spare])] = labels[spare]
    if len(readings) != 1:
        return None
    if frozenset(id_keys(ids[is_guess])) in readings:
        return ids
    confirmed = ids.to_numpy(dtype=object, copy=True)
    confirmed[is_guess] = sorted(map(id_text, *readings.values()))
    return pd.Index(list(confirmed), name=ids.name)
