"""The mixture's priors, stated for standardized outcomes and covariates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from graphseg.estimators.mixture.data import MixtureData, standardizer
from graphseg.estimators.mixture.spec import Specification

_PAPER_VARIANCE = 1000.0


class CovariancePrior(NamedTuple):
    """An inverse-Wishart prior with a diagonal scale; if ``diagonal``, one per variance.

    With ``half_t``, each entry of the scale is itself ``scale`` times a χ² with one degree of
    freedom, which gives the standard deviations half-t priors (Huang and Wand, 2013). Their
    tails are then damped by exp(-variance / scale).
    """

    df: float
    scale: np.ndarray
    half_t: bool
    diagonal: bool


class RegressionPrior(NamedTuple):
    """The priors of a spatial regression."""

    precision: np.ndarray  # (outcome, term, term)
    shift: np.ndarray  # (outcome, term): precision times mean
    between: CovariancePrior
    spatial: bool


class Priors(NamedTuple):
    """All the priors of a mixture."""

    means: RegressionPrior
    odds: RegressionPrior
    within: CovariancePrior


def make_priors(data: MixtureData, spec: Specification) -> Priors:
    """Build the ``"scaled"`` priors, or translate the ``"paper"``'s from the data's own units."""
    centre, scale = np.nanmean(data.values, axis=0), np.nanstd(data.values, axis=0)
    one = np.ones(1)
    diagonal_sigma, diagonal_lambda = spec.sigma == "diagonal", spec.lambda_ == "diagonal"
    if spec.prior == "paper":
        means = _raw_normal(data.design, centre, scale)
        odds = _raw_normal(data.weight_design, 0 * one, one)
        within = _covariance(2, scale**-2, False, diagonal_sigma)
        between = _covariance(2, scale**-2, False, diagonal_lambda)
        tau2 = _covariance(0.02, 0.02 * one, False, False)
    else:
        means = _scaled_normal(2.5, data.design.shape[1], len(scale))
        odds = _scaled_normal(1.0, data.weight_design.shape[1], 1)
        spread = np.maximum(np.nanvar(data.residuals(), axis=0) / scale**2, 1e-10)
        link = float(data.graph.adjacency.data.mean())  # a CAR's variance is per unit of weight
        within = _covariance(4, spread / 4, False, diagonal_sigma)
        between = _covariance(2, link * spread, True, diagonal_lambda)
        tau2 = _covariance(2, 2 * link * one, True, False)
    return Priors(
        RegressionPrior(*means, between, "phi" not in spec.absent),
        RegressionPrior(*odds, tau2, "psi" not in spec.absent),
        within,
    )


def _covariance(df: float, scale: np.ndarray, half_t: bool, diagonal: bool) -> CovariancePrior:
    """Give each variance ``df`` degrees of freedom, whether or not the matrix is diagonal."""
    return CovariancePrior(float(df if diagonal else df + len(scale) - 1), scale, half_t, diagonal)


def _scaled_normal(intercept_sd: float, terms: int, outcomes: int) -> tuple[np.ndarray, np.ndarray]:
    """Give slopes a standard normal prior. A vaguer one would reward emptying a component."""
    precision = np.diag(np.r_[intercept_sd**-2, np.ones(terms - 1)])
    return np.tile(precision, (outcomes, 1, 1)), np.zeros((outcomes, terms))


def _raw_normal(
    design: np.ndarray, centre: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Restate N(0, 1000) on raw coefficients, which are scale·Mb, plus centre in the intercept."""
    matrix = standardizer(design)
    precision = scale[:, None, None] ** 2 * (matrix.T @ matrix) / _PAPER_VARIANCE
    return precision, -np.outer(scale * centre, matrix[0]) / _PAPER_VARIANCE
