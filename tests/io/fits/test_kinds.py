"""What every estimator's fit must do, now and in later releases."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import graphseg as gs
from graphseg.estimators import ice_change
from graphseg.io.fits import CheckpointFolder
from tests.io.fits import kinds

KINDS = ("car", "ice", "multilevel", "mixture")
EVERY_SAVED = sorted(folder.name for folder in kinds.SAVED.iterdir())


def assert_same(ours, expected):
    assert type(ours) is type(expected) and list(ours.tables) == list(expected.tables)
    for name, table in expected.tables.items():
        pd.testing.assert_frame_equal(ours.tables[name], table, check_exact=True)
    for name, draws in expected.posterior.draws.items():
        np.testing.assert_array_equal(ours.posterior[name], draws, strict=True)
    assert repr(ours) == repr(expected)


class Interrupted(CheckpointFolder):
    """Stands for Ctrl-C at the first snapshot."""

    def offer(self, key, snapshot, interrupted):
        if not interrupted:
            raise KeyboardInterrupt
        super().offer(key, snapshot, interrupted)


class Resumed(CheckpointFolder):
    """Counts the snapshots that were found."""

    found = 0

    def load(self, key):
        snapshot = super().load(key)
        self.found += snapshot is not None
        return snapshot


@pytest.mark.parametrize("kind", KINDS)
def test_a_fit_survives_an_interruption_and_a_round_trip(kind, tmp_path):
    expected = kinds.fit(kind, jobs=2)
    with pytest.raises(KeyboardInterrupt):
        kinds.fit(kind, checkpoints=Interrupted(tmp_path / "snapshots"))
    resumed = Resumed(tmp_path / "snapshots")
    gs.save_fit(kinds.fit(kind, checkpoints=resumed, jobs=1), tmp_path / "fit")
    assert resumed.found == 1
    assert_same(gs.load_fit(tmp_path / "fit"), expected)
    assert list((tmp_path / "fit").glob("*.gpkg"))


@pytest.mark.parametrize("name", EVERY_SAVED)
def test_fits_that_earlier_releases_saved_still_work(name, tmp_path):
    fit = gs.load_fit(kinds.SAVED / name)
    assert name.startswith(fit.kind) and not fit.converged and len(fit.graph.geometry) == 12
    written = pd.read_csv(kinds.SAVED / name / "parameters.csv", index_col="name")
    for table in (fit.parameters, fit.posterior.summary()):
        np.testing.assert_allclose(table.loc[written.index, written.columns], written)
    gs.save_fit(fit, tmp_path)
    assert_same(gs.load_fit(tmp_path), fit)
    if fit.kind == "ice":
        with pytest.warns(gs.GraphsegWarning, match="not converged"):
            np.testing.assert_allclose(ice_change(fit, fit).areas["change"], 0, atol=1e-7)
    elif fit.kind == "multilevel":
        assert len(fit.units("district", "a")) == fit.level_graph("district").n == 4
    elif fit.kind == "mixture":
        assert fit.predict().notna().all(axis=None)


def slow_log_likelihood(fit):
    """(draw, observation), from SciPy's densities and the parameters in ArviZ's own groups."""
    draws = fit.to_arviz().posterior.stack(sample=("chain", "draw")).transpose("sample", ...)
    data = kinds.simulated_map().data
    if fit.kind == "car":
        rate = expit(draws["intercept"] + draws["effect"])
        return stats.binom.logpmf(data["a"], 200, rate)
    if fit.kind == "ice":
        groups = {"privileged": "a", "deprived": "b"}
        rates = [expit(draws["intercept"].sel(group=g) + draws[f"effect_{g}"]) for g in groups]
        return stats.binom.logpmf(np.r_[data["a"], data["b"]], 200, np.hstack(rates))
    if fit.kind == "multilevel":
        upper = np.repeat(draws["effect_1"].values, 3, axis=2)
        logs = draws["intercept"].values[..., None] + upper + draws["effect_2"].values
        counts = data[["a", "b"]].to_numpy().T
        if fit.binomial:
            return stats.binom.logpmf(counts, 200, expit(logs)).reshape(len(logs), -1)
        means = counts.mean(axis=1, keepdims=True) * np.exp(logs)
        return stats.poisson.logpmf(counts, means).reshape(len(logs), -1)
    area, values = fit.arrays["area"], fit.arrays["values"]
    rows = []
    for t in range(draws.sizes["sample"]):
        draw = {name: array.values[t] for name, array in draws.items()}
        second = expit(draw["gamma"][0, 0] + draw["psi"][0, area])
        parts = [
            stats.multivariate_normal(draw["beta"][k, :, 0], draw["Sigma"][k]).pdf(
                values - draw["phi"][k].T[area]
            )
            for k in range(2)
        ]
        rows.append(np.log((1 - second) * parts[0] + second * parts[1]))
    return np.array(rows)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", KINDS)
def test_arviz_gets_the_effects_and_the_log_likelihood_behind_the_criteria(kind):
    arviz = pytest.importorskip("arviz")
    fit = gs.load_fit(kinds.SAVED / f"{kind}-1")
    expected = slow_log_likelihood(fit)
    ours = fit.to_arviz().log_likelihood["y"].values
    np.testing.assert_allclose(ours.reshape(expected.shape), expected, atol=1e-3)
    lppd = np.log(np.exp(expected).mean(axis=0)).sum()
    waic = -2 * (lppd - expected.var(axis=0, ddof=1).sum())
    assert fit.criteria["waic"] == pytest.approx(waic, rel=1e-4)
    loo = arviz.loo(fit.to_arviz())
    assert loo["p_loo"] > 0 and loo["elpd_loo"] + loo["p_loo"] == pytest.approx(lppd, rel=1e-4)
    assert not hasattr(fit.to_arviz(log_likelihood=False), "log_likelihood")


@pytest.mark.parametrize("kind", KINDS)
def test_a_fit_from_another_seed_leaves_no_earlier_folder(kind, tmp_path):
    for seed in 1, 2:
        gs.save_fit(kinds.fit(kind, rng=seed), tmp_path / "fit")
    assert [path.name for path in tmp_path.iterdir()] == ["fit"]


@pytest.mark.parametrize(
    ("kind", "table", "column"),
    [("car", "areas", "count"), ("ice", "areas", "deprived"), ("multilevel", "rates", "count")],
)
def test_a_fit_of_other_fractional_counts_or_links_is_kept(kind, table, column, tmp_path):
    fit = kinds.fit(kind)

    def with_counts(more):
        changed = fit.tables[table].assign(**{column: fit.tables[table][column] + more})
        return replace(fit, tables=fit.tables | {table: changed})

    chain = gs.WeightedGraph(gs.generators.path(12).adjacency, ids=fit.graph.ids)
    fewer = replace(fit, tables=fit.tables | {"extra": fit.areas[[]].assign(x=1)})
    pairs = [(with_counts(0.25), with_counts(0.5)), (fit, replace(fit, graph=chain)), (fewer, fit)]
    for k, (first, second) in enumerate(pairs):
        gs.save_fit(first, tmp_path / f"fit{k}")
        with pytest.warns(gs.GraphsegWarning, match="another question"):
            gs.save_fit(second, tmp_path / f"fit{k}")
