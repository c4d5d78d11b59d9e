"""Speed, scaling, memory and coverage of the multilevel model.

Usage: python benchmarks/multilevel.py nuts PYTHON [DRAWS]    (PYTHON has PyMC and nutpie)
       python benchmarks/multilevel.py scaling
       python benchmarks/multilevel.py london [OUT]
       python benchmarks/multilevel.py coverage [REPEATS]
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import SHARED, print_table, run_process

from graphseg.estimators.multilevel import fit_multilevel, simulate_multilevel
from graphseg.estimators.multilevel.inputs import Columns, gather
from graphseg.estimators.multilevel.priors import huang_wand
from graphseg.estimators.multilevel.sampler import MultilevelSampler

LEVELS = ["district", "ward", "area"]
SHARES = {"common": 0.03, "rare": 0.001}  # of 1,000 people an area
VARIANCES = np.array([[0.2, 0.4], [0.1, 0.2], [0.1, 0.4]])
CORRELATION = np.array([[1, 0.4], [0.4, 1]])
DESIGNS = {"25 districts": (25, 4, 5), "6 districts": (6, 16, 5)}


def beside_nuts(python: str, draws: str = "1000") -> None:
    """Effective draws per CPU second of the worst variance, warm-up included on both sides."""
    path, groups = SHARED / "reference/multilevel_sim.csv", list("abcd")
    names = {"levels": LEVELS, "groups": groups, "total": "people"}
    table = pd.read_csv(path)
    fit_multilevel(table, **names, ladder=False, rng=0)  # loads the compiled moves
    started = time.process_time()
    fit = fit_multilevel(table, **names, rng=1)
    whole, ours = time.process_time() - started, fit.variances["ess_bulk"].min()
    script = SHARED / "bench/nuts_multilevel.py"
    ran = run_process([python, script, path, ",".join(LEVELS), ",".join(groups), "people", draws])
    nuts = json.loads(ran.stdout)
    theirs = min(nuts["parameters"][f"{k}[{g}, {g}]"]["ess_bulk"] for k in LEVELS for g in groups)
    runs = {
        "NUTS (nutpie), sampling alone": (nuts["sampling_cpu_seconds"], theirs),
        "graphseg, sampling alone": (fit.posterior.run["cpu_seconds"], ours),
        "graphseg, with the ladder and every table": (whole, ours),
    }
    baseline = theirs / nuts["sampling_cpu_seconds"]
    print_table(
        [
            {"run": k, "CPU s": s, "ESS": ess, "ESS per s": ess / s, "ratio": ess / s / baseline}
            for k, (s, ess) in runs.items()
        ]
    )


def sampler_of(table: pd.DataFrame, groups: list[str]) -> MultilevelSampler:
    counts, _ = gather(table, None, Columns.checked(LEVELS, groups, "people", None))
    return MultilevelSampler(counts, huang_wand(len(groups), nu=2, scale=1))


def sweep_seconds(districts: int, size: int) -> float:
    shares = {f"group{g}": 0.1 / (g + 1) ** 1.5 for g in range(size)}
    sizes = dict(zip(LEVELS, (districts, 20, 5), strict=True))
    table = simulate_multilevel(sizes, [0.2, 0.1, 0.3], shares, people=300, rng=0)
    sampler, rng = sampler_of(table, list(shares)), np.random.default_rng(0)
    state, sweeps = sampler.start(rng), max(5, 10_000 // (districts * size))
    times = []
    for _ in range(5):
        started = time.process_time()
        sampler.advance(state, rng, 1, sweeps, False)
        times.append((time.process_time() - started) / sweeps)
    return float(np.median(times))


def scaling() -> None:
    """The cost of a sweep as the areas grow tenfold."""
    rows = []
    for size, counts in ((4, (10, 100, 1000)), (14, (25, 250))):
        before = None
        for districts in counts:
            seconds = sweep_seconds(districts, size)
            row = {"groups": size, "areas": f"{100 * districts:,}", "ms a sweep": 1000 * seconds}
            rows.append({**row, "times the last": seconds / before if before else ""})
            before = seconds
    print_table(rows)


def london(out: str | None = None) -> None:
    """The whole command on all of London's areas and groups, with its default settings."""
    path = SHARED / "data/uk_census/london_oa_ethnicity_2011.csv.gz"
    groups = ",".join(pd.read_csv(path, nrows=1).loc[:, "WhiteBrit":"Other"].columns)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(out or scratch)
        model = ["--levels", "LAD,MSOA,LSOA,OA", "--groups", groups, "--total", "Persons"]
        command = [sys.executable, "-m", "graphseg", "multilevel", path, *model]
        ran = run_process([*command, "--seed", 1, "--out", folder])
        variances = pd.read_csv(folder / "variances.csv")
        facts = json.loads((folder / "run.json").read_text())
    row = {
        "wall s": ran.wall,
        "CPU s": ran.cpu,
        "of which the main chains": facts["timings"]["cpu_seconds"],
        "sweeps a chain": facts["sampling"]["sweeps"],
        "peak MB": ran.peak_mb,
        "least ESS of a variance": float(variances["ess_bulk"].min()),
        "converged": facts["converged"],
    }
    print_table([row])


def covered(design: tuple[int, ...], seed: int) -> np.ndarray:
    """Simulate one city, and say which 95% intervals hold the true covariances."""
    rng, deviations = np.random.default_rng([seed, *design]), np.sqrt(VARIANCES)
    truth = CORRELATION * deviations[:, None] * deviations[:, :, None]
    table = simulate_multilevel(dict(zip(LEVELS, design, strict=True)), truth, SHARES, rng=rng)
    sampler = sampler_of(table, list(SHARES))
    draws = sampler.advance(sampler.start(rng), rng, 1600, 1, False)["covariance"][100:]
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    return (lower < truth) & (truth < upper)


def coverage(repeats: str = "1500") -> None:
    """How often the intervals hold the truth, with a rare group and with few top units."""
    rows = []
    for name, design in DESIGNS.items():
        rates = np.mean([covered(design, seed) for seed in range(int(repeats))], axis=0)
        for level, rate in zip(LEVELS, rates, strict=True):
            cells = {"common": rate[0, 0], "rare": rate[1, 1], "covariance": rate[0, 1]}
            rows.append(
                {"design": name, "level": level} | {k: f"{v:.1%}" for k, v in cells.items()}
            )
    print_table(rows)


if __name__ == "__main__":
    studies = {"nuts": beside_nuts, "scaling": scaling, "london": london, "coverage": coverage}
    if len(sys.argv) < 2 or sys.argv[1] not in studies:
        sys.exit(__doc__)
    studies[sys.argv[1]](*sys.argv[2:])
