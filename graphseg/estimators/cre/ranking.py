"""Ranks by the share of people with three or more components, with their bounds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from graphseg._checks import check_choice, whole_number
from graphseg._records import Record
from graphseg.areas.align import check_not_rounded, id_text, source_of
from graphseg.areas.census_codes import Z_90
from graphseg.areas.census_ids import full_codes, is_tract
from graphseg.areas.years import check_same_years
from graphseg.counts.values import check_counts, numeric_column
from graphseg.errors import InputError, few, warn
from graphseg.estimators.cre import geography
from graphseg.estimators.cre.estimates import implied_correlation
from graphseg.estimators.cre.rank_draws import rank_percentiles
from graphseg.estimators.cre.terms import optional_column, refuse, require_columns
from graphseg.parallel import limited_by_jobs
from graphseg.places import kept

MAX_DRAWS = 10_000_000
# The published 2023 margins for Miami-Dade imply 0.03. A low value errs toward wide bounds.
DEFAULT_CORRELATION = 0.05
FEWEST_LISTED = 100  # people
BOUNDS = ("wide", "bureau")
_RANKS = ["rank", "rank_lower", "rank_upper"]
_PERCENTILES = ["percentile", "percentile_lower", "percentile_upper"]


@dataclass(frozen=True, repr=False, eq=False)
class Ranking(Record):
    """Areas ranked by their share of people with three or more components; 1 is the lowest.

    Attributes
    ----------
    table
        In the input's order: ``GEO_ID NAME rank rank_lower rank_upper percentile percentile_lower
        percentile_upper POPUNI PRED3_PE PRED3_PM``. Areas with no people have no rank.
    draws, level
        The number of draws, and the least share of them that lies between the bounds.
    correlation
        In words, the correlation that was assumed between a county's tracts; empty for counties.
    bounds
        ``"wide"`` or ``"bureau"``, as in `rank`.
    """

    table: pd.DataFrame
    draws: int
    level: float
    correlation: str
    bounds: str = "wide"

    @property
    def caution(self) -> str:
        """How far the bounds can be trusted."""
        kind = "are wider than the Bureau's, to take in the ranks at each margin's ends"
        if self.bounds == "bureau":
            kind = "follow the Bureau's method, which in simulations holds too few true ranks"
        return (
            f"The bounds {kind}. The truly most vulnerable areas are missed more often than "
            "others, so a list of the top few leaves many of them out. Areas with under "
            f"{FEWEST_LISTED} people are ranked, and not listed among far larger ones."
        )

    @property
    def ranked(self) -> int:
        """The number of areas that have a rank."""
        return int(self.table["rank"].count())

    def most_vulnerable(self, count: int = 25) -> pd.DataFrame:
        """Return the areas with the highest ranks, from the top.

        An area with under 100 people, and under a tenth as many as the median area, keeps its rank
        and is not listed: its share turns on a household or two.
        """
        ranked = self.table.dropna(subset="rank")
        ranked = ranked[listable(ranked["POPUNI"])]
        order = ranked.sort_values(["rank", "rank_lower"], ascending=False, kind="stable")
        return order.head(count).reset_index(drop=True)

    def to_frame(self) -> pd.DataFrame:
        """Return every area's ranks."""
        return self.table

    def _preview(self) -> pd.DataFrame:
        return self.most_vulnerable(10).dropna(axis=1, how="all")

    def _title(self) -> str:
        return (
            f"The most vulnerable of {self.ranked:,} areas, with {self.level:.0%} bounds from "
            f"{self.draws:,} draws"
        )


def listable(people: pd.Series) -> pd.Series:
    """Flag the areas with enough people to be named among the rest."""
    people = people.astype(float)
    return ~((people < FEWEST_LISTED) & (people < people[people > 0].median() / 10))


@limited_by_jobs
def rank(
    table: pd.DataFrame,
    *,
    draws: int = 100_000,
    level: float = 0.9,
    bounds: str = "wide",
    correlation: float | None = None,
    counties: pd.DataFrame | None = None,
    where: Any = None,
    rng: Any = None,
    jobs: int | None = None,
    scheduler: Any = None,
) -> Ranking:
    """Rank counties or tracts by their share with three or more components, with bounds.

    Each draw takes every area's share from a normal distribution with standard error
    margin / 1.645, and ranks them all. The bounds are percentiles of an area's drawn ranks,
    widened where needed to take in its own rank. Equal shares get the lowest of their ranks, and
    areas with no people get none. A percentile is 100 · rank / the number of areas ranked.
    This is section 6 of the Bureau's technical documentation for 2023.

    Parameters
    ----------
    table
        Our estimates or the Bureau's published ones: ``PRED3_PE`` and ``PRED3_PM``, ``GEO_ID`` or
        ``NAME``, and ``POPUNI`` if there are empty areas.
    draws
        How many rankings to draw.
    level
        The share of the draws between the bounds: 0.9 gives the 5th and 95th percentiles.
    bounds
        ``"bureau"`` stops there, and holds too few true ranks. ``"wide"`` also takes in the ranks
        that the two ends of an area's own interval would have among the other estimates.
    correlation
        The correlation between any two tracts of a county. By default each county has the one
        that reproduces its own margin, from a ``county_correlation`` column, from ``counties``,
        or from county rows in the table. Failing those, it is 0.05.
    counties
        County estimates in the same layout, matched by id or name.
    where
        Rank only these areas, among themselves, as in `graphseg.Places`.
    rng, jobs, scheduler
        The seed, and the cores or Dask cluster. One seed gives one answer on any of them.

    Returns
    -------
    Ranking
    """
    check_rank_options(draws, level, bounds, correlation)
    areas = _areas(kept(table, where)[0])
    smallest = _smallest(areas)
    larger = areas[~smallest] if counties is None else _areas(counties)
    check_same_years([table] if counties is None else [table, counties])
    areas = areas[smallest].copy()
    ranked = areas[rankable := _rankable(areas)]
    county = pd.factorize(ranked["county"], use_na_sentinel=False)[0]
    rho, assumed = _correlations(ranked, county, correlation, larger)

    shares, errors = ranked["PRED3_PE"].to_numpy(), ranked["PRED3_PM"].to_numpy() / Z_90
    own = ranked["PRED3_PE"].rank(method="min").to_numpy()
    tails = ((1 - level) / 2, (1 + level) / 2)
    lower, upper = rank_percentiles(
        shares, errors, county, rho, tails, draws=draws, rng=rng, jobs=jobs, scheduler=scheduler
    )
    if bounds == "wide":
        # The draws spread the areas out more than the truth does, which shortens every move.
        below, above = np.searchsorted(np.sort(shares), shares + np.outer(ndtri(tails), errors))
        lower, upper = np.minimum(lower, below + 1), np.maximum(upper, above)
    ranks = np.full((len(areas), 3), np.nan)
    ranks[rankable] = np.column_stack([own, np.minimum(lower, own), np.maximum(upper, own)])
    areas[_RANKS], areas[_PERCENTILES] = ranks, 100 * ranks / len(ranked)
    result = areas[["GEO_ID", "NAME", *_RANKS, *_PERCENTILES, "POPUNI", "PRED3_PE", "PRED3_PM"]]
    result = result.round({"POPUNI": 0}).astype(dict.fromkeys([*_RANKS, "POPUNI"], "Int64"))
    return Ranking(result.reset_index(drop=True), draws, level, assumed, bounds)


def check_rank_options(
    draws: int, level: float, bounds: str, correlation: float | None = None
) -> None:
    """Refuse options that `rank` cannot use."""
    whole_number("draws", draws, 1, MAX_DRAWS)
    check_choice("bounds", bounds, BOUNDS)
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.9, not {level}.")
    if correlation is not None and not 0 <= correlation <= 1:
        raise InputError(f"correlation must lie from 0 to 1, not {correlation}.")


def _areas(table: pd.DataFrame) -> pd.DataFrame:
    """Return by id or name the columns that ranks need, and each tract's county."""
    where = source_of(table)
    require_columns(table, ["PRED3_PE", "PRED3_PM"], where)
    ids, names = geography.id_column(table), optional_column(table, "NAME")
    if ids is None and names is None:
        raise InputError(f"There is neither a GEO_ID nor a NAME column in {where}. Add one.")
    areas = pd.DataFrame(index=pd.RangeIndex(len(table)))
    for name, labels in ("GEO_ID", ids), ("NAME", names):
        text = [""] * len(table) if labels is None else map(id_text, labels.tolist())
        areas[name] = pd.Series([label or None for label in text], dtype=object)
    if ids is not None:
        check_not_rounded(ids, where)
        geography.check_unique(pd.Index(areas["GEO_ID"].dropna()), where)
    by_id = full_codes(areas["GEO_ID"], 11).str[:5].where(is_tract(areas["GEO_ID"]))
    by_name = areas["NAME"].fillna("").str.extract(r"^Census Tract [^,;]+[,;] *(.+)")[0]
    areas["county_name"] = by_name.str.replace(";", ",")
    areas["county"] = by_id.where(by_id.notna(), areas["county_name"])
    areas.index = pd.Index(areas["GEO_ID"].where(areas["GEO_ID"].notna(), areas["NAME"]), name="id")
    table = table.set_axis(areas.index)
    for name in "PRED3_PE", "PRED3_PM", "POPUNI", "county_correlation":
        known = optional_column(table, name) is not None
        areas[name] = numeric_column(table, name).to_numpy() if known else np.nan
    check_counts(areas[["PRED3_PE", "PRED3_PM", "POPUNI"]])
    refuse(areas.index[areas["PRED3_PE"] > 100], f"PRED3_PE is over 100% in {where}")
    if 0 < areas["PRED3_PE"].max() <= 1 < areas["PRED3_PM"].median():
        raise InputError(
            f"In {where}, PRED3_PE looks like a rate from 0 to 1, but PRED3_PM like a percentage. "
            "Give both as percentages."
        )
    return areas


def _smallest(areas: pd.DataFrame) -> np.ndarray:
    """Flag the tracts, if there are any; or else the counties among states and the nation."""
    counties = areas["NAME"].fillna("").str.contains("[,;]")
    if areas["GEO_ID"].notna().any() or counties.mean() <= 0.9:
        counties = ~areas["GEO_ID"].fillna("").str.match(r"0[1-4]0\w{4}US")
    for kind, flags in ("tracts", areas["county"].notna()), ("counties", counties):
        if flags.any() and not flags.all():
            warn(f"Ranked only the {kind}, and left out {few(areas.index[~flags])}.")
        if flags.any():
            return flags.to_numpy(bool)
    return np.ones(len(areas), bool)


def _rankable(areas: pd.DataFrame) -> pd.Series:
    lived_in = areas["POPUNI"] != 0
    known = areas[["PRED3_PE", "PRED3_PM"]].notna().all(axis=1)
    if not (lived_in & known).any():
        raise InputError(
            "No area has people, a share (PRED3_PE) and a margin (PRED3_PM). Synthetic-only "
            "estimates have no margins, so their ranks cannot be bounded."
        )
    if (gaps := lived_in & ~known).any():
        warn(f"These areas lack a share or a margin, and get no rank: {few(areas.index[gaps])}.")
    return lived_in & known


def _correlations(
    tracts: pd.DataFrame, county: np.ndarray, given: float | None, larger: pd.DataFrame
) -> tuple[np.ndarray, str]:
    """Return each area's correlation with the others of its county, and how it was chosen."""
    if tracts["county"].isna().all():
        if given or (tracts["county_correlation"] > 0).any():
            warn("The areas are not census tracts, so they are drawn independently.")
        return np.zeros(len(tracts)), ""
    if given is not None:
        return np.full(len(tracts), float(given)), f"{given:g}, as given"
    rho = tracts["county_correlation"].to_numpy()
    if ((rho < 0) | (rho > 1)).any():
        raise InputError("county_correlation must lie from 0 to 1.")
    if len(larger):
        rho = np.where(np.isnan(rho), _from_county_margins(tracts, county, larger), rho)
    unknown = np.isnan(rho)
    if unknown.all() and not len(larger):
        return np.full(len(rho), DEFAULT_CORRELATION), f"{DEFAULT_CORRELATION:g}, assumed"
    if unknown.any():
        warn(
            f"There is no county margin for {few(tracts['county'][unknown].unique())}, so their "
            f"tracts' correlation is taken as {DEFAULT_CORRELATION:g}."
        )
    rho = np.where(unknown, DEFAULT_CORRELATION, rho)
    return rho, f"from each county's margin (median {np.median(rho):.2f})"


def _from_county_margins(
    tracts: pd.DataFrame, county: np.ndarray, larger: pd.DataFrame
) -> np.ndarray:
    def errors(areas: pd.DataFrame) -> np.ndarray:
        return (areas["PRED3_PM"] * areas["POPUNI"]).to_numpy() / (100 * Z_90)

    codes = full_codes(larger["GEO_ID"], 5)
    geography.check_connecticut(
        pd.Index(tracts["county"].unique()), "the tracts", pd.Index(codes), "the counties"
    )
    names = [id_text(name).replace(";", ",") for name in larger["NAME"]]
    rows = {key: row for keys in (names, codes) for row, key in enumerate(keys)}
    first = tracts.iloc[np.unique(county, return_index=True)[1]]
    keys = zip(first["county"], first["county_name"], strict=True)
    found = [rows.get(code, rows.get(name, -1)) for code, name in keys]
    total = np.append(errors(larger) ** 2, np.nan)[found]
    # A county's margin says nothing of a few of its tracts.
    people = np.append(larger["POPUNI"], np.nan)[found]
    whole = np.isclose(np.bincount(county, tracts["POPUNI"]), people, rtol=0.01)
    return np.where(whole, implied_correlation(errors(tracts), county, total), np.nan)[county]
