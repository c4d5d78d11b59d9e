"""Read NetworkX's adjacency and node-link JSON, which is how GerryChain stores dual graphs."""

from __future__ import annotations

import contextlib
import mmap
import re
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec
import numpy as np

from graphseg.errors import InputError, warn
from graphseg.geometry.edges import (
    WEIGHT,
    adjacency_from_links,
    chosen_weight,
    edge_weights,
    find_nodes,
    hashable_id,
    name_links,
    number_nodes,
    one_way_links,
)
from graphseg.geometry.neighbors import NeighborRule
from graphseg.graph.attributes import attribute_shapes, attribute_table, column_table
from graphseg.graph.core import WeightedGraph, relabel
from graphseg.io.graphs.request import Request
from graphseg.io.json_arrays import batches, decoding, with_nulls
from graphseg.io.text import as_utf8
from graphseg.io.unpack import MAX_UNPACKED, read_bytes
from graphseg.limits import MAX_NODES, check_size

if TYPE_CHECKING:
    import geopandas as gpd
    import pandas as pd

_NODES_KEY = re.compile(rb'"nodes"\s*:\s*(?=\[)')
_ADJACENCY_KEY = re.compile(rb'(?<=\])\s*,\s*"adjacency"\s*:\s*(?=\[)')
_CLOSING = re.compile(rb"(?<=\])\s*\}\s*\Z")
_WEIGHT_KEY = re.compile(rb'weight"(?<="weight")')  # A search for w is quicker than for a quote.
_WORTH_MAPPING = 2**22
_MARGIN = 200  # bytes in which to look for the punctuation around a key


class _Document(msgspec.Struct):
    """The top level of the file. Its long arrays stay text."""

    directed: bool | None = False
    graph: Any = None
    type: Any = None
    nodes: msgspec.Raw = msgspec.Raw()
    adjacency: msgspec.Raw = msgspec.Raw()
    links: msgspec.Raw = msgspec.Raw()
    edges: msgspec.Raw = msgspec.Raw()


class _Shaped(msgspec.Struct, gc=False):
    geometry: Any = None


class _Listing(NamedTuple):
    """The nodes' ids, and for each link the ids of its ends, or for adjacency form, its row."""

    ids: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray | None
    weight_name: str | None


def read(request: Request) -> WeightedGraph:
    with decoding():
        document, listing = _decode(_text(request.path, request.encoding), request)
    if listing is None:
        from graphseg.io.graphs import shapes

        return shapes.read(request)
    attributes = _graph_attributes(document.graph)
    # A file that was mapped has not been decoded, and its nodes may hold text.
    nodes = as_utf8(bytes(document.nodes))
    directed, by_rows = bool(document.directed or request.directed), bool(document.adjacency)
    del document  # It holds the whole text.

    ids, sources, targets, weights, weight_name = listing
    starts = sources if by_rows else _find(sources, ids)
    adjacency = adjacency_from_links(
        len(ids), starts, _find(targets, ids), weights, directed=directed or by_rows, labels=ids
    )
    id_name = attributes.get("id_name")
    parts: dict[str, Any] = {
        "ids": lambda: _index(ids, id_name if isinstance(id_name, str) else None),
        "data": lambda: _node_table(nodes, request.name),
        "geometry": lambda: _node_shapes(nodes, attributes.get("crs")),
        "name": request.name,
        "rule": _rule(attributes.get("graphseg_rule"), weight_name),
    }
    graph = WeightedGraph(adjacency, **parts)
    if not directed and not graph.is_symmetric:
        if (one_way := one_way_links(adjacency)).nnz:
            warn(
                f"Linked both ways the edges listed one way only: {name_links(one_way, ids)}. "
                "`directed=True` keeps them one-way."
            )
        links = adjacency.tocoo()
        weights = None if weights is None else links.data
        both = False if one_way.nnz else None  # Each direction may have a weight of its own.
        adjacency = adjacency_from_links(
            len(ids), links.row, links.col, weights, directed=both, labels=ids
        )
        graph = WeightedGraph(adjacency, **parts)
    return relabel(graph, request.ids)


def _text(path: Path, encoding: str | None) -> bytes | mmap.mmap:
    """Map a large plain file into memory, which costs far less than copying it there."""
    with contextlib.suppress(OSError):
        if encoding is None and _WORTH_MAPPING < path.stat().st_size <= MAX_UNPACKED:
            with path.open("rb") as file:
                if file.read(2) == b'{"':
                    return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    return as_utf8(read_bytes(path), encoding)


def _decode(text: bytes | mmap.mmap, request: Request) -> tuple[_Document, _Listing | None]:
    """Find the arrays and list the links. GeoJSON, whose name may end in .json, has no list."""
    with contextlib.suppress(msgspec.DecodeError, UnicodeError):
        if document := _usual_layout(text):
            return document, _list_links(document, request)
    text = text if isinstance(text, bytes) else as_utf8(text[:])
    if not text or text.isspace():
        raise InputError("It is empty.")
    document = msgspec.json.decode(with_nulls(text), type=_Document)
    if not document.nodes and document.type in ("FeatureCollection", "Topology"):
        return document, None
    if not document.nodes or not (document.adjacency or document.links or document.edges):
        raise InputError(
            "It is neither GeoJSON nor a NetworkX graph, which has 'nodes' and one of "
            "'adjacency', 'links' and 'edges'."
        )
    return document, _list_links(document, request)


def _usual_layout(text: bytes | mmap.mmap) -> _Document | None:
    """Guess where the arrays lie if they end the file, as in GerryChain's, to save a pass over it.

    The guess is right if the head and both arrays then decode.
    """
    nodes = _NODES_KEY.search(text, 0, 2**16)
    closing = _CLOSING.search(text, max(len(text) - _MARGIN, 0))
    key = text.find(b'"adjacency"') if nodes and closing else -1
    between = _ADJACENCY_KEY.search(text, max(key - _MARGIN, 0), key + _MARGIN)
    if not (nodes and closing and between and nodes.end() < between.start()):
        return None
    document = msgspec.json.decode(text[: nodes.end()] + b"[]}", type=_Document)
    view = memoryview(text)
    document.nodes = msgspec.Raw(view[nodes.end() : between.start()])
    document.adjacency = msgspec.Raw(view[between.end() : closing.start()])
    return document


def _list_links(document: _Document, request: Request) -> _Listing:
    request.refuse_shape_options()
    if len(document.nodes) > 3 * MAX_NODES:
        check_size(sum(map(len, batches(memoryview(document.nodes), _Shaped))))
    array = memoryview(document.adjacency or document.links or document.edges)
    asked = request.edge_weight
    is_stated = asked is None and _WEIGHT_KEY.search(array)
    weight = WEIGHT if is_stated else asked and chosen_weight(asked, [asked])
    try:
        listing = _list_as(int, document, array, weight)
    except (msgspec.ValidationError, OverflowError):
        listing = _list_as(Any, document, array, weight)
    if listing.weights is None or not len(listing.targets) or not np.isnan(listing.weights).all():
        return listing
    # No edge has a value. That is an error only if the attribute was asked for.
    rows = next(batches(array, list[dict] if document.adjacency else dict))
    edges = [edge for row in rows for edge in row] if document.adjacency else rows
    names = dict.fromkeys(
        n for e in edges for n in e if n not in ("id", "source", "target", weight)
    )
    return listing._replace(weights=None, weight_name=chosen_weight(asked, names))


def _list_as(kind: Any, document: _Document, array: memoryview, weight: str | None) -> _Listing:
    """List the links with ids of one type. Whole numbers go straight into arrays."""
    by_rows = bool(document.adjacency)
    link = _link_type(kind, by_rows, weight)
    ids = _node_ids(kind, memoryview(document.nodes))
    degrees: list[int] = []
    sources, targets, weights, count = [], [], [], 0
    for edges in batches(array, list[link] if by_rows else link):  # type: ignore[valid-type]
        if by_rows:
            degrees.extend(map(len, edges))
            edges = list(chain.from_iterable(edges))
        else:
            sources.append(_batch(kind, [edge.source for edge in edges]))
        targets.append(_batch(kind, [edge.target for edge in edges]))
        if weight is not None:
            weights.append(edge_weights([edge.weight for edge in edges], weight))
        check_size(max(len(ids), len(degrees)), count := count + len(edges))
    if by_rows:
        if len(degrees) != len(ids):
            raise InputError(f"It has {len(ids):,} nodes but {len(degrees):,} lists of neighbours.")
        sources = [np.repeat(np.arange(len(ids), dtype=np.int32), degrees)]
    values = None if weight is None else np.concatenate(weights)
    return _Listing(ids, np.concatenate(sources), np.concatenate(targets), values, weight)


def _link_type(kind: Any, by_rows: bool, weight: str | None) -> Any:
    """Give the type of a link. In a node's list of neighbours, its one end is called ``id``."""
    names = {"target": "id"} if by_rows else {"source": "source", "target": "target"}
    fields: list[Any] = [(end, kind) for end in names]
    if weight is not None:
        fields.append(("weight", Any, None))
        names["weight"] = weight
    try:
        return msgspec.defstruct("Link", fields, rename=names, gc=False)
    except ValueError:
        raise InputError(f"{weight!r} cannot be an edge weight. Give another name.") from None


def _node_ids(kind: Any, nodes: memoryview) -> np.ndarray:
    node = msgspec.defstruct("Node", [("id", int) if kind is int else ("id", Any, None)], gc=False)
    ids = np.concatenate([_batch(kind, [n.id for n in batch]) for batch in batches(nodes, node)])
    if kind is not int and any(lacking := [label is None for label in ids]):
        if not all(lacking):
            raise InputError(f"Node {lacking.index(True) + 1:,} has no 'id'. Give each node one.")
        return np.arange(len(ids))  # D3's form, where links give places in the list
    return ids


def _batch(kind: Any, ids: list[Any]) -> np.ndarray:
    """Give a batch of ids as an array: of whole numbers, or else of objects."""
    if kind is int:
        try:
            return np.fromiter(ids, np.int32, len(ids))
        except OverflowError:
            return np.fromiter(ids, np.int64, len(ids))
    return np.fromiter((i if type(i) is str else hashable_id(i) for i in ids), object, len(ids))


def _find(labels: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Turn ids into node numbers, with no search at all if they are 0, 1, 2, ..."""
    in_order = labels.dtype != object and np.array_equal(ids, np.arange(len(ids)))
    if in_order and labels.min(initial=0) >= 0 and labels.max(initial=0) < len(ids):
        return labels
    return find_nodes(labels.tolist(), number_nodes(ids.tolist()))


def _graph_attributes(graph: Any) -> dict[str, Any]:
    """Read the graph's own attributes, which are an object or a list of pairs."""
    try:
        return dict(graph)
    except (TypeError, ValueError):
        return {}


def _rule(stored: Any, edge_weight: str | None) -> NeighborRule:
    """Give the rule that we saved with the graph, if any, under the weights that were read."""
    match stored:
        case [str() | None as neighbors, str(weights), bool(connected)]:
            is_ours = edge_weight == WEIGHT
            return NeighborRule(neighbors, weights if is_ours else edge_weight, connected)
    return NeighborRule(weights=edge_weight)


def _index(ids: np.ndarray, name: str | None) -> Any:
    import pandas as pd

    labels = ids.tolist() if ids.dtype == object else ids.astype(np.int64)
    return pd.Index(labels, name=name, tupleize_cols=False)


def _node_table(text: bytes, name: str) -> pd.DataFrame:
    """Decode the attributes in the ``nodes`` array, which waits until they are first used."""
    try:
        with decoding():
            try:
                table = _uniform_table(text)
            except (msgspec.ValidationError, ValueError):
                table = attribute_table(list(chain.from_iterable(batches(text, dict))))
    except InputError as error:
        raise InputError(f"The node data of {name} cannot be read. {error}") from None
    return table.drop(columns="id", errors="ignore")


def _uniform_table(text: bytes) -> pd.DataFrame:
    """Decode straight to columns, which works if the first nodes have every attribute."""
    names = dict.fromkeys(name for node in next(batches(text, dict)) for name in node)
    renamed = {f"field{place}": name for place, name in enumerate(names)}
    fields = [(field, Any, None) for field in renamed]
    node = msgspec.defstruct("Node", fields, rename=renamed, forbid_unknown_fields=True, gc=False)
    columns: dict[str, list[Any]] = {name: [] for name in names}
    count = 0
    for batch in batches(text, node):
        count += len(batch)
        cells = zip(*map(msgspec.structs.astuple, batch), strict=True)
        for column, values in zip(columns.values(), cells, strict=True):
            column.extend(values)
    return column_table(columns, count)


def _node_shapes(text: bytes, crs: Any) -> gpd.GeoSeries | None:
    if b'"geometry"' not in text:
        return None
    with decoding():
        values = [node.geometry for batch in batches(text, _Shaped) for node in batch]
    return attribute_shapes(values, crs)
