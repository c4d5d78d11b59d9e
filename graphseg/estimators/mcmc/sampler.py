"""What the driver asks of a model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np

State: TypeAlias = dict[str, np.ndarray]


@dataclass(frozen=True)
class Variable:
    """How one sampled quantity is labelled, kept and watched.

    Attributes
    ----------
    dims
        Names of its axes after chain and draw.
    field
        It has a value for each area or row. Fields stay out of the table of parameters, and are
        thinned further than parameters when memory is short.
    monitor
        The stopping rule waits for it.
    report
        A parameter's entries are rows of the table of parameters.
    symmetric
        Its last two axes hold a symmetric matrix, whose lower triangle is not listed.
    """

    dims: tuple[str, ...] = ()
    field: bool = False
    monitor: bool = True
    report: bool = True
    symmetric: bool = False


class Sampler(Protocol):
    """A model and its transition.

    Chains share one sampler, so it never changes once built, and it must pickle to reach a
    cluster. All that a chain remembers, its tuning included, is in its state.
    """

    @property
    def variables(self) -> Mapping[str, Variable]:
        """One entry for each array that :meth:`advance` returns."""

    @property
    def coords(self) -> Mapping[str, Any]:
        """The labels along each named axis."""

    @property
    def sweep_seconds(self) -> float:
        """A formula for the rough cost of a sweep. A timing would make runs irreproducible."""

    def start(self, rng: np.random.Generator) -> State:
        """Return a dispersed starting state."""

    def advance(
        self, state: State, rng: np.random.Generator, draws: int, thin: int, adapt: bool
    ) -> Mapping[str, np.ndarray]:
        """Move ``state`` on by ``draws * thin`` sweeps, and return every ``thin``-th one."""
