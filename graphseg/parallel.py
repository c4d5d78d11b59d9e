"""The one place that spreads work over cores or a Dask cluster."""

from __future__ import annotations

import itertools
import os
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext, suppress
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

from graphseg import _progress
from graphseg.errors import ConvergenceError, InputError

Given = ParamSpec("Given")
Item = TypeVar("Item")
Result = TypeVar("Result")

_CONNECT_SECONDS = 4
_WORKER_SECONDS = 20
_RESUME = "Start it again and repeat the command: a run that saves its results resumes."
_thread = threading.local()
_setting_blas = threading.RLock()


class WorkersLost(ConvergenceError):
    """The workers are gone, so no other part of the run can go on either."""


def limit_in_force() -> int | None:
    """Return the most cores that the work in hand may use, or None if there is no limit."""
    return getattr(_thread, "limit", None)


def worker_count(jobs: int | None = None) -> int:
    """Return how many workers to use: all cores by default, and no more than a limit in force."""
    limit = limit_in_force()
    if jobs is None or jobs == -1:
        return limit or _cores()
    if jobs < 1:
        raise InputError(f"jobs is {jobs}. Give 1 or more, or leave it out to use all cores.")
    return min(jobs, limit or jobs)


@contextmanager
def limited(jobs: int | None) -> Iterator[None]:
    """Keep all work within to ``jobs`` cores, if that is given. BLAS then keeps to one thread."""
    if jobs is None or jobs == -1:
        yield
        return
    import scipy.linalg  # noqa: F401  It has a BLAS of its own, which must be loaded to be limited.

    with _at_most(worker_count(jobs)), single_threaded_blas():
        yield


def limited_by_jobs(function: Callable[Given, Result]) -> Callable[Given, Result]:
    """Make a function's keyword ``jobs`` a limit on everything that it calls."""

    @wraps(function)
    def within_limit(*args: Given.args, **keywords: Given.kwargs) -> Result:
        with limited(cast("int | None", keywords.get("jobs"))):
            return function(*args, **keywords)

    return within_limit


def spawn_seeds(rng: Any, count: int) -> list[np.random.SeedSequence]:
    """Return one independent seed per task, so that results do not depend on the workers."""
    try:
        entropy = np.random.default_rng(rng).integers(2**63, size=4)
    except (TypeError, ValueError):
        raise InputError(
            f"The seed {rng!r} cannot be used. Give a whole number from 0 up, or a NumPy Generator."
        ) from None
    return np.random.SeedSequence(entropy.tolist()).spawn(count)


def run_tasks(
    function: Callable[[Item], Result], items: Iterable[Item], **options: Any
) -> list[Result]:
    """Return ``[function(item) for item in items]``. The options are `stream_tasks`'s."""
    return list(stream_tasks(function, items, **options))


def stream_tasks(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    jobs: int | None = None,
    scheduler: Any = None,
    threads: bool = False,
    label: str | None = None,
) -> Iterator[Result]:
    """Yield ``function(item)`` for each item, in order.

    Parameters
    ----------
    jobs
        Cores on this machine, for the tasks and for any work that they spread; all by default.
    scheduler
        The address of a Dask scheduler, or a ``Client``, to use in place of this machine.
    threads
        Use threads and not processes, for functions that release the GIL.
    label
        Show progress under this name.
    """
    items = list(items)
    cores = worker_count(jobs)
    workers = min(cores, len(items))
    results: Iterator[Result]
    if scheduler is not None:
        results = _on_cluster(function, items, scheduler)
    elif workers <= 1:
        results = map(_at_most(cores)(function), items)
    elif threads:
        results = _on_threads(function, items, workers)
    else:
        results = _on_processes(function, items, workers)
    with _progress.task(label, len(items)) if label else nullcontext(lambda: None) as advance:
        for result in results:
            advance()
            yield result


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Stop BLAS from starting threads of its own, which would compete with ours."""
    from threadpoolctl import threadpool_limits

    # The setting is the whole process's. A second thread would save our 1, and restore it later.
    if not _setting_blas.acquire(blocking=False):
        yield
        return
    try:
        with threadpool_limits(1, user_api="blas"):
            yield
    finally:
        _setting_blas.release()


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """Give a Dask client for an address, closed afterwards. A client or None passes through."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A scheduler needs Dask. Install graphseg with the extra "cluster".'
        ) from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TimeoutError):
        raise InputError(
            f"No Dask scheduler answers at {scheduler}. Start one with `dask scheduler` and give "
            "the address that it prints, or leave the scheduler out to use this machine."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The scheduler at {scheduler} has no workers. "
                f"Start some with `dask worker {scheduler}`."
            ) from None
        yield client


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def _at_most(cores: int) -> Iterator[None]:
    """Limit this thread's work in a block or, as a decorator, in each call of a function."""
    before = limit_in_force()
    _thread.limit = cores
    try:
        yield
    finally:
        _thread.limit = before


def _in_other_process(function: Callable[[Item], Result], item: Item) -> tuple[Result, list[Any]]:
    """Run a task, and bring its warnings home with its result."""
    with warnings.catch_warnings(record=True) as caught, single_threaded_blas():
        warnings.simplefilter("always")
        return _at_most(1)(function)(item), [warning.message for warning in caught]


def _unpack(outcome: tuple[Result, list[Any]]) -> Result:
    for warning in outcome[1]:
        warnings.warn(warning, stacklevel=2)
    return outcome[0]


def _windowed(
    submit: Callable[[Item], Any], items: list[Item], width: int
) -> Generator[Any, None, None]:
    """Yield the items' futures in order, holding at most ``width`` of them at once."""
    waiting = iter(items)
    pending = deque(map(submit, itertools.islice(waiting, width)))
    try:
        while pending:
            yield pending[0]
            pending.popleft()
            pending.extend(map(submit, itertools.islice(waiting, 1)))
    finally:
        for future in pending:
            future.cancel()


def _on_threads(
    function: Callable[..., Result], items: list[Item], workers: int
) -> Iterator[Result]:
    with ThreadPoolExecutor(workers) as pool:
        submit = partial(pool.submit, _at_most(1)(function))
        with closing(_windowed(submit, items, 4 * workers)) as futures:
            yield from (future.result() for future in futures)


def _on_processes(
    function: Callable[[Item], Result], items: list[Item], workers: int
) -> Iterator[Result]:
    from joblib import Parallel, delayed
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    tasks = (delayed(_in_other_process)(function, item) for item in items)
    try:
        yield from map(_unpack, Parallel(workers, return_as="generator", max_nbytes=None)(tasks))
    except TerminatedWorkerError:
        raise WorkersLost(
            "A worker process ended abruptly, most likely for lack of memory. Use fewer jobs."
        ) from None


def _on_cluster(
    function: Callable[[Item], Result], items: list[Item], scheduler: Any
) -> Iterator[Result]:
    with connected(scheduler) as client:
        from distributed import KilledWorker

        def submit(item: Item) -> Any:
            # Bound in one callable, so that Dask does not search the item for keys of its own.
            return client.submit(partial(_in_other_process, function, item), pure=False)

        try:
            width = max(4 * sum(client.nthreads().values()), 8)
            for future in _windowed(submit, items, width):
                yield _unpack(_result(future, client))
        except KilledWorker:
            raise WorkersLost(
                "A task ended every worker that tried it. Give the workers more memory."
            ) from None
        except (CancelledError, OSError, RuntimeError):
            if _answers(client):
                raise
            raise WorkersLost(f"The Dask scheduler no longer answers. {_RESUME}") from None


def _result(future: Any, client: Any) -> Any:
    """Wait for a task for as long as the cluster has workers, or may be restarting one."""
    staffed, patience = time.monotonic(), 2
    # A finished task is not safe yet, since its result is lost with the worker that holds it.
    while future.status != "error":
        with suppress(TimeoutError):
            return future.result(timeout=patience)
        patience = 2 * patience if future.done() else 2  # a large result is slow to fetch
        if client.nthreads():
            staffed = time.monotonic()
        elif time.monotonic() - staffed > _WORKER_SECONDS:
            raise WorkersLost(f"The Dask cluster has lost its last worker. {_RESUME}")
    return future.result()


def _answers(client: Any) -> bool:
    try:
        return client.status == "running" and client.nthreads() is not None
    except (OSError, RuntimeError, AttributeError):
        return False
