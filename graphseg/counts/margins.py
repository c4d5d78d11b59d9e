"""A survey's margins of error: found beside their estimates, or named by the caller."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from graphseg.areas.census_codes import (
    Z_90,
    acs_sign,
    are_margins,
    is_standard_error,
    margin_columns,
    summed_margins,
)
from graphseg.counts.groups import Group, read_groups
from graphseg.counts.noise import survey_effects
from graphseg.counts.values import Source, areas_text, check_counts, numeric_column, table_of
from graphseg.errors import InputError, counted, few, warn

_WAY_OUT = (
    "Without margins of error, a survey's noise would be taken for real differences. Download "
    "them with the estimates, or give `ignore_margins=True` to take the counts as complete. If "
    "the table has them under other names, give those as `moe=`."
)


def read_margins(
    groups: list[Group], total: Group | None, source: Source, moe: Any, total_moe: Any
) -> tuple[pd.DataFrame | None, pd.Series | None]:
    """Return the groups' margins and the total's, or None for each that there is none of."""
    table = table_of(source)
    beside = margin_columns(table)
    if moe is None:
        found = [_beside(group, table, beside) for group in groups]
    else:
        found = _named("moe", moe, groups, source)
    of_total = None
    if total_moe is not None:
        [of_total] = _named("total_moe", total_moe, [total or Group("the total", ())], source)
    elif total is not None and beside.keys() >= set(total.columns):
        of_total = _beside(total, table, beside)
    lacking = [group for group, margins in zip(groups, found, strict=True) if margins is None]
    _check_no_doubts(table, {column for group in lacking for column in group.columns})
    has_none = len(lacking) == len(groups)
    file = "" if table is source else source.name or ""
    for group in [*lacking, total] if has_none and total else lacking:
        for column in group.columns:
            if sign := acs_sign(column, table, file):
                raise InputError(f"{sign}, but {lacking[0].label} has no margins. {_WAY_OUT}")
    if has_none and of_total is not None:
        raise InputError(f"The total has margins, but {lacking[0].label} has none. {_WAY_OUT}")
    if has_none:
        return None, None
    columns = [np.full(len(table), np.nan) if margins is None else margins for margins in found]
    margins = pd.DataFrame(np.column_stack(columns), table.index, [group.label for group in groups])
    if total is None and of_total is None:
        of_total = summed_margins(margins.to_numpy().T, np.array([g.values for g in groups]))
    return margins, None if of_total is None else pd.Series(of_total, table.index)


def _check_no_doubts(table: pd.DataFrame, columns: set[Any]) -> None:
    """Refuse a column beside these that may hold either margins or some of their people."""
    for name, other in margin_columns(table.columns).items():
        if name in columns and are_margins(table, name, other) is None:
            raise InputError(
                f"{other} may hold the margins of error of {name}, or count some of its people. "
                "Name margins with `moe=`, or else give `ignore_margins=True`."
            )


def _beside(group: Group, table: pd.DataFrame, beside: dict[Any, Any]) -> np.ndarray | None:
    """Return the margins that stand beside a group's columns."""
    lacking = [column for column in group.columns if column not in beside]
    if len(lacking) == len(group.columns):
        return None
    if lacking:
        raise InputError(
            f"{lacking[0]} has no margins, though other columns of {group.label} do. {_WAY_OUT}"
        )
    return _of_sum(table, [beside[column] for column in group.columns], group.columns)


def _named(option: str, given: Any, groups: list[Group], source: Source) -> list[Any]:
    margins = read_groups(given, source, distinct=False)
    if len(margins) != len(groups):
        raise InputError(
            f"`{option}=` names {counted(len(margins), 'margin')}, for "
            f"{few(group.label for group in groups)}. Give one for each, in order, and write a "
            "sum's as A+B."
        )
    check_counts(pd.concat([margin.values for margin in margins], axis=1))
    return [
        _of_sum(table_of(source), margin.columns, group.columns)
        if len(margin.columns) > 1
        else _at_90(margin.values)
        for margin, group in zip(margins, groups, strict=True)
    ]


def _at_90(errors: pd.Series) -> np.ndarray:
    return errors.to_numpy() * (Z_90 if is_standard_error(errors.name) else 1)


def _of_sum(table: pd.DataFrame, margins: Any, estimates: Any) -> np.ndarray:
    """Return the margin of a sum of columns. Margins pair with estimates by name, or in order."""
    columns = [numeric_column(table, name) for name in margins]
    check_counts(pd.concat(columns, axis=1))
    parts = np.array([_at_90(column) for column in columns])
    if len(margins) != len(estimates):
        return np.linalg.norm(parts, axis=0)
    own = {margin: name for name, margin in margin_columns([*estimates, *margins]).items()}
    paired = [own[name] for name in margins] if own.keys() >= set(margins) else estimates
    return summed_margins(parts, np.array([numeric_column(table, n) for n in paired]))


def from_percent_margins(
    margins: pd.DataFrame, counts: pd.DataFrame, totals: pd.Series, of_total: pd.Series | None
) -> pd.DataFrame:
    """Return margins in people from those in points, by the Bureau's formula for a product."""
    sizes = totals.to_numpy()[:, None]
    shares = counts[margins.columns].to_numpy() / np.where(sizes > 0, sizes, np.inf)
    errors = 0 if of_total is None else np.nan_to_num(of_total.to_numpy())[:, None]
    return np.hypot(margins * sizes / 100, shares * errors)


def check_margins(margins: pd.DataFrame, counts: np.ndarray, totals: np.ndarray) -> None:
    """Refuse margins that are all missing, and tell of gaps, which `sampling_effects` fills."""
    gaps = margins.isna().to_numpy().T & (totals > 0)
    if gaps.any() and (gaps | (counts[:-1] == 0)).all():
        raise InputError(
            f"The margins of {few(margins)} are missing wherever they live. {_WAY_OUT}"
        )
    for name, flags in zip(margins, gaps, strict=True):
        if flags.any():
            warn(
                f"{name} has no margins in {areas_text(margins.index[flags])}, which are taken to "
                "be sampled as the rest of the survey is."
            )


def sampling_effects(
    counts: np.ndarray, totals: np.ndarray, margins: pd.DataFrame, of_total: pd.Series | None
) -> np.ndarray:
    """Return each row's `survey_effects`. A row with no margins takes the mean of the others'."""
    errors = np.zeros(len(totals)) if of_total is None else np.nan_to_num(of_total.to_numpy())
    pairs = zip(counts, margins.to_numpy().T, strict=False)
    own = [*(survey_effects(row, totals, margin, errors) for row, margin in pairs), None]
    found = [effects for effects in own if effects is not None]
    usual = np.mean(found, axis=0) if found else np.zeros(len(totals))
    return np.array([usual if effects is None else effects for effects in own])
