"""Fit the multilevel model of segregation."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from graphseg._checks import check_choice
from graphseg.areas.align import matching_columns
from graphseg.counts.noise import check_household_size
from graphseg.errors import InputError, few
from graphseg.estimators.car.structure import CarStructure
from graphseg.estimators.mcmc import Posterior, Sampling, SamplingOptions
from graphseg.estimators.multilevel import variances
from graphseg.estimators.multilevel.counts import LIKELIHOODS, NestedCounts
from graphseg.estimators.multilevel.households import household_quantiles
from graphseg.estimators.multilevel.inputs import gather
from graphseg.estimators.multilevel.maps import moran_table
from graphseg.estimators.multilevel.model import Model
from graphseg.estimators.multilevel.ranks import rank_tables
from graphseg.estimators.multilevel.rates import area_table, rate_table
from graphseg.estimators.multilevel.result import MultilevelFit
from graphseg.estimators.multilevel.runs import sample_briefly, sample_with_ladder
from graphseg.graph.core import GraphLike, WeightedGraph
from graphseg.graph.matrices import check_weights
from graphseg.parallel import limited_by_jobs

_DEFAULTS = {"warmup": 250, "ess": 500, "max_sweeps": 30_000}
# Bytes for the effects: room for about 300 draws and their running sums, within these limits.
_BYTES_PER_EFFECT = 1400
_LEAST_MEMORY, _LEAST_FOR_FIXED_DRAWS, _MOST_MEMORY = 1.5e8, 6e8, 8e9
# An estimated household size is held as these quantiles, of which the middle is the median.
_QUANTILES = (np.arange(75) + 0.5) / 75


@limited_by_jobs
def fit_multilevel(
    table: pd.DataFrame | GraphLike,
    graph: GraphLike | None = None,
    *,
    levels: Sequence[Hashable] | str,
    groups: Any,
    total: Any = None,
    likelihood: str = "binomial",
    household_size: float | Sequence[float] | None = None,
    percent: bool = False,
    moe: Any = None,
    total_moe: Any = None,
    ignore_margins: bool = False,
    missing: str = "error",
    where: Any = None,
    on: Hashable | None = None,
    partial: bool = False,
    match_rows: bool = False,
    priors: str = "huang-wand",
    nu: float = 2.0,
    scale: float = 1.0,
    spatial: str | None = None,
    ladder: bool = True,
    weights: str = "P",
    **sampling: Unpack[SamplingOptions],
) -> MultilevelFit:
    """Measure each group's segregation on every level of a hierarchy, net of the others.

    The logit of group g's share of area i is βg + Σₗ uₗ,unit(i),g, and a unit's effects on level l
    are N(0, Σₗ). The diagonal of Σₗ is the segregation on that level, and the rest says which
    groups live together. This is the model of Jones, Johnston, Manley, Owen and Charlton
    (*Demography* 52, 2015), with binomial counts of households in place of Poisson counts.

    Parameters
    ----------
    table
        Counts with one row per area, or a graph whose own data holds them. Rows that are finer
        than the lowest level are added up.
    graph
        A map of the rows, or of the units of one level. It adds Moran's I of each level's effects.
    levels
        From the top down. Each is a column of ids, or one of ``state``, ``county``, ``tract``,
        ``block_group`` and ``block``, taken from a census GEOID.
    groups, total, percent, moe, total_moe, ignore_margins, missing
        As in `indices`. By default the total is the sum of the groups.
    likelihood
        ``"binomial"`` sets each group against the rest. ``"poisson"`` is the paper's model, in
        which the effects are on log rates and people settle singly.
    household_size
        The size of the average person's household, Σh²/Σh, for all groups or for each: about 3.3
        for residents, and 1 for births, pupils or households. By default it is estimated for each
        group from areas of unequal size, and the intervals allow for its uncertainty.
    where
        Fit only the areas that meet these conditions; see `Places`.
    on
        The table's id column, for GEOIDs and for matching the graph. It is inferred if it can be.
    partial, match_rows
        How to match the table to the graph, as in `WeightedGraph.join`.
    priors
        ``"huang-wand"``, or ``"paper"`` for an inverse-Wishart around a first estimate.
    nu, scale
        Huang and Wand's ν and A: each standard deviation is half-t with ν degrees of freedom and
        scale A, and ν = 2 makes each correlation uniform.
    spatial
        A level whose effects get a Leroux prior on the graph.
    ladder
        Also fit the models that lack the upper levels, to compare their DICs.
    weights
        The weights of Moran's I.
    **sampling
        ``rng``, ``chains``, ``draws``, ``warmup``, ``ess``, ``jobs`` and the other options of
        every MCMC fit. By default sampling goes on until every ESS is 500.

    Returns
    -------
    MultilevelFit

    Examples
    --------
    >>> from graphseg.estimators.multilevel import simulate_multilevel
    >>> table = simulate_multilevel({"ward": 30, "area": 8}, [0.4, 0.1], {"a": 0.05}, rng=1)
    >>> names = {"levels": ["ward", "area"], "groups": "a", "total": "people"}
    >>> fit = fit_multilevel(table, **names, rng=1)
    >>> fit.level_orders["order"][0]
    'ward > area'
    """
    settings = Sampling.resolve(sampling, **_DEFAULTS)
    check_choice("likelihood", likelihood, LIKELIHOODS)
    _check_prior(priors, nu, scale)
    weights = check_weights(weights)
    given: dict[str, Any] = {"percent": percent, "moe": moe, "total_moe": total_moe}
    given |= {"ignore_margins": ignore_margins, "missing": missing, "where": where}
    given |= {"on": on, "partial": partial, "match_rows": match_rows}
    counts, record, placement = gather(table, graph, levels, groups, total, **given)
    counts, sizes = _with_households(
        replace(counts, binomial=likelihood == "binomial"), household_size
    )
    graphs = placement.level_graphs(counts.hierarchy) if placement else []
    if sampling.get("memory") is None:
        settings = replace(settings, memory=_default_memory(counts, settings))

    model = Model(counts, nu, scale)
    if spatial is not None:
        model = _with_leroux(model, spatial, graphs)
    if priors == "paper":
        pilot = sample_briefly(model, settings, "First estimate", stream=model.depth)
        model = replace(model, estimates=pilot.flat("covariance").mean(axis=0))
        del pilot
    posterior, rungs = sample_with_ladder(model, settings, sizes, ladder)

    tables = _tables(posterior, counts) | {"ladder": rungs}
    if graphs:
        tables["moran"] = moran_table(posterior, graphs, weights)
    options = {
        "levels": counts.hierarchy.names,
        "groups": counts.groups,
        "total": str(record.total.name),
        "where": where if isinstance(where, str | list | dict | None) else "a mask",
        "likelihood": likelihood,
        "household_size": np.asarray(household_size).tolist(),
        "prior": priors,
        **({"nu": nu, "scale": scale} if priors == "huang-wand" else {}),
        "spatial": model.spatial,
    }
    details = {
        "source": (placement and placement.graph.name) or getattr(table, "attrs", {}).get("source"),
        "units": {level.name: level.n for level in counts.hierarchy.levels},
        "people": float(counts.totals.sum()),
        "empty_areas": int((counts.totals == 0).sum()),
        "mapped_levels": len(graphs),
        "split": counts.is_split,
        "margins": record.decided()["margins"],
    }
    return MultilevelFit(posterior, tables, graphs[-1] if graphs else None, options, details)


def _with_households(counts: NestedCounts, stated: Any) -> tuple[NestedCounts, np.ndarray | None]:
    """Return the counts with their household sizes, and the quantiles of any that is estimated."""
    if stated is None:
        if not counts.binomial:
            return counts, None
        sizes = household_quantiles(counts, _QUANTILES)
        return replace(counts, households=sizes[len(sizes) // 2]), sizes
    sizes = np.ravel(stated)
    if len(sizes) not in (1, len(counts.groups)):
        raise InputError(f"Give one `household_size=`, or one for each of {few(counts.groups)}.")
    for size in sizes.tolist():
        check_household_size(size)
    if counts.is_split and len(sizes) == 2:
        # A fixed total leaves each side's households the other side's share of the variance.
        sizes = np.array([sizes @ counts.shares[::-1]])
    return replace(counts, households=sizes.astype(float)), None


def _check_prior(prior: str, nu: Any, scale: Any) -> None:
    check_choice("priors", prior, ("huang-wand", "paper"))
    for name, value in (("nu", nu), ("scale", scale)):
        if not isinstance(value, numbers.Real) or not 1e-3 <= float(value) <= 1e6:
            raise InputError(f"The prior's {name} must be from 0.001 to 1,000,000, not {value!r}.")
    if prior == "paper" and not (math.isclose(nu, 2) and math.isclose(scale, 1)):
        raise InputError("`nu=` and `scale=` belong to the huang-wand prior. Leave them out.")


def _default_memory(counts: NestedCounts, settings: Sampling) -> float:
    """Return room for the parameters' draws, and for enough of the effects' to give intervals."""
    draws = max(1000 * settings.chains, 8 * settings.ess)
    parameters = 8 * draws * len(counts.hierarchy.levels) * len(counts.groups) ** 2
    effects = max(_BYTES_PER_EFFECT, 100 * settings.chains) * counts.n_effects
    least = _LEAST_MEMORY if settings.draws is None else _LEAST_FOR_FIXED_DRAWS
    return min(parameters + max(effects, least), _MOST_MEMORY)


def _with_leroux(model: Model, spatial: str, graphs: list[WeightedGraph]) -> Model:
    """Give the spatial level a Leroux prior on its map."""
    names = model.counts.hierarchy.names
    if not (found := matching_columns(names, spatial)):
        raise InputError(f"The spatial level {spatial!r} is none of the levels: {few(names, 12)}.")
    level = names.index(str(found[0]))
    if level >= len(graphs) or graphs[level].n_edges == 0:
        raise InputError(
            f"A spatial prior on {spatial!r} needs a map on which its units have neighbours. "
            "Give one with `graph=`."
        )
    return replace(model, spatial=names[level], structure=CarStructure(graphs[level]))


def _tables(posterior: Posterior, counts: NestedCounts) -> dict[str, pd.DataFrame]:
    rates = rate_table(posterior, counts)
    parameters = posterior.summary()
    return {
        # A correlation matrix's diagonal never varies.
        "parameters": parameters[(parameters["sd"] > 0) | ~parameters.index.str.startswith("corr")],
        "variances": variances.variance_table(posterior),
        "sizes": variances.size_table(posterior),
        "partition": variances.partition_table(posterior, counts),
        "correlations": variances.correlation_table(posterior),
        **rank_tables(posterior),
        "dissimilarity": variances.dissimilarity_table(counts),
        "rates": rates,
        "areas": area_table(rates, counts),
    }
