"""The map on a page: shapes stored once, and layers to choose from."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex, to_rgb

from graphseg.errors import InputError
from graphseg.graph.core import GraphLike
from graphseg.plot.maps.areas import Mappable, area_names, area_values, as_mappable, empty_areas
from graphseg.plot.maps.basemap import Basemap
from graphseg.plot.maps.colors import MISSING, Shading, shade
from graphseg.report.blocks import cell_text
from graphseg.report.sheets import Sheet

NO_PEOPLE = "#e7e8ea"


class Layer:
    """One variable of a `Map`.

    Parameters
    ----------
    values
        Numbers or categories, as for `graphseg.plot.choropleth`.
    label, caption
        The legend's heading, and a sentence to go beneath the map.
    details
        Further values to show for the area under the pointer, by their headings.
    choice
        What selects this layer in each of the map's menus, such as ``{"Year": "2020"}``. By
        default there is one menu, of the labels.
    strength
        From 0 to 1 for each area: the lower, the paler its colour.
    empty, **style
        As for `graphseg.plot.choropleth`: ``scale``, ``limits``, ``percent`` and the rest.
    """

    def __init__(
        self,
        values: Any,
        label: str | None = None,
        caption: str = "",
        *,
        details: Mapping[str, Any] | None = None,
        choice: Mapping[str, str] | None = None,
        strength: Any = None,
        empty: Any = None,
        **style: Any,
    ) -> None:
        name = values if isinstance(values, str) else getattr(values, "name", None)
        self.label = str(name or "Value") if label is None else label
        self.values, self.caption, self.details = values, caption, dict(details or {})
        self.choice = {str(k): str(v) for k, v in (choice or {"Show": self.label}).items()}
        self.strength, self.empty, self.style = strength, empty, style


class Map:
    """A map to pan, zoom and search, with menus that choose among its layers.

    Parameters
    ----------
    graph
        The areas: a graph, or the result of `graphseg.plot.point_basemap`.
    layers
        The first is shown first. None is skipped.
    outlines
        For each kind of larger place, such as ``"Counties"``, the name of each area's place.
        Places are outlined and labelled, and can be searched for.
    people
        Each area's population. The map then opens on the inhabited land.
    title
        A heading, where a page has several maps.

    Examples
    --------
    >>> import graphseg as gs
    >>> from graphseg.report import Layer, Map, Page
    >>> births = Map(gs.datasets.load("sids2"), [Layer("BIR74", "1974"), Layer("BIR79", "1979")])
    >>> births.menus
    {'Show': ['1974', '1979']}
    >>> text = Page("Births in North Carolina", [], figure=births).html()
    """

    kind = "map"

    def __init__(
        self,
        graph: GraphLike | Basemap,
        layers: Iterable[Layer | None],
        *,
        outlines: Mapping[str, Any] | None = None,
        people: Any = None,
        title: str = "",
    ) -> None:
        self.source = source = as_mappable(graph)
        self.layers = [layer for layer in layers if layer is not None]
        if not self.layers:
            raise InputError("A map needs at least one layer.")
        self.sheet, self.title = Sheet(source), title
        self.painted = [_Painted(layer, source) for layer in self.layers]
        self.outlines = {
            name: area_values(places, source) for name, places in (outlines or {}).items()
        }
        self.people = np.ones(source.n)
        self.view = self.sheet.shapes["box"]
        if people is not None:
            self.people = area_values(people, source).to_numpy(float, na_value=0)
            self.view = self.sheet.inhabited(self.people)

    @property
    def menus(self) -> dict[str, list[str]]:
        """The options of each menu that offers a choice."""
        found: dict[str, dict[str, None]] = {}
        for layer in self.layers:
            for menu, option in layer.choice.items():
                found.setdefault(menu, {})[option] = None
        return {menu: list(options) for menu, options in found.items() if len(options) > 1}

    @property
    def shape(self) -> float:
        """The first view's width over its height."""
        left, top, right, bottom = self.view
        return (right - left) / max(bottom - top, 1)

    def stored(self, store: Callable[[Any], int]) -> int:
        """Put all that the script needs in the page's store, which keeps equal parts once."""
        layers = [
            {
                "choice": layer.choice,
                "colors": store(painted.colors),
                "lines": [[heading, store(column)] for heading, column in painted.lines],
            }
            for layer, painted in zip(self.layers, self.painted, strict=True)
        ]
        names = area_names(self.source)
        parts = {"shapes": store(self.sheet.shapes), "names": store(names), "view": self.view}
        outlines = [store(self._places(*item)) for item in self.outlines.items()]
        return store(parts | {"layers": layers, "outlines": outlines})

    def _places(self, kind: str, places: pd.Series) -> dict[str, Any]:
        """Give the places' names from the most populous down, their borders and label points."""
        sizes = pd.Series(self.people).groupby(places.to_numpy()).sum()
        names = sizes.sort_values(ascending=False, kind="stable").index
        codes, base = names.get_indexer(places), self.sheet.base
        points = pd.Series(base.centers[base.placed] @ [1, 1j])
        inside = codes[base.placed]
        middle = (points - points.groupby(inside).transform("mean")).abs().groupby(inside).idxmin()
        middle = middle[middle.index >= 0]
        anchors = np.column_stack([middle.index, base.placed[middle]]).tolist()
        found = {"kind": kind, "anchors": anchors, "borders": self.sheet.borders(codes)}
        return found | _coded([str(name) for name in names], codes)


class _Painted:
    """A layer on its map: each area's colour and lines of text, and the legend."""

    def __init__(self, layer: Layer, source: Mappable) -> None:
        values = area_values(layer.values, source)
        empty = empty_areas(layer.empty, layer.values, source)
        shading = shade(values, empty=empty, **layer.style)
        rgb = shading.rgba(shading.numbers)[:, :3].astype(float)
        if layer.strength is not None:
            strength = area_values(layer.strength, source).to_numpy(float)
            rgb = 255 - (255 - rgb) * np.round(12 * np.nan_to_num(strength, nan=1))[:, None] / 12
        rgb[shading.missing] = np.multiply(255, to_rgb(MISSING))
        rgb[shading.empty] = np.multiply(255, to_rgb(NO_PEOPLE))
        used, codes = np.unique(rgb.round().astype(int) @ [65536, 256, 1], return_inverse=True)
        self.colors = _coded([f"#{color:06x}" for color in used], codes)
        self.legend = _legend(shading, faded=layer.strength is not None)
        self.lines = [(layer.label, _texts(values, shading.percent, shading.empty))]
        percent = layer.style.get("percent", False)
        for heading, extra in layer.details.items():
            column = area_values(extra, source)
            share = percent and column.dtype.kind == "f" and column.abs().max() <= 1
            self.lines.append((str(heading), _texts(column, share, shading.empty & column.isna())))


def _coded(items: list[str], codes: np.ndarray) -> dict[str, Any]:
    """Store each area's item as the step from the last area's: neighbours in a file are alike."""
    return {"items": items, "steps": np.diff(codes, prepend=0).tolist()}


def _texts(values: pd.Series, percent: bool, empty: np.ndarray) -> dict[str, Any]:
    if values.dtype.kind == "f":  # rounded first, so that there are few texts to write
        numbers = values.to_numpy(float, na_value=np.nan)
        size = np.floor(np.log10(np.where(np.isfinite(numbers) & (numbers != 0), abs(numbers), 1)))
        scale = 1000.0 if percent else 10 ** (3 - size).clip(0, 300)
        values = pd.Series(np.round(numbers * scale) / scale)
    codes, found = pd.factorize(values, sort=values.dtype.kind in "iuf")
    texts = [cell_text(value, ".1%" if percent else None) for value in found.tolist()]
    return _coded(["no people", "no data", *texts], np.where(empty, 0, codes + 2))


def _legend(shading: Shading, faded: bool) -> dict[str, Any]:
    legend: dict[str, Any] = {"swatches": [], "stops": []}
    if shading.categories is None:
        low, high = shading.limits
        ticks = shading.ticks().items()
        legend["stops"] = [to_hex(color) for color in shading.cmap(np.linspace(0, 1, 48))]
        legend["ticks"] = [(round(100 * (at - low) / (high - low), 1), text) for at, text in ticks]
        legend["clipped"] = any(shading.overflow)
    for code, name in enumerate(shading.categories or ()):
        ink = 1 - np.array(shading.cmap(code)[:3])
        tints = [to_hex(1 - ink * strength) for strength in ((0.3, 0.65, 1) if faded else (1,))]
        legend["swatches"].append((tints, name))
    if shading.missing.any():
        legend["swatches"].append(([MISSING], "No data"))
    if shading.empty.any():
        legend["swatches"].append(([NO_PEOPLE], "No people"))
    return legend
