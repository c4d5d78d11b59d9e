"""Polygon boundaries as straight segments, and the stretches where two of them run together."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from graphseg.errors import InputError

_QUERY_SIZE = 2_000
_MOST_CANDIDATES = 2_000  # in one box, on average


@dataclass(frozen=True, eq=False)
class Segments:
    """Segments from `start` to `end`, as complex numbers, on the boundary of the shape `owner`."""

    owner: np.ndarray
    start: np.ndarray
    end: np.ndarray

    def __getitem__(self, chosen: np.ndarray) -> Segments:
        return Segments(self.owner[chosen], self.start[chosen], self.end[chosen])

    @property
    def length(self) -> np.ndarray:
        return np.abs(self.end - self.start)

    @property
    def sides(self) -> np.ndarray:
        """For whole boundaries, 1 where the shape lies on a segment's left, and -1 on its right."""
        strips = (self.start.real + self.end.real) * (self.end.imag - self.start.imag)
        return np.sign(np.bincount(self.owner, strips))[self.owner]

    def lines(self) -> np.ndarray:
        ends = np.column_stack([self.start, self.end])
        return shapely.linestrings(ends.view(float).reshape(-1, 2, 2))


def boundary_segments(shapes: np.ndarray) -> Segments:
    """Cut polygons' rings into segments of positive length. A shape is on one side of all its own.

    Taking shapes apart is slow, so it is done only to those that may have several rings.
    """
    several = shapely.get_type_id(shapes) == shapely.GeometryType.MULTIPOLYGON
    several |= shapely.get_num_interior_rings(shapes) > 0
    shapes = shapes.copy()
    shapes[several] = shapely.orient_polygons(shapes[several])
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    points = (points + 0.0).view(complex).ravel()  # adding zero makes -0.0 and 0.0 one vertex
    is_segment = np.append((points[1:] != points[:-1]) & (owner[1:] == owner[:-1]), False)
    sizes = shapely.get_num_coordinates(shapely.get_rings(shapely.get_parts(shapes[several])))
    ring_ends = np.flatnonzero(several[owner])[np.cumsum(sizes[sizes > 0]) - 1]
    is_segment[ring_ends] = False
    first = np.flatnonzero(is_segment)
    return Segments(owner[first], points[first], points[first + 1])


def vertex_numbers(segments: Segments) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct vertices, and give each segment's two numbers."""
    # Rings are closed, so a segment nearly always ends where the next one starts.
    breaks = np.flatnonzero(segments.end != np.roll(segments.start, -1))
    numbers = pd.factorize(np.concatenate([segments.start, segments.end[breaks]]))[0]
    start = numbers[: len(segments.start)]
    end = np.roll(start, -1)
    end[breaks] = numbers[len(start) :]
    return start, end


def nearby(segments: Segments, reach: np.ndarray) -> Iterator[tuple[Segments, Segments]]:
    """Yield, in batches, the pairs of segments of different shapes that may be within `reach`.

    `reach` has a value for each shape, and a pair goes by the smaller of its two.
    """
    margin = reach[segments.owner]
    x = np.sort([segments.start.real, segments.end.real], axis=0)
    y = np.sort([segments.start.imag, segments.end.imag], axis=0)
    boxes = shapely.box(x[0] - margin, y[0] - margin, x[1] + margin, y[1] + margin)
    for one, other in within_boxes(shapely.STRtree(segments.lines()), boxes):
        once = segments.owner[one] < segments.owner[other]
        yield segments[one[once]], segments[other[once]]


def within_boxes(tree: shapely.STRtree, asked: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield, in batches, the numbers of some shapes and of those in a tree that they may meet."""
    done, size = 0, 16
    while done < len(asked):
        box, shape = tree.query(asked[done : done + size])
        # One sea may surround every other shape, but hundreds of them are not a map.
        if len(box) > max(_MOST_CANDIDATES * max(size, 250), 4 * len(tree.geometries)):
            raise InputError(
                "Thousands of shapes lie on top of each other or within the snapping distance. "
                "Give a smaller `snap=`. For shapes that overlap, use `knn=` or `distance=`."
            )
        yield box + done, shape
        done, size = done + size, min(2 * size, _QUERY_SIZE)


def alongside(one: Segments, other: Segments) -> tuple[np.ndarray, np.ndarray]:
    """Measure the stretch of each segment that faces its partner: its length and widest gap."""
    # Measure along the longer of the two, whose direction is better known.
    swap = one.length < other.length
    origin, tip = np.where(swap, other.start, one.start), np.where(swap, other.end, one.end)
    span = np.abs(tip - origin)
    turn = np.conj(tip - origin) / span
    a = (np.where(swap, one.start, other.start) - origin) * turn
    b = (np.where(swap, one.end, other.end) - origin) * turn
    near, far = np.clip(a.real, 0, span), np.clip(b.real, 0, span)
    length = np.abs(far - near)
    slope = np.divide(b.imag - a.imag, b.real - a.real, out=np.zeros(len(a)), where=length > 0)
    gaps = np.abs([a.imag + slope * (near - a.real), a.imag + slope * (far - a.real)])
    return length, np.where(length > 0, gaps.max(axis=0), np.inf)
