"""A move for groups that nearly determine one another, such as two that make up the total.

One group's effect then cannot stir unless the others follow, so `effects` alone would crawl.
"""

import math

import numpy as np

from graphseg.estimators.mcmc.linalg import cholesky, invert_from_cholesky
from graphseg.estimators.multilevel.moves.structure import Structure, diagonal, neighbor_sum
from graphseg.estimators.multilevel.moves.vectors import exp, vector_kernel

# A group is tied when the others pin its effect this many times more tightly, in variance, than
# its own prior and count do.
_TIED = 2.0


@vector_kernel
def slide_tied_groups(
    rng: np.random.Generator,
    effects: np.ndarray,
    counts: np.ndarray,
    means: np.ndarray,
    precision: np.ndarray,
    q: Structure,
    totals: np.ndarray,
) -> None:
    """Shift a tied group's effect, and the others along their regressions on it, unit by unit.

    Newton's rule proposes each shift. The effects and the means are overwritten.
    """
    size, n = effects.shape
    factor, covariance, moved = np.empty((size, size)), np.empty((size, size)), np.empty(size)
    cholesky(precision, factor)
    invert_from_cholesky(factor, covariance)
    for g in range(size):
        own, u = 1.0 / covariance[g, g], effects[g]
        if precision[g, g] < _TIED * (own + totals[g] / n):
            continue
        for j in range(n):
            prior = own * diagonal(q, j)
            pull = own * q.rho * neighbor_sum(q, u, j) - prior * u[j]
            slope, curvature = pull, prior
            for h in range(size):
                b = own * covariance[g, h]
                slope += b * (counts[h, j] - means[h, j])
                curvature += b * b * means[h, j]
            noise = rng.standard_normal()
            step = slope / curvature + noise / math.sqrt(curvature)
            gain, slope, back = step * (pull - 0.5 * prior * step), pull - prior * step, prior
            for h in range(size):
                b = own * covariance[g, h]
                moved[h] = means[h, j] * exp(b * step)
                gain += counts[h, j] * b * step - (moved[h] - means[h, j])
                slope += b * (counts[h, j] - moved[h])
                back += b * b * moved[h]
            gain += 0.5 * (noise * noise - back * (step + slope / back) ** 2)
            if back < 1e150 and rng.random() < math.sqrt(back / curvature) * exp(gain):
                for h in range(size):
                    effects[h, j] += own * covariance[g, h] * step
                    means[h, j] = moved[h]
