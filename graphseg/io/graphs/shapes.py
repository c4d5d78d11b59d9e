"""Read shapefiles, GeoPackages, GeoJSON, FlatGeobuf and GeoParquet, and tables of points."""

from __future__ import annotations

import io

import geopandas as gpd

from graphseg.errors import InputError
from graphseg.geometry.neighbors import linked_shapes
from graphseg.graph.core import WeightedGraph
from graphseg.io.codec import checked_table
from graphseg.io.graphs.request import Request
from graphseg.io.layers import read_layer
from graphseg.io.tables import read_table
from graphseg.io.unpack import parsing, read_bytes


def read(request: Request, *, is_table: bool = False) -> WeightedGraph:
    """Link a file's shapes or, if it `is_table`, the points whose positions are in its columns."""
    path, encoding, ids = request.path, request.encoding, request.ids
    if request.directed and request.rule.knn is None:
        raise InputError("Its links all go both ways, so `directed=True` does not apply.")
    if is_table:
        frame = read_table(
            path, decimal=request.decimal, encoding=encoding, text=ids or (), **request.marks
        )
    elif request.suffix.endswith("parquet"):
        frame = _read_parquet(read_bytes(path))
    else:
        frame = read_layer(path, encoding, request.layer, shapes=True, ids=ids)
    parts = linked_shapes(frame, request.rule, ids, request.edge_weight)
    return WeightedGraph(**parts, name=request.name)


def _read_parquet(content: bytes) -> gpd.GeoDataFrame:
    with parsing("It is not valid GeoParquet"):
        if b"geo" not in (checked_table(content, binary=False).schema.metadata or {}):
            raise InputError("It is Parquet with no geometry. Save it from GeoPandas or QGIS.")
        return gpd.read_parquet(io.BytesIO(content))
