import numpy as np

import graphseg as gs
from graphseg.spectral.solvers.davidson import _Subspace
from graphseg.spectral.solvers.problem import Problem


def test_the_basis_stays_orthonormal_when_new_vectors_lie_mostly_in_it():
    problem = Problem(gs.generators.lattice(20).adjacency, np.empty((0, 400)))
    space, fresh = _Subspace(problem, 1.0, 40), problem.random_vectors(40)
    space.extend(fresh[:1].copy())
    for vector in fresh[1:]:
        space.extend((space.basis[-1] + 0.2 * vector / np.linalg.norm(vector))[None])
    np.testing.assert_allclose(space.basis @ space.basis.T, np.eye(40), atol=1e-13)
