import numpy as np
import pytest

import graphseg as gs

WEIGHTS = ["A", "P", "L", "M", "M2"]


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("exact", [True, False])
def test_the_modes_add_up_to_i(weights, exact):
    g = gs.datasets.load("georgia")
    profile = gs.spectral_profile("PctBlack", g, weights=weights, exact=exact)
    result = gs.moran("PctBlack", g, weights=weights, permutations=0)
    for table in (profile.to_frame(), profile.bands(7)):
        assert (table.share.sum(), table.contribution.sum()) == pytest.approx((1, result.I))
    assert profile.values[0] == pytest.approx(result.lower if weights == "L" else result.upper)


def test_a_cluster_plus_a_checkerboard_is_told_from_noise():
    g = gs.datasets.load("sids2")
    ends = gs.bounds(g, weights="A")
    mix = 0.6 * ends.upper_mode + 0.8 * ends.lower_mode
    shares = gs.spectral_profile(mix, g, weights="A").shares
    assert shares[[0, -1]] == pytest.approx([0.36, 0.64])


def test_the_gauss_rule_brackets_the_true_cumulative_shares():
    g = gs.generators.lattice(20, 31, contiguity="queen")
    v = np.random.default_rng(0).normal(size=g.n) + g.data.x / 5
    modes, rule = (gs.spectral_profile(v, g, exact=exact) for exact in (True, False))
    for level, reached, share in zip(rule.values, rule.shares.cumsum(), rule.shares, strict=True):
        assert modes.shares[modes.values > level + 1e-6].sum() <= reached + 1e-6
        assert modes.shares[modes.values > level - 1e-6].sum() >= reached - share - 1e-6


def test_a_large_map_needs_no_dense_matrix():
    g = gs.generators.lattice(150)
    profile = gs.spectral_profile("x", g, weights="M")
    assert not profile.exact
    assert profile.bands().share.iloc[-1] > 0.99
    with pytest.raises(gs.InputError, match="limit"):
        gs.spectral_profile("x", g, exact=True)
