"""The range of Moran's I under each matrix, as bars."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from graphseg.graph.core import GraphLike, WeightedGraph, as_graph
from graphseg.graph.matrices import moran_matrix, weight_names
from graphseg.graph.weights import reversal_note
from graphseg.plot.figures.charts import color, finish, marker
from graphseg.plot.figures.modes import FOUR_WEIGHTS
from graphseg.plot.style import INK, MUTED, PALETTE, axes_or_new, styled, wrapped
from graphseg.spectral.bounds import all_bounds
from graphseg.spectral.inference.moments import null_mean
from graphseg.spectral.moran import moran
from graphseg.spectral.results import Moran, MoranTable

_BAR = "#c6dbef"


def range_table(graph: WeightedGraph, weights: Sequence[str]) -> pd.DataFrame:
    """Return `weights lower upper expected`, with one row per matrix."""
    return pd.DataFrame(
        {
            "weights": found.weights,
            "lower": found.lower,
            "upper": found.upper,
            "expected": null_mean(moran_matrix(graph, found.weights)),
        }
        for found in all_bounds(graph, weights)
    )


@styled
def ranges(
    subject: Any,
    graph: GraphLike | None = None,
    *,
    weights: str | Sequence[str] = FOUR_WEIGHTS,
    missing: str = "error",
    ax: Axes | None = None,
) -> Axes:
    """Draw the range of I under each matrix, with −1 and 1, the null mean and the observed I.

    Parameters
    ----------
    subject, graph
        A graph alone; or values and their graph; or a result of `graphseg.moran`.
    weights, missing
        As in `graphseg.moran`, unless `subject` is a result.
    ax
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if graph is not None and not isinstance(subject, Moran | MoranTable):
        subject = moran(subject, graph, weights=weights, permutations=0, missing=missing)
    if isinstance(subject, Moran | MoranTable):
        table = subject.to_frame()
    else:
        table = range_table(as_graph(subject), weight_names(weights))
    # Variables that lost different areas lie on different maps, each with its own bar.
    bar = table.groupby(["weights", "lower", "upper"], sort=False).ngroup()
    bars = table[~bar.duplicated()]
    observed = list(table.groupby("variable", sort=False)) if "variable" in table else []
    ax = axes_or_new(ax, (4.4, 1.25 + 0.42 * len(bars) + 0.17 * len(observed)))
    _draw_bars(ax, bars)
    # Shares of one map differ in their null means.
    ax.plot(table["expected"], bar, "|", color=INK, ms=13, mew=1.3, label="Mean with no pattern")
    for k, (name, rows) in enumerate(observed):
        y = bar[rows.index] + 0.3 * ((k + 0.5) / len(observed) - 0.5)
        label = wrapped(f"Observed: {name}", 52)
        ax.plot(rows["I"], y, marker(k), c=color(k + 1), ms=7, mec="white", mew=0.6, label=label)
    return finish(ax, "Moran's I" + reversal_note(bars["weights"], "; {}"))


def _draw_bars(ax: Axes, bars: pd.DataFrame) -> None:
    rows = np.arange(len(bars))
    widths = bars["upper"] - bars["lower"]
    ax.barh(rows, widths, 0.36, bars["lower"], color=_BAR, ec=PALETTE[0], lw=0.6)
    for limit, label in ((-1, "−1 and 1"), (1, None)):
        ax.axvline(limit, color=MUTED, lw=0.7, ls=(0, (4, 3)), zorder=0.5, label=label)
    behind = {"fc": "white", "ec": "none", "pad": 0.6}
    for end, side, align in (("lower", -1, "right"), ("upper", 1, "left")):
        for row, value in enumerate(bars[end]):
            text = ax.annotate(
                f"{value:z.2f}", (value, row), (5 * side, 0), "data", "offset points"
            )
            text.set(ha=align, va="center", size=8, bbox=behind)
    low, high = min(bars["lower"].min(), -1), max(bars["upper"].max(), 1)
    ax.set_xlim(low - 0.14 * (high - low), high + 0.14 * (high - low))
    ax.set_ylim(len(bars) - 0.5, -0.5)
    ax.set_yticks(rows, bars["weights"], size=9)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
