"""The shape of a matrix's pattern, and an order of rows in which products run fast."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from graphseg._compile import kernel
from graphseg.spectral.solvers.kernels import Compressed, compressed

_WINDOW = 1024
_WIDEST_BAND = 24
# qdldl's index and value, and the two copies made when the pivots are read.
_BYTES_PER_FACTOR_ENTRY = 44


@dataclass(frozen=True)
class Layout:
    """Each row's component and its depth in a breadth-first search."""

    component: np.ndarray
    depth: np.ndarray

    def factor_entries(self, matrix: sp.csr_array) -> float:
        """Predict the size of a factorisation, without making one.

        A map's factor has about log₂ n entries per edge. Long-range links show as a wide level of
        the search, which stands for a separator that fills in completely.
        """
        n = matrix.shape[0]
        widths = np.bincount(self.depth)
        separator = np.minimum(widths[1:-1], widths[2:]).max(initial=0)
        return float(min(matrix.nnz / 2 * np.log2(n) + float(separator) ** 2 / 2, n * n / 2))

    def factor_bytes(self, matrix: sp.csr_array) -> float:
        """Predict the memory of a factorisation."""
        return _BYTES_PER_FACTOR_ENTRY * self.factor_entries(matrix)

    def places_in_band(self, matrix: sp.csr_array) -> np.ndarray | None:
        """Return each row's place in an order that makes the matrix a narrow band, if one does."""
        # A search from the middle of a strip runs both ways, and so is twice as wide.
        if np.bincount(self.depth).max() > 4 * _WIDEST_BAND * (self.component.max() + 1):
            return None
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        place = places(reverse_cuthill_mckee(matrix, symmetric_mode=True).astype(np.int32))
        return place if band_width(matrix, place) <= _WIDEST_BAND else None


def band_width(matrix: sp.csr_array, place: np.ndarray) -> int:
    """Return how far entries lie from the diagonal, once each row has moved to its place."""
    return int((np.repeat(place, np.diff(matrix.indptr)) - place[matrix.indices]).max())


def survey(matrix: sp.csr_array) -> tuple[np.ndarray, Layout]:
    """Return a good order for the rows of a symmetric pattern, and their layout in that order.

    Breadth-first order keeps neighbours close in memory.
    """
    order, depth, component = breadth_first(matrix)
    order = by_length(matrix, order.copy())
    return order, Layout(component[order], depth[order])


def breadth_first(matrix: sp.csr_array) -> np.ndarray:
    """Return three rows: the order of a search's visits, and each row's depth and component."""
    found = np.full((3, matrix.shape[0]), -1, np.int32)
    _visit(compressed(matrix), *found)
    return found


@kernel
def _visit(matrix: Compressed, order: np.ndarray, depth: np.ndarray, component: np.ndarray) -> None:
    """Fill in the order of visits and each row's depth and component. ``depth`` starts at -1."""
    starts, columns, _ = matrix
    head = tail = pieces = 0
    for root in range(len(order)):
        if depth[root] >= 0:
            continue
        depth[root], order[tail] = 0, root
        tail += 1
        while head < tail:
            row = order[head]
            head += 1
            component[row] = pieces
            for entry in range(starts[row], starts[row + 1]):
                if depth[columns[entry]] < 0:
                    depth[columns[entry]], order[tail] = depth[row] + 1, columns[entry]
                    tail += 1
        pieces += 1


def by_length(matrix: sp.csr_array, order: np.ndarray) -> np.ndarray:
    """Sort each short window of an order by row length, in place.

    That lets the processor predict where rows end, which matters as much as their nearness.
    """
    lengths = np.minimum(np.diff(matrix.indptr), 255).astype(np.uint8)[order]
    whole = len(order) - len(order) % _WINDOW
    within = lengths[:whole].reshape(-1, _WINDOW).argsort(axis=1, kind="stable")
    order[:whole] = np.take_along_axis(order[:whole].reshape(-1, _WINDOW), within, 1).ravel()
    return order


def places(order: np.ndarray) -> np.ndarray:
    """Return where each row stands in an order."""
    place = np.empty_like(order)
    place[order] = np.arange(len(order), dtype=order.dtype)
    return place


def reordered(matrix: sp.csr_array, order: np.ndarray) -> sp.csr_array:
    """Return the matrix with its rows and columns in this order."""
    rows = matrix[order]
    moved = sp.csr_array((rows.data, places(order)[rows.indices], rows.indptr), shape=matrix.shape)
    moved.sort_indices()
    return moved
