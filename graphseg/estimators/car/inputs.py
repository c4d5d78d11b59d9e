"""Check a table's counts, denominators and covariates, and put them as the sampler takes them."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from graphseg._checks import check_choice
from graphseg.areas.align import find_column, source_of
from graphseg.areas.census_codes import acs_sign, margin_columns
from graphseg.counts.design import BLANK, design_matrix, orthonormalise
from graphseg.counts.record import Counts, read_counts
from graphseg.counts.suppressed import NONE, STATED, check_not_hidden, parse_range
from graphseg.counts.values import areas_text, numeric_column
from graphseg.errors import InputError, few, warn
from graphseg.estimators.car.counts import AreaCounts
from graphseg.estimators.car.margins import effective_size
from graphseg.estimators.car.periods import Periods
from graphseg.estimators.car.rows import Rows

MAX_COUNT = 1e12  # beyond it, single-precision draws could not show an area's uncertainty
MAX_TERMS = 200
FAMILIES = ("binomial", "poisson")


@dataclass
class Outcome:
    """The keywords of `fit_car` that say what its counts are."""

    count: Hashable
    total: Hashable | None
    expected: Hashable | None
    family: str | None  # by default it follows the kind of denominator
    censored: Any
    moe: Hashable | None
    ignore_margins: bool

    def __post_init__(self) -> None:
        if (self.total is None) == (self.expected is None):
            raise InputError("Name one column of denominators: `total=` or `expected=`.")
        self.family = str(self.family or ("poisson" if self.total is None else "binomial")).lower()
        check_choice("family", self.family, FAMILIES)
        if self.family == "binomial" and self.total is None:
            raise InputError('A binomial model needs `total=`. Or choose `family="poisson"`.')
        self.role = "expected" if self.total is None else "total"
        self.sizes: Hashable = getattr(self, self.role)

    def read(self, rows: Rows, strata: np.ndarray | None = None) -> tuple[Counts, dict[str, Any]]:
        """Return the cases, and what a fit records of them. `strata` numbers each row's.

        A registry's cases are complete, even where a survey gives the denominators.
        """
        table, moe = rows.table, self.moe
        name = find_column(table.columns, self.count, where=source_of(table))
        is_survey = (
            moe is not None or name in margin_columns(table.columns) or acs_sign(name, table)
        )
        people = None if strata is None else numeric_column(table, self.sizes)
        counts = read_counts(
            name,
            table,
            # A stratum's cases may come from people whom the census did not find.
            self.sizes if people is None else people.mask(people == 0),
            moe=moe,
            ignore_margins=self.ignore_margins or not is_survey,
            keep_missing=True,
            exposure=self.family == "poisson",
            censored=STATED if self.censored is None else self.censored,
            rows="matched",
        )
        counts = counts if people is None else replace(counts, total=people)
        if self.censored != NONE and counts.margins is None:
            _check_gaps(rows, counts, np.zeros_like(rows.cells) if strata is None else strata)
        ends, hidden = parse_range(self.censored), counts.suppressed
        if hidden and not ends:
            ends = [int(hidden.lower.min()), int(hidden.upper.max())]
        margins = "none" if counts.margins is None else "used"
        options = {"count": counts.names[0], self.role: str(counts.total.name)}
        return counts, options | {"family": self.family, "censored": ends, "margins": margins}


def _check_gaps(rows: Rows, counts: Counts, strata: np.ndarray) -> None:
    """Refuse absent rows and missing counts that are not missing at random."""
    kinds, hidden = strata.max() + 1, counts.suppressed
    absent = len(rows.index) * kinds - len(np.unique(rows.cells * kinds + strata))
    gaps = absent + int(counts.missing.sum()) - (len(hidden.cells) if hidden else 0)
    rates = np.bincount(strata, counts.counts[0]) / np.bincount(strata, counts.totals).clip(1e-300)
    expected = counts.total.to_numpy() * rates[strata]
    check_not_hidden(rows.table, counts.groups.iloc[:, 0], expected, gaps, bool(hidden))


@contextmanager
def reworded(advice: str, ours: str) -> Iterator[None]:
    """Let another function's refusal name the caller's keywords in place of its own."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error).replace(advice, ours)) from None


def observed_areas(counts: Counts) -> np.ndarray:
    """Flag the areas that have people, and counts or their range. Tell of those that lack them."""
    missing = counts.missing.copy()
    if counts.suppressed:
        missing[counts.suppressed.cells] = False
    if not (observed := ~missing & ~counts.empty).any():
        names = ", ".join(map(str, [*counts.names, counts.total.name]))
        raise InputError(f"No area has both people and all of {names}. Check the columns and ids.")
    if (most := counts.groups.max()).max() > MAX_COUNT:
        raise InputError(f"{most.idxmax()} exceeds the limit of {MAX_COUNT:.0e} in one area.")
    if missing.any():
        areas = areas_text(counts.total.index[missing])
        warn(f"Counts are missing in {areas}, whose rates are predicted.")
    return observed


def _sampled_shares(counts: Counts) -> np.ndarray:
    """Return each area's effective sample as a share of its size: 1 for complete counts."""
    if counts.margins is None:
        return np.ones(len(counts.total))
    cases, totals, errors = counts.groups.iloc[:, 0], counts.total, counts.total_margins
    if (cases > totals).any():  # expected counts; Poisson is binomial among very many
        totals, errors = totals * 0 + 1e12 * cases.max(), None
    sizes = effective_size(cases, counts.margins, totals, errors)
    return np.asarray(np.nan_to_num(sizes / totals.where(totals > 0), nan=1.0))


def area_counts(
    counts: Counts, poisson: bool, covariates: Sequence[pd.Series], periods: Periods | None = None
) -> AreaCounts:
    """Return the data to fit. A censored count starts near what the published ones suggest."""
    observed, hidden, share = observed_areas(counts), counts.suppressed, _sampled_shares(counts)
    y, n = counts.counts[0] * share, np.where(observed, counts.total * share, 0.0)
    if hidden:
        rate = counts.members[0] / max(counts.totals.sum(), 1e-300)
        n[hidden.cells] = counts.total.to_numpy()[hidden.cells]
        y[hidden.cells] = np.clip(np.round(rate * n[hidden.cells]), hidden.lower, hidden.upper)
    if periods:
        covariates = [_carried_over(covariate, observed, periods) for covariate in covariates]
    design = design_matrix(covariates, len(y), fitted=observed, most=MAX_TERMS + 1)
    x, terms = np.ascontiguousarray(design.matrix[:, 1:]), design.terms[1:]
    if periods and terms:
        _check_within_periods(x, terms, observed, periods)
    name, ids = counts.names[0], counts.total.index
    return AreaCounts(name, ids, y, n, poisson, x, terms, periods, hidden, design.references)


def _carried_over(covariate: pd.Series, observed: np.ndarray, periods: Periods) -> pd.Series:
    """Fill a covariate's gaps, in cells with no data, from the area's period before or after.

    An absent row has no category, and must not make a level of its own.
    """
    gaps = ~observed & (covariate.isna() | (covariate.astype(object) == BLANK)).to_numpy()
    if not gaps.any():
        return covariate
    warn(
        f"{covariate.name} is missing where there are no counts ({few(covariate.index[gaps])}). "
        "Those rates are predicted with the area's last value, or else its next."
    )
    area, known = np.arange(len(covariate)) % len(periods.ids), covariate.mask(gaps)
    return known.mask(gaps, known.groupby(area).ffill().groupby(area).bfill())


def _check_within_periods(
    x: np.ndarray, terms: Sequence[str], observed: np.ndarray, periods: Periods
) -> None:
    period = np.flatnonzero(observed) // len(periods.ids)
    indicators = period[:, None] == np.unique(period)[1:]
    names = [periods.name] * (indicators.shape[1] + 1) + list(terms)
    matrix = np.column_stack([np.ones(len(period)), indicators, x[observed]])
    if restated := orthonormalise(matrix, names)[1]:
        raise InputError(
            f"The covariate {names[min(restated)]} is determined by {periods.name} and the other "
            "covariates, so it cannot be told from the periods' intercepts. Leave it out."
        )
