"""The whole method, from survey records and population tables to ranks."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from graphseg._progress import task
from graphseg._records import Record
from graphseg.areas.census_ids import full_codes
from graphseg.areas.join import node_positions
from graphseg.errors import InputError, few, warn
from graphseg.estimators.cre import components, geography
from graphseg.estimators.cre.census import census_population
from graphseg.estimators.cre.checks import check_layers
from graphseg.estimators.cre.components import ComponentRules
from graphseg.estimators.cre.direct import direct_estimates, main_weight
from graphseg.estimators.cre.estimates import Estimates
from graphseg.estimators.cre.geography import by_tract, rows_for
from graphseg.estimators.cre.layers import LayerRules, assign_layers
from graphseg.estimators.cre.population import Cells, grow_population
from graphseg.estimators.cre.ranking import Ranking, check_rank_options, rank
from graphseg.estimators.cre.shrinkage import composite, identities, whole_people
from graphseg.estimators.cre.synthetic import puma_estimates, synthetic_estimates
from graphseg.estimators.cre.terms import optional_column
from graphseg.graph.core import GraphLike, WeightedGraph, as_graph
from graphseg.parallel import limited_by_jobs, spawn_seeds
from graphseg.places import kept


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Record):
    """Estimates with their check and their ranks. A part that could not be made is None."""

    estimates: Estimates
    layer_check: pd.DataFrame | None = None
    tract_ranks: Ranking | None = None
    county_ranks: Ranking | None = None
    graph: WeightedGraph | None = None

    def to_frame(self) -> pd.DataFrame:
        """Return the tracts' estimates."""
        return self.estimates.tracts

    def _preview(self) -> pd.DataFrame:
        return self.estimates._preview()

    def _title(self) -> str:
        return self.estimates._title()


@limited_by_jobs
def run(
    *,
    persons: pd.DataFrame,
    population: pd.DataFrame | Mapping[str, pd.DataFrame],
    centers: pd.DataFrame | None = None,
    households: pd.DataFrame | None = None,
    pep: pd.DataFrame | None = None,
    tract_to_puma: pd.DataFrame | None = None,
    component_rules: ComponentRules | None = None,
    layer_rules: LayerRules | None = None,
    min_cell: int = 30,
    marginal: str = "regression",
    min_sample: int = 25,
    covariogram: bool = True,
    where: Any = None,
    graph: GraphLike | None = None,
    draws: int = 100_000,
    level: float = 0.9,
    bounds: str = "wide",
    rng: Any = None,
    jobs: int | None = None,
    scheduler: Any = None,
) -> Analysis:
    """Run every step of the Community Resilience Estimates method on your own survey.

    It follows the Census Bureau's *2023 Community Resilience Estimates: Detailed Technical
    Documentation*, as does each step that it calls.

    Parameters
    ----------
    persons, households
        Survey records, as for `flag_components`, `classify_persons` and `direct_estimates`. Either
        names each record's tract in ``GEO_ID``. Households are not needed with your own flags, or
        if the persons carry their variables.
    population
        A population table, or census tables by name as for `census_population`.
    centers
        ``GEO_ID latitude longitude`` for each tract, as for `assign_layers`.
    pep
        County estimates to which the population is grown and raked.
    tract_to_puma
        ``GEO_ID PUMA``. Where the records name only ``STATE`` and ``PUMA``, as the public ones do,
        each PUMA serves as a layer. The estimates are then synthetic only, with no margins.
        Records that mix ``PUMA10`` and ``PUMA20`` need both columns here.
    component_rules, layer_rules, min_cell, marginal, min_sample, covariogram
        The choices of `flag_components`, `assign_layers`, `synthetic_estimates` and `composite`.
    where
        Estimate only these tracts, as in `graphseg.Places`. The layers' rates still come from the
        whole survey.
    graph
        A map of the tracts, for `check_layers`.
    draws, level, bounds, rng, jobs, scheduler
        As for `rank`. With ``draws=0`` nothing is ranked.

    Returns
    -------
    Analysis
    """
    check_rank_options(draws or 1, level, bounds)
    graph = None if graph is None else as_graph(graph)
    with task("Flagging components"):
        respondents = _respondents(persons, households, component_rules)
        homes = _locate(persons, households)
    with task("Building the population"):
        if not isinstance(population, pd.DataFrame):
            population = census_population(population, pep)
        if pep is not None:
            population = grow_population(population, pep)
    modelling: dict[str, Any] = {"min_cell": min_cell, "marginal": marginal}
    if homes is None:
        tracts = puma_estimates(population, tract_to_puma, persons, respondents, **modelling)
        return Analysis(_synthetic_only(kept(tracts, where)[0], centers), graph=graph)
    with task("Estimating by layer"):
        layers = _layers(population, centers, layer_rules)
        names = "division " + layers["division"].astype(str) + "/" + layers["stratum"].astype(str)
        respondents["layer"] = _layer_of(homes, names)
        tracts = synthetic_estimates(population, names, respondents, **modelling).join(layers)
    with task("Estimating from the sample"):
        tracts = tracts.join(direct_estimates(persons, respondents["group"], homes))
    workers: dict[str, Any] = {"jobs": jobs, "scheduler": scheduler}
    (tracts,) = kept(_with_long_ids(tracts), where)
    estimates = composite(tracts, min_sample=min_sample, covariogram=covariogram, **workers)
    for name in "uci", "high_density", "division", "stratum":
        estimates.details[name] = tracts[name]
    ranking: dict[str, Any] = {"draws": draws, "level": level, "bounds": bounds, "rng": rng}
    return analyse(estimates, graph=graph, **ranking, **workers)


def analyse(
    estimates: Estimates, *, graph: WeightedGraph | None, draws: int, rng: Any, **options: Any
) -> Analysis:
    """Check the layers, and rank the tracts and counties."""
    check = None
    if graph is not None:
        # A map of some other place is refused now, and not after the ranks are drawn.
        node_positions(estimates.tracts.index, graph.data)
    try:
        with task("Checking the layers"):
            check = check_layers(estimates, graph)
    except InputError as error:
        warn(f"The check of the layers is left out. {error}")
    if draws == 0:
        return Analysis(estimates, check, graph=graph)
    tables = zip((estimates.tracts, estimates.counties), spawn_seeds(rng, 2), strict=True)
    tracts, counties = (rank(table, draws=draws, rng=seed, **options) for table, seed in tables)
    return Analysis(estimates, check, tracts, counties, graph)


def _respondents(
    persons: pd.DataFrame, households: pd.DataFrame | None, rules: ComponentRules | None
) -> pd.DataFrame:
    flags = None
    if components.own_flags(persons):
        if rules not in (None, ComponentRules()):
            raise InputError(
                "The survey brings its own flags, so no threshold of a component applies."
            )
    else:
        households = components.households_within(persons) if households is None else households
        if households is not None:
            flags = components.flag_components(persons, households, rules=rules)
    return components.classify_persons(persons, flags).assign(weight=main_weight(persons, "PWGTP"))


def _locate(persons: pd.DataFrame, households: pd.DataFrame | None) -> pd.Series | None:
    """Return each person's tract, if the records name it."""
    ids = geography.id_column(persons)
    if ids is None and households is not None:
        homes = geography.id_column(households)
        ids = None if homes is None else components.from_households(persons, households, homes)
    return None if ids is None else full_codes(ids, 11).astype("category")


def _layers(population: pd.DataFrame, centers: pd.DataFrame | None, rules: Any) -> pd.DataFrame:
    """Return the layer and position of each tract that has people."""
    if centers is None:
        raise InputError(
            "The tracts' centres are missing. Give a table of GEO_ID, latitude and longitude "
            "(centers.csv, or centers= in Python)."
        )
    cells = Cells.of_tracts(population)
    people = pd.Series(cells.by_class().sum(axis=(1, 2, 3)), index=cells.areas)
    people = people[people > 0]
    places = rows_for(by_tract(centers, "the centres"), people.index)
    tracts = places.assign(GEO_ID=people.index, POPUNI=people)
    layers = assign_layers(tracts, rules=rules)
    layers[["longitude", "latitude"]] = geography.centers_of(places).xy
    if (names := optional_column(places, "NAME")) is not None:
        layers["NAME"] = names
    return layers


def _layer_of(homes: pd.Series, names: pd.Series) -> pd.Series:
    layer = names.reindex(homes.cat.categories)
    geography.check_connecticut(layer.index, "the survey", names.index, "the population")
    if layer.isna().all():
        raise InputError(
            f"No respondent lives in any of the population's tracts. The survey's look like "
            f"{few(layer.index[:3])}, and the population's like {few(names.index[:3])}."
        )
    if layer.isna().any():
        warn(
            f"Respondents live in {layer.isna().sum():,} tracts that have no population, and count "
            f"only toward the pooled rates: {few(layer.index[layer.isna()])}."
        )
    return pd.Series(pd.Categorical(layer).take(homes.cat.codes), index=homes.index)


def _synthetic_only(tracts: pd.DataFrame, centers: pd.DataFrame | None) -> Estimates:
    warn("The survey names PUMAs and not tracts, so the estimates are synthetic only: no margins.")
    codes, tracts = tracts.index, _with_long_ids(tracts)
    tracts = tracts.join(identities(tracts)).assign(longitude=np.nan, latitude=np.nan)
    tracts["POPUNI"] = whole_people(tracts)
    if centers is not None:
        lived_in = tracts["POPUNI"] > 0
        places = geography.centers_of(rows_for(by_tract(centers, "the centres"), codes[lived_in]))
        tracts.loc[lived_in, ["longitude", "latitude"]] = places.xy
    return Estimates(tracts, None, None, None)


def _with_long_ids(tracts: pd.DataFrame) -> pd.DataFrame:
    return tracts.set_axis(geography.TRACT_PREFIX + tracts.index).rename_axis("GEO_ID")
