"""Groups as users write them: columns, sums and labels, as in ``Black=NH_BLACK,Other=A+B``."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from graphseg.areas.align import find_column
from graphseg.areas.census_codes import column_names
from graphseg.areas.long_form import widened
from graphseg.counts.values import Source, node_values, numeric_column, table_of, title_of
from graphseg.errors import InputError


@dataclass(frozen=True)
class Group:
    """What to call a group, the columns that add up to it, and, once it is read, their sum."""

    label: str
    columns: tuple[Hashable, ...]
    values: pd.Series = field(default=None, repr=False, compare=False)


def parse_groups(
    text: str, columns: Iterable[Hashable], *, where: str = "the table"
) -> list[Group]:
    """Return the groups that a text lists.

    Commas part the groups, ``+`` adds columns and ``LABEL=`` names the sum. A column's own name,
    such as ``65+``, is never cut. A group that is given twice is listed twice.

    Examples
    --------
    >>> parse_groups("Old=55-64+65+,kids", ["Kids", "55-64", "65+"])
    [Group(label='Old', columns=('55-64', '65+')), Group(label='Kids', columns=('Kids',))]
    """
    columns = list(columns)
    groups = [_group(label, terms, columns, where) for label, terms in _items(text, columns)]
    if not groups:
        raise InputError("No column is named. Give one or more, separated by commas.")
    return groups


def read_groups(groups: Any, source: Source, *, distinct: bool = True) -> list[Group]:
    """Return each group with its values: floats, one for each area, under its label.

    ``groups`` is a text for `parse_groups`, an array or Series, a list of those, or a mapping or
    DataFrame from labels to them. A sum with a missing part is missing. If the groups must be
    ``distinct``, one that is given twice is kept once, and no column may be in two.
    """
    table = table_of(source)
    found: list[Group] = []
    for number, (label, given) in enumerate(_labelled(groups), 1):
        if isinstance(given, str):
            parsed = parse_groups(given, column_names(table), where=title_of(source))
            if label is not None and len(parsed) > 1:
                raise InputError(f"{given!r} lists several groups. Join its columns with +.")
            read = [replace(group, values=_total(table, group)) for group in parsed]
        else:
            read = [_given_group(given, source, f"group_{number}")]
        for group in read:
            name = group.label if label is None else str(label)
            found.append(Group(name, group.columns, group.values.rename(name)))
    if not found:
        raise InputError("No group is given. Name one or more columns.")
    return distinct_groups(found) if distinct else found


def read_group(group: Any, source: Source, *, name: str) -> Group:
    """Return one column, sum, array or Series. ``name`` says what it is for."""
    if not isinstance(group, str):
        return _given_group(group, source, name)
    first, *others = read_groups(group, source)
    if others:
        raise InputError(
            f"The {name} is one column, but {group!r} lists several. Join them with + to add them."
        )
    return first


def with_group_columns(table: pd.DataFrame, *groups: Any) -> pd.DataFrame:
    """Return a table with a column for each of these groups, if it has a row for each instead."""
    texts = [text for given in groups for _, text in _labelled(given) if isinstance(text, str)]
    terms = [term for text in texts for _, terms in _items(text, list(table)) for term in terms]
    # A group such as 65+ is cut at its mark, since it is no column yet.
    return widened(table, [*filter(None, terms), *(f"{term}+" for term in terms if "" in terms)])


def group_values(group: Any, source: Source, *, name: str) -> pd.Series:
    """Return the values of `read_group`."""
    return read_group(group, source, name=name).values


def _items(text: str, columns: list[Hashable]) -> Iterator[tuple[str | None, list[str]]]:
    """Yield the label, if any, and the terms of each group in a text."""
    uncut = sorted((name for name in map(str, columns) if re.search("[,+=]", name)), key=len)
    names = "".join(f"{re.escape(name.strip())}|" for name in reversed(uncut))
    label, terms = None, []
    for term, mark in re.findall(rf"\s*({names}[^,+=]*)\s*([,+=]|\Z)", text, re.IGNORECASE):
        terms.append(term.strip())
        if mark == "=" and label is None:
            label, terms = "+".join(terms), []
        elif mark == "=":
            raise InputError(f"{text!r} has two = in one group. Write LABEL=COLUMN+COLUMN.")
        elif mark != "+":
            if label is not None or terms != [""]:
                yield label, terms
            label, terms = None, []


def _group(label: str | None, terms: list[str], columns: list[Hashable], where: str) -> Group:
    if "" in terms:
        # No sum has an empty term, so this is a misspelt name such as 65+.
        terms = ["+".join(terms)]
    found = tuple(find_column(columns, term, where=where) for term in terms)
    if len(set(found)) < len(found):
        raise InputError(f"The sum {'+'.join(terms)} counts a column twice. Name each once.")
    return Group(label or "+".join(map(str, found)), found)


def _labelled(groups: Any) -> list[tuple[Hashable | None, Any]]:
    if isinstance(groups, Mapping | pd.DataFrame):
        return list(groups.items())
    if isinstance(groups, np.ndarray) and groups.ndim == 2:
        return [(None, column) for column in groups.T]
    if isinstance(groups, str | pd.Series) or not isinstance(groups, Iterable):
        return [(None, groups)]
    items = groups if isinstance(groups, np.ndarray) else list(groups)
    if len(items) and not isinstance(items[0], Iterable):
        return [(None, items)]
    return [(None, item) for item in items]


def _total(table: pd.DataFrame, group: Group) -> pd.Series:
    parts = np.array([numeric_column(table, column).to_numpy() for column in group.columns])
    # A negative part is no count, and must stay visible to the caller's check.
    least = parts.min(axis=0)
    return pd.Series(np.where(least < 0, least, parts.sum(axis=0)), table.index, name=group.label)


def _given_group(given: Any, source: Source, name: str) -> Group:
    """A Series that is a column of the source is that column, and so has its margins."""
    values, column = node_values(given, source, name=name), getattr(given, "name", None)
    table = table_of(source)
    is_own = isinstance(column, str) and (column not in table or _equal(table[column], values))
    return Group(str(values.name), (column,) if is_own else (), values)


def _equal(column: pd.Series, values: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and column.astype(float).equals(values)


def distinct_groups(groups: list[Group]) -> list[Group]:
    """Keep once a group that is given twice, and refuse a column that is in two."""
    kept: dict[str, Group] = {}
    for group in groups:
        if not kept.setdefault(group.label, group).values.equals(group.values):
            raise InputError(f"Two groups are called {group.label}. Give each its own label.")
    for first, second in combinations(kept.values(), 2):
        if shared := [column for column in second.columns if column in first.columns]:
            raise InputError(
                f"{shared[0]} is in both {first.label} and {second.label}, so its people would "
                "count twice. Put it in one group, or measure the groups in separate runs."
            )
    return list(kept.values())
