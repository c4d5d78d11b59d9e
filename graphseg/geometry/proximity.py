"""Neighbours by distance: the k nearest, all within a band, and bridges between components."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from graphseg._checks import whole_number
from graphseg.errors import InputError, counted, warn
from graphseg.geometry.coordinates import Coordinates
from graphseg.geometry.edges import adjacency_from_links

MAX_PROXIMITY_LINKS = 200_000_000
_SAMPLE_SIZE = 500
_ROUNDING = 1e-9
_MANY_TIES = 0.1  # of the nodes


def nearest_neighbors(places: Coordinates, k: int) -> sp.csr_array:
    """Link each node, one way, to the `k` others nearest to it, alike in any order of rows.

    A rare tie for the last place is settled by position. Where ties are common, as on a grid, or
    points coincide, no choice is fair, and all that tie are linked.
    """
    n = len(places.xy)
    k = whole_number("`knn=`", k, 1, n - 1)
    _check_links(n * k, f"`knn={k}`")
    order = np.lexsort(places.xy.T)
    points = places.in_space()[order]
    tree = KDTree(points)
    # Each point, its k nearest, and the runner-up, which is infinitely far if there is none.
    distances, nearest = tree.query(points, k + 2)
    reach = distances[:, -2] * (1 + _ROUNDING)
    tied = distances[:, -1] <= reach
    coincide = distances[:, 1] == 0
    if tied.mean() > _MANY_TIES or coincide[nearest[tied]].any():
        counts = tree.query_ball_point(points, reach, return_length=True)
        _check_links(int(counts.sum()) - n, f"`knn={k}`")
        warn(f"Linked all that tie for the last place, at {counted(int(tied.sum()), 'node')}.")
        sources = np.repeat(order, counts)
        targets = np.concatenate(tree.query_ball_point(points, reach))
    else:
        sources, targets = np.repeat(order, k + 1), nearest[:, :-1].ravel()
    others = sources != order[targets]
    return adjacency_from_links(n, sources[others], order[targets[others]], directed=True)


def distance_band(places: Coordinates, distance: float) -> sp.csr_array:
    """Link the nodes that are at most `distance` apart (in metres, for longitude and latitude)."""
    if not 0 < distance < np.inf:
        raise InputError(f"`distance=` must be a positive number, not {distance!r}.")
    points = places.in_space()
    n = len(points)
    # Rounding must not decide whether points exactly `distance` apart are neighbours.
    reach = places.straight_line(distance) * (1 + _ROUNDING)
    tree = KDTree(points)
    # A sample refuses a far too wide band at once; only near the limit is every link counted.
    sample = points[:: max(n // _SAMPLE_SIZE, 1)]
    links = int(KDTree(sample).count_neighbors(tree, reach)) * n // len(sample) - n
    if 0.5 < links / MAX_PROXIMITY_LINKS < 1.25:
        links = int(tree.count_neighbors(tree, reach)) - n
    _check_links(links, f"`distance={distance:g}`")
    pairs = tree.query_pairs(reach, output_type="ndarray")
    if len(pairs) == 0:
        unit = "metres" if places.geographic else "units"
        gap = np.median(tree.query(sample, 2)[0][:, 1])
        raise InputError(
            f"No two nodes are within {distance:g} {unit}, so there are no edges. A typical node "
            f"is {gap:.4g} {unit} from the nearest. Give a larger `distance=`, or use `knn=`."
        )
    return adjacency_from_links(n, pairs[:, 0], pairs[:, 1])


def bridges(places: Coordinates, components: np.ndarray) -> np.ndarray:
    """Find the shortest set of links, one a row, that joins all components (Borůvka's method)."""
    from scipy.cluster.hierarchy import DisjointSet

    points = places.in_space()
    names, components = np.unique(components, return_inverse=True)
    trees, found = DisjointSet(range(len(names))), []
    while trees.n_subsets > 1:
        tree = np.unique([trees[k] for k in range(len(names))], return_inverse=True)[1]
        # Two trees may choose each other, and ties may close a ring: keep a forest.
        links = _shortest_way_out(points, tree[components])
        found += [link for link in links if trees.merge(*components[link].tolist())]
    return np.array(found)


def _shortest_way_out(points: np.ndarray, components: np.ndarray) -> np.ndarray:
    """Give each component but the largest its shortest link to another."""
    in_largest = components == np.bincount(components).argmax()
    rest = np.flatnonzero(~in_largest)
    # Any two components differ in some bit of their numbers, so a few searches cover all pairs.
    searches = [(rest, np.flatnonzero(in_largest))]
    for bit in range(int(components.max()).bit_length()):
        side = (components[rest] >> bit) & 1 == 1
        searches += [(rest[side], rest[~side]), (rest[~side], rest[side])]
    length = np.full(len(points), np.inf)
    nearest = np.zeros(len(points), dtype=np.int64)
    for seekers, others in searches:
        if len(seekers) and len(others):
            distance, place = KDTree(points[others]).query(points[seekers])
            closer = distance < length[seekers]
            length[seekers[closer]] = distance[closer]
            nearest[seekers[closer]] = others[place[closer]]
    by_length = rest[np.argsort(length[rest], kind="stable")]
    starts = by_length[np.unique(components[by_length], return_index=True)[1]]
    return np.column_stack([starts, nearest[starts]])


def _check_links(links: int, option: str) -> None:
    if links > MAX_PROXIMITY_LINKS:
        raise InputError(
            f"{option} would make about {links:,} links, and the limit is "
            f"{MAX_PROXIMITY_LINKS:,}. Give a smaller value."
        )
