"""Where is a pupil on free lunches most likely to score low in both reading and mathematics?

Usage: python examples/mixture_scores.py [GRAPH PUPILS.csv] [--out FOLDER]

The table has the columns area, math, reading and lunch (0 or 1). With no files, pupils are
simulated on North Carolina's counties.
"""

import argparse
from pathlib import Path

import graphseg as gs
from graphseg.estimators.mixture import fit_mixture, simulate_mixture

LOW = "math < 345 and reading < 343"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graph", nargs="?")
    parser.add_argument("pupils", nargs="?")
    parser.add_argument("--out", type=Path)
    given = parser.parse_args()
    g = gs.read_graph(given.graph) if given.graph else gs.datasets.load("sids2")
    if given.pupils:
        pupils = gs.read_table(given.pupils)
    else:
        print("The pupils are simulated.")
        pupils = simulate_mixture(g, rows=3000, rng=1)
        pupils["lunch"] = pupils.index % 2
        pupils[["math", "reading"]] -= 3 * pupils[["lunch"]].to_numpy()

    fit = fit_mixture(
        pupils,
        g,
        area="area",
        outcomes=["math", "reading"],
        covariates=["lunch"],
        profile={"lunch": 1},
        events=[LOW],
        rng=1,
    )
    columns = ["rows", "event_1", "event_1_lower", "event_1_upper"]
    print(f"The highest chances of {LOW}:")
    print(fit.areas.nlargest(5, "event_1")[columns].round(3))

    if given.out:
        given.out.mkdir(parents=True, exist_ok=True)
        gs.plot.save(gs.plot.mixture_map(fit, "event_1"), given.out / "low_scores.png")
        gs.plot.save(gs.plot.mixture_contours(fit), given.out / "densities.png")


if __name__ == "__main__":
    main()
