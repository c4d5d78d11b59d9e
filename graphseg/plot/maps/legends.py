"""Keys and notes that hang beneath a map at a fixed size, whatever the map's shape."""

from typing import cast

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import Affine2DBase, ScaledTranslation, Transform

from graphseg.plot.maps.basemap import Basemap
from graphseg.plot.maps.colors import Shading
from graphseg.plot.maps.layers import BORDER, hatched
from graphseg.plot.style import INK, MUTED, figure_of, wrapped

_BAR_WIDTH = 1.9  # inches, as are the other lengths here
_LINE = 0.14


def add_key(ax: Axes, shading: Shading, label: str, depth: float = 0.0) -> float:
    """Hang a map's legend `depth` inches beneath it, and return the depth where it ends."""
    label = wrapped(label)
    label_depth = _LINE * len(label.splitlines())
    no_data = [Patch(label=name, lw=0.3, **style) for name, _, style in hatched(shading)]
    if shading.categories is not None:
        swatches = [
            Patch(fc=shading.cmap(code), ec=BORDER, lw=0.3, label=wrapped(name, 30))
            for code, name in enumerate(shading.categories)
        ]
        return depth + label_depth + _add_swatches(ax, swatches + no_data, depth, label)
    bar = ax.inset_axes((-_BAR_WIDTH / 2, -depth - 0.17, _BAR_WIDTH, 0.1), transform=_beneath(ax))
    _fill_bar(bar, shading, label)
    depth += 0.4 + label_depth
    return depth + _add_swatches(ax, no_data, depth, "") if no_data else depth


def add_scale_bar(ax: Axes, base: Basemap) -> float:
    """Hang a scale bar beneath a map, if its scale is known, and return the depth where it ends."""
    if base.scale_bar is None:
        return 0.0
    length, text = base.scale_bar
    below = ax.get_xaxis_transform() + ScaledTranslation(0, -0.09, figure_of(ax).dpi_scale_trans)
    left = base.box[0][0] + 0.02 * base.size[0]
    line = Line2D([left, left + length], [0, 0], color=INK, lw=0.8, marker="|", ms=4, mew=0.8)
    ax.add_artist(line).set(transform=below, clip_on=False, gid="scale-bar")
    ax.text(left + length, 0, f"  {text}", transform=below, size=7, va="center")
    return 0.15


def _fill_bar(ax: Axes, shading: Shading, label: str) -> None:
    """Fill a thin set of axes with a horizontal colour bar; `label` is already literal."""
    below, above = shading.overflow
    extend = ("neither", "min", "max", "both")[below + 2 * above]
    colors = ScalarMappable(shading.norm, shading.cmap)
    bar = figure_of(ax).colorbar(colors, cax=ax, orientation="horizontal", extend=extend)
    ticks = shading.ticks()
    bar.set_ticks(list(ticks), labels=list(ticks.values()))
    bar.set_label(label, size=8, labelpad=2)
    bar.outline.set_linewidth(0.4)
    ax.tick_params(labelsize=8, length=2, width=0.4, pad=2)


def add_note(ax: Axes, note: str, depth: float) -> None:
    """Write a small note, if there is one, `depth` inches beneath a map."""
    if note:
        text = ax.text(0, -depth - 0.05, wrapped(note), transform=_beneath(ax))
        text.set(ha="center", va="top", size=7, color=MUTED)


def _add_swatches(ax: Axes, swatches: list[Patch], depth: float, title: str) -> float:
    if not swatches:
        return 0.0
    labels = [str(swatch.get_label()) for swatch in swatches]
    columns = max(1, min(len(labels), 3, 56 // (max(map(len, labels)) + 6)))
    legend = ax.legend(swatches, labels, title=title or None, loc="upper center", ncols=columns)
    legend.set_bbox_to_anchor((0, -depth - 0.03), _beneath(ax))
    lines = sum(label.count("\n") + 1 for label in labels)
    return 0.12 + 0.16 * -(-lines // columns)


def _beneath(ax: Axes) -> Transform:
    """Return coordinates in inches from the middle of the axes' lower edge."""
    middle = ScaledTranslation(0.5, 0, cast(Affine2DBase, ax.transAxes))
    return figure_of(ax).dpi_scale_trans + middle
