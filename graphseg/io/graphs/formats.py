"""The table of formats, and how to tell which one a file is in."""

from __future__ import annotations

import os
import zipfile
from pathlib import Path

from graphseg.errors import InputError
from graphseg.graph.core import WeightedGraph
from graphseg.io.graphs import arcgis, dual_json, geoda, matrix, neighbor_lists, npz
from graphseg.io.graphs.examples import EXAMPLES
from graphseg.io.graphs.request import Request
from graphseg.io.unpack import first_bytes, refuse_legacy, suffix_of


def _read_shapes(request: Request, *, is_table: bool = False) -> WeightedGraph:
    from graphseg.io.graphs import shapes  # with GeoPandas, which is slow to load

    return shapes.read(request, is_table=is_table)


def _read_edge_list(request: Request) -> WeightedGraph:
    from graphseg.io.graphs import edge_list  # with pandas, likewise

    return edge_list.read(request)


SHAPE_SUFFIXES = (".shp", ".gpkg", ".geojson", ".fgb", ".parquet", ".geoparquet")
SHAPEFILE_PARTS = (".shx", ".prj", ".cpg")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
# These say little, or are shared by several formats, so the text comes first.
_LOOSE_SUFFIXES = (*TEXT_SUFFIXES, ".adj", ".graph")

# Each reader, the suffixes that ask for it, and the test by which text of other names does. Text is
# offered to them in this order, the most distinctive first, until its suffix's own.
_FORMATS = (
    (dual_json.read, (".json",), None),
    (_read_shapes, SHAPE_SUFFIXES, None),
    (npz.read, (".npz",), None),
    (arcgis.read_swm, (".swm",), None),
    (arcgis.read_dbf, (".dbf",), None),
    (matrix.read_matrix_market, (".mtx", ".mm"), matrix.is_matrix_market),
    (neighbor_lists.read_geobugs, (".bugs", ".geobugs"), neighbor_lists.is_geobugs),
    (neighbor_lists.read_counties, (), neighbor_lists.is_counties),
    (neighbor_lists.read_inla, (".adj", ".graph"), neighbor_lists.is_inla),
    (geoda.read_gal, (".gal",), geoda.is_gal),
    (neighbor_lists.read_stata, (), neighbor_lists.is_stata),
    (geoda.read_gwt, (".gwt", ".kwt"), geoda.is_gwt),
    (arcgis.read_text, (), arcgis.is_text),
    (matrix.read_matrix, (), matrix.is_matrix),
    (_read_edge_list, TEXT_SUFFIXES, None),
)
BY_SUFFIX = {suffix: read for read, suffixes, _ in _FORMATS for suffix in suffixes}


def read_file(request: Request) -> WeightedGraph:
    """Read a file by its name or, where that leaves a doubt, by its text."""
    suffix = request.suffix
    named = BY_SUFFIX.get(suffix)
    if named is not None and suffix not in _LOOSE_SUFFIXES:
        return named(request)
    if suffix in SHAPEFILE_PARTS:
        raise InputError("It is one part of a shapefile. Give the .shp file beside it.")
    if request.rule.by_distance and suffix in (".xlsx", *TEXT_SUFFIXES):
        return _read_shapes(request, is_table=True)
    is_text = b"\0" not in request.text[:1000].rstrip(b"\0")
    for read, _, recognizes in _FORMATS:
        if read is named or (is_text and recognizes and recognizes(request.text)):
            return read(request)
    raise InputError(
        "Neither its name nor its text tells its format. "
        f"It should end in {', '.join(BY_SUFFIX)} or .zip."
    )


def is_map(source: str | os.PathLike[str]) -> bool:
    """Tell a map from a table, for a command that takes either. CSV and dBase count as tables."""
    path = Path(source).expanduser()
    if path.is_dir():
        refuse_legacy(entry.name for entry in path.iterdir())
    if not path.is_file():
        return path.is_dir() or os.fspath(source).lower() in EXAMPLES
    suffix = suffix_of(path)
    if suffix == ".zip" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            inside = set(map(suffix_of, archive.namelist()))
        # A map comes with a .json or in a second zip, but so may the notes of a table.
        vague = set() if ".csv" in inside else {".json", ".zip"}
        return bool(inside & {*SHAPE_SUFFIXES, *vague} - {".parquet"})
    if suffix == ".parquet":
        return _has_shapes(path)
    if suffix == ".json":
        # The Census API's tables are arrays.
        return not first_bytes(path).lstrip().startswith(b"[")
    return suffix in BY_SUFFIX and suffix not in (*TEXT_SUFFIXES, ".dbf")


def _has_shapes(path: Path) -> bool:
    import pyarrow.parquet

    try:
        return b"geo" in (pyarrow.parquet.read_schema(path).metadata or {})
    except (OSError, ValueError):
        return False  # the table reader says what is wrong with it
