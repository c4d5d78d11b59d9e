"""A result folder, whose ``run.json`` lists the files that a later run may replace."""

from __future__ import annotations

import itertools
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from graphseg._version import __version__
from graphseg.errors import InputError, warn
from graphseg.estimators.registry import of_kind
from graphseg.io.atomic import (
    atomic_folder,
    check_output_folder,
    earlier_name,
    holds,
    is_same_file,
    sha256,
)
from graphseg.io.codec import to_plain
from graphseg.io.journal import input_files
from graphseg.io.tables.write import TABLE_SUFFIXES, write_table

MANIFEST = "run.json"
FORMAT = "graphseg-results"
FORMAT_VERSION = 2
# What makes two results answers to one question. The seed and the length of a run do not.
_QUESTION = ("kind", "options", "inputs", "observed")


def read_manifest(folder: Path) -> dict[str, Any]:
    """Return a folder's ``run.json``; nothing if there is none that graphseg wrote."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return manifest if isinstance(manifest, dict) and manifest.get("format") == FORMAT else {}


@contextmanager
def result_folder(path: str | os.PathLike[str], facts: Mapping[str, Any]) -> Iterator[Path]:
    """Give an empty folder to fill, whose files replace an earlier result all at once.

    ``run.json`` is added, with ``facts``. Other files stay; one whose name is needed is renamed.
    An earlier result that answers another question moves to a folder of its own.
    """
    target = Path(path).expanduser()
    earlier = read_manifest(target)
    ours = _listed(earlier)
    with atomic_folder(target, replaces=ours) as (staged, keep_in):
        yield staged
        files = sorted({MANIFEST, *(entry.name for entry in staged.iterdir())})
        header = {"format": FORMAT, "format_version": FORMAT_VERSION, "graphseg": __version__}
        sums = {name: sha256(staged / name) for name in files if name.endswith((".zip", ".nc"))}
        text = json.dumps(to_plain({**header, **facts, "files": files, "sha256": sums}))
        manifest = json.loads(text, parse_constant=lambda _: None)  # strict JSON has no NaN
        (staged / MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n", encoding="utf-8")
        for name in files:
            if name not in ours and os.path.lexists(target / name):
                _set_aside(target / name)
        # No table may vanish. Where no digest tells whether the data are the same, the tables must.
        tables = [name for name in ours if name.endswith(".csv") and (target / name).is_file()]
        is_same = all(earlier.get(key) == manifest.get(key) for key in _QUESTION) and all(
            name in files if "observed" in earlier else holds(staged / name, target / name)
            for name in tables
        )
        if earlier and not is_same:
            keep_in(_earlier_folder(target))


def _earlier_folder(target: Path) -> Path:
    """Choose a place beside the folder, so that sharing the folder shares no earlier result."""
    folder = target.resolve()
    is_beside = folder != Path.cwd() and os.access(folder.parent, os.W_OK)
    return earlier_name(folder if is_beside else folder / "results")


def check_result_folder(out: str | os.PathLike[str], kind: str, inputs: Iterable[Any]) -> Path:
    """Refuse a folder in which results of this kind would replace an input or other results."""
    folder, declared = check_output_folder(out), of_kind(kind)
    earlier = read_manifest(folder)
    usual = [name + end for name in (declared.tables if declared else ()) for end in TABLE_SUFFIXES]
    replaced = [folder / name for name in {*usual, *_listed(earlier)}] + [folder] * bool(earlier)
    for source in _paths(inputs):
        if any(is_same_file(source, path) for path in replaced):
            raise InputError(
                f"The results would take the place of the input {source}. "
                "Give another folder as `out=`."
            )
    if earlier and earlier.get("kind") != kind:
        raise InputError(
            f"{folder} holds results of another kind ({earlier.get('kind')}), which would be "
            "lost. Give another folder as `out=`, or remove that one."
        )
    return folder


def describe_inputs(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Record each input as it was given and, for a file, its SHA-256."""
    return {name: _describe(source) for name, source in inputs.items() if source}


def is_simulated(inputs: Iterable[Any]) -> bool:
    """Whether any input is a file of a result folder whose data were simulated."""
    files = filter(os.path.isfile, _paths(inputs))
    return any(read_manifest(path.parent).get("simulated") for path in files)


def write_tables(
    folder: Path, tables: Mapping[str, pd.DataFrame], layers: Mapping[str, Any] | None = None
) -> None:
    """Write each table as CSV, and each GeoDataFrame as a GeoPackage."""
    for name, table in tables.items():
        write_table(table, folder / f"{_file_stem(name)}.csv")
    for name, layer in (layers or {}).items():
        table = layer.drop(columns=layer.geometry.name)
        write_table(table, folder / f"{_file_stem(name)}.gpkg", geometry=layer.geometry)


def _listed(manifest: Mapping[str, Any]) -> set[str]:
    files = manifest.get("files")
    return set(map(str, files)) if isinstance(files, list) else set()


def _paths(inputs: Iterable[Any]) -> Iterator[Path]:
    for source in inputs:
        yield from map(Path, source if isinstance(source, list) else filter(None, [source]))


def _describe(source: Any) -> Any:
    if isinstance(source, list):
        return [_describe(item) for item in source]
    record = {"path": str(source)}
    if os.path.isfile(source):
        # A shapefile's counts, and a GeoPackage's latest edits, are in the files beside it.
        path, *beside = input_files(Path(source))
        record |= {"sha256": sha256(path)}
        record |= {f"{part.suffix[1:].lower()}_sha256": sha256(part) for part in beside}
    return record


def _file_stem(name: str) -> str:
    # A name may come from a user's column.
    return "".join(c if c.isalnum() or c in "-_" else "_" for c in name)[:100]


def _set_aside(path: Path) -> None:
    names = (path.with_name(f"{path.stem}.kept-{k}{path.suffix}") for k in itertools.count(1))
    free = next(name for name in names if not os.path.lexists(name))
    path.rename(free)
    warn(f"{path} was not from an earlier run, so it was kept as {free.name}.")
