"""The arrays that the mixture's kernels read: rows and cells in blocks, parameters and priors.

Rows are stored column by column in blocks that fit the fastest cache, so that every inner loop
runs over adjacent numbers. A *cell* pools the rows that share an area and their weight covariates,
and so their weights.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

BLOCK = 256
_WATCHED = 512


class Rows(NamedTuple):
    """Rows in blocks; the rows of one block lack the same outcomes."""

    values: np.ndarray  # (block, term + outcome, BLOCK); a missing outcome is 0
    area: np.ndarray  # (block, BLOCK)
    cell: np.ndarray  # (block, BLOCK)
    source: np.ndarray  # (block, BLOCK): position in the table
    size: np.ndarray  # (block,)
    pattern: np.ndarray  # (block,)
    order: np.ndarray  # (pattern, outcome): observed outcomes first
    observed: np.ndarray  # (pattern,): how many are observed
    watched: np.ndarray  # flat places of evenly spread rows, whose memberships are recorded
    pull: np.ndarray  # empty, but on a path between modes: (2, block, component, BLOCK) factors


class Cells(NamedTuple):
    """Cells in blocks; cell ``c`` is entry ``c % BLOCK`` of block ``c // BLOCK``."""

    design: np.ndarray  # (block, weight term, BLOCK)
    area: np.ndarray  # (block, BLOCK)
    rows: np.ndarray  # (block, BLOCK): how many rows the cell pools


class Regressions(NamedTuple):
    """One spatial regression per component: of its outcomes, or of its log odds."""

    coefficients: np.ndarray  # (component, outcome, term)
    effects: np.ndarray  # (component, outcome, area)
    within: np.ndarray  # (component, outcome, outcome): Sigma
    between: np.ndarray  # (component, outcome, outcome): Lambda
    smoothing: np.ndarray  # (component, 1, 1): xi, which is 1 for the intrinsic CAR


class Tally(NamedTuple):
    """What a pass over the rows leaves behind, by component."""

    log_likelihood: np.ndarray  # (1,): with the labels summed out
    weight: np.ndarray  # (component,): summed over the rows
    chances: np.ndarray  # (component, some rows): their memberships, for relabelling
    gram: np.ndarray  # (component, column, column): lower triangle, of terms and outcomes
    sums: np.ndarray  # (component, column, area)
    counts: np.ndarray  # (component, cell)
    places: np.ndarray  # (block, BLOCK): each row's label, plus a uniform fraction
    work: np.ndarray  # (1,): how much the pulls have added to the log-likelihood


class Chain(NamedTuple):
    """One chain's state. Its means, log odds and tally are views of ``vector``, in that order."""

    means: Regressions
    odds: Regressions
    tally: Tally
    vector: np.ndarray
    stride: np.ndarray  # (1,): of the Hamiltonian move


class CovariancePrior(NamedTuple):
    """An inverse-Wishart prior with a diagonal scale; if ``diagonal``, one per variance.

    With ``half_t``, each entry of the scale is itself ``scale`` times a χ² with one degree of
    freedom, which gives the standard deviations half-t priors (Huang and Wand, 2013). Their
    tails are then damped by exp(-variance / scale).
    """

    df: float
    scale: np.ndarray
    half_t: bool
    diagonal: bool


class RegressionPrior(NamedTuple):
    """The priors of a spatial regression."""

    precision: np.ndarray  # (outcome, term, term)
    shift: np.ndarray  # (outcome, term): precision times mean
    between: CovariancePrior
    spatial: bool


class Priors(NamedTuple):
    """All the priors of a mixture."""

    means: RegressionPrior
    odds: RegressionPrior
    within: CovariancePrior


def pack(
    outcomes: np.ndarray, design: np.ndarray, weight_design: np.ndarray, area: np.ndarray
) -> tuple[Rows, Cells]:
    """Arrange a table's rows, whose missing outcomes are NaN, for the kernels."""
    keys, cell, pooled = np.unique(
        np.column_stack([area, weight_design]), axis=0, return_inverse=True, return_counts=True
    )
    slots = _slots([np.arange(len(keys))])
    by_cell = keys[:, 1:], keys[:, 0].astype(np.uint32), pooled.astype(float)
    cells = Cells(*(_blocked(values, slots) for values in by_cell))

    missing, pattern = np.unique(np.isnan(outcomes), axis=0, return_inverse=True)
    slots = _slots(np.split(np.lexsort((cell, pattern)), np.cumsum(np.bincount(pattern))[:-1]))
    filled = np.flatnonzero(slots >= 0)
    rows = Rows(
        values=_blocked(np.column_stack([design, np.nan_to_num(outcomes)]), slots),
        area=_blocked(area.astype(np.uint32), slots),
        cell=_blocked(cell.astype(np.uint32), slots),
        source=slots,
        size=(slots >= 0).sum(axis=1),
        pattern=pattern[slots[:, 0]],
        order=np.ascontiguousarray(np.argsort(missing, axis=1, kind="stable")),
        observed=(~missing).sum(axis=1),
        watched=filled[:: -(-len(filled) // _WATCHED)].copy(),
        pull=np.empty((0, 0, 0, 0)),
    )
    return rows, cells


def _slots(groups: list[np.ndarray]) -> np.ndarray:
    """Deal each group into blocks of its own, padded with -1."""
    padded = [np.pad(group, (0, -len(group) % BLOCK), constant_values=-1) for group in groups]
    return np.concatenate(padded).reshape(-1, BLOCK)


def _blocked(values: np.ndarray, slots: np.ndarray) -> np.ndarray:
    taken = values[slots]
    taken[slots < 0] = 0
    return np.ascontiguousarray(np.moveaxis(taken, 1, -1))
