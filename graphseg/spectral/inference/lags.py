"""The null distribution of each area's lag, with its own value held and the others drawn.

The values to draw from are shuffled once, into a ring. Each neighbour of an area then reads a run
of draws from a random place on that ring, which turns random reads into vector arithmetic.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from graphseg.graph.links import row_sums
from graphseg.parallel import run_tasks
from graphseg.spectral.inference import Floats
from graphseg.spectral.inference.counts import CountNull
from graphseg.spectral.inference.moments import ROUNDING
from graphseg.spectral.inference.tails import TIE

Kernel = Callable[[NDArray[np.intp], int, np.uint64], NDArray[np.int64]]
"""`Lags.count` for one task, given its seed."""

TASK_TERMS = 50_000_000
# A few areas read the same runs, while those are in the cache. There are at least this many such
# groups, so that simulation error is nearly independent from area to area.
GROUPS, LARGEST_GROUP = 256, 64
# A ring of peers repeats them, shuffled afresh, until it holds this many values.
RING = 2048
# In single precision, two lags that are this close, for their size, are tied.
SINGLE_TIE = 4e-6


class Lags(ABC):
    """Each area's lag, as its row of `terms` times some `values` that the null draws anew."""

    def __init__(self, terms: csr_array, values: Floats, seed: np.random.SeedSequence) -> None:
        self._terms, self._values, self._lags = terms, values, terms @ values
        self._rng = np.random.default_rng(seed)

    @abstractmethod
    def moments(self) -> tuple[Floats, Floats]:
        """Give how far each observed lag lies above its mean, and its variance."""

    def count(self, areas: NDArray[np.intp], draws: int) -> NDArray[np.int64]:
        """Count, for some areas, new lags at least (row 0) and at most (row 1) their own."""
        terms = int(np.diff(self._terms.indptr)[areas].sum())
        parts = np.array_split(areas, min(terms * draws // TASK_TERMS + 1, len(areas)))
        seeds, kernel = self._rng.integers(2**63, size=len(parts), dtype=np.uint64), self._kernel
        tasks = [(part, draws, seed) for part, seed in zip(parts, seeds, strict=True)]
        found = run_tasks(lambda task: kernel(*task), tasks, threads=True, label="Local draws")
        return np.hstack(found)

    @property
    @abstractmethod
    def _kernel(self) -> Kernel: ...


class PermutedLags(Lags):
    """Each area's lag Σⱼ Wᵢⱼxⱼ as a weighted sample of the other areas, without replacement.

    The terms are W without its diagonal, and the values have mean zero and length one.
    """

    def moments(self) -> tuple[Floats, Floats]:
        unit, others = self._values, len(self._values) - 1
        totals, squares = row_sums(self._terms), row_sums(self._terms.power(2))
        of_weights = squares - totals**2 / others
        of_values = 1 - unit**2 * (1 + 1 / others)
        varies = (of_weights > ROUNDING * squares) & (of_values > ROUNDING)
        variance = np.where(varies, of_weights * of_values / max(others - 1, 1), 0)
        return self._lags + totals * unit / others, variance

    @cached_property
    def _kernel(self) -> Kernel:
        from graphseg.spectral.inference.kernels import RUN, count_permuted_lags

        n, terms = len(self._values), (self._terms.indptr.astype(np.int64), self._terms.data)
        # A run covers only part of a small ring, or its draws would repeat each other.
        run, group = np.clip([n // 4, n // GROUPS], 1, [RUN, LARGEST_GROUP]).tolist()
        places, ring = self._rng.permutation(n), np.empty(n + run)
        ring[places] = self._values
        ring[n:] = ring[:run]
        slack = TIE * np.abs(row_sums(self._terms)) * np.abs(self._values).max()
        limits = np.array([self._lags - slack, self._lags + slack])
        return partial(count_permuted_lags, terms, ring, places, group, limits)


class DrawnLags(Lags):
    """Each area's lag with its own share held, and the others drawn and refilled.

    Neighbours draw from their pools with replacement, which makes the test slightly cautious.
    `neighbors` is W without its diagonal. Lags count only the part that varies.
    """

    def __init__(self, neighbors: csr_array, null: CountNull, seed: np.random.SeedSequence) -> None:
        links = (neighbors @ null.spread).tocoo()
        others = null.areas[links.col] != links.row
        entries = links.data[others], (links.row[others], links.col[others])
        super().__init__(csr_array(entries, links.shape), null.residuals, seed)
        self._null = null

    def moments(self) -> tuple[Floats, Floats]:
        mean, variance = self._null.moments()[:2]
        return self._lags - self._terms @ mean, self._terms.power(2) @ variance

    @cached_property
    def _kernel(self) -> Kernel:
        from graphseg.spectral.inference.kernels import RUN, count_drawn_lags

        rings = []
        for pool in self._null.drawn_from():
            ring = self._rng.permuted(np.tile(pool, -(-RING // len(pool))))
            rings.append(np.append(ring, ring[:RUN]))
        lengths = np.array([len(ring) for ring in rings])
        pools = self._null.pools[self._terms.indices]
        terms = self._terms.indptr.astype(np.int64), self._terms.data.astype(np.float32)
        spans = (np.cumsum(lengths) - lengths)[pools], (lengths - RUN)[pools]
        slack = SINGLE_TIE * (abs(self._terms) @ np.abs(self._values))
        limits = np.array([self._lags - slack, self._lags + slack], np.float32)
        joined = np.concatenate(rings, dtype=np.float32)
        return partial(count_drawn_lags, terms, joined, spans, limits)
