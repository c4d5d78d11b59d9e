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

from graphseg.io.formulas import csv_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NO_VALUE = "\N{EN DASH}"
_MAX_ROWS = 4_000  # enough for every county of the United States
_SCREEN_DPI = 104  # CSS pixels to an inch of a figure
_IMAGE_DPI = 160  # for layers too detailed to stay vectors


def cell_text(value: Any, spec: str | None = None) -> str:
    """Format one value: by `spec` if it is a number, or else to about four digits."""
    if pd.isna(value):
        return NO_VALUE
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, Real):
        return str(value)
    if not spec:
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

    `formats` gives columns a format specification, such as ``".4f"`` or ``".1%"``. The reader can
    save the frame as CSV, unrounded, or else `download` if that is given. A long table can be
    sorted and filtered.
    """

    frame: pd.DataFrame
    caption: str = ""
    formats: Mapping[str, str] = field(default_factory=dict)
    download: pd.DataFrame | None = None
    kind: ClassVar[str] = "table"

    @property
    def numeric(self) -> list[bool]:
        """Whether each column is set flush right."""
        return [
            dtype.kind in "iuf" or name in self.formats for name, dtype in self.frame.dtypes.items()
        ]

    @property
    def rows(self) -> list[list[str]]:
        """The text of each cell, in as many rows as a browser handles with ease."""
        specs = [self.formats.get(name) for name in self.frame.columns]
        rows = self.frame.head(_MAX_ROWS).itertuples(index=False)
        return [list(map(cell_text, row, specs)) for row in rows]

    @property
    def csv(self) -> str:
        """The text of the file that the reader saves."""
        frame = self.frame if self.download is None else self.download
        cells = frame.astype(object).where(frame.notna(), None)
        return csv_text([str(name), *column] for name, column in cells.items())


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
        self.source = f"data:image/svg+xml;base64,{base64.b64encode(content).decode()}"
        self.width, self.height = (round(side * _SCREEN_DPI) for side in figure.get_size_inches())
        self.caption = caption
