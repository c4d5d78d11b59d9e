"""Kernels that pass over the rows: densities, labels, and the sums that the regressions need."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from graphseg._compile import inlined, sampler_kernel, subroutine
from graphseg.estimators.mcmc.linalg import add_scaled, cholesky, dot
from graphseg.estimators.mcmc.vector_math import exp, log
from graphseg.estimators.mixture.layout import BLOCK, Cells, Regressions, Rows, Tally

_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
_TURN = (3 - math.sqrt(5)) / 2  # the golden angle, as a share of the circle


class Scores(NamedTuple):
    """What `score_block` works with and leaves, for one block of rows at a time."""

    roots: np.ndarray  # (pattern, component, outcome, outcome): Sigma's factor, in pattern order
    white: np.ndarray  # (component, outcome, BLOCK): whitened residuals, then missing ones' means
    chances: np.ndarray  # (component, BLOCK): odds times density, over the largest of them
    peak: np.ndarray  # (BLOCK,): the log of that largest
    total: np.ndarray  # (BLOCK,): the sum of the chances


@inlined
def predict_block(
    columns: np.ndarray, area: np.ndarray, beta: np.ndarray, effect: np.ndarray, out: np.ndarray
) -> None:
    """Write one block's linear predictor, coefficients plus area effect, into ``out``."""
    for i in range(len(out)):
        out[i] = effect[area[i]]
    for a in range(len(beta)):
        add_scaled(out, beta[a], columns[a])


@subroutine
def fill_logits(cells: Cells, gamma: np.ndarray, psi: np.ndarray, out: np.ndarray) -> None:
    """Write one component's log odds in every cell into ``out``."""
    for b in range(len(cells.area)):
        predict_block(cells.design[b], cells.area[b], gamma, psi, out[b * BLOCK : (b + 1) * BLOCK])


@subroutine
def new_scores(rows: Rows, sigma: np.ndarray) -> Scores:
    """Make room for a block's scores, and factor each Sigma in each pattern's order of outcomes."""
    (patterns, outcomes), components = rows.order.shape, len(sigma)
    roots = np.empty((patterns, components, outcomes, outcomes))
    for m in range(patterns):
        for k in range(components):
            root = roots[m, k]
            for d in range(outcomes):
                for e in range(outcomes):
                    root[d, e] = sigma[k, rows.order[m, d], rows.order[m, e]]
            cholesky(root, root)
    white, chances = np.empty((components, outcomes, BLOCK)), np.empty((components, BLOCK))
    return Scores(roots, white, chances, np.empty(BLOCK), np.empty(BLOCK))


@subroutine
def score_block(
    rows: Rows, b: int, beta: np.ndarray, phi: np.ndarray, logits: np.ndarray, scores: Scores
) -> None:
    """Score block ``b``'s rows under every component, by the outcomes that they have."""
    values, area, cell, m = rows.values[b], rows.area[b], rows.cell[b], rows.pattern[b]
    (components, outcomes, terms), (roots, white, score, peak, total) = beta.shape, scores
    for k in range(components):
        for i in range(len(area)):
            score[k, i] = logits[k, cell[i]]
        for d in range(outcomes):
            j, out = rows.order[m, d], white[k, d]
            predict_block(values, area, beta[k, j], phi[k, j], out)
            for e in range(min(d, rows.observed[m])):
                add_scaled(out, roots[m, k, d, e], white[k, e])
            if d < rows.observed[m]:
                scale = 1 / roots[m, k, d, d]
                constant = math.log(scale) - _HALF_LOG_TWO_PI
                for i in range(len(area)):
                    residual = (values[terms + j, i] - out[i]) * scale
                    out[i] = residual
                    score[k, i] += constant - 0.5 * residual * residual
    exponentiate(score, peak, total)


@sampler_kernel(fastmath=True)
def exponentiate(score: np.ndarray, peak: np.ndarray, total: np.ndarray) -> None:
    """Replace each column of ``score`` by exp(score - peak), and sum it into ``total``."""
    components, width = score.shape
    for i in range(width):
        peak[i], total[i] = score[0, i], 0.0
    for k in range(1, components):
        for i in range(width):
            peak[i] = max(peak[i], score[k, i])
    for k in range(components):
        for i in range(width):
            score[k, i] = exp(score[k, i] - peak[i])
            total[i] += score[k, i]


@inlined
def add_gram(columns: np.ndarray, weight: np.ndarray, gram: np.ndarray) -> None:
    """Add the columns' weighted cross-products to the lower triangle of ``gram``."""
    for a in range(len(columns)):
        for c in range(a + 1):
            total = 0.0
            for i in range(len(weight)):
                total += weight[i] * columns[a, i] * columns[c, i]
            gram[a, c] += total


@subroutine
def _imputed(
    rng: np.random.Generator, rows: Rows, b: int, scores: Scores, label: np.ndarray
) -> np.ndarray:
    """Give block ``b``'s values, with its missing outcomes drawn given the labels."""
    m, white, values = rows.pattern[b], scores.white, rows.values[b].copy()
    outcomes = white.shape[1]
    for i in range(rows.size[b]):
        k = label[i]
        for d in range(rows.observed[m], outcomes):
            noise = rng.standard_normal()
            for e in range(d, outcomes):
                white[k, e, i] += scores.roots[m, k, e, d] * noise
            values[rows.order[m, d] - outcomes, i] = white[k, d, i]
    return values


@subroutine
def _pull(rng: np.random.Generator, rows: Rows, b: int, scores: Scores, point: np.ndarray) -> float:
    """Weigh a block's chances by new factors and draw new points; give the likelihood's change."""
    before, after, chances, gain = rows.pull[0, b], rows.pull[1, b], scores.chances, 0.0
    for i in range(rows.size[b]):
        old = new = 0.0
        for k in range(len(chances)):
            old += chances[k, i] * before[k, i]
            chances[k, i] *= after[k, i]
            new += chances[k, i]
        gain += math.log(new / old)
        scores.total[i], point[i] = new, new * rng.random()
    return gain


@sampler_kernel(fastmath=True)
def draw_labels(
    rng: np.random.Generator, rows: Rows, means: Regressions, logits: np.ndarray, tally: Tally
) -> None:
    """Draw every row's component and missing outcomes, and overwrite ``tally`` with their sums.

    A row's chances divide a circle into arcs, and its place is a uniform point of its label's arc.
    Turning that point keeps it uniform. By the golden angle, each label comes up more evenly than
    independent draws would have it, so less noise reaches the parameters.

    The log-likelihood still lacks the weights' denominators, which `tally_weights` supplies.

    References
    ----------
    Neal (2012), How to view an MCMC simulation as a permutation.
    """
    components, outcomes, _ = means.effects.shape
    log_likelihood, _, chances, gram, sums, counts, places, work = tally
    gram.fill(0.0)
    sums.fill(0.0)
    counts.fill(0.0)
    _, _, score, peak, total = scores = new_scores(rows, means.within)
    point, label = np.empty(BLOCK), np.zeros(BLOCK, np.uint32)
    log_likelihood[0], watched = 0.0, 0
    for b in range(len(rows.size)):
        area, cell, size, place = rows.area[b], rows.cell[b], rows.size[b], places[b]
        score_block(rows, b, means.coefficients, means.effects, logits, scores)
        while watched < len(rows.watched) and rows.watched[watched] < (b + 1) * BLOCK:
            i = rows.watched[watched] % BLOCK
            for k in range(components):
                chances[k, watched] = score[k, i] / total[i]
            watched += 1
        height, product = 0.0, 1.0  # under 16 components, a block's product cannot overflow
        for i in range(size):
            height += peak[i]
            product *= total[i]
            point[i] = _TURN * total[i]
        log_likelihood[0] += height + math.log(product)
        for k in range(components):
            for i in range(size):
                point[i] += score[k, i] * min(max(place[i] - k, 0.0), 1.0)
        if len(rows.pull):
            work[0] += _pull(rng, rows, b, scores, point)
        for i in range(size):
            point[i] -= total[i] if point[i] >= total[i] else 0.0
            place[i] = 0.0
        for k in range(components):
            for i in range(size):
                place[i] += min(max(point[i], 0.0), score[k, i]) / score[k, i]
                point[i] -= score[k, i]
        for i in range(size):
            label[i] = min(np.int32(place[i]), components - 1)
        complete = rows.observed[rows.pattern[b]] == outcomes
        values = rows.values[b] if complete else _imputed(rng, rows, b, scores, label)
        for i in range(size):
            k = label[i]
            counts[k, cell[i]] += 1
            for a in range(len(values)):
                sums[k, a, area[i]] += values[a, i]
        for k in range(components):
            for i in range(len(total)):
                total[i] = label[i] == k  # padding is zero, whatever its label
            add_gram(values, total, gram[k])


@subroutine
def cell_weights(logits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the components' weights in every cell, and the log of the sum of their odds."""
    weights, peak, total = logits.copy(), np.empty(logits.shape[1]), np.empty(logits.shape[1])
    exponentiate(weights, peak, total)
    for k in range(len(weights)):
        for c in range(len(total)):
            weights[k, c] /= total[c]
    for c in range(len(total)):
        peak[c] += log(total[c])
    return weights, peak


@subroutine
def tally_weights(cells: Cells, logits: np.ndarray, tally: Tally) -> None:
    """Count the rows that each component's weights stand for, and finish the log-likelihood."""
    weights, log_sums = cell_weights(logits)
    tally.log_likelihood[0] -= dot(cells.rows.ravel(), log_sums)
    for k in range(len(weights)):
        tally.weight[k] = dot(cells.rows.ravel(), weights[k])
