"""One row for each area: copies are left out or refused, and parts are merged."""

from __future__ import annotations

from collections.abc import Hashable

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from graphseg.areas.align import check_not_rounded, find_column, is_id_name
from graphseg.errors import InputError, counted, few, warn

_STACKED = 0.9  # of the rows share their place with another


def one_row_per_area(frame: gpd.GeoDataFrame, ids: str | None, dissolve: bool) -> gpd.GeoDataFrame:
    """Merge the rows that share an id, or without `dissolve`, refuse them.

    Parts usually repeat their area's values, so nothing is added up: an area keeps the value that
    its parts agree on.
    """
    frame = _without_copies(frame)
    named = dict.fromkeys([*frame.columns, *filter(None, [frame.index.name])])
    key = None if ids is None else find_column(named, ids)
    labels = frame[key] if key in frame.columns else frame.index.to_series()
    if dissolve and ids is None and labels.is_unique and labels.name is None:
        raise InputError("`dissolve=True` merges the rows that share an id. Name it with `ids=`.")
    if ids is None and labels.name is None:
        _check_not_exploded(pd.DataFrame(frame.drop(columns=frame.geometry.name)))
    try:
        area, names = pd.factorize(labels)
    except TypeError:
        return frame
    # Missing ids, and ids that are lists, are refused where the ids are taken.
    if len(names) == len(frame) or (area < 0).any():
        return frame
    check_not_rounded(labels, "The map")
    if not dissolve:
        raise InputError(
            f"Several rows of shapes have one {labels.name or 'id'}. These are repeated: "
            f"{few(names[np.bincount(area) > 1])}. If the rows are parts of one area, "
            "`dissolve=True` merges them. If they are its years, keep one. "
            "Otherwise give other `ids=`."
        )
    merged = frame.iloc[np.unique(area, return_index=True)[1]].copy()
    disputed: dict[Hashable, np.ndarray] = {}
    for name, values in frame.drop(columns=frame.geometry.name).items():
        agreed, differs = _agreed(values, area)
        merged[name] = agreed.array
        if differs.any():
            disputed[name] = differs
    if disputed:
        areas = names[np.any(list(disputed.values()), axis=0)]
        warn(
            f"The parts of {few(areas)} differ in {few(disputed)}, so those values are missing. "
            "Give every part its area's value, or join a table that has one row for each area."
        )
    is_part, shapes = np.bincount(area)[area] > 1, merged.geometry.array.copy()
    wholes = frame.geometry[is_part].make_valid().to_frame("geometry").dissolve(area[is_part])
    shapes[wholes.index.to_numpy()] = wholes.geometry.array
    merged[frame.geometry.name] = shapes
    return merged


def _check_not_exploded(table: pd.DataFrame) -> None:
    """Refuse the parts of an area, such as its islands, that each carry all its values."""
    numbers = table.select_dtypes("number")
    for name, labels in table.items():
        if pd.api.types.infer_dtype(labels) != "string":
            continue
        area, names = pd.factorize(labels)
        if not len(table) / 2 < len(names) < (area >= 0).sum():
            continue
        again = (area >= 0) & labels.duplicated(keep=False).to_numpy()
        # A part's own number or extent differs in every row, and a count in most areas.
        shared = (column for _, column in numbers.items() if column.nunique() < len(table))
        if any(column[again].groupby(area[again]).nunique().max() > 1 for column in shared):
            continue
        distinct = numbers.nunique().to_numpy()
        is_telling = numbers.loc[again, (len(names) / 2 < distinct) & (distinct < len(table))] > 20
        if is_telling.any(axis=None):
            raise InputError(
                f"Several rows of shapes have one {name} and the same values, which would count "
                f'twice: {few(labels[again].unique())}. Merge them with `ids="{name}"` and '
                "`dissolve=True`. If they are different areas, name their own ids with `ids=`."
            )


def check_not_stacked(frame: gpd.GeoDataFrame) -> None:
    """Refuse a map that lists its places several times, as for several years.

    Some points may well coincide, as the homes in one building do.
    """
    site = _sites(frame)
    shared = np.bincount(site)[site] > 1
    if not shared.any():
        return
    is_area = shapely.get_dimensions(frame.geometry.to_numpy()[shared]) == 2
    names = frame[[name for name in frame.columns if is_id_name(name)]].astype(str)
    # An id that goes with the place, one for one, says that the rows are of one area.
    is_named = (names.nunique() == len(set(site))) & (names.groupby(site).nunique().max() == 1)
    if is_area.any() or is_named.any() or shared.mean() >= _STACKED:
        raise InputError(
            f"{shared.sum():,} rows have the same place as another ({few(frame.index[shared])}), "
            "as when a map is repeated for each year, and would be counted twice. Keep one row for "
            "each area. If they are different areas, name their own ids with `ids=`."
        )


def _sites(frame: gpd.GeoDataFrame) -> np.ndarray:
    """Give the rows that have the same shape one number. An empty shape is like no other."""
    shapes, site = frame.geometry.to_numpy(), np.arange(len(frame))
    boxes = pd.DataFrame(shapely.bounds(shapes))
    alike = np.flatnonzero(boxes.duplicated(keep=False) & boxes[0].notna())
    site[alike] = len(site) + pd.factorize(shapely.to_wkb(shapely.normalize(shapes[alike])))[0]
    return site


def _without_copies(frame: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Leave out the rows that repeat another in shape and in every value, an id among them."""
    site = _sites(frame)
    shared = np.flatnonzero(np.bincount(site)[site] > 1)
    if not len(shared) or not any(map(is_id_name, frame.columns)):
        return frame
    cells = pd.DataFrame(frame.drop(columns=frame.geometry.name)).iloc[shared].astype(str)
    keys = [site[shared], *[frame.index[shared]] * (frame.index.name is not None)]
    copies = shared[pd.MultiIndex.from_arrays([*keys, *cells.to_numpy().T]).duplicated()]
    if len(copies):
        warn(f"Left out {counted(len(copies), 'repeated row')}: {few(frame.index[copies])}.")
    return frame.iloc[np.setdiff1d(np.arange(len(frame)), copies)]


def _agreed(values: pd.Series, area: np.ndarray) -> tuple[pd.Series, np.ndarray]:
    """Give each area's one value, and mark the areas that have several."""
    comparable = values.map(repr, na_action="ignore") if values.dtype.kind == "O" else values
    differs = comparable.groupby(area).nunique().to_numpy() > 1
    return values.groupby(area).first().mask(differs), differs
