"""Synthetic estimates: each layer's rates by age and race, applied to its tracts' people.

Public records name a PUMA and no tract, so there the PUMAs serve as layers.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from graphseg._checks import check_choice
from graphseg.areas.align import source_of
from graphseg.areas.census_ids import full_codes
from graphseg.errors import InputError, few, warn
from graphseg.estimators.cre import terms
from graphseg.estimators.cre.geography import by_tract, check_connecticut
from graphseg.estimators.cre.population import Cells
from graphseg.estimators.cre.terms import by_group, category_codes, optional_column, ratio, sums_by

MARGINALS = ("regression", "survey")
_, _ONE_OR_TWO, _THREE_OR_MORE = np.eye(3)
_RAKING_ROUNDS = 50
# PUMAs are redrawn after each census, and a code may then stand for another place.
_PUMA_NAME = re.compile(
    r"PUMA(?:5?CE)?_?(?:(?:20)?(\d0))?|public use microdata area", re.IGNORECASE
)


def synthetic_estimates(
    population: pd.DataFrame,
    layers: pd.Series,
    respondents: pd.DataFrame,
    *,
    min_cell: int = 30,
    marginal: str = "regression",
) -> pd.DataFrame:
    """Estimate each tract's shares from its demography and its layer's survey rates.

    R̂(tract, group) = Σ rate(layer, cell, group) · people(tract, cell) / POPUNI, over the cells of
    age and race, in households (with other non-institutional quarters), institutions and barracks.

    Parameters
    ----------
    population
        ``GEO_ID age race population``, and optionally ``residence``.
    layers
        Each tract's estimation layer, as any label, indexed by tract.
    respondents
        ``residence age race group`` as from `classify_persons`, with ``layer`` and ``weight``.
    min_cell
        A cell with n respondents, fewer than this, gives weight n / min_cell to its own rate. The
        rest goes to the same cell over all layers, which in turn leans on its age group, and
        that on everyone in the class.
    marginal
        ``"regression"`` predicts each layer's share in each group by a linear regression on age
        and race, at the population's mix and not the sample's, and rakes the cells to it.
        ``"survey"`` leaves the cells' rates as they are.

    Returns
    -------
    pandas.DataFrame
        By 11-digit tract code: ``POPUNI`` and ``synthetic_`` for each group (0 with no people).
    """
    check_choice("marginal", marginal, MARGINALS)
    if min_cell < 1:
        raise InputError(f"`min_cell=` must be 1 or more, not {min_cell}.")
    cells = Cells.of_tracts(population)
    people = cells.by_class()
    totals = people.sum(axis=(1, 2, 3))
    layers = layers.set_axis(full_codes(layers.index.to_series(), 11))
    labels = layers.reindex(cells.areas)
    if (lost := labels.isna().to_numpy() & (totals > 0)).any():
        check_connecticut(cells.areas[lost], "the population", layers.index, "the layers or PUMAs")
        raise InputError(f"These tracts have people but no layer: {few(cells.areas[lost])}.")
    layer, names = pd.factorize(labels, use_na_sentinel=False)
    weights, sizes = _tally(respondents, pd.Index(names))
    in_layers = sums_by(layer, people, len(names))

    rates = np.empty((*in_layers.shape, 3))
    for kind in terms.HOUSEHOLDS, terms.INSTITUTIONS:
        rates[:, kind] = _class_rates(weights[:, kind], sizes[:, kind], min_cell)[:-1]
    rates[:, terms.BARRACKS] = _ONE_OR_TWO
    if not sizes[:, terms.INSTITUTIONS].any():
        rates[:, terms.INSTITUTIONS, -1] = _THREE_OR_MORE
    _check_coverage(sizes, in_layers, pd.Index(names))
    if marginal == "regression":
        for a in range(len(names)):
            at = (a, terms.HOUSEHOLDS)
            if sizes[at].sum() >= min_cell and in_layers[at].any():
                rates[at] = _raked(rates[at], in_layers[at], weights[at].sum(axis=-1))

    counts = np.einsum("tcar,tcarg->tg", people, rates[layer])
    table = pd.DataFrame({"POPUNI": totals}, index=cells.areas.rename("GEO_ID"))
    table[terms.by_group("synthetic")] = ratio(counts, totals[:, None])
    return table


def _tally(respondents: pd.DataFrame, layers: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """Return weighted counts by layer, class, age, race and group, and the cells' sample sizes.

    One more layer, the last, holds respondents who live in none of the others.
    """
    needed = ["residence", "age", "race", "group", "layer", "weight"]
    terms.require_columns(respondents, needed, "the respondents")
    kind = terms.CLASS_OF_RESIDENCE[category_codes(respondents["residence"], terms.RESIDENCES)]
    counted = (kind != terms.OUTSIDE) & respondents["group"].notna().to_numpy()
    rows = respondents[counted]
    place, found = pd.factorize(rows["layer"], use_na_sentinel=False)
    codes: Any = (
        np.where(pd.isna(found), -1, layers.get_indexer(found))[place] % (len(layers) + 1),
        kind[counted],
        category_codes(rows["age"], terms.AGES),
        category_codes(rows["race"], terms.RACES),
        category_codes(rows["group"], terms.GROUPS),
    )
    shape = (len(layers) + 1, terms.BARRACKS + 1, len(terms.AGES), len(terms.RACES), 3)
    flat, size = np.ravel_multi_index(codes, shape), int(np.prod(shape))
    weights = np.bincount(flat, rows["weight"].to_numpy(float), size).reshape(shape)
    return weights, np.bincount(flat, minlength=size).reshape(shape).sum(axis=-1)


def _class_rates(weights: np.ndarray, sizes: np.ndarray, min_cell: int) -> np.ndarray:
    """Return rates by layer, age, race and group, where thin cells lean on wider ones."""
    everyone = weights.sum(axis=(0, 1, 2))
    rates = ratio(everyone, everyone.sum(keepdims=True), _ONE_OR_TWO)
    for pooled in (0, 2), (0,), ():
        counts = weights.sum(axis=pooled, keepdims=True)
        own = ratio(counts, counts.sum(axis=-1, keepdims=True), rates)
        trust = np.minimum(sizes.sum(axis=pooled, keepdims=True) / min_cell, 1)[..., None]
        rates = trust * own + (1 - trust) * rates
    return rates


def _check_coverage(sizes: np.ndarray, people: np.ndarray, layers: pd.Index) -> None:
    sampled = sizes[:-1, terms.HOUSEHOLDS].any(axis=(1, 2))
    if not sampled.any():
        raise InputError(
            "No respondent in a household lives in any of the tracts' layers. Check that the "
            "survey and the population cover the same region."
        )
    if (empty := ~sampled & people.any(axis=(1, 2, 3))).any():
        warn(f"These layers have no respondents, and take the pooled rates: {few(layers[empty])}.")
    if people[:, terms.INSTITUTIONS].any() and not sizes[:, terms.INSTITUTIONS].any():
        warn(
            "No respondent lives in an institution, so its residents are put in group 1-2, as "
            "crowded; or from the age of 65, in group 3+, as old and disabled too. They are "
            f"{people[:, terms.INSTITUTIONS].sum() / people.sum():.2%} of all the people."
        )


def _raked(rates: np.ndarray, people: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Scale a layer's rates so that, over its people, they give the regression's marginal."""
    ages, races = weights.shape
    design = np.hstack([np.repeat(np.eye(ages), races, axis=0), np.tile(np.eye(races), (ages, 1))])
    flat, mix = rates.reshape(-1, 3), people.ravel() / people.sum()
    # A cell that the sample missed keeps a little weight, so that every effect is defined.
    root = np.sqrt(weights.ravel() / weights.sum() + 1e-6)[:, None]
    fitted = design @ np.linalg.lstsq(design * root, flat * root)[0]
    target = (mix @ fitted).clip(min=1e-9)
    for _ in range(_RAKING_ROUNDS):
        flat = flat * ratio(target, mix @ flat, 1.0)
        flat /= flat.sum(axis=1, keepdims=True)
    return flat.reshape(rates.shape)


def puma_estimates(
    population: pd.DataFrame,
    tract_to_puma: pd.DataFrame | None,
    persons: pd.DataFrame,
    respondents: pd.DataFrame,
    **modelling: Any,
) -> pd.DataFrame:
    """Return `synthetic_estimates` with PUMAs as layers.

    Where the records mix two censuses' PUMAs, each set gives an estimate, and they are averaged by
    their respondents' weights.
    """
    if tract_to_puma is None or not any(_PUMA_NAME.fullmatch(str(name)) for name in persons):
        raise InputError(
            "The survey records name no tract. Add a GEO_ID column, or for synthetic-only "
            "estimates give their PUMA and a table of each tract's (tract_to_puma.csv)."
        )
    table = by_tract(tract_to_puma, "the tract-to-PUMA table")
    states, state = table.index.str[:2], optional_column(persons, "STATE", "ST")
    if state is None and states.nunique() > 1:
        raise InputError("The column STATE is missing from the person records. PUMAs need it.")
    ours = _vintages(table, states.to_numpy(object))
    theirs = _vintages(persons, states[0] if state is None else full_codes(state, 2))
    for found, source in (ours, table), (theirs, persons):
        if not found:
            raise InputError(f"No column PUMA, PUMA10 or PUMA20 of {source_of(source)} has codes.")
    pairs = _paired(ours, theirs)
    unplaced = np.all([homes.isna() for _, homes in pairs], axis=0)
    if unplaced.any():
        lacking = [v for v, homes in theirs.items() if v and homes.notna()[unplaced].any()]
        cause = f"are placed by {_columns(lacking)}, which {source_of(table)} lacks"
        warn(
            f"{unplaced.sum():,} of {len(unplaced):,} respondents "
            f"{cause if lacking else 'have no PUMA'}, so they count only toward the pooled rates."
            + f" To use them in full, give each tract's {_columns(lacking)} too."
            * bool(lacking)
        )
    parts = [
        synthetic_estimates(population, layers, respondents.assign(layer=homes), **modelling)
        for layers, homes in pairs
    ]
    weights = [respondents["weight"][homes.notna()].sum() for _, homes in pairs]
    rates = by_group("synthetic")
    parts[0][rates] = np.average([part[rates] for part in parts], axis=0, weights=weights)
    return parts[0]


def _vintages(table: pd.DataFrame, state: Any) -> dict[str, pd.Series]:
    """Return each row's state and PUMA, by the census that drew them; missing for PUMS's −9."""
    found = {}
    for name, cells in table.items():
        if named := _PUMA_NAME.fullmatch(str(name)):
            codes = full_codes(cells, 5)
            known = codes.str.fullmatch(r"[0-9]+")
            if (strange := ~known & ~codes.str.fullmatch(r"|0*-0*[19]|b+|N")).any():
                raise InputError(
                    f"{name} holds {few(codes[strange].unique())} in {source_of(table)}. Give each "
                    "PUMA's five digits, with no separators."
                )
            if known.any():
                found[named[1] or ""] = (state + codes.str[-5:]).where(known)
    return dict(sorted(found.items(), reverse=True))


def _paired(
    ours: dict[str, pd.Series], theirs: dict[str, pd.Series]
) -> list[tuple[pd.Series, pd.Series]]:
    """Pair the tracts' PUMAs with the respondents': by census, or where undated by their codes."""
    pairs = [(ours[v], theirs[v]) for v in theirs if v and v in ours]
    # The survey's own undated column adds nothing to dated ones that are paired already.
    left = [
        (a, b)
        for a in ours
        for b in theirs
        if (not a and b and b not in ours) or (not b and not pairs)
    ]

    def agreement(pair: tuple[str, str]) -> float:
        tracts, homes = set(ours[pair[0]].dropna()), set(theirs[pair[1]].dropna())
        return len(tracts & homes) / len(tracts | homes)

    if left:
        a, b = max(left, key=agreement)  # a tie goes to the later census
        pairs.append((ours[a], theirs[b]))
    if not pairs:
        raise InputError(
            f"The survey has {_columns(theirs)} and the tracts have {_columns(ours)}, which "
            f"different censuses drew. Give each tract's {_columns(theirs)}."
        )
    return pairs


def _columns(vintages: Any) -> str:
    return " and ".join(f"PUMA{vintage}" for vintage in vintages)
