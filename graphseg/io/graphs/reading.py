"""Choose the reader for a file, and name the file in whatever goes wrong."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from graphseg.errors import InputError
from graphseg.geometry.coordinates import named_coordinates
from graphseg.geometry.neighbors import ShapeOptions
from graphseg.graph.core import WeightedGraph
from graphseg.graph.islands import check_island_rule, handle_islands
from graphseg.io.graphs.archives import in_folder, in_zip
from graphseg.io.graphs.examples import EXAMPLES
from graphseg.io.graphs.formats import read_file
from graphseg.io.graphs.request import Request
from graphseg.io.text import check_encoding
from graphseg.io.unpack import naming


def read_graph(
    source: str | os.PathLike[str],
    *,
    ids: str | None = None,
    contiguity: str = "rook",
    edge_weight: str | None = None,
    knn: int | None = None,
    distance: float | None = None,
    snap: float | None = None,
    islands: str = "keep",
    layer: str | None = None,
    decimal: str | None = None,
    kernel: str | None = None,
    bandwidth: float | str | None = None,
    coordinates: str | Sequence[str] | None = None,
    dissolve: bool = False,
    directed: bool | None = None,
    encoding: str | None = None,
    na: Any = None,
    zero: Any = None,
    not_na: Any = None,
) -> WeightedGraph:
    """Read a graph from a file, or build it from a file of shapes.

    Parameters
    ----------
    source
        NetworkX or GerryChain JSON; a shapefile, GeoPackage, GeoJSON or GeoParquet; the weights
        of GeoDa, ArcGIS, INLA, GeoBUGS or Stata; an edge list, a matrix or a table of points; or
        one of `graphseg.datasets.names`. Any of the files may be zipped, and those that are text
        may be gzipped.
    ids
        The column that holds the ids. By default they are the file's own, or row numbers from 0.
        For a weights file, the name of its ids in a table; for an edge list, also ``"A,B"``, the
        columns of its two ends.
    contiguity
        For polygons: ``"rook"`` links those that share a border of positive length, and
        ``"queen"`` those that share any point.
    edge_weight
        The edge attribute to use as weights, such as ``"shared_perim"``, the length of polygons'
        common border; or ``"none"``, to count each edge 1. By default the weights are those that
        the file states: an attribute or column called ``weight``, or a matrix's values. A GWT's
        values may be distances, and count only as ``"weight"``, unless graphseg wrote them.
    knn, distance
        Link each point or centroid to its `knn` nearest, or to all within `distance`. That is
        in the map's units, or in metres for longitude and latitude.
    snap
        Treat borders as shared when they are at most this far apart, in the units of the
        coordinates.
    islands
        ``"keep"``; ``"drop"`` the nodes that have no neighbours; ``"connect"`` all components by
        their nearest nodes; or raise an ``"error"`` if there are several components.
    layer
        Which layer of a GeoPackage, or which file of a zip, if there are several.
    decimal
        The decimal mark of an edge list or a table of points, where it is ambiguous.
    kernel
        Weigh the links of `knn` or `distance` by their length d: ``"inverse"`` is 1/d and
        ``"inverse_square"`` 1/d². ``"gaussian"``, ``"exponential"``, ``"triangular"``,
        ``"parabolic"``, ``"bisquare"``, ``"cosine"`` and ``"boxcar"`` are libpysal's functions of
        d/`bandwidth`.
    bandwidth
        By default `distance`, or the longest link of `knn`. ``"adaptive"`` is each node's own
        longest link.
    coordinates
        The columns of the nodes' positions, as ``"X,Y"`` or a pair, if their names are unusual.
    dissolve
        Merge the rows of shapes that share an id.
    directed
        True keeps the links of an edge list, or of undirected JSON, in the direction that is
        listed, and False makes each mutual. One is needed if only some are listed both ways.
    encoding
        The encoding of the file's text. By default it is UTF-8, UTF-16 or cp1252.
    na, zero
        Marks in the map's own columns that mean a missing value, such as -999, or that mean 0.
    not_na
        Numbers in them that are real values, although they look like codes for no data.

    Returns
    -------
    WeightedGraph

    Examples
    --------
    >>> read_graph("georgia").n
    159
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"read_graph takes a file's name, not a {type(source).__name__}. "
            "For objects, use WeightedGraph.from_geodataframe and its siblings."
        )
    check_island_rule(islands)
    check_encoding(encoding)
    given, path = os.fspath(source), Path(os.path.expanduser(source))
    name = re.sub(r"(?i)(?<=.)\.\w+(\.gz|\.zip)?$", "", path.name)
    example = None if os.path.isfile(path) else EXAMPLES.get(given.lower())
    if example is not None:
        path, ids = example.path, ids or example.ids
        knn = example.knn if knn is None and distance is None else knn
    rule = ShapeOptions(contiguity, knn, distance, snap, kernel, bandwidth, coordinates, dissolve)
    marks = {k: v for k, v in {"na": na, "zero": zero, "not_na": not_na}.items() if v is not None}
    request = Request(path, name, rule, ids, edge_weight, directed, layer, decimal, encoding, marks)
    with naming(given):
        return handle_islands(_read(request), islands)


def _read(request: Request) -> WeightedGraph:
    if not os.path.exists(request.path):
        raise InputError(
            f"There is no such file, nor a bundled example of that name ({', '.join(EXAMPLES)})."
        )
    if request.path.is_dir():
        request = in_folder(request)
    if request.suffix == ".zip":
        with tempfile.TemporaryDirectory(prefix="graphseg-") as scratch:
            return _read(in_zip(request, scratch))
    graph = read_file(request)
    if request.marks:
        from graphseg.io.tables.marks import with_marks

        graph = graph._with_rows(with_marks(graph.data, **request.marks))
    if request.rule.coordinates is None or request.rule.by_distance:
        return graph
    # Points let a graph that has its edges be drawn or connected.
    if graph.geometry is not None:
        raise InputError(
            "It has shapes, so `coordinates=` applies only with `knn=` or `distance=`."
        )
    return graph._replace(geometry=named_coordinates(graph.data, request.rule.coordinates).points())
