"""The change in ICE between two periods."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from graphseg._progress import task
from graphseg._records import Record
from graphseg.areas.join import shared_areas
from graphseg.errors import InputError, few, warn
from graphseg.estimators.ice.definitions import check_alike, described, inflation_note
from graphseg.estimators.ice.likelihood import SHARES
from graphseg.estimators.mcmc import Fit, summarize
from graphseg.estimators.mcmc.fit import with_shapes
from graphseg.estimators.mcmc.summaries import interval
from graphseg.graph.core import WeightedGraph

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_BLOCK_VALUES = 2**20
DIRECTIONS = (
    "privileged up, deprived down",
    "both up",
    "both down",
    "privileged down, deprived up",
    "one or both unchanged",
)


@dataclass(frozen=True, repr=False, eq=False)
class IceChange(Record):
    """How ICE changed from one fit to another.

    Attributes
    ----------
    areas
        By id: the change, its interval, changes of sign, and how each group's share moved.
    region
        The households' ICE in each period, its change, and the change in each group's share.
    graph
        The later fit's map.
    converged
        Whether both fits had converged.
    options
        The two fits' options, under ``earlier`` and ``later``.
    """

    areas: pd.DataFrame
    region: pd.DataFrame
    graph: WeightedGraph
    converged: bool
    options: Mapping[str, Any]

    @property
    def sign_changes(self) -> pd.DataFrame:
        """The areas whose median ICE changed sign, surest first."""
        changed = self.areas[self.areas["sign_change"].isin(["to positive", "to negative"])]
        return changed.sort_values("p_sign_change", ascending=False, kind="stable")

    @property
    def compared(self) -> str:
        """In words: each fit's period, model and groups, and any part of inflation."""
        sides = [described(*side) for side in self.options.items()]
        return "\n".join([*sides, inflation_note(*self.options.values())]).strip()

    def to_frame(self) -> pd.DataFrame:
        """Return the table of areas."""
        return self.areas

    def layers(self) -> dict[str, GeoDataFrame]:
        """Return the table of areas with their shapes; nothing if the map has none."""
        return with_shapes({"change": self.areas}, self.graph)

    def _preview(self) -> pd.DataFrame:
        return self.areas[["change", "change_lower", "change_upper", "p_increase", "sign_change"]]

    def _title(self) -> str:
        change = self.region.loc["change"]
        return (
            f"Change in ICE: {change['estimate']:+.4f} ({change['lower']:+.4f} to "
            f"{change['upper']:+.4f}) in the region; {len(self.sign_changes):,} of "
            f"{len(self.areas):,} areas changed sign"
            + ("" if self.converged else ". A fit had not converged")
            + f"\n{self.compared}"
        )


def ice_change(earlier: Fit, later: Fit, *, nominal: bool = False) -> IceChange:
    """Compare two fits of ICE on the same areas.

    The change is ICE(later) − ICE(earlier), which is the change in the privileged share less the
    change in the deprived share. The fits are taken to be independent, as they are for survey
    periods that do not overlap. Two periods of one fit over time, from `IceFit.at`, are instead
    compared draw by draw. Areas are matched by id. Fits that record different ACS measures
    or groups are refused. So are income cut-offs in dollars, under which inflation looks like a
    rise, unless `nominal` is given or both fits are for one year.

    Returns
    -------
    IceChange
    """
    for name, fit in (("earlier", earlier), ("later", later)):
        if not isinstance(fit, Fit) or fit.kind != "ice":
            raise InputError(
                f"The {name} result is a {type(fit).__name__}, not a fit of ICE. "
                "Give results of fit_ice, or folders of graphseg ice."
            )
        if "period" in fit.posterior.coords:
            raise InputError(
                f"The {name} fit has several periods. Compare two of its own, or in Python pick "
                "one with its method `at`."
            )
        if not fit.converged:
            warn(f"The {name} fit had not converged, so the change counts as not converged too.")
    check_alike(earlier.options, later.options, nominal)
    assert earlier.graph is not None and later.graph is not None
    rows = _common_areas(earlier.graph, later.graph)
    count = max(len(fit.posterior.flat(SHARES[0])) for fit in (earlier, later))
    # Separate fits with one seed share their random numbers, so one's draws are read backwards.
    joint = "at" in earlier.options and earlier.posterior.run == later.posterior.run
    before = _Period(earlier, rows[0], count, 1)
    after = _Period(later, rows[1], count, 1 if joint else -1)
    blocks, width = [], max(1, _BLOCK_VALUES // count)
    with task("Comparing the periods", len(rows[0])) as advance:
        for start in range(0, len(rows[0]), width):
            blocks.append(_compare(before, after, slice(start, start + width)))
            advance(width)
    return IceChange(
        areas=pd.concat(blocks).set_axis(later.graph.ids[rows[1]].rename("id")),
        region=_region(before.regional_shares, after.regional_shares),
        graph=later.graph,
        converged=earlier.converged and later.converged,
        options={
            "earlier": {**earlier.options, "joint": True} if joint else earlier.options,
            "later": later.options,
        },
    )


class _Period:
    """One fit's shares on the common areas. Reading them also adds up the region's."""

    def __init__(self, fit: Fit, rows: np.ndarray, count: int, direction: int) -> None:
        self._shares = [fit.posterior.flat(name) for name in SHARES]
        self._draws = (np.arange(count) * len(self._shares[0]) // count)[::direction]
        self._rows = rows
        people = np.nan_to_num(fit.areas["total"].to_numpy(float)[rows])
        self._weights = people / people.sum()
        self.ice = fit.areas["ice"].to_numpy(float)[rows]
        self.regional_shares = np.zeros((2, count))

    def read(self, block: slice) -> np.ndarray:
        """Return an array of (group, draw, area)."""
        rows = self._rows[block]
        shares = np.array([share[:, rows][self._draws] for share in self._shares], dtype=float)
        self.regional_shares += np.nan_to_num(shares) @ self._weights[block]
        return shares


def _compare(earlier: _Period, later: _Period, block: slice) -> pd.DataFrame:
    before, after = earlier.read(block), later.read(block)
    (privileged, deprived), was, now = after - before, earlier.ice[block], later.ice[block]
    change, drove = privileged - deprived, _chance_positive(np.abs(privileged) - np.abs(deprived))
    shares = interval("privileged_change", privileged, "median")
    shares |= interval("deprived_change", deprived, "median")
    medians = np.array([shares["privileged_change"], shares["deprived_change"]])
    rose, fell = medians > 0, medians < 0
    moves = [rose[0] & fell[1], rose[0] & rose[1], fell[0] & fell[1], fell[0] & rose[1]]
    crossed = [(was < 0) & (now > 0), (was > 0) & (now < 0)]
    signs = np.sign((before[0] - before[1]) * (after[0] - after[1]))
    table = pd.DataFrame(interval("change", change, "median")).assign(
        p_increase=_chance_positive(change),
        ice_earlier=was,
        ice_later=now,
        sign_change=np.select(crossed, ["to positive", "to negative"], "no change"),
        p_sign_change=np.maximum(-signs, 0).mean(axis=0),
        driver=np.select([drove > 0.5, drove < 0.5], ["privileged", "deprived"], "neither"),
        p_privileged_drove=drove,
        **shares,
        p_privileged_increase=_chance_positive(privileged),
        p_deprived_increase=_chance_positive(deprived),
        directions=np.select(moves, DIRECTIONS[:-1], DIRECTIONS[-1]),
    )
    table.loc[table["change"].isna(), ["sign_change", "driver", "directions"]] = np.nan
    return table


def _chance_positive(draws: np.ndarray) -> np.ndarray:
    """A tie, which a bootstrap can give, counts half."""
    return np.asarray((1 + np.sign(draws).mean(axis=0)) / 2)


def _region(before: np.ndarray, after: np.ndarray) -> pd.DataFrame:
    privileged, deprived = after - before
    quantities = {
        "ice_earlier": before[0] - before[1],
        "ice_later": after[0] - after[1],
        "change": privileged - deprived,
        "privileged_change": privileged,
        "deprived_change": deprived,
    }
    draws = np.column_stack(list(quantities.values()))
    summary = summarize(draws[None], diagnose=False)
    columns = {"estimate": summary.median, "lower": summary.lower, "upper": summary.upper}
    names = pd.Index(list(quantities), name="quantity")
    return pd.DataFrame(columns | {"p_positive": _chance_positive(draws)}, names)


def _common_areas(earlier: WeightedGraph, later: WeightedGraph) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions, in each map, of the areas that both have."""
    if earlier.ids.equals(later.ids) and (earlier.adjacency != later.adjacency).nnz == 0:
        return np.arange(later.n), np.arange(later.n)
    advice = "If the boundaries changed, carry one period's counts across with a crosswalk."
    if (match := shared_areas(earlier.data, later.data)) is None:
        raise InputError(
            "The two fits have only 0 areas in common: their maps differ, and share no id apart "
            f"from any row numbers. Fit them again with the maps' id columns named. {advice}"
        )
    places, common = match.nodes, match.nodes >= 0
    alone = [*match.ours.labels[match.rows < 0], *match.theirs.labels[~common]]
    if common.sum() < min(earlier.n, later.n) / 2:
        raise InputError(
            f"The two fits have only {common.sum():,} areas in common, of {earlier.n:,} and "
            f"{later.n:,}; {few(alone)} are in one alone. {advice}"
        )
    if alone:
        warn(f"Left out the areas that are in one fit alone: {few(alone)}. {advice}")
    return places[common], np.flatnonzero(common)
