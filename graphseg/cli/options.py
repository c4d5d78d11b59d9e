"""Options that several commands share, so that they have one name everywhere."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import graphseg as gs
from graphseg.cli.declare import argument, option, panel
from graphseg.cli.output import Format, area_writer
from graphseg.errors import InputError
from graphseg.io.text import UnlessUnicode

if TYPE_CHECKING:
    import pandas as pd

_map = panel("Reading the map")
_table = panel("Reading tables")
place_option = panel("Choosing places")
work_option = panel("Cores and clusters")
_KEY = "a column, or state, county, tract or block_group from a census id"

GRAPH_HELP = "A dual graph, shapefile or weights file, or a bundled example such as georgia."
GRAPH = argument("GRAPH", GRAPH_HELP)
GRAPHS = argument("GRAPH...", GRAPH_HELP)
FORMAT = option("", "How to print the results.", Format.table)
SEED = option("N", "Makes the result repeatable.", least=0)
MEMORY = option("SIZE", "The budget for factorisations, such as 2GB.")


def keywords(options: Any, group: type) -> dict[str, Any]:
    """Return the options that come from one of their class's bases."""
    return {field.name: getattr(options, field.name) for field in fields(group)}


@dataclass(frozen=True)
class MapOptions:
    """How to turn a file into a graph."""

    id: str | None = _map("COL", "The map's id column.")
    contiguity: str = _map("RULE", "rook or queen, for polygons.", "rook")
    edge_weight: str | None = _map("NAME", "Weigh edges by this attribute; none counts each as 1.")
    knn: int | None = _map("K", "Link each area to its K nearest.")
    distance: float | None = _map(
        "D", "Link areas within D map units (metres for longitude, latitude)."
    )
    kernel: str | None = _map(
        "NAME", "Weigh those links by length: inverse, gaussian, bisquare, ..."
    )
    bandwidth: str | None = _map("D", "The kernel's scale: a distance, or adaptive.")
    coordinates: str | None = _map("X,Y", "The columns of the areas' positions.")
    snap: float | None = _map("DISTANCE", "Close gaps between polygons up to this wide.")
    dissolve: bool = _map("", "Merge the shapes that share an id.")
    directed: bool | None = _map(
        "", "An edge list's links go one way, or are all mutual.", flag="--directed/--undirected"
    )
    islands: str = _map("RULE", "keep, drop, connect or error.", "keep")
    layer: str | None = _map("NAME", "The layer, if there are several.")

    def read_map(self, source: str, **others: Any) -> gs.WeightedGraph:
        """Read a graph. The keywords are those of `read_graph`, and override the options."""
        options = keywords(self, MapOptions) | others
        with contextlib.suppress(TypeError, ValueError):
            options["bandwidth"] = float(options["bandwidth"])
        return gs.read_graph(source, ids=options.pop("id"), **options)


@dataclass(frozen=True)
class TableOptions:
    """How to read a table."""

    data_id: str | None = _table("COL[,COL]", "The table's id column, or its parts.")
    decimal: str | None = _table("MARK", "The decimal mark, where it is ambiguous: . or ,")
    sheet: str | None = _table("NAME", "The sheet of a workbook.")
    header: int | None = _table("LINE", "The line of column names, or 0 for none.")
    encoding: str | None = _table("NAME", "If not UTF-8, UTF-16 or cp1252.")
    na: list[str] | None = _table("TEXT", "A mark for a missing value. May be repeated.")
    zero: list[str] | None = _table("TEXT", "A mark for 0, such as -. May be repeated.")
    not_na: list[float] | None = _table("NUMBER", "A value that only looks like a code.")
    geography: str | None = _table("KIND", "The rows to keep of a summary file: tract, ...")

    @property
    def writing(self) -> dict[str, Any]:
        """The options on how values are written, which hold for the map and for every table."""
        names = ("decimal", "encoding", "na", "zero", "not_na")
        return {name: getattr(self, name) for name in names}

    def read_table(self, path: str | Path, *text: str | None) -> pd.DataFrame:
        """Read a table, leaving its ids and the columns in `text` as they are written."""
        options = keywords(self, TableOptions)
        names = [options.pop("data_id"), getattr(self, "id", None), *text]
        return gs.read_table(path, text=list(filter(None, names)), **options)

    def read_lookup(self, path: str | Path, *text: str | None) -> pd.DataFrame:
        """Read a second table, which shares the first one's way of writing but not its layout."""
        return gs.read_table(path, text=list(filter(None, text)), **self.writing)


@dataclass(frozen=True)
class GraphOptions(TableOptions, MapOptions):
    """How to read a graph and join a table to it."""

    data: str | None = _table("TABLE", "A table to join to the map.")
    partial: bool = _table("", "Join even if the ids look like another census year's.")
    match_rows: bool = _table("", "Join by position: the rows are in the map's order.")

    @property
    def matching(self) -> dict[str, Any]:
        """The keywords that match a table to a map."""
        return {"on": self.data_id, "partial": self.partial, "match_rows": self.match_rows}

    def read_map(self, source: str, **others: Any) -> gs.WeightedGraph:
        """Read a graph, whose own columns are written as the table's are."""
        options = self.writing | others
        if self.encoding and self.data:
            options["encoding"] = UnlessUnicode(self.encoding)
        return super().read_map(source, **options)

    def load(self, source: str, *text: str | None) -> gs.WeightedGraph:
        """Read a graph, with the table joined if there is one, under the rule for islands."""
        from graphseg.graph.islands import handle_islands

        return handle_islands(self.joined([source], *text), self.islands)

    def joined(self, files: Sequence[str], *text: str | None) -> gs.WeightedGraph:
        """Read files as one map with all its islands, and join the table if there is one.

        The table's columns in `text` stay as they are written.
        """
        if self.match_rows:
            self.refuse_without_table()
        parts = [self.read_map(file, islands="keep") for file in files]
        graph = gs.combine(parts, snap=self.snap) if parts[1:] else parts[0]
        if self.data is None:
            return graph
        return graph.join(self.read_table(self.data, *text), **self.matching)

    def table_and_map(
        self, source: str, *text: str | None, apart: bool
    ) -> tuple[Any, gs.WeightedGraph, dict[str, Any]]:
        """Read both, with the keywords that match them. Unless `apart`, they are joined."""
        # Rows in the map's order include the islands'.
        if not apart or (self.match_rows and self.islands == "drop"):
            self.refuse_without_table()
            return None, self.load(source, *text), {}
        table = self.read_table(self.data, *text) if self.data else None
        return table, self.read_map(source), self.matching

    def refuse_without_table(self) -> None:
        """Stop if options describe a table, and none was given."""
        for name in ("data_id", "sheet", "header", "geography", "match_rows"):
            value = getattr(self, name)
            if self.data is None and (value or type(value) is int):
                raise InputError(
                    f"--{name.replace('_', '-')} describes a table, so give one with --data. "
                    "The map's own id column is named by --id."
                )


@dataclass(frozen=True)
class AreaOptions(GraphOptions):
    """How to read one map or several, and find the larger units that their areas lie in."""

    combine: bool = place_option("", "Take all the GRAPHs as one map.")
    lookup: str | None = place_option(
        "TABLE", "Give areas their larger unit's columns: a county's metro."
    )
    lookup_id: str | None = place_option("COL[,COL]", "That table's column of units.")

    def maps(self, sources: Sequence[str]) -> dict[str, Sequence[str]]:
        """Return each map's files by its name: each source, or with ``--combine`` all as one."""
        self.refuse_without_table()
        if self.lookup_id and not self.lookup:
            raise InputError("--lookup-id describes a table, so give one with --lookup.")
        if not self.combine:
            return {source: [source] for source in sources}
        from graphseg.graph.combine import combined_name

        return {combined_name(sources): sources}

    def one_map(self, sources: Sequence[str]) -> str:
        """Return the name of the map that the sources make, for a command that takes one."""
        name, *others = self.maps(sources)
        if others:
            raise InputError(f"There are {len(others) + 1:,} maps. Give one, or add --combine.")
        return name

    def inputs(self, sources: Sequence[str] = ()) -> list[str]:
        """Return every file that is read, which no output may replace."""
        return [*sources, *filter(None, [self.data, self.lookup])]

    def areas(self, files: Sequence[str]) -> Any:
        """Read a map, with its table joined and its larger units looked up. Its islands stay."""
        if self.lookup is None:
            return self.joined(files)
        table = self.read_lookup(self.lookup, self.lookup_id)
        return gs.lookup(self.joined(files), table, on=self.lookup_id)


@dataclass(frozen=True)
class PlaceOptions(AreaOptions):
    """How to read maps, and which of their areas to keep, merge and measure apart."""

    where: list[str] | None = place_option(
        "KEY=VALUE[,VALUE]", f"Keep these areas. A KEY is {_KEY}."
    )
    aggregate: str | None = place_option("KEY", "Merge the areas that share this, adding counts.")
    by: str | None = place_option("KEY", "Measure each of these places alone.")

    @property
    def places(self) -> dict[str, Any]:
        """The keywords of `Places` that were given.

        Islands and pieces are those of the map that is measured, so their rule is among them.
        """
        given = {"where": self.where, "aggregate": self.aggregate, "by": self.by}
        given["islands"] = None if self.islands == "keep" else self.islands
        return {name: value for name, value in given.items() if value}

    def write_areas(self, table: pd.DataFrame, areas: Any, path: Path) -> None:
        """Write a result for each area that was measured, with its shape and any code it has."""
        from graphseg.counts.rows import own_ids
        from graphseg.places import Selection

        is_map = isinstance(areas, gs.WeightedGraph)
        if is_map and self.aggregate:
            areas = Selection(areas, **self.places).source
        elif is_map and (codes := own_ids(areas.data)) is not None:
            table.insert(0, f"{codes.name}_" if codes.name in ("id", *table) else codes.name, codes)
        area_writer(path, areas if is_map else None)(table)


@dataclass(frozen=True)
class SourceOptions(PlaceOptions):
    """The same, where a table that stands alone serves wherever a map does."""

    def joined(self, files: Sequence[str], *text: str | None) -> Any:
        """Read files as one map or as one table, and join the other table if there is one."""
        from graphseg.areas.join import joined_table
        from graphseg.areas.keys import named_labels
        from graphseg.io.graphs import is_map

        if any(kinds := [is_map(file) for file in files]):
            if not all(kinds):
                raise InputError("--combine takes maps or tables, not both. Is each file there?")
            super().refuse_without_table()
            return super().joined(files, *text)
        key = self.id if self.data else self.data_id or self.id
        tables = map(self.read_table, files)
        table = gs.combine(t if key is None else t.set_axis(named_labels(t, key)) for t in tables)
        if self.data is None:
            return table
        more = self.read_lookup(self.data, self.data_id, self.id)
        return joined_table(table, more, **self.matching)

    def refuse_without_table(self) -> None:
        """Wait for `joined`, since the source itself may be the table that options describe."""


@dataclass(frozen=True)
class WorkerOptions:
    """Where long work runs."""

    jobs: int | None = work_option("N", "Cores to use; all by default.")
    scheduler: str | None = work_option("ADDRESS", "Run on the Dask cluster at this address.")
