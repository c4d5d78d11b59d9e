"""Moran's I of many surfaces on one map, such as posterior draws, against the map's range."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from graphseg._records import Record
from graphseg.errors import InputError
from graphseg.graph.core import GraphLike, as_graph
from graphseg.graph.matrices import check_weights, moran_matrix
from graphseg.graph.weights import clustered_side
from graphseg.spectral.bounds import bounds
from graphseg.spectral.inference.moments import null_mean

# Columns are copied and centred about this many numbers at a time.
BLOCK_CELLS = 4_000_000


def position(
    I: ArrayLike, expected: float, lower: float, upper: float, weights: str
) -> NDArray[np.float64]:
    """Place I between −1 and +1, the most clustered pattern possible, with 0 at the null mean.

    It is (I − E)/(upper − E) above the mean E and (I − E)/(E − lower) below it, with the sign
    flipped for L. Where the range is a single point, it is NaN.
    """
    excess = np.asarray(I, dtype=float) - expected
    if upper - lower < 1e-9:
        return np.full_like(excess, np.nan)
    room = np.where(excess >= 0, upper - expected, expected - lower)
    return clustered_side(weights) * np.clip(excess / room, -1, 1)


@dataclass(frozen=True, repr=False, eq=False)
class MoranSurfaces(Record):
    """Moran's I of each of many surfaces.

    Attributes
    ----------
    I, position
        One value per surface; NaN for a surface that is constant or has a gap.
    EI, lower, upper
        The null mean and the range, which belong to the map.
    """

    weights: str
    I: NDArray[np.float64]
    position: NDArray[np.float64]
    EI: float
    lower: float
    upper: float

    def to_frame(self) -> pd.DataFrame:
        """Return one row per surface."""
        shared = {"expected": self.EI, "lower": self.lower, "upper": self.upper}
        return pd.DataFrame(
            {"weights": self.weights, "I": self.I, **shared, "position": self.position}
        )

    def _title(self) -> str:
        return f"Moran's I of {len(self.I):,} surfaces under {self.weights}"


def moran_surfaces(columns: ArrayLike, graph: GraphLike, *, weights: str = "P") -> MoranSurfaces:
    """Measure I = (n/w)·xᵀWx / xᵀx for each column of an array, with no tests.

    Parameters
    ----------
    columns : array of shape (n,) or (n, k)
        One row per area, in node order.
    graph : WeightedGraph or any graph that converts to one
    weights : {"P", "A", "L", "M", "M2"}

    Returns
    -------
    MoranSurfaces
    """
    graph, weights = as_graph(graph), check_weights(weights)
    if isinstance(columns, pd.Series | pd.DataFrame) and not columns.index.equals(graph.ids):
        raise InputError("The surfaces' index is not the graph's ids. Reindex them by g.ids.")
    array = np.asarray(columns)
    if array.ndim not in (1, 2) or len(array) != graph.n:
        raise InputError(
            f"The surfaces have shape {array.shape}, but the graph has {graph.n:,} areas. "
            "Give one row per area and one column per surface."
        )
    matrix = moran_matrix(graph, weights)
    I, expected = moran_of_columns(array.reshape(graph.n, -1), matrix), null_mean(matrix)
    ends = bounds(graph, weights=weights)
    placed = position(I, expected, ends.lower, ends.upper, weights)
    return MoranSurfaces(weights, I, placed, expected, ends.lower, ends.upper)


def moran_of_columns(array: NDArray[Any], matrix: csr_array) -> NDArray[np.float64]:
    """Give I of each column from `moran_matrix`; NaN for one that is constant or has a gap."""
    I = np.full(array.shape[1], np.nan)
    width = max(1, BLOCK_CELLS // len(array))
    for first in range(0, len(I), width):
        block = np.array(array[:, first : first + width], dtype=float, order="C")
        with np.errstate(invalid="ignore"):
            varies = np.ptp(block, axis=0) > 1e-12 * np.abs(block).max(axis=0)
            block -= block.mean(axis=0)
        products, squares = (np.einsum("ij,ij->j", block, b) for b in (matrix @ block, block))
        np.divide(products, squares, out=I[first : first + width], where=varies)
    return I
