"""Shifts of one level's effects that a lower level takes up, so that no area's rate changes.

The counts then have no say, and everything is Gaussian. With v the lower effects, P their
precision and Q their structure, `slack` is vQ summed within each upper unit. Shifting the upper
effects by d adds tr(P d slackᵀ) - tr(P d Q dᵀ) / 2 to the log density.
"""

import math

import numpy as np

from graphseg._compile import kernel
from graphseg.estimators.mcmc.linalg import cholesky, solve_lower, solve_upper
from graphseg.estimators.multilevel.moves.structure import Structure, diagonal, neighbor_sum, times
from graphseg.estimators.multilevel.moves.vectors import product, vector_kernel


@kernel
def _joint_axes(upper: np.ndarray, lower: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `ratios` and rows T for which T lower Tᵀ = I and T upper Tᵀ = diag(ratios)."""
    factor = np.empty(lower.shape)
    cholesky(lower, factor)
    whitened = upper.copy()
    for _ in range(2):
        for g in range(whitened.shape[0]):
            solve_lower(factor, whitened[g])
        whitened = whitened.T.copy()
    ratios, columns = np.linalg.eigh(whitened)
    axes = columns.T.copy()
    for g in range(ratios.size):
        ratios[g] = max(ratios[g], 0.0)
        solve_upper(factor, axes[g])
    return ratios, axes


@vector_kernel
def draw_shifts(
    rng: np.random.Generator,
    effects: np.ndarray,
    precision: np.ndarray,
    q: Structure,
    slack: np.ndarray,
    lower_precision: np.ndarray,
    lower_q: Structure,
) -> np.ndarray:
    """Return a Gibbs draw of every unit's shift, for all groups at once."""
    size, n = effects.shape
    ratios, axes = _joint_axes(precision, lower_precision)
    push = product(product(axes, lower_precision), slack)
    pull = product(product(axes, precision), times(effects, q))
    shifts = np.zeros((size, n))
    for g in range(size):
        row, ratio = shifts[g], ratios[g]
        coupling = lower_q.rho + ratio * q.rho
        for j in range(n):
            force = push[g, j] - pull[g, j]
            if coupling > 0.0:
                force += coupling * neighbor_sum(q, row, j)
            variance = 1.0 / (diagonal(lower_q, j) + ratio * diagonal(q, j))
            row[j] = force * variance + math.sqrt(variance) * rng.standard_normal()
    return product(axes.T.copy(), shifts)
