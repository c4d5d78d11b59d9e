"""Tables with a row for each area and group, and the columns that tell their rows apart."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from graphseg._progress import note
from graphseg.areas.align import id_text, is_id_name, matching_columns, source_of
from graphseg.areas.census_codes import is_standard_error, margin_columns
from graphseg.areas.census_ids import respelt
from graphseg.areas.rates import is_mean_name, is_percent_name, name_words
from graphseg.areas.written import as_written, carry_written
from graphseg.errors import InputError, few
from graphseg.limits import check_dense

_PERIOD_WORDS = {"year", "yr", "period", "vintage", "wave", "date", "time", "decade", "census"}
_PERIOD_WORDS |= {"ano", "anno", "annee", "jaar", "jahr", "periode", "periodo"}
_STRATUM_WORDS = {"sex", "gender", "age", "agegrp", "grade", "race", "ethnicity", "variable"}
_LABEL_WORDS = {"code", "level", "sumlev", "type", "region", "division", "district", "school"}
_GROUP_WORDS = {"group", "category", "race", "ethnic", "ethnicity", "variable"}
_COUNT_WORDS = {"n", "count", "value", "estimate", "freq", "frequency", "observation", "number"}


def is_period(column: pd.Series) -> bool:
    """Whether a column says when its rows were counted, by its name or by holding a few years."""
    words = name_words(column.name)
    is_named = bool(words) and words[-1] in _PERIOD_WORDS
    # Numbers called part_time or under_1_year are counts.
    if is_named and (len(words) == 1 or column.dtype.kind not in "iuf"):
        return True
    first = column.iloc[:: len(column) // 50 + 1].tolist()
    years = all(re.fullmatch(r"(?:19|20)\d\d(?:[-/_]\d{2,4})*", str(cell)) for cell in first)
    return years and (is_named or len(set(first)) <= len(first) / 3)


def is_stratum(name: Hashable) -> bool:
    """Whether a name says that a column divides an area's people, as sex or age does."""
    return bool(_STRATUM_WORDS.intersection(name_words(name)[:1]))


def is_label(column: pd.Series) -> bool:
    """Whether a column holds names or codes, as opposed to amounts or shapes."""
    if column.dtype.kind in "iuf":
        words = name_words(column.name)
        is_named = bool(words and words[-1] in _LABEL_WORDS) or (
            len(words) == 1 and is_stratum(words[0])
        )
        return is_named or is_id_name(column.name) or is_period(column)
    kind = pd.api.types.infer_dtype(column.iloc[:1000])
    return kind in ("string", "categorical", "datetime64", "date")


def widened(
    table: pd.DataFrame, groups: Collection[str] = (), areas: np.ndarray | None = None
) -> pd.DataFrame:
    """Return a table that has a row for each area and group with a column for each group.

    Any other table comes back as it is. A group that has no row in an area has nobody there.

    Parameters
    ----------
    table
    groups
        Names that the caller looks for. The column of groups is the one that holds most of them.
    areas
        Each row's area, if that is known. The column of groups then need not hold any of
        ``groups``, if it is the only label that tells an area's rows apart.
    """
    wanted = [name for name in groups if not matching_columns(table.columns, name)]
    if not table.columns.is_unique or (areas is None and not wanted):
        return table
    named = [name for name in table.index.names if name is not None and name not in table]
    rows = table.reset_index(named) if named else table
    labels = [name for name, column in rows.items() if is_label(column)]
    if areas is None:
        column = _holding(rows, labels, wanted)
    else:
        areas = pd.factorize(areas, use_na_sentinel=False)[0]
        kinds = (n for n in labels if not is_period(rows[n]) and _tells_apart(areas, rows[n]))
        kinds = (name for name in kinds if rows[name].dtype.kind == "O" or _names_groups(name))
        # A group's code may stand beside its name.
        column = min(kinds, key=lambda n: (rows[n].dtype.kind != "O", is_id_name(n)), default=None)
    if column is None:
        return table
    kind, names = pd.factorize(respelt(rows[column], lambda label: id_text(label) or "NA"))
    others = [name for name in rows if name != column and not _mirrors(rows[name], kind)]
    area = _areas(rows, others, labels, kind) if areas is None else areas
    first = np.unique(area, return_index=True)[1]
    varying = [name for name in others if name not in labels and not follows(rows[name], area)]
    beside = margin_columns(rows)
    amounts = _amounts([name for name in varying if name not in beside.values()], rows)
    if len(amounts) != 1 or not _tells_apart(area, pd.Series(kind)):
        if areas is not None:
            return table
        raise InputError(
            f"{source_of(table)} has a row for each area and {column}, but it is not plain which "
            f"column holds the counts ({few(varying) or 'none'}) or which rows make one area. Keep "
            "only the columns of the area, the group and the count, with one row for each pair."
        )
    check_dense(len(first), len(names), f"the cells of {source_of(table)}")
    wide = rows[[name for name in others if follows(rows[name], area)]].iloc[first]
    spread: dict[str, np.ndarray] = {}
    margin = beside.get(amounts[0])
    for name, end in (amounts[0], ""), (margin, "_se" if is_standard_error(margin) else "_moe"):
        if name is not None:
            cells = np.full((len(names), len(first)), np.nan if end else 0, dtype=object)
            cells[kind, area] = rows[name].to_numpy(object)
            spread |= dict(zip(names + end, cells, strict=True))
    wide = wide.reset_index(drop=True).assign(**spread).infer_objects()
    wide.attrs = dict(table.attrs)
    carry_written(wide, table)
    note(f"Read {source_of(table)} with a column of {amounts[0]} for each {column}.")
    return wide.set_index(named) if named and set(named) <= set(wide) else wide


def _names_groups(name: Hashable) -> bool:
    return bool(_GROUP_WORDS.intersection(name_words(name)))


def _holding(rows: pd.DataFrame, labels: list[Hashable], wanted: list[str]) -> Hashable | None:
    """Return the column that holds most of the wanted groups, if its values repeat as groups do."""
    held = {}
    for name, column in rows.items():
        is_code = column.dtype.kind in "iuf" and any(map(str.isdigit, wanted))
        is_text = name in labels and column.dtype.kind == "O"
        is_code &= not _COUNT_WORDS.intersection(name_words(name))
        if (is_code or is_text) and not (column.is_unique or is_period(column)):
            values = list(map(id_text, column.dropna().unique()))
            held[name] = sum(bool(matching_columns(values, group)) for group in wanted)
    found = [name for name in held if held[name] == max(held.values()) > 0]
    # The numbers of areas and of strata include 1 and 2 as well.
    if len(found) > 1 and rows[found[0]].dtype.kind != "O":
        named = list(filter(_names_groups, found))
        if len(found := named or found) > 1:
            raise InputError(
                f"The groups {few(wanted)} could be values of {few(found)} in {source_of(rows)}. "
                "Call the column of groups group, and the others something else."
            )
    return found[0] if found else None


def _areas(
    rows: pd.DataFrame, others: list[Hashable], labels: list[Hashable], kind: np.ndarray
) -> np.ndarray:
    """Number the areas by their labels, and if those do not suffice, by numbers that repeat."""
    numbers = sorted(
        (name for name in others if name not in labels), key=lambda n: rows[n].nunique()
    )
    numbers = [name for name in numbers if not _COUNT_WORDS.intersection(name_words(name))]
    area = np.zeros(len(rows), dtype=np.int64)
    for name in [*(name for name in others if name in labels), *numbers]:
        if name not in labels and _tells_apart(area, pd.Series(kind)):
            break
        codes, values = pd.factorize(as_written(rows, name, strict=False), use_na_sentinel=False)
        # A row's own number, or its count, would make each row an area.
        if len(values) < len(rows) and (name in labels or name != others[-1]):
            area = pd.factorize(area * len(values) + codes)[0]
    return area


def _amounts(names: list[Hashable], rows: pd.DataFrame) -> list[Hashable]:
    """Narrow the columns that differ by group to the one with the counts, as far as names tell."""
    lines = np.arange(len(rows))
    names = [
        name for name in names if not any(np.array_equal(rows[name], lines + k) for k in (0, 1))
    ]
    counts = [name for name in names if not (is_percent_name(name) or is_mean_name(name))] or names
    return [name for name in counts if _COUNT_WORDS.intersection(name_words(name))] or counts


def _tells_apart(areas: np.ndarray, column: pd.Series) -> bool:
    codes, values = pd.factorize(column, use_na_sentinel=False)
    return len(values) < len(codes) and pd.Index(areas * len(values) + codes).is_unique


def follows(column: pd.Series, key: np.ndarray) -> bool:
    """Whether a column has one value for each value of a key that is numbered from 0."""
    codes = pd.factorize(column, use_na_sentinel=False)[0]
    one = np.empty(key.max() + 1, dtype=codes.dtype)
    one[key] = codes
    return bool((one[key] == codes).all())


def _mirrors(column: pd.Series, kind: np.ndarray) -> bool:
    """Whether a column only names the groups again."""
    return column.nunique() == kind.max() + 1 and follows(column, kind)
