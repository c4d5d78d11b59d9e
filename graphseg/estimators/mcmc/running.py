"""R-hat and effective sample size from running sums, for draws that memory cannot hold.

Each chain's sweeps fall into a few batches of equal length, which merge in pairs as the run grows.
Split R-hat compares the earlier batches with the later, and the effective sample size is that of
batch means (Flegal and Jones, 2010), taken about the mean of all chains.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from graphseg._compile import sampler_kernel

BATCHES = 12
BYTES_PER_VALUE = 4 * BATCHES + 12  # in each chain
_BLOCK = 2**13


@sampler_kernel
def _accumulate(
    draw: np.ndarray, weight: float, origin: np.ndarray, sums: np.ndarray, squares: np.ndarray
) -> None:
    for i in range(len(draw)):
        distance = np.float64(draw[i]) - origin[i]
        sums[i] += weight * distance
        squares[i] += weight * distance * distance


class RunningMoments:
    """Sums of one variable's entries over every draw, weighted by the sweeps between draws."""

    def __init__(self, name: str, size: int, chains: int) -> None:
        self.name = name
        # Sums run from each chain's first draw, so that single precision is enough.
        self._origin = np.zeros((chains, size), np.float32)
        self._sums = np.zeros((chains, BATCHES, size), np.float32)
        self._squares = np.zeros((chains, size))
        self._weights = np.zeros((chains, BATCHES))
        self._length = 1  # of a batch, in sweeps

    def reach(self, sweep: int) -> None:
        """Merge the batches in pairs until the last of them reaches a sweep."""
        while sweep > BATCHES * self._length:
            for totals in (*self._sums, *self._weights):
                totals[: BATCHES // 2] = totals[::2] + totals[1::2]
                totals[BATCHES // 2 :] = 0
            self._length *= 2

    def add(self, chains: Sequence[Mapping[str, np.ndarray]], sweeps: range) -> None:
        """Add each chain's new draws, which come from the given sweeps."""
        self.reach(sweeps[-1])
        for chain, draws in enumerate(chains):
            origin, sums, weights = self._origin[chain], self._sums[chain], self._weights[chain]
            if not weights.any():
                origin[:] = np.ravel(draws[self.name][0])
            for draw, sweep in zip(draws[self.name], sweeps, strict=True):
                batch = (sweep - 1) // self._length
                _accumulate(np.ravel(draw), sweeps.step, origin, sums[batch], self._squares[chain])
                weights[batch] += sweeps.step

    def arrays(self) -> dict[str, np.ndarray]:
        """Return all that a checkpoint must hold, each array with a first axis of chains."""
        parts: list[np.ndarray] = [self._origin, self._sums, self._squares, self._weights]
        return {f"running.{k}.{self.name}": values for k, values in enumerate(parts)}

    def diagnose(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each entry's split R-hat and effective sample size; NaN if it never varies."""
        starts = range(0, self._origin.shape[1], _BLOCK)
        with np.errstate(all="ignore"):
            rhat, ess = np.hstack([self._diagnose(slice(at, at + _BLOCK)) for at in starts])
        return rhat, ess

    def _diagnose(self, block: slice) -> np.ndarray:
        used = np.flatnonzero(self._weights[0])
        weights, sums = self._weights[0, used], self._sums[:, used, block].astype(float)
        shifts = (self._origin[:, block] - self._origin[0, block].astype(float))[:, None]
        total = len(sums) * weights.sum()
        mean = (sums + shifts * weights[:, None]).sum(axis=(0, 1)) / total

        def between(sums: np.ndarray, weights: np.ndarray) -> np.ndarray:
            """The weighted sum of squares of some stretches' means."""
            distances = sums / weights[:, None] + shifts - mean
            return np.asarray(np.einsum("b,cbi->i", weights, distances**2))

        middle = [0, int(np.abs(weights.cumsum() - weights.sum() / 2).argmin()) + 1]
        half_sums, half_weights = np.add.reduceat(sums, middle, 1), np.add.reduceat(weights, middle)
        within = self._squares[:, block].sum(axis=0)
        within -= np.einsum("b,cbi->i", 1 / half_weights, half_sums**2)
        within = np.maximum(within, 0) / total
        halves = 2 * len(sums)
        pooled = within + between(half_sums, half_weights) / total * halves / (halves - 1)
        error = between(sums, weights) / (len(sums) * len(used) - 1) / total
        found = np.array([np.sqrt(pooled / within), pooled / error])
        found[:, pooled <= (1e-7 * mean) ** 2] = np.nan
        found[:, ~np.isfinite(pooled)] = [[np.inf], [0.0]]
        return found
