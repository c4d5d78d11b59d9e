"""The model and a chain's state as flat arrays, the form that compiled moves can take."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from graphseg.estimators.multilevel.model import Model


class Tree(NamedTuple):
    """The data and the prior. Units are numbered level by level, from the whole region down."""

    starts: np.ndarray  # the first unit of each level, then the number of units
    parents: np.ndarray  # each unit's parent, numbered within the parent's level
    units: np.ndarray  # (level, area): the unit that holds the area
    members: np.ndarray  # (level, unit): how many units of that level lie in the unit
    counts: np.ndarray  # a (groups, units) block for each level in turn
    exposure: np.ndarray  # (groups, areas): expected counts, or binomial totals
    df: float
    scale_rate: float  # 1 / (nu A²), or 0 for a plain inverse-Wishart prior
    spatial: int  # the level with a Leroux prior, or 0
    # That level's links in CSR form, and their sums between the units of each level above it.
    degrees: np.ndarray
    indptr: np.ndarray
    neighbors: np.ndarray
    weights: np.ndarray
    determinants: np.ndarray
    pieces: int


class Chain(NamedTuple):
    """A state. The whole region's precision is 0, which makes the intercepts' prior flat."""

    effects: np.ndarray  # laid out like the counts
    precision: np.ndarray  # (level, group, group)
    scale: np.ndarray  # the inverse-Wishart scale, likewise
    rho: np.ndarray  # by level; 0 where effects are independent


def trees(model: Model, parts: np.ndarray) -> list[Tree]:
    """Return the data and prior of each part, which is a row of groups that move together."""
    hierarchy, paper = model.counts.hierarchy, model.estimates is not None
    starts = np.cumsum([0, 1, *(level.n for level in hierarchy.levels)])
    # For each level, the units that hold each of its own, on every level from the region down.
    lineages = [np.zeros((1, 1), dtype=int)]
    for level in hierarchy.levels:
        lineages.append(np.vstack([lineages[-1][:, level.parents], np.arange(level.n)]))
    holders = [lineage + starts[: len(lineage), None] for lineage in lineages]
    members = [np.bincount(units.ravel(), minlength=starts[-1]) for units in holders]
    spatial, structure = model.leroux or (-1, None)
    links = sp.csr_array((starts[-1], starts[-1]))
    if structure is not None:
        pairs, local = structure.neighbors.tocoo(), lineages[spatial + 1]
        upper, link = np.nonzero(local[:, pairs.row] != local[:, pairs.col])
        ends = holders[spatial + 1][upper, pairs.row[link]], local[upper, pairs.col[link]]
        links = sp.csr_array((pairs.data[link], ends), links.shape, dtype=float)
    observed, exposures = model.counts.effective()
    sums = [observed.sum(axis=1), *(hierarchy.add_up(observed, k) for k in range(model.depth))]
    tree = partial(
        Tree,
        starts=starts,
        # Unsigned positions spare the kernels a test for negative ones.
        parents=np.concatenate([[0], *(k.parents for k in hierarchy.levels)]).astype(np.uint32),
        units=np.ascontiguousarray(lineages[-1], dtype=np.uint32),
        members=np.array(members, dtype=float),
        # An inverse-Wishart's margin loses a degree of freedom for each group that it leaves out.
        df=parts.shape[1] + (0.0 if paper else model.nu - 1.0),
        scale_rate=0.0 if paper else 1.0 / (model.nu * model.scale**2),
        spatial=spatial + 1,
        degrees=links.sum(axis=1),
        indptr=links.indptr.astype(np.int64),
        neighbors=links.indices.astype(np.uint32),
        weights=links.data,
        determinants=structure.determinant_table if structure else np.zeros(0),
        pieces=structure.n_pieces if structure else 0,
    )
    flat = [np.concatenate([level[part].ravel() for level in sums], dtype=float) for part in parts]
    return [tree(counts=y, exposure=exposures[part]) for y, part in zip(flat, parts, strict=True)]
