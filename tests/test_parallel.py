import os
import warnings

import numpy as np
import pytest

import graphseg as gs
from graphseg import _progress, parallel


@pytest.mark.parametrize("threads", [True, False])
def test_results_keep_their_order_and_ignore_the_workers(threads):
    def draw(seed):
        return np.random.default_rng(seed).random()

    expected = [draw(seed) for seed in parallel.spawn_seeds(1, 20)]
    assert (
        parallel.run_tasks(draw, parallel.spawn_seeds(1, 20), jobs=2, threads=threads) == expected
    )
    assert len(set(expected)) == 20


@pytest.mark.parametrize(("jobs", "threads"), [(1, False), (2, True), (2, False)])
def test_a_worker_starts_no_workers_of_its_own(jobs, threads):
    counts = parallel.run_tasks(parallel.worker_count, [None] * 2, jobs=jobs, threads=threads)
    assert counts == [1, 1]


def test_warnings_come_back_from_other_processes():
    def task(_):
        warnings.warn("filled", gs.GraphsegWarning, stacklevel=1)
        return os.getpid()

    with pytest.warns(gs.GraphsegWarning, match="filled"):
        assert os.getpid() not in parallel.run_tasks(task, range(2), jobs=2)


def test_bad_jobs_and_seeds():
    with pytest.raises(gs.InputError):
        parallel.worker_count(0)
    with pytest.raises(gs.InputError):
        parallel.spawn_seeds(-1, 2)


def test_long_work_shows_progress_in_a_log(monkeypatch):
    import threading

    lines, told = [], threading.Event()
    monkeypatch.setattr(_progress, "_always", True)
    monkeypatch.setattr(_progress, "_LOG_INTERVAL", 0.01)
    monkeypatch.setattr(
        _progress, "notice", lambda line: "25%" in line and (lines.append(line), told.set())
    )
    with _progress.task("Sampling", 4) as advance:
        advance()
        assert told.wait(30)
    assert lines[0].startswith("Sampling: 25%")
