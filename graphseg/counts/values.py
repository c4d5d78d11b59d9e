"""A variable on a graph's nodes: its forms, its gaps, and checks of counts."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from graphseg._checks import check_choice
from graphseg.areas.align import find_column, source_of
from graphseg.areas.census_codes import column_names, without_codes
from graphseg.areas.numeric import to_numbers
from graphseg.areas.sentinels import NOT_NA, sentinel_flags, without_sentinels
from graphseg.errors import InputError, counted, few, warn
from graphseg.graph.align import node_series
from graphseg.graph.core import WeightedGraph

Source: TypeAlias = WeightedGraph | pd.DataFrame

MISSING = ("error", "drop", "neighbors")

# Differences below this share of the values' size are rounding, not data.
_ROUNDING = 1e-12
# Agencies round or perturb each count by itself, which can put parts this far above their total.
_PERTURBATION = 10


def table_of(source: Source) -> pd.DataFrame:
    """Return a graph's data, or the table itself."""
    return source if isinstance(source, pd.DataFrame) else source.data


def title_of(source: Source) -> str:
    """Return what to call a graph's data, or a table, in a message."""
    return source_of(source) if isinstance(source, pd.DataFrame) else "the graph's data"


def node_values(values: Any, g: Source, *, name: str = "values") -> pd.Series:
    """Return a variable as floats in node order, indexed by id.

    Parameters
    ----------
    values : str, array or Series
        A column of ``g.data``, an array in node order, or a Series, which is aligned by id.
    g : WeightedGraph, or a DataFrame with a row for each area
    name : str
        The result's name, where the values bring none.
    """
    return _as_numbers(node_column(values, g, name=name), g)


def node_column(values: Any, g: Source, *, name: str = "values") -> pd.Series:
    """Return what `node_values` does, but with text and categories left as they are."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, str):
        series = _column(g, values)
    elif isinstance(values, pd.Series | dict):
        series = pd.Series(values) if isinstance(values, dict) else values
        series = node_series(series, g.index if isinstance(g, pd.DataFrame) else g)
    else:
        series = _in_order(values, g, name)
    return series.rename(name) if series.name is None else series


def numeric_column(table: pd.DataFrame, name: Hashable) -> pd.Series:
    """Return a table's column as floats. Missing values stay missing."""
    return _as_numbers(_column(table, name))


def _column(source: Source, name: Hashable) -> pd.Series:
    table = table_of(source)
    found = find_column(column_names(table), name, where=title_of(source))
    if found not in table:
        raise InputError(
            f"{found} is a rate, a mean or the like, which cannot be added up, so merging the "
            "areas left it out. Give its count, with `total=` for its denominator. If it is "
            "a count, call it one, as in homes_count, or give it to aggregate as `counts=`."
        )
    return table[found]


def complete_values(
    values: Any, g: WeightedGraph, missing: str = "error"
) -> tuple[pd.Series, WeightedGraph]:
    """Return a variable with no missing value, and the graph that it lies on.

    ``missing`` is ``"error"``, ``"drop"`` (leave those areas out of the graph) or
    ``"neighbors"`` (give them their neighbours' mean, spreading inward through clumps).
    """
    check_choice("missing", missing, MISSING)
    series = node_values(values, g)
    gaps = series.isna().to_numpy()
    if gaps.all():
        raise InputError(f"{series.name} is missing for every area. Check the column and its ids.")
    if gaps.any() and missing == "error":
        raise InputError(
            f'{series.name} is missing for {areas_text(g.ids[gaps])}. Give `missing="drop"` to '
            'leave them out, or `missing="neighbors"` to give them their neighbours\' mean.'
        )
    if gaps.any() and missing == "neighbors":
        filled = spread_inward(series.to_numpy()[:, None], gaps, g)[:, 0]
        series = pd.Series(filled, index=g.ids, name=series.name)
        reached, gaps = gaps & ~np.isnan(filled), np.isnan(filled)
        if reached.any():
            warn(f"{series.name} takes its neighbours' mean in {areas_text(g.ids[reached])}.")
    if not gaps.any():
        return series, g
    warn(f"{series.name} is missing, so the graph leaves out {areas_text(g.ids[gaps])}.")
    kept = g.subgraph(g.ids[~gaps])
    return series[~gaps].reindex(kept.ids), kept


def spread_inward(values: np.ndarray, gaps: np.ndarray, g: WeightedGraph) -> np.ndarray:
    """Fill the rows flagged in ``gaps`` with the mean of their known neighbours' rows.

    Each round fills the gaps that touch a known row, so the order of the nodes does not
    matter. Rows that are never reached are NaN.
    """
    links = (g.undirected != 0).astype(float)
    known = (~gaps & ~np.isnan(values).any(axis=1)).astype(float)
    filled = np.where(known[:, None] > 0, values, 0.0)
    waiting = gaps.copy()
    front = np.flatnonzero(waiting & (links @ known > 0))
    while len(front):
        rows = links[front]
        filled[front] = (rows @ filled) / (rows @ known)[:, None]
        known[front], waiting[front] = 1.0, False
        front = np.unique(rows.indices[waiting[rows.indices]])
    filled[known == 0] = np.nan
    return filled


def check_varies(values: pd.Series) -> None:
    """Refuse a constant variable, for which no measure of pattern is defined."""
    if values.max() - values.min() <= _ROUNDING * values.abs().max():
        raise InputError(
            f"{values.name} is constant ({values.max():g} in every area), so there is nothing "
            "to measure. Choose a variable that differs between areas."
        )


def check_counts(counts: pd.Series | pd.DataFrame) -> None:
    """Refuse negative counts, naming the areas. Missing values pass."""
    for column in [counts] if isinstance(counts, pd.Series) else [c for _, c in counts.items()]:
        if (negative := column.to_numpy() < 0).any():
            raise InputError(
                f"{column.name} is negative in {areas_text(column.index[negative])}. Counts "
                "cannot be: if this is a code for a missing value, empty those cells."
            )


def raised_total(groups: pd.DataFrame, total: pd.Series, exposure: bool = False) -> pd.Series:
    """Return the total, or the groups' sum where rounding has put that a little higher.

    An ``exposure``, such as person-years, may be below its count, but not zero.
    """
    sums, sizes = np.nansum(groups.to_numpy(), axis=1), total.to_numpy()
    name, excess = " + ".join(map(str, groups)), np.nan_to_num(sums - sizes)
    if exposure:
        if (impossible := (sums > 0) & (sizes == 0)).any():
            raise InputError(
                f"{name} is positive where {total.name} is zero, in "
                f"{areas_text(total.index[impossible])}. Correct or empty those cells."
            )
        return total
    if not (over := excess > 1e-9 * sizes).any():
        return pd.Series(np.where(excess > 0, sums, sizes), total.index, name=total.name)
    # Rounding errs both ways. Swapped columns of small counts do not.
    wrong = over if excess.sum() > 0.1 * np.nansum(sizes) else excess > _PERTURBATION + 1e-9 * sizes
    if wrong.any():
        raise InputError(
            f"{name} exceeds the total {total.name} in {areas_text(total.index[wrong])}, by up to "
            f"{excess.max():,.6g}, which is more than rounding explains. Check that the total "
            "counts everyone, that nobody is in two groups, and that the columns are not swapped. "
            "Give `percent=True` for percentages."
            + " For coarser rounding, use the groups' sum as the total."
            * (groups.shape[1] > 1)
        )
    # Where the groups take in everyone, a shortfall is rounding too, and no group of its own.
    complete = total.notna().to_numpy() & groups.notna().all(axis=1).to_numpy()
    gaps = excess[complete]
    is_all = gaps.min(initial=0) >= -2 * _PERTURBATION and gaps.sum() > -0.02 * np.nansum(sizes)
    is_all &= groups.shape[1] > 1
    warn(
        f"{name} exceeds {total.name} by up to {excess.max():.6g}, as after rounding, in "
        f"{areas_text(total.index[over])}. "
        f"It serves as the total {'everywhere' if is_all else 'there'}."
    )
    return total.mask((excess > 0) | (is_all & complete), sums)


def areas_text(ids: Any) -> str:
    """Return, for a message, the number of areas and a few of their ids."""
    return f"{counted(len(ids), 'area')} ({few(ids)})"


def _in_order(values: Any, g: Source, name: str) -> pd.Series:
    if isinstance(g, WeightedGraph):
        g.check_order()
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    array, ids = np.asarray(values), g.index if isinstance(g, pd.DataFrame) else g.ids
    if array.shape not in ((len(ids),), (len(ids), 1)):
        raise InputError(
            f"{name} has shape {array.shape}, but there are {len(ids):,} areas. Give one value per "
            "area in node order, a Series indexed by id, or a column's name."
        )
    return pd.Series(array.ravel(), ids)


def _as_numbers(series: pd.Series, g: Source | None = None) -> pd.Series:
    if series.dtype.kind in "cmM":
        raise InputError(f"{series.name} holds {series.dtype} values, not real numbers.")
    numbers = series if pd.api.types.is_numeric_dtype(series) else to_numbers(series.astype(object))
    array = numbers.to_numpy(dtype=float, na_value=np.nan, copy=True)
    bad = np.isinf(array)
    if numbers is not series:
        bad |= np.isnan(array) & series.notna().to_numpy()
    if bad.any():
        cells = [f"{cell!r} at {label}" for label, cell in series[bad].iloc[:3].items()]
        raise InputError(
            f"{series.name} is not a finite number in {bad.sum():,} of its {len(bad):,} rows: "
            f"{'; '.join(cells)}. Correct or empty those cells, or choose another column. "
            "If a mark means 0 or missing, name it with `zero=` or `na=` as the table is read."
        )
    name, real = str(series.name), series.attrs.get(NOT_NA, ())
    # What the map's files said holds for values that were taken from them too.
    if g is not None and not real and sentinel_flags(array).any():
        real = table_of(g).attrs.get(NOT_NA, ())
    array = without_sentinels(without_codes(array, name), name, real)
    numbers = pd.Series(array, index=series.index, name=series.name)
    numbers.attrs = {NOT_NA: real} if real else {}
    return numbers
