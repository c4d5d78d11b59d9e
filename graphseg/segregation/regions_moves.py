"""Zones, and the two moves of the search for regions: merging neighbours, and moving a border.

``links`` is a symmetric matrix of border lengths, and ``counts`` has a row for each area and a
column for each group. The kernels are handed all their arrays, which halves the time to compile.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from graphseg._compile import kernel

_REACH = 200  # areas searched for a way round one that leaves its region
_STEEP = 100.0  # borders that are 1% over their budget cost twice the price
_FINE = 100.0  # for each person that a region lacks; misplacing one loses at most 2 of variance


@dataclass(frozen=True, eq=False)
class Zones:
    """Areas or regions: the links between each pair, and their people by zone and group."""

    links: sp.csr_array
    counts: np.ndarray

    @cached_property
    def people(self) -> np.ndarray:
        """The people in each zone."""
        return self.counts.sum(axis=1)

    @cached_property
    def variance(self) -> float:
        """Σ (G − P·N)²/N over zones and groups, where P is a group's share of everyone."""
        if np.count_nonzero(self.people) < 2:
            return 0.0
        excess = self.counts - np.outer(self.people, self.counts.sum(axis=0) / self.people.sum())
        return float(((excess**2).sum(axis=1) / self.people.clip(1e-300)).sum())

    @property
    def cut(self) -> int:
        """The number of links between zones."""
        return round(self.links.sum() / 2)

    def grouped(self, labels: np.ndarray) -> Zones:
        """Return the larger zones that labels, numbered from 0, make of these."""
        k, ends = labels.max() + 1, labels[self.links.indices]
        begins = labels.repeat(np.diff(self.links.indptr))
        apart = begins != ends
        links = sp.csr_array((self.links.data[apart], (begins[apart], ends[apart])), shape=(k, k))
        return Zones(links, np.column_stack([np.bincount(labels, row) for row in self.counts.T]))

    def overlaid(self, *divisions: np.ndarray) -> np.ndarray:
        """Return the labels of the connected parts that no border of any division crosses."""
        links = self.links.tocoo()
        inside = np.all([labels[links.row] == labels[links.col] for labels in divisions], axis=0)
        whole = sp.coo_array((inside[inside], (links.row[inside], links.col[inside])), links.shape)
        return connected_components(whole, directed=False)[1].astype(np.int64)

    def merged(self, k: int, price: float = 0.0, least: float = 0.0) -> np.ndarray:
        """Merge the cheapest pair of neighbours until ``k`` regions are left, and return labels.

        A pair costs the variance lost, less ``price`` for each link between them. Regions with
        fewer than ``least`` people go first.

        References
        ----------
        Ward (1963), Journal of the American Statistical Association 58, 236-244.
        """
        n, links, starts = len(self.counts), self.links, self.links.indptr.astype(np.int64)
        # A region's links form a chain, so that two regions' are joined in one step.
        linked, following = starts[:-1] < starts[1:], np.arange(1, links.nnz + 1)
        first, following[starts[1:][linked] - 1] = np.where(linked, starts[:-1], -1), -1
        chains = first, following, links.indices.astype(np.int64), links.data.copy()
        late = 4.0 * (self.counts.sum() + price * links.data.sum())
        parent = np.arange(n)
        queue = np.full(n, -np.inf), np.tile(parent, 2), np.full(n, -1)
        regions = parent, self.counts.copy(), self.people.copy()
        _merge(chains, queue, regions, k, (price, least, late))
        while not np.array_equal(parent, parent[parent]):
            parent = parent[parent]
        return (np.cumsum(parent == np.arange(n)) - 1)[parent]

    def annealed(
        self, labels: np.ndarray, temperatures: np.ndarray, terms: tuple, rng: np.random.Generator
    ) -> np.ndarray:
        """Offer each area on a border to a region across it at each temperature, and return labels.

        The ``terms`` are a price, a budget and a least population. The gain is the variance kept,
        less a fine for regions that are too small, and the price for each link cut, which climbs
        once they exceed the budget. A loss is accepted with probability exp(gain/temperature).
        Regions stay connected, and none vanishes.

        References
        ----------
        Kirkpatrick, Gelatt and Vecchi (1983), Science 220, 671-680.
        """
        (n, groups), k, labels = self.counts.shape, labels.max() + 1, labels.astype(np.int64)
        links = self.links
        graph = links.indptr.astype(int), links.indices.astype(int), links.data, self.counts
        luck = rng.standard_exponential(n + 1024), rng.integers(1024, size=len(temperatures))
        state = np.zeros((k, groups)), np.zeros(k), *np.zeros((4, n), np.int64)
        _anneal(graph, labels, (temperatures, *luck), terms, state)
        return labels


@kernel
def _merge(chains: tuple, queue: tuple, regions: tuple, k: int, terms: tuple) -> None:
    """Overwrite every array, leaving in ``parent`` the region that absorbed each area.

    Each region waits in a tournament tree under the ``bound`` last found for its cheapest merger,
    and the ``winner`` merges if its cost has not risen since.
    """
    (first, following, neighbors, lengths), (bound, winner, link_to) = chains, queue
    (parent, counts, people), (price, least, late) = regions, terms
    n = left = len(people)
    for match in range(n - 1, 0, -1):
        winner[match] = winner[2 * match]
    while left > k and bound[winner[1]] < np.inf:
        a, best, partner, last = winner[1], np.inf, -1, -1
        link, first[a] = first[a], -1
        while link >= 0:  # keep one link to each neighbouring region
            b, after = neighbors[link], following[link]
            while parent[b] != b:
                parent[b] = parent[parent[b]]
                b = parent[b]
            if b != a and link_to[b] >= 0:
                lengths[link_to[b]] += lengths[link]
            elif b != a:
                last = link if last < 0 else last
                link_to[b], neighbors[link], following[link], first[a] = link, b, first[a], link
            link = after
        link = first[a]
        while link >= 0:
            b, cost = neighbors[link], 0.0
            if people[a] > 0 and people[b] > 0:
                for g in range(counts.shape[1]):
                    gap = counts[a, g] / people[a] - counts[b, g] / people[b]
                    cost += gap * gap
                cost *= people[a] * people[b] / (people[a] + people[b])
            cost -= price * lengths[link]
            if least > 0 and people[a] >= least and people[b] >= least:
                cost += late
            if cost < best:
                best, partner = cost, b
            link_to[b], link = -1, following[link]
        if best <= bound[a]:
            parent[partner], left, best = a, left - 1, -np.inf
            following[last], first[partner] = first[partner], -1
            people[a] += people[partner]
            for g in range(counts.shape[1]):
                counts[a, g] += counts[partner, g]
        bound[a], match = best, (n + a) >> 1
        while match > 0:
            one, other = winner[2 * match], winner[2 * match + 1]
            winner[match], match = other if bound[other] < bound[one] else one, match >> 1


@kernel
def _anneal(graph: tuple, labels: np.ndarray, schedule: tuple, terms: tuple, state: tuple) -> None:
    """Overwrite ``labels``, and ``state``, which starts as zeros.

    ``foreign`` counts each area's neighbours in other regions.
    """
    (starts, neighbors, lengths, counts), (temperatures, luck, shifts) = graph, schedule
    (price, budget, least), (sums, sizes, foreign, resting, marks, queue) = terms, state
    n, groups, stamp, cut = len(labels), counts.shape[1], 0, 0.0
    for a in range(n):
        for g in range(groups):
            sums[labels[a], g] += counts[a, g]
            sizes[labels[a]] += counts[a, g]
        for link in range(starts[a], starts[a + 1]):
            foreign[a] += labels[neighbors[link]] != labels[a]
            cut += (labels[neighbors[link]] != labels[a]) * lengths[link] / 2
    for sweep in range(len(temperatures)):
        for a in range(n):
            if foreign[a] == 0 or sweep < resting[a] or foreign[a] == starts[a + 1] - starts[a]:
                continue
            old, begin, end = labels[a], starts[a], starts[a + 1]
            link = begin + (shifts[sweep] * (end - begin) >> 10)
            while labels[neighbors[link]] == old:
                link = link + 1 if link + 1 < end else begin
            new, longer, people = labels[neighbors[link]], 0.0, 0.0
            for link in range(begin, end):
                there = labels[neighbors[link]]
                longer += lengths[link] * ((there == old) * 1.0 - (there == new))
            over = (cut + longer / 2) / budget - 1
            gain = -price * longer * (1 + _STEEP * over * (over > 0))
            old_before = old_after = new_before = new_after = 0.0
            for g in range(groups):
                moved, giver, taker = counts[a, g], sums[old, g], sums[new, g]
                people += moved
                old_before += giver * giver
                old_after += (giver - moved) * (giver - moved)
                new_before += taker * taker
                new_after += (taker + moved) * (taker + moved)
            old_size, new_size = sizes[old] - people, sizes[new] + people
            gain += old_after / (old_size + 1e-9) - old_before / (sizes[old] + 1e-9)
            gain += new_after / (new_size + 1e-9) - new_before / (sizes[new] + 1e-9)
            if old_size < least or sizes[new] < least:
                was, now = (sizes[old], sizes[new]), (old_size, new_size)
                for size, sign in ((was[0], 1), (was[1], 1), (now[0], -1), (now[1], -1)):
                    # The square lets people pass through a region that is only just large enough.
                    if size < least:
                        gain += sign * (_FINE * (least - size) * (2 - size / least) + 2 * people)
            if gain < -temperatures[sweep] * luck[a + shifts[sweep]]:
                continue
            # The area may leave if its neighbours in the region can reach each other without it.
            stamp += 2
            for link in range(begin, end):
                if labels[neighbors[link]] == old:
                    marks[neighbors[link]], queue[0] = stamp, neighbors[link]
            marks[a] = marks[queue[0]] = stamp + 1
            head, tail, unreached = 0, 1, end - begin - foreign[a] - 1
            while unreached > 0 and head < tail and head < _REACH:
                for link in range(starts[queue[head]], starts[queue[head] + 1]):
                    b = neighbors[link]
                    if labels[b] == old and marks[b] <= stamp:
                        unreached -= marks[b] == stamp
                        marks[b], queue[tail], tail = stamp + 1, b, tail + 1
                head += 1
            if unreached > 0:
                resting[a] = sweep + head // 8  # a long search is not soon repeated
                continue
            labels[a], foreign[a], sizes[old], sizes[new] = new, 0, old_size, new_size
            cut += longer
            for g in range(groups):
                sums[old, g] -= counts[a, g]
                sums[new, g] += counts[a, g]
            for link in range(begin, end):
                b = neighbors[link]
                foreign[a] += labels[b] != new
                foreign[b] += (labels[b] == old) * 1 - (labels[b] == new)
