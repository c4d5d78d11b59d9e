"""Our solvers beside the alternatives, and beside the floor that memory bandwidth sets.

Usage: python benchmarks/solvers.py [NODES]

All on one core, on the reordered matrices of a generated block graph. CHOLMOD (scikit-sparse) and
PRIMME are timed if they are installed.
"""

import contextlib
import sys
import time
from unittest import mock

import numpy as np
import scipy.sparse as sp
from harness import block_graph, print_table
from scipy.sparse.linalg import LinearOperator, eigsh

import graphseg as gs
from graphseg import parallel
from graphseg.graph.matrices import moran_matrix
from graphseg.spectral.bounds import all_bounds
from graphseg.spectral.solvers import coarsening, davidson, lanczos, multigrid
from graphseg.spectral.solvers.factor import Factor
from graphseg.spectral.solvers.layout import reordered, survey
from graphseg.spectral.solvers.problem import Problem, Request
from graphseg.spectral.solvers.shifted import shifted_matrix
from graphseg.spectral.solvers.sparse import SparseSolver

CROWDED = {"L": Request("bottom"), "M": Request("top")}


class Designs:
    """Each method returns the bottom of L and the top of M."""

    def __init__(self, adjacency):
        order, self.layout = survey(adjacency)
        graph = gs.WeightedGraph(reordered(adjacency, order))
        self.problems = {w: Problem(moran_matrix(graph, w), np.empty((0, graph.n))) for w in "APLM"}

    def ours(self, solver="multigrid"):
        return [
            SparseSolver(self.problems[w], self.layout, solver, 1e12).solve([end])[0].values[0]
            for w, end in CROWDED.items()
        ]

    def singular_ends(self):
        """Yield each problem with its sign, and its matrix shifted to just past the end."""
        for weights, end in CROWDED.items():
            problem = self.problems[weights]
            yield problem, end.sign, shifted_matrix(problem, end.sign, problem.ceiling(end) + 1e-9)

    def iterate(self, make_inverse, warm_start=False):
        values, start = [], None
        for problem, sign, shifted in self.singular_ends():
            inverse = davidson.restricted_inverse(problem, make_inverse(shifted))
            if start is None or not warm_start:
                start = inverse(problem.random_vectors(1)[0])[None]
            found = davidson.davidson(problem, sign, inverse, start, 500)
            values.append(sign * found.value)
            start = found.vectors
        return values

    def one_symbolic_factorisation(self):
        factors = []

        def refactor(matrix):
            factors[0].update(matrix) if factors else factors.append(Factor(matrix))
            return factors[0].solve

        return self.iterate(refactor)

    def shared_levels(self):
        levels, choose = {}, coarsening.interpolation

        def reuse(matrix):
            if matrix.shape not in levels:
                levels[matrix.shape] = choose(matrix)
            return levels[matrix.shape]

        with mock.patch.object(coarsening, "interpolation", reuse):
            return self.ours()

    def cholmod(self, ordering):
        from sksparse.cholmod import cholesky

        return self.iterate(lambda b: cholesky(sp.csc_matrix(b), ordering_method=ordering))

    def primme_crowded(self):
        import primme

        values = []
        for problem, sign, shifted in self.singular_ends():
            inverse = davidson.restricted_inverse(problem, multigrid._Cycle(shifted))
            cycle = LinearOperator(shifted.shape, lambda x, f=inverse: f(x.ravel()), dtype=float)
            vector = primme.eigsh(
                shifted, 1, which="SA", OPinv=cycle, lock=problem.constraints().T,
                tol=1e-8 / problem.norm, aNorm=problem.norm,
            )[1]  # fmt: skip
            end = Request("top" if sign > 0 else "bottom")
            values.append(problem.checked_pairs(vector.T.copy(), end, "PRIMME").values[0])
        return values

    def isolated(self, eigensolver=None):
        """The other six ends, by our Lanczos or by a function like SciPy's ``eigsh``."""
        values = []
        for weights, signs in {"A": (-1, 1), "P": (-1, 1), "L": (1,), "M": (-1,)}.items():
            problem = self.problems[weights]
            if eigensolver is None:
                found = lanczos.lanczos_ends(problem, signs, persist=True)
                values += [sign * end.value for sign, end in zip(signs, found, strict=True)]
                continue

            def product(x, problem=problem):
                return problem.project((problem.matrix @ (x.ravel() - x.mean()))[None])[0]

            operator = LinearOperator(problem.matrix.shape, product, dtype=float)
            for sign in signs:
                values += [
                    eigensolver(operator, 1, which="LA" if sign > 0 else "SA", tol=1e-8)[0][0]
                ]
        return values

    def primme_isolated(self):
        import primme

        return self.isolated(primme.eigsh)


def compare(title, designs):
    rows, expected = [], None
    for name, design in designs.items():
        start = time.perf_counter()
        try:
            values = np.array(design())
        except ImportError as missing:
            print(f"Skipped {name}: {missing}", file=sys.stderr)
            continue
        seconds, expected = time.perf_counter() - start, values if expected is None else expected
        difference = f"{np.abs(values - expected).max():.0e}"
        rows.append({title: name, "Seconds": seconds, "Difference": difference})
    print_table(rows)


def bandwidth():
    """Bytes per second that one core reads from an array far larger than any cache."""
    array, times = np.ones(100_000_000), []
    for _ in range(5):
        start = time.perf_counter()
        array @ array
        times.append(time.perf_counter() - start)
    return array.nbytes / min(times)


def floor(adjacency):
    """Count the bytes that products and sweeps must read, each array once per use."""
    traffic = []

    def counted(module, name):
        kernel = getattr(module, name)

        def call(*arguments):
            if name == "lanczos_steps":
                arrays, uses = (*arguments[:3], arguments[4]), arguments[8] - arguments[7]
            else:
                arrays, uses = [a for a in arguments if isinstance(a, np.ndarray)], 1
            start = time.perf_counter()
            kernel(*arguments)
            traffic.append((uses * sum(a.nbytes for a in arrays), time.perf_counter() - start))

        return mock.patch.object(module, name, call)

    kernels = [(lanczos, "lanczos_steps"), (davidson, "add_product"), (multigrid, "add_product")]
    kernels += [(multigrid, "sweep_from_zero"), (multigrid, "sweep_backward")]
    with contextlib.ExitStack() as patches:
        for module, name in kernels:
            patches.enter_context(counted(module, name))
        start = time.perf_counter()
        parallel.run_tasks(lambda matrix: all_bounds(matrix, "APLM"), [adjacency], jobs=1)
        whole = time.perf_counter() - start
    (read, in_kernels), rate = np.sum(traffic, axis=0), bandwidth()
    row = {"Read (GB)": read / 1e9, "Bandwidth (GB/s)": rate / 1e9, "Floor (s)": read / rate}
    print_table([row | {"Products and sweeps (s)": in_kernels, "All the solves (s)": whole}])


def main(nodes):
    adjacency = sp.csr_array(sp.load_npz(block_graph(nodes)))
    all_bounds(sp.load_npz(block_graph(70_000)), "APLM")  # Loads the kernels.
    designs = Designs(adjacency)
    crowded = {
        "Multigrid (the default)": designs.ours,
        "Multigrid, L's levels reused for M": designs.shared_levels,
        "Multigrid, L's mode as the start for M": lambda: designs.iterate(multigrid._Cycle, True),
        "qdldl": lambda: designs.ours("ldl"),
        "qdldl, one symbolic factorisation": designs.one_symbolic_factorisation,
        "CHOLMOD, minimum degree": lambda: designs.cholmod("amd"),
        "CHOLMOD, nested dissection": lambda: designs.cholmod("metis"),
        "PRIMME, with our multigrid": designs.primme_crowded,
    }
    compare("The two crowded ends", crowded)
    isolated = {
        "Lanczos (the default)": designs.isolated,
        "ARPACK": lambda: designs.isolated(eigsh),
        "PRIMME": designs.primme_isolated,
    }
    compare("The six isolated ends", isolated)
    floor(adjacency)


if __name__ == "__main__":
    with parallel.single_threaded_blas():
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 291_086)
