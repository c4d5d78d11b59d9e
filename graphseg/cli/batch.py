"""Run one job on many maps: in parallel, past bad files, and from where an earlier run stopped."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from graphseg import _progress
from graphseg.cli.options import GraphOptions, WorkerOptions, grouped
from graphseg.cli.output import format_records, print_message
from graphseg.errors import ConvergenceError, GraphsegWarning, InputError, few
from graphseg.io.atomic import atomic_file, check_output, check_output_folder
from graphseg.io.journal import Journal, fingerprint

if TYPE_CHECKING:
    from graphseg.graph.core import WeightedGraph

Job = Callable[["WeightedGraph"], tuple[list[dict[str, Any]], list[str]]]
"""From a graph to its records and any notes on them. It must pickle, and have a stable repr."""

OutOption = Annotated[
    Path | None,
    grouped(
        "Cores and clusters",
        "--out",
        "PATH",
        "Also save the records, in a folder or a .csv or .json file. A rerun resumes from there.",
    ),
]

# Below this, starting worker processes costs more than they save.
_WORTH_PROCESSES_BYTES = 50_000_000


@dataclass
class Outcome:
    """What came of one map, or of all of them."""

    records: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str = ""
    status: int = 0


def run_batch(
    command: str,
    job: Job,
    sources: Sequence[str],
    reading: GraphOptions,
    workers: WorkerOptions,
    out: Path | None = None,
) -> Outcome:
    """Return every map's records, each led by ``graph``, and the worst exit status."""
    reading.refuse_without_table()
    saved = None if out is None else _SavedBatch(command, out, job, sources, reading)
    outcomes = {} if saved is None else saved.recall(sources)
    waiting = [source for source in dict.fromkeys(sources) if source not in outcomes]
    for source, outcome in outcomes.items():
        _tell(outcome, source, len(sources))
    for source, outcome in zip(waiting, _attempts(job, waiting, reading, workers), strict=True):
        outcomes[source] = outcome
        _tell(outcome, source, len(sources))
        if saved is not None and not outcome.status:
            saved.store(source, outcome)
    whole = Outcome(
        records=[
            {"graph": name, **record} for name in sources for record in outcomes[name].records
        ],
        notes=list(dict.fromkeys(note for name in sources for note in outcomes[name].notes)),
        status=max(outcome.status for outcome in outcomes.values()),
    )
    if saved is not None and whole.records:
        saved.write(whole.records)
    return whole


class _SavedBatch:
    """The file of records, and the journal beside it."""

    def __init__(
        self, command: str, out: Path, job: Job, sources: Sequence[str], reading: GraphOptions
    ) -> None:
        is_file = out.suffix.lower() in (".csv", ".json")
        self._file = out.expanduser() if is_file else check_output_folder(out) / f"{command}.csv"
        if is_file or self._file.exists():
            check_output(self._file, inputs=(*sources, reading.data))
        self._journal = Journal(self._file.with_name(f".{self._file.name}.journal"))
        self._settings = fingerprint(
            [reading.data] if reading.data else [], (command, job, reading)
        )
        self._digests: dict[str, str] = {}

    def recall(self, sources: Sequence[str]) -> dict[str, Outcome]:
        done, changed = {}, []
        for source in sources:
            self._digests[source] = fingerprint([source], self._settings)
            entry = self._journal.recall(source)
            if entry is not None and entry[0] == self._digests[source]:
                done[source] = Outcome(**entry[1])
            elif entry is not None:
                changed.append(source)
        if done:
            _progress.notice(f"Resuming: {len(done):,} of {len(sources):,} maps are already done.")
        if changed:
            print_message("note", f"The input or options changed, so redoing {few(changed)}.")
        return done

    def store(self, source: str, outcome: Outcome) -> None:
        self._journal.store(source, self._digests[source], asdict(outcome))

    def write(self, records: list[dict[str, Any]]) -> None:
        with atomic_file(self._file) as temporary:
            text = format_records(records, self._file.suffix.lower()[1:])
            temporary.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def _attempts(
    job: Job, sources: list[str], reading: GraphOptions, workers: WorkerOptions
) -> Iterator[Outcome]:
    from graphseg.parallel import stream_tasks, worker_count

    size = sum(os.path.getsize(source) for source in sources if os.path.isfile(source))
    jobs = 1 if workers.jobs is None and size < _WORTH_PROCESSES_BYTES else workers.jobs
    if len(sources) == 1:
        jobs = workers.jobs
    if workers.scheduler or min(worker_count(jobs), len(sources)) > 1:
        # Workers have working folders of their own.
        sources = [_absolute(source) for source in sources]
        if reading.data:
            reading = replace(reading, data=_absolute(reading.data))
    return stream_tasks(
        partial(_attempt, job, reading),
        sources,
        jobs=jobs,
        scheduler=workers.scheduler,
        label="Maps" if len(sources) > 1 else None,
    )


def _absolute(source: str) -> str:
    return os.path.abspath(source) if os.path.exists(source) else source


def _attempt(job: Job, reading: GraphOptions, source: str) -> Outcome:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GraphsegWarning)
        try:
            with _progress.task("Reading the map"):
                graph = reading.load(source)
            outcome = Outcome(*job(graph))
        except InputError as error:
            outcome = Outcome(error=str(error), status=2)
        except ConvergenceError as error:
            outcome = Outcome(error=str(error), status=1)
    outcome.warnings = list(dict.fromkeys(str(warning.message) for warning in caught))
    return outcome


def _tell(outcome: Outcome, source: str, count: int) -> None:
    messages = [("warning", text) for text in outcome.warnings]
    for kind, text in [*messages, ("error", outcome.error)] if outcome.error else messages:
        is_clear = count == 1 or os.path.basename(source) in text
        print_message(kind, text if is_clear else f"{source}: {text}")
