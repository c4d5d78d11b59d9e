"""Numeric and categorical covariates, and the columns of a design that they become."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from graphseg.errors import InputError, few, warn
from graphseg.graph.values import numeric_column

INTERCEPT = "intercept"
BLANK = "(blank)"
MOST_LEVELS = 50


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
            level = _level(value)
            if level not in self.levels:
                raise InputError(
                    f"{self.name!r} has no level {level!r}; its levels are {few(self.levels)}."
                )
            return self.encode(pd.Series([level]))[0]
        number = pd.to_numeric(pd.Series([value]), errors="coerce").to_numpy(dtype=float)
        if not np.isfinite(number[0]):
            raise InputError(f"The profile's {self.name!r} must be a number, not {value!r}.")
        return number


def clean(column: pd.Series, *, categorical: bool) -> pd.Series:
    """Give a column as floats or, if it holds categories, as a categorical of text."""
    if not categorical and not _holds_categories(column):
        return numeric_column(column.to_frame(), column.name)
    codes, distinct = pd.factorize(column, sort=isinstance(column.dtype, pd.CategoricalDtype))
    labels = [_level(value) for value in distinct]
    levels = list(dict.fromkeys(labels))
    if not isinstance(column.dtype, pd.CategoricalDtype):
        levels.sort(key=lambda level: level.zfill(20) if level.isdigit() else level)
    levels = [BLANK, *(level for level in levels if level != BLANK)]
    text = np.array([*labels, BLANK], dtype=object)[codes]
    return pd.Series(pd.Categorical(text, levels), index=column.index, name=column.name)


def describe(values: pd.Series) -> Covariate:
    """Describe a cleaned column, as it stands in the rows that are fitted."""
    name = str(values.name)
    if values.nunique() < 2:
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
        warn(
            f"{name!r} is blank in {(values == BLANK).sum():,} rows. They are kept, and form "
            f"the reference level, {BLANK}."
        )
    return Covariate(name, levels)


def term_names(covariates: Sequence[Covariate]) -> list[str]:
    """Name the columns of the design that these covariates make."""
    return [INTERCEPT, *(term for covariate in covariates for term in covariate.terms)]


def assemble(names: Sequence[str], columns: Mapping[str, np.ndarray], length: int) -> np.ndarray:
    """Put a constant and the named covariates' columns side by side."""
    return np.column_stack([np.ones(length), *(columns[name] for name in names)])


def first_dependence(columns: np.ndarray, names: Sequence[str]) -> tuple[str, list[str]] | None:
    """Find the first column that a constant and earlier columns determine, and name them."""
    centred = columns - columns.mean(axis=0)
    length = np.linalg.norm(centred, axis=0)
    root = np.asarray(np.linalg.qr(centred / np.where(length > 0, length, 1), mode="r"))
    for j in np.flatnonzero(np.abs(np.diag(root)) < 1e-5).tolist():
        slopes = np.linalg.solve(root[:j, :j], root[:j, j])
        return names[j], [names[i] for i in np.flatnonzero(np.abs(slopes) > 1e-4).tolist()]
    return None


def _holds_categories(column: pd.Series) -> bool:
    """Tell categories from numbers, among which a few stray words are a mistake to report."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if pd.api.types.is_numeric_dtype(column):
        return False
    distinct = pd.Series(column.dropna().unique(), dtype=object)
    numbers = int(pd.to_numeric(distinct, errors="coerce").notna().sum())
    if numbers == len(distinct):
        return False
    if numbers > 12:
        return numbers < len(distinct) / 2
    # Codes such as 1, 2 and "3+" are categories, but so is a count with one mistyped cell.
    words = column[column.isin(distinct[pd.to_numeric(distinct, errors="coerce").isna()])]
    if numbers > 1 and len(words) < max(2, len(column) / 100):
        warn(
            f"{column.name!r} holds numbers but also {few(map(repr, words.unique()))}, so each of "
            "its values is a category. Correct those cells if it is a quantity."
        )
    return True


def _level(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return str(value).strip() or BLANK
