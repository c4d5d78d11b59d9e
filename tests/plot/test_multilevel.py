import numpy as np
import pytest

import graphseg as gs
from graphseg.estimators.multilevel import fit_multilevel, simulate_multilevel

pytestmark = pytest.mark.filterwarnings("ignore:.*Not converged")


@pytest.fixture(scope="module")
def fit():
    shares = dict.fromkeys(["_a", "b", "c", "d"], 0.03)
    table = simulate_multilevel({"ward": 10, "area": 8}, [0.2, 0.05], shares, rng=0)
    table.loc[17, "b"] = 600
    names = {"levels": ["ward", "area"], "groups": list(shares), "total": "people"}
    return fit_multilevel(table, **names, chains=1, draws=100, ladder=False, rng=0)


def test_every_variance_is_drawn_beside_its_group(fit):
    ax = gs.plot.scale_variances(fit)
    groups = [label.get_text() for label in ax.get_yticklabels()]
    variances = fit.variances.set_index(["level", "group"])["variance"]
    for line, level in zip(ax.lines, fit.levels, strict=False):
        assert np.array_equal(line.get_xdata(), variances[level][groups])


def test_each_correlation_lies_where_its_groups_meet(fit):
    ax = gs.plot.group_correlations(fit, "ward")
    matrix = ax.collections[0].get_array()
    across = [label.get_text() for label in ax.get_xticklabels()]
    down = [label.get_text() for label in ax.get_yticklabels()]
    for pair in fit.correlations.query("level == 'ward'").itertuples():
        assert matrix[down.index(pair.other), across.index(pair.group)] == pair.correlation


def test_outlying_units_are_named(fit):
    assert gs.plot.effect_quantiles(fit).texts[0].get_text() == "area17 (b)"
    assert gs.plot.effect_quantiles(fit, "area", "b").texts[0].get_text() == "area17"


def test_a_map_needs_a_graph(fit):
    with pytest.raises(gs.InputError, match="with a graph"):
        gs.plot.relative_rates(fit, "b")
