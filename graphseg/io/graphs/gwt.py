"""GWT files: one line for each link, with its two ids and a value that is often a distance."""

from __future__ import annotations

from array import array
from collections.abc import Iterator
from itertools import count, islice, pairwise
from pathlib import Path

import numpy as np

from graphseg.errors import InputError, few, warn
from graphseg.graph.core import WeightedGraph
from graphseg.graph.edges import adjacency_from_links, find_nodes, number_nodes
from graphseg.io.graphs.lines import WeightsFile, as_numbers, header_and_ids, quoted, whole_number
from graphseg.io.graphs.request import Request

_MOST_UNLISTED = 100_000  # or ten for each unit that is listed, if that is more


def read(path: Path, request: Request) -> WeightedGraph:
    request.check_weight("weight")
    file = WeightsFile(path, request)
    sources, targets, values = _links(file)
    seen = list(file.number)
    ends = np.concatenate([sources, targets])
    listed = [seen[number] for number in ends[np.sort(np.unique(ends, return_index=True)[1])]]
    ids = _all_units(listed, len(np.unique(sources)), file.size)
    if silent := listed[len(np.unique(sources)) :]:
        warn(f"Some units end a link but start none, as if the file were cut short: {few(silent)}.")
    node = find_nodes(seen, number_nodes(ids))
    # A unit linked to itself by zero is how libpysal, and we, list an island.
    links = (sources != targets) | (values != 0)
    weights = None if request.edge_weight is None else values[links]
    adjacency = adjacency_from_links(
        len(ids), node[sources[links]], node[targets[links]], weights, directed=True, labels=ids
    )
    return file.graph(adjacency, ids)


def gwt_text(graph: WeightedGraph) -> Iterator[str]:
    header, ids = header_and_ids(graph)
    yield header
    adjacency = graph.adjacency
    for label, (first, last) in zip(ids, pairwise(adjacency.indptr.tolist()), strict=True):
        nodes, weights = adjacency.indices[first:last].tolist(), adjacency.data[first:last].tolist()
        lines = [f"{label} {ids[node]} {w!r}\n" for node, w in zip(nodes, weights, strict=True)]
        yield "".join(lines) or f"{label} {label} 0\n"


def _links(file: WeightsFile) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    sources, targets, values = array("i"), array("i"), array("d")
    for line, words in file.lines:
        try:
            source, target, value = words
            values.append(float(value))
        except ValueError:
            raise InputError(
                f"Line {line} should give two ids and a number such as 1.5, but is "
                f"{quoted(words)}. Correct it, or if the file was cut short, copy it again."
            ) from None
        sources.append(file.number[source])
        targets.append(file.number[target])
    return as_numbers(sources), as_numbers(targets), np.frombuffer(values)


def _all_units(listed: list[str], sources: int, size: int) -> list[str]:
    """Put the units in order, with those that the header counts and no line names.

    The first `sources` of `listed` start a link, and the rest only end one.
    """
    unlisted = size - len(listed)
    if not 0 <= unlisted <= max(_MOST_UNLISTED, 10 * len(listed)):
        raise InputError(
            f"Its header says {size:,} units, but its links name {len(listed):,}. "
            "Correct the header, or if the file was cut short, copy it again."
        )
    rows = _row_numbers(listed, size)
    if unlisted == 0:
        numbers = [] if rows is None else [int(label) for label in listed[:sources]]
        return rows if rows is not None and numbers == sorted(numbers) else listed
    known = set(listed)
    names = rows or (f"unlisted-{number}" for number in count(1))
    added = list(islice((name for name in names if name not in known), unlisted))
    warn(f"Added as islands the units that the header counts and no link names: {few(added)}.")
    return rows or listed + added


def _row_numbers(listed: list[str], size: int) -> list[str] | None:
    """Give all the ids, if those listed are row numbers from 0 or 1."""
    first = 0 if "0" in listed else 1
    for label in listed:
        number = whole_number(label)
        if number is None or str(number) != label or number >= first + size:
            return None
    return [str(number) for number in range(first, first + size)]
