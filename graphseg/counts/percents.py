"""Percentages: turned into people where the caller says so, and refused as counts otherwise."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from graphseg.areas.census_codes import known_rates
from graphseg.areas.rates import ENOUGH_ROWS, grows_with, is_misnamed, is_percent_name, parts_of_100
from graphseg.counts.groups import Group
from graphseg.counts.values import areas_text
from graphseg.errors import InputError, few

_WAY_OUT = "Give `percent=True` for percentages of `total=`; multiply shares by their total."


def from_percents(percents: pd.DataFrame, totals: pd.Series) -> pd.DataFrame:
    """Return the people that percentages of the total stand for."""
    sums = percents.sum(axis=1)
    # Each may have been rounded up to a whole number.
    if (over := sums > 100 + percents.shape[1] // 2 + 1e-6).any():
        raise InputError(
            f"{' + '.join(percents)} is above 100 in {areas_text(sums.index[over])}. If the "
            "groups are numbers of people, leave out `percent=True`."
        )
    people = percents.mul(totals.to_numpy() / sums.clip(lower=100).to_numpy(), axis=0)
    whole = people.round()
    is_whole = (people - whole).abs().max().max() < 1e-6
    if 0 < percents.max().max() <= 1 and not is_whole:
        raise InputError(
            f"{percents.columns[0]} lies between 0 and 1, so it may be a share and not a "
            "percentage. Multiply shares by 100, or give the numbers of people."
        )
    return whole if is_whole else people


def check_not_percents(
    groups: list[Group], total: Group | None, exposure: bool, table: pd.DataFrame
) -> None:
    """Refuse shares or percentages where people belong. The groups were read from ``table``."""
    sums = np.sum([group.values.to_numpy() for group in groups], axis=0)
    totals = sums if total is None else total.values.to_numpy()
    for group in groups:
        if sign := _sign(group, totals, exposure, table):
            raise InputError(f"{group.label} {sign}, and numbers of people are needed. {_WAY_OUT}")
    small = [name for group in groups if 0 < group.values.max() <= 100 for name in group.columns]
    if small and total and (parts := _parts_of_100(table, totals).intersection(small)):
        raise InputError(
            f"{few(sorted(map(str, parts)))} and the columns beside make 100 in most areas, as "
            f"with percentages. {_WAY_OUT}"
        )
    if _add_to_a_whole(groups, sums, None if total is None else totals):
        names = " + ".join(group.label for group in groups)
        raise InputError(
            f"{names} is much the same in every area, as with percentages. {_WAY_OUT}"
            + " If they are people, as in samples of 100, give their sum as `total=`."
            * (total is None)
        )


def _sign(group: Group, totals: np.ndarray, exposure: bool, table: pd.DataFrame) -> str | None:
    """Say what marks a group as a percentage. Fractions alone do not: a crosswalk makes them."""
    known = (totals > 0) & ~np.isnan(group.values.to_numpy())
    values, totals = group.values.to_numpy()[known], totals[known]
    if not 0 < values.max(initial=0) <= 100 + len(group.columns):
        return None
    if any(is_percent_name(n) and not is_misnamed(n, values, totals) for n in group.columns):
        return "is named as a percentage or a rate (rename it if it is neither)"
    if set(group.columns) & set(known_rates(table)) and not grows_with(values, totals):
        return "is written as a percentage or a rate"
    if not (values % 1).any() or totals.max() <= 1:
        return None
    if values.max() <= 1:
        return "lies between 0 and 1, like a share"
    if exposure or (totals % 1).any() or grows_with(values, totals):
        return None
    if (values > totals).any() or np.median(totals) > 100:
        return "holds fractions up to 100 that do not grow with the total, like percentages"
    return None


def _parts_of_100(table: pd.DataFrame, totals: np.ndarray) -> set[Hashable]:
    step = len(table) // 1000 + 1
    numbers = table.iloc[::step].select_dtypes("number")
    cells = numbers.to_numpy(float, na_value=np.nan).T
    return parts_of_100(dict(zip(numbers, cells, strict=True)), totals[::step])


def _add_to_a_whole(groups: list[Group], sums: np.ndarray, totals: np.ndarray | None) -> bool:
    """Whether the groups make 100, or 1, in every area; or nearly, however large the area is."""
    if not (known := sums > 0).any():
        return False
    has_fractions = any((group.values.to_numpy() % 1 > 0).any() for group in groups)
    whole = 1 if has_fractions and sums[known].max() < 2 else 100
    gaps, rounding = sums[known] / whole - 1, 0.005 * len(groups) + 1e-9
    is_whole = len(groups) > 1 and np.abs(gaps).max() <= rounding
    if totals is None:
        # A textbook's areas may hold just 100 people each.
        return is_whole and (has_fractions or bool(gaps.any()))
    sums, totals = sums[known], totals[known]
    if is_whole:
        return bool((np.abs(totals / whole - 1) > 0.1).any())
    # Some small groups may have been left out.
    is_near = len(gaps) >= ENOUGH_ROWS and gaps.max() <= rounding and np.median(gaps) >= -0.2
    return bool(is_near and totals.max() > 2 * totals.min() and not grows_with(sums, totals))
