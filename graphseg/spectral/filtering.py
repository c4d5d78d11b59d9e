"""Moran eigenvector maps, and their use as a spatial filter in a regression."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from graphseg._records import Record
from graphseg.errors import warn
from graphseg.graph.core import GraphLike, WeightedGraph, as_graph
from graphseg.graph.matrices import check_weights, moran_matrix
from graphseg.graph.values import node_values
from graphseg.spectral.inference.moments import NullMoments, normal_variance, null_moments
from graphseg.spectral.inference.tails import check_level, normal_test
from graphseg.spectral.spectrum import Spectrum, clustered_end, find_modes
from graphseg.spectral.variables import (
    Design,
    complete_columns,
    covariate_columns,
    regression_design,
)

__all__ = ["SpatialFilter", "moran_eigenvectors", "spatial_filter"]

Floats = NDArray[np.float64]

# Up to this many areas a third of the modes are candidates; on larger maps, a fixed number.
SMALL_MAP = 4000
LARGE_MAP_CANDIDATES = 100


@dataclass(frozen=True, repr=False, eq=False)
class SpatialFilter(Record):
    """Eigenvector maps that, added to a regression, take the pattern out of its residuals.

    Attributes
    ----------
    vectors
        The chosen maps by id, in the order chosen. Add them to a model as covariates.
    coefficients
        Of the intercept, the covariates and the maps. The maps are orthogonal to the covariates,
        so they change the covariates' standard errors but not their coefficients.
    pattern, residuals
        The maps' fitted part of the variable, and what is left.
    steps
        The residuals' I, its null mean, z and two-sided p, and R², before and after each choice.
        The p-values take no account of the selection.
    """

    variable: str
    weights: str
    vectors: pd.DataFrame
    coefficients: pd.Series
    pattern: pd.Series
    residuals: pd.Series
    steps: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """Return the steps of the selection."""
        return self.steps.copy()

    def _title(self) -> str:
        count = self.vectors.shape[1]
        return f"Spatial filter for {self.variable} under {self.weights}: {count:,} maps chosen"


def moran_eigenvectors(
    graph: GraphLike,
    *,
    k: int = 10,
    weights: str = "P",
    covariates: Any = None,
    end: str | None = None,
) -> Spectrum:
    """Return the k most extreme patterns that are uncorrelated with each other and the covariates.

    They are the eigenvectors of ΠSΠ, where S = (n/w)(W + Wᵀ)/2 and Π projects off a constant and
    the covariates. Each eigenvalue is its pattern's Moran's I. With no covariates they are the
    modes of `spectrum`.

    Parameters
    ----------
    graph : WeightedGraph or any graph that converts to one
    k : int
    weights : {"P", "A", "L", "M", "M2"}
    covariates : optional
        One or several variables, as in `moran`.
    end : {"top", "bottom"}, optional
        The end of I to start from; by default the clustered one.

    Examples
    --------
    >>> import graphseg as gs
    >>> gs.moran_eigenvectors(gs.datasets.load("georgia"), k=4, covariates="PctPov").modes.shape
    (159, 4)
    """
    graph, weights = as_graph(graph), check_weights(weights)
    columns, graph = complete_columns(covariate_columns(covariates, graph), graph, "error")
    design = regression_design(columns, graph.n)
    return _eigenvectors(graph, weights, design, k, end or clustered_end(weights))


def _eigenvectors(graph: WeightedGraph, weights: str, design: Design, k: int, end: str) -> Spectrum:
    return find_modes(graph, weights, k, end, exclude=design.basis[:, 1:])


def spatial_filter(
    values: Any,
    graph: GraphLike,
    *,
    covariates: Any = None,
    weights: str = "P",
    candidates: int | None = None,
    alpha: float = 0.05,
    missing: str = "error",
) -> SpatialFilter:
    """Add eigenvector maps to a regression, one at a time, until its residuals show no pattern.

    Each step takes the map that brings the residuals' z-score, (I − E[I]) / √Var I, closest to
    zero. Removing a map with eigenvalue λ and coefficient c from residuals e gives
    I = (eᵀSe − λc²) / (eᵀe − c²), so no step refits the regression.

    Parameters
    ----------
    values, graph, covariates, weights, missing
        As in `moran`. On a large irregular map prefer M, whose leading maps are broad.
    candidates : int, optional
        How many maps to choose from, at the end of the range toward which the residuals lean.
        By default a third of all maps up to 4,000 areas, and 100 beyond.
    alpha : float
        Stop once the residuals' two-sided p-value exceeds this. A warning says if it never does.

    Examples
    --------
    >>> import graphseg as gs
    >>> found = gs.spatial_filter("PctBlack", gs.datasets.load("georgia"), covariates="PctPov")
    >>> bool(found.steps.p.iloc[0] < 0.05 < found.steps.p.iloc[-1])
    True
    """
    graph, weights = as_graph(graph), check_weights(weights)
    check_level(alpha, "alpha")
    columns = [node_values(values, graph), *covariate_columns(covariates, graph)]
    (series, *regressors), graph = complete_columns(columns, graph, missing)
    design = regression_design(regressors, graph.n)
    unit, matrix = design.unit_residuals(series), moran_matrix(graph, weights)
    moments, I = null_moments(matrix, design.basis), float(unit @ (matrix @ unit))
    if candidates is None:
        candidates = max(moments.freedom // 3, 1) if graph.n <= SMALL_MAP else LARGE_MAP_CANDIDATES
    maps = _eigenvectors(
        graph, weights, design, candidates, "top" if moments.mean < I else "bottom"
    )
    chosen, steps = _select(I, moments, maps.values, (unit @ maps.modes.to_numpy()) ** 2, alpha)
    if steps.p.iloc[-1] <= alpha:
        warn(
            f"The best of {candidates:,} maps leave a pattern in the residuals of {series.name} "
            f"(z = {steps.z.iloc[-1]:.1f}). Raise candidates, or try other weights."
        )
    return _fitted(series, weights, design, maps.modes.iloc[:, chosen], steps)


def _select(
    I: float, moments: NullMoments, levels: Floats, shares: Floats, alpha: float
) -> tuple[list[int], pd.DataFrame]:
    """Choose maps greedily, given each map's I and its share of the residuals' variance."""
    # The rows are eᵀSe, eᵀe, tr B, tr B² and the degrees of freedom; a map subtracts its column.
    state = np.array([I, 1, moments.trace, moments.square_trace, moments.freedom])
    removes = np.array([shares * levels, shares, levels, levels**2, np.ones_like(levels)])
    z, p = normal_test(I - moments.mean, moments.variance, "two-sided")
    rows = [(I, moments.mean, float(z), float(p), 1.0)]
    chosen: list[int] = []
    while rows[-1][3] <= alpha and len(chosen) < min(len(levels), moments.freedom - 2):
        product, left, trace, square_trace, freedom = state[:, None] - removes
        # A map that fits the residuals exactly leaves no pattern, and no I either.
        explained = left < 1e-12
        after, mean = product / np.where(explained, np.nan, left), trace / freedom
        variance = np.maximum(normal_variance(trace, square_trace, freedom), 0)
        z, p = normal_test(after - mean, np.where(explained, 0, variance), "two-sided")
        distance = np.abs(np.nan_to_num(z))
        distance[chosen] = np.inf
        best = int(distance.argmin())
        if distance[best] >= abs(rows[-1][2]):
            break
        chosen.append(best)
        rows.append((after[best], mean[best], z[best], p[best], left[best]))
        state -= removes[:, best]
    return chosen, pd.DataFrame(rows, columns=["I", "expected", "z", "p", "left"])


def _fitted(
    series: pd.Series, weights: str, design: Design, vectors: pd.DataFrame, steps: pd.DataFrame
) -> SpatialFilter:
    values = series.to_numpy()
    residuals = design.residuals(values)
    loadings = vectors.T @ residuals
    pattern = (vectors @ loadings).rename("pattern")
    unexplained = residuals.var() / values.var()
    steps.insert(0, "added", ["", *vectors.columns])
    steps["r_squared"] = 1 - unexplained * steps.pop("left")
    return SpatialFilter(
        variable=str(series.name),
        weights=weights,
        vectors=vectors,
        coefficients=pd.concat([design.coefficients(values), loadings]).rename("coefficient"),
        pattern=pattern,
        residuals=(residuals - pattern).rename("residual"),
        steps=steps.rename_axis("step"),
    )
