"""Direct survey estimates, with variances from replicate weights."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from graphseg.areas.align import source_of
from graphseg.areas.census_codes import Z_90
from graphseg.errors import InputError, few
from graphseg.estimators.cre.terms import GROUPS, by_group, category_codes, complete_column, ratio


def survey_totals(records: pd.DataFrame, by: Any, *, weight: str = "PWGTP") -> pd.DataFrame:
    """Estimate the number of people or homes in each category.

    With R replicate weights (80 in the ACS), the variance of an estimate θ is
    4/R · Σᵣ (θᵣ − θ)².

    Parameters
    ----------
    records
        The weight, and its replicates under the same name and a number: ``PWGTP1`` and so on.
    by
        Each record's category, as a Series or array. Records with none are left out.
    weight
        ``PWGTP`` for persons, or ``WGTP`` for households.

    Returns
    -------
    pandas.DataFrame
        ``estimate se moe`` for each category. The margin of error is at 90%.
    """
    codes, categories = pd.factorize(_per_record(by, records), sort=True)
    totals = np.array([np.bincount(codes + 1, each)[1:] for each in _weights(records, weight)])
    se = np.sqrt(_replicate_variance(totals))
    return pd.DataFrame({"estimate": totals[0], "se": se, "moe": Z_90 * se}, index=categories)


def direct_estimates(
    persons: pd.DataFrame, groups: Any, areas: Any, *, weight: str = "PWGTP"
) -> pd.DataFrame:
    """Estimate each area's share in the three vulnerability groups from its own respondents.

    Parameters
    ----------
    persons
        The weight and its replicates, as for `survey_totals`.
    groups
        Each person's group (``0``, ``12`` or ``3``), missing for those outside the universe.
    areas
        Each person's tract.

    Returns
    -------
    pandas.DataFrame
        By area: ``sample_size``, and ``direct_`` and ``variance_`` for each group.
    """
    groups = _per_record(groups, persons)
    area, labels = pd.factorize(_per_record(areas, persons), sort=True)
    counted = groups.notna().to_numpy() & (area >= 0)
    cells = np.full(len(persons), 3 * len(labels))
    cells[counted] = 3 * area[counted] + category_codes(groups[counted], GROUPS)

    def tally(weights: np.ndarray | None) -> np.ndarray:
        return np.bincount(cells, weights, 3 * len(labels) + 1)[:-1].reshape(-1, 3)

    totals = np.array([tally(each) for each in _weights(persons, weight)])
    people = totals.sum(axis=2, keepdims=True)
    # A replicate that gives an area no weight says nothing of its variance.
    rates = ratio(totals, people, ratio(totals[0], people[0], np.nan))
    table = pd.DataFrame({"sample_size": tally(None).sum(axis=1)}, index=labels)
    table[by_group("direct")] = rates[0]
    table[by_group("variance")] = _replicate_variance(rates)
    return table.dropna()


def main_weight(records: pd.DataFrame, weight: str) -> np.ndarray:
    """Return the records' weights, all present and none negative."""
    values = complete_column(records, weight)
    if (values < 0).any():
        raise InputError(f"{weight} is negative at rows {few(np.flatnonzero(values < 0) + 1)}.")
    return values


def _per_record(labels: Any, records: pd.DataFrame) -> pd.Series:
    if len(labels) != len(records):
        raise InputError(f"There are {len(labels):,} labels for {len(records):,} records.")
    if isinstance(labels, pd.Series) and not labels.index.equals(records.index):
        raise InputError("A Series of labels must have the records' own index, in their order.")
    return pd.Series(labels)


def _weights(records: pd.DataFrame, weight: str) -> Iterator[np.ndarray]:
    """Yield the weight and then its replicates, one at a time to save memory."""
    yield main_weight(records, weight)
    pattern = re.compile(re.escape(weight) + r"(\d+)", re.IGNORECASE)
    found = {int(m[1]): name for name in records.columns if (m := pattern.fullmatch(str(name)))}
    absent = [f"{weight}{r}" for r in range(1, max(found, default=80) + 1) if r not in found]
    if absent:
        raise InputError(
            f"Replicate weights are missing from {source_of(records)}: {few(absent)}. Variances "
            "need them all."
        )
    for number in range(1, max(found) + 1):
        yield complete_column(records, found[number])


def _replicate_variance(estimates: np.ndarray) -> np.ndarray:
    return 4 * ((estimates[1:] - estimates[0]) ** 2).mean(axis=0)
