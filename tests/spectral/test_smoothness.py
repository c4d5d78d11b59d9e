import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import graphseg as gs


def random_map(seed, n=40, scale=1.0):
    """Weighted, and sparse enough to have islands."""
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.exponential(scale, (n, n)) * (rng.random((n, n)) < 3 / n), 1)
    return gs.WeightedGraph(upper + upper.T), rng.normal(1, 1, n)


@given(st.integers(0, 1000), st.floats(0, 9) | st.integers(0, 4), st.sampled_from([0.01, 1, 1000]))
def test_sobolev_norm_follows_its_definition(seed, q, scale):
    g, v = random_map(seed, scale=scale)
    frequencies, modes = np.linalg.eigh(g.matrix("L").toarray())
    expected = np.sqrt((v @ modes) ** 2 @ (1 + frequencies) ** q)
    assert gs.sobolev_norm(v, g, q=q) == pytest.approx(expected, rel=1e-9)


def test_fractional_norm_on_a_large_map_matches_fourier_analysis():
    n = 50_000
    v = np.random.default_rng(0).normal(size=n).cumsum()
    frequencies = 2 - 2 * np.cos(2 * np.pi * np.arange(n) / n)
    expected = np.sqrt(np.abs(np.fft.fft(v)) ** 2 @ (1 + frequencies) ** 2.5 / n)
    assert gs.sobolev_norm(v, gs.generators.cycle(n), q=2.5) == pytest.approx(expected, rel=1e-10)


def test_energy_is_the_laplacians_form_at_any_level():
    g, v = random_map(0)
    assert gs.dirichlet_energy(v, g) == pytest.approx(v @ g.matrix("L") @ v)
    assert gs.dirichlet_energy(v + 1e8, g) == pytest.approx(gs.dirichlet_energy(v, g))


def test_energy_counts_every_edge_of_a_large_map():
    assert gs.dirichlet_energy("x", gs.generators.lattice(150)) == pytest.approx(150 * 149)


def test_a_constant_is_perfectly_smooth():
    g = gs.generators.lattice(4)
    assert gs.dirichlet_energy(np.full(16, 0.1), g) == 0
    assert gs.sobolev_norm(np.full(16, 0.1), g, q=1.5) == pytest.approx(0.4)
    assert gs.sobolev_norm(np.zeros(16), g, q=3) == 0


def test_h1_tells_a_faint_checkerboard_from_a_stark_one_and_i_does_not():
    g = gs.generators.lattice(8)
    stark = (g.data.x + g.data.y) % 2
    faint, stark = gs.moran([0.49 + 0.02 * stark, stark], g, permutations=0)
    assert pytest.approx(stark.I) == faint.I
    assert stark.h1 > 2 * faint.h1


@pytest.mark.parametrize("q", [-1, np.nan, np.inf, "1"])
def test_bad_orders_are_refused(q):
    with pytest.raises(gs.InputError, match="q must be"):
        gs.sobolev_norm([1, 2, 4], gs.generators.path(3), q=q)


def test_a_sum_of_columns_is_a_variable_as_in_moran():
    g = gs.datasets.load("sids2")
    summed = g.data.SID74 + g.data.SID79
    for measure in (gs.dirichlet_energy, gs.sobolev_norm, gs.rayleigh_quotient):
        assert measure("SID74+SID79", g) == measure(summed, g)
    assert gs.attainable("SID74+SID79", g).upper == gs.attainable(summed, g).upper
