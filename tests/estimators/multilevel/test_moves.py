"""The fast pieces of the sampler against slow, obvious ones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from graphseg.estimators.multilevel.moves import vectors
from graphseg.estimators.multilevel.moves.effects import draw_effects
from graphseg.estimators.multilevel.moves.structure import Structure


@given(st.floats(-700, 700))
def test_exp(x):
    assert vectors.exp(x) == pytest.approx(np.exp(x), rel=1e-12, abs=0)


@given(st.floats(1e-300, 1e300))
def test_log(x):
    assert vectors.log(x) == pytest.approx(np.log(x), rel=1e-13, abs=1e-15)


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
    for _ in range(12):
        before = effects.copy()
        draw_effects(rng, effects, counts, means, np.array([[1 / variance]]), independent)
    assert (effects != before).mean() > 0.75
    assert means == pytest.approx(expected * np.exp(effects))

    grid = effects.mean() + effects.std() * np.linspace(-10, 10, 2001)
    density = count * grid - expected * np.exp(grid) - grid**2 / (2 * variance)
    cumulative = np.cumsum(np.exp(density - density.max()))
    uniform = np.sort(np.interp(effects[0], grid, cumulative / cumulative[-1]))
    assert np.abs(uniform - np.linspace(0, 1, n)).max() < 2 / np.sqrt(n)
