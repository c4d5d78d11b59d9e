"""Each area's value and name, for a graph or for points that belong to none."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from graphseg.areas.align import find_column
from graphseg.areas.names import code_column, name_column
from graphseg.counts.totals import totals_of
from graphseg.errors import InputError
from graphseg.graph.align import node_series
from graphseg.graph.core import GraphLike, WeightedGraph, as_graph
from graphseg.plot.maps.basemap import Basemap

Mappable = WeightedGraph | Basemap


def as_mappable(graph: GraphLike | Basemap) -> Mappable:
    """Accept a basemap or anything that can be a graph."""
    return graph if isinstance(graph, Basemap) else as_graph(graph)


def area_values(values: Any, source: Mappable) -> pd.Series:
    """Put numbers or categories in the areas' order: a Series by id, anything else as it is."""
    if isinstance(values, str):
        if isinstance(source, Basemap):
            raise InputError(f"Points have no column {values!r}; pass the values themselves.")
        return source.data[find_column(source.data.columns, values, where="the graph's data")]
    if isinstance(values, pd.Series | dict):
        return node_series(
            pd.Series(values), _ids(source) if isinstance(source, Basemap) else source
        )
    if np.ndim(values) != 1 or len(values) != source.n:
        raise InputError(
            f"The map has {source.n:,} areas, but the values have the shape {np.shape(values)}."
        )
    return pd.Series(values, copy=False)


def empty_areas(empty: Any, values: Any, source: Mappable) -> np.ndarray | None:
    """Flag the areas with no people: those given, or else those that a share knows of."""
    if empty is None and (totals := totals_of(values)) is not None:
        empty = pd.Series(totals.people == 0, values.index)
    if empty is None:
        return None
    flags = area_values(empty, source)
    if not flags.dropna().isin([True, False]).all():
        raise InputError("`empty=` must be True or False for each area, such as total == 0.")
    return flags.isin([True]).to_numpy()


def _ids(source: Mappable) -> pd.Index:
    if not isinstance(source, Basemap):
        return source.ids
    return pd.RangeIndex(source.n) if source.names is None else source.names.index


def area_names(source: Mappable, positions: Any = slice(None), *, short: bool = False) -> list[str]:
    """Name some areas as "Name (id)", or by id alone where the data holds no names.

    Where the ids are mere row numbers, a census code from the data stands in for them. A `short`
    name has its id only where the name alone would not tell it.
    """
    ids = _ids(source)
    codes: Any = ids[positions]
    if isinstance(source, Basemap):
        names = source.names
    else:
        data = source.data
        names, census = data.get(name_column(data.columns)), data.get(code_column(data.columns))
        if census is not None and ids.dtype.kind in "iu" and ids.max() <= len(ids):
            codes = census.iloc[positions]
    if names is None:
        return [str(code) for code in codes]
    names = names.iloc[positions].astype("string").fillna("")
    alone = ~names.duplicated(keep=False) & short
    return [
        code if name in ("", code) else name if is_alone else f"{name} ({code})"
        for name, code, is_alone in zip(names, map(str, codes), alone, strict=True)
    ]
