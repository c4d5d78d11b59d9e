"""Information criteria from pointwise log-likelihoods that need never be held whole."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Criteria:
    """The moments of each point's log-likelihood ℓᵢ over the posterior, and their measures of fit.

    Attributes
    ----------
    moments
        Rows of log E[exp ℓᵢ], Var[ℓᵢ] and E[ℓᵢ], with a column for each point.
    """

    moments: np.ndarray

    @classmethod
    def joined(cls, parts: Iterable[Criteria]) -> Criteria:
        """Combine the criteria of separate sets of points."""
        return cls(np.hstack([part.moments for part in parts]))

    @property
    def dic3(self) -> float:
        """DIC with the posterior predictive density plugged in, which suits mixtures."""
        return self.to_dict()["dic3"]

    def to_dict(self) -> dict[str, float]:
        """Return the measures by name. WAIC and DIC are on the scale of deviance: lower is better.

        - ``lppd`` is Σ log E[exp ℓᵢ].
        - ``p_waic`` is Σ Var[ℓᵢ], the effective number of parameters.
        - ``waic`` is −2 (lppd − p_waic), and ``waic_se`` its standard error over points.
        - ``mean_deviance`` is −2 Σ E[ℓᵢ].
        """
        lppd, p_waic, mean = self.moments.sum(axis=1).tolist()
        terms = -2 * (self.moments[0] - self.moments[1])
        return {
            "waic": -2 * (lppd - p_waic),
            "p_waic": p_waic,
            "waic_se": float(terms.std() * np.sqrt(len(terms))),
            "lppd": lppd,
            "mean_deviance": -2 * mean,
            "dic3": 2 * lppd - 4 * mean,
        }


def pointwise_criteria(blocks: Iterable[np.ndarray]) -> Criteria:
    """Compute WAIC and DIC from (draw, point) log-likelihoods, given a few points at a time."""
    moments = []
    for block in blocks:
        values = np.asarray(block, dtype=np.float64).reshape(len(block), -1)
        peak = values.max(axis=0)
        density = peak + np.log(np.exp(values - peak).mean(axis=0))
        moments.append([density, values.var(axis=0, ddof=1), values.mean(axis=0)])
    return Criteria(np.hstack(moments))
