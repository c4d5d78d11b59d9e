"""Undo label switching, within and across chains, by Stephens' (2000) algorithm."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment

_MOST_ROUNDS = 50
_CHUNK = 2048


def stephens(chances: np.ndarray, anchor: int = 0) -> np.ndarray:
    """Find the order of each draw's components that makes all draws classify rows alike.

    The orders minimise Σₜ Σᵢ Σₖ pₜᵢₖ log(pₜᵢₖ / qᵢₖ), where q is the mean of the reordered p.

    Parameters
    ----------
    chances : ndarray, shape (draw, component, row)
        Each row's chance of belonging to each component, on any common scale.
    anchor : int
        The draw that gives the first q. The mean of all draws would not do: where two chains
        mirror each other, it favours no order.

    Returns
    -------
    ndarray, shape (draw, component)
        ``order[t, k]`` is the label that component ``k`` has in draw ``t``.
    """
    draws, components, _ = chances.shape
    order = np.full((draws, components), -1)
    mean = chances[anchor].astype(float)
    for _ in range(_MOST_ROUNDS):
        before = order.copy()
        log_mean = np.log(mean + 1e-4 * mean.max()).astype(np.float32)
        mean = np.zeros_like(mean)
        for start in range(0, draws, _CHUNK):
            chunk = chances[start : start + _CHUNK].astype(np.float32)
            best = _best_orders(np.einsum("kr,thr->tkh", log_mean, chunk))
            order[start : start + _CHUNK] = best
            mean += chunk[np.arange(len(chunk))[:, None], best].sum(axis=0) / draws
        if np.array_equal(order, before):
            break
    return order


def _best_orders(gain: np.ndarray) -> np.ndarray:
    """Solve one assignment problem per draw; most are settled by each label's favourite."""
    favourite = gain.argmax(axis=1)
    order = favourite.argsort(axis=1)
    for t in np.flatnonzero((np.diff(np.sort(favourite, axis=1), axis=1) == 0).any(axis=1)):
        order[t] = linear_sum_assignment(gain[t], maximize=True)[1]
    return order


def reorder(draws: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Reorder the components of (chain, draw, component, ...) by (chain, draw, component)."""
    chain, draw = np.indices(order.shape[:2])[..., None]
    return draws[chain, draw, order]


def reorder_contrasts(draws: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Reorder log odds against component 1, and take them against the new component 1."""
    moved = reorder(_with_reference(draws), order)
    return moved[:, :, 1:] - moved[:, :, :1]


def reorder_contrast_variances(draws: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Reorder τ²: the difference of two independent effects has the sum of their variances."""
    moved = reorder(_with_reference(draws), order)
    return moved[:, :, 1:] + moved[:, :, :1]


def _with_reference(draws: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros_like(draws[:, :, :1]), draws], axis=2)
