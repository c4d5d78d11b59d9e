"""Update the areas one at a time, each with its cluster, its CAR effect and its noise together."""

import math

import numpy as np

from graphseg._compile import kernel
from graphseg.estimators.mcmc.car.gaussian import Sites
from graphseg.estimators.mcmc.car.model import FAST, Model, Point, link, mean_between, prior_scales

# Proposals are logistic: a count of zero leaves a tail too long for a normal one.
LOGISTIC_SCALE = 0.59  # of the logistic distribution nearest to a standard normal


@kernel(fastmath=FAST)
def logistic_density(x: float) -> float:
    """Return the standard logistic density."""
    tail = math.exp(-abs(x))
    return tail / (1 + tail) ** 2


@kernel(fastmath=FAST)
def _fit_area(
    poisson: bool, count: float, size: float, mean: float, precision: float, linear: float
) -> tuple[float, float, float]:
    """Return the middle, logistic scale and mode of a normal prior times one area's likelihood.

    Newton's method starts at `linear`, which must not depend on the area's current value.
    """
    for _ in range(40):
        odds = math.exp(linear if poisson else min(linear, 40.0))
        rate = odds if poisson else odds / (1 + odds)
        weight = size * rate * (1.0 if poisson else 1 - rate)
        variance = 1 / (weight + precision)
        step = (count - size * rate - precision * (linear - mean)) * variance
        linear += min(max(step, -2.0), 2.0)
        if step * step < 0.25 * variance:
            break
    skew = weight * (1.0 if poisson else 1 - 2 * rate) * variance**2
    return linear - min(max(skew / 3, -1.0), 1.0), LOGISTIC_SCALE * math.sqrt(variance), linear


@kernel(fastmath=FAST)
def sweep(
    model: Model, sites: Sites, point: Point, options: np.ndarray, rng: np.random.Generator
) -> None:
    """Update every area once. `options` is scratch, with a row of four for each cluster.

    With the CAR effect integrated out, an area's logit has a normal prior in each cluster. A
    cluster and a logit are proposed from Laplace's approximation, and the CAR effect then follows.
    """
    smooth, ridge, noise_variance = prior_scales(model.has_noise, model.has_rho, point.hyper)
    starts, neighbors, weights = model.starts, model.neighbors, model.weights
    counts, sizes, poisson, clusters = model.counts, model.sizes, model.poisson, model.clusters
    surface, noise, fixed, labels = point.surface, point.noise, point.fixed, point.labels
    rates, log_likelihood, piece_starts = point.rate, point.log_likelihood, model.piece_starts
    offsets = point.coefficients[len(model.design) :]
    site_slope, site_weight, center = sites.slope, sites.weight, point.center[0]
    for piece in range(len(piece_starts) - 1):
        first, last = piece_starts[piece], piece_starts[piece + 1]
        level, share = mean_between(surface, first, last), 1 / (last - first)
        level_precision = model.level_precision * share
        for i in range(first, last):
            here, degree, rise = surface[i], 0.0, 0.0
            for entry in range(starts[i], starts[i + 1]):
                degree += weights[entry]
                rise += weights[entry] * (surface[neighbors[entry]] - here)
            car_variance = 1 / (smooth * degree + ridge * (1 - share) + level_precision * share)
            pull = smooth * rise + ridge * (level - here) + level_precision * (center - level)
            car_mean = here + pull * car_variance
            precision = 1 / (car_variance + noise_variance)
            old = new = np.int64(labels[i])
            base = car_mean + fixed[i] - offsets[old]

            highest = -math.inf
            for k in range(clusters):
                mean = base + offsets[k]
                guess = (precision * mean + site_slope[i]) / (precision + site_weight[i])
                options[k, 0], options[k, 1], mode = _fit_area(
                    poisson, counts[i], sizes[i], mean, precision, guess
                )
                options[k, 2] = 0.0
                if clusters > 1:
                    peak = counts[i] * mode - sizes[i] * link(poisson, mode)[1]
                    options[k, 2] = peak - precision * (mode - mean) ** 2 / 2
                    highest = max(highest, options[k, 2])
            if clusters > 1:
                total = 0.0
                for k in range(clusters):
                    total += math.exp(options[k, 2] - highest) * options[k, 1]
                    options[k, 3] = total
                chosen, new = rng.random() * total, 0
                while new < clusters - 1 and options[new, 3] < chosen:
                    new += 1

            linear = fixed[i] + here + noise[i]
            uniform = rng.random()
            proposed = options[new, 0] + options[new, 1] * math.log(uniform / (1 - uniform))
            rate, cumulant = link(poisson, proposed)
            likelihood = counts[i] * proposed - sizes[i] * cumulant
            squares = (proposed - base - offsets[new]) ** 2 - (linear - base - offsets[old]) ** 2
            # The proposal's density is exp(peak) times the standard logistic's: the scales cancel.
            distance = abs(linear - options[old, 0]) / options[old, 1]
            gain = likelihood - log_likelihood[i] - precision * squares / 2
            gain += options[old, 2] - options[new, 2] - distance
            densities = uniform * (1 - uniform) * (1 + math.exp(-distance)) ** 2
            if rng.random() * densities < math.exp(gain):
                linear, rates[i], log_likelihood[i] = proposed, rate, likelihood
                fixed[i] += offsets[new] - offsets[old]
                labels[i] = new

            surface[i] = linear - fixed[i]
            if model.has_noise:
                noise[i] = (surface[i] - car_mean) * noise_variance * precision
                spread = math.sqrt(car_variance * noise_variance * precision)
                noise[i] += spread * rng.standard_normal()
                surface[i] -= noise[i]
            level += (surface[i] - here) * share


@kernel
def draw_center(model: Model, point: Point, rng: np.random.Generator) -> None:
    """Draw the intercept of a map in several pieces, given their levels."""
    piece_starts = model.piece_starts
    precision = model.intercept_precision
    total = precision * model.intercept_mean
    for k in range(len(piece_starts) - 1):
        level = mean_between(point.surface, piece_starts[k], piece_starts[k + 1])
        precision += model.level_precision
        total += model.level_precision * level
    point.center[0] = total / precision + rng.standard_normal() / math.sqrt(precision)
