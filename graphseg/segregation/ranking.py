"""League tables: places in rank order, with the ranks that each could hold."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from graphseg._records import Rows
from graphseg.areas.places import place_names
from graphseg.counts.record import ALL
from graphseg.errors import InputError, counted
from graphseg.places import Places, Selection

USUAL_SIZE = 10_000
ROUND_SIZES = np.outer(10 ** np.arange(15), [1, 2, 5]).ravel()
# Every measure falls to 0 as one neighbourhood nears a whole place, so a place must hold several.
FEWEST = 5
_RANKS = ["rank", "best_rank", "worst_rank"]
_NUMBERS = ["people", "population", "areas", "smallest", "largest", "estimate", "low", "high"]
_NUMBERS += ["units_missing"]
_OF_BRACKETS = {"index": "rank_order_theil", "people": "rank_order_variance_ratio"}


@dataclass(frozen=True, repr=False, eq=False)
class League(Places):
    """The results of `scales` or `indices` by place, with ranks for each group and size or index.

    `scales` ranks by ``dissimilarity``, or brackets by ``segregation``, and `indices` ranks by
    ``adjusted``; ``rank`` 1 is the highest.
    ``best_rank`` and ``worst_rank`` count the places whose intervals lie wholly above and below.
    A place needs five neighbourhoods of the size, or five peopled areas for `indices`, and after
    `lookup` all its units: ``units_missing`` counts those that it lacks. Where it has no rank,
    ``unranked`` says why. ``name`` is its name, if it has a code and the data name it.
    The rows are in rank order for one group at one size, and otherwise by place.
    """

    def standings(self) -> pd.DataFrame:
        """Return every place's dissimilarity, and for `scales` at the size that suits most.

        Brackets have a rank-order index instead, which the column ``measure`` names.
        """
        return pd.concat(standings(self.rows), ignore_index=True)

    def local(self) -> pd.DataFrame:
        """Return each area's ``place``, and its parts of that place's indices: `Indices.local`."""
        if not (self.results and all(hasattr(each, "local") for each in self.results.values())):
            raise InputError(
                "Only places that `indices` has just measured have their areas' parts."
            )
        parts = {place: result.local() for place, result in self.results.items()}
        return pd.concat(parts, names=["place"]).reset_index(level=0)

    def _preview(self) -> pd.DataFrame:
        shown = ["group", "people", *_RANKS, "place", "name", "estimate"]
        table = self.standings()
        kept = table.dropna(subset="rank").filter(shown).dropna(axis=1, how="all")
        return kept.rename(columns={"estimate": table["measure"][0]})


def league(found: Any, chosen: Selection, by: Any) -> Any:
    """Rank and name the places of what `Selection.each` returned. A lone result passes through."""
    if chosen.places is None:
        return found
    table = chosen.source if isinstance(chosen.source, pd.DataFrame) else chosen.source.data
    rows = found.rows
    if names := place_names(table, by, chosen.places):
        rows = [{"place": row["place"], "name": names.get(row["place"]), **row} for row in rows]
    return League(**vars(found) | {"rows": ranked(rows)})


def ranked(rows: Rows) -> Rows:
    """Return rows with the columns and the order of a `League`. They may come from several maps."""
    if not any(row.get("place") for row in rows):
        return rows
    table, key, _ = _numbers(rows, ["group", "index", "reason"])
    table["unranked"] = _unranked(table, key)
    ranks, entered = np.full((len(table), 3), -1), table[table["unranked"] == ""]
    falling = -table[["estimate", "low", "high"]].to_numpy()
    for own in entered.groupby(["group", key]).groups.values():
        value, low, high = falling[own].T
        ranks[own, 0] = np.searchsorted(np.sort(value), value) + 1
        ranks[own, 1] = np.searchsorted(np.sort(low), high) + 1
        ranks[own, 2] = np.searchsorted(np.sort(high), low, side="right")
    is_one = table["group"].nunique() == table[key].nunique() == 1
    order = np.lexsort((ranks[:, 0], ranks[:, 0] < 0)) if is_one else range(len(rows))
    cells = np.column_stack([np.where(ranks < 0, np.array(None), ranks), table["unranked"]])
    return [rows[k] | dict(zip([*_RANKS, "unranked"], cells[k], strict=True)) for k in order]


def standings(rows: Rows, sizes: Any = None) -> Iterator[pd.DataFrame]:
    """Yield a table of every place, for each group and size, from `ranked` rows.

    ``estimate``, ``low`` and ``high`` are of the ranked ``measure``, and ``label`` tells the places
    apart. A place that has no row at a size gets one, which says why.
    """
    table, key, name = _numbers(rows, list(dict.fromkeys(name for row in rows for name in row)))
    table = table.reindex(columns=table.columns.union(["graph", "name"], sort=False))
    table = table.astype(dict.fromkeys(_RANKS, float)).assign(label=_labels(table))
    facts = ["graph", "place", "name", "label", "population", "areas", "smallest", "largest"]
    facts += ["units_missing"]
    refused = table["group"].isna()
    places = table[facts].assign(reason=table["reason"].where(refused, ""))
    if sizes is None and key == "people":
        ranges = places[~refused].drop_duplicates("label")[["smallest", "largest", "population"]]
        sizes = [common_size(ranges.to_numpy(), table["people"].dropna().unique())]
    for group in [ALL] if is_ordered(rows) else table.loc[~refused, "group"].unique():
        for measure in [name] if key == "index" else sizes:
            own = table["group"] == group
            found = table[own & (table[key] == measure)].sort_values("rank", kind="stable")
            rest = places[(own | refused) & ~table["label"].isin(found["label"])]
            rest = rest.drop_duplicates("label").assign(group=group, **{key: measure})
            found = pd.concat([found, rest.assign(estimate=np.nan)], ignore_index=True)
            yield found.assign(unranked=_unranked(found, key), measure=name)


def common_size(ranges: np.ndarray, sizes: np.ndarray) -> float:
    """Choose one of some sizes for maps, each given by its smallest and largest size and people.

    It must rank nearly as many people as any size does, so that no great city is left out for the
    sake of small towns. Of those that then rank most maps, it is the nearest to `USUAL_SIZE`.
    """
    smallest, largest, people = ranges.T
    resolved = (smallest <= sizes[:, None]) & (sizes[:, None] <= largest)
    entered = resolved & (FEWEST * sizes[:, None] <= people)
    entered = entered if entered.any() else resolved
    covered = entered @ people
    counts = entered.sum(axis=1) * (covered >= 0.97 * covered.max())
    sizes = sizes[counts >= 0.8 * counts.max()]
    return float(sizes[np.argmin(abs(np.log(sizes / USUAL_SIZE)))])


def is_ordered(rows: Rows) -> bool:
    """Whether the rows of a result are of brackets."""
    return any("brackets" in row for row in rows)


def could_rank(table: pd.DataFrame) -> list[str]:
    """Return the ranks that each place could hold, in words."""
    ends = zip(table["best_rank"], table["worst_rank"], strict=True)
    return [f"{best:,.0f}" + f" to {worst:,.0f}" * (worst > best) for best, worst in ends]


def left_out(table: pd.DataFrame) -> Iterator[tuple[str, str, list[str]]]:
    """Yield, for each reason why places have no rank, their count in words and their labels."""
    found = table[table["rank"].isna()].groupby("unranked")["label"].agg(sorted)
    for reason, labels in sorted(found.items(), key=lambda item: -len(item[1])):
        yield reason, counted(len(labels), "place"), labels


def _numbers(rows: Rows, columns: list[str]) -> tuple[pd.DataFrame, str, str]:
    """Return a table, the column that tells its rows apart, and the measure that ranks places."""
    key, ends = "people", ["dissimilarity", "dissimilarity_lower", "dissimilarity_upper"]
    if any("index" in row for row in rows):
        key, ends = "index", ["adjusted", "lower", "upper"]
    elif is_ordered(rows):
        ends = ["segregation", "lower", "upper"]
    measure = _OF_BRACKETS[key] if is_ordered(rows) else "dissimilarity"
    table = pd.DataFrame(rows, columns=list(dict.fromkeys([*columns, *_NUMBERS, *ends])))
    table[["estimate", "low", "high"]] = table[ends]
    table = table.astype(dict.fromkeys(_NUMBERS, float))
    return table.assign(reason=table["reason"].astype("string").fillna("")), key, measure


def _unranked(table: pd.DataFrame, key: str) -> np.ndarray:
    """Say why rows have no rank, in words that many places share."""
    people, smallest, largest = table["people"], table["smallest"] / (1 + 1e-9), table["largest"]
    reasons = {
        "Some of its units in the lookup table are not here.": table["units_missing"] > 0,
        "It holds fewer than five such neighbourhoods.": table["population"] < FEWEST * people,
        "It has fewer than five peopled areas.": (table["areas"] < FEWEST) & (key == "index"),
        "Its areas hold more people than that, on average.": smallest > people,
        "Its separate pieces are too small; --islands connect joins them.": largest < people,
    }
    own = table["reason"].mask((table["reason"] == "") & table["estimate"].isna(), "Not measured.")
    return np.select(list(reasons.values()), np.array(list(reasons), object), own.to_numpy(object))


def _labels(table: pd.DataFrame) -> pd.Series:
    """Return each place's name, with its code or its map where another has the same."""
    place, graph = table["place"].astype(str), table["graph"].astype(str)
    labels = table["name"].astype(object).where(table["name"].notna(), place).astype(str)
    for detail in (place, graph):
        shared = detail.groupby(labels).transform("nunique") > 1
        labels = labels.mask(shared, labels + " (" + detail + ")")
    return labels
