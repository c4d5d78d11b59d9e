"""Measures of roughness that keep a variable's amplitude: Dirichlet energy and Sobolev norms."""

from numbers import Real
from typing import Any

import numpy as np
from scipy.linalg import norm
from scipy.sparse import csr_array

from graphseg.errors import ConvergenceError, InputError
from graphseg.graph.core import GraphLike, WeightedGraph
from graphseg.spectral.inference import Floats
from graphseg.spectral.quadrature import gauss_rules
from graphseg.spectral.subjects import plain_subject

MAX_ORDER = 10_000
TOLERANCE = 1e-11
RULE_SIZES = [2**power for power in range(4, 13)]


def dirichlet_energy(values: Any, graph: GraphLike, *, missing: str = "error") -> float:
    """Return vᵀLv = Σ Aᵢⱼ(vᵢ − vⱼ)², summed over the edges: 0 for a flat surface.

    A one-way link counts half. ``values`` and ``missing`` are as in `moran`.

    Returns
    -------
    float

    Examples
    --------
    >>> import graphseg as gs
    >>> round(gs.dirichlet_energy([0, 1, 3], gs.generators.path(3)), 6)
    5.0
    """
    subject = plain_subject(values, graph, missing)
    return float(np.square(_gradient_length(subject.values.to_numpy(), subject.graph)))


def sobolev_norm(
    values: Any, graph: GraphLike, *, q: float = 1, centered: bool = False, missing: str = "error"
) -> float:
    """Return the Hᑫ norm, which grows with both the size and the roughness of a variable.

    With v = Σ αᵢΨᵢ in the orthonormal eigenvectors of L, whose eigenvalues are μᵢ::

        ‖v‖ = √(Σ αᵢ² (1 + μᵢ)^q)

    So q = 0 gives the length of v, and q = 1 gives √(vᵀv + vᵀLv).
    No eigenvector is computed, for any q. See Duchin, Murphy and Weighill, section 6.2.

    Parameters
    ----------
    values : str, array or Series
    graph : WeightedGraph or any graph that converts to one
    q : float
        Any order from 0 up. Higher orders weigh sharp changes between neighbours more.
    centered : bool
        Take out the mean and divide by √n. The bare norm grows with both, so that of a share
        mostly measures the size of the group and of the map.
    missing : {"error", "drop", "neighbors"}

    Returns
    -------
    float

    Examples
    --------
    >>> import graphseg as gs
    >>> round(gs.sobolev_norm([0, 1, 3], gs.generators.path(3)) ** 2, 6)
    15.0
    """
    if not isinstance(q, Real) or not 0 <= float(q) <= MAX_ORDER:
        raise InputError(f"q must be a number from 0 to {MAX_ORDER:,}, not {q!r}.")
    subject = plain_subject(values, graph, missing)
    v, graph = subject.values.to_numpy(), subject.graph
    if centered:
        v = (v - v.mean()) / np.sqrt(graph.n)
    if q == 1:
        return h1_norms(v, graph)[0]
    if q == 0 or v.min() == v.max():
        return float(norm(v))
    # The mean is the mode with μ = 0, which every order leaves as it is.
    rough = _centered_norm(v - v.mean(), graph.matrix("L"), float(q))
    return float(np.hypot(v.mean() * np.sqrt(graph.n), rough))


def h1_norms(values: Floats, graph: WeightedGraph) -> tuple[float, float]:
    """Give √(vᵀv + vᵀLv) for complete values in node order, and √((xᵀx + xᵀLx)/n).

    There x is the values less their mean.
    """
    gradient = _gradient_length(values, graph)
    plain, centered = np.hypot([norm(values), norm(values - values.mean())], gradient)
    return float(plain), float(centered / np.sqrt(graph.n))


def _gradient_length(values: Floats, graph: WeightedGraph) -> float:
    """Give √(vᵀLv) from the differences themselves, which a large mean cannot swamp."""
    links = graph.adjacency
    differences = np.repeat(values, np.diff(links.indptr)) - values[links.indices]
    return float(norm(differences * np.sqrt(links.data), check_finite=False) / np.sqrt(2))


def _centered_norm(x: Floats, laplacian: csr_array, q: float) -> float:
    """Apply whole powers of I + L directly, and leave an order below 2 to quadrature."""
    whole, rest = divmod(q, 2)
    length = float(norm(x))
    x = x / length
    for _ in range(int(whole)):
        x += laplacian @ x
        growth = float(norm(x))
        x /= growth
        length *= growth
    return length * float(np.sqrt(_mean_power(x, laplacian, rest))) if rest else length


def _mean_power(unit: Floats, laplacian: csr_array, q: float) -> float:
    """Give xᵀ(I + L)^q x, doubling the size of the Gauss rule until it settles."""
    before = np.inf
    for frequencies, shares in gauss_rules(laplacian, unit, RULE_SIZES):
        value = float(shares @ (1 + np.maximum(frequencies, 0)) ** q)
        if abs(value - before) <= TOLERANCE * value:
            return value
        before = value
    raise ConvergenceError(
        "The fractional norm did not settle, because the edge weights are very large beside 1. "
        "Rescale them, or use a whole number for q."
    )
