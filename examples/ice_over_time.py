"""Where did racialised economic segregation change between two periods, and who drove it?

Usage: python examples/ice_over_time.py [GRAPH EARLIER.csv LATER.csv] [--id COLUMN] [--out FOLDER]

Each table has an id and the columns white_high, poc_low and households. With no files, counts are
simulated on Georgia's counties, with a privileged share that grows in the north.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import graphseg as gs
from graphseg.estimators import fit_ice, ice_change

COLUMNS = {"privileged": "white_high", "deprived": "poc_low", "total": "households"}


def simulated_tables(g: gs.WeightedGraph) -> list[pd.DataFrame]:
    """Draw two periods' households."""
    rng = np.random.default_rng(1)
    households = (g.data["TotPop90"] // 30).astype(int).to_numpy()
    north = g.data["Latitude"].rank(pct=True).to_numpy()
    poor = expit(-2.8 + g.data["PctBlack"].to_numpy() / 30)
    tables = []
    for growth in (0.0, 0.6):
        rich = expit(-2.4 + g.data["PctBach"].to_numpy() / 20 + growth * north)
        counts = rng.multinomial(households, np.column_stack([rich, poor, 1 - rich - poor]))
        counts[:, 2] = households
        tables.append(pd.DataFrame(counts, g.ids, list(COLUMNS.values())))
    return tables


def main() -> None:
    """Fit each period, compare them, and map the change."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", help="a graph and two tables")
    parser.add_argument("--id", help="the graph's id column")
    parser.add_argument("--out", type=Path, help="a folder for the maps")
    arguments = parser.parse_args()
    if len(arguments.files) not in (0, 3):
        parser.error("give a graph and two tables, or no files")
    if arguments.files:
        g = gs.read_graph(arguments.files[0], ids=arguments.id)
        tables = [gs.read_table(path) for path in arguments.files[1:]]
    else:
        print("These counts are simulated.")
        g = gs.datasets.load("georgia")
        tables = simulated_tables(g)

    fits = [fit_ice(table, g, **COLUMNS, rng=seed) for seed, table in enumerate(tables)]
    change = ice_change(*fits)
    print(change.region.round(4))
    print(change.sign_changes[["ice_earlier", "ice_later", "p_sign_change", "driver"]].head(10))
    if arguments.out:
        arguments.out.mkdir(parents=True, exist_ok=True)
        for what in ("change", "sign", "driver"):
            gs.plot.save(gs.plot.ice_map(change, what), arguments.out / f"ice_{what}.png")
        gs.plot.save(gs.plot.ice_map(fits[1], "deprived"), arguments.out / "ice_deprived.png")


if __name__ == "__main__":
    main()
