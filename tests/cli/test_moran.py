import io
import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import graphseg as gs

COLUMNS = (
    "graph variable weights n I expected lower upper position alternative p_norm p_rand p_sim h1"
)
BIRTHS = ("moran", "sids2", "--value", "NWBIR74", "--total", "BIR74")


@pytest.fixture(scope="module")
def counties():
    return gs.datasets.load("sids2")


def records(done):
    assert done.status == 0, done.stderr
    return pd.DataFrame(json.loads(done.stdout))


def test_json_and_csv_hold_the_librarys_numbers(cli, counties):
    options = ("--seed", 3, "--exact", "--alternative", "greater", "--format")
    found = records(cli(*BIRTHS, *options, "json"))
    expected = gs.moran(
        gs.share("NWBIR74", "BIR74", counties), counties, weights=list("APLM"), exact=True,
        alternative="greater", rng=3,
    ).to_frame()  # fmt: skip
    assert list(found.columns[:14]) == COLUMNS.split()
    pd.testing.assert_frame_equal(found[expected.columns], expected)
    pd.testing.assert_frame_equal(
        pd.read_csv(io.StringIO(cli(*BIRTHS, *options, "csv").stdout)), found
    )


def test_the_table_fits_a_terminal_and_explains_l(cli):
    printed = cli(*BIRTHS).stdout
    assert "0.7313" in printed
    assert "low I means clustered" in " ".join(printed.split())
    assert max(len(line) for line in printed.splitlines()[2:8]) <= 80
    assert "Note" not in printed


def test_a_shuffled_table_gives_the_same_results(cli, counties, tmp_path):
    table = counties.data[["FIPS", "NWBIR74", "BIR74"]].set_axis(
        ["GEOID", "Some, all", "all"], axis=1
    )
    table.sample(frac=1, random_state=0).to_csv(tmp_path / "t.csv", index=False)
    options = ("--seed", 1, "--format", "json")
    joined = cli(
        "moran",
        "sids2",
        "--data",
        tmp_path / "t.csv",
        "--value",
        "Some, all",
        "--total",
        "all",
        *options,
    )
    pd.testing.assert_frame_equal(
        *(records(done).drop(columns="variable") for done in (joined, cli(*BIRTHS, *options)))
    )


def test_covariates_give_the_residuals_results(cli, counties):
    arguments = (
        "moran",
        "sids2",
        "--value",
        "SID74",
        "--covariates",
        "BIR74,NWBIR74",
        "--weights",
        "m2",
    )
    (row,) = records(cli(*arguments, "--format", "json")).itertuples()
    expected = gs.moran("SID74", counties, weights="M2", covariates=["BIR74", "NWBIR74"])
    assert (row.I, row.upper, row.p_rand) == (expected.I, expected.upper, None)
    assert "residuals on BIR74, NWBIR74" in cli(*arguments).stdout


@pytest.mark.parametrize("suffix", [".csv", ".gpkg"])
def test_local_writes_one_row_per_area(cli, counties, tmp_path, suffix):
    path = tmp_path / f"local{suffix}"
    assert cli(*BIRTHS, "--local", path, "--seed", 1).status == 0
    table = pd.read_csv(path) if suffix == ".csv" else gpd.read_file(path)
    y = gs.share("NWBIR74", "BIR74", counties)
    local = gs.local_moran(y, counties, rng=1)
    assert table.id.astype(int).tolist() == counties.ids.astype(int).tolist()
    assert table.cluster.tolist() == local.cluster.tolist()
    assert table.contribution.sum() == pytest.approx(local.I)
    assert table.D.to_numpy() == pytest.approx(gs.compare_weights(y, counties).D.to_numpy())
    assert suffix == ".csv" or table.geometry.geom_equals(counties.geometry, align=False).all()


def test_missing_values_stop_unless_a_rule_is_given(cli, counties, tmp_path):
    table = counties.data[["FIPS"]].assign(gappy=np.r_[np.nan, np.arange(99)], flat=2)
    table.to_csv(tmp_path / "t.csv", index=False)
    start = ("moran", "sids2", "--data", tmp_path / "t.csv", "--value")
    for name, cause in (("gappy", "--missing drop"), ("flat", "constant")):
        refused = cli(*start, name)
        assert (refused.status, refused.stdout) == (2, "")
        assert cause in refused.stderr
    options = ("--format", "json", "--weights", "M", "--local", tmp_path / "l.csv", "--missing")
    assert records(cli(*start, "gappy,BIR74", *options, "neighbors")).n.tolist() == [100, 100]
    assert records(cli(*start, "gappy,BIR74", *options, "drop")).n.tolist() == [99, 100]
    local = pd.read_csv(tmp_path / "l.csv")
    assert (len(local), local.gappy_Is.count(), local.BIR74_Is.count()) == (100, 99, 100)
    assert set(local.weights) == {"M"}


def test_advice_never_spoils_machine_readable_output(cli):
    arguments = ("moran", "georgia", "--value", "PctBlack,PctRural")
    assert "Note: Moran's I is middling" in cli(*arguments).stdout
    done = cli(*arguments, "--format", "json")
    assert len(records(done)) == 8
    assert "do not rank" in done.stderr


def test_many_maps_go_past_a_bad_one_and_resume(cli, counties, tmp_path):
    gs.write_graph(counties, tmp_path / "copy.json")
    arguments = (
        "moran",
        "sids2",
        "georgia",
        tmp_path / "copy.json",
        *BIRTHS[2:],
        "--out",
        tmp_path / "all.csv",
    )
    first, again = cli(*arguments), cli(*arguments)
    assert first.status == 2
    assert "georgia" in first.stderr
    assert "ranks maps" in first.stdout
    assert again.stdout == first.stdout
    assert len(pd.read_csv(tmp_path / "all.csv")) == 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--local", "l.txt"), ".gpkg"),
        (("--local", "no/folder/l.csv"), "does not exist"),
        (("--local", "l.csv", "georgia"), "one map"),
        (("--local", "t.csv", "--data", "t.csv"), "overwrite"),
        (("--fdr", "5"), "between 0 and 1"),
        (("--alternative", "up"), "two-sided"),
        (("--permutations", "-1"), "whole number"),
        (("--weights", "A,Q"), "Unknown weights"),
    ],
)
def test_bad_options_are_refused_before_the_map_is_read(
    cli, tmp_path, monkeypatch, options, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.csv").write_text("id,x\n1,2\n")
    done = cli("moran", "absent.json", "--value", "x", *options)
    assert (done.status, done.stdout) == (2, "")
    assert message in done.stderr


def test_a_table_of_another_year_stops(cli, shared):
    done = cli(
        "moran", shared / "data/dual_graphs/tract/tract17.json.gz", "--value", "P2_002N",
        "--data", shared / "data/cre/pl94/DECENNIALPL2020.P2-Data.csv.gz", "--missing", "drop",
    )  # fmt: skip
    assert (done.status, done.stdout) == (2, "")
    assert "different years" in done.stderr
