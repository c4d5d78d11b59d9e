"""Where the dividing lines run: connected regions, each as uniform as it can be."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, Unpack

import numpy as np
import pandas as pd
import scipy.sparse as sp

from graphseg._checks import whole_number
from graphseg._records import Record
from graphseg.counts.record import Counts
from graphseg.errors import InputError, counted, warn
from graphseg.geometry.coordinates import Coordinates
from graphseg.geometry.edges import adjacency_from_links
from graphseg.graph.core import GraphLike, WeightedGraph, as_graph, coordinates
from graphseg.parallel import spawn_seeds
from graphseg.places import PlaceKeywords
from graphseg.segregation.chosen import chosen_counts
from graphseg.segregation.regions_moves import Zones
from graphseg.segregation.regions_search import search

_REST = "everyone else"


@dataclass(frozen=True, repr=False, eq=False)
class Regions(Record):
    """Connected regions, numbered from 1 by falling population.

    Attributes
    ----------
    labels
        Each area's region, by id.
    table
        Each ``region``'s ``areas`` and ``people``, and each group's share of them, as
        ``share_GROUP``.
    kept
        The share of the variance between areas that lies between the regions.
    cut_edges
        The number of pairs of neighbours that lie in different regions.
    curve
        ``kept`` for each ``k`` up to the one chosen, with these regions merged to that number.
        A search for a smaller ``k`` usually keeps somewhat more.
    borders
        Each ``region`` and ``neighbor`` that touch, sharpest border first, and the ``edges`` that
        join them. ``gap`` is half the sum of the differences between their shares, from 0 to 1.
        ``group`` differs most, and its share is higher in ``region`` by ``difference``.
    graph
        The map that was divided.
    """

    labels: pd.Series
    table: pd.DataFrame
    kept: float
    cut_edges: int
    curve: pd.DataFrame
    borders: pd.DataFrame
    graph: WeightedGraph

    def to_frame(self) -> pd.DataFrame:
        """Return `table`, with `kept` on every row."""
        return self.table.assign(kept=self.kept)

    def _preview(self) -> pd.DataFrame:
        return self.table.set_index("region")

    def _title(self) -> str:
        return f"{counted(len(self.table), 'region')}: kept {self.kept:.3f} of the variance"


def regions(
    groups: Any,
    graph: GraphLike,
    *,
    k: int,
    total: Any = None,
    min_population: float = 0,
    percent: bool = False,
    missing: str = "error",
    rng: Any = 0,
    **places: Unpack[PlaceKeywords],
) -> Any:
    """Divide a map into connected regions that keep as much of the variance as they can.

    ``kept`` is Σ_g Σ_r (G_rg − P_g·N_r)²/N_r over the regions, divided by the same sum over the
    areas. G_rg counts group g in region r, N_r counts everyone there, and P_g is the group's share
    of the map. Everyone else is one more group. A small price on each pair of neighbours that is
    parted keeps the borders tidy. The search is a heuristic, and need not find the best division.

    Parameters
    ----------
    groups, total, percent, missing
        As in `indices`. The counts are taken as they stand, without their margins of error.
    graph
        The map. The weights and directions of its links play no part. Each separate piece is taken
        to touch the nearest; or where the map has no positions, the most alike. So an island is a
        region by itself only if its people set it apart.
    k
        The number of regions.
    min_population
        The fewest people that a region may hold.
    rng
        A seed or a NumPy Generator. By default, every run gives the same answer.
    where, aggregate, by
        See `Places`.

    Returns
    -------
    Regions
        Or with ``by``, the `Places` that each have ``k`` regions.

    Examples
    --------
    >>> import graphseg as gs
    >>> found = gs.regions("NWBIR74", gs.datasets.load("sids2"), total="BIR74", k=4)
    >>> found.table["region"].tolist(), found.kept > 0.6
    ([1, 2, 3, 4], True)
    """
    k, seed = whole_number("k", k, 1), spawn_seeds(rng, 1)[0]
    if not (isinstance(min_population, Real) and 0 <= min_population < np.inf):
        raise InputError(f"`min_population=` is {min_population!r}. Give a number from 0 up.")
    options: dict[str, Any] = {"percent": percent, "missing": missing, "ignore_margins": True}
    chosen, counts = chosen_counts(groups, as_graph(graph), total, places, **options)
    divide = partial(_divide, k, float(min_population), missing, seed)
    return chosen.each(divide, chosen.source, counts)


def _divide(
    k: int, least: float, missing: str, seed: Any, graph: WeightedGraph, counts: Counts
) -> Regions:
    counts = counts.complete(missing)
    upper = sp.triu(graph.undirected != 0, 1, format="csr").astype(float)
    areas = Zones(sp.csr_array(upper + upper.T), np.ascontiguousarray(counts.counts.T, float))
    if areas.variance <= 1e-18 * areas.people.sum():
        raise InputError("Every area has the same shares of these groups, so no line divides them.")
    floor = max(least, float(areas.people[areas.people > 0].min()))  # no region of empty areas
    _check_room(areas.people, k, least)
    joined = _joined(areas, graph)
    labels = search(joined, k, floor, np.random.default_rng(seed))
    people = np.bincount(labels, areas.people)
    if people.min() < least * (1 - 1e-12):
        raise InputError(
            f"No {k:,} connected regions of {least:,.0f} people each were found. "
            "Lower `min_population=` or `k=`."
        )
    order = np.argsort(-people, kind="stable")
    labels = np.argsort(order)[labels]
    zones = areas.grouped(labels)
    shares = zones.counts / np.where(zones.people > 0, zones.people, np.nan)[:, None]
    sizes = zones.people if (zones.people % 1).any() else zones.people.astype(int)
    table = {"region": np.arange(1, k + 1), "areas": np.bincount(labels), "people": sizes}
    table |= {f"share_{name}": shares[:, row] for row, name in enumerate(counts.names)}
    return Regions(
        pd.Series(labels + 1, graph.ids, name="region"),
        pd.DataFrame(table),
        zones.variance / areas.variance,
        zones.cut,
        _curve(joined.grouped(labels), areas.variance),
        _borders(zones, shares, counts.names),
        graph,
    )


def _check_room(people: np.ndarray, k: int, least: float) -> None:
    """Refuse a ``k`` that the map cannot give."""
    if least > people.sum():
        raise InputError(
            f"No region can hold {least:,.0f} people, as {people.sum():,.0f} live on the map. "
            "Lower `min_population=`."
        )
    if k > (most := int(min(np.count_nonzero(people), people.sum() // least if least else k))):
        each = f"at least {least:,.0f} people" if least else "people"
        raise InputError(
            f"The map has room for at most {counted(most, 'region')}, not {k:,}, since each needs "
            f"{each}. Lower `k=`{' or `min_population=`' * bool(least)}."
        )


def _joined(areas: Zones, graph: WeightedGraph) -> Zones:
    """Link the pieces of the map, so that no island takes a region merely by lying apart."""
    if graph.n_components == 1:
        return areas
    from graphseg.geometry.proximity import bridges

    places, other = coordinates(graph), "nearest"
    if places is None or places.missing.any():
        # Make-up stands in for position: that of the surroundings, since one area's may be a fluke.
        near = areas.counts + 1e-9 * areas.counts.mean(axis=0)
        for _ in range(2):
            near += areas.links @ near
        places, other = Coordinates(near / near.sum(axis=1, keepdims=True), False), "most alike"
    warn(
        f"The map is in {graph.n_components:,} separate pieces. Each is taken to touch the "
        f"{other}, so a region may span several."
    )
    added = adjacency_from_links(graph.n, *bridges(places, graph.component_labels).T)
    return Zones(sp.csr_array(areas.links + added), areas.counts)


def _curve(zones: Zones, variance: float) -> pd.DataFrame:
    kept = {len(zones.people): zones.variance / variance}
    for k in range(len(zones.people) - 1, 0, -1):
        zones = zones.grouped(zones.merged(k))
        kept[k] = zones.variance / variance
    return pd.DataFrame(sorted(kept.items()), columns=["k", "kept"])


def _borders(zones: Zones, shares: np.ndarray, names: list[str]) -> pd.DataFrame:
    pairs = sp.triu(zones.links, format="coo")
    gaps = shares[pairs.row] - shares[pairs.col]
    # One group differs exactly as much as everyone else does, and is the one to name.
    widest = np.abs(gaps).round(12).argmax(axis=1)
    difference = gaps[np.arange(len(gaps)), widest]
    table = {
        "region": np.where(difference < 0, pairs.col, pairs.row) + 1,
        "neighbor": np.where(difference < 0, pairs.row, pairs.col) + 1,
        "edges": pairs.data.astype(int),
        "gap": np.abs(gaps).sum(axis=1) / 2,
        "group": np.array([*names, _REST])[widest],
        "difference": np.abs(difference),
    }
    return pd.DataFrame(table).sort_values("gap", ascending=False, kind="stable", ignore_index=True)
