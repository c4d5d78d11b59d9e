"""Chains as plain values, so that they can cross to a worker or wait on a disk."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from graphseg.errors import ConvergenceError
from graphseg.estimators.mcmc.moves import move_records
from graphseg.estimators.mcmc.sampler import Sampler, State

Jump = Callable[[State, np.random.Generator], None]
"""A move between modes, which a chain makes between two stages of a run."""


@dataclass(frozen=True, eq=False)
class Chain:
    """A sampler's state, the state of its random numbers, and the CPU time spent so far."""

    state: State
    random: Mapping[str, Any]
    cpu_seconds: float = 0.0


@dataclass(frozen=True, eq=False)
class Snapshot:
    """All that a run needs to go on as if it had never stopped."""

    chains: Sequence[Chain]
    draws: Mapping[str, Iterable[np.ndarray]]  # chain by chain, so that they can be read lazily
    counters: Mapping[str, int]


class Checkpoints(Protocol):
    """Somewhere to leave snapshots. A key stands for the data, model, options and seed of a run."""

    def load(self, key: str) -> Snapshot | None:
        """Return the state that the run should start from, if there is one."""

    def offer(self, key: str, snapshot: Snapshot, interrupted: bool) -> None:
        """Keep the snapshot or pass it up. Its draws are only valid during the call."""


def advance_chain(
    task: tuple[Chain, Jump | None], sampler: Sampler, calls: Sequence[tuple[int, int]], adapt: bool
) -> tuple[Chain, list[Mapping[str, np.ndarray]]]:
    """Make any jump, then each (draws, thin) call; return the new chain and the calls' draws.

    The given chain is left as it was, so an interruption or a worker's retry does no harm.
    """
    chain, jump = task
    started = time.thread_time()
    state = {name: np.array(values) for name, values in chain.state.items()}
    rng = np.random.default_rng(0)
    rng.bit_generator.state = dict(chain.random)
    try:
        if jump:
            jump(state, rng)
        blocks = [sampler.advance(state, rng, draws, thin, adapt) for draws, thin in calls]
    except (FloatingPointError, ZeroDivisionError) as error:
        raise ConvergenceError(
            f"Sampling broke down: {error}. The data may not identify this model; "
            "try a simpler one, or firmer priors."
        ) from error
    for move in move_records(state).values() if adapt else ():
        move["proposed"] = move["accepted"] = 0  # rates are reported from after warm-up
    spent = chain.cpu_seconds + time.thread_time() - started
    return Chain(state, rng.bit_generator.state, spent), blocks
