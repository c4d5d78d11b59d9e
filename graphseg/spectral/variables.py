"""Variables and covariates, checked and made ready to measure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from graphseg.errors import InputError, few, warn
from graphseg.graph.core import GraphLike, WeightedGraph, as_graph
from graphseg.graph.limits import check_dense
from graphseg.graph.values import check_varies, complete_values, node_values

Floats = NDArray[np.float64]

# A column with less than this share of its length left after projection is a combination of others.
COLLINEAR = 1e-9


def varying_values(values: Any, graph: GraphLike, missing: str) -> tuple[pd.Series, WeightedGraph]:
    """Give one complete, non-constant variable, and the graph that it lies on."""
    series, graph = complete_values(values, as_graph(graph), missing)
    check_varies(series)
    return series, graph


def unit_deviations(values: pd.Series | Floats) -> Floats:
    """Centre values and scale them to length one, with no overflow at any magnitude."""
    deviations = np.asarray(values) / np.abs(values).max()
    # The second pass removes the rounding error of a mean that is large beside the spread.
    for _ in range(2):
        deviations -= deviations.mean()
    return deviations / np.linalg.norm(deviations)


def holds_several(values: Any) -> bool:
    """Whether values are a collection of variables, even a collection of one."""
    if isinstance(values, list | tuple):
        return not values or isinstance(values[0], str) or np.ndim(values[0]) > 0
    if isinstance(values, np.ndarray):
        return values.ndim == 2 and values.shape[1] != 1
    return isinstance(values, pd.DataFrame | pd.Index)


def node_columns(values: Any, graph: WeightedGraph, name: str) -> list[pd.Series]:
    """Give one variable, or each of a list, table or two-dimensional array, in node order."""
    if not holds_several(values):
        return [node_values(values, graph, name=name)]
    if isinstance(values, pd.DataFrame):
        values = [column for _, column in values.items()]
    elif isinstance(values, np.ndarray):
        if len(values) != graph.n:
            raise InputError(
                f"The {name} array has {len(values):,} rows for {graph.n:,} areas. "
                "Give one row per area and one column per variable."
            )
        values = values.T
    return [node_values(item, graph, name=f"{name}_{k}") for k, item in enumerate(values, start=1)]


def covariate_columns(covariates: Any, graph: WeightedGraph) -> list[pd.Series]:
    """Give the covariates, if there are any, in node order."""
    return [] if covariates is None else node_columns(covariates, graph, "covariate")


def complete_columns(
    columns: Sequence[pd.Series], graph: WeightedGraph, missing: str
) -> tuple[list[pd.Series], WeightedGraph]:
    """Settle the gaps of several variables, which all end on one graph."""
    settled = list(columns)
    for position in range(len(settled)):
        settled[position], kept = complete_values(settled[position], graph, missing)
        if kept is not graph:
            settled, graph = [column.reindex(kept.ids) for column in settled], kept
    return settled, graph


@dataclass(frozen=True, eq=False)
class Design:
    """The regressors whose fit is taken out of a variable: a constant, then any covariates.

    Attributes
    ----------
    covariates
        Those that were kept.
    basis
        Orthonormal columns with the regressors' span; the first is constant.
    """

    covariates: tuple[pd.Series, ...]
    basis: Floats

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(str(column.name) for column in self.covariates)

    def residuals(self, values: Floats) -> Floats:
        """Give the least-squares residuals."""
        return _project_off(self.basis, values)

    def coefficients(self, values: Floats) -> pd.Series:
        """Give the least-squares coefficients, by name."""
        regressors = np.column_stack([np.ones(len(values)), *self.covariates])
        solved = np.linalg.solve(self.basis.T @ regressors, self.basis.T @ values)
        return pd.Series(solved, index=["intercept", *self.names])

    def unit_residuals(self, values: pd.Series) -> Floats:
        """Give the residuals at length one, refusing a variable that leaves none."""
        check_varies(values)
        unit = unit_deviations(values)
        if not self.covariates:
            return unit
        residuals = self.residuals(unit)
        length = np.linalg.norm(residuals)
        if length < COLLINEAR:
            raise InputError(
                f"The covariates ({few(self.names)}) fit {values.name} exactly, so there are no "
                "residuals to measure. Leave out any covariate that restates the variable."
            )
        return residuals / length


def regression_design(covariates: Sequence[pd.Series], n: int) -> Design:
    """Orthonormalise a constant and the covariates, dropping any that the earlier ones span."""
    check_dense(n, len(covariates) + 1, "the covariates")
    basis = np.empty((n, len(covariates) + 1), order="F")
    basis[:, 0] = n**-0.5
    kept: list[pd.Series] = []
    for column in covariates:
        if column.min() == column.max():
            continue  # the caller's own intercept
        rest = _project_off(basis[:, : len(kept) + 1], unit_deviations(column))
        if np.linalg.norm(rest) < COLLINEAR:
            warn(f"Left out the covariate {column.name}, which is a combination of the others.")
            continue
        kept.append(column)
        basis[:, len(kept)] = rest / np.linalg.norm(rest)
    if kept and len(kept) > n - 3:
        raise InputError(f"{n:,} areas are too few for {len(kept):,} covariates. Use fewer.")
    return Design(tuple(kept), np.ascontiguousarray(basis[:, : len(kept) + 1]))


def _project_off(basis: Floats, values: Floats) -> Floats:
    # Twice, so that what is left is orthogonal to the basis even when little is left.
    for _ in range(2):
        values = values - basis @ (basis.T @ values)
    return values
