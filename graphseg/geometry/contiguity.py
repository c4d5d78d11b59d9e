"""Rook and queen contiguity of polygons.

On a clean map, neighbours have identical segments, which hashing finds in linear time. Only the
segments left over (coasts, T-junctions, gaps and overlaps) need any geometry.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy.sparse as sp
import shapely

from graphseg.errors import InputError, few, warn
from graphseg.geometry.edges import name_links, name_pairs
from graphseg.geometry.segments import (
    Segments,
    alongside,
    boundary_segments,
    nearby,
    vertex_numbers,
    within_boxes,
)
from graphseg.limits import check_size

_ROUNDING = 1e-13  # of the largest coordinate: how far a vertex may be from a line it lies on
_HAIRLINE = 2e-3  # of a polygon's width: a gap below this looks like a fault
_SHORT = 2e-2  # of its width: a shorter gap or overlap is only two corners meeting
_CORNER = 3  # length over breadth: an overlap that is stouter is where two corners cross
_COVERED = 0.75  # of a polygon's area: others that cover more are the same ground again
_SLIVER = 1e-4  # area over squared perimeter; a square has 1/16


def shared_borders(
    shapes: np.ndarray, ids: pd.Index, *, queen: bool = False, snap: float | None = None
) -> sp.coo_array:
    """Give the length of the border that each pair of polygons shares, as an upper triangle.

    With `queen`, pairs that only touch are there too, with a length that may be an explicit zero.
    Borders at most `snap` apart count as shared.
    """
    valid = _report_faults(shapes, ids)
    # Rings in the wrong order, or a border that crosses itself, can make an area negative.
    covered = shapes.copy()
    covered[~valid] = shapely.make_valid(shapes[~valid])
    n, tree = len(shapes), shapely.STRtree(covered)
    segments = boundary_segments(shapes)
    start, end = vertex_numbers(segments)
    number = pd.factorize(np.minimum(start, end) * (start.max() + 1) + np.maximum(start, end))[0]
    # Neighbours lie on opposite sides of their border. Any other segment is on a rim.
    on_rim = np.bincount(number, np.sign(end - start) * segments.sides)[number] != 0
    _check_one_layer(tree, np.unique(segments.owner[on_rim]), ids)
    borders, loose = _identical_segments(n, segments, number)

    tolerance = (snap or 0.0) + _ROUNDING * np.abs(segments.start).max()
    width = np.sqrt(np.nan_to_num(shapely.area(covered)))
    close, hairline, gap = _close_borders(loose, tolerance, width)
    settled = borders + _longer_than(close, _SHORT * width)
    overlaps, corners = _overlaps(tree, np.unique(loose.owner), settled)
    long_overlaps = _longer_than(overlaps - corners, _SHORT * width)
    borders = borders + close.maximum(long_overlaps)
    touching = borders.astype(bool)
    if queen:
        vertices = _sharing(_incidence(n, segments.owner, start))
        touching += (vertices + _close_points(n, loose, tolerance) + overlaps).astype(bool)

    if long_overlaps.nnz:
        warn(f"Took as neighbours the polygons that overlap: {name_links(long_overlaps, ids)}.")
    if (crossed := _longer_than(corners, _SHORT * width).astype(bool) > touching).nnz:
        warn(
            "Did not link the polygons that overlap at their corners only: "
            f'{name_links(crossed, ids)}. `contiguity="queen"` links them.'
        )
    if (unlinked := hairline.astype(bool) > touching + corners.astype(bool)).nnz:
        warn(
            f"Hairline gaps keep some polygons from being neighbours: {name_links(unlinked, ids)}. "
            f"`snap={1.1 * gap[unlinked.nonzero()].max():.2g}` closes them."
        )
    first, second = touching.nonzero()
    lengths = borders[first, second] if len(first) else np.empty(0)
    return sp.coo_array((lengths, (first, second)), shape=(n, n))


def _report_faults(shapes: np.ndarray, ids: pd.Index) -> np.ndarray:
    """Warn of empty, invalid and sliver polygons, and mark the valid ones."""
    empty = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    valid = shapely.is_valid(shapes)
    sliver = valid & (shapely.area(shapes) < _SLIVER * shapely.length(shapes) ** 2)
    for faulty, message in (
        (empty, "Kept as islands the areas whose geometry is empty"),
        (~valid & ~empty, "Used the borders as drawn of invalid polygons"),
        (sliver, "Kept slivers, which may lie between true neighbours"),
    ):
        if faulty.any():
            warn(f"{message}: {few(ids[faulty])}.")
    return valid


def _check_one_layer(tree: shapely.STRtree, rim: np.ndarray, ids: pd.Index) -> None:
    """Refuse a polygon that others cover: its copy of another year, or the areas that make it up.

    An enclave that is drawn over its surroundings covers little of them, and is let be. A second
    layer has a rim, so only the polygons on a `rim`, and those under their middles, need a look.
    """
    shapes = tree.geometries
    middles, suspects = shapely.point_on_surface(shapes[rim]), np.zeros(len(shapes), bool)
    for at, other in within_boxes(tree, middles):
        at, other = at[rim[at] != other], other[rim[at] != other]
        inside = shapely.intersects(shapes[other], middles[at])
        suspects[rim[at[inside]]] = suspects[other[inside]] = True
    area, looked_at = shapely.area(shapes), np.flatnonzero(suspects)
    for at, inner in within_boxes(tree, shapes[looked_at]):
        outer = looked_at[at]
        # The larger of two cannot be said to cover the other: that would refuse the enclave.
        kept = (outer != inner) & (_COVERED * area[inner] <= area[outer])
        outer, inner = outer[kept], inner[kept]
        common = shapely.area(shapely.intersection(shapes[outer], shapes[inner]))
        twice = (np.bincount(outer, common)[outer] > _COVERED * area[outer]) & (common > 0)
        if twice.any():
            pairs = name_pairs(outer[twice], inner[twice], ids, "and")
            raise InputError(
                f"Some polygons lie on top of each other ({pairs}), so their people would be "
                "counted twice. The map may be repeated for each year, or hold both a whole and "
                "its parts. Keep one layer of areas. For shapes that are meant to overlap, link by "
                "`knn=` or `distance=`."
            )


def _identical_segments(
    n: int, segments: Segments, number: np.ndarray
) -> tuple[sp.csr_array, Segments]:
    """Sum the segments that polygons have in common, and give those that nobody shares."""
    incidence = _incidence(n, segments.owner, number)
    owners = np.diff(incidence.indptr)
    length = np.empty(len(owners))
    length[number] = segments.length
    incidence.data *= np.repeat(np.sqrt(length), owners)
    return _sharing(incidence), segments[owners[number] == 1]


def _incidence(n: int, owner: np.ndarray, item: np.ndarray) -> sp.csr_array:
    """Mark which polygons (columns) have each vertex or segment (rows)."""
    incidence = sp.csr_array((np.ones(len(item)), (item, owner)), shape=(item.max() + 1, n))
    incidence.data[:] = 1.0
    return incidence


def _sharing(incidence: sp.csr_array) -> sp.csr_array:
    most = int(np.diff(incidence.indptr).max())
    check_size(incidence.shape[1], most * (most - 1))
    return sp.triu(incidence.T @ incidence, 1, format="csr")


def _close_borders(
    loose: Segments, tolerance: float, width: np.ndarray
) -> tuple[sp.csr_array, sp.csr_array, sp.csr_array]:
    """Find the borders within `tolerance`, those a hairline apart, and the gaps of those."""
    n = len(width)
    reach = np.maximum(_HAIRLINE * width, tolerance)
    found = [np.empty((4, 0))]
    for one, other in nearby(loose, reach):
        length, gap = alongside(one, other)
        near = gap <= np.minimum(reach[one.owner], reach[other.owner])
        found.append(np.array([one.owner, other.owner, length, gap])[:, near])
    first, second, length, gap = np.concatenate(found, axis=1)
    pairs = np.array([first, second], dtype=np.int64)
    shut = gap <= tolerance
    close = sp.csr_array((length[shut], tuple(pairs[:, shut])), shape=(n, n))
    hairline = sp.csr_array((length, tuple(pairs)), shape=(n, n))
    # Two corners that nearly meet run together for about the tolerance, and are not a border.
    close = _longer_than(close, np.minimum(4 * tolerance, width / 2))
    by_gap = np.argsort(-gap)
    widest = by_gap[np.unique((pairs[0] * n + pairs[1])[by_gap], return_index=True)[1]]
    gaps = sp.csr_array((gap[widest], tuple(pairs[:, widest])), shape=(n, n))
    return close, _longer_than(hairline, _SHORT * width), gaps


def _close_points(n: int, loose: Segments, tolerance: float) -> sp.csr_array:
    """Mark the polygons that come within `tolerance` of each other anywhere."""
    found = [np.empty((2, 0), dtype=np.int64)]
    for one, other in nearby(loose, np.full(n, tolerance)):
        near = shapely.distance(one.lines(), other.lines()) <= tolerance
        found.append(np.array([one.owner[near], other.owner[near]]))
    first, second = np.concatenate(found, axis=1)
    return sp.csr_array((np.ones(len(first)), (first, second)), shape=(n, n))


def _overlaps(
    tree: shapely.STRtree, suspects: np.ndarray, linked: sp.csr_array
) -> tuple[sp.csr_array, sp.csr_array]:
    """Find the unlinked polygons that overlap, and among them those that do so at a corner.

    Each pair has half the perimeter of what they both cover.
    """
    shapes, n = tree.geometries, len(tree.geometries)
    found = [np.empty((2, 0), dtype=np.int64)]
    for suspect, other in within_boxes(tree, shapes[suspects]):
        found.append(np.sort([suspects[suspect], other], axis=0))
    pairs = np.concatenate(found, axis=1)
    candidates = sp.csr_array((np.ones(pairs.shape[1], dtype=bool), tuple(pairs)), shape=(n, n))
    first, second = (sp.triu(candidates, 1) > linked.astype(bool)).nonzero()
    meet = _intersect(shapes, first, second)
    first, second = first[meet], second[meet]
    overlap = shapely.relate_pattern(shapes[first], shapes[second], "2********")
    first, second = first[overlap], second[overlap]
    common = shapely.intersection(shapes[first], shapes[second])
    length, area = shapely.length(common) / 2, shapely.area(common)
    smaller = np.minimum(shapely.area(shapes[first]), shapely.area(shapes[second]))
    # A rectangle whose sides are as c to 1 has the area c/(c + 1)² times its half-perimeter².
    corner = (area * (_CORNER + 1) ** 2 > _CORNER * length**2) & (4 * area < smaller)
    return (
        sp.csr_array((length, (first, second)), shape=(n, n)),
        sp.csr_array((length[corner], (first[corner], second[corner])), shape=(n, n)),
    )


def _intersect(shapes: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Test pairs with an index on the more detailed shape, so a long coast is not walked anew."""
    detail = shapely.get_num_coordinates(shapes)
    swap = detail[first] < detail[second]
    larger, smaller = np.where(swap, second, first), np.where(swap, first, second)
    # Preparing changes a shape, so it is done to copies.
    detailed = np.intersect1d(larger, np.flatnonzero(detail > 100))
    shapes = shapes.copy()
    shapes[detailed] = shapely.force_2d(shapes[detailed])
    shapely.prepare(shapes[detailed])
    return shapely.intersects(shapes[larger], shapes[smaller])


def _longer_than(borders: sp.csr_array, least: np.ndarray) -> sp.csr_array:
    """Keep the borders that exceed the smaller of their two polygons' thresholds."""
    pairs = borders.tocoo()
    kept = pairs.data > np.minimum(least[pairs.row], least[pairs.col])
    return sp.csr_array((pairs.data[kept], (pairs.row[kept], pairs.col[kept])), shape=pairs.shape)
