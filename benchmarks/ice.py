"""Speed and memory of `graphseg ice`.

Usage: python benchmarks/ice.py [PART ...] [--nuts-python PATH]

nuts      Effective draws per CPU second beside PyMC with nutpie, which --nuts-python must have, and
          a whole default fit of Georgia's counties beside that baseline's time to compile.
joint     Effective draws per CPU second on Georgia's counties, beside the independent likelihood.
compare   The model chosen there under five seeds, and its cost in BYM fits.
scaling   The cost of a sweep as the map grows tenfold.
counties  The whole command on all US counties, with simulated counts.
large     The same on a generated map of 85,000 areas.
"""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import SHARED, block_graph, print_table, run_process
from scipy.special import softmax

import graphseg as gs
from graphseg.estimators import fit_ice
from graphseg.estimators.car.priors import CarPriors, Variant
from graphseg.estimators.car.sampler import CarSampler
from graphseg.estimators.car.structure import CarStructure
from graphseg.estimators.ice.likelihood import Groups
from graphseg.estimators.ice.region import Region
from graphseg.estimators.ice.sampler import IceSampler

BIRTHS = SHARED / "reference/nc_births.json"
GEORGIA = SHARED / "data/dual_graphs/county/county13.json"
ROLES = {role: role for role in ("privileged", "deprived", "total")}
BASELINES = (("NWBIR74", "centred"), ("SID74", "scaled"))  # the forms that are tuned for each

# Runs a baseline script, and first prints how long after its start the model was compiled.
TIMED_BASELINE = """
import time; started = time.perf_counter()
import os, runpy, sys, nutpie
def sample(*arguments, sample=nutpie.sample, **options):
    print(time.perf_counter() - started)
    return sample(*arguments, **options)
nutpie.sample, sys.argv = sample, sys.argv[1:]
sys.path.insert(0, os.path.dirname(sys.argv[0]))
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def our_rate(seed, **options):
    """Return the worst ESS per half of the CPU time of the whole call, tables and checks too."""
    graph = gs.read_graph(BIRTHS, ids="GEOID10")
    started = time.process_time()
    columns = {"privileged": "NWBIR74", "deprived": "SID74", "total": "BIR74"}
    fit = fit_ice(None, graph, **columns, likelihood="independent", rng=seed, **options)
    return fit.convergence.min_ess / ((time.process_time() - started) / 2)


def run_command(graph, *flags):
    """Run the command, and return its cost and its record of the run."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "fit")
        command = [sys.executable, "-m", "graphseg", "ice", graph, "--out", out, "--seed", 1]
        return run_process([*command, *flags]), json.loads((out / "run.json").read_text())


def nuts(arguments):
    our_rate(0)  # loads the compiled kernels
    ours = {
        "default length": our_rate(1),
        "2,000 draws": our_rate(1, draws=2000),
    }
    print_table([{"graphseg": name, "ESS per CPU second": rate} for name, rate in ours.items()])
    columns = ["--privileged", "NH_WHITE", "--deprived", "NH_BLACK", "--total", "TOTPOP"]
    whole = run_command(GEORGIA, "--id", "GEOID10", *columns)[0].wall
    print(f"The whole command on 159 counties: {whole:.1f} s\n")
    if not arguments.nuts_python:
        return
    rows = []
    for count, form in BASELINES:
        script = [SHARED / "bench/nuts_car.py", BIRTHS, count, "BIR74", "bym", form]
        output = run_process([arguments.nuts_python, "-c", TIMED_BASELINE, *script]).stdout
        print(f"{count}, {form}: {output[:160]}", file=sys.stderr, flush=True)
        compiled, report = output.splitlines()[-2:]
        rate = float(json.loads(report)["worst_ess_per_cpu_second"])
        rows.append(
            {"NUTS": f"{count}, {form}", "seconds to compile": float(compiled), "its rate": rate}
            | {f"ours / its, {name}": value / rate for name, value in ours.items()}
        )
    print_table(rows)


def timed_fits(**options):
    """Fit Georgia's White and Black shares under five seeds; give each fit with its CPU time."""
    graph = gs.read_graph(GEORGIA, ids="GEOID10")
    columns = {"privileged": "NH_WHITE", "deprived": "NH_BLACK", "total": "TOTPOP"}
    fit_ice(None, graph, **columns, model="leroux", rng=0)  # loads the compiled kernels
    for seed in range(1, 6):
        started = time.process_time()
        fit = fit_ice(None, graph, **columns, rng=seed, **options)
        yield fit, time.process_time() - started


def joint(_):
    rates = {
        name: np.median([f.convergence.min_ess / cost for f, cost in timed_fits(likelihood=name)])
        for name in ("joint", "independent")
    }
    print_table([rates | {"ratio": rates["joint"] / rates["independent"]}])


def compare(_):
    one = np.median([cost for _, cost in timed_fits()])
    rows = [
        {"chosen": fit.options["model"], "CPU seconds": cost, "BYM fits": cost / one}
        | {"largest Monte Carlo error": fit.comparison["loo_mcse"].max()}
        for fit, cost in timed_fits(model="compare")
    ]
    print_table(rows)


def simulate(graph):
    """Return counts like those of census tracts: a few areas empty, and many with no deprived."""
    rng, car = np.random.default_rng(1), CarStructure(graph)
    totals = rng.poisson(rng.gamma(6, 250, graph.n)) * (rng.random(graph.n) > 0.01)
    logits = [
        mean + spread * car.draw(rng) + rng.normal(0, 0.3, graph.n)
        for mean, spread in ((-1.2, 0.7), (-3.0, 1.2))
    ]
    counts = rng.multinomial(totals, softmax(np.column_stack([*logits, 0 * totals]), axis=1))
    table = {"privileged": counts[:, 0], "deprived": counts[:, 1], "total": totals}
    return pd.DataFrame(table, graph.ids)


def scaling(_):
    rows = []
    for nodes in (850, 8_500, 85_000):
        graph = gs.read_graph(block_graph(nodes))
        groups, rng = Groups(simulate(graph), ROLES, True), np.random.default_rng(0)
        car, bym = CarStructure(graph), Variant("bym")
        parts = {name: CarSampler(car, y, bym, CarPriors()) for name, y in groups.counts.items()}
        sampler = IceSampler(parts, Region(graph, groups.totals, "P"), True)
        state = sampler.start(rng)
        sampler.advance(state, rng, 1, 25, True)
        sweeps, started = 3_400_000 // nodes, time.process_time()
        sampler.advance(state, rng, 1, sweeps, False)
        cost = 1000 * (time.process_time() - started) / sweeps
        ratio = cost / rows[-1]["ms a sweep"] if rows else ""
        rows.append({"areas": f"{nodes:,}", "ms a sweep": cost, "ratio": ratio})
    print_table(rows)


def whole_map(path, ids=None):
    graph = gs.read_graph(path, ids=ids)
    with tempfile.TemporaryDirectory() as folder:
        counts = Path(folder, "counts.csv")
        simulate(graph).rename_axis("id").to_csv(counts)
        flags = [part for role in ROLES for part in (f"--{role}", role)]
        cost, record = run_command(path, *(["--id", ids] if ids else []), "--data", counts, *flags)
    print(record["convergence"], record["sampling"], sep="\n")
    row = {"areas": f"{graph.n:,}", "seconds": cost.wall, "CPU seconds": cost.cpu}
    print_table([row | {"peak MB": cost.peak_mb}])


def counties(_):
    whole_map(SHARED / "data/geometry/cb_2018_us_county_5m.zip", "GEOID")


def large(_):
    whole_map(block_graph(85_000))


def main():
    parts = {part.__name__: part for part in (nuts, joint, compare, scaling, counties, large)}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--nuts-python")
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments)


if __name__ == "__main__":
    main()
