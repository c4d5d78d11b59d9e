"""Where each group lives: the map's regions, or for a table its places."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from graphseg.errors import InputError
from graphseg.plot.figures.segregation import curve_of
from graphseg.report import Section, Table
from graphseg.report.naming import Gazetteer, listed, named_places
from graphseg.report.notices import unwarned
from graphseg.report.study import Study
from graphseg.report.verdicts import who_is_counted
from graphseg.report.wording import whole_percent
from graphseg.segregation.regions import regions

_REGIONS = 6
_AREAS_EACH = 5
_SMALLEST = 0.03  # of the people, so that one prison or campus is no region


@dataclass(frozen=True, eq=False)
class Parts:
    """A division of the areas. `table` has each part's ``people``, and ``where`` it is."""

    labels: pd.Series
    table: pd.DataFrame
    shares: pd.DataFrame
    kept: float | None = None

    def highest(self, group: str, overall: float) -> str:
        """Say where a group's share is highest."""
        shares = self.shares[group].nlargest(2)
        # The runner-up is named too if it stands nearly as far above the whole.
        shares = shares[shares - overall >= 0.85 * (shares.iloc[0] - overall)]
        found = [f"{whole_percent(share)} in {self._name(part)}" for part, share in shares.items()]
        return f"Their share, {whole_percent(overall)} overall, reaches {listed(found)}."

    def _name(self, part: Any) -> str:
        words = self.table["where"][part]
        if self.kept is None:
            return "place " * str(part).isdigit() + str(part)
        return f"{words} ({part.lower()})" if words else str(part).lower()


def whereabouts(study: Study, parts: Parts | None, group: str) -> str:
    """Say where a segregated group lives, if that can be told."""
    if _in_pockets(study, group):
        return "They live in many separate pockets, and in no one part of the map."
    members, totals = study.shares[group]
    return "" if parts is None else parts.highest(group, members.sum() / totals.sum())


def _in_pockets(study: Study, group: str) -> bool:
    """Whether so little segregation is left at a region's size that one could only join pockets."""
    if study.curves is None:
        return False
    curve = curve_of(study.curves, group)["dissimilarity"]
    broad = curve[curve.index >= _SMALLEST * study.shares[group][1].sum()]
    return len(broad) > 0 and bool(broad.iloc[0] < study.levels["estimate"][group] / 3)


def parts_of(study: Study, places: pd.Series | None) -> Parts | None:
    """Find a map's regions, or take a table's places. Noise and pockets are not divided."""
    if all(_in_pockets(study, name) for name in study.levels.query("low > 0").index):
        return None
    if study.graph is None:
        with unwarned():
            places = named_places(study.data) if places is None else places
        return None if places is None else _summed(study, places, None)
    totals = study.counts.totals
    groups = {name: members for name, (members, _) in study.shares.items()}
    k = min(_REGIONS, int(np.count_nonzero(totals)) // _AREAS_EACH)
    if k < 2:
        return None
    options = {"total": totals, "min_population": _SMALLEST * totals.sum()}
    with unwarned():
        try:
            found = regions(groups, study.graph, k=k, **options)
            # Regions that add next to nothing only part like from like.
            if (enough := found.curve["k"][found.curve["kept"] >= 0.99 * found.kept].min()) < k:
                found = regions(groups, study.graph, k=int(enough), **options)
        except InputError:  # the people cannot be shared out so
            return None
        gazetteer = Gazetteer(study.graph, totals, places)
    parts = _summed(study, "Region " + found.labels.astype(str), found.kept)
    parts.table["where"] = [
        gazetteer.where(parts.labels.to_numpy() == n) for n in parts.table.index
    ]
    return parts


def _summed(study: Study, labels: pd.Series, kept: float | None) -> Parts:
    def sums(values: np.ndarray) -> pd.Series:
        return pd.Series(values).groupby(labels.to_numpy()).sum()

    shares = {
        name: sums(members) / sums(totals) for name, (members, totals) in study.shares.items()
    }
    table = pd.DataFrame({"people": sums(study.counts.totals), "where": ""})
    return Parts(labels, table, pd.DataFrame(shares), kept)


def parts_section(study: Study, parts: Parts | None) -> Section:
    """Give the counts, and each part's people and shares."""
    blocks: list[Any] = [who_is_counted(study)]
    if parts is not None:
        about = {"Place" if parts.kept is None else "Region": parts.table.index.to_series()}
        if parts.kept is not None:
            about["Region"] = about["Region"].str.removeprefix("Region ")
        if parts.table["where"].any():
            words = parts.table["where"].replace("", "widely spread")
            about["Where"] = words.str[0].str.upper() + words.str[1:]
        frame = pd.DataFrame(about | {"People": parts.table["people"]})
        versus = study.result.versus
        caption = (
            f"Each group as a share of {f'itself and {versus} together' if versus else 'everyone'}."
        )
        formats = {"People": ",.0f"} | dict.fromkeys(parts.shares, ".1%")
        if parts.kept is not None:
            blocks.append(
                f"The map is divided into {len(frame)} regions, each as uniform as could be found. "
                f"They account for {parts.kept:.0%} of the variation between its areas. They are "
                "drawn from the counts alone, and are not official districts."
            )
        blocks.append(Table(pd.concat([frame, parts.shares], axis=1), caption, formats))
    return Section("Who lives where", blocks)
