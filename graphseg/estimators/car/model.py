"""The count models as kernels see them: data, a point in parameter space, and its density.

Each area's logit or log rate is ``fixed + surface + noise``. `fixed` holds the covariates' effects
and the cluster's offset; `surface` is the CAR effect plus its piece's level, so nothing is
constrained; `noise` is BYM's independent effect. Areas are in the order of elimination.

A model over time has one copy of the map after another. What is said of an area then holds for a
cell: one area in one period.
"""

import math
from typing import NamedTuple

import numpy as np

from graphseg._compile import inlined, sampler_kernel
from graphseg.estimators.car.autoregression import Time, link_periods
from graphseg.estimators.car.determinant import leroux_log_determinant
from graphseg.estimators.car.elimination import Plan

TABLE_REACH = 14.0  # `phi_prior` runs this far either way in logit φ, and is straight beyond


class CarModel(NamedTuple):
    """Data and priors. Nothing here changes while sampling."""

    counts: np.ndarray
    sizes: np.ndarray  # binomial totals, or Poisson expected counts
    poisson: bool
    design: np.ndarray  # (covariate, area), standardised
    clusters: int
    has_noise: bool
    has_rho: bool
    has_ridge: bool  # ρ is below 1: it is Leroux's, or 0 where there are no links
    in_pieces: bool
    periods: int
    time: Time | None
    starts: np.ndarray  # the adjacency matrix, as CSR
    neighbors: np.ndarray
    weights: np.ndarray
    typical_degree: float
    piece_starts: np.ndarray
    plan: Plan
    determinant: np.ndarray
    variance_shape: float  # both are 0 under BYM2
    variance_scale: float
    sigma_rate: float  # of BYM2's exponential prior; 0 where variances are inverse-gamma
    phi_prior: np.ndarray
    scaled_levels: bool  # the pieces' levels have the spatial effect's variance τ²
    intercept_mean: float
    intercept_precision: float
    level_precision: float  # on a connected map, the intercept's
    coefficient_precision: np.ndarray


class Point(NamedTuple):
    """One value of every parameter, and what has been computed from it."""

    labels: np.ndarray
    values: np.ndarray  # the memory of all that follows, which is what a joint move can change
    center: np.ndarray  # the prior mean of the pieces' levels, by period
    hyper: np.ndarray  # the variances and ρ, as `prior_scales` reads them, then any logit α
    coefficients: np.ndarray  # covariates, then the clusters' offsets, which sum to zero
    surface: np.ndarray
    noise: np.ndarray
    fixed: np.ndarray
    rate: np.ndarray
    log_likelihood: np.ndarray
    gradient: np.ndarray  # the gradient of the surface's log prior


class Workspace(NamedTuple):
    """What a chain's moves work on. A move may overwrite `trial` and `scratch`."""

    model: CarModel
    point: Point
    trial: Point  # it shares the current point's labels
    scratch: np.ndarray  # three rows, with a column for each area


def point_at(model: CarModel, labels: np.ndarray, values: np.ndarray) -> Point:
    """Return a point that works in these arrays."""
    by_area = len(values) - 6 * len(labels)
    hyper = by_area - len(model.coefficient_precision)
    fields = values[by_area:].reshape(6, -1)
    return Point(labels, values, *np.split(values[:by_area], [model.periods, hyper]), *fields)


def new_point(model: CarModel) -> Point:
    """Return a point with the center at its prior mean and all else at zero."""
    n, hyper = len(model.counts), 1 + (model.has_noise or model.has_rho) + (model.periods > 1)
    values = np.zeros(model.periods + hyper + len(model.coefficient_precision) + 6 * n)
    values[: model.periods] = model.intercept_mean
    return point_at(model, np.zeros(n, dtype=np.int8), values)


@inlined
def prior_scales(model: CarModel, hyper: np.ndarray) -> tuple[float, float, float, float]:
    """Return ρ/τ², (1 - ρ)/τ², σ², and the precision of a piece's level.

    `hyper` is log τ² under ICAR, and (log τ², logit ρ) under Leroux. BYM's data tell τ² + dσ², for
    a typical degree d, far better than its parts, which leaves a bent ridge in their logarithms.
    It is straight in log(τ² + dσ²) and log(dσ²/τ²), and the Jacobian between the two pairs is 1.
    On BYM2's scaled map d is 1, and these are the log of its total variance and logit(1 − φ).
    """
    precision, odds = math.exp(-hyper[0]), math.exp(hyper[min(1, len(hyper) - 1)])
    smooth, ridge, noise = precision * (not model.has_ridge), precision * model.has_ridge, 0.0
    if model.has_rho:
        smooth, ridge = precision / (1 + 1 / odds), precision / (1 + odds)
    if model.has_noise:
        smooth, noise = (
            precision * (1 + odds),
            1 / (precision * (1 + 1 / odds) * model.typical_degree),
        )
    return smooth, ridge, noise, smooth + ridge if model.scaled_levels else model.level_precision


@inlined
def link(poisson: bool, linear: float) -> tuple[float, float]:
    """Return the rate and the cumulant: the log-likelihood is ``count linear - size cumulant``."""
    if poisson:
        rate = math.exp(linear)
        return rate, rate
    odds = math.exp(-abs(linear))
    return (1.0 if linear > 0 else odds) / (1 + odds), max(linear, 0.0) + math.log(1 + odds)


@sampler_kernel(forceinline=True)
def update_likelihood(model: CarModel, point: Point) -> None:
    """Bring the point's rates and log-likelihoods up to date."""
    counts, sizes = model.counts, model.sizes
    surface, noise, fixed = point.surface, point.noise, point.fixed
    rate, log_likelihood = point.rate, point.log_likelihood
    for i in range(len(counts)):
        linear = fixed[i] + surface[i] + noise[i]
        rate[i], cumulant = link(model.poisson, linear)
        log_likelihood[i] = counts[i] * linear - sizes[i] * cumulant


@inlined
def mean_between(x: np.ndarray, first: int, last: int) -> float:
    """Return the mean of ``x[first:last]``."""
    total = 0.0
    for i in range(first, last):
        total += x[i]
    return total / (last - first)


@sampler_kernel
def log_density(model: CarModel, point: Point) -> float:
    """Return the log posterior, given up-to-date likelihoods, and overwrite `point.gradient`."""
    smooth, ridge, noise_variance, level_precision = prior_scales(model, point.hyper)
    starts, neighbors, weights = model.starts, model.neighbors, model.weights
    surface, noise, gradient = point.surface, point.noise, point.gradient
    log_likelihood, piece_starts = point.log_likelihood, model.piece_starts
    noise_precision = 1 / noise_variance if model.has_noise else 0.0
    total, pieces = 0.0, len(piece_starts) - 1
    for k in range(pieces):
        first, last = piece_starts[k], piece_starts[k + 1]
        level = mean_between(surface, first, last)
        center = point.center[k * model.periods // pieces]
        level_gradient = level_precision * (center - level) / (last - first)
        for i in range(first, last):
            here, rise = surface[i], 0.0
            for entry in range(starts[i], starts[i + 1]):
                rise += weights[entry] * (surface[neighbors[entry]] - here)
            gradient[i] = smooth * rise + ridge * (level - here) + level_gradient
            # A Gaussian's log density is half its gradient times the distance from its mean.
            prior = gradient[i] * (here - center) - noise_precision * noise[i] ** 2
            total += log_likelihood[i] + prior / 2
    for j in range(len(point.coefficients)):
        total -= model.coefficient_precision[j] * point.coefficients[j] ** 2 / 2

    hyper, shape, scale = point.hyper, model.variance_shape, model.variance_scale
    rank = len(surface) - pieces * (not model.scaled_levels)
    total += (shape + rank / 2) * math.log(smooth + ridge) - scale * (smooth + ridge)
    if model.has_noise:
        total += (shape + len(surface) / 2) * math.log(noise_precision) - scale * noise_precision
    if model.has_rho:
        rho = smooth / (smooth + ridge)
        determinant = model.periods * leroux_log_determinant(model.determinant, rho)
        total += determinant / 2 + 2 * math.log(rho) - hyper[1]
    if model.sigma_rate > 0:
        table = model.phi_prior
        place = (1 - hyper[1] / TABLE_REACH) * (len(table) - 1) / 2
        below = min(max(int(place), 0), len(table) - 2)
        total += table[below] + (place - below) * (table[below + 1] - table[below])
        total += hyper[0] / 2 - model.sigma_rate * math.exp(hyper[0] / 2)
    centers = point.center
    return total + link_periods(model.time, hyper[-1], model.in_pieces, centers, surface, gradient)
