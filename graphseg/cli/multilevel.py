"""``graphseg multilevel``."""

from dataclasses import dataclass, replace
from typing import Any

import graphseg as gs
from graphseg._progress import notice
from graphseg.cli.declare import Names, argument, option
from graphseg.cli.fitting import WEIGHTS, FitOptions, FitRun, model_option
from graphseg.cli.options import GRAPH_HELP, GraphOptions
from graphseg.cli.output import terminal_text
from graphseg.cli.segregation import GROUPS, CountOptions
from graphseg.errors import InputError

_TABLE_HELP = "Counts by area: a table, or a map that holds them, such as a zipped shapefile."
_LEVELS_HELP = (
    "From the top down: columns of ids, or state, county, tract, block_group and block, "
    "which are taken from a census GEOID."
)
_LIKELIHOOD_HELP = "binomial, of each group against the rest, or poisson for the paper's model."
_HOUSEHOLD_HELP = (
    "The size of the average person's household, for all groups or for each: about 3.3 for "
    "residents, and 1 for births, pupils or households. By default it is estimated."
)


@dataclass(frozen=True)
class GroupCountOptions(CountOptions):
    """The usual options for counts, where each group may have a household size of its own."""

    household_size: str | None = model_option("H,H", _HOUSEHOLD_HELP)  # type: ignore[assignment]


@dataclass(frozen=True)
class ModelOptions:
    """Keywords of `fit_multilevel`."""

    levels: Names = option("TOP,...,LOWEST", _LEVELS_HELP)
    groups: list[str] = GROUPS
    likelihood: str = model_option("NAME", _LIKELIHOOD_HELP, "binomial")
    priors: str = model_option("NAME", "huang-wand or paper.", "huang-wand", flag="--prior")
    nu: float = model_option("NU", "Huang and Wand's degrees of freedom.", 2.0)
    scale: float = model_option("A", "Their scale for standard deviations.", 1.0)
    spatial: str | None = model_option("LEVEL", "Put a Leroux prior on this level.")
    ladder: bool = model_option("", "Compare DICs as levels are added.", True)
    weights: str = WEIGHTS


def command(
    model: ModelOptions,
    counts: GroupCountOptions,
    reading: GraphOptions,
    options: FitOptions,
    table: str = argument("TABLE", _TABLE_HELP),
    graph: str | None = option("GRAPH", f"Adds Moran's I and maps. {GRAPH_HELP}"),
) -> None:
    """Measure segregation at every scale at once, apart from the noise of small counts.

    Example: graphseg multilevel sids2 --levels county --groups NWBIR74 --total BIR74 --out births
    """
    keywords = vars(model) | vars(counts) | {"household_size": _sizes(counts)}
    run = FitRun("multilevel", options, table=table, graph=graph, data=reading.data)
    source, ids = _read_counts(table, reading, has_graph=graph is not None)
    areas = None if graph is None else reading.read_map(graph)
    # --match-rows belongs to --data, if there is one.
    by_rows = reading.match_rows and reading.data is None
    keywords |= {"on": ids, "partial": reading.partial, "match_rows": by_rows}
    fit = run.fit(gs.estimators.fit_multilevel, source, areas, **keywords)
    notice(terminal_text(fit.allowance))
    run.finish(fit, fit.variances.loc[:, :"rhat"])


def _sizes(counts: GroupCountOptions) -> float | list[float] | None:
    if (text := counts.household_size) is None:
        return None
    try:
        sizes = list(map(float, text.split(",")))
    except ValueError:
        raise InputError(f"--household-size is {text!r}. Give numbers, as in 3.3.") from None
    return sizes if len(sizes) > 1 else sizes[0]


def _read_counts(source: str, reading: GraphOptions, has_graph: bool) -> tuple[Any, str | None]:
    """Return the table or map that holds the counts, and the name of its id column if given."""
    from graphseg.io.graphs import is_map

    if is_map(source):
        counts = replace(reading, match_rows=False) if has_graph and not reading.data else reading
        return counts.load(source), reading.id
    if reading.data is not None:
        raise InputError(f"--data joins a table to a map, but {source} is a table. Give it alone.")
    return reading.read_table(source), reading.data_id or (None if has_graph else reading.id)
