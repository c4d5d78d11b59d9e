"""One chain's loop: the order of the moves, the variances' proposals, and what is recorded."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from graphseg._compile import inlined, sampler_kernel, subroutine
from graphseg.counts.suppressed import Suppressed
from graphseg.estimators.car.censoring import draw_censored
from graphseg.estimators.car.gaussian import Gaussian, approximate, update_mean
from graphseg.estimators.car.model import CarModel, Point, Workspace, log_density, mean_between
from graphseg.estimators.car.moves import (
    map_noise,
    move_cluster,
    move_coefficients,
    move_surface,
    standardize,
    unstandardize,
)
from graphseg.estimators.car.single_site import draw_intercept, move_areas
from graphseg.estimators.mcmc.linalg import copy
from graphseg.estimators.mcmc.moves import Moves, accept

MOVES = (
    "intercept",
    "coefficients",
    "cluster_walk",
    "variance_walk",
    "variance_independence",
    "hamiltonian",
    "area_normal",
    "area_logistic",
    "censored_counts",
)
BANDWIDTH = 1.6  # of each kernel of the independence proposal, whose density is (1 + r²/this)⁻³


class Tuning(NamedTuple):
    """What warm-up learns. Single numbers are arrays of one."""

    root: np.ndarray  # a square root of the covariance of `Point.hyper`
    inverse_root: np.ndarray
    centers: np.ndarray  # of the independence proposal's kernels, after `inverse_root`
    walk_step: np.ndarray
    independence_rate: np.ndarray  # how often the independence proposal is accepted
    leapfrog_angle: np.ndarray
    max_steps: np.ndarray  # 0 where single areas mix well enough alone
    directions: np.ndarray  # along which the coefficients move, one to a row
    age: np.ndarray  # iterations of warm-up so far
    history: np.ndarray  # a ring of the latest values of `Point.hyper`
    site_sums: np.ndarray  # of 1, the logit, the likelihood's slope and its curvature, by area


class Draws(NamedTuple):
    """The results of one call, with a row for each draw."""

    hyper: np.ndarray
    coefficients: np.ndarray
    level: np.ndarray  # the surface's mean over the areas, with a column for each period
    rate: np.ndarray  # in the map's own order, like `labels`
    labels: np.ndarray
    conditional: np.ndarray  # what `move_areas` leaves; it has no rows unless areas are scored


@inlined
def _kernel_density(tuning: Tuning, hyper: np.ndarray) -> float:
    inverse_root, centers = tuning.inverse_root, tuning.centers
    total = 0.0
    for k in range(len(centers)):
        square = 0.0
        for a in range(len(hyper)):
            distance = -centers[k, a]
            for b in range(len(hyper)):
                distance += inverse_root[a, b] * hyper[b]
            square += distance**2
        total += 1 / (1 + square / BANDWIDTH) ** 3
    return total


@subroutine
def _propose(
    tuning: Tuning, independent: bool, hyper: np.ndarray, out: np.ndarray, rng: Generator
) -> None:
    """Take a random-walk step, or draw from a kernel density estimate of the warm-up's draws."""
    scale, center = tuning.walk_step[0], int(rng.random() * len(tuning.centers))
    if independent:
        chi_square = 0.0
        for _ in range(6 - len(hyper)):
            chi_square += rng.standard_normal() ** 2
        scale = math.sqrt(BANDWIDTH / chi_square)
    for a in range(len(hyper)):
        out[a] = 0.0 if independent else hyper[a]
    for b in range(len(hyper)):
        step = scale * rng.standard_normal() + (tuning.centers[center, b] if independent else 0.0)
        for a in range(len(hyper)):
            out[a] += tuning.root[a, b] * step


@inlined
def variance_log_ratio(
    change: float, tuning: Tuning, independent: bool, before: np.ndarray, after: np.ndarray
) -> float:
    """Add Hastings's term to the `change` in the log density of the standard coordinates."""
    if not independent:
        return change
    return change + math.log(_kernel_density(tuning, before) / _kernel_density(tuning, after))


@subroutine
def _learn(model: CarModel, point: Point, tuning: Tuning) -> None:
    sums, counts, sizes = tuning.site_sums, model.counts, model.sizes
    fixed, surface, noise, rate = point.fixed, point.surface, point.noise, point.rate
    for i in range(len(rate)):
        sums[0, i] += 1
        sums[1, i] += fixed[i] + surface[i] + noise[i]
        sums[2, i] += counts[i] - sizes[i] * rate[i]
        sums[3, i] += sizes[i] * rate[i] * (1.0 if model.poisson else 1 - rate[i])
    copy(point.hyper, tuning.history[tuning.age[0] % len(tuning.history)])
    tuning.age[0] += 1


@subroutine
def _record(model: CarModel, point: Point, scratch: np.ndarray, draws: Draws, row: int) -> None:
    copy(point.hyper, draws.hyper[row])
    copy(point.coefficients, draws.coefficients[row])
    for k in range(2 if len(draws.conditional) else 0):
        copy(scratch[k], draws.conditional[row, k])
    order, n = model.plan.order, len(point.rate) // model.periods
    for t in range(model.periods):
        draws.level[row, t] = mean_between(point.surface, t * n, (t + 1) * n)
    rate, labels, rates_out, labels_out = point.rate, point.labels, draws.rate, draws.labels
    for i in range(len(order)):
        rates_out[row, order[i]] = rate[i]
        labels_out[row, order[i]] = labels[i]


@sampler_kernel
def run(
    rng: Generator,
    moves: Moves,
    work: Workspace,
    gaussians: tuple[Gaussian, Gaussian],
    censored: Suppressed,
    tuning: Tuning,
    draws: Draws,
    schedule: tuple[int, int, int],
    adapt: bool,
) -> None:
    """Advance `point` and fill `draws`.

    `schedule` gives the iterations to a draw, then an iteration's variance moves and sweeps.
    """
    thin, variance_moves, sweeps = schedule
    (model, point, trial, scratch), (gaussian, spare) = work, gaussians
    sites, white, options = gaussian.sites, scratch[0], np.empty((model.clusters, 4))
    approximate(model, point.hyper, gaussian)
    for iteration in range(len(draws.hyper) * thin):
        if moves.censored_counts.enabled and len(censored.cells):
            draw_censored(rng, moves.censored_counts, work, censored, sites, tuning.site_sums)
        if moves.intercept.enabled and model.in_pieces:
            draw_intercept(rng, moves.intercept, work)
        density = log_density(model, point)
        for k in range(len(tuning.directions) * moves.coefficients.enabled):
            move, direction = moves.coefficients, tuning.directions[k]
            density = move_coefficients(rng, move, work, gaussian, density, direction)
        for cluster in range(model.clusters * (model.clusters > 1) * moves.cluster_walk.enabled):
            density = move_cluster(rng, moves.cluster_walk, work, density, cluster)
        update_mean(model, point, gaussian)
        standardize(model, gaussian, point, white)
        pace = 1 / math.sqrt(4 + tuning.age[0] / 2) if adapt else 0.0

        walk, independence = moves.variance_walk, moves.variance_independence
        for _ in range(variance_moves if walk.enabled or independence.enabled else 0):
            chance = min(max(2.5 * tuning.independence_rate[0], 0.15), 0.8) if walk.enabled else 1.0
            independent = rng.random() < chance * independence.enabled
            _propose(tuning, independent, point.hyper, trial.hyper, rng)
            # Keeping the standard coordinates nearly integrates the surface and noise out.
            copy(point.center, trial.center)
            copy(point.coefficients, trial.coefficients)
            copy(point.fixed, trial.fixed)
            approximate(model, trial.hyper, spare)
            update_mean(model, trial, spare)
            unstandardize(model, spare, white, trial)
            map_noise(model, point, gaussian, trial, spare)
            new_density = log_density(model, trial)
            change = new_density - density + spare.log_volume[0] - gaussian.log_volume[0]
            log_ratio = variance_log_ratio(change, tuning, independent, point.hyper, trial.hyper)
            accepted = accept(rng, independence if independent else walk, log_ratio)
            if accepted:
                copy(trial.values, point.values)
                density, gaussian, spare = new_density, spare, gaussian
            if independent:
                tuning.independence_rate[0] += pace * (accepted - tuning.independence_rate[0]) / 3
            else:
                tuning.walk_step[0] *= math.exp(pace * (accepted - 0.35))

        if moves.hamiltonian.enabled and tuning.max_steps[0] > 0:
            move, angle = moves.hamiltonian, tuning.leapfrog_angle[0]
            steps = min(math.ceil(math.pi / 2 / angle), tuning.max_steps[0])
            angle = min(angle, math.pi / 2 / steps) * (0.8 + 0.3 * rng.random())
            accepted = move_surface(rng, move, work, gaussian, density, angle, steps)
            tuned = tuning.leapfrog_angle[0] * math.exp(pace * (accepted - 0.7))
            tuning.leapfrog_angle[0] = min(tuned, 2.5)

        for _ in range(sweeps):
            move_areas(rng, moves, work, sites, options)
        if adapt:
            _learn(model, point, tuning)
        if (iteration + 1) % thin == 0:
            _record(model, point, scratch, draws, iteration // thin)
