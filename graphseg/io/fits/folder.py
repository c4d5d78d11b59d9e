"""A result folder, whose ``run.json`` lists the files that a later run may replace."""

from __future__ import annotations

import hashlib
import itertools
import json
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from graphseg._version import __version__
from graphseg.errors import warn
from graphseg.io.atomic import atomic_folder
from graphseg.io.fits.archive import to_plain
from graphseg.io.tables import write_table

if TYPE_CHECKING:
    import pandas as pd

MANIFEST = "run.json"
FORMAT = "graphseg-results"
FORMAT_VERSION = 1


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """Return a folder's ``run.json``; None if there is none that graphseg wrote."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    return manifest if isinstance(manifest, dict) and manifest.get("format") == FORMAT else None


@contextmanager
def result_folder(path: str | os.PathLike[str], facts: Mapping[str, Any]) -> Iterator[Path]:
    """Give an empty folder to fill, whose files replace an earlier result all at once.

    ``run.json`` is added, with ``facts``. Other files stay; one whose name is needed is renamed.
    """
    target = Path(path).expanduser()
    earlier = (read_manifest(target) or {}).get("files")
    ours = {str(name) for name in earlier} if isinstance(earlier, list) else set()
    with atomic_folder(target, replaces=ours) as staged:
        yield staged
        files = sorted({MANIFEST, *(entry.name for entry in staged.iterdir())})
        header = {"format": FORMAT, "format_version": FORMAT_VERSION, "graphseg": __version__}
        sums = {name: sha256(staged / name) for name in files if name.endswith((".zip", ".nc"))}
        manifest = _finite(to_plain({**header, **facts, "files": files, "sha256": sums}))
        (staged / MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n", encoding="utf-8")
        for name in files:
            if name not in ours and os.path.lexists(target / name):
                _set_aside(target / name)


def sha256(path: str | os.PathLike[str]) -> str:
    """Return a file's checksum."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_tables(
    folder: Path, tables: Mapping[str, pd.DataFrame], layers: Mapping[str, Any]
) -> None:
    """Write each table as CSV, and each GeoDataFrame as a GeoPackage."""
    for name, table in tables.items():
        write_table(table, folder / f"{_file_stem(name)}.csv")
    for name, layer in layers.items():
        table = layer.drop(columns=layer.geometry.name)
        write_table(table, folder / f"{_file_stem(name)}.gpkg", geometry=layer.geometry)


def _file_stem(name: str) -> str:
    # A name may come from a user's column.
    return "".join(c if c.isalnum() or c in "-_" else "_" for c in name)[:100]


def _set_aside(path: Path) -> None:
    names = (path.with_name(f"{path.stem}.kept-{k}{path.suffix}") for k in itertools.count(1))
    free = next(name for name in names if not os.path.lexists(name))
    path.rename(free)
    warn(f"{path} was not from an earlier run, so it was kept as {free.name}.")


def _finite(value: Any) -> Any:
    """Strict JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
