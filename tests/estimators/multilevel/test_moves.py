"""Each move of the multilevel sampler alone, and its fast pieces against slow, obvious ones."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax
from scipy.stats import logistic, norm

from graphseg.estimators.mcmc import vector_math
from graphseg.estimators.mcmc.moves import new_moves
from graphseg.estimators.multilevel.moves.covariance import Stretch, stretch_log_ratio
from graphseg.estimators.multilevel.moves.effects import (
    Units,
    effect_ratio,
    move_effects,
)
from graphseg.estimators.multilevel.moves.structure import Structure
from graphseg.estimators.multilevel.sampler import MOVES, MultilevelSampler
from tests.estimators.invariance import LIMIT, drift
from tests.estimators.multilevel.test_posterior import (
    COUNTS,
    ESTIMATES,
    HIERARCHY,
    NU,
    SCALE,
    map_of,
    model_of,
)

TOTALS = np.array([12, 5, 25])
REPLICATES = 1500
EXPECTED = COUNTS.effective()[1]


@cache
def joint_draws(prior, spatial, n=REPLICATES):
    """Draw states and counts. Given each group's total, the flat intercepts have a posterior."""
    rng, rho = np.random.default_rng(0), np.zeros((n, 4))
    rho[:, spatial + 1] = rng.random(n)
    if prior == "paper":
        df, scale = 3, np.tile(3 * ESTIMATES[0], (n, 4, 1, 1))
    else:
        df, scale = int(NU) + 2, 2 * NU * rng.gamma(0.5, SCALE**2, (n, 4, 3, 1)) * np.eye(3)
    vectors = np.linalg.cholesky(np.linalg.inv(scale)) @ rng.normal(size=(n, 4, 3, df))
    precision, effects = vectors @ vectors.mT, []
    for k, level in enumerate(HIERARCHY.levels):
        noise = rng.normal(size=(n, 3, level.n))
        if k == spatial:
            values, modes = np.linalg.eigh(map_of(k).matrix("L").toarray())
            noise = noise / np.sqrt(1 + rho[:, k + 1, None, None] * (values - 1)) @ modes.T
        effects.append(np.linalg.cholesky(np.linalg.inv(precision[:, k + 1])) @ noise)
    precision[:, 0] = 0
    log_means = sum(u[..., HIERARCHY.ancestors(k)] for k, u in enumerate(effects))
    log_means += np.log(np.maximum(EXPECTED, 1e-300))
    observed = rng.multinomial(TOTALS, softmax(log_means, axis=-1))
    intercepts = np.log(rng.gamma(TOTALS, size=(n, 3))) - np.logaddexp.reduce(log_means, axis=-1)
    counts = [observed.sum(axis=-1), *(HIERARCHY.add_up(observed, k) for k in range(3))]
    flat = [
        np.hstack([a.reshape(n, -1) for a in part]) for part in (counts, [intercepts, *effects])
    ]
    return *flat, precision, scale, rho


def drift_of(move, prior, spatial, count=REPLICATES, misled=False):
    sampler = MultilevelSampler(model_of(prior, spatial))
    rng = np.random.default_rng(1)
    state, tree = sampler.start(rng), sampler._trees[0]
    draws = zip(*joint_draws(prior, spatial), strict=True)
    parts = [state[name][0] for name in ("effects", "precision", "scale", "rho")]
    intercepts, *effects = (u.reshape(3, -1) for u in np.split(parts[0], 3 * tree.starts[1:-1]))

    laplacian, expected = map_of(spatial).matrix("L").toarray(), EXPECTED
    ancestors = [HIERARCHY.ancestors(k) for k in range(3)]

    def statistics():
        squares = [(u * (p @ u)).sum() for u, p in zip(effects, parts[1][1:], strict=True)]
        u, rho = effects[spatial], parts[3][spatial + 1]
        squares[spatial] += rho * ((u @ laplacian - u) * (parts[1][spatial + 1] @ u)).sum()
        logs = intercepts + sum(u[:, up] for u, up in zip(effects, ancestors, strict=True))
        rates = np.exp(np.minimum(logs, 700))  # the paper's prior has very long tails
        likelihood = tree.counts @ parts[0] - (expected * rates).sum()
        traces = (parts[1] * parts[2]).sum(axis=(1, 2))
        density = likelihood - (sum(squares) + traces.sum()) / 2
        joint = [*squares, *traces, sum(squares), traces.sum(), likelihood, density]
        return np.concatenate([*(part.ravel() for part in parts), joint])

    def replicate():
        for target, values in zip([tree.counts, *parts], next(draws), strict=True):
            target[:] = values
        before = statistics()
        # Misled, the move sees effects that are three times too large for their counts and priors.
        parts[0] *= 1 + 2 * misled
        sampler.advance(state, rng, 1, 5, False)
        parts[0] /= 1 + 2 * misled
        return before, statistics()

    return drift(state, move, replicate, count)


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize(("prior", "spatial"), [("huang-wand", 1), ("paper", 2)])
def test_a_move_alone_keeps_the_posterior(move, prior, spatial):
    assert drift_of(move, prior, spatial) < LIMIT


@pytest.mark.parametrize("move", MOVES)
def test_a_move_aimed_at_another_posterior_is_caught(move):
    assert drift_of(move, "huang-wand", 1, count=500, misled=True) > LIMIT


@given(*[st.floats(-3, 3)] * 4, *[st.floats(0.1, 10)] * 2)
def test_ratios_match_the_proposals_densities(change, noise, slope, back_slope, curvature, back):
    expected = np.exp(change) * logistic.pdf(slope) / logistic.pdf(noise)
    assert effect_ratio(change, slope, logistic.cdf(noise)) == pytest.approx(expected)
    step = slope / curvature + noise / np.sqrt(curvature)
    there = norm.logpdf(step, slope / curvature, curvature**-0.5)
    expected = change + norm.logpdf(-step, back_slope / back, back**-0.5) - there
    steps = (slope / curvature, curvature), (back_slope / back, back)
    found = stretch_log_ratio(Stretch(0, 0, 0, 1e-300), 1 + step, change, *steps)
    assert found == pytest.approx(expected, abs=1e-9)


@given(st.floats(-700, 700))
def test_exp(x):
    assert vector_math.exp(x) == pytest.approx(np.exp(x), rel=1e-12, abs=0)


@given(st.floats(1e-300, 1e300))
def test_log(x):
    assert vector_math.log(x) == pytest.approx(np.log(x), rel=1e-13, abs=1e-15)


@pytest.mark.parametrize(
    ("count", "expected", "variance"),
    [(0, 0, 1), (0, 2, 9), (3, 1, 0.5), (0, 5000, 0.1), (1e6, 2, 0.05), (40, 50, 1e-8)],
)
@pytest.mark.parametrize("start", [-8.0, 8.0])
def test_effects_reach_their_conditional_from_afar(count, expected, variance, start):
    n, rng = 4000, np.random.default_rng(0)
    effects = np.full((1, n), start * np.sqrt(variance))
    counts, means = np.full((1, n), float(count)), expected * np.exp(effects)
    none = np.zeros(n + 1, np.int64), np.zeros(0, np.uint32), np.zeros(0)
    independent = Structure(0.0, np.ones(n), np.zeros(n), *none)
    units = Units(effects, counts, means)
    for _ in range(12):
        before, move = effects.copy(), new_moves(["effects"])[0]["effects"]
        move_effects(rng, move, units, np.array([[1 / variance]]), independent)
    assert move["accepted"] / move["proposed"] == (effects != before).mean() > 0.75
    assert means == pytest.approx(expected * np.exp(effects))

    grid = effects.mean() + effects.std() * np.linspace(-10, 10, 2001)
    density = count * grid - expected * np.exp(grid) - grid**2 / (2 * variance)
    cumulative = np.cumsum(np.exp(density - density.max()))
    uniform = np.sort(np.interp(effects[0], grid, cumulative / cumulative[-1]))
    assert np.abs(uniform - np.linspace(0, 1, n)).max() < 2 / np.sqrt(n)
