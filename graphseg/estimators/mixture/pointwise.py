"""What the posterior says of each row: its likelihood, its component and its residual."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from graphseg._compile import sampler_kernel
from graphseg._progress import task
from graphseg.estimators.mcmc import Criteria, pointwise_criteria
from graphseg.estimators.mcmc.validation import LeaveOut, leave_out
from graphseg.estimators.mixture.data import MixtureData
from graphseg.estimators.mixture.draws import Draws, interval_table
from graphseg.estimators.mixture.layout import BLOCK, Cells, Rows, pack
from graphseg.estimators.mixture.rows import cell_weights, fill_logits, new_scores, score_block

ROW_ARRAYS = ("values", "design", "weight_design", "area")
_CHUNK = 4 * BLOCK


@dataclass(frozen=True)
class Pointwise:
    """The results of one pass over all rows and draws."""

    criteria: Criteria
    left_out: LeaveOut
    membership: pd.DataFrame  # p_1, p_1_lower, p_1_upper, p_2, ...
    residuals: np.ndarray  # (draw, outcome, area): summed over each area's rows


def examine_rows(data: MixtureData, draws: Draws, *, membership: bool = True) -> Pointwise:
    """Evaluate every row under every draw."""
    residuals, criteria, scores, frames = np.zeros(draws.phi[:, 0].shape), [], [], []
    with task("Classifying rows", len(data.area)) as advance:
        for density, chances in evaluate_rows(vars(data), draws, residuals):
            criteria.append(pointwise_criteria([density]))
            scores.append(leave_out(density, draws.chains))
            named = {f"p_{k}": values for k, values in enumerate(chances, 1) if membership}
            frames.append(interval_table(named))
            advance(density.shape[1])
    table = pd.concat(frames, ignore_index=True)
    return Pointwise(Criteria.joined(criteria), LeaveOut.joined(scores), table, residuals)


def evaluate_rows(
    arrays: Mapping[str, np.ndarray], draws: Draws, residuals: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield log densities and memberships a few rows at a time, and add to `residuals`."""
    for start in range(0, len(arrays["area"]), _CHUNK):
        rows, cells = pack(*(arrays[name][start : start + _CHUNK] for name in ROW_ARRAYS))
        yield _evaluate(rows, cells, draws, residuals)


@sampler_kernel(fastmath=True)
def _evaluate(
    rows: Rows, cells: Cells, draws: Draws, residuals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give log densities and memberships, and add up residuals from the mixture's mean."""
    (count, components, _), n = draws.psi.shape, rows.size.sum()
    density, chances = np.empty((count, n)), np.empty((components, count, n))
    logits = np.zeros((components, cells.rows.size))
    for t in range(count):
        for k in range(1, components):
            fill_logits(cells, draws.gamma[t, k], draws.psi[t, k], logits[k])
        weights, log_sums = cell_weights(logits)
        roots, white, score, peak, total = scores = new_scores(rows, draws.sigma[t])
        for b in range(len(rows.size)):
            m, size, cell, source = rows.pattern[b], rows.size[b], rows.cell[b], rows.source[b]
            score_block(rows, b, draws.beta[t], draws.phi[t], logits, scores)
            for i in range(size):
                density[t, source[i]] = peak[i] + math.log(total[i]) - log_sums[cell[i]]
                for k in range(components):
                    chances[k, t, source[i]] = score[k, i] / total[i]
            for d in range(rows.observed[m]):
                peak.fill(0.0)
                for k in range(components):
                    for e in range(d + 1):
                        for i in range(size):
                            peak[i] += weights[k, cell[i]] * roots[m, k, d, e] * white[k, e, i]
                for i in range(size):
                    residuals[t, rows.order[m, d], rows.area[b, i]] += peak[i]
    return density, chances
