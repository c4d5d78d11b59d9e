"""The composite estimator: a weighted average of direct and synthetic estimates.

The table that it starts from is checked here too.
"""

from typing import Any

import numpy as np
import pandas as pd

from graphseg.areas.align import check_not_rounded, id_keys, id_text, source_of
from graphseg.areas.census_ids import PREFIXES, full_codes, is_tract
from graphseg.counts.values import check_counts, numeric_column
from graphseg.errors import InputError, few, warn
from graphseg.estimators.cre import geography
from graphseg.estimators.cre.covariogram import fit_covariogram
from graphseg.estimators.cre.estimates import Estimates, VarianceFunction, round_within
from graphseg.estimators.cre.terms import by_group, column, optional_column, refuse, require_columns
from graphseg.parallel import limited_by_jobs
from graphseg.places import kept

_FEWEST_TRACTS = 5
RATE_COLUMNS = [*by_group("synthetic"), *by_group("direct"), *by_group("variance")]
_NEEDED = ["POPUNI", "layer", "sample_size", "latitude", "longitude", *RATE_COLUMNS]
# Three rates rounded to two decimals can miss 1 by this much.
_ROUNDING = 0.0151


@limited_by_jobs
def composite(
    table: pd.DataFrame,
    *,
    min_sample: int = 25,
    covariogram: bool = True,
    where: Any = None,
    jobs: int | None = None,
    scheduler: Any = None,
) -> Estimates:
    """Combine direct and synthetic estimates, and total them with margins of error.

    With synthetic rate R̂ and sample size n, the direct rate r has the smoothed variance
    v = C · R̂(1 − R̂) · nᵠ. In each layer the synthetic rate's mean squared error is
    m = F · R̂(1 − R̂), where F = mean((R̂ − r)² − v) / mean(R̂(1 − R̂)). The estimate is
    w · R̂ + (1 − w) · r with w = v / (v + m), and its mean squared error is w · m. A tract with no
    sample has w = 1.

    Parameters
    ----------
    table
        One row per tract: ``GEO_ID POPUNI layer sample_size latitude longitude``, and
        ``synthetic_``, ``direct_`` and ``variance_`` for each of ``0``, ``12`` and ``3``. Rates
        run from 0 to 1, and ``layer`` is ``H`` or ``L``. Ids that are not census tracts need a
        ``county`` column.
    min_sample
        C and q are fitted to the tracts with more respondents than this.
    covariogram
        Whether the margins of totals allow for correlation between nearby tracts.
    where
        Use only these tracts, as in `graphseg.Places`.
    jobs, scheduler
        Cores, or a Dask cluster, for the covariogram.

    Returns
    -------
    Estimates

    Examples
    --------
    >>> from graphseg.estimators import cre
    >>> country = cre.simulate(tracts=300, rng=1)
    >>> tracts = cre.run(**country.inputs, draws=0).estimates.details
    >>> cre.composite(tracts).tracts.shape
    (300, 14)
    """
    tracts = _checked_tracts(kept(table, where)[0])
    synthetic, direct = (tracts[by_group(kind)].to_numpy() for kind in ("synthetic", "direct"))
    spread = synthetic * (1 - synthetic)
    size = tracts["sample_size"].to_numpy()
    sampled = size > 0
    gvf = fit_variance_function(tracts[by_group("variance")].to_numpy(), spread, size, min_sample)
    # Both variances are multiples of R̂(1 − R̂), so a tract's three groups share one weight.
    noise = gvf.constant * np.where(sampled, size, np.nan) ** gvf.exponent
    excess = (synthetic - direct) ** 2 - noise[:, None] * spread
    layers = layer_errors(tracts["layer"].to_numpy()[sampled], excess[sampled], spread[sampled])
    factor = layers["factor"].reindex(tracts["layer"]).to_numpy()
    weight = np.where(sampled, noise / (noise + factor), 1.0)

    w = weight[:, None]
    tracts["weight"] = weight
    tracts[by_group("gvf")] = noise[:, None] * spread
    tracts[by_group("synthetic_mse")] = factor[:, None] * spread
    tracts[by_group("composite")] = w * synthetic + (1 - w) * np.nan_to_num(direct)
    tracts[by_group("mse")] = w * factor[:, None] * spread
    fitted = None
    if covariogram:
        fitted = fit_covariogram(tracts[sampled], layers["mse"], jobs=jobs, scheduler=scheduler)
    return Estimates(tracts, gvf, layers, fitted)


def fit_variance_function(
    variance: np.ndarray, spread: np.ndarray, size: np.ndarray, min_sample: int
) -> VarianceFunction:
    """Regress log(variance / spread) on log(size), over groups and well-sampled tracts."""
    sizes = np.broadcast_to(size[:, None], variance.shape)
    usable = (variance > 0) & (spread > 0) & (sizes > 0)
    large = usable & (sizes > min_sample)
    enough = large.any(axis=1).sum() >= _FEWEST_TRACTS
    used = large if enough else usable
    if not used.any():
        raise InputError(
            "No tract has a sample, a variance above zero and a synthetic rate between 0 and 1, so "
            "the direct estimates cannot be weighed. Check those columns."
        )
    x, y = np.log(sizes[used]), np.log(variance[used] / spread[used])
    exponent = np.polyfit(x, y, 1)[0] if enough and np.ptp(x) > 0 else 0.0
    if not exponent < 0:
        exponent = -1.0
        warn(
            f"The tracts with over {min_sample} respondents do not show how variance falls with "
            "sample size, so it is taken to fall as 1/n."
        )
    constant = np.exp(np.mean(y - exponent * x))
    return VarianceFunction(float(constant), float(exponent), int(used.any(axis=1).sum()))


def layer_errors(layer: np.ndarray, excess: np.ndarray, spread: np.ndarray) -> pd.DataFrame:
    """Estimate the synthetic rates' mean squared error in each layer, by moments.

    A layer with under two sampled tracts takes the estimate over both layers. An estimate that is
    not positive would claim exact results, so its own standard error takes its place.
    """
    rows = {}
    for name in "H", "L":
        inside = layer == name
        used = inside if inside.sum() > 1 else np.ones_like(inside)
        by_tract = excess[used].mean(axis=1)
        moment = mse = by_tract.mean()
        if not moment > 0:
            mse = np.sqrt(np.mean(by_tract**2) / len(by_tract))
            if inside.any():
                warn(
                    f"The MSE of the synthetic rates in layer {name} came out negative "
                    f"({moment:.3g}): they lie closer to the direct rates than sampling error "
                    f"explains. Its standard error, {mse:.3g}, is used in its place."
                )
        rows[name] = (int(inside.sum()), moment, mse, mse / spread[used].mean())
    columns = ["sampled_tracts", "moment_estimate", "mse", "factor"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("layer")


def _checked_tracts(table: pd.DataFrame) -> pd.DataFrame:
    """Return the composite step's input, indexed by GEO_ID, with each tract's county and state.

    POPUNI is whole, a tract with no usable sample has size 0, and rates are missing only where
    they are not needed.
    """
    where = source_of(table)
    has_ids = geography.id_column(table) is not None
    require_columns(table, _NEEDED if has_ids else ["GEO_ID", *_NEEDED], where)
    tracts = identities(table)
    table = table.set_axis(ids := tracts.index)
    for name in ["POPUNI", "sample_size", *RATE_COLUMNS]:
        tracts[name] = numeric_column(table, name)
    refuse(ids[tracts["POPUNI"].isna()], f"POPUNI is missing in {where}", "Give 0 for no people.")
    check_counts(tracts[["POPUNI", "sample_size", *by_group("variance")]])
    tracts["POPUNI"] = whole_people(tracts)
    if not (lived_in := tracts["POPUNI"] > 0).any():
        raise InputError(f"POPUNI is zero for every tract of {where}.")

    tracts["layer"] = column(table, "layer").map(id_text).str.upper()
    strange = ids[lived_in & ~tracts["layer"].isin(["H", "L"])]
    refuse(strange, f"layer is neither H nor L in {where}", "H is urban, and L is the rest.")
    tracts.loc[lived_in, ["longitude", "latitude"]] = geography.centers_of(table[lived_in]).xy
    gaps = ids[lived_in & tracts[by_group("synthetic")].isna().any(axis=1)]
    refuse(gaps, f"A synthetic rate is missing in {where}", "Every tract with people needs three.")
    tracts["sample_size"] = _usable_sample(tracts, lived_in)
    tracts.loc[tracts["sample_size"] == 0, [*by_group("direct"), *by_group("variance")]] = np.nan
    for kind in "synthetic", "direct":
        _check_rates(tracts.loc[lived_in, by_group(kind)].dropna(), kind)
    variances = tracts[by_group("variance")].to_numpy()
    if (variances > 0.25).sum() > 0.5 * np.isfinite(variances).sum():
        raise InputError(
            "Most variances exceed 0.25, the most that a rate's can be. If they are variances of "
            "percentages, divide them by 10,000."
        )
    return tracts


def whole_people(tracts: pd.DataFrame) -> np.ndarray:
    """Return POPUNI as whole numbers that keep each county's total."""
    return round_within(tracts["POPUNI"].to_numpy(), pd.factorize(tracts["county"])[0])


def identities(table: pd.DataFrame) -> pd.DataFrame:
    """Return the tracts' names, counties and states, with ids in the style that they came in."""
    where, ids = source_of(table), geography.id_column(table)
    assert ids is not None
    check_not_rounded(ids, where)
    text = pd.Series([id_text(label) for label in ids], dtype=object)
    if (text == "").any():
        raise InputError(f"GEO_ID is empty in {where}, at rows {few(text.index[text == ''] + 1)}.")
    census = is_tract(text)
    if census.all():
        codes, long = full_codes(text, 11), text.str.startswith(geography.TRACT_PREFIX).any()
        text, county, state = (
            (PREFIXES[level] if long else "") + codes.str[:digits]
            for level, digits in (("tract", 11), ("county", 5), ("state", 2))
        )
    else:
        county, state = (optional_column(table, name) for name in ("county", "state"))
        if county is None or county.isna().any():
            unplaced = text[~census] if county is None else text[county.isna().to_numpy()]
            raise InputError(
                f"The county is missing in {where} for {few(unplaced)}. Give 11-digit census "
                "tract ids, whose first 5 digits name it, or a county column."
            )
        county = county.map(id_text)
        state = pd.Series("all", index=county.index) if state is None else state.map(id_text)
        if state.groupby(county.to_numpy()).nunique().max() > 1:
            county = county + ", " + state
    geography.check_unique(pd.Index(text) if census.all() else id_keys(text), where)
    columns = {"NAME": optional_column(table, "NAME"), "county": county, "state": state}
    given = {name: cells.to_numpy() for name, cells in columns.items() if cells is not None}
    return pd.DataFrame(given, index=pd.Index(text.tolist(), name="GEO_ID"))


def _usable_sample(tracts: pd.DataFrame, lived_in: pd.Series) -> pd.Series:
    size, direct = tracts["sample_size"], tracts[by_group("direct")]
    unsized = lived_in & size.isna() & direct.notna().any(axis=1)
    refuse(tracts.index[unsized], "sample_size is missing", "A direct estimate needs one.")
    blank = lived_in & (size > 0) & direct.isna().any(axis=1)
    if blank.any():
        warn(
            f"{blank.sum():,} tracts have a sample but lack a direct rate, and take the synthetic "
            f"estimate: {few(tracts.index[blank])}."
        )
    return size.fillna(0).where(lived_in & ~blank, 0)


def _check_rates(rates: pd.DataFrame, kind: str) -> None:
    ids, totals = rates.index, rates.sum(axis=1)
    advice = "Rates run from 0 to 1: divide them by 100, and their variances by 10,000."
    refuse(ids[(rates > 1.5).any(axis=1)], f"The {kind} rates look like percentages", advice)
    outside = ((rates < -1e-9) | (rates > 1 + 1e-9)).any(axis=1)
    refuse(ids[outside], f"A {kind} rate lies outside 0 to 1", "Correct it.")
    refuse(ids[totals == 0], f"The {kind} rates are all zero", "The three must add up to 1.")
    if (off := (totals - 1).abs() > _ROUNDING).any():
        warn(
            f"The three {kind} rates do not add up to 1 in {off.sum():,} tracts "
            f"({few(ids[off])}). Counts are scaled to add up to POPUNI."
        )
