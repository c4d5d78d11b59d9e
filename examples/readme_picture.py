"""Draw the README's picture: the three most clustered patterns on Georgia's counties."""

import argparse
from pathlib import Path

import graphseg as gs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path(), help="the folder to write to")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)

figure = gs.plot.eigenmodes(gs.datasets.load("georgia"), weights="A", k=3)
gs.plot.save(figure, options.out / "modes.png", dpi=100)
