"""Products in slices against SciPy's."""

import numpy as np
import pytest
import scipy.sparse as sp

from graphseg.spectral.solvers.slices import multiply, sliced


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("density", [0, 0.05, 0.6])
@pytest.mark.parametrize("n", [1, 7, 16, 33, 200])
def test_a_product_equals_that_of_plain_rows(n, density, dtype):
    rng = np.random.default_rng(n)
    matrix = sp.csr_array(rng.normal(size=(n, n)) * (rng.random((n, n)) < density))
    vector, other = rng.normal(size=(2, n)).astype(dtype)
    out = np.full(n + 1, np.nan, dtype)
    multiply(sliced(matrix, dtype), vector, 0.5, other, -2.0, out[:n])
    rounding = 100 * np.finfo(dtype).eps
    np.testing.assert_allclose(out[:n], 0.5 * (matrix @ vector) - 2 * other, atol=rounding)
    assert np.isnan(out[n])
