"""The Index of Concentration at the Extremes, with its uncertainty."""

from typing import TYPE_CHECKING

from graphseg._lazy import lazy_exports

if TYPE_CHECKING:
    from graphseg.estimators.ice.acs import acs_counts
    from graphseg.estimators.ice.change import IceChange, ice_change
    from graphseg.estimators.ice.crosswalk import apply_crosswalk
    from graphseg.estimators.ice.fit import IceFit, fit_ice
    from graphseg.estimators.ice.margins import effective_size

__all__ = [
    "IceChange",
    "IceFit",
    "acs_counts",
    "apply_crosswalk",
    "effective_size",
    "fit_ice",
    "ice_change",
]

__getattr__, __dir__ = lazy_exports(__name__)
