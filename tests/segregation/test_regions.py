import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import graphseg as gs
from graphseg.plot.maps.basemap import basemap_of
from graphseg.segregation.regions_moves import Zones

BIRTHS = ["regions", "sids2", "--groups", "Nonwhite=NWBIR74", "--total", "BIR74"]


def variance(counts):
    counts = counts[counts.sum(axis=1) > 0]
    people = counts.sum(axis=1, keepdims=True)
    return ((counts - people * counts.sum(axis=0) / people.sum()) ** 2 / people).sum()


def summed(counts, labels):
    return pd.DataFrame(counts).groupby(np.asarray(labels)).sum().to_numpy()


def scattered(seed, n):
    rng = np.random.default_rng(seed)
    people = rng.integers(1, 80, n) * (rng.random(n) > 0.3)
    return rng.multinomial(people, rng.dirichlet([1, 1, 1], n)).astype(float)


def divide(counts, graph, **options):
    groups = {"a": counts[:, 0], "b": counts[:, 1]}
    return gs.regions(groups, graph, total=counts.sum(axis=1), **options)


def in_pieces():
    parts = [gs.generators.lattice(6, 6).adjacency, gs.generators.path(3).adjacency, [[0]]]
    counts = scattered(0, 40)
    counts[36:39], counts[39] = 2, 0
    return counts, gs.WeightedGraph.from_sparse(sp.block_diag(parts, format="csr"))


def test_merging_takes_the_cheapest_pair_each_time():
    links = sp.csr_array(gs.generators.lattice(4, 5).adjacency, dtype=float)
    counts, labels = np.random.default_rng(0).random((20, 3)), np.arange(20)
    ends = np.array(links.nonzero())

    def net(labels):
        return variance(summed(counts, labels)) - 0.01 * np.not_equal(*labels[ends]).sum() / 2

    for k in range(19, 1, -1):
        labels = max(
            (np.where(labels == a, b, labels) for a, b in labels[ends].T if a < b), key=net
        )
        fast = Zones(links, counts).merged(k, 0.01)
        assert (pd.factorize(fast)[0] == pd.factorize(labels)[0]).all()


@pytest.mark.parametrize(("seed", "k", "least"), [(0, 1, 0), (1, 5, 0), (2, 12, 0), (3, 6, 350)])
def test_regions_are_connected_and_their_figures_are_true(seed, k, least):
    graph, counts = gs.generators.lattice(9, 11), scattered(seed, 99)
    found = divide(counts, graph, k=k, min_population=least, rng=seed)
    labels, sums = found.labels.to_numpy(), summed(counts, found.labels)
    assert set(labels) == set(range(1, k + 1))
    for region in found.table.query("areas > 1")["region"]:
        assert graph.subgraph(graph.ids[labels == region]).n_components == 1
    assert found.table["people"].tolist() == sorted(sums.sum(axis=1), reverse=True)
    assert found.table["people"].min() >= max(least, 1)
    assert found.kept == pytest.approx(variance(sums) / variance(counts))
    assert found.curve["kept"].is_monotonic_increasing
    assert found.curve.iloc[-1].tolist() == [k, found.kept]
    cut = np.not_equal(*labels[np.array(graph.adjacency.nonzero())]).sum() / 2
    assert found.cut_edges == found.borders["edges"].sum() == cut
    assert found.labels.equals(divide(counts, graph, k=k, min_population=least, rng=seed).labels)


def test_planted_regions_are_found_with_their_gaps():
    band = np.digitize(np.arange(144) // 12, [6, 10])
    counts = np.array([[90.0, 5, 5], [10, 50, 40], [10, 70, 20]])[band]
    found = divide(counts, gs.generators.lattice(12, 12), k=3)
    assert found.labels.tolist() == (band + 1).tolist()
    assert found.kept == pytest.approx(1)
    assert found.table["share_b"].tolist() == pytest.approx([0.05, 0.5, 0.7])
    assert found.borders.round(9).to_numpy().tolist() == [
        [1, 2, 12, 0.8, "a", 0.8],
        [3, 2, 12, 0.2, "b", 0.2],
    ]


def coast(places):
    """A mainland in two unlike halves, an empty island, and two hamlets like the east and west."""
    links = sp.block_diag([gs.generators.lattice(6, 6).adjacency, np.zeros((3, 3))], format="csr")
    row, column = np.divmod(np.arange(36), 6)
    west, east = [80.0, 10, 10], [10.0, 80, 10]
    counts = np.vstack([np.where(column[:, None] < 4, west, east), [0, 0, 0], [0, 3, 0], [3, 0, 0]])
    data = pd.DataFrame({"x": [*column, -2, -2, 8], "y": [*row, 0, 5, 3]}) * 1000.0
    return counts, gs.WeightedGraph(links, data=data if places else None)


@pytest.mark.parametrize(
    ("places", "rule", "hamlets"), [(True, "nearest", [1, 2]), (False, "most alike", [2, 1])]
)
def test_islands_join_a_region_and_use_up_none(places, rule, hamlets):
    with pytest.warns(gs.GraphsegWarning, match=f"4 separate pieces.*{rule}"):
        found = divide(*coast(places), k=2)
    assert found.labels.tolist()[:36] == [1, 1, 1, 1, 2, 2] * 6
    assert found.labels.tolist()[37:] == hamlets
    assert found.cut_edges == 6 and found.curve["k"].tolist() == [1, 2]


@pytest.mark.filterwarnings("ignore:The map is in")
@pytest.mark.parametrize("places", [True, False])
def test_an_island_whose_people_set_it_apart_is_a_region(places):
    counts, graph = coast(places)
    counts[38] = 0, 0, 500
    found = divide(counts, graph, k=3)
    assert found.table["areas"][2] == 1 and found.labels[38] == 3
    assert found.cut_edges == 6 and len(found.borders) == 1
    assert divide(counts, graph, k=3, min_population=600).table["people"].min() >= 600


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 0}, "k"),
        ({"k": 40}, "each needs people"),
        ({"k": 9, "min_population": 500}, "room for at most"),
        ({"k": 3, "min_population": 1e6}, "No region can hold"),
        ({"k": 3, "min_population": -1}, "from 0 up"),
    ],
)
def test_impossible_requests_are_refused(options, message):
    with pytest.raises(gs.InputError, match=message):
        divide(*in_pieces(), **options)


@pytest.mark.parametrize(
    ("first", "message"),
    [([-1, 2, 3], "negative"), ([1, 1, 1], "same shares"), ([1, 2, 1], None)],
)
def test_counts_that_cannot_be_divided_are_refused(first, message):
    counts = np.array([first, [40, 40, 40], [1, 1, 1]], dtype=float)
    with pytest.raises(gs.InputError, match=message or "were found"):
        divide(counts, gs.generators.path(3), k=2, min_population=50)


def test_providence_keeps_more_than_ward_with_shorter_borders(shared):
    blocks = gs.read_graph(shared / "data/geometry/providence_blocks_2010.zip")
    found = gs.regions(["NH_WHITE", "NH_BLACK", "HISP"], blocks, total="TOTPOP", k=8)
    assert found.kept >= 0.710
    assert found.cut_edges <= 0.9 * 876


@pytest.mark.parametrize(("state", "kept", "cut"), [("09", 0.6212, 185), ("28", 0.5945, 260)])
def test_tracts_keep_more_than_ward_with_shorter_borders(shared, state, kept, cut):
    tracts = gs.read_graph(shared / f"data/dual_graphs/tract/tract{state}.json.gz")
    found = gs.regions(["NH_WHITE", "NH_BLACK", "HISP"], tracts, total="TOTPOP", k=8)
    assert found.kept >= kept  # scikit-learn's, from benchmarks/regions.py
    assert found.cut_edges <= 0.9 * cut


def test_the_command_agrees_with_python(cli, tmp_path):
    found = gs.regions("Nonwhite=NWBIR74", gs.datasets.load("sids2"), total="BIR74", k=4)
    done = cli(*BIRTHS, "-k", 4, "--out", tmp_path / "r.csv", "--plot", tmp_path / "r.svg")
    assert f"kept {found.kept:.4f}" in done.stdout
    assert "Nonwhite, as a share" in (tmp_path / "r.svg").read_text()
    table = pd.read_csv(tmp_path / "r.csv")
    assert list(table) == ["id", "region"]
    assert table["region"].tolist() == found.labels.tolist()
    done = cli(*BIRTHS, "-k", 4, "--out", tmp_path / "r.gpkg", "--format", "json")
    assert json.loads(done.stdout) == found.to_frame().to_dict("records")
    assert gpd.read_file(tmp_path / "r.gpkg")["region"].tolist() == found.labels.tolist()


def test_a_refusal_names_the_flags_that_mend_it(cli):
    done = cli(*BIRTHS, "-k", 9, "--min-population", 100_000)
    assert done.status == 2 and "Lower -k or --min-population." in done.stderr


def test_each_place_gets_its_own_regions(cli, tmp_path):
    options = ["--groups", "HC7984", "--total", "PO7984", "-k", 2, "--by", "STATE_NAME"]
    cli("regions", "stl", *options, "--out", tmp_path / "r.gpkg")
    regions = gpd.read_file(tmp_path / "r.gpkg").groupby("place")["region"].nunique()
    assert regions.to_dict() == {"Illinois": 2, "Missouri": 2}


def test_the_figure_draws_each_border_and_number():
    found = divide(scattered(1, 36), gs.generators.lattice(6, 6), k=3)
    ax = gs.plot.regions(found, group="b")
    assert len(ax.collections[-1].get_segments()) == found.cut_edges
    centers = basemap_of(found.graph).centers
    under = {t.get_text(): (centers == t.get_position()).all(axis=1) for t in ax.texts}
    assert [found.labels[under[number]].item() for number in "123"] == [1, 2, 3]
    with pytest.raises(gs.InputError, match="no group"):
        gs.plot.regions(found, group="c")
    ax = gs.plot.regions("NWBIR74", gs.datasets.load("sids2"), total="BIR74", k=1)
    assert not ax.collections[-1].get_segments()
