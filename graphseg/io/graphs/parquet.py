"""Tables of nodes as Parquet, which keeps each column's type."""

from __future__ import annotations

import io
import json
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from graphseg.graph.limits import check_size
from graphseg.io.graphs.json_writer import plain_value
from graphseg.io.unpack import check_unpacked

_MIXED = b"graphseg:json_columns"


def checked_parquet(content: bytes) -> pq.ParquetFile:
    """Open Parquet whose rows and unpacked size are within the limits."""
    file = pq.ParquetFile(io.BytesIO(content))
    groups = [file.metadata.row_group(group) for group in range(file.num_row_groups)]
    check_size(sum(group.num_rows for group in groups))
    check_unpacked(sum(group.total_byte_size for group in groups), len(content))
    return file


def to_parquet(frame: pd.DataFrame) -> bytes:
    """Store the columns. One that mixes types, as JSON's attributes do, is kept as JSON text."""
    frame = frame.rename(columns=str)
    mixed = [name for name, column in frame.items() if _is_mixed(column)]
    for name in mixed:
        frame[name] = [json.dumps(value, default=plain_value) for value in frame[name]]
    table = pa.Table.from_pandas(frame, preserve_index=False)
    table = table.replace_schema_metadata({**table.schema.metadata, _MIXED: json.dumps(mixed)})
    stream = io.BytesIO()
    pq.write_table(table, stream, compression="zstd")
    return stream.getvalue()


def from_parquet(content: bytes) -> pd.DataFrame:
    table = checked_parquet(content).read(use_threads=False)
    frame = table.to_pandas(use_threads=False)
    for name in json.loads(table.schema.metadata[_MIXED]):
        frame[name] = pd.Series([json.loads(text) for text in frame[name]], dtype=object)
    return frame


def _is_mixed(column: Any) -> bool:
    if column.dtype != object:
        return column.dtype.name == "geometry"
    return pd.api.types.infer_dtype(column) not in ("string", "bytes", "date", "boolean", "empty")
