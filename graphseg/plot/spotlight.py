"""Show where a pattern sits when it covers only a few areas: a ring, a name and a close-up."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from graphseg.plot.basemap import Basemap
from graphseg.plot.colors import Shading
from graphseg.plot.insets import Box
from graphseg.plot.layers import draw_areas, outline_box
from graphseg.plot.style import INK

_WIDEST = 1 / 8  # half a close-up's width, as a share of the map's; wider would hardly enlarge
_CONTEXT = 14  # areas that a close-up shows at the least
_FEW = 0.06  # a pattern on less than this share of the areas is local


@dataclass(frozen=True, eq=False)
class Spot:
    """The area where a local pattern peaks, and the box worth enlarging round it, if any."""

    peak: int
    box: Box | None


def find_spot(base: Basemap, vector: np.ndarray) -> Spot | None:
    """Return where a pattern's sum of squares gathers, or None if it is spread over the map."""
    centers = base.centers[base.placed]
    weight = np.nan_to_num(vector[base.placed]) ** 2
    if len(weight) < 2 * _CONTEXT or not weight.any():
        return None
    weight /= weight.sum()
    peak = int(weight.argmax())
    # 1/Σw² is the number of areas that would carry the pattern if they shared it equally.
    is_local = 1 / (weight @ weight) < max(_FEW * len(weight), 6)
    x, y = centers[peak]
    distance = np.maximum(np.abs(centers[:, 0] - x), np.abs(centers[:, 1] - y))
    half = _half_width(distance, weight, _WIDEST * base.span, (0.9, 0.6, 0.2)[: 1 + 2 * is_local])
    box = (centers[peak] - half, centers[peak] + half) if half else None
    return Spot(int(base.placed[peak]), box) if half or is_local else None


def _half_width(
    distance: np.ndarray, weight: np.ndarray, limit: float, shares: tuple[float, ...]
) -> float:
    """Return the reach, within `limit`, that holds the largest of `shares` that it can; or 0."""
    near = np.flatnonzero(distance <= limit / 1.15)
    held = weight[near].sum()
    share = next((share for share in shares if share <= held), None)
    if share is None or len(near) < _CONTEXT:
        return 0.0
    near = near[np.argsort(distance[near])]
    last = np.searchsorted(np.cumsum(weight[near]), share)
    return float(1.15 * distance[near[np.clip(last, _CONTEXT - 1, len(near) - 1)]])


def closeup_box(base: Basemap) -> Box:
    """Return the square, to the right of the map, where its close-up goes."""
    width, height = base.size
    side = min(0.62 * base.span, max(height, 0.45 * width))
    low = np.array([base.box[1][0] + 0.02 * base.span, base.box[0][1] + (height - side) / 2])
    return low, low + side


def draw_spot(ax: Axes, base: Basemap, shading: Shading, spot: Spot) -> None:
    """Mark a spot on its map, and draw its close-up."""
    center = base.centers[spot.peak]
    if spot.box is None or (spot.box[1] - spot.box[0])[0] < base.span / 25:
        ax.plot(*center, "o", ms=11, mfc="none", mec=INK, mew=0.9, scalex=False, scaley=False)
    else:
        outline_box(ax, spot.box, INK, 0.7)
    if spot.box is None:
        return
    low, high = closeup_box(base)
    closeup = ax.inset_axes((*low, *(high - low)), transform=ax.transData, in_layout=False)
    crop, areas = base.crop(spot.box)
    draw_areas(closeup, crop, shading, areas)
    frame = Rectangle((0, 0), 1, 1, fill=False, ec=INK, lw=0.7, clip_on=False, zorder=4)
    frame.set_transform(closeup.transAxes)
    closeup.add_artist(frame)
