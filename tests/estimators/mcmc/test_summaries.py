import numpy as np
import pytest
from arviz_stats.base import array_stats
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.special import logsumexp

from graphseg.estimators.mcmc import pointwise_criteria, summarize

KINDS = {
    "normal": lambda x: x,
    "skewed": np.exp,
    "tied": np.round,
    "binary": lambda x: (x > 0.3).astype(np.int8),
    "single": lambda x: x.astype(np.float32),
    "half": lambda x: x.astype(np.float16),
    "apart": lambda x: x + np.arange(len(x))[:, None, None],
    "wider": lambda x: x * (1 + np.arange(len(x))[:, None, None]),
}


def autoregression(seed, chains, length, memory, entries=3):
    noise = np.random.default_rng(seed).normal(size=(chains, length, entries))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=1)


@pytest.mark.parametrize("kind", KINDS)
@given(
    seed=st.integers(0, 999),
    chains=st.integers(2, 5),
    length=st.integers(20, 300),
    memory=st.sampled_from([-0.6, 0.0, 0.5, 0.9, 0.99]),
)
def test_diagnostics_equal_those_of_arviz(kind, seed, chains, length, memory):
    draws = KINDS[kind](autoregression(seed, chains, length, memory, entries=1))[:, :, 0]
    ours = summarize(draws)
    exact = draws.astype(float)
    quantiles = np.quantile(exact, [0.025, 0.5, 0.975])
    np.testing.assert_allclose([ours.lower, ours.median, ours.upper], quantiles, atol=1e-12)
    np.testing.assert_allclose([ours.mean, ours.sd], [exact.mean(), exact.std(ddof=1)], atol=1e-12)
    if np.ptp(exact, axis=1).min() == 0:
        return
    axes = {"chain_axis": 0, "draw_axis": 1}
    assert ours.ess_bulk == pytest.approx(array_stats.ess(exact, method="bulk", **axes))
    assert ours.rhat == pytest.approx(array_stats.rhat(exact, **axes))
    if length % 2 == 0:
        tail = array_stats.ess(exact, method="tail", prob=(0.05, 0.95), **axes)
        assert ours.ess_tail == pytest.approx(tail)
        assert ours.mcse_mean == pytest.approx(array_stats.mcse(exact, method="mean", **axes))


def test_effective_size_of_a_known_process():
    ess = summarize(autoregression(1, 4, 4000, 0.8, entries=40)).ess_bulk
    assert ess.mean() == pytest.approx(16000 * 0.2 / 1.8, rel=0.05)


def test_blocks_and_threads_change_nothing():
    draws = autoregression(2, 4, 1000, 0.3, entries=1200).reshape(4, 1000, 400, 3)
    whole = summarize(draws, jobs=2)
    assert whole.rhat.shape == (400, 3)
    alone = summarize(draws[:, :, 399, 1]).to_frame()
    np.testing.assert_allclose(whole.to_frame().iloc[399 * 3 + 1], alone.iloc[0])


def test_constant_stuck_and_broken_quantities():
    draws = autoregression(3, 4, 100, 0.0, entries=4)
    draws[:, :, 0] = 1
    draws[:, :, 1] = np.arange(4)[:, None]
    draws[2, 7, 2] = np.nan
    rhat = summarize(draws).rhat
    assert np.isnan(rhat[0]) and rhat[1] == rhat[2] == np.inf and rhat[3] < 1.05


def test_one_chain_is_judged_by_its_halves():
    drifting = autoregression(4, 1, 400, 0.0) + np.linspace(0, 3, 400)[:, None]
    assert (summarize(drifting).rhat > 1.2).all()


@given(st.integers(1, 7))
def test_criteria_follow_their_definitions_in_any_blocks(step):
    full = np.random.default_rng(step).normal(-900, 2, size=(60, 7))
    ours = pointwise_criteria(full[:, k : k + step] for k in range(0, 7, step)).to_dict()
    density, variance = logsumexp(full, axis=0, b=1 / 60), full.var(axis=0, ddof=1)
    terms, deviance = -2 * (density - variance), -2 * full.sum(axis=1).mean()
    assert ours["waic"] == pytest.approx(terms.sum(), rel=1e-12)
    assert ours["p_waic"] == pytest.approx(variance.sum())
    assert ours["waic_se"] == pytest.approx(np.sqrt(terms.size * terms.var()))
    assert ours["dic3"] == pytest.approx(2 * deviance + 2 * density.sum(), rel=1e-12)
    assert ours["mean_deviance"] == pytest.approx(deviance)
