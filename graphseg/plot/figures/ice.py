"""Maps and charts of ICE and of its change."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from graphseg.errors import InputError
from graphseg.estimators.ice.change import DIRECTIONS, IceChange
from graphseg.graph.weights import reversal_note
from graphseg.plot.figures.charts import finish
from graphseg.plot.maps.choropleth import choropleth
from graphseg.plot.style import FAINT, MUTED, PALETTE, axes_or_new, signed, styled
from graphseg.spectral.surfaces import moran_surfaces

if TYPE_CHECKING:
    from graphseg.estimators.ice.fit import IceFit

_VECTOR_POINTS = 2000

# Red is deprived and blue privileged, as is usual for ICE.
_SIGNED = {"scale": "diverging", "colors": "RdBu"}
_CHANCE = {**_SIGNED, "center": 0.5, "limits": (0, 1), "percent": True}
_SHARE = {"scale": "sequential", "percent": True}
_SIGNS = {"to positive": PALETTE[0], "to negative": PALETTE[1], "no change": FAINT}
_DRIVERS = {"privileged": PALETTE[0], "deprived": PALETTE[1], "neither": FAINT}
_DIRECTIONS = dict(
    zip(DIRECTIONS, (PALETTE[0], PALETTE[2], PALETTE[6], PALETTE[1], FAINT), strict=True)
)

# The column behind each map, its legend, and its colours.
_Maps = dict[str, tuple[str, str, dict[str, Any]]]
_FIT_MAPS: _Maps = {
    "ice": ("ice", "ICE", _SIGNED),
    "raw": ("ice_raw", "Raw ICE", _SIGNED),
    "uncertainty": ("width", "Width of the 95% interval", {"scale": "sequential"}),
    "positive": ("p_positive", "Chance that ICE is positive", _CHANCE),
    "privileged": ("p_privileged", "Privileged share", {**_SHARE, "colors": "Blues"}),
    "deprived": ("p_deprived", "Deprived share", {**_SHARE, "colors": "Reds"}),
}
_CHANGE_MAPS: _Maps = {
    "change": ("change", "Change in ICE", _SIGNED),
    "increase": ("p_increase", "Chance that ICE rose", _CHANCE),
    "sign": ("sign_change", "Change of sign", {"colors": _SIGNS}),
    "driver": ("driver", "Group whose share moved more", {"colors": _DRIVERS}),
    "directions": ("directions", "How the shares moved", {"colors": _DIRECTIONS}),
    "earlier": ("ice_earlier", "Earlier ICE", _SIGNED),
    "later": ("ice_later", "Later ICE", _SIGNED),
}


def map_layer(result: IceFit | IceChange, what: str) -> tuple[pd.Series, dict[str, Any]]:
    """Return a map's values and `choropleth` options, which figures and pages share."""
    maps = _CHANGE_MAPS if isinstance(result, IceChange) else _FIT_MAPS
    if what not in maps:
        raise InputError(f"This result has no map {what!r}. Choose from {', '.join(maps)}.")
    if "period" in result.areas:
        raise InputError("This fit has several periods. Map one of them, as fit.at(period).")
    column, label, style = maps[what]
    areas, options = result.areas, {"label": label, **style}
    values = areas["ice_upper"] - areas["ice_lower"] if column == "width" else areas[column]
    if what in ("earlier", "later"):
        reach = areas[["ice_earlier", "ice_later"]].abs().max(axis=None)
        options["limits"] = (-reach, reach)
    elif what == "change" and (reach := values.abs().quantile(0.99)) > 0:
        options["limits"] = (-reach, reach)  # a few tiny areas would wash out all the rest
    assert result.graph is not None
    return values.reindex(result.graph.ids), options


def share_moran(fit: IceFit, group: str) -> str:
    """Give Moran's I of a group's estimated share, and the map's range, in words."""
    from graphseg.estimators.ice.region import without_gaps

    assert fit.graph is not None
    share = without_gaps(fit.areas[f"p_{group}"].to_numpy()[None], fit.graph)[0]
    found = moran_surfaces(share, fit.graph, weights=fit.options["weights"])
    if np.isnan(found.I[0]):
        return "The share is the same everywhere, so Moran's I is undefined"
    note = reversal_note(found.weights, "\n({})")
    return (
        f"Moran's I under {found.weights} is {signed(found.I[0], '.3f')}, in a range of "
        f"{signed(found.lower, '.3f')} to {signed(found.upper, '.3f')}{note}"
    )


@styled
def ice_map(result: IceFit | IceChange, what: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Map a fit of ICE, or a change in it.

    Parameters
    ----------
    result
        From `fit_ice` or `ice_change`.
    what
        Of a fit: ``"ice"`` (the default), ``"raw"``, ``"uncertainty"``, ``"positive"``, or a
        group's share with its Moran's I, ``"privileged"`` or ``"deprived"``. Of a change:
        ``"change"`` (the default), ``"increase"``, ``"sign"``, ``"driver"``, ``"directions"``,
        ``"earlier"`` or ``"later"``.
    ax
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    what = what or ("change" if isinstance(result, IceChange) else "ice")
    values, options = map_layer(result, what)
    if what in ("privileged", "deprived") and not isinstance(result, IceChange):
        options["title"] = share_moran(result, what)
    return choropleth(values, result.graph, ax=ax, **options)


@styled
def ice_smoothing(fit: IceFit, *, ax: Axes | None = None) -> Axes:
    """Plot each area's smoothed ICE against its raw one, coloured by its total.

    Areas with few people lie furthest from the diagonal, since they borrow most from neighbours.

    Returns
    -------
    matplotlib.axes.Axes
    """
    areas = fit.areas.dropna(subset="ice_raw").sort_values("total", ascending=False)
    ax = axes_or_new(ax)
    crowded, middle = len(areas) > _VECTOR_POINTS, areas["ice"].median()
    ax.axline((middle, middle), slope=1, color=MUTED, linewidth=0.6, zorder=0)
    points = ax.scatter(areas["ice_raw"], areas["ice"], 3 if crowded else 12, areas["total"], lw=0)
    points.set(cmap="viridis", norm="log", rasterized=crowded)
    bar = ax.figure.colorbar(points, ax=ax, label="Total", format=StrMethodFormatter("{x:,.0f}"))
    if areas["total"].max() > 10 * areas["total"].min():
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    return finish(ax, "Raw ICE", "Smoothed ICE")
