"""Posterior draws in the one shape that predictions need, whichever submodel they come from."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from graphseg.estimators.mcmc import Posterior, summarize
from graphseg.estimators.mcmc.summaries import interval

_MOST_DRAWS = 1000
_MOST_VALUES = 2e7  # of area effects in all those draws


class Draws(NamedTuple):
    """Evenly spaced draws from all chains, with zeros for whatever the model leaves out."""

    beta: np.ndarray  # (draw, component, outcome, term)
    phi: np.ndarray  # (draw, component, outcome, area)
    sigma: np.ndarray  # (draw, component, outcome, outcome)
    gamma: np.ndarray  # (draw, component, term); the first component's is zero
    psi: np.ndarray  # (draw, component, area); likewise
    chains: int  # the draws run through one chain after another

    @classmethod
    def of(cls, posterior: Posterior, most: int | None = _MOST_DRAWS) -> Draws:
        """Take about ``most`` draws, and fewer on a large map; with None, take them all."""
        chains, length, components, outcomes, _ = posterior.at_fields(posterior["beta"]).shape
        areas, terms = (len(posterior.coords[dim]) for dim in ("area", "weight_term"))
        room = max(100, int(_MOST_VALUES / (components * outcomes * areas)))
        most = chains * length if most is None else min(most, room)
        picks = np.linspace(0, length - 1, min(-(-most // chains), length)).astype(int)

        def take(name: str, *shape: int) -> np.ndarray:
            if name not in posterior:
                return np.zeros((chains * len(picks), *shape))
            draws = posterior[name]
            draws = draws if posterior.variables[name].field else posterior.at_fields(draws)
            return np.ascontiguousarray(np.concatenate(draws[:, picks]), dtype=float)

        def log_odds(name: str, size: int) -> np.ndarray:
            return np.pad(take(name, components - 1, size), ((0, 0), (1, 0), (0, 0)))

        gamma, psi = log_odds("gamma", terms), log_odds("psi", areas)
        phi = take("phi", components, outcomes, areas)
        return cls(take("beta"), phi, take("Sigma"), gamma, psi, chains)

    def largest_rhat(self, derived: np.ndarray) -> float:
        """Compare the chains on (draw, entry) quantities that are derived from these draws."""
        rhat = summarize(derived.reshape(self.chains, -1, derived.shape[1])).rhat
        return float(rhat.max(initial=1.0, where=np.isfinite(rhat)))  # blanks have none

    def components(
        self, design: np.ndarray, weight_design: np.ndarray, areas: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give weights (draw, component, row) and means (draw, component, row, outcome).

        Without ``areas``, the rows lie in an average area, whose effects are zero.
        """
        logits, means = self.gamma @ weight_design.T, self.beta @ design.T
        if areas is not None:
            logits, means = logits + self.psi[..., areas], means + self.phi[..., areas]
        return softmax(logits, axis=1), means.swapaxes(2, 3)


def interval_table(named: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Summarise some (draw, row) quantities, each as its mean, ``_lower`` and ``_upper``."""
    parts = (interval(name, draws) for name, draws in named.items())
    return pd.DataFrame({column: values for part in parts for column, values in part.items()})
