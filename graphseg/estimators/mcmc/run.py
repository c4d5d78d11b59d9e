"""A run in progress: its chains, its kept draws and its schedule.

The schedule of calls to the sampler follows from the settings and the draws alone, never from a
clock or the number of workers. That is what makes a run reproducible and resumable.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from itertools import zip_longest

import numpy as np

from graphseg.errors import InputError
from graphseg.estimators.mcmc.chains import Chain, Jump, Snapshot, advance_chain
from graphseg.estimators.mcmc.convergence import RHAT_LIMIT, Check, chance_excess
from graphseg.estimators.mcmc.fingerprint import fingerprint
from graphseg.estimators.mcmc.moves import acceptance_rates
from graphseg.estimators.mcmc.posterior import FEWEST_DRAWS, Posterior
from graphseg.estimators.mcmc.running import BYTES_PER_VALUE, RunningMoments
from graphseg.estimators.mcmc.sampler import Sampler
from graphseg.estimators.mcmc.settings import Sampling
from graphseg.estimators.mcmc.store import DrawStore
from graphseg.parallel import run_tasks

_CALL_SECONDS = 0.25  # a kernel cannot be interrupted, so Ctrl-C waits for one call
_CALL_BYTES = 2**24
_LEAST_SWEEPS_PER_CALL = 10
_CLUSTER_CALLS = 8  # calls per task on a cluster, where a task must also carry the sampler
_FIRST_CHECK = 250
_OPEN_CAPACITY = 1000
_LEAST_CAPACITY = 20

Transform = Callable[[Posterior], Posterior]


class Run:
    """The chains of one sampler, moved on together one round at a time."""

    def __init__(
        self, sampler: Sampler, settings: Sampling, stream: int, transform: Transform | None
    ) -> None:
        self.sampler, self.settings, self._transform = sampler, settings, transform
        generators = [settings.chain_generator(stream, k) for k in range(settings.chains)]
        self.chains = [Chain(sampler.start(rng), rng.bit_generator.state) for rng in generators]
        self.warmed = self.sweeps = 0
        self._consistent = True
        self._call = max(_LEAST_SWEEPS_PER_CALL, int(_CALL_SECONDS / sampler.sweep_seconds))
        # A trial sweep gives the shapes, and compiles the kernels before threads race to.
        _, (trial,) = advance_chain((self.chains[0], None), sampler, [(1, 1)], adapt=True)
        self._plan({name: np.asarray(trial[name])[0] for name in sampler.variables})
        if settings.checkpoints is not None:
            self._key = fingerprint(sampler, settings, stream)
            if snapshot := settings.checkpoints.load(self._key):
                self._restore(snapshot)

    @property
    def thin(self) -> int:
        """The sweeps to the next draw, which are twice the last if the store must be halved."""
        store = self._parameters
        return store.stride * (2 if store.count == store.capacity else 1)

    @property
    def may_go_on(self) -> bool:
        """Whether the length is open and another draw fits under the cap."""
        return self.settings.draws is None and self.sweeps + self.thin <= self.settings.max_sweeps

    @property
    def can_be_checked(self) -> bool:
        """Whether enough draws of everything are kept for an R-hat."""
        return self._fields.count >= _LEAST_CAPACITY // 2

    def warm_up(self) -> int:
        """Run one round of warm-up, and return its sweeps."""
        sizes = self._call_sizes(self.settings.warmup - self.warmed, self._call)
        with self._round([(1, size) for size in sizes], adapt=True):
            self.warmed += sum(sizes)
        return sum(sizes)

    def draw(self) -> int:
        """Run one round towards the goal, and return its sweeps."""
        thin = self.thin
        per_call = max(1, min(self._call // thin, self._draws_per_call))
        sizes = self._call_sizes((self.goal - self.sweeps) // thin, per_call)
        with self._round([(size, thin) for size in sizes]) as by_call:
            for size, draws in zip(sizes, by_call, strict=True):
                sweeps = range(self.sweeps + thin, self.sweeps + size * thin + 1, thin)
                for keeper in self._keepers:
                    keeper.add(draws, sweeps)
                self.sweeps = sweeps[-1]
        return sum(sizes) * thin

    def lengthen(self, factor: float, jumps: Sequence[Jump | None] = ()) -> None:
        """Let each chain make any jump, and move the goal on.

        The goal stops at a point where a store is full, and so at its best.
        """
        thin = self.thin
        goal = min(math.ceil(self.sweeps * factor / thin) * thin, self.settings.max_sweeps)
        for store in self._parameters, self._fields:
            full = store.capacity * store.stride
            goal = min(goal, full if full > self.sweeps else 2 * full)
        # Half chains of equal length are the quickest to diagnose.
        even = goal - goal % (2 * thin)
        with self._round([], jumps=jumps) if any(jumps) else nullcontext():
            self.goal = even if even > self.sweeps else self.sweeps + thin

    def check(self) -> Check:
        """Look at the draws so far, as views that the next round will overwrite.

        Running sums do not describe what a transform has changed.
        """
        self._consistent = False
        draws = self._parameters.packed() | self._fields.packed()
        self._consistent = True
        facts = {
            "chains": self.settings.chains,
            "draws": self._parameters.count,
            "warmup": self.settings.warmup,
            "sweeps": self.sweeps,
            "thin": self._parameters.stride,
            "seed": self.settings.seed,
            "jobs": self.settings.jobs,
            "cpu_seconds": sum(chain.cpu_seconds for chain in self.chains),
            "acceptance": acceptance_rates(chain.state for chain in self.chains),
        }
        raw = Posterior(
            draws={name: draws[name] for name in self.sampler.variables},
            variables=dict(self.sampler.variables),
            coords=dict(self.sampler.coords),
            field_stride=self._fields.stride // self._parameters.stride,
            run=facts,
        )
        posterior = self._transform(raw) if self._transform else raw
        running = {r.name: r for r in self._running if posterior.draws.get(r.name) is raw[r.name]}
        return Check(posterior, self.settings.ess, running, self._room)

    def offer(self, interrupted: bool) -> None:
        """Offer a snapshot to any checkpoints, unless the run stopped halfway through a step."""
        if self.settings.checkpoints is not None and self._consistent:
            counters = {"warmed": self.warmed, "sweeps": self.sweeps, "goal": self.goal}
            draws = {name: x for keeper in self._keepers for name, x in keeper.arrays().items()}
            snapshot = Snapshot(self.chains, draws, counters)
            self.settings.checkpoints.offer(self._key, snapshot, interrupted)

    def _restore(self, snapshot: Snapshot) -> None:
        self.chains, counters = list(snapshot.chains), snapshot.counters
        self.warmed, self.sweeps, self.goal = (counters[k] for k in ("warmed", "sweeps", "goal"))
        for keeper in self._keepers:
            keeper.reach(self.sweeps)
            for name, values in keeper.arrays().items():
                for chain, saved in enumerate(snapshot.draws[name]):
                    values[chain] = saved

    def _plan(self, examples: Mapping[str, np.ndarray]) -> None:
        """Size the stores to the memory allowed, and set the first goal."""
        settings, variables = self.settings, self.sampler.variables
        chains, thin = settings.chains, settings.thin
        fields = {name: draw for name, draw in examples.items() if variables[name].field}
        parameters = {name: draw for name, draw in examples.items() if name not in fields}
        watched = {name: draw.size for name, draw in examples.items() if variables[name].monitor}
        sizes = {name: size for name, size in watched.items() if name in fields}
        length, field_length = _capacities(
            settings, _bytes(parameters), _bytes(fields), BYTES_PER_VALUE * sum(sizes.values())
        )
        self._room = field_length if field_length < length else 0
        field_stride = math.ceil(length / field_length) if settings.draws else 1
        self._parameters = DrawStore(parameters, chains, length, thin)
        self._fields = DrawStore(fields, chains, field_length, thin * field_stride)
        self._running = [RunningMoments(name, sizes[name], chains) for name in sizes if self._room]
        self._keepers: list[DrawStore | RunningMoments] = [self._parameters, self._fields]
        self._keepers += self._running
        self._draws_per_call = _CALL_BYTES // _bytes(examples)
        # Before this many draws, chance alone would fail some quantity's R-hat.
        lucky = chance_excess(chains, sum(watched.values()), 0.5) / (RHAT_LIMIT**2 - 1)
        first = min(max(_FIRST_CHECK, 2 * int(lucky / 2)), length, settings.max_sweeps // thin)
        self.goal = (settings.draws or max(first, 4)) * thin

    def _call_sizes(self, left: int, per_call: int) -> list[int]:
        calls = 1 if self.settings.scheduler is None else _CLUSTER_CALLS
        return [min(per_call, left - start) for start in range(0, left, per_call)[:calls]]

    @contextmanager
    def _round(
        self, calls: list[tuple[int, int]], adapt: bool = False, jumps: Sequence[Jump | None] = ()
    ) -> Iterator[Iterable[Sequence[Mapping[str, np.ndarray]]]]:
        """Move every chain on, and give each call's draws by chain; then offer a snapshot."""
        results = run_tasks(
            partial(advance_chain, sampler=self.sampler, calls=calls, adapt=adapt),
            zip_longest(self.chains, jumps),
            jobs=self.settings.jobs,
            scheduler=self.settings.scheduler,
            threads=True,
        )
        self._consistent = False
        self.chains = [chain for chain, _ in results]
        yield zip(*(blocks for _, blocks in results), strict=True)
        self._consistent = True
        self.offer(interrupted=False)


def _bytes(examples: Mapping[str, np.ndarray]) -> int:
    return sum(draw.nbytes for draw in examples.values())


def _capacities(
    settings: Sampling, parameter_bytes: int, field_bytes: int, running_bytes: int
) -> tuple[int, int]:
    """Return how many draws per chain to keep of the parameters and of the fields."""
    length = settings.draws or max(
        _OPEN_CAPACITY, 2 * math.ceil(4 * settings.ess / settings.chains)
    )
    least = min(length, _LEAST_CAPACITY)
    spare = settings.memory / settings.chains - length * parameter_bytes
    if spare < least * field_bytes:
        needed = settings.chains * (length * parameter_bytes + least * field_bytes)
        raise InputError(
            f"Keeping {settings.chains} chains of {length:,} draws needs at least "
            f"{needed / 1e9:.3g} GB, and {settings.memory / 1e9:.3g} GB is allowed. Ask for fewer "
            "chains or draws (`thin=` runs longer without keeping more), or raise `memory=`."
        )
    room = int(spare // max(field_bytes, 1)) if field_bytes else length
    if room >= length:
        return length, length
    # The running sums come out of the same memory, unless that would leave too few draws.
    enough = 2 * math.ceil(FEWEST_DRAWS / settings.chains / 2)
    room = max(int((spare - running_bytes) // field_bytes), min(room, max(enough, least)))
    return length, room - room % 2
