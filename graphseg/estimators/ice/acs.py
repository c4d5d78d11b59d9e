"""ICE counts from the American Community Survey's tables B19001 (income) and B03002 (race)."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from graphseg._checks import check_choice
from graphseg._progress import note
from graphseg.areas.align import id_keys, matching_columns, source_of
from graphseg.areas.census_codes import summed_margins
from graphseg.areas.join import rows_by_id
from graphseg.areas.years import check_same_years, table_years
from graphseg.counts.values import check_counts, numeric_column, raised_total
from graphseg.errors import InputError, few, warn
from graphseg.estimators.car.margins import effective_size
from graphseg.estimators.car.periods import Periods, ordered_periods
from graphseg.estimators.ice.crosswalk import apply_crosswalk
from graphseg.estimators.ice.likelihood import ROLES
from graphseg.graph.align import node_table
from graphseg.graph.core import GraphLike, WeightedGraph, as_graph

MEASURES = ("combined", "income", "race")

# The letter after B19001 of each group's table; "poc" is all households less "white".
GROUPS = {
    "white": "H",
    "white-alone": "A",
    "black": "B",
    "native": "C",
    "asian": "D",
    "pacific": "E",
    "other": "F",
    "multiracial": "G",
    "hispanic": "I",
    "poc": "",
}

# Each group's lines of B03002, which counts people. Its races leave out Hispanic people.
_PEOPLE = "B03002"
_PEOPLE_LINES = {
    "all": [1],
    "white": [3],
    "white-alone": [3, 13],
    "black": [4],
    "native": [5],
    "asian": [6],
    "pacific": [7],
    "other": [8],
    "multiracial": [9],
    "hispanic": [12],
}

# The lowest income of lines 002 to 017. Line 001 is the total.
_FLOORS = 1000 * np.array([0, 10, 15, 20, 25, 30, 35, 40, 45, 50, 60, 75, 100, 125, 150, 200])
_BRACKETS = range(2, 18)
_TOTAL = {1: 1.0}

_TABLES = f"B19001[A-I]?|{_PEOPLE}"
# B19001H_002E on data.census.gov and in the API; B19001H_E002 in the summary files.
_VARIABLE = re.compile(rf"({_TABLES})_(?:(\d{{3}})([EM])|([EM])(\d{{3}}))", re.IGNORECASE)


Cells = Mapping[str, float]
"""Lines of a table, such as ``B19001H_002``, with the share of each that counts."""


def acs_counts(
    tables: pd.DataFrame | Iterable[pd.DataFrame],
    graph: GraphLike | None = None,
    *,
    measure: str = "combined",
    privileged: str = "white",
    deprived: str = "black",
    cutoffs: Sequence[float | str] | str = (25_000, 100_000),
    on: str | None = None,
    partial: bool = False,
    margins: bool = True,
    crosswalk: pd.DataFrame | None = None,
    crosswalk_columns: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Derive the counts of ICE from ACS table B19001 and its race tables, or from B03002.

    Parameters
    ----------
    tables
        B19001 and the race tables that the groups need, apart or in one table. Tables that
        show different years are refused. B03002 counts people by race, and has no income: given
        alone, it makes the measure ``"race"``.
    graph
        A map. The result then has its areas, and percentiles are those of its households.
    measure
        ``"income"`` sets rich households against poor ones, ``"race"`` one group against another,
        and ``"combined"`` the rich of the privileged group against the poor of the deprived one.
    privileged, deprived
        ``"white"`` (not Hispanic, table H), ``"black"`` (B), ``"hispanic"`` (I), ``"poc"`` (all
        but H), ``"white-alone"`` (A), ``"native"`` (C), ``"asian"`` (D), ``"pacific"`` (E),
        ``"other"`` (F) or ``"multiracial"`` (G).
    cutoffs
        Poor is under the first, and rich is the second or more. Each is a bracket's edge in
        dollars, or a percentile of all households, such as ``"20%"``, which takes part of a
        bracket. ``"percentiles"`` stands for ``("20%", "80%")``.
    on, partial
        The tables' id column, and whether they may cover only part of the map.
    margins
        With False, the counts are taken as complete. Otherwise tables with no margins are refused.
    crosswalk, crosswalk_columns
        Carries the tables to other areas first, as in `apply_crosswalk`.

    Returns
    -------
    pandas.DataFrame
        By id: ``privileged``, ``deprived``, ``total`` and, unless margins are ignored,
        ``effective_size``. ``attrs["acs"]`` records the definitions.
    """
    areas = None if graph is None else as_graph(graph)
    given = _listed(tables)
    check_same_years(given)
    source = " and ".join(dict.fromkeys(map(source_of, given)))
    parts = [_variables(rows, margins) for rows in given]
    of_people = all(name.startswith(_PEOPLE) for part in parts for name in _lines(part))
    if of_people and measure == "combined":
        note(f"{_PEOPLE} has no incomes, so this is ICE of race.")
        measure = "race"
    groups = _checked_groups(measure, privileged, deprived, of_people)
    if crosswalk is not None:
        parts, on = [_carried(part, crosswalk, crosswalk_columns, on) for part in parts], "id"
    if areas is None:
        table = _merged([rows_by_id(part, on) for part in parts])
        # A download often has a state's row among its tracts. Its id is shorter.
        widths = table.index.str.len()
        region = np.asarray(widths >= widths.max() - 1)
    else:
        # Each table meets the map alone, which picks its areas out of many kinds of geography.
        table = _side_by_side([node_table(p, areas, on=on, partial=partial) for p in parts])
        region = np.ones(len(table), dtype=bool)
    table.attrs = {"source": source}
    definition: dict[str, Any] = {"measure": measure}
    lines = [_TOTAL, _TOTAL]
    if of_people:
        definition["table"] = _PEOPLE
    if measure != "income":
        definition |= dict(zip(("privileged", "deprived"), groups, strict=True))
    if measure != "race":
        low, high = _edges(table[region], cutoffs)
        below = [np.clip(edge - np.arange(len(_BRACKETS)), 0, 1) for edge in (high, low)]
        lines = [
            {line: share for line, share in zip(_BRACKETS, shares, strict=True) if share}
            for shares in (1 - below[0], below[1])
        ]
        definition |= {"poor_under": _dollars(low), "rich_from": _dollars(high)}
        written = cutoffs.split(",") if isinstance(cutoffs, str) else map(str, cutoffs)
        asked = " and ".join(map(str.strip, written)).replace("percentiles", "20% and 80%")
        definition |= {"percentiles": asked} if "%" in asked else {}
    asked_for = zip((*groups, "all"), (*lines, _TOTAL), strict=True)
    cells = [_cells(group, span, of_people) for group, span in asked_for]
    counts = pd.concat([_group_count(table, *own) for own in cells], axis=1, keys=ROLES)
    check_counts(counts)
    counts["total"] = raised_total(counts[["privileged", "deprived"]], counts["total"])
    # A difference has no published margin, so the lines that it is part of stand in. In B03002
    # those are the total, so it takes the margin of the rest, whose share errs by as much.
    *published, everyone = [own[-1 if of_people else 0] for own in cells]
    errors = np.column_stack([_margin(table, part) for part in published])
    if margins and np.isnan(errors).all():
        raise InputError(
            f"There are no margins of error in {source}, so the survey's noise would be taken for "
            "real differences. Download the tables with their margins, or give "
            "`margins=False` to take the counts as complete."
        )
    if margins:
        sums = np.column_stack([_estimates(table, part).sum(axis=1) for part in published])
        of_total = _margin(table, everyone)
        counts["effective_size"] = effective_size(sums, errors, counts["total"], of_total)
    counts.attrs = {"source": source, "acs": definition}
    if years := [found for rows in given if (found := table_years(rows))]:
        counts.attrs["dated"] = [source, *max(years, key=lambda found: found.span or 0)]
    return counts


def acs_over_time(
    tables: Any, graph: WeightedGraph, period: Hashable, **options: Any
) -> tuple[pd.DataFrame, Periods]:
    """Return the `acs_counts` of one period after another, and the periods.

    A table's periods are in its column `period` or, if it has none, its last year is its period.
    """
    parts, spans = [], set()
    for table in _listed(tables):
        years = table_years(table)
        if found := matching_columns(table.columns, period):
            parts += list(table.groupby(found[0], sort=False, dropna=False, observed=True))
        elif years:
            parts.append((years.last, table))
            spans |= {years} if years.span else set()
        else:
            raise InputError(
                f"{source_of(table)} has no column {period!r}, and its name shows no year. Add "
                "either, as in ACSDT5Y2020.B19001-Data.csv."
            )
    for earlier, later in pairwise(sorted(spans)):
        if later.last - earlier.last < (later.span or 0):
            raise InputError(
                f"The periods {earlier} and {later} share part of one sample, which a model over "
                "time would count twice. Use periods with no year in common."
            )
    labels = pd.Series([label for label, _ in parts], name=period)
    when, periods = ordered_periods(labels, graph.ids)
    counts = [
        acs_counts([parts[k][1] for k in np.flatnonzero(when == t)], graph, **options)
        for t in range(len(periods.labels))
    ]
    cells = pd.concat(counts).set_axis(periods.cells)
    definitions = [each.attrs["acs"] for each in counts]
    cells.attrs = {"acs": definitions[-1] | {"periods": definitions}}
    return cells, periods


def _listed(tables: pd.DataFrame | Iterable[pd.DataFrame]) -> list[pd.DataFrame]:
    given = [tables] if isinstance(tables, pd.DataFrame) else list(tables)
    if not given or not all(isinstance(table, pd.DataFrame) for table in given):
        raise InputError("Give ACS tables as DataFrames. Read files with graphseg.read_table.")
    return given


def _variables(table: pd.DataFrame, margins: bool) -> pd.DataFrame:
    """Return a table with the ACS's lines as numbers, under names such as ``B19001H_002E``."""
    found = {name: _VARIABLE.fullmatch(str(name).strip()) for name in table.columns}
    codes = {
        f"{match[1]}_{match[2] or match[5]}{match[3] or match[4]}".upper(): name
        for name, match in found.items()
        if match
    }
    if not codes:
        raise InputError(
            f"There is no column of B19001, such as B19001_002E, in {source_of(table)}. Download "
            f"'Household Income in the Past 12 Months', or for race alone {_PEOPLE}. From "
            "data.census.gov, give the file that ends in -Data.csv. Keep an NHGIS extract beside "
            "its codebook."
        )
    others = table[[name for name, match in found.items() if not match]]
    lines = {c: numeric_column(table, n) for c, n in codes.items() if margins or c.endswith("E")}
    named = pd.concat([others, pd.DataFrame(lines)], axis=1)
    named.attrs = dict(table.attrs)
    return named


def _lines(table: pd.DataFrame, kind: str = "[EM]") -> list[str]:
    return [name for name in table if re.fullmatch(rf"(?:{_TABLES})_\d{{3}}{kind}", str(name))]


def _carried(
    table: pd.DataFrame, crosswalk: pd.DataFrame, columns: Sequence[str] | None, on: str | None
) -> pd.DataFrame:
    counts, margins = _lines(table, "E"), _lines(table, "M")
    return apply_crosswalk(table, crosswalk, counts=counts, margins=margins, columns=columns, on=on)


def _merged(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Set tables that are indexed by id side by side, with every area that any of them has."""
    spellings = pd.concat([pd.Series(part.index, id_keys(part.index)) for part in parts])
    ids = spellings[~spellings.index.duplicated()]
    merged = _side_by_side([p.set_axis(id_keys(p.index)).reindex(ids.index) for p in parts])
    uneven = ids[spellings.index.value_counts().reindex(ids.index) < len(parts)]
    if len(uneven) > len(ids) / 2:
        raise InputError(
            f"The ACS tables cover different areas: {few(uneven)} are not in all of them. "
            "Download each for the same geography and years."
        )
    if len(uneven):
        warn(f"Some areas are not in every ACS table, so their counts are missing: {few(uneven)}.")
    return merged.set_axis(pd.Index(ids.to_numpy(), name="id"))


def _side_by_side(parts: list[pd.DataFrame]) -> pd.DataFrame:
    merged = pd.concat([part[_lines(part)] for part in parts], axis=1)
    if not merged.columns.is_unique:
        repeated = few(merged.columns[merged.columns.duplicated()], 3)
        raise InputError(f"More than one table holds {repeated}. Give each once, for one period.")
    return merged


def _checked_groups(
    measure: str, privileged: str, deprived: str, of_people: bool
) -> tuple[str, str]:
    check_choice("measure", measure, MEASURES)
    if measure == "income" and of_people:
        raise InputError(f"{_PEOPLE} has no incomes. For ICE of income, give table B19001.")
    if measure == "income":
        return "all", "all"
    groups = str(privileged).lower(), str(deprived).lower()
    for group in groups:
        if group not in GROUPS:
            raise InputError(f"There is no ACS group {group!r}. Choose from {', '.join(GROUPS)}.")
    pair = set(groups)
    overlap = "white-alone" in pair if "white" in pair else bool(pair & {"poc", "hispanic"})
    if of_people and not pair & {"poc", "white-alone"}:
        overlap = False
    if measure == "race" and (overlap or len(pair) == 1):
        raise InputError(
            f"A {'person' if of_people else 'household'} can be both {groups[0]} and {groups[1]}, "
            "so they cannot be opposite extremes of race. Choose groups that do not overlap, such "
            "as white and black."
        )
    return groups


def _cells(group: str, lines: Mapping[int, float], of_people: bool) -> list[Cells]:
    """Return the lines that add up to a group, and then any to take from them."""
    if group == "poc":
        return _cells("all", lines, of_people) + _cells("white", lines, of_people)
    if of_people:
        return [{f"{_PEOPLE}_{line:03d}": 1.0 for line in _PEOPLE_LINES[group]}]
    return [{f"B19001{GROUPS.get(group, '')}_{line:03d}": share for line, share in lines.items()}]


def _estimates(table: pd.DataFrame, cells: Cells) -> pd.DataFrame:
    names = [f"{line}E" for line in cells]
    if absent := [name for name in names if name not in table]:
        code = absent[0].partition("_")[0]
        raise InputError(
            f"There is no {few(absent, 3)} in {source_of(table)}. Add table {code}"
            + (", or choose another measure or group." if code[-1].isalpha() else ".")
        )
    check_counts(table[names])
    return table[names] * list(cells.values())


def _group_count(table: pd.DataFrame, added: Cells, less: Cells | None = None) -> pd.Series:
    count = _estimates(table, added).sum(axis=1, skipna=False)
    # Rounding leaves a zero just below zero after a crosswalk.
    return count if less is None else (count - _group_count(table, less)).round(9)


def _margin(table: pd.DataFrame, cells: Cells) -> np.ndarray:
    """The margin of a sum of lines. Part of a line has that part of its sample."""
    margins = table.reindex(columns=[f"{line}M" for line in cells]).to_numpy(float)
    margins = margins * np.sqrt(list(cells.values()))
    return summed_margins(margins.T, _estimates(table, cells).to_numpy().T)


def _dollars(edge: float) -> int:
    """Incomes are taken to be even within a bracket. The last has no top, and gives its floor."""
    return int(np.interp(edge, range(len(_FLOORS)), _FLOORS).round(-2))


def _edges(table: pd.DataFrame, cutoffs: Sequence[float | str] | str) -> tuple[float, float]:
    """Return the two cut-offs as the number of brackets below each, which may be fractional."""
    if isinstance(cutoffs, str):
        cutoffs = ("20%", "80%") if cutoffs == "percentiles" else cutoffs.split(",")
    if np.shape(cutoffs) != (2,):
        raise InputError("Give two cut-offs, such as 25000,100000 or 20%,80%, or 'percentiles'.")
    low, high = (_edge(table, str(cutoff).strip()) for cutoff in cutoffs)
    if low > high:
        raise InputError(
            f"The poor (under ${_dollars(low):,}) overlap the rich (${_dollars(high):,} or more). "
            "Give the lower cut-off first."
        )
    return low, high


def _edge(table: pd.DataFrame, cutoff: str) -> float:
    number = pd.to_numeric(cutoff.strip("$%").replace("_", ""), errors="coerce")
    if cutoff.endswith("%") and 0 < number < 100:
        (brackets,) = _cells("all", dict.fromkeys(_BRACKETS, 1.0), of_people=False)
        below = np.r_[0, np.cumsum(_estimates(table, brackets).sum())]
        return float(np.interp(below[-1] * number / 100, below, range(len(below))))
    if number in _FLOORS[1:]:
        return int(np.searchsorted(_FLOORS, number))
    raise InputError(
        f"The cut-off {cutoff} is not an edge of B19001's brackets "
        f"({', '.join(map(str, _FLOORS[1:]))}). Give one of those, or a percentile such as 20%."
    )
