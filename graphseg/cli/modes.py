"""``graphseg modes``: draw or export the patterns at one end of Moran's I."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import graphseg as gs
from graphseg._progress import task
from graphseg._records import rows_of
from graphseg.cli.declare import option
from graphseg.cli.options import FORMAT, GRAPH, MEMORY, GraphOptions
from graphseg.cli.output import Format, area_writer, print_records
from graphseg.io.atomic import check_output

_END_HELP = "top or bottom of I. By default the clustered end: the top, or under L the bottom."
_TOTAL_HELP = "Each area's people: give the smoothest modes among people, on which scales rests."


def command(
    reading: GraphOptions,
    graph: str = GRAPH,
    out: Path = option("FILE", "A figure (.png, .svg, .pdf) or the vectors (.csv, .gpkg)."),
    weights: str = option("NAME", "One of A, P, L, M and M2.", "P"),
    k: int = option("N", "How many modes.", 6),
    end: str | None = option("END", _END_HELP),
    total: str | None = option("COL", _TOTAL_HELP),
    memory: str | None = MEMORY,
    format: Format = FORMAT,
) -> None:
    """Draw or export the most clustered patterns that a map allows, or the least, with their I.

    Example: graphseg modes georgia --weights A -k 6 --out modes.png
    """
    from graphseg.graph.matrices import check_weights
    from graphseg.io.tables import TABLE_SUFFIXES
    from graphseg.plot.figures.modes import draw_modes
    from graphseg.plot.maps.panels import check_panels
    from graphseg.plot.style import FIGURE_SUFFIXES, save
    from graphseg.spectral.spectrum import check_among_people, check_modes

    reading.refuse_without_table()
    out = check_output(out, FIGURE_SUFFIXES + TABLE_SUFFIXES, inputs=(graph, reading.data))
    weights = check_weights(weights)
    if total is not None:
        check_among_people(weights, end)
    is_figure = out.name.lower().endswith(FIGURE_SUFFIXES)
    loaded = reading.load(graph)
    check_modes(loaded.n, k, end)
    if is_figure:
        check_panels(k)
    write = area_writer(out, loaded)
    if total is None:
        found: Any = gs.spectrum(loaded, weights, k=k, end=end, memory=memory)
    else:
        found = gs.population_modes(loaded, total, k=k)
    with task(f"Writing {out.name}"):
        if is_figure:
            save(draw_modes(found, loaded), out)
        else:
            write(found.modes)
    print_records(rows_of(found), format)
