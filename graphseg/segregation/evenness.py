"""The classical indices of one population, each with its chance level and its interval."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property, partial

import numpy as np

from graphseg.counts.record import Counts
from graphseg.segregation import terms
from graphseg.segregation.curve import Deviations
from graphseg.segregation.intervals import Index, Measure, Spread, estimates
from graphseg.segregation.terms import Form
from graphseg.segregation.variance import Repeats, measure, summed

INDICES = ("dissimilarity", "gini", "theil", "atkinson", "isolation", "exposure", "variance_ratio")
MULTIGROUP = ("dissimilarity", "gini", "theil", "variance_ratio")
THEIL_PARTS = ("theil_between", "theil_within")


class Evenness:
    """The indices of some peopled areas, which may lie in larger ``units``, numbered from 0."""

    def __init__(self, people: Counts, units: np.ndarray | None) -> None:
        self._start, self._units = Deviations(people), units
        self._areas = _Areas(self._start.levels)

    def indices(self, rows: list[int], power: float) -> dict[str, np.ndarray]:
        """Return each index's `FIELDS`, for one group or for several that hold everyone."""
        theil = terms.theil(len(rows))
        measures = {
            "dissimilarity": self._areas.measure(terms.DISSIMILARITY, rows),
            "gini": self._areas.measure(terms.GINI, rows),
            "theil": self._areas.measure(theil, rows),
            # The curve by scale starts here.
            "variance_ratio": self._start.unsmoothed().measure(rows),
        }
        if len(rows) == 1:
            measures["hutchens"] = self._areas.measure(terms.hutchens(power), rows)
        if self._units is not None:
            measures.update(zip(THEIL_PARTS, self._split(measures["theil"], rows), strict=True))
        found = dict(zip(measures, estimates(list(measures.values())), strict=True))
        if len(rows) == 1:
            _, spread = measures["hutchens"]
            found["atkinson"] = _atkinson(found["hutchens"], spread.null_variance, power)
            # Exposure is (1 − P)(1 − V), and isolation the rest. Adjusted, both equal the ratio.
            raw, adjusted = np.split(found["variance_ratio"], [2])
            exposure = (1 - self._start.shares[rows]) * (1 - raw)
            found["exposure"] = np.append(exposure, adjusted)
            found["isolation"] = np.append(1 - exposure, adjusted)
        return found

    @cached_property
    def _larger(self) -> _Areas:
        assert self._units is not None
        people, *extremes = self._start.levels
        levels = [people.settled(people.households.estimate), *extremes]
        return _Areas([each.merged(self._units) for each in levels])

    def _split(self, theil: Measure, rows: list[int]) -> tuple[Measure, Measure]:
        """Return Theil's H between and within the larger units."""
        (whole, _), form, merged = theil, terms.theil(len(rows)), self._larger.people
        if (count := len(merged.totals)) in (1, len(self._start.totals)):
            nothing = Index(0, 0 * whole.chances), Spread(0, 0, 0, 0, -1)
            return (nothing, theil) if count == 1 else (theil, nothing)
        between, spread = self._larger.measure(form, rows)
        # Each area is compared with its unit, not with the map, which tilts its term.
        local = ((merged.counts[rows] + 0.5) / (merged.totals + 1))[:, self._units]
        shares = self._start.shares[rows, None]
        offsets = np.log(shares / local)
        if len(rows) == 1:
            offsets -= np.log((1 - shares) / (1 - local))
        within = Index(whole.value - between.value, whole.chances - between.chances)
        influences = [self._areas.influence(row, form) for row in rows]
        return (between, spread), measure(within, influences, self._areas.people, count, offsets)


class _Areas:
    """Some areas' counts at each level of noise. Work on a group is done once."""

    def __init__(self, levels: Sequence[Counts]) -> None:
        self.people, repeats = levels[0], cache(partial(Repeats, levels))
        self.influence = cache(lambda row, form: repeats(row).influence(form))

    def measure(self, form: Form, rows: list[int]) -> Measure:
        influences = [self.influence(row, form) for row in rows]
        return measure(summed(influences), influences, self.people, int(form.is_smooth))


def _atkinson(hutchens: np.ndarray, null_variance: float, power: float) -> np.ndarray:
    """Return Atkinson's index from Hutchens' x, as 1 − (1 − x)^q with q = 1/(1 − power)."""
    q = 1 / (1 - power)
    value, chance, adjusted, _, lower, upper = np.maximum(1 - hutchens, 0)
    # The mean of (1 − x)^q over the power of its mean, to second order. It cannot exceed 1 − Ex.
    curvature = 1 + q * (q - 1) / 2 * np.nan_to_num(null_variance)
    if curvature * chance ** (q - 1) > 1:
        curvature = chance ** (1 - q)
    error = q * adjusted ** (q - 1) * hutchens[3] / curvature
    adjusted, lower, upper = 1 - np.array([adjusted, lower, upper]) ** q / curvature
    return np.array([1 - value**q, 1 - chance**q * curvature, adjusted, error, lower, upper])
