"""The paper's two simulation studies of the spatial mixture, on North Carolina's counties.

Usage: python benchmarks/mixture_studies.py [table2 | skew | real] [DATA_SETS] [PRIOR] [DRAWS]

table2  200 data sets from the model, with 80 rows in each county: bias and coverage.
        PRIOR is paper or scaled, and each fit is one chain of DRAWS, by default 1,500.
skew    10 data sets from a skew-t distribution: DIC3 of one component and of two.
real    Not the paper's: two real tables with 3 seeds each, which should converge and agree.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from harness import SHARED, print_table

import graphseg as gs
from graphseg.estimators.car.structure import CarStructure
from graphseg.estimators.mcmc import Sampling, sample
from graphseg.estimators.mixture import MixturePriors, fit_mixture, simulate_mixture
from graphseg.estimators.mixture.data import prepare
from graphseg.estimators.mixture.labels import undo_switching
from graphseg.estimators.mixture.sampler import MixtureSampler
from graphseg.estimators.mixture.simulate import SEPARATED, draw_effects
from graphseg.estimators.mixture.spec import Specification

COLUMNS = {"area": "area", "outcomes": ["math", "reading"]}
# The average posterior means in the paper's Table 2, in the order of our table of parameters.
PAPER = {
    "beta": [340.01, 330.02, 360.01, 345.01],
    "Sigma": [20.10, 10.17, 36.34, 50.04, 19.99, 40.10],
    "Lambda": [8.77, 2.80, 3.49, 3.53, 5.73, 15.74],
    "gamma": [0.75],
    "tau2": [1.00],
}


def one_data_set(graph, seed, prior, draws):
    """Summarise the parameters alone: the study needs none of a fit's other tables."""
    data = prepare(simulate_mixture(graph, rows=8000, rng=seed), graph, **COLUMNS)
    sampler = MixtureSampler(data, Specification(priors=MixturePriors(prior)))
    sampler.variables = {k: v for k, v in sampler.variables.items() if not v.field}
    settings = Sampling(chains=1, draws=int(draws), warmup=150, seed=seed, jobs=1)
    with warnings.catch_warnings(action="ignore", category=gs.GraphsegWarning):
        posterior = sample(sampler, settings, transform=undo_switching)
    truth = [np.ravel(SEPARATED[name])[posterior.entries(name)] for name in PAPER]
    return posterior.summary(PAPER).assign(truth=np.concatenate(truth))


def table2(graph, count=200, prior="paper", draws=1500):
    runs = pd.concat([one_data_set(graph, seed, prior, draws) for seed in range(count)])
    runs["covered"] = runs["truth"].between(runs["lower"], runs["upper"])
    by_name = runs.groupby("name", sort=False)
    result = by_name[["truth", "mean", "covered"]].mean()
    result["error"], result["paper"] = by_name["mean"].sem(), np.concatenate(list(PAPER.values()))
    print_table(
        [
            {
                "Parameter": f"`{name}`",
                "Truth": f"{row.truth:g}",
                "Bias": f"{row['mean'] - row.truth:+.3f}",
                "Its standard error": f"{row.error:.3f}",
                "Paper's bias": f"{row.paper - row.truth:+.2f}",
                "Coverage": f"{row.covered:.1%}",
            }
            for name, row in result.iterrows()
        ]
    )
    ours, theirs = ((result[name] - result["truth"]).abs().mean() for name in ("mean", "paper"))
    print(f"{count} data sets, prior {prior}; median of the least ESS", end=" ")
    print(f"{np.median(runs['ess_bulk'].to_numpy().reshape(count, -1).min(axis=1)):.0f}")
    print(f"Mean absolute bias: {ours:.3f} (the paper's: {theirs:.3f})")
    print(f"Coverage: mean {result['covered'].mean():.1%}, least {result['covered'].min():.1%}")


def skew_t_table(graph, rng):
    """Draw Azzalini and Capitanio's skew-t with 5 degrees of freedom, by conditioning on a sign.

    The paper does not say how far location and skewness vary between counties. Here their CAR
    effects have the covariances of Table 2's first component, and 0.25 I.
    """
    car, area = CarStructure(graph), np.repeat(np.arange(graph.n), 80)
    location = [350, 360] + draw_effects(rng, car, SEPARATED["Lambda"][0])[area]
    slant = [2, -2] + draw_effects(rng, car, 0.25 * np.eye(2))[area]
    scale = np.array([[300.0, 50.0], [50.0, 400.0]])
    normal = rng.multivariate_normal([0, 0], scale, len(area))
    sign = np.sign(
        (slant * normal / np.sqrt(np.diag(scale))).sum(axis=1) - rng.normal(size=len(area))
    )
    values = location + normal * (sign / np.sqrt(rng.chisquare(5, len(area)) / 5))[:, None]
    return pd.DataFrame({"area": graph.ids[area], "math": values[:, 0], "reading": values[:, 1]})


def skew(graph, count=10):
    rows = []
    for seed in range(count):
        table = skew_t_table(graph, np.random.default_rng(seed))
        options = {"priors": "paper", "events": [], "chains": 2, "draws": 1000, "warmup": 500}
        with warnings.catch_warnings(action="ignore", category=gs.GraphsegWarning):
            one, two = (
                fit_mixture(table, graph, components=k, rng=seed, jobs=1, **COLUMNS, **options)
                for k in (1, 2)
            )
        rows.append(
            {
                "Data set": seed + 1,
                "DIC3, one": one.criteria["dic3"],
                "DIC3, two": two.criteria["dic3"],
                "Gain": one.criteria["dic3"] - two.criteria["dic3"],
                "Largest R-hat, two": f"{two.convergence.max_rhat:.2f}",
            }
        )
    print_table(rows)


REAL = {
    "nc_schools_eog_2014": (37, "Read Score,Math Score", "BlackPct,HispanicPct,title1_type_cd"),
    "ca_school_districts_1999": (6, "read,math", "lunch,english,income"),
}


def real(_, count=3):
    """Fit the two real tables by default, and measure each seed's distance from the first's."""
    for name, (state, outcomes, covariates) in REAL.items():
        table, rows, first = gs.read_table(SHARED / f"data/bivariate/{name}.csv"), [], None
        graph = gs.read_graph(SHARED / f"data/dual_graphs/county/county{state:02}.json")
        columns = {"outcomes": outcomes.split(","), "covariates": covariates.split(",")}
        for seed in range(1, count + 1):
            with warnings.catch_warnings(action="ignore", category=gs.GraphsegWarning):
                fit = fit_mixture(table, graph, area="county_fips", **columns, rng=seed, jobs=1)
            first, run = fit.parameters if first is None else first, fit.posterior.run
            row = {"Table": name, "Seed": seed, "Converged": fit.converged}
            row |= {"Sweeps": run["warmup"] + run["sweeps"], "CPU s": run["cpu_seconds"]}
            row["First share"] = f"{fit.shares['mean'][0]:.3f}"
            gaps = (fit.parameters["mean"] - first["mean"]).abs() / first["sd"]
            rows.append(row | {"Largest gap, in SDs": f"{gaps.max():.2f}"})
        print_table(rows)


if __name__ == "__main__":
    counties = gs.read_graph(SHARED / "data/dual_graphs/county/county37.json", ids="GEOID10")
    studies = {study.__name__: study for study in (table2, skew, real)}
    for name in sys.argv[1:2] or studies:
        studies[name](counties, *map(int, sys.argv[2:3]), *sys.argv[3:5])
