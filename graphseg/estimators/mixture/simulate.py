"""Simulate tables from the mixture model, for examples and for checks against a known truth."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from graphseg.errors import InputError
from graphseg.estimators.car.structure import CarStructure
from graphseg.graph.core import GraphLike, as_graph

# The paper's Table 2: two components far apart, and no covariates.
SEPARATED = {
    "beta": [[[340.0], [330.0]], [[360.0], [345.0]]],
    "Sigma": [[[20.0, 10.0], [10.0, 36.0]], [[50.0, 20.0], [20.0, 40.0]]],
    "Lambda": [[[9.0, 3.0], [3.0, 4.0]], [[4.0, 6.0], [6.0, 16.0]]],
    "gamma": [[0.75]],
    "tau2": [1.0],
}
# The paper's Table 4, its estimates for North Carolina's pupils: components that overlap.
OVERLAPPING = {
    "beta": [
        [[349.25, -0.19, -3.12, -2.50, 0.03], [344.50, -1.74, -2.95, -2.98, 0.05]],
        [[358.04, 0.91, -3.35, -2.71, 0.02], [354.15, -0.37, -3.55, -2.73, 0.05]],
    ],
    "Sigma": [[[57.58, 35.26], [35.26, 67.56]], [[36.08, 21.76], [21.76, 40.52]]],
    "Lambda": [[[7.95, 4.58], [4.58, 5.04]], [[3.35, 1.65], [1.65, 1.69]]],
    "gamma": [[0.15, -0.04, -1.26, -0.89, 0.02]],
    "tau2": [0.43],
}


def simulate_mixture(
    graph: GraphLike, *, rows: int = 8000, overlapping: bool = False, rng: Any = None
) -> pd.DataFrame:
    """Simulate pupils' ``math`` and ``reading`` scores from two components on a map.

    Parameters
    ----------
    graph : graph-like
        The map.
    rows : int
        How many pupils, spread evenly over the areas.
    overlapping : bool
        By default the components lie far apart, as in the paper's first simulation. Otherwise
        they are those that the paper estimated for real pupils, and depend on ``male``,
        ``black``, ``lunch`` and the area's ``income`` (in thousands from the average).
    rng : optional
        A seed or a NumPy Generator.

    Returns
    -------
    DataFrame
        ``area``, the outcomes, any covariates and the true ``component``. ``attrs["truth"]``
        holds the parameters, under their names in a fit's posterior.
    """
    if rows < 1:
        raise InputError(f"rows must be 1 or more, not {rows!r}.")
    graph, rng = as_graph(graph), np.random.default_rng(rng)
    area = np.sort(np.arange(rows) % graph.n)
    table = pd.DataFrame({"area": graph.ids[area]})
    if overlapping:
        for name, share in (("male", 0.50), ("black", 0.32), ("lunch", 0.43)):
            table[name] = rng.binomial(1, share, rows)
        table["income"] = rng.normal(0, 8, graph.n).round(1)[area]
    truth: dict[str, Any] = OVERLAPPING if overlapping else SEPARATED
    design = np.column_stack([np.ones(rows), table.iloc[:, 1:].to_numpy(dtype=float)])
    car, logits = CarStructure(graph), np.zeros((rows, 2))
    logits[:, 1] = design @ truth["gamma"][0] + np.sqrt(truth["tau2"]) * car.draw(rng)[area]
    label = rng.multinomial(1, softmax(logits, axis=1)).argmax(axis=1)
    values = rng.normal(size=(rows, 2))
    for k, beta in enumerate(np.array(truth["beta"])):
        own, effects = label == k, draw_effects(rng, car, truth["Lambda"][k])
        noise = values[own] @ np.linalg.cholesky(truth["Sigma"][k]).T
        values[own] = design[own] @ beta.T + effects[area[own]] + noise
    table = table.assign(math=values[:, 0], reading=values[:, 1], component=label + 1)
    table.attrs["truth"] = truth
    return table


def draw_effects(rng: np.random.Generator, car: CarStructure, covariance: Any) -> np.ndarray:
    """Draw a multivariate intrinsic CAR effect, with one row per area."""
    return np.column_stack([car.draw(rng) for _ in covariance]) @ np.linalg.cholesky(covariance).T
