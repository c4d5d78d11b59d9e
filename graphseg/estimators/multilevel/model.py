"""The model to be fitted: counts, the prior on each level's covariance, and any spatial level."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from graphseg.estimators.multilevel.counts import NestedCounts

if TYPE_CHECKING:
    from graphseg.estimators.car.structure import CarStructure


@dataclass(frozen=True, eq=False)
class Model:
    """Counts and their prior, under which each level's Σ is inverse-Wishart with a scale Ψ.

    Attributes
    ----------
    nu, scale
        Huang and Wand's prior has half-t(nu, scale) deviations, and uniform correlations if nu is
        2. Its Ψ is 2 nu diag(1/a), with each a ~ inverse-gamma(1/2, 1/scale²).
    estimates
        Each level's first estimate of Σ. They give Jones and others' prior instead: for G groups,
        G degrees of freedom, and a Ψ of G times the estimate.
    spatial, structure
        The name of the level that has a Leroux prior, and the structure of its map.
    """

    counts: NestedCounts
    nu: float = 2.0
    scale: float = 1.0
    estimates: np.ndarray | None = None
    spatial: str | None = None
    structure: CarStructure | None = None

    @property
    def depth(self) -> int:
        """The number of levels."""
        return len(self.counts.hierarchy.levels)

    @property
    def leroux(self) -> tuple[int, CarStructure] | None:
        """The spatial level's position and structure, if the counts have that level."""
        names = self.counts.hierarchy.names
        if self.structure is None or self.spatial not in names:
            return None
        return names.index(self.spatial), self.structure

    def with_counts(self, **changes: Any) -> Model:
        """Return the same model of the counts with other household sizes, or fewer levels."""
        return replace(self, counts=replace(self.counts, **changes))
