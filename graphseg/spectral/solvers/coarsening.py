"""Choose the next level of a multigrid hierarchy. Apart, because pyamg is slow to import."""

import scipy.sparse as sp
from pyamg.classical.interpolate import direct_interpolation
from pyamg.classical.split import RS
from pyamg.strength import classical_strength_of_connection


def interpolation(matrix: sp.csr_array) -> sp.csr_array | None:
    """Return Ruge and Stüben's interpolation from a coarser level, or None if there is none."""
    strong = classical_strength_of_connection(matrix, theta=0.25, norm="min")
    is_coarse = RS(strong)
    if not 0 < is_coarse.sum() < len(is_coarse):
        return None
    return sp.csr_array(direct_interpolation(matrix, strong, is_coarse))
