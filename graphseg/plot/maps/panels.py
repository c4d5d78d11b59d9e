"""Patterns of mean zero side by side, under one legend."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from graphseg.counts.values import node_values
from graphseg.errors import InputError
from graphseg.graph.core import GraphLike, WeightedGraph, as_graph
from graphseg.plot.maps.areas import area_names
from graphseg.plot.maps.basemap import Basemap, basemap_of
from graphseg.plot.maps.choropleth import panel_grid
from graphseg.plot.maps.colors import shade
from graphseg.plot.maps.insets import Box
from graphseg.plot.maps.layers import draw_areas, show_box
from graphseg.plot.maps.legends import add_key, add_note
from graphseg.plot.maps.spotlight import Spot, closeup_box, draw_spot, find_spots
from graphseg.plot.style import figure_of, styled, wrapped

MAX_PANELS = 36
_LABEL = "Value ÷ largest magnitude (no units)"

AxesLike = Axes | Sequence[Axes] | np.ndarray


def check_panels(count: int, ax: AxesLike | None = None) -> None:
    """Refuse more maps than one figure can show, or than the caller has axes for."""
    if not 1 <= count <= MAX_PANELS:
        raise InputError(
            f"A figure holds 1 to {MAX_PANELS} maps, not {count:,}. "
            "For more modes, write them to a .csv or .gpkg file."
        )
    if ax is not None and np.size(np.array(ax)) < count:
        raise InputError(f"{count} maps need {count} axes in ax=, not {np.size(np.array(ax))}.")


@styled
def patterns(
    vectors: Mapping[str, Any] | pd.DataFrame,
    graph: GraphLike,
    *,
    title: str | None = None,
    columns: int | None = None,
    ax: AxesLike | None = None,
) -> Figure:
    """Map patterns whose sign matters but whose size does not, such as eigenvectors.

    Each map's colours run between plus and minus its own largest magnitude. A pattern that sits
    on a few areas has its peak ringed and named, with a close-up where that helps.

    Parameters
    ----------
    vectors
        Each map's title and values, in any form that `choropleth` takes.
    graph
        The map.
    title
        Text above the whole figure.
    columns
        Maps in a row; by default as many as suit the map's shape.
    ax
        One Axes for each map; by default a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    check_panels(len(list(vectors)), ax)
    graph = as_graph(graph)
    panels = {str(name): node_values(v, graph).to_numpy() for name, v in vectors.items()}
    base = basemap_of(graph)
    spots = find_spots(base, panels.values())
    view = base.box
    if any(spot and spot.box for spot in spots):
        view = (base.box[0], np.array([closeup_box(base)[1][0] + 0.05 * base.span, base.box[1][1]]))
    if ax is None:
        *axes, foot = _new_panels(base, view, list(panels), any(spots), title, columns)
    else:
        axes = list(np.ravel(np.array(ax)))[: len(panels)]
        foot = axes[-1]
    for panel, (name, vector), spot in zip(axes, panels.items(), spots, strict=True):
        _draw_panel(panel, graph, vector, spot, view)
        panel.set_title(wrapped(name, 36), pad=4)
    depth = 0.3 if spots[-1] and foot is axes[-1] else 0.0  # below the name of its peak
    add_note(foot, base.note, add_key(foot, shade(np.array([-1.0, 1.0])), _LABEL, depth))
    figure = figure_of(foot)
    if title:
        figure.suptitle(wrapped(title, int(11 * figure.get_figwidth())))
    return figure


def _new_panels(
    base: Basemap, view: Box, names: list[str], named: bool, title: str | None, columns: int | None
) -> list[Axes]:
    """Make a panel for each name, and last a bare strip of axes for the legend to hang from."""
    width, height = view[1] - view[0]
    if columns is None:
        narrow = (height > 0.85 * width and not base.insets) or len(names) > 8
        columns = min(len(names), 3 if narrow and len(names) != 4 else 2)
    lines = max(len(wrapped(name, 36).splitlines()) for name in names)
    around = 0.14 + 0.16 * lines + 0.22 * named
    footer = 0.66 + 0.12 * len(wrapped(base.note).splitlines())
    axes = panel_grid(height / width, len(names), columns, around, 0.3 * bool(title), footer)
    figure = figure_of(axes[0])
    foot = figure.add_axes((0, (footer - 0.03) / figure.get_figheight(), 1, 1e-3), in_layout=False)
    foot.set_axis_off()
    return [*axes, foot]


def _draw_panel(
    ax: Axes, graph: WeightedGraph, vector: np.ndarray, spot: Spot | None, view: Box
) -> None:
    base, shading = basemap_of(graph), shade(vector, "diverging")
    draw_areas(ax, base, shading)
    if spot is not None:
        draw_spot(ax, base, shading, spot)
        [name] = area_names(graph, np.array([spot.peak]))
        add_note(ax, f"Peak: {'area ' * name.isdigit()}{name}", -0.02)
    # Every panel has one scale; a map with no close-up stands in the middle of its panel.
    shift = 0 if spot and spot.box else (sum(base.box) - sum(view)) / 2
    show_box(ax, (view[0] + shift, view[1] + shift))
