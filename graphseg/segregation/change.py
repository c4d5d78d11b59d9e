"""The difference between two results: two censuses, or two cities."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from graphseg._records import Record
from graphseg.areas.align import id_keys, source_of
from graphseg.areas.written import as_written
from graphseg.counts.record import ALL
from graphseg.counts.values import numeric_column
from graphseg.errors import InputError, counted, few, warn
from graphseg.places import Places
from graphseg.segregation.indices import Indices
from graphseg.segregation.intervals import Z_95
from graphseg.segregation.scales import Scales
from graphseg.segregation.zoning import rezoned, zoning_error

Result: TypeAlias = Indices | Scales | Places | pd.DataFrame

_MEASURE_BY = {"index": "adjusted", "people": "segregation"}
_PLACES = ("graph", "place")
_TEXTS = ["name", "group", "index", "versus", "atkinson", "households", "margins", "neighbors"]
_TEXTS += ["edge_weights", "islands", "zoning"]
_NUMBERS = ["people", "population", "areas", "household_size", "degree", "brackets"]
# The advice names flags outright, since they belong to the commands that saved the results.
_SETTINGS = {
    "versus": "Give both the same --versus, with one label.",
    "atkinson": "Give both the same --atkinson.",
    "household size": "Give both the same --household-size, or neither.",
    "margins of error": "Noise lowers a measure that is net of chance, so compare a survey with a "
    "survey, and use the margins of both.",
    "edge weights": "Give both the same --edge-weight or --kernel.",
    "their rule for pieces": "Give both --islands connect, or neither.",
}
# Areas that differ more than this in population change a measure noticeably.
_LIKE_SIZE = 1.5
# Where a rule for neighbours is unknown, this ratio of mean degrees on so many areas shows another.
_LIKE_DEGREE, _ENOUGH_AREAS = 1.4, 30


@dataclass(frozen=True, repr=False, eq=False)
class Change(Record):
    """How segregation differs between two results.

    Attributes
    ----------
    table
        One row for each ``group`` and ``index`` or size (``people``), and ``place`` if there are
        places. ``change`` is ``later`` less ``earlier``, with its standard error ``se`` and its
        95% interval from ``lower`` to ``upper``. These describe ``adjusted`` or ``segregation``;
        ``dissimilarity_earlier`` and so on describe dissimilarity by scale, if both results have
        it. ``rezoned`` says whether the areas differ. A row is empty where either value is, or
        with a ``reason`` where that place's areas differ too much in size.
    measure
        What is compared: ``"adjusted"`` or ``"segregation"``.
    ordered
        Whether the results are of brackets. Only their rank-order indices are then compared.
    """

    table: pd.DataFrame
    measure: str
    ordered: bool = False

    def to_frame(self) -> pd.DataFrame:
        """Return a copy of `table`."""
        return self.table.copy()

    def _title(self) -> str:
        what = "the adjusted indices" if self.measure == "adjusted" else "segregation by scale"
        return f"Change in {what}, with 95% intervals"


def change(earlier: Result, later: Result) -> Change:
    """Compare two results of `indices`, or two of `scales`.

    The two maps may have different boundaries, or be different cities. Their errors are taken as
    independent, and each side of the interval combines the matching sides of the two results'
    intervals in quadrature (Zou and Donner's method of variance estimates recovery). Where the
    areas differ, the error that comes from where their boundaries happen to lie is added.

    Results are refused if they differ in their rule for neighbours or their settings, or by more
    than half in their areas' mean population. What a result does not record is not compared.

    Parameters
    ----------
    earlier, later
        Results, or their tables. Rows are paired by group, by index or size, and by place.

    Returns
    -------
    Change

    Examples
    --------
    >>> import graphseg as gs
    >>> g = gs.datasets.load("sids2")
    >>> before = gs.scales("Nonwhite=NWBIR74", g, total="BIR74", people=20_000, household_size=1)
    >>> after = gs.scales("Nonwhite=NWBIR79", g, total="BIR79", people=20_000, household_size=1)
    >>> row = gs.change(before, after).table.iloc[0]
    >>> bool(row["dissimilarity_lower"] < row["dissimilarity_change"] < row["dissimilarity_upper"])
    True
    """
    (first, key), (second, other_key) = _rows(earlier, "earlier"), _rows(later, "later")
    if key != other_key:
        raise InputError("One result is from indices and one from scales. Give two of a kind.")
    ordered = bool(first["brackets"].count())
    if ordered != bool(second["brackets"].count()):
        raise InputError("Only one result is of brackets. Give both --ordered, or neither.")
    # The profiles stay out: a bracket's top is at another percentile in another year or city.
    groups = {ALL} if ordered else _shared_groups(set(first["group"]), set(second["group"]))
    first, second = (rows[rows["group"].isin(groups)] for rows in (first, second))
    places = _place_columns(first, second)
    before, after = _paired(first, second, [*places, "group", key])
    reasons, moved = before["reason"], rezoned(before, after)
    labels = [*places, *["name"] * ("place" in places), "group", key]
    table = before.filter(labels).combine_first(after.filter(labels))[labels]
    table = table.dropna(axis=1, how="all")
    for prefix in [""] if ordered else ["", "dissimilarity_"]:
        if f"{prefix}value" in before and f"{prefix}value" in after:
            zoning = np.where(moved, zoning_error(before, after, prefix), 0)
            zoning[reasons != ""] = np.nan
            table = table.join(_differences(before, after, prefix, zoning))
    return Change(table.assign(rezoned=moved, reason=reasons), _MEASURE_BY[key], ordered)


def _paired(first: pd.DataFrame, second: pd.DataFrame, labels: list[str]) -> list[pd.DataFrame]:
    """Return both results' rows in pairs, by the labels that both have, if the two are alike.

    The first gains the ``reason`` why any pair cannot be compared.
    """
    shared, sides = [name for name in labels if name in first and name in second], []
    for rows, side in (first, "earlier"), (second, "later"):
        keys = pd.DataFrame({n: _keys(rows[n]) for n in labels if n in rows})
        if keys.duplicated().any():
            raise InputError(
                f"The {side} result has several rows for one group. Save one map each."
            )
        sides.append(keys[shared].assign(**{side: rows.index}))
    if (pairs := pd.merge(*sides)).empty:
        name = next((n for n in shared if not sides[0][n].isin(sides[1][n]).any()), shared[-1])
        ours, theirs = few(first[name].unique()), few(second[name].unique())
        advice = "Compute both at the same sizes" if name == "people" else "Name them alike in both"
        raise InputError(
            f"The results share no value of {name}: {ours} against {theirs}. {advice}."
        )
    paired = [first.loc[pairs["earlier"]], second.loc[pairs["later"]]]
    paired = [rows.reset_index(drop=True) for rows in paired]
    _check_alike(*paired)
    paired[0]["reason"] = _unlike_areas(*paired)
    for rows, side in (first, "earlier"), (second, "later"):
        if len(left := rows.drop(pairs[side])[shared].astype(str)):
            shown = few(map(" ".join, left.to_numpy()))
            warn(f"Left out {counted(len(left), 'row')} that only the {side} result has: {shown}.")
    return paired


def _keys(labels: pd.Series) -> np.ndarray:
    """Return labels in the loosest form that still tells them apart."""
    loose: Any = id_keys(labels) if labels.name == "place" else labels
    if labels.name == "graph":
        # Two censuses' maps often have the same names, in different folders.
        loose = labels.astype(str).str.replace(r".*[/\\]", "", regex=True)
    return (loose if loose.nunique() >= labels.nunique() else labels).to_numpy(object)


def _differences(first: pd.DataFrame, second: pd.DataFrame, prefix: str, zoning: Any) -> Any:
    """Compare one measure. A pair whose error of ``zoning`` is NaN cannot be compared."""
    columns = [prefix + name for name in ("value", "se", "lower", "upper")]
    before, se, low, high = first[columns].to_numpy().T
    after, later_se, later_low, later_high = second[columns].to_numpy().T
    difference = np.where(np.isnan(zoning), np.nan, after - before)
    below = np.hypot(np.hypot(after - later_low, high - before), Z_95 * zoning)
    above = np.hypot(np.hypot(later_high - after, before - low), Z_95 * zoning)
    error = np.hypot(np.hypot(se, later_se), zoning)
    found = {"earlier": before, "later": after, "change": difference, "se": error}
    found |= {"lower": difference - below, "upper": difference + above}
    return pd.DataFrame(found).add_prefix(prefix)


def _rows(result: Result, side: str) -> tuple[pd.DataFrame, str]:
    """Return a result's rows under common names, and the column that tells its measures apart."""
    table = result.table if isinstance(result, Indices | Scales | Places) else result
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"The {side} result is a {type(result).__name__}, not indices or scales.")
    kinds = (key for key, name in _MEASURE_BY.items() if {"group", key, name, "se"} <= set(table))
    if (key := next(kinds, None)) is None:
        raise InputError(
            f"The {side} result ({source_of(table)}) is not from indices or scales, which give the "
            "columns group and se, with index and adjusted or with people and segregation."
        )
    rows = pd.DataFrame({n: as_written(table, n) for n in _PLACES if n in table}, table.index)
    for name in _TEXTS:
        rows[name] = as_written(table, name).replace("", np.nan) if name in table else np.nan
    for name in _NUMBERS:
        rows[name] = numeric_column(table, name) if name in table else np.nan
    for prefix, measure in (("", _MEASURE_BY[key]), ("dissimilarity_", "dissimilarity")):
        if {measure, f"{prefix}se"} <= set(table):
            value, se = (numeric_column(table, name) for name in (measure, f"{prefix}se"))
            rows[f"{prefix}value"], rows[f"{prefix}se"] = value, se
            for name, sign in ((f"{prefix}lower", -1), (f"{prefix}upper", 1)):
                normal = value + sign * Z_95 * se
                rows[name] = numeric_column(table, name) if name in table else normal
    # A place that could not be measured has a row with its reason alone.
    rows = rows.dropna(subset=key).reset_index(drop=True)
    # Most readers of tables take the label NA for a missing value.
    rows["group"] = rows["group"].astype(object).where(rows["group"].notna(), "NA").astype(str)
    if key == "people" and not (rows[key] % 1).any():
        rows[key] = rows[key].astype(np.int64)
    return rows, key


def _settings(rows: pd.DataFrame) -> pd.DataFrame:
    """Return each row's `_SETTINGS`, which are missing where they were not recorded."""
    texts = rows[_TEXTS].astype(object)
    stated = rows["household_size"].map("{:g}".format).astype(object)
    found = [
        texts["versus"].where(texts["versus"].notna(), "everyone else"),
        texts["atkinson"].astype(float).fillna(0.5),
        stated.where(texts["households"] == "stated", texts["households"]),
        texts["margins"].mask(texts["margins"].isin(["ignored", "none"]), "not used"),
        texts["edge_weights"],
        texts["islands"].mask(texts["islands"] == "none"),
    ]
    return pd.concat(found, axis=1, keys=_SETTINGS)


def _check_alike(first: pd.DataFrame, second: pd.DataFrame) -> None:
    earlier, later = _settings(first), _settings(second)
    for name, advice in _SETTINGS.items():
        before, after = earlier[name], later[name]
        for row in first.index[before.notna() & after.notna() & (before != after)]:
            raise InputError(
                f"The two results differ in {name}: {before[row]} and {after[row]}. {advice}"
            )
    # Of links from a file, only this is known: whether all are mutual, and how many there are.
    before, after = (x["neighbors"].astype(object).fillna("").astype(str) for x in (first, second))
    are_named = ~before.isin(["mutual", "one-way"]) & ~after.isin(["mutual", "one-way"])
    unlike = abs(np.log(first["degree"] / second["degree"])) > np.log(_LIKE_DEGREE)
    unlike &= np.minimum(first["areas"], second["areas"]) >= _ENOUGH_AREAS
    unlike |= before.str.match("knn|one-way") != after.str.match("knn|one-way")
    unlike = unlike.mask(are_named, before != after) & (before != "") & (after != "")
    for row in first.index[unlike]:
        rules = (
            f"{x['neighbors'][row]} ({x['degree'][row]:g} to an area)" for x in (first, second)
        )
        raise InputError(
            f"The two results differ in their rule for neighbours: {' and '.join(rules)}. That "
            "alone changes segregation. Build both maps by one rule, with the same "
            "--contiguity, --knn or --distance."
        )


def _unlike_areas(first: pd.DataFrame, second: pd.DataFrame) -> pd.Series:
    """Refuse areas of unlike size. If only some places' are, return the reason for each."""
    text = "Areas average {:,.0f} people in one result and {:,.0f} in the other".format
    before, after = (rows["population"] / rows["areas"] for rows in (first, second))
    unlike = abs(np.log(after / before)) > np.log(_LIKE_SIZE)
    reasons = pd.Series([f"{text(*sizes)}." for sizes in zip(before, after, strict=True)])
    if unlike.mean() > 0.5:
        raise InputError(
            f"{reasons[unlike].iloc[0]} Smaller areas show more segregation, which would read as "
            "change. Merge the smaller ones first, as with --aggregate tract."
        )
    return reasons.where(unlike, "")


def _shared_groups(before: set[str], after: set[str]) -> set[str]:
    """Return the groups to compare. They include all at once only if those are the same groups."""
    named, others = before - {ALL}, after - {ALL}
    if named == others:
        return before | after
    if not named & others:
        raise InputError(
            f"The results share no group: {few(sorted(named))} against {few(sorted(others))}. "
            "Give a group the same label in both, as in Black=NH_BLACK."
        )
    warn(f"Only one result has {few(sorted(named ^ others))}, so only the others are compared.")
    return named & others


def _place_columns(first: pd.DataFrame, second: pd.DataFrame) -> list[str]:
    """Return the columns that tell places apart. A lone name on each side is only a title."""
    placed = [rows for rows in (first, second) if "place" in rows]
    if any(rows["place"].nunique() > 1 for rows in placed):
        # A place's name is enough, whatever its file is called, unless two files share it.
        maps = (rows.groupby("place")["graph"].nunique() for rows in placed if "graph" in rows)
        return ["graph", "place"] if any(each.max() > 1 for each in maps) else ["place"]
    if any("graph" in rows and rows["graph"].nunique() > 1 for rows in (first, second)):
        return ["graph"]
    names = [set(_keys(rows["place"])) for rows in placed]
    return ["place"] if len(names) == 2 and names[0] == names[1] else []
