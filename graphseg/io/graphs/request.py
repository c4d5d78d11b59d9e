"""What the caller asks of a reader."""

from dataclasses import dataclass

from graphseg.errors import InputError
from graphseg.graph.edges import no_such_weight


@dataclass(frozen=True)
class Request:
    """The options of `read_graph` that bear on reading, and the name to give the graph."""

    name: str
    ids: str | None = None
    contiguity: str = "rook"
    edge_weight: str | None = None
    knn: int | None = None
    distance: float | None = None
    snap: float | None = None
    layer: str | None = None
    decimal: str | None = None

    @property
    def by_distance(self) -> bool:
        return self.knn is not None or self.distance is not None

    def refuse_shape_options(self) -> None:
        """Stop if an option would be ignored because the file lists its own edges."""
        given = {
            "--contiguity": self.contiguity != "rook",
            "--knn": self.knn is not None,
            "--distance": self.distance is not None,
            "--snap": self.snap is not None,
            "--layer": self.layer is not None,
        }
        if any(given.values()):
            option = next(option for option, is_given in given.items() if is_given)
            raise InputError(
                f"It lists its own edges, so {option} does not apply. "
                "Leave that out, or give a file of shapes."
            )

    def check_weight(self, *available: str) -> None:
        """Stop if the edge weight asked for is not among those that the format has."""
        if self.edge_weight is not None and self.edge_weight not in available:
            raise no_such_weight(self.edge_weight, available)
