"""Regions and their borders on the map."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from scipy.sparse.csgraph import dijkstra

from graphseg.errors import InputError, few
from graphseg.graph.core import GraphLike
from graphseg.plot.figures.charts import result_of
from graphseg.plot.maps.basemap import Basemap, basemap_of
from graphseg.plot.maps.choropleth import choropleth
from graphseg.plot.style import INK, styled
from graphseg.segregation.regions import Regions
from graphseg.segregation.regions import regions as find_regions

_NUMBERED = 40  # regions beyond which numbers would hide the map


@styled
def regions(
    subject: Any,
    graph: GraphLike | None = None,
    *,
    group: str | None = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Map numbered regions, shaded by one group's share, with sharper borders drawn wider.

    Parameters
    ----------
    subject, graph, **options
        A result of `graphseg.regions`, or the arguments for one.
    group
        The group whose share of each region is shown; by default the one that varies most.
    ax
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    found = result_of(Regions, find_regions, subject, graph, options)
    people, shares = found.table["people"], found.table.filter(regex="^share_")
    shares = shares.rename(columns=lambda column: column.removeprefix("share_"))
    if group is None:
        overall = people @ shares.fillna(0) / people.sum()
        group = (people @ (shares - overall).fillna(0) ** 2).round(6).idxmax()
    if group not in shares:
        raise InputError(f"There is no group {group!r}. Choose from {few(list(shares))}.")
    labels = found.labels.to_numpy() - 1
    ax = choropleth(
        shares[group].to_numpy()[labels],
        found.graph,
        label=f"{group}, as a share of the region",
        title=f"{found._title()}\nWider borders are sharper",
        percent=True,
        empty=people.to_numpy()[labels] == 0,
        ax=ax,
    )
    base, links = basemap_of(found.graph), sp.triu(found.graph.undirected, 1, format="coo")
    pairs = np.column_stack([links.row, links.col])[labels[links.row] != labels[links.col]]
    if base.outlines is None:
        segments, sides, widest = _across_links(base, pairs), labels[pairs], 1.2
    else:
        segments, sides, widest = *base.outlines.sides_between(labels), 2.0
    lines: dict[str, Any] = {"capstyle": "round", "rasterized": len(segments) > 5_000}
    widths = widest * (0.2 + 0.8 * _sharpness(found.borders, sides + 1))
    for color, halo in (("white", 0.6), (INK, 0)):
        drawn = LineCollection(list(segments), colors=color, lw=widths + halo, **lines)
        ax.add_collection(drawn, autolim=False).set_in_layout(False)
    if len(people) <= _NUMBERED:
        depth = dijkstra(links != 0, False, np.unique(pairs), unweighted=True, min_only=True)
        style: dict[str, Any] = {"ha": "center", "va": "center", "size": 8, "weight": "bold"}
        style["path_effects"] = [withStroke(linewidth=2, foreground="white")]
        for region in np.unique(labels[base.placed]):
            areas = base.placed[labels[base.placed] == region]
            x, y = _middle(base.centers[areas], depth[areas])
            ax.text(x, y, str(region + 1), **style)
    return ax


def _sharpness(borders: pd.DataFrame, sides: np.ndarray) -> np.ndarray:
    """Return the gap between each pair of regions, as a share of the widest."""
    ends = np.sort(borders[["region", "neighbor"]].to_numpy())
    gaps = borders["gap"].set_axis(pd.MultiIndex.from_arrays(ends.T)) / borders["gap"].max()
    return gaps.reindex(pd.MultiIndex.from_arrays(np.sort(sides).T)).fillna(0).to_numpy()


def _middle(centers: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Return the most central of a region's areas that lie well inside its borders."""
    inner = centers[depth >= min(depth.max(), 3)]
    return inner[np.linalg.norm(inner - centers.mean(axis=0), axis=1).argmin()]


def _across_links(base: Basemap, pairs: np.ndarray) -> np.ndarray:
    """Return a short stroke across the middle of each link."""
    ends = base.centers[pairs]
    half = 0.3 * (ends[:, 1] - ends[:, 0])[:, ::-1] * [1, -1]
    return np.stack([ends.mean(axis=1) - half, ends.mean(axis=1) + half], axis=1)
