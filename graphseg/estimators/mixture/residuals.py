"""Each area's residual, and Moran's I of the residuals and of the area effects."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

from graphseg.errors import GraphsegWarning
from graphseg.estimators.mcmc.clustering import MORAN_COLUMNS, moran_cells
from graphseg.estimators.mixture.data import MixtureData
from graphseg.graph.core import WeightedGraph
from graphseg.graph.weights import clustered_side
from graphseg.spectral.moran import moran
from graphseg.spectral.surfaces import moran_surfaces

_MORAN_COLUMNS = ["surface", "component", "outcome", "weights", "n", *MORAN_COLUMNS]
_TEST_COLUMNS = ["residual", "outcome", "weights", "n", "I", "expected", "z", "p"]
_SURFACES = {"least_squares": "least-squares residual", "model": "residual"}
_FEWEST_AREAS, _FEWEST_TESTED = 3, 5


def clustering_tables(
    data: MixtureData, effects: dict[tuple, np.ndarray], totals: np.ndarray, weights: str
) -> dict[str, pd.DataFrame]:
    """Give ``moran``, ``residuals`` and ``residual_tests``.

    ``effects`` are (draw, area) surfaces by their labels, and ``totals`` are this model's (draw,
    outcome, area) sums of residuals. Those count in areas that have rows and a neighbour with some.
    """
    graph, columns, tests = data.graph, {}, []
    surfaces = [(labels, draws, graph) for labels, draws in effects.items()]
    for d, (outcome, plain) in enumerate(zip(data.outcomes, data.residuals.T, strict=True)):
        area, plain = data.area[~np.isnan(plain)], plain[~np.isnan(plain)]
        columns[f"rows_{outcome}"] = counts = np.bincount(area, minlength=graph.n)
        rows = np.where(counts > 0, counts, np.nan)
        before = np.bincount(area, plain, graph.n) / rows
        noise = np.square(plain - before[area]).sum() / max(np.nansum(rows - 1), 1) / rows
        linked = (counts > 0) & (graph.adjacency @ counts > 0)
        part = graph.subgraph(graph.ids[linked]) if linked.sum() >= _FEWEST_AREAS else None
        for kind, draws in zip(_SURFACES, (before[None], totals[:, d] / rows), strict=True):
            columns[f"{kind}_{outcome}"] = means = draws.mean(axis=0)
            if part is not None:
                surfaces.append(((_SURFACES[kind], "all", outcome), draws[:, linked], part))
                if test := _clustering(_standardized(means, noise)[linked], part, weights):
                    tests.append((kind, outcome, weights, *test))
    records = []
    for labels, draws, part in surfaces:
        if np.isfinite((found := moran_surfaces(draws.T, part, weights=weights)).I).all():
            records.append((*labels, weights, part.n, *moran_cells(found)))
    return {
        "moran": pd.DataFrame(records, columns=_MORAN_COLUMNS),
        "residuals": data.by_area(pd.DataFrame(columns)).iloc[np.unique(data.area)],
        "residual_tests": pd.DataFrame(tests, columns=_TEST_COLUMNS),
    }


def _standardized(means: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Give small and large areas one variance: their rows' ``noise``, plus that between areas."""
    between = max(np.nanmean(means**2 - noise), 0)
    return np.asarray(means / np.sqrt(np.maximum(noise + between, np.finfo(float).tiny)))


def _clustering(values: np.ndarray, graph: WeightedGraph, weights: str) -> tuple[float, ...] | None:
    """Test one side only, since fitting area effects leaves neighbours' residuals unlike."""
    if graph.n < _FEWEST_TESTED or values.std() < 1e-6:
        return None
    side = "greater" if clustered_side(weights) > 0 else "less"
    with warnings.catch_warnings(action="ignore", category=GraphsegWarning):
        # Its advice is for a user's own variable.
        test = moran(values, graph, weights=weights, alternative=side, permutations=0)
    return (graph.n, test.I, test.EI, test.z_rand, test.p_rand) if test.p_rand >= 0 else None
