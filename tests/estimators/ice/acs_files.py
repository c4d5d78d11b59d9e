"""Simulated B19001 tables, in the layout of a data.census.gov download."""

import csv

import numpy as np
import pandas as pd


def households(areas, seed=0):
    """Counts by table letter, as (area, bracket) arrays."""
    rng = np.random.default_rng(seed)
    white, black, rest = rng.poisson(rng.gamma(2, 20, size=(3, areas, 1)), size=(3, areas, 16))
    return {"": white + black + rest, "H": white, "B": black}


def acs_table(ids, letter, brackets):
    """Margins are those of a one-in-ten sample."""
    columns = {"GEO_ID": [f"0500000US{code}" for code in ids], "NAME": "Somewhere, A State"}
    for line, counts in enumerate([brackets.sum(axis=1), *brackets.T], 1):
        columns[f"B19001{letter}_{line:03d}E"] = counts
        columns[f"B19001{letter}_{line:03d}M"] = np.round(1.645 * np.sqrt(10 * counts))
    return pd.DataFrame(columns)


def write_download(table, path):
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_ALL)
        kinds = {"E": "Estimate!!Total:", "M": "Margin of Error!!Total:"}
        labels = ["Geography", "Geographic Area Name", *(kinds[c[-1]] for c in table.columns[2:])]
        for row in (table.columns, labels, *table.itertuples(index=False)):
            writer.writerow([*row, ""])
    return path
