"""The writer of result tables."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from graphseg.errors import InputError
from graphseg.io.atomic import atomic_file, check_output
from graphseg.io.formulas import defuse

if TYPE_CHECKING:
    import pandas as pd

TABLE_SUFFIXES = (".csv", ".gpkg")


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str], *, geometry: Any = None) -> None:
    """Write a table as CSV or, with its areas' shapes, as a GeoPackage.

    The file appears whole or not at all. An index that holds ids is written as the first
    column, named ``id`` if it has no name.

    Parameters
    ----------
    frame : pandas.DataFrame
    path : path
        Ends in ``.csv`` (UTF-8, full precision) or ``.gpkg``.
    geometry : geopandas.GeoSeries, optional
        Shapes indexed as ``frame`` is, such as ``g.geometry``. A GeoPackage needs them.
    """
    path = check_output(path, TABLE_SUFFIXES)
    if path.suffix.lower() == ".csv":
        with atomic_file(path) as temporary:
            _for_csv(frame).to_csv(temporary, index=False, lineterminator="\n", encoding="utf-8")
    else:
        _write_geopackage(frame, path, geometry)


def csv_text(frame: pd.DataFrame) -> str:
    """Return the text that `write_table` would put in a CSV file."""
    return _for_csv(frame).to_csv(index=False, lineterminator="\n")


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with its ids, if the index holds any, as the first column."""
    import pandas as pd

    index = frame.index
    if index.nlevels > 1:
        return frame.reset_index()
    name = "id" if index.name is None else index.name
    if name in frame.columns or (index.name is None and index.equals(pd.RangeIndex(len(index)))):
        return frame.reset_index(drop=True)
    return frame.rename_axis(name).reset_index()


def _for_csv(frame: pd.DataFrame) -> pd.DataFrame:
    def safe(cell: Any) -> Any:
        # A bare carriage return is not quoted by every Python version, and would end the row.
        return defuse(cell.replace("\r\n", "\n").replace("\r", "\n")) if type(cell) is str else cell

    flat = _flat(frame)
    for position, dtype in enumerate(flat.dtypes):
        if dtype.kind not in "biufmM":
            flat.isetitem(position, flat.iloc[:, position].astype(object).map(safe).array)
    return flat.rename(columns=safe)


def _write_geopackage(frame: pd.DataFrame, path: Path, geometry: Any) -> None:
    if geometry is None:
        raise InputError(
            f"{path.name} needs the areas' shapes, and this graph has none. Write a .csv file, "
            "or read the graph from a shapefile, GeoPackage or GeoJSON file."
        )
    import geopandas

    shapes = geometry if geometry.index.equals(frame.index) else geometry.reindex(frame.index)
    flat = _flat(frame)
    flat.columns = _field_names(flat.columns)
    layer = geopandas.GeoDataFrame(flat, geometry=shapes.array, crs=geometry.crs)
    with atomic_file(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="'crs' was not provided")
        layer.to_file(temporary, driver="GPKG", layer="areas", engine="pyogrio")


def _field_names(columns: Any) -> list[str]:
    """Return names that differ, in any case, from each other and from a GeoPackage's own."""
    taken, names = {"fid", "geom", "geometry"}, []
    for name in map(str, columns):
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        names.append(name)
    return names
