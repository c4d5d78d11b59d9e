import itertools
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import graphseg as gs
from graphseg.spectral.inference import kernels, permutation

WEIGHTS = ["A", "P", "L", "M", "M2"]


@pytest.fixture(params=["numpy", "compiled"])
def either_path(request, monkeypatch):
    monkeypatch.setattr(permutation, "SMALL_MAP", 0 if request.param == "compiled" else 10**6)


def shuffles(n, seed, first, count):
    out = np.empty((count, n))
    for number, row in enumerate(out, first):
        kernels.shuffle(np.arange(float(n)), np.uint64(seed), number * n, row)
    return out


def test_shuffles_are_uniform_and_do_not_depend_on_their_batch():
    out, later = shuffles(4, 5, 0, 24_000), shuffles(4, 5, 100, 3)
    arrangements, counts = np.unique(out, axis=0, return_counts=True)
    assert arrangements.tolist() == list(map(list, itertools.permutations(range(4))))
    assert stats.chisquare(counts).pvalue > 0.001
    assert np.array_equal(later, out[100:103])


def test_long_shuffles_keep_every_value_and_mix_them():
    out = shuffles(4300, 1, 0, 400)
    assert (np.sort(out) == np.arange(4300)).all()
    assert stats.kstest((out.mean(axis=0) - 2149.5) / (4300 / 12**0.5 / 20), "norm").pvalue > 0.001


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("covariate", [None, [0.0, 1, 5, 2, 2, 7]])
def test_draws_and_ties_follow_the_full_enumeration(either_path, weights, covariate):
    g = gs.WeightedGraph.from_edges([(0, 1), (1, 2), (1, 3), (3, 4), (2, 3), (5, 0)], ids=range(6))
    result = gs.moran(
        [1, 1, 0, 0, 0, 3], g, weights=weights, covariates=covariate, permutations=9999, rng=1,
        alternative="greater",
    )  # fmt: skip
    W = g.matrix(weights).toarray()
    X = np.column_stack([np.ones(6)] + ([covariate] if covariate else []))
    e = np.array(list(itertools.permutations(result.deviations)))
    e -= e @ X @ np.linalg.pinv(X)
    every = 6 / np.abs(W).sum() * ((e @ W) * e).sum(axis=1) / (e * e).sum(axis=1)
    assert np.abs(result.simulated[:500, None] - every).min(axis=1).max() < 1e-12
    truth = np.mean(every >= result.I - 1e-9)
    assert abs(result.p_sim - truth) < 4 * np.sqrt(truth * (1 - truth) / 9999) + 1e-4


def test_one_seed_gives_one_answer_for_any_workers_and_company(either_path):
    g = gs.generators.lattice(60)
    first, second = np.random.default_rng(0).normal(size=(2, g.n))
    alone = gs.moran(second, g, weights="M", rng=7, jobs=1, permutations=601)
    together = gs.moran([first, second], g, weights=["A", "M"], rng=7, jobs=3, permutations=601)
    assert len(np.unique(alone.simulated)) == 601
    assert np.array_equal(alone.simulated, together[3].simulated)
    other = gs.moran(second, g, weights="M", rng=8, permutations=601)
    assert not np.isin(other.simulated, alone.simulated).any()


@pytest.mark.parametrize("measure", [gs.moran, gs.local_moran])
def test_memory_never_holds_nodes_by_permutations(measure):
    g = gs.generators.lattice(100)
    values = np.random.default_rng(0).normal(size=g.n)
    measure(values, g, permutations=9)
    tracemalloc.start()
    measure(values, g, permutations=2999, jobs=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < g.n * 2999 / 4


def test_places_drawn_in_bulk_are_splitmix64s():
    from graphseg.spectral.inference.kernels import below, draw_places

    places, expected = np.empty(100, np.uint32), []
    for k in range(100):
        z = (7 + (50 + k) * 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        expected.append(((z ^ z >> 31) >> 12) * (85_000 + k) >> 52)
    draw_places(np.uint64(7), 50, 85_000, places)
    assert (
        places.tolist() == expected == [below(np.uint64(7), 50 + k, 85_000 + k) for k in range(100)]
    )
