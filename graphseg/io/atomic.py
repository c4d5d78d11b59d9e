"""Write results so that a failed or interrupted run leaves earlier ones whole."""

import hashlib
import itertools
import os
import re
import secrets
import shutil
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from graphseg.errors import InputError, warn

_PICTURES = (".html", ".htm", ".png", ".pdf", ".svg")
# The first time in a GeoPackage says when it was written, and differs in every copy.
_TIME = re.compile(rb"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z")


def check_output(
    path: str | os.PathLike[str],
    suffixes: Collection[str] | None = None,
    *,
    inputs: Iterable[str | os.PathLike[str] | None] = (),
) -> Path:
    """Refuse, before any work, a file that cannot be written, is an input or lacks a suffix.

    The data files of a folder that is an input are inputs too.
    """
    path = Path(path).expanduser()
    holds_data = path.exists() and path.suffix.lower() not in _PICTURES
    places = [path, path.parent] if holds_data else [path]
    if any(is_same_file(place, source) for source in inputs if source for place in places):
        raise InputError(f"Cannot write {path}: it would overwrite the input. Give another name.")
    if suffixes is not None and not path.name.lower().endswith(tuple(suffixes)):
        raise InputError(f"Cannot write {path}: its name must end in {', '.join(suffixes)}.")
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Give a file's name.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"Cannot write {path}: it is read-only. Give another name.")
    with _scratch(path.parent, path):
        return path


def is_same_file(first: str | os.PathLike[str], second: str | os.PathLike[str]) -> bool:
    """Whether two paths lead to one file that exists."""
    try:
        return Path(first).expanduser().samefile(Path(second).expanduser())
    except (OSError, ValueError):
        return False


def sha256(path: str | os.PathLike[str]) -> str:
    """Return a file's checksum."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def make_folder(path: Path) -> None:
    """Make a folder, and any that lead to it."""
    with writing(path):
        path.mkdir(parents=True, exist_ok=True)


def check_output_folder(path: str | os.PathLike[str]) -> Path:
    """Refuse, before any work, a folder that cannot be made or written."""
    path = Path(path).expanduser()
    nearest = next(folder for folder in (path, *path.absolute().parents) if folder.exists())
    if not nearest.is_dir():
        raise InputError(f"Cannot write into {path}: {nearest} is a file. Give a folder's name.")
    with _scratch(nearest, path):
        return path


@contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a path of the same name to write, which replaces ``path`` once the block succeeds."""
    target = check_output(path).resolve()
    with _scratch(target.parent, target) as scratch:
        temporary = scratch / Path(path).name
        yield temporary
        _flush(temporary)
        _keep_mode(target, temporary)
        os.replace(temporary, target)


@contextmanager
def atomic_table(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Like `atomic_file`, for a table of results, which never costs anyone a row.

    A file that is there is first kept under another name, unless the new one holds all of it.
    """
    with atomic_file(path) as temporary:
        yield temporary
        target = Path(path).expanduser()
        if not target.is_file() or holds(temporary, target):
            return
        copy = earlier_name(target)
        if not copy.exists():
            with atomic_file(copy) as whole:
                shutil.copy2(target, whole)
        if (edits := Path(f"{target}-wal")).exists():
            edits.rename(f"{copy}-wal")
        warn(f"{target.name} held something else, which is kept as {copy.name}.")


def earlier_name(path: Path) -> Path:
    """Return the first of ``res.earlier.csv``, ``res.earlier2.csv`` and so on that is free.

    One that already holds all of the file serves too, so that copies of it do not pile up.
    """
    stems = (f"{path.stem}.earlier{k if k > 1 else ''}" for k in itertools.count(1))
    names = map(path.with_stem, stems)
    return next(name for name in names if not os.path.lexists(name) or holds(name, path))


def holds(new: Path, old: Path) -> bool:
    """Whether a file holds all of another: the same content, or for CSV every line."""
    # SQLite keeps the latest edits to a GeoPackage beside it.
    if not (new.is_file() and old.is_file()) or os.path.exists(f"{old}-wal"):
        return False
    with new.open("rb") as now, old.open("rb") as before:
        if old.suffix.lower() == ".csv":
            return set(now).issuperset(before)
        if old.suffix.lower() == ".gpkg":
            return _TIME.sub(b"", now.read(), 1) == _TIME.sub(b"", before.read(), 1)
        return now.read() == before.read()


@contextmanager
def atomic_folder(
    path: str | os.PathLike[str], *, replaces: Collection[str] = ()
) -> Iterator[tuple[Path, Callable[[Path], None]]]:
    """Give an empty folder to fill, whose files move into ``path`` once the block succeeds.

    Other files in ``path`` stay, except those named in ``replaces``: an earlier run's results,
    which must not outlive it. The function that comes with the folder names a place for those.
    """
    target = check_output_folder(path).resolve()
    make_folder(target.parent)
    with _scratch(target if target.exists() else target.parent, target) as scratch:
        staged, keep = scratch / "new", list[Path]()
        staged.mkdir()
        yield staged, keep.append
        for written in staged.rglob("*"):
            _flush(written)
        if target.exists():
            _swap_files(staged, target, scratch / "old", replaces)
        else:
            os.replace(staged, target)
        for folder in keep:
            shutil.move(scratch / "old", folder)
            warn(f"{path} held the results of another question, which are kept in {folder.name}.")


def _swap_files(staged: Path, target: Path, kept: Path, replaces: Collection[str]) -> None:
    """Move the old results aside and the new ones in, and undo it all if that is cut short."""
    new = sorted(entry.name for entry in staged.iterdir())
    old = [entry.name for entry in target.iterdir() if entry.name in {*new, *replaces}]
    moves = [(target / name, kept / name) for name in old]
    moves += [(staged / name, target / name) for name in new]
    for name in new:
        _keep_mode(target / name, staged / name)
    kept.mkdir()
    try:
        for source, destination in moves:
            os.replace(source, destination)
    except BaseException:
        for source, destination in reversed(moves):
            if destination.exists() and not source.exists():
                os.replace(destination, source)
        raise


def _keep_mode(earlier: Path, replacement: Path) -> None:
    """Keep a private file private."""
    if earlier.is_file():
        shutil.copymode(earlier, replacement)


def _flush(path: Path) -> None:
    if path.is_file():
        with path.open("r+b") as file:
            os.fsync(file.fileno())


@contextmanager
def _scratch(folder: Path, target: Path) -> Iterator[Path]:
    """Give a hidden folder on the target's own disk, since only there is a rename atomic."""
    with writing(target):
        # On Windows, tempfile takes a refusal for a name in use, and tries almost for ever.
        scratch = folder / f".graphseg-{secrets.token_hex(6)}"
        scratch.mkdir(0o777 if os.name == "nt" else 0o700)  # there, 700 drops inherited rights
        try:
            yield scratch
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def writing(target: Path) -> Iterator[None]:
    """Turn a failure to write into a message that names the target."""
    try:
        yield
    except OSError as error:
        # A file of a result folder is named as it would be, and not by its hidden place.
        shown = re.sub(r"[/\\]\.graphseg-\w+[/\\]new", "", str(target))
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"Cannot write {shown}: {cause}. Choose another place.") from error
