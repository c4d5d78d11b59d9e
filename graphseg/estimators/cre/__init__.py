"""The method of the Census Bureau's Community Resilience Estimates, step by step.

It does not regenerate the official figures, which need restricted microdata.
"""

from typing import TYPE_CHECKING

from graphseg._lazy import lazy_exports

if TYPE_CHECKING:
    from graphseg.estimators.cre.area_model import FayHerriot, fay_herriot
    from graphseg.estimators.cre.census import census_population
    from graphseg.estimators.cre.checks import check_layers, summary_tables
    from graphseg.estimators.cre.components import ComponentRules, classify_persons, flag_components
    from graphseg.estimators.cre.covariogram import Covariogram
    from graphseg.estimators.cre.direct import direct_estimates, survey_totals
    from graphseg.estimators.cre.estimates import Estimates
    from graphseg.estimators.cre.layers import LayerRules, assign_layers, concentration_graph
    from graphseg.estimators.cre.pipeline import Analysis, run
    from graphseg.estimators.cre.population import grow_population
    from graphseg.estimators.cre.ranking import Ranking, rank
    from graphseg.estimators.cre.shrinkage import composite
    from graphseg.estimators.cre.simulation import Country, simulate
    from graphseg.estimators.cre.synthetic import synthetic_estimates

__all__ = [
    "Analysis",
    "ComponentRules",
    "Country",
    "Covariogram",
    "Estimates",
    "FayHerriot",
    "LayerRules",
    "Ranking",
    "assign_layers",
    "census_population",
    "check_layers",
    "classify_persons",
    "composite",
    "concentration_graph",
    "direct_estimates",
    "fay_herriot",
    "flag_components",
    "grow_population",
    "rank",
    "run",
    "simulate",
    "summary_tables",
    "survey_totals",
    "synthetic_estimates",
]

__getattr__, __dir__ = lazy_exports(__name__)
