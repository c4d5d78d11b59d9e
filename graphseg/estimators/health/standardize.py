"""Standardisation by strata: each area's expected count, and its directly standardised rate.

The `rows` here are those of `read_strata`.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, gammaln, softmax, xlogy

from graphseg.areas.align import find_column, matching_columns
from graphseg.areas.categories import category_labels, lookalike_key
from graphseg.areas.written import as_written
from graphseg.counts.values import check_counts, numeric_column
from graphseg.errors import InputError, few, warn
from graphseg.estimators.car.rows import with_levels
from graphseg.estimators.mcmc.summaries import INTERVAL

# While suppressed counts are filled in, relative risks are gamma with mean 1 and this shape.
_SHAPE = 10.0
_MOST_STEPS, _SETTLED = 200, 1e-5
_PLAUSIBLE = 20  # the most by which reference rates may miss the table's cases
_UNCOVERED = 0.05  # the share of the standard that an area may lack, and still have a direct rate


def standardize(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Find Eᵢ = Σₛ Nᵢₛ qₛ, for the stratum's rate qₛ in the whole table or its given ``rate``.

    A suppressed count with mean λ = r N q adds log P(lower ≤ y ≤ upper) to the log-likelihood of
    its area's relative risk r. Its first two derivatives in log r are m − λ and v − λ, for the
    mean m and variance v of the count within its range. Those are the derivatives of a Poisson
    count of m − v with (λ − v)/r expected, which therefore takes its place. Bounds on the area's
    total would not do: they forget which strata had no cases, and so push small areas' rates up.

    Returns the rows, with the suppressed counts estimated and with ``expected``, and the
    ``model_count`` and ``model_expected`` that are to be fitted; and then the table of strata.
    """
    strata, index = rows.index.factorize()
    cells, n, gaps = (rows[name].to_numpy() for name in ("cell", "population", "suppressed"))
    lower, upper = rows.loc[gaps, ["count_lower", "count_upper"]].to_numpy(int).T
    y, spread, exposed = np.array(rows["count"]), np.zeros(len(rows)), np.bincount(strata, n)
    given = rows["rate"].groupby(strata).first().to_numpy() if "rate" in rows else None
    for _ in range(_MOST_STEPS):
        cases = np.bincount(strata, y)
        rates = cases / np.where(exposed > 0, exposed, np.inf) if given is None else given
        expected = n * rates[strata]
        level = max(y.sum(), 1e-300) / max(expected.sum(), 1e-300)
        risk = (np.bincount(cells, y) + _SHAPE) / (np.bincount(cells, expected) + _SHAPE / level)
        if not gaps.any():
            break
        before = y[gaps]
        y[gaps], spread[gaps] = _moments((expected * risk[cells])[gaps], lower, upper)
        if np.abs(y[gaps] - before).max() < _SETTLED:
            break
    if given is not None:
        _check_scale(y.sum(), expected.sum())
    elif len(blind := index[(np.bincount(strata, (n > 0) & ~gaps) == 0) & (exposed > 0)]):
        warn(f"The rates of the strata {strata_text(blind)} rest on suppressed counts alone.")
    rows = rows.assign(count=y, expected=expected, model_count=np.maximum(y - spread, 0))
    rows["model_expected"] = np.maximum(expected - spread / risk[cells], 1e-9 * expected)
    columns = {"count": cases, "population": exposed, "rate": np.where(exposed > 0, rates, np.nan)}
    return rows, pd.DataFrame(columns, index.set_names(rows.index.names))


def direct_rates(rows: pd.DataFrame, groups: np.ndarray) -> pd.DataFrame:
    """Return each group's Σₛ wₛ yₛ/Nₛ, for the shares w of the standard population.

    The limits are Fay and Feuer's gamma interval, from the least and the most that any suppressed
    counts can be. The rows have passed through `with_standard`, and `groups` numbers them.
    """
    strata = rows["standard_stratum"].to_numpy()
    people = rows["standard"].groupby(strata).first()
    sums = rows.groupby([groups, strata]).sum().query("population > 0")
    weights = (1 / sums["population"]).mul(people / people.sum(), level=1)

    def total(values: pd.Series) -> pd.Series:
        return values.groupby(level=0).sum()

    def limit(counts: pd.Series, extra: pd.Series | int, chance: float) -> pd.Series:
        mean, variance = total(weights * counts) + extra, total(weights**2 * counts) + extra**2
        return (gammaincinv(mean**2 / variance, chance) * variance / mean).fillna(0)

    columns = {
        "direct_rate": total(weights * sums["count"]),
        "direct_lower": limit(sums["count_lower"], 0, INTERVAL[0]),
        "direct_upper": limit(sums["count_upper"], weights.groupby(level=0).max(), INTERVAL[2]),
    }
    return pd.DataFrame(columns)[total(weights * sums["population"]) > 1 - _UNCOVERED]


def with_standard(
    rows: pd.DataFrame, table: pd.DataFrame | None, total: Hashable, strata: Sequence[Hashable]
) -> pd.DataFrame:
    """Number each row's ``standard_stratum``, and give its people in the ``standard`` population.

    That is the rows' own, or a table's, which may be split by only some of the `strata`.
    """
    if table is None:
        people = rows["population"].groupby(level=strata).transform("sum")
    else:
        table, where = _lookup(table, "standard")
        shared = [name for name in strata if matching_columns(table.columns, name)]
        sizes = [name for name in (total, "population") if matching_columns(table.columns, name)]
        if not (shared and sizes):
            raise InputError(
                f"{where} needs the people in each stratum: a column of {few(strata)}, and one "
                f"called {total!r} or 'population'. It has {few(table.columns)}."
            )
        check_counts(people := numeric_column(table, sizes[0]))
        sums = people.groupby(_keys(table, shared, where)).sum(min_count=1)
        people, strata = _matched(sums, rows, shared, "population", where), shared
    return rows.assign(standard=people, standard_stratum=rows.groupby(level=strata).ngroup())


def reference_rates(
    rows: pd.DataFrame, table: pd.DataFrame, count: Hashable, total: Hashable, per: float
) -> np.ndarray:
    """Read each row's rate per person: its stratum's ``rate`` for `per`, or count over total."""
    table, where = _lookup(table, "reference")
    if not 0 < per < np.inf:
        raise InputError(f"`reference_per=` must be a positive number, not {per!r}.")
    keys = _keys(table, rows.index.names, where)
    if all(matching_columns(table.columns, name) for name in (count, total)):
        both = pd.concat([numeric_column(table, name) for name in (count, total)], axis=1)
        check_counts(both)
        sums = both.groupby(keys).sum().mask(both.isna().groupby(keys).any())
        rates = sums.iloc[:, 0] / sums.iloc[:, 1].where(sums.iloc[:, 1] > 0)
    elif matching_columns(table.columns, "rate"):
        rates = numeric_column(table, "rate").set_axis(keys) / per
        check_counts(rates)
        if len(twice := rates.index[rates.index.duplicated()]):
            raise InputError(f"{where} has several rates for {few(twice)}. Keep one of each.")
    else:
        raise InputError(
            f"{where} needs a column 'rate', or the columns {count!r} and {total!r}. It has "
            f"{few(table.columns)}."
        )
    return _matched(rates, rows, rows.index.names, "rate", where)


def strata_text(strata: pd.Index) -> str:
    """Name a few distinct strata, for a message."""
    return few(" / ".join(map(str, labels)) for labels in strata.unique())


def lookup_name(table: pd.DataFrame | None, role: str) -> str:
    """Name the source of the reference rates or the standard, which by default is the table."""
    return "the table" if table is None else str(table.attrs.get("source", f"the {role}"))


def _lookup(table: pd.DataFrame, role: str) -> tuple[pd.DataFrame, str]:
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"Give `{role}=` as a DataFrame. Read a file with graphseg.read_table.")
    return with_levels(table), lookup_name(table, role)


def _keys(table: pd.DataFrame, strata: Sequence[Hashable], where: str) -> pd.Index:
    """Name each row's stratum in a way that ignores case, spaces and punctuation."""
    columns = (as_written(table, find_column(table.columns, name, where=where)) for name in strata)
    parts = (category_labels(column).fillna("").map(lookalike_key) for column in columns)
    return pd.Index([" / ".join(map(str, labels)) for labels in zip(*parts, strict=True)])


def _matched(values: pd.Series, rows: pd.DataFrame, strata: Any, what: str, where: str) -> Any:
    """Return the value of each row's stratum, which only one with no people may lack."""
    codes, found = pd.MultiIndex.from_frame(rows.index.to_frame()[list(strata)]).factorize()
    by_row = values.reindex(_keys(found.to_frame(name=strata), strata, where)).to_numpy()[codes]
    if (lacking := np.isnan(by_row) & (rows["population"].to_numpy() > 0)).any():
        raise InputError(
            f"There is no {what} for the strata {strata_text(found[codes[lacking]])} in {where}. "
            "Add them, or spell them as the table does."
        )
    return np.nan_to_num(by_row)


def _check_scale(observed: float, expected: float) -> None:
    if observed > _PLAUSIBLE * expected or expected > _PLAUSIBLE * max(observed, 1):
        raise InputError(
            f"The reference rates give {expected:,.1f} expected cases, where the table has "
            f"{observed:,.0f}. If they are rates per 100,000, give `reference_per=100000`."
        )


def _moments(
    means: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and variance of Poisson counts that are known to lie in a range."""
    values = np.arange(lower.min(), upper.max() + 1)
    logs = xlogy(values, np.maximum(means, 1e-300)[:, None]) - gammaln(values + 1)
    chances = softmax(
        np.where((values >= lower[:, None]) & (values <= upper[:, None]), logs, -np.inf), 1
    )
    mean = chances @ values
    return mean, np.maximum(chances @ values**2 - mean**2, 0)
