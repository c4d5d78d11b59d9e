"""Do patterns with the same I look alike? No: here are pairs at three values.

After Figure 5 of Duchin, Murphy and Weighill, on North Carolina's counties or a map of yours.
"""

import argparse
from pathlib import Path

import numpy as np

import graphseg as gs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("graph", nargs="?", default="sids2")
parser.add_argument("--out", type=Path, default=Path(), help="the folder to write to")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)

graph = gs.read_graph(options.graph)
found = gs.spectrum(graph, weights="A")
scores, modes = found.values, found.modes.to_numpy().T


def blend(high, low, target):
    """Mix two modes so that I, the mean of theirs by share of variance, equals the target."""
    part = (target - scores[low]) / (scores[high] - scores[low])
    return np.sqrt(part) * modes[high] + np.sqrt(1 - part) * modes[low]


def straddling(target):
    """Return the two modes whose I lie just above and just below the target."""
    below = int(np.argmax(scores < target))
    return below - 1, below


high, low = (scores[1] + scores[2]) / 2, (scores[-2] + scores[-3]) / 2
designs = {
    "Clusters": blend(0, 3, high),
    "Other clusters": blend(1, 2, high),
    "Like noise": blend(*straddling(0), 0),
    "Cluster and checkerboard": blend(0, -1, 0),
    "Checkerboard": blend(-4, -1, low),
    "Another checkerboard": blend(-3, -2, low),
}
panels = {
    f"{name}: I = {gs.rayleigh_quotient(values, graph, 'A'):z.2f}": values
    for name, values in designs.items()
}
figure = gs.plot.patterns(panels, graph, title="Each row has one value of I under A", columns=2)
gs.plot.save(figure, options.out / "figure5_same_score.png")
