"""Charts of rate ratios and of rates over time."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from graphseg.errors import InputError
from graphseg.estimators.health.summaries import of_everyone
from graphseg.estimators.mcmc import Fit
from graphseg.plot.figures.charts import (
    band,
    dots,
    finish,
    log_ticks,
)
from graphseg.plot.style import MUTED, axes_or_new, literal, styled

_MOST_LABELS = 8


def ratio_name(fit: Fit) -> str:
    """Say what exp(β) is in this fit."""
    return "rate ratio" if fit.options["family"] == "poisson" else "odds ratio"


@styled
def rate_ratios(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot the ratio of each quantile of ICE against the most privileged, beside the plug-in's.

    Parameters
    ----------
    fit
        From `fit_health`, with ``ice=``.
    ax
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if "ratios" not in fit.tables:
        raise InputError("This fit has no quantiles of ICE. Give `ice=` to fit_health.")
    table = of_everyone(fit, "ratios")
    rows = pd.concat(
        table[[prefix + name for name in ("ratio", "lower", "upper")]]
        .set_axis(["estimate", "low", "high"], axis=1)
        .assign(label=quantile_names(fit), series=series)
        for prefix, series in (("", "Allowing for uncertain ICE"), ("plugin_", "Plug-in"))
    )
    ax = dots(rows, f"{ratio_name(fit).capitalize()} (log scale)", ax)
    ax.axvline(1, color=MUTED, linewidth=0.6, zorder=0)
    ax.set(xscale="log", ylabel="Quantile of ICE")
    log_ticks(ax)
    return ax


def quantile_names(fit: Fit) -> list[str]:
    """Name the quantiles of ICE, from the lowest up."""
    last = fit.options["quantiles"]
    return ["1, most deprived", *map(str, range(2, last)), f"{last}, most privileged"]


@styled
def period_rates(region: pd.DataFrame, label: str) -> Axes:
    """Plot the whole map's rate in each period, with its 95% interval."""
    ax = axes_or_new(None, (5.2, 3.0))
    places = region.index if region.index.dtype.kind in "if" else np.arange(len(region))
    band(ax, places, region["rate"], region["rate_lower"], region["rate_upper"], marker="o")
    step = -(-len(region) // _MOST_LABELS)
    ax.set_xticks(places[::step], [literal(period) for period in region.index[::step]])
    return finish(ax, y=label)
