"""Kept draws in bounded memory: a full store drops every other draw and thins twice as hard."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np


class DrawStore:
    """Every ``stride``-th sweep of some variables, up to ``capacity`` draws per chain.

    Draw j comes from sweep (j + 1) × stride. Each variable has one buffer, whose pages are only
    touched as it fills; the chains slide along it, so that the draws never need a second copy.
    """

    def __init__(
        self, examples: Mapping[str, np.ndarray], chains: int, capacity: int, stride: int
    ) -> None:
        self.chains, self.capacity, self.stride = chains, capacity, stride
        self.count = self._room = 0
        self._buffers = {
            name: np.empty((chains * capacity, *example.shape), example.dtype)
            for name, example in examples.items()
        }

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the draws so far, as views of shape (chain, draw, ...)."""
        slots = self.chains, self._room
        return {
            name: buffer[: math.prod(slots)].reshape(*slots, *buffer.shape[1:])[:, : self.count]
            for name, buffer in self._buffers.items()
        }

    def packed(self) -> dict[str, np.ndarray]:
        """Return :meth:`arrays`, made contiguous."""
        self._slide(self.count)
        return self.arrays()

    def reach(self, sweep: int) -> int:
        """Add slots for the draws up to a sweep, halving the store as needed; return the first."""
        while sweep // self.stride > self.capacity:
            for draws in self.arrays().values():
                for chain in draws:
                    chain[: self.count // 2] = chain[1::2]
            self.count //= 2
            self.stride *= 2
        first, end = self.count, sweep // self.stride
        if end > self._room:
            self._slide(min(self.capacity, end + end // 2))
        self.count = end
        return first

    def add(self, chains: Sequence[Mapping[str, np.ndarray]], sweeps: range) -> None:
        """Keep what is due of each chain's new draws, which come from the given sweeps."""
        first = self.reach(sweeps[-1])
        start = ((first + 1) * self.stride - sweeps.start) // sweeps.step
        for name, kept in self.arrays().items():
            for slots, draws in zip(kept, chains, strict=True):
                slots[first:] = draws[name][start :: self.stride // sweeps.step]

    def _slide(self, room: int) -> None:
        if room == self._room:
            return
        movers = range(1, self.chains)
        for buffer in self._buffers.values():
            for chain in reversed(movers) if room > self._room else movers:
                old, new = chain * self._room, chain * room
                buffer[new : new + self.count] = buffer[old : old + self.count]
        self._room = room
