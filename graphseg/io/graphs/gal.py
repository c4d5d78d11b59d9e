"""GAL files: for each unit, a line with its id and count, then a line of its neighbours."""

from __future__ import annotations

from array import array
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from graphseg.errors import InputError, warn
from graphseg.graph.core import WeightedGraph
from graphseg.graph.edges import (
    adjacency_from_links,
    find_nodes,
    name_links,
    number_nodes,
    one_way_links,
)
from graphseg.graph.limits import check_size
from graphseg.io.graphs.lines import WeightsFile, as_numbers, header_and_ids, quoted, whole_number
from graphseg.io.graphs.request import Request


def read(path: Path, request: Request) -> WeightedGraph:
    request.check_weight()
    file = WeightsFile(path, request)
    ids, degrees, targets = _units(file)
    if len(ids) != file.size:
        raise InputError(
            f"Its header says {file.size:,} units, but it lists {len(ids):,}. "
            "If it was cut short, copy it again; otherwise correct the header."
        )
    node = find_nodes(list(file.number), number_nodes(ids))
    sources = np.repeat(np.arange(len(ids)), degrees)
    adjacency = adjacency_from_links(len(ids), sources, node[targets], directed=True, labels=ids)
    graph = file.graph(adjacency, ids)
    if not graph.is_symmetric:
        one_way = name_links(one_way_links(adjacency), ids)
        warn(f"Kept as one-way the links that are not listed both ways: {one_way}.")
    return graph


def gal_text(graph: WeightedGraph) -> Iterator[str]:
    header, ids = header_and_ids(graph)
    if graph.is_weighted:
        warn("Left out the edge weights, which GAL cannot hold. .npz, .json and .gwt keep them.")
    yield header
    adjacency = graph.adjacency
    for label, (first, last) in zip(ids, pairwise(adjacency.indptr.tolist()), strict=True):
        neighbors = " ".join(ids[node] for node in adjacency.indices[first:last].tolist())
        yield f"{label} {last - first}\n{neighbors}\n"


def _units(file: WeightsFile) -> tuple[list[str], np.ndarray, np.ndarray]:
    ids: list[str] = []
    degrees, targets = array("i"), array("i")
    number = file.number.__getitem__
    for line, words in file.lines:
        degree = whole_number(words[1]) if len(words) == 2 else None
        if degree is None:
            raise InputError(
                f"Line {line} should give a unit's id and its number of neighbours, but is "
                f"{quoted(words)}. Check the count of the unit before it."
            )
        check_size(len(ids), len(targets) + degree)
        listed = 0
        # A long list may run over several lines.
        while listed < degree and (following := next(file.lines, None)):
            targets.extend(map(number, following[1]))
            listed += len(following[1])
        if listed != degree:
            raise InputError(
                f"Line {line} gives unit {quoted(words[:1])} {degree:,} neighbours, but the list "
                "after it has another number. Correct it, or if the file was cut short, copy it "
                "again."
            )
        ids.append(words[0])
        degrees.append(degree)
    return ids, as_numbers(degrees), as_numbers(targets)
