"""The spatial mixture's speed and memory.

Usage: python benchmarks/mixture.py [nuts] [size] [scaling] [--nuts-python PATH] [--nuts-draws N]

nuts     Effective draws per CPU second on mixture_sim.csv, beside NUTS. Target: 50 times its rate.
         The baseline runs only if --nuts-python names a Python that has PyMC and nutpie.
size     The whole command on 78,380 simulated pupils with covariates. Target: converges in 1 GB.
scaling  The cost of a sweep at ten times the rows. Target: at most 12 times.
"""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import SHARED, print_table, run_process

import graphseg as gs
from graphseg.estimators.mixture import fit_mixture, simulate_mixture
from graphseg.estimators.mixture.data import prepare
from graphseg.estimators.mixture.sampler import MixtureSampler
from graphseg.estimators.mixture.spec import Specification

COUNTIES = SHARED / "data/dual_graphs/county/county37.json"
TABLE = SHARED / "reference/mixture_sim.csv"
OUTCOMES = ["math", "reading"]
COVARIATES = ["male", "black", "lunch", "income"]
PUPILS = 78_380


def rate(name, seconds, ess):
    return {
        "Sampler": name,
        "CPU s": seconds,
        "Worst parameter": f"`{ess.idxmin()}`",
        "Its ESS": float(ess.min()),
        "ESS per CPU s": float(ess.min() / seconds),
    }


def nuts(graph, arguments):
    table = gs.read_table(TABLE)
    model = {"area": "county", "outcomes": OUTCOMES, "prior": "paper", "rng": 1, "jobs": 1}
    fit_mixture(table, graph, **model, warmup=100)  # loads, or compiles, the kernels
    start = time.process_time()
    fit = fit_mixture(table, graph, **model, draws=1000)
    whole, ess = time.process_time() - start, fit.parameters["ess_bulk"]
    rows = [
        rate("graphseg, warm-up and sampling", fit.posterior.run["cpu_seconds"], ess),
        rate("graphseg, with every result table", whole, ess),
    ]
    if arguments.nuts_python:
        script = SHARED / "bench/nuts_mixture.py"
        run = run_process([arguments.nuts_python, script, TABLE, COUNTIES, arguments.nuts_draws])
        result = json.loads(run.stdout.splitlines()[-1])
        ess = pd.DataFrame(result["parameters"]).loc["ess_bulk"]
        rows.append(
            rate(f"NUTS, {arguments.nuts_draws} draws", result["sampling_cpu_seconds"], ess)
        )
        for row in rows:
            row["Ratio"] = row["ESS per CPU s"] / rows[-1]["ESS per CPU s"]
    print_table(rows)


def size(graph, _):
    table = simulate_mixture(graph, rows=PUPILS, overlapping=True, rng=1)
    with tempfile.TemporaryDirectory() as folder:
        source, out = Path(folder, "pupils.csv"), Path(folder, "fit")
        table.to_csv(source, index=False)
        command = [sys.executable, "-m", "graphseg", "mixture", source, "--graph", COUNTIES]
        columns = ["--outcomes", ",".join(OUTCOMES), "--covariates", ",".join(COVARIATES)]
        run = run_process([*command, "--area", "area", *columns, "--seed", 1, "--out", out])
        fit = gs.load_fit(out)
    truth = table.attrs["truth"]
    true = np.concatenate([np.ravel(truth[name])[fit.posterior.entries(name)] for name in truth])
    found = fit.posterior.summary(truth)
    covered = (found["lower"] < true) & (true < found["upper"])
    row = {"Rows": f"{PUPILS:,}", "Converged": fit.converged, "Sweeps": fit.posterior.run["sweeps"]}
    row |= {"Wall s": run.wall, "CPU s": run.cpu, "Peak MB": run.peak_mb}
    print_table([row | {"Intervals that hold the truth": f"{covered.sum()} of {len(covered)}"}])


def sweep_cost(graph, rows, pooled):
    table = simulate_mixture(graph, rows=rows, overlapping=True, rng=1)
    rng = np.random.default_rng(1)
    if not pooled:
        table["income"] += rng.normal(size=rows)
    covariates = {"covariates": COVARIATES, "weight_covariates": COVARIATES}
    data = prepare(table, graph, area="area", outcomes=OUTCOMES, **covariates)
    sampler = MixtureSampler(data, Specification())
    state, sweeps, costs = sampler.start(rng), max(4, 1_000_000 // rows), []
    for _ in range(4):
        start = time.process_time()
        sampler.advance(state, rng, 1, sweeps, False)
        costs.append(1e3 * (time.process_time() - start) / sweeps)
    return min(costs)


def scaling(graph, _):
    rows = []
    for name, pooled in (("Categories and area-level", True), ("One differs in every row", False)):
        costs = {n: sweep_cost(graph, n, pooled) for n in (PUPILS // 10, PUPILS, 10 * PUPILS)}
        small, usual, large = costs.values()
        times = {f"{n:,} rows, ms": cost for n, cost in costs.items()}
        rows.append(
            {"Covariates": name, **times, "Ratios": f"{usual / small:.1f}, {large / usual:.1f}"}
        )
    print_table(rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (nuts, size, scaling)}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--nuts-python")
    parser.add_argument("--nuts-draws", type=int, default=1000)
    given = parser.parse_args()
    counties = gs.read_graph(COUNTIES, ids="GEOID10")
    for part in [parts[name] for name in given.parts or parts]:
        part(counties, given)
