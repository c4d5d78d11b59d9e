"""Speed, memory and accuracy of the Community Resilience Estimates method.

python benchmarks/cre.py ranks      3,144 counties, beside a NumPy loop
python benchmarks/cre.py national   simulate and run the whole country
python benchmarks/cre.py memory     rank all tracts, and fit the covariogram, each alone
python benchmarks/cre.py coverage   errors and coverage against the simulated truth
"""

import sys
import time
import warnings

import numpy as np
from harness import CACHE, SHARED, print_table, run_process

import graphseg as gs
from graphseg.estimators import cre

DRAWS = 100_000
CENTERS = SHARED / "data/cre/tract_population_centers_2020.csv.gz"
COUNTRY, ESTIMATES = CACHE / "cre-country", CACHE / "cre-estimates"
GROUPS = ("0", "12", "3")


def numpy_bounds(shares, errors, seed):
    """Draw, argsort and tally, one draw at a time."""
    rng, n = np.random.default_rng(seed), len(shares)
    tally, rows = np.zeros(n * n, dtype=np.int32), np.arange(n) * n
    for _ in range(DRAWS):
        tally[rows + np.argsort(shares + errors * rng.standard_normal(n))] += 1
    running = tally.reshape(n, n).cumsum(axis=0)
    return np.array([1 + (running < share * DRAWS).sum(axis=0) for share in (0.05, 0.95)])


def timed(function):
    wall, cpu = time.perf_counter(), time.process_time()
    result = function()
    return result, {"seconds": time.perf_counter() - wall, "CPU": time.process_time() - cpu}


def ranks():
    table = gs.read_table(SHARED / "data/cre/CRE2023_county_table_export.csv")
    warm = cre.rank(table, draws=100).table
    shares, errors = warm["PRED3_PE"].to_numpy(), warm["PRED3_PM"].to_numpy() / 1.645
    own = warm["rank"].to_numpy(int)

    def loop(seed):
        lower, upper = numpy_bounds(shares, errors, seed)
        return np.array([np.minimum(lower, own), np.maximum(upper, own)])

    def ours(jobs):
        ranking = cre.rank(table, draws=DRAWS, rng=1, jobs=jobs)
        return ranking.table[["rank_lower", "rank_upper"]].to_numpy(int).T

    first, baseline = timed(lambda: loop(1))
    rows = [{"method": "NumPy loop", **baseline, "speed-up": 1.0, "mean gap": "", "largest": ""}]
    for name, function in (
        ("NumPy loop, another seed", lambda: loop(2)),
        ("graphseg, one core", lambda: ours(1)),
        ("graphseg", lambda: ours(None)),
    ):
        bounds, cost = timed(function)
        gaps = {"mean gap": np.abs(bounds - first).mean(), "largest": np.abs(bounds - first).max()}
        rows.append(
            {"method": name, **cost, "speed-up": baseline["seconds"] / cost["seconds"], **gaps}
        )
    print_table(rows)


def command(label, *arguments):
    run = run_process([sys.executable, "-m", "graphseg", "cre", *arguments, "--seed", 1])
    return {"step": label, "seconds": run.wall, "CPU": run.cpu, "peak MB": run.peak_mb}


def accuracy(estimates, truth, county_truth):
    """Return each group's errors against the truth, and its margins' coverage."""
    details = estimates.details
    sampled, lived_in = details["sample_size"] > 0, details["POPUNI"] > 0
    independent = cre.composite(details, covariogram=False).counties

    def covered(table, true, group):
        error = (table[f"PRED{group}_PE"] - 100 * true[f"true_{group}"][table.index]).abs()
        return f"{(error <= table[f'PRED{group}_PM']).mean():.1%}"

    def rmse(kind, group):
        error = (details[f"{kind}_{group}"] - truth[f"true_{group}"])[sampled]
        return f"{np.sqrt((error**2).mean()):.4f}"

    return [
        {
            "group": group,
            **{f"RMSE {kind}": rmse(kind, group) for kind in ("direct", "synthetic", "composite")},
            "tracts covered": covered(estimates.tracts[lived_in], truth, group),
            "counties covered": covered(estimates.counties, county_truth, group),
            "without the covariogram": covered(independent, county_truth, group),
        }
        for group in GROUPS
    ]


def national():
    CACHE.mkdir(exist_ok=True)
    simulated = command("cre simulate", "simulate", "--centers", CENTERS, "--out", COUNTRY)
    print_table([simulated, command("cre run", "run", COUNTRY, "--out", ESTIMATES)])


def memory():
    details = ESTIMATES / "details.csv"
    if not details.exists():
        national()
    ranked = command(
        "cre rank, all tracts", "rank", ESTIMATES / "tracts.csv", "--out", CACHE / "cre-ranks"
    )
    script = f"import graphseg as gs; gs.estimators.cre.composite(gs.read_table({str(details)!r}))"
    run = run_process([sys.executable, "-c", script])
    fitted = {
        "step": "composite, all pairs",
        "seconds": run.wall,
        "CPU": run.cpu,
        "peak MB": run.peak_mb,
    }
    print_table([ranked, fitted])


def coverage():
    centers = gs.read_table(CENTERS)
    for seed in 1, 2:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gs.GraphsegWarning)
            country = cre.simulate(centers, rng=seed)
        estimates = cre.run(**country.inputs, draws=0).estimates
        rows = accuracy(estimates, country.truth, country.county_truth)
        print_table([{"seed": seed, **row} for row in rows])


if __name__ == "__main__":
    studies = {study.__name__: study for study in (ranks, national, memory, coverage)}
    for name in sys.argv[1:] or studies:
        studies[name]()
