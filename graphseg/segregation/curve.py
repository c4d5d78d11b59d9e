"""Segregation S at some diffusion times: its value, its chance level and its variance.

The measure is a quadratic form Q = dᵀHd in the deviations d = g − Pn, where H = Σ e^(−tμ)ψψᵀ
without the constant mode. Written over people, or over households, it is a sum over pairs plus a
diagonal, and its variance follows as for a U-statistic. Arrays have the areas along their last
axis, and the times along their first.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import Any

import numpy as np

from graphseg.counts.noise import dispersion
from graphseg.counts.record import Counts
from graphseg.segregation.intervals import Index, Measure, Spread
from graphseg.spectral.solvers.heat import Heat

# Times by areas in one stage, so that the temporaries of a large map stay in the cache.
_CELLS = 32_768


class Deviations:
    """How each group's share departs from an even spread. Every area of ``people`` has some."""

    def __init__(self, people: Counts) -> None:
        self.people, self.totals, self.everyone = people, people.totals, float(people.totals.sum())
        self.shares, self.local = people.members / self.everyone, people.counts / self.totals
        self.deviations = self.local - self.shares[:, None]
        # The counts and their design effects: as estimated, and then at any extremes of noise.
        self.levels = [people, *people.extremes()]
        self.effects = np.array([each.effects for each in self.levels])
        self._noises: dict[tuple[int, ...], Noise] = {}

    def noise(self, rows: list[int]) -> Noise:
        """Return how some groups' counts vary, taken together."""
        if (key := tuple(rows)) not in self._noises:
            self._noises[key] = Noise(self, rows)
        return self._noises[key]

    def unsmoothed(self) -> Stage:
        """Return the stage before any diffusion, which needs no map: the variance ratio's."""
        traces, ones = np.full((3, 1), len(self.totals) - 1.0), np.ones((1, len(self.totals)))
        return Stage(self, self.deviations[None], self.deviations[None], traces, ones)

    def stages(self, heat: Heat, times: np.ndarray) -> Iterator[tuple[np.ndarray, Stage]]:
        """Yield the state of the diffusion at a few times at once, with their positions."""
        pencil, step = heat.pencil, max(_CELLS // len(self.totals), 1)
        for near in heat.batches(times / 2):
            found = heat.diffuse(self.deviations[:-1], times[near] / 2, twice=True)
            found = np.concatenate([found, -found.sum(axis=1, keepdims=True)], axis=1)
            for first in range(0, len(near), step):
                own = np.arange(first, min(first + step, len(near)))
                traces, diagonals = heat.sums(times[near[own]])
                parts = np.minimum(diagonals + pencil.piece_shares, 1)
                smoothed = found[own], found[own + len(near)]
                yield near[own], Stage(self, *smoothed, traces + pencil.n_pieces - 1, parts)


class Noise:
    """What the variance of a measure of some groups needs from their counts alone."""

    def __init__(self, start: Deviations, rows: list[int]) -> None:
        people, totals = start.people, start.totals
        self.shares, self.local = start.shares[rows, None], start.local[rows]
        self.covariance = self.shares * (np.eye(len(rows)) - self.shares.T)
        self.diversity = float(self.covariance.trace())
        self.parts = self.covariance.diagonal() / self.diversity
        self.effects = self.parts @ people.effects[rows]
        self.weights = totals * self.effects
        self.usual = float(self.weights.sum()) / start.everyone
        self.dispersion = fmean(dispersion(people.counts[k], people.effects[k]) for k in rows)
        # An area's variance is estimated from pairs of its people who differ.
        self.lone = totals < 2 * self.effects
        self._unbiased = totals * ~self.lone / np.maximum(totals - self.effects, 1)
        seen = (self.local * (1 - self.local)).sum(axis=0) @ (self._unbiased * totals)
        # The variance within areas, as a share of chance's.
        self.mixing = float(seen / (totals @ ~self.lone or 1) / self.diversity)

    def variance(self, slopes: np.ndarray, lone_slopes: np.ndarray | None = None) -> Any:
        """Return Σ Var(slope·count). An area too small to hold a pair takes the map's mean."""
        found = _variance(slopes, self.local) @ (self._unbiased * self.weights)
        if self.lone.any():
            lone_slopes = slopes[..., self.lone] if lone_slopes is None else lone_slopes
            found += self.mixing * _variance(lone_slopes, self.shares) @ self.weights[self.lone]
        return found


@dataclass(frozen=True)
class Stage:
    """The diffusion at some times t.

    ``halfway`` and ``smoothed`` are each group's shares less P, after t/2 and t. ``traces`` are
    Σ e^(−tμ) at t, 2t and 3t. ``parts`` are nᵢΣ e^(−tμ)ψᵢ² over all modes: the part that each area
    makes up of its own neighbourhood.
    """

    start: Deviations
    halfway: np.ndarray
    smoothed: np.ndarray
    traces: np.ndarray
    parts: np.ndarray

    @cached_property
    def diagonal(self) -> np.ndarray:
        """Each Hᵢᵢ."""
        return np.maximum(self.parts / self.start.totals - 1 / self.start.everyone, 0)

    def chances(self, effects: np.ndarray) -> np.ndarray:
        """Return E for each row of design effects, by time."""
        weights, everyone = effects * self.start.totals, self.start.everyone
        rooms = np.maximum(everyone - weights.sum(axis=1) / everyone, 1e-9)
        return weights @ self.diagonal.T / rooms[:, None]

    def measure(self, rows: list[int]) -> Measure:
        """Return V, whose adjusted value is S, for some groups taken together."""
        start, noise = self.start, self.start.noise(rows)
        totals, unit = start.totals, start.everyone * noise.diversity
        value = (self.halfway[:, rows] ** 2).sum(axis=1) @ totals / unit
        index = Index(value, self.chances(noise.parts @ start.effects[:, rows]))

        # A fraction of a person varies no more than a whole one.
        diagonal, tilts = np.minimum(self.diagonal, 1), 1 - 2 * noise.shares
        own, lone, lone_slopes = noise.effects * diagonal, noise.lone, None
        # An area's slope leaves out the pair of its people that estimates its variance.
        slopes = 2 * self.smoothed[:, rows] - (own + value[:, None])[:, None] * tilts
        if lone.any():
            itself = (diagonal * totals)[..., None, lone] * (noise.local[:, lone] - noise.shares)
            lone_slopes = slopes[..., lone] + 2 * (own[..., None, lone] * tilts - itself)
        null, third, growth, recounted, unequal = self._dealt(noise, own, index)
        # The slopes are estimated from noisy neighbours, which counts the pairs twice.
        variance = noise.variance(slopes, lone_slopes) - recounted * noise.mixing**2
        variance += unequal * noise.mixing
        if start.people.total_variances.any():
            variance += self._size_slopes(rows, value) ** 2 @ start.people.total_variances
        scale = unit * index.room
        cumulants = variance / scale**2, null / scale**2, third / scale**3, growth / scale**2
        return index, Spread(*cumulants, index.least, noise.mixing)

    def _dealt(self, noise: Noise, own: np.ndarray, index: Index) -> tuple:
        """Return Q's variance and third cumulant by chance, and the rate at which S raises the one.

        Then come the pairs' part that estimated slopes add again, and the part from clusters of
        unequal size.
        """
        covariance, effects, weights = noise.covariance, noise.effects, noise.weights
        squared, (once, twice, thrice) = covariance @ covariance, self.traces
        second, third = squared.trace(), np.vdot(squared, covariance)
        # A rare group's count is skewed, which adds to every cumulant.
        tilts = 1 - 2 * noise.shares[:, 0]
        rarity, unmixed = tilts @ covariance @ tilts, self.parts**2
        alone = unmixed.sum(axis=-1)
        mixed = np.maximum(twice - alone, 0)
        squares = (mixed * noise.usual**2 + unmixed @ effects**2) / (mixed + alone)
        selves, uneven = weights * own**2, own - index.chance[:, None]
        pairs = 2 * second * np.maximum(twice * squares - selves.sum(axis=-1), 0)
        # Clusters of unequal size make the diagonal vary too, where an area holds several.
        unequal = selves @ np.maximum(1 - effects / self.start.totals, 0) ** 2
        unequal *= (noise.dispersion - 1) * rarity
        varied = uneven * uneven
        skewed = 4 / 3 * pairs * index.chance + rarity * ((varied * uneven) @ (weights * effects))
        linear = 4 * weights.sum() * second * twice / (once + 1e-300)
        crowding = 1 + np.maximum(index.adjusted, 0) * rarity / second
        return (
            pairs + rarity * (varied @ weights) + unequal,
            8 * third * thrice * squares**1.5 + skewed * rarity / noise.diversity,
            linear + pairs * rarity / second,
            (pairs - 4 * second * (selves @ ~noise.lone)) * crowding,
            unequal,
        )

    def _size_slopes(self, rows: list[int], value: Any) -> np.ndarray:
        """Approximate how Q − V·N·P(1 − P) moves with each area's total, at the same shares."""
        start, noise, smoothed = self.start, self.start.noise(rows), self.smoothed[:, rows]
        # A larger area also takes more of each mode's norm, which adds up to Q over the map.
        squares = (smoothed**2).sum(axis=-2)
        norms = squares * (start.everyone / (squares @ start.totals + 1e-300))[..., None]
        slopes = 2 * smoothed - value[..., None, None] * (1 - 2 * noise.shares)
        moved = (slopes * start.deviations[rows]).sum(axis=-2)
        return moved - value[..., None] * noise.diversity * (norms + 1)


def _variance(values: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """The variance of one draw among the rows, where any chance left over draws 0."""
    weighted = chances * values
    return (weighted * values).sum(axis=-2) - weighted.sum(axis=-2) ** 2
