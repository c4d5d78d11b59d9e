"""ArcGIS's spatial weights: as text, as a .swm file, and as a dBase table."""

from __future__ import annotations

import io
import struct
from array import array
from contextlib import suppress
from typing import Any

import numpy as np

from graphseg.errors import InputError, few
from graphseg.graph.core import WeightedGraph
from graphseg.io.graphs.geoda import are_triples, read_triples
from graphseg.io.graphs.lines import head_of, is_number, lines_of
from graphseg.io.graphs.links import FileLinks, listed_links
from graphseg.io.graphs.request import Request
from graphseg.io.text import as_utf8
from graphseg.io.unpack import read_bytes
from graphseg.limits import check_size


def is_text(text: bytes) -> bool:
    header, rest = head_of(text)
    is_name = len(header) == 1 and header[0].isidentifier()
    return is_name and are_triples(rest) and all(is_number(words[0]) for words in rest)


def read_text(request: Request) -> WeightedGraph:
    """Read text weights: the name of the id field, then lines of two whole ids and a weight."""
    lines = lines_of(request.text)
    _, (key,) = next(lines)
    return read_triples(lines, None, key, request).shares(request)


def read_swm(request: Request) -> WeightedGraph:
    """Read binary spatial weights matrices.

    After a line of settings come the number of units and a flag for row standardisation. Each unit
    has its id and its number of neighbours, and if there are any, their ids, their weights (or one
    for all, under ``FIXEDWEIGHTS``) and the weights' sum before standardisation. All are
    little-endian.
    """
    header, _, body = read_bytes(request.path).partition(b"\n")
    settings = _settings(as_utf8(header, request.encoding).decode())
    is_fixed, is_long = (settings.get(k, "").lower() == "true" for k in ("FIXEDWEIGHTS", "HASID64"))
    # libpysal writes a sum for an island too. Only the right reading ends where the file does.
    for islands_have_sums in False, True:
        with suppress(struct.error):
            links = _swm_links(body, "q" if is_long else "i", is_fixed, islands_have_sums)
            return links._replace(key=settings.get("UNIQUEID")).shares(request)
    raise InputError("It is cut short or damaged. Copy or export it again.")


def _swm_links(body: bytes, whole: str, is_fixed: bool, islands_have_sums: bool) -> FileLinks:
    """Read the units, whose ids have the type `whole`. A `struct.error` says they do not fit."""

    def take(count: int, kind: str) -> tuple[Any, ...]:
        layout = f"<{count}{kind}"
        return struct.unpack(layout, stream.read(struct.calcsize(layout)))

    stream, units, weights = io.BytesIO(body), [], array("d")
    size, _ = take(2, whole)
    check_size(size)
    for _ in range(size):
        label, degree = take(2, whole)
        units.append((label, take(degree, whole)))
        if degree or islands_have_sums:
            *values, _ = take(1 + (min(degree, 1) if is_fixed else degree), "d")
            weights.extend(values * degree if is_fixed else values)
    if stream.read(1):
        raise struct.error("bytes are left over")
    return listed_links(units, size)._replace(values=np.frombuffer(weights))


def _settings(header: str) -> dict[str, str]:
    """Read ``VERSION@10.1;UNIQUEID@FIPS;...``, or before ArcGIS 10.1, ``FIPS;its projection``."""
    items = header.strip().split(";")
    if len(items) < 2:
        raise InputError("It does not start as a .swm file does. Export it again from ArcGIS.")
    if not items[0].upper().startswith("VERSION@"):
        return {"UNIQUEID": items[0]}
    return {k.upper(): v for k, _, v in (item.partition("@") for item in items)}


def read_dbf(request: Request) -> WeightedGraph:
    """Read a dBase table, whose last columns are the id field, NID and WEIGHT."""
    from graphseg.areas.align import id_text
    from graphseg.io.layers import read_layer

    table = read_layer(request.path, request.encoding, None, shapes=False)
    names = [name.upper() for name in table.columns]
    if len(names) < 3 or names[-2:] != ["NID", "WEIGHT"]:
        raise InputError(
            f"It has the columns {few(table.columns)}, where ArcGIS's weights end with NID and "
            "WEIGHT, so it may be one part of a shapefile. Give the .shp file beside it."
        )
    cells = (map(id_text, column.tolist()) for _, column in table.iloc[:, -3:].items())
    rows = ([cell for cell in row if cell] for row in zip(*cells, strict=True))
    return read_triples(enumerate(rows, 1), None, table.columns[-3], request).shares(request)
