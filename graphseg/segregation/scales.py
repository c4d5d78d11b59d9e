"""Segregation as a curve over the size of neighbourhoods, counted in people."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from math import isnan
from numbers import Real
from typing import Any, Unpack

import numpy as np
import pandas as pd

from graphseg._progress import task
from graphseg._records import Rows
from graphseg.counts.brackets import Brackets
from graphseg.counts.record import TOO_SMALL, Counts
from graphseg.counts.rows import own_ids
from graphseg.errors import InputError, few, warn
from graphseg.graph.core import GraphLike, WeightedGraph, as_graph
from graphseg.places import PlaceKeywords
from graphseg.segregation.chosen import Measured, Population, chosen_counts, populations
from graphseg.segregation.curve import Deviations
from graphseg.segregation.dissimilarity import Dissimilarity
from graphseg.segregation.intervals import FIELDS, estimates
from graphseg.segregation.local import finest_note
from graphseg.segregation.modes import Links
from graphseg.segregation.ordered import RankOrder
from graphseg.segregation.ranking import ROUND_SIZES, league
from graphseg.segregation.zoning import fingerprint
from graphseg.spectral.solvers.heat import Heat, heat_kernel

_OF_ISOLATION = ["segregation", "se", "lower", "upper", "remaining", "variance_ratio", "chance"]
_OF_EVENNESS = [f"dissimilarity{end}" for end in ("", "_se", "_lower", "_upper", "_raw", "_chance")]
_EMPTY = dict.fromkeys(_OF_ISOLATION + _OF_EVENNESS, np.nan)
# The columns that hold the `FIELDS` of V, and then of D.
_MEASURES = ["variance_ratio", "chance", "segregation", "se", "lower", "upper"]
_MEASURES += [f"dissimilarity{end}" for end in ("_raw", "_chance", "", "_se", "_lower", "_upper")]
LEADING = ["dissimilarity", "dissimilarity_lower", "dissimilarity_upper"]
_ROUNDING = 1e-9
# The share of the people who may live in pieces smaller than a neighbourhood.
_MOST_IN_SCRAPS = 0.2


@dataclass(frozen=True, repr=False, eq=False)
class Scales(Measured):
    """Each group's segregation at several sizes of neighbourhood.

    Attributes
    ----------
    table
        One row for each ``group`` and size (``people``). ``dissimilarity`` is net of chance, with
        its 95% interval from ``dissimilarity_lower`` to ``dissimilarity_upper``;
        ``dissimilarity_raw`` and ``dissimilarity_chance`` are D and its chance level.
        ``segregation`` is S, which measures isolation, with ``se``, ``lower`` and ``upper``.
        ``remaining`` is S over its value at the smallest size, where that exceeds chance.
        ``variance_ratio`` and ``chance`` are V and E. ``members``, ``population`` and ``areas``
        count the group, all people and the peopled areas. Where a row is empty, ``reason`` says
        why. ``note`` names any area that holds over a third of the areas' own dissimilarity. The
        other columns record the noise, the neighbours and the areas, for `change`.
    finest
        The same columns at the smallest size, by group: the measures of the areas themselves.
    smallest, largest
        The sizes that the map resolves: from its people over its peopled areas, until over a fifth
        of them live in separate pieces that are smaller than a neighbourhood.
    members
        The number of people in each named group.
    population
        The number of people on the map.
    versus
        The group that each is set against, or None for everyone else.
    """

    smallest: float
    largest: float
    _curves: list[_Curves]
    _finest: Rows

    @cached_property
    def finest(self) -> pd.DataFrame:
        """See the class."""
        return pd.DataFrame(self._finest).set_index("group")

    def smoothed(self, people: float | Iterable[float] | None = None) -> pd.DataFrame:
        """Return each group's share of the neighbourhood around each area, by id.

        These are the shares after diffusion for half the time, whose dissimilarity is D and whose
        variance ratio is V. For one size the columns are the groups. For several, by default those
        of `table`, they are named ``GROUP_SIZE``. An empty area has a share if people are within
        its reach.
        """
        # Under `versus`, each group has its share of its own pair, and not of everyone.
        curves = [each for each in self._curves if each.counts.versus is None] or self._curves
        sizes = check_sizes(self.table["people"] if people is None else people)
        resolved = np.all([each.resolves(sizes) for each in curves], axis=0)
        if not (resolved.any() if people is None else resolved.all()):
            raise InputError(next(filter(None, (each.refusal(sizes) for each in curves))))
        columns = {
            name if isinstance(people, Real) else f"{name}_{size:.12g}": shares
            for each in curves
            for name, by_size in each.smoothed(sizes[resolved]).items()
            for size, shares in zip(sizes[resolved], by_size, strict=True)
        }
        return pd.DataFrame(columns, index=curves[0].counts.total.index)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"results": self.table, "finest": self.finest}

    def _preview(self) -> pd.DataFrame:
        shown = _OF_ISOLATION[:4] if "brackets" in self.table else [*LEADING, "segregation"]
        return self.table.set_index(["group", "people"])[shown]

    def _title(self) -> str:
        what = "Dissimilarity by size of neighbourhood, with 95% intervals, and isolation S"
        if "brackets" in self.table:
            what = "The rank-order variance ratio by size of neighbourhood, net of chance"
        return f"{what}\nThe map resolves {range_text(self.smallest, self.largest)}"


def scales(
    groups: Any,
    graph: GraphLike,
    *,
    total: Any = None,
    people: float | Iterable[float] | None = None,
    versus: Any = None,
    ordered: bool = False,
    percent: bool = False,
    moe: Any = None,
    total_moe: Any = None,
    ignore_margins: bool = False,
    household_size: float | None = None,
    missing: str = "error",
    **places: Unpack[PlaceKeywords],
) -> Any:
    """Measure segregation in neighbourhoods of several sizes, counted in people.

    Area i has nᵢ people, gᵢ of them in the group; N = Σnᵢ and P = Σgᵢ/N. With the modes of
    Lψ = μ·diag(n)ψ and a diffusion time t, there are T = Σ e^(−tμ) neighbourhoods of N/T people.
    A separate piece with fewer people than that counts as one neighbourhood, and is left out of the
    mean. With sᵢ the share smoothed for the time t/2::

        D = Σ nᵢ|sᵢ − P| / 2NP(1 − P)        V = Σ nᵢ(sᵢ − P)² / NP(1 − P)

    Each is given net of chance, as (value − chance)/(1 − chance): ``dissimilarity`` from D, and
    ``segregation`` (S) from V. Dissimilarity compares groups and places. S measures isolation, so
    it also grows with a group's size. The measures are graphseg's own.

    Parameters
    ----------
    groups
        Counts of people: columns, sums and labels such as ``["Black=NH_BLACK", "ASIAN+AMIN"]``,
        or arrays or Series. Nobody may be in two. Several groups add the group ``all``: them and
        everyone else at once.
    graph
        The map. Empty areas still join their neighbours, and nothing is filled in.
    total
        The number of people in each area. By default, the sum of two or more groups.
    people
        Sizes of neighbourhood. By default 1, 2 and 5 times the powers of ten that the map resolves.
    versus
        A group to set each of the others against. Everyone else is then left out, of the sizes too.
    ordered
        The groups are six or more brackets, from lowest to highest. The one group is then ``all``,
        whose V and S are the rank-order variance ratio, and which has no dissimilarity.
    percent, moe, total_moe, ignore_margins, household_size
        What the counts are, as in `indices`. By default, margins beside their estimates are used,
        and the intervals allow for people who settle singly or in households.
    missing
        ``"error"``, or ``"drop"`` to treat an area with a missing count as empty.
    **places
        ``where``, ``aggregate``, ``by``, ``islands`` and the rest: see `Places`.

    Returns
    -------
    Scales, or with ``by`` a League
        The intervals are for the measure's mean over populations that the same local shares could
        have given.

    Examples
    --------
    >>> import graphseg as gs
    >>> g = gs.datasets.load("sids2")
    >>> found = gs.scales("NWBIR74", g, total="BIR74", people=10_000, household_size=1)
    >>> found.table[["dissimilarity", "segregation"]].round(2).to_numpy().tolist()
    [[0.25, 0.1]]
    """
    sizes = None if people is None else check_sizes(people)
    options = {"versus": versus, "percent": percent, "household_size": household_size}
    options |= {"moe": moe, "total_moe": total_moe, "ignore_margins": ignore_margins}
    options |= {"ordered": ordered, "missing": missing}
    graph = as_graph(graph)
    chosen, counts = chosen_counts(groups, graph, total, places, **options)
    source = chosen.source
    rule = {
        "neighbors": graph.rule.neighbors or ("mutual" if graph.is_symmetric else "one-way"),
        "degree": round(source.adjacency.nnz / source.n, 1),
        "edge_weights": source.rule.weights,
    }
    names = np.asarray(source.ids if (ids := own_ids(source.data)) is None else ids, object)
    if chosen.places and places.get("islands", "keep") == "keep":
        source = Links.of(source, chosen.places.values())
    found = chosen.each(partial(_measure, sizes, missing, ordered, rule), source, counts, names)
    return league(found, chosen, places.get("by"))


def check_sizes(people: Any) -> np.ndarray:
    """Return distinct sizes in the order given, as integers if all are whole."""
    try:
        sizes = np.array(people if np.isscalar(people) else list(people), dtype=float, ndmin=1)
    except (TypeError, ValueError):
        sizes = np.empty(0)
    if sizes.ndim != 1 or not sizes.size or not ((sizes > 0) & (sizes < 1e15)).all():
        raise InputError(f"`people=` is {people!r}. Give one or more positive numbers of people.")
    return pd.unique(sizes if (sizes % 1).any() else sizes.astype(np.int64))


def round_sizes(smallest: float, largest: float) -> np.ndarray:
    """Return 1, 2 and 5 times the powers of ten in a range, or else one size in its middle."""
    low, high = np.searchsorted(ROUND_SIZES, np.array([smallest, largest]) * (1 - _ROUNDING))
    if low < high:
        return ROUND_SIZES[low:high]
    middle = np.sqrt(smallest * largest)
    rounded = float(f"{middle:.2g}")
    return check_sizes(rounded if smallest < rounded < largest else middle)


def range_text(smallest: float, largest: float) -> str:
    """Return a range of sizes, rounded inward so that both ends can be asked for."""
    return f"{np.ceil(smallest):,.0f} to {np.floor(largest):,.0f} people"


def _measure(
    sizes: np.ndarray | None,
    missing: str,
    ordered: bool,
    rule: dict[str, Any],
    graph: WeightedGraph | Links,
    counts: Counts,
    areas: np.ndarray,
) -> Scales:
    links = graph if isinstance(graph, Links) else Links.of(graph)
    counts = counts.complete(missing)
    if ordered:
        counts, rule = Brackets.of(counts), rule | {"brackets": len(counts.names)}
    compared = {_Curves(links, each.counts): each for each in populations(counts)}
    if not (linked := [curves for curves in compared if curves.is_linked]):
        raise InputError(
            "Too few of the people live in areas that are linked, so no neighbourhood can grow. "
            'Join the map\'s pieces with `islands="connect"`.'
        )
    smallest, largest = max(c.smallest for c in linked), min(c.largest for c in linked)
    sizes = round_sizes(smallest, largest) if sizes is None else sizes
    islands = "connected" if links.connected else "kept" if links.pieces.any() else "none"
    recorded = rule | {"islands": islands, "zoning": fingerprint(counts.total)}
    if counts.versus is not None:
        recorded["versus"] = str(counts.versus.name)
    found = [rows for c, each in compared.items() for rows in c.rows(each, sizes, recorded, areas)]
    records = [row for rows in found for row in rows[1:]]
    return Scales(counts, records, smallest, largest, linked, [rows[0] for rows in found])


class _Curves:
    """Some groups' diffusion among one population. It keeps no factor, since places are many."""

    def __init__(self, links: Links, counts: Counts) -> None:
        self._links, self.counts = links, counts
        self._times: dict[float, float] = {}
        pieces = np.bincount(links.pieces, counts.totals)
        self._pieces = np.sort(pieces[pieces > 0])
        self._below = np.append(0, np.cumsum(self._pieces))
        areas, self._everyone = int(np.count_nonzero(counts.totals)), float(self._below[-1])
        last = np.searchsorted(self._below, _MOST_IN_SCRAPS * self._everyone, side="right") - 1
        self.smallest = self._everyone / max(areas, 1)
        self.largest = float(self._pieces[last]) if areas else 0.0
        self.is_linked = areas > len(self._pieces) and self.largest > self.smallest

    def resolves(self, sizes: np.ndarray) -> np.ndarray:
        """Flag the sizes within the range."""
        low, high = self.smallest * (1 - _ROUNDING), self.largest * (1 + _ROUNDING)
        return (low <= sizes) & (sizes <= high) & self.is_linked

    def refusal(self, sizes: np.ndarray) -> str:
        """Say why some of these sizes cannot be measured, if any cannot."""
        if not len(sizes := sizes[~self.resolves(sizes)]):
            return ""
        text = f"The map resolves neighbourhoods of {range_text(self.smallest, self.largest)}"
        text = f"{text}, not of {few(f'{size:,.12g}' for size in sizes)}."
        if len(self._pieces) > 1 and sizes.max() > self.largest:
            text += (
                " Over a fifth of its people live in separate pieces that are smaller. "
                'Join them with `islands="connect"`.'
            )
        return text

    def smoothed(self, sizes: np.ndarray) -> dict[str, np.ndarray]:
        """Return each group's smoothed shares, by size and area."""
        heat = heat_kernel(pencil := self._links.pencil(self.counts.totals))
        shares = self.counts.counts[:-1, pencil.rows] / pencil.masses
        smooth = heat.diffuse(shares, self._times_for(heat, sizes) / 2).transpose(2, 1, 0)
        whole = pencil.on_all_rows(smooth.reshape(pencil.n, -1)).T.clip(0, 1)
        return dict(zip(self.counts.names, np.split(whole, len(shares)), strict=True))

    def rows(
        self, among: Population, sizes: np.ndarray, recorded: dict[str, Any], areas: np.ndarray
    ) -> Iterator[Rows]:
        """Yield each group's rows: at the smallest size, and then at these."""
        people, groups = among.people, among.groups
        resolved = np.append(self.is_linked, self.resolves(sizes))
        defined = {name: rows for name, rows in groups.items() if rows}
        numbers = {name: np.full((len(resolved), len(_MEASURES)), np.nan) for name in groups}
        if defined and self.is_linked:
            heat = heat_kernel(self._links.pencil(self.counts.totals))
            times = np.append(0, self._times_for(heat, sizes[resolved[1:]]))
            for name, found in _measures(people, defined, heat, times).items():
                numbers[name][resolved] = found
        if defined and not resolved.all():
            warn(self.refusal(sizes))
        for name, rows in groups.items():
            if reason := "" if rows else among.reason(name):
                warn(f"{reason[:-1]}, so the segregation of {name} is undefined.")
            facts = people.facts(name) | {"smallest": self.smallest, "largest": self.largest}
            facts |= recorded
            facts["note"] = finest_note(people, rows, areas[self.counts.totals > 0])
            table: Rows = []
            for size, own in zip([self.smallest, *sizes.tolist()], numbers[name], strict=True):
                row: dict[str, Any] = {"group": name, "people": size, **_EMPTY, **facts}
                row.update(zip(_MEASURES, own.tolist(), strict=True), reason="")
                table.append(row)
                if table[0]["lower"] > 0:
                    row["remaining"] = row["segregation"] / table[0]["segregation"]
                if isnan(row["segregation"]):
                    row["reason"] = reason or self.refusal(np.array([size])) or TOO_SMALL
            yield table

    def _times_for(self, heat: Heat, sizes: np.ndarray) -> np.ndarray:
        """Solve T = (N − Nₛ)/k + m, where m pieces with Nₛ people in all are smaller than k."""
        new = np.array([size for size in sizes.tolist() if size not in self._times])
        scraps = np.searchsorted(self._pieces, new * (1 - _ROUNDING))
        traces = (self._everyone - self._below[scraps]) / new + scraps - len(self._pieces)
        self._times.update(zip(new.tolist(), heat.times_for(traces).tolist(), strict=True))
        return np.array([self._times[size] for size in sizes.tolist()])


def _measures(
    people: Counts, groups: dict[str, list[int]], heat: Heat, times: np.ndarray
) -> dict[str, np.ndarray]:
    """Return each group's `_MEASURES` by time. Brackets have no dissimilarity."""
    order = RankOrder(people) if isinstance(people, Brackets) else None
    needed = sorted({row for rows in groups.values() for row in rows})
    found = np.full((len(groups), 2, len(times), len(FIELDS)), np.nan)
    with task("Neighbourhoods", len(times)) as advance:
        for places, stage in (order.start if order else Deviations(people)).stages(heat, times):
            if order:
                ratios = estimates([order.variance_ratio(stage, k) for k in range(len(places))])
                found[0, 0, places] = ratios[:: len(order.shares) + 1]  # without the profiles
            else:
                kinds = stage, Dissimilarity(stage, needed, heat, times[places])
                both = estimates([kind.measure(rows) for rows in groups.values() for kind in kinds])
                found[:, :, places] = both.reshape(len(groups), 2, len(places), -1)
            advance(len(places))
    return dict(zip(groups, np.dstack([found[:, 0], found[:, 1]]), strict=True))
