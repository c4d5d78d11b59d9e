"""Tables of results: one way to choose, head and write their columns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from graphseg.graph.weights import reversal_sentence
from graphseg.report.blocks import Table
from graphseg.report.wording import interval_text, limits_of, with_intervals
from graphseg.spectral.inference.tails import p_text


class Interval(NamedTuple):
    """The format "1.06 (1.002 to 1.13)", with the options of `with_intervals`."""

    places: int | None = None
    kind: str = "f"
    null: float | None = 0


RATIO = Interval(null=1)
SHARE = Interval(1, "%", None)
BRACKETS = "Brackets hold 95% intervals."

# A heading, or a heading and a format, for each column. A pair of columns is written as a range.
Columns = dict[Any, str | tuple[str, str | Interval | Callable[[Any], str]]]

RANGE: Columns = {"expected": "With no pattern", "lower": "Lowest I", "upper": "Highest I"}


def tabulate(
    rows: pd.DataFrame, columns: Mapping[Any, Any], caption: str = "", spec: str = ""
) -> Table:
    """Tabulate some `Columns`, less those that `rows` lacks or leaves blank.

    `spec` is the format of the fractions that have none of their own. The download has any ``id``,
    the same columns unrounded with their limits in columns of their own, and then all the rest.
    """
    table = rows.reset_index(drop=rows.index.name in (None, *rows))
    shown: dict[str, Any] = {}
    saved, formats, used = dict(table.filter(["id"]).items()), {}, {"id"}
    for key, column in columns.items():
        limits = key if isinstance(key, tuple) else ()
        name = limits[0] if limits else key
        if name not in table or table[name].isna().all():
            continue
        usual = spec if table[name].dtype.kind == "f" else ""
        heading, form = (column, usual) if isinstance(column, str) else column
        if limits:
            ends = table[list(limits)].to_numpy(float)
            shown[heading] = [interval_text(lower, upper, form) for lower, upper in ends]
        elif isinstance(form, Interval):
            shown[heading], limits = with_intervals(table, name, *form), limits_of(table, name)
        elif callable(form):
            shown[heading], formats[heading] = table[name].map(form, na_action="ignore"), ""
        else:
            shown[heading] = table[name]
            formats |= {heading: form} if form else {}
        if name == key:
            saved[heading] = table[name]
        for end, limit in zip(("lower", "upper"), limits, strict=False):
            saved[f"{heading}, {end}"] = table[limit]
        used |= {name, *limits}
    rest = table.drop(columns=used, errors="ignore").dropna(axis=1, how="all")
    download = pd.concat([pd.DataFrame(saved), rest], axis=1)
    return Table(pd.DataFrame(shown).set_axis(rows.index), caption, formats, download)


def moran_table(rows: pd.DataFrame, keys: Columns, caption: str, **tests: str) -> Table:
    """Tabulate Moran's I in its range, after the `keys` that name the rows.

    `tests` are the headings of its p-values, by their columns. Other tests may not hold for these
    values, so they stay out of the download too.
    """
    rows = rows.drop(columns=rows.filter(regex="^[pz]_").columns.difference(list(tests)))
    columns = keys | {"I": ("I", Interval(3) if "I_lower" in rows else ".4f")} | RANGE
    columns |= {"position": "Position"}
    columns |= {"attainable_lower": "Rearranged, lowest", "attainable_upper": "Rearranged, highest"}
    columns |= {name: (heading, p_text) for name, heading in tests.items()}
    if "position" in rows:
        caption += " Position is 0 for no pattern, and +1 at the clustered end of the map's range."
    return tabulate(rows, columns, caption.strip() + reversal_sentence(rows["weights"]), ".4f")
