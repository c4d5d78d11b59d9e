import numpy as np
import pytest

import graphseg as gs
from graphseg.estimators.ice import fit_ice, ice_change
from graphseg.plot.style import close, signed


@pytest.fixture(scope="module")
def fit():
    columns = {"privileged": "NWBIR74", "deprived": "SID74", "total": "BIR74"}
    return fit_ice(None, gs.datasets.load("sids2"), **columns, rng=1)


def test_a_share_is_mapped_with_its_own_morans_i(fit):
    ax = gs.plot.ice_map(fit, "deprived")
    moran = gs.moran(fit.areas["p_deprived"], fit.graph, permutations=0)
    assert signed(moran.I, ".3f") in ax.get_title() and signed(moran.upper, ".3f") in ax.get_title()
    close(ax.figure)


def test_a_change_has_its_own_maps(fit):
    change = ice_change(fit, fit)
    ax = gs.plot.ice_map(change, "sign")
    assert "no change" in [text.get_text() for text in ax.get_legend().get_texts()]
    close(ax.figure)
    with pytest.raises(gs.InputError, match="Choose from change"):
        gs.plot.ice_map(change, "raw")


def test_smoothed_is_drawn_against_raw(fit):
    ax = gs.plot.ice_smoothing(fit)
    drawn = np.sort(ax.collections[0].get_offsets(), axis=0)
    np.testing.assert_allclose(drawn, np.sort(fit.areas[["ice_raw", "ice"]], axis=0))
    close(ax.figure)
