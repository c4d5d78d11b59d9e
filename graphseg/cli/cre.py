"""``graphseg cre``: the method of the Community Resilience Estimates."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import graphseg as gs
from graphseg._checks import whole_number
from graphseg.cli.declare import Names, argument, option, panel, split_list
from graphseg.cli.fitting import BASELINE, OUT_FOLDER, ResultFolder, model_option
from graphseg.cli.options import (
    FORMAT,
    SEED,
    MapOptions,
    TableOptions,
    WorkerOptions,
    keywords,
    place_option,
)
from graphseg.cli.output import Format, print_records, print_text
from graphseg.estimators import cre
from graphseg.io.atomic import check_output

if TYPE_CHECKING:
    import pandas as pd

HELP = (
    "Estimate and rank social vulnerability by the method of the Community Resilience "
    "Estimates.\n\nThis is the Census Bureau's method. It does not regenerate the official "
    "figures, which need restricted microdata.\n\nExample: graphseg cre simulate --out simulated"
)
_rank = panel("Ranks")
_component = panel("The components' thresholds")
TABLE = argument("TABLE", "One row per area.")
WHERE = place_option("KEY=VALUE[,VALUE]", "Keep these areas, as county=13121.")
OUT_FILE = option("FILE", "Write the results to this file.")


@dataclass(frozen=True)
class RankFlags(WorkerOptions):
    """How to draw the ranks."""

    draws: int = _rank("N", "Rankings to draw.", 100_000)
    level: float = _rank("P", "The share of draws within the bounds.", 0.9)
    bounds: str = _rank("KIND", "wide, or bureau, which are too narrow.", "wide")
    seed: int | None = SEED
    format: Format = FORMAT

    def keywords(self) -> dict[str, Any]:
        """Return these as the library takes them, with a seed that can be recorded."""
        from graphseg.estimators.cre.ranking import check_rank_options
        from graphseg.estimators.mcmc.settings import seed_from

        check_rank_options(self.draws or 1, self.level, self.bounds)
        names = ("draws", "level", "bounds", "jobs", "scheduler")
        return {name: getattr(self, name) for name in names} | {"rng": seed_from(self.seed)}


@dataclass(frozen=True)
class ComponentFlags:
    """The fields of `ComponentRules`."""

    poverty_ratio: float = _component("R", "Income under R poverty lines is low.", 1.3)
    caregivers: int = _component("N", "At most N members of working age are too few.", 1)
    persons_per_room: float = _component("R", "More than this is crowded.", 0.75)
    full_time_hours: float = _component("H", "The least full-time work in a week.", 35)
    full_year_weeks: float = _component("W", "The least year-round work.", 50)
    old_age: int = _component("YEARS", "This age or more is old.", 65)
    broadband: str = _component(
        "A,B", "What counts, of HISPEED, BROADBND and SATELLITE.", "HISPEED"
    )

    def keywords(self) -> dict[str, Any]:
        """Return these as the library takes them."""
        return vars(self) | {"broadband": tuple(split_list(self.broadband.upper(), "--broadband"))}


@dataclass(frozen=True)
class CompositeFlags:
    """The choices of the composite step."""

    min_sample: int = model_option(
        "N", "Fit the variance function to samples larger than this.", 25
    )
    independent: bool = model_option("", "Take tracts as independent: fit no covariogram.")
    where: list[str] | None = WHERE

    def keywords(self) -> dict[str, Any]:
        """Return these as the library takes them."""
        return {
            "min_sample": self.min_sample,
            "covariogram": not self.independent,
            "where": self.where,
        }


@dataclass(frozen=True)
class OptionalMap(MapOptions):
    """A map that a command can do without."""

    graph: str | None = panel("Reading the map")("GRAPH", "A map of the areas.")

    def load_if_given(self) -> gs.WeightedGraph | None:
        """Read the map, if there is one."""
        return None if self.graph is None else self.read_map(self.graph)


@dataclass(frozen=True)
class AreaModelFlags:
    """Keywords of `fay_herriot`."""

    direct: str = option("COL", "The direct estimates.")
    variance: str | None = model_option("COL", "Their variances.")
    se: str | None = model_option("COL", "Or their standard errors.")
    moe: str | None = model_option("COL", "Or their 90% margins of error.")
    effective_size: str | None = model_option("COL", "Or, for proportions, sample sizes.")
    transform: str | None = model_option("SCALE", "arcsine, logit or none. By default, what suits.")
    percent: bool = model_option("", "The estimates are percentages.")
    covariates: Names | None = model_option("X,Y", "Numbers or words.")
    categorical: Names | None = model_option("A,B", "Codes of categories.")
    baseline: list[str] | None = BASELINE
    where: list[str] | None = WHERE
    method: str = model_option("NAME", "reml or moments.", "reml")


def run(
    components: ComponentFlags,
    model: CompositeFlags,
    ranks: RankFlags,
    mapping: OptionalMap,
    folder: Path = argument("DIR", "The folder of inputs."),
    out: Path = OUT_FOLDER,
    radius: float = model_option("MILES", "The reach of urban concentration.", 10),
    high_density: float = model_option("N", "People per square mile that count as dense.", 2000),
    min_cell: int = model_option("N", "Cells with fewer respondents lean on wider ones.", 30),
    marginal: str = model_option("RULE", "regression or survey.", "regression"),
    decimal: str | None = option("MARK", "The decimal mark, if ambiguous."),
) -> None:
    """Run every step, from survey records and population tables to estimates and ranks.

    DIR holds persons.csv, centers.csv, and population.csv or the census tables. It may hold
    households.csv, pep.csv and tract_to_puma.csv. With --draws 0 nothing is ranked.

    Example: graphseg cre simulate --out simulated && graphseg cre run simulated --out estimates
    """
    from graphseg.io.cre import find_inputs, read_inputs

    result = ResultFolder("cre", out, **find_inputs(folder), graph=mapping.graph)
    layers: dict[str, Any] = {"radius": radius, "high_density": high_density}
    rules: dict[str, Any] = {
        "layer_rules": cre.LayerRules(**layers),
        "component_rules": cre.ComponentRules(**components.keywords()),
    }
    options = {"min_cell": min_cell, "marginal": marginal, **model.keywords(), **ranks.keywords()}
    graph = mapping.load_if_given()
    analysis = cre.run(**read_inputs(folder, decimal=decimal), graph=graph, **rules, **options)
    _finish(result, analysis, options | layers | components.keywords(), ranks.format)


def composite(
    model: CompositeFlags,
    ranks: RankFlags,
    reading: TableOptions,
    mapping: OptionalMap,
    table: Path = TABLE,
    out: Path = OUT_FOLDER,
) -> None:
    """Combine your own direct and synthetic estimates, then total and rank them.

    TABLE has GEO_ID, POPUNI, layer (H or L), sample_size, latitude and longitude, and synthetic_,
    direct_ and variance_ for each of 0, 12 and 3, as rates from 0 to 1.

    Example: graphseg cre simulate --out simulated && graphseg cre run simulated --out estimates && graphseg cre composite estimates/details.csv --out again
    """  # noqa: E501
    from graphseg.estimators.cre.pipeline import analyse

    result = ResultFolder("cre", out, table=table, graph=mapping.graph)
    options, graph = ranks.keywords(), mapping.load_if_given()
    tracts = _read_areas(reading, table)
    estimates = cre.composite(tracts, **model.keywords(), **keywords(ranks, WorkerOptions))
    analysis = analyse(estimates, graph=graph, **options)
    _finish(result, analysis, options | model.keywords(), ranks.format)


def rank(
    ranks: RankFlags,
    reading: TableOptions,
    table: Path = TABLE,
    out: Path = OUT_FOLDER,
    correlation: float | None = _rank("R", "Between any two tracts of a county."),
    counties: Path | None = _rank("TABLE", "County estimates whose margins set it."),
    top: int = _rank("N", "How many of the most vulnerable to list.", 25),
    where: list[str] | None = WHERE,
) -> None:
    """Rank counties or tracts, from our estimates or the Bureau's published files, with bounds.

    Rank 1 is the lowest share of people with three or more components.

    Example: graphseg cre simulate --out simulated && graphseg cre run simulated --out estimates && graphseg cre rank estimates/tracts.csv --out ranks
    """  # noqa: E501
    result = ResultFolder("cre-rank", out, table=table, counties=counties)
    whole_number("--top", top, 1)
    options: dict[str, Any] = ranks.keywords() | {"correlation": correlation, "where": where}
    larger = None if counties is None else reading.read_table(counties)
    ranking = cre.rank(_read_areas(reading, table), counties=larger, **options)
    page = {"source": table.name, "simulated": result.simulated}
    result.write(ranking, _facts(options, result.simulated), page, top=top)
    shown = ranking.most_vulnerable(top)
    if ranks.format == Format.table:
        label = "NAME" if shown["NAME"].notna().all() else "GEO_ID"
        shown = shown[[label, "PRED3_PE", "PRED3_PM", "rank", "rank_lower", "rank_upper"]]
    remark = f"Rank 1 of {ranking.ranked:,} is the least vulnerable. {ranking.caution}"
    if ranking.correlation:
        remark += f" Correlation inside counties: {ranking.correlation}."
    result.print({"The most vulnerable": shown}, ranks.format, remark)


def total(
    model: CompositeFlags,
    reading: TableOptions,
    workers: WorkerOptions,
    table: Path = TABLE,
    by: str = option("COL", "The column of groups."),
    lookup: Path | None = option("TABLE", "A table of GEO_ID and that column."),
    across_counties: bool = model_option("", "Let tracts of different counties covary too."),
    out: Path | None = OUT_FILE,
    format: Format = FORMAT,
) -> None:
    """Total composite estimates over any grouping of tracts, with margins.

    TABLE is the input of cre composite, or the details.csv of an earlier run.

    Example: graphseg cre simulate --out simulated && graphseg cre run simulated --out estimates && graphseg cre total estimates/details.csv --by layer
    """  # noqa: E501
    if out is not None:
        check_output(out, (".csv",), inputs=[table, lookup])
    from graphseg.estimators.cre.geography import tract_groups
    from graphseg.io.tables import write_table

    tracts = _read_areas(reading, table)
    groups = tract_groups(tracts if lookup is None else _read_areas(reading, lookup), by)
    estimates = cre.composite(tracts, **model.keywords(), **asdict(workers))
    totals = estimates.total(groups, across_counties=across_counties)
    if out is not None:
        write_table(totals, out)
    print_records(totals.reset_index().to_dict("records"), format)


def fay_herriot(
    model: AreaModelFlags,
    reading: TableOptions,
    mapping: OptionalMap,
    table: Path = TABLE,
    out: Path | None = OUT_FILE,
    format: Format = FORMAT,
) -> None:
    """Smooth any direct estimates by the Fay-Herriot model; with --graph, with a CAR effect.

    Example: graphseg cre simulate --out simulated && graphseg cre run simulated --out estimates && graphseg cre fay-herriot estimates/details.csv --direct direct_3 --variance gvf_3 --out smooth.csv
    """  # noqa: E501
    graph = mapping.load_if_given()
    geometry = None if graph is None else graph.geometry
    if out is not None:
        suffixes = (".csv",) if geometry is None else (".csv", ".gpkg")
        check_output(out, suffixes, inputs=[table, mapping.graph])
    from graphseg.estimators.cre.area_model import labelled
    from graphseg.io.tables import write_table

    areas, on = reading.read_table(table), reading.data_id
    if on is None and graph is None:
        areas = labelled(areas)
    given = {name: value for name, value in vars(model).items() if value is not None}
    fit = cre.fay_herriot(areas, graph, on=on, **given)
    if out is not None:
        write_table(fit.areas, out, geometry=geometry)
    if out is None or format != Format.table:
        print_records(fit.areas.reset_index().to_dict("records"), format)
    if format == Format.table:
        print_text(f"{fit._title()}:")
        print_records(fit.coefficients.reset_index().to_dict("records"))


def simulate(
    reading: TableOptions,
    out: Path = OUT_FOLDER,
    centers: Path | None = option("TABLE", "Real tracts' centres."),
    tracts: int = option("N", "Tracts to make up, without --centers.", 2000),
    sample_rate: float = option("P", "The share of people surveyed.", 0.01),
    seed: int | None = SEED,
) -> None:
    """Make a simulated country: inputs for cre run, and the true values.

    Example: graphseg cre simulate --out simulated
    """
    result = ResultFolder("cre-simulation", out, centers=centers)
    from graphseg.estimators.mcmc.settings import seed_from

    options: dict[str, Any] = {"tracts": tracts, "sample_rate": sample_rate, "rng": seed_from(seed)}
    country = cre.simulate(None if centers is None else _read_areas(reading, centers), **options)
    result.write(country, _facts(options, simulated=True), page=None)
    print_text(
        f"{country._title()} is in {out}, with its true rates in truth_tracts.csv and "
        f"truth_counties.csv. Next: graphseg cre run {out} --out estimates"
    )


COMMANDS = (run, composite, rank, total, fay_herriot, simulate)


def _facts(options: dict[str, Any], simulated: bool) -> dict[str, Any]:
    chosen = {name: value for name, value in options.items() if name not in ("rng", "scheduler")}
    return {"seed": options["rng"], "options": chosen, "simulated": simulated}


def _finish(result: ResultFolder, analysis: Any, options: dict[str, Any], format: Format) -> None:
    from graphseg.estimators.cre.terms import DISCLAIMER

    result.write(analysis, _facts(options, result.simulated), {"simulated": result.simulated})
    shown = analysis.estimates.states
    if format == Format.table:
        shown = shown.filter(regex="POPUNI|_PE|3_PM|method").dropna(axis=1)
    result.print({"Percentages by state": shown}, format, DISCLAIMER)


def _read_areas(reading: TableOptions, path: Path) -> pd.DataFrame:
    """Read a table, taking the column that ``--data-id`` names as its GEO_ID."""
    from graphseg.areas.keys import named_labels

    table, on = reading.read_table(path), reading.data_id
    return table if on is None else table.assign(GEO_ID=named_labels(table, on))
