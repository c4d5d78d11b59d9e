"""SciPy's ``.npz`` matrices, and our own format, which adds to one the ids, data and shapes.

Version 1 has these members beside SciPy's, which SciPy ignores:

- ``graphseg.json``: ``version``, ``id_name``, ``crs`` as WKT or null, and perhaps ``rule``;
- ``ids.parquet``: one column;
- ``data.parquet``, if there is data;
- ``geometry.parquet``, if there are shapes: one column of well-known binary.
"""

from __future__ import annotations

import json
import math
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphseg.errors import InputError
from graphseg.geometry.edges import WEIGHT, chosen_weight, hashable_id
from graphseg.geometry.neighbors import NeighborRule
from graphseg.graph.core import WeightedGraph, relabel
from graphseg.io.graphs.request import Request
from graphseg.io.unpack import open_zip, parsing
from graphseg.limits import check_size

VERSION = 1
_MANIFEST = "graphseg.json"


def read(request: Request) -> WeightedGraph:
    request.refuse_shape_options()
    is_weighted = chosen_weight(request.edge_weight, [WEIGHT]) is not None
    with open_zip(request.path) as archive, parsing("It is damaged"):
        parts = _stored_parts(archive, request.name) if _MANIFEST in archive.namelist() else {}
        _check_arrays(archive)
        matrix = _sound(sp.load_npz(request.path))
    graph = WeightedGraph(matrix, name=request.name, **parts)
    if not is_weighted:
        graph = graph._replace(graph.adjacency != 0, rule=graph.rule._replace(weights=None))
    return relabel(graph, request.ids)


def write(graph: WeightedGraph, path: Path) -> None:
    import pandas as pd

    from graphseg.io.codec import shapes_to_parquet, to_parquet

    data, geometry = graph.data, graph.geometry
    shapes, crs = (None, None) if geometry is None else shapes_to_parquet(geometry)
    manifest = {"version": VERSION, "id_name": str(graph.ids.name), "crs": crs}
    manifest["rule"] = graph.rule._asdict()
    with path.open("wb") as file:
        sp.save_npz(file, graph.adjacency, compressed=False)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr(_MANIFEST, json.dumps(manifest))
        archive.writestr("ids.parquet", to_parquet(pd.DataFrame({"id": graph.ids})))
        if data.shape[1]:
            archive.writestr("data.parquet", to_parquet(data))
        if shapes is not None:
            archive.writestr("geometry.parquet", shapes)


def _check_arrays(archive: zipfile.ZipFile) -> None:
    """Check what the arrays' headers claim, before anything is allocated for them."""
    if not {"format.npy", "shape.npy", "data.npy"} <= set(archive.namelist()):
        raise InputError("It holds no sparse matrix. Save one with scipy.sparse.save_npz.")
    for member in (item for item in archive.infolist() if item.filename.endswith(".npy")):
        with archive.open(member) as file:
            np.lib.format.read_magic(file)
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        if dtype.hasobject:
            raise InputError("It holds pickled objects, which are never opened. Save only numbers.")
        check_size(0, math.prod(shape))
        if math.prod(shape) * dtype.itemsize > member.file_size:
            raise InputError("It is cut short. Copy or save it again.")
    with archive.open("shape.npy") as file:
        check_size(int(np.lib.format.read_array(file).max()))


def _sound(matrix: Any) -> Any:
    """Check the indices, which SciPy trusts, and shrink the arrays that the graph will copy."""
    if hasattr(matrix, "indptr"):
        if (np.diff(matrix.indptr) < 0).any():
            raise ValueError("its row pointers fall")
        matrix.check_format(full_check=True)
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
        if matrix.dtype.kind == "f" and matrix.has_canonical_format and (matrix.data == 1).all():
            matrix.data = np.ones(len(matrix.data), dtype=bool)
    return matrix


def _stored_parts(archive: zipfile.ZipFile, name: str) -> dict[str, Any]:
    """Read the members now, as the file may go, and decode each at its first use."""
    manifest = json.loads(archive.read(_MANIFEST))
    if manifest["version"] > VERSION:
        raise InputError("A later version of graphseg saved it. Upgrade graphseg to open it.")
    parts: dict[str, Any] = {"rule": NeighborRule(**manifest.get("rule", {}))}
    for part in "ids", "data", "geometry":
        if f"{part}.parquet" in archive.namelist():
            parts[part] = partial(_decoded, archive.read(f"{part}.parquet"), part, manifest, name)
    return parts


def _decoded(content: bytes, part: str, manifest: dict[str, Any], name: str) -> Any:
    import pandas as pd

    from graphseg.io.codec import from_parquet, shapes_from

    with parsing(f"The {part} of {name} cannot be read"):
        frame = from_parquet(content)
        if part != "ids":
            return frame if part == "data" else shapes_from(frame, manifest["crs"])
        labels = list(map(hashable_id, frame["id"])) if frame["id"].dtype == object else frame["id"]
        return pd.Index(labels, name=manifest["id_name"], tupleize_cols=False)
