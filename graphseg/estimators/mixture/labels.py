"""Undo label switching, within and across chains, by Stephens' (2000) algorithm."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment

from graphseg.estimators.mcmc import Posterior

_MOST_ROUNDS = 50
# Log odds against component 1 are taken against the new component 1. The difference of two
# independent effects has the sum of their variances.
_AGAINST_FIRST = {"gamma": np.subtract, "psi": np.subtract, "tau2": np.add}


def undo_switching(posterior: Posterior) -> Posterior:
    """Relabel by Stephens' algorithm, then number components by their first intercept."""
    chances = posterior.flat("chances")
    if chances.shape[1] == 1:
        return posterior
    order = stephens(chances, int(posterior.flat("log_likelihood").argmax()))
    intercepts = np.take_along_axis(posterior.flat("beta")[:, :, 0, 0], order, axis=1)
    order = order[:, intercepts.mean(axis=0).argsort()].reshape(posterior["share"].shape)
    moved = {}
    for name, variable in posterior.variables.items():
        draws, own = posterior[name], posterior.at_fields(order) if variable.field else order
        if name in _AGAINST_FIRST:
            draws = reorder(np.insert(draws, 0, 0, axis=2), own)
            moved[name] = _AGAINST_FIRST[name](draws[:, :, 1:], draws[:, :, :1])
        elif variable.dims:
            moved[name] = reorder(draws, own)
    return posterior.assign(moved)


def within_mode(posterior: Posterior, inside: np.ndarray) -> Posterior:
    """Lay the (chain, draw)s of one mode end to end, and number its components afresh."""
    names = ("beta", "Sigma", "gamma", "share", "log_likelihood", "chances")
    draws = {name: posterior[name][inside][None] for name in names}
    variables = {name: posterior.variables[name] for name in names}
    return undo_switching(Posterior(draws, variables, posterior.coords))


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
    mean, order = chances[anchor], np.zeros(0)
    for _ in range(_MOST_ROUNDS):
        log_mean = np.log(mean + 1e-4 * mean.max(), dtype=np.float32)
        gains = np.einsum("kr,thr->tkh", log_mean, chances)
        found = np.array([linear_sum_assignment(gain, maximize=True)[1] for gain in gains])
        if np.array_equal(found, order):
            break
        order, mean = found, reorder(chances[None], found[None])[0].mean(axis=0)
    return order


def reorder(draws: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Reorder the components of (chain, draw, component, ...) by (chain, draw, component)."""
    chain, draw = np.indices(order.shape[:2])[..., None]
    return draws[chain, draw, order]
