"""Read plain, gzipped and zipped files, within the limit on unpacked size."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath

from graphseg.errors import InputError
from graphseg.io.text import as_utf8

MAX_UNPACKED = 8 * 2**30
# Maps and tables pack some 5 to 50 times. Past a harmless size, far more than that is not data.
MAX_EXPANSION = 300
_HARMLESS = 2**28
_BLOCK = 2**22
_GZIP = b"\x1f\x8b"
_DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, NotImplementedError)
_LEGACY_GEOGRAPHY = re.compile(r"(?:.*/)?[a-z]{2}geo(?:\d{4})?\.(?:u?pl|sf\d|uf\d|dhc)", re.I)
LEGACY = (
    "a legacy census file (PL 94-171 or a summary file), whose segments have no names or ids. "
    "Download its tables, such as P2, as CSV from data.census.gov or NHGIS"
)


def check_unpacked(size: int, packed: int) -> None:
    """Refuse a file of `packed` bytes that holds `size` bytes, if that is past the limits."""
    if size > MAX_UNPACKED:
        raise InputError(
            f"It holds more than the limit of {MAX_UNPACKED // 2**30} GiB. "
            "Leave out columns that are not needed, or split it."
        )
    if size > max(_HARMLESS, MAX_EXPANSION * packed):
        raise InputError(
            f"It unpacks to more than {MAX_EXPANSION} times its size, which is the limit. "
            "If you trust it, unpack it first."
        )


def suffix_of(path: str | PurePath) -> str:
    """Give the suffix that tells a file's format, looking past ``.gz``."""
    return PurePath(str(path).lower().removesuffix(".gz")).suffix


def read_bytes(path: Path) -> bytes:
    """Read a whole file, and unpack it if it is gzipped."""
    with unpacking():
        size = path.stat().st_size
        check_unpacked(size, size)
        packed = path.read_bytes()
        if not packed.startswith(_GZIP):
            return packed
        with gzip.open(io.BytesIO(packed)) as stream:
            content = stream.read(_HARMLESS // 2)
            # Gzip's own record of the size can be wrong, so measure the rest without keeping it.
            while stream.read(_BLOCK):
                check_unpacked(stream.tell(), len(packed))
            if (size := stream.tell()) == len(content):
                return content
            del content
            stream.seek(0)
            return stream.read(size)


def first_bytes(path: Path) -> bytes:
    """Give the start of a text file, gzipped or not, as UTF-8; or nothing if it cannot be read."""
    try:
        with unpacking(), path.open("rb") as file:
            is_packed = file.peek(2).startswith(_GZIP)
            return as_utf8((gzip.open(file) if is_packed else file).read(4096))
    except InputError:
        return b""


@contextmanager
def open_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    """Open an archive whose members are together within the limits."""
    with unpacking(), zipfile.ZipFile(path) as archive:
        # `zipfile` never gives more of a member than the size recorded for it.
        check_unpacked(sum(item.file_size for item in archive.infolist()), path.stat().st_size)
        if any(item.flag_bits & 1 for item in archive.infolist()):
            raise InputError("It is locked with a password. Unpack it first.")
        if any(item.compress_type not in (0, zipfile.ZIP_DEFLATED) for item in archive.infolist()):
            raise InputError("It is packed by a method other than deflate. Unpack it first.")
        yield archive


@contextmanager
def unpacking() -> Iterator[None]:
    """Turn a failure to read or unpack a file into an `InputError`."""
    try:
        yield
    except _DAMAGE as error:
        raise InputError(
            f"It is cut short or damaged ({error}). Copy or download it again."
        ) from None
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror or error}.") from None


@contextmanager
def parsing(fault: str, advice: str = "Export or download it again.") -> Iterator[None]:
    """Turn a library's failure on a file into an `InputError` that starts with `fault`.

    GDAL, Arrow, HDF5, pandas, openpyxl and SciPy pass on whatever error the damage causes.
    """
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        reason = str(error).partition("; It might help")[0]  # pyogrio's advice is not for our users
        raise InputError(f"{fault} ({reason}). {advice}") from None


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put a file's name before any refusal, whose message may then call it "it"."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except MemoryError:
        raise InputError(f"{source}: It is too large to read in the memory at hand.") from None


def refuse_legacy(names: Iterable[str]) -> None:
    """Refuse a folder or zip that holds the geography file of a legacy census release."""
    if name := next(filter(_LEGACY_GEOGRAPHY.fullmatch, names), None):
        raise InputError(f"{name} is {LEGACY}.")
