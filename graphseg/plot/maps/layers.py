"""Paint a basemap on a set of axes: polygons, dots and links, or pixels.

A grid says which area covers each pixel, so that a map's cost stops growing with n.
"""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.collections import Collection, EllipseCollection, PathCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.text import Text
from matplotlib.transforms import Affine2D

from graphseg.plot.maps.basemap import Basemap
from graphseg.plot.maps.colors import MISSING, Shading
from graphseg.plot.maps.insets import Box, Inset
from graphseg.plot.style import MUTED

BORDER = "#707070"
LINK = "#b8b8b8"
NO_DATA: dict[str, Any] = {"facecolor": MISSING, "edgecolor": "white", "hatch": "//////"}
NO_PEOPLE: dict[str, Any] = {"facecolor": "white", "edgecolor": "#a0a0a0", "hatch": "\\" * 7}

# Beyond these a layer is an image inside SVG and PDF, which keeps six panels to a few MB.
_VECTOR_VERTICES = 50_000
_VECTOR_DOTS = 1_500
_OUTLINED = 5_000  # polygons beyond which borders would hide the colours
_MAX_POLYGONS = 1_000_000  # with more, nearly every polygon is smaller than a pixel
_GRIDS: WeakKeyDictionary[Basemap, np.ndarray] = WeakKeyDictionary()


def draw_areas(ax: Axes, base: Basemap, shading: Shading) -> None:
    """Colour a map's areas."""
    if base.is_dense:
        _draw_pixels(ax, base, shading)
    else:
        _draw_shapes(ax, base, shading)
    for inset in base.insets:
        _draw_frame(ax, inset)
    show_box(ax, base.box)


def show_box(ax: Axes, box: Box) -> None:
    """Make the axes show a box at one scale in both directions, with no ticks or frame."""
    ax.set(xlim=(box[0][0], box[1][0]), ylim=(box[0][1], box[1][1]), aspect="equal")
    ax.set_axis_off()


def outline_box(ax: Axes, box: Box, color: str, width: float) -> Rectangle:
    """Draw the outline of a box."""
    frame = Rectangle(tuple(box[0]), *(box[1] - box[0]), fill=False, ec=color, lw=width, zorder=3)
    frame.set(clip_on=False, in_layout=False)  # it may lie on the very edge
    ax.add_artist(frame)
    return frame


def _draw_shapes(ax: Axes, base: Basemap, shading: Shading) -> None:
    """Colour the areas' polygons or dots, and hatch those that have no value."""
    width = 0.0 if base.n > _OUTLINED else float(np.clip(3 / np.sqrt(base.n), 0.06, 0.4))
    if base.outlines is None:
        drawn, rasterized = base.placed, base.n > _VECTOR_DOTS
        _draw_links(ax, base, rasterized)
    else:
        drawn = np.arange(base.n)
        rasterized = len(base.visible_outlines.vertices) > _VECTOR_VERTICES
    numbers = np.ma.masked_invalid(shading.numbers[drawn])
    colors = {"array": numbers, "cmap": shading.cmap, "norm": shading.norm, "edgecolor": BORDER}
    hatches = [(drawn[flags[drawn]], style) for _, flags, style in hatched(shading)]
    for areas, style in [(drawn, colors), *hatches]:
        layer = _shapes(ax, base, areas, width > 0)
        layer.set(linewidth=width, rasterized=rasterized, in_layout=False, **style)
        ax.add_collection(layer, autolim=False)


def _shapes(ax: Axes, base: Basemap, areas: np.ndarray, bordered: bool) -> Collection:
    if base.outlines is not None:
        # With no borders, smoothing would let the paper show through along every seam.
        return PathCollection([base.paths[k] for k in areas], antialiaseds=bordered, snap=False)
    across = 2 * base.radii[areas]
    place = {"offsets": base.centers[areas], "offset_transform": ax.transData}
    return EllipseCollection(across, across, 0, units="xy", **place)


def hatched(shading: Shading) -> list[tuple[str, np.ndarray, dict[str, Any]]]:
    """Give the legend's text, the areas and the style of each kind of area that has no value."""
    kinds = [("No data", shading.missing, NO_DATA), ("No people", shading.empty, NO_PEOPLE)]
    return [
        (f"{name} ({areas.sum():,})", areas, style) for name, areas, style in kinds if areas.any()
    ]


def _draw_links(ax: Axes, base: Basemap, rasterized: bool) -> None:
    # One line broken by NaN draws far faster than a collection of segments.
    x, y = np.pad(base.links, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2).T
    line = Line2D(x, y, lw=np.clip(8 / np.sqrt(base.n), 0.12, 0.7), color=LINK, zorder=0.5)
    ax.add_artist(line).set(rasterized=rasterized, in_layout=False)


def _draw_pixels(ax: Axes, base: Basemap, shading: Shading) -> None:
    pixels = _pixels_of(base)
    picture = shading.rgba(shading.numbers[pixels])
    row, column = np.nonzero(shading.empty[pixels])
    picture[row, column, :3] = np.where((row - column) % 5, 255, 160)[:, None]  # hatching
    picture[pixels < 0] = (255, 255, 255, 0)  # clear where there is no area
    (left, bottom), (right, top) = base.box
    ax.imshow(picture, extent=(left, right, bottom, top), origin="upper", interpolation="none")


class _Caption(Text):
    """An inset's name, left out when the panel is too small for it to fit the frame."""

    frame: Rectangle

    def draw(self, renderer: RendererBase) -> None:
        room = self.frame.get_window_extent(renderer).width
        if self.get_window_extent(renderer).width <= room:
            super().draw(renderer)


def _draw_frame(ax: Axes, inset: Inset) -> None:
    low, high = inset.box
    top = high[1] - 0.03 * (high[1] - low[1])
    caption = _Caption((low[0] + high[0]) / 2, top, inset.name, size=6.5, color=MUTED)
    caption.set(ha="center", va="top", in_layout=False)
    caption.frame = outline_box(ax, inset.box, LINK, 0.5)
    ax.add_artist(caption)


def _pixels_of(base: Basemap) -> np.ndarray:
    """Return the area that covers each pixel of a dense map, top row first; -1 for none."""
    if base not in _GRIDS:
        _GRIDS[base] = area_grid(base, 900 if base.outlines else 600)
    return _GRIDS[base]


def area_grid(base: Basemap, side: int) -> np.ndarray:
    """Return an area's position for each pixel, or -1, with `side` pixels on the longer side.

    A pixel that several areas share shows one of them, so colours are always true values.
    """
    columns, rows = np.maximum(np.round(base.size * side / base.span), 1).astype(int).tolist()
    to_pixels = Affine2D().translate(*-base.box[0]).scale(*([columns, rows] / base.size))
    if base.outlines is not None and base.n <= _MAX_POLYGONS:
        return _painted(base, to_pixels, rows, columns)
    return _nearest(base, to_pixels, rows, columns)[::-1]


def _painted(base: Basemap, to_pixels: Affine2D, rows: int, columns: int) -> np.ndarray:
    """Fill each polygon with its own number as a colour, and read the numbers back."""
    channels = (np.arange(1, base.n + 1)[:, None] >> [0, 8, 16]) & 255
    shapes = PathCollection(
        base.paths, facecolors=channels / 255, linewidths=0, antialiaseds=False, snap=False
    )
    shapes.set(transform=to_pixels, figure=Figure())
    renderer = RendererAgg(columns, rows, 72)
    shapes.draw(renderer)
    rgba = np.asarray(renderer.buffer_rgba()).astype(np.int32)
    return np.where(rgba[..., 3] > 0, rgba[..., :3] @ [1, 1 << 8, 1 << 16] - 1, -1)


def _nearest(base: Basemap, to_pixels: Affine2D, rows: int, columns: int) -> np.ndarray:
    """Give each pixel to a point in it, or else to the nearest within a few spacings."""
    from scipy.ndimage import distance_transform_edt

    x, y = np.floor(to_pixels.transform(base.centers[base.placed])).astype(np.int32).T
    inside = (x >= 0) & (x < columns) & (y >= 0) & (y < rows)
    grid = np.full((rows, columns), -1)
    grid[y[inside], x[inside]] = base.placed[inside]
    distance, (row, column) = distance_transform_edt(grid < 0, return_indices=True)
    reach = max(2.0, 2.5 * np.sqrt(rows * columns / len(x)))
    return np.where(distance <= reach, grid[row, column], -1)
