"""Traces of chains."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from graphseg.errors import InputError, few
from graphseg.estimators.mcmc import Fit, Posterior
from graphseg.plot.figures.charts import count_ticks
from graphseg.plot.style import MUTED, PAGE_WIDTH, PALETTE, figure_of, literal, new_figure, styled

_DEFAULT_PANELS = 6
_MOST_PANELS = 40
_POINTS = 500  # per chain; more would only fill in the same band


@styled
def traces(
    fit: Fit | Posterior,
    names: str | Iterable[str] | None = None,
    *,
    ax: Axes | Sequence[Axes] | None = None,
) -> Figure:
    """Draw each chain's path after warm-up. Converged chains overlap in one level band.

    Parameters
    ----------
    fit
        A fit, or its posterior.
    names
        Rows of ``fit.parameters``, whole variables, or an area's entry such as ``"effect[13121]"``.
        By default, the six parameters with the smallest effective sample sizes.
    ax
        Axes to draw on, one for each trace.

    Returns
    -------
    matplotlib.figure.Figure
    """
    posterior = fit.posterior if isinstance(fit, Fit) else fit
    chosen = _slowest(posterior) if names is None else _named(posterior, names)
    if not 0 < len(chosen) <= _MOST_PANELS:
        raise InputError(f"Name from 1 to {_MOST_PANELS} quantities to trace, not {len(chosen):,}.")
    axes = _new_panels(len(chosen)) if ax is None else list(np.ravel(np.asarray(ax)))
    if len(axes) != len(chosen):
        raise InputError(f"There are {len(axes)} axes for {len(chosen)} traces. Give one each.")
    for panel, (name, entry) in zip(axes, chosen, strict=True):
        _trace(panel, posterior, name, entry)
    figure = figure_of(axes[0])
    lines = axes[0].get_lines()
    if ax is None and 1 < len(lines) <= len(PALETTE):
        legend = figure.legend(handles=lines, loc="outside upper center", ncols=min(len(lines), 4))
        for line in legend.get_lines():
            line.set(linewidth=2, alpha=1)
    return figure


def _new_panels(count: int) -> list[Axes]:
    columns = min(count, 2)
    rows = math.ceil(count / columns)
    axes = new_figure((PAGE_WIDTH * columns / 2, 0.6 + 1.5 * rows), count, columns)
    figure_of(axes[0]).supxlabel("Sweep after warm-up", fontsize=9)
    return axes


def _trace(ax: Axes, posterior: Posterior, name: str, entry: int) -> None:
    chains, length = posterior[name].shape[:2]
    draws = posterior[name].reshape(chains, length, -1)[:, :, entry]
    stride = posterior.field_stride if posterior.variables[name].field else 1
    sweeps = np.arange(1, length + 1) * stride * posterior.run.get("thin", 1)
    step = math.ceil(length / _POINTS)
    for chain, path in enumerate(draws):
        ax.plot(sweeps[::step], path[::step], linewidth=0.5, alpha=0.7, label=f"Chain {chain + 1}")
    title = textwrap.fill(posterior.label(name, entry), 48, max_lines=2)
    ax.set_title(literal(title), loc="left", fontsize=9, pad=14)
    checks = posterior.describe(name)
    rhat, ess = checks.rhat.flat[entry], checks.ess_bulk.flat[entry]
    verdict = "constant" if np.isnan(rhat) else f"R-hat {rhat:.3f}, ESS {ess:,.0f}"
    ax.text(0, 1.02, verdict, transform=ax.transAxes, va="bottom", color=MUTED, fontsize=8)
    ax.margins(x=0)
    count_ticks(ax)


def _slowest(posterior: Posterior) -> list[tuple[str, int]]:
    ranked = [
        (np.nan_to_num(posterior.describe(name).ess_bulk.flat[entry], nan=np.inf), name, entry)
        for name, variable in posterior.variables.items()
        if variable.report and not variable.field
        for entry in posterior.entries(name)
    ]
    return [(name, entry) for _, name, entry in sorted(ranked)[:_DEFAULT_PANELS]]


def _named(posterior: Posterior, names: str | Iterable[str]) -> list[tuple[str, int]]:
    chosen = []
    for label in [names] if isinstance(names, str) else names:
        name = label if label in posterior else label.partition("[")[0]
        entries = posterior.entries(name) if name in posterior else ()
        found = [e for e in entries if label == name or posterior.label(name, e) == label]
        if not found:
            raise InputError(
                f"The posterior has no {label!r}. Name a row of the parameters, "
                f"or one of {few(posterior.draws, 12)}."
            )
        chosen += [(name, entry) for entry in found]
    return chosen
