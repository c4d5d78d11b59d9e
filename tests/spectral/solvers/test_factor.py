import numpy as np
import pytest
import scipy.sparse as sp

import graphseg as gs
from graphseg.spectral.solvers.factor import Factor
from graphseg.spectral.solvers.layout import survey

LAPLACIAN = gs.generators.hexagonal(4).matrix("L")
EYE = sp.eye_array(LAPLACIAN.shape[0])


@pytest.mark.parametrize("matrix", [LAPLACIAN + EYE, LAPLACIAN - 2.3 * EYE, 3 * EYE])
def test_an_updated_factor_agrees_with_dense_algebra(matrix):
    factor = Factor(LAPLACIAN + 5 * EYE)
    assert factor.log_determinant > 0
    factor.update(matrix)
    dense = matrix.toarray()
    np.testing.assert_allclose(factor.solve(np.eye(len(dense))), np.linalg.inv(dense), atol=1e-9)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1])
    assert (factor.pivots < 0).sum() == (np.linalg.eigvalsh(dense) < 0).sum()


def test_a_zero_pivot_is_reported_after_an_update_too():
    singular = sp.csr_array([[1.0, 1.0], [1.0, 1.0]])
    with pytest.raises(gs.ConvergenceError):
        Factor(singular)
    factor = Factor(singular + sp.eye_array(2))
    factor.update(singular)
    with pytest.raises(gs.ConvergenceError):
        _ = factor.pivots


def test_the_memory_estimate_is_near_the_real_fill():
    graph = gs.generators.lattice(150)
    matrix = graph.matrix("L") + sp.eye_array(graph.n)
    used = 44 * Factor(matrix).parts[0].nnz
    assert used <= survey(matrix)[1].factor_bytes(matrix) <= 3 * used
