"""The design matrix of every regression: an intercept, then numeric and categorical covariates."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from graphseg.areas.align import find_column, id_text, matching_columns, source_of
from graphseg.areas.categories import category_labels, lookalike_key
from graphseg.areas.numeric import to_numbers
from graphseg.areas.written import as_written
from graphseg.counts.values import areas_text, numeric_column
from graphseg.errors import InputError, few, warn
from graphseg.limits import check_dense

INTERCEPT = "intercept"
BLANK = "(blank)"
MOST_LEVELS = 50
# A term with less than this share of its spread left, once earlier terms are fitted, restates
# them. Shares that add up to one but for their rounding in a file leave about 1e-6.
COLLINEAR = 1e-5


@dataclass(frozen=True)
class Covariate:
    """A covariate's name and, if it is categorical, its levels with the reference level first."""

    name: str
    levels: Sequence[str] = ()

    @property
    def terms(self) -> list[str]:
        """The names of its columns in a design."""
        return [f"{self.name}={level}" for level in self.levels[1:]] or [self.name]

    def encode(self, values: pd.Series) -> np.ndarray:
        """Turn values from `clean` into columns."""
        if not self.levels:
            return values.to_numpy(dtype=float)[:, None]
        return (values.to_numpy(dtype=object)[:, None] == np.array(self.levels[1:], object)) * 1.0

    def encode_one(self, value: Any) -> np.ndarray:
        """Turn one value that a user typed into a row of columns."""
        if self.levels:
            level = id_text(value) or BLANK
            if level not in self.levels:
                raise InputError(
                    f"{self.name!r} has no level {level!r}; its levels are {few(self.levels)}."
                )
            return self.encode(pd.Series([level]))[0]
        number = pd.to_numeric(pd.Series([value]), errors="coerce").to_numpy(dtype=float)
        if not np.isfinite(number[0]):
            raise InputError(f"The profile's {self.name!r} must be a number, not {value!r}.")
        return number


@dataclass(frozen=True, eq=False)
class DesignMatrix:
    """The regressors of a model.

    Attributes
    ----------
    covariates
        Each covariate's name and levels.
    terms, matrix
        The columns' names, and their values by row. The first is the intercept.
    basis
        Orthonormal columns with the same span over the fitted rows; the first is constant.
    """

    covariates: Sequence[Covariate]
    terms: Sequence[str]
    matrix: np.ndarray
    basis: np.ndarray

    @property
    def references(self) -> dict[str, str]:
        """For each term of a category, the level that it is set against."""
        return {term: c.levels[0] for c in self.covariates if c.levels for term in c.terms}

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """Give the least-squares residuals."""
        return _project_off(self.basis, values)

    def coefficients(self, values: np.ndarray) -> pd.Series:
        """Give the least-squares coefficients, by term."""
        solved = np.linalg.solve(self.basis.T @ self.matrix, self.basis.T @ values)
        return pd.Series(solved, index=list(self.terms))


def design_matrix(
    columns: Iterable[pd.Series],
    n: int,
    *,
    fitted: np.ndarray | None = None,
    most: int | None = None,
    spare: int = 1,
    drop: bool = False,
) -> DesignMatrix:
    """Build the regressors from columns of `n` rows that `clean` or `read_covariates` gave.

    Parameters
    ----------
    fitted
        Flags the rows that must determine the coefficients, if not all. The rest are predicted.
    most, spare
        The limit on the number of terms, and by how many the fitted rows must exceed it.
    drop
        Leave out a term that restates the earlier ones, with a warning, where only their span
        matters. By default it is an error, since its coefficient would have no meaning.
    """
    # A constant among covariates that may be dropped is the caller's own intercept.
    columns = [column for column in columns if not (drop and _is_constant(column))]
    covariates = [_describe(column, fitted) for column in columns]
    terms = term_names(covariates)
    if most is not None and len(terms) > most:
        raise InputError(
            f"The covariates make {len(terms):,} terms, and the limit is {most}. Leave some out, "
            "or group their levels."
        )
    check_dense(n, len(terms), "the covariates")
    matrix = np.column_stack([np.ones(n), *map(Covariate.encode, covariates, columns)])
    rows = matrix if fitted is None else matrix[fitted]
    basis, restated = orthonormalise(rows, terms)
    count = len(terms) - drop * len(restated)
    if count > 1 and len(rows) < count + spare:
        raise InputError(
            f"{len(rows):,} rows with data are too few for {count:,} terms. Leave out some "
            "covariates, or group their levels."
        )
    for k, sources in restated.items():
        cause = f"{terms[k]} is determined by {few(sources) or 'the intercept'}"
        if not drop:
            raise InputError(
                f"The covariates are collinear: in the rows with data, {cause}, so their effects "
                "cannot be told apart. Leave one of them out."
            )
        warn(f"Left out a covariate that is a combination of the others: {cause}.")
    kept = [k for k in range(len(terms)) if k not in restated]
    matrix = matrix[:, kept] if restated else matrix
    return DesignMatrix(covariates, [terms[k] for k in kept], matrix, basis)


def orthonormalise(
    matrix: np.ndarray, terms: Sequence[str]
) -> tuple[np.ndarray, dict[int, list[str]]]:
    """Apply Gram-Schmidt to columns of which the first is constant.

    Returns the basis and, for each column that earlier ones determine, their names by its position.
    """
    basis = np.empty(matrix.shape, order="F")
    basis[:, 0] = len(matrix) ** -0.5
    triangle = np.eye(len(terms))  # the kept columns, at length one, in terms of the basis
    kept, restated = [terms[0]], {}
    for k, column in enumerate(matrix.T[1:], start=1):
        j = len(kept)
        unit = unit_deviations(column) if np.ptp(column) else np.zeros(len(column))
        rest, along = _project_off(basis[:, :j], unit), unit @ basis[:, :j]
        if (length := np.linalg.norm(rest)) < COLLINEAR:
            slopes = np.linalg.solve(triangle[:j, :j], along)
            restated[k] = [kept[i] for i in np.flatnonzero(np.abs(slopes) > 10 * COLLINEAR)]
        else:
            basis[:, j], triangle[: j + 1, j] = rest / length, [*along, length]
            kept.append(terms[k])
    return np.ascontiguousarray(basis[:, : len(kept)]), restated


def unit_deviations(values: pd.Series | np.ndarray) -> np.ndarray:
    """Centre values and scale them to length one, with no overflow at any magnitude."""
    deviations = np.asarray(values) / np.abs(values).max()
    # The second pass removes the rounding error of a mean that is large beside the spread.
    for _ in range(2):
        deviations -= deviations.mean()
    return deviations / np.linalg.norm(deviations)


def listed(names: Any) -> list[Any]:
    """Return one name, several or None as a list."""
    return [] if names is None else [names] if isinstance(names, str) else list(names)


def read_covariates(
    table: pd.DataFrame, covariates: Any, categorical: Any = (), baseline: Any = None
) -> list[pd.Series]:
    """Find and `clean` a table's covariates. One named only in `categorical` comes last."""
    plain, codes = (
        [find_column(table.columns, name, where=source_of(table)) for name in listed(names)]
        for names in (covariates, categorical)
    )
    cleaned = [
        clean(as_written(table, name), categorical=True) if name in codes else clean(table[name])
        for name in dict.fromkeys(plain + codes)
    ]
    return with_baselines(cleaned, baseline)


def with_baselines(columns: Sequence[pd.Series], baseline: Any) -> list[pd.Series]:
    """Make some levels the references of cleaned columns.

    `baseline` is a mapping from column to level, or one or more of ``"COL=LEVEL"``.
    """
    if isinstance(baseline, Mapping):
        pairs = list(baseline.items())
    else:
        pairs = [str(text).partition("=")[::2] for text in listed(baseline)]
    categories = {c.name: c for c in columns if isinstance(c.dtype, pd.CategoricalDtype)}
    chosen: dict[Hashable, pd.Series] = {}
    for name, value in pairs:
        found = matching_columns(categories, name)
        if len(found) != 1 or found[0] in chosen:
            raise InputError(
                f"`baseline=` takes COL=LEVEL once for a categorical covariate, not {name!r}. "
                f"The categories are: {few(categories) or 'none'}. If a column's numbers are "
                "codes, name it in `categorical=`."
            )
        column = categories[found[0]].cat.remove_unused_categories()
        levels = [level for level in column.cat.categories if level != BLANK]
        typed = id_text(value)
        alike = [level for level in levels if lookalike_key(level) == lookalike_key(typed)]
        if not alike:
            raise InputError(f"The baseline of {name!r} is one of {few(levels)}, not {typed!r}.")
        first = typed if typed in alike else alike[0]
        order = sorted(column.cat.categories, key=lambda level: level != first)
        chosen[column.name] = column.cat.reorder_categories(order)
    return [chosen.get(column.name, column) for column in columns]


def with_references(table: pd.DataFrame, references: Mapping[str, str]) -> pd.DataFrame:
    """Add the column ``reference`` to a table whose rows are terms, or such as ``beta[term]``."""
    if not references:
        return table
    terms = [
        label if label in references else label.partition("[")[2][:-1] for label in table.index
    ]
    return table.assign(reference=[references.get(term, "") for term in terms])


def clean(column: pd.Series, *, categorical: bool = False) -> pd.Series:
    """Give a column as floats or, if it holds categories, as a categorical of text."""
    if not categorical and not _holds_categories(column):
        return numeric_column(column.to_frame(), column.name)
    text = category_labels(column).fillna(BLANK)
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = list(dict.fromkeys(map(id_text, column.cat.categories)))
    else:
        levels = sorted(text.unique(), key=lambda one: one.zfill(20) if one.isdigit() else one)
    levels = [level for level in levels if level not in ("", BLANK)]
    return text.astype(pd.CategoricalDtype([*levels, BLANK]))


def _describe(values: pd.Series, fitted: np.ndarray | None) -> Covariate:
    """Describe a cleaned column, as it stands in the rows that are fitted."""
    name = str(values.name)
    if (gaps := values.isna().to_numpy()).any():
        raise InputError(
            f"The covariate {name!r} is missing in {areas_text(values.index[gaps])}. Fill those "
            "cells, or leave those areas out."
        )
    if _is_constant(values):
        raise InputError(
            f"The covariate {name!r} is the same in every row, so it cannot be told from the "
            "intercept. Leave it out."
        )
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return Covariate(name)
    levels = list(values.cat.remove_unused_categories().cat.categories)
    if len(levels) > MOST_LEVELS:
        raise InputError(
            f"The covariate {name!r} has {len(levels):,} different values ({few(levels)}), and a "
            f"categorical covariate may have {MOST_LEVELS}. Group them, or leave it out."
        )
    if BLANK in levels:
        blank = (values == BLANK).to_numpy()
        if fitted is not None and not blank[fitted].any() and len(levels) > 2:
            levels.remove(BLANK)  # nothing can tell its effect, so it is predicted as the reference
        else:
            warn(f"{name!r} is blank in {blank.sum():,} rows, which form a level of their own.")
    return Covariate(name, levels)


def term_names(covariates: Sequence[Covariate]) -> list[str]:
    """Name the columns of the design that these covariates make."""
    return [INTERCEPT, *(term for covariate in covariates for term in covariate.terms)]


def _is_constant(values: pd.Series) -> bool:
    return bool((values == values.iloc[0]).all())


def _project_off(basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    # Twice, so that what is left is orthogonal to the basis even when little is left.
    for _ in range(2):
        values = values - basis @ (basis.T @ values)
    return values


def _holds_categories(column: pd.Series) -> bool:
    """Tell categories from numbers, among which a few stray words are a mistake to report."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if pd.api.types.is_numeric_dtype(column):
        return False
    distinct = pd.Series(column.dropna().unique(), dtype=object)
    is_number = to_numbers(distinct).notna()
    numbers = int(is_number.sum())
    if numbers > 12 or numbers == len(distinct):
        return numbers < len(distinct) / 2
    # Codes such as 1, 2 and "3+" are categories, but so is a count with one mistyped cell.
    words = column[column.isin(distinct[~is_number])]
    if numbers > 1 and len(words) < max(2, len(column) / 100):
        raise InputError(
            f"{column.name!r} holds numbers but also {few(map(repr, words.unique()))}. Correct "
            "those cells if it is a quantity, or name it in `categorical=`."
        )
    return True
