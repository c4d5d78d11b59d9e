import numpy as np
import pandas as pd
import pytest

import graphseg as gs
from graphseg.estimators.mixture import MixturePriors, fit_mixture, simulate_mixture
from graphseg.graph.generators import lattice

pytestmark = pytest.mark.filterwarnings("ignore:Not converged")
SHORT = {"area": "area", "outcomes": ["math", "reading"], "chains": 2, "events": [], "rng": 0}
SHORT |= {"draws": 100, "warmup": 100}


@pytest.mark.filterwarnings("ignore::graphseg.GraphsegWarning")
@pytest.mark.parametrize(("base", "form"), [("scaled", "full"), ("paper", "diagonal")])
def test_overwhelming_priors_come_back_in_the_datas_units(base, form, tmp_path):
    g, big = lattice(3), 1e7
    table = simulate_mixture(g, rows=200, overlapping=True, rng=0)
    priors = MixturePriors(
        base,
        intercept_mean=[351, 342],
        intercept_sd=0.01,
        coefficient_sd=[1e-3, 2e-3],
        weight_sd=1e-3,
        sigma_df=big,
        sigma_scale=[40 * big, 70 * big],
        lambda_df=big,
        lambda_scale=3 * big,
        tau_shape=big,
        tau_scale=0.5 * big,
    )
    options = SHORT | {"draws": 1000}
    fit = fit_mixture(table, g, covariates=["income"], priors=priors, sigma=form, **options)
    expected = {"Sigma": np.diag([40, 70]), "Lambda": 3 * np.eye(2), "tau2": 0.5, "gamma": 0}
    for name, value in expected.items():
        assert abs(fit.posterior.describe(name).mean - value).max() < 0.02
    beta = fit.posterior.describe("beta")
    assert abs(beta.mean[..., 0] - [351, 342]).max() < 0.01
    unit = table["income"].std() if base == "scaled" else 1
    np.testing.assert_allclose(beta.sd[..., 1] * unit, [[1e-3, 2e-3]] * 2, rtol=0.1)
    gs.save_fit(fit, tmp_path / "fit")
    assert gs.load_fit(tmp_path / "fit").options["priors"]["intercept_mean"] == [351, 342]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"intercept_sd": 0}, "positive number"),
        ({"weight_sd": [1, 2]}, "positive number, not"),
        ({"intercept_mean": "high"}, "finite number"),
        ({"sigma_df": 5}, "give both"),
        ({"intercept_mean": [1, 2, 3]}, "3 numbers for 2 outcomes"),
        ({"lambda_df": 1, "lambda_scale": 1}, "must be over 1"),
        ({"base": "flat"}, "scaled, paper"),
    ],
)
def test_bad_priors_are_refused(given, message):
    table = simulate_mixture(g := lattice(3), rows=90, rng=0)
    with pytest.raises(gs.InputError, match=message):
        fit_mixture(table, g, priors=MixturePriors(**given), **SHORT)


def test_an_intercept_far_from_the_data_is_refused():
    table = simulate_mixture(g := lattice(3), rows=90, rng=0)
    priors = MixturePriors(intercept_mean=[350, 0])
    with pytest.raises(gs.InputError, match="intercept of 'reading'"):
        fit_mixture(table, g, priors=priors, components=1, **SHORT)


@pytest.mark.parametrize("unit", [2.0**-14, 2.0**14])
def test_the_unit_of_the_edge_weights_changes_nothing(unit):
    table = simulate_mixture(g := lattice(3), rows=300, rng=0)
    plain, other = (
        fit_mixture(table, m, **SHORT) for m in (g, gs.WeightedGraph(unit * g.adjacency))
    )
    pd.testing.assert_frame_equal(other.areas, plain.areas)


@pytest.mark.parametrize("xi", [0.2, 0.95])
def test_a_proper_car_recovers_its_smoothing(xi):
    g, rng = lattice(16), np.random.default_rng(0)
    links = g.adjacency.toarray()
    root = np.linalg.cholesky(np.diag(links.sum(axis=1)) - xi * links)
    effects, area = 3 * np.linalg.solve(root.T, rng.normal(size=(g.n, 2))), np.arange(2048) % g.n
    table = pd.DataFrame(effects[area] + rng.normal(size=(2048, 2)), columns=["math", "reading"])
    fit = fit_mixture(table.assign(area=area), g, components=1, car="proper", **SHORT)
    found = fit.parameters.loc[["xi[1]", "Lambda[1,math,math]"]]
    assert (abs(found["mean"] - [xi, 9]) < 3 * found["sd"]).all()
    assert found["sd"].iloc[0] < 0.15
