import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest

import graphseg as gs
from graphseg.estimators.mixture import fit_mixture, simulate_mixture
from graphseg.estimators.mixture.data import prepare
from graphseg.estimators.mixture.residuals import clustering_tables
from graphseg.graph.generators import lattice

pytestmark = pytest.mark.filterwarnings("ignore:Not converged")
SCORES = {"area": "area", "outcomes": ["math", "reading"]}


@pytest.mark.parametrize(("spatial", "weights"), [("none", "L"), ("full", "P")])
def test_clustering_is_left_only_without_area_effects(spatial, weights):
    table = simulate_mixture(g := lattice(8), rows=4000, rng=0).query("area != 5")
    options = {"chains": 2, "draws": 50, "warmup": 100, "rng": 0}
    fit = fit_mixture(table, g, **SCORES, spatial=spatial, weights=weights, **options)
    means = table.groupby("area")["math"].mean()
    np.testing.assert_allclose(fit.residuals["least_squares_math"], means - table["math"].mean())
    np.testing.assert_allclose(
        fit.residuals["model_math"], means - fit.areas["mean_math"].drop(5), atol=1e-6
    )
    p = fit.residual_tests.groupby("residual")["p"].min()
    assert p["least_squares"] < 0.01 and (p["model"] < 0.01) == (spatial == "none")
    assert gs.plot.mixture_residuals(fit, "reading", model=False).collections


@pytest.mark.parametrize("between", [0, 1])
def test_the_test_holds_its_level_on_skewed_rows_in_areas_of_unequal_size(between):
    g, rng, p = gs.datasets.load("sids2"), np.random.default_rng(0), []
    node = np.repeat(np.arange(g.n), 1 + g.data["BIR74"].to_numpy(dtype=int) // 300)
    names = list("abcdefghij")
    for _ in range(10):
        values = rng.gamma(3, size=(len(node), 10)) + rng.normal(0, between, (g.n, 10))[node]
        table = pd.DataFrame(values, columns=names).assign(area=g.ids[node])
        data = prepare(table, g, area="area", outcomes=names)
        p += list(clustering_tables(data, {}, np.zeros((1, 10, g.n)), "P")["residual_tests"]["p"])
    assert len(p) == 100 and kstest(p, "uniform").pvalue > 0.01 and np.mean(np.less(p, 0.05)) < 0.11
