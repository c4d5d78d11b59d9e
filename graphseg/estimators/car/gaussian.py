"""A Gaussian approximation to the surface's posterior, given everything else but the noise.

Each area's log-likelihood is replaced with ``slope η - weight η² / 2``, and BYM's noise is
integrated out. The surface's precision is then ``MᵀM``, where M is a sparse factor and, under
Leroux's prior, a rank-one scaling on each piece that frees its level. Over time, M also passes
through the modes of `autoregression`. The approximation only shapes proposals,
so its errors cost speed and never accuracy.
"""

import math
from typing import NamedTuple

import numpy as np

from graphseg._compile import inlined, sampler_kernel
from graphseg.estimators.car import elimination
from graphseg.estimators.car.autoregression import (
    GRADIENT_INTO,
    INTO,
    OUT_OF,
    ROTATE,
    ROTATE_BACK,
    Modes,
    coupling,
    mix,
    new_modes,
    separate,
)
from graphseg.estimators.car.elimination import (
    FactorValues,
    factorize,
    log_product,
    new_factor,
)
from graphseg.estimators.car.model import CarModel, Point, prior_scales


class Sites(NamedTuple):
    """Each area's quadratic stand-in for its log-likelihood."""

    slope: np.ndarray
    weight: np.ndarray
    anchor: np.ndarray  # a typical logit less its noise, around which time models change the weight


class Gaussian(NamedTuple):
    """The approximation at one value of the variances."""

    sites: Sites
    factor: FactorValues
    shrink: np.ndarray  # 1 / (1 + σ² weight): the share of an area's information that noise leaves
    weight: np.ndarray  # that information; over time, the nearest that the modes can hold
    modes: Modes | None
    level: np.ndarray  # on each piece, the unit direction of the scaling
    scaling: np.ndarray
    mean: np.ndarray  # M times the approximate mean
    log_volume: np.ndarray  # the log Jacobian from standard normals to the surface and noise


def new_gaussian(model: CarModel, sites: Sites) -> Gaussian:
    """Allocate one approximation."""
    shrink, weight, level, mean = np.zeros((4, len(model.counts)))
    scaling = np.ones(len(model.piece_starts) - 1)
    factor, modes = new_factor(model.plan), new_modes(model.time, len(mean))
    return Gaussian(sites, factor, shrink, weight, modes, level, scaling, mean, np.zeros(1))


@sampler_kernel
def approximate(model: CarModel, hyper: np.ndarray, gaussian: Gaussian) -> None:
    """Overwrite `gaussian` for these variances, all but its mean."""
    smooth, ridge, noise_variance, level_precision = prior_scales(model, hyper)
    weight, shrink, level = gaussian.sites.weight, gaussian.shrink, gaussian.level
    piece_starts, shrunk, scaling = model.piece_starts, gaussian.weight, gaussian.scaling
    extra = gaussian.mean
    for k in range(len(piece_starts) - 1):
        first, last = piece_starts[k], piece_starts[k + 1]
        prior = ridge + level_precision / (last - first)
        for i in range(first, last):
            shrink[i] = 1 / (1 + noise_variance * weight[i])
            shrunk[i] = shrink[i] * weight[i]
            extra[i] = prior + shrunk[i]
            level[i] = 1.0
    log_volume = separate(model.time, gaussian.modes, hyper[-1], shrunk, extra)
    factorize(model.plan, smooth, extra, gaussian.factor)
    log_volume -= log_product(gaussian.factor.roots)
    if model.has_noise:
        log_volume += (len(shrink) * math.log(noise_variance) + log_product(shrink)) / 2
    if model.has_ridge:
        elimination.forward(model.plan, gaussian.factor, level)
        for k in range(len(piece_starts) - 1):
            first, last = piece_starts[k], piece_starts[k + 1]
            square = 0.0
            for i in range(first, last):
                square += level[i] ** 2
            for i in range(first, last):
                level[i] /= math.sqrt(square)
            scaling[k] = math.sqrt(max(1 - ridge * square / (last - first), 1e-12))
        log_volume -= log_product(scaling)
    gaussian.log_volume[0] = log_volume


@sampler_kernel
def update_mean(model: CarModel, point: Point, gaussian: Gaussian) -> None:
    """Overwrite the approximation's mean, for the point's fixed effects."""
    slope, weight, anchor = gaussian.sites
    fixed, centers, log_odds = point.fixed, point.center, point.hyper[-1]
    shrink, given, mean = gaussian.shrink, gaussian.weight, gaussian.mean
    piece_starts, periods, pieces = model.piece_starts, model.periods, len(model.piece_starts) - 1
    level_precision = prior_scales(model, point.hyper)[3]
    for k in range(pieces):
        first, last, t = piece_starts[k], piece_starts[k + 1], k * periods // pieces
        own, earlier, later = coupling(model.time, log_odds, t)
        center = own * centers[t] - earlier * centers[t - 1]
        center -= later * centers[min(t + 1, periods - 1)]
        prior = level_precision * (center if model.in_pieces else centers[t]) / (last - first)
        for i in range(first, last):
            mean[i] = prior + shrink[i] * (slope[i] - weight[i] * fixed[i])
    for i in range(len(mean) * (periods > 1)):
        mean[i] += (given[i] - shrink[i] * weight[i]) * (anchor[i] - fixed[i])
    whiten_gradient(model, gaussian, mean)


@inlined
def _scale_levels(model: CarModel, gaussian: Gaussian, power: float, x: np.ndarray) -> None:
    piece_starts, level, scaling = model.piece_starts, gaussian.level, gaussian.scaling
    for k in range(len(scaling) * model.has_ridge):
        along = 0.0
        for i in range(piece_starts[k], piece_starts[k + 1]):
            along += level[i] * x[i]
        along *= (scaling[k] if power > 0 else 1 / scaling[k]) - 1
        for i in range(piece_starts[k], piece_starts[k + 1]):
            x[i] += along * level[i]


@inlined
def whiten(model: CarModel, gaussian: Gaussian, x: np.ndarray) -> None:
    """Overwrite `x` with ``Mx``."""
    mix(gaussian.modes, INTO, x)
    elimination.multiply(model.plan, gaussian.factor, x)
    _scale_levels(model, gaussian, 1.0, x)
    # Turning back keeps well-measured cells still while α turns the modes.
    mix(gaussian.modes, ROTATE, x)


@sampler_kernel(forceinline=True)
def whiten_gradient(model: CarModel, gaussian: Gaussian, x: np.ndarray) -> None:
    """Overwrite `x` with ``M⁻ᵀx``."""
    mix(gaussian.modes, GRADIENT_INTO, x)
    elimination.forward(model.plan, gaussian.factor, x)
    _scale_levels(model, gaussian, -1.0, x)
    mix(gaussian.modes, ROTATE, x)


@sampler_kernel(forceinline=True)
def color(model: CarModel, gaussian: Gaussian, x: np.ndarray) -> None:
    """Overwrite `x` with ``M⁻¹x``."""
    mix(gaussian.modes, ROTATE_BACK, x)
    _scale_levels(model, gaussian, -1.0, x)
    elimination.backward(model.plan, gaussian.factor, x)
    mix(gaussian.modes, OUT_OF, x)
