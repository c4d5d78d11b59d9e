import re

import numpy as np
import pandas as pd
import pytest

import graphseg as gs
from graphseg.report import verdicts
from graphseg.report.naming import Gazetteer, place_title
from graphseg.report.notices import without_options, without_rows

pytestmark = pytest.mark.filterwarnings("ignore::graphseg.GraphsegWarning")


@pytest.fixture(scope="module")
def towns():
    """Three towns of 6 × 12 areas: one split in two, one mixed, and one with 3 members."""
    row, column = np.divmod(np.arange(18 * 12), 12)
    town = np.array(["Split", "Mixed <b>", "Few"], dtype=object)[row // 6]
    town[0] = "Hamlet"
    chance = np.select([row < 6, row < 12], [np.where(column < 6, 0.8, 0.1), 0.4], 0)
    people = np.full(len(row), 200)
    people[20] = 0
    group = np.random.default_rng(0).binomial(people, chance)
    group[-1] = 3
    data = pd.DataFrame({"town": town, "people": people, "group": group, "nobody": 0})
    data = data.assign(x=column, y=-row, even=np.random.default_rng(1).binomial(people, 0.3))
    return gs.WeightedGraph(gs.generators.lattice(18, 12).adjacency, data=data)


def page_of(groups, source, **options):
    options = {"total": "people", "permutations": 0, "household_size": 1} | options
    return gs.report.segregation_page(groups, source, **options)


def said(page):
    return dict(finding for finding in page.findings if isinstance(finding, tuple))


def blocks(page, title):
    return next(part for part in page.sections if part and part.title.startswith(title)).blocks


def test_the_opening_says_how_much_and_where(towns):
    page = page_of("group,nobody", towns, people=1000)
    found = gs.scales("group", towns, total="people", people=1000, household_size=1)
    row, group, people = found.table.iloc[0], towns.data["group"], towns.data["people"]
    assert 0.3 < row["dissimilarity_lower"] < row["dissimilarity_upper"] < 0.6
    assert page.findings[0] == "Segregation is moderate for the group group."
    assert page.subtitle == "A population of 43,000, in 215 areas"
    assert said(page)["nobody"] == "not measured. Nobody is in nobody."
    assert "neighbourhoods of 1,000 people" in page.findings[-2]

    figure, overall, highest = re.findall(r"\d+%", said(page)["group"])[:3]
    assert (figure, overall) == (f"{row['dissimilarity']:.0%}", f"{group.sum() / people.sum():.0%}")
    name = re.search(r"in the west of Split \(region (\d)\)", said(page)["group"])[1]
    inside = page.figure.outlines["Regions"] == f"Region {name}"
    assert highest == f"{group[inside].sum() / people[inside].sum():.0%}"
    assert towns.data[inside].eval("x < 6 and y > -6").all()

    # The smoothing is symmetric, so two half steps give the mix around each person.
    half = found.smoothed(1000)["group"]
    own = (people * half**2).sum() / group.sum()
    others = (people * half * (1 - half)).sum() / (people - group).sum()
    assert re.findall(r"\d+%", blocks(page, "Street")[2])[:2] == [f"{own:.0%}", f"{others:.0%}"]
    assert page.figure.layers[-1].values.to_numpy() == pytest.approx(
        gs.scales("group", towns, total="people").smoothed(10_000)["group"]
    )


def test_a_group_dealt_at_random_is_no_more_than_chance_and_lives_nowhere_special(towns):
    page = page_of("even", towns)
    assert page.findings[0] == "Segregation is no more than chance could give for the even group."
    assert said(page)["even"] == "spread about as evenly as chance would have it."
    assert not page.figure.outlines


@pytest.mark.parametrize(
    ("low", "high", "level", "verdict"),
    [
        (0.01, 0.29, "low", "15% would have to move"),
        (0.25, 0.35, "low to moderate", "30% would have to move"),
        (0.3, 0.6, "moderate", "45% would have to move"),
        (0.61, 0.71, "high", "66% would have to move"),
        (-0.1, 0.7, verdicts.CHANCE, "too few to tell; the figure could be anything up to 70%"),
        (-0.1, -0.01, verdicts.CHANCE, "spread more evenly than chance"),
    ],
)
def test_the_words_follow_the_interval(low, high, level, verdict):
    levels = pd.DataFrame({"estimate": (low + high) / 2, "low": low, "high": high}, ["A", "B"])
    assert verdicts.headline(levels, 5000) == f"Segregation is {level} for both groups."
    assert verdicts.headline(levels, 100_000).startswith("Between large districts")
    assert verdicts.verdict(levels.loc["A"], None).startswith(verdict)


def test_the_map_of_all_groups_shows_the_largest(towns):
    data = towns.data.assign(other=towns.data.eval("(people - group) * (x > 8)"))
    layer = page_of("group,other", towns.with_data(data)).figure.layers[0]
    counts = data[["group", "other"]].assign(**{"Everyone else": data.eval("people-group-other")})
    peopled = data["people"] > 0
    assert list(layer.values[peopled]) == counts.idxmax(axis=1)[peopled].tolist()


def test_a_table_gets_the_parts_that_need_no_map(towns, cli, tmp_path):
    table = towns.data.drop(columns=["x", "y"]).query("town != 'Hamlet'")
    page = page_of("group", table, by="town")
    whole = gs.indices("group", table, total="people", household_size=1).table["adjusted"][0]
    split = gs.indices("group", table, total="people", household_size=1, where="town=Split")
    sums = table.groupby("town").sum().loc["Split"]
    assert said(page)["group"].startswith(f"{whole:.0%} would have to move")
    assert f"reaches {sums['group'] / sums['people']:.0%} in Split" in said(page)["group"]
    ranked = blocks(page, "Towns ranked")[2].frame.set_index("Town")
    assert ranked["Segregation"]["Split"] == pytest.approx(split.table["adjusted"][0])
    assert said(page)["By town"].startswith(f"{ranked.index[0]} is the highest of the 3 ranked")
    assert "<canvas" not in page.html() and "Moran" not in page.html()

    table.to_csv(path := tmp_path / "lake_towns.csv")
    out = ["--out", tmp_path / "page.html", "--groups", "group", "--total", "people"]
    assert cli("report", path, *out).status == 0
    assert "<h1>Segregation in Lake Towns</h1>" in out[1].read_text("utf-8")
    # With a rule for neighbours, a table of points is a map.
    towns.data.to_csv(path)
    assert cli("report", path, *out, "--coordinates", "x,y", "--distance", 1).status == 0
    assert "<canvas" in out[1].read_text("utf-8")


def test_where_no_place_is_segregated_none_is_named(towns):
    page = page_of("even", towns, by="town", people=1000)
    assert (
        said(page)["By town"]
        == f"In every town that can be ranked, segregation is {verdicts.CHANCE}."
    )


def test_an_area_that_makes_much_of_the_figure_is_named(towns):
    prison = np.where(np.arange(towns.n) == 99, 200, towns.data["people"] // 200)
    graph = towns.with_data(towns.data.assign(g=prison, NAME=[f"Ward {k}" for k in towns.ids]))
    part = gs.indices("g", graph, total="people").local()["g_dissimilarity"]
    expected = f"g: Ward 99 (99) makes {part[99] / part.sum():.0%} of the dissimilarity."
    page = page_of("g", graph, people=200, by="town")
    assert expected in page.html()
    assert "over a third of the figure in Mixed <b>. It" in blocks(page, "Towns ranked")[0]


@pytest.mark.parametrize("sorted_by_x", [True, False])
def test_brackets_are_told_by_their_ends_and_their_ranks(towns, sorted_by_x):
    odds = np.exp(np.outer(towns.data["x"] - 5.5, np.arange(6) - 2.5) * 0.1 * sorted_by_x)
    counts = np.random.default_rng(0).multinomial(200, odds / odds.sum(axis=1, keepdims=True))
    graph = towns.with_data(towns.data.join(pd.DataFrame(counts, columns=list("abcdef"))))
    options = {"total": None, "ordered": True, "household_size": 1}
    page = page_of(list("abcdef"), graph, people=1000, by="town", **options)
    if not sorted_by_x:
        assert said(page)["All brackets"].endswith(f"{verdicts.CHANCE}.")
        return
    ratio = gs.indices(list("abcdef"), graph, **options).table["adjusted"][1]
    assert said(page)["All brackets"].startswith(f"{ratio:.0%} of the variation in rank")
    top = gs.scales("f", graph, total=counts.sum(axis=1), people=1000, household_size=1).table
    text = said(page)["The highest brackets"]
    assert f"{counts[:, 5].sum() / counts.sum():.0%} overall" in text
    assert text.startswith(f"{top['dissimilarity'][0]:.0%} would") and "the east" in text
    assert np.average(page.figure.layers[0].values) == pytest.approx(50)


def test_parts_of_a_map_are_told_by_the_compass_and_by_names(towns):
    x, y, town = (towns.data[name].to_numpy() for name in ("x", "y", "town"))
    bare = Gazetteer(towns.with_data(towns.data[["x", "y"]]), np.ones(towns.n))
    assert bare.where((x > 7) & (y < -11)) == "the south-east"
    assert bare.where(y > -4) == "the north"
    assert bare.where((abs(x - 5.5) < 2) & (abs(y + 8.5) < 2)) == "the centre"
    assert bare.where((x + y) % 3 == 0) == ""
    named = Gazetteer(towns, np.ones(towns.n))
    assert named.where(town == "Few") == "Few"
    assert named.where((town == "Few") & (x > 8)) == "the east of Few"


@pytest.mark.parametrize(
    ("file", "ids", "where", "title"),
    [
        ("tract44", {"GEOID": ["44001", "44003", "44005"]}, None, "Rhode Island"),
        ("tract17", {"GEOID": ["17031", "17043", "17197"]}, None, "part of Illinois"),
        ("DenverCo_blocks", {"GEOID": ["08031"] * 3}, None, "Denver County, Colorado"),
        ("marilia_2010", {"id": ["352900505000006"] * 3}, None, "Marilia"),
        ("london_oa", {"LAD": ["A"] * 3}, "LAD=Newham,Hackney", "Newham and Hackney"),
        ("london_oa", {"LAD": ["A"] * 3}, "zone=3", "part of London"),
    ],
)
def test_the_title_claims_no_more_than_the_data_show(file, ids, where, title):
    table = pd.DataFrame(ids)
    table.attrs["source"] = file
    assert place_title(table, where) == title


def test_warnings_lose_their_options_and_row_numbers_but_no_figures():
    text = 'Joined the 2 components by linking their nearest nodes: 94 to 8. Give `islands="keep"`.'
    assert without_rows(without_options(text)) == text.partition(":")[0] + "."
    assert (
        without_options("They are too small; --islands connect joins them.")
        == "They are too small."
    )
    for text in ("The years differ: 2010 and 2020.", "The mean area holds: 3.5 people."):
        assert without_rows(text) == text


def test_the_size_at_which_half_remains(towns):
    stripes = np.where(np.arange(towns.n) % 4 < 2, 0.2, 0.7) * towns.data["people"]
    found = gs.scales({"a": stripes}, towns, total="people")
    size = float(
        re.search(r"at about ([\d,]+)", verdicts.neighbors(found, "a", 1000))[1].replace(",", "")
    )
    half = gs.scales(stripes, towns, total="people", people=size).table["dissimilarity"][0]
    assert half / found.finest["dissimilarity"]["a"] == pytest.approx(0.5, abs=0.05)


def test_the_page_takes_the_options_of_scales(towns):
    data = towns.data.assign(rest=towns.data.eval("people - group") // 2, group_moe=20, rest_moe=20)
    towns, options = (
        towns.with_data(data),
        {"versus": "rest", "where": "town=Split", "people": 1000},
    )
    page = gs.report.segregation_page("group,rest", towns, permutations=0, **options)
    expected = gs.scales("group,rest", towns, **options).table["dissimilarity"][0]
    assert said(page)["group"].startswith(
        f"{expected:.0%} would have to move to be spread like rest"
    )
    assert "margins of error are used" in page.html()


def test_the_curves_show_the_table(towns):
    found = gs.scales("group", towns, total="people", people=[5000, 500])
    [curve] = [line for line in gs.plot.scales(found).lines if line.get_gid() == "curve-group"]
    assert curve.get_xdata().tolist() == [200, 500, 5000]
    assert curve.get_ydata()[1:].tolist() == found.table["dissimilarity"].tolist()[::-1]
    isolation = gs.plot.scales(found, measure="segregation").lines[-1]
    assert isolation.get_ydata()[1:].tolist() == found.table["segregation"].tolist()[::-1]
    assert f"{found.table['dissimilarity'][0]:.1%}" in gs.report.result_page(found).html()


def test_the_command_ranks_places_and_keeps_their_names_as_text(towns, cli, tmp_path):
    gs.write_graph(towns, path := tmp_path / "towns.json")
    common = ["report", path, "--total", "people", "--out", out := tmp_path / "page.html"]
    assert cli(*common, "--groups", "A=group", "--by", "town", "--scheme", "0.2,0.5").status == 0
    text = out.read_text("utf-8")
    assert "Split is the highest" in text and "Mixed &lt;b&gt;" in text and "20% to 50%" in text

    assert cli(*common, "--value", "group", "--by", "town", "--permutations", 0).status == 0
    alone = gs.moran("group", dict(towns.split("town"))["Split"], total="people", permutations=0)
    assert f"{alone.I:.4f}" in out.read_text("utf-8").split("Each place alone</h2>")[1]

    for extra, named in [
        (["--groups", "group", "--null", "areas"], "--null is for the page on Moran's I"),
        (["--value", "group", "--household-size", 3], "--household-size is for the page that"),
        (["--groups", "group", "--people", 5], "resolves neighbourhoods of 200 to 43,000"),
    ]:
        done = cli(*common, *extra)
        assert done.status == 2 and named in done.stderr


def test_a_group_in_small_pockets_is_given_no_one_part_of_the_map():
    grid = gs.generators.lattice(60)
    pockets = (grid.data["x"] % 4 < 2) & (grid.data["y"] % 4 < 2)
    graph = grid.with_data(grid.data.assign(g=np.where(pockets, 80, 10), people=100))
    assert "many separate pockets" in said(page_of("g", graph, people=200))["g"]


def test_the_area_that_makes_most_of_a_figure_is_named_once_islands_are_dropped(towns):
    links = towns.adjacency.tolil()
    links[1, :] = links[:, 1] = 0
    data = towns.data.assign(NAME=[f"Ward {k}" for k in range(towns.n)], group=2)
    data.loc[[20, 30], "group"] = 0, 190
    graph = gs.WeightedGraph(links.tocsr(), data=data)
    page = page_of("group", graph, where="town=Split", islands="drop")
    assert "group: Ward 30 (30) makes" in page.html()
    assert page.subtitle == "A population of 13,800, in 69 areas"
