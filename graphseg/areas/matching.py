"""The choice of the two keys that pair a table's rows with a map's areas."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from graphseg.areas.align import check_not_rounded, source_of
from graphseg.areas.census_ids import one_geography
from graphseg.areas.keys import Key, map_keys, table_keys
from graphseg.errors import InputError, few

# Numbers that could agree by chance count only if more than this share of them do.
_MOST = 0.8
# Two columns of counts with this few rows may well hold the same numbers.
_FEW = 7


class Evidence(IntEnum):
    """Why two keys should be the same ids, from the weakest reason."""

    ROW_NUMBERS = 0
    SMALL_NUMBERS = 1
    VALUES = 2
    SHARED_NAME = 3
    NAMED = 4


@dataclass(frozen=True, eq=False)
class Match:
    """One way to pair a table's rows with a map's nodes."""

    theirs: Key
    ours: Key
    nodes: np.ndarray  # the node of each row, or -1
    eligible: np.ndarray  # flags of the rows of the map's kind of geography
    chosen: bool  # whether the caller named the table's key

    @cached_property
    def rows(self) -> np.ndarray:
        """The row of each node, or -1."""
        rows = np.full(self.ours.size + 1, -1)
        rows[self.nodes] = np.arange(len(self.nodes))
        return rows[:-1]

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(self.rows >= 0))

    @property
    def repeats(self) -> bool:
        return bool(np.count_nonzero(self.nodes >= 0) > self.count)

    @property
    def moves_rows(self) -> bool:
        return not np.array_equal(self.nodes, np.arange(self.ours.size))

    @property
    def is_by_code(self) -> bool:
        return self.theirs.is_code and not self.ours.is_small

    @property
    def is_by_measure(self) -> bool:
        return self.ours.has_fractions and not (self.ours.has_id_name or self.ours.is_index)

    @property
    def is_called_id(self) -> bool:
        key = self.theirs
        return key.has_id_name or key.is_index or key.is_called(self.ours.name)

    @property
    def is_thin(self) -> bool:
        return self.count <= _MOST * min(self.theirs.size, self.ours.size)

    @cached_property
    def evidence(self) -> Evidence | None:
        """How far to trust the pairing; None if its agreement could be chance."""
        theirs, ours, chosen = self.theirs, self.ours, self.chosen
        same, own, complete = theirs.is_called(ours.name), ours.is_index, self.count == ours.size
        named = own and not ours.unnamed and (same or chosen)
        if self._is_shifted:
            return None
        if named and (same or not ours.is_small):
            return Evidence.NAMED
        # Ids may overlap in part. Other numbers must nearly all agree.
        are_ids = own or ours.has_id_name or not ours.is_numeric
        are_ids &= chosen or theirs.has_id_name or theirs.is_index or not theirs.is_numeric
        if self.is_thin and (ours.is_small or not are_ids):
            return None
        if self.is_by_measure and not chosen:
            return Evidence.SMALL_NUMBERS if same else None
        if named or (own and theirs.is_index and (same or theirs.labels.equals(ours.labels))):
            return Evidence.SHARED_NAME
        if same and not theirs.has_counter_name:
            is_counter = theirs.is_counter and not chosen
            return Evidence.SMALL_NUMBERS if is_counter else Evidence.SHARED_NAME
        if ours.is_row_numbers or theirs.is_row_numbers:
            covers = complete and theirs.is_row_numbers
            covers &= theirs.size <= ours.size + 1 or not ours.is_row_numbers
            is_meant = chosen or (same and not theirs.is_counter)
            return Evidence.ROW_NUMBERS if covers or is_meant else None
        if ours.is_small:
            covers = complete and theirs.size == ours.size > _FEW
            return Evidence.SMALL_NUMBERS if are_ids or own or chosen or covers else None
        return Evidence.VALUES

    @property
    def _is_shifted(self) -> bool:
        """Whether numbers from 0 meet numbers from 1, which nearly all match, and all wrongly."""
        theirs, ours = self.theirs, self.ours
        if theirs.name is None and theirs.is_row_numbers:
            # An index that pandas made speaks only of a map whose ids were made likewise.
            from_zero = theirs.numbers.min() == 0
            if not ours.is_index or (from_zero and not ours.unnamed and ours.numbers.min() > 0):
                return True
        if self.count == ours.size or not ours.is_row_numbers:
            return False
        return bool((theirs.numbers == (ours.size if ours.numbers.min() == 0 else 0)).any())

    def differs_from(self, other: Match) -> bool:
        """Whether the two give some row different areas, or some area different rows."""
        pairs = [(self.nodes, other.nodes)]
        pairs += [] if self.repeats or other.repeats else [(self.rows, other.rows)]
        return any(((a != b) & (a >= 0) & (b >= 0)).any() for a, b in pairs)

    def __str__(self) -> str:
        theirs = "its index" if self.theirs.name is None else repr(self.theirs.name)
        unnamed = "row numbers" if self.ours.is_row_numbers else "ids"
        return f"{theirs} with the map's {unnamed if self.ours.unnamed else repr(self.ours.name)}"


class Search:
    """The ways to pair a table's keys, ``theirs``, with a map's, ``ours``.

    ``found`` lists the pairings that agree by more than chance. Where whole cells do not, the code
    within a cell may, or a code without its check digit. ``chosen`` says that the caller named the
    table's key. Errors call the table ``where``, and end in ``advice``.
    """

    def __init__(
        self, theirs: list[Key], ours: list[Key], where: str, advice: str, *, chosen: bool = False
    ) -> None:
        self.theirs, self.ours, self.chosen = theirs, ours, chosen
        self.where, self.advice = where, advice
        self.found = self._pairings(theirs, ours) or self._respelt()

    @classmethod
    def of(cls, table: pd.DataFrame, areas: pd.DataFrame, on: Any, advice: str) -> Search:
        """Search the key that ``on`` names, or else all of a table's, for the ids of ``areas``."""
        ours = map_keys(areas, [*table.columns, table.index.name])
        theirs = table_keys(table, on, ours)
        return cls(theirs, ours, source_of(table), advice, chosen=on is not None)

    def best(self) -> Match:
        """Return the pairing with the best evidence. To have none, or a doubt, is an error."""
        if not (matches := self.found):
            raise self._no_match()
        if any(not match.repeats and _rank(match)[0] >= Evidence.VALUES for match in matches):
            # A county's name or code recurs in a national table, which has a better key beside it.
            matches = [match for match in matches if match.is_by_code or not match.repeats]
        best = max(matches, key=_rank)
        if rival := next((match for match in matches if _is_rival(match, best)), None):
            raise self._two_ways(best, rival)
        agreeing = [match for match in matches if not match.differs_from(best)]
        codes = [match for match in agreeing if match.is_by_code and match.count > best.count]
        best = max(codes, key=_rank, default=best)
        if not (self.chosen or best.is_by_code or best.evidence == Evidence.NAMED):
            self._check_unused(best, [match.theirs.name for match in agreeing])
        return best

    def _pairings(self, theirs: list[Key], ours: list[Key]) -> list[Match]:
        matches = []
        for key in (key for key in ours if key.is_unique):
            for labels in sorted(theirs, key=lambda labels: labels.name != key.name):
                if (nodes := key.find(labels)).max(initial=-1) < 0:
                    continue
                eligible = one_geography(labels.labels, self.where, nodes >= 0, key.labels.iloc[0])
                match = Match(labels, key, np.where(eligible, nodes, -1), eligible, self.chosen)
                if match.evidence == Evidence.NAMED and match.count == key.size:
                    return [match]
                if match.count and match.evidence is not None:
                    matches.append(match)
        return matches

    def _respelt(self) -> list[Match]:
        within = [code for key in self.theirs for code in key.codes_within()]
        if found := self._pairings(within, self.ours):
            return found
        theirs = self.theirs + within
        our_short = [short for key in self.ours for short in key.less_check_digit()]
        their_short = [short for key in theirs for short in key.less_check_digit()]
        found = self._pairings(theirs, our_short) + self._pairings(their_short, self.ours)
        return [match for match in found if not match.is_thin]

    def _check_unused(self, best: Match, used: list[Hashable]) -> None:
        """Refuse a match by names or small numbers where the table's other ids speak against it."""
        theirs, is_weak = best.theirs, best.evidence == Evidence.ROW_NUMBERS
        is_id = best.is_called_id or str(theirs.name).lower().endswith(("id", "code", "key"))
        is_sure = not is_weak or (is_id and not theirs.is_counter)
        our_codes = [key for key in self.ours if key.is_code]
        for key in (key for key in self.theirs if key.name not in used):
            if key.has_id_name:
                check_not_rounded(key.labels, self.where)
            if key.is_counter or not key.could_be_id or (key.name is None and key.is_numeric):
                continue
            if not is_sure or (key.is_code and any(is_weak or key.is_like(k) for k in our_codes)):
                name = "the index" if key.name is None else repr(key.name)
                raise InputError(
                    f"There is no id in common between {name} of {self.where} "
                    f"({few(key.labels[:3])}) and the map, so matching {best} is doubtful: the two "
                    f"may be of different places, or in different orders. {self.advice}"
                )
        is_blind = not (best.ours.is_index or theirs.is_called(best.ours.name))
        if is_weak and best.moves_rows and (is_blind or not is_sure):
            raise self._two_ways(best, "the order of the rows")
        if not is_sure:
            raise InputError(
                f"There are no ids in {self.where} but {theirs.name!r}, which may only number its "
                f"lines in whatever order they stand. {self.advice}"
            )

    def _two_ways(self, best: Match, other: Match | str) -> InputError:
        return InputError(
            f"There are two ways to match {self.where} to the map, and they disagree: {best}, or "
            f"{other}. {self.advice}"
        )

    def _no_match(self) -> InputError:
        """Word the error for a table that has no id in common with a map."""
        keys = [key for key in self.theirs if key.has_id_name or key.could_be_id] or self.theirs
        keys.sort(key=lambda key: (not key.could_be_id, not key.is_code, key.is_counter))
        for key in keys:
            check_not_rounded(key.labels, self.where)
        found = f"Its ids look like {few(keys[0].labels[:3])}" if keys else "It has no id column"
        ids = next((key for key in self.ours if key.is_code), self.ours[0])
        shown = few(ids.labels[:3]) + ", which are row numbers" * ids.is_row_numbers
        return InputError(
            f"There is no id in common between {self.where} and the graph. {found}; the graph's "
            f"look like {shown}. {self.advice}"
        )


def _rank(match: Match) -> tuple[int, bool, bool, int, bool, bool]:
    key = match.theirs
    trust = (match.evidence or 0, match.is_by_code, not key.is_counter, match.count)
    return *trust, key.has_id_name, key.name == match.ours.name


def _is_rival(other: Match, best: Match) -> bool:
    """Whether another pairing, of like standing, disagrees with the best."""
    key, level = best.theirs, _rank(best)[0]
    # Sorting a frame shuffles its index, which says nothing against an id column.
    is_leftover = other.theirs.name is None and other.theirs.is_row_numbers and key.has_id_name
    # Nor does a line counter, against a column that both have.
    is_lines = other.theirs.is_counter and key.name == best.ours.name and not best.ours.unnamed
    if (is_leftover or is_lines) and not key.is_counter:
        return False
    floor = level if best.is_by_code or level == Evidence.NAMED else min(level, Evidence.VALUES)
    return _rank(other)[0] >= floor and 2 * other.count >= best.count and other.differs_from(best)
