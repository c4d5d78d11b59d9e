"""Where two weight matrices disagree about Moran's I."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import csr_array

from graphseg._records import Record
from graphseg.errors import InputError
from graphseg.graph.core import GraphLike
from graphseg.graph.matrices import weight_names
from graphseg.graph.weights import clustered_side
from graphseg.spectral.subjects import one_subject


def contributions(matrix: csr_array, unit: NDArray[np.float64]) -> NDArray[np.float64]:
    """Give each area's part in I, for deviations of length one."""
    return unit * (matrix @ unit) * (len(unit) / np.abs(matrix.data).sum())


@dataclass(frozen=True, repr=False, eq=False)
class WeightComparison(Record):
    """The areas that make Moran's I differ between two matrices.

    Attributes
    ----------
    weights, I
        The two matrices, and the global statistic under each.
    contributions
        Each area's contribution under each matrix.
    D, rank
        The absolute difference of the two, and its rank: 1 for the largest. An area whose share was
        filled in has neither.
    empty
        The ids of the areas where nobody lives, whether filled in or left out.
    """

    weights: tuple[str, str]
    I: tuple[float, float]
    values: pd.Series
    degrees: pd.Series
    contributions: pd.DataFrame
    D: pd.Series
    rank: pd.Series
    empty: pd.Index

    @property
    def variable(self) -> str:
        """The variable's name."""
        return str(self.values.name)

    def to_frame(self) -> pd.DataFrame:
        """Return one row per area, in node order."""
        parts = [self.values.rename("value"), self.degrees, self.contributions, self.D, self.rank]
        return pd.concat(parts, axis=1)

    def top(self, k: int = 10) -> pd.DataFrame:
        """Return the k areas with the largest D, largest first."""
        return self.to_frame().dropna(subset="rank").nsmallest(k, "rank")

    def _title(self) -> str:
        (first, second), (one, other) = self.weights, self.I
        return (
            f"Moran's I of {self.variable} is {one:.4f} under {first} and {other:.4f} under "
            f"{second}\nThe areas where they differ most:"
        )

    def _preview(self) -> pd.DataFrame:
        return self.top()


def compare_weights(
    values: Any,
    graph: GraphLike,
    *,
    total: Any = None,
    empty: str | None = None,
    weights: Sequence[str] = ("A", "M"),
    covariates: Any = None,
    missing: str = "error",
) -> WeightComparison:
    """Rank the areas by how far two matrices disagree about them.

    With Iᵢ an area's contribution to Moran's I, as in `local_moran`::

        Dᵢ = |Iᵢ(v; A) − Iᵢ(v; M)|

    A and M agree on a regular graph. D is largest in areas with few neighbours and a value
    unlike theirs, such as a prison or a military base (Duchin, Murphy and Weighill).

    Parameters
    ----------
    values : str, array or Series
    graph : WeightedGraph or any graph that converts to one
    weights : two of "A", "P", "M" and "M2"
    total, empty, covariates, missing
        As in `moran`.

    Returns
    -------
    WeightComparison

    Examples
    --------
    >>> import graphseg as gs
    >>> gs.compare_weights("PctBlack", gs.datasets.load("georgia")).top(3)["rank"].tolist()
    [1, 2, 3]
    """
    names = weight_names(weights)
    if len(names) != 2 or min(map(clustered_side, names)) < 0:
        raise InputError(
            f"weights must be two of A, P, M and M2, such as ('A', 'M'), not {weights!r}. "
            "L runs on another scale, so its contributions cannot be compared."
        )
    subject = one_subject(values, graph, total, empty, missing, covariates, null="areas")
    graph, series, unit = subject.graph, subject.measured, subject.unit
    one, other = (contributions(graph.matrix(name), unit) for name in names)
    D = pd.Series(np.abs(one - other), series.index, name="D").mask(subject.filled)
    rank = D.rank(method="first", ascending=False).astype("Int64" if D.hasnans else int)
    return WeightComparison(
        weights=(names[0], names[1]),
        I=(float(one.sum()), float(other.sum())),
        values=series,
        degrees=graph.degrees,
        contributions=pd.DataFrame({f"I_{names[0]}": one, f"I_{names[1]}": other}, series.index),
        D=D,
        rank=rank.rename("rank"),
        empty=subject.left_out.append(graph.ids[subject.empty]),
    )
