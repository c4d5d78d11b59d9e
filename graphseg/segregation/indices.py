"""The classical indices of segregation, each beside the value that chance alone gives it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, Unpack

import numpy as np
import pandas as pd

from graphseg._progress import task
from graphseg._records import Rows
from graphseg.areas.places import key_labels
from graphseg.counts.brackets import Brackets
from graphseg.counts.record import ALL, TOO_SMALL, Counts, describe
from graphseg.counts.rows import own_ids
from graphseg.counts.values import areas_text
from graphseg.errors import InputError, warn
from graphseg.graph.core import as_graph
from graphseg.places import PlaceKeywords
from graphseg.segregation.chosen import Measured, Population, chosen_counts, populations
from graphseg.segregation.evenness import INDICES, MULTIGROUP, THEIL_PARTS, Evenness
from graphseg.segregation.intervals import FIELDS
from graphseg.segregation.local import LOCAL, holder, local_parts, note
from graphseg.segregation.ordered import RankOrder
from graphseg.segregation.ranking import league
from graphseg.segregation.zoning import fingerprint


@dataclass(frozen=True, repr=False, eq=False)
class Indices(Measured):
    """The indices of each group, and of all groups at once.

    Attributes
    ----------
    table
        One row for each ``group`` and ``index``: its ``value``, its mean by ``chance``, and
        ``adjusted``, which is 0 by chance and at most 1. The standard error ``se`` and the 95%
        interval from ``lower`` to ``upper`` describe ``adjusted``. ``members``, ``population`` and
        ``areas`` count the group, all people and the peopled areas. ``household_size``,
        ``households`` and ``margins`` say what was decided about the counts. Where a row is empty,
        ``reason`` says why. ``note`` names any area that holds over a third of dissimilarity or
        of Theil's H. With ``ordered``, the rows that have a ``percentile`` are the profile.
    members
        The number of people in each named group.
    population
        The number of people in all.
    versus
        The group that each is set against, or None for everyone else.
    """

    def local(self) -> pd.DataFrame:
        """Return each area's part of dissimilarity and of Theil's H, by id.

        The columns are named ``GROUP_INDEX``, and each adds up to that index's ``value``. With
        ``ordered`` there is one, for the rank-order Theil index.
        """
        return local_parts(self._counts)

    def _preview(self) -> pd.DataFrame:
        return self.table.set_index(["group", "index"])[FIELDS]

    def _title(self) -> str:
        against = self.versus or "everyone else"
        decided = "\n".join([describe(self.table.iloc[0]), *noted(self._rows())])
        return f"Segregation from {against}, with 95% intervals for the adjusted values\n{decided}"


def noted(rows: Rows) -> list[str]:
    """Return the notes of some rows, each under its group and index."""
    return [f"{row['group']}, {row['index']}: {row['note']}" for row in rows if row.get("note")]


def indices(
    groups: Any,
    source: Any,
    *,
    total: Any = None,
    versus: Any = None,
    ordered: bool = False,
    within: Any = None,
    atkinson: float = 0.5,
    percent: bool = False,
    household_size: float | None = None,
    moe: Any = None,
    total_moe: Any = None,
    ignore_margins: bool = False,
    missing: str = "error",
    **places: Unpack[PlaceKeywords],
) -> Any:
    """Return the classical indices of segregation, adjusted for chance, with intervals.

    They are dissimilarity, Gini, Theil's H, Atkinson, isolation, exposure and the variance ratio
    (Massey and Denton, 1988). Several groups add the multigroup forms of the first three and the
    last (Reardon and Firebaugh, 2002). ``chance`` is an index's mean when people are dealt to the
    areas at random, and ``adjusted`` is (value − chance)/(1 − chance), or for exposure
    1 − value/chance. Nothing is simulated.

    Parameters
    ----------
    groups
        Counts of people: columns, sums and labels such as ``["Black=NH_BLACK", "ASIAN+AMIN"]``,
        or arrays or Series. Nobody may be in two. Several groups add the group ``all``: them and
        everyone else at once.
    source
        A map, or a DataFrame with a row for each area, or for each area and group.
    total
        The number of people in each area. By default, the sum of two or more groups.
    versus
        A group to set each of the others against. Everyone else is then left out, of isolation
        and exposure too.
    ordered
        The groups are six or more brackets, as of income, from lowest to highest; or the name of an
        ACS table, ``"B19001"`` or ``"S1901"``, which brings its total. The rows are then
        ``rank_order_theil`` and ``rank_order_variance_ratio`` for ``all`` (Reardon, 2011), and the
        profile: ``theil`` and ``variance_ratio`` of the people up to each bracket.
    within
        Each area's larger unit: a column, ``"county"`` or the like from a census id, or labels.
        It adds the rows ``theil_between`` and ``theil_within``, whose values add up to Theil's H.
    atkinson
        The parameter of Atkinson's index, between 0 and 1.
    percent
        The groups, and their margins, are percentages of the total.
    household_size
        The size of the average person's household, Σh²/Σh: 1 for births, pupils or households. By
        default it is estimated, and the intervals allow for any size that the counts permit.
    moe, total_moe
        A survey's 90% margins of error, one for each group and one for the total. Those that stand
        beside their estimates, as ``B19001_002M`` or ``poor_moe`` do, need not be named.
    ignore_margins
        Take a survey's counts as complete. Otherwise the ACS's are refused if they have no margins.
    missing
        ``"error"``, or ``"drop"`` to treat an area with a missing count as empty.
    where, aggregate, by
        See `Places`.

    Returns
    -------
    Indices
        Or with ``by``, the `League` of the places.

    Examples
    --------
    >>> import graphseg as gs
    >>> births = gs.datasets.load("sids2")
    >>> found = gs.indices("NWBIR74", births, total="BIR74", household_size=1)
    >>> print(found.table.loc[:1, ["index", "value", "chance"]].round(3))
               index  value  chance
    0  dissimilarity  0.294   0.013
    1           gini  0.429   0.019
    """
    check_atkinson(atkinson)
    if ordered and within is not None:
        raise InputError("The rank-order indices are not split by `within=`. Use `by=` instead.")
    rows = "areas"
    if not isinstance(source, pd.DataFrame):
        source = as_graph(source)
        is_cut = any(places.get(name) is not None for name in ("where", "aggregate"))
        if is_cut and places.get("islands") != "drop":
            # What is left of a map needs no links to be measured, unless they tell its islands.
            source, rows, name = source.data, "matched", source.name
            source.attrs.setdefault("source", name or "the graph's data")
    options = {"versus": versus, "percent": percent, "household_size": household_size}
    options |= {"moe": moe, "total_moe": total_moe, "ignore_margins": ignore_margins}
    options |= {"ordered": ordered, "missing": missing, "keys": [within], "rows": rows}
    chosen, counts = chosen_counts(groups, source, total, places, **options)
    table = chosen.source if isinstance(chosen.source, pd.DataFrame) else chosen.source.data
    units = None if within is None else key_labels(table, chosen.narrow(within))
    ids = own_ids(table)
    names = table.index.to_series() if ids is None else ids
    # A bare table's line numbers give way to its ids. A map keeps its own, to be joined by.
    is_bare = ids is not None and rows == "areas" and table is chosen.source
    by_name = is_bare and table.index.name is None
    found = chosen.each(
        partial(_measure, missing, by_name, ordered, atkinson), counts, names, units
    )
    return league(found, chosen, places.get("by"))


def check_atkinson(power: float) -> None:
    """Refuse a parameter for which Atkinson's index is undefined."""
    if not (isinstance(power, Real) and 0 < power < 1):
        raise InputError(f"`atkinson=` is {power!r}. Give a number above 0 and below 1.")


def _measure(
    missing: str,
    by_name: bool,
    ordered: bool,
    power: float,
    counts: Counts,
    names: pd.Series,
    within: pd.Series | None,
) -> Indices:
    # These travel with the rows, so that unlike results are never compared.
    recorded: dict[str, Any] = {"zoning": fingerprint(counts.total)}
    if by_name:
        counts = counts.take(np.arange(len(names)), pd.Index(names))
    counts = counts.complete(missing)
    if ordered:
        counts = Brackets.of(counts)
        return Indices(counts, [row | recorded for row in _bracket_rows(counts, names)])
    if counts.versus is not None:
        recorded["versus"] = str(counts.versus.name)
    if power != 0.5:
        recorded["atkinson"] = power
    if within is not None and (lost := within.isna().to_numpy() & (counts.totals > 0)).any():
        raise InputError(
            f"`within=` gives no larger unit to {areas_text(within.index[lost])}. Give each one."
        )
    records, compared = [], populations(counts)
    with task("Indices", sum(len(each.groups) for each in compared)) as advance:
        for each in compared:
            for rows in _group_rows(each, counts, names, within, power):
                records += [row | recorded for row in rows]
                advance()
    for name, reason in dict.fromkeys((r["group"], r["reason"]) for r in records if r["reason"]):
        warn(f"{reason[:-1]}, so the rows for {name} lack values.")
    return Indices(counts, records)


def _group_rows(
    population: Population, everyone: Counts, names: pd.Series, within: Any, power: float
) -> Iterator[Rows]:
    """Yield the rows of each group of one population."""
    people, peopled = population.people, population.counts.totals > 0
    evenness = Evenness(people, None if within is None else pd.factorize(within[peopled])[0])
    for name, rows in population.groups.items():
        found, notes, facts = {}, {}, everyone.facts(name)
        reason = "The two groups live in one area." if rows else population.reason(name)
        if rows and len(people.totals) > 1:
            found, reason = evenness.indices(rows, power), TOO_SMALL
            notes = {index: note(people, rows, names.array[peopled], index) for index in LOCAL}
            facts |= people.decided(name)
        shown = (MULTIGROUP if name == ALL else INDICES) + THEIL_PARTS * (within is not None)
        yield [
            _row({"group": name, "index": index}, found.get(index), facts, reason, notes.get(index))
            for index in shown
        ]


def _bracket_rows(brackets: Brackets, names: pd.Series) -> Iterator[dict[str, Any]]:
    """Yield the rows of the two rank-order indices, and then those of the profile."""
    order = RankOrder(people := brackets.peopled())
    found, facts = order.indices(), people.facts(ALL) | {"brackets": len(people.names)}
    notes = {"theil": holder(order.theil_parts(), names.array[brackets.totals > 0])}
    for index, numbers in found.items():
        label = {"group": ALL, "index": f"rank_order_{index}", "percentile": np.nan}
        yield _row(label, numbers[0], facts, TOO_SMALL, notes.get(index))
    for k, row in enumerate(people.thresholds):
        group, percentile = f"up to {people.names[row]}", float(100 * order.shares[k])
        facts["members"] = round(float(people.below[k].sum()), 6)
        for index, numbers in found.items():
            label = {"group": group, "index": index, "percentile": percentile}
            yield _row(label, numbers[k + 1], facts, TOO_SMALL, None)


def _row(label: dict, numbers: Any, facts: dict, reason: str, note: str | None) -> dict[str, Any]:
    """Return a row of results. It gives the ``reason`` only if it has no adjusted value."""
    values = [np.nan] * len(FIELDS) if numbers is None else numbers.tolist()
    row = label | dict(zip(FIELDS, values, strict=True)) | facts
    return row | {"reason": reason if np.isnan(row["adjusted"]) else "", "note": note or ""}
