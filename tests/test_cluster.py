"""A real Dask scheduler and two worker processes, on loopback."""

import os
import re
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from types import SimpleNamespace

import pandas as pd
import pytest

import graphseg as gs
from graphseg import parallel

distributed = pytest.importorskip("distributed", reason='needs the extra "cluster"')


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@contextmanager
def started(folder, workers):
    """Give a scheduler's address, its process and the workers', and a way to start one more."""
    address, processes = free_address(), []

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        processes.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    def start_worker():
        start("worker", address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny")

    try:
        start("scheduler", "--host", address)
        for _ in range(workers):
            start_worker()
        with distributed.Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
        yield address, processes, start_worker
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A client, and a function that starts one more worker."""
    with (
        started(tmp_path_factory.mktemp("dask"), 2) as (address, _, start_worker),
        distributed.Client(address, timeout=120, set_as_default=False) as client,
    ):
        yield client, start_worker


def test_a_batch_equals_the_local_one(cluster, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    maps = [f"{side}.json" for side in (3, 4, 5, 6)]
    for side, name in enumerate(maps, 3):
        gs.write_graph(gs.generators.hexagonal(side), name)
    local = cli("bounds", *maps, "--jobs", 1, "--format", "csv")
    remote = cli("bounds", *maps, "--scheduler", cluster[0].scheduler.address, "--format", "csv")
    assert (remote.status, remote.stdout) == (0, local.stdout)


def test_chains_and_rank_draws_equal_the_local_ones(cluster):
    counts = {"privileged": "NWBIR74", "deprived": "SID74", "total": "BIR74"}
    shares = pd.DataFrame({"NAME": list("abcd"), "PRED3_PE": [20, 21, 22, 30], "PRED3_PM": 3.0})
    results = []
    for where in {"jobs": 1}, {"scheduler": cluster[0]}:
        with pytest.warns(gs.GraphsegWarning, match="Not converged"):
            fit = gs.estimators.fit_ice(
                None, gs.datasets.load("sids2"), **counts, draws=20, warmup=20, rng=1, **where
            )
        results.append((fit.areas, gs.estimators.cre.rank(shares, rng=1, **where).table))
    for local, remote in zip(*results, strict=True):
        pd.testing.assert_frame_equal(local, remote, check_exact=True)


def test_a_batch_survives_the_death_of_a_worker(cluster, tmp_path):
    client, start_worker = cluster
    marker = tmp_path / "died"

    def task(item):
        if item == 5 and not marker.exists():
            marker.touch()
            os._exit(9)
        time.sleep(0.02)
        return item * item

    assert parallel.run_tasks(task, range(20), scheduler=client) == [i * i for i in range(20)]
    assert marker.exists() and len(client.nthreads()) == 1
    start_worker()


def test_a_closed_port_gives_a_clear_error(cli):
    done = cli("bounds", "georgia", "--scheduler", free_address())
    assert done.status == 2 and "No Dask scheduler answers" in done.stderr


# The command, with a process of the cluster ended as the first place is recorded.
LOSING = """
import os, sys
from graphseg import parallel
from graphseg.cli.main import main
from graphseg.io.journal import Journal
parallel._WORKER_SECONDS, victim, record = 1, [int(sys.argv.pop())], Journal.__setitem__
Journal.__setitem__ = lambda *entry: (record(*entry), victim and os.kill(victim.pop(), 9))
main()
"""


def test_a_result_that_is_lost_with_the_last_worker_is_not_awaited_for_ever(monkeypatch):
    def result(timeout=None):
        assert timeout is not None, "Dask would wait for a worker that never comes"
        raise TimeoutError

    monkeypatch.setattr(parallel, "_WORKER_SECONDS", 0)
    finished = SimpleNamespace(status="finished", done=lambda: True, result=result)
    with pytest.raises(parallel.WorkersLost, match="last worker"):
        parallel._result(finished, SimpleNamespace(nthreads=dict))


@pytest.mark.parametrize(("victim", "message"), [(0, "no longer answers"), (1, "last worker")])
def test_a_lost_cluster_gets_one_message_and_the_run_resumes(
    victim, message, cli, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    grid = gs.generators.lattice(20, 3)
    gs.write_graph(grid.with_data(pd.DataFrame({"row": [k // 3 for k in range(60)]})), "grid.json")
    line = ["bounds", "grid.json", "--by", "row", "--weights", "A", "--out", "rows.csv"]
    with started(tmp_path, 1) as (address, processes, _):
        remote = [*line, "--scheduler", address, str(processes[victim].pid)]
        done = subprocess.run(
            [sys.executable, "-c", LOSING, *remote],
            env=os.environ | {"GRAPHSEG_PROGRESS": "0"},
            capture_output=True,
            text=True,
            timeout=300,
        )
    assert done.returncode == 1 and re.fullmatch(f"error: .*{message}.*\n", done.stderr), (
        done.stderr
    )
    assert re.search(r"Resuming: \d+ of 20 places", cli(*line).stderr)
    assert len(pd.read_csv("rows.csv")) == 20
