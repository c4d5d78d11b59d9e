"""How the synthetic estimates' errors covary with distance, and what that adds to totals."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from graphseg._records import Record
from graphseg.errors import warn
from graphseg.estimators.cre.geography import METRES_PER_MILE
from graphseg.estimators.cre.pairs import BIN_EDGES, RADIUS, add_correlated, add_products
from graphseg.estimators.cre.terms import by_group
from graphseg.geometry.coordinates import Coordinates
from graphseg.parallel import run_tasks

# A pair's kind, by how many of its tracts are in layer H.
PAIR_KINDS = ("L", "M", "H")
_FULL_BIN = 1000
_FEWEST_BINS = 3
_PAIRS_PER_TASK = 50_000_000


@dataclass(frozen=True, repr=False, eq=False)
class Covariogram(Record):
    """The covariance of two tracts' synthetic errors at distance D: V / (1 + D²/k²)^β.

    Attributes
    ----------
    bins
        ``kind lower upper pairs distance covariance fitted``, in miles, for bins that hold pairs.
        The kind is ``H`` or ``L`` if both tracts are in that layer, and ``M`` if they differ.
    curves
        ``variance`` (V), ``k`` and ``beta`` for each kind. Missing if there was too little to fit.
    """

    bins: pd.DataFrame
    curves: pd.DataFrame

    def correlation(self, kind: str, miles: Any) -> np.ndarray:
        """Return the fitted correlation of a kind of pair at some distances."""
        curve = self.curves.loc[kind]
        return np.nan_to_num(_decay(np.asarray(miles, float), curve["k"], curve["beta"]))

    def to_frame(self) -> pd.DataFrame:
        """Return the bins."""
        return self.bins

    def _preview(self) -> pd.DataFrame:
        return self.curves

    def _title(self) -> str:
        return f"Covariogram of {self.bins['pairs'].sum():,} pairs of tracts"


def fit_covariogram(tracts: pd.DataFrame, layer_mse: pd.Series, **workers: Any) -> Covariogram:
    """Bin the products of sampled tracts' errors over all pairs, and fit a curve to each kind."""
    bins = _binned(tracts, workers)
    variance = pd.Series({**layer_mse, "M": np.sqrt(layer_mse.prod())})
    bins["correlation"] = bins["covariance"] / variance[bins["kind"]].to_numpy()
    if len(bins) < _FEWEST_BINS:
        warn("There are too few distances to fit a covariogram, so tracts count as independent.")
    kinds = (bins[bins["kind"] == kind] for kind in variance.index)
    shapes = [_fit_decay(own if len(own) >= _FEWEST_BINS else bins) for own in kinds]
    curves = pd.DataFrame(shapes, index=variance.index.rename("kind"), columns=["k", "beta"])
    curves.insert(0, "variance", variance)
    v, k, beta = curves.loc[bins["kind"]].to_numpy().T
    bins["fitted"] = v * _decay(bins["distance"].to_numpy(), k, beta)
    return Covariogram(bins.drop(columns="correlation"), curves)


def covariance_terms(
    tracts: pd.DataFrame, scales: np.ndarray, unit: np.ndarray, covariogram: Covariogram
) -> np.ndarray:
    """Return each tract's part of Σ scale(t) · scale(t′) · cor(t, t′), over t ≠ t′ in one unit."""
    order = np.argsort(unit, kind="stable")
    ends = np.searchsorted(unit[order], unit[order], side="right")
    in_order, table = np.ascontiguousarray(scales[order]), _bin_correlations(covariogram)
    sums = np.zeros(in_order.shape)
    add_correlated(_points(tracts.iloc[order]), in_order, ends, table, sums)
    return 2 * scales * sums[np.argsort(order)]


def _bin_correlations(covariogram: Covariogram) -> np.ndarray:
    """Return the correlation by kind and bin: at its pairs' mean distance, or else its middle."""
    table = []
    for kind in PAIR_KINDS:
        miles = BIN_EDGES + np.diff(BIN_EDGES, append=BIN_EDGES[-1]) / 2
        own = covariogram.bins[covariogram.bins["kind"] == kind]
        miles[np.searchsorted(BIN_EDGES, own["lower"])] = own["distance"]
        table.append(covariogram.correlation(kind, miles))
    return np.array(table)


def _points(tracts: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    places = Coordinates(tracts[["longitude", "latitude"]].to_numpy(float), geographic=True)
    points = np.ascontiguousarray(places.in_space().T / METRES_PER_MILE)
    return points, (tracts["layer"] == "H").to_numpy().astype(np.uint8)


def _binned(tracts: pd.DataFrame, workers: dict[str, Any]) -> pd.DataFrame:
    # Neighbours in a file fall in the same bin, and additions to one place wait on each other.
    tracts = tracts.sort_index().take(np.random.default_rng(0).permutation(len(tracts)))
    errors = tracts[by_group("synthetic")].to_numpy() - tracts[by_group("direct")].to_numpy()
    tasks = 1 + len(tracts) ** 2 // (2 * _PAIRS_PER_TASK)
    work = partial(_sum_rows, _points(tracts), np.ascontiguousarray(errors.T), tasks)
    sums = np.sum(run_tasks(work, range(tasks), threads=True, label="Covariogram", **workers), 0)
    kind, place = np.nonzero(sums[..., 0])
    pairs, chords, products = sums[kind, place].T
    columns = {
        "kind": np.array(PAIR_KINDS)[kind],
        "lower": BIN_EDGES[place],
        "upper": np.append(BIN_EDGES, np.pi * RADIUS)[place + 1],
        "pairs": pairs.astype(np.int64),
        "distance": 2 * RADIUS * np.arcsin(np.minimum(chords / pairs / (2 * RADIUS), 1)),
        "covariance": products / (3 * pairs),
    }
    return pd.DataFrame(columns)


def _sum_rows(tracts: tuple[Any, Any], errors: np.ndarray, tasks: int, first: int) -> np.ndarray:
    sums = np.zeros((len(PAIR_KINDS), len(BIN_EDGES), 3))
    add_products(*tracts, errors, np.arange(first, errors.shape[1], tasks), sums)
    return sums


def _decay(miles: np.ndarray, k: Any, beta: Any) -> np.ndarray:
    return (1 + (miles / k) ** 2) ** -beta


def _fit_decay(bins: pd.DataFrame) -> tuple[float, float]:
    """Fit k and β by least squares. Bins with few pairs count less, since they are mostly noise."""
    if len(bins) < _FEWEST_BINS:
        return np.nan, np.nan
    miles, observed = bins["distance"].to_numpy(), bins["correlation"].to_numpy()
    roots = np.sqrt(np.minimum(bins["pairs"].to_numpy() / _FULL_BIN, 1))

    def misfit(logs: np.ndarray) -> np.ndarray:
        return roots * (_decay(miles, *np.exp(logs)) - observed)

    starts = [np.log([k, beta]) for k in np.geomspace(0.01, 300, 12) for beta in (0.1, 0.5, 2)]
    start = min(starts, key=lambda logs: float(np.sum(misfit(logs) ** 2)))
    limits = np.log([[1e-3, 1e-2], [1e4, 1e2]])
    k, beta = np.exp(least_squares(misfit, start, bounds=limits).x)
    return float(k), float(beta)
