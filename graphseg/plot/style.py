"""The house style: new figures, literal text, and saving with text kept as text."""

import functools
import re
import sys
import textwrap
from collections.abc import Callable
from os import PathLike
from typing import Any, ParamSpec, TypeVar

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from graphseg.graph.weights import clustered_side
from graphseg.io.atomic import atomic_file, check_output

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
PAGE_WIDTH = 7.2  # inches: the text width of a two-column journal
CHART_SIZE = (4.4, 3.5)

INK = "#222222"
MUTED = "#666666"
FAINT = "#d9d9d9"
# Okabe and Ito's colours, which stay apart under every common colour blindness.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#f0e442", "#000000")

_DRAWING: dict[Any, Any] = {
    "font.size": 9,
    "text.color": INK,
    "text.usetex": False,
    "text.parse_math": True,  # `literal` relies on \$ being an escape
    "axes.titlesize": 9.5,
    "axes.labelsize": 9,
    "axes.edgecolor": MUTED,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": mpl.rcsetup.cycler(color=PALETTE),
    "figure.titlesize": 10.5,
    "legend.fontsize": 8,
    "legend.title_fontsize": 8,
    "legend.frameon": False,
    "legend.borderaxespad": 0,
    "legend.columnspacing": 1.0,
    "legend.handlelength": 1.5,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.3,
    "lines.linewidth": 1.4,
    "hatch.linewidth": 0.6,
}
_SAVING: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "graphseg",  # the same figure gives the same file
    "pdf.fonttype": 42,
    "savefig.dpi": 300,
}
_UNPRINTABLE = re.compile(r"[\x00-\x09\x0b-\x1f\x7f\ufffe\uffff]")  # not allowed in SVG

_P = ParamSpec("_P")
_R = TypeVar("_R")


class _TextFigure(Figure):
    """A figure whose own ``savefig`` keeps text as text and prints at 300 dpi."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with mpl.rc_context(_SAVING):
            super().savefig(*args, **kwargs)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        # A notebook shows a cell's result, and then whatever pyplot still holds: once is enough.
        if "inline" in mpl.get_backend():
            close(self)
        return {}


def styled(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Run a drawing function in the house style, leaving the caller's settings alone."""

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        with mpl.rc_context(_DRAWING):
            return function(*args, **kwargs)

    return wrapper


def literal(text: object) -> str:
    """Escape a user's text so that Matplotlib shows it as typed, not as mathematics."""
    return _UNPRINTABLE.sub(" ", str(text)).replace("$", r"\$")


def wrapped(text: str, width: int = 44) -> str:
    """Break a user's text into literal lines short enough for one panel."""
    lines = (textwrap.fill(line, width, max_lines=4, placeholder="…") for line in text.split("\n"))
    return literal("\n".join(lines))


def signed(number: float, spec: str = ".4f") -> str:
    """Format a number with a true minus sign, and none on a value that rounds to zero."""
    return format(number, "z" + spec).replace("-", "\N{MINUS SIGN}")


def moran_text(value: float, digits: int = 4) -> str:
    """Return "I = 0.1234", by default with the digits that the commands print."""
    return f"I = {value:z.{digits}f}"


def under(weights: str) -> str:
    """Name a weight matrix, with the reminder that L needs."""
    return f"under {weights}" + " (low I is clustered)" * (clustered_side(weights) < 0)


@styled
def new_figure(size: tuple[float, float], count: int = 1, columns: int = 1) -> list[Axes]:
    """Make a figure of `size` inches, and return its `count` axes, row by row."""
    # Scripts and notebooks expect pyplot to know the figure; commands must need no display.
    if "matplotlib.pyplot" in sys.modules or "ipykernel" in sys.modules:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained", FigureClass=_TextFigure)
    else:
        figure = _TextFigure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(-(-count // columns), columns)
    axes = [figure.add_subplot(grid[k]) for k in range(count)]
    for ax in axes:
        ax.tick_params(labelsize=8, color=MUTED, labelcolor=INK, width=0.6, length=3)
    return axes


def axes_or_new(ax: Axes | None, size: tuple[float, float] = CHART_SIZE) -> Axes:
    """Return the caller's axes, or those of a new figure."""
    return new_figure(size)[0] if ax is None else ax


def figure_of(drawing: Figure | Axes) -> Figure:
    """Return the top-level figure that holds a drawing."""
    return drawing.figure.figure  # type: ignore[union-attr]


def close(figure: Figure) -> None:
    """Make pyplot forget a figure, if it knew it."""
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close(figure)


def render(drawing: Figure | Axes, target: Any, kind: str, dpi: float) -> None:
    """Write a drawing to a path or stream as ``png``, ``svg`` or ``pdf``, with no time stamp."""
    metadata = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    with mpl.rc_context(_SAVING):
        figure_of(drawing).savefig(target, format=kind, dpi=dpi, metadata=metadata)


def save(drawing: Figure | Axes, path: str | PathLike[str], *, dpi: float = 300) -> None:
    """Save a figure, keeping its text as text. An earlier file stays whole if this fails.

    Parameters
    ----------
    drawing
        A Figure, or one of its Axes.
    path
        A name ending in ``.png``, ``.svg`` or ``.pdf``.
    dpi
        Resolution of a PNG, and of the map layers too detailed to keep as vectors.
    """
    with atomic_file(check_output(path, FIGURE_SUFFIXES)) as temporary:
        render(drawing, temporary, temporary.name[-3:].lower(), dpi)
