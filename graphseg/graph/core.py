"""The graph that every analysis takes."""

from __future__ import annotations

import copy
import functools
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np
import scipy.sparse as sp

from graphseg.errors import InputError, counted, few, warn
from graphseg.geometry.coordinates import Coordinates, column_coordinates, geometry_coordinates
from graphseg.geometry.neighbors import NeighborRule, ShapeOptions, id_column, linked_shapes
from graphseg.graph import interchange
from graphseg.graph.links import checked_adjacency, frozen, read_only, row_sums, symmetric_part
from graphseg.graph.matrices import weight_matrix

if TYPE_CHECKING:
    import geopandas as gpd
    import pandas as pd

GraphLike: TypeAlias = Any
"""A `WeightedGraph`, or anything that `as_graph` turns into one."""

Fact = TypeVar("Fact")


def _once(compute: Callable[[WeightedGraph], Fact]) -> Callable[[WeightedGraph], Fact]:
    """Compute a fact about the links once, for all the graphs that differ only in their data."""

    @functools.wraps(compute)
    def cached(graph: WeightedGraph) -> Fact:
        if compute.__name__ not in graph._facts:
            graph._facts[compute.__name__] = compute(graph)
        return graph._facts[compute.__name__]

    return cached


class WeightedGraph:
    """An immutable map: areas, who neighbours whom, and what is known about each area.

    Parameters
    ----------
    adjacency
        A square matrix of non-negative edge weights. It is copied.
    ids
        One unique id per area; row numbers by default.
    data, geometry
        A table and shapes with one row per area, in the order of the matrix. `from_sparse` and
        `with_data` match a table by id.
    name
        What to call the map in results and figures.
    rule
        How the links were made, if that is known.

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
        rule: NeighborRule | None = None,
    ) -> None:
        self._adjacency = read_only(checked_adjacency(adjacency))
        self._name, self._rule = name, rule or NeighborRule()
        self._facts: dict[str, Any] = {}
        self._guessed: Sequence[str] = ()  # ids given to islands that a file counts and omits
        self._pending = {"ids": ids, "data": data, "geometry": geometry}
        self._parts: dict[str, Any] = {}
        for part, given in self._pending.items():
            if given is not None and not callable(given):
                getattr(self, part)

    @classmethod
    def from_sparse(
        cls, matrix: Any, *, ids: Any = None, data: Any = None, match_rows: bool = False
    ) -> WeightedGraph:
        """Build a graph from a SciPy sparse matrix, keeping its values.

        ``data`` is matched to ``ids`` as by `with_data`.
        """
        graph = cls(matrix, ids=ids)
        if data is None or match_rows:
            return graph._with_rows(data)
        from graphseg.areas.join import attached_rows

        return graph._with_rows(attached_rows(data, graph.data, is_new=ids is None))

    @staticmethod
    def from_edges(
        edges: Any, *, ids: Any = None, weights: Any = None, directed: bool | None = None
    ) -> WeightedGraph:
        """Build a graph from pairs of ids. ``ids`` fixes the order and may add islands.

        ``directed`` says whether a pair is a link one way or an edge. It is needed only where many
        pairs are listed both ways, and others are not.
        """
        adjacency, labels = interchange.edge_matrix(edges, ids, weights, directed)
        return WeightedGraph(adjacency, ids=labels)

    @staticmethod
    def from_networkx(
        graph: Any, *, ids: str | None = None, edge_weight: str | None = None
    ) -> WeightedGraph:
        """Convert a NetworkX or GerryChain graph. ``edge_weight`` is as in `read_graph`."""
        return relabel(WeightedGraph(**interchange.networkx_parts(graph, edge_weight)), ids)

    @staticmethod
    def from_libpysal(weights: Any) -> WeightedGraph:
        """Convert a libpysal ``Graph`` or ``W``. A ``W`` gives its untransformed values."""
        adjacency, labels = interchange.libpysal_matrix(weights)
        return WeightedGraph(adjacency, ids=labels)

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
        kernel: str | None = None,
        bandwidth: float | str | None = None,
        coordinates: str | Sequence[str] | None = None,
        dissolve: bool = False,
    ) -> WeightedGraph:
        """Link shapes by rook or queen contiguity, nearest neighbours or a distance band.

        The options are those of `graphseg.read_graph`.
        """
        options = ShapeOptions(
            contiguity, knn, distance, snap, kernel, bandwidth, coordinates, dissolve
        )
        return WeightedGraph(**linked_shapes(frame, options, ids, edge_weight))

    @property
    def name(self) -> str:
        """What results and figures call this map."""
        return self._name

    @property
    def rule(self) -> NeighborRule:
        """How the links were made. A part of the map, or the map merged, keeps its rule."""
        stated = self._rule.weights or ("weight" if self.is_weighted else "none")
        return self._rule._replace(weights=stated)

    @property
    def n(self) -> int:
        """The number of areas."""
        return int(self.adjacency.shape[0])

    @property
    def n_edges(self) -> int:
        """The number of pairs of areas that are linked in either direction."""
        return int(self.undirected.nnz // 2)

    @property
    def n_components(self) -> int:
        """The number of connected pieces, islands included."""
        return int(self.component_labels.max()) + 1

    @property
    def n_islands(self) -> int:
        """The number of areas with no link in or out."""
        return int((np.diff(self.undirected.indptr) == 0).sum())

    @property
    def adjacency(self) -> sp.csr_array:
        """The edge weights, read-only. Row i holds the links out of area i."""
        return self._adjacency

    @property
    @_once
    def undirected(self) -> sp.csr_array:
        """(A + Aᵀ)/2, read-only: the adjacency matrix itself where every link is returned."""
        return self.adjacency if self.is_symmetric else read_only(symmetric_part(self.adjacency))

    @property
    @_once
    def component_labels(self) -> np.ndarray:
        """`components` as a read-only array."""
        from scipy.sparse.csgraph import connected_components

        return frozen(connected_components(self.undirected, directed=False)[1])

    @property
    @_once
    def is_symmetric(self) -> bool:
        """Whether every link is returned with the same weight."""
        forward, backward = self.adjacency, self.adjacency.tocsc()
        return all(
            np.array_equal(getattr(forward, part), getattr(backward, part))
            for part in ("indptr", "indices", "data")
        )

    @property
    @_once
    def is_weighted(self) -> bool:
        """Whether any edge counts other than 1."""
        return bool((self.adjacency.data != 1).any())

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
        return self._by_id(row_sums(self.adjacency), "degree")

    @property
    def components(self) -> pd.Series:
        """The number, from 0, of the connected piece that holds each area."""
        return self._by_id(self.component_labels, "component")

    @property
    def islands(self) -> pd.Index:
        """The ids of the areas with no link in or out."""
        return self.ids[np.diff(self.undirected.indptr) == 0]

    def to_networkx(self) -> Any:
        """Return a NetworkX graph with the ids, data and edge weights."""
        return interchange.networkx_graph(
            self.adjacency, self.data, self.geometry, self.name, directed=not self.is_symmetric
        )

    def to_libpysal(self) -> Any:
        """Return a libpysal ``Graph``."""
        import libpysal.graph

        return libpysal.graph.Graph.from_sparse(self.adjacency.copy(), ids=self.ids)

    def to_gerrychain(self) -> Any:
        """Return a GerryChain graph. GerryChain must be installed."""
        if not self.is_symmetric:
            raise InputError(
                "GerryChain needs every link to be returned, and this graph has one-way links. "
                "Build it by contiguity or by distance, not by nearest neighbours."
            )
        try:
            import gerrychain
        except ImportError as error:
            raise ImportError("to_gerrychain needs GerryChain: pip install gerrychain") from error
        return gerrychain.Graph.from_networkx(self.to_networkx())

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """Return the data, indexed by id, with its shapes or else points at its coordinates.

        Where the ids are a column too, save it with ``to_file(path, index=False)``.
        """
        import geopandas as gpd

        if (shapes := self.geometry) is not None:
            return gpd.GeoDataFrame(self.data, geometry=shapes)
        if (places := coordinates(self)) is None:
            raise InputError(
                "The map has no geometry, and no columns such as longitude and latitude, so it "
                "cannot be saved as shapes. Add those columns, or save a table such as a .csv file."
            )
        return gpd.GeoDataFrame(self.data, geometry=places.points())

    def matrix(self, weights: str = "P") -> sp.csr_array:
        """Return a new sparse weight matrix.

        With degrees d: A holds the edge weights; Pᵢⱼ = Aᵢⱼ/dᵢ; L = diag(d) − A;
        Mᵢⱼ = Aᵢⱼ/max(dᵢ, dⱼ), with the diagonal that makes its rows sum to 1; and M2 = M².
        L, M and M2 replace one-way links with (A + Aᵀ)/2, and warn.
        """
        return weight_matrix(self, weights)

    def subgraph(self, ids: Iterable[Any]) -> WeightedGraph:
        """Return the graph on some areas, in the order given. A boolean mask works too."""
        return self._of_rows(self._rows(ids))

    def split(self, by: Any) -> list[tuple[Any, WeightedGraph]]:
        """Return the name and the subgraph of each place, in the order of the names.

        ``by`` is as in `aggregate`. A place in which no two areas are neighbours is no graph, and
        is left out with a warning.

        Examples
        --------
        >>> import graphseg as gs
        >>> [(name, place.n) for name, place in gs.datasets.load("stl").split("state")]
        [('17', 43), ('29', 35)]
        """
        from graphseg.areas.places import place_rows

        places, small = [], []
        for name, rows in place_rows(self.data, by):
            try:
                places.append((name, self._of_rows(rows)))
            except InputError:
                small.append(name)
        if small:
            count = counted(len(small), "place")
            warn(f"Left out {count} with no two neighbouring areas: {few(small)}.")
        return places

    def aggregate(
        self, by: Any, *, margins: Sequence[str] = (), counts: Sequence[str] = ()
    ) -> WeightedGraph:
        """Merge the areas that lie in one place.

        Groups are neighbours if any of their areas are; edge weights, if any, add up. Counts are
        summed, and the margins beside them by the Census Bureau's rules. Rates, means and medians
        are left out, so compute shares afterwards. Pairs of coordinates are averaged, ids and text
        are kept if they are constant in each group, and shapes are dissolved.

        Parameters
        ----------
        by
            A column; ``"state"``, ``"county"``, ``"tract"`` or ``"block_group"``, from the areas'
            census ids; or a label for each area, as an array or a Series by id.
        margins
            Margins of error whose names do not show it, as ``B01001_001M`` or ``black_moe`` do.
        counts
            Columns to sum although they look like rates.
        """
        from graphseg.graph.aggregate import aggregate

        return aggregate(self, by, margins=margins, counts=counts)

    def join(
        self,
        table: pd.DataFrame,
        *,
        on: str | Sequence[str] | None = None,
        partial: bool = False,
        match_rows: bool = False,
    ) -> WeightedGraph:
        """Return the graph with a table's columns added, matched by id.

        Rows that are not in the graph are left out, and areas with no row get missing values,
        each with a warning.

        Parameters
        ----------
        on
            The table's id column, or the columns that its ids are split over. By default, the
            one that is named as the map's ids are, or else the one that holds them.
        partial
            Go on even where the ids look like those of another census year.
        match_rows
            Ignore all ids, and take the rows to be in the order of the nodes.
        """
        from graphseg.areas.join import joined_table
        from graphseg.graph.align import about_order

        graph = self._named_by(table, on) if self._guessed else self
        options = {"on": on, "partial": partial, "match_rows": match_rows, **about_order(self)}
        return graph._with_rows(joined_table(graph.data, table, **options))

    def with_data(self, data: pd.DataFrame, *, match_rows: bool = False) -> WeightedGraph:
        """Return the same map with other data.

        A table whose index or columns hold the map's ids is matched by them. One with neither is
        taken in node order, as is any table with ``match_rows``.
        """
        from graphseg.areas.join import attached_rows
        from graphseg.graph.align import about_order

        if match_rows:
            self.check_order()
            return self._with_rows(data)
        return self._with_rows(attached_rows(data, self.data, **about_order(self)))

    def check_order(self) -> None:
        """Refuse values that are given by position, where the file leaves the order in doubt."""
        if self._guessed:
            raise InputError(
                f"The weights file omits its islands (here called {few(self._guessed)}), so the "
                "order of its areas is not known, and values cannot be matched by position. Join "
                "a table by its ids, or list each island in the file, as in the line '7 7 0'."
            )

    def __repr__(self) -> str:
        return (
            f"<WeightedGraph{f' {self.name!r}' if self.name else ''}: {self.n:,} nodes, "
            f"{self.n_edges:,} edges, {self.n_components:,} components, {self.n_islands:,} islands>"
        )

    def __copy__(self) -> WeightedGraph:
        other = object.__new__(WeightedGraph)
        vars(other).update(vars(self), _pending=dict(self._pending))
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        parts = {part: getattr(self, part) for part in (*self._pending, "name")}
        return functools.partial(WeightedGraph, **parts, rule=self._rule), (self.adjacency,)

    def _replace(self, adjacency: Any = None, **parts: Any) -> WeightedGraph:
        """Return a graph with some of the constructor's arguments changed, and the rest kept."""
        kept = {part: functools.partial(getattr, self, part) for part in self._pending}
        return WeightedGraph(
            self.adjacency if adjacency is None else adjacency,
            **{**kept, "name": self.name, "rule": self._rule, **parts},
        )

    def _of_rows(self, rows: np.ndarray) -> WeightedGraph:
        """Take some rows, at a cost that grows with their own links and not with the map's."""
        links, order = self.adjacency[rows].tocoo(), np.argsort(rows)
        ends = order[np.searchsorted(rows[order], links.col).clip(max=len(rows) - 1)]
        kept = rows[ends] == links.col

        def shapes() -> gpd.GeoSeries | None:
            whole = self._part("geometry", self._checked_geometry)
            return None if whole is None else whole.iloc[rows]

        return self._replace(
            sp.csr_array((links.data[kept], (links.row[kept], ends[kept])), (len(rows),) * 2),
            ids=self.ids[rows],
            data=lambda: self._part("data", self._checked_data).iloc[rows],
            geometry=shapes,
        )

    def _named_by(self, table: pd.DataFrame, on: Any) -> WeightedGraph:
        """Give the islands that a file omits the ids that a table has to spare."""
        from graphseg.graph.align import confirmed_ids

        if (ids := confirmed_ids(self.ids, self._guessed, table, on)) is None:
            return self
        if len(new := ids[ids != self.ids]):
            warn(f"Named from the table the islands that the weights omit: {few(new)}.")
        graph, rows = self._replace(ids=ids), [str(row) for row in range(self.n)]
        return graph.subgraph(rows) if set(ids) == set(rows) else graph

    def _with_rows(self, data: Any) -> WeightedGraph:
        """Return the same map with other data, which is already in node order."""
        other = copy.copy(self)
        other._parts = {**self._parts, "data": self._checked_data(data)}
        return other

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
        table.attrs = getattr(data, "attrs", {})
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


def relabel(graph: WeightedGraph, column: str | None) -> WeightedGraph:
    """Return the graph with a column as its ids. The column stays in the data."""
    return graph if column is None else graph._replace(ids=id_column(graph.data, column))


def coordinates(graph: WeightedGraph) -> Coordinates | None:
    """Find the positions of a graph's nodes, or None if it has none."""
    shapes = graph.geometry
    return column_coordinates(graph.data) if shapes is None else geometry_coordinates(shapes)


def link_cache(graph: WeightedGraph, topic: str) -> dict[Any, Any]:
    """Return a store for results that depend on the links alone, whatever the graph's data."""
    return graph._facts.setdefault(topic, {})


def renumbered(graph: WeightedGraph, adjacency: sp.csr_array) -> WeightedGraph:
    """Return the bare graph of ``adjacency``, which is this graph's with the nodes reordered.

    It needs no second check, and no second copy.
    """
    if not graph.is_weighted:
        adjacency.data = graph.adjacency.data
    other = copy.copy(graph)
    other._adjacency, other._facts = read_only(adjacency), {"is_symmetric": graph.is_symmetric}
    other._pending, other._parts = dict.fromkeys(graph._pending), {}
    return other


def keep_components(graph: WeightedGraph, labels: np.ndarray) -> None:
    """Take a graph's components from a search that was made anyway."""
    graph._facts.setdefault("component_labels", frozen(labels))
