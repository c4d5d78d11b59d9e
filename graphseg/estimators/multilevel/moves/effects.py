"""Draws of single effects against the counts, with the other levels held still.

A unit's effect multiplies the mean count of every area in it, so a draw needs only the unit's
total count y and total mean m. Shifting the effect by d has the log density

    y d - m e^d - precision (d - center)² / 2.

The proposal is logistic about that density's mode, wherever the effect now stands. Its tails are
heavier than the target's, so no start can trap it.
"""

import math

import numpy as np

from graphseg.estimators.multilevel.moves.structure import Structure, diagonal, neighbor_sum
from graphseg.estimators.multilevel.moves.vectors import (
    combine,
    exp,
    inlined,
    log,
    vector_kernel,
)

# The logistic scale, in standard deviations, that a normal target accepts most often.
_LOGISTIC_SCALE = 0.58
# One random double gives two uniform numbers: its first 29 bits, and its last 24.
_PLACES = 2.0**29


@inlined
def _logistic_noise(uniform: float) -> tuple[float, float]:
    """Return a standard logistic draw, and a uniform multiple of its density."""
    whole = np.floor(uniform * _PLACES)
    place, chance = (whole + 0.5) / _PLACES, uniform * _PLACES - whole
    return log(place / (1.0 - place)), chance * place * (1.0 - place)


@inlined
def _proposal(y: float, m: float, center: float, precision: float) -> tuple[float, float]:
    """Return the location and scale of the proposal."""
    # The mode is ceiling - W(e^z). Winitzki's form of Lambert's W is within a few percent, however
    # far the count lies from the prior, and one Newton step removes the rest.
    ceiling, log_ratio = center + y / precision, log(max(m, 1e-200) / precision)
    z = ceiling + log_ratio
    tail = exp(-min(abs(z), 30.0))
    soft = max(z, 0.0) + tail * (6.0 + tail) / (6.0 + 4.0 * tail)
    w = soft * (1.0 - log(1.0 + soft) / (2.0 + soft))
    mode = log(w) - log_ratio
    mode += (ceiling - mode - w) / (1.0 + w)
    return mode, _LOGISTIC_SCALE / math.sqrt(precision * (1.0 + w))


@inlined
def _decide(
    y: float,
    m: float,
    center: float,
    precision: float,
    proposal: tuple[float, float],
    noise: tuple[float, float],
) -> tuple[float, float]:
    """Return the shift and the new mean count, after a Metropolis-Hastings test."""
    mode, scale = proposal
    shift = mode + scale * noise[0]
    moved = m * exp(shift)
    gain = y * shift - (moved - m) - precision * shift * (0.5 * shift - center)
    distance = abs(mode) / scale
    accepted = noise[1] * (1.0 + exp(-distance)) ** 2 < exp(gain - distance)
    return (shift if accepted else 0.0), (moved if accepted else m)


@vector_kernel
def draw_effects(
    rng: np.random.Generator,
    effects: np.ndarray,
    counts: np.ndarray,
    means: np.ndarray,
    precision: np.ndarray,
    q: Structure,
) -> None:
    """Draw each effect given the other groups' and its neighbours'; overwrite `means` to match."""
    size, n = effects.shape
    pull, steps, bars = np.empty(n), np.empty(n), np.empty(n)
    modes, scales = np.empty(n), np.empty(n)
    for g in range(size):
        u, y, m, own = effects[g], counts[g], means[g], precision[g, g]
        combine(precision[g], effects, pull)
        for j in range(n):
            steps[j] = rng.random()
        # Short loops let the processor overlap one unit's work with the next one's.
        for j in range(n):
            steps[j], bars[j] = _logistic_noise(steps[j])
        if q.rho == 0.0:
            for j in range(n):
                modes[j], scales[j] = _proposal(y[j], m[j], -pull[j] / own, own)
            for j in range(n):
                proposal, noise = (modes[j], scales[j]), (steps[j], bars[j])
                shift, m[j] = _decide(y[j], m[j], -pull[j] / own, own, proposal, noise)
                u[j] += shift
            continue
        for j in range(n):
            weight = diagonal(q, j)
            center = (q.rho * neighbor_sum(q, pull, j) / weight - pull[j]) / own
            proposal, noise = _proposal(y[j], m[j], center, own * weight), (steps[j], bars[j])
            shift, m[j] = _decide(y[j], m[j], center, own * weight, proposal, noise)
            u[j] += shift
            pull[j] += own * shift
