"""Update the areas one at a time, each with its cluster, its CAR effect and its noise together.

With the CAR effect integrated out, an area's logit has a normal prior in each cluster. A cluster
and a logit are proposed from an approximation to their posterior, and the CAR effect then follows.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from graphseg._compile import inlined, subroutine
from graphseg.estimators.car.autoregression import coupling, set_aside
from graphseg.estimators.car.gaussian import Sites
from graphseg.estimators.car.model import Workspace, link, mean_between, prior_scales
from graphseg.estimators.mcmc.moves import Move, Moves, accept, count

LOGISTIC_SCALE = 0.59  # of the logistic distribution nearest to a standard normal

# An area gets the cheap normal proposal if it has this much information and this little skew.
NORMAL_WEIGHT = 10.0
NORMAL_SKEW = 0.15
# It could never return from far in a tail that way, so this share of the sweeps does without.
ROBUST_SWEEPS = 0.1


class Area(NamedTuple):
    """One area, given all the others."""

    poisson: bool
    events: float
    size: float
    slope: float
    weight: float
    mean: float  # of the logit's prior, before the cluster's offset
    precision: float
    linear: float  # the current logit
    cluster: np.int64


@inlined
def logistic_log_ratio(back: float, uniform: float) -> float:
    """Return the log of the standard logistic density at `back`, over that at a quantile."""
    return -abs(back) - math.log(uniform * (1 - uniform) * (1 + math.exp(-abs(back))) ** 2)


@inlined
def _choose(options: np.ndarray, rng: Generator) -> int:
    """Draw a cluster with a chance proportional to ``exp(options[:, 0]) * options[:, 1]``."""
    highest, total = options[0, 0], 0.0
    for k in range(len(options)):
        highest = max(highest, options[k, 0])
    for k in range(len(options)):
        total += math.exp(options[k, 0] - highest) * options[k, 1]
        options[k, 3] = total
    chosen, cluster = rng.random() * total, 0
    for k in range(len(options) - 1):
        cluster += options[k, 3] < chosen
    return cluster


@inlined
def _propose_normal(
    area: Area, offsets: np.ndarray, options: np.ndarray, rng: Generator
) -> tuple[int, float, float]:
    """Return a cluster, a logit, and the log acceptance ratio but for the likelihoods."""
    variance, cluster = 1 / (area.precision + area.weight), 0
    if len(offsets) > 1:
        for k in range(len(offsets)):
            mean = area.mean + offsets[k]
            options[k, 0] = area.precision * variance * mean * (area.slope - area.weight * mean / 2)
            options[k, 1] = 1.0
        cluster = _choose(options, rng)
    linear = (area.precision * (area.mean + offsets[cluster]) + area.slope) * variance
    linear += math.sqrt(variance) * rng.standard_normal()
    return cluster, linear, _normal_log_ratio(area, linear)


@inlined
def _normal_log_ratio(area: Area, linear: float) -> float:
    """The proposal is the prior times the site, so only the site is left."""
    return (area.linear - linear) * (area.slope - area.weight * (area.linear + linear) / 2)


@inlined
def log_target(area: Area, mean: float, linear: float) -> float:
    """Return the log-likelihood of a logit plus its log prior around `mean`, less any constants."""
    likelihood = area.events * linear - area.size * link(area.poisson, linear)[1]
    return likelihood - area.precision * (linear - mean) ** 2 / 2


@inlined
def conditional_mode(area: Area, mean: float) -> tuple[float, float, float]:
    """Return the mode, variance and rough mean of a logit whose prior has this mean.

    The search starts from the sites, since a proposal must not depend on the current value.
    """
    mode = (area.precision * mean + area.slope) / (area.precision + area.weight)
    for _ in range(40):
        odds = math.exp(mode if area.poisson else min(mode, 40.0))
        rate = odds if area.poisson else odds / (1 + odds)
        weight = area.size * rate * (1.0 if area.poisson else 1 - rate)
        variance = 1 / (weight + area.precision)
        step = (area.events - area.size * rate - area.precision * (mode - mean)) * variance
        mode += min(max(step, -2.0), 2.0)
        if step * step < 0.25 * variance:
            break
    skew = weight * (1.0 if area.poisson else 1 - 2 * rate) * variance**2
    return mode, variance, mode - min(max(skew / 3, -1.0), 1.0)


@inlined
def _propose_logistic(
    area: Area, offsets: np.ndarray, options: np.ndarray, rng: Generator
) -> tuple[int, float, float]:
    """Like `_propose_normal`, for small counts, whose tails are too long for a normal proposal."""
    for k in range(len(offsets)):
        mode, variance, middle = conditional_mode(area, area.mean + offsets[k])
        options[k, 0] = log_target(area, area.mean + offsets[k], mode) if len(offsets) > 1 else 0.0
        options[k, 1], options[k, 2] = LOGISTIC_SCALE * math.sqrt(variance), middle
    new = _choose(options, rng) if len(offsets) > 1 else 0
    uniform = rng.random()
    linear = options[new, 2] + options[new, 1] * math.log(uniform / (1 - uniform))
    return new, linear, _logistic_log_ratio(area, offsets, options, new, linear, uniform)


@inlined
def _logistic_log_ratio(
    area: Area, offsets: np.ndarray, options: np.ndarray, new: int, linear: float, uniform: float
) -> float:
    """The proposal's density is exp(peak) times the standard logistic's, as the scales cancel."""
    old = area.cluster
    before, after = area.linear - area.mean - offsets[old], linear - area.mean - offsets[new]
    prior = area.precision * (before**2 - after**2) / 2
    back = (area.linear - options[old, 2]) / options[old, 1]
    return prior + options[old, 0] - options[new, 0] + logistic_log_ratio(back, uniform)


@subroutine
def move_areas(
    rng: Generator, moves: Moves, work: Workspace, sites: Sites, options: np.ndarray
) -> None:
    """Update every area once. `options` is scratch, with a row of four for each cluster.

    Each `Area`'s mean and precision are left in the first two rows of the workspace's scratch.
    """
    model, point, scratch = work.model, work.point, work.scratch
    own_smooth, own_ridge, noise_variance, own_level = prior_scales(model, point.hyper)
    time, log_odds, in_pieces, centers = model.time, point.hyper[-1], model.in_pieces, point.center
    surface, noise, fixed, labels = point.surface, point.noise, point.fixed, point.labels
    offsets, pieces = point.coefficients[len(model.design) :], len(model.piece_starts) - 1
    robust = rng.random() < ROBUST_SWEEPS
    for piece in range(pieces):
        first, last = model.piece_starts[piece], model.piece_starts[piece + 1]
        center = centers[piece * model.periods // pieces]
        scale = set_aside(time, log_odds, in_pieces, centers, surface, fixed, (first, last), 1.0)
        smooth, ridge = scale * own_smooth, scale * own_ridge
        level, share = mean_between(surface, first, last), 1 / (last - first)
        level_precision = own_level * (scale if in_pieces else 1.0) * share
        for i in range(first, last):
            here, degree, rise = surface[i], 0.0, 0.0
            for entry in range(model.starts[i], model.starts[i + 1]):
                degree += model.weights[entry]
                rise += model.weights[entry] * (surface[model.neighbors[entry]] - here)
            car_variance = 1 / (smooth * degree + ridge * (1 - share) + level_precision * share)
            gradient = smooth * rise + ridge * (level - here) + level_precision * (center - level)
            car_mean = here + gradient * car_variance
            precision = 1 / (car_variance + noise_variance)
            old, weight, linear = np.int64(labels[i]), sites.weight[i], fixed[i] + here + noise[i]
            events, size, mean = model.counts[i], model.sizes[i], car_mean + fixed[i] - offsets[old]
            area = Area(
                model.poisson, events, size, sites.slope[i], weight, mean, precision, linear, old
            )
            scratch[0, i], scratch[1, i] = mean, precision
            symmetric = weight**2 < NORMAL_SKEW**2 * (weight + precision) ** 3
            normal = size == 0 or (weight > NORMAL_WEIGHT and symmetric and not robust)
            normal &= moves.area_normal.enabled > 0
            move = moves.area_normal if normal else moves.area_logistic
            if not move.enabled:
                continue
            if normal:
                new, proposed, log_ratio = _propose_normal(area, offsets, options, rng)
            else:
                new, proposed, log_ratio = _propose_logistic(area, offsets, options, rng)
            rate, cumulant = link(model.poisson, proposed)
            likelihood = events * proposed - size * cumulant
            if accept(rng, move, log_ratio + likelihood - point.log_likelihood[i]):
                linear, point.rate[i], point.log_likelihood[i] = proposed, rate, likelihood
                fixed[i] += offsets[new] - offsets[old]
                labels[i] = new

            surface[i] = linear - fixed[i]
            if model.has_noise:
                noise[i] = (surface[i] - car_mean) * noise_variance * precision
                spread = math.sqrt(car_variance * noise_variance * precision)
                noise[i] += spread * rng.standard_normal()
                surface[i] -= noise[i]
            level += (surface[i] - here) * share
        set_aside(time, log_odds, in_pieces, centers, surface, fixed, (first, last), -1.0)


@subroutine
def draw_intercept(rng: Generator, move: Move, work: Workspace) -> None:
    """Draw each period's intercept on a map in several pieces, given their levels.

    The intercepts' precision is tridiagonal, so they are drawn together from its factor.
    """
    model, point, scratch = work.model, work.point, work.scratch
    piece_starts, periods, center = model.piece_starts, model.periods, point.center
    pieces, roots, white = (len(piece_starts) - 1) // periods, scratch[0], scratch[1]
    precision = pieces * prior_scales(model, point.hyper)[3]
    for t in range(periods):
        center[t] = 0.0
        for k in range(t * pieces, (t + 1) * pieces):
            center[t] += mean_between(point.surface, piece_starts[k], piece_starts[k + 1]) / pieces
    root, solved = 1.0, 0.0
    for t in range(periods):
        own, earlier, later = coupling(model.time, point.hyper[-1], t)
        pull = own * center[t] - earlier * center[t - 1] - later * center[min(t + 1, periods - 1)]
        below = precision * earlier / root
        root = math.sqrt(model.intercept_precision + precision * own - below**2)
        total = model.intercept_precision * model.intercept_mean + precision * pull
        solved = (total + below * solved) / root
        roots[t], white[t] = root, solved
    following = 0.0
    for t in range(periods - 1, -1, -1):
        above = precision * coupling(model.time, point.hyper[-1], t)[2] / roots[t]
        center[t] = following = (white[t] + rng.standard_normal() + above * following) / roots[t]
    count(move, True)
