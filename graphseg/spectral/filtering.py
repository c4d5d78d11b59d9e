"""Moran eigenvector maps, and their use as a spatial filter in a regression."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import pandas as pd

from graphseg._records import Record
from graphseg.counts.design import with_references
from graphseg.graph.core import GraphLike, WeightedGraph, as_graph
from graphseg.graph.matrices import check_weights, moran_matrix
from graphseg.spectral.inference.moments import null_moments
from graphseg.spectral.inference.tails import check_level
from graphseg.spectral.selection import no_selection, select_beside_covariates, select_greedily
from graphseg.spectral.spectrum import Spectrum, check_modes, clustered_end, find_modes
from graphseg.spectral.subjects import Subject, one_subject
from graphseg.spectral.variables import complete_columns, covariate_columns, regression_design

# Up to this many areas a third of the modes are candidates; on larger maps, a fixed number.
SMALL_MAP = 4000
LARGE_MAP_CANDIDATES = 100

_latest_modes: WeakKeyDictionary[WeightedGraph, Spectrum] = WeakKeyDictionary()


@dataclass(frozen=True, repr=False, eq=False)
class SpatialFilter(Record):
    """A regression with the eigenvector maps that take the pattern out of its residuals.

    Attributes
    ----------
    table
        For the intercept and each covariate's terms: ``coefficient``, its standard error ``se``,
        the 95% interval from ``lower`` to ``upper``, and the two-sided ``p``.
    coefficients
        Of the intercept, the covariates and the maps.
    vectors
        The chosen maps by id, in the order chosen. They are there to be drawn. Refitting with
        them in another program gives p-values that are too small, so report `table`.
    pattern, residuals
        The maps' fitted part of the variable, and what is left.
    steps
        The residuals' I, its null mean, z and two-sided p, and R², before and after each choice.
        These p-values take no account of the selection.
    """

    variable: str
    weights: str
    vectors: pd.DataFrame
    coefficients: pd.Series
    pattern: pd.Series
    residuals: pd.Series
    steps: pd.DataFrame
    table: pd.DataFrame

    @property
    def standard_errors(self) -> pd.Series:
        """The column ``se`` of `table`. The maps were chosen for their fit, so they have none."""
        return self.table["se"]

    @property
    def p_values(self) -> pd.Series:
        """The column ``p`` of `table`."""
        return self.table["p"]

    def to_frame(self) -> pd.DataFrame:
        """Return the steps of the selection."""
        return self.steps.copy()

    def _preview(self) -> pd.DataFrame:
        return self.table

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
    modes of `spectrum` (Tiefelsdorf and Griffith, 2007).

    Parameters
    ----------
    graph : WeightedGraph or any graph that converts to one
    k : int
    weights : {"P", "A", "L", "M", "M2"}
    covariates : optional
        One or several variables, as in `moran`.
    end : {"top", "bottom"}, optional
        The end of I to start from; by default the clustered one.

    Returns
    -------
    Spectrum

    Examples
    --------
    >>> import graphseg as gs
    >>> gs.moran_eigenvectors(gs.datasets.load("georgia"), k=4, covariates="PctPov").modes.shape
    (159, 4)
    """
    graph, weights = as_graph(graph), check_weights(weights)
    columns, graph = complete_columns(covariate_columns(covariates, graph), graph, "error")
    design = regression_design(columns, graph.n)
    return find_modes(graph, weights, k, end, exclude=design.basis[:, 1:])


def spatial_filter(
    values: Any,
    graph: GraphLike,
    *,
    covariates: Any = None,
    categorical: Any = (),
    baseline: Any = (),
    weights: str = "P",
    candidates: int | None = None,
    alpha: float = 0.05,
    total: Any = None,
    empty: str | None = None,
    missing: str = "error",
) -> SpatialFilter:
    """Fit a regression, adding eigenvector maps until its residuals show no spatial pattern.

    With no covariates, each step takes the map that brings the residuals' z-score closest to zero.
    With covariates, the maps are M's smooth modes. Those that carry a covariate's own pattern go
    in first, and then those that carry the residuals'.

    A coefficient is wᵀy for known weights w, and with residuals e its variance is::

        ‖w‖² ‖e‖² · Var r

    where r is the chance correlation of w with e, as in `correlate`; or a spatial jackknife's
    variance, if that is larger. So the standard errors allow for any pattern that the maps leave,
    and for noise that differs between areas.

    Parameters
    ----------
    values, graph, weights, total, empty, missing
        As in `moran`. The weights are those of the residuals' test.
    covariates : optional
        One or several variables, as in `moran`. Text, and a pandas categorical, give a term for
        each level but the reference.
    categorical : str or list of str, optional
        Covariates whose numbers are codes for categories.
    baseline : str or dict, optional
        The reference level of a category, as ``"COL=LEVEL"``. By default it is the first.
    candidates : int, optional
        How many maps to choose from, at the end of the range toward which the residuals lean.
        By default a third of all maps up to 4,000 areas, and 100 beyond.
    alpha : float
        Stop once the residuals' two-sided p-value exceeds this.

    Returns
    -------
    SpatialFilter

    Examples
    --------
    >>> import graphseg as gs
    >>> found = gs.spatial_filter("PctBlack", gs.datasets.load("georgia"), covariates="PctPov")
    >>> bool(found.steps.p.iloc[0] < 0.05 < found.steps.p.iloc[-1])
    True
    >>> bool(found.table.lower["PctPov"] > 0)
    True
    """
    from graphseg.spectral.chance import chance_on
    from graphseg.spectral.coefficients import coefficient_table

    graph, weights = as_graph(graph), check_weights(weights)
    check_level(alpha, "alpha")
    regressors = covariate_columns(covariates, graph, categorical, baseline)
    subject = one_subject(values, graph, total, empty, missing, regressors, null="areas")
    series, y, design = subject.values, subject.values.to_numpy(), subject.design
    vectors, steps = _choose(subject, weights, candidates, alpha)

    maps, chance = vectors.to_numpy(), chance_on(graph, subject.graph)
    table = coefficient_table(y, design, maps, chance)
    unfiltered = y - design.matrix @ table["coefficient"].to_numpy()
    loadings = vectors.T @ unfiltered
    pattern = (vectors @ loadings).rename("pattern")
    steps.insert(0, "added", steps.pop("added"))
    steps["r_squared"] = 1 - design.residuals(y).var() / y.var() * steps.pop("left")
    return SpatialFilter(
        variable=str(series.name),
        weights=weights,
        vectors=vectors,
        coefficients=pd.concat([table["coefficient"], loadings]).rename("coefficient"),
        pattern=pattern,
        residuals=(unfiltered - pattern).rename("residual"),
        steps=steps.rename_axis("step"),
        table=with_references(table, design.references).rename_axis("term"),
    )


def _choose(
    subject: Subject, weights: str, candidates: int | None, alpha: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the chosen maps, and the residuals' tests along the way."""
    graph, design, unit = subject.graph, subject.design, subject.unit
    matrix = moran_matrix(graph, weights)
    moments, I = null_moments(matrix, design.basis), float(unit @ (matrix @ unit))
    if candidates is None:
        candidates = max(moments.freedom // 3, 1) if graph.n <= SMALL_MAP else LARGE_MAP_CANDIDATES
    end = "top" if moments.mean < I else "bottom"
    check_modes(graph.n, candidates)
    if (steps := no_selection(I, moments)).p[0] > alpha:
        return pd.DataFrame(index=graph.ids, dtype=float), steps.assign(added="")
    if not design.covariates:
        pool = find_modes(graph, weights, candidates, end)
        shares = (unit @ pool.modes.to_numpy()) ** 2
        chosen, steps = select_greedily(I, moments, pool.values, shares, alpha)
    else:
        # Under A and P a smooth field is not a sum of smooth modes: it leaves a trace of the
        # degrees, which all smooth fields share and which would pass for a relation.
        source = ("M", "top") if end == clustered_end(weights) else (weights, end)
        pool = _map_modes(graph, *source, candidates)
        maps = pool.modes.to_numpy()
        chosen, steps = select_beside_covariates(matrix, moments, design, unit, maps, alpha)
    vectors = pool.modes.iloc[:, chosen].copy()
    return vectors, steps.assign(added=["", *vectors.columns])


def _map_modes(graph: WeightedGraph, weights: str, end: str, k: int) -> Spectrum:
    """Return the map's own modes. They take most of the time, so the next model reuses them."""
    known = _latest_modes.get(graph)
    if known is None or (known.weights, known.end, len(known.values)) != (weights, end, k):
        mutual = WeightedGraph(graph.undirected, ids=graph.ids) if weights == "M" else graph
        known = _latest_modes[graph] = find_modes(mutual, weights, k, end)
    return known
