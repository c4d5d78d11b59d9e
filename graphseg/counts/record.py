"""The one record of counts that every method starts from, and the function that reads it."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, Self

import numpy as np
import pandas as pd

from graphseg._checks import check_choice
from graphseg.areas.census_codes import Z_90, merged_margins
from graphseg.areas.years import check_one_period
from graphseg.counts.groups import Group, distinct_groups, read_group, read_groups
from graphseg.counts.income import income_table
from graphseg.counts.margins import (
    check_margins,
    from_percent_margins,
    read_margins,
    sampling_effects,
)
from graphseg.counts.noise import (
    Households,
    check_household_size,
    household_effects,
    possible_households,
)
from graphseg.counts.percents import check_not_percents, from_percents
from graphseg.counts.rows import doubled_rows
from graphseg.counts.suppressed import Suppressed, read_suppressed
from graphseg.counts.values import Source, areas_text, check_counts, raised_total, table_of
from graphseg.errors import InputError, counted, few, warn

ALL = "all"
MISSING = ("error", "drop")
TOO_SMALL = "Chance alone would segregate such small areas completely."
# The columns in which a table of results says what was decided about its counts.
DECIDED = ("household_size", "households", "margins")
_EVERYONE = re.compile(r"total|(?:tot(?:al)?[_ ]?)?pop(?:ulation)?", re.IGNORECASE)
# Columns with no more different values than this may agree by chance.
_FEW_VALUES = 5
_SHARED = ("names", "totals", "counts", "members", "sampling", "total_variances")


@dataclass(frozen=True, eq=False)
class Counts:
    """People by area and group, with all that is known of their noise. See `read_counts`.

    The pandas attributes are by id, and keep missing values. In the arrays, an area that is
    missing holds nobody, and a last row follows the groups' for everyone else.

    Attributes
    ----------
    groups, total
        The numbers of people, under the caller's labels.
    margins, total_margins
        A survey's 90% margins, in people, or None. A group with none has missing values.
    margins_ignored
        Whether the caller asked to take the counts as complete.
    household_size
        The size of the average person's household, if known: one number, or one for each row.
    versus
        A group that the others may be set against.
    suppressed
        The cells whose counts are known only to lie in a range. They are missing in ``groups``.
    subtotals
        The positions of the table's rows that add up others. They hold nobody here.
    """

    groups: pd.DataFrame
    total: pd.Series
    margins: pd.DataFrame | None = None
    total_margins: pd.Series | None = None
    margins_ignored: bool = False
    household_size: float | np.ndarray | None = None
    versus: pd.Series | None = None
    suppressed: Suppressed | None = None
    subtotals: tuple[int, ...] = ()
    _sampling: np.ndarray | None = None

    @cached_property
    def names(self) -> list[str]:
        """The groups' labels."""
        return list(self.groups)

    @cached_property
    def empty(self) -> np.ndarray:
        """Flags the areas where nobody lives."""
        return self.total.to_numpy() == 0

    @cached_property
    def missing(self) -> np.ndarray:
        """Flags the areas where people may live, but a count is unknown."""
        gaps = np.isnan(self.groups.to_numpy()).any(axis=1) | np.isnan(self.total.to_numpy())
        if self.versus is not None:
            gaps |= np.isnan(self.versus.to_numpy())
        return gaps & ~self.empty

    @cached_property
    def totals(self) -> np.ndarray:
        """The people in each area: 0 where it is empty or missing."""
        return np.where(self.missing, 0, self.total.to_numpy())

    @cached_property
    def counts(self) -> np.ndarray:
        """The people by row and area."""
        named = np.where(self.totals > 0, self.groups.to_numpy().T, 0)
        rest = self.totals - named.sum(axis=0)
        return np.vstack([named, np.where(rest > 1e-9 * self.totals, rest, 0)])

    @cached_property
    def members(self) -> np.ndarray:
        """The number of people in each row."""
        return self.counts.sum(axis=1)

    @cached_property
    def sampling(self) -> np.ndarray:
        """By row and area, a survey's variance over the binomial's. It is 0 for a full count."""
        if self._sampling is not None:
            return self._sampling
        if self.margins is None:
            return np.zeros(self.counts.shape)
        return sampling_effects(self.counts, self.totals, self.margins, self.total_margins)

    @cached_property
    def households(self) -> Households:
        """The household size to assume for each row, and the least and most that it may be."""
        if self.household_size is not None:
            return Households(*np.full((3, len(self.counts)), self.household_size, dtype=float))
        return possible_households(self.counts, self.totals, self.sampling)

    @cached_property
    def effects(self) -> np.ndarray:
        """By row and area, a count's variance over the binomial's: households plus sampling."""
        sizes = self.households.estimate.tolist()
        own = {size: household_effects(self.totals, size) for size in set(sizes)}
        return np.minimum(self.sampling + [own[size] for size in sizes], np.maximum(self.totals, 1))

    @cached_property
    def total_variances(self) -> np.ndarray:
        """The sampling variance of each area's total."""
        if self.total_margins is None:
            return np.zeros(len(self.total))
        return (np.nan_to_num(self.total_margins.to_numpy()) / Z_90) ** 2

    def extremes(self) -> tuple[Counts, ...]:
        """Return these counts with the least and the most noise; nothing if households are known.

        An interval must allow for the chance level of each: see `intervals.estimates`.
        """
        if self.household_size is not None:
            return ()
        return self.settled(self.households.least), self.settled(self.households.most)

    def settled(self, household_size: float | np.ndarray) -> Counts:
        """Return the same counts, as if their households' size were known."""
        other = replace(self, household_size=household_size)
        vars(other).update({name: getattr(self, name) for name in _SHARED})
        return other

    def complete(self, missing: str = "error") -> Counts:
        """Return these counts if segregation can be measured in them, under a rule for gaps."""
        if self.missing.any():
            given = pd.concat([self.total, self.groups, self.versus], axis=1)[self.missing]
            names = few(dict.fromkeys(given.columns[given.isna().any().to_numpy()]))
            found = f"Counts of {names} are missing for {areas_text(given.index)}"
            if missing == "error":
                raise InputError(f'{found}. Use `missing="drop"` to leave out their people.')
            warn(f"{found}, whose people are left out.")
        if (peopled := int(np.count_nonzero(self.totals))) < 2:
            raise InputError(
                f"People live in {counted(peopled, 'area')}, and segregation compares two or more."
            )
        return self

    def take(self, rows: np.ndarray, ids: pd.Index | None = None) -> Self:
        """Return some areas, by flags or positions. Unknown households are estimated afresh."""
        rows = np.flatnonzero(rows) if np.asarray(rows).dtype == bool else np.asarray(rows)
        ids = self.total.index.take(rows) if ids is None else ids
        parts = "groups", "total", "margins", "total_margins", "versus"
        taken = {n: _cut(part, rows, ids) for n in parts if (part := getattr(self, n)) is not None}
        if self.suppressed:
            taken["suppressed"] = self.suppressed.take(rows)
        if self._sampling is not None:
            taken["_sampling"] = self._sampling[:, rows]
        return replace(self, **taken, subtotals=())

    def peopled(self) -> Self:
        """Return the areas where people are known to live."""
        return self if (self.totals > 0).all() else self.take(self.totals > 0)

    def pair(self, name: str) -> Counts:
        """Return one group and ``versus``, without everyone else."""
        row = self.names.index(name)
        total = (self.groups[name] + self.versus).where(self.totals > 0, 0)
        kept = np.sqrt(total / np.maximum(self.totals, 1))
        return Counts(
            self.groups[[name]],
            total,
            None if self.margins is None else self.margins[[name]],
            None if self.total_margins is None else self.total_margins * kept,
            self.margins_ignored,
            self.household_size,
            _sampling=self.sampling[[row, row]],
        )

    def merged(self, units: np.ndarray, ids: pd.Index | None = None) -> Counts:
        """Return larger units, numbered from 0 for each area. A missing part leaves a gap."""

        def added(values: pd.Series) -> pd.Series:
            return pd.Series(np.bincount(units, values.mask(self.empty, 0)), ids, name=values.name)

        def errors(margins: pd.Series, values: pd.Series) -> pd.Series:
            own = margins.mask(self.empty, 0).to_numpy()
            return pd.Series(merged_margins(own, values.to_numpy(), units), ids)

        margins, of_total, sampling = self.margins, self.total_margins, self._sampling
        if margins is not None:
            margins = pd.DataFrame({n: errors(margins[n], self.groups[n]) for n in self.names})
        if sampling is not None:
            people = np.bincount(units, self.totals).clip(1e-300)
            sampling = (
                np.array([np.bincount(units, row * self.totals) for row in sampling]) / people
            )
        return Counts(
            pd.DataFrame({name: added(values) for name, values in self.groups.items()}),
            added(self.total),
            margins,
            None if of_total is None else errors(of_total, self.total),
            self.margins_ignored,
            self.household_size,
            None if self.versus is None else added(self.versus),
            _sampling=sampling,
        )

    @property
    def varying(self) -> list[int]:
        """The rows that hold some of the people, but not all."""
        members = self.members
        return np.flatnonzero((members > 0) & (members < self.totals.sum() * (1 - 1e-12))).tolist()

    def comparisons(self) -> dict[str, list[int]]:
        """Return the rows that each result rests on: none where segregation is undefined."""
        if ALL in self.names:
            raise InputError(f"{ALL} is the name for all groups at once. Give yours another label.")
        varying = self.varying
        rows = {name: [row] * (row in varying) for row, name in enumerate(self.names)}
        return rows | ({ALL: varying} if len(rows) > 1 else {})

    def size(self, name: str) -> float:
        """Return the number of people in a group."""
        return float(self.totals.sum() if name == ALL else self.members[self.names.index(name)])

    def reason(self, name: str) -> str:
        """Say why a group's segregation is undefined."""
        if name == ALL:
            return "Everyone is in one group."
        return f"{'Everyone' if self.size(name) else 'Nobody'} is in {name}."

    def decided(self, name: str | None = None) -> dict[str, Any]:
        """Return the columns `DECIDED` for one group, or for all. `describe` puts them in words."""
        sizes = self.households.estimate
        size = sizes[[self.names.index(name)] if name in self.names else self.varying or [0]].mean()
        margins = "ignored" if self.margins_ignored else "none" if self.margins is None else "used"
        households = "estimated" if self.household_size is None else "stated"
        return dict(zip(DECIDED, (round(float(size), 2), households, margins), strict=True))

    def facts(self, name: str) -> dict[str, Any]:
        """Return the numbers that a group's results rest on, and what was `decided`."""
        members, population = _plain(self.size(name)), _plain(self.totals.sum())
        areas = int(np.count_nonzero(self.totals))
        return {"members": members, "population": population, "areas": areas, **self.decided(name)}


def _cut(part: Any, rows: np.ndarray, ids: pd.Index) -> Any:
    """As ``part.take(rows)``, which is slow enough to matter over thousands of places."""
    values = part.to_numpy()[rows]
    return (
        pd.DataFrame(values, ids, part.columns)
        if part.ndim == 2
        else pd.Series(values, ids, name=part.name)
    )


def _plain(count: float) -> float:
    return float(count) if count % 1 else int(count)


def describe(row: Mapping[str, Any]) -> str:
    """Say what the intervals allow for, from `Counts.decided` or from a row of results."""
    counts = {
        "used": "The survey's margins of error are used.",
        "ignored": "Margins of error are ignored, and the counts taken as complete.",
    }.get(row.get("margins", ""), "With no margins of error, the counts are taken as complete.")
    if row.get("households") == "estimated":
        return (
            f"{counts} Chance and the 95% intervals allow for people who settle singly or in whole "
            "households. Give `household_size=` to narrow them: 1 for births, pupils or households."
        )
    size = row.get("household_size") or 1
    units = f"in households of {size:g}" if size > 1 else "singly"
    return f"{counts} Chance and the 95% intervals are for people who settle {units}."


def check_options(
    household_size: float | None, missing: str, ignore_margins: bool, *margins: Any
) -> None:
    """Refuse options that suit no data."""
    check_choice("missing", missing, MISSING)
    check_household_size(household_size)
    if ignore_margins and any(given is not None for given in margins):
        raise InputError("Give margins of error or `ignore_margins=True`, not both.")


def read_counts(
    groups: Any,
    source: Source,
    total: Any = None,
    *,
    versus: Any = None,
    ordered: bool = False,
    percent: bool = False,
    moe: Any = None,
    total_moe: Any = None,
    ignore_margins: bool = False,
    household_size: float | None = None,
    missing: str = "error",
    keep_missing: bool = False,
    exposure: bool = False,
    censored: Any = None,
    rows: str = "areas",
    places: Sequence[np.ndarray] | None = None,
) -> Counts:
    """Turn a user's columns into `Counts`, and make every check and decision on them.

    Parameters
    ----------
    groups, source, total, versus, percent, moe, total_moe, ignore_margins, household_size, missing
        As in `indices`. The record has the rows of ``source``, in its order.
    ordered
        The groups are brackets. The caller turns each place's counts into `Brackets`.
    keep_missing
        The caller deals with the areas that `Counts.missing` flags, so nothing is said of them.
    exposure
        The total is person-years or an expected count, which a count may exceed.
    censored
        The range of one group's suppressed counts, for `read_suppressed`.
    rows
        What a DataFrame's rows are. ``"areas"`` must be distinct; ``"parts"`` of areas may share
        an id. In both, rows that add up others hold nobody. ``"matched"`` rows are not checked:
        they are matched to a map already, perhaps once for each stratum or period.
    places
        The positions of each place's rows, if each will be measured alone.
    """
    check_options(household_size, missing, ignore_margins, moe, total_moe)
    table, suppressed = table_of(source), None
    everyone = None if total is None else read_group(total, source, name="total")
    if censored is not None and everyone is not None:
        shown, suppressed = read_suppressed(table, groups, everyone.values, censored, exposure)
        named = [Group(str(shown.name), (shown.name,), shown)]
    else:
        named = read_groups(groups, source)
    other = None if versus is None else _versus(versus, source, named)
    parts = named if other is None or other in named else distinct_groups([*named, other])
    counts = pd.concat([part.values for part in parts], axis=1)
    if ordered:
        if other is not None:
            raise InputError("Brackets are set against each other, so leave out `versus=`.")
        if income := income_table([part.columns for part in parts]):
            household_size = household_size or 1
            percent |= income.startswith("S") and not (counts > 100).any(axis=None)
    sizes = _sum_of_groups(counts, percent) if everyone is None else everyone.values
    _check_no_copies(parts, everyone)
    own = [name for part in parts for name in part.columns]
    used = own if everyone is None else [*own, *everyone.columns]
    check_one_period(table, own if exposure or censored is not None else used)
    margins, of_total = None, None
    if not ignore_margins:
        margins, of_total = read_margins(named, everyone, source, moe, total_moe)
    for values in [*(part.values for part in parts), sizes]:
        check_counts(values)
    if percent:
        counts = from_percents(counts, sizes)
        if margins is not None:
            margins = from_percent_margins(margins, counts, sizes, of_total)
    else:
        check_not_percents(parts, everyone, exposure, table)
    subtotals = np.zeros(len(sizes), dtype=bool)
    if table is source and rows != "matched":
        numbers = np.column_stack([sizes.to_numpy(), counts.to_numpy()])
        subtotals = doubled_rows(table, numbers, used, places, distinct=rows == "areas")
    if subtotals.any():
        counts.iloc[subtotals], sizes = 0, sizes.mask(subtotals, 0)
    found = Counts(
        counts if parts is named else counts.iloc[:, :-1],
        raised_total(counts, sizes, exposure),
        margins,
        of_total,
        ignore_margins,
        household_size,
        None if other is None else counts[other.label],
        suppressed,
        tuple(np.flatnonzero(subtotals).tolist()),
    )
    if margins is not None:
        check_margins(margins, found.counts, found.totals)
    return found if keep_missing else found.complete(missing)


def _sum_of_groups(counts: pd.DataFrame, percent: bool) -> pd.Series:
    if percent:
        raise InputError("Percentages need the number of people in each area. Give `total=`.")
    if counts.shape[1] < 2:
        raise InputError(
            "One group needs a total to be compared with. Name it with `total=`, or give two or "
            "more groups, whose sum is then the total."
        )
    sums = counts.sum(axis=1, skipna=False).rename("+".join(counts))
    for name, values in counts.items():
        excess = (2 * values - sums).dropna()
        is_sum = counts.shape[1] > 2 and values.nunique() > _FEW_VALUES and not excess.any()
        if is_sum or (_EVERYONE.fullmatch(str(name)) and (excess >= 0).all()):
            raise InputError(
                f"{name} takes in the other groups, whose people would count twice. Give it as "
                "`total=`, and leave it out of the groups."
            )
    return sums


def _check_no_copies(groups: list[Group], total: Group | None) -> None:
    """Refuse two groups with the same counts, unless the total shows that both are there."""
    for first, second in combinations(groups, 2):
        if first.values.equals(second.values) and first.values.nunique() > _FEW_VALUES:
            if total and total.values.equals(sum(group.values for group in groups)):
                return
            raise InputError(
                f"{first.label} and {second.label} are the same in every area, so one is a copy "
                "and its people would count twice. Leave it out, or correct that column. If they "
                "are different people, give the sum of all the groups as `total=`."
            )


def _versus(versus: Any, source: Source, groups: list[Group]) -> Group:
    """Read the group to set the others against, which may be one of them."""
    labelled = [group for group in groups if isinstance(versus, str) and group.label == versus]
    other = labelled[0] if labelled else read_group(versus, source, name="reference group")
    same = [group for group in groups if group.values.equals(other.values) and other.values.any()]
    other = (labelled or same or [other])[0]
    if groups == [other]:
        raise InputError(f"{other.label} cannot be set against itself. Name another group.")
    return other
