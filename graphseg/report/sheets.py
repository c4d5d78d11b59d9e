"""A map's shapes as the whole numbers that a page stores. The y axis points down."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from graphseg.plot.maps.areas import Mappable
from graphseg.plot.maps.basemap import Basemap, basemap_of
from graphseg.plot.maps.outlines import Outlines, polygon_pieces

_MAX_VERTICES = 2_500_000  # about 10 MB of a page
_MAX_LINKS = 30_000  # more would hide the dots
_MAX_TILES = 80_000  # more take too long, and as dots they cover the land anyway
_COARSEST, _FINEST = 4_000, 2_000_000  # units along the sheet's longer side
_ACROSS = 30  # units from a small area's centre to the next
_FRINGE = 0.002  # of the people, on each side, whom the first view may leave out
APPROXIMATE = "The map has no boundaries, so each area is drawn as the land nearest its centre."


class Sheet:
    """The areas of a map: its own polygons, a grid's cells, the land near its centres, or dots."""

    def __init__(self, source: Mappable) -> None:
        base = basemap_of(source)
        # A dual graph keeps, among its columns, the centres of areas that cover the land.
        tiled = not isinstance(source, Basemap) and source.geometry is None
        self.base, self.outlines, self.note = base, base.outlines, base.note
        if self.outlines is None and not base.spectral:
            self.outlines = _grid_cells(base)
            if self.outlines is None and tiled:
                self.outlines = _nearest_land(base)
                self.note = f"{APPROXIMATE * bool(self.outlines)} {base.note}".strip()
        corners = np.vstack([*base.box, *([self.outlines.vertices] if self.outlines else [])])
        self.corner = np.array([corners[:, 0].min(), corners[:, 1].max()])
        self.extent = np.ptp(corners, axis=0)
        points = base.centers[base.placed]
        gaps = KDTree(points).query(points[:: len(points) // 5000 + 1], k=2)[0][:, 1]
        small = np.quantile(gaps.clip(max=base.span), 0.1)
        self.unit = float(np.clip(small / _ACROSS, base.span / _FINEST, base.span / _COARSEST))

    def units(self, points: np.ndarray) -> np.ndarray:
        """Convert points of the basemap."""
        return np.round((points - self.corner) * [1, -1] / self.unit).astype(int)

    def _box(self, points: np.ndarray) -> list[int]:
        units = self.units(points)
        return [*units.min(axis=0).tolist(), *units.max(axis=0).tolist()]

    @cached_property
    def shapes(self) -> dict[str, Any]:
        """What the page's script draws. An area has `rings` paths; a dot is a path of one point."""
        base = self.base
        found: dict[str, Any] = {
            "box": self._box(np.array([self.corner, self.corner + self.extent * [1, -1]])),
            "metres": base.metres and base.metres * self.unit,
            "insets": [[inset.name, self._box(np.array(inset.box))] for inset in base.insets],
        }
        if self.outlines is not None:
            first = self.outlines.starts
            rings = shapely.linestrings(self.outlines.vertices, indices=first.cumsum() - 1)
            counts = np.bincount(self.outlines.area[first], minlength=base.n)
            return found | {"rings": counts.tolist(), "paths": self._paths(rings)}
        links = base.links if len(base.links) <= _MAX_LINKS else base.links[:0]
        return found | {
            "rings": np.isfinite(base.centers[:, 0]).astype(int).tolist(),
            "paths": self._steps(base.centers[base.placed], np.arange(len(base.placed))),
            "radii": np.ceil(base.radii / self.unit).astype(int).tolist(),
            "links": self._steps(links.reshape(-1, 2), np.arange(2 * len(links)) // 2),
        }

    def _paths(self, lines: np.ndarray) -> dict[str, list[int]]:
        """Store lines without the wiggles that no zoom would show, or that do not fit a page."""
        for tolerance in self.unit * 2.0 ** np.arange(12):
            thin = shapely.simplify(lines, tolerance, preserve_topology=False)
            if shapely.get_num_coordinates(thin).sum() <= _MAX_VERTICES + 5 * len(lines):
                break
        flat = shapely.is_closed(lines) & (shapely.get_num_coordinates(thin) < 4)
        thin[flat] = shapely.simplify(lines[flat], tolerance)
        return self._steps(*shapely.get_coordinates(thin, return_index=True))

    def _steps(self, points: np.ndarray, path: np.ndarray) -> dict[str, list[int]]:
        x, y = np.diff(self.units(points), axis=0, prepend=0).T.tolist()
        return {"lengths": np.bincount(path).tolist(), "x": x, "y": y}

    def borders(self, labels: np.ndarray) -> dict[str, list[int]]:
        """Return the lines between areas whose labels differ."""
        outlines = self.outlines
        if self.note == self.base.note and not (self.base.outlines or self.base.spectral):
            outlines = _nearest_land(self.base) or outlines  # dots and cells have gaps between
        sides = np.empty((0, 2, 2))
        if outlines is not None:
            # Neighbouring cells may disagree in the last digits of a corner.
            rounded = np.round((outlines.vertices - self.corner) / self.unit + 0.123) * self.unit
            sides = replace(outlines, vertices=rounded + self.corner).sides_between(labels)[0]
        merged = shapely.line_merge(shapely.multilinestrings(shapely.linestrings(sides)))
        return self._paths(shapely.get_parts(merged))

    def inhabited(self, people: np.ndarray) -> list[int]:
        """Return the box round nearly all the people, unless the whole sheet is little larger."""
        placed, whole = self.base.placed, self.shapes["box"]
        centers, weights = self.base.centers[placed], np.nan_to_num(people[placed])
        if self.base.insets or self.base.spectral or not weights.any():
            return whole
        ends = [_FRINGE, 1 - _FRINGE]
        box = np.quantile(centers, ends, axis=0, weights=weights, method="inverted_cdf")
        box += 0.07 * np.ptp(box, axis=0).max() * np.array([[-1], [1]])
        smaller = 0 < np.ptp(box, axis=0).prod() < 0.7 * self.extent.prod()
        return self._box(box) if smaller and len(placed) > 500 else whole


def _grid_cells(base: Basemap) -> Outlines | None:
    """Return a square round each point, or None unless the points lie on a square grid."""
    points = base.centers[base.placed]
    if len(points) < 9:
        return None
    nearest = KDTree(points).query(points, k=2)[1][:, 1]
    # The fourth power is the same for a step to any of a cell's four neighbours.
    turns = ((points[nearest] - points) @ [1, 1j]) ** 4
    usual = np.median(turns.real) + 1j * np.median(turns.imag)
    if np.mean(np.abs(turns - usual) < 0.1 * np.abs(usual)) < 0.7:
        return None
    corners = usual**0.25 * np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j, 1 + 1j]) / 2
    vertices = points[:, None] + np.column_stack([corners.real, corners.imag])
    return Outlines(
        vertices.reshape(-1, 2), np.arange(len(points)).repeat(5), base.placed.repeat(5)
    )


def _nearest_land(base: Basemap) -> Outlines | None:
    """Return each point's Voronoi cell, within the land that the points cover.

    Returns None if the points are too few or too many, or if two coincide.
    """
    points = base.centers[base.placed]
    if not 10 <= len(points) <= _MAX_TILES or len(np.unique(points, axis=0)) < len(points):
        return None
    dots = shapely.points(points)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(dots), ordered=True))
    reach = KDTree(points).query(points, k=[2, 3, 4])[0].mean(axis=1)
    if base.adjacency is not None:
        links = base.adjacency[base.placed][:, base.placed].tocoo()
        lengths = np.hypot(*(points[links.row] - points[links.col]).T)
        longest = np.zeros(len(points))
        np.maximum.at(longest, links.row, lengths)
        reach = np.minimum(0.9 * reach, np.where(longest > 0, 0.6 * longest, np.median(reach)))
    covered = shapely.get_parts(shapely.union_all(shapely.buffer(dots, reach, quad_segs=3)))
    land = shapely.union_all(shapely.polygons(shapely.get_exterior_ring(covered)))
    shapely.prepare(land)
    coastal = ~shapely.contains(land, cells)
    cells[coastal] = shapely.intersection(cells[coastal], land)
    shapes = np.full(base.n, None)
    shapes[base.placed] = cells
    pieces = polygon_pieces(shapes)
    return None if pieces is None else pieces.outlines
