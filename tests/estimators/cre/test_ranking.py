import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, rankdata

import graphseg as gs
from graphseg.estimators import cre
from graphseg.estimators.cre import rank_draws

pytestmark = pytest.mark.filterwarnings("error")


ENDS = norm.ppf([0.05, 0.95]) / 1.645


def areas(shares, margins, **columns):
    ids = [f"0500000US{1001 + i:05d}" for i in range(len(shares))]
    return pd.DataFrame({"GEO_ID": ids, "PRED3_PE": shares, "PRED3_PM": margins, **columns})


@pytest.mark.parametrize("pilot_margin", [6.5, 0.0])
@pytest.mark.parametrize(("bins", "bin_errors"), [(1024, 0), (16, 0), (16, 4)])
def test_windows_give_the_percentiles_of_the_very_same_draws(
    monkeypatch, bins, bin_errors, pilot_margin
):
    """With no margin the pilots mislead, which the last pass must put right."""
    monkeypatch.setattr(rank_draws, "_MOST_BINS", bins)
    monkeypatch.setattr(rank_draws, "_FEWEST_BINS", 16)
    monkeypatch.setattr(rank_draws, "_PILOT_MARGIN", pilot_margin)
    monkeypatch.setattr(rank_draws, "_BIN_ERRORS", bin_errors)
    seen, tally = [], rank_draws._tally_ranks

    def spy(keys, bits, *rest):
        seen.append(np.take_along_axis(keys >> bits, np.argsort(keys % 2**bits), axis=1))
        tally(keys, bits, *rest)

    monkeypatch.setattr(rank_draws, "_tally_ranks", spy)
    rng, n = np.random.default_rng(0), 90
    means, errors = rng.normal(size=n).round(1), rng.choice([0, 0.1, 0.5], n)
    ours = rank_draws.rank_percentiles(
        means, errors, np.arange(n) % 5, np.full(n, 0.3), (0.05, 0.95), draws=3001, rng=1, jobs=1
    )
    ranks = rankdata(np.vstack(seen)[-3001:], method="min", axis=1)
    slack = bin_errors * np.sqrt(0.05 * 0.95 / 3001)
    low, high = (
        np.quantile(ranks, np.array([0.05, 0.95]) + side * slack, axis=0, method="inverted_cdf")
        for side in (-1, 1)
    )
    assert ((low <= ours) & (ours <= high)).all()


def test_the_pilots_spare_a_second_pass(monkeypatch):
    monkeypatch.setattr(rank_draws, "_MOST_BINS", 64)
    passes, count = [], rank_draws._cumulative

    def spy(model, bins, windows, draws, *rest, **options):
        passes.append(draws)
        return count(model, bins, windows, draws, *rest, **options)

    monkeypatch.setattr(rank_draws, "_cumulative", spy)
    rng = np.random.default_rng(0)
    cre.rank(areas(rng.uniform(10, 30, 1000), rng.uniform(5, 15, 1000)), rng=1)
    assert passes == [1200, 4000, 100_000]


@pytest.mark.parametrize("correlation", [0, 0.7])
def test_bounds_agree_with_multivariate_normal_draws(correlation):
    rng, n = np.random.default_rng(3), 60
    county = np.arange(n) // 30
    table = areas(rng.uniform(15, 30, n), rng.uniform(3, 9, n))
    table["GEO_ID"] = [f"0100{c}{i:06d}" for i, c in enumerate(county)]
    errors = table["PRED3_PM"].to_numpy() / 1.645
    joint = np.where(np.eye(n), 1, correlation * (county[:, None] == county))
    draws = rng.multivariate_normal(table["PRED3_PE"], joint * np.outer(errors, errors), 40_000)
    expected = np.quantile(rankdata(draws, axis=1), [0.05, 0.95], axis=0, method="inverted_cdf")
    ours = cre.rank(table, correlation=correlation, bounds="bureau", draws=40_000, rng=1).table
    assert np.abs(ours[["rank_lower", "rank_upper"]].to_numpy(float).T - expected).max() <= 1


def test_two_areas_part_where_the_normal_law_says():
    for chance, upper in (0.04, 1), (0.06, 2):
        gap = -norm.ppf(chance) * np.sqrt(2)
        ranks = cre.rank(areas([20, 20 + gap], 1.645), bounds="bureau", rng=1).table
        assert ranks["rank_upper"].tolist() == [upper, 2]


def test_ties_and_empty_areas():
    table = areas([30, 10, 0, 30, 40], 0.0, POPUNI=[9, 9, 0, 9, 9])
    ranking = cre.rank(table, draws=50, rng=1)
    for name in "rank", "rank_lower", "rank_upper":
        assert ranking.table[name].tolist() == [2, 1, pd.NA, 2, 4]
    np.testing.assert_array_equal(ranking.table["percentile"], [50, 25, np.nan, 50, 100])
    assert ranking.most_vulnerable(1)["GEO_ID"].tolist() == ["0500000US01005"]


def test_one_seed_gives_one_answer_on_any_workers(estimates):
    first, second = (cre.rank(estimates.tracts, draws=600, rng=7, jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(first.table, second.table)


@pytest.mark.filterwarnings("default")
def test_a_cluster_gives_the_same_answer(estimates):
    distributed = pytest.importorskip("distributed")
    alone = cre.rank(estimates.counties, draws=300, rng=7).table
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        ranks = cre.rank(estimates.counties, draws=300, rng=7, scheduler=client).table
        bins = cre.composite(estimates.details, scheduler=client).covariogram.bins
    pd.testing.assert_frame_equal(ranks, alone)
    pd.testing.assert_frame_equal(bins, estimates.covariogram.bins)


def test_a_countys_margin_sets_its_tracts_correlation():
    # Two errors of 100 people with correlation 0.28 add up to one of 160.
    table = areas([20, 30, 25], [16.45, 16.45, 13.16], POPUNI=[1000, 1000, 2000])
    table["GEO_ID"] = ["1400000US01001000100", "1400000US01001000200", "0500000US01001"]
    assert "0.28" in cre.rank(table[:2], counties=table[2:], draws=10).correlation
    with pytest.warns(gs.GraphsegWarning, match="only the tracts"):
        mixed = cre.rank(table, draws=10)
    assert mixed.ranked == 2 and "0.28" in mixed.correlation


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (areas([1, 2], 1).drop(columns="PRED3_PM"), {}, "PRED3_PM"),
        (areas([1, 2], 1).drop(columns="GEO_ID"), {}, "neither a GEO_ID nor a NAME"),
        (areas([1, 200], 1), {}, "over 100%"),
        (areas([0.1, 0.2], 9), {}, "looks like a rate"),
        (areas([1, 2], -1), {}, "negative"),
        (areas([1, 2], np.nan), {}, "no margins"),
        (areas([1, 2], 1), {"draws": 0}, "draws"),
        (areas([1, 2], 1), {"level": 90}, "level"),
        (areas([1, 2], 1), {"correlation": 2}, "correlation"),
    ],
)
def test_bad_input(table, options, message):
    with pytest.raises(gs.InputError, match=message):
        cre.rank(table, **options)


@pytest.mark.parametrize("label", ["GEO_ID", "NAME"])
def test_states_among_counties_are_left_out(label):
    table = areas(np.arange(12) + 10, 2, NAME=[f"County {k}, Alabama" for k in range(12)])
    table.loc[3, ["GEO_ID", "NAME"]] = "0400000US01", "Alabama"
    with pytest.warns(gs.GraphsegWarning, match="only the counties"):
        ranks = cre.rank(table[[label, "PRED3_PE", "PRED3_PM"]], draws=10).table
    assert ranks["rank"].tolist() == list(range(1, 12))


def test_wide_bounds_take_in_the_ranks_at_the_margins_ends():
    rng = np.random.default_rng(5)
    shares, margins = rng.normal(25, 4, 200), rng.uniform(3, 9, 200)
    bureau, wide = (
        cre.rank(areas(shares, margins), bounds=kind, draws=500, rng=1).table
        for kind in ("bureau", "wide")
    )
    for i in range(200):
        low, high = 1 + (np.delete(shares, i)[:, None] < shares[i] + margins[i] * ENDS).sum(axis=0)
        assert wide["rank_lower"][i] == min(bureau["rank_lower"][i], low)
        assert wide["rank_upper"][i] == max(bureau["rank_upper"][i], high)


def test_our_tracts_bounds_hold_the_true_ranks(country, estimates):
    held = {}
    for kind in "wide", "bureau":
        ranks = cre.rank(estimates.tracts, bounds=kind, draws=500, rng=1).table.dropna(
            subset="rank"
        )
        true = country.truth["true_3"][ranks["GEO_ID"]].rank().to_numpy()
        held[kind] = ((ranks["rank_lower"] <= true) & (true <= ranks["rank_upper"])).mean()
    assert held["bureau"] < 0.9 <= held["wide"] < 0.96


def test_a_tract_of_two_people_is_ranked_and_not_listed():
    table = areas([20, 50, 30, 40], [9, 50, 9, 9], POPUNI=[4000, 2, 3000, 150])
    ranking = cre.rank(table, draws=100, rng=1)
    assert ranking.bounds == "wide" and ranking.table["rank"].tolist() == [1, 4, 2, 3]
    assert ranking.most_vulnerable()["POPUNI"].tolist() == [150, 3000, 4000]
