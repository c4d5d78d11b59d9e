"""Moves of the whole surface at once, in the coordinates that make it nearly standard normal.

Over time, the surface is that of all the periods.
"""

import math

import numpy as np
from numpy.random import Generator

from graphseg._compile import inlined, subroutine
from graphseg.estimators.car.gaussian import Gaussian, color, whiten, whiten_gradient
from graphseg.estimators.car.model import (
    CarModel,
    Point,
    Workspace,
    log_density,
    prior_scales,
    update_likelihood,
)
from graphseg.estimators.car.single_site import LOGISTIC_SCALE, logistic_log_ratio
from graphseg.estimators.mcmc.linalg import add_scaled, copy, dot
from graphseg.estimators.mcmc.moves import Move, accept


@subroutine
def standardize(model: CarModel, gaussian: Gaussian, point: Point, white: np.ndarray) -> None:
    """Overwrite `white` with the surface's standard coordinates."""
    mean = gaussian.mean
    copy(point.surface, white)
    whiten(model, gaussian, white)
    for i in range(len(white)):
        white[i] -= mean[i]


@subroutine
def unstandardize(model: CarModel, gaussian: Gaussian, white: np.ndarray, point: Point) -> None:
    """Overwrite the surface from its standard coordinates."""
    surface, mean = point.surface, gaussian.mean
    for i in range(len(white)):
        surface[i] = white[i] + mean[i]
    color(model, gaussian, surface)


@subroutine
def map_noise(
    model: CarModel, point: Point, gaussian: Gaussian, trial: Point, new: Gaussian
) -> None:
    """Give `trial` the noise with the standard coordinates of `point`'s, and its likelihoods."""
    before, after = prior_scales(model, point.hyper)[2], prior_scales(model, trial.hyper)[2]
    slope, weight, new_shrink = gaussian.sites.slope, gaussian.sites.weight, new.shrink
    fixed, surface, noise, shrink = point.fixed, point.surface, point.noise, gaussian.shrink
    new_fixed, new_surface, new_noise = trial.fixed, trial.surface, trial.noise
    for i in range(len(noise) * model.has_noise):
        variance, new_variance = before * shrink[i], after * new_shrink[i]
        mean = variance * (slope[i] - weight[i] * (fixed[i] + surface[i]))
        new_mean = new_variance * (slope[i] - weight[i] * (new_fixed[i] + new_surface[i]))
        new_noise[i] = new_mean + (noise[i] - mean) * math.sqrt(new_variance / variance)
    update_likelihood(model, trial)


@inlined
def _likelihood_gradient(
    model: CarModel, gaussian: Gaussian, point: Point, out: np.ndarray
) -> None:
    """Find the gradient of the likelihood and the noise's prior, under `map_noise`."""
    counts, sizes, weight, shrink = (
        model.counts,
        model.sizes,
        gaussian.sites.weight,
        gaussian.shrink,
    )
    rate, noise = point.rate, point.noise
    for i in range(len(out)):
        out[i] = shrink[i] * (counts[i] - sizes[i] * rate[i] + weight[i] * noise[i])


@inlined
def hamiltonian_log_ratio(change: float, before: float, momentum: np.ndarray) -> float:
    """Return the fall in energy, from the `change` in log density and the momentum² `before`."""
    return change + (before - dot(momentum, momentum)) / 2


@subroutine
def move_surface(
    rng: Generator,
    move: Move,
    work: Workspace,
    gaussian: Gaussian,
    density: float,
    angle: float,
    steps: int,
) -> bool:
    """Make a split Hamiltonian move, which follows the Gaussian part exactly; True if accepted.

    This renews the broad patterns that single areas change slowly when counts are small.
    ``scratch[0]`` holds the standard coordinates on entry.
    """
    model, point, trial, scratch = work
    white, momentum, force = scratch[0], scratch[1], scratch[2]
    copy(point.values, trial.values)
    gradient, cosine, sine = trial.gradient, math.cos(angle), math.sin(angle)
    for i in range(len(white)):
        momentum[i] = rng.standard_normal()
    new_density, before = density, dot(momentum, momentum)
    for step in range(steps + 1):
        _likelihood_gradient(model, gaussian, trial, force)
        for i in range(len(white)):
            force[i] += gradient[i]
        whiten_gradient(model, gaussian, force)
        kick = angle / 2 if step == 0 or step == steps else angle
        for i in range(len(white)):
            momentum[i] += kick * (force[i] + white[i])
        if step < steps:
            for i in range(len(white)):
                turned = cosine * white[i] + sine * momentum[i]
                momentum[i] = cosine * momentum[i] - sine * white[i]
                white[i] = turned
            unstandardize(model, gaussian, white, trial)
            map_noise(model, point, gaussian, trial, gaussian)
            new_density = log_density(model, trial)
    accepted = accept(rng, move, hamiltonian_log_ratio(new_density - density, before, momentum))
    if accepted:
        copy(trial.values, point.values)
    return accepted


@subroutine
def _slope_along(
    model: CarModel, gaussian: Gaussian, point: Point, direction: np.ndarray, scratch: np.ndarray
) -> float:
    change, absorbed, likelihood, prior = scratch[0], scratch[1], scratch[2], point.gradient
    _likelihood_gradient(model, gaussian, point, likelihood)
    slope = 0.0
    for i in range(len(prior)):
        slope += likelihood[i] * (change[i] - absorbed[i]) - prior[i] * absorbed[i]
    for j in range(len(direction)):
        slope -= model.coefficient_precision[j] * point.coefficients[j] * direction[j]
    return slope


@inlined
def coefficient_log_ratio(change: float, miss: float, scale: float, uniform: float) -> float:
    """Return the log ratio, if Newton's step from the proposal lands `miss` from the start."""
    return change + logistic_log_ratio(miss / scale, uniform)


@subroutine
def move_coefficients(
    rng: Generator,
    move: Move,
    work: Workspace,
    gaussian: Gaussian,
    density: float,
    direction: np.ndarray,
) -> float:
    """Move the coefficients along `direction`, and the surface as its conditional mean moves."""
    model, point, trial, scratch = work
    change, absorbed, design, labels = scratch[0], scratch[1], model.design, point.labels
    given, weight, shrink = gaussian.weight, gaussian.sites.weight, gaussian.shrink
    for i in range(len(change)):
        change[i] = direction[len(design) + labels[i]]
        for j in range(len(design)):
            change[i] += direction[j] * design[j, i]
        absorbed[i] = given[i] * change[i]
    whiten_gradient(model, gaussian, absorbed)
    color(model, gaussian, absorbed)
    curvature = 0.0
    for i in range(len(change)):
        left = change[i] - absorbed[i]
        curvature += (shrink[i] * weight[i] * left + given[i] * absorbed[i]) * left
    for j in range(len(direction)):
        curvature += model.coefficient_precision[j] * direction[j] ** 2

    scale = LOGISTIC_SCALE / math.sqrt(curvature)
    uniform = rng.random()
    step = _slope_along(model, gaussian, point, direction, scratch) / curvature
    step += scale * math.log(uniform / (1 - uniform))
    copy(point.values, trial.values)
    add_scaled(trial.fixed, step, change)
    add_scaled(trial.surface, -step, absorbed)
    add_scaled(trial.coefficients, step, direction)
    map_noise(model, point, gaussian, trial, gaussian)
    new_density = log_density(model, trial)
    miss = step + _slope_along(model, gaussian, trial, direction, scratch) / curvature
    if not accept(rng, move, coefficient_log_ratio(new_density - density, miss, scale, uniform)):
        return density
    copy(trial.values, point.values)
    return new_density


@inlined
def cluster_log_ratio(change: float, model: CarModel, before: float, after: float) -> float:
    """Add to a symmetric step's `change` the prior of the intercept, which `log_density` lacks."""
    distance = (before + after) / 2 - model.intercept_mean
    return change - model.intercept_precision * (after - before) * distance


@subroutine
def move_cluster(
    rng: Generator, move: Move, work: Workspace, density: float, cluster: int
) -> float:
    """Try a long random-walk step in one cluster's intercept alone.

    A cluster that gathers the areas with no cases has an intercept that only its prior holds up,
    which the Gaussian approximation cannot see.
    """
    model, point, trial, _ = work
    step = rng.standard_normal() * math.exp(2.5 * rng.random() - 1)
    level = step / model.clusters  # the surface takes this part, so the offsets still sum to zero
    copy(point.values, trial.values)
    for k in range(model.clusters):
        trial.coefficients[len(model.design) + k] += step * (k == cluster) - level
    for i in range(len(trial.surface)):
        trial.fixed[i] += step * (trial.labels[i] == cluster) - level
        trial.surface[i] += level
    trial.center[0] += level * model.in_pieces
    update_likelihood(model, trial)
    new_density = log_density(model, trial)
    log_ratio = cluster_log_ratio(new_density - density, model, point.center[0], trial.center[0])
    if not accept(rng, move, log_ratio):
        return density
    copy(trial.values, point.values)
    return new_density
