"""``fit.zip``: what CSV cannot hold exactly, as Parquet, NPY and JSON. Nothing is pickled."""

from __future__ import annotations

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from graphseg.graph.core import WeightedGraph
from graphseg.io import codec

SPARSE_PARTS = ("data", "indices", "indptr")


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
        self.writestr(f"{name}.json", json.dumps(codec.to_plain(value)))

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
        levels = [pd.Series(frame.index.get_level_values(k)) for k in range(frame.index.nlevels)]
        columns = [*levels, *(column.reset_index(drop=True) for _, column in frame.items())]
        flat = pd.DataFrame(dict(enumerate(columns)))
        mixed = codec.json_columns(flat, objects=True)
        self.writestr(f"{name}.parquet", codec.to_parquet(flat, mixed))
        layout = {
            "index": frame.index.names,
            "columns": frame.columns,
            "as_json": [*map(int, mixed)],
        }
        self.put_value(name, {**layout, "column_names": frame.columns.names})

    def frame(self, name: str) -> pd.DataFrame:
        """Return what `put_frame` stored."""
        layout = self.value(name)
        mixed, depth = list(map(str, layout["as_json"])), len(layout["index"])
        table = codec.from_parquet(self.read(f"{name}.parquet"), mixed)
        for level in table.columns[:depth].intersection(mixed):
            table[level] = pd.Series(list(map(_as_label, table[level])), dtype=object)
        table = table.set_index(list(table.columns[:depth]))
        table.index.names = layout["index"]
        nested = len(layout["column_names"]) > 1
        table.columns = pd.Index(list(map(_as_label, layout["columns"])), tupleize_cols=nested)
        table.columns.names = layout["column_names"]
        return table

    def put_graph(self, name: str, graph: WeightedGraph) -> None:
        """Store a graph with its ids, data and shapes."""
        for part in SPARSE_PARTS:
            self.put_array(f"{name}/{part}", getattr(graph.adjacency, part))
        self.put_frame(f"{name}/areas", graph.data)
        shapes, crs = graph.geometry, None
        if shapes is not None:
            content, crs = codec.shapes_to_parquet(shapes)
            self.writestr(f"{name}/shapes.parquet", content)
        self.put_value(name, {"name": graph.name, "shapes": shapes is not None, "crs": crs})

    def graph(self, name: str) -> WeightedGraph:
        """Return what `put_graph` stored."""
        facts, areas = self.value(name), self.frame(f"{name}/areas")
        parts = tuple(self.array(f"{name}/{part}") for part in SPARSE_PARTS)
        adjacency = sp.csr_array(parts, shape=(len(areas), len(areas)))
        adjacency.check_format(full_check=True)
        shapes = None
        if facts["shapes"]:
            table = codec.from_parquet(self.read(f"{name}/shapes.parquet"))
            shapes = codec.shapes_from(table, facts["crs"])
        return WeightedGraph(
            adjacency, ids=areas.index, data=areas, geometry=shapes, name=facts["name"]
        )
