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
from graphseg.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from graphseg.estimators.ice import IceFit
    from graphseg.estimators.mcmc.car.priors import CarPriors

_model = functools.partial(grouped, "The model")
_MODELS = "bym, icar, leroux, local-bym, local-leroux, bootstrap, or compare to rank them all."
_PRIOR = "Such as variance_shape=0.5,variance_scale=0.0005; the paper's by default."


def command(
    graph: GraphArgument,
    out: FitFolder,
    counts: CountOptions,
    sampling: SamplingFlags,
    reading: GraphOptions,
    workers: WorkerOptions,
    model: Annotated[str, _model("--model", "NAME", _MODELS)] = "bym",
    clusters: Annotated[
        int | None, _model("--clusters", "Q", "Intercepts of a local model; 2 by default.")
    ] = None,
    priors: Annotated[str | None, _model("--priors", "NAME=VALUE,...", _PRIOR)] = None,
    sensitivity: Annotated[
        bool, _model("--sensitivity", "", "Refit under three other priors.")
    ] = False,
    weights: Annotated[
        str, typer.Option("--weights", metavar="W", help="For Moran's I: A, P, L, M or M2.")
    ] = "P",
) -> None:
    """Estimate the Index of Concentration at the Extremes, with intervals, for every area.

    Example: graphseg ice sids2 --privileged NWBIR74 --deprived SID74 --total BIR74 --out ice
    """

    def make(options: dict[str, Any]) -> IceFit:
        from graphseg.estimators.ice import fit_ice

        options |= {"model": model, "clusters": clusters, "priors": _parse_priors(priors)}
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
        make, out=out, sampling=sampling, workers=workers, inputs=inputs, page=_page, show=_summary
    )


def _page(fit: IceFit, path: Path) -> None:
    from graphseg.report.ice import write_page

    write_page(fit, path)


def _summary(fit: IceFit) -> dict[str, pd.DataFrame]:
    tables = {"The region": fit.region}
    if "comparison" in fit.tables:
        columns = ["model", "clusters", "waic", "delta_waic", "delta_se", "converged", "chosen"]
        tables["Models by WAIC"] = fit.comparison[columns]
    if "sensitivity" in fit.tables:
        tables["Change in ICE under other priors"] = fit.sensitivity.iloc[:, :5]
    return tables


def _parse_priors(text: str | None) -> CarPriors:
    from graphseg.estimators.mcmc.car.priors import CarPriors

    names = [field.name for field in dataclasses.fields(CarPriors)]
    try:
        pairs = [part.split("=") for part in text.split(",")] if text else []
        given = {name.strip().replace("-", "_"): float(value) for name, value in pairs}
    except ValueError:
        given = None
    if given is None or not set(given) <= set(names):
        raise InputError(
            f"--priors {text} cannot be read. Give NAME=VALUE pairs, separated by commas, "
            f"from {', '.join(names)}."
        )
    return CarPriors(**given)
