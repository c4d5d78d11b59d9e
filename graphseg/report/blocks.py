"""The parts that a page's sections are made of. Every string in them is shown as typed."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NO_VALUE = "\N{EN DASH}"
_SCREEN_DPI = 104  # CSS pixels to an inch of a figure
_IMAGE_DPI = 160  # for layers too detailed to stay vectors


def data_uri(content: bytes, media_type: str) -> str:
    """Return an address that holds the content itself, so that the page requests nothing."""
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def cell_text(value: Any, spec: str | None = None) -> str:
    """Format one value: by `spec` if it is a number, or else to about four digits."""
    if pd.isna(value):
        return NO_VALUE
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, Real):
        return str(value)
    if spec is None:
        whole = isinstance(value, Integral) or 1000 <= abs(float(value)) < 1e15
        spec = ",.0f" if whole else ".4g"
    text = format(value, spec)
    return text[1:] if text.startswith("-") and not text.strip("-0.%") else text


@dataclass(frozen=True)
class Notice:
    """A boxed warning."""

    text: str
    kind: ClassVar[str] = "notice"


@dataclass(frozen=True)
class Items:
    """A list with bullets, or with numbers."""

    items: Sequence[str]
    numbered: bool = False
    kind: ClassVar[str] = "items"


@dataclass(frozen=True, eq=False)
class Table:
    """A frame's columns under their own names, without its index.

    `formats` gives columns a format specification, such as ``".4f"`` or ``".1%"``.
    """

    frame: pd.DataFrame
    caption: str = ""
    formats: Mapping[str, str] = field(default_factory=dict)
    kind: ClassVar[str] = "table"

    @property
    def numeric(self) -> list[bool]:
        """Whether each column is set flush right."""
        return [
            dtype.kind in "iuf" or name in self.formats for name, dtype in self.frame.dtypes.items()
        ]

    @property
    def rows(self) -> list[list[str]]:
        """The text of each cell."""
        specs = [self.formats.get(name) for name in self.frame.columns]
        return [list(map(cell_text, row, specs)) for row in self.frame.itertuples(index=False)]


class Chart:
    """A Matplotlib figure with a caption. The figure is rendered at once, and then closed."""

    kind = "chart"

    def __init__(self, drawing: Figure | Axes, caption: str = "") -> None:
        from graphseg.plot.style import close, figure_of, render

        figure, svg = figure_of(drawing), io.BytesIO()
        render(figure, svg, "svg", _IMAGE_DPI)
        close(figure)
        # Readers seldom have Matplotlib's font; these are no wider, so nothing is clipped.
        content = svg.getvalue().replace(b"'DejaVu Sans',", b"Helvetica, Arial, 'DejaVu Sans',")
        self.source = data_uri(content, "image/svg+xml")
        self.width, self.height = (round(side * _SCREEN_DPI) for side in figure.get_size_inches())
        self.caption = caption
