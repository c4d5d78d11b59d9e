"""What does Moran's I tell apart? A checkerboard and two blocks with the same values.

After Figure 1 of Duchin, Murphy and Weighill, "Measuring segregation via analysis on graphs".
"""

import argparse
from pathlib import Path

import graphseg as gs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path(), help="the folder to write to")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)

grid = gs.generators.lattice(12)
x, y = grid.data["x"], grid.data["y"]
designs = {"Checkerboard": (x + y) % 2, "Two blocks": (x < x.mean()).astype(float)}
panels = {
    f"{name}: I = {gs.rayleigh_quotient(values, grid, 'A'):.4f}": values - values.mean()
    for name, values in designs.items()
}
gs.plot.save(gs.plot.patterns(panels, grid), options.out / "figure1_checkerboard.png")
