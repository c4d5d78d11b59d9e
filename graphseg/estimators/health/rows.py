"""The columns that a model needs, from a registry's table or else from the map."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from operator import getitem
from typing import Any

import numpy as np
import pandas as pd

from graphseg.areas.align import find_column, id_keys, matching_columns, source_of
from graphseg.areas.categories import category_labels
from graphseg.areas.keys import map_keys
from graphseg.areas.written import WRITTEN, as_written
from graphseg.counts.suppressed import with_marks
from graphseg.counts.values import areas_text
from graphseg.errors import InputError
from graphseg.estimators.car.inputs import Outcome
from graphseg.estimators.car.rows import Rows


def with_columns(rows: Rows, outcome: Outcome, labels: list[Any], numbers: list[Any]) -> Rows:
    """Label the rows by their cells, and add any of the named columns that only the map has.

    The outcome's count keeps its marks, and the `labels` are as they were written.
    """
    table, data, nodes = rows.table, rows.graph.data, rows.cells % rows.graph.n
    taken = table.set_axis(rows.index[rows.cells])
    taken.attrs = {key: value for key, value in table.attrs.items() if key != WRITTEN}
    readers: dict[Any, Any] = dict.fromkeys([outcome.sizes, outcome.moe, *numbers], getitem)
    readers |= {outcome.count: with_marks} | dict.fromkeys(labels, as_written)
    readers.pop(None, None)
    for name, read in readers.items():
        offered = [*table, *([] if matching_columns(table.columns, name) else data)]
        label = find_column(dict.fromkeys(offered), name, where=source_of(table))
        taken[label] = (
            read(table, label) if label in table else read(data, label).iloc[nodes]
        ).array
    # An absent row has no data, though the map may give its people.
    if matching_columns(table.columns, outcome.count):
        size = find_column(taken.columns, outcome.sizes)
        taken[size] = taken[size].mask(table.isna().all(axis=1).to_numpy())
    return replace(rows, table=taken)


def map_codes(rows: Rows) -> pd.Series | None:
    """Return a map's own ids where its nodes are only numbered, by choice the table's kind."""
    ids, *keys = map_keys(rows.graph.data, list(rows.table))
    keys = [key for key in keys if key.could_be_id and not key.is_row_numbers]
    if not (ids.are_positions and keys):
        return None
    row = int(rows.table.notna().sum(axis=1).argmax())
    written, node = set(id_keys(rows.table.iloc[row])), rows.cells[row] % rows.graph.n
    return max(keys, key=lambda key: (key.text[node] in written, key.has_id_name)).labels


def cell_values(rows: Rows, names: Sequence[Hashable]) -> pd.DataFrame:
    """Return each cell's one value of some columns. It may be written in just one of its rows."""
    columns = {}
    for name in names:
        column = rows.table[find_column(rows.table.columns, name)]
        groups = column.groupby(rows.cells)
        if column.dtype.kind == "f":
            varies = groups.max() - groups.min() > 1e-9 * groups.max().abs()
        else:
            varies = category_labels(column).groupby(rows.cells).nunique() > 1
        if varies.any():
            raise InputError(
                f"{column.name} differs between the strata of "
                f"{areas_text(rows.index[varies.index[varies]])}, and a covariate describes a "
                "whole area. Give each area one value, or name it in `strata=`."
            )
        columns[column.name] = groups.first()
    return pd.DataFrame(columns).reindex(np.arange(len(rows.index))).set_axis(rows.index)
