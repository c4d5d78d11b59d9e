"""A table's file, opened, and what the caller says about it."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from graphseg.errors import InputError, few
from graphseg.io.text import as_utf8
from graphseg.io.unpack import open_zip, read_bytes, refuse_legacy

_CODEBOOK = re.compile(r".*codebook.*\.txt", re.IGNORECASE)
# In an archive, other kinds are tables only where it has none of the first.
_TABLE_SUFFIXES = ((".csv", ".tsv"), (".dat", ".dta", ".json"), (".txt",))


@dataclass
class TableFile:
    """A file, or the one table in a zip archive that is no workbook. It is read when needed.

    The other fields are the options of `read_table` that bear on its format.
    """

    path: Path
    decimal: str | None
    sheet: str | int | None
    header: int | None
    encoding: str | None
    marks: list[str]  # those that stand for numbers: missing values and zeros
    # Flags the columns that are needed, among all the names; None if every one is.
    wanted: Callable[[list[str]], list[bool]] | None
    member: str = ""
    _packed_codebooks: Sequence[bytes] = ()

    @property
    def name(self) -> str:
        """What to call it in a message."""
        return self.path.name

    @cached_property
    def content(self) -> bytes:
        """Its bytes, unpacked."""
        if self.path.is_dir():
            refuse_legacy(path.name for path in self.path.iterdir())
        content = read_bytes(self.path)
        table = self._unzip() if content.startswith(b"PK\x03\x04") else None
        return content if table is None else table

    @cached_property
    def codebooks(self) -> list[str]:
        """The text of the codebooks in its archive, or else in its folder."""
        found = self._packed_codebooks
        with suppress(OSError, InputError):
            if not found:
                paths = [p for p in self.path.parent.iterdir() if _CODEBOOK.fullmatch(p.name)]
                paths.sort(key=lambda path: not path.name.startswith(self.path.stem))
                found = [read_bytes(path) for path in paths if path.is_file()]
        return [as_utf8(content).decode() for content in found]

    def _unzip(self) -> bytes | None:
        with open_zip(self.path) as archive:
            names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
            if "xl/workbook.xml" in names:
                return None
            refuse_legacy(names)
            codebooks = [name for name in names if _CODEBOOK.fullmatch(name)]
            others = [name for name in names if name not in codebooks]
            kinds = ([n for n in others if n.lower().endswith(ends)] for ends in _TABLE_SUFFIXES)
            tables = next(filter(None, kinds), [])
            # data.census.gov packs column metadata beside the data.
            tables = [name for name in tables if name.endswith("-Data.csv")] or tables
            if len(tables) != 1:
                raise InputError(
                    f"It holds {len(tables)} tables, not one, among {few(names)}. Unpack it and "
                    "give the table, or save it as CSV or .xlsx."
                )
            self.member = tables[0].rpartition("/")[2]
            self._packed_codebooks = [archive.read(name) for name in codebooks]
            return archive.read(tables[0])
