"""Print the places of ``scales --by`` or ``indices --by`` in rank order."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from graphseg.cli.output import print_paragraph, print_records, print_text
from graphseg.errors import counted, few

_MOST_NOTES = 10
_BESIDE = {"gini", "theil", "atkinson", "variance_ratio", "theil_between", "theil_within"}
_BESIDE |= {"rank_order_variance_ratio"}


def print_league(records: list[dict[str, Any]], sizes: Sequence[float] | None = None) -> None:
    """Print a table for each group and size, and count the places that have no rank."""
    from graphseg.counts.record import describe
    from graphseg.segregation.ranking import could_rank, is_ordered, left_out, standings

    others: dict[tuple, dict[str, float]] = defaultdict(dict)
    for row in records:
        if row.get("index") in _BESIDE:
            others[row["graph"], row["place"], row["group"]][row["index"]] = row["adjusted"]
    noted = []
    for table in standings(records, sizes):
        noted += [row for row in table.to_dict("records") if _has_note(row)]
        group, size, rows = table["group"][0], table["people"][0], table.dropna(subset="rank")
        where = (
            "among its areas" if "index" in table else f"in neighbourhoods of {size:,.0f} people"
        )
        among = f"in {len(rows):,} of {counted(len(table), 'place')}"
        print_paragraph(f"{group}: {table['measure'][0]} {where}, {among}")
        if len(rows):
            rows = rows.assign(could_rank=could_rank(rows))
            print_records([_shown(row, others) for row in rows.to_dict("records")])
            print()
        for reason, count, labels in left_out(table):
            print_paragraph(f"Not ranked, {count}: {few(labels, 3)}. {reason}")
    first = next(record for record in records if record.get("group"))
    compared = f"Each group is set against {first.get('versus') or 'everyone else'},"
    if is_ordered(records):
        compared = "People are ranked by their bracket"
    print_text(
        f"{compared} in each place alone. "
        "All but raw are net of chance, and at most 1. A place could swap ranks with any whose "
        f"interval overlaps its own. {describe(first)} --format csv gives every place and every "
        f"{'index' if 'index' in first else 'size'}."
    )
    _print_notes(noted)


def _has_note(row: dict[str, Any]) -> bool:
    return isinstance(row.get("note"), str) and bool(row["note"]) and row["estimate"] > 0


def _print_notes(rows: list[dict[str, Any]]) -> None:
    """Tell of the most segregated places in which one area makes much of the index."""
    if rows:
        print()
        print_text("One area, such as a prison or a campus, holds over a third of the index in:")
    for row in sorted(rows, key=lambda row: -row["estimate"])[:_MOST_NOTES]:
        raw = f"The raw value is {row['value']:.2f}. " if "index" in row else ""
        print_text(f"{row['label']}, {row['group']}. {raw}{row['note']}")
    if len(rows) > _MOST_NOTES:
        print_text(f"--format csv gives {len(rows) - _MOST_NOTES:,} more, in the column note.")


def _shown(row: dict[str, Any], others: dict[tuple, dict[str, float]]) -> dict[str, Any]:
    numbers = {row["measure"]: row["estimate"], "lower": row["low"], "upper": row["high"]}
    if "index" in row:
        numbers |= {"raw": row["value"], **others[row["graph"], row["place"], row["group"]]}
    elif "brackets" in row:
        numbers |= {"raw": row["variance_ratio"]}
    else:
        numbers |= {"raw": row["dissimilarity_raw"], "isolation": row["segregation"]}
    return {
        "rank": int(row["rank"]),
        "could_rank": row["could_rank"],
        "place": row["label"] + f" ({row['place']})" * (row["place"] not in row["label"]),
        "population": round(row["population"]),
        **({} if "brackets" in row else {"members": round(row["members"])}),
        # A Decimal keeps its digits, and is aligned as a number.
        **{name: Decimal(f"{x:z.3f}") for name, x in numbers.items() if x is not None and x == x},
    }
