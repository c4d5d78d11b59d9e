"""How do the dual graph and the range of I change with the size of the areas?

After Figure 3 of Duchin, Murphy and Weighill, which shows Georgia's counties, block groups and
blocks. By default it shows three bundled maps; give your own files in their place.
"""

import argparse
from pathlib import Path

from matplotlib import pyplot

import graphseg as gs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("graphs", nargs="*", default=["columbus", "chicago", "georgia"])
parser.add_argument("--out", type=Path, default=Path(), help="the folder to write to")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)

count = len(options.graphs)
figure, axes = pyplot.subplots(1, count, figsize=(3.4 * count, 4.6), squeeze=False)
figure.subplots_adjust(left=0.01, right=0.99, bottom=0.2, top=0.88, wspace=0.05)
for source, ax in zip(options.graphs, axes[0], strict=True):
    graph = gs.read_graph(source)
    if graph.geometry is not None:
        # With points in place of polygons, the map shows nodes and edges.
        points = graph.geometry.representative_point()
        graph = gs.WeightedGraph(graph.adjacency, geometry=points, name=graph.name)
    found = gs.bounds(graph, weights="A")
    title = (
        f"{graph.name}: {graph.n:,} areas\nI under A from {found.lower:.2f} to {found.upper:.2f}"
    )
    gs.plot.choropleth(graph.degrees, graph, title=title, label="Number of neighbours", ax=ax)
gs.plot.save(figure, options.out / "figure3_dual_graphs.png")
