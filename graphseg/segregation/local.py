"""Each area's part of an index, and a note where one area makes much of it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from graphseg.counts.brackets import Brackets
from graphseg.counts.record import Counts
from graphseg.segregation import terms
from graphseg.segregation.chosen import populations
from graphseg.segregation.ordered import RankOrder

LOCAL = ("dissimilarity", "theil")


def local_parts(counts: Counts) -> pd.DataFrame:
    """Return the parts by id, as columns ``GROUP_INDEX``. An empty area's are 0."""
    columns = {}
    for each in populations(counts):
        for name, rows in each.groups.items():
            for index in ["rank_order_theil"] if isinstance(counts, Brackets) else LOCAL:
                column = columns[f"{name}_{index}"] = np.zeros(len(counts.totals))
                column[each.counts.totals > 0] = _parts(each.people, rows, index)
    return pd.DataFrame(columns, counts.total.index)


def note(people: Counts, rows: list[int], names: Any, index: str) -> str:
    """Name any area that holds over a third of an index, and give the value without it.

    ``names`` are what to call the areas of ``people``.
    """
    parts = _parts(people, rows, index)
    if not (text := holder(parts, names)) or len(parts) < 3:
        return text
    without = _parts(people.take(np.arange(len(parts)) != parts.argmax()), rows, index).sum()
    return f"{text} Without it, the value is {without:.2f}." if without >= 0 else text


def finest_note(people: Counts, rows: list[int], names: Any) -> str:
    """Give the note on dissimilarity for a result by scale, which does not show that index."""
    if isinstance(people, Brackets) or not (text := note(people, rows, names, "dissimilarity")):
        return ""
    value = _parts(people, rows, "dissimilarity").sum()
    return f"Raw dissimilarity among the areas is {value:.2f}. {text}"


def holder(parts: np.ndarray, names: Any) -> str:
    """Name the area that holds over a third of the parts' sum, if one does."""
    if not 1e-12 < parts.sum() < 3 * parts.max() * (1 - 1e-9):
        return ""
    return f"Area {names[parts.argmax()]} holds {parts.max() / parts.sum():.0%} of it."


def _parts(people: Counts, rows: list[int], index: str) -> np.ndarray:
    """Return the parts for one group, or for several that hold everyone. NaN is undefined."""
    if isinstance(people, Brackets):
        return RankOrder(people).theil_parts()
    form = terms.theil(len(rows)) if index == "theil" else terms.DISSIMILARITY
    assert form.term is not None
    weights = people.totals / people.totals.sum()
    local = np.minimum(people.counts[rows] / people.totals, 1)
    shares = np.minimum(people.members[rows, None] / people.totals.sum(), 1)
    return weights * form.term(local, shares).sum(axis=0) / (form.scale(shares).sum() or np.nan)
