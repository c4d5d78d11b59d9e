"""Speed and memory of the CAR models over time.

Usage: python benchmarks/car_time.py [PART ...] [--nuts-python PATH] [--repeats N]

nuts      The least effective draws per CPU second on Glasgow, beside PyMC with nutpie, which
          --nuts-python must have. That baseline takes about three minutes for each repeat.
scaling   The cost of a sweep as the areas, and then the periods, grow.
counties  All US counties with simulated counts, for one year and for ten, each in a new process.
ice       The cost of a fit with ICE as its exposure, in plain fits of the same counts.
"""

import argparse
import json
import sys
import time
import warnings

import numpy as np
import pandas as pd
from harness import SHARED, block_graph, print_table, run_process

import graphseg as gs
from graphseg.counts.record import read_counts
from graphseg.estimators import fit_car, fit_health, fit_ice
from graphseg.estimators.car.inputs import area_counts
from graphseg.estimators.car.priors import CarPriors, Variant
from graphseg.estimators.car.rows import place_rows
from graphseg.estimators.car.sampler import CarSampler
from graphseg.estimators.car.structure import CarStructure

ZONES = SHARED / "reference/glasgow_piece.json"
ADMISSIONS = SHARED / "data/health/glasgow_admissions.csv"
COUNTIES = SHARED / "data/geometry/cb_2018_us_county_5m.zip"
TRACTS = SHARED / "data/dual_graphs/tract/tract28.json.gz"
COVARIATES = ["jsa", "price", "pm10"]


def glasgow_rate(seed, **options):
    """Return the least ESS per CPU second of the whole call, tables and checks too."""
    graph, table = gs.read_graph(ZONES), gs.read_table(ADMISSIONS)
    table, started = table[table["IZ"].isin(graph.ids)], time.process_time()
    columns = {"count": "observed", "expected": "expected", "period": "year"}
    fit = fit_car(
        table, graph, **columns, covariates=COVARIATES, model="leroux", rng=seed, **options
    )
    return fit.convergence.min_ess / (time.process_time() - started)


def nuts(arguments):
    glasgow_rate(0)  # loads the compiled kernels
    seeds = range(1, arguments.repeats + 1)
    rates = {
        "graphseg, default length": np.median([glasgow_rate(seed) for seed in seeds]),
        "graphseg, 2,000 draws": np.median([glasgow_rate(seed, draws=2000) for seed in seeds]),
    }
    if arguments.nuts_python:
        script = [SHARED / "bench/nuts_car_time.py", ZONES, ADMISSIONS, "IZ", "year", "observed"]
        command = [arguments.nuts_python, *script, "expected", ",".join(COVARIATES)]
        reports = [json.loads(run_process(command).stdout.splitlines()[-1]) for _ in seeds]
        rates["NUTS, 2,000 draws"] = np.median([r["worst_ess_per_cpu_second"] for r in reports])
    baseline = rates.get("NUTS, 2,000 draws", np.nan)
    print_table(
        [
            {"sampler": name, "ESS per CPU second": rate, "times NUTS": rate / baseline}
            for name, rate in rates.items()
        ]
    )


def simulate(graph, years):
    """Return counts like a county's deaths from one cause: half expect under 25, some 1,000."""
    rng, car = np.random.default_rng(1), CarStructure(graph)
    expected, effect, tables = rng.lognormal(np.log(25), 1.4, graph.n), car.draw(rng), []
    for year in range(years):
        risk = np.exp(0.02 * year + 0.25 * effect + rng.normal(0, 0.08, graph.n))
        columns = {"id": graph.ids, "year": 2010 + year, "expected": expected}
        tables.append(pd.DataFrame(columns | {"cases": rng.poisson(expected * risk)}))
        effect = 0.9 * effect + np.sqrt(1 - 0.9**2) * car.draw(rng)
    return pd.concat(tables, ignore_index=True)


def sweep_cost(areas, years):
    graph, rng = gs.read_graph(block_graph(areas)), np.random.default_rng(0)
    rows = place_rows(simulate(graph, years), graph, "year", match_rows=True)
    cells, periods = rows.table, rows.periods
    data = area_counts(
        read_counts("cases", cells, "expected", exposure=True, rows="matched"), True, [], periods
    )
    sampler = CarSampler(CarStructure(graph), data, Variant.parse("bym", 1), CarPriors())
    state = sampler.start(rng)
    sampler.advance(state, rng, 1, 50, True)
    sweeps, started = 1_500_000 // len(cells), time.process_time()
    sampler.advance(state, rng, 1, sweeps, False)
    cost = 1000 * (time.process_time() - started) / sweeps
    row = {"areas": f"{areas:,}", "periods": years, "ms a sweep": cost}
    return row | {"µs a cell": 1000 * cost / len(cells)}


def scaling(_):
    sizes = [(850, 10), (8500, 10), (850, 20), (850, 40)]
    print_table([sweep_cost(*size) for size in sizes])


def one_fit(years):
    graph = gs.read_graph(COUNTIES, ids="GEOID")
    table, period = simulate(graph, years), "year" if years > 1 else None
    started = time.process_time()
    fit = fit_car(table, graph, count="cases", expected="expected", period=period, rng=1)
    print(fit.convergence.message, file=sys.stderr)
    row = {"converged": fit.converged, "sweeps": fit.posterior.run["sweeps"]}
    print(json.dumps(row | {"CPU seconds": time.process_time() - started}))


def counties(_):
    rows = []
    for years in (1, 10):
        cost = run_process([sys.executable, __file__, "--years", years])
        rows.append({"years": years, **json.loads(cost.stdout), "peak MB": cost.peak_mb})
        rows[-1]["times one year"] = rows[-1]["CPU seconds"] / rows[0]["CPU seconds"]
    print_table(rows)


def ice_cost(name, graph, index, seeds, **counts):
    def seconds(**more):
        started = time.process_time()
        converged = [fit_health(None, graph, **counts, **more, rng=k).converged for k in seeds]
        return (time.process_time() - started) / len(seeds), all(converged)

    fit_health(None, graph, **counts, ice=index, draws=20, warmup=20)  # loads the kernels
    (plain, first), (exposed, second) = seconds(), seconds(ice=index)
    row = {"map": name, "converged": first and second, "plain CPU s": plain}
    return row | {"with ICE": exposed, "plain fits": exposed / plain}


def ice(arguments):
    seeds, graph = range(1, arguments.repeats + 1), gs.datasets.load("sids2")
    births = graph.data.assign(white=graph.data["BIR74"] - graph.data["NWBIR74"])
    index = fit_ice(births, graph, privileged="white", deprived="NWBIR74", total="BIR74", rng=1)
    counts = {"count": "SID74", "total": "BIR74", "family": "poisson"}
    rows = [ice_cost("North Carolina's counties", graph, index, seeds, **counts)]

    graph = gs.read_graph(TRACTS, ids="GEOID10")
    index = fit_ice(None, graph, privileged="NH_WHITE", deprived="NH_BLACK", total="TOTPOP", rng=1)
    rng, expected = np.random.default_rng(1), graph.data["TOTPOP"] / 200
    risk = np.exp(0.15 * CarStructure(graph).draw(rng) - 0.3 * index.areas["ice"].to_numpy())
    graph = graph.with_data(graph.data.assign(e=expected, cases=rng.poisson(expected * risk)))
    rows.append(ice_cost("Mississippi's tracts", graph, index, seeds, count="cases", expected="e"))
    print_table(rows)


def main():
    parts = {part.__name__: part for part in (nuts, scaling, counties, ice)}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--nuts-python")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--years", type=int, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gs.GraphsegWarning)
    if arguments.years:
        return one_fit(arguments.years)
    for name in arguments.parts:
        parts[name](arguments)


if __name__ == "__main__":
    main()
