"""The files that GDAL reads, for maps and tables alike.

They are shapefiles and their dBase tables, GeoPackages, FlatGeobuf and GeoJSON.
"""

from __future__ import annotations

import re
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pandas as pd
import pyogrio

from graphseg.areas.align import id_keys
from graphseg.errors import InputError, few
from graphseg.geometry.edges import hashable_id
from graphseg.io.json_arrays import decoding, with_nulls
from graphseg.io.text import as_utf8
from graphseg.io.unpack import check_unpacked, parsing, read_bytes, suffix_of, unpacking
from graphseg.limits import check_size

Reader = Callable[..., Any]

# GDAL goes by content, and some formats that it knows point to other files or to servers.
_SIGNATURES = {
    ".shp": ("shapefile", rb"\0\0\x27\x0a"),
    ".dbf": ("dBase table", rb"[\x02-\x05\x30-\x32\x83\x8b\xcb\xf5]"),
    ".gpkg": ("GeoPackage", rb"SQLite format 3"),
    ".fgb": ("FlatGeobuf file", rb"fgb"),
}
_LATIN_1 = "ISO-8859-1"  # passes every byte through GDAL unchanged
_END = "\x1f"
# A field's fixed width can cut a UTF-8 character in two.
_CUT_CHARACTER = re.compile(rb"(?:[\xc2-\xf4]|[\xe0-\xf4][\x80-\xbf])(?=\x1f)")


class _Feature(msgspec.Struct, gc=False):
    id: Any = None


class _Outline(msgspec.Struct):
    """The top level of GeoJSON or TopoJSON."""

    type: Any = None
    crs: Any = None
    features: list[_Feature | None] = msgspec.field(default_factory=list)


def read_layer(
    path: Path, encoding: str | None, layer: str | None, *, shapes: bool, ids: str | None = None
) -> pd.DataFrame:
    """Read a layer with its shapes or, without `shapes`, the first layer's attribute table.

    Ids that a format keeps apart from the attributes become a column. `ids` is the column that
    the caller means to use.
    """
    suffix = suffix_of(path)
    read = partial(pyogrio.read_dataframe, read_geometry=shapes, force_2d=True, on_invalid="fix")
    with parsing(f"Its {'shapes' if shapes else 'table'} cannot be read"):
        if suffix not in _SIGNATURES:
            return _read_geojson(as_utf8(read_bytes(path), encoding).strip(), layer, read)
        _check_file(path, suffix)
        with _with_unicode_projection(path.absolute()) as source:
            chosen = _choose_layer(source, layer) if shapes else None
            is_dbase = suffix in (".shp", ".dbf")
            about = pyogrio.read_info(source, layer=chosen, encoding=_LATIN_1 if is_dbase else None)
            check_size(about["features"])
            read = partial(read, source, layer=chosen)
            if is_dbase:
                return _read_dbase(read, encoding)
            return _read_database(read, encoding, about.get("fid_column"), ids)


def _check_file(path: Path, suffix: str) -> None:
    kind, signature = _SIGNATURES[suffix]
    with unpacking(), path.open("rb") as file:
        head, size = file.read(100), path.stat().st_size
    check_unpacked(size, size)
    if not re.match(signature, head):
        raise InputError(f"It is not a {kind}, whatever its name says. Export it again.")
    # GDAL would give the lost shapes as empty ones. The header counts 16-bit words.
    if suffix == ".shp" and size < 2 * int.from_bytes(head[24:28], "big"):
        raise InputError("It is cut short. Copy or download it again.")
    if suffix == ".shp" and not _beside(path, ".shx"):
        raise InputError("A shapefile needs its .shx and .dbf files beside it. Add them.")


def _choose_layer(source: str | bytes, layer: str | None) -> str:
    layers = [name for name, kind in pyogrio.list_layers(source) if kind is not None]
    if not layers:
        raise InputError("It has no layer of shapes.")
    if layer in layers or (layer is None and len(layers) == 1):
        return layer or layers[0]
    fault = "It has several layers" if layer is None else f"It has no layer {layer!r}"
    raise InputError(f"{fault}. Choose one of {few(layers, 10)} with `layer=`.")


def _read_geojson(text: bytes, layer: str | None, read: Reader) -> pd.DataFrame:
    with decoding():
        text = with_nulls(text)
        outline = msgspec.json.decode(text if text.startswith(b"{") else b"{}", type=_Outline)
    if outline.type not in ("FeatureCollection", "Topology"):
        raise InputError("It is not a GeoJSON FeatureCollection. Export it again.")
    if isinstance(outline.crs, dict) and str(outline.crs.get("type")).lower() in ("link", "url"):
        raise InputError("Its coordinate system is a link, which is not followed. Give its name.")
    ids = [feature and hashable_id(feature.id) for feature in outline.features]
    check_size(len(ids))
    with warnings.catch_warnings():
        # GDAL renumbers repeated ids, and we take the file's own.
        warnings.filterwarnings("ignore", "Several features with id")
        frame = read(text, layer=layer and _choose_layer(text, layer))
    # GDAL passes over a malformed feature in silence.
    if len(frame) < len(ids):
        raise InputError(
            f"Only {len(frame):,} of its {len(ids):,} features are valid. Export it again."
        )
    if len(ids) == len(frame) and any(label is not None for label in ids):
        _add_feature_ids(frame, ids)
    return frame


def _add_feature_ids(frame: pd.DataFrame, ids: list[Any]) -> None:
    """Make a column of the features' own ``id``, which GDAL does only if they are text."""
    if len(set(map(type, ids))) > 1:
        ids = [None if label is None else str(label) for label in ids]
    if "id" not in frame.columns:
        frame.insert(0, "id", ids)
    elif "feature_id" not in frame.columns and not id_keys(frame["id"]).equals(id_keys(ids)):
        frame.insert(0, "feature_id", ids)


def _read_database(
    read: Reader, encoding: str | None, key: str | None, ids: str | None
) -> pd.DataFrame:
    try:
        frame = read(fid_as_index=True)
    except UnicodeDecodeError:
        frame = read(fid_as_index=True, encoding=encoding or "latin1")
    # Every GeoPackage has a primary key. One that only counts the rows is given if asked for.
    counts_rows = key == "fid" and np.array_equal(frame.index, np.arange(1, len(frame) + 1))
    if key and key not in frame.columns and (not counts_rows or str(ids).lower() == key):
        frame.insert(0, key, frame.index)
    return frame.reset_index(drop=True)


def _read_dbase(read: Reader, encoding: str | None) -> pd.DataFrame:
    """Read a shapefile or a ``.dbf``, whose encoding is often unstated or misstated.

    Its text follows `as_utf8`, except that a code page which the file states goes before cp1252.
    """
    # GDAL spells encodings its own way, so the bytes are decoded here.
    frame = read(encoding=_LATIN_1)
    cells = _beyond_ascii(frame)
    stored = "".join(cell + _END for cell in cells).encode("latin-1")
    if not (whole := _CUT_CHARACTER.sub(b"", stored)).isascii() and as_utf8(whole) == whole:
        stored = whole
    text = as_utf8(stored, encoding)
    if encoding is None and text != stored:
        with suppress(UnicodeDecodeError):
            if _beyond_ascii(stated := read()) != cells:
                return stated
    recoded = dict(zip(cells, text.decode().split(_END), strict=False))
    for name in _text_columns(frame) if cells else ():
        frame[name] = frame[name].map(lambda cell: recoded.get(cell, cell), na_action="ignore")
    return frame.rename(columns=recoded)


def _text_columns(frame: pd.DataFrame) -> list[str]:
    return [name for name, cells in frame.items() if pd.api.types.infer_dtype(cells) == "string"]


def _beyond_ascii(frame: pd.DataFrame) -> list[str]:
    """Return the distinct names and cells that are not ASCII."""
    columns = (frame[name].dropna().unique().tolist() for name in _text_columns(frame))
    return list(dict.fromkeys(c for c in chain(frame.columns, *columns) if not c.isascii()))


@contextmanager
def _with_unicode_projection(path: Path) -> Iterator[str]:
    """Give a shapefile, or a copy of it if its ``.prj`` is not UTF-8, which pyogrio needs."""
    projection = _beside(path, ".prj") if suffix_of(path) in (".shp", ".dbf") else None
    text = b"" if projection is None else read_bytes(projection)
    if as_utf8(text) == text:
        yield str(path)
        return
    with tempfile.TemporaryDirectory(prefix="graphseg-") as scratch:
        for suffix in (".shp", ".shx", ".dbf", ".cpg"):
            if part := _beside(path, suffix):
                shutil.copy(part, scratch)
        Path(scratch, f"{path.stem}.prj").write_bytes(as_utf8(text))
        yield str(Path(scratch, path.name))


def _beside(path: Path, suffix: str) -> Path | None:
    return next(filter(Path.is_file, map(path.with_suffix, (suffix, suffix.upper()))), None)
