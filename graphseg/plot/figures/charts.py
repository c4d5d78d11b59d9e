"""What the charts share: their subject, dots and bands with intervals, axes and legends."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, MaxNLocator
from matplotlib.transforms import ScaledTranslation

from graphseg._records import Record
from graphseg.errors import InputError
from graphseg.graph.core import GraphLike
from graphseg.plot.style import FAINT, MUTED, PALETTE, axes_or_new, figure_of, literal, wrapped

_R = TypeVar("_R")
_MARKERS = "os^DvP"
_LEGEND_WIDTH = 64  # characters
_LABEL_WIDTH = 32


def result_of(
    kind: type[_R],
    compute: Callable[..., Any],
    subject: Any,
    graph: GraphLike | None,
    options: dict[str, Any],
    **defaults: Any,
) -> _R:
    """Return `subject` if it is a `kind` of result; else compute one from it and the graph."""
    if isinstance(subject, kind):
        if options:
            raise InputError(
                f"The result is already computed, so {', '.join(options)} cannot apply. "
                f"Pass that to graphseg.{compute.__name__}."
            )
        return subject
    if graph is not None and not isinstance(subject, Record):
        subject = compute(subject, graph, **(defaults | options))
    if not isinstance(subject, kind):
        raise InputError(
            f"This figure needs one result of graphseg.{compute.__name__}, or one variable and "
            f"its graph, not a {type(subject).__name__}."
        )
    return subject


def color(k: int) -> str:
    """Return the colour of the k-th series. Yellow is too faint, and black is kept for totals."""
    return PALETTE[k % 6]


def marker(k: int) -> str:
    """Return the marker of the k-th series, which shifts each time that the colours repeat."""
    return _MARKERS[(k + k // 6) % 6]


def entry(name: object) -> str:
    """Make a user's name a legend's label. Without the space, "_a" would be left out."""
    return f" {wrapped(str(name), 30)}"


def finish(ax: Axes, x: str = "", y: str = "", title: str = "") -> Axes:
    """Label a chart. The legend of its labelled marks goes below, where it can cover no data."""
    ax.set(xlabel=wrapped(x, 52), ylabel=literal(y))
    if title:
        ax.set_title(wrapped(title, 52))
    handles, labels = ax.get_legend_handles_labels()
    if labels:
        labels = [label.removeprefix(" ") for label in labels]
        columns = max(_LEGEND_WIDTH // (max(map(len, labels)) + 6), 1)
        drop = 0.26 + 0.15 * len(ax.get_xlabel().splitlines())  # inches
        anchor = ax.transAxes + ScaledTranslation(0, -drop, figure_of(ax).dpi_scale_trans)
        legend = ax.legend(handles, labels, loc="upper center", ncols=columns)
        legend.set_bbox_to_anchor((0.5, 0), anchor)
    return ax


def band(ax: Axes, x: Any, middle: Any, low: Any, high: Any, **style: Any) -> None:
    """Draw a line, in a paler band from `low` to `high`."""
    [line] = ax.plot(x, middle, markersize=3, **style)
    ax.fill_between(x, low, high, color=line.get_color(), alpha=0.18, linewidth=0)


def dots(rows: pd.DataFrame, axis: str, ax: Axes | None = None) -> Axes:
    """Plot each ``label``'s ``estimate``, from ``low`` to ``high``, coloured by any ``series``."""
    series, names = pd.factorize(rows.get("series", np.zeros(len(rows))))
    # Rows share a line only if they are of different series: two areas can have one name.
    alone = np.arange(len(rows)), rows["label"]
    line, labels = pd.factorize(rows["label"]) if len(names) > 1 else alone
    pitch = (0.19 if len(labels) > 6 else 0.3) + 0.1 * (len(names) - 1)
    ax = axes_or_new(ax, (5, 0.9 + 0.4 * (len(names) > 1) + pitch * len(labels)))
    height = line + 0.7 * ((series + 0.5) / len(names) - 0.5)
    for k, name in enumerate(names):
        own, y = rows[series == k], height[series == k]
        if "low" in rows:
            ax.hlines(y, own["low"], own["high"], color=color(k))
        label = entry(name) if len(names) > 1 else None
        ax.plot(own["estimate"], y, marker(k), ms=4.5, color=color(k), gid="dots", label=label)
    ax.set_yticks(range(len(labels)), [literal(_cut(str(label))) for label in labels])
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.grid(axis="y", color=FAINT, linewidth=0.4)
    return finish(ax, axis)


def _cut(label: str) -> str:
    return label if len(label) <= _LABEL_WIDTH else label[: _LABEL_WIDTH - 1] + "…"


def name_classes(ax: Axes, starts: Sequence[float], words: Sequence[str]) -> None:
    """Name, above a chart, the classes that start at points of its x axis. Shade every other."""
    edges = np.r_[starts, ax.get_xlim()[1]]
    for left, right in zip(edges[1::2], edges[2::2], strict=False):
        ax.axvspan(left, right, color=FAINT, alpha=0.4, linewidth=0, zorder=0)
    left, right = edges[:-1], edges[1:]
    middles = np.sqrt(left * right) if ax.get_xscale() == "log" else (left + right) / 2
    for x, word in zip(middles, words, strict=True):
        ax.text(x, 1.02, word, transform=ax.get_xaxis_transform(), ha="center", color=MUTED)


def log_ticks(axis: Axis) -> None:
    """Mark a logarithmic axis with a few round numbers, written in full."""
    low, high = axis.get_view_interval()
    if high < 6 * low:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
    axis.set_major_formatter("{x:,.9g}")
    axis.set_minor_formatter("")


def count_ticks(ax: Axes) -> None:
    """Mark the x axis with a few round whole numbers."""
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter("{x:,.0f}")
