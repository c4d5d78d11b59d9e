"""Polygon boundaries as flat arrays, which are cheap to move, thin and draw."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from matplotlib.path import Path


@dataclass(frozen=True, eq=False)
class Outlines:
    """Closed rings, one after another, in the order of the areas that own them."""

    vertices: np.ndarray  # (m, 2)
    ring: np.ndarray  # the ring of each vertex
    area: np.ndarray  # the area of each vertex, rising

    @property
    def starts(self) -> np.ndarray:
        """Whether each vertex is the first of its ring."""
        return np.diff(self.ring, prepend=-1) != 0

    def select(self, kept: np.ndarray) -> Outlines:
        """Keep the vertices that `kept` marks or lists."""
        return Outlines(self.vertices[kept], self.ring[kept], self.area[kept])

    def subset(self, areas: np.ndarray, n: int) -> Outlines:
        """Keep some of the `n` areas, given in rising order, and renumber them from 0."""
        position = np.full(n, -1)
        position[areas] = np.arange(len(areas))
        renumbered = replace(self, area=position[self.area])
        return renumbered.select(renumbered.area >= 0)

    def thinned(self, tolerance: float) -> Outlines:
        """Drop vertices that share a grid cell of side `tolerance` with the one before."""
        cells = np.floor(self.vertices / tolerance)
        moved = np.diff(cells, axis=0, prepend=cells[:1]).any(axis=1)
        starts = self.starts
        return self.select(moved | starts | np.roll(starts, -1))

    def with_specks_enlarged(
        self, areas: np.ndarray, centers: np.ndarray, radius: float
    ) -> Outlines:
        """Add a disc to each of `areas` whose largest ring would fit inside that disc."""
        owner, low, high = self._ring_boxes()
        specks = np.setdiff1d(areas, owner[(high - low).max(axis=1) > 2 * radius])
        disc = radius * np.asarray(Path.unit_regular_polygon(10).vertices)
        vertices = np.vstack([self.vertices, (centers[specks, None] + disc).reshape(-1, 2)])
        ring = np.r_[self.ring, self.ring[-1] + 1 + np.arange(len(specks)).repeat(len(disc))]
        area = np.r_[self.area, specks.repeat(len(disc))]
        return Outlines(vertices, ring, area).select(np.argsort(area, kind="stable"))

    def paths(self, n: int) -> list[Path]:
        """Return one compound path for each of the `n` areas."""
        starts = self.starts
        codes = np.full(len(starts), Path.LINETO, dtype=Path.code_type)
        codes[starts] = Path.MOVETO
        codes[np.roll(starts, -1)] = Path.CLOSEPOLY
        cuts = np.searchsorted(self.area, np.arange(n + 1)).tolist()
        return [
            Path(self.vertices[start:stop], codes[start:stop]) for start, stop in pairwise(cuts)
        ]

    def sides_between(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the sides that two areas of different labels share, and those labels."""
        begins = np.flatnonzero(~self.starts[1:])
        points = self.vertices @ [1, 1j]
        begins = begins[points[begins] != points[begins + 1]]
        sides = np.sort(np.column_stack([points[begins], points[begins + 1]]))
        order = np.lexsort(sides.T)
        sides, label = sides[order], labels[self.area[begins[order]]]
        at = np.flatnonzero((sides[1:] == sides[:-1]).all(axis=1) & (label[1:] != label[:-1]))
        return np.dstack([sides[at].real, sides[at].imag]), label[at[:, None] + [0, 1]]

    def overlapping(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return the areas with a ring whose bounding box meets the box from `low` to `high`."""
        owner, lows, highs = self._ring_boxes()
        return np.unique(owner[((highs >= low) & (lows <= high)).all(axis=1)])

    def _ring_boxes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each ring's area, and the two corners of the box round it."""
        first = np.flatnonzero(self.starts)
        low, high = (end.reduceat(self.vertices, first) for end in (np.minimum, np.maximum))
        return self.area[first], low, high


@dataclass(frozen=True, eq=False)
class Pieces:
    """The separate polygons of a map. A piece moves to an inset whole or not at all."""

    outlines: Outlines
    of_vertex: np.ndarray  # the piece of each vertex
    largest: np.ndarray  # each area's largest piece, or -1 if it has none
    centers: np.ndarray  # the centroid of that piece, or NaN


def polygon_pieces(geometry: np.ndarray) -> Pieces | None:
    """Take apart an array of Shapely geometries; return None if it holds no polygon."""
    import shapely

    parts, owner = shapely.get_parts(geometry, return_index=True)
    parts, nested = shapely.get_parts(parts, return_index=True)  # multipolygons in collections
    kept = (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)
    if not kept.any():
        return None
    # Holes must run against their shell, or they would be filled.
    parts, owner = shapely.orient_polygons(parts[kept]), owner[nested][kept]
    rings, part = shapely.get_rings(parts, return_index=True)
    vertices, ring = shapely.get_coordinates(rings, return_index=True)

    by_size = np.lexsort((-shapely.area(parts), owner))
    areas, first = np.unique(owner[by_size], return_index=True)
    largest = np.full(len(geometry), -1)
    largest[areas] = by_size[first]
    centers = np.full((len(geometry), 2), np.nan)
    centers[areas] = shapely.get_coordinates(shapely.centroid(parts[largest[areas]]))
    return Pieces(Outlines(vertices, ring, owner[part[ring]]), part[ring], largest, centers)
