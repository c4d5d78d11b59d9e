"""What each route of the automatic solver buys: every end that takes it, solved again without it.

Usage: python benchmarks/routes.py [NODES]

In CPU seconds on one core, under A, P, L and M, on a block graph and the maps of shapes.py.
The layout of maps with no coordinates, and LOBPCG with PyAMG, are then set beside those routes.
"""

import sys
import time
from collections import defaultdict
from dataclasses import replace
from unittest import mock

import numpy as np
import pyamg
import scipy.sparse as sp
from harness import block_graph, print_table
from pyamg_bounds import smooth_end
from scipy.sparse.linalg import lobpcg
from shapes import SHAPES

import graphseg as gs
from graphseg import parallel
from graphseg.graph.matrices import moran_matrix
from graphseg.plot.maps.layout import spectral_layout
from graphseg.spectral.solvers import Request, solve_requests, sparse
from graphseg.spectral.solvers.layout import reordered, survey


def solved(matrix: sp.csr_array, end: str, without: str = "") -> tuple[float, str]:
    """Return the time that an end takes, and the route that finds it."""
    routes = sparse._End.routes

    def fewer(self):
        return [route for route in routes(self) if route[0] != without or not self._problem.centred]

    short = replace(sparse.SHORT, most_rows=0) if without == "localized" else sparse.SHORT
    with (
        mock.patch.object(sparse._End, "routes", fewer),
        mock.patch.object(sparse, "SHORT", short),
    ):
        start = time.process_time()
        [found] = solve_requests(matrix, [Request(end)])
        return time.process_time() - start, found.solver


def seconds(function, *arguments) -> float:
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def top_by_pyamg(matrix: sp.csr_array, top: float) -> None:
    """It is told where the end lies, which a real script would have to find."""
    shifted = sp.csr_array(top * (1 + 1e-6) * sp.eye_array(matrix.shape[0]) - matrix)
    cycle = pyamg.smoothed_aggregation_solver(shifted, max_coarse=300).aspreconditioner()
    start = np.random.default_rng(0).normal(size=(matrix.shape[0], 1))
    lobpcg(shifted, start, M=cycle, tol=1e-6, maxiter=1000, largest=False)


def beside_others(maps: dict, nodes: int) -> None:
    rows = []
    for name, make in maps.items():
        graph = gs.WeightedGraph(make(nodes))
        matrix = moran_matrix(graph, "L")
        matrix = reordered(matrix, survey(matrix)[0])
        pairs = {"Bottom of L; PyAMG": (solved(matrix, "bottom")[0], seconds(smooth_end, matrix))}
        if name == "band on a raster":
            top = solve_requests(matrix, [Request("top")])[0].values[0]
            pairs["Top of L; PyAMG"] = solved(matrix, "top")[0], seconds(top_by_pyamg, matrix, top)
        if name == "Blocks":
            exact = seconds(solve_requests, matrix, [Request("bottom", 2)])
            pairs["Layout; two exact modes"] = seconds(spectral_layout, graph.undirected), exact
        rows += [{"Map": name, "Task": k, "Ours": a, "Other": b} for k, (a, b) in pairs.items()]
    print_table(rows)


def main(nodes: int) -> None:
    maps = {"Blocks": lambda n: sp.load_npz(block_graph(n))} | SHAPES
    times = defaultdict(list)
    for name, make in maps.items():
        graph = gs.WeightedGraph(make(nodes))
        gs.bounds(graph, "L")  # Loads the kernels.
        for weights in "APLM":
            matrix = moran_matrix(graph, weights)
            for end in ("bottom", "top"):
                own, route = solved(matrix, end)
                times[route, name].append((own, solved(matrix, end, route)[0]))
    rows = []
    for (route, name), pairs in sorted(times.items()):
        own, other = map(sum, zip(*pairs, strict=True))
        rows.append(
            {"Route": route, "Map": name, "Ends": len(pairs), "With": own, "Without": other}
        )
    print_table(rows)
    beside_others(maps, nodes)


if __name__ == "__main__":
    with parallel.single_threaded_blas():
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)
