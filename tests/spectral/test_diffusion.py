import numpy as np
import pytest

import graphseg as gs


@pytest.mark.parametrize("name", ["georgia", "albuquerque"])
def test_theorem_and_decay_match_the_walk_itself(name):
    g = gs.datasets.load(name)
    v = g.geometry.bounds.minx.to_numpy() ** 2
    M, path = g.matrix("M"), [v - v.mean()]
    for _ in range(1000):
        path.append(M @ path[-1])
    left = np.var(path, axis=1) / v.var()
    walk = gs.diffusion(v, g, steps=1000)
    assert walk.variance.to_numpy() == pytest.approx(left, abs=1e-10)
    assert walk.half_life == np.argmax(left <= 0.5)
    assert walk.correlation == pytest.approx(np.corrcoef(path[:2])[0, 1])
    assert walk.sd_ratio == pytest.approx(left[1] ** 0.5)
    one, two = gs.moran(v, g, weights=["M", "M2"], permutations=0)
    assert pytest.approx((one.I, two.I)) == (walk.I_M, walk.I_M2)


def test_a_long_walk_on_a_large_map_matches_fourier_analysis():
    n = 4000
    v = np.random.default_rng(0).normal(size=n).cumsum()
    power = np.abs(np.fft.fft(v - v.mean())) ** 2
    walk = gs.diffusion(v, gs.generators.cycle(n), steps=50_000)
    steps = walk.variance.index[::40]
    expected = [
        power @ np.cos(2 * np.pi * np.arange(n) / n) ** (2 * t) / power.sum() for t in steps
    ]
    assert walk.variance[steps].to_numpy() == pytest.approx(expected, abs=1e-9)
    assert walk.variance.index[-1] == 50_000


def test_variance_between_pieces_never_fades():
    g = gs.WeightedGraph.from_edges([(0, 1), (1, 2), (3, 4), (4, 5)])
    walk = gs.diffusion([0, 1, 2, 10, 11, 12], g, steps=[10_000, 0])
    assert walk.floor == pytest.approx(150 / 154)
    assert walk.variance.to_dict() == pytest.approx({0: 1, 10_000: 150 / 154})
    assert walk.half_life is None
    assert gs.diffusion([0, 0, 0, 1, 1, 1], g).variance.min() == pytest.approx(1)


@pytest.mark.parametrize("steps", [-1, 2.5, 10**9, [], "ten", None])
def test_bad_steps_are_refused(steps):
    with pytest.raises(gs.InputError, match="steps"):
        gs.diffusion([1, 2, 4], gs.generators.path(3), steps=steps)
