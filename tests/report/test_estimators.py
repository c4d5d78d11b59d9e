"""The estimators' pages and maps show the numbers of their results, each in its own place."""

import html
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

import graphseg as gs
from graphseg.estimators import cre, fit_health, fit_ice, fit_mixture, fit_multilevel, ice_change
from graphseg.estimators.multilevel import simulate_multilevel
from graphseg.plot.style import close
from graphseg.report.wording import higher_or_lower, with_intervals
from tests.io.fits import kinds

pytestmark = pytest.mark.filterwarnings("ignore:(?i).*not converged")
NUMBER = r"[-+]?\d*\.?\d+(?:e[-+]?\d+)?"


class Shown:
    """What a reader finds on a result's page."""

    def __init__(self, result):
        self.page = page = gs.report.result_page(result)
        self.text = html.unescape(page.html())
        self.findings = [f if isinstance(f, str) else ": ".join(f) for f in page.findings if f]
        blocks = [block for section in page.sections if section for block in section.blocks]
        tables = [block for block in blocks if isinstance(block, gs.report.Table)]
        self.tables = [pd.DataFrame(table.rows, columns=table.frame.columns) for table in tables]

    def table(self, *headings, nth=0):
        return [table for table in self.tables if set(headings) <= set(table)][nth]

    def layer(self, label):
        return next(layer for layer in self.page.figure.layers if layer.label == label)

    def says(self, pattern):
        """Return the groups of the one finding that matches."""
        (found,) = filter(None, (re.search(pattern, text) for text in self.findings))
        return found.groups()

    def assert_stand_out(self, claim, values, gaps, highest=True, names=None):
        """The sentence counts the areas whose limit is past the level, and names the furthest."""
        clear = gaps > 0
        count, total, rest = self.says(rf"{claim}.*? in (\w+) of the (\d+) areas(.*)")
        assert (count, total) == (str(clear.sum() or "none"), str(values.count()))
        top = values[gaps[clear].nlargest(3).index].sort_values(ascending=not highest)
        listed = re.findall(r"(\w+) \((.*?)\)", rest)
        assert [name for name, _ in listed] == list(
            top.index if names is None else names[top.index]
        )
        if len(top):
            assert_shows([value for _, value in listed], top)


def assert_shows(cells, values):
    """Each number in the cells is the value, rounded to the digits that are shown."""
    text = " ".join(cells).replace(",", "").replace("−", "-")
    shown, values = re.findall(f"({NUMBER})(%?)", text), np.ravel(np.asarray(values, dtype=float))
    assert len(shown) == len(values) > 0
    for (digits, percent), value in zip(shown, values, strict=True):
        mantissa, _, exponent = digits.partition("e")
        step = 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))
        assert abs(float(digits) - value * (100 if percent else 1)) <= step * 0.501, (digits, value)


def assert_maps(ax, values):
    np.testing.assert_allclose(ax.collections[0].get_array(), values)
    close(ax.figure)


def saved(kind, converged=True, **tables):
    """A short stored run, passed off as converged so that its page states its findings."""
    fit = gs.load_fit(kinds.SAVED / f"{kind}-1")
    verdict = replace(fit.convergence, converged=converged)
    posterior = replace(fit.posterior, convergence=verdict)
    return replace(fit, posterior=posterior, tables={**fit.tables, **tables})


@pytest.mark.parametrize("kind", ["car", "ice", "change", "multilevel", "mixture"])
def test_a_fit_that_has_not_converged_states_no_findings(kind):
    def page(converged):
        if kind == "change":
            return gs.report.result_page(ice_change(saved("ice"), saved("ice", converged)))
        return gs.report.result_page(saved(kind, converged))

    sound, unsound = page(True), page(False)
    (notice,), text = unsound.findings, html.unescape(unsound.html())
    assert "states no findings" in notice.text and "not converged" in unsound.title
    assert all("not converged" in layer.label for layer in unsound.figure.layers)
    sentences = [f if isinstance(f, str) else f[1] for f in sound.findings if f]
    assert sentences and not any(sentence in text for sentence in sentences)
    assert not re.search(r"--[a-z]+\b(?!-|:|\))|`\w+=", re.search("<main>.*</main>", text, re.S)[0])


@pytest.mark.parametrize("null", [0, 1])
def test_no_limit_is_rounded_onto_the_null_value(null):
    gaps = np.outer([-1, 1], 10.0 ** np.linspace(-9, -1, 40)).ravel()
    for lower, upper in (null + gaps, null + 0.5), (null - 0.5, null + gaps):
        rows = pd.DataFrame({"lower": lower, "upper": upper}).eval("mean = (lower + upper) / 2")
        for places in None, 2:
            texts = with_intervals(rows, places=places, null=null)
            assert_shows(texts, rows[["mean", "lower", "upper"]])
            shown = np.array(re.findall(NUMBER, " ".join(texts).replace("−", "-")), float)
            sides = np.sign(rows[["lower", "upper"]] - null)
            np.testing.assert_array_equal(np.sign(shown.reshape(-1, 3)[:, 1:] - null), sides)


def test_a_wide_interval_keeps_its_small_figures():
    rows = pd.DataFrame({"mean": [0.4], "lower": 0.02, "upper": 30})
    assert with_intervals(rows, null=1) == ["0.40 (0.02 to 30.00)"]


@pytest.mark.parametrize(
    ("ratios", "text"),
    [
        ((1.06, 1.002, 1.13), "6% higher than A (95% interval 0.2% to 13% higher)"),
        ((0.8, 0.7, 0.9996), "20% lower than A (95% interval 0.04% to 30% lower)"),
        ((1.03, 0.99, 1.07), "between 1% lower and 7% higher than A (95% interval)"),
        ((4, 2, 8), "4.0 times as high as A (95% interval 100% higher to 8.0 times as high)"),
        ((0.01, 0.001, 0.1), "99% lower than A (95% interval 90% to 99.9% lower)"),
    ],
)
def test_ratios_in_words(ratios, text):
    assert higher_or_lower(*ratios, "A") == text


def study(rise, effects):
    """Fit two years of cases on a grid whose east has more, where `effects` is 1."""
    rng, ids = np.random.default_rng(1), [f"z{k}" for k in range(64)]
    shapes = [shapely.box(k % 8, k // 8, k % 8 + 1, k // 8 + 1) for k in range(64)]
    names = pd.DataFrame({"name": [f"Town{k}" for k in range(64)]}, ids)
    links = gs.generators.lattice(8, 8).adjacency
    g = gs.WeightedGraph(links, ids=ids, data=names, geometry=shapes, name="simulated_shire_zones")
    rows = pd.DataFrame({"id": ids * 2, "year": np.repeat([2010, 2020], 64), "expected": 150.0})
    rows["smoke"], rows["kind"] = rng.normal(0, 2, 128), rng.choice(["coast", "hill"], 128)
    rows["noise"], east = rng.normal(0, 300, 128), np.arange(128) % 8 > 4
    risk = effects * (0.04 * rows["smoke"] - 0.2 * (rows["kind"] == "coast") + east - 0.4)
    rows["cases"] = rng.poisson(150 * np.exp(risk) * np.where(rows["year"] == 2020, rise, 1))
    model = {"covariates": ["smoke", "kind", "noise"], "baseline": "kind=hill", "period": "year"}
    fit = fit_health(rows, g, count="cases", expected="expected", **model, draws=300, rng=1, jobs=1)
    verdict = replace(fit.convergence, converged=True)
    return replace(fit, posterior=replace(fit.posterior, convergence=verdict))


def test_car_says_whether_risk_rose_where_it_is_high_and_what_goes_with_it():
    fit = study(rise=1.2, effects=1)
    page, risks = Shown(fit), fit.posterior.flat("rate").mean(axis=2)
    assert page.page.title == "Where the risk is high in Simulated Shire"

    def percents(draws):
        return np.abs(np.quantile(draws, [0.5, 0.025, 0.975]) - 1)

    figures = r"(\S+) (?:higher|lower).*? \(95% interval (\S+) to (\S+) {}\)"
    higher, lower = figures.format("higher"), figures.format("lower")
    assert_shows(page.says(f"whole map in 2020, the risk is {higher}"), percents(risks[:, 1]))
    rose = page.says(f"2010 to 2020 the risk rose: it ended {higher}")
    assert_shows(rose, percents(risks[:, 1] / risks[:, 0]))
    beta = dict(zip(fit.options["terms"], fit.posterior.flat("beta").T, strict=True))
    smoke = page.says(f"^Where smoke is higher by 2, the risk is {higher}")
    assert_shows(smoke, percents(np.exp(2 * beta["smoke"])))
    coast = page.says(f"^Where kind is coast, the risk is (?=.* than where it is hill ){lower}")
    assert_shows(coast, percents(np.exp(beta["kind=coast"]))[[0, 2, 1]])
    noise = page.says(r"^No clear link with noise: .* by 300, .* (\S+) lower and (\S+) higher")
    assert_shows(noise, percents(np.exp(300 * beta["noise"]))[1:])

    per_sd = page.table("Covariate").set_index("Covariate").loc["smoke"].iloc[-2:]
    assert_shows(per_sd, fit.covariates.loc["smoke", ["sd", "sd_ratio", "sd_lower", "sd_upper"]])
    assert "2020 against 2010" in page.table("Trend per year")

    areas, names = fit.areas.query("period == 2020"), fit.graph.data["name"]
    page.assert_stand_out("clearly above", areas["rate"], areas["rate_lower"] - 1, True, names)
    page.assert_stand_out("clearly below", areas["rate"], 1 - areas["rate_upper"], False, names)
    page.says("clearly above .* mostly in the east")
    np.testing.assert_array_equal(page.layer("Relative risk in 2020").values, areas["rate"])
    ranked = areas.sort_values("rate", ascending=False)
    table = page.table("Area", "Relative risk")
    assert table["Area"].tolist() == names[ranked.index].tolist()
    assert page.page.sections[0].blocks[0].download["id"].tolist() == list(ranked.index)
    assert_shows(table["Relative risk"], ranked[["rate", "rate_lower", "rate_upper"]])

    backwards = fit.posterior.assign({"rate": fit.posterior["rate"][:, :, ::-1]})
    fell = Shown(replace(fit, posterior=backwards)).says(f"the risk fell: it ended {lower}")
    assert_shows(fell, percents(risks[:, 0] / risks[:, 1])[[0, 2, 1]])


def test_car_finds_nothing_in_chance():
    page = Shown(study(rise=1, effects=0))
    assert len(page.findings) == 6 and all(re.search("[Nn]ot? clear", f) for f in page.findings)
    page.says("did not clearly rise or fall")
    page.says("in any one area: the differences between areas could be chance")


def test_car_gives_crude_rates_in_a_readable_unit_and_ice_as_an_exposure():
    g, ice = kinds.simulated_map(), saved("ice")
    fit = fit_health(None, g, count="b", total="total", ice=ice, quantiles=2, draws=200, rng=1)
    verdict = replace(fit.convergence, converged=True)
    page = Shown(replace(fit, posterior=replace(fit.posterior, convergence=verdict)))
    whole = np.quantile(100 * fit.posterior.flat("rate").mean(axis=1), [0.5, 0.025, 0.975])
    assert_shows(page.says(r"per 100 is (\S+) \(95% interval (\S+) to (\S+)\)"), whole)
    (words,) = page.says("the most deprived of 2 .* the risk is (.*)\\.")
    ratios = fit.ratios.iloc[0][["ratio", "lower", "upper"]]
    assert words == higher_or_lower(*ratios, "in the most privileged")
    areas, level = fit.areas, g.data["b"].sum() / g.data["total"].sum()
    page.assert_stand_out("clearly above", 100 * areas["rate"], areas["rate_lower"] - level)
    ax = gs.plot.rate_ratios(fit)
    assert (ax.get_xlabel(), ax.get_yscale()) == ("Quantile of ICE", "log")
    assert list(ax.containers[0].lines[0].get_ydata()) == fit.ratios["ratio"].tolist()
    close(ax.figure)


@pytest.mark.parametrize("kind", ["ice", "mixture"])
def test_the_download_of_the_areas_has_every_column_of_the_fit(kind):
    fit = saved(kind)
    table = gs.report.result_page(fit).sections[0].blocks[0].download.set_index("id")
    columns = [column.tolist() for _, column in table.loc[fit.areas.index].items()]
    assert all(column.tolist() in columns for _, column in fit.areas.items())


def test_ice():
    fit = saved("ice")
    page, areas, limits = Shown(fit), fit.areas, ["ice", "ice_lower", "ice_upper"]
    for shift, lead in (0.3, "The privileged out"), (-0.3, "The deprived out"), (0, "Neither"):
        region = fit.region - fit.region.loc["region_ice", "median"] + shift
        said = Shown(saved("ice", region=region)).says(rf"^{lead}.* is (\S+) .*interval (.*)")
        assert_shows(said, region.loc["region_ice", ["median", "lower", "upper"]])
    page.assert_stand_out("The privileged are", areas["ice"], areas["ice_lower"])
    page.assert_stand_out("The deprived are", areas["ice"], -areas["ice_upper"], False)
    loose = areas.assign(ice=np.r_[0.9, np.linspace(0.3, 0.5, 11)])
    loose = loose.assign(ice_lower=loose["ice"] - np.r_[0.8, [0.01] * 11], ice_upper=1.0)
    (clearest,) = Shown(saved("ice", areas=loose)).says("The clearest are (.*)")
    assert re.findall(r"area (\d+)", clearest) == list(areas.index[:-4:-1])
    vague = Shown(saved("ice", areas=areas.assign(ice_lower=-0.9, ice_upper=0.9)))
    vague.says("Neither group is clearly the more numerous in any one area")
    moran = fit.region.loc["moran_i", ["median", "lower", "upper", "raw"]]
    assert_shows(page.table("Measure").set_index("Measure").loc["Moran's I"], moran)
    listed, expected = page.table("Area"), areas.sort_values("ice", ascending=False)
    assert listed["Area"].tolist() == list(expected.index)
    assert_shows(listed["ICE"], expected[limits])
    assert_shows(page.layer("ICE").details["With its 95% interval"], areas[limits])
    np.testing.assert_array_equal(page.layer("Deprived share").values, areas["p_deprived"])
    assert_shows(page.table("Parameter")["Median"], fit.parameters["median"])
    assert_maps(gs.plot.ice_map(fit), areas["ice"])
    assert_maps(gs.plot.ice_map(fit, "uncertainty"), areas["ice_upper"] - areas["ice_lower"])


def test_unsmoothed_ice_says_how_many_areas_chance_would_mark():
    g = gs.generators.lattice(30, 40)
    counts = np.random.default_rng(1).multinomial(500, [0.3, 0.3, 0.4], g.n)
    table = pd.DataFrame(counts[:, :2], g.ids, ["rich", "poor"]).assign(total=500)
    roles = {"privileged": "rich", "deprived": "poor", "total": "total", "match_rows": True}
    page = Shown(fit_ice(table, g, **roles, model="bootstrap", draws=400, rng=1))
    page.says("chance alone could mark about 30 areas each way")
    for group in "privileged", "deprived":
        (marked,) = page.says(rf"The {group} are clearly the more numerous in (\d+) ")
        assert abs(int(marked) - 30) < 3 * 30**0.5


def test_a_change_in_ice():
    earlier = saved("ice")
    shares = {"p_privileged": earlier.posterior["p_privileged"] + np.linspace(-0.1, 0.3, 12)}
    later = replace(earlier, posterior=earlier.posterior.assign(shares))
    for pair, verb, moved in (
        ((earlier, later), "rose", "grew"),
        ((later, earlier), "fell", "shrank"),
    ):
        change = ice_change(*pair)
        page, areas, rows = Shown(change), change.areas, change.region.iloc[:, :3]
        said = page.says(rf"overall ICE {verb}: the change is (\S+) .*interval (.*)\).*inflation")
        assert_shows(said, rows.loc["change"])
        points = page.says(rf"privileged share {moved} by (\S+) .* deprived share did not clearly")
        assert_shows(points, 100 * abs(rows.loc["privileged_change", "estimate"]))
        page.assert_stand_out("clearly rose", areas["change"], areas["change_lower"])
        page.assert_stand_out("clearly fell", areas["change"], -areas["change_upper"], False)
    assert_shows(page.table("Measure")["Estimate"], rows)
    np.testing.assert_array_equal(page.layer("Change in ICE").values, areas["change"])
    assert_maps(gs.plot.ice_map(change, "increase"), areas["p_increase"])
    same = Shown(ice_change(earlier, earlier))
    same.says("overall ICE did not clearly rise or fall")
    same.says("ICE did not clearly rise or fall in any one area")


def test_multilevel_says_which_group_is_segregated_and_which_is_no_more_than_chance():
    table = simulate_multilevel({"ward": 40, "area": 6}, [1.2, 1e-9], {"a": 0.1}, rng=1)
    table["even"] = np.random.default_rng(1).binomial(table["people"], 0.2)
    names = {"levels": ["ward", "area"], "total": "people", "household_size": 1, "ladder": False}
    fit = fit_multilevel(table, groups=["even", "a"], **names, rng=1, jobs=1)
    page, top = Shown(fit), fit.variances.set_index(["level", "group"]).loc["ward", "a"]
    assert 1.5 < top["mrr_lower"] < 2.5 < top["mrr_upper"] < 4.3
    assert_shows(page.says(r"for a, by ward. It is small to medium: .* (\S+)-fold"), top["mrr"])
    page.says("^a: Segregation is small to medium by ward; not clearly beyond chance by area")
    page.says("^even: Segregation is little or no more than chance, on every level.$")
    wards, whole = fit.units("ward", "a"), table["a"].sum() / table["people"].sum()
    leaders, count = wards.nlargest(2, "rate"), (wards["lower"] > 1).sum()
    leads = " and ".join(rf"(?:ward )?{unit} \((\S+)\)" for unit in leaders.index)
    said = page.says(rf"overall (\S+) in {count} of 40 places, led by {leads}")
    assert_shows(said, [whole, *whole * leaders["rate"]])

    vague = {**fit.tables, "variances": fit.variances.assign(mrr_lower=1.01, mrr_upper=3.0)}
    page = Shown(replace(fit, tables=vague))
    assert page.findings[0].startswith("No segregation shows clearly beyond chance")
    page.says("^a: The counts are too few to tell")


def test_multilevel():
    fit = saved("multilevel")
    page, rows = Shown(fit), fit.variances
    table = page.table("Variance")
    assert (table[["Level", "Group"]].to_numpy() == rows[["level", "group"]].to_numpy()).all()
    assert_shows(table["Variance"], rows[["variance", "lower", "upper"]])
    assert_shows(table["Median rate ratio"], rows[["mrr", "mrr_lower", "mrr_upper"]])
    assert "it reads households as segregation" in page.text
    assert_shows(page.table("DIC")["DIC"], fit.ladder["dic"])
    assert_shows(page.table("Index")["Chance"], fit.dissimilarity["chance"])
    assert_shows(page.table("I", "Lowest I")["I"], fit.moran[["I", "I_lower", "I_upper"]])
    units = fit.units("district", "a")
    shares = (units["rate"] * units["expected"] / 600)[fit.units("ward", "a")["parent"]]
    np.testing.assert_allclose(page.layer("Share of a, by district").values, shares)
    assert_maps(gs.plot.relative_rates(fit, "b"), np.log2(fit.units("ward", "b")["rate"]))


def test_multilevel_maps_a_graph_that_has_centres_and_no_shapes():
    g = kinds.simulated_map()
    data = g.data.assign(lon=-90 + np.arange(12) % 3, lat=40 + np.arange(12) // 3)
    columns = {"levels": ["district", "ward"], "groups": ["a"], "total": "total", "draws": 20}
    dual = gs.WeightedGraph(g.adjacency, ids=g.ids, data=data, name="simulated_shire")
    page = gs.report.result_page(fit_multilevel(dual, **columns, household_size=1, rng=1))
    assert page.figure.menus == {"Level": ["ward", "district"]} and "Simulated Shire" in page.title


def test_mixture():
    fit = saved("mixture")
    page, areas = Shown(fit), fit.areas
    for k, rows in fit.coefficients.groupby("component"):
        table = page.table("Outcome", "Term")
        assert table["Outcome"].tolist() == rows["outcome"].tolist()
        assert_shows(table[f"Component {k}"], rows[["mean", "lower", "upper"]])
    ranked, listed = areas.sort_values("mean_read", ascending=False), page.table("Area", "Records")
    assert listed["Area"].tolist() == list(ranked.index)
    assert_shows(listed.iloc[:, -1], ranked[["event_1", "event_1_lower", "event_1_upper"]])
    np.testing.assert_array_equal(page.layer("Predicted mean math").values, areas["mean_math"])
    said = page.says(r"the chance that .* is (\S+) \(95% interval (.*)\)")
    assert_shows(said, fit.events.loc[0, ["chance", "chance_lower", "chance_upper"]])
    read, math = np.arange(12.0), np.linspace(5, 6, 12)
    ends = {"": 0, "_lower": -2, "_upper": 2}
    areas = areas.assign(**{f"mean_read{end}": read + gap for end, gap in ends.items()})
    areas = areas.assign(**{f"mean_math{end}": math + gap for end, gap in ends.items()})
    varied, values = Shown(saved("mixture", areas=areas)), areas["mean_read"]
    varied.assert_stand_out("read is clearly above the whole map's 5.5", values, values - 7.5)
    varied.assert_stand_out("clearly below", values, 3.5 - values, False)
    varied.says("math is not clearly apart from the whole map's 5.5 in any one area")
    assert f"DIC3 is {fit.criteria['dic3']:,.0f} and WAIC {fit.criteria['waic']:,.0f}" in page.text
    assert_maps(gs.plot.mixture_map(fit, "weight_2"), areas["weight_2"])


def test_mixture_says_what_goes_with_each_covariate():
    g, rng = kinds.simulated_map(), np.random.default_rng(1)
    rows = pd.DataFrame({"area": g.ids.repeat(50), "hours": rng.normal(size=600)})
    rows["noise"], rows["school"] = rng.normal(size=600), rng.choice(["fee", "state"], 600)
    second = rng.random(600) < 1 / (1 + np.exp(-1.5 * rows["hours"]))
    rows["read"] = 20 * second + (2 + second) * rows["hours"] + rng.normal(size=600)
    rows["math"] = 20 * second - 4 * second * (rows["school"] == "state") + rng.normal(size=600)
    model = {"outcomes": ["read", "math"], "covariates": ["hours", "noise", "school"]}
    model |= {"weight_covariates": ["hours"], "baseline": "school=fee"}
    fit = fit_mixture(rows, g, area="area", **model, draws=200, rng=1, jobs=1)
    verdict = replace(fit.convergence, converged=True)
    page = Shown(replace(fit, posterior=replace(fit.posterior, convergence=verdict)))
    sizes = fit.coefficients.set_index(["term", "outcome", "component"])["mean"].abs().sort_index()
    hours = page.says(
        r"^One unit more of hours goes with higher read \(by (\S+) in component 1 and (\S+) in "
        r"component 2\) and higher odds of component 2 against component 1.$"
    )
    assert_shows(hours, sizes["hours", "read"])
    state = page.says(r"^school=state, against fee, goes with lower math \(by (\S+) in component 2")
    assert_shows(state, sizes["school=state", "math", 2])
    page.says("^One unit more of noise goes with no clear difference in any outcome.$")
    alone = "<figcaption>The same in one area."
    assert page.text.count(alone) == 2
    assert gs.report.result_page(fit, areas=[g.ids[3]]).html().count(alone) == 1


def test_cre():
    analysis = cre.run(**cre.simulate(tracts=200, rng=1).inputs, draws=200, rng=1)
    page, nation = Shown(analysis), analysis.estimates.nation.iloc[0]
    columns = [f"PRED{group}_{part}" for group in (0, 12, 3) for part in ("E", "M", "PE", "PM")]
    assert_shows(page.table("People").iloc[:, 1:].stack(), nation[columns])
    said = page.says(r"Of (\S+) people, (\S+)% have three .* give or take (\S+)")
    assert_shows(said, nation[["POPUNI", "PRED3_PE", "PRED3_PM"]])
    tracts = analysis.estimates.tracts.query("POPUNI >= 100").rename(lambda code: code[9:])
    share, margin = tracts["PRED3_PE"], tracts["PRED3_PM"]
    for each in page, Shown(analysis.tract_ranks):
        each.assert_stand_out("clearly above", share / 100, share - margin - nation["PRED3_PE"])
        each.assert_stand_out(
            "clearly below", share / 100, nation["PRED3_PE"] - (share + margin), False
        )
    top, ranks = analysis.tract_ranks.most_vulnerable(), ["rank", "rank_lower", "rank_upper"]
    for table in page.table("Rank", nth=-1), Shown(analysis.tract_ranks).table("Rank"):
        assert_shows(table[["Rank", "Lower", "Upper"]][:25].stack(), top[ranks])
        assert_shows(table["3+ components (%)"][:25], top["PRED3_PE"])
    ax = gs.plot.cre_ranks(analysis.tract_ranks, top=25)
    bars = [segment[:, 0] for segment in ax.collections[0].get_segments()]
    np.testing.assert_array_equal(bars, top[ranks[1:]].to_numpy(float))
    close(ax.figure)


def test_ranks_name_their_place_and_find_nothing_within_the_margins():
    names = [f"Census Tract {k}; Some County; Ohio" for k in range(6)]
    table = pd.DataFrame({"NAME": names, "PRED3_PE": [20, 21, 22, 23, 24, 90], "PRED3_PM": 10.0})
    ranking = cre.rank(table.assign(POPUNI=[4000] * 5 + [2]), draws=200, rng=1)
    page = Shown(ranking)
    assert page.page.title == "Social vulnerability in Some County, Ohio"
    page.says("not clearly apart from the overall 22.0% in any one area")
    lowest = ranking.table["rank_lower"][4]
    page.says(f"could truly be behind as many as {6 - lowest} others")
