"""Check a table against its map, and turn it into the arrays of a mixture model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from graphseg.areas.align import find_column
from graphseg.areas.keys import named_labels
from graphseg.counts.design import (
    INTERCEPT,
    Covariate,
    design_matrix,
    listed,
    orthonormalise,
    read_covariates,
    term_names,
    with_baselines,
)
from graphseg.counts.values import numeric_column
from graphseg.errors import InputError, few, warn
from graphseg.estimators.mixture.places import locate_rows
from graphseg.estimators.mixture.profiles import Profile
from graphseg.graph.core import WeightedGraph
from graphseg.places import kept

MOST_OUTCOMES = 10
MOST_TERMS = 100


@dataclass(frozen=True)
class MixtureData:
    """The rows that can be fitted."""

    graph: WeightedGraph
    index: pd.Index  # the rows' labels in the user's table
    area: np.ndarray  # each row's node number
    codes: pd.Series | None  # the map's column that the table matched, if not its ids
    outcomes: list[str]
    values: np.ndarray  # (row, outcome), NaN where missing
    design: np.ndarray
    weight_design: np.ndarray
    profile: Profile
    left_out: int

    @cached_property
    def slopes(self) -> np.ndarray:
        """The outcomes' least-squares coefficients, as (term, outcome)."""
        matrix = standardizer(self.design)
        design, seen = self.design @ matrix, ~np.isnan(self.values.T)
        slopes = [
            np.linalg.lstsq(design[rows], column[rows])[0]
            for column, rows in zip(self.values.T, seen, strict=True)
        ]
        return matrix @ np.transpose(slopes)

    @property
    def residuals(self) -> np.ndarray:
        """The outcomes' least-squares residuals on the covariates; NaN where missing."""
        return self.values - self.design @ self.slopes

    def at_profile(self) -> np.ndarray:
        """Give the outcomes as they would be, by least squares, if all rows had the profile."""
        return self.residuals + (self.profile.designs()[0] @ self.slopes)[self.area]

    def by_area(self, table: pd.DataFrame) -> pd.DataFrame:
        """Label a table of all areas with their ids, and any codes that the user's rows matched."""
        if self.codes is not None:
            table.insert(0, "code", self.codes.to_numpy())
        return table.set_axis(self.graph.ids.rename("id"))


def standardizer(design: np.ndarray) -> np.ndarray:
    """Find M such that the columns of ``design @ M``, the constant apart, are standardized.

    M also takes coefficients of those columns back to the design's own units.
    """
    scale = np.r_[1, design[:, 1:].std(axis=0)]
    matrix = np.diag(1 / scale)
    matrix[0, 1:] = -design[:, 1:].mean(axis=0) / scale[1:]
    return matrix


def prepare(
    table: pd.DataFrame,
    graph: WeightedGraph,
    *,
    area: str,
    outcomes: Sequence[str],
    covariates: Sequence[str] = (),
    weight_covariates: Sequence[str] | None = (),
    categorical: Sequence[str] = (),
    baseline: Any = None,
    where: Any = None,
    profile: Mapping[str, Any] | None = None,
) -> MixtureData:
    """Select, check and encode the rows; see `fit_mixture` for the arguments."""
    if not isinstance(table, pd.DataFrame):
        raise InputError("The table must be a DataFrame: read a file with read_table first.")
    if not len(table):
        raise InputError("The table has no rows.")
    values = _outcome_frame(table, listed(outcomes))
    node, codes = locate_rows(named_labels(table, area), graph)
    strays = np.count_nonzero(node < 0)
    graph, chosen, codes = kept(graph, where, np.arange(graph.n), codes)
    node = pd.Index(chosen).get_indexer(node)
    if (node < 0).all():
        raise InputError("None of the table's rows is in the areas that `where=` keeps.")

    # A covariate is a column of the table or, failing that, of the map.
    offered = list(dict.fromkeys([*table.columns, *graph.data.columns]))
    in_means, in_weights, coded = (
        list(dict.fromkeys(find_column(offered, name) for name in listed(names)))
        for names in (covariates, weight_covariates, categorical)
    )
    in_means += [name for name in coded if name not in in_means + in_weights]
    in_weights = in_means if weight_covariates is None else in_weights
    by_row, by_area = {}, {}
    for name in dict.fromkeys(in_means + in_weights):
        frame = table if name in table.columns else graph.data
        (column,) = read_covariates(frame, [name], {name} & set(coded))
        if frame is not table:
            by_area[str(name)], column = column, column.iloc[node]
        by_row[str(name)] = column
    if both := [name for name in values if name in by_row]:
        raise InputError(f"{few(both)} cannot be both an outcome and a covariate.")
    if INTERCEPT in by_row:
        raise InputError("The model has an intercept already: leave out the column 'intercept'.")
    columns = with_baselines([*by_row.values()], baseline)

    keep = _usable(values, node, columns)
    by_row = {str(column.name): column[keep] for column in columns}
    means, weights = (
        design_matrix([by_row[str(name)] for name in names], keep.sum(), most=MOST_TERMS)
        for names in (in_means, in_weights)
    )
    typical, words = {}, {}
    for c in (*means.covariates, *weights.covariates):
        rows, own = by_row[c.name], by_area.get(c.name)
        typical[c.name], words[c.name] = _typical(c, rows, node[keep], own, graph.n)
    usual = Profile(means.covariates, weights.covariates, typical, words, graph.n)
    data = MixtureData(
        graph=graph,
        index=table.index[keep],
        area=node[keep],
        codes=codes,
        outcomes=list(values.columns),
        values=values.to_numpy(dtype=float)[keep],
        design=means.matrix,
        weight_design=weights.matrix,
        profile=usual.changed(profile),
        left_out=int(strays + (node >= 0).sum() - keep.sum()),
    )
    _check_outcomes(data)
    return data


def _typical(
    covariate: Covariate, rows: pd.Series, node: np.ndarray, own: pd.Series | None, areas: int
) -> tuple[np.ndarray, str]:
    """Give each area its ``own`` value of an area-level covariate, and all a common one else."""
    common = rows.mode().iloc[0] if covariate.levels or rows.nunique() == 2 else rows.mean()
    words = common if covariate.levels else f"{common:.4g}"
    columns = np.tile(covariate.encode_one(common), (areas, 1))
    if own is None:
        if rows.groupby(node).nunique().max() > 1:
            return columns, words
        own = rows.groupby(node).first().reindex(range(areas))
    known = (own.isin(covariate.levels) if covariate.levels else own.notna()).to_numpy()
    columns[known] = covariate.encode(own[known])
    return columns, "each area's own" + ("" if known.all() else f" ({words} where unknown)")


def _outcome_frame(table: pd.DataFrame, outcomes: Sequence[str]) -> pd.DataFrame:
    names = [find_column(table.columns, name) for name in outcomes]
    if len(set(names)) < max(len(names), 2) or len(names) > MOST_OUTCOMES:
        raise InputError(
            f"Name from 2 to {MOST_OUTCOMES} different outcomes, such as reading,math; "
            f"got {few(names) if names else 'none'}."
        )
    return pd.DataFrame({str(name): numeric_column(table, name).to_numpy() for name in names})


def _usable(values: pd.DataFrame, node: np.ndarray, columns: list[pd.Series]) -> np.ndarray:
    keep = node >= 0
    lacks = {"every outcome": values.isna().all(axis=1)}
    lacks |= {f"the covariate {column.name!r}": column.isna() for column in columns}
    for what, missing in lacks.items():
        lost = keep & missing.to_numpy()
        keep = keep & ~lost
        if not keep.any():
            raise InputError(f"No row is left to fit: all that remain lack {what}.")
        if lost.any():
            warn(f"Left out {lost.sum():,} of {len(node):,} rows, which lack {what}.")
    return keep


def _check_outcomes(data: MixtureData) -> None:
    for name, column in zip(data.outcomes, data.values.T, strict=True):
        seen = column[~np.isnan(column)]
        if len(seen) <= data.design.shape[1] + 1:
            raise InputError(f"The outcome {name!r} has only {len(seen)} values, too few to fit.")
        if np.ptp(seen) <= 1e-12 * np.abs(seen).max():
            raise InputError(
                f"The outcome {name!r} is constant ({seen[0]:g} in every row), so there is "
                "nothing to model. Choose an outcome that varies."
            )
    complete = np.column_stack([data.design, data.values])[~np.isnan(data.values).any(axis=1)]
    if len(complete) <= 2 * (complete.shape[1] - 1):
        return
    names = [*term_names(data.profile.in_means), *data.outcomes]
    for k, sources in orthonormalise(complete, names)[1].items():
        if names[k] in data.outcomes and sources:
            raise InputError(
                f"The outcome {names[k]!r} is collinear with {few(sources)}: it is a linear "
                "function of them, with no variation of its own. Leave one of them out."
            )
