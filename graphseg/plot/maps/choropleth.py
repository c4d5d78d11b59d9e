"""Any variable as a map, and panels of maps."""

from __future__ import annotations

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from graphseg.graph.core import GraphLike
from graphseg.plot.maps.areas import area_values, as_mappable, empty_areas
from graphseg.plot.maps.basemap import Basemap, basemap_of
from graphseg.plot.maps.classes import Scheme
from graphseg.plot.maps.colors import Colors, Shading, shade
from graphseg.plot.maps.layers import draw_areas
from graphseg.plot.maps.legends import add_key, add_note, add_scale_bar
from graphseg.plot.style import PAGE_WIDTH, figure_of, new_figure, styled, wrapped

_SINGLE_WIDTH = 5.0  # inches
_TALLEST = 4.8
_PAGE_HEIGHT = 9.2


class _MapLayout(ConstrainedLayoutEngine):
    """Makes room for legends as if each map filled its panel, so that none is ever clipped."""

    def execute(self, fig: Figure) -> None:
        aspects = {ax: ax.get_aspect() for ax in fig.axes}
        for ax in aspects:
            ax.set_aspect("auto")
        try:
            super().execute(fig)
        finally:
            for ax, aspect in aspects.items():
                ax.set_aspect(aspect)


@styled
def choropleth(
    values: Any,
    graph: GraphLike | Basemap,
    *,
    scale: str = "auto",
    label: str | None = None,
    title: str | None = None,
    center: float = 0.0,
    limits: tuple[float, float] | None = None,
    colors: Colors = None,
    percent: bool = False,
    scheme: Scheme = None,
    k: int = 5,
    empty: Any = None,
    scale_bar: bool = False,
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Map a variable on a graph's polygons, or else on its nodes and edges.

    Parameters
    ----------
    values
        A column name, an array in node order, or a Series, which is aligned by id. Numbers or
        categories; a missing value is hatched grey.
    graph
        The map, or the result of `point_basemap`.
    scale
        ``"diverging"`` (blue to red, symmetric about `center`), ``"sequential"`` or
        ``"categorical"``. ``"auto"`` diverges when values lie on both sides of `center`.
    label
        The legend's text, with units; by default the variable's name.
    title
        Text above the map.
    center
        The value at the middle of a diverging scale.
    limits
        The lowest and highest value that the colours tell apart; by default those of the data.
    colors
        The name of a Matplotlib colormap, or a mapping from categories to colours, which also
        orders the legend.
    percent
        Whether the legend shows 0.25 as 25%.
    scheme, k
        Colour by classes: `k` ``"quantiles"``, ``"natural_breaks"`` (the least variance within
        classes) or ``"equal_interval"``, or a list of breaks. A class includes its upper limit.
    empty
        True for each area with no people, which is hatched whatever its value. An unchanged
        result of `graphseg.share` knows its own.
    scale_bar
        Whether to draw one. A map whose units are unknown gets none.
    legend
        Whether to draw the legend.
    ax
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    source = as_mappable(graph)
    series = area_values(values, source)
    shading = shade(
        series,
        scale,
        center=center,
        limits=limits,
        colors=colors,
        percent=percent,
        scheme=scheme,
        k=k,
        empty=empty_areas(empty, values, source),
    )
    base = basemap_of(source)
    if label is None:
        label = "" if series.name is None else str(series.name)
    return draw_map(ax, base, shading, title, label if legend else None, base.note, scale_bar)


def draw_map(
    ax: Axes | None,
    base: Basemap,
    shading: Shading,
    title: str | None,
    label: str | None,
    note: str,
    scale_bar: bool = False,
) -> Axes:
    """Draw a map, and beneath it its scale bar, its legend unless `label` is None, and a note."""
    if ax is None:
        extra = 0.15 * (scale_bar + len(wrapped(note).splitlines())) + 0.2 * shading.empty.any()
        [ax] = panel_grid(base.size[1] / base.size[0], 1, 1, around=1.0 + extra)
    draw_areas(ax, base, shading)
    if title:
        ax.set_title(wrapped(title))
    depth = add_scale_bar(ax, base) if scale_bar else 0.0
    add_note(ax, note, depth if label is None else add_key(ax, shading, label, depth))
    return ax


def panel_grid(
    shape: float, count: int, columns: int, around: float, header: float = 0, footer: float = 0
) -> list[Axes]:
    """Make `count` panels of height `shape` times their width, within a journal's page width.

    Each gets `around` more inches of height, and the figure has a `header` and a `footer`.
    """
    rows = -(-count // columns)
    width = _SINGLE_WIDTH if columns == 1 else PAGE_WIDTH / columns
    room = max((_PAGE_HEIGHT - header - footer) / rows - around, 1.5)
    height = min((width - 0.1) * shape, _TALLEST, room)
    width = min(width, max(height / shape + 0.2, 3.6 if columns == 1 else 2.4))
    total = rows * (height + around) + header + footer
    axes = new_figure((columns * width, total), count, columns)
    layout = _MapLayout(wspace=0.06, rect=(0, footer / total, 1, 1 - footer / total))
    figure_of(axes[0]).set_layout_engine(layout)
    return axes
