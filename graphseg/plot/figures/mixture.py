"""Figures of a spatial mixture: its fit to the data, and its densities and maps by area."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from graphseg.areas.align import find_column
from graphseg.errors import InputError
from graphseg.estimators.mixture.draws import Draws
from graphseg.estimators.mixture.places import area_node
from graphseg.estimators.mixture.profiles import mixture_density
from graphseg.estimators.mixture.result import MixtureFit
from graphseg.plot.figures.charts import color, entry, finish
from graphseg.plot.maps.areas import area_names
from graphseg.plot.maps.choropleth import choropleth
from graphseg.plot.style import FAINT, INK, MUTED, PALETTE, axes_or_new, styled

_SIZE = (4.4, 4.0)
_GRID = 60
_MOST_POINTS = 4000
_FEWEST_ROWS = 10
_KERNELS_AT_ONCE = 100
_MIXED_ROWS = 1500  # pairs of a row and a draw, whose densities are averaged
_MASSES = (0.9, 0.5)
_DASHES: list[Any] = ["dashed", "solid"]


@styled
def mixture_fit(
    fit: MixtureFit, outcomes: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot the rows, coloured by likeliest component, under the density fitted to them all.

    The contours hold 50% and 90% of that density. `outcomes` names two; by default the first.

    Returns
    -------
    matplotlib.axes.Axes
    """
    used, ax = _pair(fit, outcomes), axes_or_new(ax, _SIZE)
    rows = np.random.default_rng(0).permutation(len(fit.membership))[:_MOST_POINTS]
    x, y = fit.arrays["values"][rows][:, used].T
    colors = [color(k - 1) for k in fit.membership["component"].iloc[rows]]
    ax.scatter(x, y, c=colors, s=5, alpha=0.5, linewidths=0, rasterized=True)
    for k in range(len(fit.shares)):
        ax.plot([], [], "o", color=color(k), markersize=4, label=f"Component {k + 1}")
    axes, points = _grid(*_span(fit, used))
    _contours(ax, axes, _overall(fit, used, points).sum(axis=0), INK, "Fitted")
    return _finish(ax, fit, used)


@styled
def mixture_observed(
    fit: MixtureFit,
    area: Hashable | None = None,
    *,
    outcomes: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Compare the rows' observed density with the one fitted to them, in one area or in all.

    The observed density is a kernel estimate. The fitted one is smoothed by the same kernel, so
    that smoothing is not mistaken for a poor fit. `outcomes` names two; by default the first.

    Returns
    -------
    matplotlib.axes.Axes
    """
    assert fit.graph is not None
    used = _pair(fit, outcomes)
    values = fit.arrays["values"][:, used]
    chosen, place = ~np.isnan(values).any(axis=1), "All areas"
    if area is not None:
        node = area_node(area, fit.graph)
        chosen &= fit.arrays["area"] == node
        (place,) = area_names(fit.graph, np.array([node]))
    rows = np.flatnonzero(chosen)
    if len(rows) < _FEWEST_ROWS:
        raise InputError(
            f"An observed density needs {_FEWEST_ROWS} rows with both outcomes, and {place} has "
            f"{len(rows)}. mixture_contours draws any area's fitted density."
        )
    shown = values[np.random.default_rng(0).permutation(rows)[:_MOST_POINTS]]
    spread = np.cov(shown.T) + 1e-4 * np.diag(np.nanvar(values, axis=0))
    kernel = spread * len(shown) ** (-1 / 3)  # Scott's rule
    (low, high), margin = _span(fit, used), np.sqrt(np.diag(kernel))
    axes, points = _grid(low - margin, high + margin)
    observed = sum(
        mixture_density(np.ones((1, len(part))), part[None], kernel[None, None], points)[0]
        for part in np.array_split(shown, -(-len(shown) // _KERNELS_AT_ONCE))
    )
    ax = axes_or_new(ax, _SIZE)
    ax.scatter(shown[:, 0], shown[:, 1], color=FAINT, s=5, linewidths=0, rasterized=True)
    _contours(ax, axes, np.asarray(observed), PALETTE[2], "Observed")
    _contours(ax, axes, _overall(fit, used, points, rows, kernel).sum(axis=0), INK, "Fitted")
    return _finish(ax, fit, used, f"{place}: {len(rows):,} rows")


@styled
def mixture_residuals(
    fit: MixtureFit, outcome: str | None = None, *, model: bool = True, ax: Axes | None = None
) -> Axes:
    """Map each area's mean residual: of this model, or with ``model=False`` of least squares.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if "residuals" not in fit.tables:
        raise InputError("This fit was saved without its residuals. Fit the model again.")
    name = str(find_column(fit.outcomes, outcome or fit.outcomes[0]))
    values, options = residual_surface(fit, name, model)
    return choropleth(values, fit.graph, ax=ax, **options)


def residual_surface(
    fit: MixtureFit, outcome: str, model: bool
) -> tuple[pd.Series, dict[str, Any]]:
    """Give residuals with their legend and colours, on one scale for both kinds."""
    before, after = (fit.residuals[f"{kind}_{outcome}"] for kind in ("least_squares", "model"))
    reach = float(max(before.abs().max(), after.abs().max())) or 1.0
    label = f"Residual {outcome}, {'this model' if model else 'least squares'}"
    options = {"scale": "diverging", "label": label, "limits": (-reach, reach)}
    return (after if model else before).reindex(fit.areas.index), options


@styled
def mixture_margin(fit: MixtureFit, outcome: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot one outcome's histogram against its fitted density and each component's part of it.

    Returns
    -------
    matplotlib.axes.Axes
    """
    name = find_column(fit.outcomes, outcome or fit.outcomes[0])
    used, ax = np.array([fit.outcomes.index(str(name))]), axes_or_new(ax, (4.4, 3.1))
    values = pd.Series(fit.arrays["values"][:, used[0]]).dropna().to_numpy()
    (line,), points = _grid(*_span(fit, used), size=200)
    ax.hist(values, _bins(values, line).tolist(), density=True, color=FAINT, label="Data")
    parts = _overall(fit, used, points)
    for k, part in enumerate(parts if len(parts) > 1 else []):
        ax.plot(line, part, color=color(k), linewidth=1, label=f"Component {k + 1}")
    ax.plot(line, parts.sum(axis=0), color=INK, label="Fitted")
    return finish(ax, str(name), "Density")


@styled
def mixture_contours(
    fit: MixtureFit,
    areas: Sequence[Hashable] | None = None,
    *,
    profile: Mapping[str, Any] | None = None,
    outcomes: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Compare the joint densities of some areas with an average area's.

    Parameters
    ----------
    fit
        From `fit_mixture`.
    areas
        Ids; by default those with the lowest and highest mean of the first outcome.
    profile
        Covariates, as in `MixtureFit.predict`.
    outcomes
        The two to draw; by default the first.
    ax
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    assert fit.graph is not None
    used = _pair(fit, outcomes)
    names = [fit.outcomes[d] for d in used]
    if areas is None:
        means = fit.areas[f"mean_{names[0]}"]
        areas = [means.idxmin(), means.idxmax()]
    areas = [areas] if isinstance(areas, str | int) else list(areas)
    nodes = np.array([area_node(area, fit.graph) for area in areas], dtype=int)
    axes, points = _grid(*_reach(fit, used, nodes, profile))
    labels, ax = ["Average area", *area_names(fit.graph, nodes)], axes_or_new(ax, _SIZE)
    for k, (area, label) in enumerate(zip([None, *areas], labels, strict=True)):
        density = fit.density(points, area, profile, outcomes=names)["density"].to_numpy()
        _contours(ax, axes, density, color(k + 1) if k else MUTED, label)
    return _finish(ax, fit, used)


@styled
def mixture_map(fit: MixtureFit, column: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Map a column of ``fit.areas``, such as ``"mean_math"``, ``"weight_2"`` or ``"event_1"``.

    Returns
    -------
    matplotlib.axes.Axes
    """
    column = str(find_column(fit.areas.columns, column or f"mean_{fit.outcomes[0]}"))
    return choropleth(fit.areas[column], fit.graph, ax=ax, **map_options(fit, column))


def map_options(fit: MixtureFit, column: str) -> dict[str, Any]:
    """Give a column's legend and colours, which figures and pages share."""
    events = dict(zip(fit.events["column"], fit.events["event"], strict=True))
    weights = {f"weight_{k}": k for k in fit.shares["component"]}
    options: dict[str, Any] = {"scale": "sequential", "label": column.replace("_", " ", 1)}
    if column in events:
        options |= {"label": f"Chance of {events[column]}", "percent": True, "colors": "Reds"}
    elif column in weights:
        label = f"Weight of component {weights[column]}"
        options |= {"label": label, "percent": True, "colors": "Purples"}
    elif column in [f"mean_{outcome}" for outcome in fit.outcomes]:
        options["label"] = f"Predicted {options['label']}"
    return options


def _pair(fit: MixtureFit, outcomes: Sequence[str] | None) -> np.ndarray:
    names = [str(find_column(fit.outcomes, name)) for name in outcomes or fit.outcomes[:2]]
    if len(names) != 2 or names[0] == names[1]:
        raise InputError(f"Name two different outcomes to draw, not {', '.join(names)}.")
    return np.array([fit.outcomes.index(name) for name in names])


def _span(fit: MixtureFit, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give limits that hold the rows, less their wildest values."""
    values = fit.arrays["values"][:, used]
    low, high = np.nanquantile(values, [0.002, 0.998], axis=0)
    margin = 0.12 * (high - low) + 0.01 * np.nanstd(values, axis=0)
    return low - margin, high + margin


def _reach(
    fit: MixtureFit, used: np.ndarray, nodes: np.ndarray, profile: Mapping[str, Any] | None
) -> tuple[np.ndarray, np.ndarray]:
    """Give limits that hold the components of some areas and of the average one."""
    areas = fit.predict(profile) if profile else fit.areas
    names = [f"component_{k}_{fit.outcomes[d]}" for k in fit.shares["component"] for d in used]
    means = areas[names].to_numpy()
    means = np.vstack([means[nodes], means.mean(axis=0)]).reshape(len(nodes) + 1, -1, len(used))
    margin = 3.3 * np.sqrt(fit.posterior.describe("Sigma").median[:, used, used])
    return (means - margin).min(axis=(0, 1)), (means + margin).max(axis=(0, 1))


def _grid(
    low: np.ndarray, high: np.ndarray, size: int = _GRID
) -> tuple[list[np.ndarray], np.ndarray]:
    """Give a grid's axes, and all its points."""
    axes = list(np.linspace(low, high, size).T)
    return axes, np.column_stack([mesh.ravel() for mesh in np.meshgrid(*axes)])


def _bins(values: np.ndarray, line: np.ndarray) -> np.ndarray:
    """Choose bins that hold equally many whole numbers, if the values are whole."""
    width = np.ptp(line) / np.clip(2 * len(values) ** (1 / 3), 12, 60)
    if (values == values.round()).all():
        return np.arange(np.floor(line[0]) - 0.5, line[-1] + width, np.ceil(width))
    return np.arange(line[0], line[-1] + width, width)


def _overall(
    fit: MixtureFit,
    used: np.ndarray,
    points: np.ndarray,
    among: np.ndarray | None = None,
    kernel: np.ndarray | float = 0.0,
) -> np.ndarray:
    """Average each component's part of the density over rows and draws: (component, point)."""
    draws, arrays = Draws.of(fit.posterior, most=20), fit.arrays
    count, components = draws.gamma.shape[:2]
    among = np.arange(len(arrays["area"])) if among is None else among
    picks = np.linspace(0, len(among) - 1, _MIXED_ROWS).astype(int)
    picks = among[np.argsort(arrays["area"][among], kind="stable")[picks]]
    total = np.zeros((components, len(points)))
    for t in range(count):
        rows = picks[t::count]
        designs = arrays["design"][rows], arrays["weight_design"][rows]
        weights, means = (part[t] for part in draws.components(*designs, arrays["area"][rows]))
        sigma = draws.sigma[t][:, None, used[:, None], used] + kernel
        total += mixture_density(weights, means[..., used], sigma, points)
    return total / len(picks)


def _contours(ax: Axes, axes: list[np.ndarray], density: np.ndarray, ink: str, label: str) -> None:
    """Outline the smallest regions that hold each of the masses."""
    falling = np.sort(density)[::-1]
    levels = falling[np.searchsorted(falling.cumsum(), np.multiply(_MASSES, falling.sum()))]
    if 0 < levels[0] < levels[1]:
        surface = density.reshape(_GRID, _GRID)
        ax.contour(*axes, surface, levels, colors=ink, linewidths=1.1, linestyles=_DASHES)
    ax.plot([], [], color=ink, label=entry(label))


def _finish(ax: Axes, fit: MixtureFit, used: np.ndarray, title: str = "") -> Axes:
    for mass, dash in zip(_MASSES, _DASHES, strict=True):
        ax.plot([], [], color=INK, linewidth=0.7, linestyle=dash, label=f"Holds {mass:.0%}")
    return finish(ax, fit.outcomes[used[0]], fit.outcomes[used[1]], title)
