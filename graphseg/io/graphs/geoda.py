"""GeoDa's weights files: GAL, GWT and KWT."""

from __future__ import annotations

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import count, islice, pairwise

import numpy as np

from graphseg.errors import InputError, few, warn
from graphseg.geometry.edges import NO_WEIGHT, WEIGHT, chosen_weight, find_nodes, number_nodes
from graphseg.graph.core import WeightedGraph
from graphseg.io.graphs.lines import (
    HEAD_LINES,
    MEND,
    Line,
    head_of,
    is_number,
    lines_of,
    lone_count,
    quoted,
    whole_number,
    wrong_line,
)
from graphseg.io.graphs.links import FileLinks, check_listed, listed_links, row_numbers
from graphseg.io.graphs.request import Request
from graphseg.limits import check_size

# The format cannot say that its values are weights, so we end the header's layer name with this.
_WEIGHTED = ".weighted"


def is_gal(text: bytes) -> bool:
    header, rest = head_of(text)
    lines, units = iter(rest), 0
    for words in lines:
        degree = _degree(words)
        if degree is None or (degree and (listed := next(lines, None)) and len(listed) != degree):
            return False
        units += 1
    size = _unit_count(header)
    return size is not None and (units == size or len(rest) == HEAD_LINES)


def read_gal(request: Request) -> WeightedGraph:
    """Read a GAL: for each unit, a line with its id and count, then a line of its neighbours."""
    lines = lines_of(request.text)
    size, key = _header(lines)
    return listed_links(_units(lines), size)._replace(key=key).neighbors(request)


def _degree(words: list[str]) -> int | None:
    return whole_number(words[1]) if len(words) == 2 else None


def _units(lines: Iterator[Line]) -> Iterator[tuple[str, list[str]]]:
    for line, words in lines:
        degree = _degree(words)
        if degree is None:
            raise wrong_line(line, words, "give the next unit's id and its number of neighbours")
        neighbors: list[str] = []
        # A long list may run over several lines.
        while len(neighbors) < degree and (following := next(lines, None)):
            neighbors += following[1]
        if len(neighbors) != degree:
            check_size(0, degree)
            raise InputError(
                f"Line {line} gives unit {quoted(words[:1])} {degree:,} neighbours, but the list "
                f"after it has another number. {MEND}"
            )
        yield words[0], neighbors


def is_gwt(text: bytes) -> bool:
    header, rest = head_of(text)
    return _unit_count(header) is not None and are_triples(rest)


def read_gwt(request: Request) -> WeightedGraph:
    """Read a GWT: one line for each link, with its two ids and a value that is often a distance.

    A KWT is the same, but its values are a kernel's weights.
    """
    lines = lines_of(request.text)
    links = read_triples(lines, *_header(lines), request)
    values = np.asarray(links.values)
    is_ours = any(word.endswith(_WEIGHTED) for word in head_of(request.text)[0][2:3])
    is_binary = values.any() and np.isin(values, (0, 1)).all()
    is_asked = chosen_weight(request.edge_weight, [WEIGHT], usual=None)
    if is_ours or is_binary or is_asked or request.suffix == ".kwt":
        return links.graph(request)
    # A unit linked to itself by zero is how libpysal, and we, list an island.
    is_link = (links.sources != links.targets) | (values != 0)
    return links._replace(values=is_link).graph(replace(request, edge_weight=NO_WEIGHT))


def are_triples(lines: list[list[str]]) -> bool:
    return bool(lines) and all(len(words) == 3 and is_number(words[2]) for words in lines)


def read_triples(
    lines: Iterable[Line], size: int | None, key: str | None, request: Request
) -> FileLinks:
    """Read lines of two ids and a value, among `size` units or as many as they name."""
    number: dict[str, int] = defaultdict(count().__next__)  # in order of appearance
    sources, targets, values = array("i"), array("i"), array("d")
    for line, words in lines:
        try:
            source, target, value = words
            values.append(float(value))
        except ValueError:
            raise wrong_line(line, words, "give two ids and a number such as 1.5") from None
        sources.append(number[source])
        targets.append(number[target])
    seen, starts = list(number), dict.fromkeys(sources)
    silent = [label for at, label in enumerate(seen) if at not in starts]
    if silent and not request.directed:
        raise InputError(
            f"Some units end a link but start none: {few(silent)}. If the file was cut short, copy "
            "it again. If those links go one way, give `directed=True`."
        )
    size = len(seen) if size is None else size
    ids, guessed = _all_units([seen[at] for at in starts], silent, size)
    node = find_nodes(seen, number_nodes(ids))
    return FileLinks(ids, node[sources], node[targets], np.frombuffer(values), key, guessed)


def _all_units(starting: list[str], silent: list[str], size: int) -> tuple[list[str], list[str]]:
    """Put in order all the units that the header counts, and give the ids that are guesses.

    The `starting` units start a link, and the `silent` ones only end one.
    """
    listed = starting + silent
    check_listed(size, len(listed), islands_unlisted=True)
    rows = row_numbers(listed, size)
    if size == len(listed):
        return rows if rows and starting == sorted(starting, key=int) else listed, []
    known = set(listed)
    names = rows or (f"unlisted-{number}" for number in count(1))
    added = list(islice((name for name in names if name not in known), size - len(listed)))
    warn(f"Added as islands the units that the header counts and no link names: {few(added)}.")
    # Row numbers run from 0 or from 1, and only a link to the first or the last can tell which.
    is_settled = rows is not None and (rows[0] == "0" or rows[-1] in known)
    return rows or listed + added, [] if is_settled else added


def _unit_count(words: list[str]) -> int | None:
    """Give the number of units from a header: alone, or as in ``0 100 layer ID``."""
    # Numbers alone are a link or a row of a matrix.
    is_numbers = len(words) > 2 and all(map(is_number, words))
    if len(words) < 2 or words[0] not in ("0", "1") or is_numbers:
        return lone_count(words)
    return whole_number(words[1])


def _header(lines: Iterator[Line]) -> tuple[int, str | None]:
    """Take the first line, and give the number of units and the name of their ids."""
    line, words = next(lines, (0, []))
    if not words:
        raise InputError("It is empty.")
    size = _unit_count(words)
    if size is None:
        expected = "be a header, with the number of units alone or as in '0 100 layer ID'"
        raise wrong_line(line, words, expected)
    check_size(size)
    return size, words[-1].strip('"') if len(words) >= 4 else None


def geoda_text(graph: WeightedGraph, is_gwt: bool) -> Iterator[str]:
    """Give a GAL or a GWT, a unit at a time."""
    ids, links = [str(label) for label in graph.ids.tolist()], graph.adjacency
    if unfit := [repr(label) for label in ids if label.split() != [label] or label == "#"]:
        raise InputError(
            f"GAL and GWT cannot hold ids that are empty or have spaces: {few(unfit)}. "
            "Save as .npz or .json. Or read the map with other `ids=`."
        )
    if graph.is_weighted and not is_gwt:
        warn("Left out the edge weights, which GAL cannot hold. .npz, .json and .gwt keep them.")
    layer, column = ("_".join(str(name).split()) for name in (graph.name, graph.ids.name))
    mark = _WEIGHTED if graph.is_weighted and is_gwt else ""
    yield f"0 {graph.n} {layer or 'graph'}{mark} {column or 'id'}\n"
    for label, (first, last) in zip(ids, pairwise(links.indptr.tolist()), strict=True):
        neighbors = [ids[node] for node in links.indices[first:last].tolist()]
        if is_gwt:
            pairs = zip(neighbors, links.data[first:last].tolist(), strict=True)
            yield "".join(f"{label} {end} {w!r}\n" for end, w in pairs) or f"{label} {label} 0\n"
        else:
            yield f"{label} {len(neighbors)}\n{' '.join(neighbors)}\n"
