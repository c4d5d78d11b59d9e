"""Say plainly when the data do not support the components that were asked for."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from graphseg.errors import InputError
from graphseg.estimators.mcmc import Posterior
from graphseg.estimators.mixture.data import MixtureData

FEWER = "The data support fewer components. Lower `components=`, or use `compare=True`."


def least_rows(data: MixtureData) -> int:
    """Count the rows that one component needs for its coefficients and its covariance."""
    return data.design.shape[1] + len(data.outcomes) + 1


def check_enough_rows(data: MixtureData, components: int) -> None:
    """Refuse more components than the rows could possibly fill."""
    most = len(np.unique(np.nan_to_num(data.values), axis=0)) // (len(data.outcomes) + 1)
    most = min(most, len(data.area) // least_rows(data))
    if components > most:
        way_out = f"Ask for `components={most}` at most" if most else "Bring more rows"
        raise InputError(
            f"{len(data.area):,} rows cannot support {components} components: each needs at "
            f"least {least_rows(data)} rows with varied outcomes. {way_out}."
        )


def emptied(data: MixtureData, share: np.ndarray) -> dict[int, float]:
    """Find the components that have too few rows in a tenth of the (draw, component) shares.

    Give each one's number, from 1, and how often it has too few.
    """
    how_often = (share * len(data.area) < least_rows(data)).mean(axis=0)
    return {k: often for k, often in enumerate(how_often, 1) if often > 0.1}


def concerns(
    data: MixtureData, posterior: Posterior, found: Mapping[str, pd.DataFrame]
) -> list[str]:
    """List what a reader must know before trusting the components."""
    empty = emptied(data, posterior.flat("share"))
    notes = [_modes(found["chains"], found["mode_components"])] if "modes" in found else []
    notes += [
        f"Component {k} is empty or nearly so in {often:.0%} of draws, where its estimates only "
        f"repeat the prior. {FEWER}"
        for k, often in empty.items()
    ]
    # A component may have shrunk onto one repeated value, such as a floor or a code.
    rows = pd.DataFrame(data.values, columns=data.outcomes)
    for k, own in rows.groupby(found["membership"]["component"].to_numpy()):
        for outcome, column in own.items():
            counts = column.value_counts()
            if k not in empty and counts.sum() >= 10 and counts.max() > 0.9 * counts.sum():
                notes.append(
                    f"Component {k} is a pile of rows whose {outcome!r} is exactly "
                    f"{counts.idxmax():g}. If that is a code for a missing value, blank it."
                )
    return notes


def _modes(chains: pd.DataFrame, components: pd.DataFrame) -> str:
    sentences = []
    for mode, rows in components.groupby("mode"):
        time = chains[f"in_mode_{mode}"]
        shares = ", ".join(f"{share:.0%}" for share in rows["share"])
        sentences.append(
            f"Mode {mode} holds {time.mean():.0%} of the draws ({_named(time > 0)}), with shares "
            f"of {shares} and a log-likelihood of {rows['log_likelihood'].iloc[0]:,.0f}."
        )
    return (
        f"The chains settled in {len(sentences)} different modes, or ways to divide the rows. "
        f"{' '.join(sentences)} Time spent in a mode is not its probability. The tables modes and "
        "mode_components describe each, and the others pool them. Another number of components, "
        "or fewer weight covariates, may leave one mode."
    )


def _named(chosen: pd.Series) -> str:
    return f"chain{'s' * int(chosen.sum() > 1)} {', '.join(map(str, chosen.index[chosen]))}"
