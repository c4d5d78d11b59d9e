"""Moran's I of maps that are drawn from the null, a few maps at a time."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from graphseg.parallel import run_tasks
from graphseg.spectral.inference import Floats
from graphseg.spectral.inference.counts import CountNull

# Up to this many areas, NumPy does 999 permutations in less time than numba takes to load.
SMALL_MAP = 500
# The maps evaluated at once: by NumPy, and by `sum_links`, which is written out for four.
NUMPY_LANES, LANES = 64, 4
# A task fills its lanes this many times, or more while its maps hold fewer than TASK_VALUES: enough
# to hide the cost of its buffer, few enough to show progress.
TASK_ROUNDS = 6
TASK_VALUES = 2_000_000


class Simulation:
    """Gives I under several matrices (rows) for the same drawn maps (columns).

    It renumbers the areas of a large map, to keep neighbours close in memory.
    """

    def __init__(self, links: csr_array, basis: Floats, draws: int, seed: int) -> None:
        self._n, self._draws, self._seed = len(basis), draws, np.uint64(seed)
        self._is_small, self._order = self._n <= SMALL_MAP, np.arange(self._n)
        if not self._is_small:
            from graphseg.spectral.solvers.layout import survey

            self._order = survey(links)[0]
        self._covariates = basis[:, 1:]
        self._statistics: list[Callable[[Floats], Floats]] = []

    def add(self, matrix: csr_array) -> None:
        """Measure the draws under one more matrix."""
        image = matrix @ self._covariates
        probes, inner = (
            np.hstack([self._covariates, image])[self._order],
            image.T @ self._covariates,
        )
        quadratic_form = self._quadratic_form(matrix)

        def moran(maps: Floats) -> Floats:
            """Give the I of unit rows, or of their residuals on the covariates."""
            sums = quadratic_form(maps)
            if not inner.size:
                return sums
            fitted, lagged = np.hsplit(maps @ probes, 2)
            left = 1 - (fitted**2).sum(axis=1)
            # A map that the covariates fit exactly has no I.
            left[left < 1e-12] = np.nan
            return (sums + ((fitted @ inner - 2 * lagged) * fitted).sum(axis=1)) / left

        self._statistics.append(moran)

    def permuted(self, unit: Floats) -> Floats:
        """Draw arrangements of a unit vector, which needs no renumbering: all are as likely."""
        if self._is_small:
            rng, copies = np.random.default_rng(self._seed), np.tile(unit, (NUMPY_LANES, 1))
            return self._run(lambda _, maps: rng.permuted(copies, axis=1, out=maps))
        from graphseg.spectral.inference.kernels import shuffle

        def draw(first: int, maps: Floats) -> None:
            for number, out in enumerate(maps, first):
                shuffle(unit, self._seed, number * self._n, out)

        return self._run(draw)

    def of_counts(self, null: CountNull) -> Floats:
        """Draw from the null for counts."""
        from graphseg.spectral.inference.kernels import draw_residuals, spread_to_unit

        links, base = null.spread[self._order].tocoo(), null.base[self._order] - null.base.mean()
        # Entries of one row are kept apart, so that no addition waits for the one before it.
        within_row = np.arange(links.nnz) - np.searchsorted(links.row, links.row)
        turn = np.argsort(within_row, kind="stable")
        spread = *np.array(links.coords, np.uint32).take(turn, axis=1), links.data[turn]

        def draw(first: int, maps: Floats) -> None:
            drawn = np.empty(len(null.areas))
            for number, out in enumerate(maps, first):
                draw_residuals(null.residuals, null.starts, null.choices, self._seed, number, drawn)
                spread_to_unit(base, spread, drawn, out)

        return self._run(draw)

    def _quadratic_form(self, matrix: csr_array) -> Callable[[Floats], Floats]:
        """Return the function that gives xᵀSx for each row x."""
        if self._is_small:
            return lambda maps: np.einsum("ij,ji->i", maps, matrix @ maps.T)
        from graphseg.spectral.inference.kernels import sum_links
        from graphseg.spectral.solvers.layout import places

        # One triangle is enough, with the entries off the diagonal doubled.
        entries = matrix[self._order].tocoo(copy=False)
        columns = places(self._order).take(entries.col)
        kept = np.flatnonzero(columns <= entries.row)
        rows, columns = entries.row[kept].astype(np.uint32), columns[kept].astype(np.uint32)
        links = rows, columns, entries.data[kept] * (1 + (rows != columns))
        return lambda maps: np.array(sum_links(links, maps))

    def _run(self, draw: Callable[[int, Floats], object]) -> Floats:
        """Measure the maps of mean 0 and length 1 that ``draw(first, rows)`` writes."""
        lanes, jobs = (NUMPY_LANES, 1) if self._is_small else (LANES, None)

        def measure(batch: range) -> Floats:
            maps, results = np.empty((lanes, self._n)), []
            for first in batch[::lanes]:
                draw(first, maps)
                results.append([moran(maps) for moran in self._statistics])
            return np.hstack(results)[:, : len(batch)]

        size = lanes * max(TASK_ROUNDS, TASK_VALUES // (lanes * self._n))
        tasks = [range(at, min(at + size, self._draws)) for at in range(0, self._draws, size)]
        return np.hstack(run_tasks(measure, tasks, jobs=jobs, threads=True, label="Permutations"))
