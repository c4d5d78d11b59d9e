"""``graphseg regions``: divide a map into connected regions, and say where it splits most."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from pathlib import Path

import graphseg as gs
from graphseg._records import rows_of
from graphseg.cli.declare import option
from graphseg.cli.options import FORMAT, GRAPHS, PlaceOptions
from graphseg.cli.output import Format, area_writer, print_records, print_text
from graphseg.cli.segregation import GROUPS, TOTAL
from graphseg.errors import InputError, counted
from graphseg.io.atomic import check_output

_MISSING_HELP = "error, or drop to treat an area with a missing count as empty."
_BORDERS = 10


@dataclass(frozen=True)
class RegionOptions:
    """The keywords of `regions`."""

    groups: list[str] = GROUPS
    k: int = option("K", "How many regions.")
    total: str | None = TOTAL
    min_population: float = option("N", "The fewest people that a region may hold.", 0)
    percent: bool = option("", "The groups are percentages of --total.")
    missing: str = option("RULE", _MISSING_HELP, "error")
    rng: int = option("N", "One seed, one answer.", 0, flag="--seed", least=0)


def command(
    options: RegionOptions,
    reading: PlaceOptions,
    graphs: list[str] = GRAPHS,
    out: Path | None = option("FILE", "Write each area's id and region to a .csv or .gpkg file."),
    plot: Path | None = option("FILE", "Draw the regions and their borders (.png, .svg, .pdf)."),
    format: Format = FORMAT,
) -> None:
    """Divide a map into connected regions of like make-up, and find the sharpest borders.

    Example: graphseg regions sids2 --groups Nonwhite=NWBIR74 --total BIR74 -k 5 --out regions.csv
    """
    import pandas as pd

    from graphseg.io.tables import TABLE_SUFFIXES

    name, inputs = reading.one_map(graphs), reading.inputs(graphs)
    out = out and check_output(out, TABLE_SUFFIXES, inputs=inputs)
    if plot:
        from graphseg.plot.style import FIGURE_SUFFIXES

        plot = check_output(plot, FIGURE_SUFFIXES, inputs=inputs)
        if reading.by:
            raise InputError("--plot draws one map, so choose a place with --where, not --by.")
    areas = reading.areas(graphs)
    if out:
        area_writer(out, areas)  # refuses a map without shapes, before the search
    found = gs.regions(graph=areas, **asdict(options), **reading.places)
    results = found.results if reading.by else {name: found}
    if out:
        table = pd.concat(each.labels.to_frame().assign(place=k) for k, each in results.items())
        reading.write_areas(table if reading.by else table[["region"]], areas, out)
    if plot:
        gs.plot.save(gs.plot.regions(found), plot)
    if format != Format.table:
        return print_records(rows_of(found), format)
    for name, result in results.items():
        _print(name, result)


def _print(name: str, found: gs.Regions) -> None:
    print_text(
        f"{name}: {counted(len(found.table), 'region')} kept {found.kept:.4f} of the variance "
        f"between {len(found.labels):,} areas, and cut {counted(found.cut_edges, 'edge')}."
    )
    tables = {
        "Each region's people, and the groups' shares of them:": found.table,
        "The share kept when these regions are merged into k:": found.curve,
        "The sharpest borders. A gap of 0 is the same make-up, and 1 is no group in common. The "
        "group named differs most, and is the larger share of the first region:": (
            found.borders.head(_BORDERS)
        ),
    }
    for title, table in tables.items():
        if len(table):
            print()
            print_text(title)
            print_records(table.round(4).to_dict("records"))
    print()
