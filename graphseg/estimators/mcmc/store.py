"""Kept draws in bounded memory: a full store drops every other draw and thins twice as hard."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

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
        self.count = 0
        self._room = 0
        self._buffers = {
            name: np.empty((chains * capacity, *example.shape), example.dtype)
            for name, example in examples.items()
        }

    def views(self) -> dict[str, np.ndarray]:
        """Return the draws so far, as views of shape (chain, draw, ...)."""
        return {name: self._slots(name)[:, : self.count] for name in self._buffers}

    def packed(self) -> dict[str, np.ndarray]:
        """Return :meth:`views`, made contiguous."""
        self._slide(self.count)
        return self.views()

    def make_room(self) -> None:
        """Halve the store if it is full."""
        if self.count < self.capacity:
            return
        for draws in self.views().values():
            for chain in draws:
                chain[: self.count // 2] = chain[1::2]
        self.count //= 2
        self.stride *= 2

    def add(self, chains: Sequence[Mapping[str, np.ndarray]], sweeps: range) -> None:
        """Keep what is due of each chain's new draws, which come from the given sweeps."""
        while (self.count + 1) * self.stride <= sweeps[-1]:
            if self.count == self.capacity:
                self.make_room()
                continue
            due = range(
                sweeps.index((self.count + 1) * self.stride),
                len(sweeps),
                self.stride // sweeps.step,
            )[: self.capacity - self.count]
            end = self.count + len(due)
            if end > self._room:
                self._slide(min(self.capacity, end + end // 2))
            for name in self._buffers:
                for slots, draws in zip(self._slots(name), chains, strict=True):
                    slots[self.count : end] = draws[name][due.start : due.stop : due.step]
            self.count = end

    def restore(self, draws: Mapping[str, Iterable[np.ndarray]], count: int, stride: int) -> None:
        """Take up the draws of an earlier run."""
        self.count, self._room, self.stride = count, count, stride
        for name, view in self.views().items():
            for slots, chain in zip(view, draws[name], strict=True):
                slots[...] = chain

    def _slots(self, name: str) -> np.ndarray:
        used = self._buffers[name][: self.chains * self._room]
        return used.reshape(self.chains, self._room, *used.shape[1:])

    def _slide(self, room: int) -> None:
        if room == self._room:
            return
        movers = range(1, self.chains)
        for buffer in self._buffers.values():
            for chain in reversed(movers) if room > self._room else movers:
                old, new = chain * self._room, chain * room
                buffer[new : new + self.count] = buffer[old : old + self.count]
        self._room = room
