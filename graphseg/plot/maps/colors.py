"""Colour scales: the one rule from values to colours, shared by figures and pages."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.colors import Colormap, LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.ticker import MaxNLocator

from graphseg.errors import InputError
from graphseg.plot.maps.classes import Scheme, class_breaks
from graphseg.plot.style import PALETTE, signed

SCALES = ("auto", "diverging", "sequential", "categorical")
MISSING = "#8c8c8c"
MAX_CATEGORIES = 20
_BAR_CHARACTERS = 24  # that fit along a colour bar

Colors = str | Mapping[Any, str] | None


@dataclass(frozen=True, eq=False)
class Shading:
    """Values as numbers (category codes, or NaN where missing) and the way to colour them."""

    numbers: np.ndarray
    empty: np.ndarray  # whether each area has no people, and so no value
    cmap: Colormap
    limits: tuple[float, float]  # the values at the two ends of the colour bar
    categories: tuple[str, ...] | None = None
    percent: bool = False

    @property
    def norm(self) -> Normalize:
        """The map from numbers to places in `cmap`."""
        return Normalize(*self.limits)

    @property
    def missing(self) -> np.ndarray:
        """Whether each area lacks a value for any other reason."""
        return np.isnan(self.numbers) & ~self.empty

    def subset(self, areas: np.ndarray) -> Shading:
        """Return the same colours for some of the areas."""
        return replace(self, numbers=self.numbers[areas], empty=self.empty[areas])

    @property
    def overflow(self) -> tuple[bool, bool]:
        """Whether any value lies below, and above, the colour bar."""
        low, high = self.limits
        return bool((self.numbers < low).any()), bool((self.numbers > high).any())

    def rgba(self, numbers: np.ndarray) -> np.ndarray:
        """Return the colours of some numbers as bytes."""
        return self.cmap(self.norm(np.ma.masked_invalid(numbers)), bytes=True)

    def ticks(self) -> dict[float, str]:
        """Return a few round values within the limits, with their labels."""
        low, high = self.limits
        slack = 1e-9 * (high - low)
        for bins in (5, 4, 3, 2):  # fewer where the labels are long
            ticks = MaxNLocator(bins, steps=[1, 2, 5, 10]).tick_values(low, high)
            labels = {
                float(tick): self._tick_label(0 if abs(tick) < slack else tick)
                for tick in ticks
                if low - slack <= tick <= high + slack
            }
            room = _BAR_CHARACTERS * (ticks[1] - ticks[0]) / (high - low)
            if all(len(label) < room for label in labels.values()):
                break
        return labels

    def _tick_label(self, tick: float) -> str:
        if self.percent:
            return signed(100 * tick, ".6g") + "%"
        size = max(map(abs, self.limits))
        for unit, suffix in ((1e9, "bn"), (1e6, "M"), (1e3, "k")):
            if tick and size >= 10 * unit:
                return signed(tick / unit, ",.8g") + suffix
        return signed(tick, ",.8g")


def shade(
    values: pd.Series | np.ndarray,
    scale: str = "auto",
    *,
    center: float = 0.0,
    limits: tuple[float, float] | None = None,
    colors: Colors = None,
    percent: bool = False,
    scheme: Scheme = None,
    k: int = 5,
    empty: np.ndarray | None = None,
) -> Shading:
    """Choose the colours of some values; see `graphseg.plot.choropleth` for the options."""
    if scale not in SCALES:
        raise InputError(f"Unknown scale {scale!r}. Choose from {', '.join(SCALES)}.")
    series = pd.Series(values, copy=False)
    are_kinds = series.dtype.name in ("bool", "category") or isinstance(colors, Mapping)
    empty = np.zeros(len(series), bool) if empty is None else empty
    series = series.mask(empty)
    numbers = _numbers(series)
    if scale == "categorical" or (scale == "auto" and (numbers is None or are_kinds)):
        if scheme is not None:
            raise InputError("`scheme=` puts numbers into classes, and these are categories.")
        return _categorical(series, empty, colors)
    if numbers is None or isinstance(colors, Mapping):
        raise InputError(f"A {scale} scale needs numbers and a colormap; use scale='categorical'.")
    low, high = _range(numbers) if limits is None else _checked(limits)
    diverging = scale == "diverging" or (scale == "auto" and low < center < high)
    if diverging:
        reach = max(high - center, center - low) or 1.0
        low, high = center - reach, center + reach
    elif low == high:
        low, high = low - 0.5, high + 0.5
    cmap = _colormap(colors, diverging).with_extremes(bad=MISSING)
    shading = Shading(numbers, empty, cmap, (low, high), percent=percent)
    if scheme is None:
        return shading
    return _classed(shading, class_breaks(numbers, scheme, k), center if diverging else None)


def _classed(shading: Shading, breaks: np.ndarray, center: float | None) -> Shading:
    """Give each class one colour. On a diverging scale, its side of the centre sets the hue."""
    numbers, count = shading.numbers, len(breaks) + 1
    low, high = _range(numbers)
    edges = np.r_[min([low, *breaks[:1]]), breaks, max([high, *breaks[-1:]])]
    shades = np.linspace(0, 1, count)
    if center is not None:
        steps = (edges[:-1] >= center).cumsum() - (edges[:0:-1] <= center).cumsum()[::-1]
        shades = 0.5 + 0.5 * steps / max(np.abs(steps).max(), 1)
    texts = _edge_texts(edges, shading.percent)
    names = [f"{start} to {end}" if start != end else end for start, end in pairwise(texts)]
    if count > 1:
        names[0] = f"{texts[1]} or less" if low < breaks[0] else texts[1]
        names[-1] = f"Over {texts[-2]}"
    codes = np.where(np.isnan(numbers), np.nan, np.searchsorted(breaks, numbers))
    cmap = ListedColormap(shading.cmap(shades)).with_extremes(bad=MISSING)
    return Shading(codes, shading.empty, cmap, (-0.5, count - 0.5), tuple(names), shading.percent)


def _edge_texts(edges: np.ndarray, percent: bool) -> list[str]:
    """Write class limits with three digits, or as many more as tell them apart."""
    for digits in range(3, 16):
        rounded = [float(f"{edge * (100 if percent else 1):.{digits}g}") for edge in edges]
        if len(set(rounded)) == len(set(edges)):
            break
    return [signed(edge, ",.15g") + "%" * percent for edge in rounded]


def _numbers(series: pd.Series) -> np.ndarray | None:
    try:
        numbers = series.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        return None
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _range(numbers: np.ndarray) -> tuple[float, float]:
    if np.isnan(numbers).all():
        return 0.0, 0.0
    return float(np.nanmin(numbers)), float(np.nanmax(numbers))


def _checked(limits: tuple[float, float]) -> tuple[float, float]:
    if len(limits) != 2 or not np.isfinite(limits).all() or limits[0] > limits[1]:
        raise InputError(f"limits must be two finite numbers, low then high, not {limits!r}.")
    return float(limits[0]), float(limits[1])


def _colormap(name: str | None, diverging: bool) -> Colormap:
    if name is not None:
        if name not in mpl.colormaps:
            raise InputError(f"Unknown colormap {name!r}. Use one of Matplotlib's, such as 'PuOr'.")
        return mpl.colormaps[name]
    if not diverging:
        return ListedColormap(mpl.colormaps["YlGnBu"](np.linspace(0.1, 1, 256)))
    # ColorBrewer's blue to red, with a middle dark enough to tell a zero from the paper.
    stops = mpl.colormaps["RdBu_r"](np.linspace(0.04, 0.96, 11))
    stops[5, :3] = 0.93
    return LinearSegmentedColormap.from_list("graphseg", stops, N=255)


def _categorical(series: pd.Series, empty: np.ndarray, colors: Colors) -> Shading:
    found = pd.Categorical(series).categories
    if isinstance(colors, Mapping):
        if unknown := [name for name in series.dropna().unique() if name not in colors]:
            raise InputError(f"colors has no entry for the category {unknown[0]!r}.")
        found, palette = pd.Index(list(colors)), list(colors.values())
    elif len(found) > MAX_CATEGORIES:
        raise InputError(
            f"{len(found):,} categories are too many to tell apart by colour. "
            f"Merge them into {MAX_CATEGORIES} or fewer."
        )
    elif colors is None and len(found) <= len(PALETTE):
        palette = list(PALETTE[: len(found)])
    else:
        palette = list(_colormap(colors or "viridis", False)(np.linspace(0, 1, len(found))))
    codes = found.get_indexer(series.astype(object)).astype(float)
    codes[codes < 0] = np.nan
    cmap = ListedColormap(palette or [MISSING]).with_extremes(bad=MISSING)
    return Shading(codes, empty, cmap, (-0.5, cmap.N - 0.5), tuple(map(str, found)))
