"""The modes of Moran's I: uncorrelated patterns, each with its own I."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from graphseg import _progress
from graphseg._records import Record
from graphseg.errors import InputError
from graphseg.graph.core import GraphLike, WeightedGraph, as_graph
from graphseg.graph.matrices import check_weights, moran_matrix
from graphseg.graph.weights import clustered_side
from graphseg.limits import check_dense
from graphseg.spectral.bounds import end_requests, on_scale
from graphseg.spectral.solvers import solve_requests

if TYPE_CHECKING:
    import pandas as pd

ENDS = ("bottom", "top")


@dataclass(frozen=True, repr=False, eq=False)
class Spectrum(Record):
    """Modes from one end of the range of Moran's I, the most extreme first.

    Attributes
    ----------
    values
        Each mode's I.
    modes
        Columns ``mode_1``, ``mode_2``, ... by id. They are orthonormal and have mean 0, and the
        largest entry of each is positive (the first of them, in a tie).
    residual
        The largest ‖Sx − Ix‖ among the modes, on the scale of I.
    """

    weights: str
    end: str
    values: np.ndarray
    modes: pd.DataFrame
    residual: float
    solver: str

    def to_frame(self) -> pd.DataFrame:
        """Return one row per mode, with its I."""
        import pandas as pd

        index = pd.Index(self.modes.columns, name="mode")
        return pd.DataFrame({"weights": self.weights, "I": self.values}, index=index)

    def _title(self) -> str:
        kind = "clustered" if self.end == clustered_end(self.weights) else "alternating"
        return f"Modes from the {self.end} ({kind}) end of Moran's I under {self.weights}"


def clustered_end(weights: str) -> str:
    """Return the end of I at which neighbours are alike: the bottom under L, else the top."""
    return "top" if clustered_side(weights) > 0 else "bottom"


def check_modes(n: int, k: int | None, end: str | None = None) -> int:
    """Refuse a request for modes that the map does not have, and return their number."""
    if end is not None and end not in ENDS:
        raise InputError(f"Unknown end {end!r}. Choose top or bottom.")
    count = n - 1 if k is None else k
    if not isinstance(count, Integral) or not 1 <= count < n:
        raise InputError(f"k is {k!r}, but a map of {n:,} areas has modes 1 to {n - 1:,}.")
    check_dense(n, int(count), "these modes")
    return int(count)


def check_among_people(weights: str, end: str | None) -> None:
    """Refuse a matrix or an end that the modes among people do not have."""
    if check_weights(weights) not in ("P", "L") or end not in (None, "bottom"):
        raise InputError(
            "`total=` gives the smoothest modes of L among people, so leave out `weights=` and "
            "`end=`."
        )


def spectrum(
    graph: GraphLike,
    weights: str = "P",
    *,
    k: int | None = None,
    end: str | None = None,
    solver: str = "auto",
    memory: float | str | None = None,
) -> Spectrum:
    """Return the ``k`` most extreme modes at one end of the range of Moran's I.

    They are the eigenvectors of (n/w)(W + Wᵀ)/2 among the vectors of mean zero. Any variable's I
    is an average of their values (Duchin, Murphy and Weighill, Theorem 3.4).

    Parameters
    ----------
    k
        How many modes. By default all n − 1, for a map of up to 10,000 areas.
    end
        ``"top"`` or ``"bottom"`` of I. By default the clustered end, which is the bottom under L.
    weights, solver, memory
        As in `bounds`.

    Returns
    -------
    Spectrum

    Examples
    --------
    >>> import graphseg as gs
    >>> gs.spectrum(gs.generators.cycle(6), weights="A", k=3).values.round(6).tolist()
    [0.5, 0.5, -0.5]
    """
    return find_modes(as_graph(graph), check_weights(weights), k, end, solver=solver, memory=memory)


def find_modes(
    graph: WeightedGraph, weights: str, k: int | None, end: str | None, **options: Any
) -> Spectrum:
    """Return `spectrum`'s result. The options are those of `solve_requests`."""
    import pandas as pd

    count, end = check_modes(graph.n, k, end), end or clustered_end(weights)
    request = end_requests(weights, count)[ENDS.index(end)]
    with _progress.task(f"Finding modes under {weights}"):
        [pairs] = solve_requests(moran_matrix(graph, weights), [request], **options)
    names = [f"mode_{number}" for number in range(1, count + 1)]
    modes = pd.DataFrame(pairs.vectors, index=graph.ids, columns=names, copy=False)
    return Spectrum(weights, end, on_scale(pairs, weights), modes, pairs.residual, pairs.solver)


def spectral_gap(graph: GraphLike, weights: str = "P", *, end: str | None = None) -> float:
    """Return the difference in I between the two most extreme modes at one end.

    Where it is small, quite different patterns come close to the extreme. ``end`` is as in
    `spectrum`.

    Returns
    -------
    float
    """
    first, second = spectrum(graph, weights, k=2, end=end).values
    return float(abs(first - second))


def fiedler_partition(graph: GraphLike) -> pd.Series:
    """Split a map in two where few edges are cut: True where L's smoothest mode is positive.

    On a map in pieces the largest is split, unless it holds under two thirds of the areas. Every
    other piece goes whole to the side that is smaller so far.

    Returns
    -------
    pandas.Series
        Each area's side, by id.
    """
    graph = as_graph(graph)
    pieces = graph.component_labels
    sizes, side = np.bincount(pieces), np.zeros(graph.n, bool)
    largest, *others = np.argsort(-sizes, kind="stable")
    if sizes[largest] >= graph.n * 2 / 3:
        mainland = graph.subgraph(pieces == largest) if others else graph
        mode = spectrum(mainland, "L", k=1).modes["mode_1"].to_numpy()
        side[pieces == largest] = mode > 1e-9 * mode.max()
    lead, is_true = 2 * side.sum() - sizes[largest], np.zeros(len(sizes), bool)
    for piece in others:
        is_true[piece] = lead < 0
        lead += sizes[piece] if lead < 0 else -sizes[piece]
    side |= is_true[pieces]
    return graph._by_id(side, "side")


def rayleigh_quotient(values: Any, graph: GraphLike, weights: str = "P") -> float:
    """Return the generalized Rayleigh quotient (n/w)·vᵀΠWΠv / vᵀΠv, where Π removes the mean.

    This is Moran's I alone, with none of the inference of `moran`.

    Returns
    -------
    float
    """
    from graphseg.spectral.subjects import plain_subject

    subject = plain_subject(values, graph)
    return float(subject.unit @ (moran_matrix(subject.graph, weights) @ subject.unit))
