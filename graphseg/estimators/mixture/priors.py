"""The mixture's priors, stated for standardized outcomes and covariates."""

from __future__ import annotations

from typing import Any

import numpy as np

from graphseg.errors import InputError
from graphseg.estimators.mixture.data import MixtureData, standardizer
from graphseg.estimators.mixture.layout import CovariancePrior, Priors, RegressionPrior
from graphseg.estimators.mixture.spec import Specification

_PAPER_SD = 1000**0.5
_FAR = 4  # standard deviations, of the prior and the outcome together


def make_priors(data: MixtureData, spec: Specification, link: float) -> Priors:
    """Build the named priors with the user's changes, translated from the data's own units.

    ``link`` is the mean weight of the CAR's links, since its variance is per unit of weight.
    """
    own, scale, one = spec.priors, np.nanstd(data.values, axis=0), np.ones(1)
    own.check_outcomes(len(scale))
    diagonal_sigma, diagonal_lambda = spec.sigma == "diagonal", spec.lambda_ == "diagonal"
    if paper := own.base == "paper":
        within = _covariance(2, scale**-2, False, diagonal_sigma)
        between = _covariance(2, scale**-2, False, diagonal_lambda)
        tau2 = _covariance(0.02, 0.02 * one, False, False)
    else:
        spread = np.maximum(np.nanvar(data.residuals, axis=0) / scale**2, 1e-10)
        spread = spread.astype(np.float32).astype(float)  # the same to the last bit in any units
        within = _covariance(4, spread / 4, False, diagonal_sigma)
        between = _covariance(2, link * spread, True, diagonal_lambda)
        tau2 = _covariance(2, 2 * link * one, True, False)
    if own.sigma_df:
        within = _wishart(own.sigma_df, own.sigma_scale, scale, diagonal_sigma)
    if own.lambda_df:
        between = _wishart(own.lambda_df, own.lambda_scale, scale, diagonal_lambda)
    if own.tau_shape and own.tau_scale:
        tau2 = _wishart(2 * own.tau_shape, 2 * own.tau_scale, one, False)
    weight_sd = own.weight_sd or (_PAPER_SD if paper else 1.0)
    weight_sds = np.full((1, data.weight_design.shape[1]), weight_sd)
    means = _normal(data.design, paper, *_of_means(data, spec))
    odds = _normal(data.weight_design, paper, 0 * one, weight_sds)
    return Priors(
        RegressionPrior(*means, between, "phi" not in spec.absent),
        RegressionPrior(*odds, tau2, "psi" not in spec.absent),
        within,
    )


def _of_means(data: MixtureData, spec: Specification) -> tuple[np.ndarray, np.ndarray]:
    """Give the intercepts' means and the (outcome, term) sds, for standardized outcomes.

    Refuse an intercept's prior far from the data, if a user set it or the CAR is proper.
    """
    centre, scale = np.nanmean(data.values, axis=0), np.nanstd(data.values, axis=0)
    own, mean, fitted = spec.priors, centre, data.design.mean(axis=0) @ data.slopes
    sd = np.outer(scale, np.ones(data.design.shape[1]))
    sd[:, 0] *= 2.5  # vaguer priors would reward emptying a component
    if own.base == "paper":
        mean, sd[:], fitted = np.zeros(len(scale)), _PAPER_SD, data.slopes[0]
    if own.intercept_mean is not None:
        mean = np.asarray(own.intercept_mean)
    if own.intercept_sd is not None:
        sd[:, 0] = own.intercept_sd
    if own.coefficient_sd is not None:
        sd.T[1:] = own.coefficient_sd
    distances = abs(fitted - mean) / np.hypot(sd[:, 0], scale)
    matters = spec.car == "proper" or own.intercept_mean is not None or own.intercept_sd
    if matters and distances.max() > _FAR:
        raise InputError(
            f"The least-squares intercept of {data.outcomes[distances.argmax()]!r} is "
            f"{distances.max():,.0f} standard deviations from its prior's mean, which would "
            "distort the components and the area effects. Set `intercept_mean=` and "
            "`intercept_sd=` in its own units."
        )
    return (mean - centre) / scale, sd / scale[:, None]


def _normal(
    design: np.ndarray, own_units: bool, mean: np.ndarray, sd: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the precision and shift of the sampler's coefficients, whose design is standardized.

    They are normal around (mean, 0, 0, ...), either as they are or in the design's ``own_units``.
    """
    basis = standardizer(design) if own_units else np.eye(design.shape[1])
    precision = np.ascontiguousarray((basis.T * sd[:, None] ** -2) @ basis)
    return precision, np.outer(mean / sd[:, 0] ** 2, basis[0])


def _wishart(df: float, entries: Any, scale: np.ndarray, diagonal: bool) -> CovariancePrior:
    return _covariance(df - len(scale) + 1, np.asarray(entries) / scale**2, False, diagonal)


def _covariance(df: float, scale: np.ndarray, half_t: bool, diagonal: bool) -> CovariancePrior:
    """Give each variance ``df`` degrees of freedom, whether or not the matrix is diagonal."""
    return CovariancePrior(float(df if diagonal else df + len(scale) - 1), scale, half_t, diagonal)
