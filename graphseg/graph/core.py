"""The graph that every analysis takes."""

from __future__ import annotations

import copy
import sys
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from graphseg.errors import InputError, few
from graphseg.graph.links import Links
from graphseg.graph.matrices import weight_matrix

if TYPE_CHECKING:
    import geopandas as gpd
    import pandas as pd

GraphLike: TypeAlias = Any
"""A `WeightedGraph`, or anything that `as_graph` turns into one."""


class WeightedGraph:
    """An immutable map: areas, who neighbours whom, and what is known about each area.

    Parameters
    ----------
    adjacency
        A square matrix of non-negative edge weights. It is copied.
    ids
        One unique id per area; row numbers by default.
    data, geometry
        A table and shapes with one row per area, in the order of the matrix.
    name
        What to call the map in results and figures.

    ``ids``, ``data`` and ``geometry`` may be functions of no arguments, called at first use.

    Examples
    --------
    >>> import graphseg as gs
    >>> g = gs.WeightedGraph.from_edges([("a", "b"), ("b", "c")])
    >>> g.n, g.n_edges, g.degrees.tolist()
    (3, 2, [1.0, 2.0, 1.0])
    """

    def __init__(
        self,
        adjacency: Any,
        *,
        ids: Any = None,
        data: Any = None,
        geometry: Any = None,
        name: str = "",
    ) -> None:
        self._links = Links(adjacency)
        self._name = name
        self._pending = {"ids": ids, "data": data, "geometry": geometry}
        self._parts: dict[str, Any] = {}
        for part, given in self._pending.items():
            if given is not None and not callable(given):
                getattr(self, part)

    @classmethod
    def from_sparse(cls, matrix: Any, *, ids: Any = None, data: Any = None) -> WeightedGraph:
        """Build a graph from a SciPy sparse matrix, keeping its values.

        ``data`` is matched by id if its index holds the ids, and otherwise by position.
        """
        graph = cls(matrix, ids=ids)
        return graph if data is None else graph.with_data(data)

    @staticmethod
    def from_edges(
        edges: Any, *, ids: Any = None, weights: Any = None, directed: bool = False
    ) -> WeightedGraph:
        """Build a graph from pairs of ids. ``ids`` fixes the order and may add islands."""
        from graphseg.graph.interchange import from_edges

        return from_edges(edges, ids=ids, weights=weights, directed=directed)

    @staticmethod
    def from_networkx(
        graph: Any, *, ids: str | None = None, edge_weight: str | None = None
    ) -> WeightedGraph:
        """Convert a NetworkX or GerryChain graph. Edges count 1 unless ``edge_weight`` is named."""
        from graphseg.graph.interchange import from_networkx

        return from_networkx(graph, ids=ids, edge_weight=edge_weight)

    @staticmethod
    def from_libpysal(weights: Any) -> WeightedGraph:
        """Convert a libpysal ``Graph`` or ``W``. A ``W`` gives its untransformed values."""
        from graphseg.graph.interchange import from_libpysal

        return from_libpysal(weights)

    @staticmethod
    def from_geodataframe(
        frame: gpd.GeoDataFrame,
        *,
        ids: str | None = None,
        contiguity: str = "rook",
        knn: int | None = None,
        distance: float | None = None,
        snap: float | None = None,
        edge_weight: str | None = None,
    ) -> WeightedGraph:
        """Link shapes by rook or queen contiguity, nearest neighbours or a distance band.

        The options are those of `graphseg.read_graph`.
        """
        from graphseg.graph.geometry import from_geodataframe

        return from_geodataframe(
            frame,
            ids=ids,
            contiguity=contiguity,
            knn=knn,
            distance=distance,
            snap=snap,
            edge_weight=edge_weight,
        )

    def to_networkx(self) -> Any:
        """Return a NetworkX graph with the ids, data and edge weights."""
        from graphseg.graph.interchange import to_networkx

        return to_networkx(self)

    def to_libpysal(self) -> Any:
        """Return a libpysal ``Graph``."""
        from graphseg.graph.interchange import to_libpysal

        return to_libpysal(self)

    def to_gerrychain(self) -> Any:
        """Return a GerryChain graph. GerryChain must be installed."""
        from graphseg.graph.interchange import to_gerrychain

        return to_gerrychain(self)

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """Return the data with its shapes, indexed by id."""
        from graphseg.graph.interchange import to_geodataframe

        return to_geodataframe(self)

    @property
    def name(self) -> str:
        """What results and figures call this map."""
        return self._name

    @property
    def n(self) -> int:
        """The number of areas."""
        return int(self.adjacency.shape[0])

    @property
    def n_edges(self) -> int:
        """The number of pairs of areas that are linked in either direction."""
        return int(self._links.undirected.nnz // 2)

    @property
    def n_components(self) -> int:
        """The number of connected pieces, islands included."""
        return int(self._links.components.max()) + 1

    @property
    def adjacency(self) -> sp.csr_array:
        """The edge weights, read-only. Row i holds the links out of area i."""
        return self._links.matrix

    @property
    def is_symmetric(self) -> bool:
        """Whether every link is returned with the same weight."""
        return self._links.is_symmetric

    @property
    def is_weighted(self) -> bool:
        """Whether any edge counts other than 1."""
        return self._links.is_weighted

    @property
    def ids(self) -> pd.Index:
        """The areas' ids, in node order."""
        return self._part("ids", self._checked_ids).view()

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the areas' attributes, indexed by id."""
        import pandas as pd

        copies_on_write = int(pd.__version__.partition(".")[0]) >= 3
        return self._part("data", self._checked_data).copy(deep=not copies_on_write)

    @property
    def geometry(self) -> gpd.GeoSeries | None:
        """The areas' shapes, indexed by id, or None."""
        shapes = self._part("geometry", self._checked_geometry)
        return None if shapes is None else shapes.copy()

    @property
    def degrees(self) -> pd.Series:
        """Each area's total edge weight, which is its number of neighbours if edges count 1."""
        return self._by_id(self._links.degrees, "degree")

    @property
    def components(self) -> pd.Series:
        """The number, from 0, of the connected piece that holds each area."""
        return self._by_id(self._links.components, "component")

    @property
    def islands(self) -> pd.Index:
        """The ids of the areas with no link in or out."""
        return self.ids[self._links.is_island]

    def matrix(self, weights: str = "P") -> sp.csr_array:
        """Return a new sparse weight matrix.

        With degrees d: A holds the edge weights; Pᵢⱼ = Aᵢⱼ/dᵢ; L = diag(d) − A;
        Mᵢⱼ = Aᵢⱼ/max(dᵢ, dⱼ), with the diagonal that makes its rows sum to 1; and M2 = M².
        L, M and M2 replace one-way links with (A + Aᵀ)/2, and warn.
        """
        return weight_matrix(self._links, weights)

    def subgraph(self, ids: Iterable[Any]) -> WeightedGraph:
        """Return the graph on some areas, in the order given. A boolean mask works too."""
        rows = self._rows(ids)
        return WeightedGraph(
            self.adjacency[rows][:, rows],
            ids=self.ids[rows],
            data=lambda: self.data.iloc[rows],
            geometry=lambda: None if (shapes := self.geometry) is None else shapes.iloc[rows],
            name=self.name,
        )

    def aggregate(self, by: Any) -> WeightedGraph:
        """Merge areas that share a label: a column's name, an array, or a Series by id.

        Groups are neighbours if any of their areas are; edge weights, if any, add up. Numeric
        columns are summed, so compute shares afterwards. Coordinates are averaged, ids and text
        are kept if they are constant in each group, and shapes are dissolved.
        """
        from graphseg.graph.aggregate import aggregate

        return aggregate(self, by)

    def join(
        self, table: pd.DataFrame, *, on: str | None = None, partial: bool = False
    ) -> WeightedGraph:
        """Return the graph with a table's columns added by id. ``on`` names its id column.

        Ids that look like another census year's are an error, unless ``partial`` is set.
        """
        from graphseg.graph.join import join_table

        return join_table(self, table, on=on, partial=partial)

    def with_data(self, data: pd.DataFrame) -> WeightedGraph:
        """Return the same map with other data, which is indexed by id or else in node order."""
        import pandas as pd

        table = pd.DataFrame(data)
        is_labelled = not isinstance(table.index, pd.RangeIndex) and table.index.is_unique
        if is_labelled and len(table) == self.n and self.ids.isin(table.index).all():
            data = table.reindex(self.ids)
        other = copy.copy(self)
        other._parts = {**self._parts, "data": self._checked_data(data)}
        return other

    def __repr__(self) -> str:
        islands = int(self._links.is_island.sum())
        return (
            f"<WeightedGraph{f' {self.name!r}' if self.name else ''}: {self.n:,} nodes, "
            f"{self.n_edges:,} edges, {self.n_components:,} components, {islands:,} islands>"
        )

    def __copy__(self) -> WeightedGraph:
        other = object.__new__(type(self))
        vars(other).update(vars(self), _pending=dict(self._pending))
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self.adjacency, self.ids, self.data, self.geometry, self.name)

    def _part(self, part: str, check: Callable[[Any], Any]) -> Any:
        if part not in self._parts:
            given = self._pending[part]
            self._parts[part] = check(given() if callable(given) else given)
            self._pending[part] = None
        return self._parts[part]

    def _check_length(self, rows: Any, what: str) -> None:
        if len(rows) != self.n:
            raise InputError(f"There are {len(rows):,} {what} for {self.n:,} areas. Give one each.")

    def _checked_ids(self, ids: Any) -> pd.Index:
        import pandas as pd

        index = pd.RangeIndex(self.n) if ids is None else pd.Index(ids, tupleize_cols=False)
        self._check_length(index, "ids")
        if index.hasnans:
            raise InputError(f"Ids are missing at rows {few(np.flatnonzero(index.isna()) + 1)}.")
        if not index.is_unique:
            repeated = few(index[index.duplicated()].unique())
            raise InputError(f"These ids are repeated: {repeated}. Use a column of unique ids.")
        return index.rename("id") if index.name is None else index.copy(deep=True)

    def _checked_data(self, data: Any) -> pd.DataFrame:
        import pandas as pd

        table = pd.DataFrame(index=self.ids) if data is None else pd.DataFrame(data, copy=True)
        self._check_length(table, "rows of data")
        return table.set_axis(self.ids)

    def _checked_geometry(self, shapes: Any) -> gpd.GeoSeries | None:
        if shapes is None:
            return None
        import geopandas as gpd

        self._check_length(shapes, "shapes")
        return gpd.GeoSeries(gpd.GeoSeries(shapes).array.copy(), index=self.ids, name="geometry")

    def _by_id(self, values: np.ndarray, name: str) -> pd.Series:
        import pandas as pd

        return pd.Series(values, index=self.ids, name=name, copy=True)

    def _rows(self, ids: Any) -> np.ndarray:
        import pandas as pd

        wanted = pd.Index(ids if hasattr(ids, "dtype") else list(ids), tupleize_cols=False)
        if wanted.dtype == bool:
            self._check_length(wanted, "flags")
            if isinstance(ids, pd.Series):
                self._rows(ids.index)
                wanted = ids.reindex(self.ids)
            return np.flatnonzero(wanted)
        rows = self.ids.get_indexer(wanted)
        if (rows < 0).any():
            raise InputError(
                f"These ids are not in the graph: {few(wanted[rows < 0])}. "
                f"Its ids look like {few(map(repr, self.ids[:3].tolist()))}."
            )
        return np.sort(rows) if isinstance(ids, set | frozenset) else rows


def _restore(adjacency: Any, ids: Any, data: Any, geometry: Any, name: str) -> WeightedGraph:
    return WeightedGraph(adjacency, ids=ids, data=data, geometry=geometry, name=name)


def as_graph(source: GraphLike) -> WeightedGraph:
    """Return a `WeightedGraph` for any supported kind of graph, leaving the source unchanged."""
    if isinstance(source, WeightedGraph):
        return source
    if sp.issparse(source) or (isinstance(source, np.ndarray) and source.ndim == 2):
        return WeightedGraph(source)
    # Known by their packages' names, so that none of these heavy libraries is imported here.
    packages = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if "libpysal" in packages:
        return WeightedGraph.from_libpysal(source)
    if packages & {"networkx", "gerrychain"}:
        return WeightedGraph.from_networkx(source)
    if "geopandas" in packages:
        is_series = isinstance(source, sys.modules["geopandas"].GeoSeries)
        return WeightedGraph.from_geodataframe(source.to_frame("geometry") if is_series else source)
    raise InputError(
        f"A {type(source).__name__} is not a graph. Give a WeightedGraph (read_graph opens files), "
        "a libpysal, NetworkX or GerryChain graph, a GeoDataFrame or a sparse matrix."
    )
