"""Figures of Community Resilience Estimates."""

from __future__ import annotations

import re
from itertools import takewhile
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from graphseg._checks import check_choice
from graphseg.areas.align import plain_id
from graphseg.areas.census_codes import Z_90
from graphseg.errors import InputError
from graphseg.estimators.cre.terms import GROUP_NAMES, GROUPS
from graphseg.graph.align import node_series
from graphseg.graph.core import GraphLike, as_graph
from graphseg.plot.figures.charts import band, color, count_ticks, dots, finish, log_ticks
from graphseg.plot.maps.basemap import point_basemap
from graphseg.plot.maps.choropleth import choropleth
from graphseg.plot.style import FAINT, INK, axes_or_new, styled

if TYPE_CHECKING:
    from graphseg.estimators.cre import Estimates, Ranking

_PAIR_NAMES = {"H": "Both urban (H)", "L": "Neither (L)", "M": "One of each (M)"}
_FEW_PAIRS = 30
_MOST_BARS = 800


def mapped_tracts(estimates: Estimates, graph: GraphLike | None) -> tuple[pd.DataFrame, Any]:
    """Return the tracts' estimates, missing where nobody lives, and the map that they go on."""
    tracts = estimates.tracts.filter(like="PRED").where(estimates.tracts["POPUNI"] > 0, axis=0)
    tracts = tracts.assign(POPUNI=estimates.tracts["POPUNI"])
    if graph is not None:
        graph = as_graph(graph)
        return node_series(tracts, graph), graph
    places = estimates.details.dropna(subset=["longitude", "latitude"])
    if places.empty:
        raise InputError("A map needs the tracts' centres, or a graph.")
    base = point_basemap(places["longitude"], places["latitude"], names=places.get("NAME"))
    return tracts.loc[places.index], base


def share_label(group: str) -> str:
    """Return the legend's text for a group's share."""
    return f"People with {GROUP_NAMES[GROUPS.index(group)]} components"


@styled
def cre_map(
    estimates: Estimates,
    graph: GraphLike | None = None,
    *,
    group: str = "3",
    margin: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Map a group's share by tract, or its margin of error, on a graph or else on the centres.

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_choice("`group=`", group := str(group), GROUPS)
    tracts, base = mapped_tracts(estimates, graph)
    values, options = map_layer(tracts, group, margin)
    title = "Synthetic only" if estimates.synthetic_only else None
    return choropleth(values, base, title=title, ax=ax, **options)


def map_layer(tracts: pd.DataFrame, group: str, margin: bool) -> tuple[pd.Series, dict[str, Any]]:
    """Return a map's values and `choropleth` options, which figures and pages share."""
    label = share_label(group) + (": 90% margin of error" if margin else "")
    options = {"label": label, "percent": True, "empty": tracts["POPUNI"] == 0}
    return tracts[f"PRED{group}_{'PM' if margin else 'PE'}"] / 100, options


@styled
def cre_margins(estimates: Estimates, *, group: str = "3", ax: Axes | None = None) -> Axes:
    """Compare the margins of the direct, synthetic and composite estimates by sample size.

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_choice("`group=`", group := str(group), GROUPS)
    if estimates.synthetic_only:
        raise InputError("Synthetic-only estimates have no margins to draw.")
    ax = axes_or_new(ax)
    tracts = estimates.details[estimates.details["sample_size"] > 0]
    bands = np.ceil(tracts["sample_size"].rank(pct=True) * min(12, max(len(tracts) // 10, 2)))
    sizes = tracts["sample_size"].groupby(bands).median()
    parts = {"Composite": "mse", "Direct": "gvf", "Synthetic": "synthetic_mse"}
    for k, (label, prefix) in enumerate(parts.items()):
        margins = (100 * Z_90 * np.sqrt(tracts[f"{prefix}_{group}"])).groupby(bands)
        quartiles = map(margins.quantile, (0.5, 0.25, 0.75))
        band(ax, sizes, *quartiles, color=color(k), marker="o", label=label)
    ax.set_ylim(bottom=0)
    y = "90% margin (percentage points)"
    return finish(ax, "Respondents in the tract", y, share_label(group))


@styled
def cre_covariogram(estimates: Estimates, *, ax: Axes | None = None) -> Axes:
    """Draw the binned and fitted correlation of synthetic errors against distance.

    Returns
    -------
    matplotlib.axes.Axes
    """
    covariogram = estimates.covariogram
    if covariogram is None or covariogram.bins.empty:
        raise InputError("These estimates have no covariogram.")
    ax = axes_or_new(ax)
    bins = covariogram.bins[covariogram.bins["distance"] > 0]
    if (bins["pairs"] >= _FEW_PAIRS).any():
        bins = bins[bins["pairs"] >= _FEW_PAIRS]
    ax.axhline(0, color=FAINT, linewidth=0.8)
    for k, (kind, label) in enumerate(_PAIR_NAMES.items()):
        own = bins[bins["kind"] == kind]
        if len(own):
            observed = own["covariance"] / covariogram.curves.loc[kind, "variance"]
            miles = np.geomspace(own["distance"].min(), own["distance"].max(), 200)
            ax.scatter(own["distance"], observed, s=7, color=color(k), alpha=0.55, linewidths=0)
            ax.plot(miles, covariogram.correlation(kind, miles), color=color(k), label=label)
    ax.set_xscale("log")
    log_ticks(ax.xaxis)
    return finish(ax, "Miles between tracts", "Correlation of synthetic errors")


@styled
def cre_ranks(ranking: Ranking, *, top: int | None = 20, ax: Axes | None = None) -> Axes:
    """Draw the ranks of the ``top`` most vulnerable areas with their bounds; all if None.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if top is None:
        return _all_ranks(ranking, axes_or_new(ax))
    areas = ranking.most_vulnerable(top)
    rows = areas[["rank", "rank_lower", "rank_upper"]].astype(float)
    rows = rows.set_axis(["estimate", "low", "high"], axis=1)
    names = [name.removeprefix("Census ") for name in area_labels(areas)]
    axis = f"Rank of {ranking.ranked:,}, with {ranking.level:.0%} bounds"
    ax = dots(rows.assign(label=names), axis, ax)
    count_ticks(ax)
    return ax


def area_labels(areas: pd.DataFrame) -> list[str]:
    """Return each ranked area's name, less the place that all share, or else its code."""
    shared = shared_place(areas["NAME"]) if len(areas) > 1 else ""
    return [
        plain_id(code) if pd.isna(name) else name.replace(";", ",").removesuffix(f", {shared}")
        for name, code in zip(areas["NAME"], areas["GEO_ID"], strict=True)
    ]


def shared_place(names: pd.Series) -> str:
    """Return the place that ends every name, such as "Miami-Dade County, Florida"."""
    parts = [re.split("[,;] *", str(name))[:0:-1] for name in names.dropna()]
    shared = takewhile(lambda each: len(set(each)) == 1, zip(*parts, strict=False))
    return ", ".join(reversed([each[0] for each in shared]))


def _all_ranks(ranking: Ranking, ax: Axes) -> Axes:
    areas = ranking.table.dropna(subset="rank").sort_values("rank")
    areas = areas.iloc[:: -(-len(areas) // _MOST_BARS)]
    lower, own, upper = areas[["percentile_lower", "percentile", "percentile_upper"]].to_numpy().T
    width, bounds = float(np.clip(150 / len(areas), 0.4, 3)), f"{ranking.level:.0%} bounds"
    ax.vlines(own, lower, upper, color=color(0), linewidth=width, alpha=0.5, label=bounds)
    ax.plot(own, own, color=INK, linewidth=1, label="Estimate")
    return finish(ax, "Percentile of the estimate", "Percentile over the draws")
