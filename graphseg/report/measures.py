"""The sections of the segregation page that give the measures in full."""

from __future__ import annotations

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from graphseg.counts.record import ALL
from graphseg.errors import InputError
from graphseg.plot.figures import segregation as figures
from graphseg.report import verdicts
from graphseg.report.blocks import Chart, Notice, Table
from graphseg.report.notices import unwarned
from graphseg.report.page import Section
from graphseg.report.study import Study
from graphseg.report.tables import Columns, moran_table, tabulate
from graphseg.report.wording import with_intervals
from graphseg.segregation.indices import Indices
from graphseg.segregation.scales import Scales
from graphseg.spectral.moran import moran

INDEX_NAMES = {
    "dissimilarity": "Dissimilarity",
    "gini": "Gini",
    "theil": "Theil's H",
    "theil_between": "Theil's H, between units",
    "theil_within": "Theil's H, within units",
    "atkinson": "Atkinson",
    "isolation": "Isolation",
    "exposure": "Exposure",
    "variance_ratio": "Variance ratio",
    "rank_order_theil": "Rank-order Theil's H",
    "rank_order_variance_ratio": "Rank-order variance ratio",
}
SCALE = "Street by street, or district by district?"
CURVES = (
    "A group can be apart street by street, or across a whole region. A curve that stays high to "
    "the right means that large districts differ; one that drops early means small pockets."
)
# The columns of `figures.compared`, in every table of segregation.
LEVEL: Columns = {"estimate": ("Segregation", ".1%"), ("low", "high"): ("95% interval", ".1%")}
_INDICES: Columns = {
    "group": "Group",
    "index": "Index",
    "value": "Value",
    "chance": "By chance",
    "adjusted": "Adjusted",
    ("lower", "upper"): ("95% interval", ".3f"),
}


def curve_chart(ax: Axes) -> Chart:
    """Show curves in the percentages that the sentences use."""
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_ylabel("Segregation, beyond chance")
    return Chart(ax, "Each curve starts at the map's own areas. Bands are 95% intervals.")


def curve_section(result: Scales, size: float | None = None) -> Section:
    """Give the curves, and with a size a sentence on each group."""
    rows = figures.compared(result).dropna(subset=["estimate", "low", "high"])
    named = rows.loc[(rows["people"] == size) & (rows["group"] != ALL), "group"]
    sentences = [verdicts.neighbors(result, name, size) for name in named if size]
    ordered = "brackets" in result.table
    what = "The rank-order variance ratio" if ordered else "Segregation (dissimilarity)"
    table = _by_size(rows, what, result.table.loc[rows.index]) if len(rows) else None
    return Section(SCALE, [CURVES, curve_chart(figures.scales(result)), *sentences, table])


def _by_size(rows: pd.DataFrame, what: str, saved: pd.DataFrame) -> Table:
    rows = rows.rename(columns={"low": "lower", "high": "upper"})
    cells = [text.replace("% to", " to") for text in with_intervals(rows, "estimate", 1, "%", None)]
    wide = rows.assign(cell=cells).pivot(index="people", columns="group", values="cell")
    wide = wide[rows["group"].unique()].rename(columns=figures.group_name).rename_axis("People")
    caption = f"{what} at each size of neighbourhood, with its 95% interval."
    return Table(wide.reset_index(allow_duplicates=True), caption, {"People": ",.0f"}, saved)


def _index_table(rows: pd.DataFrame, caption: str) -> Table:
    rows = rows.replace({"group": {ALL: "All groups"}, "index": INDEX_NAMES})
    return tabulate(rows, _INDICES, f"{caption} The interval is for the adjusted value.", ".3f")


def indices_section(result: Indices) -> Section:
    """Give the classical indices."""
    text = (
        "These compare the areas as they are drawn and ignore where they lie, so they depend on "
        "the areas' size. Chance alone gives each index some value, the more so for a small group. "
        "The adjusted value takes that out: 0 is chance, and 1 is complete separation."
    )
    caption = f"Each group against {result.versus or 'everyone else'}."
    rows = result.table.dropna(subset="value")
    return Section("The classical indices", [text, _index_table(rows, caption)] * (len(rows) > 0))


def brackets_section(brackets: Study) -> Section:
    """Give the rank-order indices, and their profile from the lowest bracket to the highest."""
    table = brackets.indices.table.dropna(subset="value")
    profile = table[table["index"] == "theil"]
    rows = profile.rename(columns={"adjusted": "estimate", "lower": "low", "upper": "high"})
    rows["label"] = profile["percentile"].map("Lowest {:.0f}% and the rest".format)
    text = (
        "The top of each bracket parts the people in two, and the chart shows how far apart those "
        "two parts live. The rank-order indices average this over all ranks. They use only the "
        "order of the brackets, so inflation does not affect them."
    )
    chart = Chart(figures.levels(rows, "Theil's H, beyond chance"), "Lines are 95% intervals.")
    shown = pd.concat([table[table["group"] == ALL].assign(group="All brackets"), profile])
    return Section(
        "From the lowest bracket to the highest",
        [text, chart, _index_table(shown, "Between the areas as they are drawn.")],
    )


def moran_section(study: Study, tests: dict[str, Any]) -> Section | None:
    """Give each group's Moran's I."""
    if study.graph is None:
        return None
    rows, refusals = [], []
    for name, (members, totals) in study.shares.items():
        try:
            with unwarned():  # the caption covers them
                found = moran(members, study.graph, total=totals, **tests)
        except InputError as error:
            refusals.append(Notice(f"{name}: {error}"))
            continue
        rows.append(found.to_frame().drop(columns="position").assign(group=name))
    text = (
        "Moran's I asks a narrower question: whether neighbouring areas have similar shares. It "
        "can be high when the shares hardly differ, and it cannot compare one map with another."
    )
    caption = "Under P, without empty areas or missing counts. The test keeps each area's people."
    table = moran_table(pd.concat(rows), {"group": "Group"}, caption, p_sim="p") if rows else None
    return Section("Moran's I", [text, table, *refusals])
