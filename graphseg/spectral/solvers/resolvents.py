"""A large pencil's resolvents (I + σS)⁻¹: their exact diagonals, and their action on vectors.

Eliminating a row of diag(m)/σ + L shares its mass and its links among its neighbours. Written so,
the factor needs no subtraction (Grassmann, Taksar and Heyman, 1985), and is accurate however widely
the masses and the links differ. Takahashi's recurrence then gives the inverse's diagonal. Several
shifts go through one pass, as lanes, since finding the entries costs more than arithmetic.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import daxpy

from graphseg._compile import kernel
from graphseg.spectral.solvers.factor import Factor
from graphseg.spectral.solvers.kernels import (
    Compressed,
    compressed,
    substitute_back,
    substitute_forward,
)
from graphseg.spectral.solvers.lanes import load, new_block, store
from graphseg.spectral.solvers.pencil import Pencil

WIDTH, _PANEL = 8, 16
# The factor's columns' starts and rows, and then the result of `_panels`.
_Pattern = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
# A factor's L and one over its pivots, and the factor's row and the mass of each row of a block.
_Solver = tuple[Compressed, np.ndarray, np.ndarray, np.ndarray]


class Resolvents:
    """The order of elimination and the factor's pattern, which all shifts share."""

    def __init__(self, pencil: Pencil) -> None:
        size, links = len(pencil.kept), -sp.triu(pencil.laplacian, 1, format="coo")
        lower, _, order = Factor(size * sp.eye_array(size) - links.sign()).parts
        self._pattern = *compressed(lower)[:2], *_panels(lower)
        place = np.argsort(order)
        first, second = np.sort([place[links.row], place[links.col]], axis=0)
        entries = np.repeat(np.arange(size) * size, np.diff(lower.indptr)) + lower.indices
        self._linked, self._weights = np.searchsorted(entries, first * size + second), links.data
        self._masses = np.pad(pencil.masses, (0, size - pencil.n))[order]
        # Vectors leave out the rows with no mass, and follow the order of elimination.
        self._places, self._order = place[: pencil.n], order[order < pencil.n]
        self._slots = np.argsort(self._order)
        # These are kept, since fresh memory is slow.
        self._links, self._pivots = new_block(lower.nnz), new_block(size)
        tallest = np.diff(lower.indptr).max()
        self._panels = new_block(2 * _PANEL * (tallest + 1)).reshape(2, -1, WIDTH)
        self._factored = np.empty(0)
        self._latest: dict[float, _Solver] = {}

    def diagonals(self, shifts: np.ndarray) -> np.ndarray:
        """Return the diagonal of the resolvent at each of `WIDTH` shifts, as a row."""
        self._factor(shifts)
        pivots, self._factored = np.reciprocal(self._pivots, out=self._pivots), np.empty(0)
        _invert(self._pattern, self._links, pivots, self._panels)
        return (pivots * self._masses[:, None] / shifts).T.take(self._places, axis=1)

    def series(
        self, shifts: np.ndarray, lane: int, values: np.ndarray, factors: np.ndarray
    ) -> np.ndarray:
        """Return Σₖ factors[k]·Tₖ(2(I + σS)⁻¹ − I) times vectors ψ, for Chebyshev's Tₖ.

        σ is ``shifts[lane]``; the others are factored with it, for later calls.
        The vectors are the rows of ``values``, and each column of ``factors`` gives one sum.
        """
        current = np.ascontiguousarray(values.T[self._order])
        other, work = np.zeros(current.shape), new_block(len(self._masses))
        found = np.zeros((factors.shape[1], *current.shape))
        for degree, row in enumerate(factors):
            if degree:
                _chebyshev_step(self._solver(shifts, lane), current, min(degree, 2), other, work)
                current, other = other, current
            for index in np.flatnonzero(row):
                daxpy(current.ravel(), found[index].ravel(), a=row[index])
        return found.take(self._slots, axis=1).transpose(0, 2, 1)

    def _solver(self, shifts: np.ndarray, lane: int) -> _Solver:
        if (shift := shifts[lane]) not in self._latest:
            if not np.array_equal(shifts, self._factored):
                self._factor(shifts)
            lower, rows = (*self._pattern[:2], -self._links[:, lane]), self._places[self._order]
            self._latest = {
                shift: (lower, 1 / self._pivots[:, lane], rows, self._masses[rows] / shift)
            }
        return self._latest[shift]

    def _factor(self, shifts: np.ndarray) -> None:
        self._links.fill(0)
        self._links[self._linked] = self._weights[:, None]
        np.divide(self._masses[:, None], shifts, out=self._pivots)
        _eliminate(self._pattern, self._links, self._pivots, self._panels[0])
        self._factored = shifts


def _panels(lower: sp.csc_array) -> tuple[np.ndarray, np.ndarray]:
    """Find runs of columns that share their later rows, whose entries there are then found once.

    Return the width of the panel that ends at each column, or 0; and for each column the end of
    its entries that are left to plain loops, which in a panel are those within it.
    """
    counts, columns = np.diff(lower.indptr), np.arange(lower.shape[0])
    parents = np.append(lower.indices, 0)[lower.indptr[:-1]]
    joined = np.append(False, (parents[:-1] == columns[1:]) & (counts[:-1] == counts[1:] + 1))
    first = np.flatnonzero((columns - np.maximum.accumulate(columns * ~joined)) % _PANEL == 0)
    sizes = np.diff(first, append=len(columns))
    shared = counts[first + sizes - 1]
    is_large, widths = (sizes > 2) & (shared >= _PANEL), np.zeros_like(columns)
    widths[first + sizes - 1] = sizes * is_large
    return widths, lower.indptr[1:] - np.repeat(shared * is_large, sizes)


@kernel
def _gather(starts: np.ndarray, links: np.ndarray, last: int, width: int, out: np.ndarray) -> None:
    """Overwrite ``out`` with a panel's entries in the rows below it, row by row."""
    height = np.int64(starts[last + 1] - starts[last])
    for column in range(width):
        first = starts[last - width + column + 2] - height
        for row in range(height):
            store(out, row * width + column, load(links, first + row))


@kernel
def _eliminate(pattern: _Pattern, links: np.ndarray, masses: np.ndarray, panel: np.ndarray) -> None:
    """Overwrite ``links`` with the factor's negated entries, and ``masses`` with its pivots."""
    (starts, rows, widths, plain), one = pattern, np.uint32(1)
    scaled = panel[len(panel) - _PANEL :]
    for column in range(len(masses)):
        start, end = starts[column], starts[column + 1]
        mass = pivot = load(masses, column)
        for entry in range(start, end):
            pivot += load(links, entry)
        store(masses, column, pivot)
        inverse = 1 / pivot
        for entry in range(start, end):
            row, joint, share = rows[entry], starts[rows[entry]], inverse * load(links, entry)
            store(links, entry, share)
            store(masses, row, load(masses, row) + share * mass)
            for other in range(entry + one, end if entry < plain[column] else start):
                while rows[joint] != rows[other]:
                    joint += one
                store(links, joint, load(links, joint) + share * load(links, other))
        width, height = widths[column], np.int64(end - start)
        if width > 0:
            _gather(starts, links, column, width, panel)
            for near in range(height):
                for k in range(width):
                    pivot = load(masses, column + 1 - width + k)
                    store(scaled, k, pivot * load(panel, near * width + k))
                joint = starts[rows[start + near]]
                for far in range(near + 1, height):
                    while rows[joint] != rows[np.uint32(start + far)]:
                        joint += one
                    total = load(links, joint)
                    for k in range(width):
                        total += load(scaled, k) * load(panel, far * width + k)
                    store(links, joint, total)


@kernel
def _invert(pattern: _Pattern, links: np.ndarray, inverses: np.ndarray, panels: np.ndarray) -> None:
    """Overwrite the factor with the inverse's entries, and its pivots' ``inverses`` likewise."""
    (starts, rows, widths, plain), one, first, width = pattern, np.uint32(1), 0, 0
    panel, products = panels[0], panels[1]
    for column in range(len(inverses) - 1, -1, -1):
        start, end = starts[column], starts[column + 1]
        height = np.int64(end - start)
        if widths[column] > 0:
            width, first = widths[column], column + 1 - widths[column]
            _gather(starts, links, column, width, panel)
            products[: height * width] = 0
            for near in range(height):
                joint = starts[rows[start + near]]
                for far in range(near + 1, height):
                    while rows[joint] != rows[np.uint32(start + far)]:
                        joint += one
                    known = load(links, joint)
                    for k in range(width):
                        a, b = near * width + k, far * width + k
                        store(products, a, load(products, a) + known * load(panel, b))
                        store(products, b, load(products, b) + known * load(panel, a))
        # The panel has served, and now holds this column's sums.
        panel[:height] = 0
        diagonal = load(inverses, column)
        for entry in range(start, end):
            row, joint, own = rows[entry], starts[rows[entry]], load(links, entry)
            total = load(panel, entry - start) + own * load(inverses, row)
            if entry >= plain[column]:
                total += load(products, (entry - plain[column]) * width + column - first)
            for other in range(entry + one, end if entry < plain[column] else start):
                while rows[joint] != rows[other]:
                    joint += one
                known = load(links, joint)
                store(panel, other - start, load(panel, other - start) + known * own)
                total += known * load(links, other)
            diagonal += own * total
            store(links, entry, total)
        store(inverses, column, diagonal)


@kernel(fastmath={"contract"})
def _chebyshev_step(
    solver: _Solver, block: np.ndarray, scale: float, other: np.ndarray, work: np.ndarray
) -> None:
    """Overwrite ``other`` with scale·(2·B⁻¹·diag(m) − I)·block − other, and ``work`` with scratch.

    B is the factored diag(m) + L, whose rows with no mass are not in the blocks.
    """
    lower, inverse_pivots, rows, masses = solver
    for first in range(0, block.shape[1], WIDTH):
        lanes = min(WIDTH, block.shape[1] - first)
        work[:] = 0
        for slot, row in enumerate(rows):
            for lane in range(lanes):
                work[row, lane] = masses[slot] * block[slot, first + lane]
        substitute_forward(lower, work)
        substitute_back(lower, inverse_pivots, work)
        for slot, row in enumerate(rows):
            for lane in range(lanes):
                image = 2 * work[row, lane] - block[slot, first + lane]
                other[slot, first + lane] = scale * image - other[slot, first + lane]
