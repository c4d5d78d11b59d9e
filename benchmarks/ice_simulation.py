"""The ICE paper's simulation on Georgia's counties: error, coverage and width of each model.

Usage: python benchmarks/ice_simulation.py [--sets 100] [--draws 400] [--models bym,local-bym:2]

Each group's logits are a proper CAR field, with covariance variance * (D - rho A)^-1. Every fit
is one short chain: the table averages over 15,900 intervals, so its Monte Carlo error is small.
"""

import argparse
import itertools
import time
import warnings

import numpy as np
import pandas as pd
from harness import SHARED, print_table
from scipy.special import expit

import graphseg as gs
from graphseg._progress import task
from graphseg.estimators.ice.analysis import Analysis
from graphseg.estimators.ice.groups import read_groups
from graphseg.estimators.ice.region import Region
from graphseg.estimators.mcmc import Sampling
from graphseg.estimators.mcmc.car.priors import CarPriors, Variant

# The groups' mean logits, the variance and rho.
SCENARIOS = {
    1: ((-1.72, -1.72), 0.2, 0.2),
    2: ((-1.72, -1.72), 0.2, 0.65),
    3: ((-1.72, -0.4), 0.4, 0.2),
    4: ((-1.72, -0.4), 0.4, 0.65),
}
SIZES = (150, 500, 2000)
MODELS = "bootstrap,icar,bym,leroux,local-bym:2,local-bym:3"


def simulate(graph, scenario, size, rng):
    """Return a table of counts and the true ICE."""
    means, variance, rho = SCENARIOS[scenario]
    precision = np.diag(graph.degrees) - rho * graph.adjacency.toarray()
    root = np.linalg.cholesky(variance * np.linalg.inv(precision))
    while True:
        shares = expit(means + root @ rng.normal(size=(graph.n, 2)))
        counts = rng.binomial(size, shares)
        if (counts.sum(axis=1) <= size).all():  # independent groups can, rarely, pass the total
            table = pd.DataFrame(counts, graph.ids, ["privileged", "deprived"]).assign(total=size)
            return table, shares[:, 0] - shares[:, 1]


def score(analysis, truth, model, settings):
    """Fit as `fit_ice` does, but without its other tables, which would double the time."""
    name, _, clusters = model.partition(":")
    variant = Variant.parse(name, int(clusters or 1), others=("bootstrap",))
    outcome = analysis.fit(variant, CarPriors(), settings)
    areas = analysis.areas(outcome)
    lower, upper = areas["ice_lower"], areas["ice_upper"]
    return {
        "model": model,
        "square": ((areas["ice"] - truth) ** 2).mean(),
        "coverage": ((lower <= truth) & (truth <= upper)).mean(),
        "width": (upper - lower).mean(),
        "waic": outcome.criteria.get("waic", np.nan),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sets", type=int, default=100)
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--warmup", type=int, default=100)
    parser.add_argument("--models", default=MODELS)
    arguments = parser.parse_args()
    graph = gs.read_graph(SHARED / "data/dual_graphs/county/county13.json", ids="GEOID10")
    warnings.filterwarnings("ignore", "Not converged")  # chains this short seldom reach ESS 400

    records, lengths = [], {"draws": arguments.draws, "warmup": arguments.warmup}
    cases = list(itertools.product(SIZES, SCENARIOS, range(arguments.sets)))
    with task("Data sets", len(cases)) as advance:
        for size, scenario, number in cases:
            rng = np.random.default_rng([size, scenario, number])
            table, truth = simulate(graph, scenario, size, rng)
            groups = read_groups(table, **{role: role for role in table})
            analysis = Analysis(graph, groups, Region(graph, groups.totals, "P"))
            settings = Sampling.resolve({"rng": rng}, **lengths, chains=1, jobs=1)
            for model in arguments.models.split(","):
                scores = score(analysis, truth, model, settings)
                records.append({"N": size, "scenario": scenario, **scores})
            advance()

    means = pd.DataFrame(records).groupby(["N", "scenario", "model"], sort=False).mean()
    for title, values, style in (
        ("RMSE", np.sqrt(means["square"]), "{:.5f}"),
        ("Coverage, %", 100 * means["coverage"], "{:.1f}"),
        ("Width", means["width"], "{:.4f}"),
        ("WAIC", means["waic"].dropna(), "{:.0f}"),
    ):
        print(f"{title}\n")
        print_table(values.map(style.format).unstack(sort=False).reset_index().to_dict("records"))
    print(f"{time.process_time():.0f} CPU seconds")


if __name__ == "__main__":
    main()
