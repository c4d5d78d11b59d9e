"""``graphseg bounds``."""

from __future__ import annotations

import itertools
from dataclasses import asdict, dataclass
from operator import itemgetter
from typing import Any

from graphseg._records import Rows
from graphseg.cli.batch import Batch
from graphseg.cli.declare import option
from graphseg.cli.options import GRAPHS, MEMORY, PlaceOptions
from graphseg.cli.output import print_section, print_text
from graphseg.errors import counted
from graphseg.graph.core import WeightedGraph
from graphseg.graph.matrices import weight_names
from graphseg.graph.weights import clustered_side, reversal_sentence
from graphseg.places import over_places

_SIZES = ("nodes", "edges", "components", "islands")


@dataclass(frozen=True)
class BoundsJob:
    """The keywords of `all_bounds`. Called on a map, it gives a row for each matrix."""

    weights: str = option("LIST", "Weight matrices, from A, P, L, M and M2.", "A,P,L,M")
    solver: str = option("NAME", "auto, dense, lanczos, ldl or multigrid.", "auto")
    memory: str | None = MEMORY
    certify: bool = option("", "Prove that no pattern lies beyond either end.")

    @over_places("graph")
    def __call__(self, graph: WeightedGraph) -> Rows:
        from graphseg.spectral.bounds import all_bounds, degree_ratio

        options = asdict(self)
        results = all_bounds(graph, weight_names(options.pop("weights")), **options)
        counts = graph.n, graph.n_edges, graph.n_components, graph.n_islands
        ratio = degree_ratio(graph)
        return [
            dict(zip(_SIZES, counts, strict=True))
            | result._columns()
            | {"degree_lower": None, "degree_upper": None}
            | ({"degree_lower": -ratio, "degree_upper": ratio} if result.weights == "A" else {})
            for result in results
        ]


def command(job: BoundsJob, reading: PlaceOptions, batch: Batch, graphs: list[str] = GRAPHS) -> int:
    """Find how low and how high Moran's I can go on a map.

    Example: graphseg bounds georgia
    """
    from graphseg.spectral.solvers.strategy import check_solver, memory_budget

    names = weight_names(job.weights)
    check_solver(job.solver)
    memory_budget(job.memory)
    done = batch.run("bounds", job, graphs, reading)
    done.show(batch.format, lambda records: _print_table(records, names))
    return done.status


def _print_table(records: Rows, weights: tuple[str, ...]) -> None:
    for (name, *counts), rows in itertools.groupby(records, itemgetter("graph", *_SIZES)):
        sizes = (counted(count, size[:-1]) for count, size in zip(counts, _SIZES, strict=True))
        print_section(f"{name}: {', '.join(sizes)}", [_shown(row) for row in rows])
    print_text(
        "Moran's I of any variable on a map lies between lower and upper, and can reach both."
    )
    others = ", ".join(name for name in weights if clustered_side(name) > 0)
    readings = [f"Under {others} a high I means clustered."] if others else []
    readings += [reversal_sentence(weights).strip()]
    readings += ["Degree bounds: the largest degree over the mean."] if "A" in weights else []
    print_text(" ".join(filter(None, readings)))


def _shown(record: dict[str, Any]) -> dict[str, Any]:
    row = {name: record[name] for name in ("weights", "lower", "upper")}
    if record["degree_upper"] is not None:
        row["degree bounds"] = f"{record['degree_lower']:.4f} to {record['degree_upper']:.4f}"
    row["residual"] = f"{record['residual']:.0e}"
    if "certified" in record:
        for end in ("lower", "upper"):
            least, most = record[f"{end}_min"], record[f"{end}_max"]
            # Rounded outward, so that the printed interval holds too.
            proof = "" if least is None else f"[{least - 5e-11:.10f}, {most + 5e-11:.10f}]"
            row[f"{end} certified in"] = proof or "not certified"
    return row
