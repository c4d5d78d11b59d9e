"""What to call a map, and a part of one, from the names in its data and the compass."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from graphseg.areas.census_levels import STATES, full_census_labels
from graphseg.areas.names import code_column, name_column
from graphseg.areas.places import key_labels, place_names
from graphseg.errors import InputError
from graphseg.graph.core import WeightedGraph
from graphseg.plot.maps.basemap import basemap_of

# Words in a file's name that say what it holds, and not where.
_NOT_PLACES = re.compile(
    r"(block|group|tract|zone|area|cell|grid|map|graph|table|shape|count|precinct|lsoa|msoa)s?"
    r"|counties|data|census|acs[a-z]{0,3}|decennial[a-z]*|nhgis|tabblock|ethnicity|race|income|population|the|more|csv|json|zip",
    re.IGNORECASE,
)
_TOWNS = re.compile(
    r"(neighbou?rhood|community|ward|town|city|borough|municipality|district|commune|lad)"
    r"\d*_?(name|nm)?\d*",
    re.IGNORECASE,
)
_FULL_NAMES = (
    "Alabama,Alaska,Arizona,Arkansas,California,Colorado,Connecticut,Delaware,"
    "District of Columbia,Florida,Georgia,Hawaii,Idaho,Illinois,Indiana,Iowa,Kansas,Kentucky,"
    "Louisiana,Maine,Maryland,Massachusetts,Michigan,Minnesota,Mississippi,Missouri,Montana,"
    "Nebraska,Nevada,New Hampshire,New Jersey,New Mexico,New York,North Carolina,North Dakota,"
    "Ohio,Oklahoma,Oregon,Pennsylvania,Rhode Island,South Carolina,South Dakota,Tennessee,"
    "Texas,Utah,Vermont,Virginia,Washington,West Virginia,Wisconsin,Wyoming,"
    "American Samoa,Guam,the Northern Marianas,Puerto Rico,the Virgin Islands"
)
_STATE_NAMES = dict(zip(sorted(STATES), _FULL_NAMES.split(","), strict=True))
_MOST = 0.7  # of a part's people, who must live where it is said to be


def listed(words: Sequence[str]) -> str:
    """Return "A", "A and B" or "A, B and C"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def place_title(source: WeightedGraph | pd.DataFrame, where: Any = None) -> str:
    """Name the place that a map or table covers, after `where` has kept a part of it."""
    is_table = isinstance(source, pd.DataFrame)
    data: pd.DataFrame = source if isinstance(source, pd.DataFrame) else source.data
    file = str(data.attrs.get("source", "") if is_table else source.name or "")
    own = _from_file(file)
    # Other countries' ids can look like those of the United States, but have other names.
    is_census = code_column([*data.columns, data.index.name]) is not None
    codes = full_census_labels(data, "county") if is_census else None
    counties = [] if codes is None or codes.hasnans else sorted(codes.unique())
    states = [_STATE_NAMES.get(k, k) for k in sorted({code[:2] for code in counties})]
    if len(counties) == 1 and (county := place_labels(data, "county").iloc[0]) != counties[0]:
        own = county if where is not None or not own else own
    elif where is not None:
        text = where if isinstance(where, str) else where[0] if isinstance(where, list) else None
        chosen = text.partition("=")[2] if isinstance(text, str) else ""
        if not _is_name(chosen):
            return f"part of {own or (listed(states) if states else 'the map')}"
        own = chosen if ", " in chosen else listed(chosen.split(","))
    elif counties and _are_whole_states(counties):
        return listed(states) if len(states) < 5 else f"{len(states)} states"
    if len(states) == 1 and states[0] not in own:
        return f"{own}, {states[0]}" if own else f"part of {states[0]}"
    return own or file or "this place"


def title_of_ids(ids: Any, file: str | None, where: Any = None) -> str:
    """Name the place of some areas, whose ids name the state if they are census ids."""
    table = pd.DataFrame({"GEOID": ids})
    table.attrs["source"] = file or ""
    return place_title(table, where)


def _from_file(name: str) -> str:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])Co(?![a-z])", " County", name))
    kept = [word for word in words if len(word) > 2 and not _NOT_PLACES.fullmatch(word)]
    kept = [word for word in kept if word != "county"]
    return " ".join(word[0].upper() + word[1:] for word in kept)


def _are_whole_states(counties: list[str]) -> bool:
    """A state numbers its counties 1, 3, 5 and so on, so few gaps mean that all are here."""
    numbers = pd.Series([int(code[2:]) for code in counties], [code[:2] for code in counties])
    by_state = numbers[numbers < 500].groupby(level=0)
    return bool(((by_state.size() >= 3) & (by_state.size() >= 0.45 * by_state.max())).all())


def _is_name(text: Any) -> bool:
    """Whether a label is a name, and neither a code nor the like of "Block 4005"."""
    return bool(re.fullmatch(r"\D*[^\W\d]{3}\D*", str(text)))


def place_labels(data: pd.DataFrame, key: Any) -> pd.Series:
    """Return the place of each area, by its name if the data have one."""
    codes = key_labels(data, key).map(str, na_action="ignore")
    names = pd.Series(place_names(data, key, codes.groupby(codes.to_numpy()).indices), dtype=object)
    names = names.mask(names.duplicated(keep=False), names + " (" + names.index.astype(str) + ")")
    return codes.map(names).astype(object).fillna(codes)


def kind_of(key: Any) -> tuple[str, str]:
    """Return what one of a key's places is called, and several."""
    text = key.lower() if isinstance(key, str) else ""
    text = re.sub(r"^lad(?![a-z]{3})", "district", text)
    if re.search("cbsa|metro|^msa", text):
        return "metro", "metros"
    if "county" in text:
        return "county", "counties"
    kind = re.match("state|tract|district|town|borough|ward|school", text)
    return (kind[0], f"{kind[0]}s") if kind else ("place", "places")


class Gazetteer:
    """Says where some of a map's areas lie, by the places of `by` or any others that are named."""

    def __init__(self, graph: WeightedGraph, people: np.ndarray, by: Any = None) -> None:
        base, self.people = basemap_of(graph), np.asarray(people, float)
        self.points = None if base.spectral or base.insets else base.centers
        named = named_places(graph.data, by)
        self.places = None if named is None else named.fillna("other places").to_numpy()

    def where(self, areas: np.ndarray) -> str:
        """Return words to follow "in", such as "the south of Cook County"; none if scattered."""
        side = self._side(areas, np.ones(len(areas), bool))
        if self.people[areas].sum() > self.people.sum() / 2:
            side = side or "most of the map"
        if self.places is None or not (everyone := self.people[areas].sum()):
            return side
        held = pd.Series(self.people * areas).groupby(self.places).sum().nlargest(3) / everyone
        leading = list(held.index[: np.searchsorted(held.cumsum(), _MOST) + 1])
        if held.sum() < _MOST:
            return side and f"{side}, including {listed(leading[:2])}"
        whole = np.isin(self.places, leading)
        if self.people[areas & whole].sum() >= _MOST * self.people[whole].sum():
            return listed(leading)
        side = self._side(areas & whole, whole)
        return f"{side or 'parts'} of {listed(leading)}"

    def _side(self, part: np.ndarray, whole: np.ndarray) -> str:
        """Name the side of the whole's middle on which most of a part's people live."""
        if self.points is None:
            return ""
        known = np.isfinite(self.points[:, 0]) & (self.people > 0)
        part, whole = part & known, whole & known
        if not part.any():
            return ""
        low, high = np.quantile(self.points[whole], [0.05, 0.95], axis=0)
        x, y = ((2 * self.points[part] - low - high) / np.where(high > low, high - low, 1)).T

        def most(flags: np.ndarray) -> bool:
            return bool(np.average(flags, weights=self.people[part]) >= _MOST)

        # Of two sides, one that the part only leans to is not named.
        sides = {"north": (y, x), "south": (-y, x), "east": (x, y), "west": (-x, y)}
        words = "-".join(
            word
            for word, (out, across) in sides.items()
            if most(out > 0.1) and out.mean() > 0.4 * abs(across.mean())
        )
        return f"the {words}" if words else "the centre" * most(np.hypot(x, y) < 0.5)


def named_places(data: pd.DataFrame, by: Any = None) -> pd.Series | None:
    """Return each area's place under `by`, or else its town or county: the first that has names."""
    towns = [name for name in data.columns if _TOWNS.fullmatch(str(name))]
    for key in (by, *towns, "county", name_column(data.columns)):
        try:
            labels = pd.Series() if key is None else place_labels(data, key)
        except InputError:  # the areas have no census ids
            continue
        names = labels.dropna().unique()
        if len(names) > 1 and np.mean([_is_name(name) for name in names]) > 0.9:
            return labels.astype(object)
    return None
