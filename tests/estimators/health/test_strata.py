import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2, poisson

import graphseg as gs
from graphseg.estimators import fit_health
from graphseg.estimators.health.standardize import standardize

QUICK = {"rng": 1, "chains": 1, "warmup": 100, "draws": 200}
COLUMNS = {"count": "cases", "total": "people", "strata": ["age", "sex"]}
RATES = {"<40": 0.0004, "40-69": 0.003, "70+": 0.02}

pytestmark = pytest.mark.filterwarnings("ignore:.*Not converged")


@pytest.fixture(scope="module")
def g():
    return gs.datasets.load("columbus")


def registry(g, years=(2020,), seed=0):
    rng = np.random.default_rng(seed)
    names = ["POLYID", "year", "age", "sex"]
    table = pd.MultiIndex.from_product([g.ids, years, [*RATES], [*"fm"]], names=names).to_frame(
        False
    )
    table["people"] = rng.integers(50, 900, len(table))
    risk = table["POLYID"].map(pd.Series(rng.lognormal(0, 0.2, g.n), g.ids))
    risk *= 1.5 ** (table["year"] - 2020)
    table["cases"] = rng.poisson(table["people"] * table["age"].map(RATES) * risk)
    return table.sample(frac=1, random_state=seed).reset_index(drop=True)


def by_hand(table, keys="POLYID"):
    sums = table.groupby(["age", "sex"])[["cases", "people"]].transform("sum")
    rows = table.assign(expected=table["people"] * sums["cases"] / sums["people"])
    return rows.groupby(keys)[["cases", "expected"]].sum()


def test_pennsylvania(shared):
    folder = shared / "data/health"
    g = gs.read_graph(folder / "pennsylvania_counties.geojson")
    table = gs.read_table(folder / "pennsylvania_lung_cancer.csv")
    columns = {"count": "cases", "total": "population", "strata": ["race", "gender", "age"]}
    full = fit_health(table, g, **columns, covariates="smoking", **QUICK).areas
    expected = full.set_index("code")["expected"][["adams", "allegheny", "philadelphia"]]
    np.testing.assert_allclose(expected, [69.6273, 1182.4280, 1219.1027], atol=1e-4)

    table["cases"] = table["cases"].mask(table["cases"].between(1, 9))
    found = fit_health(table, g, **columns, covariates="smoking", censored="1-9", **QUICK).areas
    small = full["expected"] < 40
    totals = [(areas["rate"] * areas["expected"])[small].sum() for areas in (found, full)]
    assert totals[0] == pytest.approx(totals[1], rel=0.05)
    assert full["count"].between(found["count_lower"], found["count_upper"]).all()


def test_periods_share_the_strata_rates(g):
    table = registry(g, (2021, 2020, 2022)).query("not (POLYID == @g.ids[3] and year == 2021)")
    fit = fit_health(table, g, **COLUMNS, period="year", change=("2021", 2022), **QUICK)
    pd.testing.assert_series_equal(fit.changes["ratio"], fit.change(2021, 2022)["ratio"])
    found = fit.areas.set_index("period", append=True)[["count", "expected"]]
    np.testing.assert_allclose(found, by_hand(table, ["POLYID", "year"]).reindex(found.index))
    assert found.isna().sum().tolist() == [1, 1]
    np.testing.assert_allclose(np.diff(np.log(fit.region["rate"])), np.log(1.5), atol=0.1)


def test_a_stratum_with_no_people_adds_nothing(g):
    table = registry(g)
    empty = table.query("age == '70+'").assign(age="110+", people=0, cases=0)
    fit = fit_health(pd.concat([table, empty]), g, **COLUMNS, **QUICK)
    np.testing.assert_allclose(fit.areas["expected"], by_hand(table)["expected"][g.ids])
    with pytest.raises(gs.InputError, match=r"110\+ / f.*cases and no people"):
        fit_health(pd.concat([table, empty.assign(cases=1)]), g, **COLUMNS)


def test_slips_in_a_stratum(g):
    table = registry(g)
    row, right = table.index[table["age"] == "40-69"][0], by_hand(table)["expected"][g.ids]
    with pytest.raises(gs.InputError, match="all'.*counted twice"):
        fit_health(pd.concat([table, table.assign(sex="all")]), g, **COLUMNS)
    table.loc[row, "sex"] = table.loc[row, "sex"].upper()
    with pytest.warns(gs.GraphsegWarning, match="differ only in case"):
        np.testing.assert_allclose(
            fit_health(table, g, **COLUMNS, **QUICK).areas["expected"], right
        )
    table.loc[row, ["age", "sex"]] = "40-96", table.loc[row, "sex"].lower()
    with pytest.raises(gs.InputError, match="'40-96' in 1 row of .* in place of '40-69'"):
        fit_health(table, g, **COLUMNS)


def test_a_table_appended_to_itself_is_refused(g):
    table = registry(g)
    for extra in (table, table.query("POLYID == @g.ids[0]")):
        for strata in ("age", ["age", "sex"]):
            twice = pd.concat([table, extra], ignore_index=True).reset_index()
            with pytest.raises(gs.InputError, match="exact copies"):
                fit_health(twice, g, **COLUMNS | {"strata": strata})


@pytest.mark.parametrize("hidden", ["cases < 10", "cases == 0", "0 < cases < 5"])
def test_rows_that_are_absent_because_they_are_small_are_refused(g, hidden):
    table = registry(g).assign(age=lambda t: t["age"].where(t["age"] == "70+", "0-69"))
    table = table.groupby(["POLYID", "age", "sex"], as_index=False)[["cases", "people"]].sum()
    shown = table.query(f"not ({hidden})")
    with pytest.raises(gs.InputError, match="hidden rows"):
        fit_health(shown, g, **COLUMNS)
    fit_health(shown, g, **COLUMNS, censored="none", **QUICK)
    fit_health(table.sample(len(shown), random_state=0), g, **COLUMNS, **QUICK)


def test_direct_rates_are_the_textbooks(g):
    table = registry(g)
    standard = pd.DataFrame({"age": list(RATES), "population": [5, 3, 2]})
    sums = table.groupby(["POLYID", "age"])[["cases", "people"]].sum().unstack().loc[g.ids]
    columns = COLUMNS | {"strata": "age"}
    for options, people in [
        (columns, sums["people"].sum()),
        (COLUMNS | {"standard": standard}, standard.set_index("age")["population"]),
    ]:
        areas = fit_health(table, g, **options, **QUICK).areas
        weights = people / people.sum() / sums["people"]
        rate, variance = ((weights**k * sums["cases"]).sum(axis=1) for k in (1, 2))
        np.testing.assert_allclose(areas["direct_rate"], rate)
        lower = variance / (2 * rate) * chi2.ppf(0.025, 2 * rate**2 / variance)
        np.testing.assert_allclose(areas["direct_lower"], lower)
        rate, variance = rate + weights.max(axis=1), variance + weights.max(axis=1) ** 2
        upper = variance / (2 * rate) * chi2.ppf(0.975, 2 * rate**2 / variance)
        np.testing.assert_allclose(areas["direct_upper"], upper)


def test_where_chooses_the_tables_rows_and_the_maps_areas(g):
    table, core = registry(g, (2020, 2021)), g.ids[g.data["CP"] == 1]
    fit = fit_health(table, g, **COLUMNS, where=["year=2021", "CP=1"], **QUICK)
    right = by_hand(table.query("year == 2021 and POLYID in @core")).loc[core]
    np.testing.assert_allclose(fit.areas[["count", "expected"]], right)
    where = {"age": "70+", "sex": "f", "CP": 1}
    fit = fit_health(table, g, count="cases", total="people", period="year", where=where, **QUICK)
    right = table.query("age == '70+' and sex == 'f'").set_index(["POLYID", "year"])["cases"]
    assert list(fit.graph.ids) == list(core)
    np.testing.assert_array_equal(
        fit.areas["count"], right[zip(fit.areas.index, fit.areas["period"], strict=True)]
    )


def test_reference_rates(g):
    table, columns = registry(g), COLUMNS | {"strata": "age"}
    right = (table["people"] * table["age"].map(RATES)).groupby(table["POLYID"]).sum()[g.ids]
    rates = pd.DataFrame({"age": list(RATES), "rate": [1e5 * rate for rate in RATES.values()]})
    counts = pd.DataFrame({"age": rates["age"], "cases": rates["rate"], "people": 1e5})
    for given in ({"reference": rates, "reference_per": 1e5}, {"reference": counts}):
        fit = fit_health(table, g, **columns, **given, **QUICK)
        np.testing.assert_allclose(fit.areas["expected"], right)
    with pytest.raises(gs.InputError, match="per 100,000"):
        fit_health(table, g, **columns, reference=rates)
    with pytest.raises(gs.InputError, match="no rate for the strata <40"):
        fit_health(table, g, **columns, reference=counts[1:])


def test_a_covariate_describes_a_whole_area(g):
    table = registry(g)
    assert "CRIME" in fit_health(table, g, **COLUMNS, covariates="CRIME", **QUICK).covariates.index
    with pytest.raises(gs.InputError, match="differs between the strata"):
        fit_health(table.assign(x=table.index), g, **COLUMNS, covariates="x")


@pytest.mark.parametrize("seed", range(6))
def test_suppressed_strata_give_the_exact_posterior(seed):
    rng = np.random.default_rng(seed)
    means = rng.lognormal(0.5, 1.2, 12)
    cases = rng.poisson(means * rng.lognormal(0, 0.3))
    hidden = (cases >= 1) & (cases <= 9)
    rows = pd.DataFrame(
        {"cell": 0, "population": 1000.0, "rate": means / 1000, "suppressed": hidden},
        pd.MultiIndex.from_arrays([list("abcdefghijkl")]),
    )
    for name, value in {"count": 5.0, "count_lower": 1, "count_upper": 9}.items():
        rows[name] = np.where(hidden, value, cases)
    cell = standardize(rows)[0].sum()
    logs = np.linspace(-2, 2, 801)
    grid = np.exp(logs)[:, None] * means
    exact = np.where(hidden, poisson.cdf(9, grid) - poisson.pmf(0, grid), poisson.pmf(cases, grid))
    ours = cell["model_count"] * logs - cell["model_expected"] * np.exp(logs)
    moments = []
    for likelihood in (exact.prod(axis=1), np.exp(ours - ours.max())):
        weights = likelihood * np.exp(-(logs**2) / (2 * 0.3**2))
        mean = np.average(logs, weights=weights)
        moments.append((mean, np.average((logs - mean) ** 2, weights=weights) ** 0.5))
    (mean, sd), (our_mean, our_sd) = moments
    assert abs(our_mean - mean) < 0.15 * sd
    assert our_sd == pytest.approx(sd, rel=0.1)


def test_a_row_with_a_gap_adds_to_neither_count(g):
    table = registry(g)
    gaps = table.assign(cases=table["cases"].mask(table.index < 5))
    gaps.loc[5, "people"] = np.nan
    with pytest.warns(gs.GraphsegWarning, match="missing in 6 rows"):
        fit = fit_health(gaps, g, **COLUMNS, **QUICK)
    np.testing.assert_allclose(fit.areas[["count", "expected"]], by_hand(table[6:]).loc[g.ids])
    with pytest.warns(gs.GraphsegWarning), pytest.raises(gs.InputError, match="No row has both"):
        fit_health(table.assign(cases=np.nan), g, **COLUMNS)


def test_each_stratum_can_be_matched_by_position(g):
    table = registry(g).set_index("POLYID").loc[g.ids].reset_index()
    fit = fit_health(table.drop(columns="POLYID"), g, **COLUMNS, match_rows=True, **QUICK)
    np.testing.assert_allclose(fit.areas[["count", "expected"]], by_hand(table).loc[g.ids])
