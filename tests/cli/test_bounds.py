import csv
import io
import json
import os
import subprocess
import sys

import pytest

import graphseg as gs

COLUMNS = ["graph", "nodes", "edges", "components", "islands", "weights", "lower", "upper"]


@pytest.fixture
def rings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for n in (6, 8):
        gs.write_graph(gs.generators.cycle(n), f"ring{n}.json")
    return ["ring6.json", "ring8.json"]


def test_georgia_as_in_the_paper(cli, shared):
    done = cli("bounds", shared / "data/dual_graphs/county/county13.json")
    row = next(line for line in done.stdout.splitlines() if line.startswith("A "))
    assert row.split()[:6] == ["A", "-0.5845", "1.0763", "-1.9019", "to", "1.9019"]
    assert "Under L a low I means clustered" in done.stdout


def test_json_and_csv_hold_the_same_records(cli, rings):
    records = json.loads(cli("bounds", *rings, "--format", "json").stdout)
    rows = list(csv.DictReader(io.StringIO(cli("bounds", *rings, "--format", "csv").stdout)))
    assert list(records[0]) == list(rows[0]) and list(rows[0])[:9] == [*COLUMNS, "residual"]
    assert [record["upper"] for record in records] == [float(row["upper"]) for row in rows]
    assert [records[0][name] for name in COLUMNS] == pytest.approx(
        ["ring6.json", 6, 6, 1, 0, "A", -1, 0.5]
    )


@pytest.mark.parametrize("jobs", [1, 2])
def test_one_bad_file_among_many(cli, rings, tmp_path, jobs):
    (tmp_path / "cut.json").write_text('{"nodes": [')
    done = cli("bounds", rings[0], "cut.json", rings[1], "--format", "json", "--jobs", jobs)
    assert done.status == 2 and "cut.json" in done.stderr and "Traceback" not in done.stderr
    assert [record["graph"] for record in json.loads(done.stdout)][::4] == rings


def test_names_stay_text(cli, rings):
    os.rename(rings[0], "=[red]1.json")
    assert cli("bounds", "=[red]1.json").stdout.startswith("=[red]1.json")
    assert "\n'=[red]1.json," in cli("bounds", "=[red]1.json", "--format", "csv").stdout


def test_certify(cli, rings):
    [record] = json.loads(
        cli("bounds", rings[0], "--weights=A", "--certify", "--format=json").stdout
    )
    assert record["certified"] and record["upper_min"] <= 0.5 <= record["upper_max"]
    assert "not certified" in cli("bounds", rings[0], "--certify", "--memory", 1e-9).stdout


def test_a_batch_resumes_and_notices_changes(cli, rings, monkeypatch):
    read, load = [], gs.read_graph
    monkeypatch.setattr(gs, "read_graph", lambda name, **k: read.append(name) or load(name, **k))

    def maps_read(*arguments):
        read.clear()
        done = cli("bounds", *arguments, "--out", "out", "--format", "csv")
        with open("out/bounds.csv") as saved:
            assert saved.read() == done.stdout
        return list(read)

    assert maps_read(rings[0]) == rings[:1]
    assert maps_read(*rings) == rings[1:]
    assert maps_read(*rings) == []
    gs.write_graph(gs.generators.cycle(7), rings[0])
    assert maps_read(*rings) == rings[:1]
    assert maps_read(*rings, "--weights", "M") == rings


def test_out_never_overwrites_an_input(cli, rings):
    assert cli("bounds", rings[0], "--out", rings[0]).status == 2
    assert gs.read_graph(rings[0]).n == 6


def test_a_small_map_needs_no_heavy_library(rings):
    command = [sys.executable, "-X", "importtime", "-m", "graphseg", "bounds", rings[0]]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"numba", "pandas", "libpysal", "networkx", "matplotlib"}
