"""The largest eigenvalues of an operator, by block Lanczos iteration with thick restarts.

References
----------
Golub and Underwood (1977), The block Lanczos method for computing eigenvalues.
Wu and Simon (2000), Thick-restart Lanczos method for large symmetric eigenvalue problems.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dgemm

from graphseg._compile import kernel
from graphseg._progress import task
from graphseg.errors import ConvergenceError
from graphseg.spectral.solvers.lanes import load, new_block, store

WIDTH = 8
Operator = Callable[[np.ndarray, np.ndarray], None]
"""Overwrites the second block with the image of the first."""
Search = Callable[[np.ndarray, int], tuple[np.ndarray, np.ndarray]]
"""From the known vectors and a count, to up to so many more: values, falling, and vectors."""

_MOST_STEPS_PER_VECTOR = 30
# After so many bases of steps, the vectors found make way for an operator that suits the rest.
_PATIENCE = 5
_MOST_PASSES = 10
# A stretch of a block that stays in the nearest cache.
_TILE = 256
# An overlap below this share of a block's length is left in.
_NEGLIGIBLE = 1e-12


def basis_size(k: int) -> int:
    """Return the most vectors that are held while ``k`` are found."""
    return WIDTH * max(5 * k // (2 * WIDTH), -(-k // WIDTH) + 3)


class _Krylov:
    """An orthonormal basis in blocks, the block that comes next, and the operator within them."""

    def __init__(self, excluded: np.ndarray, room: int, rng: np.random.Generator) -> None:
        n, self.room, self.size, self._recent = excluded.shape[1], room, 0, 0
        self._excluded = excluded
        self._blocks = new_block(n * (room // WIDTH + 1)).reshape(-1, n, WIDTH)
        self._reduced = np.zeros((room, room))
        self._random = rng
        self._random.random(out=self._blocks[0])
        self._blocks[0] -= 0.5
        self._coupling = self._orthonormalise(np.zeros((0, WIDTH)))

    def extend(self, operator: Operator) -> None:
        """Take the next block into the basis, and make another from its image."""
        start, used = self.size, self.size // WIDTH + 1
        operator(self._blocks[used - 1], self._blocks[used])
        self.size += WIDTH
        # In exact arithmetic the image overlaps only the latest blocks, or all after a restart.
        along = np.zeros((self.size, WIDTH))
        latest = self._blocks[self._recent : used]
        along[WIDTH * self._recent :] = _remove(latest, self._blocks[used])
        self._coupling, self._recent = self._orthonormalise(along), used - 1
        self._reduced[start : self.size, : self.size] = along.T

    def ritz_pairs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the values, falling, their mixes of the basis as columns, and their residuals."""
        values, mixes = np.linalg.eigh(self._reduced[: self.size, : self.size], "L")
        residuals = np.linalg.norm(self._coupling @ mixes[-WIDTH:], axis=0)
        return values[::-1], mixes[:, ::-1], residuals[::-1]

    def restart(self, values: np.ndarray, mixes: np.ndarray) -> None:
        """Keep only these Ritz vectors, which fill whole blocks, with no copy of the basis."""
        kept, mixes = len(values) // WIDTH, np.ascontiguousarray(mixes)
        for first in range(0, self._blocks.shape[1], _TILE):
            tile = (self._tile(first, self.size) @ mixes).reshape(-1, kept, WIDTH)
            self._blocks[:kept, first : first + _TILE] = tile.swapaxes(0, 1)
        self._blocks[kept] = self._blocks[self.size // WIDTH]
        self.size, self._recent = len(values), 0
        self._reduced[: self.size, : self.size] = np.diag(values)

    def vectors(self, values: np.ndarray, mixes: np.ndarray) -> np.ndarray:
        """Return as rows the images of some Ritz vectors, over their values.

        The next block gives that further step for nothing.
        """
        mixes = np.vstack([mixes, self._coupling @ mixes[-WIDTH:] / values]).T.copy()
        rows = np.empty((len(mixes), self._blocks.shape[1]))
        for first in range(0, rows.shape[1], _TILE):
            rows[:, first : first + _TILE] = mixes @ self._tile(first, mixes.shape[1]).T
        return rows

    def _tile(self, first: int, size: int) -> np.ndarray:
        return self._blocks[: size // WIDTH, first : first + _TILE].swapaxes(0, 1).reshape(-1, size)

    def _orthonormalise(self, along: np.ndarray) -> np.ndarray:
        """Turn the next block into a Q orthonormal to all, where it was basis·along + Q·result."""
        basis, block = self._blocks[: self.size // WIDTH], self._blocks[self.size // WIDTH]
        coupling, is_weak = self._normalise(block), np.ones(WIDTH, bool)
        for _ in range(_MOST_PASSES):
            # Where the basis is already invariant, the search goes on in new directions.
            rounding = 1e-14 * np.abs(along).max(initial=1e-99)
            spent = is_weak & (np.linalg.norm(coupling, axis=1) < rounding)
            block[:, spent] = self._random.normal(0, len(block) ** -0.5, (len(block), spent.sum()))
            coupling[spent] = 0
            removed = _remove(basis, block, _NEGLIGIBLE)
            along += removed @ coupling
            leaks = take_out(self._excluded, self._excluded, block)
            lost = np.square(removed).sum() + np.square(leaks).sum()
            rescaling = self._normalise(block)
            coupling, kept = rescaling @ coupling, np.square(rescaling).sum(axis=1)
            # Cancellation magnifies rounding, and so takes another pass.
            if kept.min() > max(lost, 1e-3):
                return coupling
            is_weak = kept < 1e-12
        raise ConvergenceError("The modes could not be told apart. Ask for fewer.")

    @staticmethod
    def _normalise(block: np.ndarray) -> np.ndarray:
        squares, axes = np.linalg.eigh(_overlaps(block[None], block))
        lengths = np.sqrt(squares.clip(max(1e-15 * squares[-1], 1e-250)))
        _multiply(block, np.ascontiguousarray(axes / lengths))
        return (axes * lengths).T


def leading_pairs(search: Search, k: int, n: int, tie: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the ``k`` largest values, with every copy of each, and their vectors as rows.

    A search sees only `WIDTH` copies of a value. So if there were so many, further searches look
    beyond them until one finds nothing larger.
    """
    values, vectors = search(np.empty((0, n)), k)
    spans = values[: 1 - WIDTH] - values[WIDTH - 1 :]
    is_open = len(values) < k or any((spans < 100 * tie) & (values[: 1 - WIDTH] > values[-1] + tie))
    while is_open:
        added, more = search(vectors, max(k - len(vectors), WIDTH))
        is_open = len(values) < k or added.max() > values.min() + tie
        best = np.argsort(-np.r_[values, added], kind="stable")[:k]
        vectors, values = np.vstack([vectors, more])[best], np.r_[values, added][best]
    return values, vectors


def largest_vectors(
    operator: Operator,
    excluded: np.ndarray,
    k: int,
    tolerance: Callable[[np.ndarray], np.ndarray],
    rng: np.random.Generator,
) -> np.ndarray:
    """Return as rows up to ``k`` leading eigenvectors, orthogonal to the rows of ``excluded``.

    ``tolerance`` gives the residual to reach at each value. The search ends early at a value for
    which that is negative, and a value may have more copies than the `WIDTH` that it finds.
    """
    space, found, review = _Krylov(excluded, basis_size(k), rng), 0, 2 * k
    with task("Modes", k) as advance:
        for taken in range(WIDTH, _MOST_STEPS_PER_VECTOR * space.room, WIDTH):
            space.extend(operator)
            if taken < review and space.size < space.room:
                continue
            values, mixes, residuals = space.ritz_pairs()
            is_open = residuals[:k] > tolerance(values[:k])
            earlier, found = found, int(is_open.argmax()) if is_open.any() else k
            for _ in range(earlier, found):
                advance()
            is_done = found == k or tolerance(values)[found] < 0
            if found and (is_done or taken > _PATIENCE * space.room):
                return space.vectors(values[:found], mixes[:, :found])
            review = taken + (k - found)
            if space.size == space.room:
                kept = space.room - WIDTH * ((space.room - k) * 2 // (3 * WIDTH))
                space.restart(values[:kept], mixes[:, :kept])
    raise ConvergenceError("The modes did not converge. Ask for fewer, or allow more memory.")


def take_out(probes: np.ndarray, directions: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Take directionsᵀ·probes·block from a block, in place, and return probes·block."""
    leaks = probes @ block
    if len(leaks):
        dgemm(-1.0, leaks.T, directions.T, 1.0, block.T, trans_b=True, overwrite_c=True)
    return leaks


def _overlaps(basis: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Return basisᵀ·block, for a basis in blocks."""
    found = np.zeros((len(basis) * WIDTH, WIDTH))
    _add_overlaps(basis, block, found)
    return found


def _remove(basis: np.ndarray, block: np.ndarray, negligible: float = 0.0) -> np.ndarray:
    """Take from a block its parts along an orthonormal basis, and return them."""
    found = _overlaps(basis, block)
    sizes = np.abs(found).reshape(len(basis), WIDTH**2).max(axis=1)
    _subtract(basis, found, block, np.flatnonzero(sizes > negligible))
    return found


# BLAS copies its larger operand before it multiplies, which for so thin a product takes most of the
# time. These two read it once.
@kernel
def _add_overlaps(basis: np.ndarray, block: np.ndarray, out: np.ndarray) -> None:
    for first in range(0, len(block), _TILE):
        rows = range(np.uint32(first), np.uint32(min(first + _TILE, len(block))))
        for part in range(len(basis)):
            # Four sums at once stay in the registers, and hide each other's latency.
            for lane in range(0, WIDTH, 4):
                own, at = basis[part], part * WIDTH + lane
                a, b, c, d = load(out, at), load(out, at + 1), load(out, at + 2), load(out, at + 3)
                for row in rows:
                    x = load(block, row)
                    a, b = a + own[row, lane] * x, b + own[row, lane + 1] * x
                    c, d = c + own[row, lane + 2] * x, d + own[row, lane + 3] * x
                for k, total in enumerate((a, b, c, d)):
                    store(out, at + k, total)


@kernel
def _subtract(basis: np.ndarray, mix: np.ndarray, block: np.ndarray, parts: np.ndarray) -> None:
    """Take basis·mix from ``block``, for some ``parts`` of the basis."""
    for first in range(0, len(block), _TILE):
        rows = range(np.uint32(first), np.uint32(min(first + _TILE, len(block))))
        for part in parts:
            for lane in range(0, WIDTH, 4):
                own, at = basis[part], part * WIDTH + lane
                a, b, c, d = load(mix, at), load(mix, at + 1), load(mix, at + 2), load(mix, at + 3)
                for row in rows:
                    x = load(block, row) - own[row, lane] * a - own[row, lane + 1] * b
                    store(block, row, x - own[row, lane + 2] * c - own[row, lane + 3] * d)


@kernel
def _multiply(block: np.ndarray, square: np.ndarray) -> None:
    """Overwrite ``block`` with block·square."""
    for row in range(len(block)):
        total = block[row, 0] * load(square, 0)
        for lane in range(1, WIDTH):
            total += block[row, lane] * load(square, lane)
        store(block, row, total)
