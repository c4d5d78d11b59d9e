"""Find the one map in a folder or a zip, which may lie in another zip."""

from __future__ import annotations

import dataclasses
from pathlib import Path, PurePosixPath

from graphseg.errors import InputError, few
from graphseg.io.graphs.formats import BY_SUFFIX, SHAPE_SUFFIXES, SHAPEFILE_PARTS
from graphseg.io.graphs.request import Request
from graphseg.io.unpack import check_unpacked, open_zip, refuse_legacy, suffix_of

MAX_NESTING = 3
# Shapes go first, and files that are more often notes or tables go last.
_UNLIKELY = (".zip", ".csv", ".tsv", ".txt", ".dat", ".dbf")
_PREFERENCE = (
    SHAPE_SUFFIXES,
    tuple(suffix for suffix in BY_SUFFIX if suffix not in _UNLIKELY),
    (".zip",),
    (".csv", ".tsv"),
    _UNLIKELY,
)


def in_folder(request: Request) -> Request:
    """Give the request for a folder's map, without ``layer`` if that chose it."""
    chosen, request = _choose(sorted(entry.name for entry in request.path.iterdir()), request)
    return dataclasses.replace(request, path=request.path / chosen)


def in_zip(request: Request, scratch: str) -> Request:
    """Unpack a zip's map under `scratch`, and give it as `in_folder` does."""
    path, packed, size = request.path, request.path.stat().st_size, 0
    for level in range(MAX_NESTING):
        with open_zip(path) as archive:
            # The limits hold for all the levels together.
            size += sum(member.file_size for member in archive.infolist())
            check_unpacked(size, packed)
            chosen, request = _choose(archive.namelist(), request)
            # A shapefile's parts come too. All get names of our own, which are safe anywhere.
            stem, folder = chosen.rpartition(".")[0].lower(), Path(scratch, str(level))
            for member in archive.infolist():
                is_part = member.filename.rpartition(".")[0].lower() == stem
                suffix = suffix_of(member.filename)
                if member.filename == chosen or (is_part and suffix in (".dbf", *SHAPEFILE_PARTS)):
                    member.filename = f"map{suffix}"
                    archive.extract(member, folder)
        path = folder / f"map{suffix_of(chosen)}"
        if path.suffix != ".zip":
            return dataclasses.replace(request, path=path)
    raise InputError(f"Its zips are nested past the limit of {MAX_NESTING}. Unpack it first.")


def _choose(names: list[str], request: Request) -> tuple[str, Request]:
    refuse_legacy(names)
    files = {name: PurePosixPath(name.replace("\\", "/")) for name in names}
    suffixes = {name: suffix_of(path) for name, path in files.items() if path.name[:1] != "."}
    tiers = [[name for name in suffixes if suffixes[name] in tier] for tier in _PREFERENCE]
    if not any(tiers):
        raise InputError("It holds no shapefile or graph.")
    for tier in tiers:
        named = [n for n in tier if request.layer in (n, files[n].name, files[n].stem)]
        if len(named) == 1:
            return named[0], dataclasses.replace(request, layer=None)
    found = next(filter(None, tiers))
    if len(found) > 1:
        raise InputError(f"It holds several maps: {few(found, 10)}. Choose one with `layer=`.")
    return found[0], request
