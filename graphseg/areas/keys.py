"""The columns that could tell areas apart, on a map or in a table, and how to look ids up."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from graphseg.areas.align import find_column, id_keys, is_id_name, matching_columns, source_of
from graphseg.areas.census_ids import PREFIX, census_level, id_text, joined_parts, respelt
from graphseg.areas.numeric import to_numbers
from graphseg.areas.written import as_written

# What programs call the line numbers that they add to a file.
_COUNTER_NAME = re.compile(
    r"|none|[fogu]?id|objectid|ogcfid|index|row(?:id|num\w*)?|line|n[or]?|x|level0|unnamed\d*"
    r"|seq|num(?:ber)?|rec(?:no|ord)|obs",
    re.IGNORECASE,
)
_CODE = re.compile(r"(?<![^\W_])[A-Z]*\d[A-Z\d]*(?:\.\d+)?(?![^\W_])")


class Key:
    """Labels that may be ids. ``unnamed`` marks a map's ids that nobody chose."""

    def __init__(self, labels: pd.Series | pd.Index, *, unnamed: bool = False) -> None:
        self.unnamed, self.is_index = unnamed, isinstance(labels, pd.Index)
        if self.is_index:
            labels = pd.Series(labels.to_flat_index(), name=labels.name)
        self.labels: pd.Series = labels.reset_index(drop=True)
        self.name, self.size = self.labels.name, len(self.labels)
        self.has_id_name = not unnamed and all(map(is_id_name, str(self.name).split("+")))
        self.is_numeric = pd.api.types.is_numeric_dtype(self.labels)
        self.has_fractions = self.labels.dtype.kind == "f" and (self.labels.dropna() % 1 != 0).any()
        self.has_counter_name = bool(_COUNTER_NAME.fullmatch(re.sub(r"[\W_]", "", str(self.name))))

    @cached_property
    def text(self) -> pd.Index:
        """The labels in one spelling."""
        return id_keys(self.labels)

    @cached_property
    def numbers(self) -> np.ndarray:
        """Each label as a whole number, or -1."""
        try:
            labels = pa.array(self.labels)
            if not self.is_numeric:
                if "US" in str(labels[0]):
                    labels = pc.replace_substring_regex(labels, "^" + PREFIX.pattern, "")
                if not pc.all(pc.ascii_is_decimal(labels)).as_py():
                    raise ValueError
            return np.maximum(labels.cast(pa.int64()).fill_null(-1).to_numpy(), -1)
        except (pa.ArrowException, ValueError, OverflowError, IndexError):
            whole = (int(key) if key.isdecimal() and len(key) < 19 else -1 for key in self.text)
            return np.fromiter(whole, np.int64, self.size)

    @cached_property
    def is_whole(self) -> bool:
        return bool((self.numbers >= 0).all())

    @cached_property
    def is_small(self) -> bool:
        """Whether these are numbers so low that any others would share some by chance."""
        return self.is_whole and bool(self.numbers.max(initial=0) < max(1000, 3 * self.size))

    @property
    def is_code(self) -> bool:
        """Whether these are called ids, and are no mere numbering within a state or a county."""
        is_part = census_level(self.name, parts=True) in ("tract", "block")
        return self.has_id_name and not (
            self.is_small or (is_part and self.numbers.max(initial=0) < 10**6)
        )

    @cached_property
    def is_row_numbers(self) -> bool:
        """Whether the labels are the numbers from 0 or 1, in any order, but for a total's row."""
        numbers = self.numbers[self.numbers >= 0]
        if len(numbers) < max(2, self.size - 1) or numbers.min() > 1:
            return False
        return bool(np.ptp(numbers) == len(numbers) - 1 and np.bincount(numbers).max() == 1)

    @property
    def is_counter(self) -> bool:
        """Whether the labels number the lines."""
        return self.is_row_numbers and bool((np.diff(self.numbers[self.numbers >= 0]) == 1).all())

    @property
    def are_positions(self) -> bool:
        """Whether these are the ids that a map has by default: 0, 1, 2 and so on."""
        return self.unnamed and self.is_counter and self.numbers[0] == 0

    @property
    def could_be_id(self) -> bool:
        """Whether the labels look like ids, as opposed to counts that happen to differ."""
        if self.has_id_name or self.is_index or not self.is_numeric or self.is_row_numbers:
            return self.labels.nunique() > 0.9 * self.size
        return (
            self.is_whole and self.is_unique and bool(np.ptp(self.numbers) < self.numbers.min() / 2)
        )

    @cached_property
    def _sorted(self) -> tuple[np.ndarray, np.ndarray]:
        """The order of the numbers, and the numbers in it. On millions this beats hashing."""
        # NumPy sorts values far faster than it finds their order, so each carries its position.
        bits = self.size.bit_length()
        spare = max(0, int(self.numbers.max(initial=0)).bit_length() + bits - 63)
        order = np.sort(self.numbers >> spare << bits | np.arange(self.size)) & (1 << bits) - 1
        rest = np.argsort(nearly := self.numbers[order], kind="stable")
        return order[rest], nearly[rest]

    @cached_property
    def _by_number(self) -> bool:
        return self.is_whole and bool(np.diff(self._sorted[1]).all())

    @cached_property
    def _exact(self) -> pd.Index:
        return pd.Index([id_text(label) for label in self.labels.tolist()], dtype=object)

    @property
    def is_unique(self) -> bool:
        return self._by_number or bool(self._exact.is_unique)

    def is_called(self, name: Hashable) -> bool:
        """Whether the names agree. A line counter's must agree to the letter."""
        is_counter = self.is_counter or (self.has_counter_name and self.is_row_numbers)
        alike = not is_counter and bool(matching_columns([self.name], name))
        return self.name is not None and (self.name == name or alike)

    def is_like(self, other: Key) -> bool:
        """Whether both hold codes of one length, which a lost leading zero does not change."""
        if self.is_small or other.is_small:
            return False
        a, b = (id_keys(key.labels[-1:])[0] for key in (self, other))
        return bool(a.isdigit() == b.isdigit() and len(a) // 2 == len(b) // 2)

    def with_labels(self, labels: pd.Series) -> Key:
        """Return the same key with another spelling of each label."""
        labels = labels.rename(self.name)
        return Key(pd.Index(labels) if self.is_index else labels, unnamed=self.unnamed)

    def codes_within(self) -> list[Key]:
        """Return the codes that stand among other text, as in ``Lee (01081)`` or ``T,DE11``."""
        first = self.labels[:50].astype(str)
        if self.is_numeric or first.str.contains(r"[\s,;:|/(_-]").mean() < 0.5:
            return []
        found = self.labels.astype(str).str.findall(_CODE)
        codes = (found.str[k] for k in range(int(found.str.len().median())))
        codes = (c for c in [*codes, found.str[-1]] if c.nunique() > 0.9 * self.labels.nunique())
        return [self.with_labels(labels) for labels in codes]

    def less_check_digit(self) -> list[Key]:
        """Return long codes without their last digit, if that is not needed to tell them apart."""
        if not self.is_whole or self.numbers.min(initial=10**18) < 10**5:
            return []
        short = self.with_labels(pd.Series(self.numbers // 10))
        return [short] if short.is_unique else []

    def find(self, other: Key) -> np.ndarray:
        """Return the position among these ids of each of the other labels, or -1."""
        if self.has_fractions or other.has_fractions:
            # Once read as a number, 101.10 can only be compared as one.
            ours, theirs = pd.Index(to_numbers(self.labels)), to_numbers(other.labels)
            if ours.is_unique and not ours.hasnans:
                return np.asarray(ours.get_indexer(theirs))
        if self._by_number:
            (places, ours), (rows, theirs) = self._sorted, other._sorted
            at, found = np.searchsorted(ours[:-1], theirs), np.empty_like(rows)
            found[rows] = np.where(ours[at] == theirs, places[at], -1)
            return found
        # Where two ids differ in spelling alone (01 and 1), only exact text matches.
        ours, theirs = (k.text if self.text.is_unique else k._exact for k in (self, other))
        return np.where(theirs == "", -1, ours.get_indexer(theirs))


def map_keys(data: pd.DataFrame, names: Collection[Hashable] = ()) -> list[Key]:
    """Return a map's ids, then its columns that could stand for them, given a table's names."""
    index = data.index
    ids = Key(index, unnamed=index.name in ("id", "row", None))
    if index.name in data and id_keys(data[index.name].iloc[:99]).equals(id_keys(index[:99])):
        ids = Key(index, unnamed=ids.are_positions)
        data = data.drop(columns=index.name)
    return [ids, *(key for key in _column_keys(data, names, distinct=1) if key.is_unique)]


def table_keys(table: pd.DataFrame, on: Any, ours: list[Key]) -> list[Key]:
    """Return the key that ``on`` names, or else all that could match a map's."""
    if on is not None:
        return [Key(named_labels(table, on))]
    has_decimals = any(re.fullmatch(r"\d+\.\d+", str(key.labels[0])) for key in ours)
    names, index = table.columns if has_decimals else [key.name for key in ours], table.index
    keys = _column_keys(table, names)
    if isinstance(index, pd.MultiIndex) and all(index.names):
        keys += _column_keys(index.to_frame(), names)
    elif index.name is not None and index.name not in table:
        index = pd.Index(as_written(table, index.name))
    is_default = index.name is None and index.equals(pd.RangeIndex(len(index)))
    return keys if is_default else [*keys, Key(index)]


def _column_keys(
    table: pd.DataFrame, names: Collection[Hashable], distinct: float = 0.9
) -> list[Key]:
    """Return the columns that mostly differ. Fractions are ids only if named so or in ``names``."""
    table = table.loc[:, ~table.columns.duplicated(keep=False)]
    found = []
    for name, cells in table.iloc[:1000].items():
        kind, is_id = pd.api.types.infer_dtype(first := cells.dropna()), is_id_name(name)
        if kind not in ("string", "categorical", "integer", "floating", "mixed-integer"):
            continue
        if kind == "floating" and not (is_id or name in names) and (first % 1 != 0).any():
            continue
        # A table's ids that repeat are worth an error of their own.
        is_meant = distinct < 1 and (is_id or (kind == "string" and name in names))
        if is_meant or first.astype(str).nunique() >= distinct * len(first) > 0:
            found.append(as_written(table, name, strict=False))
    found.append(joined_parts(column for _, column in table.items()))
    return [Key(labels) for labels in found if labels is not None]


def named_labels(table: pd.DataFrame, on: Any, between: str = "") -> pd.Series:
    """Return a column or a named index as ids, or the ids that several columns make.

    These are census ids where the columns are their parts. Other parts have ``between`` between
    them, or a dash where (1, 11) and (11, 1) would otherwise be one.
    """
    offered = list(dict.fromkeys([*table.columns, *filter(None, table.index.names)]))
    is_one = not isinstance(on, list | tuple) and matching_columns(offered, on)
    names = [on] if is_one else re.split(" *[,+] *", on) if isinstance(on, str) else np.ravel(on)
    parts = [
        as_written(table, find_column(offered, name, where=source_of(table))) for name in names
    ]
    if len(parts) == 1:
        return parts[0]
    texts = [respelt(part, id_text) for part in parts]
    distinct = pd.MultiIndex.from_arrays([id_keys(text) for text in texts]).nunique()
    joined = joined_parts(parts)
    is_census = joined is not None and str(joined.name).count("+") == len(parts) - 1
    if joined is not None and is_census and joined.nunique() >= distinct:
        return joined
    rest = [text.to_numpy() for text in texts[1:]]
    ids = texts[0].str.cat(rest, sep=between)
    if id_keys(ids).nunique() < distinct:
        ids = texts[0].str.cat(rest, sep="-")
    is_lacking = np.any([text == "" for text in texts], axis=0) & bool(between)
    return ids.mask(is_lacking).rename("+".join(map(str, names)))
