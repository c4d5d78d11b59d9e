"""Estimation layers: four strata of urban concentration in each of the nine divisions."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.spatial import KDTree

from graphseg.counts.values import check_counts, numeric_column
from graphseg.errors import InputError
from graphseg.estimators.cre.geography import (
    DIVISION_OF_STATE,
    METRES_PER_MILE,
    by_tract,
    centers_of,
)
from graphseg.estimators.cre.terms import optional_column, ratio, refuse
from graphseg.geometry.coordinates import Coordinates
from graphseg.geometry.proximity import distance_band
from graphseg.graph.core import WeightedGraph

_EAST_SOUTH_CENTRAL = 6
_DENSITY_NEIGHBORS = 3


@dataclass(frozen=True)
class LayerRules:
    """The choices behind the urban strata, which the Bureau's document leaves open.

    Attributes
    ----------
    radius
        In miles. A tract at distance d counts with weight (1 − d²/radius²)².
    scale
        People per point of the index. With the defaults, an index of 100 means about 950 people
        per square mile all around, and 250 about 2,400.
    high_density
        The people per square mile from which a tract counts as dense.
    cutoffs
        The index at which concentration becomes moderate, and high.
    division_cutoffs
        Other cut-offs for some divisions, by number. East South Central's are a fifth lower.
    """

    radius: float = 10.0
    scale: float = 1000.0
    high_density: float = 2000.0
    cutoffs: tuple[float, float] = (100.0, 250.0)
    division_cutoffs: Mapping[int, tuple[float, float]] = field(
        default_factory=lambda: {_EAST_SOUTH_CENTRAL: (80.0, 200.0)}
    )

    def __post_init__(self) -> None:
        if not min(self.radius, self.scale, self.high_density) > 0:
            raise InputError("The radius, scale and high density must all be above zero.")
        if not all(low <= high for low, high in (self.cutoffs, *self.division_cutoffs.values())):
            raise InputError(
                "Give the cut-off for moderate concentration first, then the high one."
            )


def concentration_graph(tracts: pd.DataFrame, *, radius: float = 10.0) -> WeightedGraph:
    """Link tracts within ``radius`` miles, with weight (1 − d²/radius²)² at distance d.

    ``tracts`` has ``GEO_ID latitude longitude``.

    Returns
    -------
    WeightedGraph
    """
    tracts = by_tract(tracts, "the tracts")
    places = centers_of(tracts)
    reach = radius * METRES_PER_MILE
    links = sp.csr_array(distance_band(places, reach))
    squares = np.zeros(links.nnz)
    for axis in places.in_space().T:
        squares += (np.repeat(axis, np.diff(links.indptr)) - axis[links.indices]) ** 2
    links.data = (1 - squares / places.straight_line(reach) ** 2) ** 2
    return WeightedGraph(links, ids=tracts.index.rename("GEO_ID"), name="tracts")


def assign_layers(tracts: pd.DataFrame, *, rules: LayerRules | None = None) -> pd.DataFrame:
    """Give each tract its urban concentration index, stratum and layer.

    The index is (population + Σ weight × neighbour's population) / scale, on the
    `concentration_graph`. Stratum 1 lies below the first cut-off and stratum 4 above the second.
    Between them a tract is in stratum 3 if at least half of it is dense, and else in stratum 2.

    Parameters
    ----------
    tracts
        ``GEO_ID POPUNI latitude longitude``. The dense share comes from a ``high_density``
        column (0 to 1), or else from ``ALAND`` (square metres of land), or else from the people
        within the circle that reaches the tract's third nearest centre.
    rules
        Other choices than the usual ones.

    Returns
    -------
    pandas.DataFrame
        By 11-digit tract code: ``uci high_density division stratum layer``. The layer is ``L``
        for strata 1 and 2, and ``H`` for 3 and 4. Territories are division 0.
    """
    rules = rules or LayerRules()
    table = by_tract(tracts, "the tracts")
    people = numeric_column(table, "POPUNI").fillna(0)
    check_counts(people)
    places = centers_of(table)
    nearby = people.to_numpy()
    if _any_within(places, rules.radius):
        nearby = nearby + concentration_graph(tracts, radius=rules.radius).adjacency @ nearby
    uci = nearby / rules.scale
    dense = _dense_share(table, people.to_numpy(), places, rules.high_density)
    division = np.array([DIVISION_OF_STATE.get(code[:2], 0) for code in table.index])
    cutoffs = np.array([rules.division_cutoffs.get(number, rules.cutoffs) for number in range(10)])
    low, high = cutoffs[division].T
    stratum = np.select([uci < low, uci > high, dense >= 0.5], [1, 4, 3], 2)
    columns = {"uci": uci, "high_density": dense, "division": division, "stratum": stratum}
    columns["layer"] = np.where(stratum > 2, "H", "L")
    return pd.DataFrame(columns, index=table.index.rename("GEO_ID"))


def _any_within(places: Coordinates, miles: float) -> bool:
    points = places.in_space()
    return bool(KDTree(points).query(points, 2)[0][:, 1].min() < miles * METRES_PER_MILE * 0.999)


def _dense_share(
    table: pd.DataFrame, people: np.ndarray, places: Coordinates, threshold: float
) -> np.ndarray:
    if optional_column(table, "high_density") is not None:
        share = numeric_column(table, "high_density")
        bad, advice = table.index[~share.between(0, 1)], "If it is in percent, divide it by 100."
        refuse(bad, "high_density is not a share from 0 to 1", advice)
        return share.to_numpy()
    if (land := optional_column(table, "ALAND", "ALAND20")) is not None:
        area = numeric_column(table, land.name).fillna(0).to_numpy()
    else:
        points = places.in_space()
        count = min(_DENSITY_NEIGHBORS + 1, len(points))
        distances, nearest = KDTree(points).query(points, range(1, count + 1))
        people, area = people[nearest[:, :-1]].sum(axis=1), np.pi * distances[:, -1] ** 2
    return (ratio(people, area / METRES_PER_MILE**2) >= threshold).astype(float)
