import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import graphseg as gs
from graphseg.estimators.mcmc import Posterior, Variable
from graphseg.estimators.mixture import fit_mixture
from graphseg.estimators.mixture.labels import reorder, stephens, undo_switching
from graphseg.graph.generators import lattice


def noisy_chances(rng, components, draws):
    base = rng.dirichlet(np.full(components, 0.5), 80)
    return rng.gamma(1 + 20 * base.T, size=(draws, components, 80)) / (20 + components)


@given(st.integers(2, 7), st.integers(0, 1000))
def test_stephens_undoes_any_permutations(components, seed):
    rng = np.random.default_rng(seed)
    shuffle = rng.random((60, components)).argsort(axis=1)
    shuffled = reorder(noisy_chances(rng, components, 60)[None], shuffle[None])[0]
    labels = np.take_along_axis(shuffle, stephens(shuffled), axis=1)
    assert (labels == labels[0]).all()


def test_two_chains_that_mirror_each_other_exactly_are_aligned():
    chances = noisy_chances(np.random.default_rng(0), 2, 20)
    order = stephens(np.concatenate([chances, chances[:, ::-1]]))
    assert (order[:20] == [0, 1]).all() and (order[20:] == [1, 0]).all()


def test_draws_that_have_lost_a_component_still_get_a_permutation():
    chances = noisy_chances(np.random.default_rng(0), 4, 20)
    chances[10:, 2:] = 0
    assert (np.sort(stephens(chances), axis=1) == np.arange(4)).all()


def test_every_variable_is_put_right_though_the_intercepts_overlap():
    rng = np.random.default_rng(1)
    truth = {
        "beta": rng.normal(np.arange(3)[:, None, None], 2, (2, 100, 3, 2, 2)),
        "phi": rng.normal(size=(2, 100, 3, 2, 5)),
        "share": rng.dirichlet([1, 1, 1], (2, 100)),
        "chances": noisy_chances(rng, 3, 200).reshape(2, 100, 3, -1),
    }
    odds = {"gamma": rng.normal(size=(2, 100, 3, 2)), "psi": rng.normal(size=(2, 100, 3, 5))}

    def posterior(order):
        draws = {name: reorder(values, order) for name, values in (truth | odds).items()}
        draws |= {name: draws[name][:, :, 1:] - draws[name][:, :, :1] for name in odds}
        variables = {name: Variable(("component",), field=name in ("phi", "psi")) for name in draws}
        draws |= {name: draws[name][:, 1::2] for name in ("phi", "psi")}
        draws["log_likelihood"] = rng.normal(size=(2, 100))
        return Posterior(draws, variables | {"log_likelihood": Variable()}, field_stride=2)

    found = undo_switching(posterior(rng.random((2, 100, 3)).argsort(axis=2)))
    expected = posterior(np.tile(np.arange(3), (2, 100, 1)))
    for name in ("beta", "phi", "share", "gamma", "psi"):
        np.testing.assert_allclose(found[name], expected[name], atol=1e-12)


def clusters(centres, rng):
    label = np.arange(600) % len(centres)
    values = np.array(centres)[label] + rng.normal(size=(600, 2))
    return pd.DataFrame(values, columns=["a", "b"]).assign(area=rng.integers(9, size=600)), label


def test_three_components_converge_together_from_different_labellings():
    table, label = clusters([[0, 0], [7, 9], [14, 0]], np.random.default_rng(0))
    fit = fit_mixture(table, lattice(3), area="area", outcomes=["a", "b"], components=3, rng=1)
    assert fit.converged and not fit.notes
    assert (fit.membership["component"] == label + 1).all()


@pytest.mark.filterwarnings("ignore:Not converged")
def test_chains_in_different_modes_are_reported():
    table, _ = clusters([[0, 0], [10, 17], [20, 0]], np.random.default_rng(0))
    with pytest.warns(gs.GraphsegWarning, match="settled in [23] different modes"):
        fit = fit_mixture(
            table,
            lattice(3),
            area="area",
            outcomes=["a", "b"],
            chains=6,
            draws=100,
            warmup=50,
            rng=1,
        )
    assert not fit.converged
    assert set(fit.modes["mode"]) == set(fit.chains["mode"])
    assert fit.mode_components["share"].sub(0.5).abs().between(0.12, 0.21).all()
    assert fit.modes["sd"].max() < 2 < fit.coefficients["sd"].max()
