"""One chain's loop: the order of the moves, the variances' proposals, and what is recorded."""

import math
from typing import NamedTuple

import numpy as np

from graphseg.estimators.mcmc.car.compiling import inner_kernel, lean_kernel
from graphseg.estimators.mcmc.car.gaussian import Gaussian, Sites, approximate, locate
from graphseg.estimators.mcmc.car.model import (
    Model,
    Point,
    copy,
    log_density,
    mean_between,
)
from graphseg.estimators.mcmc.car.moves import (
    accept,
    move_cluster,
    move_coefficients,
    move_surface,
    move_variances,
    standardize,
)
from graphseg.estimators.mcmc.car.sweep import draw_center, sweep

BANDWIDTH = 1.6  # of each bump in the independent proposal, whose density is (1 + r²/this)⁻³


class Tuning(NamedTuple):
    """What warm-up learns. Single numbers are arrays of one."""

    root: np.ndarray  # a square root of the covariance of `Point.hyper`
    inverse_root: np.ndarray
    bumps: np.ndarray  # the middles of the independent proposal's parts, after `inverse_root`
    walk_step: np.ndarray
    jump_rate: np.ndarray  # how often the independent proposal is accepted
    leap_angle: np.ndarray
    max_leaps: np.ndarray  # 0 where single areas mix well enough alone
    directions: np.ndarray  # along which the coefficients move, one to a row
    age: np.ndarray  # iterations of warm-up so far
    history: np.ndarray  # a ring of the latest values of `Point.hyper`
    site_sums: np.ndarray  # of 1, the logit, the likelihood's slope and its curvature, by area


class Room(NamedTuple):
    """What the moves overwrite."""

    trial: Point  # it shares the current point's labels
    gaussian: Gaussian
    spare: Gaussian
    scratch: np.ndarray
    options: np.ndarray


class Draws(NamedTuple):
    """The results of one call, with a row for each draw."""

    hyper: np.ndarray
    coefficients: np.ndarray
    intercept: np.ndarray
    rate: np.ndarray  # in the map's own order, like `labels`
    labels: np.ndarray


@inner_kernel
def _jump_density(tuning: Tuning, hyper: np.ndarray) -> float:
    inverse_root, bumps = tuning.inverse_root, tuning.bumps
    total = 0.0
    for k in range(len(bumps)):
        square = 0.0
        for a in range(len(hyper)):
            distance = -bumps[k, a]
            for b in range(len(hyper)):
                distance += inverse_root[a, b] * hyper[b]
            square += distance**2
        total += 1 / (1 + square / BANDWIDTH) ** 3
    return total


@inner_kernel
def _propose(
    tuning: Tuning, jump: bool, hyper: np.ndarray, out: np.ndarray, rng: np.random.Generator
) -> float:
    """Draw a random step, or a jump to near a warm-up draw; return the log Hastings ratio."""
    scale, bump = tuning.walk_step[0], int(rng.random() * len(tuning.bumps))
    if jump:
        chi_square = 0.0
        for _ in range(6 - len(hyper)):
            chi_square += rng.standard_normal() ** 2
        scale = math.sqrt(BANDWIDTH / chi_square)
    for a in range(len(hyper)):
        out[a] = 0.0 if jump else hyper[a]
    for b in range(len(hyper)):
        step = scale * rng.standard_normal() + (tuning.bumps[bump, b] if jump else 0.0)
        for a in range(len(hyper)):
            out[a] += tuning.root[a, b] * step
    return math.log(_jump_density(tuning, hyper) / _jump_density(tuning, out)) if jump else 0.0


@inner_kernel
def _learn(model: Model, point: Point, tuning: Tuning) -> None:
    sums, counts, sizes = tuning.site_sums, model.counts, model.sizes
    fixed, surface, noise, rate = point.fixed, point.surface, point.noise, point.rate
    for i in range(len(rate)):
        sums[0, i] += 1
        sums[1, i] += fixed[i] + surface[i] + noise[i]
        sums[2, i] += counts[i] - sizes[i] * rate[i]
        sums[3, i] += sizes[i] * rate[i] * (1.0 if model.poisson else 1 - rate[i])
    copy(point.hyper, tuning.history[tuning.age[0] % len(tuning.history)])
    tuning.age[0] += 1


@inner_kernel
def _record(model: Model, point: Point, draws: Draws, row: int) -> None:
    copy(point.hyper, draws.hyper[row])
    copy(point.coefficients, draws.coefficients[row])
    order, piece_starts = model.plan.order, model.piece_starts
    level = mean_between(point.surface, piece_starts[0], piece_starts[1])
    draws.intercept[row] = point.center[0] if len(piece_starts) > 2 else level
    rate, labels, rates_out, labels_out = point.rate, point.labels, draws.rate, draws.labels
    for i in range(len(order)):
        rates_out[row, order[i]] = rate[i]
        labels_out[row, order[i]] = labels[i]


@lean_kernel
def run(
    model: Model,
    sites: Sites,
    tuning: Tuning,
    point: Point,
    room: Room,
    draws: Draws,
    schedule: tuple[int, int, int],
    adapt: bool,
    rng: np.random.Generator,
) -> None:
    """Advance `point` and fill `draws`.

    `schedule` gives the iterations to a draw, then an iteration's variance moves and sweeps.
    """
    thin, variance_moves, sweeps = schedule
    trial, gaussian, spare, scratch, options = room
    white = scratch[0]
    approximate(model, sites, point.hyper, gaussian)
    for iteration in range(len(draws.hyper) * thin):
        if len(model.piece_starts) > 2:
            draw_center(model, point, rng)
        density = log_density(model, point)
        for k in range(len(tuning.directions)):
            density = move_coefficients(
                model, sites, point, gaussian, trial, scratch, density, tuning.directions[k], rng
            )
        for cluster in range(model.clusters if model.clusters > 1 else 0):
            density = move_cluster(model, point, trial, density, cluster, rng)
        locate(model, sites, point, gaussian)
        standardize(model, gaussian, point, white)
        pace = 1 / math.sqrt(4 + tuning.age[0] / 2) if adapt else 0.0

        for _ in range(variance_moves):
            jump = rng.random() < min(max(2.5 * tuning.jump_rate[0], 0.15), 0.8)
            gain = _propose(tuning, jump, point.hyper, trial.hyper, rng)
            new_density = move_variances(model, sites, point, gaussian, trial, spare, white)
            gain += new_density - density + spare.log_volume[0] - gaussian.log_volume[0]
            accepted = accept(gain, rng)
            if accepted:
                copy(trial.values, point.values)
                density, gaussian, spare = new_density, spare, gaussian
            if jump:
                tuning.jump_rate[0] += pace * (accepted - tuning.jump_rate[0]) / 3
            else:
                tuning.walk_step[0] *= math.exp(pace * (accepted - 0.35))

        if tuning.max_leaps[0] > 0:
            angle = tuning.leap_angle[0]
            leaps = min(math.ceil(math.pi / 2 / angle), tuning.max_leaps[0])
            angle = min(angle, math.pi / 2 / leaps) * (0.8 + 0.3 * rng.random())
            accepted = density != move_surface(
                model, sites, point, gaussian, trial, scratch, density, angle, leaps, rng
            )
            tuned = tuning.leap_angle[0] * math.exp(pace * (accepted - 0.7))
            tuning.leap_angle[0] = min(tuned, 2.5)

        for _ in range(sweeps):
            sweep(model, sites, point, options, rng)
        if adapt:
            _learn(model, point, tuning)
        if (iteration + 1) % thin == 0:
            _record(model, point, draws, iteration // thin)
