"""Run one job on many maps: in parallel, past bad ones, and from where a run stopped."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from graphseg import _progress
from graphseg._records import Rows, rows_of
from graphseg.cli.flags import with_flags
from graphseg.cli.options import FORMAT, PlaceOptions, WorkerOptions, work_option
from graphseg.cli.output import Format, print_message, print_records, print_text, save_records
from graphseg.errors import InputError, few
from graphseg.io.atomic import check_output, check_output_folder
from graphseg.io.journal import Journal, Section, code_digest, fingerprints

Job = Callable[..., Any]
"""From a map and the keywords of `Places` to a result or its rows.

It is a dataclass of a command's options, so it pickles, and its repr tells whether they changed.
"""
Maps = dict[str, Sequence[str]]

# Below this, starting worker processes costs more than they save.
_WORTH_PROCESSES_BYTES = 50_000_000


@dataclass
class _Map:
    """What came of one map. ``refused`` names its places that have only a reason."""

    rows: Rows = field(default_factory=list)
    refused: list[str] = field(default_factory=list)
    messages: list[tuple[str, str]] = field(default_factory=list)
    status: int = 0


class Done:
    """What came of a batch.

    ``records`` are led by ``graph``, and with ``--by`` by ``place``. A place that could not be
    measured has one, with only a ``reason``. ``measured`` leaves those out, and its ``graph`` names
    the place too, for use in headings.
    """

    def __init__(self, found: dict[str, _Map], finish: Callable[[Rows], Rows]) -> None:
        self.status = max(each.status for each in found.values())
        rows = [{"graph": name} | row for name, each in found.items() for row in each.rows]
        self.records = rows and finish(rows)
        self.measured: Rows = []
        self.refused: Rows = []
        for record in self.records:
            if "reason" in record:
                record["reason"] = with_flags(record["reason"] or "") or None
            name, place = record["graph"], record.get("place")
            kind = self.refused if place in found[name].refused else self.measured
            kind.append(record | {"graph": f"{name}, {place}" if place else name})
        if any("place" in record for record in rows):
            # Every run by place has the same columns, whichever places have a reason.
            empty = dict.fromkeys([*(name for row in self.measured for name in row), "reason"])
            self.records = [empty | record for record in self.records]

    def show(self, format: Format, print_table: Callable[[Rows], None]) -> None:
        """Print the records; for the terminal, with the command's own function."""
        if format != Format.table:
            print_records(self.records, format)
        elif self.measured:
            print_table(self.measured)
            if self.refused:
                print("\nNot measured:")
            for record in self.refused:
                print_text(f"{record['graph']}: {record['reason']}")


@dataclass(frozen=True)
class Batch(WorkerOptions):
    """Where the maps are measured, and where their records go."""

    format: Format = FORMAT
    out: Path | None = work_option(
        "PATH",
        "Also save the records, in a folder or a .csv or .json file. A rerun resumes from there.",
    )

    def records_file(self, command: str) -> Path | None:
        """Return the file in which ``--out`` saves a command's records."""
        if self.out is None or self.out.suffix.lower() in (".csv", ".json"):
            return self.out and check_output(self.out)
        return check_output_folder(self.out) / f"{command}.csv"

    def run(
        self,
        command: str,
        job: Job,
        sources: Sequence[str],
        reading: PlaceOptions,
        finish: Callable[[Rows], Rows] = list,
        also: Callable[[Any, Any], None] | None = None,
    ) -> Done:
        """Run a job on every map, and save the records.

        ``finish`` sees the records of all maps at once. ``also`` is given each result and its map,
        so with it every map is measured afresh.
        """
        from graphseg.places import conditions

        maps, file = reading.maps(sources), self.records_file(command)
        conditions(reading.where or ())
        saved = None if file is None else _Saved(file, maps, job, reading)
        resumed = None if also else saved
        found = resumed.finished() if resumed else {}
        for name, outcome in found.items():
            _tell(outcome, name, len(maps))
        waiting = {name: files for name, files in maps.items() if name not in found}
        outcomes = self._spread(partial(_measured, job, also), reading, waiting, resumed)
        for name, outcome in zip(waiting, outcomes, strict=True):
            found[name] = outcome
            _tell(outcome, name, len(maps))
            if saved and not outcome.status:
                saved.store(name, outcome)
        found = {name: found[name] for name in maps}
        done = Done(found, finish)
        if saved and done.measured:
            saved.write(found, finish)
        return done

    def _spread(
        self, measure: Callable[..., _Map], reading: PlaceOptions, maps: Maps, saved: _Saved | None
    ) -> Iterator[_Map]:
        """Spread the maps over the workers; or with ``--by``, each map's places."""
        from graphseg.parallel import connected, stream_tasks, worker_count

        if reading.by:
            with connected(self.scheduler) as client, _progress.task("Maps", len(maps)) as advance:
                for name, files in maps.items():
                    resume = saved and saved.places(name)
                    yield measure(reading, files, jobs=self.jobs, scheduler=client, resume=resume)
                    advance()
            return
        jobs, parts, label = self.jobs, list(maps.values()), None
        if len(maps) > 1:
            size = sum(os.path.getsize(name) for name in maps if os.path.isfile(name))
            jobs, label = 1 if jobs is None and size < _WORTH_PROCESSES_BYTES else jobs, "Maps"
        if self.scheduler or min(worker_count(jobs), len(maps)) > 1:
            # Workers have working folders of their own.
            parts = [list(map(_absolute, files)) for files in parts]
            data, lookup = _absolute(reading.data), _absolute(reading.lookup)
            reading = replace(reading, data=data, lookup=lookup)
        measure = partial(measure, reading)
        yield from stream_tasks(measure, parts, jobs=jobs, scheduler=self.scheduler, label=label)


def _measured(
    job: Job, also: Any, reading: PlaceOptions, files: Sequence[str], **spreading: Any
) -> _Map:
    from graphseg.places import Places, attempt

    found = _Map()
    with attempt() as outcome:
        with _progress.task("Reading the map"):
            areas = reading.areas(files)
        result = job(areas, **reading.places, **spreading)
        found.rows = rows_of(result)
        if isinstance(result, Places):
            found.refused, found.status = list(result.reasons), int(bool(result.failed))
        if also:
            also(result, areas)
    found.messages = outcome.messages
    if outcome.error:
        found.messages.append(("error", str(outcome.error)))
        found.status = 2 if isinstance(outcome.error, InputError) else 1
    return found


def _absolute(name: Any) -> Any:
    return os.path.abspath(name) if name and os.path.exists(name) else name


def _tell(found: _Map, source: str, count: int) -> None:
    for kind, text in found.messages:
        is_clear = count == 1 or os.path.basename(source) in text
        print_message(kind, text if is_clear else f"{source}: {text}")


class _Saved:
    """A batch's file of records, and the journal beside it from which a rerun resumes."""

    def __init__(self, file: Path, maps: Maps, job: Job, reading: PlaceOptions) -> None:
        self._file, self._journal = file, Journal(file.with_name(f".{file.name}.resume"))
        sources = [source for files in maps.values() for source in files]
        # A folder that is read may hold the records of an earlier run.
        inputs = [name for name in sources if not (self._journal and os.path.isdir(name))]
        if file.exists():
            check_output(file, inputs=reading.inputs(inputs))
        digests = fingerprints(reading.inputs(sources), file)
        self._settings = _digest(code_digest(), job, reading, *map(digests.get, reading.inputs()))
        self._keys = {name: f"{self._settings} {name}" for name in maps}
        self._contents = {name: _digest(*map(digests.get, files)) for name, files in maps.items()}

    def finished(self) -> dict[str, _Map]:
        """Return what an earlier run found for the maps that have not changed since."""
        stored = {name: self._journal.get(key, [None]) for name, key in self._keys.items()}
        found = {k: _Map(**v[1]) for k, v in stored.items() if v[0] == self._contents[k]}
        if found:
            _progress.notice(f"Resuming: {len(found):,} of {len(stored):,} maps are already done.")
        return found

    def places(self, name: str) -> Section:
        return Section(self._journal, f"{self._keys[name]}\n{self._contents[name]} ")

    def store(self, name: str, found: _Map) -> None:
        self._journal[self._keys[name]] = self._contents[name], vars(found)

    def write(self, found: dict[str, _Map], finish: Callable[[Rows], Rows]) -> None:
        """Save the records, with the earlier rows of any map that has since gone bad."""
        failed = [name for name in found if not found[name].rows]
        stored = {name: self._journal.get(self._keys[name]) for name in failed}
        if earlier := {name: _Map(**entry[1]) for name, entry in stored.items() if entry}:
            kept = f"{self._file.name} keeps an earlier run's rows for {few(earlier)}"
            print_message("warning", f"{kept}, which failed.")
        save_records(Done(found | earlier, finish).records, self._file)
        if not any(outcome.status for outcome in found.values()):
            maps = [key for key in self._journal if "\n" not in key]
            self._journal.keep_only([key for key in maps if key.startswith(self._settings)])


def _digest(*things: Any) -> str:
    return hashlib.sha256(repr(things).encode()).hexdigest()
