"""The sections of the segregation page that give the measures in full, and that rank its places."""

from __future__ import annotations

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from graphseg.counts.record import ALL
from graphseg.errors import InputError, few
from graphseg.plot.figures import segregation as figures
from graphseg.report import Chart, Notice, Section, Table, verdicts
from graphseg.report.notices import unwarned, without_options
from graphseg.report.study import Study
from graphseg.report.tables import Columns, moran_table, tabulate
from graphseg.report.wording import whole_percent, with_intervals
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
_DRAWN = 15
_NAMED = 12
Kind = tuple[str, str]  # what one place is called, and several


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


def ranking_finding(
    ranks: list[pd.DataFrame], kind: Kind, group: str, size: float | None
) -> tuple[str, str] | None:
    """Say which place is highest for one group, or else for the first that is ranked."""
    for rows in sorted(ranks, key=lambda rows: rows["group"][0] != group):
        if len(ranked := rows.dropna(subset="rank")):
            of = f", for {_group(rows)}" * (len(ranks) > 1)
            own = ranked["people"].iloc[0]
            text = _leader(ranked, kind)
            if size and own != size:
                text += f" That is in neighbourhoods of {own:,.0f} people."
            return f"By {kind[0]}{of}", text
    return None


def _group(rows: pd.DataFrame) -> str:
    every = "all brackets" if "brackets" in rows else "all groups"
    return every if (name := rows["group"].iloc[0]) == ALL else str(name)


def _leader(rows: pd.DataFrame, kind: Kind) -> str:
    first, rivals = rows.iloc[0], rows["label"].iloc[1:][rows["best_rank"].iloc[1:] == 1]
    if not (rows["low"] > 0).any():
        return f"In every {kind[0]} that can be ranked, segregation is {verdicts.CHANCE}."
    if not first["low"] > 0:
        return f"No {kind[0]} is clearly the most segregated."
    place = f"highest of the {len(rows):,} ranked" if len(rows) > 1 else "only one ranked"
    name = f"{kind[0].capitalize()} " * str(first["label"]).isdigit() + str(first["label"])
    text = f"{name} is the {place}, at {whole_percent(first['estimate'])}"
    if first["label"] in _lopsided(rows):
        text += ", a third or more of it from a single area"
    return text + (f", but cannot be told apart from {few(rivals, 2)}." if len(rivals) else ".")


def _lopsided(rows: pd.DataFrame) -> list[str]:
    """Return the segregated places in which one area makes over a third of the figure."""
    noted = rows["note"].fillna("") != "" if "note" in rows else False
    return rows["label"][(rows["low"] > 0) & noted].tolist()


def ranking_section(rows: pd.DataFrame, kind: Kind) -> Section:
    """Give one group's league table, and the places that it leaves out."""
    ranked, left = rows.dropna(subset="rank"), rows[rows["rank"].isna()].sort_values("label")
    blocks = _ranked(ranked, kind) if len(ranked) else [f"No {kind[0]} can be ranked."]
    if len(left):
        why = left["unranked"].map(without_options)
        saved = pd.DataFrame({"Why not": why, "Which": left["label"]})
        shown = saved.groupby("Why not", as_index=False).agg(lambda names: few(names, _NAMED))
        caption = f"Not ranked: {len(left):,} of {len(rows):,} {kind[1]}. The CSV lists each."
        blocks.append(Table(shown, caption, download=saved))
    return Section(f"{kind[1].capitalize()} ranked: {_group(rows)}", blocks)


def _ranked(rows: pd.DataFrame, kind: Kind) -> list[Any]:
    size, clear = rows["people"].iloc[0], int((rows["low"] > 0).sum())
    among = "Between its own areas" if pd.isna(size) else f"In neighbourhoods of {size:,.0f} people"
    text = (
        f"{_leader(rows, kind)} {among}, segregation is more than chance in {clear:,} of the "
        f"{len(rows):,}."
    )
    columns = {"rank": "Rank", "label": kind[0].capitalize(), **LEVEL}
    columns |= {("best_rank", "worst_rank"): "Could rank", "population": "People"}
    if rows["group"].iloc[0] != ALL:
        columns["members"] = "In the group"
    table = rows.filter([*columns, "low", "high", "best_rank", "worst_rank"])
    table["id"] = rows["place"]
    measure = "Rank-order index" if "brackets" in rows else "Segregation"
    top = f"The highest {_DRAWN}" if len(rows) > _DRAWN else f"Each {kind[0]}"
    caption = (
        f"For {_group(rows)}. Each {kind[0]} is measured alone, so segregation between "
        f"{kind[1]} is not counted. It could swap ranks with any whose interval overlaps its own. "
        "A prison or a campus counts like any other housing."
    )
    if lopsided := _lopsided(rows):
        text += (
            f" A single area makes over a third of the figure in {few(lopsided, _NAMED)}. It may "
            "be a prison or a campus."
        )
    drawn = figures.levels(rows[:_DRAWN], f"{measure}, beyond chance")
    chart = Chart(drawn, f"{top} for {_group(rows)}, with 95% intervals.")
    return [text, chart, tabulate(table, columns, caption, ",.0f")]
