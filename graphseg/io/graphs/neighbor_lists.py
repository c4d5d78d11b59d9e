"""Lists of neighbours: INLA's, GeoBUGS's, Stata's and the Census Bureau's."""

from __future__ import annotations

import re

import numpy as np

from graphseg.errors import InputError, few
from graphseg.geometry.edges import number_nodes
from graphseg.graph.core import WeightedGraph
from graphseg.io.graphs.lines import (
    HEAD_LINES,
    MEND,
    head_of,
    is_number,
    lines_of,
    lone_count,
    wrong_line,
)
from graphseg.io.graphs.links import FileLinks, check_listed, listed_links, numbered_links
from graphseg.io.graphs.matrix import read_cells
from graphseg.io.graphs.request import Request
from graphseg.io.unpack import parsing
from graphseg.limits import check_size

_OPENING = rb"""(?<![\w.])["`]?%s["`]?\s*(?:=|<-)\s*c\s*\("""
# The Bureau's own file lacks one county's name. A spreadsheet changes separators, quotes and zeros.
_NAME = r'(?:"[^"]*"|[^\d"\t;][^"\t;]{0,99}|)'
_PAIR = re.compile(rf'{_NAME}[\t,;]"?(\d{{4,5}})?"?[\t,;]{_NAME}[\t,;]"?(\d{{4,5}})"?\s*', re.A)


def is_inla(text: bytes) -> bool:
    header, rest = head_of(text)
    size = lone_count(header)
    counted = all(words[1:2] == [str(len(words) - 2)] for words in rest)
    return size is not None and counted and len(rest) == min(size, HEAD_LINES)


def read_inla(request: Request) -> WeightedGraph:
    """Read INLA's graphs: the number of nodes, then each node's number, count and neighbours.

    Line breaks mean nothing, and nodes are numbered from 1, or from 0 if there is a node 0.
    """
    size, *numbers = _numbers(request.text)
    nodes, sources, targets, at = [], [], [], 0
    while at < len(numbers):
        if at + 1 == len(numbers) or at + 2 + numbers[at + 1] > len(numbers):
            raise InputError(f"Its counts of neighbours do not add up to its length. {MEND}")
        node, degree = numbers[at : at + 2]
        nodes.append(node)
        sources += [node] * degree
        targets += numbers[at + 2 : at + 2 + degree]
        at += 2 + degree
    check_listed(size, len(nodes))
    first = 0 if 0 in nodes else 1
    if len(absent := np.setdiff1d(np.arange(first, first + size), nodes)):
        raise InputError(
            f"An INLA graph lists each node from {first} to {first + size - 1} once, and this "
            f"lacks {few(absent)}. Check the count of neighbours before that."
        )
    return numbered_links(size, sources, targets, first=first).neighbors(request)


def _numbers(text: bytes) -> list[int]:
    # R writes 100000 as 1e+05.
    text = re.sub(rb"#.*", b"", text)
    text = re.sub(rb"e\+0(\d)\b", lambda power: b"0" * int(power[1]), text)
    if stray := re.search(rb"[^\d\s]|\d{13}", text):
        line = text.count(b"\n", 0, stray.start()) + 1
        raise InputError(f"Line {line} holds more than the whole numbers of an INLA graph.")
    if not text.strip():
        raise InputError("It is empty.")
    return list(map(int, text.split()))


def is_geobugs(text: bytes) -> bool:
    return bool(re.search(rb"\A\s*list\s*\(|" + _OPENING % b"(?:num|adj|weights)", text[: 2**16]))


def read_geobugs(request: Request) -> WeightedGraph:
    """Read GeoBUGS's adjacency: ``list(num = c(...), adj = c(...))``, or R's ``dput`` of it.

    ``num`` counts each area's neighbours, and ``adj`` lists them in turn, numbered from 1.
    """
    text = re.sub(rb"#.*", b"", request.text)
    degrees, targets, weights = (_vector(text, name) for name in ("num", "adj", "weights"))
    if degrees is None or targets is None:
        raise InputError("It lacks num = c(...) or adj = c(...), or is cut short. Export it again.")
    check_size(len(degrees), len(targets))
    is_count = np.isfinite(degrees) & (degrees >= 0) & (degrees == np.floor(degrees))
    if not is_count.all() or degrees.sum() != len(targets):
        raise InputError(
            f"Its num should count the {len(targets):,} neighbours in adj, and adds up to "
            f"{degrees.sum():,.15g}. Correct one of them."
        )
    if weights is not None and len(weights) != len(targets):
        raise InputError(f"It has {len(weights):,} weights for {len(targets):,} neighbours.")
    sources = np.repeat(np.arange(1, len(degrees) + 1), degrees.astype(np.int64))
    links = numbered_links(len(degrees), sources, targets, weights)
    return links.neighbors(request) if weights is None else links.shares(request)


def _vector(text: bytes, name: str) -> np.ndarray | None:
    opening = re.search(_OPENING % name.encode(), text)
    if opening is None:
        return None
    cells, closing, _ = text[opening.end() :].partition(b")")
    if not closing:
        raise InputError(f"It ends in the middle of {name}. Copy or export it again.")
    with parsing(f"Its {name} must hold only numbers"):
        # R marks whole numbers with L.
        return np.array(list(map(float, cells.translate(bytes.maketrans(b",L", b"  ")).split())))


def is_stata(text: bytes) -> bool:
    header, rest = head_of(text)
    size = lone_count(header)
    if size is None or not 0 < len(rest) <= size:
        return False
    distinct = [[words[0] for words in rest], *rest]
    is_list = all(len(set(words)) == len(words) for words in distinct)
    return is_list or _id_columns(size, rest) is not None


def read_stata(request: Request) -> WeightedGraph:
    """Read Stata's text weights: the number of units, then a line for each.

    A line is an id and its neighbours' ids (``nlist``), or a matrix's row, with or without an id.
    """
    lines = lines_of(request.text)
    size = int(next(lines)[1][0])
    left = _id_columns(size, head_of(request.text)[1])
    if left is None:
        return listed_links(((words[0], words[1:]) for _, words in lines), size).neighbors(request)
    return read_cells(lines, size, left).matrix(request)


def _id_columns(size: int, rows: list[list[str]]) -> int | None:
    """Count the columns before a matrix, 0 or 1, or give None if the rows are no matrix."""
    left = len(rows[0]) - size
    # A list of neighbours is never longer than the number of units, and names none twice.
    diagonal = [row[at] for at, row in enumerate(rows) if at < len(row)]
    is_hollow = all(is_number(cell) and not float(cell) for cell in diagonal)
    return left if left == 1 or (left == 0 and is_hollow) else None


def is_counties(text: bytes) -> bool:
    lines = text[:2000].decode(errors="replace").strip("\n").split("\n")[:10]
    rows = [_PAIR.fullmatch(line) for line in lines]
    return bool(rows[0] and rows[0][1]) and any(row and not row[1] for row in rows)


def read_counties(request: Request) -> WeightedGraph:
    """Read the Census Bureau's county adjacency file of 2010.

    A line has a county's name and GEOID, then a neighbour's, with tabs between. The first two are
    blank while the county stays the same. The later files have a header, and are edge lists.
    """
    county, pairs = "", []
    for line, text in enumerate(request.text.decode().split("\n"), 1):
        if row := _PAIR.fullmatch(text):
            county = row[1] or county
            pairs.append((county, row[2]))
        elif text.strip():
            raise wrong_line(line, text.split(), "give the names and GEOIDs of two neighbours")
    ids = sorted({geoid for pair in pairs for geoid in pair}, key=lambda geoid: (int(geoid), geoid))
    node = number_nodes(ids)
    # Every county is listed as its own neighbour.
    links = np.array([(node[a], node[b]) for a, b in pairs if a != b], dtype=int).reshape(-1, 2)
    counties = FileLinks(ids, links[:, 0], links[:, 1], key="GEOID")
    return counties.graph(request, directed=bool(request.directed))
