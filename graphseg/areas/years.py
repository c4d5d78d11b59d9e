"""The years that a table describes, as far as its contents or its file's name show them."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable
from itertools import combinations
from typing import NamedTuple

import pandas as pd

from graphseg.areas.align import id_text, source_of
from graphseg.errors import InputError

JOINED = "joined"  # in a map's attrs: the name, years and columns of each file that was joined

_YEAR = r"(?:19[7-9]|20[0-4])\d"
# The publishers' own names come first, since the rest of such a name may be a download's date.
_FILE_NAMES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"acs[a-z]{{0,3}}(?P<span>[135])y(?P<last>{_YEAR})",  # ACSDT5Y2020.B19001
        r"acs_(?P<last>\d\d)_(?P<span>[135])yr",  # ACS_15_5YR_B19001
        rf"_ds\d+_(?P<last>{_YEAR})(?P<span>[135])?_",  # nhgis0001_ds244_20195_tract
        rf"decennial[a-z]+\d?(?P<last>{_YEAR})",  # DECENNIALPL2020.P2
    )
]
_DATE = re.compile(rf"{_YEAR}([-_.])\d\d\1\d\d(?!\d)|(?<!\d)\d\d([-_.])\d\d\2{_YEAR}")
_PERIOD = re.compile(rf"(?<!\d)(?:(?P<first>{_YEAR})[-_\u2013 ])?(?P<last>{_YEAR})(?!\d)")
_DOLLARS = re.compile(rf"in ({_YEAR}) inflation-adjusted dollars", re.IGNORECASE)


class Years(NamedTuple):
    """A period's last year, and its length if that is known."""

    last: int
    span: int | None = None

    def __str__(self) -> str:
        first = self.last - (self.span or 1) + 1
        return f"{first}-{self.last}" if first < self.last else str(self.last)

    def differs_from(self, other: Years) -> bool:
        """Whether the two cannot be one period."""
        return self.last != other.last or len({self.span, other.span} - {None}) > 1


def table_years(table: pd.DataFrame) -> Years | None:
    """Return the years in a table's ``year`` column, or else its labels, or else its name."""
    named = _in_name(str(table.attrs.get("member", ""))) or _in_name(source_of(table))
    shown = _in_contents(table)
    if shown is None or (named is not None and not shown.differs_from(named) and named.span):
        return named
    return shown


def check_same_years(tables: Iterable[pd.DataFrame]) -> None:
    """Refuse tables that are to be combined, and show different years."""
    _check_same([(source_of(table), years) for table in tables if (years := table_years(table))])


def joined_from(data: pd.DataFrame, column: Hashable) -> tuple[str, Years | None] | None:
    """Return the file that last gave a map's data this column, and its years; None if none did."""
    for file, years, names in reversed(data.attrs.get(JOINED, ())):
        if str(column) in names.split("\n"):
            return file, years and Years(*years)
    return None


def check_one_period(data: pd.DataFrame, columns: Iterable[Hashable]) -> None:
    """Refuse columns that make one count, and were joined from tables of different years."""
    origins = filter(None, (joined_from(data, column) for column in columns))
    _check_same([(file or "the table", years) for file, years in origins if years])


def _check_same(dated: list[tuple[str, Years]]) -> None:
    for (earlier, others), (source, years) in combinations(dated, 2):
        if years.differs_from(others):
            raise InputError(
                f"{earlier} is for {others} and {source} is for {years}, so they count different "
                "people. Give tables of one period. If a file's name misleads, rename it."
            )


def _in_contents(table: pd.DataFrame) -> Years | None:
    for _, column in table.filter(regex="(?i)^(?:year|vintage)$").items():
        if column.nunique() == 1 and (found := _PERIOD.fullmatch(id_text(column.dropna().iloc[0]))):
            return _period(found)
    text = " ".join(map(str, table.attrs.get("labels", {}).values()))
    years = set(_DOLLARS.findall(text))
    return Years(int(years.pop())) if len(years) == 1 else None


def _in_name(name: str) -> Years | None:
    for pattern in _FILE_NAMES:
        if found := pattern.search(name):
            last, span = int(found["last"]), found.groupdict().get("span")
            return Years(last if last > 99 else 2000 + last, int(span) if span else None)
    periods = {_period(found) for found in _PERIOD.finditer(_DATE.sub(" ", name))}
    return periods.pop() if len(periods) == 1 else None


def _period(found: re.Match[str]) -> Years:
    last = int(found["last"])
    return Years(last, last - int(found["first"]) + 1 if found["first"] else None)
