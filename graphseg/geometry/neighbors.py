"""Neighbours from shapes: by contiguity for polygons, and by distance for anything."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from graphseg.errors import InputError, few, warn
from graphseg.geometry.coordinates import (
    Coordinates,
    are_degrees,
    column_coordinates,
    geometry_coordinates,
    named_coordinates,
)
from graphseg.geometry.edges import adjacency_from_links, check_contiguity, chosen_weight
from graphseg.geometry.kernels import check_kernel, kernel_weights, usual_name
from graphseg.limits import check_size

if TYPE_CHECKING:
    import geopandas as gpd
    import pandas as pd

BORDER_LENGTH = "shared_perim"  # GerryChain's name for it


class NeighborRule(NamedTuple):
    """How a graph's links were made, so that results on unlike graphs are not compared.

    Attributes
    ----------
    neighbors
        ``"rook"``, ``"queen"``, ``"knn 6"`` or ``"distance 500"``; None for links that came from a
        file or another library.
    weights
        ``"none"`` if each edge counts 1. Otherwise an attribute, such as ``"shared_perim"``, or a
        kernel with any bandwidth that was given, such as ``"bisquare adaptive"``.
    connected
        Whether links were added to join the map's pieces.
    """

    neighbors: str | None = None
    weights: str | None = None
    connected: bool = False


@dataclass(frozen=True)
class ShapeOptions:
    """How shapes become areas and neighbours. The options are those of `graphseg.read_graph`."""

    contiguity: str = "rook"
    knn: int | None = None
    distance: float | None = None
    snap: float | None = None
    kernel: str | None = None
    bandwidth: float | str | None = None
    coordinates: str | Sequence[str] | None = None
    dissolve: bool = False

    def __post_init__(self) -> None:
        check_contiguity(self.contiguity)
        if self.knn is not None and self.distance is not None:
            raise InputError("Give `knn=` or `distance=`, not both.")
        if self.by_distance and (self.snap is not None or self.contiguity != "rook"):
            raise InputError(
                "`snap=` and `contiguity=` are for borders; `knn=` and `distance=` use none."
            )
        if self.snap is not None and not 0 <= self.snap < np.inf:
            raise InputError(f"`snap=` must be a distance of zero or more, not {self.snap!r}.")
        if self.kernel is not None:
            if not self.by_distance:
                raise InputError("`kernel=` weighs the links of `knn=` or `distance=`. Give one.")
            check_kernel(self.kernel, self.bandwidth, has_knn=self.knn is not None)
        elif self.bandwidth is not None:
            raise InputError("`bandwidth=` is that of a kernel. Name one with `kernel=`.")

    @property
    def by_distance(self) -> bool:
        return self.knn is not None or self.distance is not None

    def rule(self, edge_weight: str | None) -> NeighborRule:
        """Name the links that these options make."""
        if not self.by_distance:
            return NeighborRule(self.contiguity, edge_weight)
        neighbors = f"distance {self.distance:.12g}" if self.knn is None else f"knn {self.knn}"
        if self.kernel is None:
            return NeighborRule(neighbors)
        width = self.bandwidth or ""
        width = width if isinstance(width, str) else f"{width:.12g}"
        return NeighborRule(neighbors, f"{usual_name(self.kernel)} {width}".strip())


def linked_shapes(
    frame: pd.DataFrame, options: ShapeOptions, ids: str | None, edge_weight: str | None
) -> dict[str, Any]:
    """Link the rows of a GeoDataFrame or, by distance, those of a table with coordinates.

    Returns a graph's ``adjacency``, ``ids``, ``data``, ``geometry`` and ``rule``.
    """
    import pandas as pd

    from graphseg.geometry.dissolve import check_not_stacked, one_row_per_area

    if not hasattr(getattr(frame, "geometry", None), "crs"):
        frame = _with_points(frame, options)
    elif options.coordinates is not None and not options.by_distance:
        raise InputError("It has shapes, so `coordinates=` needs `knn=` or `distance=`.")
    check_size(len(frame))
    if edge_weight is not None and options.kernel is not None:
        raise InputError("Give `edge_weight=` or `kernel=`, not both.")
    edge_weight = chosen_weight(edge_weight, [] if options.by_distance else [BORDER_LENGTH])
    frame = one_row_per_area(frame, ids, options.dissolve)
    if len(frame) < 2:
        raise InputError(f"A graph needs two or more nodes, and this has {len(frame)}.")
    geometry, labels = frame.geometry, frame.index if ids is None else id_column(frame, ids)
    _check_finite(geometry.to_numpy(), labels)
    if options.by_distance:
        if ids is None and frame.index.name is None:
            check_not_stacked(frame)
        adjacency = _by_distance(frame, labels, options)
    else:
        adjacency = _by_contiguity(geometry, labels, options, edge_weight is not None)
    data = pd.DataFrame(frame.drop(columns=geometry.name))
    rule = options.rule(edge_weight)
    return {"adjacency": adjacency, "ids": labels, "data": data, "geometry": geometry, "rule": rule}


def id_column(frame: pd.DataFrame, name: str) -> pd.Index:
    """Give a column as ids. The name of the frame's index counts as a column."""
    import pandas as pd

    from graphseg.areas.align import check_not_rounded, find_column

    label = find_column(dict.fromkeys([*frame.columns, *filter(None, [frame.index.name])]), name)
    ids = pd.Index(frame[label], tupleize_cols=False) if label in frame.columns else frame.index
    try:
        repeated = ids[ids.duplicated()].unique()
    except TypeError:
        raise InputError(
            f"The column {label} holds lists, not ids. Name another with `ids=`."
        ) from None
    check_not_rounded(pd.Series(ids), f"The column {label}")
    if ids.hasnans or len(repeated):
        fault = "some are missing" if ids.hasnans else f"these are repeated: {few(repeated)}"
        raise InputError(
            f"The column {label} cannot be the ids, as {fault}. Name another with `ids=`."
        )
    # Shapefiles store long whole numbers as floats.
    is_whole = ids.dtype.kind == "f" and ((ids == ids.round()) & (abs(ids) < 2**53)).all()
    return ids.astype("int64") if is_whole else ids


def _with_points(table: pd.DataFrame, options: ShapeOptions) -> gpd.GeoDataFrame:
    import geopandas as gpd

    if not options.by_distance or not hasattr(table, "columns"):
        raise InputError("The table has no geometry. Give a GeoDataFrame with shapes or points.")
    named = options.coordinates
    places = column_coordinates(table) if named is None else named_coordinates(table, named)
    if places is None:
        raise InputError(
            "Linking by distance needs columns such as longitude and latitude, or x and y, and it "
            f"has {few(table.columns)}. Name the two with `coordinates=`. "
            "For a file that lists its edges, leave out `knn=` and `distance=`."
        )
    return gpd.GeoDataFrame(table.copy(), geometry=places.points())


def _check_finite(shapes: np.ndarray, ids: pd.Index) -> None:
    import shapely

    points, owner = shapely.get_coordinates(shapes, return_index=True)
    bad = ~(np.abs(points) < 1e100).all(axis=1)
    if bad.any():
        raise InputError(
            f"The coordinates of {few(ids[np.unique(owner[bad])])} are not finite numbers, as "
            "after a failed change of projection. Correct or remove those shapes."
        )


def _by_distance(frame: gpd.GeoDataFrame, ids: pd.Index, options: ShapeOptions) -> sp.csr_array:
    from graphseg.geometry.proximity import distance_band, nearest_neighbors

    named = options.coordinates
    places = (
        geometry_coordinates(frame.geometry) if named is None else named_coordinates(frame, named)
    )
    if places.missing.any():
        raise InputError(
            "Linking by distance needs a position for each node, and there is none for "
            f"{few(ids[places.missing])}. Correct or remove those rows."
        )
    is_unstated = not places.geographic and (frame.crs is None or named is not None)
    # A distance that fits inside the map is in its own units, whatever those are.
    is_in_units = (options.distance or np.inf) < np.hypot(*np.ptp(places.xy, axis=0))
    if is_unstated and not is_in_units and are_degrees(places.xy):
        warn("Took the positions for longitude and latitude, and measured in metres on the globe.")
        places = Coordinates(places.xy, geographic=True)
    if options.distance is not None:
        links = distance_band(places, options.distance)
    else:
        assert options.knn is not None
        links = nearest_neighbors(places, options.knn)
    if options.kernel is None:
        return links
    return kernel_weights(links, places, options.kernel, options.bandwidth or options.distance, ids)


def _by_contiguity(
    geometry: gpd.GeoSeries, ids: pd.Index, options: ShapeOptions, weighted: bool
) -> sp.csr_array:
    from graphseg.geometry.contiguity import shared_borders

    shapes = _polygons(geometry.to_numpy(), ids)
    borders = shared_borders(shapes, ids, queen=options.contiguity == "queen", snap=options.snap)
    if borders.nnz == 0:
        raise InputError(
            "No two polygons share a border, so there are no edges. Close gaps with `snap=`, or "
            "link by position with `knn=` or `distance=`."
        )
    lengths = borders.data if weighted else None
    return adjacency_from_links(len(ids), borders.row, borders.col, lengths, labels=ids)


def _polygons(shapes: np.ndarray, ids: pd.Index) -> np.ndarray:
    """Keep the polygons of each shape, and refuse points and lines."""
    import shapely

    shapes = shapes.copy()
    for row in np.flatnonzero(
        shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    ):
        parts = shapely.get_parts(shapely.get_parts(shapes[row]))
        polygons = parts[shapely.get_type_id(parts) == shapely.GeometryType.POLYGON]
        shapes[row] = shapely.multipolygons(polygons) if len(polygons) else None
    shapes[shapely.is_empty(shapes)] = None
    dimensions = shapely.get_dimensions(shapes)
    flat = (dimensions == 0) | (dimensions == 1)
    if flat.any():
        kind = "lines" if (dimensions == 1).any() else "points"
        which = "The shapes" if (dimensions < 2).all() else f"Some shapes ({few(ids[flat])})"
        raise InputError(
            f"{which} are {kind}, which have no borders to share. Link each to its nearest "
            "with `knn=`, or to all within a distance with `distance=`."
        )
    if not shapely.length(shapes[dimensions == 2]).any():
        raise InputError("Every shape is empty, so there are no edges. Give polygons or points.")
    return shapes
