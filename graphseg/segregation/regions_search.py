"""Search for connected regions that keep much of the variance between areas, with short borders."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from graphseg._progress import task
from graphseg.segregation.regions_moves import Zones

_PRICE = 0.07  # borders 1% shorter are worth 0.07% of the variance kept
_TIDY = 0.85  # the budget for cut links, as a share of those that Ward's method cuts
_UNTIDY = 0.89  # a share of them that calls for a second search
_SLACK = 1.02  # by which annealing may overrun its budget
_SHORT, _LONG = 20, 200  # sweeps of annealing


@dataclass(frozen=True)
class _Goal:
    """What a search wants: ``k`` regions of ``least`` people, within a budget of cut links."""

    k: int
    least: float
    variance: float
    price: float
    budget: float

    def merit(self, zones: Zones, labels: np.ndarray) -> tuple[float, bool, float, float]:
        """Rank a division by enough people, enough variance, tidiness, and then net variance."""
        regions = zones.grouped(labels)
        lack = (self.least - regions.people).clip(0).sum().round(6)
        keeps = regions.variance >= self.variance * (1 - 1e-12)
        untidy = keeps * max(regions.cut, _SLACK * self.budget)
        return -lack, keeps, -untidy, regions.variance - self.price * regions.cut

    def annealed(
        self, zones: Zones, labels: np.ndarray, heat: float, sweeps: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Move borders. More than ``k`` regions may be smaller, and have longer borders."""
        share = self.k / (labels.max() + 1)
        cooling = heat * np.r_[0.1 ** np.linspace(0, 1, sweeps), 0, 0, 0]
        terms = self.price, self.budget / share**0.5, self.least * share
        return zones.annealed(labels, cooling, terms, rng)

    def divided(self, zones: Zones, rng: np.random.Generator) -> np.ndarray:
        """Make too many regions, and then anneal and merge in turn until ``k`` are left."""
        labels = np.arange(n := len(zones.people))
        size = min(n, round(self.k * rng.uniform(1.2, 4)))
        heat = rng.uniform(0.05, 0.25) * self.variance / n
        while True:
            price, least = 2 * self.price * rng.random(), self.least * self.k / size
            labels = zones.grouped(labels).merged(size, price, least)[labels]
            labels = self.annealed(zones, labels, heat, _SHORT, rng)
            if size == self.k:
                return labels
            size = max(self.k, int(size * 0.7))

    def restarted(self, areas: Zones, rng: np.random.Generator, *known: np.ndarray) -> np.ndarray:
        """Merge the areas into small parts that respect the known borders, and divide those."""
        size = min(len(areas.people), round(self.k * rng.uniform(8, 40)))
        part = areas.overlaid(areas.merged(size, self.price * rng.random()), *known)
        parts = areas.grouped(part)
        tries = self.divided(parts, rng), self.divided(parts, rng)
        return max(tries, key=partial(self.merit, parts))[part]

    def improved(
        self, areas: Zones, best: np.ndarray, rounds: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Anneal the best division so far and a fresh one, in turn, and return the best of all."""
        latest, heat = best, self.price + self.variance / len(best)
        with task("Regions", rounds) as advance:
            for turn in range(rounds):
                aim, cut = self, areas.grouped(best).cut
                if turn > 2 and cut > _SLACK * self.budget:
                    # Shorter borders have kept too little, so ask for less.
                    budget = max(self.budget, cut * rng.uniform(0.85, 0.98))
                    aim = replace(self, budget=budget, price=self.price * rng.uniform(0.1, 1))
                start = aim.restarted(areas, rng, best, latest) if turn % 2 else best
                latest = aim.annealed(areas, start, heat * rng.uniform(0.1, 1.4), _LONG, rng)
                best = max(best, latest, key=partial(self.merit, areas))
                advance()
        return best


def search(areas: Zones, k: int, least: float, rng: np.random.Generator) -> np.ndarray:
    """Return the labels of ``k`` connected regions, of ``least`` people each if any such are found.

    Ward's clustering of the areas' shares sets the variance to beat and the budget of cut links.
    """
    n, starts = len(areas.people), _ward(areas, k)
    goal = _goal(areas, starts, least)
    if any(np.bincount(labels, areas.people).min() < least for labels in starts):
        # Regions that are too small are no fair standard, so let them grow first.
        free = replace(goal, budget=np.inf)
        starts = [free.annealed(areas, labels, goal.price, _LONG, rng) for labels in starts]
        goal = _goal(areas, starts, least)
    best = max(starts, key=partial(goal.merit, areas))
    best = goal.improved(areas, best, int(np.clip(1_500 / n**0.5, 4, 40)), rng)
    if areas.grouped(best).cut > _UNTIDY * areas.grouped(starts[-1]).cut:
        # Both of Ward's results may be too much to beat at once. Small maps can afford to persist.
        goal = _goal(areas, starts[-1:], least)
        best = goal.improved(areas, best, min(100_000 // n, 120), rng)
    return best


def _goal(areas: Zones, divisions: list[np.ndarray], least: float) -> _Goal:
    """Aim to keep more than any of these divisions, with shorter borders than any."""
    rivals = [areas.grouped(labels) for labels in divisions]
    variance, cut = max(each.variance for each in rivals), max(min(each.cut for each in rivals), 1)
    return _Goal(len(rivals[0].people), least, variance, _PRICE * variance / cut, _TIDY * cut)


def _ward(areas: Zones, k: int) -> list[np.ndarray]:
    """Cluster the areas' shares by Ward's method, unweighted.

    The result turns on the shares given to empty areas, so try the map's and their neighbours'.
    """
    people = areas.people[:, None]
    overall = np.tile(areas.counts.sum(axis=0) / people.sum(), (len(people), 1))
    shares = np.divide(areas.counts, people, out=overall, where=people > 0)
    found = [Zones(areas.links, shares).merged(k)]
    if len(empty := np.flatnonzero((areas.people == 0) & (np.diff(areas.links.indptr) > 0))):
        around = areas.links[empty]
        for _ in range(30):
            shares[empty] = around @ shares / around.sum(axis=1)[:, None]
        found.append(Zones(areas.links, shares).merged(k))
    return found
