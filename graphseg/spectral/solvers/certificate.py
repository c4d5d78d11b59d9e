"""Prove that a reported end of a spectrum is the true one, by counting the eigenvalues past it."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from graphseg.errors import ConvergenceError
from graphseg.spectral.solvers.factor import Factor
from graphseg.spectral.solvers.kernels import compressed, substitute_forward
from graphseg.spectral.solvers.lanes import new_block
from graphseg.spectral.solvers.layout import survey
from graphseg.spectral.solvers.problem import TARGET_RESIDUAL, Problem, Request
from graphseg.spectral.solvers.shifted import shifted_matrix

# Twice the unit roundoff, which also covers the rounding of the error bounds themselves.
_EPSILON = float(np.finfo(float).eps)
# A symmetric map can give tiny pivots close to its end, and then needs a wider margin.
_MARGINS = (1e-9, 1e-7, 1e-5)


@dataclass(frozen=True)
class Certificate:
    """An interval that holds the true end, or the reason that none is given.

    ``beyond`` is the number of eigenvalues past the reported end, where it could be counted.
    """

    interval: tuple[float, float] | None
    beyond: int | None
    reason: str = ""

    @property
    def certified(self) -> bool:
        return self.interval is not None


def certify_end(matrix: sp.csr_array, vector: np.ndarray, end: str, budget: float) -> Certificate:
    """Bracket one end among the centred vectors, given the vector that is said to reach it.

    The vector's own quotient is one side. The other is a shift just past it at which an LDLᵀ
    shows no eigenvalue beyond, widened by the largest effect that rounding could have had.
    """
    problem, sign = Problem(matrix), Request(end).sign
    needed = survey(matrix)[1].factor_bytes(matrix)
    if needed > budget:
        reason = f"the proof may need {needed / 1e9:.2g} GB, which is over the memory budget"
        return Certificate(None, None, reason)
    centred = vector - vector.mean()
    # NumPy's pairwise sums err by about log₂ n roundings, where a dot product may err by n.
    value = sign * float((centred * (matrix @ centred)).sum() / np.square(centred).sum())
    slack = (np.diff(matrix.indptr).max() + 200) * _EPSILON * problem.norm
    for margin in _MARGINS:
        try:
            beyond, error = _count(shifted_matrix(problem, sign, value + margin), 2 * problem.norm)
        except ConvergenceError:
            continue
        if not error + slack <= margin:
            continue
        if beyond == 0:
            low, high = sorted([sign * (value - slack), sign * (value + margin + error + slack)])
            return Certificate((float(low), float(high)), 0)
        if margin > TARGET_RESIDUAL:
            return Certificate(None, beyond, f"the count of eigenvalues beyond it is {beyond:,}")
    return Certificate(None, None, "rounding in the factorisation is too large to trust it")


def _count(shifted: sp.csr_array, norm: float) -> tuple[int, float]:
    """Count negative eigenvalues on the centred vectors, and bound how far any may have moved.

    The computed factors are exact for a matrix within γ|L||D||Lᵀ| of the given one, where γ is
    the roundoff times the longest row of L. Likewise the solve is exact for a vector near the
    constant one, which tilts the subspace a little.
    """
    n = shifted.shape[0]
    lower, pivots, _ = Factor(shifted).parts
    block = new_block(n)
    solved = block[:, 0]
    solved[:] = n**-0.5
    substitute_forward(compressed(lower), block)
    terms = solved**2 / pivots
    if not abs(terms.sum()) > 200 * _EPSILON * np.abs(terms).sum():
        return 0, np.inf
    beyond = int((pivots < 0).sum()) - int(terms.sum() < 0)

    np.abs(lower.data, out=lower.data)
    gamma = (np.bincount(lower.indices, minlength=1).max() + 4) * _EPSILON
    scaled = np.abs(pivots) * (1 + lower.T @ np.ones(n))
    growth = (scaled + lower @ scaled).max()
    tilt = np.linalg.norm(np.abs(solved) + lower @ np.abs(solved))
    return beyond, float(gamma * (growth + 4 * tilt * (norm + gamma * growth)))
