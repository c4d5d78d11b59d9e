"""``graphseg convert``: save a graph, so that a slow map is read once."""

from graphseg.cli.declare import argument
from graphseg.cli.options import FORMAT, GRAPHS, AreaOptions
from graphseg.cli.output import Format, print_records
from graphseg.io.atomic import check_output


def command(
    reading: AreaOptions,
    graphs: list[str] = GRAPHS,
    out: str = argument("OUT", "The file to write: .npz, .json, .json.gz, .gal, .gwt or .csv."),
    format: Format = FORMAT,
) -> None:
    """Save a graph in another format, so that a slow map is read only once.

    .npz keeps everything, and opens fastest.
    .json keeps all but the shapes, and opens in GerryChain.
    .gal and .gwt keep the links, and open in libpysal.

    Example: graphseg convert georgia georgia.npz
    """
    from graphseg.graph.islands import handle_islands
    from graphseg.io.graphs import GRAPH_SUFFIXES, write_graph

    target = check_output(out, GRAPH_SUFFIXES, inputs=reading.inputs(graphs))
    reading.one_map(graphs)
    graph = handle_islands(reading.areas(graphs), reading.islands)
    write_graph(graph, target)
    sizes = {"nodes": graph.n, "edges": graph.n_edges}
    pieces = {"components": graph.n_components, "islands": graph.n_islands}
    print_records([{"file": out, **sizes, **pieces}], format)
