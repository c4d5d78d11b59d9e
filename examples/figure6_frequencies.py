"""What are a graph's lowest and highest frequencies? On a real map the highest is local.

After Figure 6 of Duchin, Murphy and Weighill: the Laplacian's first and last modes on a cycle, a
grid, and North Carolina's counties or a map of yours.
"""

import argparse
from pathlib import Path

from matplotlib import pyplot

import graphseg as gs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("graph", nargs="?", default="sids2")
parser.add_argument("--out", type=Path, default=Path(), help="the folder to write to")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)

graphs = [gs.generators.cycle(24), gs.generators.lattice(10, 12), gs.read_graph(options.graph)]
figure, axes = pyplot.subplots(2, 3, figsize=(10, 6.4), width_ratios=[1, 1.1, 1.7])
figure.subplots_adjust(left=0.02, right=0.98, bottom=0.13, top=0.9, wspace=0.1, hspace=0.25)
for graph, column in zip(graphs, axes.T, strict=True):
    found = gs.bounds(graph, weights="L")
    ends = {"Lowest": found.lower_mode, "Highest": found.upper_mode}
    panels = {
        f"{name} frequency\nI under A = {gs.rayleigh_quotient(mode, graph, 'A'):.3f}": mode
        for name, mode in ends.items()
    }
    gs.plot.patterns(panels, graph, ax=column)
gs.plot.save(figure, options.out / "figure6_frequencies.png")
