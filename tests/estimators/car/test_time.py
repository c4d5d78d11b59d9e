"""Fits over several periods, as users make them."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import graphseg as gs
from graphseg.estimators import CarPriors, fit_car
from graphseg.estimators.car.rows import place_rows
from graphseg.estimators.car.structure import CarStructure

GRID = gs.WeightedGraph(gs.generators.lattice(6, 6).adjacency, ids=[f"z{k}" for k in range(36)])
YEARS = [2016, 2017, 2018, 2019]
POISSON = {"count": "cases", "expected": "expected", "period": "year", "rng": 1}
SHORT = POISSON | {"draws": 20, "warmup": 20}

pytestmark = pytest.mark.filterwarnings("ignore:Not converged")


@pytest.fixture
def table():
    """Risks with a lasting pattern, a tenfold rise everywhere, and a further rise in z0."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"zone": np.tile(GRID.ids, 4), "year": np.repeat(YEARS, GRID.n)})
    data["expected"], data["x"] = np.tile(rng.uniform(30, 200, GRID.n), 4), rng.normal(size=144)
    linear = np.tile(0.4 * CarStructure(GRID).draw(rng), 4) + rng.normal(0, 0.05, 144)
    linear += (data["year"] - 2016) * (0.75 + 0.2 * (data["zone"] == "z0")) + 0.1 * data["x"]
    data["truth"] = np.exp(linear - 1)
    return data.assign(cases=rng.poisson(data["expected"] * data["truth"]))


def test_glasgow_agrees_with_nuts(shared):
    graph = gs.read_graph(shared / "reference/glasgow_piece.json")
    data = gs.read_table(shared / "data/health/glasgow_admissions.csv")
    options = {"count": "observed", "covariates": ["jsa", "price", "pm10"], "model": "leroux"}
    fit = fit_car(data[data["IZ"].isin(graph.ids)], graph, **POISSON | options, draws=1000)
    nuts = json.loads((shared / "reference/car_time_glasgow.json").read_text())["parameters"]
    nuts, ours = (
        pd.DataFrame(nuts).T,
        fit.posterior.summary(["tau2", "rho", "alpha", "beta", "rate"]),
    )
    ours.index = ours.index.str.replace(r"rate\[(.*),(.*)\]", r"risk[\2, \1]", regex=True)
    errors = (ours["mean"] - nuts["mean"]) / np.hypot(ours["mcse_mean"], nuts["mcse_mean"])
    assert errors.notna().all() and errors.abs().max() < 4.2 and errors.std() < 1.15
    assert (ours["sd"] / nuts["sd"]).between(0.92, 1.08).all()


def test_both_banks_of_glasgow_converge_with_the_defaults(shared):
    graph = gs.read_graph(shared / "data/health/glasgow_zones.zip", ids="IZ")
    data = gs.read_table(shared / "data/health/glasgow_admissions.csv")
    fit = fit_car(data, graph, **POISSON | {"count": "observed"})
    assert fit.converged and len(fit.areas) == 271 * 5


def test_absent_rows_are_predicted_and_the_truth_is_covered(table):
    kept = table.sample(frac=0.85, random_state=1)
    with pytest.warns(gs.GraphsegWarning, match="is missing where|missing in 22 areas"):
        fit = fit_car(kept, GRID, covariates="x", **POISSON)
    areas, beta = fit.areas, fit.parameters.loc["beta[x]"]
    assert fit.converged and fit.periods == YEARS and abs(beta["mean"] - 0.1) < 3 * beta["sd"]
    assert areas.index.tolist() == table["zone"].tolist()
    assert areas["period"].tolist() == table["year"].tolist()
    assert np.flatnonzero(areas["count"].notna()).tolist() == sorted(kept.index)
    assert areas["rate"].to_numpy() == pytest.approx(table["truth"], rel=0.6)
    truth = table["truth"].to_numpy()
    assert ((areas["rate_lower"] < truth) & (truth < areas["rate_upper"])).mean() > 0.88
    assert fit.parameters.loc["alpha", "lower"] > 0.7


def test_trends_and_changes_come_from_the_joint_draws_and_are_saved(table, tmp_path):
    table["year"] = table["year"].replace(2019, 2021)
    with pytest.warns(gs.GraphsegWarning, match="unevenly spaced"):
        fit = fit_car(table, GRID, covariates="x", **POISSON)
    gs.save_fit(fit, tmp_path / "fit")
    fit = gs.load_fit(tmp_path / "fit")
    rates = fit.posterior.flat("rate")[:, :, 0].astype(float)
    slopes = np.polyfit([2016, 2017, 2018, 2021], np.hstack([rates.T, np.log(rates.T)]), 1)[0]
    slope, growth = np.median(slopes.reshape(2, -1), axis=1)
    assert fit.trends.loc["z0", ["trend", "ratio"]].tolist() == pytest.approx(
        [slope, np.exp(growth)]
    )
    change = fit.change(2017, "2018").loc["z0"]
    limits = np.quantile(rates[:, 2] - rates[:, 1], [0.025, 0.975])
    assert change[["change_lower", "change_upper"]].tolist() == pytest.approx(limits)
    assert change["ratio"] == pytest.approx(np.median(rates[:, 2] / rates[:, 1]), rel=1e-5)
    pd.testing.assert_frame_equal(fit.change(), fit.change(2016, 2021))
    with pytest.raises(gs.InputError, match="no period 2019"):
        fit.change(2016, 2019)

    exported = fit.to_arviz()
    assert exported["posterior"]["effect"].dims == ("chain", "draw", "period", "area")
    expected = stats.poisson.logpmf(table["cases"][36], table["expected"][36] * rates[:, 1])
    found = exported["log_likelihood"]["y"].sel(observation="z0 in 2017")
    assert found.to_numpy().ravel() == pytest.approx(expected, rel=1e-5)


def test_islands_do_not_bias_alpha():
    rng, linked = np.random.default_rng(0), np.arange(144) % 4 > 0
    links = gs.generators.lattice(12, 12).adjacency.toarray() * np.outer(linked, linked)
    graph, effects = gs.WeightedGraph(links), []
    for _ in range(5):
        fresh = 0.2 * (CarStructure(graph).draw(rng) + rng.normal(size=144) * ~linked)
        effects.append(0.6 * effects[-1] + 0.8 * fresh if effects else fresh)
    data = pd.DataFrame({"year": np.repeat(range(5), 144), "expected": 100})
    data["cases"] = rng.poisson(100 * np.exp(np.concatenate(effects)))
    fit = fit_car(data, graph, model="icar", match_rows=True, **POISSON)
    alpha = fit.parameters.loc["alpha"]
    assert abs(alpha["mean"] - 0.6) < 3 * alpha["sd"] < 0.2


def test_a_period_with_no_cases_needs_a_proper_prior(table):
    table.loc[table["year"] == 2017, "cases"] = 0
    with pytest.raises(gs.InputError, match="cases is zero in every area in 2017"):
        fit_car(table, GRID, **POISSON)
    fit = fit_car(table, GRID, priors=CarPriors(intercept_sd=5), **POISSON)
    fitted = (fit.areas["rate"] * fit.areas["expected"]).groupby(fit.areas["period"]).sum()
    assert fit.converged and fitted[2017] < 1
    assert fit.posterior.run["sweeps"] <= 16_000
    assert fitted.tolist() == pytest.approx(table.groupby("year")["cases"].sum(), rel=0.01, abs=1)


@pytest.mark.parametrize(
    "arrange",
    [
        lambda t: t.sample(frac=1, random_state=0),
        lambda t: t.set_index("zone"),
        lambda t: t.set_index(["year", "zone"]),
        lambda t: t.assign(year=t["year"].astype(str))[::-1],
        lambda t: t.assign(year="wave " + (t["year"] - 2008).astype(str))[::-1],
        lambda t: t.assign(year=pd.to_datetime(t["year"].astype(str), format="%Y"))[::-1],
        lambda t: t.assign(year=pd.Categorical.from_codes(t["year"] - 2016, list("dcba"), True))[
            ::-1
        ],
    ],
)
def test_rows_find_their_cells_however_they_are_arranged(table, arrange):
    rows = place_rows(arrange(table), GRID, "year")
    assert rows.table["truth"].tolist() == table["truth"].tolist()
    assert rows.periods.steps.tolist() == [1, 1, 1]


@pytest.mark.filterwarnings("ignore:The periods")
@pytest.mark.parametrize(
    ("labels", "times"),
    [
        (["2019Q3", "2019Q4", "2020Q1", "2020Q2"], [0, 1, 2, 3]),
        (["2019Q1", "2019Q2", "2019Q4", "2020Q1"], [0, 1, 3, 4]),
        (["2019-01", "2019-02", "2019-03", "2019-07"], [0, 1, 2, 6]),
        (["2019-12-02", "2019-12-09", "2019-12-23", "2019-12-30"], [0, 1, 3, 4]),
        (["2005-2009", "2010-2014", "2020-2024", "2025-2029"], [0, 1, 3, 4]),
        (["2017-18", "2018-19", "2020-21", "2021-22"], [0, 1, 3, 4]),
        (["FY2016", "FY2018", "FY2020", "FY2022"], [0, 1, 2, 3]),
        (["2019S1", "2019S2", "2020S1", "2020S2"], [0, 1, 2, 3]),
        (["wave 1", "wave 2", "wave 3", "wave 10"], [0, 1, 2, 3]),
    ],
)
def test_a_skipped_year_or_date_in_text_is_a_longer_gap(table, labels, times):
    table["year"] = np.repeat(labels, GRID.n)
    periods = place_rows(table[::-1], GRID, "year").periods
    assert periods.labels == labels and periods.times.tolist() == times


def test_rows_can_be_matched_by_position_and_names_warn_of_their_order(table):
    table["year"] = np.repeat(["May", "June", "July", "August"], GRID.n)
    with pytest.warns(gs.GraphsegWarning, match="order of the rows: May, June, July, August"):
        cells = place_rows(table.drop(columns="zone"), GRID, "year", match_rows=True).table
    assert cells["truth"].tolist() == table["truth"].tolist()


@pytest.mark.filterwarnings("ignore:Counts are missing")
@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda t: pd.concat([t, t[40:41]]), {}, "several rows for one period.*z4 in 2017"),
        (lambda t: t[:36], {}, "has 1 period"),
        (lambda t: t.assign(year=t["year"].where(t.index > 0)), {}, "empty in 1 row"),
        (lambda t: t.assign(cases=t["cases"].where(t.year > 2016)), {}, "no data .* in 2016"),
        (lambda t: t.assign(x=t["year"] ** 2), {"covariates": "x"}, "x is determined by year"),
        (lambda t: t.assign(x=t["x"].where(t.index > 0)), {"covariates": "x"}, "z0 in 2016"),
        (lambda t: t, {"model": "local-bym"}, "no form over time"),
        (lambda t: t, {"period": "yr"}, "yr"),
        (lambda t: None, {}, "needs a table"),
    ],
)
def test_bad_input_is_named(table, spoil, options, message):
    with pytest.raises(gs.InputError, match=message):
        fit_car(spoil(table), GRID, **SHORT | options)


@pytest.mark.filterwarnings("ignore:Counts are missing", "ignore:kind is missing")
def test_an_absent_row_makes_no_category(table):
    table["kind"] = np.tile(["rural", "urban"], 72)
    fit = fit_car(table.drop(index=[1, 50]), GRID, covariates="kind", **SHORT)
    assert fit.options["terms"] == ["kind=urban"]
    assert fit.arrays["covariates"][[1, 50], 0].tolist() == [1, 0]


def test_a_named_index_of_node_numbers_holds_the_ids(table):
    numbered = table.assign(zone=table["zone"].str[1:].astype(int))[::-1].set_index("zone")
    rows = place_rows(numbered, gs.generators.lattice(6, 6), "year")
    assert rows.table["truth"].tolist() == table["truth"].tolist()
