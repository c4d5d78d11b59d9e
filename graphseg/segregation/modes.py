"""The smoothest patterns of a map when people, not areas, are the measure."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from graphseg import _progress
from graphseg._records import Record
from graphseg.counts.groups import group_values
from graphseg.counts.values import areas_text, check_counts
from graphseg.errors import InputError, counted
from graphseg.graph.core import GraphLike, WeightedGraph, as_graph
from graphseg.graph.matrices import warn_if_one_way
from graphseg.limits import check_dense
from graphseg.spectral.solvers.pencil import Pencil
from graphseg.spectral.solvers.problem import leading_sign, piece_contrasts


@dataclass(frozen=True, repr=False, eq=False)
class PopulationModes(Record):
    """The slowest modes of diffusion among people, without the constant one.

    Attributes
    ----------
    values
        Each mode's rate μ, rising. It is 0 for a contrast between separate pieces of the map.
    modes
        Columns ``mode_1``, ``mode_2``, ... by id. Weighted by people, they are orthonormal and
        have mean 0. The largest entry of each is positive. An empty area holds its neighbours'
        mean, and a piece with no people is missing.
    """

    values: np.ndarray
    modes: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """Return one row per mode, with its rate."""
        return pd.DataFrame({"rate": self.values}, index=pd.Index(self.modes.columns, name="mode"))

    def _title(self) -> str:
        return "The smoothest patterns among people, and their rates μ"


def population_modes(graph: GraphLike, total: Any, *, k: int = 6) -> PopulationModes:
    """Return the ``k`` smoothest modes of Lψ = μ·diag(people)ψ, after the constant one.

    These are the patterns that `scales` weighs most at large sizes.

    Parameters
    ----------
    total : str, array or Series
        The number of people in each area.

    Returns
    -------
    PopulationModes

    Examples
    --------
    >>> import graphseg as gs
    >>> gs.population_modes(gs.generators.cycle(4), [10, 10, 10, 10], k=3).values.round(6).tolist()
    [0.2, 0.2, 0.4]
    """
    graph = as_graph(graph)
    totals = group_values(total, graph, name="total")
    check_counts(totals)
    if (gaps := totals.isna().to_numpy()).any():
        raise InputError(
            f"{totals.name} is missing for {areas_text(graph.ids[gaps])}. Give 0 for an empty one."
        )
    peopled = int(np.count_nonzero(totals))
    if not isinstance(k, Integral) or not 1 <= k < peopled:
        raise InputError(
            f"k is {k!r}, but people live in {counted(peopled, 'area')}, which gives "
            f"{counted(max(peopled - 1, 0), 'mode')}."
        )
    check_dense(graph.n, peopled if k > peopled / 5 else 2 * k, "these modes")
    pencil = Links.of(graph).pencil(totals.to_numpy())
    vectors = piece_contrasts(pencil.pieces, pencil.masses, k).T
    values = np.zeros(vectors.shape[1])
    if k > len(values):
        with _progress.task("Finding modes"):
            rates, others = pencil.lowest_modes(k - len(values))
        values, vectors = np.r_[values, rates], np.c_[vectors, others]
    vectors *= [leading_sign(vector / pencil.roots) for vector in vectors.T]
    names = [f"mode_{number}" for number in range(1, k + 1)]
    modes = pd.DataFrame(pencil.on_all_rows(vectors / pencil.roots[:, None]), graph.ids, names)
    return PopulationModes(values, modes)


@dataclass(frozen=True)
class Links:
    """All that diffusion needs of a map. It is cut into places far faster than a graph is.

    ``positions`` numbers each area within its place, and ``connected`` is the graph's rule.
    """

    matrix: sp.csr_array
    pieces: np.ndarray
    connected: bool
    positions: np.ndarray | None = None

    @classmethod
    def of(cls, graph: WeightedGraph, places: Collection[np.ndarray] | None = None) -> Links:
        """Return a graph's links, less any between ``places``, which are sets of positions."""
        warn_if_one_way(graph, "L")
        if places is None:
            return cls(graph.undirected, graph.component_labels, graph.rule.connected)
        place, positions = np.full((2, graph.n), -1, np.int32)
        for number, rows in enumerate(places):
            place[rows], positions[rows] = number, np.arange(len(rows))
        matrix = graph.undirected.copy()
        matrix.data *= np.repeat(place, np.diff(matrix.indptr)) == place[matrix.indices]
        matrix.eliminate_zeros()
        return cls(matrix, connected_components(matrix, False)[1], graph.rule.connected, positions)

    def take(self, rows: np.ndarray) -> Links:
        """Return one of the places."""
        assert self.positions is not None
        whole = self.matrix
        degrees = whole.indptr[rows + 1] - whole.indptr[rows]
        starts = np.append(0, np.cumsum(degrees))
        entries = np.repeat(whole.indptr[rows] - starts[:-1], degrees) + np.arange(starts[-1])
        own = whole.data[entries], self.positions[whole.indices[entries]], starts
        pieces = np.unique(self.pieces[rows], return_inverse=True)[1]
        return Links(sp.csr_array(own, (len(rows), len(rows))), pieces, self.connected)

    def pencil(self, totals: np.ndarray) -> Pencil:
        """Return the eigenproblem of the map and its people."""
        return Pencil(self.matrix, totals, self.pieces)
