"""BYM2, independent effects, time and censoring, against priors written out with dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit, logit, softmax

from graphseg.counts.suppressed import Suppressed
from graphseg.estimators.car.chain import MOVES
from graphseg.estimators.car.counts import AreaCounts
from graphseg.estimators.car.laplace import _raw_sites
from graphseg.estimators.car.model import log_density, point_at, update_likelihood
from graphseg.estimators.car.periods import Periods
from graphseg.estimators.car.priors import Variant
from graphseg.estimators.car.sampler import CarSampler
from graphseg.estimators.car.structure import CarStructure
from graphseg.estimators.mcmc import summarize
from tests.estimators.car.test_calibration import CONNECTED, MIXED_SIZES, PIECES, PRIORS
from tests.estimators.invariance import LIMIT, drift

PRIORS = replace(PRIORS, sigma_limit=1.5, sigma_chance=0.05)
TIMES = np.array([1.0, 2.0, 4.0])


def spatial_modes(graph, scaled):
    """Return the eigenvalues and vectors of the Laplacian's contrasts, scaled for BYM2."""
    laplacian, piece = graph.matrix("L").toarray(), graph.components.to_numpy()
    if scaled:
        variances = np.diag(np.linalg.pinv(laplacian)) + (np.diag(laplacian) == 0)
        laplacian *= np.exp([np.log(variances[piece == k]).mean() for k in piece])
    values, vectors = np.linalg.eigh(laplacian)
    return values[graph.n_components :], vectors[:, graph.n_components :]


def phi_distribution(values, limit=0.5, chance=2 / 3):
    """Return a grid of φ and its distribution function under the penalised-complexity prior."""
    grid = np.linspace(0, 1, 4001)
    excess = np.outer(grid, 1 / values - 1)
    distance = np.sqrt((excess - np.log1p(excess)).sum(axis=1))
    distance /= distance[-1]

    def below(rate):
        return np.expm1(-rate * distance) / np.expm1(-rate * distance[-1])

    return grid, below(brentq(lambda rate: np.interp(limit, grid, below(rate)) - chance, -21, 500))


def draw_prior(graph, model, times, count, rng):
    """Return draws of the parameters, and of (draw, period, area) surfaces and noise."""
    shape, piece = (count, len(times), graph.n), graph.components.to_numpy()
    tau2, sigma2 = PRIORS.variance_scale / rng.gamma(PRIORS.variance_shape, size=(2, count, 1, 1))
    alpha, rho = rng.random((2, count, 1, 1))
    values, vectors = spatial_modes(graph, model == "bym2")
    named = {"tau2": tau2, "sigma2": sigma2, "rho": rho, "alpha": alpha}
    if model == "bym2":
        sigma = rng.exponential(-PRIORS.sigma_limit / np.log(PRIORS.sigma_chance), rho.shape)
        phi = np.interp(rng.random(rho.shape), *phi_distribution(values)[::-1])
        named |= {"sigma2": sigma**2, "phi": phi}
        tau2, sigma2 = sigma**2 * phi, sigma**2 * (1 - phi)
    if model == "iid":
        effect = np.sqrt(sigma2) * rng.normal(size=shape)
        effect -= effect.mean(axis=2, keepdims=True)
    else:
        spread = np.sqrt(tau2 / (rho * values + 1 - rho if model == "leroux" else values))
        effect = (spread * rng.normal(size=(*shape[:2], len(values)))) @ vectors.T
        if piece.any():
            level_sd = np.sqrt(tau2) if model == "bym2" or len(times) > 1 else PRIORS.level_sd
            effect += (level_sd * rng.normal(size=shape))[:, :, piece]
    for t, gap in enumerate(np.diff(times), start=1):
        correlation = alpha[:, 0] ** gap
        effect[:, t] = correlation * effect[:, t - 1] + np.sqrt(1 - correlation**2) * effect[:, t]
    intercept = rng.normal(PRIORS.intercept_mean, PRIORS.intercept_sd, (*shape[:2], 1))
    beta = rng.normal(0, PRIORS.coefficient_sd, rho.shape)
    noise = np.sqrt(sigma2) * rng.normal(size=shape) * model.startswith("bym")
    linear = intercept + effect + noise + beta * covariate(shape[1] * shape[2]).reshape(shape[1:])
    named |= {"center": intercept, "intercept": intercept + effect.mean(axis=2, keepdims=True)}
    named |= {"beta": beta, "linear": linear, "noise": noise}
    named |= {"spatial_variance": tau2, "noise_variance": sigma2}
    return {name: draws.reshape(count, -1) for name, draws in named.items()}


def covariate(cells):
    x = np.sin(np.arange(cells) ** 2.0)
    return ((x - x.mean()) / x.std())[:, None]


def area_counts(graph, times, counts, sizes, poisson, censored=None):
    periods = Periods("t", list(times), times, graph.ids) if len(times) > 1 else None
    x, counts = covariate(len(sizes)), np.asarray(counts, dtype=float)
    ids = periods.cells if periods else graph.ids
    return AreaCounts("y", ids, counts, sizes, poisson, x, ["x"], periods, censored)


def draw_counts(sizes, linear, poisson, rng):
    if poisson:
        return rng.poisson(sizes * np.exp(linear))
    return rng.binomial(sizes.astype(int), expit(linear))


def drift_of(move, graph, name, poisson, count, times=TIMES, priors=PRIORS, tilt=0.0):
    rng = np.random.default_rng(0)
    sizes = np.concatenate([np.roll(MIXED_SIZES, t // 2) * (t + 1) for t in range(len(times))])
    data = area_counts(graph, times, draw_counts(sizes, -1, poisson, rng), sizes, poisson)
    sampler = CarSampler(CarStructure(graph), data, Variant.parse(name, None), priors)
    model, state = sampler.mode.model, sampler.start(rng)
    order, state["max_steps"][:] = model.plan.order, 3
    point = point_at(model, state["labels"], state["values"])
    prior = draw_prior(graph, name, times, count, rng)
    truths = (dict(zip(prior, row, strict=True)) for row in zip(*prior.values(), strict=True))

    def statistics():
        by_period = point.surface.reshape(len(times), -1) - point.center[:, None]
        joint = [np.diff(by_period, axis=0).std() if len(times) > 1 else 0, by_period.std()]
        joint += [point.log_likelihood.sum(), log_density(model, point), *np.diff(point.center)]
        return np.concatenate([point.values, model.counts, state.get("counts", []), joint])

    def replicate():
        truth = next(truths)
        counts = draw_counts(sizes, truth["linear"], poisson, rng)[order]
        model.counts[:] = counts
        if move == "censored_counts":
            cells = np.flatnonzero((counts >= 1) & (counts <= 9))
            upper = np.minimum(9, np.inf if poisson else model.sizes[cells]) + 0 * cells
            sampler.censored = Suppressed(cells, np.ones_like(cells), upper.astype(int))
            sampler.data, state["counts"] = replace(data, censored=sampler.censored), model.counts
        state["slope"][:], state["weight"][:], state["anchor"][:] = _raw_sites(model)
        point.center[:] = truth["center"] if model.in_pieces else priors.intercept_mean
        point.coefficients[0], point.noise[:] = truth["beta"][0], truth["noise"][order]
        point.fixed[:] = truth["beta"] * model.design[0]
        point.surface[:] = truth["linear"][order] - point.fixed - point.noise + tilt
        tau2, noise = truth["spatial_variance"], model.typical_degree * truth["noise_variance"]
        hyper = {"leroux": [np.log(tau2), logit(truth["rho"])], "iid": [np.log(noise)]}
        hyper = hyper.get(name, np.log([tau2 + noise, noise / tau2]))
        point.hyper[:] = np.ravel([*hyper, logit(truth["alpha"])])[: len(point.hyper)]
        update_likelihood(model, point)
        before = statistics()
        sampler.advance(state, rng, 1, 6, False)
        return before, statistics()

    return drift(state, move, replicate, count)


CASES = {"bym2": (PIECES, "bym2", False), "leroux": (CONNECTED, "leroux", True)}
IN_TIME = [
    (move, case)
    for move in MOVES
    for case in CASES
    if move not in ("cluster_walk", "censored_counts") and (move, case) != ("intercept", "leroux")
]


@pytest.mark.parametrize(("move", "case"), IN_TIME)
def test_a_move_over_time_keeps_the_posterior(move, case):
    assert drift_of(move, *CASES[case], count=800) < LIMIT


@pytest.mark.parametrize("move", [move for move, case in IN_TIME if case == "bym2"])
def test_a_move_over_time_aimed_at_another_posterior_is_caught(move):
    other = replace(PRIORS, sigma_limit=0.05, intercept_mean=3, coefficient_sd=0.03)
    assert drift_of(move, *CASES["bym2"], count=300, priors=other, tilt=0.5) > LIMIT


@pytest.mark.parametrize("poisson", [False, True])
def test_drawing_censored_counts_keeps_the_posterior_and_no_other(poisson):
    arguments = ("censored_counts", PIECES, "bym", poisson, 800, TIMES[:1])
    assert drift_of(*arguments) < LIMIT < drift_of(*arguments, tilt=0.3)


@pytest.mark.parametrize(
    ("graph", "model", "periods", "poisson"),
    [
        (PIECES, "bym2", 1, True),
        (CONNECTED, "bym2", 1, False),
        (PIECES, "iid", 1, False),
        (PIECES, "iid", 3, True),
        (PIECES, "leroux", 3, False),
        (PIECES, "icar", 2, True),
        (CONNECTED, "bym", 3, False),
        (CONNECTED, "bym2", 2, True),
    ],
)
def test_posterior_agrees_with_weighted_prior_draws(graph, model, periods, poisson):
    rng, times = np.random.default_rng(2), TIMES[:periods]
    cells = periods * graph.n  # with few data, so that the weights are even enough to trust
    sizes = rng.integers(1, 5, cells) * (rng.random(cells) < 8 / cells) * 1.0
    sizes[[0, 4]] = 5
    counts = draw_counts(sizes, np.resize(np.linspace(-2, 0.5, 9), len(sizes)), poisson, rng)
    counts[[0, 4]] = 1
    censored = Suppressed(np.array([0, 4]), np.array([0, 1]), np.array([2, 4]))
    data = area_counts(graph, times, counts, sizes, poisson, censored)
    sampler = CarSampler(CarStructure(graph), data, Variant.parse(model, None), PRIORS)
    state = sampler.start(rng)
    sampler.advance(state, rng, 1, 100, True)
    draws = sampler.advance(state, rng, 10_000, 1, False)

    prior = draw_prior(graph, model, times, 100_000, rng)
    prior["rate"] = (np.exp if poisson else expit)(prior["linear"])
    weights = softmax(sum(block.sum(axis=1) for _, block in data.pointwise(prior["rate"])))
    assert 1 / (weights @ weights) > 1000
    drawn = np.hstack([values.reshape(10_000, -1) for values in draws.values()])
    prior = np.hstack([prior[name] for name in draws])
    for cut in np.quantile(drawn, [0.2, 0.8], axis=0):
        chance = weights @ (prior > cut)
        chain = summarize((drawn > cut)[None] * 1.0)
        error = np.sqrt(weights**2 @ ((prior > cut) - chance) ** 2 + chain.mcse_mean**2)
        assert (np.abs(chain.mean - chance) < 4.5 * error).all()
        assert np.median(error) < 0.02
