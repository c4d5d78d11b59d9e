"""What the pages of all estimators share: their frame, their areas and their last sections."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from graphseg.areas.names import code_column
from graphseg.estimators.mcmc import Fit
from graphseg.estimators.mcmc.validation import LEAST_GAIN
from graphseg.graph.core import WeightedGraph
from graphseg.plot.figures.posterior import traces
from graphseg.report import Chart, Items, Map, Notice, Page, Section, Table
from graphseg.report.page import Finding
from graphseg.report.tables import Columns, tabulate

INTERVAL_HEADING = "With its 95% interval"
METHOD = "How this was worked out"
CLEARLY = (
    "A 95% interval is the range in which the model puts the true value with a chance of 95%. "
    "A difference is called clear where its whole interval lies on one side."
)
_UNSOUND = Notice(
    "Not converged: the computation did not settle on one answer, so this page states no findings. "
    "Do not quote its map or tables. Fit the model again with a longer run."
)
SCORES: Columns = {
    "loo": "Score",
    "loo_mcse": "Monte Carlo error",
    "delta_loo": "Less the chosen",
    "delta_loo_se": "Its SE",
    "reliable": "Reliable",
    "converged": "Converged",
    "chosen": "Chosen",
}
SCORE_NOTE = (
    f"A clear gain is over {LEAST_GAIN:g}, and over twice its standard error (SE) and Monte Carlo "
    "error together."
)
_PARAMETERS: Columns = {
    "name": "Parameter",
    "mean": "Mean",
    "sd": "SD",
    "lower": "2.5%",
    "median": "Median",
    "upper": "97.5%",
    "ess_bulk": ("ESS", ",.0f"),
    "rhat": ("R-hat", ".3f"),
}
_TERMS = {
    "tau2": "tau2 is the variance of the spatial effect.",
    "rho": "rho is its spatial dependence.",
    "sigma2": "sigma2 is the variance of the unstructured effect.",
    "phi": "sigma2 is the variance of the areas' effects, and phi its spatial share.",
    "alpha": "alpha is the correlation of an area's effect from one period to the next.",
}
_FIRST = 4  # the findings on groups or covariates that the first screen has room for


def map_of(fit: Fit) -> WeightedGraph:
    """Return a fit's map, in which the table's own ids stand in for node numbers."""
    graph = fit.graph
    assert graph is not None
    if "code" not in fit.areas or code_column(graph.data.columns) is not None:
        return graph
    codes = fit.areas["code"].to_numpy()[: graph.n]
    return graph.with_data(graph.data.assign(STFID=codes), match_rows=True)


def area_table(rows: pd.DataFrame, column: str, columns: Columns, caption: str) -> Table:
    """Tabulate every area by its ``name``, from the highest `column` down."""
    rows = rows.sort_values(column, ascending=False, kind="stable").rename_axis("id")
    return tabulate(rows, {"name": "Area", **columns}, caption)


def first_and_further(fit: Fit, texts: Sequence[str]) -> tuple[Sequence[str], Items | None]:
    """Part some findings into those for the first screen, and a list of the rest."""
    return texts[:_FIRST], Items(texts[_FIRST:]) if fit.converged and texts[_FIRST:] else None


def conditions(options: Mapping[str, Any]) -> str:
    """Say, for the end of a subtitle, what conditions chose a fit's areas or rows."""
    if isinstance(where := options.get("where") or [], Mapping):
        where = [f"{key}={','.join(map(str, np.ravel(each)))}" for key, each in where.items()]
    texts = [text.replace(",", ", ") for text in map(str, np.ravel(where)) if "=" in text]
    return f" Only where {' and '.join(texts).replace('=', ' is ')}." if texts else ""


def fit_page(
    title: str,
    subtitle: str,
    findings: Sequence[Finding],
    figure: Map | Chart | None,
    sections: Sequence[Section | None],
    converged: bool,
) -> Page:
    """Frame a fit's page. One that has not converged has a warning in place of its findings.

    So that this is enough, the sections hold tables and explanations, and state no finding.
    """
    if converged:
        return Page(title, sections, subtitle, findings, figure)
    for layer in figure.layers if isinstance(figure, Map) else ():
        layer.label += " (not converged)"  # a saved image then carries the warning
    return Page(f"{title}: not converged", sections, subtitle, [_UNSOUND], figure)


def closing_sections(fit: Fit, glossary: str | None = "") -> list[Section | None]:
    """Give the convergence, the parameters below their glossary unless it is None, the settings.

    The settings are the options and the seed, which are what it takes to repeat the fit.
    """
    parameters = None
    if glossary is not None and len(fit.parameters):
        caption = "Posterior summaries, with equal-tailed 95% intervals."
        table = tabulate(fit.parameters, _PARAMETERS, caption)
        names = [name for name in _TERMS if name in fit.posterior]
        terms = [_TERMS[name] for name in names if name != "sigma2" or "phi" not in names]
        parameters = Section("Parameters", [" ".join([glossary, *terms]).strip(), table])
    rows = list(_flattened({**fit.options, "seed": fit.posterior.run.get("seed")}))
    settings = Table(pd.DataFrame(rows, columns=["Option", "Value"]))
    return [_convergence(fit), parameters, Section("Settings", [settings])]


def _convergence(fit: Fit) -> Section | None:
    """Give the verdict on the chains and their slowest traces; None if there were no chains."""
    if (found := fit.convergence) is None:
        return None
    run = fit.posterior.run
    has_traces = any(v.report and not v.field for v in fit.posterior.variables.values())
    caption = "The slowest parameters. Chains that have converged overlap in one level band."
    warning = Notice("Not converged: do not rely on these results until a longer run converges.")
    blocks = [
        "The fit has converged." if fit.converged else warning,
        f"R-hat compares the chains and should be below {found.rhat_limit:g}; here it is at "
        f"most {found.max_rhat:.4f}. The effective sample size (ESS) is the number of "
        f"independent draws that would be as precise, and should reach {found.ess_target:g}; "
        f"here it is at least {found.min_ess:,.0f}.",
        f"Chains: {run['chains']}, each with {run['warmup']:,} sweeps of warm-up and then "
        f"{run['sweeps']:,} sweeps, of which {run['draws']:,} were kept.",
        Chart(traces(fit), caption) if has_traces else None,
    ]
    return Section("Convergence", blocks)


def _flattened(options: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}: ")
        elif isinstance(value, list | tuple):
            yield f"{prefix}{name}", ", ".join(map(str, value)) or "none"
        elif value is not None:
            yield f"{prefix}{name}", str(value)
