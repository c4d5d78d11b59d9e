"""Charts of rate ratios and of rates over time."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from graphseg.errors import InputError
from graphseg.estimators.health.summaries import of_everyone
from graphseg.estimators.mcmc import Fit
from graphseg.plot.figures.charts import band, finish, log_ticks
from graphseg.plot.style import MUTED, PALETTE, axes_or_new, literal, styled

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
    table, ax = of_everyone(fit, "ratios"), axes_or_new(ax, (5.2, 3.6))
    ax.axhline(1, color=MUTED, linewidth=0.6, zorder=0)
    series = [("", "Allowing for ICE's uncertainty", PALETTE[0]), ("plugin_", "Plug-in", MUTED)]
    for shift, (prefix, label, color) in zip((-0.08, 0.08), series, strict=True):
        ratio, lower, upper = (table[prefix + name] for name in ("ratio", "lower", "upper"))
        errors, face = [ratio - lower, upper - ratio], "white" if prefix else color
        ax.errorbar(table.index + shift, ratio, errors, fmt="o", c=color, mfc=face, label=label)
    ax.set(xlabel="Quantile of ICE", ylabel=f"{ratio_name(fit).capitalize()} (log scale)")
    ax.set_xticks(table.index, [name.replace(", ", "\n") for name in quantile_names(fit)])
    ax.set_yscale("log")
    log_ticks(ax.yaxis)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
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
