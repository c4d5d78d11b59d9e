"""The frame of every page: one HTML file that requests nothing from outside."""

from __future__ import annotations

import base64
import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from os import PathLike
from typing import TYPE_CHECKING, Any

import jinja2

from graphseg._version import __version__
from graphseg.io.atomic import atomic_file, check_output
from graphseg.report.blocks import Notice
from graphseg.report.notices import without_options, without_rows

if TYPE_CHECKING:
    from graphseg.report.blocks import Chart, Items, Table
    from graphseg.report.maps import Map

    Block = str | Notice | Items | Table | Chart | Map | None

Finding = str | tuple[str, str] | Notice | None
PAGE_SUFFIXES = (".html", ".htm")

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("graphseg.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(plain=without_options, without_rows=without_rows)


def _kind(block: Any) -> str:
    return "paragraph" if isinstance(block, str) else block.kind


@dataclass(frozen=True, eq=False)
class Section:
    """A heading and its blocks. A string is a paragraph; None or "" is skipped."""

    title: str
    blocks: Sequence[Block]

    @property
    def runs(self) -> list[tuple[str, list[Any]]]:
        """Consecutive blocks of one kind, so that figures can share a row."""
        return [(kind, list(run)) for kind, run in groupby(filter(None, self.blocks), _kind)]


@dataclass(frozen=True, eq=False)
class Page:
    """A page that gives its answer first.

    The first screen has the title, one plain sentence for each of the `findings`, and a `figure`,
    which is usually a `Map`. A finding may be a pair, whose first part is set in bold. The
    sections follow. A finding or section that is None is skipped.
    """

    title: str
    sections: Sequence[Section | None]
    subtitle: str = ""
    findings: Sequence[Finding] = ()
    figure: Map | Chart | None = None

    def html(self) -> str:
        """Return the whole page as text."""
        parts: dict[str, int] = {}

        def store(part: Any) -> int:
            return parts.setdefault(json.dumps(part, separators=(",", ":")), len(parts))

        def packed() -> str:
            return base64.b64encode(zlib.compress(f"[{','.join(parts)}]".encode())).decode()

        return _TEMPLATES.get_template("page.html").render(
            page=self,
            sections=[section for section in self.sections if section and section.runs],
            store=store,
            packed=packed,
            version=__version__,
        )

    def write(self, path: str | PathLike[str]) -> None:
        """Write the page to an ``.html`` file. An earlier file stays whole if this fails."""
        with atomic_file(check_output(path, PAGE_SUFFIXES)) as temporary:
            temporary.write_text(self.html(), encoding="utf-8", errors="replace")
