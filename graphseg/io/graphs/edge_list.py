"""Edge lists as delimited text, and tables of points."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp

from graphseg.errors import InputError, few, warn
from graphseg.graph.align import check_not_rounded, matching_columns
from graphseg.graph.coordinates import column_coordinates
from graphseg.graph.core import WeightedGraph
from graphseg.graph.edges import adjacency_from_links, edge_weights, no_such_weight
from graphseg.graph.relabel import relabel
from graphseg.io.formulas import defuse
from graphseg.io.graphs.lines import whole_number
from graphseg.io.graphs.request import Request
from graphseg.io.tables import read_table
from graphseg.io.tables.columns import clean_text, type_columns
from graphseg.io.tables.delimited import Delimited
from graphseg.io.tables.layout import MARGIN_LINES, split_table
from graphseg.io.tables.numbers import stated_mark
from graphseg.io.unpack import read_bytes

_END_NAMES = (
    ("source", "target"),
    ("from", "to"),
    ("focal", "neighbor"),
    ("focal", "neighbour"),
    ("origin", "destination"),
    ("src", "dst"),
    ("node1", "node2"),
    ("id1", "id2"),
    ("u", "v"),
    ("i", "j"),
)
_ROWS = 100_000


def read(path: Path, request: Request) -> WeightedGraph:
    if request.by_distance:
        return _points(path, request)
    request.refuse_shape_options()
    text = Delimited(read_bytes(path), "the edge list", None)
    table, ends = _edge_table(text)
    ids, sources, targets = _number_ends(table[ends])
    _check_last_id(text, ids, targets[-1])
    links = _complete_rows(sources, targets, table.index)
    weights = None
    if request.edge_weight is not None:
        weights = _weights(table[links].drop(columns=ends), request.edge_weight, request.decimal)
    # libpysal lists an island as a link to itself of weight zero.
    if zeros := matching_columns(table.columns, "weight"):
        real = (sources != targets) | ~table[zeros[0]].isin(["0", "0.0"]).to_numpy()
        weights, links = None if weights is None else weights[real[links]], links & real
    adjacency = adjacency_from_links(len(ids), sources[links], targets[links], weights, labels=ids)
    return relabel(WeightedGraph(adjacency, ids=ids, name=request.name), request.ids)


def edge_list_text(graph: WeightedGraph) -> Iterator[str]:
    """Give each edge once, then each island with no target."""
    if not graph.is_symmetric:
        raise InputError(
            "A CSV edge list is undirected, and this graph has one-way links. "
            "Save it as .npz, .json or .gwt."
        )
    ids = np.array([defuse(str(label)) for label in graph.ids.tolist()], dtype=object)
    edges = sp.triu(graph.adjacency, format="csr").tocoo()
    columns = [ids[edges.row], ids[edges.col], edges.data][: 3 if graph.is_weighted else 2]
    yield _csv([["source", "target", "weight"][: len(columns)]])
    for start in range(0, edges.nnz, _ROWS):
        yield _csv(zip(*(part[start : start + _ROWS].tolist() for part in columns), strict=True))
    islands = ids[np.diff(graph.adjacency.indptr) == 0]
    yield _csv([label, "", ""][: len(columns)] for label in islands)


def _csv(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _points(path: Path, request: Request) -> WeightedGraph:
    import geopandas as gpd

    from graphseg.io.graphs.shapes import link_shapes

    table = read_table(path, decimal=request.decimal)
    places = column_coordinates(table)
    if places is None:
        raise InputError(
            "--knn and --distance need columns such as longitude and latitude, or x and y, and it "
            f"has {few(table.columns)}. For an edge list, leave those options out."
        )
    return link_shapes(gpd.GeoDataFrame(table, geometry=places.points()), request)


def _edge_table(text: Delimited) -> tuple[pd.DataFrame, list[str]]:
    """Find the rows, as text, and the two columns that hold the ends of the edges."""
    grid = text.grid()
    if grid.empty:
        raise InputError("It is empty.")
    top = grid.iloc[:MARGIN_LINES]
    rows = zip(top.index, top.to_numpy().tolist(), strict=True)
    header = next((line for line, row in rows if _end_columns(map(clean_text, row))), None)
    table = split_table(grid, text.source, header) if header else _unnamed_table(grid, text.source)
    text.check_widths(table, grid)
    return table, _end_columns(table.columns) or list(table.columns[:2])


def _end_columns(names: Iterable[str]) -> list[str] | None:
    plain = {re.sub(r"(?<=\w\w)[\W_]?id$|[\W_]", "", name.lower()): name for name in names}
    return next(([plain[a], plain[b]] for a, b in _END_NAMES if a in plain and b in plain), None)


def _unnamed_table(grid: pd.DataFrame, source: str) -> pd.DataFrame:
    """Take the first two columns as the ends, if they hold the same kind of id."""
    ends = grid[(grid != "").any(axis=1)].iloc[:, :2]
    if 2 <= grid.shape[1] <= 3 and len(ends) > 1:
        left, right = ends.iloc[:, 0], ends.iloc[:, 1]
        # A table of areas has each id once, and a second column that may look like ids by chance.
        if left.isin(right).mean() >= 0.25 and (len(ends) < 10 or not left.is_unique):
            first = ends.iloc[0].tolist()
            is_edge = any(map(str.isdigit, first)) or ends.iloc[1:].isin(first).any(axis=None)
            start = "every line" if is_edge else f"what follows line {ends.index[0]}"
            warn(f"Found no header such as source,target, so read {start} as edges.")
            return split_table(grid, source, 0 if is_edge else ends.index[0])
    raise InputError(
        "It is not an edge list, which has a header such as source,target. "
        "For a table of points, give --knn K or --distance D."
    )


def _number_ends(ends: pd.DataFrame) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Give the ids, and the node at each end of each row, or -1 for an empty cell."""
    codes, cells = pd.factorize(ends.to_numpy().ravel())
    # A column with gaps turns 12 into 12.0 on its way through pandas.
    labels = [re.sub(r"^(\d+)\.0$", r"\1", clean_text(cell)) for cell in cells]
    check_not_rounded(pd.Series(labels, dtype=object), "It")
    ids = [label for label in dict.fromkeys(labels) if label]
    _report_lookalikes(ids)
    if all(whole_number(label) is not None for label in ids):
        ids.sort(key=int)
    nodes = pd.Index(ids, dtype=object).get_indexer(pd.Index(labels, dtype=object))[codes]
    return ids, nodes[::2], nodes[1::2]


def _check_last_id(text: Delimited, ids: list[str], last: int) -> None:
    """Refuse a file that stops in the middle of an id, which would become an area of its own."""
    if last < 0 or len(ids) < 3 or not text.content.endswith(ids[last].encode()):
        return
    others = ids[:last] + ids[last + 1 :]
    is_start = any(label.startswith(ids[last]) for label in others)
    is_new = len(re.findall(rb"(?<!\w)%s(?!\w)" % re.escape(ids[last].encode()), text.content)) == 1
    if is_start and is_new and len(ids[last]) < min(map(len, others)):
        raise InputError(
            f"It ends in the middle of an id, {ids[last]}, as a file that was cut short does. "
            "Copy it again or, if that id is whole, end the line."
        )


def _report_lookalikes(ids: list[str]) -> None:
    """Warn of ids that may be one area typed in two ways."""
    first: dict[str, str] = {}
    pairs = []
    for label in ids:
        plain = unicodedata.normalize("NFKC", label).casefold().rstrip(".").lstrip("0")
        if first.setdefault(plain, label) != label:
            pairs.append(f"{first[plain]!r} and {label!r}")
    if pairs:
        warn(f"Kept as separate areas some ids that look alike: {few(pairs)}.")


def _complete_rows(sources: np.ndarray, targets: np.ndarray, lines: pd.Index) -> np.ndarray:
    """Mark the rows that are edges. The others must name islands."""
    complete = (sources >= 0) & (targets >= 0)
    linked = np.concatenate([sources[complete], targets[complete]])
    broken = ~complete & ((sources < 0) | np.isin(sources, linked))
    if broken.any():
        raise InputError(
            f"An edge has only one end, on line {few(lines[broken])}. Complete or remove it."
        )
    return complete


def _weights(others: pd.DataFrame, name: str, decimal: str | None) -> np.ndarray:
    found = matching_columns(others.columns, name)
    if len(found) != 1:
        raise no_such_weight(name, list(others.columns))
    column = others[found].set_axis(["weight"], axis=1)
    mark = stated_mark(decimal, None)
    numbers = type_columns(column, "the edge list", decimal=mark, point_is_usual=True)["weight"]
    return edge_weights(numbers.to_numpy(), name)
