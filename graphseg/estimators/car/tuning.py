"""A chain's start, and the tuning done between windows of warm-up."""

import numpy as np
from scipy.linalg import block_diag

from graphseg.estimators.car.autoregression import coupling
from graphseg.estimators.car.chain import Tuning
from graphseg.estimators.car.gaussian import Sites, color, update_mean, whiten_gradient
from graphseg.estimators.car.laplace import Mode, center_noise, gaussian_at
from graphseg.estimators.car.model import CarModel, Point, point_at, prior_scales

FIRST_WINDOW = 25
CENTERS = 48
HISTORY = 480
DISPERSION = 2.0  # starts lie this many times as far from the mode as posterior draws would
SLOW_SWEEPS = 8  # single areas that take longer than this to forget need Hamiltonian moves
MAX_STEPS = 6


def dispersed_point(mode: Mode, rng: np.random.Generator) -> Point:
    """Return a starting point, drawn more widely than Laplace's approximation."""
    model = mode.model
    point = point_at(model, mode.point.labels.copy(), mode.point.values.copy())
    beta, n = point.coefficients[: len(model.design)], len(model.counts)
    point.hyper[:] += DISPERSION * mode.hyper_root @ rng.uniform(-1.5, 1.5, len(point.hyper))
    beta += DISPERSION * mode.coefficient_root @ rng.normal(size=len(beta))
    point.fixed[:] = beta @ model.design
    if model.clusters > 1:
        _start_clusters(model, point, rng)
    gaussian = gaussian_at(model, mode.sites, point.hyper)
    update_mean(model, point, gaussian)
    point.surface[:] = gaussian.mean + rng.normal(size=n)
    color(model, gaussian, point.surface)
    center_noise(model, gaussian, point)
    return point


def _start_clusters(model: CarModel, point: Point, rng: np.random.Generator) -> None:
    """Cut the areas into equal classes by their smoothed logits, at a random spacing."""
    effect = point.surface + point.noise
    labels = np.argsort(np.argsort(effect)) * model.clusters // len(effect)
    offsets = np.linspace(-1, 1, model.clusters) * effect.std() * rng.uniform(0.2, 1)
    point.labels[:] = labels
    point.coefficients[len(model.design) :] = offsets
    point.fixed[:] += offsets[labels]


def first_tuning(mode: Mode, rng: np.random.Generator) -> Tuning:
    """Return the tuning that Laplace's approximation suggests."""
    model, size = mode.model, len(mode.point.hyper)
    inverse_root = np.linalg.inv(mode.hyper_root)
    contrasts = np.eye(model.clusters) - 1 / model.clusters
    contrasts = contrasts[: model.clusters if model.clusters > 2 else model.clusters - 1]
    return Tuning(
        root=mode.hyper_root.copy(),
        inverse_root=inverse_root,
        centers=inverse_root @ mode.point.hyper + rng.normal(size=(CENTERS, size)),
        walk_step=np.full(1, 1.5),
        independence_rate=np.full(1, 0.25),
        leapfrog_angle=np.full(1, 0.5),
        max_steps=np.full(1, _leapfrog_steps(model, mode.sites, mode.point.hyper)),
        directions=block_diag(mode.coefficient_root.T, contrasts),
        age=np.zeros(1, dtype=np.int64),
        history=np.zeros((HISTORY, size)),
        site_sums=np.zeros((4, len(model.counts))),
    )


def next_retuning(age: int) -> int:
    """Return the age at which the window that holds `age` ends. Windows double in length."""
    return FIRST_WINDOW << (age // FIRST_WINDOW).bit_length()


def retune(model: CarModel, sites: Sites, tuning: Tuning) -> None:
    """Refit the sites and the variances' proposal to the window that has just ended."""
    window = int(tuning.site_sums[0, 0])
    if window >= FIRST_WINDOW:
        linear, slope, weight = tuning.site_sums[1:] / window
        sites.weight[:], sites.slope[:] = weight, slope + weight * linear
        age = int(tuning.age[0])
        recent = tuning.history[np.arange(age - min(3 * age // 4, HISTORY), age) % HISTORY]
        # The noise's mean is its variance times the likelihood's mean slope.
        sites.anchor[:] = linear - np.mean([prior_scales(model, row)[2] for row in recent]) * slope
        _refit_proposal(tuning, recent)
        tuning.max_steps[0] = _leapfrog_steps(model, sites, recent.mean(axis=0))
    tuning.site_sums[:] = 0


def _refit_proposal(tuning: Tuning, recent: np.ndarray) -> None:
    mean, trust = recent.mean(axis=0), len(recent) / (len(recent) + 15)
    covariance = trust * np.atleast_2d(np.cov(recent.T)) + (1 - trust) * tuning.root @ tuning.root.T
    tuning.root[:] = np.linalg.cholesky(covariance)
    tuning.inverse_root[:] = np.linalg.inv(tuning.root)
    chosen = recent[np.linspace(0, len(recent) - 1, CENTERS).astype(int)]
    # Each kernel has a width of its own, so the centers draw in to keep the total spread.
    tuning.centers[:] = (mean + 0.85 * (chosen - mean)) @ tuning.inverse_root.T


def _leapfrog_steps(model: CarModel, sites: Sites, hyper: np.ndarray) -> int:
    """Allow Hamiltonian steps if the slowest area would take long to forget without them.

    The sweeps that it needs are the largest entry of Q⁻¹ diag(Q).
    """
    smooth, ridge = prior_scales(model, hyper)[:2]
    gaussian = gaussian_at(model, sites, hyper)
    degrees = np.diff(np.r_[0, np.cumsum(model.weights)][model.starts])
    sizes = np.diff(model.piece_starts)
    own = max(coupling(model.time, hyper[-1], t)[0] for t in range(model.periods))
    prior = smooth * degrees + ridge * np.repeat(sizes > 1, sizes)
    diagonal = own * prior + gaussian.shrink * sites.weight
    whiten_gradient(model, gaussian, diagonal)
    color(model, gaussian, diagonal)
    return MAX_STEPS if diagonal.max() > SLOW_SWEEPS else 0
