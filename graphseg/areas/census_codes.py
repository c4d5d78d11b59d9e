"""The Census Bureau's conventions: codes that are no number, names of variables, and margins."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from graphseg.areas.align import source_of
from graphseg.areas.numeric import to_numbers
from graphseg.areas.sentinels import NOT_NA
from graphseg.areas.years import JOINED, joined_from, table_years
from graphseg.errors import warn

# For an estimate that is withheld or does not apply.
MISSING_CODES = (-999999999, -888888888, -666666666, -333333333, -222222222)
# For the margin of an estimate that is controlled, and so has no sampling error.
CONTROLLED_CODE, CONTROLLED_MARK = -555555555, "*****"
# The Bureau publishes its margins at 90%, as this many standard errors.
Z_90 = 1.645

_MARGIN_NAME = re.compile(
    r"(?:.*[\d_ .])?(?:p?m|p?me|se)\)?|.*(?:moe|margin|error).*|(?:[a-z0-9]{3,4}|\w+_)m\d{3}"
    r"|(?-i:.*[a-z]M|MP?_.*)",
    re.IGNORECASE,
)
# How a margin's name becomes its estimate's, in lower case.
_ESTIMATE_OF = [
    (re.compile(margin), estimate)
    for margin, estimate in [
        (r"(.*[\d_ .]p?)m", r"\1e"),  # B19001_002M, DP05_0001PM, black_M
        (r"(.*\d)m", r"\1"),
        (r"(.+)_m", r"\1"),
        (r"(\w{3,}?)m(\d+)", r"\1e\2"),  # B19001_M002, NHGIS's ALW0M002, TIGER's B19001m2
        (r"m(p?_.+)", r"e\1"),  # the CDC's M_TOTPOP
        (r"(.+?)[_ .]?moe(?:90)?", r"\1"),
        (r"(.+\d)[_ .]?moe(?:90)?", r"\1e"),
        (r"(?:moe|se)[_ .](.+)", r"\1"),
        *((r"(.+)[_ .]se", rf"\1{word}") for word in ("", "_e", "_est", "_estimate")),
        *((r"(.*)moe(.*)", rf"\1{word}\2") for word in ("e", "est", "estimate", "count")),
        (r"(.*)margin(?:[_ .]of[_ .]error)?(.*)", r"\1estimate\2"),
        (r"(.+?)[_ .,]+\(?(?:margin(?:[_ .]of[_ .]error)?|error|moe)\)?", r"\1"),
    ]
]
_SHORT_MARK = re.compile(r"_m$|[_ .]se$|^se[_ .]", re.IGNORECASE)
# The Community Resilience Estimates publish a model's errors, which say nothing of sampling.
_MODELLED = re.compile(r"PRED\d+_P?[EM]\)?$", re.IGNORECASE)
_ACS_VARIABLE = re.compile(
    r"(?<![a-z0-9])(?:[BC]\d{5}[A-I]?(?:PR)?(?:_?E?\d{3}|E\d{1,2})|S\d{4}[A-Z]{0,2}_C\d\d_\d{3}"
    r"|DP0\d(?:PR)?_\d{4}P?(?=E))E?(?![a-z0-9])",
    re.IGNORECASE,
)
# As data.census.gov, the summary files and NHGIS name their downloads, or with the word itself.
_ACS_FILE = re.compile(
    r"(?<![a-z])acs(?:dt|st|dp|cp|se|spp)?(?![a-z])|(?-i:(?<![A-Z])ACS(?![A-Z]))"
    r"|^nhgis\d+_ds\d+_20\d\d[135]_",
    re.IGNORECASE,
)
_RATE_LABEL = re.compile(r"(?:^|!!)\s*(?:Median|Mean|Average|Per capita)\b")

RATES = "rates"  # in a table's attrs: the rates that merging left out
_OWN = ("source", "member", "dated", JOINED)  # the attrs that a map's data keep when they change


def column_names(table: pd.DataFrame) -> list[Hashable]:
    """Return the names that a user may ask a table for: its columns, and the rates that it lost."""
    return [*table.columns, *(name for name in table.attrs.get(RATES, ()) if name not in table)]


def known_rates(table: pd.DataFrame) -> list[Hashable]:
    """Return the rates that merging left out, and the columns that the Bureau labels as rates."""
    labels = table.attrs.get("labels", {}).items()
    return [*table.attrs.get(RATES, ()), *(n for n, text in labels if _RATE_LABEL.search(text))]


def carry_origins(joined: pd.DataFrame, data: pd.DataFrame, table: pd.DataFrame | None) -> None:
    """Note in ``joined`` which columns are from a map's ``data``, and which from ``table``.

    It also takes over what both say of their numbers. Periods may stand side by side.
    """
    both = [data] if table is None else [data, table]
    attrs = {key: data.attrs[key] for key in _OWN if key in data.attrs}
    attrs[RATES] = tuple(dict.fromkeys(name for each in both for name in known_rates(each)))
    attrs[NOT_NA] = [number for each in both for number in each.attrs.get(NOT_NA, ())]
    attrs["footnotes"] = "\n".join(each.attrs.get("footnotes", "") for each in both).strip()
    if table is not None:
        years = table_years(table)
        # One text, because pandas copies attrs item by item at every step.
        names = "\n".join(map(str, table.columns))
        attrs[JOINED] = [*data.attrs.get(JOINED, ()), (_file_of(table), years, names)]
        if years:
            attrs["dated"] = [source_of(table), *years]
    joined.attrs |= {key: value for key, value in attrs.items() if value}


def _file_of(table: pd.DataFrame) -> str:
    return " ".join(str(table.attrs[key]) for key in ("source", "member") if table.attrs.get(key))


def acs_sign(column: Hashable, table: pd.DataFrame, file: str = "") -> str | None:
    """Say what shows a column to be from the ACS, if anything. ``file`` is a map's name."""
    if _ACS_VARIABLE.search(str(column)):
        return f"{column} is a variable of the American Community Survey"
    file, _ = joined_from(table, column) or (file or _file_of(table), None)
    for name in re.split(r" (?=\S+$)", file):
        if _ACS_FILE.search(name := re.split(r"[/\\]", name)[-1]):
            return f"{name} is named after the American Community Survey"
    return None


def margin_columns(columns: Iterable[Hashable]) -> dict[Any, Any]:
    """Return the column of margins that stands beside each estimate that has one.

    ``columns`` are names, or else a table or mapping. Its numbers then settle whether ``x_m`` or
    ``x_se`` is the margin of ``x``: see `are_margins`.

    Examples
    --------
    >>> margin_columns(["B19001_002E", "B19001_002M", "poor", "poor_moe", "rich"])
    {'B19001_002E': 'B19001_002M', 'poor': 'poor_moe'}
    """
    names = {str(name).strip().casefold(): name for name in columns}
    found: dict[Any, Any] = {}
    has_numbers = isinstance(columns, Mapping | pd.DataFrame)
    # A name that can mean nothing else goes first.
    for lower, name in sorted(names.items(), key=lambda item: bool(_SHORT_MARK.search(item[0]))):
        if not re.search("m|error|se", lower) or _MODELLED.search(lower):
            continue
        # Beside age_65_f, age_65_m counts males.
        if lower[-1] == "m" and any(lower[:-1] + sex in names for sex in "fhwvk"):
            continue
        twins = [m.expand(to) for rule, to in _ESTIMATE_OF if (m := rule.fullmatch(lower))]
        # tidycensus adds a capital to any name, as in blackE and blackM.
        twins += [lower[:-1] + "e"] * str(name).endswith("M")
        twin = next((twin for twin in twins if twin in names), None)
        if twin and (not has_numbers or are_margins(columns, names[twin], name)):
            found.setdefault(names[twin], name)
    return found


def are_margins(table: Any, estimate: Hashable, other: Hashable) -> bool | None:
    """Whether a column that is named like an estimate's margins holds them; None if in doubt.

    ``x_m`` may also be the males or the metres of ``x``, and ``x_se`` its self-employed. Those
    grow in proportion to ``x``, and a margin about as its square root.
    """
    stem = _SHORT_MARK.sub("", str(other).strip())
    if stem.casefold() != str(estimate).strip().casefold() or _ACS_VARIABLE.search(stem):
        return True
    x, y = (to_numbers(table[name]).to_numpy(float, na_value=np.nan) for name in (estimate, other))
    known = (x > 0) & (y > 0)
    if np.sum((x > 0) & (y == 0)) > 0.1 * known.sum() or known.sum() < 3:
        return False  # only a controlled estimate has no margin
    ratios = np.log(y[known] / x[known])
    if ratios.std() < 0.01 or not np.log(0.002) < np.median(ratios) < np.log(100):
        return False  # another unit
    if (y > x).any() or ((y % 1 > 0).any() and not (x % 1 > 0).any()):
        return True  # no part of x
    least, most = _slope_range(np.log(x[known]), np.log(y[known]))
    if most < 0.85:
        return True
    return False if least > 0.7 or 0.4 < y[known].sum() / x[known].sum() < 0.6 else None


def _slope_range(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """Return the least-squares slope of y on x, less and plus about three standard errors."""
    x, y, spare = x - x.mean(), y - y.mean(), len(x) - 2
    if x @ x < 1e-9:
        return -np.inf, np.inf
    slope = x @ y / (x @ x)
    # The factor is near Student's t, which is far wider on a few rows.
    error = (3 + 10 / spare) * np.sqrt(np.sum((y - slope * x) ** 2) / spare / (x @ x))
    return slope - error, slope + error


def is_standard_error(name: Hashable) -> bool:
    """Whether a column that `margin_columns` found holds standard errors, and not 90% margins."""
    return bool(re.search(r"^se[_ .]|[_ .]se$", str(name).strip(), re.IGNORECASE))


def is_modelled_margin(name: Hashable) -> bool:
    """Whether a column is a margin of the Community Resilience Estimates."""
    return bool(_MODELLED.search(str(name))) and str(name).rstrip(")")[-1] in "Mm"


def summed_margins(margins: np.ndarray, estimates: np.ndarray) -> np.ndarray:
    """Return the margin of the sum along the first axis, by the Census Bureau's rule.

    Margins add in quadrature, but of the estimates that are zero only the largest margin counts.
    """
    squares, zero = margins**2, estimates == 0
    return np.sqrt((squares * ~zero).sum(axis=0) + (squares * zero).max(axis=0))


def merged_margins(margins: np.ndarray, estimates: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Return `summed_margins` for larger units, which are numbered from 0 for each area."""
    squares, zero = margins**2, estimates == 0
    sums = np.bincount(units, squares * ~zero)
    largest = np.zeros(len(sums))
    np.fmax.at(largest, units[zero], squares[zero])
    return np.sqrt(sums + largest)


def without_codes(values: np.ndarray, name: str) -> np.ndarray:
    """Return floats with the codes replaced by what they mean."""
    if not (values < -2e8).any():
        return values
    controlled = _holds(values, (CONTROLLED_CODE,))
    values = np.where(_holds(values, MISSING_CODES), np.nan, values)
    if controlled.any():
        margin = _MARGIN_NAME.fullmatch(name) is not None
        values[controlled] = 0.0 if margin else np.nan
        if not margin:
            warn(
                f"{name} has the mark for a margin of error of zero (***** or -555555555), but "
                "is not named as a margin, so those cells are missing."
            )
    return values


def _holds(values: np.ndarray, codes: tuple[int, ...]) -> np.ndarray:
    # A file in single precision has rounded them.
    return np.isin(values, np.r_[codes, np.array(codes, dtype=np.float32)])
