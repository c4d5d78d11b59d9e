"""Can Moran's I be as large as we please? On a double star it can, except under M.

After Figure 4 of Duchin, Murphy and Weighill. The hubs hold +1 and -1, and their leaves +1/a and
-1/a. As the leaves multiply, I tends to a under A and P, to (a - 1)²/4 under L, and to 1 under M.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import graphseg as gs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("-a", type=float, default=6.0)
parser.add_argument("--out", type=Path, default=Path(), help="the folder to write to")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)


def star(leaves):
    graph = gs.generators.double_star(leaves)
    hubs = np.zeros(graph.n)
    hubs[:2] = 1, -1
    values = graph.adjacency @ hubs / options.a
    values[:2] = hubs[:2]
    return values, graph


figure, (left, right) = pyplot.subplots(1, 2, figsize=(8, 3.4), layout="compressed")
gs.plot.choropleth(*star(9), title=f"A double star with a = {options.a:g}", label="Value", ax=left)
sizes = np.geomspace(2, 20_000, 16).astype(int)
stars = [star(leaves) for leaves in sizes]
for weights, line in zip("APLM", ("-", "--", "-.", ":"), strict=True):
    right.plot(sizes, [gs.rayleigh_quotient(*each, weights) for each in stars], line, label=weights)
right.set(xscale="log", xlabel="Leaves on each hub", ylabel="Moran's I")
right.legend(title="Weights")
gs.plot.save(figure, options.out / "figure4_double_star.png")
