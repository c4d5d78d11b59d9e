"""The least and greatest Moran's I that a variable's own values reach when rearranged."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from graphseg._progress import task
from graphseg._records import Record
from graphseg.graph.core import GraphLike
from graphseg.graph.matrices import check_weights, moran_matrix
from graphseg.graph.weights import reversal_note
from graphseg.spectral.bounds import bounds
from graphseg.spectral.subjects import plain_subject

EXHAUSTIVE_AREAS = 9


@dataclass(frozen=True, repr=False, eq=False)
class Attainable(Record):
    """The least and greatest I found by moving a variable's values among the areas.

    Attributes
    ----------
    I
        That of the values as they lie. It is never outside ``lower`` and ``upper``.
    lower, upper
        The I of the two patterns. Under L the lower is the clustered one.
    lower_pattern, upper_pattern
        The same values, rearranged, by id.
    exhaustive
        Whether every arrangement was tried. If not, the ends are found, not proved: the true
        ones lie between them and those of `bounds`.
    """

    variable: str
    weights: str
    I: float
    lower: float
    upper: float
    lower_pattern: pd.Series
    upper_pattern: pd.Series
    exhaustive: bool

    def to_frame(self) -> pd.DataFrame:
        """Return one row, with I and the two ends."""
        names = ("variable", "weights", "I", "lower", "upper", "exhaustive")
        return pd.DataFrame([{name: getattr(self, name) for name in names}])

    def _title(self) -> str:
        how = "every arrangement tried" if self.exhaustive else "found by search, not proved"
        return (
            f"Moran's I of {self.variable} rearranged, under "
            f"{self.weights}{reversal_note(self.weights)}: {how}"
        )


def attainable(
    values: Any, graph: GraphLike, *, weights: str = "P", missing: str = "error"
) -> Attainable:
    """Find the least and greatest Moran's I among the rearrangements of these same values.

    The range from `bounds` holds for any values at all, and its ends may need a pattern that sits
    on a few areas. Here the values are kept, and only their places change::

        upper = max over permutations π of (n/w) · x[π]ᵀ W x[π] / xᵀx

    Up to 9 areas every permutation is tried. Beyond that the values are sorted along the gradient
    from several starts, and pairs are then swapped by simulated annealing. The same input always
    gives the same answer.

    Parameters
    ----------
    values, graph, weights, missing
        As in `moran`, for one variable and one matrix.

    Returns
    -------
    Attainable

    Examples
    --------
    >>> import graphseg as gs
    >>> found = gs.attainable([0, 1, 0, 0, 1, 1], gs.generators.cycle(6), weights="A")
    >>> round(found.lower, 6), round(found.upper, 6)
    (-1.0, 0.333333)
    """
    from graphseg.spectral.solvers.arrangement import best_found, best_of_all

    weights = check_weights(weights)
    subject = plain_subject(values, graph, missing)
    series, graph, unit = subject.values, subject.graph, subject.unit
    matrix = moran_matrix(graph, weights)
    rising = np.argsort(series.to_numpy(), kind="stable")
    exhaustive = graph.n <= EXHAUSTIVE_AREAS
    if exhaustive:
        arrangements = [best_of_all(sign * matrix, unit[rising]) for sign in (-1, 1)]
    else:
        ends = bounds(graph, weights)
        with task(f"Rearranging {series.name} under {weights}"):
            arrangements = best_found(matrix, unit, ends._vectors)
    I = float(unit @ (matrix @ unit))
    found: dict[str, Any] = {}
    for end, sign, rows in zip(("lower", "upper"), (-1, 1), arrangements, strict=True):
        source = np.empty_like(rising)
        source[rows] = rising
        reached = float(unit[source] @ (matrix @ unit[source]))
        if sign * reached < sign * I:  # by rounding, where the values already lie at this end
            reached, source = I, np.arange(graph.n)
        pattern = pd.Series(series.to_numpy()[source], graph.ids, name=f"{end}_pattern")
        found |= {end: reached, f"{end}_pattern": pattern}
    return Attainable(str(series.name), weights, I, exhaustive=exhaustive, **found)


def pattern_table(results: Sequence[Attainable]) -> pd.DataFrame:
    """Return the patterns by id, in columns such as ``HISP_A_upper``."""
    columns = {
        f"{result.variable}_{result.weights}_{end}": getattr(result, f"{end}_pattern")
        for result in results
        for end in ("lower", "upper")
    }
    return pd.concat(columns, axis=1).rename_axis("id")
