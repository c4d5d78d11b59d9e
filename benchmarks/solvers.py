"""Where the solves spend their time, and the floor that memory bandwidth sets.

Usage: python benchmarks/solvers.py [NODES]

On one core, for a generated block graph under A, P, L and M. The floor counts the least that each
product or sweep must move: 4 bytes for each entry's column, since an unweighted map's values follow
from its degrees, and 16 bytes for each row of the two vectors.
"""

import contextlib
import sys
import time
from collections import Counter
from unittest import mock

import numpy as np
import scipy.sparse as sp
from harness import block_graph, print_table

from graphseg import parallel
from graphseg.spectral.bounds import all_bounds
from graphseg.spectral.solvers import davidson, lanczos, multigrid, sparse

STAGES = {
    "Filter and submatrix": (sparse, "localized_ends"),
    "Multigrid": (sparse, "multigrid"),
}
# Each kernel, and the passes over its matrix that a call makes.
KERNELS = [
    (lanczos, "_steps", lambda arguments: arguments[-1] - arguments[-2]),
    (multigrid, "_gauss_seidel", lambda arguments: arguments[-1]),
    *((module, "multiply", lambda _: 1) for module in (davidson, multigrid)),
]


def bandwidth() -> float:
    """Bytes per second that one core reads from an array far larger than any cache."""
    array, times = np.ones(100_000_000), []
    for _ in range(5):
        start = time.process_time()
        array @ array
        times.append(time.process_time() - start)
    return array.nbytes / min(times)


def watched(module, name: str, totals: Counter, label: str, passes=None):
    function = getattr(module, name)

    def call(*arguments, **options):
        start = time.process_time()
        result = function(*arguments, **options)
        totals[label] += time.process_time() - start
        if passes:
            starts, columns = arguments[0][:2]
            rows = (len(starts) - 1) * columns.shape[1]
            totals["bytes"] += passes(arguments) * (4 * columns.size + 16 * rows)
        return result

    return mock.patch.object(module, name, call)


def main(nodes: int) -> None:
    adjacency, totals = sp.csr_array(sp.load_npz(block_graph(nodes))), Counter()
    all_bounds(sp.load_npz(block_graph(70_000)), "APLM")  # Loads the kernels.
    with contextlib.ExitStack() as patches:
        for label, place in STAGES.items():
            patches.enter_context(watched(*place, totals, label))
        for module, name, passes in KERNELS:
            patches.enter_context(watched(module, name, totals, "kernels", passes))
        start = time.process_time()
        parallel.run_tasks(lambda matrix: all_bounds(matrix, "APLM"), [adjacency], jobs=1)
        whole = time.process_time() - start
    print_table([{label: totals[label] for label in STAGES} | {"All the solves": whole}])
    rate = bandwidth()
    row = {"Least traffic (GB)": totals["bytes"] / 1e9, "Bandwidth (GB/s)": rate / 1e9}
    print_table([row | {"Floor (s)": totals["bytes"] / rate, "Kernels (s)": totals["kernels"]}])


if __name__ == "__main__":
    with parallel.single_threaded_blas():
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 291_086)
