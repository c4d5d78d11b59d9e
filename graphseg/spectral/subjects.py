"""What a test is about: a variable or a share, on the areas that it is measured on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from graphseg._checks import check_choice
from graphseg.counts.design import DesignMatrix, unit_deviations
from graphseg.counts.share import EMPTY_RULES, without_empty
from graphseg.counts.totals import Totals, carried_totals, totals_of, with_totals
from graphseg.counts.values import check_varies
from graphseg.errors import InputError, few
from graphseg.graph.core import GraphLike, WeightedGraph, as_graph
from graphseg.spectral.inference.counts import CountNull, count_null
from graphseg.spectral.variables import (
    complete_columns,
    covariate_columns,
    node_columns,
    regression_design,
)

NULLS = ("counts", "areas")
# A variable with less than this share of its length left as residuals is fitted exactly.
_EXACT_FIT = 1e-9


@dataclass(frozen=True, eq=False)
class Subject:
    """A complete variable and its covariates, in the order of the graph's areas.

    Attributes
    ----------
    design
        The constant and the covariates. Variables on the same areas share one.
    totals
        The populations, if the variable is a share and they are known. `values` carries them too.
    null
        "counts" or "areas".
    whole, left_out
        The map as it was given, and the ids of its empty areas that `graph` lacks.
    """

    values: pd.Series
    design: DesignMatrix
    graph: WeightedGraph
    totals: Totals | None
    null: str
    whole: WeightedGraph
    left_out: pd.Index

    @property
    def filled(self) -> np.ndarray:
        """Flags the areas whose share came from their neighbours."""
        return np.zeros(self.graph.n, bool) if self.totals is None else ~self.totals.peopled

    @property
    def empty(self) -> np.ndarray:
        """Flags the areas where nobody lives."""
        return np.zeros(self.graph.n, bool) if self.totals is None else self.totals.people == 0

    @cached_property
    def measured(self) -> pd.Series:
        """The variable or, if there are covariates, its residuals."""
        if not self.design.covariates:
            return self.values
        residuals = self.design.residuals(self.values.to_numpy())
        return pd.Series(residuals, index=self.values.index, name=self.values.name)

    @cached_property
    def unit(self) -> np.ndarray:
        """The deviations or residuals at length one. A variable that leaves none is refused."""
        check_varies(self.values)
        unit = unit_deviations(self.values)
        if not self.design.covariates:
            return unit
        residuals = self.design.residuals(unit)
        length = np.linalg.norm(residuals)
        if length < _EXACT_FIT:
            raise InputError(
                f"The covariates ({few(self.design.terms[1:])}) fit {self.values.name} exactly, so "
                "there are no residuals to measure. Leave out any covariate that restates the "
                "variable."
            )
        return residuals / length

    def count_null(self) -> CountNull | None:
        """Fit the null for counts; None where areas are taken as alike, or turn out to be."""
        if self.totals is None or self.null == "areas":
            return None
        totals, shares = self.totals, self.values.to_numpy() / self.totals.unit
        null = count_null(shares, totals.people, totals.whole, totals.steps, self.design.basis)
        return None if null.is_plain and not self.design.covariates else null.scaled(totals.unit)


def check_share_options(empty: str | None, null: str | None) -> None:
    """Refuse an unknown rule for empty areas, or an unknown null."""
    if empty is not None:
        check_choice("`empty=`", empty, EMPTY_RULES)
    if null is not None:
        check_choice("`null=`", null, NULLS)


def subjects(
    values: Any,
    graph: GraphLike,
    total: Any = None,
    empty: str | None = None,
    missing: str = "error",
    covariates: Any = None,
    categorical: Any = (),
    percent: bool = False,
    null: str | None = None,
) -> list[Subject]:
    """Divide each variable by the total, settle its gaps, and choose its null, as `moran` says."""
    check_share_options(empty, null)
    whole, found = as_graph(graph), list[Subject]()
    columns = node_columns(values, whole, "values", total, percent)
    regressors = covariate_columns(covariates, whole, categorical)
    for column in columns:
        if totals_of(column) is None:
            _check_without_totals(column, empty, null)
        (column, *others), peopled = without_empty([column, *regressors], whole, empty)
        (column, *others), totals, kept = _without_gaps(column, others, peopled, missing)
        designs = (each.design for each in found if each.graph.ids.equals(kept.ids))
        design = next(designs, None) or regression_design(others, kept.n)
        own_null = "areas" if totals is None else null or "counts"
        left_out = whole.ids.difference(peopled.ids, sort=False)
        found.append(Subject(column, design, kept, totals, own_null, whole, left_out))
    return found


def one_subject(*arguments: Any, **options: Any) -> Subject:
    """Give `subjects` for a measure that takes one variable."""
    found = subjects(*arguments, **options)
    if len(found) != 1:
        raise InputError(f"This measures one variable at a time, but {len(found)} were given.")
    return found[0]


def plain_subject(values: Any, graph: GraphLike, missing: str = "error") -> Subject:
    """Give `one_subject` for a measure that has no test, and so needs no totals."""
    return one_subject(values, graph, missing=missing, null="areas")


def _without_gaps(
    column: pd.Series, covariates: list[pd.Series], graph: WeightedGraph, missing: str
) -> tuple[list[pd.Series], Totals | None, WeightedGraph]:
    """Settle the gaps of a variable and then its covariates, and let its totals follow."""
    totals = totals_of(column)
    [complete], kept = complete_columns([column], graph, missing)
    if totals is not None and missing == "neighbors" and column.hasnans:
        totals = totals.with_gaps_filled(column, complete, graph)
    covariates = [series.reindex(kept.ids) for series in covariates]
    (complete, *covariates), kept = complete_columns([complete, *covariates], kept, missing)
    totals = totals and totals.of(complete)
    return [with_totals(complete, totals), *covariates], totals, kept


def _check_without_totals(column: pd.Series, empty: str | None, null: str | None) -> None:
    stale = carried_totals(column)
    if stale is not None and stale.shares.name == column.name and null != "areas":
        raise InputError(
            f"{column.name} was changed after gs.share made it, so the test cannot allow for its "
            'populations. Use the share as it was, or treat all areas as alike with `null="areas"`.'
        )
    if null == "counts" or empty == "drop":
        option = '`null="counts"`' if null == "counts" else '`empty="drop"`'
        raise InputError(
            f"{column.name} has no totals, and {option} needs them. Give counts and their `total=`."
        )
