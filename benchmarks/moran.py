"""Global and local Moran's I beside esda, their growth with size, and the exact p-value's cost.

Usage: python benchmarks/moran.py [esda] [scale] [exact]

All three parts run by default. Times are wall seconds on all cores, with 999 permutations under P.
"""

import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from harness import block_graph, print_table, run_process

import graphseg as gs

TRACTS, BLOCKS = 85_000, 291_086
OURS = {"global": gs.moran, "local": gs.local_moran}


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def inputs(nodes: int) -> tuple[np.ndarray, sp.csr_array]:
    return np.random.default_rng(0).normal(size=nodes), sp.load_npz(block_graph(nodes))


def our_seconds(measure: Callable, nodes: int) -> float:
    """Give the best of three runs, each on a new graph, so that none gains from another's work."""
    values, adjacency = inputs(nodes)
    return min(seconds(partial(measure, values, gs.WeightedGraph(adjacency))) for _ in range(3))


def against_esda() -> list[dict[str, object]]:
    """Time esda at its best: compiled, its weights' sums cached, and keeping no local draws."""
    import esda
    from libpysal.weights import W

    values, adjacency = inputs(TRACTS)
    weights = W.from_sparse(sp.csr_matrix(adjacency))
    theirs = {
        "global": partial(esda.Moran, values, weights),
        "local": partial(esda.Moran_Local, values, weights, n_jobs=-1, keep_simulations=False),
    }
    rows = []
    for name, statistic in (("global", "I"), ("local", "Is")):
        answers = theirs[name](permutations=9), OURS[name](values, adjacency)
        np.testing.assert_allclose(*(getattr(a, statistic) for a in answers), atol=1e-10)
        baseline, ours = seconds(theirs[name]), our_seconds(OURS[name], TRACTS)
        times = {f"esda {esda.__version__}": baseline, "graphseg": ours}
        rows.append({f"{TRACTS:,} areas": name, **times, "Times faster": baseline / ours})
    return rows


def growth() -> list[dict[str, object]]:
    rows = []
    for name, measure in OURS.items():
        small, large = (our_seconds(measure, nodes) for nodes in (TRACTS, 10 * TRACTS))
        values, adjacency = inputs(10 * TRACTS)
        tracemalloc.start()
        measure(values, adjacency)
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        times = {f"{TRACTS:,} areas": small, f"{10 * TRACTS:,} areas": large}
        rows.append({"": name, **times, "Growth": large / small, "Peak MB allocated": peak})
    return rows


def exact_cost() -> list[dict[str, object]]:
    """Time patterns of rising strength. Middling ones cost most, since they need factorisations."""
    command = [sys.executable, "-m", "graphseg", "bounds", block_graph(BLOCKS)]
    baseline = min(run_process(command).wall for _ in range(2))
    noise, adjacency = inputs(BLOCKS)
    lag = gs.WeightedGraph(adjacency).matrix("P") @ noise
    rows = []
    for strength in (0.003, 0.025, 0.045, 0.5):
        g, start = gs.WeightedGraph(adjacency), time.perf_counter()
        result = gs.moran(noise + strength * lag, g, exact=True, permutations=0)
        spent = time.perf_counter() - start
        found = {"z": result.z_norm, "Exact p": result.p_exact, "Normal p": result.p_norm}
        times = {"Seconds": spent, "`graphseg bounds`": baseline, "Ratio": spent / baseline}
        rows.append(found | times)
    return rows


if __name__ == "__main__":
    parts = {"esda": against_esda, "scale": growth, "exact": exact_cost}
    for warm_up in OURS.values():
        warm_up("x", gs.generators.lattice(30))
    for part in sys.argv[1:] or parts:
        print_table(parts[part]())
