"""Do the matrices agree on what is most segregated? Not even on a nearly regular graph.

After Figure 7 of Duchin, Murphy and Weighill: a hexagonal patch, 6-regular except at its edge.
"""

import argparse
from pathlib import Path

import graphseg as gs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path(), help="the folder to write to")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)

figure = gs.plot.extremes(gs.generators.hexagonal(8), weights=["A", "P", "L"])
gs.plot.save(figure, options.out / "figure7_hexagons.png")
