"""Fitting the Fay-Herriot model. An area with no direct estimate has precision 0."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import scipy.sparse as sp
from scipy.optimize import brentq, minimize
from scipy.special import expit

from graphseg._progress import task
from graphseg.errors import ConvergenceError
from graphseg.graph.core import WeightedGraph
from graphseg.spectral.solvers.factor import Factor

METHODS = ("reml", "moments")
_STEP = 0.02  # of finite differences, in log σ² and logit ρ
_LOGIT_LIMIT = 9.0
# The likelihood is flat where ρ nears 0 or 1, so the parameters' variance is capped.
_MOST_VARIANCE = 4.0
_USUAL_LOGIT_VARIANCE = 2.0


@dataclass(frozen=True)
class Effects:
    """A fit's numbers, before they get their labels.

    ``variances`` is the part of ``mse`` that would remain if σ² and ρ were known: g₁ + g₂.
    """

    estimates: np.ndarray
    mse: np.ndarray
    variances: np.ndarray
    coefficients: np.ndarray
    covariance: np.ndarray
    area_variance: float
    rho: float | None = None


def independent_effects(
    y: np.ndarray, precision: np.ndarray, x: np.ndarray, method: str, positive: bool
) -> Effects:
    """Fit independent area effects, with the second-order MSE of Prasad and Rao's kind.

    ``positive`` gives σ, that of a logit, a weak prior that keeps it above zero and finite.
    """
    count = np.count_nonzero(precision)

    def regression(variance: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        weights = precision / (1 + variance * precision)
        covariance = _inverse((x.T * weights) @ x)
        return weights, covariance, covariance @ (x.T @ (weights * y))

    def equation(variance: float) -> float:
        weights, covariance, beta = regression(variance)
        squares = (y - x @ beta) ** 2
        if method == "moments":
            return weights @ squares - (count - x.shape[1])
        slope = weights**2 @ (squares + _leverage(x, covariance)) - weights.sum()
        return variance * slope + 1 - variance / _USUAL_LOGIT_VARIANCE if positive else slope

    def deviance(variance: float) -> float:
        weights, covariance, beta = regression(variance)
        logs = np.log1p(variance * precision).sum() - np.linalg.slogdet(covariance)[1]
        return logs + weights @ (y - x @ beta) ** 2 + (_penalty(variance) if positive else 0)

    observed = precision > 0
    largest = count * np.var(y[observed]) + np.max(1 / precision[observed])
    largest += positive * _USUAL_LOGIT_VARIANCE
    variance = min(_peaks(equation, min(1e-3 / precision.max(), 1e-3), 2 * largest), key=deviance)
    weights, covariance, beta = regression(variance)
    kept = 1 / (1 + variance * precision)  # the regression's share of the estimate
    spread, bias = 2 / (weights @ weights), 0.0
    if method == "moments":
        spread = 2 * count / weights.sum() ** 2
        bias = 2 * (count * (weights @ weights) - weights.sum() ** 2) / weights.sum() ** 3
    known = kept * variance + kept**2 * _leverage(x, covariance)
    mse = known + kept**2 * (2 * spread * weights - min(bias, variance))
    return Effects(y - kept * (y - x @ beta), mse, known, beta, covariance, float(variance))


def _penalty(variance: float) -> float:
    """Return −2 log of a Rayleigh density for σ, whose mode is the usual variance's root."""
    return variance / _USUAL_LOGIT_VARIANCE - np.log(variance)


def _peaks(slope: Callable[[float], float], small: float, large: float) -> list[float]:
    """Return where a slope falls through zero, and 0 itself if the slope starts below."""
    grid = np.append(0.0, np.geomspace(small, large, 60))
    rising = np.array([slope(point) > 0 for point in grid])
    falls = np.flatnonzero(rising[:-1] & ~rising[1:])
    roots = [brentq(slope, grid[i], grid[i + 1], xtol=1e-14 * grid[i + 1]) for i in falls]
    return roots if rising[0] else [0.0, *roots]


def _leverage(x: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    return ((x @ covariance) * x).sum(axis=1)


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """Invert at unit diagonal, since covariates differ widely in scale."""
    scale = np.outer(*[np.diag(matrix) ** -0.5] * 2)
    return np.linalg.inv(matrix * scale) * scale


class _CarModel:
    """The restricted likelihood, through a sparse factor of K = Q/σ² + diag(precision)."""

    def __init__(
        self, y: np.ndarray, precision: np.ndarray, x: np.ndarray, graph: WeightedGraph
    ) -> None:
        self.y, self.precision, self.x = y, precision, x
        self.laplacian, self.identity = graph.matrix("L"), sp.eye_array(graph.n)
        self.factor = Factor(self.laplacian + self.identity)
        self.log_determinant = cache(self._log_determinant)

    def _log_determinant(self, rho: float) -> float:
        self.factor.update(rho * self.laplacian + (1 - rho) * self.identity)
        return self.factor.log_determinant

    def solve(self, point: np.ndarray) -> tuple[float, Effects]:
        """Return −2 log-likelihood and the fit at (log σ², logit ρ). Its MSE holds only g₂."""
        variance, rho = float(np.exp(point[0])), float(expit(point[1]))
        prior_logs = self.log_determinant(rho) - len(self.y) * point[0]
        prior = (rho * self.laplacian + (1 - rho) * self.identity) / variance
        self.factor.update(prior + sp.diags_array(self.precision))
        data = np.column_stack([self.x, self.y])
        weighted = self.precision[:, None] * data
        smoothed = self.factor.solve(weighted)
        rest = data - smoothed
        cross = weighted.T @ rest  # [X y]ᵀ V⁻¹ [X y], by Woodbury's identity
        covariance = _inverse(cross[:-1, :-1])
        beta = covariance @ cross[:-1, -1]
        logs = self.factor.log_determinant - prior_logs - np.linalg.slogdet(covariance)[1]
        estimates = smoothed[:, -1] + rest[:, :-1] @ beta
        g2 = _leverage(rest[:, :-1], covariance)
        deviance = logs + cross[-1, -1] - beta @ cross[:-1, -1]
        return float(deviance), Effects(estimates, g2, g2, beta, covariance, variance, rho)


def car_effects(
    y: np.ndarray,
    precision: np.ndarray,
    x: np.ndarray,
    graph: WeightedGraph,
    plain: Effects,
    positive: bool,
) -> Effects:
    """Fit Leroux's CAR effects by REML, starting from the fit with independent effects."""
    from graphseg.spectral.solvers.selected_inverse import inverse_diagonal

    offset = x @ plain.coefficients  # taken off, so that the likelihood is not a small difference
    model = _CarModel(y - offset, precision, x, graph)
    typical = np.log(max(plain.area_variance, 0.01 / np.median(precision[precision > 0])))
    with task("Fitting the CAR effect"):
        start = min(
            ([typical + lift, logit] for lift, logit in ((0, -3), (1, 0), (0, 3), (1.5, 3))),
            key=lambda point: model.solve(np.array(point))[0],
        )
        found = minimize(
            lambda point: model.solve(point)[0] + positive * _penalty(np.exp(point[0])),
            start,
            method="Nelder-Mead",
            bounds=[(typical - 9, typical + 15), (-_LOGIT_LIMIT, _LOGIT_LIMIT)],
            options={"initial_simplex": start + np.eye(3, 2, -1), "xatol": 1e-4, "fatol": 1e-6},
        )
        if not found.success:
            raise ConvergenceError(
                f"The CAR effect's likelihood has no clear peak: {found.message}"
            )
        if plain.area_variance == 0 and found.x[0] < typical - 6:
            return replace(plain, rho=0.0)
        g3 = _parameter_error(model, found.x)
        fit = model.solve(found.x)[1]
        known = inverse_diagonal(model.factor) + fit.mse
    beta = fit.coefficients + plain.coefficients
    estimates, mse = fit.estimates + offset, known + 2 * g3
    return replace(fit, estimates=estimates, mse=mse, variances=known, coefficients=beta)


def _parameter_error(model: _CarModel, peak: np.ndarray) -> np.ndarray:
    """Return g₃ = ∇θ̂ᵀ · Cov(σ², ρ) · ∇θ̂ for each area, from finite differences at the peak."""
    near = {
        (i, j): model.solve(peak + _STEP * np.array([i, j])) for i in (-1, 0, 1) for j in (-1, 0, 1)
    }
    f = np.array([deviance for deviance, _ in near.values()]).reshape(3, 3)
    mixed = (f[2, 2] - f[2, 0] - f[0, 2] + f[0, 0]) / 4
    curvature = [[np.diff(f[:, 1], 2)[0], mixed], [mixed, np.diff(f[1], 2)[0]]]
    information, axes = np.linalg.eigh(np.array(curvature) / (2 * _STEP**2))
    ends = ((1, 0), (-1, 0)), ((0, 1), (0, -1))
    slopes = np.column_stack([near[a][1].estimates - near[b][1].estimates for a, b in ends])
    return (slopes / (2 * _STEP) @ axes) ** 2 @ (1 / np.maximum(information, 1 / _MOST_VARIANCE))
