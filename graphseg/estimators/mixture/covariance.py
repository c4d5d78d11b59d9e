"""Kernels for the small covariance matrices Sigma and Lambda."""

from __future__ import annotations

import math

import numpy as np

from graphseg._compile import kernel
from graphseg.estimators.mcmc.linalg import (
    cholesky,
    draw_inverse_wishart,
    invert_from_cholesky,
    log_determinant,
    solve_lower,
    solve_upper,
)
from graphseg.estimators.mixture.priors import CovariancePrior


@kernel
def inverse(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """Give a covariance's inverse and log-determinant, which is NaN if it is not one."""
    root, out = np.empty(matrix.shape), np.zeros(matrix.shape)
    if not cholesky(matrix, root):
        return out, math.nan
    invert_from_cholesky(root, out)
    return out, log_determinant(root)


@kernel
def draw_covariance(
    rng: np.random.Generator,
    prior: CovariancePrior,
    scatter: np.ndarray,
    count: float,
    covariance: np.ndarray,
) -> None:
    """Redraw ``covariance`` given the ``scatter`` (overwritten) of ``count`` normal vectors."""
    precision, _ = inverse(covariance)
    for d in range(len(scatter)):
        if prior.half_t:
            rate = (precision[d, d] + 1 / prior.scale[d]) / 2
            scatter[d, d] += rng.standard_gamma((prior.df + 1) / 2) / rate
        else:
            scatter[d, d] += prior.scale[d]
    proposed, damping = covariance.copy(), 0.0
    if prior.diagonal:
        for d in range(len(scatter)):
            proposed[d, d] = scatter[d, d] / (2 * rng.standard_gamma((prior.df + count) / 2))
    else:
        draw_inverse_wishart(rng, prior.df + count, scatter, proposed, precision)
    for d in range(len(scatter) if prior.half_t else 0):
        damping += (proposed[d, d] - covariance[d, d]) / prior.scale[d]
    if damping <= 0 or damping < rng.standard_exponential():
        for d in range(len(scatter)):
            for e in range(len(scatter)):
                covariance[d, e] = proposed[d, e]


@kernel
def log_prior(prior: CovariancePrior, covariance: np.ndarray) -> tuple[float, float]:
    """Give the log prior density, up to a constant, and the log-determinant."""
    precision, log_size = inverse(covariance)
    total = -(prior.df + (1 if prior.diagonal else len(covariance)) + 1) / 2 * log_size
    for d in range(len(covariance)):
        if prior.half_t:
            total -= (prior.df + 1) / 2 * math.log(precision[d, d] + 1 / prior.scale[d])
            total -= covariance[d, d] / prior.scale[d]
        else:
            total -= prior.scale[d] * precision[d, d] / 2
    return total, log_size


@kernel
def decouple(within: np.ndarray, between: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find combinations of the outcomes that are independent both within and between areas.

    Returns T, with T within Tᵀ = I and T between Tᵀ diagonal; T⁻ᵀ; and that diagonal.
    """
    size = len(within)
    root, whitened = np.empty((size, size)), np.empty((size, size))
    cholesky(within, root)
    half = between.copy()
    for d in range(size):
        solve_lower(root, half[d])
    for d in range(size):
        for e in range(size):
            whitened[d, e] = half[e, d]
        solve_lower(root, whitened[d])
    forward, backward, spread = _jacobi(whitened), np.zeros((size, size)), np.empty(size)
    for d in range(size):
        for e in range(size):
            for f in range(size):
                backward[d, e] += root[e, f] * forward[d, f]
        solve_upper(root, forward[d])
        spread[d] = max(whitened[d, d], 1e-11)
    return forward, backward, spread


@kernel
def _jacobi(matrix: np.ndarray) -> np.ndarray:
    """Rotate a small symmetric matrix until it is diagonal; give its eigenvectors as rows."""
    size = len(matrix)
    vectors = np.zeros((size, size))
    for d in range(size):
        vectors[d, d] = 1.0
    for _ in range(30):
        settled = True
        for d in range(size):
            for e in range(d):
                if matrix[d, e] ** 2 <= 1e-26 * abs(matrix[d, d] * matrix[e, e]):
                    continue
                settled = False
                angle = math.atan2(2 * matrix[d, e], matrix[d, d] - matrix[e, e]) / 2
                c, s = math.cos(angle), math.sin(angle)
                for f in range(size):
                    x, y, u, v = matrix[d, f], matrix[e, f], vectors[d, f], vectors[e, f]
                    matrix[d, f], matrix[e, f] = c * x + s * y, c * y - s * x
                    vectors[d, f], vectors[e, f] = c * u + s * v, c * v - s * u
                for f in range(size):
                    x, y = matrix[f, d], matrix[f, e]
                    matrix[f, d], matrix[f, e] = c * x + s * y, c * y - s * x
                matrix[d, e] = matrix[e, d] = 0.0
        if settled:
            break
    return vectors
