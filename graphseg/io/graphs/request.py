"""What the caller asks of a reader."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from graphseg.errors import InputError
from graphseg.geometry.neighbors import ShapeOptions
from graphseg.io.text import as_utf8
from graphseg.io.unpack import read_bytes, suffix_of


@dataclass(frozen=True)
class Request:
    """A file, the name to give its graph, and the options of `read_graph` that bear on reading."""

    path: Path
    name: str
    rule: ShapeOptions
    ids: str | None = None
    edge_weight: str | None = None
    directed: bool | None = None
    layer: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    marks: dict[str, Any] = field(default_factory=dict)  # na, zero and not_na, if given

    @property
    def suffix(self) -> str:
        return suffix_of(self.path)

    @cached_property
    def text(self) -> bytes:
        """The file in UTF-8 with plain line ends. It is read once, however many look at it."""
        # Old DOS editors end a file with Ctrl-Z.
        text = as_utf8(read_bytes(self.path), self.encoding).rstrip(b"\x1a\0")
        return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")

    def refuse_shape_options(self) -> None:
        """Stop if an option would be ignored because the file lists its own edges."""
        given = {
            "contiguity=": self.rule.contiguity != "rook",
            "knn=": self.rule.knn is not None,
            "distance=": self.rule.distance is not None,
            "snap=": self.rule.snap is not None,
            "dissolve=True": self.rule.dissolve,
            "layer=": self.layer is not None,
        }
        if option := next(filter(given.get, given), None):
            raise InputError(
                f"It lists its own edges, so `{option}` does not apply. "
                "Leave that out, or give a file of shapes."
            )
