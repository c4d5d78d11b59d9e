"""The range of Moran's I on a map."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from graphseg import _progress, parallel
from graphseg._records import Record
from graphseg.errors import warn
from graphseg.graph.core import (
    GraphLike,
    WeightedGraph,
    as_graph,
    keep_components,
    link_cache,
    renumbered,
)
from graphseg.graph.links import row_sums
from graphseg.graph.matrices import check_weights, moran_matrix, warn_if_one_way
from graphseg.graph.weights import clustered_side
from graphseg.places import over_places
from graphseg.spectral.solvers import Pairs, Request, solve_requests
from graphseg.spectral.solvers.problem import Problem, in_node_order
from graphseg.spectral.solvers.strategy import check_solver, is_dense, memory_budget

if TYPE_CHECKING:
    import pandas as pd

    from graphseg.spectral.solvers.certificate import Certificate


@dataclass(frozen=True, repr=False, eq=False)
class Bounds(Record):
    """The lowest and highest Moran's I that any variable can have on a map.

    Attributes
    ----------
    lower, upper
        The ends of the range. Under L the lower end is the clustered one.
    residual
        The larger ‖Sx − Ix‖ of the two unit vectors, on the scale of I.
    solvers
        The methods that found the lower and the upper end.
    certificates
        With ``certify=True``, for the lower and the upper end: ``certified``, the ``interval``
        that holds the true end, the number of eigenvalues ``beyond`` it, and any ``reason``.
    """

    weights: str
    lower: float
    upper: float
    residual: float
    solvers: tuple[str, str]
    _graph: WeightedGraph = field(kw_only=True)
    _vectors: tuple[np.ndarray, np.ndarray] = field(kw_only=True)
    certificates: tuple[Certificate, Certificate] | None = None

    @property
    def lower_mode(self) -> pd.Series:
        """A pattern whose I is ``lower``, of mean 0 and length 1, its largest entry positive."""
        return self._graph._by_id(self._vectors[0], "lower_mode")

    @property
    def upper_mode(self) -> pd.Series:
        """A pattern whose I is ``upper``, of mean 0 and length 1, its largest entry positive."""
        return self._graph._by_id(self._vectors[1], "upper_mode")

    def to_frame(self) -> pd.DataFrame:
        """Return one row, with the range and any proof of it."""
        import pandas as pd

        return pd.DataFrame([self._columns()])

    def _columns(self) -> dict[str, Any]:
        row = {name: getattr(self, name) for name in ("weights", "lower", "upper", "residual")}
        if self.certificates is not None:
            row["certified"] = all(proof.certified for proof in self.certificates)
            for end, proof in zip(("lower", "upper"), self.certificates, strict=True):
                row[f"{end}_min"], row[f"{end}_max"] = proof.interval or (None, None)
        return row

    def _rows(self) -> list[dict[str, Any]]:
        return [self._columns()]

    def _title(self) -> str:
        reading = " (low is clustered)" if clustered_side(self.weights) < 0 else ""
        return f"Range of Moran's I under {self.weights}{reading}, on {self._graph.n:,} areas"


@over_places("graph")
def bounds(
    graph: GraphLike,
    weights: str = "P",
    *,
    solver: str = "auto",
    memory: float | str | None = None,
    certify: bool = False,
) -> Bounds:
    """Return the range of Moran's I on a map, and the patterns that reach its ends.

    With x = v − mean(v) and w = Σ|Wᵢⱼ|, I = (n/w)·xᵀWx/xᵀx. Its ends are the extreme eigenvalues
    of (n/w)(W + Wᵀ)/2 among the vectors of mean zero (Duchin, Murphy and Weighill, Corollary 3.5).

    Parameters
    ----------
    weights
        ``"A"``, ``"P"``, ``"L"``, ``"M"`` or ``"M2"``.
    solver
        ``"auto"``, or one of ``"dense"``, ``"lanczos"``, ``"ldl"`` and ``"multigrid"``.
    memory
        What factorisations may take: ``"2GB"``, or a number of GB. By default, a third of it all.
    certify
        Also prove that no eigenvalue lies beyond either end.
    where, aggregate, by
        Measure part of the map, larger areas, or each place alone. See `Places`.

    Returns
    -------
    Bounds

    Examples
    --------
    >>> import graphseg as gs
    >>> found = gs.bounds(gs.generators.cycle(6), weights="A")
    >>> round(found.lower, 6), round(found.upper, 6)
    (-1.0, 0.5)
    """
    return all_bounds(graph, [weights], solver=solver, memory=memory, certify=certify)[0]


def all_bounds(
    graph: GraphLike,
    weights: Sequence[str],
    *,
    solver: str = "auto",
    memory: float | str | None = None,
    certify: bool = False,
) -> list[Bounds]:
    """Return `bounds` under several matrices, which share their preparation and the cores."""
    graph, names = as_graph(graph), [check_weights(name) for name in weights]
    check_solver(solver)
    budget = memory_budget(memory)
    for name in names:
        if name not in ("A", "P"):
            warn_if_one_way(graph, name)
    solved = link_cache(graph, "bounds")
    missing = [name for name in dict.fromkeys(names) if (name, solver) not in solved]
    for name, ends in _solve(graph, missing, solver, budget).items():
        solved[name, solver] = ends
    results = [_record(graph, name, *solved[name, solver]) for name in names]
    return [_certified(result, budget) for result in results] if certify else results


def degree_bounds(graph: GraphLike) -> pd.DataFrame:
    """Return two quick outer bounds on I under A (Duchin, Murphy and Weighill, Lemma 3.2).

    With mean degree d̄, the row ``degree`` is ±d_max/d̄. The row ``eigenvalue`` is λ_min/d̄ and
    λ_max/d̄, from the eigenvalues of A over all vectors, centred or not.

    Returns
    -------
    pandas.DataFrame
        ``lower upper``, for each of the two bounds.
    """
    import pandas as pd
    import scipy.sparse as sp

    graph = as_graph(graph)
    matrix, ratio = moran_matrix(graph, "A"), degree_ratio(graph)
    # On two copies of the map, each eigenvector beside its own negative has mean zero.
    twice = sp.block_diag([matrix, matrix], format="csr")
    ends = [float(pairs.values[0]) for pairs in solve_requests(twice, end_requests("A"))]
    rows = pd.Index(["degree", "eigenvalue"], name="bound")
    return pd.DataFrame([[-ratio, ratio], ends], index=rows, columns=["lower", "upper"])


def degree_ratio(graph: WeightedGraph) -> float:
    """Return the largest degree over the mean degree, which |I| under A cannot exceed."""
    degrees = row_sums(graph.undirected)
    return float(degrees.max() / degrees.mean())


def end_requests(weights: str, k: int = 1) -> list[Request]:
    """Return the requests for the bottom and the top, with what is known of them beforehand."""
    return [Request("bottom", k, limit=0.0 if weights == "M2" else None), Request("top", k)]


def _solve(
    graph: WeightedGraph, names: list[str], solver: str, budget: float
) -> dict[str, list[Pairs]]:
    if not names or is_dense(graph.n, 1, solver):
        # The last digits depend on the number of BLAS threads, and must not depend on `jobs`.
        with parallel.single_threaded_blas():
            return {
                name: solve_requests(_matrix(graph, name), end_requests(name), solver=solver)
                for name in names
            }
    from graphseg.spectral.solvers.layout import places, reordered, survey
    from graphseg.spectral.solvers.sparse import SparseSolver

    def solve(name: str) -> list[Pairs]:
        means = SparseSolver(Problem(_matrix(ordered, name)), layout, solver, budget / workers)
        found = [in_node_order(pairs, order) for pairs in means.solve(end_requests(name))]
        advance()
        return found

    # The matrices with a crowded end go first, so that the cores finish together.
    names = sorted(names, key=["M2", "M", "L", "P", "A"].index)
    workers = min(parallel.worker_count(), len(names))
    with _progress.task("Finding the range", len(names)) as advance:
        # The map is reordered once, for all of its matrices.
        order, layout = survey(graph.undirected)
        keep_components(graph, layout.component[places(order)])
        ordered = renumbered(graph, reordered(graph.adjacency, order))
        with parallel.single_threaded_blas():
            return dict(zip(names, parallel.run_tasks(solve, names, threads=True), strict=True))


def _matrix(graph: WeightedGraph, name: str) -> Any:
    """Return the matrix of I, without repeating the warning about one-way links."""
    if name not in ("A", "P") and not graph.is_symmetric:
        graph = WeightedGraph(graph.undirected)
    return moran_matrix(graph, name)


def _record(graph: WeightedGraph, name: str, bottom: Pairs, top: Pairs) -> Bounds:
    lower, upper = (float(on_scale(pairs, name)[0]) for pairs in (bottom, top))
    return Bounds(
        name,
        min(lower, upper),
        upper,
        max(bottom.residual, top.residual),
        (bottom.solver, top.solver),
        _graph=graph,
        _vectors=(bottom.vectors[:, 0], top.vectors[:, 0]),
    )


def on_scale(pairs: Pairs, weights: str) -> np.ndarray:
    """Return the values, without the rounding that blurs an exact 0 or 1 at a natural limit."""
    values = pairs.values.copy()
    if weights in ("L", "M2"):
        values[values < 1e-15] = 0
    if weights in ("M", "M2"):
        values[values > 1 - 1e-14] = 1
    return values


def _certified(result: Bounds, budget: float) -> Bounds:
    from graphseg.spectral.solvers.certificate import certify_end

    with _progress.task(f"Proving the range under {result.weights}"):
        prove = partial(certify_end, _matrix(result._graph, result.weights), budget=budget)
        proofs = prove(result._vectors[0], "bottom"), prove(result._vectors[1], "top")
    for end, proof in zip(("lower", "upper"), proofs, strict=True):
        if not proof.certified:
            warn(f"The {end} end under {result.weights} is not certified: {proof.reason}.")
    return replace(result, certificates=proofs)
