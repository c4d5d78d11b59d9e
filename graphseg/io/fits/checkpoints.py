"""Snapshots of a long fit on disk, from which the same call resumes."""

from __future__ import annotations

import os
import re
import shutil
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from graphseg._progress import notice
from graphseg.errors import InputError, warn
from graphseg.estimators.mcmc.chains import Chain, Snapshot
from graphseg.io.atomic import atomic_file
from graphseg.io.fits.archive import Archive
from graphseg.io.journal import Journal
from graphseg.io.unpack import parsing

_INDEX = "checkpoints.jsonl"
_SNAPSHOT = re.compile(r"[0-9a-f]{40}\.zip")
_SAMPLING_PER_WRITE = 20  # writing takes at most a twentieth of a run


class CheckpointFolder:
    """A folder of snapshots, for the ``checkpoints`` option of any ``fit_*`` function.

    A fit that is called again with the same data, options and seed goes on from its last
    snapshot, and ends with the draws of an unbroken run. Any other fit warns and starts afresh.

    Parameters
    ----------
    path
        The folder, which is made at the first snapshot.
    interval
        The least number of seconds between snapshots. Ctrl-C takes one at once.
    """

    def __init__(self, path: str | os.PathLike[str], *, interval: float = 10.0) -> None:
        self.path, self.interval = Path(path).expanduser(), interval
        index = self._index = Journal(self.path / _INDEX)
        self.seed: int | None = index.get("seed")
        # A fit may be several runs. These are the ones that the earlier attempt had begun.
        self._expected: set[str] = set(index.get("keys", ()))
        self._begun: set[str] = set()
        self._due = time.monotonic() + interval

    def load(self, key: str) -> Snapshot | None:
        """Return the run's last snapshot, if it has one."""
        if key not in self._expected and self._expected - self._begun:
            warn(
                f"The checkpoint in {self.path} was made with other inputs or options, "
                "so the fit starts afresh."
            )
            self.clear()
        self._begun.add(key)
        file = self.path / f"{key}.zip"
        if not file.is_file():
            return None
        try:
            snapshot = _read_snapshot(file)
        except InputError:
            warn(f"The checkpoint {file} is damaged, so its run starts afresh.")
            return None
        done = snapshot.counters["warmed"] + snapshot.counters["sweeps"]
        notice(f"Resuming from a checkpoint, after {done:,} sweeps.")
        return snapshot

    def offer(self, key: str, snapshot: Snapshot, interrupted: bool) -> None:
        """Write the snapshot if one is due. A full disk costs the checkpoint, not the fit."""
        started = time.monotonic()
        if started < self._due and not interrupted:
            return
        try:
            self._index.update(seed=self.seed, keys=[*self._begun | self._expected])
            with atomic_file(self.path / f"{key}.zip") as temporary:
                _write_snapshot(snapshot, temporary)
        except InputError as error:
            warn(f"No checkpoint could be written, so this fit cannot be resumed: {error}")
            self._due = float("inf")
            return
        now = time.monotonic()
        pause = max(self.interval, _SAMPLING_PER_WRITE * (now - started))
        self._due = now + (pause if self.interval else 0)

    def clear(self) -> None:
        """Delete the snapshots, and the folder if nothing else is in it."""
        self._expected = set()
        with suppress(OSError):
            for entry in self.path.iterdir():
                if entry.name == _INDEX or _SNAPSHOT.fullmatch(entry.name):
                    entry.unlink()
                elif entry.name.startswith(".graphseg-"):  # left by a process killed as it wrote
                    shutil.rmtree(entry)
            self.path.rmdir()


def _write_snapshot(snapshot: Snapshot, path: Path) -> None:
    chains = [{**vars(chain), "state": list(chain.state)} for chain in snapshot.chains]
    with Archive(path, "w") as archive:
        record = {"counters": snapshot.counters, "chains": chains, "draws": list(snapshot.draws)}
        archive.put_value("record", record)
        for k, chain in enumerate(snapshot.chains):
            for name, values in chain.state.items():
                archive.put_array(f"state/{k}/{name}", values)
        for name, by_chain in snapshot.draws.items():
            for k, draws in enumerate(by_chain):
                archive.put_array(f"draws/{k}/{name}", draws)


def _read_snapshot(path: Path) -> Snapshot:
    def by_chain(name: str) -> Iterator[np.ndarray]:
        with Archive(path) as again:
            yield from (again.array(f"draws/{k}/{name}") for k in range(len(chains)))

    with parsing("It is damaged"), Archive(path) as archive:
        if archive.testzip() is not None:
            raise ValueError("a checksum does not match")
        record = archive.value("record")
        chains = [
            Chain(
                {name: archive.array(f"state/{k}/{name}") for name in chain["state"]},
                chain["random"],
                chain["cpu_seconds"],
            )
            for k, chain in enumerate(record["chains"])
        ]
    return Snapshot(chains, {name: by_chain(name) for name in record["draws"]}, record["counters"])
