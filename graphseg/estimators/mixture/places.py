"""Find the areas that rows, or users, name."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from graphseg.errors import InputError, few, warn
from graphseg.graph.align import id_keys
from graphseg.graph.core import WeightedGraph
from graphseg.graph.join import node_positions


def locate_rows(labels: pd.Series, graph: WeightedGraph) -> np.ndarray:
    """Give each row's node number; -1, with a warning, where it is not on the map."""
    node, blank = _positions(labels, graph), labels.isna().to_numpy()
    _check_numbered_from_zero(labels, node, graph)
    if (stray := (node < 0) & ~blank).any():
        warn(
            f"Left out {stray.sum():,} of {len(node):,} rows, whose {labels.name!r} is not on the "
            f"map: {few(labels[stray].unique())}. Correct the ids, or use a map that has them."
        )
    if blank.any():
        warn(f"Left out {blank.sum():,} of {len(node):,} rows, whose {labels.name!r} is blank.")
    return node


def _check_numbered_from_zero(labels: pd.Series, node: np.ndarray, graph: WeightedGraph) -> None:
    """Point out areas numbered from 1 on a map numbered from 0: each would land one node late."""
    if not pd.api.types.is_numeric_dtype(labels) or labels.min() != 1:
        return
    if not np.array_equal(labels[node >= 0], node[node >= 0]) or graph.ids[0] not in (0, "0"):
        return
    cause = f"The map numbers its areas from 0, and {labels.name!r} starts at 1"
    if labels.max() == graph.n:
        raise InputError(f"{cause}. Subtract 1 from it, or give the map ids of its own (--id).")
    warn(f"{cause}. If 1 means the map's first area, subtract 1 from it.")


def _positions(labels: pd.Series, graph: WeightedGraph) -> np.ndarray:
    """Match as tables are matched, but trust the map's ids where nearly all labels are such."""
    exact = graph.ids.get_indexer(labels)
    # Areas numbered from 1 would nearly all match a map numbered from 0, and all wrongly.
    numbered = (exact >= 0).mean() > 0.9 and graph.n not in set(labels[exact < 0])
    try:
        node = np.asarray(node_positions(labels, graph))
    except InputError:
        if numbered:
            return exact
        raise
    return exact if numbered and (exact >= 0).sum() > (node >= 0).sum() else node


def area_codes(labels: pd.Series, node: np.ndarray, graph: WeightedGraph) -> pd.Series | None:
    """Find the map's column that holds the table's ids, so that results can be joined back."""
    nodes, first = np.unique(node, return_index=True)
    keys = id_keys(labels.iloc[first])
    if id_keys(graph.ids[nodes]).equals(keys):
        return None
    for _, column in graph.data.items():
        if id_keys(column.iloc[nodes[:1]]).equals(keys[:1]) and id_keys(column.iloc[nodes]).equals(
            keys
        ):
            return column
    return None


def area_node(label: Hashable, graph: WeightedGraph) -> int:
    """Find an area by its id or, failing that, in any spelling that a table could have."""
    if label in graph.ids:
        return int(graph.ids.get_indexer([label])[0])
    try:
        return int(node_positions([label], graph)[0])
    except InputError:
        raise InputError(
            f"The area {label!r} is not on the map, whose ids are {few(graph.ids, 3)}."
        ) from None
