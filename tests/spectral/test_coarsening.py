import numpy as np
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from pyamg.classical.interpolate import direct_interpolation
from pyamg.classical.split import RS
from pyamg.strength import classical_strength_of_connection

import graphseg as gs
from graphseg.spectral.solvers.coarsening import interpolation


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_three_levels_equal_those_of_pyamg(seed):
    links = sp.triu(gs.generators.hexagonal(12).adjacency, format="csr")
    links.data = np.random.default_rng(seed).lognormal(size=links.nnz)
    links = links + links.T
    matrix = sp.csr_array(sp.diags_array(links.sum(axis=1) + 1e-6) - links)
    for _ in range(3):
        matrix.sort_indices()
        strong = classical_strength_of_connection(matrix, theta=0.25, norm="min")
        expected, up = direct_interpolation(matrix, strong, RS(strong)), interpolation(matrix)
        np.testing.assert_allclose(up.toarray(), expected.toarray(), atol=1e-12)
        matrix = sp.csr_array(up.T @ matrix @ up)
