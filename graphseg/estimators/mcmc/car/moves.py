"""Moves of the whole surface at once, in the coordinates that make it nearly standard normal.

A move returns the new log density, and overwrites `trial` and `scratch`.
"""

import math

import numpy as np

from graphseg.estimators.mcmc.car.compiling import inner_kernel, lean_kernel
from graphseg.estimators.mcmc.car.gaussian import (
    Gaussian,
    Sites,
    approximate,
    color,
    locate,
    whiten,
    whiten_gradient,
)
from graphseg.estimators.mcmc.car.model import (
    Model,
    Point,
    copy,
    log_density,
    prior_scales,
    update_likelihood,
)
from graphseg.estimators.mcmc.car.sweep import LOGISTIC_SCALE


@inner_kernel
def accept(log_ratio: float, rng: np.random.Generator) -> bool:
    """Make Metropolis's decision. A ratio that is not a number is refused."""
    return log_ratio + rng.standard_exponential() > 0


@inner_kernel
def standardize(model: Model, gaussian: Gaussian, point: Point, white: np.ndarray) -> None:
    """Overwrite `white` with the surface's standard coordinates."""
    copy(point.surface, white)
    whiten(model, gaussian, white)
    mean = gaussian.mean
    for i in range(len(white)):
        white[i] -= mean[i]


@lean_kernel
def place(model: Model, gaussian: Gaussian, white: np.ndarray, point: Point) -> None:
    """Overwrite the surface from its standard coordinates."""
    surface, mean = point.surface, gaussian.mean
    for i in range(len(white)):
        surface[i] = white[i] + mean[i]
    color(model, gaussian, surface)


@inner_kernel
def carry(
    model: Model,
    sites: Sites,
    point: Point,
    gaussian: Gaussian,
    trial: Point,
    trial_gaussian: Gaussian,
) -> float:
    """Give `trial` the noise that is as unusual there as at `point`; return its log density."""
    if model.has_noise:
        before = prior_scales(model, point.hyper)[2]
        after = prior_scales(model, trial.hyper)[2]
        slope, weight = sites.slope, sites.weight
        fixed, surface, noise, keep = point.fixed, point.surface, point.noise, gaussian.keep
        new_fixed, new_surface, new_noise = trial.fixed, trial.surface, trial.noise
        new_keep = trial_gaussian.keep
        for i in range(len(noise)):
            variance, new_variance = before * keep[i], after * new_keep[i]
            mean = variance * (slope[i] - weight[i] * (fixed[i] + surface[i]))
            new_mean = new_variance * (slope[i] - weight[i] * (new_fixed[i] + new_surface[i]))
            new_noise[i] = new_mean + (noise[i] - mean) * math.sqrt(new_variance / variance)
    update_likelihood(model, trial)
    return log_density(model, trial)


@inner_kernel
def move_variances(
    model: Model,
    sites: Sites,
    point: Point,
    gaussian: Gaussian,
    trial: Point,
    trial_gaussian: Gaussian,
    white: np.ndarray,
) -> float:
    """Fill `trial` for the variances already in it, at the same standard coordinates.

    Were the likelihood Gaussian, this would be a move with surface and noise integrated out.
    Returns the trial's log density, without the Jacobian.
    """
    trial.center[0] = point.center[0]
    copy(point.coefficients, trial.coefficients)
    copy(point.fixed, trial.fixed)
    approximate(model, sites, trial.hyper, trial_gaussian)
    locate(model, sites, trial, trial_gaussian)
    place(model, trial_gaussian, white, trial)
    return carry(model, sites, point, gaussian, trial, trial_gaussian)


@inner_kernel
def _tug(model: Model, sites: Sites, gaussian: Gaussian, point: Point, out: np.ndarray) -> None:
    """Find the gradient of the likelihood and the noise's prior, as the noise is carried along."""
    counts, sizes, weight, keep = model.counts, model.sizes, sites.weight, gaussian.keep
    rate, noise = point.rate, point.noise
    for i in range(len(out)):
        out[i] = keep[i] * (counts[i] - sizes[i] * rate[i] + weight[i] * noise[i])


@inner_kernel
def move_surface(
    model: Model,
    sites: Sites,
    point: Point,
    gaussian: Gaussian,
    trial: Point,
    scratch: np.ndarray,
    density: float,
    angle: float,
    leaps: int,
    rng: np.random.Generator,
) -> float:
    """Make a Hamiltonian move that is exact for the approximation, and kicked by what it misses.

    This renews the broad patterns that single areas change slowly when counts are small.
    ``scratch[0]`` holds the standard coordinates on entry.
    """
    white, momentum, force = scratch[0], scratch[1], scratch[2]
    copy(point.values, trial.values)
    pull, cosine, sine = trial.pull, math.cos(angle), math.sin(angle)
    new_density, gain = density, 0.0
    for i in range(len(white)):
        momentum[i] = rng.standard_normal()
        gain += momentum[i] ** 2 / 2
    for leap in range(leaps + 1):
        _tug(model, sites, gaussian, trial, force)
        for i in range(len(white)):
            force[i] += pull[i]
        whiten_gradient(model, gaussian, force)
        kick = angle / 2 if leap in (0, leaps) else angle
        for i in range(len(white)):
            momentum[i] += kick * (force[i] + white[i])
        if leap < leaps:
            for i in range(len(white)):
                turned = cosine * white[i] + sine * momentum[i]
                momentum[i] = cosine * momentum[i] - sine * white[i]
                white[i] = turned
            place(model, gaussian, white, trial)
            new_density = carry(model, sites, point, gaussian, trial, gaussian)
    for i in range(len(white)):
        gain -= momentum[i] ** 2 / 2
    if not accept(gain + new_density - density, rng):
        return density
    copy(trial.values, point.values)
    return new_density


@inner_kernel
def _slope_along(
    model: Model,
    sites: Sites,
    gaussian: Gaussian,
    point: Point,
    direction: np.ndarray,
    scratch: np.ndarray,
) -> float:
    change, absorbed, tug, pull = scratch[0], scratch[1], scratch[2], point.pull
    _tug(model, sites, gaussian, point, tug)
    slope = 0.0
    for i in range(len(tug)):
        slope += tug[i] * (change[i] - absorbed[i]) - pull[i] * absorbed[i]
    for j in range(len(direction)):
        slope -= model.coefficient_precision[j] * point.coefficients[j] * direction[j]
    return slope


@inner_kernel
def move_coefficients(
    model: Model,
    sites: Sites,
    point: Point,
    gaussian: Gaussian,
    trial: Point,
    scratch: np.ndarray,
    density: float,
    direction: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """Move the coefficients along `direction`, with the surface giving way as its mean would."""
    change, absorbed = scratch[0], scratch[1]
    design, labels, weight, keep = model.design, point.labels, sites.weight, gaussian.keep
    for i in range(len(change)):
        change[i] = direction[len(design) + labels[i]]
        for j in range(len(design)):
            change[i] += direction[j] * design[j, i]
        absorbed[i] = keep[i] * weight[i] * change[i]
    whiten_gradient(model, gaussian, absorbed)
    color(model, gaussian, absorbed)
    curvature = 0.0
    for i in range(len(change)):
        curvature += keep[i] * weight[i] * change[i] * (change[i] - absorbed[i])
    for j in range(len(direction)):
        curvature += model.coefficient_precision[j] * direction[j] ** 2

    scale = LOGISTIC_SCALE / math.sqrt(curvature)
    uniform = rng.random()
    step = _slope_along(model, sites, gaussian, point, direction, scratch) / curvature
    step += scale * math.log(uniform / (1 - uniform))
    copy(point.values, trial.values)
    fixed, surface = trial.fixed, trial.surface
    for i in range(len(change)):
        fixed[i] += step * change[i]
        surface[i] -= step * absorbed[i]
    for j in range(len(direction)):
        trial.coefficients[j] += step * direction[j]
    new_density = carry(model, sites, point, gaussian, trial, gaussian)
    back = _slope_along(model, sites, gaussian, trial, direction, scratch) / curvature
    distance = abs(step + back) / scale
    proposals = -distance - math.log(uniform * (1 - uniform) * (1 + math.exp(-distance)) ** 2)
    if not accept(new_density - density + proposals, rng):
        return density
    copy(trial.values, point.values)
    return new_density


@inner_kernel
def move_cluster(
    model: Model, point: Point, trial: Point, density: float, cluster: int, rng: np.random.Generator
) -> float:
    """Try a long step in one cluster's intercept alone.

    A cluster that gathers the areas with no cases has an intercept that only its prior holds up,
    which the Gaussian approximation cannot see.
    """
    step = rng.standard_normal() * math.exp(2.5 * rng.random() - 1)
    level = step / model.clusters  # the surface takes this part, so the offsets still sum to zero
    copy(point.values, trial.values)
    for k in range(model.clusters):
        trial.coefficients[len(model.design) + k] += step * (k == cluster) - level
    for i in range(len(trial.surface)):
        trial.fixed[i] += step * (trial.labels[i] == cluster) - level
        trial.surface[i] += level
    gain = 0.0
    if len(model.piece_starts) > 2:
        distance = point.center[0] + level / 2 - model.intercept_mean
        gain = -model.intercept_precision * level * distance
        trial.center[0] += level
    update_likelihood(model, trial)
    new_density = log_density(model, trial)
    if not accept(gain + new_density - density, rng):
        return density
    copy(trial.values, point.values)
    return new_density
