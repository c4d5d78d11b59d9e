"""Rows of a bare table that would count somebody twice: subtotals, and areas that repeat."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from graphseg.areas.align import source_of
from graphseg.areas.census_ids import PREFIX, census_level
from graphseg.areas.keys import Key
from graphseg.areas.long_form import is_label, is_period, is_stratum
from graphseg.areas.rates import ENOUGH_ROWS
from graphseg.areas.written import as_written
from graphseg.counts.subtotals import holds_the_rest, rounding_units, slack, sum_rows, twin_levels
from graphseg.errors import InputError, counted, few, warn

_TOTAL = r"(?i)^\s*(?:(?:.*[ ,(-]|sub)?totals?[):]?|totals? (?:for|of) .*|all(?: areas)?)\s*$"
_LEVEL_NAME = re.compile(r"sum(?:mary)?[_ ]?lev(?:el)?|geo(?:graphy)?[_ ]?(?:level|type)", re.I)
_CENSUS_ID = re.compile(r"geo_?id\d*|fips(?:[_ ]?code)?", re.IGNORECASE)
_OWN_ID = re.compile(
    r"(?:geo_?)?id\d*|gisjoin|fips|stfid|mnemonic|(?:geography|area)[ _]code", re.I
)
# The tier that the start of a British code names: output areas, districts, regions and so on.
_BRITISH_CODE = re.compile(r"[EWSNK]\d{8}")
_BRITISH_TIERS = {"E00": 0, "E01": 1, "E02": 2, "E05": 3, "E06": 4, "E07": 4, "E08": 4, "E09": 4}
_BRITISH_TIERS |= {"E12": 5, "E92": 6, "K02": 7, "K03": 7, "K04": 7}
_LARGER = 1.25
_MOST_CENSUSES = 6
_KEEP_ONE = "Keep one kind of area, with `where=` or by removing the other rows."


class _Labels:
    """A column that names areas or kinds of row. ``codes`` number its distinct ``names``."""

    def __init__(self, column: pd.Series) -> None:
        self.column, self.name = column, column.name
        # Most files are sorted by id, which then needs no hashing.
        is_full = isinstance(column.dtype, pd.StringDtype) and not column.hasnans
        if is_full and (column.array[1:] > column.array[:-1]).all():
            self.codes, self.names = np.arange(len(column)), pd.Index(column)
        else:
            self.codes, self.names = pd.factorize(column, use_na_sentinel=False)
        self.is_text = not pd.api.types.is_numeric_dtype(column)

    @cached_property
    def key(self) -> Key:
        return Key(self.column)

    @cached_property
    def text(self) -> pa.Array:
        return pa.array(self.names.astype("string[pyarrow]").fillna(""))

    @cached_property
    def starts(self) -> tuple[np.ndarray, list[str]]:
        """Each row's number among the labels' first three characters, and those."""
        starts = pc.utf8_slice_codeunits(self.text, 0, 3)
        distinct = starts.unique()
        return np.asarray(pc.index_in(starts, distinct))[self.codes], distinct.to_pylist()

    @cached_property
    def says_total(self) -> np.ndarray:
        if not self.is_text:
            return np.zeros(len(self.codes), dtype=bool)
        return np.asarray(pc.match_substring_regex(self.text, _TOTAL))[self.codes]

    @cached_property
    def tiers(self) -> np.ndarray | None:
        """The tier of geography that each row's label states, or -1. None if it states none."""
        if _LEVEL_NAME.fullmatch(str(self.name)):
            return self.codes
        if 2 * len(self.names) <= len(self.codes):
            return None  # a column that repeats says where the areas lie, not what they are
        first = str(self.names[0])
        if _BRITISH_CODE.fullmatch(first):
            return np.array([_BRITISH_TIERS.get(s, -1) for s in self.starts[1]])[self.starts[0]]
        if PREFIX.match(first):
            return self.starts[0]
        if _CENSUS_ID.fullmatch(str(self.name)) and not self.key.is_small:
            numbers = self.key.numbers
            states = (numbers < 100_000) & (numbers % 1000 == 0)
            tiers = np.where(states, 0, np.searchsorted([100, 10**5, 10**13], numbers, "right"))
            return np.where(numbers < 0, -1, tiers)
        return None

    @cached_property
    def kinds(self) -> list[np.ndarray]:
        """Ways to sort the rows into levels: by label, or by the shape of a code."""
        if len(self.names) < len(self.codes) / 2:
            return [self.codes]
        if not self.is_text:
            # A larger unit's code is shorter, or is padded with zeros.
            padded = (self.key.numbers % 10**zeros == 0 for zeros in range(2, 7))
            lengths = np.searchsorted(10 ** np.arange(19), self.key.numbers, "right")
            return [lengths, *(flags.astype(int) for flags in padded if flags.any())]
        kinds = [np.asarray(pc.utf8_length(self.text))[self.codes], self.starts[0]]
        padded = (np.asarray(pc.ends_with(self.text, "0" * zeros)) for zeros in range(2, 7))
        return [*kinds, *(flags[self.codes].astype(int) for flags in padded if flags.any())]


def own_ids(table: pd.DataFrame) -> pd.Series | None:
    """Return the column of ids of a table whose rows are only numbered, if it has one."""
    index = table.index
    if index.name in (None, "id", "row") and index.dtype.kind in "iu":
        names = [name for name in table if _OWN_ID.fullmatch(str(name))]
        for name in sorted(names, key=lambda name: not _CENSUS_ID.fullmatch(str(name))):
            if table[name].is_unique and not table[name].hasnans:
                ids = as_written(table, name)
                return None if index.name and Key(ids).is_small else ids
    return None


def doubled_rows(
    table: pd.DataFrame,
    values: np.ndarray,
    used: Collection[Hashable],
    places: Sequence[np.ndarray] | None,
    distinct: bool,
) -> np.ndarray:
    """Flag the rows that are plainly subtotals, and refuse any other double counting.

    ``values`` are each row's total and groups, read from the columns ``used``. Each of the
    ``places`` is measured alone. Unless rows must be ``distinct``, they may be parts of one area.
    """
    names = [name for name in table.columns.drop_duplicates(keep=False) if name not in used]
    labels = [_Labels(as_written(table, n, strict=False)) for n in names if is_label(table[n])]
    index = table.index
    if any(index.names) or not pd.api.types.is_numeric_dtype(index):
        levels = map(index.get_level_values, range(index.nlevels))
        labels = [_Labels(pd.Series(level, name=level.name or "id")) for level in levels] + labels
    flags, places = np.zeros(len(table), dtype=bool), places or [np.arange(len(table))]
    places = [peopled for rows in places if len(peopled := rows[values[rows, 0] > 0]) > 1]
    for rows in places:
        _check_repeats(table, labels, values, rows, distinct)
        flags[_subtotals(table, labels, values, rows, len(places))] = True
    has_subtotals = flags.any()
    # Codes usually come first, whatever their column is called.
    codes = [_Labels(table[n]) for n in names[:1] if not labels and table[n].dtype.kind in "iu"]
    for rows in places:
        # A place of one area is its own subtotal, which only the other places can show.
        if has_subtotals and len(rows) == 2 and np.array_equal(*values[rows]):
            flags[rows[0]] = True
        left = rows[~flags[rows]]
        for pair in _two_levels(labels or codes, values[left], left, len(places)):
            first, second = (_named(table, labels or codes, level[:2]) for level in pair)
            raise InputError(
                f"There are several kinds of geography in {source_of(table)}, so people would "
                f"count more than once: {first}, and {second}. {_KEEP_ONE} For the Census "
                """Bureau's tables, `geography="tract"` does so as they are read."""
            )
        _check_no_nation(table, labels or codes, values[left], left)
    if flags.any():
        warn(
            f"Left out {counted(int(flags.sum()), 'row')} with the sums of other rows: "
            f"{_named(table, labels, np.flatnonzero(flags))}."
        )
    return flags


def _named(table: pd.DataFrame, labels: list[_Labels], rows: np.ndarray) -> str:
    finest = max(labels, key=lambda one: (len(one.names), one.is_text), default=None)
    return few((table.index[rows] if finest is None else finest.column.iloc[rows]).unique())


def _subtotals(
    table: pd.DataFrame, labels: list[_Labels], values: np.ndarray, rows: np.ndarray, tries: int
) -> np.ndarray:
    """Return the subtotals. They are plain if each level of them holds everyone once."""
    left = rows
    for label in labels:
        said, sizes = label.says_total[left], values[left, 0]
        # "All" may be the pupils that a school admits. Rows that add up others are larger.
        is_largest = said[sizes == sizes.max()].any() and not said.all()
        if is_largest and sizes[said].mean() > _LARGER * sizes[~said].mean():
            left = left[~said]
    keys = [label.codes for label in labels if 1 < len(label.names) < len(label.codes)]
    while len(found := sum_rows(values[left], [_dense(key[left]) for key in keys], tries)):
        left = np.delete(left, found)
    if len(left) == len(rows):
        return rows[:0]
    sums, people = np.setdiff1d(rows, left), values[left, 0].sum()
    levels = max(round(values[sums, 0].sum() / people), 1)
    gap = abs(values[sums, 0].sum() - levels * people)
    if gap > levels * slack(people, len(rows), rounding_units(values[rows])[0]):
        raise InputError(
            f"Some rows of {source_of(table)} are totals of other rows, so people would count "
            f"twice: {_named(table, labels, sums)}. {_KEEP_ONE}"
        )
    return sums


def _dense(codes: np.ndarray) -> np.ndarray:
    return codes if codes.max() < len(codes) else pd.factorize(codes)[0]


def _two_levels(
    labels: list[_Labels], values: np.ndarray, rows: np.ndarray, tries: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the rows of two levels: those that labels state, or that hold the same people."""
    for label in labels:
        if label.tiers is not None and len(stated := rows[label.tiers[rows] >= 0]):
            same = label.tiers[stated] == label.tiers[stated[0]]
            if not same.all():
                yield stated[same], stated[~same]
    sizes = values[:, 0]
    # With no label, the larger units may still come first or last, or be the largest rows.
    reached, rising = np.cumsum(sizes), np.sort(sizes)
    middle = rising[np.searchsorted(np.cumsum(rising) - rising / 2, reached[-1] / 2)]
    halves = [(2 * reached - sizes > reached[-1]).astype(int), (sizes >= middle).astype(int)]
    units = rounding_units(values)
    for kinds in [*halves, *(_dense(kind[rows]) for label in labels for kind in label.kinds)]:
        if twins := twin_levels(values, kinds, units, tries):
            yield rows[kinds == twins[0]], rows[kinds == twins[1]]


def _check_no_nation(
    table: pd.DataFrame, labels: list[_Labels], values: np.ndarray, rows: np.ndarray
) -> None:
    """Refuse a row that seems to take in the others, unless labels state that all are of a tier."""
    if len(rows) < ENOUGH_ROWS or not holds_the_rest(values, top := int(values[:, 0].argmax())):
        return
    tiers = (one.tiers[rows] for one in labels if one.tiers is not None)
    if not any(0 <= each.min() == each.max() for each in tiers):
        raise InputError(
            f"The row {_named(table, labels, rows[[top]])} of {source_of(table)} is much like the "
            "sum of the others, so people would count more than once. Remove it or, if it is an "
            "area like them, add a column geo_level with one value for all."
        )


def _check_repeats(
    table: pd.DataFrame, labels: list[_Labels], values: np.ndarray, rows: np.ndarray, distinct: bool
) -> None:
    """Refuse an area that has a row for each year or stratum, or that was entered twice."""
    layers = [one for one in labels if is_period(one.column) or is_stratum(one.name)]
    naming = [one for one in labels if one not in layers]
    whole = [one for one in naming if len(one.names) == len(one.codes)]
    naming = [one for one in naming if one not in whole]
    echoed = (one for one in naming if _is_echoed(one.codes[rows], values[rows, 0]))
    if any(not (one.key.is_row_numbers or one.key.has_counter_name) for one in whole):
        # A row's own key may join an area's code to a year.
        layers = [one for one in layers if is_period(one.column) and len(one.names) > 1]
        if not (layers and (naming := list(echoed))):
            return
    if not naming:
        layers = [one for one in layers if _could_stack(one.codes[rows])]
    areas = np.zeros(len(rows), dtype=np.int64)
    own = [one for one in naming if _OWN_ID.fullmatch(str(one.name)) and not one.key.is_small]
    parts = [one for one in naming if census_level(one.name, parts=True)]
    # A name may be spelt differently each year, so a full id is taken alone.
    finest = max(naming, key=lambda one: len(one.names), default=None)
    is_id = any(len(one.names) > len(finest.names) / 2 for one in own if finest)
    for label in [*own, *parts] if is_id else naming:
        areas = pd.factorize(areas * len(label.names) + label.codes[rows])[0]
    # Some column that is not known for a year or a stratum may tell an area's rows apart.
    if stacked := next(echoed, None) if distinct else None:
        areas = pd.factorize(stacked.codes[rows])[0]
    if (count := areas.max() + 1) == len(rows):
        return
    again = pd.Index(areas).duplicated()
    shown = _named(table, naming, rows[again]) if naming else "no column names them"
    start = f"Some areas have several rows in {source_of(table)} ({shown}), so people"
    cells = pd.DataFrame({k: one.codes[rows] for k, one in enumerate(layers)} | {"area": areas})
    # A kind of school, say, is no stratum: many rows share both it and their larger unit.
    is_stratified = distinct and bool(naming) and cells.duplicated().mean() < 0.1
    for layer in layers:
        pairs = len(pd.unique(areas * len(layer.names) + layer.codes[rows]))
        if pairs >= 1.25 * count and is_period(layer.column):
            raise InputError(
                f"{start} would count once for each {layer.name}. Keep one with "
                f'`where="{layer.name}={layer.column.iloc[rows[0]]}"`, or measure each with '
                f'`by="{layer.name}"`.'
            )
        if pairs >= 1.25 * count and is_stratified and count > len(layer.names):
            raise InputError(
                f"{start} would be compared by {layer.name} as well as by area. Keep one "
                f"{layer.name} with `where=`, or add up each area's rows with `aggregate=`."
            )
    numbers = pd.DataFrame(values[rows])
    different = len(numbers.assign(area=areas).drop_duplicates())
    is_copied = different < min(len(rows), 1.1 * count) and len(numbers.drop_duplicates()) > 3
    is_regular = is_id and np.bincount(np.bincount(areas)).max() > 0.6 * count
    if stacked or (naming and is_copied) or (distinct and is_regular):
        raise InputError(
            f"{start} may count twice. Keep one row for each area or, if the rows are its parts, "
            "add them up with `aggregate=`."
        )


def _could_stack(codes: np.ndarray) -> bool:
    """Whether labels are few, or have like numbers of rows. Years of opening do not."""
    times = np.unique(codes, return_counts=True)[1]
    return bool(len(times) <= _MOST_CENSUSES or np.median(times) >= max(2, 0.75 * times.max()))


def _is_echoed(codes: np.ndarray, totals: np.ndarray) -> bool:
    """Whether most labels have equally many rows, of about one size, as in stacked censuses."""
    codes = _dense(codes)
    times = np.bincount(codes)
    count = np.count_nonzero(times)
    if count < ENOUGH_ROWS or np.bincount(times)[2:].max(initial=0) <= 0.6 * count:
        return False
    sizes = np.log(totals)
    gaps = sizes - (np.bincount(codes, sizes) / times.clip(1))[codes]
    return bool(np.ptp(sizes) and gaps @ gaps / (len(codes) - count) < 0.15 * sizes.var())
