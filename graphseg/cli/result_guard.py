"""Checks and records of what a command reads, so that its results replace nothing of value."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from graphseg.errors import InputError
from graphseg.io.atomic import check_output_folder, is_same_file

_FIT_FILES = ("areas.csv", "areas.gpkg", "parameters.csv", "coefficients.csv", "variances.csv")
_CRE_FILES = ("tracts.csv", "counties.csv", "states.csv", "details.csv", "ranks.csv")
# What a first run may write. After it, the folder's run.json lists the files.
_USUAL_FILES = {
    "cre": _CRE_FILES,
    "cre-rank": ("ranks.csv", "most_vulnerable.csv"),
    "cre-simulation": ("centers.csv", "population.csv", "persons.csv"),
}


def check_result_folder(out: str | os.PathLike[str], kind: str, inputs: Iterable[Any]) -> Path:
    """Refuse a folder in which results of this kind would replace an input or other results."""
    folder = check_output_folder(out)
    from graphseg.io.fits.folder import read_manifest

    earlier = read_manifest(folder) or {}
    listed = earlier.get("files")
    names = [*_USUAL_FILES.get(kind, _FIT_FILES), *(listed if isinstance(listed, list) else [])]
    replaced = [folder / str(name) for name in names] + ([folder] if earlier else [])
    for source in _paths(inputs):
        if any(is_same_file(source, path) for path in replaced):
            raise InputError(
                f"The results would take the place of the input {source}. "
                "Give another folder as --out."
            )
    if earlier and earlier.get("kind") != kind:
        raise InputError(
            f"{folder} holds results of another kind ({earlier.get('kind')}), which would be "
            "lost. Give another folder as --out, or remove that one."
        )
    return folder


def describe_inputs(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Record each input as it was given and, for a file, its SHA-256."""
    return {name: _describe(source) for name, source in inputs.items() if source}


def _paths(inputs: Iterable[Any]) -> Iterator[str | Path]:
    for source in inputs:
        if isinstance(source, list | tuple):
            yield from _paths(source)
        elif isinstance(source, str | Path):
            yield source


def _describe(source: Any) -> Any:
    from graphseg.io.fits.folder import sha256

    if isinstance(source, list | tuple):
        return [_describe(item) for item in source]
    if not os.path.isfile(source):
        return {"path": str(source)}
    record = {"path": str(source), "sha256": sha256(source)}
    # A shapefile's counts are in the file beside it.
    if Path(source).suffix.lower() == ".shp":
        for table in filter(Path.is_file, map(Path(source).with_suffix, (".dbf", ".DBF"))):
            record["dbf_sha256"] = sha256(table)
    return record
