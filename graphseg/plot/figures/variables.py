"""One variable's Moran's I: its scatter plot, its test, and the areas behind it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from graphseg.errors import InputError
from graphseg.graph.core import GraphLike, as_graph
from graphseg.graph.weights import clustered_side
from graphseg.plot.figures.charts import finish, result_of
from graphseg.plot.maps.areas import area_names
from graphseg.plot.maps.basemap import basemap_of
from graphseg.plot.maps.choropleth import choropleth, draw_map
from graphseg.plot.maps.colors import shade
from graphseg.plot.maps.spotlight import ring_places
from graphseg.plot.style import FAINT, MUTED, PALETTE, axes_or_new, moran_text, styled, under
from graphseg.spectral.comparison import WeightComparison, compare_weights
from graphseg.spectral.local import EMPTY, NOT_SIGNIFICANT, LocalMoran, local_moran
from graphseg.spectral.moran import moran
from graphseg.spectral.results import Moran

_CLUSTERS = {
    "HH": ("High among high", "#b2182b"),
    "LL": ("Low among low", "#2166ac"),
    "HL": ("High among low", "#f4a582"),
    "LH": ("Low among high", "#92c5de"),
    NOT_SIGNIFICANT: ("Not significant", "#ececec"),
    "island": ("No neighbours", "#3d3d3d"),
}
# What a draw from each null is called.
DRAWN = {"areas": "rearrangements", "counts": "populations"}
_VECTOR_POINTS = 3_000
_SINGLE_POINTS = 30_000  # more are counted in hexagons


@styled
def moran_scatter(
    subject: Any, graph: GraphLike | None = None, *, ax: Axes | None = None, **options: Any
) -> Axes:
    """Plot each area's deviation x against its lag (n/w)Wx. The fitted slope is I.

    Empty areas count in the slope but are not data, so they are grey crosses.

    Parameters
    ----------
    subject, graph
        A result of `graphseg.moran`, or values and their graph.
    ax
        Where to draw; by default a new figure.
    **options
        For `graphseg.moran`, such as ``weights``.

    Returns
    -------
    matplotlib.axes.Axes
    """
    result = result_of(Moran, moran, subject, graph, options, permutations=0)
    x, lag = result.scatter()[["value", "lag"]].to_numpy().T
    ax = axes_or_new(ax)
    for draw in (ax.axhline, ax.axvline):
        draw(0, color=FAINT, lw=0.8, zorder=0)
    empty = result.empty.to_numpy()
    _draw_points(ax, x[~empty], lag[~empty])
    if empty.any() and len(x) <= _SINGLE_POINTS:
        style: dict[str, Any] = {"marker": "x", "lw": 0.4, "rasterized": len(x) > _VECTOR_POINTS}
        label = f"No people, filled in ({empty.sum():,})"
        ax.scatter(x[empty], lag[empty], 9, MUTED, label=label, zorder=0.5, **style)
    ends = np.array([x.min(), x.max()])
    ax.plot(ends, lag.mean() + result.I * ends, color=PALETTE[1], gid="slope")
    ax.locator_params(nbins=5)
    across = f"{result.variable}, {'residual' if result.covariates else 'minus its mean'}"
    up = "Spatial lag" if clustered_side(result.weights) > 0 else "Contrast with neighbours"
    return finish(ax, across, up, f"Slope: {moran_text(result.I)} {under(result.weights)}")


def _draw_points(ax: Axes, x: np.ndarray, lag: np.ndarray) -> None:
    if len(x) > _SINGLE_POINTS:
        cells = ax.hexbin(x, lag, gridsize=60, bins="log", cmap="viridis_r", lw=0, rasterized=True)
        ax.figure.colorbar(cells, ax=ax, label="Areas", aspect=30)
    else:
        size, alpha = np.clip([250, 25] / np.sqrt(len(x)), [3, 0.25], [22, 0.75])
        ax.scatter(x, lag, size, PALETTE[0], alpha=alpha, lw=0, rasterized=len(x) > _VECTOR_POINTS)


@styled
def permutations(
    subject: Any, graph: GraphLike | None = None, *, ax: Axes | None = None, **options: Any
) -> Axes:
    """Draw the I of each map that the test drew from its null, beside the observed I.

    Takes the arguments of `moran_scatter`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    result = result_of(Moran, moran, subject, graph, options)
    draws = result.simulated[np.isfinite(result.simulated)]
    if not len(draws):
        raise InputError("There are no permutations to draw. Measure I with permutations=999.")
    ax = axes_or_new(ax)
    # On a large map the draws are far narrower than the axis; their outline keeps them in sight.
    reach = (draws.min() - 1e-9, draws.max() + 1e-9)
    counts, edges = np.histogram(draws, min(30, len(draws)), reach)
    drawn = DRAWN[result.null]
    label = f"{len(draws):,} random {drawn}"
    ax.stairs(counts, edges, fill=True, fc=PALETTE[5], ec=PALETTE[0], lw=0.7, label=label)
    ax.axvline(result.I, color=PALETTE[1], label=f"Observed, {moran_text(result.I)}")
    ax.locator_params(nbins=5, steps=[1, 2, 5, 10])
    ax.locator_params("y", integer=True)
    title = f"{result.variable}: p = {result.p_sim:.3g} ({result.alternative})"
    return finish(ax, f"Moran's I {under(result.weights)}", drawn.capitalize(), title)


def cluster_classes(local: LocalMoran) -> tuple[pd.Series, dict[str, str]]:
    """Return each area's cluster in words, and the colour of each class that could occur."""
    classes = local.cluster.cat.set_categories(local.cluster.cat.categories.drop(EMPTY, "ignore"))
    classes = classes.cat.rename_categories({k: name for k, (name, _) in _CLUSTERS.items()})
    colors = dict(_CLUSTERS.values())
    if not (local.cluster == "island").any():
        del colors[_CLUSTERS["island"][0]]
    return classes, colors


def clusters(
    subject: Any, graph: GraphLike | None = None, *, ax: Axes | None = None, **options: Any
) -> Axes:
    """Map the significant clusters and outliers of local Moran's I.

    Takes a result of `graphseg.local_moran`, or values, their graph and its options.

    Returns
    -------
    matplotlib.axes.Axes
    """
    local = result_of(LocalMoran, local_moran, subject, graph, options)
    if not local.permutations:
        raise InputError("Clusters need a test. Measure local I with permutations=999.")
    classes, colors = cluster_classes(local)
    title = f"Local clusters of {local.variable} under {local.weights}"
    label = f"At a false-discovery rate of {local.fdr:g}"
    graph = local._whole
    empty = graph.ids.isin(local.left_out) | local.empty.reindex(graph.ids, fill_value=False)
    classes = classes.reindex(graph.ids)
    return choropleth(classes, graph, colors=colors, label=label, title=title, empty=empty, ax=ax)


@styled
def discrepancy(
    subject: Any, graph: GraphLike, *, top: int = 3, ax: Axes | None = None, **options: Any
) -> Axes:
    """Map D, each area's part in the difference of I between two matrices, and name the largest.

    Parameters
    ----------
    subject, graph
        A result of `graphseg.compare_weights`, or values; and in either case the graph.
    top
        How many areas to ring and name.
    ax
        Where to draw; by default a new figure.
    **options
        For `graphseg.compare_weights`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    graph = as_graph(graph)
    found = result_of(WeightComparison, compare_weights, subject, graph, options)
    first, second = found.weights
    label = f"D = |local I under {first} − local I under {second}|"
    title = f"Where {first} and {second} disagree about {found.variable}"
    base, empty = basemap_of(graph), graph.ids.isin(found.empty)
    shading = shade(found.D.reindex(graph.ids), "sequential", empty=empty)
    largest = graph.ids.get_indexer(found.top(top).index)
    named = enumerate(zip(area_names(graph, largest), shading.numbers[largest], strict=True), 1)
    lines = [f"{rank}. {name}: {size:.3g}" for rank, (name, size) in named]
    ax = draw_map(ax, base, shading, title, label, "\n".join([*lines, base.note]).strip())
    ring_places(ax, base, largest)
    return ax
