"""Cautions on reading Moran's I, after section 8 of Duchin, Murphy and Weighill.

The paper says when each applies in words. The thresholds that make them rules are ours.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from graphseg.errors import few
from graphseg.graph.links import row_sums
from graphseg.spectral.bounds import degree_ratio
from graphseg.spectral.results import Moran

__all__ = ["advice"]

# The largest degree, as a multiple of the mean, from which hubs can dominate A and P.
UNEVEN = 2.5
# The spread of degrees, over their mean, from which a map is not close to a lattice.
IRREGULAR = 0.15
# Nearer the null mean than this position, unlike patterns share one value of I.
EXTREME = 0.75
# One variable's standard deviation is this many times another's.
UNLIKE_SPREAD = 3.0
# A standard deviation below this share of the mean is a faint pattern.
FAINT = 0.05


@dataclass(frozen=True)
class Reading:
    """The facts of a result that advice rests on. Unlike the result, it holds no graph."""

    map: str
    variable: str
    weights: str
    negative: bool
    position: float
    hub_ratio: float
    degree_spread: float
    mean: float
    sd: float

    @classmethod
    def of(cls, result: Moran, map: str | None = None) -> "Reading":
        """Take the facts from a result. Readings with the same `map` are of one map."""
        degrees = row_sums(result.graph._links.undirected)
        return cls(
            map=map or result.graph.name or "this map",
            variable=result.variable,
            weights=result.weights,
            negative=result.weights in ("A", "P", "M") and min(0, result.EI) > result.I,
            position=result.position,
            hub_ratio=degree_ratio(result.graph),
            degree_spread=float(degrees.std() / degrees.mean()),
            mean=float(result.values.mean()),
            sd=float(np.std(result.values.to_numpy())),
        )


def advice(results: Iterable[Moran | Reading]) -> list[str]:
    """Return a sentence or two for each caution whose case arises among the results."""
    readings = [r if isinstance(r, Reading) else Reading.of(r) for r in results]
    notes = (rule(readings) for rule in (_uneven, _ranking, _negative, _amplitude))
    return [note for note in notes if note]


def _names(readings: list[Reading], field: str) -> list[str]:
    return list(dict.fromkeys(getattr(reading, field) for reading in readings))


def _uneven(readings: list[Reading]) -> str | None:
    uneven = [r for r in readings if r.hub_ratio >= UNEVEN and r.weights not in ("M", "M2")]
    if not uneven:
        return None
    return (
        f"Degrees are uneven in {few(_names(uneven, 'map'))}: the largest is up to "
        f"{max(r.hub_ratio for r in uneven):.1f} times the mean. M is the better measure there, "
        "since a few areas with many neighbours cannot dominate it."
    )


def _ranking(readings: list[Reading]) -> str | None:
    notes = []
    middling = _names([r for r in readings if abs(r.position) < EXTREME], "variable")
    if middling and len(_names(readings, "variable")) > 1:
        notes.append(
            f"I is middling for {few(middling)}. Very different patterns share such values, "
            "so they do not rank variables by segregation."
        )
    if len(_names(readings, "map")) > 1:
        notes.append(
            "Neither I nor its position ranks maps: each graph has a range and patterns of its own."
        )
    return " ".join(notes)


def _negative(readings: list[Reading]) -> str | None:
    negative = [r for r in readings if r.negative and r.degree_spread >= IRREGULAR]
    if not negative:
        return None
    return (
        f"I is negative for {few(_names(negative, 'variable'))}. On an irregular map that is no "
        "sign of integration: a few areas unlike their neighbours can produce it."
    )


def _amplitude(readings: list[Reading]) -> str | None:
    faint = [r for r in readings if r.sd < FAINT * abs(r.mean)]
    cause = f"{few(_names(faint, 'variable'))} varies little about its mean" if faint else None
    for name in _names(readings, "map"):
        by_spread = sorted((r for r in readings if r.map == name), key=lambda r: r.sd)
        low, high = by_spread[0], by_spread[-1]
        if high.sd >= UNLIKE_SPREAD * low.sd:
            cause = (
                f"{high.variable} varies {high.sd / low.sd:,.1f} times as much as {low.variable}"
            )
    if cause is None:
        return None
    return f"{cause}, which I ignores. Where amplitude matters, use the H¹ norm (h1)."
