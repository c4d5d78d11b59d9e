import numpy as np
import pytest
import scipy.sparse as sp

import graphseg as gs
from graphseg.graph.matrices import WEIGHTS, moran_matrix
from graphseg.spectral.solvers.certificate import certify_end


@pytest.fixture(scope="module")
def georgia():
    return gs.datasets.load("georgia")


@pytest.mark.parametrize("weights", WEIGHTS)
def test_the_intervals_hold_the_true_ends(georgia, weights):
    values = gs.spectrum(georgia, weights, end="bottom").values
    found = gs.bounds(georgia, weights, solver="ldl", certify=True)
    for proof, true in zip(found.certificates, values[[0, -1]], strict=True):
        assert proof.beyond == 0
        assert proof.interval[0] <= true <= proof.interval[1] < proof.interval[0] + 1e-6


@pytest.mark.parametrize("end", ["top", "bottom"])
@pytest.mark.parametrize("weights", ["A", "P", "L", "M"])
@pytest.mark.parametrize("rank", [2, 4])
def test_a_later_eigenvalue_is_refused(georgia, weights, end, rank):
    mode = gs.spectrum(georgia, weights, k=rank, end=end).modes.to_numpy()[:, -1]
    proof = certify_end(moran_matrix(georgia, weights), mode, end, budget=1e9)
    assert not proof.certified
    assert proof.beyond == rank - 1


@pytest.mark.parametrize("graph", [gs.generators.cycle(6), gs.generators.lattice(60)])
def test_symmetric_maps_are_certified(graph):
    for weights in "APLM":
        assert all(
            proof.certified for proof in gs.bounds(graph, weights, certify=True).certificates
        )


def test_a_factorisation_with_large_growth_is_not_trusted():
    # Just past the eigenvalue 0 the first pivots are tiny, and the later ones huge.
    star = np.zeros((300, 300))
    star[0, 1:] = star[1:, 0] = 100
    vector = np.r_[0.0, 1, -1, np.zeros(297)]
    proof = certify_end(sp.csr_array(star), vector, "top", budget=1e9)
    assert not proof.certified
    assert "rounding" in proof.reason


def test_a_proof_over_the_budget_says_so(georgia):
    with pytest.warns(gs.GraphsegWarning, match="not certified.*memory budget"):
        found = gs.bounds(georgia, "A", memory=1e-6, certify=True)
    assert not found.to_frame()["certified"].item()
