"""Files that keep their columns' types: GIS layers, Parquet and Stata."""

from __future__ import annotations

import io
import warnings

import numpy as np
import pandas as pd

from graphseg.io.tables.source import TableFile
from graphseg.io.unpack import parsing
from graphseg.limits import check_dense


def read_attributes(file: TableFile) -> pd.DataFrame:
    """Read the attribute table of a GIS file's first layer."""
    from graphseg.io.layers import read_layer

    return _prepared(read_layer(file.path, file.encoding, None, shapes=False))


def read_parquet(file: TableFile) -> pd.DataFrame:
    """Read Parquet, with a stored index as a column and without shapes."""
    from graphseg.io.codec import checked_table

    with parsing("It is not a readable Parquet file"):
        table = checked_table(file.content, binary=False, is_dense=True).to_pandas()
    is_counter = table.index.names == [None] and table.index.dtype.kind == "i"
    return _prepared(table.reset_index(drop=is_counter or table.index.name in table.columns))


def read_stata(file: TableFile) -> pd.DataFrame:
    """Read a Stata file, with its value labels where every value has one."""
    with parsing("It is not a readable Stata file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about encodings and chunks
        with pd.read_stata(io.BytesIO(file.content), iterator=True) as reader:
            table = reader.read(convert_categoricals=False)
            labels, has_words = reader.variable_labels(), bool(reader.value_labels())
        worded = _words(file, list(table)) if has_words else {}
    check_dense(len(table), len(table.columns), "its cells")
    columns = {}
    for name, column in table.items():
        columns[name] = _widened(column)
        if (words := worded.get(name)) is not None:
            columns[name], columns[f"{name}_code"] = words, columns[name]
    table = _prepared(pd.DataFrame(columns))
    table.attrs["labels"] = {name: label for name, label in labels.items() if label}
    return table


def _words(file: TableFile, names: list[str]) -> dict[str, pd.Series]:
    """Return the value labels, which Stata shows, of the columns that have one for each value."""
    try:
        table = pd.read_stata(io.BytesIO(file.content), columns=names)
    except ValueError:  # two values have one label, as counties of different states may
        half = len(names) // 2
        return _words(file, names[:half]) | _words(file, names[half:]) if half else {}
    return {
        name: column.astype(object)
        for name, column in table.select_dtypes("category").items()
        if all(isinstance(label, str) for label in column.cat.categories)
    }


def _widened(column: pd.Series) -> pd.Series:
    """Return Stata's small types as those in which sums neither overflow nor show rounding."""
    if column.dtype == np.float32:
        values = column.to_numpy()
        return pd.Series(np.where(values % 1 == 0, values, values.astype(str).astype(float)))
    return column.astype(np.int64) if column.dtype.kind == "i" else column


def _prepared(table: pd.DataFrame) -> pd.DataFrame:
    """Prepare a typed table, of which only the text is left to interpret."""
    table = table.rename(columns=str)
    for name in table.columns:
        kind = pd.api.types.infer_dtype(table[name])
        if kind == "string":
            table[name] = table[name].astype(object).where(table[name].notna(), "")
        elif kind == "decimal":
            table[name] = table[name].astype(float)
    table.attrs = {}
    return table.set_axis(range(1, len(table) + 1))
