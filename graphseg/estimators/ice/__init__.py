"""The Index of Concentration at the Extremes, with its uncertainty."""

from typing import TYPE_CHECKING

from graphseg._lazy import lazy_exports

if TYPE_CHECKING:
    from graphseg.estimators.ice.fit import IceFit, fit_ice

__all__ = ["IceFit", "fit_ice"]

__getattr__, __dir__ = lazy_exports(__name__)
