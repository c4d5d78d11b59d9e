"""Figures. Each takes ``ax=``, returns its Axes or Figure, and never calls ``show()``."""

from typing import TYPE_CHECKING

from graphseg._lazy import lazy_exports

if TYPE_CHECKING:
    from graphseg.plot.basemap import point_basemap
    from graphseg.plot.maps import choropleth
    from graphseg.plot.panels import patterns
    from graphseg.plot.style import save

__all__ = [
    "choropleth",
    "patterns",
    "point_basemap",
    "save",
]

__getattr__, __dir__ = lazy_exports(__name__)
