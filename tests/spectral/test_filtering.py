import numpy as np
import pandas as pd
import pytest
from scipy.linalg import null_space

import graphseg as gs


@pytest.fixture(scope="module")
def georgia():
    return gs.datasets.load("georgia")


@pytest.mark.parametrize("side", [9, 25], ids=["dense", "sparse"])
def test_eigenvector_maps_are_those_of_the_projected_matrix(side):
    g = gs.generators.lattice(side, side + 2, contiguity="queen")
    X = np.column_stack([np.ones(g.n), g.data.x])
    rest = null_space(X.T)
    expected = np.linalg.eigvalsh(rest.T @ g.matrix("M") @ rest)[::-1][:4]
    found = gs.moran_eigenvectors(g, k=4, weights="M", covariates="x")
    assert found.values == pytest.approx(expected, abs=1e-9)
    assert np.abs(X.T @ found.modes.to_numpy()).max() < 1e-9
    measured = gs.moran(found.modes, g, weights="M", permutations=0)
    assert [result.I for result in measured] == pytest.approx(expected)


@pytest.mark.parametrize("weights", ["A", "P", "L", "M"])
def test_each_step_is_the_best_refitted_regression(georgia, weights):
    options = {"weights": weights, "covariates": "PctPov"}
    found = gs.spatial_filter("PctBlack", georgia, candidates=40, **options)
    pool, table = gs.moran_eigenvectors(georgia, k=40, **options).modes, georgia.data[["PctPov"]]

    def refit(names):
        covariates = pd.concat([table, pool[names]], axis=1)
        return gs.moran("PctBlack", georgia, weights=weights, covariates=covariates, permutations=0)

    chosen = list(found.vectors.columns)
    assert chosen[1] == min(
        pool.columns.drop(chosen[0]), key=lambda name: abs(refit([chosen[0], name]).z_norm)
    )
    final = refit(chosen)
    last = found.steps.iloc[-1]
    assert (last.I, last.expected, last.p) == pytest.approx((final.I, final.EI, final.p_norm))
    assert found.steps.p.iloc[-2] <= 0.05 < last.p
    y, X = georgia.data.PctBlack, np.column_stack([np.ones(159), table, found.vectors])
    assert found.coefficients.to_numpy() == pytest.approx(np.linalg.lstsq(X, y)[0])
    assert found.residuals.to_numpy() == pytest.approx(final.deviations.to_numpy())
    assert last.r_squared == pytest.approx(1 - found.residuals.var() / y.var())


@pytest.mark.parametrize("end", ["top", "bottom"])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_planted_maps_are_recovered(georgia, end, noise):
    maps = gs.moran_eigenvectors(georgia, k=6, end=end).modes
    planted = 3 * maps.mode_2 - 2 * maps.mode_5
    found = gs.spatial_filter(planted + np.random.default_rng(0).normal(0, noise, 159), georgia)
    assert list(found.vectors.columns) == ["mode_2", "mode_5"]
    assert found.pattern.corr(planted) > 0.999


def test_noise_needs_no_filter(georgia):
    found = gs.spatial_filter(np.random.default_rng(0).normal(size=159), georgia)
    assert found.vectors.shape == (159, 0)
    assert (found.pattern == 0).all()
    assert "0 maps chosen" in repr(found)


def test_too_few_candidates_are_reported(georgia):
    with pytest.warns(gs.GraphsegWarning, match="Raise candidates"):
        gs.spatial_filter("PctBlack", georgia, candidates=2)
