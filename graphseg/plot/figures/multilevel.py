"""Figures of a multilevel fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import ndtri

from graphseg.errors import InputError, few
from graphseg.estimators.multilevel.variances import SIZE_CLASSES, SIZE_LIMITS
from graphseg.plot.figures.charts import color, dots, entry, finish, log_ticks, name_classes
from graphseg.plot.maps.choropleth import choropleth
from graphseg.plot.style import FAINT, INK, MUTED, axes_or_new, literal, signed, styled

if TYPE_CHECKING:
    from graphseg.estimators.multilevel import MultilevelFit

_RATE_LABEL = "Doublings from an even spread"
_NAMED_PER_TAIL = 4
_DRAWN_POINTS = 600


@styled
def scale_variances(fit: MultilevelFit, *, ax: Axes | None = None) -> Axes:
    """Draw each group's variance on each level, with its 95% interval, on a log scale.

    Returns
    -------
    matplotlib.axes.Axes
    """
    axis = f"Variance of {'log odds' if fit.binomial else 'log rates'} (log scale)"
    ax = _by_level(fit, ["variance", "lower", "upper"], axis, ax)
    # An interval that reaches towards zero would squeeze all the others.
    ax.set_xlim(left=max(ax.get_xlim()[0], fit.variances["variance"].min() / 20))
    log_ticks(ax.xaxis)
    return ax


@styled
def scale_ratios(fit: MultilevelFit) -> Axes:
    """Draw the variances as median ratios, against the classes of their size."""
    axis = f"Typical ratio of two units' {'odds' if fit.binomial else 'rates'}"
    ax = _by_level(fit, ["mrr", "mrr_lower", "mrr_upper"], axis, None)
    ax.set_xlim(1, max(min(ax.get_xlim()[1], 3 * fit.variances["mrr"].max()), 7))
    log_ticks(ax.xaxis)
    ax.set_xticks([1, *SIZE_LIMITS, *(tick for tick in (10, 100, 1000) if tick < ax.get_xlim()[1])])
    name_classes(ax, [1, *SIZE_LIMITS], SIZE_CLASSES)
    return ax


def _by_level(fit: MultilevelFit, columns: list[str], axis: str, ax: Axes | None) -> Axes:
    """Plot an estimate and its limits for each group and level, the most segregated group first."""
    table = fit.variances
    totals = table.groupby("group")["variance"].transform("sum")
    rows = table.loc[totals.sort_values(ascending=False, kind="stable").index]
    rows = rows[["group", "level", *columns]]
    ax = dots(rows.set_axis(["label", "series", "estimate", "low", "high"], axis=1), axis, ax)
    ax.set_xscale("log")
    return ax


@styled
def group_correlations(
    fit: MultilevelFit, level: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the correlations between groups on one level; by default, the lowest.

    A value is printed in bold where its 95% interval leaves out zero.

    Returns
    -------
    matplotlib.axes.Axes
    """
    groups, level = fit.groups, fit.levels[-1] if level is None else level
    pairs = fit.correlations[fit.correlations["level"] == level]
    if pairs.empty:
        raise InputError(f"Correlations need two groups, and a level from {few(fit.levels, 12)}.")
    n = len(groups) - 1
    side = float(np.clip(1.8 + 0.3 * n, 4.4, 12))
    ax = axes_or_new(ax, size=(side, min(side - 0.3, 1.7 + 0.45 * n)))
    columns, rows = np.triu_indices(n)
    matrix = np.full((n, n), np.nan)
    matrix[rows, columns] = pairs["correlation"]
    image = ax.pcolormesh(*[np.arange(n + 1) - 0.5] * 2, matrix, cmap="RdBu_r", vmin=-1, vmax=1)
    for row, column, pair in zip(rows.tolist(), columns.tolist(), pairs.itertuples(), strict=True):
        text = ax.text(column, row, signed(pair.correlation, ".2f").replace("0.", "."))
        text.set(ha="center", va="center", size=8 if n < 8 else 6.5)
        text.set_color("white" if abs(pair.correlation) > 0.6 else INK)
        text.set_fontweight("bold" if pair.lower * pair.upper > 0 else "normal")
    ax.set_xticks(range(n), map(literal, groups[:-1]), rotation=45, ha="right")
    ax.set_yticks(range(n), map(literal, groups[1:]))
    ax.set(title=literal(level), ylim=(n - 0.5, -0.5))
    ax.spines[:].set_visible(False)
    bar = ax.figure.colorbar(image, ax=ax, label="Correlation", ticks=[-1, 0, 1], shrink=0.7)
    bar.outline.set_visible(False)
    return ax


@styled
def effect_quantiles(
    fit: MultilevelFit,
    level: str | None = None,
    group: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw a normal probability plot of one level's effects, and name its outlying units.

    Without a `group`, all groups are drawn together, each in its own standard deviations. Empty
    units are left out.

    Returns
    -------
    matplotlib.axes.Axes
    """
    level = fit.levels[-1] if level is None else level
    groups = fit.groups if group is None else [group]
    ax = axes_or_new(ax)
    outliers = []
    for k, name in enumerate(groups):
        units = fit.units(level, name).dropna(subset="z").sort_values("z")
        units["normal"] = ndtri((np.arange(len(units)) + 0.625) / (len(units) + 0.25))
        drawn = units.iloc[_spread_out(units["normal"].to_numpy())]
        [points] = ax.plot(drawn["normal"], drawn["z"], ".", color=MUTED, markersize=4, alpha=0.8)
        if len(groups) <= 6:
            points.set(color=color(k), label=entry(name))
        label = units.index + (f" ({name})" if len(groups) > 1 else "")
        outliers.append(units.assign(label=label)[units["outlier"]])
    ax.axline((0, 0), slope=1, color=INK, linewidth=0.6, zorder=0)
    _name_outliers(ax, pd.concat(outliers))
    title = level if group is None else f"{level}: {group}"
    return finish(ax, "Normal quantile", "Effect (standard deviations)", title)


def relative_rates(
    fit: MultilevelFit, group: str, level: str | None = None, **options: Any
) -> Axes:
    """Map a group's relative rate on one level; by default, the lowest that has a map.

    The scale is log₂, so +1 is twice the count of an even spread and −1 is half. Empty units are
    shown as having no data. Other options, such as ``ax``, go to `choropleth`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    level = (fit.mapped_levels or fit.levels)[-1] if level is None else level
    units = fit.units(level, group)
    doublings = np.log2(units["rate"].where(units["expected"] > 0))
    options = {"scale": "diverging", "label": _RATE_LABEL, "title": f"{group} by {level}"} | options
    return choropleth(doublings, fit.level_graph(level), **options)


def _spread_out(quantiles: np.ndarray) -> np.ndarray:
    """Return the positions of points that do not hide one another. The tails keep them all."""
    wanted = np.linspace(quantiles[0], quantiles[-1], _DRAWN_POINTS)
    return np.unique(np.searchsorted(quantiles, wanted).clip(max=len(quantiles) - 1))


def _name_outliers(ax: Axes, outliers: pd.DataFrame) -> None:
    """List the farthest outliers in the two empty corners, each tied to its point."""
    for sign, x, y, align in ((1, 0.03, 0.96, "left"), (-1, 0.97, 0.04, "right")):
        tail = outliers[sign * outliers["z"] > 0].sort_values("z", ascending=sign < 0)
        tie = {"arrowstyle": "-", "color": FAINT, "lw": 0.6, "relpos": (sign > 0, 0.5)}
        for k, unit in enumerate(tail.head(_NAMED_PER_TAIL).itertuples()):
            ax.plot(unit.normal, unit.z, "o", color=INK, markersize=4.5, fillstyle="none", mew=0.6)
            name, point = literal(few([unit.label])), (unit.normal, unit.z)
            spot = x, y - sign * 0.06 * k
            text = ax.annotate(name, point, spot, textcoords="axes fraction", arrowprops=tie)
            text.set(ha=align, va="center", size=7, zorder=1, in_layout=False)
