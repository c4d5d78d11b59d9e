"""``graphseg ice``."""

from __future__ import annotations

import dataclasses
import functools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from graphseg.cli.fitting import FitFolder, SamplingFlags, run_fit
from graphseg.cli.ice_counts import CountOptions
from graphseg.cli.options import GraphArgument, GraphOptions, WorkerOptions, grouped

if TYPE_CHECKING:
    import pandas as pd

    from graphseg.estimators.ice import IceFit

_model = functools.partial(grouped, "The model")
_MODELS = "bym, icar, leroux, local-bym, local-leroux, bootstrap, or compare to rank them all."
_prior = functools.partial(grouped, "Priors, on the logit scale")
_Number = float | None


@dataclasses.dataclass(frozen=True)
class PriorOptions:
    """The fields of `CarPriors` that ICE uses."""

    variance_shape: Annotated[
        _Number, _prior("--variance-shape", "A", "Variances are inverse-gamma(A, B); A is 1.")
    ] = None
    variance_scale: Annotated[_Number, _prior("--variance-scale", "B", "B is 0.01.")] = None
    intercept_mean: Annotated[_Number, _prior("--intercept-mean", "M", "0 by default.")] = None
    intercept_sd: Annotated[_Number, _prior("--intercept-sd", "SD", "Flat by default.")] = None
    level_sd: Annotated[
        _Number, _prior("--level-sd", "SD", "Of the levels of a map's separate pieces.")
    ] = None
    cluster_sd: Annotated[
        _Number, _prior("--cluster-sd", "SD", "Of a local model's cluster intercepts.")
    ] = None


def command(
    graph: GraphArgument,
    out: FitFolder,
    counts: CountOptions,
    priors: PriorOptions,
    sampling: SamplingFlags,
    reading: GraphOptions,
    workers: WorkerOptions,
    model: Annotated[str, _model("--model", "NAME", _MODELS)] = "bym",
    clusters: Annotated[
        int | None, _model("--clusters", "Q", "Intercepts of a local model; 2 by default.")
    ] = None,
    sensitivity: Annotated[
        bool, _model("--sensitivity", "", "Refit under three other priors.")
    ] = False,
    weights: Annotated[
        str, typer.Option("--weights", metavar="W", help="For Moran's I: A, P, L, M or M2.")
    ] = "P",
) -> None:
    """Estimate the Index of Concentration at the Extremes, with intervals, for every area.

    The example shows the mechanics with two counts of a bundled map. They are no real extremes.

    Example: graphseg ice sids2 --privileged NWBIR74 --deprived SID74 --total BIR74 --out ice
    """

    def make(options: dict[str, Any]) -> IceFit:
        from graphseg.estimators.ice import fit_ice
        from graphseg.estimators.mcmc.car import CarPriors

        chosen = CarPriors(**{k: value for k, value in vars(priors).items() if value is not None})
        options |= {"model": model, "clusters": clusters, "priors": chosen}
        found = counts.load(graph, reading)
        fit = fit_ice(
            None, found.graph, **found.columns, sensitivity=sensitivity, weights=weights, **options
        )
        return dataclasses.replace(fit, options={**fit.options, **found.definition})

    inputs = {
        "graph": graph,
        "data": reading.data,
        "acs": counts.acs,
        "crosswalk": counts.crosswalk,
    }
    run_fit(
        make,
        kind="ice",
        out=out,
        sampling=sampling,
        workers=workers,
        inputs=inputs,
        page=_page,
        show=_summary,
    )


def _page(fit: IceFit, path: Path) -> None:
    from graphseg.report.ice import ice_page

    ice_page(fit).write(path)


def _summary(fit: IceFit) -> dict[str, pd.DataFrame]:
    tables = {"The region": fit.region}
    if "comparison" in fit.tables:
        columns = ["model", "clusters", "waic", "delta_waic", "delta_se", "converged", "chosen"]
        tables["Models by WAIC"] = fit.comparison[columns]
    if "sensitivity" in fit.tables:
        tables["Change in ICE under other priors"] = fit.sensitivity.iloc[:, :5]
    return tables
