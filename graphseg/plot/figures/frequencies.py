"""A map's spectrum, a variable's share of it, and the variable's decay under diffusion."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from graphseg.graph.core import GraphLike, WeightedGraph, as_graph
from graphseg.graph.matrices import check_weights
from graphseg.plot.figures.charts import count_ticks, finish, result_of
from graphseg.plot.style import FAINT, INK, MUTED, PALETTE, axes_or_new, moran_text, styled, under
from graphseg.spectral.diffusion import Diffusion
from graphseg.spectral.diffusion import diffusion as diffuse
from graphseg.spectral.profile import EXACT_NODES, SpectralProfile, spectral_profile
from graphseg.spectral.spectrum import spectrum as solve_spectrum

_NOISE_VALUES = 40_000  # random numbers that put an estimated rank within about 1% of n


@styled
def spectrum(graph: GraphLike, *, weights: str = "P", ax: Axes | None = None) -> Axes:
    """Plot the I of every mode of a map against its rank, highest first.

    Beyond 1,500 areas the ranks are estimated, from the spectral profile of white noise, and the
    figure says so.

    Returns
    -------
    matplotlib.axes.Axes
    """
    graph, weights = as_graph(graph), check_weights(weights)
    exact = graph.n <= EXACT_NODES
    if exact:
        values = np.sort(solve_spectrum(graph, weights=weights, k=None).values)[::-1]
        ranks = np.arange(1.0, graph.n)
    else:
        ranks, values = _estimated_ranks(graph, weights)
    ax = axes_or_new(ax)
    ax.axhline(0, color=FAINT, lw=0.8, zorder=0)
    ax.plot(ranks, values, "o" if graph.n <= 200 else "-", ms=2.5, color=PALETTE[0], gid="modes")
    count_ticks(ax)
    x = "Rank of the mode" if exact else "Rank of the mode (estimated)"
    title = f"The {graph.n - 1:,} modes of {graph.name or 'the map'}"
    return finish(ax, x, f"Moran's I {under(weights)}", title)


def _estimated_ranks(graph: WeightedGraph, weights: str) -> tuple[np.ndarray, np.ndarray]:
    """White noise puts an equal share of its variance, on average, in every mode."""
    noise = np.random.default_rng(0).choice([-1.0, 1.0], (-(-_NOISE_VALUES // graph.n), graph.n))
    profiles = [spectral_profile(row, graph, weights=weights, exact=False) for row in noise]
    values = np.concatenate([found.values for found in profiles])
    order = np.argsort(-values)
    shares = np.concatenate([found.shares for found in profiles])[order] / len(profiles)
    return 1 + (graph.n - 2) * (shares.cumsum() - shares / 2), values[order]


@styled
def profile(
    subject: Any,
    graph: GraphLike | None = None,
    *,
    bands: int = 20,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw the share of a variable's variance in each band of the map's spectrum.

    The bars balance at the variable's I. On maps small enough for every mode to be known, a line
    shows the shares of a variable with no pattern.

    Parameters
    ----------
    subject, graph
        A result of `graphseg.spectral_profile`, or values and their graph.
    bands
        How many equal bands of I.
    ax
        Where to draw; by default a new figure.
    **options
        For `graphseg.spectral_profile`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    found = result_of(SpectralProfile, spectral_profile, subject, graph, options)
    table = found.bands(bands)
    edges = np.r_[table["lower"], table["upper"].iloc[-1]]
    ax = axes_or_new(ax)
    ax.bar(edges[:-1], table["share"], np.diff(edges), align="edge", fc=PALETTE[5], ec="white")
    if found.exact:
        modes = np.histogram(found.values, edges)[0] / len(found.values)
        ax.stairs(modes, edges, color=INK, lw=0.9, label="With no pattern")
    ax.axvline(found.I, color=PALETTE[1], label=f"Balance point, {moran_text(found.I)}")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    title = f"Spectral profile of {found.variable}"
    return finish(ax, f"I of the modes {under(found.weights)}", "Share of the variance", title)


@styled
def diffusion(
    subject: Any, graph: GraphLike | None = None, *, ax: Axes | None = None, **options: Any
) -> Axes:
    """Plot the share of a variable's variance that is left after each step of the walk M.

    Takes a result of `graphseg.diffusion`, or values, their graph and its options.

    Returns
    -------
    matplotlib.axes.Axes
    """
    found = result_of(Diffusion, diffuse, subject, graph, options)
    left = found.variance
    ax = axes_or_new(ax)
    ax.plot(left.index, left, color=PALETTE[0], marker="o" * (len(left) <= 30), ms=3, gid="left")
    if found.half_life is not None and found.half_life in left.index:
        label = f"Half gone by step {found.half_life:,}"
        ax.plot(found.half_life, left[found.half_life], "o", color=PALETTE[1], label=label)
    if found.floor >= 0.005:
        ax.axhline(found.floor, color=MUTED, lw=0.8, ls=":", label="Between separate pieces")
    ax.set_ylim(0, 1.03)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    count_ticks(ax)
    title = f"Diffusion of {found.variable}"
    return finish(ax, "Steps of mixing with neighbours (M)", "Variance left", title)
