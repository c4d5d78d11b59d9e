"""Predictions for each area, for a row with chosen covariates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from graphseg.areas.align import find_column
from graphseg.counts.design import Covariate
from graphseg.errors import InputError, warn
from graphseg.estimators.mixture.draws import Draws, interval_table
from graphseg.estimators.mixture.events import parse_event

_AREAS_AT_ONCE = 250
_RAREST_CONDITION = 1e-11


@dataclass(frozen=True)
class Profile:
    """The covariates at which areas are compared."""

    in_means: Sequence[Covariate]
    in_weights: Sequence[Covariate]
    columns: Mapping[str, np.ndarray]  # each covariate's columns of the design, by area
    words: Mapping[str, str]
    areas: int

    @property
    def covariates(self) -> dict[str, Covariate]:
        """All the covariates, by name."""
        return {c.name: c for c in (*self.in_means, *self.in_weights)}

    def changed(self, values: Mapping[str, Any] | None) -> Profile:
        """Set some covariates to one value in every area."""
        if values and not self.covariates:
            raise InputError("A profile sets covariates, and this model has none.")
        columns, words = dict(self.columns), dict(self.words)
        for typed, value in (values or {}).items():
            name = str(find_column(self.covariates, typed, where="the covariates"))
            columns[name] = np.tile(self.covariates[name].encode_one(value), (self.areas, 1))
            words[name] = str(value)
        return Profile(self.in_means, self.in_weights, columns, words, self.areas)

    def designs(self) -> tuple[np.ndarray, np.ndarray]:
        """Give one row per area of the designs of the means and of the weights."""
        means, weights = (
            np.column_stack([np.ones(self.areas), *(self.columns[c.name] for c in group)])
            for group in (self.in_means, self.in_weights)
        )
        return means, weights

    def mixtures(self, draws: Draws) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield `Draws.components` for all areas, a few at a time."""
        design, weight_design = self.designs()
        for start in range(0, self.areas, _AREAS_AT_ONCE):
            areas = np.arange(start, min(start + _AREAS_AT_ONCE, self.areas))
            yield draws.components(design[areas], weight_design[areas], areas)


def predictions(draws: Draws, profile: Profile, outcomes: Sequence[str]) -> pd.DataFrame:
    """Tabulate each area's mean outcomes, its weights and its components' means."""
    frames = []
    for weights, means in profile.mixtures(draws):
        parts = dict(zip(outcomes, np.moveaxis(means, -1, 0), strict=True))
        named = {f"mean_{name}": (weights * part).sum(axis=1) for name, part in parts.items()}
        named |= {f"weight_{k + 1}": weights[:, k] for k in range(weights.shape[1])}
        for k in range(weights.shape[1]):
            named |= {f"component_{k + 1}_{name}": part[:, k] for name, part in parts.items()}
        frames.append(interval_table(named))
    return pd.concat(frames, ignore_index=True)


def event_chances(
    draws: Draws, profile: Profile, outcomes: Sequence[str], event: str, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give draws of an event's chance in each area, and over areas weighted by their ``rows``."""
    boxes = [box for box in parse_event(event, outcomes) if box is not None]
    parts = [
        [(weights * box.chance(means, draws.sigma[:, :, None])).sum(axis=1) for box in boxes]
        for weights, means in profile.mixtures(draws)
    ]
    joint, *given = (np.hstack(pieces) for pieces in zip(*parts, strict=True))
    condition = given[0] if given else np.ones_like(joint)
    if (doubtful := (condition < _RAREST_CONDITION).mean(axis=0) > 0.01).any():
        warn(
            f"In {doubtful.sum():,} areas the condition of {event!r} almost never holds at this "
            "profile, so the chance there is left blank."
        )
    condition = np.maximum(condition, np.maximum(joint, 1e-300))
    return np.where(doubtful, np.nan, joint / condition), (joint @ rows) / (condition @ rows)


def default_events(values: np.ndarray, outcomes: Sequence[str]) -> list[str]:
    """Describe low outcomes, below about the lower quartile: jointly, singly and conditionally."""
    first, second = (
        f"{name} < {_lower_quartile(column)}"
        for name, column in zip(outcomes[:2], values.T, strict=False)
    )
    return [f"{first} and {second}", first, second, f"{first} given {second}"]


def _lower_quartile(column: np.ndarray) -> str:
    """Round the quartile to well under a standard deviation, so that it reads well."""
    places = int(np.ceil(-np.log10(np.nanstd(column) / 10)))
    return f"{round(float(np.nanquantile(column, 0.25)), places):.12g}"


def mixture_density(
    weights: np.ndarray, means: np.ndarray, sigma: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """Give the density at (point, outcome) for each draw of one row's mixture."""
    root = np.linalg.cholesky(sigma)
    white = np.linalg.inv(root) @ (points.T - means[..., None])
    height = weights / np.diagonal(root, axis1=2, axis2=3).prod(axis=2)
    bells = np.exp(-0.5 * (white**2).sum(axis=2)) / (2 * np.pi) ** (points.shape[1] / 2)
    return np.asarray(np.einsum("tk,tkp->tp", height, bells))
