"""Counts with fixed totals and households, as a census has them, against their known truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

import graphseg as gs
from graphseg.estimators.multilevel import fit_multilevel
from graphseg.estimators.multilevel.households import household_quantiles
from graphseg.estimators.multilevel.inputs import gather
from graphseg.estimators.multilevel.runs import between_runs

pytestmark = pytest.mark.filterwarnings("ignore:.*Not converged")
LEVELS = ["ward", "block"]
QUICK = {"total": "people", "chains": 1, "warmup": 80, "draws": 400, "ladder": False, "rng": 1}
N = 1000


def census(variance=0.0, size=3, homes=(1, 60), share=0.4, seed=1):
    """Deal households of one size to a, to b, which has 60% of the others, and to c."""
    rng, ward = np.random.default_rng(seed), np.arange(N) // 40
    homes = np.geomspace(*homes, N).astype(int)[rng.permutation(N)] * (np.arange(N) != 7)
    a = expit(logit(share) + np.linspace(-1.5, 1.5, 25)[ward] + rng.normal(0, variance**0.5, N))
    counts = size * rng.multinomial(homes, np.c_[a, 0.6 * (1 - a), 0.4 * (1 - a)])
    table = pd.DataFrame(counts, columns=["a", "b", "c"])
    return table.assign(ward=ward, block=np.arange(N), people=size * homes)


def fitted(table, groups, **options):
    return fit_multilevel(table, levels=LEVELS, groups=list(groups), **QUICK | options)


def blocks(fit, group="a"):
    return fit.variances.set_index(["level", "group"]).loc["block", group]


@pytest.mark.parametrize("groups", ["a", "ab", "abc"])
@pytest.mark.parametrize("size", [1, 3])
def test_a_small_variance_is_recovered_with_no_option(groups, size):
    fit = fitted(census(0.04, size, homes=(4, 200)), groups)
    assert abs(blocks(fit)["variance"] - 0.04) < 2.5 * blocks(fit)["sd"] < 0.03
    assert fit.parameters.loc["household_size[a]", "mean"] == pytest.approx(size, rel=0.2)


def test_households_dealt_at_random_are_not_segregated():
    assert blocks(fitted(census(), "ab"))["variance"] < 0.02
    assert blocks(fitted(census(), "ab", household_size=1))["variance"] > 0.2


def test_each_group_has_households_of_its_own():
    rng, table = np.random.default_rng(0), census(size=12, homes=(2, 40))
    table = table.assign(a=4 * rng.binomial(table["people"] // 4, 0.05))
    table = table.assign(b=rng.binomial(table["people"], 0.05))
    counts = replace(gather(table, None, LEVELS, ["a", "b"], "people")[0], binomial=True)
    (a, b), *_ = household_quantiles(counts, np.array([0.5]))
    assert a == pytest.approx(4, abs=0.5) and b == 1
    stated = fitted(table, "ab", household_size=[4, 1])
    assert stated.variances["upper"][2:].max() < 0.1 and "households of 4, 1" in stated.allowance


def test_the_interval_spans_the_sizes_that_large_areas_leave_possible():
    table = census(0.02, homes=(300, 301), share=0.05)
    unknown, alone, known = (blocks(fitted(table, "a", household_size=h)) for h in (None, 1, 3))
    assert unknown["lower"] < known["variance"] < alone["variance"] < unknown["upper"]
    assert abs(known["variance"] - 0.02) < 3 * known["sd"] and known["upper"] < alone["lower"]


def test_draws_between_runs_match_runs_at_every_size():
    rng, knots = np.random.default_rng(0), np.array([1.0, 2, 5])

    def run(size):
        return rng.gamma(8, 1 / 8, 20_000) * (1 - size / 10) + (6 - size) / 4

    sizes = rng.uniform(1, 5, 20_000)
    moved = between_runs([run(knot) for knot in knots], knots, sizes)
    assert stats.ks_2samp(moved, run(sizes)).pvalue > 0.01


def test_small_areas_of_one_size_are_refused_only_where_households_matter():
    with pytest.raises(gs.InputError, match="nearly one size.*households of a.*household_size="):
        fitted(census(0.02, homes=(80, 120)), "a")
    assert blocks(fitted(census(1.0, homes=(80, 120)), "a"))["variance"] > 0.8
    assert not fitted(census(0.02, homes=(80, 120)), "a", likelihood="poisson").binomial


def test_the_two_sides_of_a_split_are_fitted_once():
    table = census(0.1, share=0.9).eval("rest = people - a")
    fit, alone = fitted(table, ["a", "rest"], total=None), fitted(table, "a")
    assert fit.variances["variance"].tolist() == alone.variances["variance"].repeat(2).tolist()
    assert (fit.correlations["correlation"] == -1).all() and (fit.group_ranks["rank"] == 1).all()
    pd.testing.assert_series_equal(fit.criteria, alone.criteria)
    members = fit.units("ward", "a").eval("rate * expected")
    others = fit.units("ward", "rest").eval("rate * expected")
    assert (members + others).sum() == pytest.approx(table["people"].sum(), rel=1e-5)
    settled = fit_multilevel(table, levels=LEVELS, groups=["a", "rest"], ladder=False, rng=0)
    assert "between a and rest" in gs.report.result_page(settled).findings[0]


def test_iowas_two_sides_get_one_variance(shared):
    table = gs.read_table(shared / "cases/two-sides/iowa.csv")
    names = {"levels": ["county", "tract"], "groups": ["White", "Rest"], "total": "n"}
    fit = fit_multilevel(table, **names, ladder=False, rng=1)
    white, rest = fit.variances.query("level == 'tract'")["variance"]
    assert fit.converged and white == rest > 0.4


@pytest.mark.parametrize("truth", [-0.6, 0.0, 0.6])
def test_a_shared_total_is_not_read_as_a_correlation(truth):
    rng, ward = np.random.default_rng(2), np.arange(N) // 10
    covariance = 0.04 * np.array([[1, truth], [truth, 1]])
    effects = [rng.multivariate_normal([0, 0], covariance, n) for n in (100, N)]
    p = expit(logit(0.27) + effects[0][ward] + effects[1])
    counts = rng.multinomial(150, np.c_[p, 1 - p.sum(axis=1)])
    table = pd.DataFrame({"ward": ward, "block": range(N), "people": 150})
    fit = fitted(table.assign(a=counts[:, 0], b=counts[:, 1]), "ab", household_size=1)
    rows = fit.correlations
    assert ((rows["lower"] < truth) & (truth < rows["upper"])).all()
    assert (rows["upper"] - rows["lower"]).max() < 0.55


def test_a_surveys_margins_are_not_read_as_segregation():
    table = census(size=20, homes=(100, 300))
    margin = 1.645 * np.sqrt(19 * table["a"] * (1 - table["a"] / table["people"]))
    table["a_moe"] = margin.fillna(0)
    used, ignored = fitted(table, "a"), fitted(table, "a", ignore_margins=True, household_size=1)
    assert blocks(used)["upper"] < 0.005 < 0.02 < blocks(ignored)["lower"]
    assert "margins" in used.allowance


def test_households_of_one_size_act_as_single_people():
    table = census(0.0225)
    homes = table.assign(**table[["a", "b", "c", "people"]] // 3)
    fit, same = fitted(table, "ab", household_size=3), fitted(homes, "ab", household_size=1)
    for name in ("variances", "partition", "ladder", "dissimilarity"):
        pd.testing.assert_frame_equal(fit.tables[name], same.tables[name], rtol=1e-3)
    pd.testing.assert_series_equal(fit.criteria, same.criteria, rtol=1e-4)
    assert fit.units("block", "b")["count"].sum() == table["b"].sum()


def test_the_log_likelihood_is_that_of_the_households(tmp_path):
    table = census()
    gs.save_fit(fitted(table, "ab", household_size=3), tmp_path)
    fit = gs.load_fit(tmp_path)
    flat = fit.posterior.flat
    logits = flat("intercept")[:, 0] + flat("effect_1")[:, 0, 0] + flat("effect_2")[:, 0, 0]
    expected = stats.binom.logpmf(table["a"][0] // 3, table["people"][0] // 3, expit(logits))
    assert next(fit._log_likelihoods())[1][:, 0] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("size", [0.5, np.nan, "3"])
def test_a_bad_household_size_is_refused(size):
    with pytest.raises(gs.InputError, match="household_size"):
        fitted(census(), "a", household_size=size)
