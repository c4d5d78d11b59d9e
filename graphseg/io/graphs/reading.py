"""Choose the reader for a file, and name the file in whatever goes wrong."""

from __future__ import annotations

import dataclasses
import importlib
import os
import re
import shutil
import tempfile
from pathlib import Path, PurePosixPath

from graphseg.errors import InputError, few
from graphseg.graph.core import WeightedGraph
from graphseg.graph.geometry import check_rule
from graphseg.graph.islands import check_island_rule, handle_islands
from graphseg.io.graphs.examples import EXAMPLES
from graphseg.io.graphs.request import Request
from graphseg.io.unpack import open_zip

_SHAPE_SUFFIXES = (".shp", ".gpkg", ".geojson", ".fgb", ".parquet", ".geoparquet")
# The module whose `read` takes each kind of file. Only the one that is needed gets imported.
_READERS = {
    ".json": "dual_json",
    ".gal": "gal",
    ".gwt": "gwt",
    ".npz": "npz",
    ".csv": "edge_list",
    ".tsv": "edge_list",
    ".txt": "edge_list",
    **dict.fromkeys(_SHAPE_SUFFIXES, "shapes"),
}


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
) -> WeightedGraph:
    """Read a graph from a file, or build it from a file of shapes.

    Parameters
    ----------
    source
        NetworkX or GerryChain JSON, GAL, GWT, a CSV edge list, an ``.npz`` matrix, a shapefile,
        GeoPackage, GeoJSON or GeoParquet; or one of `graphseg.datasets.names`. Any of the files
        may be zipped, and those that are text may be gzipped.
    ids
        The column that holds the ids. By default they are the file's own, or row numbers from 0.
    contiguity
        For polygons: ``"rook"`` links those that share a border of positive length, and
        ``"queen"`` those that share any point.
    edge_weight
        The edge attribute to use as weights: ``"weight"`` for GWT's third column, or
        ``"shared_perim"`` for the length of polygons' common border. By default edges count 1,
        but a matrix keeps its values.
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
    check_rule(contiguity, knn, distance, snap)
    check_island_rule(islands)
    given, path = os.fspath(source), Path(os.path.expanduser(source))
    request = Request(
        _stem(path), ids, contiguity, edge_weight, knn, distance, snap, layer, decimal
    )
    if not os.path.isfile(path) and (example := EXAMPLES.get(given.lower())):
        path = example.path
        knn = knn if request.by_distance else example.knn
        request = dataclasses.replace(request, ids=ids or example.ids, knn=knn)
    try:
        return handle_islands(_read(path, request), islands)
    except InputError as error:
        raise InputError(f"{given}: {error}") from None
    except MemoryError:
        raise InputError(f"{given}: It is too large to read in the memory at hand.") from None


def suffix_of(path: Path | PurePosixPath) -> str:
    """Give the suffix that tells a file's format, looking past ``.gz``."""
    return PurePosixPath(path.name.lower().removesuffix(".gz")).suffix


def _stem(path: Path) -> str:
    return re.sub(r"(?i)(?<=.)\.\w+(\.gz|\.zip)?$", "", path.name)


def _read(path: Path, request: Request) -> WeightedGraph:
    if not os.path.exists(path):
        raise InputError(
            f"There is no such file, nor a bundled example of that name ({', '.join(EXAMPLES)})."
        )
    if path.is_dir():
        chosen, request = _choose(sorted(entry.name for entry in path.iterdir()), request)
        path = path / chosen
    suffix = suffix_of(path)
    if suffix == ".zip":
        return _read_zip(path, request)
    if suffix in (".dbf", ".shx", ".prj"):
        raise InputError("It is one part of a shapefile. Give the .shp file beside it.")
    if suffix not in _READERS:
        raise InputError(
            f"Its name does not tell its format. It should end in {', '.join(_READERS)} or .zip."
        )
    return importlib.import_module(f"{__package__}.{_READERS[suffix]}").read(path, request)


def _read_zip(path: Path, request: Request) -> WeightedGraph:
    with tempfile.TemporaryDirectory(prefix="graphseg-") as folder:
        with open_zip(path) as archive:
            chosen, request = _choose(archive.namelist(), request)
            stem = chosen.rpartition(".")[0]
            # Members get names of our own, so that none can land outside the folder.
            unpacked = Path(folder, "map" + suffix_of(PurePosixPath(chosen)))
            for member in archive.namelist():
                base, _, suffix = member.lower().rpartition(".")
                is_part = base == stem.lower() and suffix in ("shx", "dbf", "prj", "cpg")
                if member == chosen or is_part:
                    target = unpacked.with_suffix(f".{suffix}") if is_part else unpacked
                    with archive.open(member) as packed, target.open("wb") as file:
                        shutil.copyfileobj(packed, file)
        return _read(unpacked, request)


def _choose(names: list[str], request: Request) -> tuple[str, Request]:
    """Pick the one map among the files of a folder or an archive. Shapes go before the rest."""
    files = {name: PurePosixPath(name.replace("\\", "/")) for name in names}
    readable = [n for n, p in files.items() if suffix_of(p) in _READERS and p.name[0] != "."]
    found = [name for name in readable if suffix_of(files[name]) in _SHAPE_SUFFIXES]
    found = found or [name for name in readable if suffix_of(files[name]) != ".txt"] or readable
    if not found:
        raise InputError("It holds no shapefile or graph.")
    for candidates in (found, readable):
        named = [n for n in candidates if request.layer in (n, files[n].name, files[n].stem)]
        if len(named) == 1:
            return named[0], dataclasses.replace(request, layer=None)
    if len(found) > 1:
        raise InputError(f"It holds several maps: {few(found, 10)}. Choose one with --layer.")
    return found[0], request
