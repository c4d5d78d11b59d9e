"""``graphseg report``: one page on a place's segregation, or on a map and its variables."""

from __future__ import annotations

from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import graphseg as gs
from graphseg.cli.declare import argument, option
from graphseg.cli.moran import ATTAINABLE, InferenceOptions
from graphseg.cli.options import SEED, PlaceOptions, SourceOptions
from graphseg.cli.output import print_text
from graphseg.cli.segregation import GROUPS, GroupOptions
from graphseg.errors import InputError
from graphseg.graph.matrices import weight_names
from graphseg.io.atomic import check_output

_SOURCE_HELP = "A map or a bundled example. With --groups, also a table, or several to compare."
# Both pages take these, whichever group declares them.
_SHARED = ("total", "percent", "missing", "permutations")


@dataclass(frozen=True)
class SegregationOptions(GroupOptions):
    """Keywords of the page on segregation."""

    people: float | None = option("N", "The size of neighbourhood to lead with, and to rank at.")


@dataclass(frozen=True)
class MoranOptions(InferenceOptions):
    """Keywords of the page on Moran's I."""

    values: str | None = option("COL[,COL]", "Instead, columns for Moran's I.", flag="--value")
    weights: str = option(
        "LIST", "Any of A, P, L, M and M2. Figures use P, or the first.", "A,P,L,M"
    )
    attainable: bool = ATTAINABLE


def command(
    counts: SegregationOptions,
    moran: MoranOptions,
    reading: SourceOptions,
    graphs: list[str] = argument("GRAPH...", _SOURCE_HELP),
    out: Path = option("FILE.html", "The page to write."),
    groups: list[str] | None = GROUPS,
    scheme: str | None = option(
        "NAME", "Map classes: quantiles, natural_breaks, equal_interval, or breaks as 0.1,0.5."
    ),
    title: str | None = option("TEXT", "The page's heading."),
    seed: int | None = SEED,
    jobs: int | None = option("N", "Cores to use; all by default."),
) -> None:
    """Write one self-contained page: on segregation with --groups, or else on Moran's I.

    Example: graphseg report sids2 --groups Non-white=NWBIR74 --total BIR74 --household-size 1 \
--out births.html
    """
    import numpy as np

    from graphseg.plot.maps.classes import class_breaks
    from graphseg.report.comparison import check_count
    from graphseg.report.notices import collect_warnings
    from graphseg.report.page import PAGE_SUFFIXES

    check_output(out, PAGE_SUFFIXES, inputs=reading.inputs(graphs))
    if scheme is not None:
        class_breaks(np.empty(0), scheme, 5)
    if groups:
        _refuse(moran, "the page on Moran's I, not --groups")
        counts.check()
    else:
        _refuse(counts, "the page that --groups writes")
        moran.check(counts.total)
        weight_names(moran.weights)
        reading.one_map(graphs)
    # A table of points is a map if it comes with a rule for neighbours.
    is_map = not groups or reading.knn or reading.distance or reading.kernel or reading.coordinates
    reader = PlaceOptions(**vars(reading)) if is_map else reading
    if len(maps := reader.maps(graphs)) > 1:
        if reading.by:
            raise InputError("--by is for one map, or several with --combine. Leave it out.")
        check_count(len(maps))
    notes: list[str] = []
    with collect_warnings(notes):
        loaded = [reader.areas(files) for files in maps.values()]
    options = {"scheme": scheme, "title": title, "notes": notes, "jobs": jobs, **reading.places}
    if not groups:
        options |= {name: value for name, value in asdict(counts).items() if name in _SHARED}
        page = gs.report.moran_page(graph=loaded[0], rng=seed, **asdict(moran), **options)
    elif len(loaded) > 1:
        page = gs.report.comparison_page(groups, loaded, **asdict(counts), **options)
    else:
        options |= {"permutations": moran.permutations, "rng": seed}
        page = gs.report.segregation_page(groups, loaded[0], **asdict(counts), **options)
    page.write(out)
    print_text(f"Wrote {out}.")


def _refuse(options: Any, purpose: str) -> None:
    """Stop if any of a group's options was given, apart from those that both pages take."""
    for field in fields(options):
        declared: Any = field.default
        if field.name not in _SHARED and (getattr(options, field.name) or None) != declared.default:
            raise InputError(f"`{field.name}=` is for {purpose}. Leave it out.")
