"""Find the posterior's neighbourhood by Laplace's method, so that warm-up can be short."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import expit

from graphseg.estimators.car.autoregression import fitted_time
from graphseg.estimators.car.elimination import prune
from graphseg.estimators.car.gaussian import (
    Gaussian,
    Sites,
    approximate,
    color,
    new_gaussian,
    update_mean,
    whiten_gradient,
)
from graphseg.estimators.car.model import (
    CarModel,
    Point,
    log_density,
    new_point,
    prior_scales,
    update_likelihood,
)

EXACT_UP_TO = 400  # areas; on larger maps the factor drops its weakest fill
PRUNING = 2e-3
LONGEST_STEP = 2.0  # of a logit in Newton's method, which diverges where the likelihood is flat
WIDEST = 1.5  # the greatest standard deviation given to a log variance


class Mode(NamedTuple):
    """Laplace's approximation to the model without clusters."""

    model: CarModel  # with its factor pruned to suit this neighbourhood
    point: Point
    sites: Sites
    hyper_root: np.ndarray  # a square root of the covariance of `point.hyper`
    coefficient_root: np.ndarray  # the same for the covariates' coefficients


def find_mode(model: CarModel) -> Mode:
    """Alternate between the areas' quadratic approximations and the variances."""
    point = new_point(model)
    sites = _raw_sites(model)
    point.hyper[:] = _rough_variances(model, sites)
    search = _Search(model, sites, point)
    for step in (1.0, 0.3) if model.time is None else (1.0, 0.5, 0.2):
        search.fit_sites()
        hyper = point.hyper.copy()
        simplex = hyper + step * np.vstack([np.zeros_like(hyper), np.eye(len(hyper))])
        options = {"initial_simplex": simplex, "xatol": step / 4, "fatol": step / 2}
        search.cost(minimize(search.cost, hyper, method="Nelder-Mead", options=options).x)
    search.fit_sites()
    hyper_root = _inverse_root(search.curvature(), least=WIDEST**-2)
    coefficient_root = _inverse_root(search.coefficient_precision, least=0.0)
    return Mode(search.model, point, sites, hyper_root, coefficient_root)


def gaussian_at(model: CarModel, sites: Sites, hyper: np.ndarray) -> Gaussian:
    """Return a new approximation at these variances, all but its mean."""
    gaussian = new_gaussian(model, sites)
    approximate(model, hyper, gaussian)
    return gaussian


def center_noise(model: CarModel, gaussian: Gaussian, point: Point) -> None:
    """Put the noise at its approximate mean given the surface, and update the likelihoods."""
    if model.has_noise:
        residual = gaussian.sites.slope - gaussian.sites.weight * (point.fixed + point.surface)
        point.noise[:] = prior_scales(model, point.hyper)[2] * gaussian.shrink * residual
    update_likelihood(model, point)


def _expand(model: CarModel, sites: Sites, linear: np.ndarray, rate: np.ndarray) -> None:
    """Overwrite `sites` with the second-order expansion around `linear`."""
    sites.weight[:] = model.sizes * rate * (1 if model.poisson else 1 - rate)
    sites.slope[:] = model.counts - model.sizes * rate + sites.weight * linear


def _raw_sites(model: CarModel) -> Sites:
    """Expand around each area's own rate, nudged towards the map's so that zeros are finite."""
    overall = (model.counts.sum() + 0.5) / (model.sizes.sum() + (0 if model.poisson else 1))
    added = 0.5 / (overall if model.poisson else min(overall, 1 - overall))
    rate = (model.counts + added * overall) / (model.sizes + added)
    linear = np.log(rate if model.poisson else rate / (1 - rate))
    sites = Sites(np.zeros(len(rate)), np.zeros(len(rate)), linear)
    _expand(model, sites, linear, rate)
    return sites


def _rough_variances(model: CarModel, sites: Sites) -> list[float]:
    seen = sites.weight > 0
    variance = 0.05 + (np.var(sites.slope[seen] / sites.weight[seen]) if seen.any() else 0)
    spread = np.log(min(variance, 10.0) * model.typical_degree / 4)
    return [spread, *[-1.0] * model.has_noise, *[1.0] * (model.has_rho + (model.periods > 1))]


def _inverse_root(precision: np.ndarray, least: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(np.nan_to_num(precision, posinf=0, neginf=0))
    return np.ascontiguousarray(vectors / np.sqrt(np.maximum(values, least)))


class _Search:
    """Moves `point` to the approximate mode for given variances, and scores those variances."""

    def __init__(self, model: CarModel, sites: Sites, point: Point) -> None:
        self.exact = self.model = model
        self.sites, self.point = sites, point
        self.gaussian = new_gaussian(model, sites)
        self.coefficient_precision = np.zeros((0, 0))

    def fit_sites(self) -> None:
        """Run Newton's method at the current variances."""
        model, point = self.exact, self.point
        if model.time is not None:
            noise_variance = prior_scales(model, point.hyper)[2]
            weights = self.sites.weight / (1 + noise_variance * self.sites.weight)
            model = self.model = model._replace(time=fitted_time(model.time, weights))
        if len(model.counts) > EXACT_UP_TO:
            exact = gaussian_at(model, self.sites, point.hyper)
            self.model = model._replace(plan=prune(model.plan, exact.factor, PRUNING))
            self.gaussian = new_gaussian(self.model, self.sites)
        before = None
        for _ in range(30):
            self.cost(point.hyper)
            linear, rate = point.fixed + point.surface + point.noise, point.rate
            if before is not None and np.abs(linear - before).max() > LONGEST_STEP:
                linear = before + np.clip(linear - before, -LONGEST_STEP, LONGEST_STEP)
                rate = np.exp(linear) if model.poisson else expit(linear)
            _expand(model, self.sites, linear, rate)
            self.sites.anchor[:] = linear - point.noise
            if before is not None and np.abs(linear - before).max() < 0.05:
                break
            before = linear

    def cost(self, hyper: np.ndarray) -> float:
        """Return minus the log of Laplace's approximation to the variances' posterior."""
        model, sites, point, gaussian = self.model, self.sites, self.point, self.gaussian
        point.hyper[:] = np.clip(hyper, -30, 30)
        approximate(model, point.hyper, gaussian)
        log_volume = self._fit_coefficients(gaussian) if len(model.design) else 0.0
        by_period = (np.split(x, model.periods) for x in (sites.slope, sites.weight, point.fixed))
        for t, (slope, weight, fixed) in enumerate(zip(*by_period, strict=True)):
            if model.in_pieces and weight.any():
                point.center[t] = slope.sum() / weight.sum() - fixed.mean()
        update_mean(model, point, gaussian)
        point.surface[:] = gaussian.mean
        color(model, gaussian, point.surface)
        if model.time is not None:
            self._restore_weights(gaussian)
        center_noise(model, gaussian, point)
        value = log_density(model, point) + gaussian.log_volume[0] + log_volume
        return -value if np.isfinite(value) else np.inf

    def curvature(self) -> np.ndarray:
        """Return the Hessian of `cost` by differences, and leave `point` where it was."""
        hyper, step = self.point.hyper.copy(), 0.1

        def second_difference(direction: np.ndarray) -> float:
            ends = self.cost(hyper + step * direction) + self.cost(hyper - step * direction)
            return (ends - 2 * self.cost(hyper)) / step**2

        axes = np.eye(len(hyper))
        hessian = np.diag([second_difference(axis) for axis in axes])
        for a, b in combinations(range(len(hyper)), 2):
            both = second_difference(axes[a] + axes[b])
            hessian[a, b] = hessian[b, a] = (both - (hessian[a, a] + hessian[b, b])) / 2
        return hessian

    def _restore_weights(self, gaussian: Gaussian) -> None:
        """Move the surface to its mode under the sites' own weights, by conjugate gradients."""
        model, point = self.model, self.point
        excess = gaussian.weight - gaussian.shrink * self.sites.weight

        def colored(white: np.ndarray) -> np.ndarray:
            color(model, gaussian, values := white.astype(float))
            return values

        def pull(distance: np.ndarray) -> np.ndarray:
            whiten_gradient(model, gaussian, gradient := excess * distance)
            return gradient

        precision = LinearOperator((len(excess),) * 2, lambda z: z - pull(colored(z)), dtype=float)
        residual = pull(point.fixed + point.surface - self.sites.anchor)
        point.surface[:] += colored(cg(precision, residual, atol=0.3, maxiter=50)[0])

    def _fit_coefficients(self, gaussian: Gaussian) -> float:
        """Solve for the coefficients with the surface integrated out; return their log volume."""
        model, point, design = self.model, self.point, self.model.design
        point.fixed[:] = 0
        update_mean(model, point, gaussian)
        weighted = design * gaussian.weight
        absorbed = weighted.copy()
        for row in absorbed:
            whiten_gradient(model, gaussian, row)
        prior = np.diag(model.coefficient_precision[: len(design)])
        self.coefficient_precision = weighted @ design.T - absorbed @ absorbed.T + prior
        excess = gaussian.weight - gaussian.shrink * self.sites.weight
        slope = gaussian.shrink * self.sites.slope + excess * self.sites.anchor
        evidence = design @ slope - absorbed @ gaussian.mean
        point.coefficients[: len(design)] = np.linalg.solve(self.coefficient_precision, evidence)
        point.fixed[:] = point.coefficients[: len(design)] @ design
        return -np.linalg.slogdet(self.coefficient_precision)[1] / 2
