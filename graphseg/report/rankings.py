"""The parts of a page that rank places by their segregation, from `ranking.standings`."""

from __future__ import annotations

from typing import Any

import pandas as pd

from graphseg.counts.record import ALL
from graphseg.errors import few
from graphseg.plot.figures.segregation import levels
from graphseg.report.blocks import Chart, Table
from graphseg.report.measures import LEVEL
from graphseg.report.notices import without_options
from graphseg.report.page import Section
from graphseg.report.tables import tabulate
from graphseg.report.verdicts import CHANCE
from graphseg.report.wording import whole_percent

_DRAWN = 15
_NAMED = 12
Kind = tuple[str, str]  # what one place is called, and several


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
        return f"In every {kind[0]} that can be ranked, segregation is {CHANCE}."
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
    drawn = levels(rows[:_DRAWN], f"{measure}, beyond chance")
    chart = Chart(drawn, f"{top} for {_group(rows)}, with 95% intervals.")
    return [text, chart, tabulate(table, columns, caption, ",.0f")]
