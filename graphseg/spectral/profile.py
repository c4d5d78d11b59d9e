"""The split of Moran's I among the map's modes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from graphseg._checks import whole_number
from graphseg._records import Record
from graphseg.graph.core import GraphLike
from graphseg.graph.matrices import check_weights, moran_matrix
from graphseg.graph.weights import clustered_side, reversal_note
from graphseg.spectral.inference.moments import null_mean
from graphseg.spectral.quadrature import gauss_rules
from graphseg.spectral.spectrum import spectrum
from graphseg.spectral.subjects import plain_subject

EXACT_NODES = 1500
RULE_SIZE = 300


@dataclass(frozen=True, repr=False, eq=False)
class SpectralProfile(Record):
    """A variable's variance by mode, from the most clustered mode to the least.

    Attributes
    ----------
    values, shares
        Each mode's own I, and the share of the variance that lies in it.
        The shares sum to 1, and ``shares @ values`` is ``I``.
    exact
        Whether the rows are the modes themselves. If not, each stands for a group of modes of
        like I, and a cumulative share is off by no more than the shares on either side of it.
    """

    variable: str
    weights: str
    I: float
    EI: float
    values: NDArray[np.float64]
    shares: NDArray[np.float64]
    exact: bool

    def to_frame(self) -> pd.DataFrame:
        """Return one row per mode, with its contribution to I and the cumulative share."""
        columns = {
            "I": self.values,
            "share": self.shares,
            "contribution": self.shares * self.values,
            "cumulative": self.shares.cumsum(),
        }
        return pd.DataFrame(columns, pd.RangeIndex(1, len(self.values) + 1, name="mode"))

    def bands(self, k: int = 10) -> pd.DataFrame:
        """Return the shares and contributions in k equal bands of I, from the lowest up."""
        whole_number("`k=`, the number of bands,", k, 1, 100_000)
        edges = np.linspace(self.values.min(), self.values.max(), k + 1)
        band = np.searchsorted(edges[1:-1], self.values)
        return pd.DataFrame(
            {
                "lower": edges[:-1],
                "upper": edges[1:],
                "share": np.bincount(band, self.shares, k),
                "contribution": np.bincount(band, self.shares * self.values, k),
            }
        ).rename_axis("band")

    def _title(self) -> str:
        note = reversal_note(self.weights, "; {}")
        return (
            f"Variance of {self.variable} by the I of its modes under {self.weights} "
            f"(I = {self.I:.4f}{note})"
        )

    def _preview(self) -> pd.DataFrame:
        return self.bands()


def spectral_profile(
    values: Any,
    graph: GraphLike,
    *,
    weights: str = "P",
    exact: bool | None = None,
    missing: str = "error",
) -> SpectralProfile:
    """Split a variable's Moran's I among the modes of the map.

    With the centred values written as Σ αᵢΦᵢ, where mode Φᵢ has Moran's I equal to λᵢ,
    Theorem 3.4 of Duchin, Murphy and Weighill gives::

        I = Σ αᵢ² λᵢ / Σ αᵢ²

    The shares αᵢ²/Σα² tell noise from a mix of clusters and checkerboards with the same I.

    Parameters
    ----------
    values : str, array or Series
    graph : WeightedGraph or any graph that converts to one
    weights : {"P", "A", "L", "M", "M2"}
    exact : bool, optional
        True finds every mode, which needs a dense matrix. False takes a 300-point Gauss rule
        from sparse products. The default is True up to 1,500 areas.
    missing : {"error", "drop", "neighbors"}

    Returns
    -------
    SpectralProfile

    Examples
    --------
    >>> import graphseg as gs
    >>> profile = gs.spectral_profile("PctBlack", gs.datasets.load("georgia"))
    >>> bool(abs(profile.shares @ profile.values - profile.I) < 1e-12)
    True
    """
    weights = check_weights(weights)
    subject = plain_subject(values, graph, missing)
    graph, unit, matrix = subject.graph, subject.unit, moran_matrix(subject.graph, weights)
    exact = graph.n <= EXACT_NODES if exact is None else bool(exact)
    if exact:
        every = spectrum(graph, weights=weights, k=None)
        levels, shares = np.asarray(every.values), (unit @ every.modes.to_numpy()) ** 2
    else:
        [(levels, shares)] = gauss_rules(matrix, unit, [RULE_SIZE])
    order = np.argsort(-clustered_side(weights) * levels, kind="stable")
    return SpectralProfile(
        variable=str(subject.values.name),
        weights=weights,
        I=float(unit @ (matrix @ unit)),
        EI=null_mean(matrix),
        values=levels[order],
        shares=shares[order],
        exact=exact,
    )
