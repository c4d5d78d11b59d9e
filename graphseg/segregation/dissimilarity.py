"""Dissimilarity among smoothed shares, at some diffusion times: its value, chance and variance.

With sᵢ the share after half the time, D = Σ nᵢ|sᵢ − P| / 2NP(1 − P). By chance, sᵢ varies as the
share of mᵢ independent people would, where mᵢ follows from the heat kernel's diagonal.
"""

from __future__ import annotations

import numpy as np
from scipy.special import gammaln

from graphseg.segregation.curve import Stage
from graphseg.segregation.intervals import Index, Measure, Spread
from graphseg.spectral.solvers.heat import Heat

_SAMPLE = 4096
# The error that the chance level c of a rare group leaves in the adjusted value, over c³.
_DOUBT = 0.2
# Var|z| for a standard normal z.
_FOLDED = 1 - 2 / np.pi


class Dissimilarity:
    """The dissimilarity of the groups in some ``rows`` of the counts, at a stage's ``times``."""

    def __init__(self, stage: Stage, rows: list[int], heat: Heat, times: np.ndarray) -> None:
        self._stage, self._rows, start = stage, rows, stage.start
        self._shares = start.shares[rows, None]
        self._halfway = stage.halfway[:, rows]
        self._sums = abs(self._halfway) @ start.totals
        variances = self._by_chance()
        deviations = np.sqrt(self._shares * (1 - self._shares) * variances)
        # The slope of |s − P| is its sign, softened where noise decides it, and diffused back.
        signs = np.tanh(self._halfway / deviations[0])
        signs -= (signs @ start.totals / start.everyone)[..., None]
        self._slopes = heat.diffuse(signs, times / 2, error=0.03)
        # Some of a large map's areas show well enough how far its shares are from normal.
        some = slice(None, None, 1 + len(start.totals) // _SAMPLE)
        ratios = self._mean_distances(variances[..., some], some) @ start.totals[some]
        ratios /= deviations[..., some] @ start.totals[some]
        self._chances = deviations @ start.totals * ratios

    def _by_chance(self) -> np.ndarray:
        """Each 1/mᵢ, by level of noise, time, group and area."""
        stage, start = self._stage, self._stage.start
        effects = start.effects[:, None, self._rows]
        usual = (effects @ start.totals / start.everyone)[..., None]
        # An area's own people give this much of its variance: 4 times its part, in a wide kernel.
        own = (1 - ((1 - stage.parts) ** 2) ** 2)[:, None]
        scaled = stage.diagonal[:, None] / np.maximum(1 - usual / start.everyone, 1e-9)
        return ((usual + own * (effects - usual)) * scaled).clip(1e-30, 1)

    def _mean_distances(self, variances: np.ndarray, areas: slice) -> np.ndarray:
        """Return each E|sᵢ − P| by chance.

        A share with only a few members is not normal. It is binomial if an area's own people make
        it up, and nearer a beta distribution the more that households and the kernel weigh people
        unequally. The weights of the three were fitted to people dealt at random over blocks.
        """
        rare, parts = np.minimum(self._shares, 1 - self._shares), self._stage.parts[:, None, areas]
        found = np.sqrt(2 / np.pi * rare * (1 - rare) * variances)
        if (few := variances * (6 + 24 * parts) > rare).any():
            unequal = [[self._stage.start.noise([row]).dispersion] for row in self._rows]
            p, parts, unequal = (np.broadcast_to(x, few.shape)[few] for x in (rare, parts, unequal))
            size = 1 / variances[few]
            # The binomial's and the beta's mean deviations have one form, de Moivre's.
            members, strength = size * p, np.maximum(size - 1, 1e-9)
            a = np.array([np.floor(members) + 1, strength * p])
            b = np.array([size + 1, strength]) - a
            logs = a * np.log(p) + b * np.log1p(-p) + gammaln(a + b) - gammaln(a) - gammaln(b)
            binomial, beta = 2 * np.exp(logs) / [size, strength]
            smooth = beta + (found[few] - beta) * members**2 / (members**2 + 5)
            found[few] = smooth + (binomial - smooth) * parts ** (0.9 + 0.35 / members) / unequal
        return found

    def measure(self, rows: list[int]) -> Measure:
        """Return D for some of the groups, taken together."""
        start, (once, twice, _) = self._stage.start, self._stage.traces
        noise, own = start.noise(rows), [self._rows.index(row) for row in rows]
        unit = 2 * start.everyone * noise.diversity
        value = self._sums[:, own].sum(axis=1) / unit
        index = Index(value, self._chances[..., own].sum(axis=-1) / unit)
        adjusted, least, scale = index.adjusted, index.least, (unit * index.room) ** 2

        tilts = 2 * np.maximum(adjusted, 0)[:, None, None] * (1 - 2 * noise.shares)
        variance = noise.variance(slopes := self._slopes[:, own] - tilts)
        if start.people.total_variances.any():
            # A survey's totals are estimates too, which moves the areas' weights.
            moved = (slopes * self._halfway[:, own]).sum(axis=1)
            moved -= (moved @ start.totals / start.everyone)[:, None]
            variance += moved**2 @ start.people.total_variances
        # By chance the terms of two areas, or of two groups, have their correlation's square.
        deviations = np.sqrt(noise.covariance.diagonal())
        groups = (noise.covariance**2 / deviations).sum(axis=1) @ (1 / deviations)
        null = _FOLDED * groups * noise.weights.sum() * twice / (once + 1e-300) / scale
        third, growth = -1.5 * null**2 / least, -2 * null / least
        doubt = (_DOUBT * index.chance**3) ** 2
        variance = variance / scale + doubt * (1 - adjusted) ** 2
        return index, Spread(variance, null + doubt, third, growth, least)
