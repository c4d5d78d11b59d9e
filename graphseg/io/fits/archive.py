"""``fit.zip``: what CSV cannot hold exactly, as Parquet, NPY and JSON. Nothing is pickled."""

from __future__ import annotations

import dataclasses
import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from graphseg.graph.core import WeightedGraph

_SPARSE_PARTS = ("data", "indices", "indptr")
# What reading a damaged file raises. Both zipfile and HDF5 use RuntimeError for strange headers.
DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    LookupError,
    TypeError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)


def to_plain(value: Any) -> Any:
    """Return a value as JSON can hold it; what has no such form becomes its text."""
    if isinstance(value, np.generic | np.ndarray | pd.Index):
        value = value.tolist()
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    if value is pd.NA:
        return None
    return value if isinstance(value, str | int | float | None) else str(value)


def _as_label(value: Any) -> Any:
    return tuple(map(_as_label, value)) if isinstance(value, list) else value


class Archive(zipfile.ZipFile):
    """A zip file whose members are values, arrays, tables and graphs."""

    def __init__(self, path: Path, mode: Any = "r") -> None:
        super().__init__(path, mode)
        if any(member.compress_type != zipfile.ZIP_STORED for member in self.infolist()):
            self.close()
            raise ValueError("its members are compressed, so graphseg did not write it")

    def put_value(self, name: str, value: Any) -> None:
        """Store plain values."""
        self.writestr(f"{name}.json", json.dumps(to_plain(value)))

    def value(self, name: str) -> Any:
        """Return what `put_value` stored."""
        return json.loads(self.read(f"{name}.json"))

    def put_array(self, name: str, array: np.ndarray) -> None:
        """Store an array of numbers."""
        with self.open(f"{name}.npy", "w", force_zip64=True) as member:
            np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)

    def array(self, name: str) -> np.ndarray:
        """Return what `put_array` stored."""
        with self.open(f"{name}.npy") as member:
            return np.lib.format.read_array(member, allow_pickle=False)

    def put_frame(self, name: str, frame: pd.DataFrame) -> None:
        """Store a table with its index, labels and types.

        Parquet wants text labels and one type a column, so columns go by position, and those
        that hold arbitrary objects go as JSON.
        """
        levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
        columns = [pd.Series(level) for level in levels]
        columns += [column.reset_index(drop=True) for _, column in frame.items()]
        as_json = [k for k, column in enumerate(columns) if _needs_json(column)]
        for k in as_json:
            columns[k] = pd.Series([json.dumps(to_plain(cell)) for cell in columns[k]], dtype=str)
        self.writestr(
            f"{name}.parquet",
            pd.DataFrame({str(k): column for k, column in enumerate(columns)}).to_parquet(),
        )
        layout = {"index": frame.index.names, "columns": frame.columns, "as_json": as_json}
        self.put_value(name, {**layout, "column_names": frame.columns.names})

    def frame(self, name: str) -> pd.DataFrame:
        """Return what `put_frame` stored."""
        layout = self.value(name)
        table = pd.read_parquet(io.BytesIO(self.read(f"{name}.parquet")))
        depth = len(layout["index"])
        for k in layout["as_json"]:
            cells = [json.loads(cell) for cell in table[str(k)]]
            table[str(k)] = pd.Series(
                list(map(_as_label, cells)) if k < depth else cells, dtype="O"
            )
        table = table.set_index(list(table.columns[:depth]))
        table.index.names = layout["index"]
        nested = len(layout["column_names"]) > 1
        table.columns = pd.Index(list(map(_as_label, layout["columns"])), tupleize_cols=nested)
        table.columns.names = layout["column_names"]
        return table

    def put_graph(self, name: str, graph: WeightedGraph) -> None:
        """Store a graph with its ids, data and shapes."""
        for part in _SPARSE_PARTS:
            self.put_array(f"{name}/{part}", getattr(graph.adjacency, part))
        self.put_frame(f"{name}/areas", graph.data)
        shapes = graph.geometry
        crs = None if shapes is None or shapes.crs is None else shapes.crs.to_wkt()
        self.put_value(name, {"name": graph.name, "shapes": shapes is not None, "crs": crs})
        if shapes is not None:
            table = pd.DataFrame({"wkb": shapes.to_wkb().to_numpy()})
            self.writestr(f"{name}/shapes.parquet", table.to_parquet())

    def graph(self, name: str) -> WeightedGraph:
        """Return what `put_graph` stored."""
        facts, areas = self.value(name), self.frame(f"{name}/areas")
        parts = tuple(self.array(f"{name}/{part}") for part in _SPARSE_PARTS)
        adjacency = sp.csr_array(parts, shape=(len(areas), len(areas)))
        adjacency.check_format(full_check=True)
        shapes = None
        if facts["shapes"]:
            from geopandas import GeoSeries

            table = pd.read_parquet(io.BytesIO(self.read(f"{name}/shapes.parquet")))
            shapes = GeoSeries.from_wkb(table["wkb"].to_numpy(), crs=facts["crs"])
        return WeightedGraph(
            adjacency, ids=areas.index, data=areas, geometry=shapes, name=facts["name"]
        )


def _needs_json(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        kind = pd.api.types.infer_dtype(column.cat.categories)
        return kind not in ("string", "integer", "floating", "boolean")
    if isinstance(column.dtype, pd.SparseDtype):
        return True
    return column.dtype.name in ("object", "geometry") or column.dtype.kind == "c"
