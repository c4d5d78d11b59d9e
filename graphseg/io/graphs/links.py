"""What every weights file comes to: ids, and one-way links between them that may have values."""

from __future__ import annotations

from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from graphseg.errors import InputError, warn
from graphseg.geometry.edges import (
    NO_WEIGHT,
    WEIGHT,
    adjacency_from_links,
    chosen_weight,
    find_nodes,
    name_links,
    name_pairs,
    number_nodes,
    one_way_links,
)
from graphseg.geometry.neighbors import NeighborRule
from graphseg.graph.core import WeightedGraph
from graphseg.io.graphs.lines import MEND
from graphseg.io.graphs.request import Request
from graphseg.limits import check_size

ROW = "row"  # names ids that are row numbers out of order, for matching by position
_NO_KEY = (None, "", "id", "Unknown", "unknown", "UNKNOWN", "NA", "NULL", "None", "#")
_SAMPLE = 60  # areas are enough to tell distances from weights
_MOST_UNLISTED = 100_000  # or ten for each unit that is listed, if that is more


class FileLinks(NamedTuple):
    """Links from `sources` to `targets`, which are places in `ids`. `key` names the ids.

    The `guessed` ids are those given to islands that the file counts and never names.
    """

    ids: Sequence[Any]
    sources: np.ndarray
    targets: np.ndarray
    values: np.ndarray | None = None
    key: str | None = None
    guessed: Sequence[str] = ()

    def graph(
        self, request: Request, directed: bool | None = True, rule: NeighborRule | None = None
    ) -> WeightedGraph:
        """Take the links as they are. Any values are weights, so that zero is no link."""
        request.refuse_shape_options()
        ids, sources, targets, weights, key, guessed = self
        if weights is not None and (zero := weights == 0).any():
            # A unit linked to itself by zero is how an island is listed.
            if (dropped := zero & (sources != targets)).any():
                pairs = name_pairs(sources[dropped], targets[dropped], ids)
                warn(f"Dropped the edges of weight zero: {pairs}.")
            sources, targets, weights = sources[~zero], targets[~zero], weights[~zero]
        if chosen_weight(request.edge_weight, [] if weights is None else [WEIGHT]) is None:
            weights = None
        adjacency = adjacency_from_links(
            len(ids), sources, targets, weights, directed=directed, labels=ids
        )
        index = partial(_index, ids, request.ids or key)
        graph = WeightedGraph(adjacency, ids=index, name=request.name, rule=rule)
        graph._guessed = guessed
        return graph

    def neighbors(self, request: Request) -> WeightedGraph:
        """Take lists of neighbours, in which a link that is not returned may be a slip."""
        graph = self.graph(request)
        if not request.directed and (one_way := one_way_links(graph.adjacency)).nnz:
            links = name_links(one_way, self.ids)
            warn(f"Kept as one-way the links that are not listed both ways: {links}.")
        return graph

    def shares(self, request: Request) -> WeightedGraph:
        """Take weights that may be equal shares of 1 in each row, and so plain neighbours."""
        values = np.asarray(self.values)
        sums = values * np.bincount(self.sources, values != 0)[self.sources]
        if request.edge_weight is None and np.allclose(sums[values != 0], 1, 1e-3):
            request = replace(request, edge_weight=NO_WEIGHT)
        return self.graph(request)

    def matrix(self, request: Request) -> WeightedGraph:
        """Take the cells of a matrix, which keeps its values."""
        values = np.asarray(self.values)
        if (faulty := ~(np.isfinite(values) & (values >= 0))).any():
            pairs = name_pairs(self.sources[faulty], self.targets[faulty], self.ids)
            raise InputError(
                f"Some of its weights are negative, missing or infinite: {pairs}. "
                "Give 0 to areas that are not neighbours, and a positive weight to those that are."
            )
        graph = self.neighbors(request)
        corner = graph.adjacency[:_SAMPLE, :_SAMPLE].toarray()
        if request.edge_weight is None and _are_distances(corner):
            raise InputError(
                "Its matrix links every pair of areas, by values that behave as distances do. A "
                "weight is larger for closer areas, so invert them, or give the areas' positions "
                'with `knn=` or `distance=`. If they are weights, give `edge_weight="weight"`.'
            )
        return graph


def _are_distances(cells: np.ndarray) -> bool:
    """Whether every pair has a value, and hardly any detour is shorter than the direct way."""
    n, values = len(cells), cells[cells > 0]
    # Values within a factor of two of each other pass that test, whatever they are.
    if n < 4 or len(values) < n * (n - 1) or values.max() <= 2 * values.min():
        return False
    detours = cells[:, :, None] + cells[None, :, :]
    return bool((1.01 * detours < cells[:, None, :]).mean() < 0.01)


def _index(ids: Sequence[Any], key: str | None) -> Any:
    """Give the ids as text, named by their `key` unless that is a placeholder."""
    import pandas as pd

    labels = list(map(str, ids))
    if key in _NO_KEY:
        key = None if row_numbers(labels, len(labels)) in (None, labels) else ROW
    return pd.Index(labels, name=key)


def row_numbers(labels: list[str], size: int) -> list[str] | None:
    """Give all the ids of `size` units, if the labels are row numbers from 0 or from 1."""
    first = 0 if "0" in labels else 1
    rows = list(map(str, range(first, first + size)))
    return rows if rows == labels or set(rows).issuperset(labels) else None


def listed_links(units: Iterable[tuple[Any, Sequence[Any]]], size: int) -> FileLinks:
    """Take the id of each of `size` units, with those of its neighbours."""
    seen: dict[Any, int] = defaultdict(count().__next__)  # in order of appearance
    ids, degrees, targets, number = [], array("i"), array("i"), seen.__getitem__
    for label, neighbors in units:
        ids.append(label)
        degrees.append(len(neighbors))
        targets.extend(map(number, neighbors))
    check_listed(size, len(ids))
    check_size(size, len(targets))
    node = find_nodes(list(seen), number_nodes(ids))
    return FileLinks(ids, np.repeat(np.arange(size), degrees), node[np.asarray(targets)])


def numbered_links(
    size: int, sources: Any, targets: Any, values: np.ndarray | None = None, first: int = 1
) -> FileLinks:
    """Take links between the units numbered from `first`."""
    ends = np.concatenate([sources, targets])
    if len(stray := ends[~((ends >= first) & (ends < first + size) & (ends == np.floor(ends)))]):
        raise InputError(
            f"It has {size:,} units numbered from {first}, but a link names unit {stray[0]:.15g}. "
            + MEND
        )
    sources, targets = np.split(ends.astype(np.int32) - first, 2)
    return FileLinks(range(first, first + size), sources, targets, values)


def check_listed(size: int, listed: int, *, islands_unlisted: bool = False) -> None:
    """Refuse a file whose units are not as many as its header says."""
    check_size(size)
    most = max(_MOST_UNLISTED, 10 * listed) if islands_unlisted else 0
    if not 0 <= size - listed <= most:
        found = "its links name" if islands_unlisted else "it lists"
        raise InputError(f"Its header says {size:,} units, but {found} {listed:,}. {MEND}")
