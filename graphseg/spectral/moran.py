"""Global Moran's I and its tests, for variables and for regression residuals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from graphseg.errors import InputError
from graphseg.graph.core import GraphLike, WeightedGraph
from graphseg.graph.links import row_sums
from graphseg.graph.matrices import moran_matrix, weight_names
from graphseg.limits import check_dense
from graphseg.parallel import limited_by_jobs, spawn_seeds
from graphseg.places import over_places
from graphseg.spectral.inference import Floats
from graphseg.spectral.inference.count_moments import CountMoments
from graphseg.spectral.inference.moments import NullMoments, null_moments
from graphseg.spectral.inference.permutation import Simulation
from graphseg.spectral.inference.tails import TIE, check_test, counted_p_value, normal_test
from graphseg.spectral.results import Moran, MoranTable, Setting
from graphseg.spectral.smoothness import h1_norms
from graphseg.spectral.subjects import Subject, subjects
from graphseg.spectral.variables import holds_several


@over_places("graph", "values", "total", "covariates")
@limited_by_jobs
def moran(
    values: Any,
    graph: GraphLike,
    *,
    total: Any = None,
    percent: bool = False,
    empty: str | None = None,
    null: str | None = None,
    weights: str | Sequence[str] = "P",
    covariates: Any = None,
    categorical: Any = (),
    alternative: str = "two-sided",
    permutations: int = 999,
    exact: bool | str = False,
    missing: str = "error",
    rng: Any = None,
    jobs: int | None = None,
) -> Any:
    """Measure Moran's I, and test it against the absence of any spatial pattern.

    With x the centred values, or the residuals of their regression on the covariates, and
    w = Σ|Wᵢⱼ|::

        I = (n/w) · xᵀWx / xᵀx

    The moments are Cliff and Ord's (1981), and the range is Duchin, Murphy and Weighill's.

    Parameters
    ----------
    values : str, array or Series, or several
        A column of ``graph.data`` or a sum of them, an array in node order, or a Series by id.
        For several variables: a list of those, a DataFrame, or an array with one column each.
    graph : WeightedGraph or any graph that converts to one
    total : str, array or Series, optional
        Measure each variable as a share of this. A result of `share` brings its own totals.
    percent : bool
        The values are percentages of the total.
    empty : {"drop", "fill"}, optional
        An area with a total of zero leaves the map, unless `share` has filled it. "fill" gives it
        its neighbours' share, as the paper does, which makes neighbours look alike.
    null : {"counts", "areas"}, optional
        What "no pattern" means, for ``EI``, ``position``, ``p_rand`` and ``p_sim``. "counts", the
        default where totals are known, keeps each area's population.
        "areas" treats all areas as alike, which mistakes small and empty ones for a pattern.
    weights : {"P", "A", "L", "M", "M2"}, or a list of them
        Under L a low I means clustered; under the others, a high I.
    covariates : optional
        One or several variables, in the same forms as ``values``. A constant is always included.
        Text is taken as categories.
    categorical : str or list of str
        Covariates whose numbers are codes for categories.
    alternative : {"two-sided", "greater", "less"}
        The direction of I that every p-value tests. Two-sided doubles the smaller tail.
    permutations : int
        Draws from the null for ``p_sim``; 0 skips the test. With covariates, the residuals are
        rearranged and regressed again (Freedman and Lane's test).
    exact : bool, "integral" or "saddlepoint"
        Also give ``p_exact``. True takes the integral up to 2,000 areas and the saddlepoint beyond.
    missing : {"error", "drop", "neighbors"}
        What to do where a value is missing. Each variable loses only its own missing areas.
    rng : int or numpy.random.Generator, optional
        One seed gives one answer, for any ``jobs`` and whatever else is measured in the call.
    jobs : int, optional
        Cores for the permutations; all by default.
    where, aggregate, by
        Measure part of the map, larger areas, or each place alone. See `Places`.

    Returns
    -------
    Moran, or MoranTable for several variables or a list of weights

    Examples
    --------
    >>> import graphseg as gs
    >>> result = gs.moran("PctBlack", gs.datasets.load("georgia"), weights="M", rng=1)
    >>> result.EI < result.I < result.upper, result.p_sim
    (True, 0.002)
    >>> gs.moran("SID74", gs.datasets.load("sids2"), total="BIR74").null
    'counts'
    """
    names = weight_names(weights)
    check_test(alternative, permutations)
    if exact not in (True, False, "integral", "saddlepoint"):
        raise InputError(f"exact must be True, False, 'integral' or 'saddlepoint', not {exact!r}.")
    seed = int(spawn_seeds(rng, 1)[0].generate_state(1, np.uint64)[0])
    variables = subjects(
        values, graph, total, empty, missing, covariates, categorical, percent, null
    )
    if not variables:
        raise InputError("There is nothing to measure. Give at least one variable.")
    check_dense(len(variables) * len(names), permutations, "the permutation draws")
    found: dict[tuple[Subject, str], Moran] = {}
    for design in dict.fromkeys(subject.design for subject in variables):
        batch = [subject for subject in variables if subject.design is design]
        found |= _measure(batch, names, alternative, exact, int(permutations), seed)
    results = tuple(found[subject, name] for subject in variables for name in names)
    listed = not isinstance(weights, str) or "," in weights
    return MoranTable(results) if listed or holds_several(values) or results[1:] else results[0]


def _measure(
    batch: list[Subject], names: Sequence[str], side: str, exact: bool | str, draws: int, seed: int
) -> dict[tuple[Subject, str], Moran]:
    """Give the results of variables on the same areas, holding one weight matrix at a time."""
    graph, design = batch[0].graph, batch[0].design
    variables, found = {subject: _Variable(subject) for subject in batch}, {}
    simulation = Simulation(graph.undirected, design.basis, draws, seed) if draws else None
    for name in names:
        setting, matrix = Setting(graph, name, design), moran_matrix(graph, name)
        moments, distribution = null_moments(matrix, design.basis), None
        if exact:
            from graphseg.spectral.inference.exact import ExactDistribution

            distribution = ExactDistribution(matrix, design.basis, moments, exact)
        for subject, variable in variables.items():
            found[subject, name] = variable.result(setting, matrix, moments, distribution, side)
        if simulation:
            simulation.add(matrix)
    if simulation:
        for subject, variable in variables.items():
            counts = variable.counts
            drawn = simulation.of_counts(counts) if counts else simulation.permuted(subject.unit)
            drawn.flags.writeable = False
            for name, simulated in zip(names, drawn, strict=True):
                found[subject, name] = _with_draws(found[subject, name], simulated)
    return found


class _Variable:
    """What all of one variable's results share."""

    def __init__(self, subject: Subject) -> None:
        self._subject, self._unit, self.counts = subject, subject.unit, subject.count_null()
        self._moments = self.counts and CountMoments(self.counts, subject.design.basis)
        self._peopled = _without_empty_areas(subject)
        self._h1, self._h1_centered = h1_norms(subject.values.to_numpy(), subject.graph)

    def result(
        self, setting: Setting, matrix: csr_array, moments: NullMoments, exact: Any, side: str
    ) -> Moran:
        """Measure I, and make the tests that need no draws. `exact` is a distribution or None."""
        subject, unit = self._subject, self._unit
        I = float(unit @ (matrix @ unit))
        mean, variance = self._moments.of(matrix) if self._moments else moments.shuffled(unit)
        z_norm, p_norm = map(float, normal_test(I - moments.mean, moments.variance, side))
        z_rand, p_rand = map(float, normal_test(I - mean, variance, side))
        without_empty = np.nan if subject.empty.any() else I
        if self._peopled is not None:
            graph, residuals = self._peopled
            without_empty = float(residuals @ (moran_matrix(graph, setting.weights) @ residuals))
        return Moran(
            I=I,
            EI=mean,
            VI_norm=moments.variance,
            VI_rand=variance,
            z_norm=z_norm,
            z_rand=z_rand,
            p_norm=p_norm,
            p_rand=p_rand,
            p_sim=np.nan,
            p_exact=exact.p_value(I, side) if exact else np.nan,
            alternative=side,
            simulated=np.empty(0),
            h1=self._h1,
            values=subject.values,
            _setting=setting,
            null=subject.null,
            left_out=subject.left_out,
            geary=_geary(matrix, unit, I),
            h1_centered=self._h1_centered,
            I_without_empty=without_empty,
        )


def _geary(matrix: csr_array, unit: Floats, I: float) -> float:
    """Give c = (n − 1) ΣWᵢⱼ(xᵢ − xⱼ)² / (2 xᵀx ΣWᵢⱼ), with both sums over i ≠ j."""
    rows = row_sums(matrix)
    between = rows.sum() - matrix.trace()
    return float((len(unit) - 1) * (rows @ unit**2 - I) / between) if between else np.nan


def _without_empty_areas(subject: Subject) -> tuple[WeightedGraph, Floats] | None:
    """Give the map and unit residuals of ``empty="drop"``, where it differs and has an I."""
    kept = ~subject.empty
    if kept.all() or not subject.graph.adjacency[kept][:, kept].nnz:
        return None
    values, basis = subject.values.to_numpy()[kept], subject.design.basis[kept]
    residuals = values - basis @ np.linalg.lstsq(basis, values)[0]
    length = np.linalg.norm(residuals)
    return (subject.graph.subgraph(kept), residuals / length) if length > 1e-12 else None


def _with_draws(result: Moran, simulated: Floats) -> Moran:
    # A draw with no I counts against significance, in both tails.
    at_least = np.count_nonzero(~(simulated < result.I - TIE))
    at_most = np.count_nonzero(~(simulated > result.I + TIE))
    p_sim = float(counted_p_value(at_least, at_most, len(simulated), result.alternative))
    return replace(result, p_sim=p_sim, simulated=simulated)
