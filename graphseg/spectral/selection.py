"""Choose the eigenvector maps of a spatial filter, without refitting the regression.

Both rules follow five sums as maps are added: eᵀSe and eᵀe for the residuals e, and tr B, tr B²
and the degrees of freedom for B, which is S projected off the regressors.
"""

import numpy as np
import pandas as pd
import scipy.sparse as sp

from graphseg.counts.design import DesignMatrix
from graphseg.spectral.inference.moments import NullMoments, normal_variance
from graphseg.spectral.inference.tails import normal_test

# The candidates left out may hold this much of a covariate, beside its part that no map holds.
_COVARIATE_LEFT = 0.1
# A unit map with less than this length left beside the regressors restates them.
_SPANNED = 1e-4
_EXACT_FIT = 1e-12


def select_greedily(
    I: float, moments: NullMoments, levels: np.ndarray, shares: np.ndarray, alpha: float
) -> tuple[list[int], pd.DataFrame]:
    """Add the eigenvector of B that brings z closest to 0, until p exceeds alpha.

    `levels` are the maps' own I, and `shares` their shares of the residuals' variance.
    """
    removes = np.array([shares * levels, shares, levels, levels**2, np.ones_like(levels)])
    states = [_start(I, moments)]
    (*_, z, p), chosen = _tests(states[0]), list[int]()
    while p <= alpha and len(chosen) < min(len(levels), moments.freedom - 2):
        *_, next_z, next_p = _tests(states[-1][:, None] - removes)
        distance = np.abs(np.nan_to_num(next_z))
        distance[chosen] = np.inf
        best = int(distance.argmin())
        if distance[best] >= abs(z):
            break
        chosen.append(best)
        states.append(states[-1] - removes[:, best])
        z, p = next_z[best], next_p[best]
    return chosen, _steps(np.array(states).T)


def select_beside_covariates(
    matrix: sp.csr_array,
    moments: NullMoments,
    design: DesignMatrix,
    residuals: np.ndarray,
    maps: np.ndarray,
    alpha: float,
) -> tuple[list[int], pd.DataFrame]:
    """Add the maps that carry the covariates, and then others until p exceeds alpha.

    Choosing by the residuals alone would leave out just those maps that agree with the first
    estimate of a coefficient, and so preserve its error. The `residuals` have length 1.
    """
    excess = np.einsum("ij,ij->j", maps, matrix @ maps) - moments.mean
    order, needed = _ranked(design, residuals, maps, excess)
    basis, order = design.basis, order[: max(moments.freedom - 2, 0)]
    while True:
        added, triangle = np.linalg.qr(maps[:, order] - basis @ (basis.T @ maps[:, order]))
        if not len(spanned := np.flatnonzero(np.abs(triangle.diagonal()) < _SPANNED)):
            break
        order, needed = np.delete(order, spanned), needed - int((spanned < needed).sum())
    image = matrix @ added
    inner, fit = added.T @ image, added.T @ residuals
    own, earlier = inner.diagonal(), np.tril(inner, -1)
    reach = (image**2).sum(axis=0) - ((basis.T @ image) ** 2).sum(axis=0) - (earlier**2).sum(axis=1)
    product = fit * (2 * (residuals @ image - earlier @ fit) - fit * own)
    removes = np.array([product, fit**2, own, 2 * reach - own**2, np.ones_like(own)])
    start = _start(float(residuals @ (matrix @ residuals)), moments)
    steps = _steps(np.column_stack([start, start[:, None] - removes.cumsum(axis=1)]))
    open_steps = steps.iloc[min(needed, len(order)) :]
    is_clear = open_steps.p > alpha
    count = is_clear.idxmax() if is_clear.any() else open_steps.z.abs().idxmin()
    return order[:count].tolist(), steps.iloc[: count + 1].copy()


def _ranked(
    design: DesignMatrix, residuals: np.ndarray, maps: np.ndarray, excess: np.ndarray
) -> tuple[np.ndarray, int]:
    """Return the order in which to add the maps, and how many of the first carry the covariates.

    `excess` is each map's own I less the null mean.
    """
    # Each covariate's part that the others do not explain, which decides its coefficient.
    own_parts = np.linalg.inv(design.basis.T @ design.matrix).T[:, 1:]
    on_basis = maps.T @ design.basis
    shares = (on_basis @ (own_parts / np.linalg.norm(own_parts, axis=0))) ** 2
    is_needed = np.zeros(maps.shape[1], bool)
    for share in shares.T:
        rising = np.argsort(share)
        is_needed[rising[share[rising].cumsum() > _COVARIATE_LEFT * (1 - share.sum())]] = True
    # The rest are judged by their coefficients in the regression on all the maps.
    fit = maps.T @ residuals
    gram = np.eye(len(design.terms)) - on_basis.T @ on_basis
    fit += on_basis @ np.linalg.pinv(gram, _SPANNED**2, hermitian=True) @ (on_basis.T @ fit)
    return np.lexsort((-(fit**2) * np.abs(excess), ~is_needed)), int(is_needed.sum())


def no_selection(I: float, moments: NullMoments) -> pd.DataFrame:
    """Return the steps of a filter with no maps."""
    return _steps(_start(I, moments)[:, None])


def _start(I: float, moments: NullMoments) -> np.ndarray:
    square_trace = moments.square_trace if moments.variance else moments.trace**2 / moments.freedom
    return np.array([I, 1, moments.trace, square_trace, moments.freedom])


def _tests(states: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the residuals' I, its null mean, z and p, for the five sums."""
    product, left, trace, square_trace, freedom = states
    # A map that fits the residuals exactly leaves no pattern, and no I either.
    explained = left < _EXACT_FIT
    I, mean = product / np.where(explained, np.nan, left), trace / freedom
    variance = np.maximum(normal_variance(trace, square_trace, freedom), 0)
    return I, mean, *normal_test(I - mean, np.where(explained, 0, variance), "two-sided")


def _steps(states: np.ndarray) -> pd.DataFrame:
    columns = dict(zip(("I", "expected", "z", "p"), _tests(states), strict=True))
    return pd.DataFrame(columns | {"left": states[1]})
