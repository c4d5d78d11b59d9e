"""Time `graphseg bounds` beside the SciPy baseline, under A, P, L and M.

Usage: python benchmarks/bounds.py [REPEATS]

The whole processes run in turn REPEATS times (3 by default), and their medians count. Other times
are the best of their runs. The baseline gets one BLAS thread or all, whichever is faster.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

from harness import CACHE, SHARED, Run, block_graph, print_table, run_process

NODES = 291_086
BOUNDS = [sys.executable, "-m", "graphseg", "bounds", "--format", "json"]
BASELINE_THREADS = ({"OPENBLAS_NUM_THREADS": "1"}, {})


def time_solves(who: str, path: str) -> None:
    """Print the seconds from an adjacency matrix in memory to all four ranges."""
    import scipy.sparse as sp

    if who == "baseline":
        sys.path.insert(0, str(SHARED / "bench"))
        from scipy_bounds import all_bounds as solve
    else:
        from graphseg.spectral.bounds import all_bounds

        def solve(matrix):
            return all_bounds(matrix, "APLM")

        solve(sp.load_npz(block_graph(70_000)))  # Imports the solvers and loads their kernels.
    adjacency = sp.csr_array(sp.load_npz(path))
    start = time.perf_counter()
    solve(adjacency)
    print(time.perf_counter() - start)


def best(arguments: list, repeats: int, settings=({},)) -> Run:
    runs = [run_process(arguments, env) for env in settings for _ in range(repeats)]
    return min(runs, key=lambda run: run.wall)


def in_turn(blocks: Path, repeats: int) -> tuple[Run, Run]:
    """Alternate the two programs, since a machine's pace drifts, and return their median runs."""
    script = [sys.executable, SHARED / "bench/scipy_bounds.py", blocks]
    threads = min(BASELINE_THREADS, key=lambda env: run_process(script, env).wall)
    ours, theirs = [], []
    for _ in range(repeats):
        ours += [run_process([*BOUNDS, blocks]) for _ in range(3)]
        theirs.append(run_process(script, threads))
    return tuple(sorted(runs, key=lambda run: run.wall)[len(runs) // 2] for runs in (ours, theirs))


def solve_seconds(who: str, path: Path, repeats: int, settings=({},)) -> float:
    arguments = [sys.executable, __file__, who, path]
    return min(float(run_process(arguments, e).stdout) for e in settings for _ in range(repeats))


def lattice(suffix: str) -> Path:
    path = CACHE / f"lattice540{suffix}"
    if not path.exists():
        # In another process, since a child's peak memory starts from its parent's.
        write = f"import graphseg as gs; gs.write_graph(gs.generators.lattice(540), {str(path)!r})"
        run_process([sys.executable, "-c", write])
    return path


def disagreement(ours: Run, baseline: Run) -> float:
    expected = json.loads(baseline.stdout)
    return max(
        abs(record[end] - expected[record["weights"]][index])
        for record in json.loads(ours.stdout)
        for index, end in enumerate(("lower", "upper"))
    )


def main(repeats: int) -> None:
    blocks, matrix = block_graph(NODES, ".json"), block_graph(NODES)
    larger, county = (
        block_graph(10 * NODES, ".json"),
        SHARED / "data/dual_graphs/county/county13.json",
    )
    with tempfile.TemporaryDirectory() as empty:
        cold = run_process([*BOUNDS, blocks], {"NUMBA_CACHE_DIR": empty})
    ours, baseline = in_turn(blocks, repeats)
    grid = best([*BOUNDS, lattice(".json")], repeats)
    solves = solve_seconds("ours", matrix, repeats)
    their_solves = solve_seconds("baseline", matrix, 1, BASELINE_THREADS)
    grid_solves = solve_seconds("ours", lattice(".npz"), 1)
    tenfold, small = best([*BOUNDS, larger], 1), best([*BOUNDS, county], repeats)
    esda = best([sys.executable, "-c", "import esda"], repeats)
    rows = [
        ("Whole process (s)", "baseline / ours", baseline.wall, ours.wall, "10 or more"),
        ("Peak memory (MB)", "baseline / ours", baseline.peak_mb, ours.peak_mb, "2 or more"),
        ("Solves alone (s)", "baseline / ours", their_solves, solves, "6 or more"),
        ("Ten times the nodes (s)", "larger / ours", tenfold.wall, ours.wall, "20 or less"),
        ("Ten times the nodes (MB)", "larger / ours", tenfold.peak_mb, ours.peak_mb, "12 or less"),
        ("540 x 540 lattice (s)", "lattice / ours", grid.wall, ours.wall, "4 or less"),
        ("The lattice's solves alone (s)", "lattice / ours", grid_solves, solves, "4 or less"),
        ("159 counties (s)", "`import esda` / ours", esda.wall, small.wall, "over 1"),
    ]
    print_table(
        [
            {"Measure": name, "Ratio of": of, "Other": a, "Ours": b, "Ratio": a / b, "Target": goal}
            for name, of, a, b, goal in rows
        ]
    )
    print(f"The first run compiles for {cold.wall - ours.wall:.1f} s.")
    print(f"The largest difference from the baseline is {disagreement(ours, baseline):.0e}.")
    if disagreement(ours, baseline) > 1e-7:
        sys.exit("The two do not agree within 1e-7.")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        time_solves(*sys.argv[1:])
    else:
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 3)
