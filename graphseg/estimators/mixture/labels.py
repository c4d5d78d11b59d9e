"""Give the components the same numbers in every draw, and find chains in different modes."""

from __future__ import annotations

import numpy as np
import pandas as pd

from graphseg.estimators.mcmc import Posterior
from graphseg.estimators.mixture import relabel

_MOVES = {
    "gamma": relabel.reorder_contrasts,
    "psi": relabel.reorder_contrasts,
    "tau2": relabel.reorder_contrast_variances,
}
_APART = 1.5  # in sums of two chains' standard deviations


def undo_switching(posterior: Posterior) -> Posterior:
    """Relabel by Stephens' algorithm, then number components by their first intercept."""
    chances = posterior.flat("chances")
    posterior = posterior.assign(drop=["chances"])
    if chances.shape[1] == 1:
        return posterior
    order = relabel.stephens(chances, int(posterior.flat("log_likelihood").argmax()))
    intercepts = np.take_along_axis(posterior.flat("beta")[:, :, 0, 0], order, axis=1)
    order = order[:, intercepts.mean(axis=0).argsort()].reshape(posterior["share"].shape)
    moved = {
        name: _MOVES.get(name, relabel.reorder)(
            posterior[name], posterior.at_fields(order) if variable.field else order
        )
        for name, variable in posterior.variables.items()
        if variable.dims
    }
    return posterior.assign(moved)


def chain_table(posterior: Posterior) -> pd.DataFrame:
    """Describe each chain, and number the modes that the chains are in, the best fitting first.

    Two chains are in different modes if, after relabelling, their draws of the log-likelihood,
    of a share or of a coefficient barely overlap.
    """
    fit = posterior["log_likelihood"]
    watched = [posterior[name].reshape(*fit.shape, -1) for name in ("share", "beta")]
    draws = np.concatenate([fit[..., None], *watched], axis=2)
    mean, sd = draws.mean(axis=1), draws.std(axis=1) + 1e-12
    leaders: list[int] = []
    mode = np.zeros(len(fit), dtype=int)
    for chain in np.argsort(-mean[:, 0]):
        near = [(abs(mean[c] - mean[chain]) < _APART * (sd[c] + sd[chain])).all() for c in leaders]
        mode[chain] = [*near, True].index(True) + 1
        if not any(near):
            leaders.append(chain)
    shares = {f"share_{k + 1}": s for k, s in enumerate(posterior["share"].mean(axis=1).T)}
    columns = {"mode": mode, "log_likelihood": mean[:, 0], "log_likelihood_sd": sd[:, 0], **shares}
    return pd.DataFrame(columns, index=pd.RangeIndex(1, len(fit) + 1, name="chain"))
