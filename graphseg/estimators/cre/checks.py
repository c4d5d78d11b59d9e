"""Checks on composite estimates: spatial pattern in the errors, and the Bureau's three tables."""

from itertools import product

import numpy as np
import pandas as pd

from graphseg.errors import InputError
from graphseg.estimators.cre.estimates import Estimates
from graphseg.estimators.cre.terms import GROUP_NAMES, by_group
from graphseg.geometry.coordinates import Coordinates
from graphseg.geometry.proximity import nearest_neighbors
from graphseg.graph.align import node_series
from graphseg.graph.core import GraphLike, WeightedGraph, as_graph
from graphseg.spectral.moran import moran

NEIGHBORS = 6
_MORAN_COLUMNS = ["weights", "n", "I", "expected", "lower", "upper", "position", "p_rand"]


def check_layers(
    estimates: Estimates, graph: GraphLike | None = None, *, weights: str = "P"
) -> pd.DataFrame:
    """Measure Moran's I of direct minus synthetic rates, against its range on the map.

    If the layers caught all the spatial pattern, what is left is noise and its position in the
    range is near 0. Sampling error dilutes I, so even a small positive position matters.

    Parameters
    ----------
    estimates
        The result of `composite`. Only tracts with a sample take part.
    graph
        A map of the tracts. By default each is linked to its six nearest.

    Returns
    -------
    pandas.DataFrame
        For each group: ``weights n I expected lower upper position p_rand``.
    """
    tracts = _sampled(estimates)
    errors = tracts[by_group("direct")] - tracts[by_group("synthetic")].to_numpy()
    if graph is None:
        if len(tracts) <= NEIGHBORS + 1:
            raise InputError(f"Moran's I needs more than {NEIGHBORS + 1} tracts with a sample.")
        places = Coordinates(tracts[["longitude", "latitude"]].to_numpy(float), geographic=True)
        links = nearest_neighbors(places, NEIGHBORS)
        graph = WeightedGraph(links.maximum(links.T), ids=tracts.index)
    else:
        graph = as_graph(graph)
        errors = node_series(errors.reindex(estimates.details.index), graph).dropna()
        graph = graph.subgraph(errors.index)
    table = moran(errors, graph, weights=weights, permutations=0).to_frame()
    return table[_MORAN_COLUMNS].set_axis(pd.Index(GROUP_NAMES, name="group"))


def summary_tables(estimates: Estimates) -> dict[str, pd.DataFrame]:
    """Return Tables 1 to 3 of the Bureau's document, for these estimates.

    Returns
    -------
    dict
        ``standard_errors``: the replicate weights' against the variance function's.
        ``estimates``: direct, synthetic and composite rates. ``cvs``: their coefficients of
        variation, where the direct rate is above zero. All are over tracts with a sample.
    """
    tracts = _sampled(estimates)

    def part(prefix: str) -> pd.DataFrame:
        return tracts[by_group(prefix)].set_axis(pd.Index(GROUP_NAMES, name="group"), axis=1)

    errors = {"direct": np.sqrt(part("variance")), "gvf": np.sqrt(part("gvf"))}
    rates = {kind: part(kind) for kind in ("direct", "synthetic", "composite")}
    cvs = {
        kind: np.sqrt(part(mse)) / rates[kind].where(rates["direct"] > 0)
        for kind, mse in zip(rates, ("gvf", "synthetic_mse", "mse"), strict=True)
    }
    return {
        "standard_errors": _describe(errors, {"mean": "mean", "median": "50%", "sd": "std"}),
        "estimates": _describe(rates, {"mean": "mean", "median": "50%"}),
        "cvs": _describe(cvs, {"p25": "25%", "median": "50%", "p75": "75%"}),
    }


def _describe(parts: dict[str, pd.DataFrame], statistics: dict[str, str]) -> pd.DataFrame:
    described = {kind: values.describe() for kind, values in parts.items()}
    columns = product(statistics.items(), parts)
    return pd.DataFrame({f"{name}_{k}": described[k].loc[row] for (name, row), k in columns})


def _sampled(estimates: Estimates) -> pd.DataFrame:
    if estimates.synthetic_only:
        raise InputError("Synthetic-only estimates have no direct rates to be checked against.")
    return estimates.details[estimates.details["sample_size"] > 0]
