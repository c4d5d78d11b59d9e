"""Variables and covariates, checked and made ready to measure."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import starmap, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from graphseg._checks import check_choice
from graphseg.areas.census_codes import column_names
from graphseg.counts.design import DesignMatrix, clean, design_matrix, listed, with_baselines
from graphseg.counts.groups import group_values, parse_groups
from graphseg.counts.share import share
from graphseg.counts.totals import carried_totals, totals_of, with_totals
from graphseg.counts.values import MISSING, complete_values, node_column, node_values
from graphseg.errors import InputError
from graphseg.graph.core import WeightedGraph


def holds_several(values: Any) -> bool:
    """Whether values are a collection of variables, even a collection of one."""
    if isinstance(values, list | tuple):
        return not values or isinstance(values[0], str) or np.ndim(values[0]) > 0
    if isinstance(values, np.ndarray):
        return values.ndim == 2 and values.shape[1] != 1
    return isinstance(values, pd.DataFrame | pd.Index)


def node_columns(
    values: Any, graph: WeightedGraph, name: str, total: Any = None, percent: bool = False
) -> list[pd.Series]:
    """Give each variable of a text, list, table or array in node order, or its share of `total`."""
    if total is None and percent:
        raise InputError("`percent=` says what the values are of their total, so give `total=`.")
    columns = []
    for label, item in _items(values, graph.n, name):
        if isinstance(item, str):
            columns += [
                group_values(text, graph, name=label)
                if total is None
                else share(text, total, graph, percent=percent)
                for text in spelled_out(item, graph)
            ]
        elif total is not None and totals_of(item) is None:
            columns.append(
                share(node_column(item, graph, name=label), total, graph, percent=percent)
            )
        else:
            columns.append(with_totals(node_values(item, graph, name=label), carried_totals(item)))
            _check_same_total(columns[-1], total, graph)
    return columns


def spelled_out(text: str, graph: WeightedGraph) -> list[str]:
    """Cut a text such as ``Old=A+B,C`` into one for each variable."""
    groups = parse_groups(text, column_names(graph.data), where="the graph's data")
    sums = {group: "+".join(map(str, group.columns)) for group in groups}
    return [
        parts if parts == each.label else f"{each.label}={parts}" for each, parts in sums.items()
    ]


def _check_same_total(column: pd.Series, total: Any, graph: WeightedGraph) -> None:
    if total is None or (totals := totals_of(column)) is None:
        return
    people = group_values(total, graph, name="total")
    if (totals.people != people.to_numpy())[totals.peopled].any():
        raise InputError(
            f"{column.name} is already a share of {totals.name}, so it cannot be divided by "
            f"{people.name}. Give the counts themselves, or leave out `total=`."
        )


def covariate_columns(
    covariates: Any, graph: WeightedGraph, categorical: Any = (), baseline: Any = ()
) -> list[pd.Series]:
    """Give any covariates in node order, as numbers or as categories.

    `categorical` names those whose numbers are codes. A column named only there comes last.
    """
    items = [] if covariates is None else _items(covariates, graph.n, "covariate")
    columns = [node_column(item, graph, name=label) for label, item in items]
    codes = []
    for name in listed(categorical):
        if name not in (column.name for column in columns):
            named = node_column(name, graph, name="category")
            name = named.name
            columns += [] if any(column.name == name for column in columns) else [named]
        codes.append(name)
    carried = [carried_totals(item) for _, item in items]
    columns = [clean(column, categorical=column.name in codes) for column in columns]
    return list(starmap(with_totals, zip_longest(with_baselines(columns, baseline), carried)))


def _items(values: Any, n: int, name: str) -> list[tuple[str, Any]]:
    """Give each variable of a collection, with a name to use if it has none."""
    if not holds_several(values):
        return [(name, values)]
    if isinstance(values, pd.DataFrame):
        values = [column for _, column in values.items()]
    elif isinstance(values, np.ndarray):
        if len(values) != n:
            raise InputError(
                f"The {name} array has {len(values):,} rows for {n:,} areas. "
                "Give one row per area and one column per variable."
            )
        values = values.T
    return [(f"{name}_{k}", item) for k, item in enumerate(values, start=1)]


def complete_columns(
    columns: Sequence[pd.Series], graph: WeightedGraph, missing: str
) -> tuple[list[pd.Series], WeightedGraph]:
    """Settle the gaps of several variables, which all end on one graph."""
    check_choice("missing", missing, MISSING)
    settled = list(columns)
    for position in range(len(settled)):
        # A category has no gaps, since its blanks are a level of their own.
        if not settled[position].hasnans:
            continue
        settled[position], kept = complete_values(settled[position], graph, missing)
        if kept is not graph:
            settled, graph = [column.reindex(kept.ids) for column in settled], kept
    return settled, graph


def regression_design(covariates: Sequence[pd.Series], n: int) -> DesignMatrix:
    """Build the design of numeric or categorical columns, less any that the earlier ones span."""
    return design_matrix(covariates, n, spare=2, drop=True)
