"""The null for counts, against slow and obvious ways of doing the same."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import graphseg as gs
from graphseg.spectral.inference import counts
from graphseg.spectral.inference.lags import DrawnLags
from graphseg.spectral.inference.noise import fit_noise, residual_quantiles
from graphseg.spectral.inference.sequential import sequential_p_values
from graphseg.spectral.subjects import one_subject

pytestmark = pytest.mark.filterwarnings("ignore::graphseg.GraphsegWarning")

WEIGHTS = ["A", "P", "L", "M"]


def null_of(values, g, **options):
    subject = one_subject(values, g, empty="fill", **options)
    return subject.count_null(), subject


@given(st.integers(0, 10**6), st.floats(0.1, 0.8))
def test_a_draw_is_filled_as_share_would_fill_it(seed, vacant):
    g, rng = gs.generators.lattice(9), np.random.default_rng(seed)
    people = rng.integers(5, 60, g.n) * (rng.random(g.n) > vacant)
    count = rng.binomial(people, 0.4).astype(float)
    count[rng.choice(np.flatnonzero(people), 2)] = np.nan
    null, subject = null_of(count, g, total=people, missing="neighbors")
    other = np.where(np.isnan(count), np.nan, people * rng.random(g.n))
    expected = one_subject(
        other, g, total=people, empty="fill", missing="neighbors"
    ).values.to_numpy()
    change = (expected - subject.values.to_numpy())[null.areas]
    assert null.base + null.spread @ (null.residuals + change) == pytest.approx(expected)


def test_compiled_draws_have_the_distribution_of_plain_numpys():
    g, rng = gs.generators.lattice(24), np.random.default_rng(0)
    people = np.rint(rng.lognormal(2.5, 1.3, g.n)).astype(int) * (rng.random(g.n) > 0.3)
    count = rng.binomial(people, 0.2)
    null, _ = null_of(count, g, total=people)
    assert len(null.choices) and len(null.starts) > 3
    pools, sets = null.drawn_from(), len(null.starts) - 1
    maps = [
        null.base
        + null.spread
        @ np.hstack([*map(rng.permutation, pools[:sets]), *map(rng.choice, pools[sets:])])
        for _ in range(1000)
    ]
    for result in gs.moran(count, g, total=people, empty="fill", weights=["P", "M"], rng=1, jobs=1):
        slow = gs.moran_surfaces(np.transpose(maps), g, weights=result.weights).I
        assert stats.ks_2samp(slow, result.simulated).pvalue > 0.01
    again = gs.moran(count, g, total=people, empty="fill", weights="M", rng=1, jobs=3)
    assert np.array_equal(again.simulated, result.simulated)


@pytest.mark.parametrize("residuals", [False, True])
@pytest.mark.parametrize("mean", [0.02, 0.3])
@pytest.mark.parametrize("kind", ["blocks", "a few tiny tracts", "a lake"])
def test_the_moments_are_those_of_the_draws(kind, mean, residuals):
    g, rng = gs.generators.lattice(30), np.random.default_rng(1)
    x, y = g.data.x.to_numpy(), g.data.y.to_numpy()
    people = np.rint(rng.lognormal(3, 1.2, g.n)).astype(int)
    if kind == "blocks":
        people *= rng.random(g.n) > 0.3
    elif kind == "a lake":
        people[x < 8] = 0
        people[(x == 3) & (y == 3)] = 4
    else:
        people = rng.integers(2000, 6000, g.n)
        people[[0, 1, 400, 555]] = 2, 7, 3, 20
    options = {"total": people, "covariates": x if residuals else None, "permutations": 3999}
    for result in gs.moran(rng.binomial(people, mean), g, weights=WEIGHTS, rng=1, **options):
        spread = result.simulated.std()
        assert abs(result.EI - result.simulated.mean()) < 0.1 * spread
        assert np.sqrt(result.VI_rand) == pytest.approx(spread, rel=0.15)


def test_local_draws_follow_the_full_enumeration(monkeypatch):
    monkeypatch.setattr(counts, "PEERS", 3)
    g = gs.WeightedGraph.from_edges([(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (0, 3)])
    people = np.array([4, 4, 0, 4, 90, 90, 90])
    null, _ = null_of([1, 3, 0, 2, 40, 47, 51], g, total=people)
    assert len(null.starts) == 3
    lags = DrawnLags(g.matrix("P"), null, np.random.SeedSequence(1))
    (excess, variance), found = lags.moments(), lags.count(null.areas, 200_000) / 200_000
    weights, pools = (g.matrix("P") @ null.spread).toarray(), null.drawn_from()
    for column, area in enumerate(null.areas):
        options = [pools[pool] for pool in null.pools]
        options[column] = [null.residuals[column]]
        every = (np.array(list(itertools.product(*options))) - null.residuals) @ weights[area]
        assert (excess[area], variance[area]) == pytest.approx((-every.mean(), every.var()))
        tails = np.mean(every > -1e-12), np.mean(every < 1e-12)
        assert found[:, column] == pytest.approx(tails, abs=0.005)


@given(st.lists(st.floats(-6, 0), min_size=2, max_size=300))
def test_peers_are_alike_and_enough_and_equal_areas_stay_together(powers):
    variances = 10 ** np.round(np.array(powers) / 3, 2)
    order, starts = counts.find_peers(variances)
    assert sorted(order) == list(range(len(variances)))
    sets = np.split(variances[order], starts[1:])
    for peers in sets[:-1]:
        assert len(peers) >= min(counts.PEERS, 0.75 * len(variances))
        assert peers.max() <= counts.WIDEST * peers.min()
    assert sum(len(set(peers)) for peers in sets) == len(set(variances))


@pytest.mark.parametrize(("rho", "size"), [(0, 1), (0.1, 1), (0, 3), (0.02, 3)])
def test_the_fit_recovers_unrelated_differences_and_households(rho, size):
    rng = np.random.default_rng(0)
    homes = np.rint(rng.lognormal(4, 1.2, 20_000)).astype(int) + 5
    chance = rng.beta(0.3 * (1 / rho - 1), 0.7 * (1 / rho - 1), len(homes)) if rho else 0.3
    shares = rng.binomial(homes, chance) / homes
    noise = fit_noise(shares, size * homes * 1.0, np.ones((len(homes), 1)), whole=True)
    assert noise.variance == pytest.approx(0.21 * (rho + (1 - rho) / homes), rel=0.15)


@pytest.mark.parametrize(
    ("n", "chance", "rho"), [(1, 0.3, 0.1), (7, 0.02, 0.3), (40, 0.8, 0.05), (3000, 0.01, 0.002)]
)
def test_quantiles_are_scipys(n, chance, rho):
    shape = (1 / rho - 1) * np.array([chance, 1 - chance])
    expected = stats.betabinom(n, *shape).ppf((np.arange(51) + 0.5) / 51) / n - chance
    found = residual_quantiles(chance, n, rho + (1 - rho) / n, 51)
    assert np.sort(found) == pytest.approx(expected)


def test_further_draws_go_to_the_undecided_and_reach_the_true_verdicts():
    rng = np.random.default_rng(0)
    truth = np.r_[[1e-8] * 3, rng.uniform(0.001, 1, 4997)]

    def count(areas, draws):
        extreme = rng.binomial(draws, truth[areas])
        return np.array([extreme, draws - extreme])

    p, draws = sequential_p_values(count, np.ones(5000, bool), 999, 10**6, "greater", 0.05)
    assert np.flatnonzero(stats.false_discovery_control(p) <= 0.05).tolist() == [0, 1, 2]
    assert draws.min() == 999 and draws.max() <= 10**6 and draws.mean() < 2000


def test_a_filling_too_large_to_hold_is_refused(monkeypatch):
    monkeypatch.setattr(counts, "MAX_FILL_LINKS", 10)
    g = gs.generators.lattice(6)
    with pytest.raises(gs.InputError, match='empty="drop"'):
        gs.moran(np.arange(36) % 3, g, total=np.arange(36))


@pytest.mark.parametrize("seed", range(4))
def test_the_moments_hold_where_one_person_would_outweigh_the_whole_map(seed):
    g, rng = gs.generators.lattice(5), np.random.default_rng(seed)
    people = rng.choice([1, 2, 5, 10**7], g.n)
    result = gs.moran(rng.binomial(people, 0.002), g, total=people, permutations=3999, rng=1)
    spread = result.simulated.std()
    assert abs(result.EI - result.simulated.mean()) < 0.3 * spread
    assert np.sqrt(result.VI_rand) == pytest.approx(spread, rel=0.3)


@pytest.mark.parametrize("seed", range(6))
def test_a_tiny_area_draws_only_shares_that_its_people_can_have(seed):
    g, people = gs.generators.lattice(10), np.r_[4, [3000] * 99]
    null, subject = null_of(np.random.default_rng(seed).binomial(people, 0.3), g, total=people)
    drawn = 4 * (subject.values[0] + null.choices[0] - null.choices[0, 0])
    assert drawn == pytest.approx(np.rint(drawn), abs=1e-9)
