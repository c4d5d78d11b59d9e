import numpy as np
import pytest

import graphseg as gs
from graphseg.plot.style import close
from tests.estimators.mcmc.toy_sampler import fit_toy


@pytest.fixture(scope="module")
def fit():
    return fit_toy(rng=1, draws=450, thin=2)


def test_the_slowest_parameters_come_first(fit):
    figure = gs.plot.traces(fit)
    titles = [ax.get_title("left") for ax in figure.axes]
    assert titles == list(fit.parameters.sort_values("ess_bulk").index)
    close(figure)


def test_one_areas_trace(fit):
    figure = gs.plot.traces(fit, "effect[03]")
    sweeps, path = figure.axes[0].get_lines()[2].get_data()
    np.testing.assert_array_equal(sweeps, fit.posterior["clock"][2])
    np.testing.assert_array_equal(path, fit.posterior["effect"][2, :, 3])
    close(figure)
    with pytest.raises(gs.InputError, match=r"no 'effect\[9\]'"):
        gs.plot.traces(fit, "effect[9]")
