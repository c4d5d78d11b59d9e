"""The priors that a user may set for a mixture."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from graphseg._checks import check_choice
from graphseg.errors import InputError

_BY_OUTCOME = ("intercept_mean", "intercept_sd", "coefficient_sd", "sigma_scale", "lambda_scale")
_PAIRS = (("sigma_df", "sigma_scale"), ("lambda_df", "lambda_scale"), ("tau_shape", "tau_scale"))


@dataclass(frozen=True)
class MixturePriors:
    """Priors for `fit_mixture`, in the outcomes' own units, and the same for every component.

    Whatever is left out stays as in ``base``. A sequence has one number for each outcome.

    "scaled" standardizes the outcomes and covariates. Intercepts are then N(0, 2.5²), and other
    coefficients N(0, 1). For D outcomes with the least-squares residual variances R, Σ is
    inverse-Wishart(D + 3, R/4). Λ has Huang and Wand's prior with ν = 2 and A² = R/2, times
    exp(−tr ΛR⁻¹), and τ is half-t with 2 degrees of freedom, times exp(−τ²/2). With heavier tails,
    a component can spend its area effects on one outlying row per area. The scales of Λ and τ² are
    multiplied by the mean edge weight. Weights whose mean is not from 0.1 to 10 are first divided
    by it, so their unit does not matter.

    "paper" has N(0, 1000) coefficients, inverse-Wishart(D + 1, I) for Σ and Λ, and
    inverse-gamma(0.01, 0.01) for τ², all in the data's own units.

    Attributes
    ----------
    base
        Under "scaled", the intercept is at the covariates' means, and a coefficient is the effect
        of one standard deviation. Under "paper", they are at zero, and the effect of one unit.
    intercept_mean, intercept_sd
        The intercepts of the means are normal.
    coefficient_sd, weight_sd
        The slopes of the means, and all coefficients of the log odds, are normal around zero.
    sigma_df, sigma_scale
        Σ is inverse-Wishart, with these degrees of freedom and this diagonal of its scale matrix.
    lambda_df, lambda_scale
        Likewise Λ.
    tau_shape, tau_scale
        τ² is inverse-gamma.

    Examples
    --------
    >>> MixturePriors(intercept_mean=[350, 340], intercept_sd=20).intercept_mean
    (350.0, 340.0)
    """

    base: str = "scaled"
    intercept_mean: float | Sequence[float] | None = None
    intercept_sd: float | Sequence[float] | None = None
    coefficient_sd: float | Sequence[float] | None = None
    weight_sd: float | None = None
    sigma_df: float | None = None
    sigma_scale: float | Sequence[float] | None = None
    lambda_df: float | None = None
    lambda_scale: float | Sequence[float] | None = None
    tau_shape: float | None = None
    tau_scale: float | None = None

    def __post_init__(self) -> None:
        check_choice("prior", self.base, ("scaled", "paper"))
        for name in (field.name for field in fields(self)[1:]):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _numbers(name, getattr(self, name)))
        for first, second in _PAIRS:
            if (getattr(self, first) is None) != (getattr(self, second) is None):
                raise InputError(f"`{first}=` and `{second}=` make one prior, so give both.")

    def to_dict(self) -> dict[str, Any]:
        """Return the numbers that were set, as JSON can hold them."""
        given = {k: v for k, v in vars(self).items() if k != "base" and v is not None}
        return {k: list(v) if isinstance(v, tuple) else v for k, v in given.items()}

    def check_outcomes(self, count: int) -> None:
        """Refuse settings that do not suit this many outcomes."""
        for name, value in self.to_dict().items():
            if isinstance(value, list) and len(value) != count:
                raise InputError(
                    f"`{name}=` has {len(value)} numbers for {count} outcomes. "
                    "Give one for all, or one for each."
                )
            if name.endswith("_df") and value <= count - 1:
                raise InputError(
                    f"With {count} outcomes, `{name}=` must be over {count - 1}, not {value:g}."
                )


def _numbers(name: str, value: Any) -> float | tuple[float, ...]:
    is_mean, several = name == "intercept_mean", name in _BY_OUTCOME
    try:
        numbers = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    allowed = (abs(numbers) < 1e100) & ((numbers > 1e-100) | is_mean)
    if numbers.ndim > several or not allowed.all():
        wanted = "a finite number" if is_mean else "a finite, positive number"
        raise InputError(
            f"`{name}=` must be {wanted}{', or one per outcome' * several}, not {value!r}."
        )
    return numbers.item() if numbers.size == 1 else tuple(numbers.tolist())
