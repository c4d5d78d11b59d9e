"""Save a graph in the format that its file's name asks for."""

from __future__ import annotations

import gzip
import json
import os
from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from graphseg.errors import InputError, warn
from graphseg.geometry.edges import WEIGHT
from graphseg.graph.core import GraphLike, WeightedGraph, as_graph
from graphseg.io.atomic import atomic_file, check_output
from graphseg.io.formulas import csv_text
from graphseg.io.graphs import npz
from graphseg.io.graphs.geoda import geoda_text
from graphseg.io.unpack import suffix_of

if TYPE_CHECKING:
    import pandas as pd

GRAPH_SUFFIXES = (".npz", ".json", ".json.gz", ".gal", ".gwt", ".csv")
_ROWS = 10_000


def write_graph(graph: GraphLike, path: str | os.PathLike[str]) -> None:
    """Save a graph. An earlier file of that name stays whole if this fails.

    Parameters
    ----------
    graph
        Any graph.
    path
        Its suffix sets the format. ``.npz`` keeps everything, and SciPy opens it as a matrix.
        ``.json`` or ``.json.gz`` is for GerryChain and NetworkX, and keeps all but the shapes.
        ``.gwt`` and ``.csv`` keep ids and weights, and ``.gal`` only ids.
    """
    path = check_output(path, GRAPH_SUFFIXES)
    graph, suffix = as_graph(graph), suffix_of(path)
    with atomic_file(path) as temporary:
        if suffix == ".npz":
            npz.write(graph, temporary)
            return
        packed = path.suffix.lower() == ".gz"
        with gzip.open(temporary, "wb", 6) if packed else temporary.open("wb") as file:
            writer = {".json": _json_text, ".csv": _edge_list_text}.get(suffix)
            pieces = writer(graph) if writer else geoda_text(graph, is_gwt=suffix == ".gwt")
            file.writelines(map(str.encode, pieces))


def _edge_list_text(graph: WeightedGraph) -> Iterator[str]:
    """Give each edge once, then each island with no target."""
    if not graph.is_symmetric:
        raise InputError(
            "A CSV edge list is undirected, and this graph has one-way links. "
            "Save it as .npz, .json or .gwt."
        )
    ids = np.array(list(map(str, graph.ids.tolist())), dtype=object)
    edges = sp.triu(graph.adjacency, format="csr").tocoo()
    islands = ids[np.diff(graph.adjacency.indptr) == 0]
    blanks = [None] * len(islands)
    columns = [["source", *ids[edges.row], *islands], ["target", *ids[edges.col], *blanks]]
    if graph.is_weighted:
        columns.append([WEIGHT, *edges.data.tolist(), *blanks])
    yield csv_text(columns)


def _json_text(graph: WeightedGraph) -> Iterator[str]:
    """Give NetworkX's adjacency JSON in pieces, in ASCII: GerryChain reads the local encoding."""
    from graphseg.io.codec import to_plain

    head = {
        "directed": not graph.is_symmetric,
        "multigraph": False,
        "graph": [["id_name", str(graph.ids.name)], ["graphseg_rule", list(graph.rule)]],
    }
    encode = json.JSONEncoder(default=to_plain).encode
    nodes = _node_table(graph)
    starts = range(0, graph.n, _ROWS)
    yield encode(head)[:-1] + ', "nodes": ['
    for start in starts:
        rows = nodes.iloc[start : start + _ROWS].astype(object)
        records = rows.where(rows.notna(), None).to_dict("records")
        yield (", " if start else "") + encode(records)[1:-1]
    yield '], "adjacency": ['
    ids = graph.ids.tolist()
    for start in starts:
        yield (", " if start else "") + encode(_neighbors(graph, ids, start))[1:-1]
    yield "]}\n"


def _node_table(graph: WeightedGraph) -> pd.DataFrame:
    table = graph.data.rename(columns=str)
    if "id" in table.columns and table["id"].tolist() != graph.ids.tolist():
        other = "id_"
        while other in table.columns:
            other += "_"
        warn(f"Saved the column id as {other}, since this format keeps that name for node ids.")
        table = table.rename(columns={"id": other})
    table["id"] = graph.ids
    return table


def _neighbors(graph: WeightedGraph, ids: list[Any], start: int) -> list[list[dict[str, Any]]]:
    rows = graph.adjacency[start : start + _ROWS]
    links: list[dict[str, Any]] = [{"id": ids[node]} for node in rows.indices.tolist()]
    if graph.is_weighted:
        for link, weight in zip(links, rows.data.tolist(), strict=True):
            link["weight"] = weight
    return [links[first:last] for first, last in pairwise(rows.indptr.tolist())]
