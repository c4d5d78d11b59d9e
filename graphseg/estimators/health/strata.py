"""The strata of a table's rows: their checks, and the one table that standardisation reads."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from graphseg._progress import note
from graphseg.areas.align import find_column, source_of
from graphseg.areas.categories import category_labels, lookalike_key
from graphseg.counts.values import areas_text
from graphseg.errors import InputError, counted, few, warn
from graphseg.estimators.car.inputs import Outcome
from graphseg.estimators.car.rows import Rows
from graphseg.estimators.health.standardize import strata_text

_TOTALS = frozenset(
    {"total", "totals", "all", "allages", "allraces", "allpersons", "persons", "both", "bothsexes"}
)
_COMPLETE = 0.95


def read_strata(
    rows: Rows, outcome: Outcome, names: Sequence[Hashable]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the rows that have data, indexed by their strata, and what a fit records of them.

    The columns are ``cell``, ``population``, ``count`` and any survey's ``margin``. A count that is
    ``suppressed`` is midway between ``count_lower`` and ``count_upper``; any other equals both.
    """
    labels = _read_labels(rows, names)
    strata = labels.groupby(list(labels)).ngroup().to_numpy()
    counts, options = outcome.read(rows, strata)
    cases, people, areas = counts.groups.iloc[:, 0], counts.total, rows.table.index
    lower, upper = np.nan_to_num([cases, cases])
    hidden = np.zeros(len(cases), dtype=bool)
    if counts.suppressed:
        gaps, least, most = counts.suppressed
        lower[gaps], upper[gaps], hidden[gaps] = least, most, True
    if (lost := counts.missing & ~hidden).any():
        warn(
            f"{cases.name} or {people.name} is missing in {counted(int(lost.sum()), 'row')}, of "
            f"{areas_text(areas[lost].unique())}. Those rows add to neither the observed nor the "
            "expected count."
        )
    columns = {"cell": rows.cells, "population": people.to_numpy(), "count": (lower + upper) / 2}
    columns |= {"count_lower": lower, "count_upper": upper, "suppressed": hidden}
    if counts.margins is not None:
        columns["margin"] = counts.margins.to_numpy()[:, 0]
    table = pd.DataFrame(columns, pd.MultiIndex.from_frame(labels))
    orphans = counts.empty & (lower > 0)
    if (unpeopled := orphans & ~np.isin(strata, strata[~lost & ~counts.empty])).any():
        raise InputError(
            f"The strata {strata_text(table.index[unpeopled])} have cases and no people in any "
            "area, so they have no rate. Correct those rows, or leave them out."
        )
    if orphans.any():
        warn(
            f"{cases.name} is positive in a stratum with no people, in "
            f"{areas_text(areas[orphans].unique())}. Those cases count, and add nothing to the "
            "expected."
        )
    if lost.all():
        raise InputError(f"No row has both {cases.name} and {people.name}. Check the columns.")
    return table[~lost], options | {"expected": "expected count", "strata": list(map(str, labels))}


def _read_labels(rows: Rows, names: Sequence[Hashable]) -> pd.DataFrame:
    """Return the rows' labels, with a column for each name."""
    table, cells = rows.table, rows.cells
    columns = [category_labels(table[find_column(table.columns, name)]) for name in names]
    labels = pd.DataFrame({column.name: column.to_numpy() for column in columns})
    for name, column in labels.items():
        if column.isna().any():
            areas = few(table.index[column.isna()].unique())
            raise InputError(
                f"The stratum {name!r} is empty in {counted(int(column.isna().sum()), 'row')} "
                f"({areas}). Fill those cells or, if the rows are totals, leave them out."
            )
        _refuse_totals(column)
    if (repeats := labels.assign(**{" cell": cells}).duplicated().to_numpy()).any():
        _check_repeats(rows, repeats)
    for name, column in labels.items():
        others = [cells, *(labels[other] for other in labels if other != name)]
        _check_spelling(column, labels.groupby(others).ngroup().to_numpy(), rows)
    return labels


def _refuse_totals(column: pd.Series) -> None:
    distinct = [label for label in column.unique() if isinstance(label, str)]
    if len(distinct) > 1 and (totals := [s for s in distinct if lookalike_key(s) in _TOTALS]):
        raise InputError(
            f"{column.name!r} has rows for {few(map(repr, totals))} beside its parts, so cases "
            "would be counted twice. Leave those rows out."
        )


def _check_repeats(rows: Rows, repeats: np.ndarray) -> None:
    """Rows of one stratum are added up, which is right only if they count different people."""
    where = source_of(rows.table)
    for _, column in rows.table.select_dtypes(exclude="number").items():
        _refuse_totals(column)
    whole = rows.table.select_dtypes("integer")
    counters = [name for name, column in whole.items() if column.is_unique]
    table = rows.table.drop(columns=counters).assign(**{" cell": rows.cells})
    copies, twins = (table.duplicated(keep=keep).to_numpy() for keep in ("first", False))
    # Small counts may agree by chance, but not in every repeat, nor in all of an area's strata.
    if (copies != repeats).any():
        is_whole = np.bincount(rows.cells, ~twins) == 0
        copies = copies & (is_whole & (np.bincount(rows.cells, ~repeats) > 1))[rows.cells]
    if copies.any():
        raise InputError(
            f"{where} has exact copies of {counted(int(copies.sum()), 'row')} "
            f"({few(table.index[copies].unique())}), which would count their people twice. Keep "
            "one of each. If they are different people, add them up."
        )
    note(f"Added up the rows of {where} that share an area, a stratum and any period.")


def _check_spelling(column: pd.Series, context: np.ndarray, rows: Rows) -> None:
    """Find a label that only ever stands where another is lacking, in a table otherwise full."""
    codes, labels = pd.factorize(column)
    if len(labels) > 1000:
        raise InputError(f"{column.name!r} has {len(labels):,} values, too many for a stratum.")
    has = np.zeros((context.max() + 1, len(labels)), dtype=np.float32)
    has[context, codes] = 1
    if has.sum(axis=1).mean() < 1.5:  # it describes the area, or the other strata imply it
        return
    together = has.T @ has
    uses = np.diag(together)
    for rare in np.argsort(uses, kind="stable"):
        apart = np.flatnonzero((together[rare] == 0) & (uses >= uses[rare]))
        if not len(apart):
            continue
        usual = apart[uses[apart].argmax()]
        if uses[usual] + uses[apart[apart != usual]].sum() + uses[rare] < _COMPLETE * len(has):
            continue
        areas = areas_text(rows.table.index[codes == rare].unique())
        raise InputError(
            f"{column.name!r} is {labels[rare]!r} in {counted(int((codes == rare).sum()), 'row')} "
            f"of {areas}, each time in place of {labels[usual]!r}. Spell each stratum in one way, "
            "with the same bands."
        )
