"""The indices of evenness in one form: a mean over people of a term, over a scale.

With sᵢ an area's share of the group, wᵢ its share of all people and P = Σwᵢsᵢ, an index is
Σ wᵢ·term(sᵢ, P) / scale(P). Its multigroup form sums both parts over the groups (Reardon and
Firebaugh, *Measures of multigroup segregation*, 2002).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import entr, kl_div

Term = Callable[[np.ndarray, Any], np.ndarray]


@dataclass(frozen=True)
class Form:
    """One index. ``term`` is None for Gini's, which compares areas with each other, not with P."""

    term: Term | None
    scale: Callable[[Any], Any]
    is_smooth: bool = True


def diversity(share: Any) -> Any:
    """Return P(1 − P)."""
    return share * (1 - share)


DISSIMILARITY = Form(lambda s, p: np.abs(s - p) / 2, diversity, is_smooth=False)
GINI = Form(None, diversity, is_smooth=False)
THEIL = Form(lambda s, p: kl_div(s, p) + kl_div(1 - s, 1 - p), lambda p: entr(p) + entr(1 - p))
# One group's part in the multigroup H.
_THEIL_PART = Form(kl_div, entr)


def theil(groups: int) -> Form:
    """Return Theil's H for one group against the rest, or for several that hold everyone."""
    return THEIL if groups == 1 else _THEIL_PART


def hutchens(power: float) -> Form:
    """Return the index x from which Atkinson's follows as 1 − (1 − x)^(1/(1 − power))."""

    def mean(shares: np.ndarray | float) -> np.ndarray:
        return np.power(shares, power) * np.power(1 - shares, 1 - power)

    def term(shares: np.ndarray, share: float) -> np.ndarray:
        # The tangent at P adds up to its value there, and leaves a term that is least at P.
        slope = power / share - (1 - power) / (1 - share)
        return mean(share) * (1 + slope * (shares - share)) - mean(shares)

    return Form(term, lambda share: float(mean(share)))


def mean_distance(shares: np.ndarray, weights: np.ndarray) -> Term:
    """Return the function Σ wⱼ|s − sⱼ| of s. Gini's numerator is half its mean over people."""
    order = np.argsort(shares, axis=None)
    knots = np.r_[0, shares.ravel()[order], 1]
    below = np.r_[0, np.cumsum(weights.ravel()[order])]
    rises = np.cumsum(np.diff(knots) * (2 * below - below[-1]))
    heights = np.vdot(weights, shares) + np.r_[0, rises]
    return lambda s, _: np.interp(s, knots, heights)


def half_mean_difference(shares: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return ½ΣΣ wᵢwⱼ|sᵢ − sⱼ| along the last axis, on which the shares rise."""
    below = np.cumsum(weights, axis=-1)
    return (np.diff(shares) * below[..., :-1] * (below[..., -1:] - below[..., :-1])).sum(axis=-1)
