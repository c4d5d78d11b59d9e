"""Local Moran's I: each area's part in the global statistic, its test, and Getis and Ord's Gi*."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array

from graphseg._records import Record
from graphseg.errors import few
from graphseg.graph.core import GraphLike, WeightedGraph
from graphseg.graph.links import row_sums
from graphseg.graph.matrices import check_weights
from graphseg.graph.weights import reversal_note
from graphseg.parallel import limited_by_jobs, spawn_seeds
from graphseg.places import over_places
from graphseg.spectral.comparison import contributions
from graphseg.spectral.inference import Floats
from graphseg.spectral.inference.lags import DrawnLags, Lags, PermutedLags
from graphseg.spectral.inference.sequential import check_most, most_draws, sequential_p_values
from graphseg.spectral.inference.tails import check_level, check_test, normal_test, q_values
from graphseg.spectral.subjects import Subject, one_subject

QUADRANTS = ("HH", "LH", "LL", "HL", "island")
NOT_SIGNIFICANT = "not significant"
EMPTY = "empty"


@dataclass(frozen=True, repr=False, eq=False)
class LocalMoran(Record):
    """Local Moran's I, with one value per area in each Series.

    Attributes
    ----------
    I
        The global statistic.
    values, lag
        The variable, or its residuals, and the weighted mean of each area's neighbours.
    contribution
        The local statistic on the scale that sums to ``I``.
    Is
        The same on esda's scale. spdep's ``Ii`` is ``Is * n / (n - 1)``.
    expected, variance, z, p_rand
        The moments of ``Is`` with the area's own value held, and the normal test built on them.
    p_sim, q_value, draws
        The test by draws from the null, its Benjamini-Hochberg adjustment, and the number of
        draws behind it. Islands have none, nor under the null for counts have filled areas.
    quadrant
        "HH", "LH", "LL" or "HL": the area, then its neighbours, above or below the mean.
    cluster
        The quadrant where ``q_value`` is at most ``fdr``; elsewhere "not significant". In both, an
        area whose share was filled in is "empty".
    empty
        Flags the areas where nobody lives, whose share was filled in.
    left_out
        The ids of the empty areas that were left out, and so are in no Series.
    gi_star, gi_star_ratio
        Getis and Ord's Gi* over the area and its neighbours: as a z-score that treats areas as
        alike, and as their share of the variable's sum.
    null, covariates, max_permutations
        How the test was made.
    """

    weights: str
    I: float
    alternative: str
    permutations: int
    fdr: float
    graph: WeightedGraph
    values: pd.Series
    lag: pd.Series
    contribution: pd.Series
    Is: pd.Series
    expected: pd.Series
    variance: pd.Series
    z: pd.Series
    p_rand: pd.Series
    p_sim: pd.Series
    q_value: pd.Series
    quadrant: pd.Series
    cluster: pd.Series
    draws: pd.Series
    empty: pd.Series
    gi_star: pd.Series
    gi_star_ratio: pd.Series
    null: str
    covariates: tuple[str, ...]
    max_permutations: int
    left_out: pd.Index
    _whole: WeightedGraph

    @property
    def variable(self) -> str:
        """The variable's name."""
        return str(self.values.name)

    def to_frame(self) -> pd.DataFrame:
        """Return one row per area."""
        names = "lag contribution Is expected variance z p_rand p_sim q_value quadrant cluster"
        names += " draws gi_star gi_star_ratio"
        return pd.DataFrame({"value": self.values} | {n: getattr(self, n) for n in names.split()})

    def _title(self) -> str:
        note = reversal_note(self.weights)
        residuals = f"'s residuals on {few(self.covariates)}" if self.covariates else ""
        title = f"Local Moran's I of {self.variable}{residuals} under {self.weights}{note}"
        if not self.permutations:
            return title
        data = self.cluster != EMPTY
        found = int((self.q_value[data] <= self.fdr).sum())
        return (
            f"{title}\n{found:,} of {data.sum():,} areas are significant "
            f"(null: {self.null}; {self.alternative}) at a false-discovery rate of {self.fdr:g}"
        )

    def _preview(self) -> pd.DataFrame:
        return (
            self.to_frame().loc[:, :"cluster"].drop(columns=["expected", "variance", "z", "p_rand"])
        )


@over_places("graph", "values", "total", "covariates")
@limited_by_jobs
def local_moran(
    values: Any,
    graph: GraphLike,
    *,
    total: Any = None,
    percent: bool = False,
    empty: str | None = None,
    null: str | None = None,
    weights: str = "P",
    covariates: Any = None,
    categorical: Any = (),
    alternative: str = "two-sided",
    permutations: int = 999,
    max_permutations: int | None = None,
    fdr: float = 0.05,
    missing: str = "error",
    rng: Any = None,
    jobs: int | None = None,
) -> LocalMoran:
    """Split Moran's I by area, and find the clusters and outliers.

    With x the centred values, or the residuals on the covariates, and w = Σ|Wᵢⱼ|::

        contributionᵢ = (n/w) · xᵢ(Wx)ᵢ / xᵀx        Isᵢ = (n − 1) · xᵢ(Wx)ᵢ / xᵀx

    Each area is tested by holding its value and drawing its neighbours' from the null
    (Anselin, 1995).

    Parameters
    ----------
    values : str, array or Series
    graph : WeightedGraph or any graph that converts to one
    total, percent, empty, null, covariates, categorical
        As in `moran`.
    weights : {"P", "A", "L", "M", "M2"}
    alternative : {"two-sided", "greater", "less"}
        The direction of the local statistic. "greater" looks for clusters, or under L, outliers.
    permutations : int
        The draws that every area gets; 0 skips the test.
    max_permutations : int, optional
        Areas whose verdict is still open go on drawing up to this number. By default it is enough
        for a lone area to pass the false-discovery control: 5/fdr per area, up to 10 million.
    fdr : float
        The expected share of false discoveries among the areas that ``cluster`` marks.
    missing, rng, jobs, where, aggregate, by
        As in `moran`.

    Returns
    -------
    LocalMoran

    Examples
    --------
    >>> import graphseg as gs
    >>> local = gs.local_moran("PctBlack", gs.datasets.load("georgia"), rng=1)
    >>> bool(abs(local.contribution.sum() - local.I) < 1e-12)
    True
    """
    weights, seed = check_weights(weights), spawn_seeds(rng, 1)[0]
    check_test(alternative, permutations)
    check_most(max_permutations, permutations)
    check_level(fdr, "fdr")
    subject = one_subject(
        values, graph, total, empty, missing, covariates, categorical, percent, null
    )
    graph, series, unit = subject.graph, subject.measured, subject.unit
    # A value that equals the mean must not fall on one side of it by rounding.
    unit[np.abs(unit) < 1e-13 * np.abs(unit).max()] = 0
    matrix = graph.matrix(weights)
    own = matrix.diagonal()
    neighbors = csr_array(matrix - diags_array(own)) if own.any() else matrix
    totals = row_sums(neighbors)
    totals[totals == 0] = np.nan
    hidden = subject.filled & (subject.null == "counts")
    tested = ~np.isnan(totals) & ~hidden

    lags = _null_lags(subject, neighbors, unit, seed)
    columns = _moment_columns(lags, matrix, unit, alternative)

    def count(areas: NDArray[np.intp], draws: int) -> NDArray[np.int64]:
        # The statistic is the lag times the area's own deviation, whose sign may turn it round.
        counts = lags.count(areas, draws)
        return np.select([unit[areas] > 0, unit[areas] < 0], [counts, counts[::-1]], draws)

    most = most_draws(max_permutations, int(tested.sum()), fdr, permutations)
    columns["p_sim"], columns["draws"] = sequential_p_values(
        count, tested, int(permutations), most, alternative, fdr
    )
    columns["p_rand"][~tested] = np.nan
    columns["q_value"] = q_values(columns["p_sim"])
    columns["contribution"] = contributions(matrix, unit)
    columns["lag"] = neighbors @ series.to_numpy() / totals
    columns["gi_star"], columns["gi_star_ratio"] = _getis_ord(graph, series.to_numpy(), unit)
    for name in ("expected", "variance", "z", "gi_star", "gi_star_ratio"):
        columns[name][hidden] = np.nan
    columns["empty"] = subject.empty
    columns |= _labels(unit, neighbors @ unit / totals, columns["q_value"] <= fdr, subject.filled)
    return LocalMoran(
        weights,
        float(columns["contribution"].sum()),
        alternative,
        int(permutations),
        float(fdr),
        graph,
        series,
        **{name: pd.Series(column, series.index, name=name) for name, column in columns.items()},
        null=subject.null,
        covariates=tuple(subject.design.terms[1:]),
        max_permutations=most,
        left_out=subject.left_out,
        _whole=subject.whole,
    )


def _null_lags(subject: Subject, neighbors: csr_array, unit: Floats, seed: Any) -> Lags:
    if (counts := subject.count_null()) is None:
        return PermutedLags(neighbors, unit, seed)
    length = np.linalg.norm(subject.design.residuals(subject.values.to_numpy()))
    return DrawnLags(neighbors, counts.scaled(1 / length), seed)


def _moment_columns(
    lags: Lags, matrix: csr_array, unit: Floats, alternative: str
) -> dict[str, Any]:
    scale = (len(unit) - 1) * unit
    Is, (excess, variance) = scale * (matrix @ unit), lags.moments()
    excess, variance = scale * excess, scale**2 * variance
    z, p = normal_test(excess, variance, alternative)
    return {"Is": Is, "expected": Is - excess, "variance": variance, "z": z, "p_rand": p}


def _getis_ord(graph: WeightedGraph, values: Floats, unit: Floats) -> tuple[Floats, Floats]:
    """Give Gi* as Ord and Getis's (1995) z-score, and as the ratio ΣⱼWᵢⱼvⱼ / Σv.

    W is the graph's links, with each area linked to itself as strongly as to any neighbour.
    """
    links, n = graph.adjacency, graph.n
    own = np.ones(n)
    linked = np.diff(links.indptr) > 0
    own[linked] = np.maximum.reduceat(links.data, links.indptr[:-1][linked])
    sums, squares = row_sums(links) + own, row_sums(links.power(2)) + own**2
    spread = (squares - sums**2 / n) / (n - 1)
    z = (links @ unit + own * unit) / np.sqrt(
        np.where(spread > 1e-12 * squares / n, spread, np.nan)
    )
    whole = values.sum() if values.min() >= 0 else np.nan
    return z, (links @ values + own * values) / whole


def _labels(
    unit: Floats, lag: Floats, significant: NDArray[np.bool_], filled: NDArray[np.bool_]
) -> dict[str, Any]:
    high, near_high = unit > 0, lag > 1e-13 * np.abs(unit).max()
    alone, names = np.isnan(lag), [*QUADRANTS, *[EMPTY] * bool(filled.any())]
    codes = np.select([filled, alone, high & near_high, near_high, ~high], [5, 4, 0, 1, 2], 3)
    marked = np.where(significant | alone | filled, codes, len(names))
    return {
        "quadrant": pd.Categorical.from_codes(codes, names),
        "cluster": pd.Categorical.from_codes(marked, [*names, NOT_SIGNIFICANT]),
    }
