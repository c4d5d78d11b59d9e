"""How values, tables and shapes are stored, in ``.npz`` graphs and in saved fits alike."""

from __future__ import annotations

import dataclasses
import io
import json
from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from graphseg.io.unpack import check_unpacked
from graphseg.limits import check_dense, check_size

_MIXED = b"graphseg:json_columns"


def to_plain(value: Any) -> Any:
    """Return a value as JSON can hold it; what has no such form becomes its text."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, str | int | float | None):
        return value
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    if value is pd.NA or value is pd.NaT:
        return None
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def checked_table(content: bytes, *, binary: bool = True, is_dense: bool = False) -> pa.Table:
    """Read Parquet whose rows and unpacked size, and if it `is_dense` its cells, are in the limits.

    Its text is checked too, which pandas would decode only when it is used.
    """
    file = pq.ParquetFile(io.BytesIO(content))
    groups = [file.metadata.row_group(group) for group in range(file.num_row_groups)]
    check_size(rows := sum(group.num_rows for group in groups))
    check_dense(rows, file.metadata.num_columns if is_dense else 0, "its cells")
    check_unpacked(sum(group.total_byte_size for group in groups), len(content))
    plain = [field.name for field in file.schema_arrow if not pa.types.is_binary(field.type)]
    table = file.read(None if binary else plain, use_threads=False, use_pandas_metadata=True)
    table.validate(full=True)
    return table


def json_columns(frame: pd.DataFrame, *, objects: bool = False) -> list[str]:
    """Name the columns that Parquet has no type for; with `objects`, all of that dtype too."""
    return [str(name) for name, column in frame.items() if _needs_json(column, objects)]


def to_parquet(frame: pd.DataFrame, mixed: list[str] | None = None) -> bytes:
    """Store the columns. Those in `mixed`, by default the `json_columns`, are kept as JSON text."""
    frame = frame.rename(columns=str)
    mixed = json_columns(frame) if mixed is None else mixed
    for name in mixed:
        frame[name] = [json.dumps(to_plain(value)) for value in frame[name]]
    table = pa.Table.from_pandas(frame, preserve_index=False)
    table = table.replace_schema_metadata({**table.schema.metadata, _MIXED: json.dumps(mixed)})
    stream = io.BytesIO()
    pq.write_table(table, stream, compression="zstd")
    return stream.getvalue()


def from_parquet(content: bytes, mixed: Collection[str] = ()) -> pd.DataFrame:
    """Return what `to_parquet` stored. `mixed` serves where the file does not list them."""
    table = checked_table(content)
    frame = table.to_pandas(use_threads=False)
    for name in mixed or json.loads(table.schema.metadata.get(_MIXED, "[]")):
        frame[name] = pd.Series([json.loads(text) for text in frame[name]], dtype=object)
    return frame


def shapes_to_parquet(shapes: Any) -> tuple[bytes, str | None]:
    """Return a GeoSeries as a column of well-known binary, and its CRS as text."""
    return to_parquet(shapes.to_wkb().to_frame("wkb")), shapes.crs and shapes.crs.to_wkt()


def shapes_from(table: pd.DataFrame, crs: str | None) -> Any:
    """Return the GeoSeries that `shapes_to_parquet` stored."""
    from geopandas import GeoSeries

    return GeoSeries.from_wkb(table["wkb"], crs=crs)


def _needs_json(column: pd.Series, objects: bool) -> bool:
    kind = pd.api.types.infer_dtype
    if isinstance(column.dtype, pd.CategoricalDtype):
        return kind(column.cat.categories) not in ("string", "integer", "floating", "boolean")
    if column.dtype == object:
        return objects or kind(column) not in ("string", "bytes", "date", "boolean", "empty")
    return column.dtype.kind == "c" or column.dtype.name.startswith(("geometry", "Sparse"))
