"""One sweep for one binomial group.

Against lower levels, the moves are those of `nested` with numbers in place of matrices, which
compiles sooner and makes a sweep 7% to 18% shorter.
"""

import math

import numpy as np

from graphseg._compile import inlined, sampler_kernel, subroutine
from graphseg.estimators.mcmc.linalg import add_scaled, copy, dot
from graphseg.estimators.mcmc.moves import Moves, accept, count
from graphseg.estimators.multilevel.layout import Chain, Tree
from graphseg.estimators.multilevel.moves import binomial, covariance
from graphseg.estimators.multilevel.moves.structure import (
    Structure,
    diagonal,
    keep,
    neighbor_sum,
    structure_of,
)

# A level mixes slowest against the one just below it, and more rounds there cost little.
_ROUNDS_WITH_CHILDREN = 3


@inlined
def _row(q: Structure, values: np.ndarray, unit: int) -> float:
    """Return one entry of Q @ values."""
    own = diagonal(q, unit) * values[unit]
    return float(own - q.rho * neighbor_sum(q, values, unit) if q.rho > 0.0 else own)


@subroutine
def _times(q: Structure, values: np.ndarray) -> np.ndarray:
    out = np.empty(values.size)
    for j in range(values.size):
        out[j] = _row(q, values, j)
    return out


@sampler_kernel(inline="always")
def _move_against_level(
    rng: np.random.Generator, moves: Moves, tree: Tree, chain: Chain, below: int
) -> None:
    """Redraw the variance of `below`, and then move every level above it, which it offsets."""
    starts, parents, shifts = tree.starts, tree.parents, np.zeros(tree.starts[below + 1])
    sums = np.zeros(shifts.size)
    for level in range(below, -1, -1):
        first, last = starts[level], starts[level + 1]
        u, shift, total = chain.effects[first:last], shifts[first:last], sums[first:last]
        cov, lower = covariance.of_level(tree, chain, level), chain.precision[below, 0, 0]
        q = structure_of(tree, chain.rho, level, level)
        within = structure_of(tree, chain.rho, level, below)
        for _ in range(_ROUNDS_WITH_CHILDREN if 0 < level == below - 1 else 1):
            if level < below and moves.translation.enabled:
                own, moved = cov.precision[0, 0], np.zeros(u.size)
                for j in range(u.size):
                    score = lower * (total[j] - _row(within, moved, j)) - own * _row(q, u, j)
                    variance = 1.0 / (lower * diagonal(within, j) + own * diagonal(q, j))
                    moved[j] = score * variance + math.sqrt(variance) * rng.standard_normal()
                    u[j] += moved[j]
                add_scaled(shift, 1.0, moved)
                add_scaled(total, -1.0, _times(within, moved))
                count(moves.translation, True)
            if level > 0 and moves.covariance.enabled:
                if level == tree.spatial:
                    chain.rho[level] = covariance.draw_rho(rng, tree, u.reshape(1, -1), cov, q.rho)
                    q = structure_of(tree, chain.rho, level, level)
                rate = 0.5 * (cov.scale[0, 0] + dot(u, _times(q, u)))
                cov.precision[0, 0] = rng.standard_gamma(0.5 * (cov.df + u.size)) / rate
                covariance.draw_scale(rng, cov)
                count(moves.covariance, True)
            if level == below:
                copy(_times(q, u), total)
            elif level > 0 and moves.nested_scale.enabled:
                prior, spread = covariance.scale_prior(cov, 0), _times(within, u)
                curvature = lower * dot(u, spread) + prior.rate
                step = (lower * dot(u, total) - prior.rate) / curvature
                step += rng.standard_normal() / math.sqrt(curvature)
                if accept(rng, moves.nested_scale, covariance.fixed_log_prior(prior, 1.0 + step)):
                    add_scaled(total, -step, spread)
                    add_scaled(shift, step, u)
                    add_scaled(u, step, u)
                    covariance.rescale_covariance(cov, 0, 1.0 + step)
        for j in range(first, last if level > 0 else first):
            sums[starts[level - 1] + parents[j]] += sums[j]
    for level in range(1, below + 1):
        for j in range(starts[level], starts[level + 1]):
            shifts[j] += shifts[starts[level - 1] + parents[j]]
    add_scaled(chain.effects[starts[below] : shifts.size], -1.0, shifts[starts[below] :])


@sampler_kernel
def run(
    rng: np.random.Generator, moves: Moves, tree: Tree, chain: Chain, thin: int, out: tuple
) -> None:
    """Advance `chain`, and keep every `thin`-th state in `out`."""
    for draw in range(len(out[0])):
        for _ in range(thin):
            binomial.move_against_counts(rng, moves, tree, chain)
            for level in range(tree.starts.size - 2, 0, -1):
                _move_against_level(rng, moves, tree, chain, level)
        keep(chain, out, draw)
