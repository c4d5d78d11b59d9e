"""The tables of a fitted mixture."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import log_softmax, softmax

from graphseg.estimators.mcmc import Posterior
from graphseg.estimators.mcmc.summaries import interval
from graphseg.estimators.mixture.data import MixtureData
from graphseg.estimators.mixture.draws import Draws
from graphseg.estimators.mixture.labels import within_mode
from graphseg.estimators.mixture.modes import find_modes
from graphseg.estimators.mixture.pointwise import Pointwise
from graphseg.estimators.mixture.profiles import event_chances, predictions
from graphseg.estimators.mixture.residuals import clustering_tables

_ROLES = {"contrast": "component", "weight_term": "term"}
_COEFFICIENTS = {"coefficients": "beta", "weight_coefficients": "gamma"}


def tabulate(
    data: MixtureData, posterior: Posterior, rows: Pointwise, events: Sequence[str], weights: str
) -> tuple[dict[str, pd.DataFrame], float]:
    """Give the tables of one model, and the largest R-hat of its predictions."""
    draws = Draws.of(posterior)
    areas, chances, prediction_rhat = _areas_and_events(data, draws, events)
    mode = np.ones(posterior["share"].shape[:2], dtype=int)
    mode = mode if posterior.converged else find_modes(posterior)
    found = {
        "parameters": posterior.summary().query("sd > 0"),  # less those that the model fixes
        **{key: _estimates(posterior, v) for key, v in _COEFFICIENTS.items() if v in posterior},
        "shares": _estimates(posterior, "share").loc[:, :"sd"],
        "covariances": _covariances(posterior),
        "membership": _membership(data, rows.membership),
        "areas": areas,
        "events": chances,
        **clustering_tables(data, _effects(posterior, draws), rows.residuals, weights),
        "chains": _chains(posterior, mode),
        **(_by_mode(data, posterior, mode) if mode.max() > 1 else {}),
    }
    categories = [c for c in data.profile.covariates.values() if c.levels]
    if references := {term: c.levels[0] for c in categories for term in c.terms}:
        parameters = found["parameters"] = found["parameters"].assign(reference="")
        for term, level in references.items():
            parameters.loc[parameters.index.str.endswith(f",{term}]"), "reference"] = level
        for table in found.values():
            if "term" in table:
                table["reference"] = table["term"].map(references).fillna("")
    return found, prediction_rhat


def _effects(posterior: Posterior, draws: Draws) -> dict[tuple, np.ndarray]:
    """Give the draws of each area effect that the model has, by surface, component and outcome."""
    coords, effects = posterior.coords, {}
    for k in coords["component"] if "phi" in posterior else ():
        for d, outcome in enumerate(coords["outcome"]):
            effects["mean effect", str(k), outcome] = draws.phi[:, k - 1, d]
    for k in coords["contrast"] if "psi" in posterior else ():
        effects["weight effect", str(k), "all"] = draws.psi[:, k - 1]
    return effects


def _estimates(posterior: Posterior, name: str) -> pd.DataFrame:
    """Tabulate a parameter with one column for each of its axes."""
    dims = posterior.variables[name].dims
    index = pd.MultiIndex.from_product(
        [posterior.coords[dim] for dim in dims], names=[_ROLES.get(dim, dim) for dim in dims]
    )
    frame = posterior.describe(name).to_frame(index)
    return frame[["mean", "lower", "upper", "sd", "ess_bulk", "rhat"]].reset_index()


def _covariances(posterior: Posterior) -> pd.DataFrame:
    """Tabulate Sigma (``within`` areas) and Lambda (``between`` them), with correlations."""
    outcomes, frames = np.array(posterior.coords["outcome"], dtype=object), []
    first, second = np.triu_indices(len(outcomes))
    pairs = {"outcome": outcomes[first], "with": outcomes[second]}
    levels = [pair for pair in (("within", "Sigma"), ("between", "Lambda")) if pair[1] in posterior]
    for k, (level, name) in itertools.product(posterior.coords["component"], levels):
        matrix = posterior.flat(name)[:, k - 1]
        sd, entries = np.sqrt(np.diagonal(matrix, axis1=1, axis2=2)), matrix[:, first, second]
        keys = {"component": k, "level": level} | pairs
        correlation = interval("correlation", entries / (sd[:, first] * sd[:, second]))
        frames.append(pd.DataFrame(keys | interval("covariance", entries) | correlation))
    return pd.concat(frames, ignore_index=True)


def _membership(data: MixtureData, chances: pd.DataFrame) -> pd.DataFrame:
    """Label each row's chances with its area and its likeliest component."""
    likeliest = chances.iloc[:, ::3].to_numpy().argmax(axis=1) + 1
    keys = pd.DataFrame({"area": data.graph.ids[data.area], "component": likeliest})
    if data.codes is not None:
        keys.insert(1, "code", data.codes.to_numpy()[data.area])
    index = data.index.to_flat_index().rename("row")
    return pd.concat([keys, chances], axis=1).set_axis(index)


def _areas_and_events(
    data: MixtureData, draws: Draws, events: Sequence[str]
) -> tuple[pd.DataFrame, pd.DataFrame, float]:
    """Tabulate each area's predictions and chances, and the events' chances over the map.

    Also give the largest R-hat of the areas' means and chances. They do not depend on how rows
    are divided into components, so chains may agree on them and on nothing else.
    """
    rows = np.bincount(data.area, minlength=data.graph.n)
    rhat = max(
        draws.largest_rhat(np.einsum("tka,tkad->tad", *parts).reshape(len(draws.beta), -1))
        for parts in data.profile.mixtures(draws)
    )
    columns: dict[str, np.ndarray] = {}
    overall = np.empty((len(draws.beta), len(events)))
    names = [f"event_{j + 1}" for j in range(len(events))]
    for j, event in enumerate(events):
        by_area, overall[:, j] = event_chances(draws, data.profile, data.outcomes, event, rows)
        columns |= interval(names[j], by_area)
        rhat = max(rhat, draws.largest_rhat(by_area))
    areas = predictions(draws, data.profile, data.outcomes).assign(**columns)
    areas.insert(0, "rows", rows)
    whole = pd.DataFrame({"column": names, "event": events, **interval("chance", overall)})
    return data.by_area(areas), whole, rhat


def _chains(posterior: Posterior, mode: np.ndarray) -> pd.DataFrame:
    """Describe each chain, given each (chain, draw)'s mode. A chain's own is the one it ends in."""
    fit = posterior["log_likelihood"]
    columns = {"mode": mode[:, -1], "log_likelihood": fit.mean(1), "log_likelihood_sd": fit.std(1)}
    columns |= {f"share_{k}": s for k, s in enumerate(posterior["share"].mean(axis=1).T, 1)}
    if mode.max() > 1:
        columns |= {f"in_mode_{m}": (mode == m).mean(axis=1) for m in np.unique(mode)}
        columns["switches"] = np.count_nonzero(np.diff(mode), axis=1)
    return pd.DataFrame(columns, index=pd.RangeIndex(1, len(fit) + 1, name="chain"))


def _by_mode(data: MixtureData, posterior: Posterior, mode: np.ndarray) -> dict[str, pd.DataFrame]:
    """Tabulate the coefficients and the components of each mode, from its own draws."""
    coefficients, components = {}, {}
    for number in np.unique(mode):
        own = within_mode(posterior, mode == number)
        odds = np.pad(own.flat("gamma").mean(axis=0), ((1, 0), (0, 0))) @ data.weight_design.T
        typical = softmax(log_softmax(odds, axis=0), axis=1) @ data.design  # (component, term)
        means = np.einsum("kdt,kt->kd", own.flat("beta").mean(axis=0), typical)
        spreads = np.sqrt(np.diagonal(own.flat("Sigma"), axis1=2, axis2=3)).mean(axis=0)
        columns = {
            "component": posterior.coords["component"],
            "draws": np.count_nonzero(mode == number),
            "log_likelihood": own["log_likelihood"].mean(),
            **interval("share", own.flat("share")),
        }
        for d, outcome in enumerate(data.outcomes):
            columns |= {f"mean_{outcome}": means[:, d], f"sd_{outcome}": spreads[:, d]}
        coefficients[number], components[number] = _estimates(own, "beta"), pd.DataFrame(columns)
    return {
        name: pd.concat(frames, names=["mode"]).reset_index("mode").reset_index(drop=True)
        for name, frames in (("modes", coefficients), ("mode_components", components))
    }
