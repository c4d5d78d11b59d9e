"""What a whole ICE surface says of its region: its level, its spread and its pattern."""

import numpy as np
import pandas as pd

from graphseg.counts.values import spread_inward
from graphseg.estimators.mcmc import Posterior, summarize
from graphseg.estimators.mcmc.summaries import INTERVAL
from graphseg.graph.core import WeightedGraph
from graphseg.graph.matrices import moran_matrix
from graphseg.spectral.surfaces import moran_of_columns, moran_surfaces, position

MEASURES = (
    "region_ice",
    "mean_ice",
    "median_ice",
    "spread_lower",
    "spread_upper",
    "spread_sd",
    "moran_i",
    "h1",
)


class Region:
    """Measures ICE surfaces: level and spread over areas with people, pattern over the map.

    Over time, each period's surface is weighted by that period's people.
    """

    def __init__(self, graph: WeightedGraph, totals: np.ndarray, weights: str) -> None:
        self.weights, self.totals = weights, totals.reshape(-1, graph.n)
        self.moran_matrix, self.laplacian = moran_matrix(graph, weights), graph.matrix("L")

    def measure(self, ice: np.ndarray) -> dict[str, np.ndarray]:
        """Return each of `MEASURES` for a (surface, area) or (surface, period, area) array."""
        surfaces = ice.reshape(len(ice), *self.totals.shape)
        found = np.dstack([self._measure(surfaces[:, t], t) for t in range(len(self.totals))])
        return dict(zip(MEASURES, found.reshape(-1, *ice.shape[:-1]), strict=True))

    def _measure(self, ice: np.ndarray, period: int) -> list[np.ndarray]:
        values, totals = ice.T.astype(float, order="C"), self.totals[period]
        peopled = values[totals > 0]
        # Sorted values part several times sooner.
        lower, median, upper = np.quantile(np.sort(ice[:, totals > 0]).astype(float), INTERVAL, 1)
        level = [totals @ values / totals.sum(), peopled.mean(axis=0), median]
        h1 = np.sqrt(np.einsum("ij,ij->j", values, values + self.laplacian @ values))
        moran = moran_of_columns(values, self.moran_matrix)
        return [*level, lower, upper, peopled.std(axis=0), moran, h1]

    def table(
        self, posterior: Posterior, raw_ice: np.ndarray, graph: WeightedGraph, period: int = 0
    ) -> pd.DataFrame:
        """Tabulate a period's `MEASURES` beside their raw values; place Moran's I in its range."""
        surface = without_gaps(raw_ice.reshape(-1, 1, graph.n)[period], graph)
        limits = moran_surfaces(surface.T, graph, weights=self.weights)
        placed = position(posterior["moran_i"], limits.EI, limits.lower, limits.upper, self.weights)
        draws = np.dstack([*(posterior[name] for name in MEASURES), placed])
        table = summarize(draws, diagnose=False).to_frame([*MEASURES, "moran_position"])
        table = table.loc[:, :"upper"].rename_axis("name")
        table.insert(0, "raw", np.concatenate([*self._measure(surface, period), limits.position]))
        table["range_lower"] = pd.Series({"moran_i": limits.lower, "moran_position": -1.0})
        table["range_upper"] = pd.Series({"moran_i": limits.upper, "moran_position": 1.0})
        return table


def without_gaps(ice: np.ndarray, graph: WeightedGraph) -> np.ndarray:
    """Give the empty areas of (surface, area) values their neighbours' mean, or else the map's."""
    gaps = np.isnan(ice[0])
    if not gaps.any():
        return ice
    filled = spread_inward(ice.T, gaps, graph).T
    return np.where(np.isnan(filled), np.nanmean(ice, axis=1, keepdims=True), filled)
