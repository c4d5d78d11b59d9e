"""Where each area lies on the sheet: worked out once for a graph, used by every map of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import scipy.sparse as sp
from matplotlib.path import Path
from numpy.typing import ArrayLike

from graphseg.errors import InputError, few, warn
from graphseg.geometry.coordinates import is_geographic, looks_like_degrees
from graphseg.graph.core import WeightedGraph, coordinates
from graphseg.plot.maps.insets import Box, Inset, arrange, bounding_box
from graphseg.plot.maps.layout import spectral_layout
from graphseg.plot.maps.outlines import Outlines, Pieces, polygon_pieces
from graphseg.plot.maps.projection import ground_scale

SPECTRAL_NOTE = "No coordinates: areas are placed by a spectral layout, not by geography."
MAX_SHAPES = 20_000  # with more areas than this, a map is drawn as pixels
_DETAIL = 1800  # grid cells across a map; finer wiggles in a boundary cannot be seen
_KEEP_ALL = 30_000  # vertices up to which boundaries are drawn untouched


@dataclass(frozen=True, eq=False)
class Basemap:
    """A map's shapes in plane coordinates, in node order."""

    centers: np.ndarray  # (n, 2); NaN for an area with no place
    box: Box
    outlines: Outlines | None = None
    adjacency: sp.csr_array | None = None  # links to draw between dots
    insets: tuple[Inset, ...] = ()
    spectral: bool = False
    dot_scale: float = 1.0  # more for a map that is drawn small
    names: pd.Series | None = None  # by id, for points that belong to no graph
    metres: float | None = None  # on the ground, to one unit of the sheet, where that is known

    @property
    def n(self) -> int:
        """The number of areas."""
        return len(self.centers)

    @property
    def size(self) -> np.ndarray:
        """The sheet's width and height."""
        return self.box[1] - self.box[0]

    @property
    def span(self) -> float:
        """The sheet's longer side."""
        return float(self.size.max())

    @property
    def is_dense(self) -> bool:
        """Whether there are too many areas to draw one by one."""
        return self.n > MAX_SHAPES

    @cached_property
    def placed(self) -> np.ndarray:
        """The areas that have a place."""
        return np.flatnonzero(np.isfinite(self.centers[:, 0]))

    @property
    def note(self) -> str:
        """What a reader must know about the positions; empty if they are simply true."""
        notes = [SPECTRAL_NOTE] * self.spectral
        if self.insets:  # a small panel has no room for their names
            names = ", ".join(inset.name for inset in self.insets if inset.name)
            notes.append(f"Insets, not to scale: {names}." if names else "Insets are not to scale.")
        if lost := self.n - len(self.placed):
            notes.append(f"Not shown, for want of a location: {lost:,} of {self.n:,} areas.")
        return " ".join(notes)

    @property
    def scale_bar(self) -> tuple[float, str] | None:
        """A round distance of up to a third of the sheet's width: its length here, and its name."""
        if self.metres is None:
            return None
        room = self.size[0] * self.metres / 3
        power = 10 ** np.floor(np.log10(room))
        distance = power * max(step for step in (1, 2, 5) if step * power <= room)
        name = f"{distance / 1000:,.0f} km" if distance >= 1000 else f"{distance:g} m"
        return float(distance / self.metres), name

    @cached_property
    def visible_outlines(self) -> Outlines:
        """The boundaries, without the detail that this sheet is too small to show."""
        assert self.outlines is not None
        if len(self.outlines.vertices) <= _KEEP_ALL:
            return self.outlines
        return self.outlines.thinned(self.span / _DETAIL)

    @cached_property
    def paths(self) -> list[Path]:
        """One path for each area."""
        return self.visible_outlines.paths(self.n)

    @cached_property
    def radii(self) -> np.ndarray:
        """Each dot's radius: as large as its nearest neighbours allow, within legible limits."""
        from scipy.spatial import KDTree

        points = self.centers[self.placed]
        nearest = KDTree(points).query(points, k=[2, 3])[0]
        room = np.minimum(nearest.mean(axis=1), 1.3 * nearest[:, 0])
        radii = np.zeros(self.n)
        largest = self.span * np.clip(0.4 / np.sqrt(len(points)), 1 / 85, 1 / 36)
        largest *= self.dot_scale
        radii[self.placed] = np.clip(0.42 * room, largest / 4, largest)
        return radii

    @cached_property
    def links(self) -> np.ndarray:
        """The edges between placed dots, as an (m, 2, 2) array of segments."""
        if self.adjacency is None:
            return np.empty((0, 2, 2))
        upper = sp.triu(self.adjacency, 1, format="coo")
        segments = np.stack([self.centers[upper.row], self.centers[upper.col]], axis=1)
        return segments[np.isfinite(segments).all(axis=(1, 2))]

    def crop(self, box: Box) -> tuple[Basemap, np.ndarray]:
        """Return the map of the areas in or at a box, and their positions in this map."""
        if self.outlines is not None:
            areas = self.outlines.overlapping(*box)
            return Basemap(self.centers[areas], box, self.outlines.subset(areas, self.n)), areas
        margin = (box[1] - box[0]) / 4  # so that links run off the edge
        inside = (self.centers >= box[0] - margin) & (self.centers <= box[1] + margin)
        areas = np.flatnonzero(inside[:, 0] & inside[:, 1])
        links = None if self.adjacency is None else self.adjacency[areas][:, areas]
        return Basemap(self.centers[areas], box, adjacency=links, dot_scale=2), areas


_BASEMAPS: WeakKeyDictionary[WeightedGraph, Basemap] = WeakKeyDictionary()


def basemap_of(source: WeightedGraph | Basemap) -> Basemap:
    """Return a graph's polygons; else its nodes at their coordinates; else a spectral layout."""
    if isinstance(source, Basemap):
        return source
    if source not in _BASEMAPS:
        base = _BASEMAPS[source] = _build(source)
        if len(base.placed) < base.n:
            lost = source.ids.delete(base.placed)
            warn(f"{len(lost):,} areas have no location and are left off the map: {few(lost)}.")
    return _BASEMAPS[source]


def point_basemap(
    longitude: ArrayLike,
    latitude: ArrayLike,
    ids: ArrayLike | None = None,
    names: ArrayLike | None = None,
) -> Basemap:
    """Make a map of points that belong to no graph, to pass in place of one.

    Parameters
    ----------
    longitude, latitude
        In degrees. A point with a missing coordinate is left off the map, which says so.
    ids
        Labels by which a Series of values is aligned; by default the index of `longitude`.
    names
        What a page calls each point, beside its id.

    Returns
    -------
    Basemap
    """
    east, north = np.asarray(longitude, dtype=float), np.asarray(latitude, dtype=float)
    index = pd.Series(longitude).index if ids is None else pd.Index(ids)
    if not len(east) == len(north) == len(index):
        raise InputError("longitude, latitude and ids must have the same length.")
    if (np.abs(north) > 90).any() or (np.abs(east) > 360).any():
        raise InputError("Coordinates must be in degrees: longitude first, then latitude.")
    if not np.isfinite(east + north).any():
        raise InputError("No point has both a longitude and a latitude.")
    base = _dots(np.column_stack([east, north]), np.arange(len(index)), geographic=True)
    return replace(
        base, names=pd.Series(None if names is None else np.asarray(names), index, object)
    )


def _build(graph: WeightedGraph) -> Basemap:
    geometry = graph.geometry
    geographic = geometry is not None and is_geographic(geometry, guess=True)
    if geometry is not None and (pieces := polygon_pieces(geometry.to_numpy())):
        base = _polygons(pieces, geographic)
    elif (located := coordinates(graph)) is not None and not located.missing.all():
        geographic = geographic or located.geographic
        geographic = geographic or (geometry is None and looks_like_degrees(located.xy))
        base = _dots(located.xy, graph.component_labels, geographic)
        base = replace(base, adjacency=graph.undirected)
    else:
        centers = spectral_layout(graph.undirected)
        box = _sheet(centers, (), 0.035)
        return Basemap(centers, box, adjacency=graph.undirected, spectral=True)
    if geometry is not None and geometry.crs is not None and geometry.crs.is_projected:
        return replace(base, metres=ground_scale(geometry.crs, base.centers[base.placed]))
    return base


def _dots(xy: np.ndarray, piece: np.ndarray, geographic: bool) -> Basemap:
    placed = np.flatnonzero(np.isfinite(xy[:, 0] + xy[:, 1]))
    flat, insets, metres = arrange(xy[placed], piece[placed], placed, len(placed), geographic)
    centers = np.full(xy.shape, np.nan)
    centers[placed] = flat
    return Basemap(centers, _sheet(centers, insets, 0.035), insets=insets, metres=metres)


def _polygons(pieces: Pieces, geographic: bool) -> Basemap:
    placed, outlines = np.flatnonzero(pieces.largest >= 0), pieces.outlines
    points = np.r_[pieces.centers[placed], outlines.vertices]
    piece, owner = np.r_[pieces.largest[placed], pieces.of_vertex], np.r_[placed, outlines.area]
    flat, insets, metres = arrange(points, piece, owner, len(placed), geographic)
    centers = pieces.centers.copy()
    centers[placed] = flat[: len(placed)]
    outlines = replace(outlines, vertices=flat[len(placed) :])
    box = _sheet(flat, insets, 0.01)
    if insets:  # remote islets would be too small to show a colour
        moved = np.flatnonzero(centers[:, 1] < insets[0].box[1][1])
        outlines = outlines.with_specks_enlarged(moved, centers, (box[1] - box[0]).max() / 330)
    return Basemap(centers, box, outlines, insets=insets, metres=metres)


def _sheet(points: np.ndarray, insets: tuple[Inset, ...], margin: float) -> Box:
    """Return the box round everything drawn, with a margin, and never a mere sliver."""
    low, high = bounding_box(np.vstack([*bounding_box(points), *(inset.box for inset in insets)]))
    span = (high - low).max() or 1.0
    half = np.maximum((high - low) / 2 + margin * span, span / 12)
    return (low + high) / 2 - half, (low + high) / 2 + half
