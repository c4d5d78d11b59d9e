"""Find the territories far from a map's body, and move them to boxes beneath it."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from graphseg.plot.maps.projection import middle, place_name, project, spans_the_world

MAX_INSETS = 6
_GAP = 0.12  # empty space, as a share of the map's body, that sets a territory apart
_GROWTH = 1.25  # a territory that enlarges the sheet by less than this stays in place
_MAJOR = 0.04  # and so does a near one that holds this share of the areas
_GAIN = 2  # insets must at least halve the sheet, or they are not worth the false positions
_MAX_GROUPS = 200  # with more, the map is a scatter with no body to speak of

Box = tuple[np.ndarray, np.ndarray]  # lower left and upper right corners


@dataclass(frozen=True, eq=False)
class Inset:
    """The frame round a territory that was moved."""

    box: Box
    name: str


def bounding_box(points: np.ndarray) -> Box:
    """Return the corners of the box round some points, ignoring NaN."""
    x, y = points.T  # by column: far quicker than along the short axis
    return np.array([np.nanmin(x), np.nanmin(y)]), np.array([np.nanmax(x), np.nanmax(y)])


def arrange(
    points: np.ndarray, piece: np.ndarray, owner: np.ndarray, anchors: int, geographic: bool
) -> tuple[np.ndarray, tuple[Inset, ...], float | None]:
    """Lay finite points out on the sheet. Return them, the insets, and the metres to one unit.

    The first `anchors` points stand for one area each. Points of one `piece` stay together;
    `owner` is each point's area. Degrees are projected to metres, but a map of the world has no
    one scale.
    """
    if geographic and spans_the_world(points[:anchors]):
        return project(points, None), (), None
    flat = project(points, middle(points[:anchors])) if geographic else points.copy()

    def ties(members: np.ndarray) -> set[object]:
        """Territories share an inset if they share an area or a name."""
        return {*np.unique(owner[members]), *([place_name(points[members])] if geographic else [])}

    region = _regions(flat, piece, anchors, ties)
    members = [region == number for number in range(1, region.max() + 1)]
    apart = [project(points[m], middle(points[m])) if geographic else points[m] for m in members]
    insets = []
    boxes = _boxes_beneath(bounding_box(flat[region == 0]), apart) if apart else []
    for moved, territory, box in zip(members, apart, boxes, strict=True):
        flat[moved] = _fitted(territory, box)
        insets.append(Inset(box, place_name(points[moved]) if geographic else ""))
    return flat, tuple(insets), 1.0 if geographic else None


def _regions(
    flat: np.ndarray, piece: np.ndarray, anchors: int, ties: Callable[[np.ndarray], set[object]]
) -> np.ndarray:
    """Label each point 0 for the map's body, or with its inset's number, west to east."""
    body = np.hypot(*np.ptp(np.quantile(flat[:anchors], [0.04, 0.96], axis=0), axis=0))
    nothing = np.zeros(len(flat), dtype=int)
    if anchors < 10 or body == 0:
        return nothing
    group = _groups(flat, piece, _GAP * body)
    count = group.max() + 1
    if not 1 < count <= _MAX_GROUPS:
        return nothing
    boxes = np.array([bounding_box(flat[group == number]) for number in range(count)])
    far = _far_groups(boxes, np.bincount(group[:anchors], minlength=count) / anchors)
    region = np.zeros(count, dtype=int)
    if len(far):
        region[far] = _merged(boxes[far].mean(axis=1), [ties(group == number) for number in far])
    return region[group]


def _groups(flat: np.ndarray, piece: np.ndarray, gap: float) -> np.ndarray:
    """Join points that are within about `gap` of each other or in the same piece."""
    from scipy.spatial import KDTree

    corner = np.floor(flat / (gap / 4))
    new = np.diff(corner, axis=0, prepend=corner[:1] - 1).any(axis=1)  # runs share a cell
    cells, cell = np.unique(corner[new] @ [1, 1j], return_inverse=True)
    cell = cell[np.cumsum(new) - 1]
    near = KDTree(np.column_stack([cells.real, cells.imag])).query_pairs(4, output_type="ndarray")
    home = np.empty(piece.max() + 1, dtype=int)
    home[piece] = cell
    apart = home[piece] != cell
    links = np.r_[near[:, 0], cell[apart]], np.r_[near[:, 1], home[piece[apart]]]
    joined = sp.coo_array((np.ones(len(links[0])), links), shape=(len(cells), len(cells)))
    return connected_components(joined, directed=False)[1][cell]


def _far_groups(boxes: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Grow the body outwards from the largest group, and return the groups left over."""
    low, high = boxes[share.argmax()]
    centers = boxes.mean(axis=1)
    sheet = _sheet_size(low, high)
    far = []
    for number in np.argsort(np.hypot(*(centers - (low + high) / 2).T)):
        wider = np.minimum(low, boxes[number, 0]), np.maximum(high, boxes[number, 1])
        if share[number] >= (_MAJOR if _sheet_size(*wider) <= 25 * sheet else 0.2):
            low, high = wider
            sheet = _sheet_size(low, high)
        elif _sheet_size(*wider) <= _GROWTH * sheet:
            low, high = wider
        else:
            far.append(number)
    whole = _sheet_size(*bounding_box(boxes.reshape(-1, 2)))
    return np.array(far if whole > _GAIN * _sheet_size(low, high) else [], dtype=int)


def _sheet_size(low: np.ndarray, high: np.ndarray) -> float:
    extent = high - low
    return float(np.maximum(extent, extent.max() / 2).prod())


def _merged(centers: np.ndarray, ties: list[set[object]]) -> np.ndarray:
    """Number the far groups' insets from 1: tied groups share one, and if need be the nearest."""
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.spatial.distance import pdist

    if len(centers) == 1:
        return np.ones(1, dtype=int)
    distance = pdist(centers)
    for pair, (i, j) in enumerate(zip(*np.triu_indices(len(centers), 1), strict=True)):
        if ties[i] & ties[j]:
            distance[pair] = 0
    tree = linkage(distance, "single")
    inset = fcluster(tree, 0, "distance")
    if inset.max() > MAX_INSETS:
        inset = fcluster(tree, MAX_INSETS, "maxclust")
    easting = [centers[inset == number, 0].mean() for number in range(1, inset.max() + 1)]
    return np.argsort(np.argsort(easting))[inset - 1] + 1


def _boxes_beneath(body: Box, territories: list[np.ndarray]) -> list[Box]:
    """Share out a strip under the map, giving somewhat more to the larger territories."""
    low, high = body
    strip = max(high[0] - low[0], 0.8 * (high[1] - low[1]))
    sizes = np.array([np.hypot(*np.ptp(points, axis=0)) for points in territories])
    claims = np.maximum(sizes / (sizes.max() or 1.0), 0.1) ** 0.3
    edges = np.r_[0, claims.cumsum()] / max(claims.sum(), 3)
    edges = (low[0] + high[0]) / 2 + strip * (edges - 0.5)
    top, gap = low[1] - 0.02 * strip, 0.005 * strip
    return [
        (np.array([left + gap, top - 0.2 * strip]), np.array([right - gap, top]))
        for left, right in pairwise(edges)
    ]


def _fitted(points: np.ndarray, box: Box) -> np.ndarray:
    """Scale and shift points into a box, leaving its top clear for the name."""
    low, high = bounding_box(points)
    size = box[1] - box[0]
    shrink = ((high - low) / (size * [0.88, 0.7])).max() or 1.0
    return (points - (low + high) / 2) / shrink + box[0] + size * [0.5, 0.41]
