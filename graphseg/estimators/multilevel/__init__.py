"""Segregation at every scale of a hierarchy at once, apart from the noise of small counts."""

from typing import TYPE_CHECKING

from graphseg._lazy import lazy_exports

if TYPE_CHECKING:
    from graphseg.estimators.multilevel.fit import fit_multilevel
    from graphseg.estimators.multilevel.result import MultilevelFit
    from graphseg.estimators.multilevel.simulate import simulate_multilevel

__all__ = ["MultilevelFit", "fit_multilevel", "simulate_multilevel"]

__getattr__, __dir__ = lazy_exports(__name__)
