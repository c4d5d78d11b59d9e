"""Speed, scaling and memory of the multilevel model.

Usage: python benchmarks/multilevel.py nuts PYTHON [LIKELIHOOD [DRAWS]]    (PYTHON has nutpie)
       python benchmarks/multilevel.py scaling [LIKELIHOOD]
       python benchmarks/multilevel.py london [OPTION ...]    (by default, --household-size 3.3)
"""

import json
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from harness import SHARED, print_table, run_process

from graphseg.estimators.multilevel import fit_multilevel, simulate_multilevel
from graphseg.estimators.multilevel.inputs import gather
from graphseg.estimators.multilevel.model import Model
from graphseg.estimators.multilevel.sampler import MultilevelSampler

LEVELS = ["district", "ward", "area"]


def beside_nuts(python: str, likelihood: str = "binomial", draws: str = "1000") -> None:
    """Effective draws per CPU second of the worst variance, warm-up included on both sides."""
    path, groups = SHARED / "reference/multilevel_sim.csv", list("abcd")
    names = {"levels": LEVELS, "groups": groups, "total": "people", "likelihood": likelihood}
    table = pd.read_csv(path)
    fit_multilevel(table, **names, ladder=False, rng=0)  # loads the compiled moves
    started = time.process_time()
    fit = fit_multilevel(table, **names, rng=1)
    whole, ours = time.process_time() - started, fit.variances["ess_bulk"].min()
    script = Path(__file__).with_name("multilevel_nuts.py")
    script = script if likelihood == "binomial" else SHARED / "bench/nuts_multilevel.py"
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


def sweep_seconds(districts: int, size: int, binomial: bool) -> float:
    shares = {f"group{g}": 0.1 / (g + 1) ** 1.5 for g in range(size)}
    sizes = dict(zip(LEVELS, (districts, 20, 5), strict=True))
    table = simulate_multilevel(sizes, [0.2, 0.1, 0.3], shares, people=300, rng=0)
    counts = replace(gather(table, None, LEVELS, list(shares), "people")[0], binomial=binomial)
    sampler, rng = MultilevelSampler(Model(counts)), np.random.default_rng(0)
    state, sweeps = sampler.start(rng), max(5, 10_000 // (districts * size))
    times = []
    for _ in range(5):
        started = time.process_time()
        sampler.advance(state, rng, 1, sweeps, False)
        times.append((time.process_time() - started) / sweeps)
    return float(np.median(times))


def scaling(likelihood: str = "binomial") -> None:
    """The cost of a sweep as the areas grow tenfold."""
    rows = []
    for size, counts in ((4, (10, 100, 1000)), (14, (25, 250))):
        before = None
        for districts in counts:
            seconds = sweep_seconds(districts, size, likelihood == "binomial")
            row = {"groups": size, "areas": f"{100 * districts:,}", "ms a sweep": 1000 * seconds}
            rows.append({**row, "times the last": seconds / before if before else ""})
            before = seconds
    print_table(rows)


def london(*options: str) -> None:
    """The whole command on all of London's areas and groups."""
    path = SHARED / "data/uk_census/london_oa_ethnicity_2011.csv.gz"
    groups = ",".join(pd.read_csv(path, nrows=1).loc[:, "WhiteBrit":"Other"].columns)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "london")
        model = ["--levels", "LAD,MSOA,LSOA,OA", "--groups", groups, "--total", "Persons"]
        command = [sys.executable, "-m", "graphseg", "multilevel", path, *model]
        ran = run_process(
            [*command, *(options or ["--household-size", 3.3]), "--seed", 1, "--out", folder]
        )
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
    print(variances.pivot(index="group", columns="level", values="variance").round(3))
    print_table([row])


if __name__ == "__main__":
    studies = {"nuts": beside_nuts, "scaling": scaling, "london": london}
    if len(sys.argv) < 2 or sys.argv[1] not in studies:
        sys.exit(__doc__)
    studies[sys.argv[1]](*sys.argv[2:])
