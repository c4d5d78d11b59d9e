"""What the measures of segregation share: the chosen counts, who is compared, and the result."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from graphseg._records import Record, Rows
from graphseg.counts.groups import with_group_columns
from graphseg.counts.income import named_table
from graphseg.counts.record import ALL, Counts, read_counts
from graphseg.places import PlaceKeywords, Selection


def chosen_counts(
    groups: Any,
    source: Any,
    total: Any,
    places: PlaceKeywords,
    *,
    keys: Iterable[Any] = (),
    rows: str = "areas",
    **options: Any,
) -> tuple[Selection, Counts]:
    """Return the areas that ``places`` choose, and their counts. See `read_counts` for the rest.

    Counts are read before areas merge, so that none is added up unchecked. ``keys`` are columns
    that must stay labels if they do. The measure calls `Counts.complete`, for each place alone.
    """
    if options.get("ordered"):
        table = source if isinstance(source, pd.DataFrame) else source.data
        groups, total = named_table(groups, total, table.columns)
    if isinstance(source, pd.DataFrame) and rows != "matched":
        source = with_group_columns(source, groups, total, options.get("versus"))
    chosen = Selection(source, keys=keys, **places)
    first = chosen.unmerged
    counts = read_counts(
        first.narrow(groups),
        first.source,
        first.narrow(total),
        keep_missing=True,
        rows="parts" if rows == "areas" and first is not chosen else rows,
        places=None if first.places is None else list(first.places.values()),
        **{name: first.narrow(value) for name, value in options.items()},
    )
    return chosen, chosen.carried(counts)


class Population:
    """The people among whom some groups are measured.

    ``counts`` has every area, and ``people`` the peopled ones. ``groups`` gives the rows that each
    result rests on: none where its segregation is undefined.
    """

    def __init__(self, counts: Counts, names: Iterable[str], against: str | None = None) -> None:
        self.counts, self.people, self._against = counts, counts.peopled(), against
        rows = self.people.comparisons()
        self.groups = {name: rows[name] for name in names}

    def reason(self, name: str) -> str:
        """Say why a group's segregation is undefined."""
        if self._against is not None and self.people.size(name):
            return f"Nobody is in {self._against}."
        return self.people.reason(name)


def populations(counts: Counts) -> list[Population]:
    """Return everyone; or with ``versus``, each group with that one, and then everyone for all."""
    if counts.versus is None:
        return [Population(counts, counts.comparisons())]
    against = str(counts.versus.name)
    return [
        Population(counts, [name])
        if name == ALL
        else Population(counts.pair(name), [name], against)
        for name in counts.comparisons()
        if name != against
    ]


@dataclass(frozen=True, repr=False, eq=False)
class Measured(Record):
    """Rows of results, and their counts. Tables are built on first use, since places are many."""

    _counts: Counts
    _records: Rows

    @cached_property
    def table(self) -> pd.DataFrame:
        """The rows of results."""
        return pd.DataFrame(self._records)

    @property
    def members(self) -> pd.Series:
        """The number of people in each named group."""
        return pd.Series(self._counts.members[:-1], index=self._counts.names, name="members")

    @property
    def population(self) -> float:
        """The number of people in all."""
        return float(self._counts.totals.sum())

    @property
    def versus(self) -> str | None:
        """The group that each is set against, or None for everyone else."""
        return self._records[0].get("versus")

    def to_frame(self) -> pd.DataFrame:
        """Return a copy of `table`."""
        return self.table.copy()

    def _rows(self) -> Rows:
        return self._records
