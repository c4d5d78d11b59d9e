"""Dispersed starting values on the data's scale."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

_ROUNDS = 5
_MOST_ROWS = 5000


def dispersed_clusters(
    rng: np.random.Generator, values: np.ndarray, design: np.ndarray, components: int
) -> tuple[np.ndarray, np.ndarray]:
    """Cluster a resample's residuals around random rows; give coefficients and covariances.

    Each chain has its own resample and its own seeds, chosen far apart as in k-means++. A few
    rounds of k-means then move them off outliers, where a component would be born empty.
    """
    chosen = rng.integers(len(values), size=min(len(values), _MOST_ROWS))
    values, design = np.nan_to_num(values[chosen]), design[chosen]
    slopes = np.linalg.lstsq(design, values, rcond=None)[0]
    residuals = values - design @ slopes
    unit = residuals.std(axis=0) + 1e-6
    points = residuals / unit
    centres = _seeds(rng, points, components)
    for _ in range(_ROUNDS):
        label = cdist(points, centres).argmin(axis=1)
        for k in np.unique(label):
            centres[k] = points[label == k].mean(axis=0)
    beta = np.tile(slopes.T, (components, 1, 1))
    beta[:, :, 0] += centres * unit
    variance = ((points - centres[label]).var(axis=0) + 1e-4) * unit**2
    return beta, np.tile(np.diag(variance), (components, 1, 1))


def _seeds(rng: np.random.Generator, points: np.ndarray, count: int) -> np.ndarray:
    """Add seeds one by one: of a few far candidates, the one that brings all points nearest."""
    centres = points[rng.integers(len(points), size=1)]
    for _ in range(count - 1):
        gap = cdist(points, centres).min(axis=1) ** 2 + 1e-12
        candidates = points[rng.choice(len(points), size=4, p=gap / gap.sum())]
        left = np.minimum(gap[:, None], cdist(points, candidates) ** 2).sum(axis=0)
        centres = np.vstack([centres, candidates[left.argmin()]])
    return centres
