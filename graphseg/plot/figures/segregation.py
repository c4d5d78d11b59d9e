"""Segregation by size of neighbourhood, and places side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from graphseg._checks import check_choice
from graphseg.counts.record import ALL
from graphseg.errors import InputError
from graphseg.graph.core import GraphLike
from graphseg.plot.figures.charts import (
    band,
    color,
    dots,
    entry,
    finish,
    log_ticks,
    marker,
    name_classes,
    result_of,
)
from graphseg.plot.style import INK, MUTED, axes_or_new, styled
from graphseg.segregation.change import Change
from graphseg.segregation.indices import Indices
from graphseg.segregation.intervals import Z_95
from graphseg.segregation.ranking import USUAL_SIZE
from graphseg.segregation.scales import Scales
from graphseg.segregation.scales import scales as measure_scales

SIDES = ("the earlier result", "the later result")
MOST_DOTS = 15
_DASHES = ("-", "--", ":", "-.")
# Each measure's name on an axis, and the start of its interval's columns.
_MEASURES = {
    "dissimilarity": ("Dissimilarity", "dissimilarity_"),
    "segregation": ("Isolation S", ""),
}


@styled
def scales(
    groups: Any,
    graph: GraphLike | None = None,
    *,
    measure: str = "dissimilarity",
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Plot each group's dissimilarity against the size of neighbourhoods, with 95% intervals.

    Parameters
    ----------
    groups, graph
        A result of `graphseg.scales`; or its groups and map, with its keywords as `options`; or
        several results by name, as ``{"2010": earlier, "2020": later}``, to compare them. Each
        curve starts at its map's own areas.
    measure
        ``"dissimilarity"``, or ``"segregation"`` for S, which measures isolation. Brackets have
        only their rank-order variance ratio.
    ax
        Where to draw; by default a new figure. Curves that are added take new colours.

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_choice("measure", measure, _MEASURES)
    named = groups if isinstance(groups, Mapping) and graph is None else {"": groups}
    if options.get("by") is not None:
        raise InputError(
            "The figure shows one place. Leave out `by=`, or choose one with `where=`."
        )
    results = {n: result_of(Scales, measure_scales, g, graph, options) for n, g in named.items()}
    title, prefix = _MEASURES[measure]
    if any("brackets" in result.table for result in results.values()):
        measure, title, prefix = "segregation", "Rank-order variance ratio", ""
    ax = axes_or_new(ax, (5.6, 3.8))
    drawn = [line.get_label() for line in ax.lines if str(line.get_gid()).startswith("curve-")]
    ax.axhline(0, color=MUTED, lw=0.6, zorder=0)
    for side, (place, result) in enumerate(results.items()):
        # All groups at once would crowd a comparison.
        names = result.finest.index if len(results) == 1 else result.members.index
        names = [n for n in names if n in result.finest.index] or [ALL]
        for number, name in enumerate(names):
            if (curve := curve_of(result, name)).empty:
                continue
            k = len(drawn) + (number if len(names) > 1 else side)
            line = {"color": color(k), "marker": marker(k // 6 + side), "ls": _DASHES[side % 4]}
            if name == ALL and len(names) > 1:
                line = {"color": INK, "ls": "--"}
            label = entry(", ".join(filter(None, [group_name(name), str(place)])))
            if again := sum(other.startswith(label) for other in map(str, drawn)):
                label += f" ({again + 1})"
            ends = curve[measure], curve[f"{prefix}lower"], curve[f"{prefix}upper"]
            band(ax, curve.index, *ends, label=label, gid=f"curve-{name}", **line)
    ax.set_xscale("log")
    log_ticks(ax.xaxis)
    return finish(ax, "People in a neighbourhood", f"{title} (0 by chance, 1 at most)")


def group_name(name: str) -> str:
    """Return a group's label as a table or a legend shows it."""
    return "All groups" if name == ALL else name


def curve_of(result: Scales, group: str) -> pd.DataFrame:
    """Return a group's measured rows by rising size, from the map's own areas up."""
    rows = pd.concat([result.finest.loc[[group]], result.table[result.table["group"] == group]])
    measured = rows.dropna(subset="segregation").drop_duplicates("people")
    return measured.set_index("people").sort_index()


@styled
def levels(
    rows: pd.DataFrame, axis: str, limits: Sequence[float] = (), ax: Axes | None = None
) -> Axes:
    """Plot figures of segregation as `dots`, in percent.

    The two `limits` part low figures from moderate ones, and those from high ones.
    """
    ax = dots(rows, axis, ax)
    ax.axvline(0, color=MUTED, lw=0.6, zorder=0)
    ax.xaxis.set_major_formatter("{x:.0%}")
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.set_xlim(right=max(ax.get_xlim()[1], limits[1] + 0.2 if limits else 0.06))
    if limits:
        name_classes(ax, [0, *limits], ["Low", "Moderate", "High"])
    return ax


@styled
def change(result: Change, *, names: Sequence[str] = SIDES, ax: Axes | None = None) -> Axes:
    """Plot each group's segregation in two censuses or places, or the places that differ most.

    Parameters
    ----------
    result
        A result of `graphseg.change`. Sizes of neighbourhood are shown at one near 10,000.
    names
        What the legend calls the earlier result and the later one.
    ax
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(result, Change) or len(set(names)) != 2:
        raise InputError("This figure needs a result of graphseg.change, and two distinct names.")
    rows = differences(result)
    label = rows["group"].replace({ALL: "All brackets"})
    if "label" in rows:
        label = rows["label"] + (": " + label if label.nunique() > 1 else "")
        rows = rows.sort_values("estimate", key=abs, ascending=False)
    rows = rows.assign(label=label).drop(columns=["low", "high"])[:MOST_DOTS]
    sides = zip(names, ("earlier", "later"), strict=True)
    both = pd.concat(rows.assign(series=name, estimate=rows[side]) for name, side in sides)
    size = f", among {rows['people'].iloc[0]:,.0f} people" if "people" in rows else ""
    ax = levels(both, f"{rows['measure'].iloc[0].capitalize()} beyond chance{size}", ax=ax)
    texts = [
        f"{100 * row.estimate:+.1f} points".replace("-", "−") if row.clear else "no clear change"
        for row in rows.drop_duplicates("label").itertuples()
    ]
    beside = ax.secondary_yaxis("right")
    beside.set_yticks(ax.get_yticks(), texts, size=8)
    beside.tick_params(length=0)
    beside.spines[:].set_visible(False)
    return ax


def differences(result: Change) -> pd.DataFrame:
    """Return each group's `leading` differences, and whether each is ``clear`` of chance.

    Among many places some would seem clear by luck, so there the false discoveries are held to 5%.
    """
    from scipy.stats import false_discovery_control, norm

    rows = leading(result).dropna(subset=["estimate", "low", "high"])
    rows = rows[(rows["group"] != ALL) | result.ordered]
    if rows.empty:
        raise InputError("Nothing was measured in both results, so there is nothing to show.")
    clear = (rows["low"] > 0) | (rows["high"] < 0)
    if "label" in rows:
        reach = rows["estimate"] - rows["low"].where(rows["estimate"] > 0, rows["high"])
        p = 2 * norm.sf(Z_95 * (rows["estimate"] / reach).abs().fillna(0))
        clear &= false_discovery_control(p) <= 0.05
    return rows.assign(clear=clear)


def compared(result: Scales | Indices | Change) -> pd.DataFrame:
    """Return a result's rows, with its main measure as ``estimate``, ``low`` and ``high``.

    For a `Change` these are of the difference, and ``label`` names any places.
    """
    table, is_change = result.table, isinstance(result, Change)
    ordered = result.ordered if isinstance(result, Change) else "brackets" in table
    prefix = "dissimilarity_" * ("dissimilarity_lower" in table and not ordered)
    value = "adjusted" if "index" in table else prefix[:-1] or "segregation"
    ends = {"estimate": prefix + "change" if is_change else value}
    ends |= {"low": prefix + "lower", "high": prefix + "upper"}
    ends |= {side: prefix + side for side in ("earlier", "later") if is_change}
    rows = table.filter(["group", "people", "index", "reason"])
    rows = rows.assign(**{name: table[column] for name, column in ends.items()})
    if len((places := table.filter(["graph", "place"])).columns):
        codes = places.astype(str).agg(": ".join, axis=1)
        label = table["name"].astype(object).fillna(codes) if "name" in table else codes
        shared = codes.groupby(label).transform("nunique") > 1
        rows["label"] = label.mask(shared, label + " (" + codes + ")")
    other = "isolation" if value == "segregation" else "dissimilarity"
    return rows.assign(measure="rank-order index" if ordered else other)


def leading(result: Scales | Indices | Change, people: float | None = None) -> pd.DataFrame:
    """Return the rows of `compared` for one index, or one size: by default near 10,000 people."""
    rows = compared(result)
    if "index" in rows:
        main = rows["index"].isin(["dissimilarity", "rank_order_theil"])
        if not main.any():
            raise InputError("The results have no dissimilarity to show. Save all their rows.")
        return rows[main]
    if people is None:
        measured = rows.groupby("people")["estimate"].count()
        # A measure fades as one neighbourhood nears the whole place, so larger sizes must follow.
        roomy = measured.shift(-2, fill_value=0).clip(upper=measured)
        measured = roomy if roomy.any() else measured
        sizes = measured.index[measured >= 0.8 * measured.max()].to_numpy(float)
        people = sizes[np.abs(np.log(sizes / USUAL_SIZE)).argmin()]
    return rows[rows["people"] == people]
