import itertools
import json

import esda
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import graphseg as gs
from graphseg.spectral.inference import lags

WEIGHTS = ["A", "P", "L", "M", "M2"]


@pytest.fixture(scope="module")
def georgia():
    return gs.datasets.load("georgia")


@pytest.mark.parametrize("weights", ["A", "P"])
def test_spdep_reference(shared, weights):
    g = gs.read_graph(shared / "reference/nc_births.json")
    spdep = json.loads((shared / "reference/moran_spdep.json").read_text())[weights]["local"]
    local = gs.local_moran("SID74", g, total="BIR74", null="areas", weights=weights, permutations=0)
    scale = g.n / (g.n - 1)
    for ours, name in (
        (local.Is * scale, "Ii"),
        (local.contribution * g.matrix(weights).sum(), "Ii"),
        (local.expected * scale, "conditional_mean"),
        (local.variance * scale**2, "conditional_variance"),
    ):
        assert ours.to_numpy() == pytest.approx(spdep[name], abs=1e-9)


@pytest.mark.parametrize(("weights", "transformation"), [("A", "b"), ("P", "r")])
def test_esda_agrees(georgia, weights, transformation):
    y, w = georgia.data.PctBlack.to_numpy(), georgia.to_libpysal().to_W()
    theirs = esda.Moran_Local(y, w, transformation=transformation, permutations=0)
    ours = gs.local_moran(y, georgia, weights=weights, permutations=0)
    assert ours.Is.to_numpy() == pytest.approx(theirs.Is, abs=1e-12)
    assert (ours.quadrant.cat.codes + 1).tolist() == theirs.q.tolist()


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("groups", [2, 256], ids=["shared samples", "own samples"])
def test_moments_and_p_values_follow_the_full_enumeration(weights, groups, monkeypatch):
    monkeypatch.setattr(lags, "GROUPS", groups)
    edges = [(0, 1), (0, 2), (0, 3), (0, 4), (0, 5), (0, 6), (1, 2), (3, 4), (4, 5), (2, 5)]
    g = gs.WeightedGraph.from_edges(edges, ids=range(7), weights=[1, 1, 1, 2, 3, 1, 1, 1, 2, 1])
    values = np.array([0.0, 9, 1, 1, 3, 7, 0])
    x, W = values - values.mean(), g.matrix(weights).toarray()
    options = {"weights": weights, "permutations": 19_999, "rng": 3}
    greater, less = (
        gs.local_moran(values, g, alternative=a, **options) for a in ("greater", "less")
    )
    assert pytest.approx(gs.moran(values, g, weights=weights, permutations=0).I) == greater.I
    for i in range(7):
        others = np.array(list(itertools.permutations(np.delete(x, i))))
        every = 6 * x[i] * (np.insert(others, i, x[i], axis=1) @ W[i]) / (x @ x)
        found = (greater.Is[i], greater.expected[i], greater.variance[i])
        assert found == pytest.approx((every[0], every.mean(), every.var()), abs=1e-12)
        for result, side in ((greater, 1), (less, -1)):
            truth = np.mean(side * (every - every[0]) >= -1e-9)
            assert abs(result.p_sim[i] - truth) <= 4 * np.sqrt(truth * (1 - truth) / 19_999) + 1e-9


@pytest.mark.parametrize("side", [3, 6, 12])
def test_draws_in_runs_are_as_precise_as_independent_ones(side):
    g = gs.generators.lattice(side, contiguity="queen")
    values = np.random.default_rng(0).lognormal(size=g.n)
    options = {"alternative": "greater", "permutations": 499, "max_permutations": 499}
    p = np.array([gs.local_moran(values, g, rng=seed, **options).p_sim for seed in range(100)])
    binomial = p.mean(axis=0) * (1 - p.mean(axis=0)) / 499
    assert p.var(axis=0, ddof=1).sum() < 1.15 * binomial.sum()


def test_under_the_null_p_values_are_uniform_and_nothing_is_discovered():
    g = gs.generators.lattice(60, contiguity="queen")
    values = np.random.default_rng(0).exponential(size=g.n)
    local = gs.local_moran(values, g, weights="M", rng=1, jobs=1)
    apart = (g.data.x % 3 == 0) & (g.data.y % 3 == 0)  # no neighbour in common
    assert stats.kstest(local.p_sim[apart], "uniform").pvalue > 0.01
    assert set(local.cluster) == {"not significant"}
    assert local.p_sim.equals(gs.local_moran(values, g, weights="M", rng=1, jobs=3).p_sim)


@pytest.mark.parametrize("weights", ["P", "L"])
def test_planted_clusters_and_an_outlier_are_found(weights):
    g = gs.generators.lattice(20, contiguity="queen")
    x, y = g.data.x, g.data.y
    values = np.random.default_rng(0).normal(size=g.n) + 5.0 * (x < 4) - 5.0 * (x > 15)
    outlier = (x == 1) & (y == 10)
    values[outlier] = -3
    local = gs.local_moran(values, g, weights=weights, permutations=9999, rng=1)
    assert local.cluster[outlier].item() == "LH"
    assert set(local.cluster[x.between(1, 2) & y.between(1, 8)]) == {"HH"}
    assert set(local.cluster[x.between(17, 18) & y.between(1, 18)]) == {"LL"}
    assert (local.cluster[x.between(6, 13)] == "not significant").all()
    assert local.q_value.to_numpy() == pytest.approx(stats.false_discovery_control(local.p_sim))


@pytest.mark.parametrize("weights", WEIGHTS)
def test_an_island_is_not_tested(weights):
    g = gs.WeightedGraph.from_edges([("a", "b"), ("b", "c"), ("c", "d")], ids=list("abcde"))
    frame = gs.local_moran([1, 2, 3, 5, 90], g, weights=weights).to_frame()
    assert frame.loc["e", ["lag", "z", "p_rand", "p_sim", "q_value"]].isna().all()
    assert frame.loc["e", "cluster"] == "island"
    assert frame.loc["a", "lag"] == pytest.approx(2 if weights != "M2" else 2.5)


def test_a_shuffled_series_gives_the_same_table(georgia):
    y = georgia.data.PctBlack
    first, second = (
        gs.local_moran(v, georgia, rng=1) for v in (y, y.sample(frac=1, random_state=0))
    )
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame())
    assert first.to_frame().index.equals(georgia.ids)
    assert "of 159 areas are significant" in repr(first)


@pytest.mark.parametrize("measure", [gs.local_moran, gs.compare_weights])
@pytest.mark.parametrize("values", [np.ones(159), np.r_[np.nan, np.arange(158)]])
def test_undefined_statistics_are_refused(georgia, measure, values):
    with pytest.raises(gs.InputError, match="constant|missing"):
        measure(values, georgia)


def test_bad_options_are_refused(georgia):
    with pytest.raises(gs.InputError, match="fdr"):
        gs.local_moran("PctBlack", georgia, fdr=5)
    with pytest.raises(gs.InputError, match="another scale"):
        gs.compare_weights("PctBlack", georgia, weights=("A", "L"))


@pytest.mark.parametrize(
    ("state", "group", "tracts", "D", "I"),
    [
        (
            38,
            "HISP",
            [38099957900, 38101010900, 38035011900],
            [0.22235, 0.06515, 0.04813],
            (0.33224, 0.74555),
        ),
        (
            28,
            "HISP",
            [28123020400, 28123020500, 28075980000],
            [0.06661, 0.05324, 0.03967],
            (0.27090, 0.55364),
        ),
        (
            38,
            "NH_BLACK",
            [38101010900, 38035011900, 38017000600],
            [0.16451, 0.11775, 0.01772],
            (0.37172, 0.70559),
        ),
        (
            30,
            "NH_BLACK",
            [30013001200, 30101980000, 30067980600],
            [0.20410, 0.03534, 0.03047],
            (0.24982, 0.56288),
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:TOTPOP is zero")
def test_the_papers_top_three_tracts(shared, state, group, tracts, D, I):
    (path,) = (shared / "data/dual_graphs/tract").glob(f"tract{state}.*")
    g = gs.read_graph(path, ids="GEOID10")
    compared = gs.compare_weights(gs.share(group, "TOTPOP", g, empty="fill"), g)
    top = compared.top(3)
    assert [int(tract) for tract in top.index] == tracts
    assert [*top.D, *compared.I] == pytest.approx([*D, *I], abs=5e-6)


def test_d_vanishes_on_a_regular_graph_and_finds_a_lone_spike():
    ring = gs.generators.cycle(30)
    assert gs.compare_weights(np.arange(30.0), ring).D.max() < 1e-15
    compared = gs.compare_weights(np.eye(22)[9], gs.generators.double_star(10))
    assert compared.rank[9] == 1
    assert compared.top(1).index.tolist() == [9]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["georgia", "baltimore", "albuquerque"])
def test_getis_and_ords_statistic_is_esdas(name):
    g = gs.datasets.load(name)
    y = np.random.default_rng(0).exponential(size=g.n)
    theirs = esda.G_Local(y, g.to_libpysal().to_W(), transform="B", star=True, permutations=0)
    ours = gs.local_moran(y, g, permutations=0).to_frame()
    assert ours.gi_star.to_numpy() == pytest.approx(theirs.Zs, abs=1e-12)
    assert ours.gi_star_ratio.to_numpy() == pytest.approx(theirs.Gs, abs=1e-12)


def test_a_small_cluster_on_a_large_map_needs_the_further_draws():
    g = gs.generators.lattice(60, contiguity="queen")
    patch = (g.data.x < 4) & (g.data.y < 4)
    values = np.random.default_rng(0).normal(size=g.n) + 4.0 * patch
    fixed, found = (gs.local_moran(values, g, max_permutations=m, rng=1) for m in (999, None))
    assert set(fixed.cluster) == {"not significant"} and set(fixed.draws) == {999}
    assert (found.cluster[patch] == "HH").all()
    assert found.draws.median() == 999 < found.draws[patch].min()
    assert found.p_sim.equals(gs.local_moran(values, g, rng=1, jobs=1).p_sim)
    with pytest.raises(gs.InputError, match="max_permutations"):
        gs.local_moran(values, g, max_permutations=99)


def test_covariates_give_the_residuals_local_statistics(georgia):
    residuals = gs.moran("PctBach", georgia, covariates="PctRural").deviations
    found = gs.local_moran("PctBach", georgia, covariates="PctRural", rng=1)
    pd.testing.assert_frame_equal(
        found.to_frame(), gs.local_moran(residuals, georgia, rng=1).to_frame()
    )
