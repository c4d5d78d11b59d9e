"""The ICE paper's simulation on Georgia's counties: error, coverage and width of each model.

Usage: python benchmarks/ice_simulation.py SCORES.csv [--sets 100] [--models bym,local-bym:2]

Each group's logits are a proper CAR field, with covariance variance * (D - rho A)^-1. The groups
are drawn and fitted as independent, as in the paper. Every fit is one short chain, with no stopping
rule: the table averages over 15,900 intervals, so its Monte Carlo error is small.
Each fit's scores are added to SCORES.csv, from which an interrupted study goes on.
"""

import argparse
import itertools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from harness import SHARED, print_table
from scipy.special import expit

import graphseg as gs
from graphseg._progress import task
from graphseg.estimators.car.counts import criteria
from graphseg.estimators.car.priors import CarPriors, Variant
from graphseg.estimators.ice.analysis import Analysis
from graphseg.estimators.ice.likelihood import SHARES, Groups
from graphseg.estimators.ice.region import Region
from graphseg.estimators.mcmc import Sampling

# The groups' mean logits, the variance and rho.
SCENARIOS = {
    1: ((-1.72, -1.72), 0.2, 0.2),
    2: ((-1.72, -1.72), 0.2, 0.65),
    3: ((-1.72, -0.4), 0.4, 0.2),
    4: ((-1.72, -0.4), 0.4, 0.65),
}
SIZES = (150, 500, 2000)
MODELS = "bootstrap,icar,bym,leroux,local-leroux:2,local-leroux:3,local-bym:2,local-bym:3"
KEYS = ["N", "scenario", "model", "set"]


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


def score(analysis, truth, model):
    """Fit as `fit_ice` does, but without its other tables, which would double the time."""
    name, _, clusters = model.partition(":")
    variant = Variant.parse(name, int(clusters or 1), others=("bootstrap",))
    posterior, groups, is_raw = analysis.fit(variant), analysis.groups, name == "bootstrap"
    ice = posterior.describe("ice")
    return (
        (((groups.raw_ice if is_raw else ice.median) - truth) ** 2).mean(),
        ((ice.lower <= truth) & (truth <= ice.upper)).mean(),
        (ice.upper - ice.lower).mean(),
        np.nan if is_raw else criteria(groups.pointwise, *map(posterior.flat, SHARES))["waic"],
    )


def run_study(arguments):
    """Add to the file of scores each fit that it lacks, so that a study can be run in parts."""
    graph = gs.read_graph(SHARED / "data/dual_graphs/county/county13.json", ids="GEOID10")
    done = set(read_scores(arguments.scores).set_index(KEYS).index)
    lengths = {"draws": arguments.draws, "warmup": arguments.warmup}
    cases = list(itertools.product(range(arguments.sets), SIZES, SCENARIOS))
    with task("Data sets", len(cases)) as advance, arguments.scores.open("a", buffering=1) as file:
        for number, size, scenario in cases:
            rng = np.random.default_rng([size, scenario, number])
            table, truth = simulate(graph, scenario, size, rng)
            groups = Groups(table, {role: role for role in table}, joint=False)
            region = Region(graph, groups.totals, "P")
            settings = Sampling.resolve({"rng": rng}, **lengths, chains=1, jobs=1)
            analysis = Analysis(graph, groups, region, CarPriors(), settings, lengths)
            for model in arguments.models.split(","):
                if (key := (size, scenario, model, number)) not in done:
                    print(*key, *score(analysis, truth, model), sep=",", file=file)
            advance()


def read_scores(path):
    return pd.read_csv(path, names=[*KEYS, "square", "coverage", "width", "waic"])


def print_tables(scores):
    cells = scores.groupby(["N", "scenario", "model"], sort=False)
    means = cells.mean()
    for title, values, style in (
        ("RMSE", np.sqrt(means["square"]), "{:.5f}"),
        ("Coverage, %", 100 * means["coverage"], "{:.1f}"),
        ("Width", means["width"], "{:.4f}"),
        ("WAIC", means["waic"].dropna(), "{:.0f}"),
    ):
        print(f"{title}\n")
        print_table(values.map(style.format).unstack().reset_index().to_dict("records"))
    print("Data sets in each cell:", cells.size().groupby("model").min().to_dict())


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("scores", type=Path)
    parser.add_argument("--sets", type=int, default=100)
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--warmup", type=int, default=100)
    parser.add_argument("--models", default=MODELS)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "Not converged")  # chains this short seldom reach ESS 400
    arguments.scores.touch()
    run_study(arguments)
    print_tables(read_scores(arguments.scores))


if __name__ == "__main__":
    main()
