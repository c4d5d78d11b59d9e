"""Weigh one mode against another along a path between them, and leave a mode that is negligible.

Some modes hold a chain for longer than any run, and neither the time spent in one nor its
likelihood says how probable it is. So a chain is led across, in three stages. Its rows are pulled
ever harder towards labels that are typical of its own mode. Their weight then shifts smoothly to
labels of the other mode, and that pull is let go. The path's weight is an unbiased estimate of the
ratio of the two modes' probabilities, and so exceeds c times that ratio with a chance under 1/c.

References
----------
Neal (2001), Annealed importance sampling.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from graphseg.estimators.mcmc import Posterior, State
from graphseg.estimators.mcmc.chains import Jump
from graphseg.estimators.mixture.layout import Cells, Chain, Tally
from graphseg.estimators.mixture.sampler import MixtureSampler
from graphseg.estimators.mixture.sweep import run_sweeps

DECISIVE = math.log(100)
_STRONGEST = 8.0  # the pull on a row's log odds
_FROZEN = 1e100
_SUMS = ("gram", "sums", "counts")
_APART = 0.1  # the share of the rows' memberships in which two modes differ
_FIRST, _LAST_SCOUT, _LAST = 4000, 17_000, 70_000  # sweeps into a run
_PATH_SWEEPS = 4000, 16_000


def plan_jumps(
    sampler: MixtureSampler, posterior: Posterior, states: Sequence[State]
) -> list[Jump | None]:
    """Plan each chain's paths in a slow run: to the others' modes or, if all agree, to a scout's.

    The paths lengthen with the run, which makes their weights more exact. They need the sums of
    complete rows, so there are none if some outcomes are missing.
    """
    done = posterior.run["warmup"] + posterior.run["sweeps"]
    if not _FIRST <= done <= _LAST or "gamma" not in posterior or np.isnan(sampler.values).any():
        return []
    paths = Paths(sampler, sweeps=int(np.clip(done // 2, *_PATH_SWEEPS)))
    recent = [chain[-len(chain) // 10 :].mean(axis=0) for chain in posterior["chances"]]
    mode = [next(j for j, other in enumerate(recent) if _alike(own, other)) for own in recent]
    if any(mode):
        return [partial(paths.jump, [states[j] for j in sorted({*mode} - {own})]) for own in mode]
    splits = range(done, done + len(states)) if done <= _LAST_SCOUT else ()
    return [partial(paths.scout, split, recent[0]) for split in splits]


def _alike(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two (component, row) memberships are those of one mode, in any order."""
    gaps = abs(first[:, None] - second).sum(axis=2)
    return bool(gaps[linear_sum_assignment(gaps)].sum() < 2 * _APART * first.sum())


@dataclass(frozen=True)
class Paths:
    """Paths between a sampler's modes, each of about this many sweeps."""

    sampler: MixtureSampler
    sweeps: int

    def scout(self, split: int, known: np.ndarray, state: State, rng: np.random.Generator) -> None:
        """Run a short chain from a fresh start, and try a path to it if it finds another mode."""
        scout = self.sampler.start(rng, split)
        self.sampler.advance(scout, rng, 1, 500, True)
        found = self.sampler.advance(scout, rng, 100, 3, False)["chances"].mean(axis=0)
        if not _alike(known, found):
            self.jump([scout], state, rng)

    def jump(self, targets: Sequence[State], state: State, rng: np.random.Generator) -> None:
        """Take the first path that shows the chain's own mode to be negligible, if any does."""
        for target in targets:
            moved = {name: values.copy() for name, values in state.items()}
            if self.log_weight(moved, rng, target) > DECISIVE:
                state["vector"] = moved["vector"]
                return

    def log_weight(self, state: State, rng: np.random.Generator, target: State) -> float:
        """Lead ``state`` to the mode of ``target``, and give the log of the path's weight."""
        model, chain, moves = self.sampler.model, self.sampler.chain(state), state["moves"]
        first, last = Tally(*map(np.copy, chain.tally)), self.sampler.chain(target).tally
        own, other = self._flags(first), self._flags(last)
        order = linear_sum_assignment(np.einsum("bki,bhi->kh", 1.0 * own, other), maximize=True)[1]
        change = first._replace(**{n: getattr(last, n)[order] - getattr(first, n) for n in _SUMS})
        factors, work = np.ones((2, *own.shape)), chain.tally.work
        model = model._replace(rows=model.rows._replace(pull=factors))

        def sweep(labels: np.ndarray | None = None, strength: float = 1.0) -> None:
            """Move the parameters, and then any labels that are pulled with this strength."""
            moves["labels"]["enabled"] = labels is not None
            if labels is not None:
                factors[0], factors[1] = factors[1], np.where(labels, strength, 1.0)
            run_sweeps(rng, moves[0], model, chain, np.empty((1, 0)), 1, False)

        moves["reference"]["enabled"] = work[0] = 0  # the components keep their numbers
        self.sampler.advance(state, rng, 1, self.sweeps // 10, False)  # to forget its first labels
        # A weak pull changes slowly, since the chain is then slow; so do the ends of the shift.
        pulls = [*np.exp(_STRONGEST * np.linspace(0, 1, self.sweeps // 3) ** 2), _FROZEN]
        for strength in pulls:
            sweep(own, strength)
        for step in np.diff(np.sin(np.linspace(0, np.pi / 2, self.sweeps // 4)) ** 2):
            work[0] += step * _log_likelihood(model.cells, chain, change)
            for name in _SUMS:
                getattr(chain.tally, name)[:] += step * getattr(change, name)
            sweep()
        factors[1] = np.where(other[:, order], _FROZEN, 1.0)
        for strength in pulls[::-1]:
            sweep(other[:, order], strength)
        return float(work[0])

    def _flags(self, tally: Tally) -> np.ndarray:
        """Flag each row's component, as (block, component, BLOCK)."""
        flags = tally.places[:, None].astype(int) == np.arange(len(tally.weight))[:, None]
        return np.asarray(flags & (self.sampler.model.rows.source >= 0)[:, None])


def _log_likelihood(cells: Cells, chain: Chain, tally: Tally) -> float:
    """Give the part of the labelled rows' log-likelihood that depends on their labels."""
    (beta, phi, sigma, _, _), odds = chain.means, chain.odds
    contrast = np.concatenate([-beta, np.broadcast_to(np.eye(phi.shape[1]), sigma.shape)], 2)
    gram = tally.gram + np.tril(tally.gram, -1).mT
    totals = contrast @ tally.sums - phi * tally.sums[:, :1] / 2
    scatter = contrast @ gram @ contrast.mT - 2 * totals @ phi.mT
    spread = np.vdot(np.linalg.inv(sigma), scatter) + gram[:, 0, 0] @ np.linalg.slogdet(sigma)[1]
    logits = np.einsum("kt,bti->kbi", odds.coefficients[:, 0], cells.design)
    return float(np.vdot(tally.counts, logits + odds.effects[:, 0, cells.area]) - spread / 2)
