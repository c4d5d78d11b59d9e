"""A Gaussian approximation to the surface's posterior, given everything else but the noise.

Each area's log-likelihood is replaced with ``slope η - weight η² / 2``, and BYM's noise is
integrated out. The surface's precision is then ``MᵀM``, where M is a sparse factor and, under
Leroux's prior, a rank-one stretch on each piece that frees its level. The approximation only shapes
proposals, so its errors cost speed and never accuracy.
"""

import math
from typing import NamedTuple

import numpy as np

from graphseg.estimators.mcmc.car import elimination
from graphseg.estimators.mcmc.car.compiling import inner_kernel, lean_kernel
from graphseg.estimators.mcmc.car.elimination import Numbers, factorize, log_product, new_factor
from graphseg.estimators.mcmc.car.model import Model, Point, prior_scales


class Sites(NamedTuple):
    """Each area's quadratic stand-in for its log-likelihood."""

    slope: np.ndarray
    weight: np.ndarray


class Gaussian(NamedTuple):
    """The approximation at one value of the variances."""

    factor: Numbers
    keep: np.ndarray  # 1 / (1 + σ² weight): the share of an area's information that noise leaves
    level: np.ndarray  # on each piece, the unit direction of the stretch
    stretch: np.ndarray
    mean: np.ndarray  # M times the approximate mean
    log_volume: np.ndarray  # the log Jacobian from standard normals to the surface and noise


def new_gaussian(model: Model) -> Gaussian:
    """Return room for one approximation."""
    keep, level, mean = np.zeros((3, len(model.counts)))
    stretch = np.ones(len(model.piece_starts) - 1)
    return Gaussian(new_factor(model.plan), keep, level, stretch, mean, np.zeros(1))


@lean_kernel
def approximate(model: Model, sites: Sites, hyper: np.ndarray, gaussian: Gaussian) -> None:
    """Overwrite `gaussian` for these variances, all but its mean."""
    smooth, ridge, noise_variance = prior_scales(model, hyper)
    weight, keep, level, extra = sites.weight, gaussian.keep, gaussian.level, gaussian.mean
    piece_starts = model.piece_starts
    for k in range(len(piece_starts) - 1):
        first, last = piece_starts[k], piece_starts[k + 1]
        prior = ridge + model.level_precision / (last - first)
        for i in range(first, last):
            keep[i] = 1 / (1 + noise_variance * weight[i])
            extra[i] = prior + keep[i] * weight[i]
            level[i] = 1.0
    factorize(model.plan, smooth, extra, gaussian.factor)
    log_volume = -log_product(gaussian.factor.roots)
    if model.has_noise:
        log_volume += (len(keep) * math.log(noise_variance) + log_product(keep)) / 2
    if model.has_rho:
        elimination.forward(model.plan, gaussian.factor, level)
        for k in range(len(piece_starts) - 1):
            first, last = piece_starts[k], piece_starts[k + 1]
            square = 0.0
            for i in range(first, last):
                square += level[i] ** 2
            for i in range(first, last):
                level[i] /= math.sqrt(square)
            gaussian.stretch[k] = math.sqrt(max(1 - ridge * square / (last - first), 1e-12))
        log_volume -= log_product(gaussian.stretch)
    gaussian.log_volume[0] = log_volume


@lean_kernel
def locate(model: Model, sites: Sites, point: Point, gaussian: Gaussian) -> None:
    """Overwrite the approximation's mean, for the point's fixed effects."""
    slope, weight, keep, mean = sites.slope, sites.weight, gaussian.keep, gaussian.mean
    fixed, piece_starts = point.fixed, model.piece_starts
    for k in range(len(piece_starts) - 1):
        first, last = piece_starts[k], piece_starts[k + 1]
        prior = model.level_precision * point.center[0] / (last - first)
        for i in range(first, last):
            mean[i] = prior + keep[i] * (slope[i] - weight[i] * fixed[i])
    whiten_gradient(model, gaussian, mean)


@inner_kernel
def _stretch(
    piece_starts: np.ndarray, level: np.ndarray, stretch: np.ndarray, power: float, x: np.ndarray
) -> None:
    for k in range(len(stretch)):
        along = 0.0
        for i in range(piece_starts[k], piece_starts[k + 1]):
            along += level[i] * x[i]
        along *= (stretch[k] if power > 0 else 1 / stretch[k]) - 1
        for i in range(piece_starts[k], piece_starts[k + 1]):
            x[i] += along * level[i]


@inner_kernel
def whiten(model: Model, gaussian: Gaussian, x: np.ndarray) -> None:
    """Overwrite `x` with ``Mx``."""
    elimination.multiply(model.plan, gaussian.factor, x)
    if model.has_rho:
        _stretch(model.piece_starts, gaussian.level, gaussian.stretch, 1.0, x)


@lean_kernel
def whiten_gradient(model: Model, gaussian: Gaussian, x: np.ndarray) -> None:
    """Overwrite `x` with ``M⁻ᵀx``."""
    elimination.forward(model.plan, gaussian.factor, x)
    if model.has_rho:
        _stretch(model.piece_starts, gaussian.level, gaussian.stretch, -1.0, x)


@lean_kernel
def color(model: Model, gaussian: Gaussian, x: np.ndarray) -> None:
    """Overwrite `x` with ``M⁻¹x``."""
    if model.has_rho:
        _stretch(model.piece_starts, gaussian.level, gaussian.stretch, -1.0, x)
    elimination.backward(model.plan, gaussian.factor, x)
