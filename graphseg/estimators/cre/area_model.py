"""The Fay-Herriot model, for any direct estimates with known variances."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from graphseg._checks import check_choice
from graphseg._records import Record
from graphseg.areas.align import is_id_name
from graphseg.areas.census_codes import Z_90
from graphseg.areas.keys import named_labels
from graphseg.counts.design import design_matrix, read_covariates, with_references
from graphseg.counts.values import numeric_column
from graphseg.errors import InputError, few, warn
from graphseg.estimators.cre import proportions
from graphseg.estimators.cre.area_effects import METHODS, Effects, car_effects, independent_effects
from graphseg.graph.align import node_table
from graphseg.graph.core import GraphLike, as_graph
from graphseg.places import kept

_PERCENT_NAME = re.compile(r"pct|percent|%|[_\d]PE$", re.IGNORECASE)
_SMOOTHED_NAME = re.compile(r"gvf|smooth", re.IGNORECASE)


@dataclass(frozen=True, repr=False, eq=False)
class FayHerriot(Record):
    """A fitted Fay-Herriot model.

    Attributes
    ----------
    areas
        ``direct variance synthetic estimate mse lower upper``, with 90% limits.
    coefficients
        ``estimate se`` for each term of the regression, and a category's ``reference``.
    area_variance
        The variance σ² of the area effects.
    rho
        The weight of the map in the CAR effect, from 0 to 1. None without a graph.
    transform
        The scale of the coefficients and of σ². ``areas`` is always on the data's own.
    """

    areas: pd.DataFrame
    coefficients: pd.DataFrame
    area_variance: float
    rho: float | None
    method: str
    transform: str

    def to_frame(self) -> pd.DataFrame:
        """Return the areas' estimates."""
        return self.areas

    def _title(self) -> str:
        spatial = "" if self.rho is None else f", CAR rho {self.rho:.3f}"
        scale = "" if self.transform == "none" else f" on the {self.transform} scale"
        return (
            f"Fay-Herriot estimates for {len(self.areas):,} areas ({self.method}{scale}; "
            f"area variance {self.area_variance:.4g}{spatial})"
        )


def fay_herriot(
    table: pd.DataFrame,
    graph: GraphLike | None = None,
    *,
    direct: str,
    variance: str | None = None,
    se: str | None = None,
    moe: str | None = None,
    effective_size: str | None = None,
    covariates: Sequence[str] = (),
    categorical: Sequence[str] = (),
    baseline: Any = None,
    method: str = "reml",
    transform: str | None = None,
    percent: bool = False,
    where: Any = None,
    on: str | None = None,
    partial: bool = False,
    match_rows: bool = False,
) -> FayHerriot:
    """Shrink direct estimates toward a regression, each by as much as its variance warrants.

    The model is y = Xβ + u + e, with known Var(e) = diag(D). Without a graph the area effects u
    are independent with variance σ², and the estimate is γ·y + (1 − γ)·Xβ with γ = σ²/(σ² + D).
    With one they are Leroux's CAR, with precision (ρL + (1 − ρ)I)/σ². The mean squared error is
    g₁ + g₂ + 2g₃, whose terms allow for u, for β, and for the estimation of σ² and ρ.

    Parameters
    ----------
    table
        One row per area. An area with no direct estimate is predicted.
    graph
        A map for the CAR effect. The table is aligned with it by id.
    direct
        The column of direct estimates.
    variance, se, moe, effective_size
        One of: their variances, standard errors or margins of error at 90%; or, for proportions,
        their effective sample sizes.
    covariates, categorical, baseline
        Columns of the regression. Factors, and columns of words, are taken as categories, whose
        reference levels ``baseline`` may name, as in ``{"region": "south"}``.
    method
        ``"reml"``, or without a graph ``"moments"``, as in Fay and Herriot's paper.
    transform
        The scale for proportions p, whose effective size is n = p(1 − p)/D. ``"arcsine"`` models
        arcsin √p with variance 1/(4n), and is their default if the median area has five cases.
        For rarer shares it is ``"logit"``, a binomial whose logit follows the model. Other values,
        and ``"none"``, are modelled as they are.
    percent
        The estimates and their uncertainty are percentages, as a name with ``pct`` also says.
    where
        Fit only these areas, as in `graphseg.Places`.
    on, partial, match_rows
        The table's id column, and how to match it to a graph, as in `WeightedGraph.join`.

    Returns
    -------
    FayHerriot

    Examples
    --------
    >>> import pandas as pd
    >>> from graphseg.estimators import cre
    >>> table = pd.DataFrame({"y": [1.0, 2.0, 3.0, 6.0], "v": 1.0})
    >>> round(cre.fay_herriot(table, direct="y", variance="v").area_variance, 4)
    3.6667
    """
    if method not in METHODS or (graph is not None and method != "reml"):
        raise InputError(
            f"`method=` must be reml, or moments where there is no graph, not {method!r}."
        )
    check_choice("transform", transform or "none", proportions.TRANSFORMS)
    if graph is not None:
        graph = as_graph(graph)
        table = node_table(table, graph, on=on, partial=partial, match_rows=match_rows)
        if where is not None:
            columns = table.join(graph.data.drop(columns=table.columns, errors="ignore"))
            graph, table = kept(graph.with_data(columns), where, table)
    else:
        (table,) = kept(table if on is None else table.set_index(named_labels(table, on)), where)
    given = {"variance": variance, "se": se, "moe": moe, "effective_size": effective_size}
    sample = _sample(table, direct, given, transform, percent)
    observed, unit = sample.direct.notna().to_numpy(), sample.unit
    regressors = read_covariates(table, covariates, categorical, baseline)
    design = design_matrix(regressors, len(table), fitted=observed)
    x = design.matrix
    # Small samples of a rare share often put the plain estimate of σ² at zero.
    positive = sample.scale == "logit" and method == "reml"

    def effects(values: np.ndarray, noise: np.ndarray, graph: Any = graph) -> Effects:
        precision = np.where(observed, 1 / np.where(observed, noise, 1), 0.0)
        values = np.where(observed, values, 0.0)
        plain = independent_effects(values, precision, x, method, positive)
        return plain if graph is None else car_effects(values, precision, x, graph, plain, positive)

    y, noise = sample.direct.to_numpy() / unit, sample.variances
    if sample.scale == "logit":
        stages = [lambda y, noise: effects(y, noise, None), *[effects] * (graph is not None)]
        fit, summary = proportions.logit_model(stages, y, sample.sizes)
    else:
        if sample.scale == "arcsine":
            y, noise = np.arcsin(np.sqrt(y)), 1 / (4 * sample.sizes)
        fit = effects(y, noise)
        summary = proportions.normal_summary(fit, sample.scale)
    if fit.area_variance == 0:
        warn(
            "The area variance is estimated as zero: the direct estimates lie no further from the "
            "regression than sampling error explains, so the estimates are the regression's."
        )
    synthetic = proportions.from_scale(x @ fit.coefficients, sample.scale)
    columns = ["variance", "synthetic", "estimate", "mse", "lower", "upper"]
    numbers = np.column_stack([sample.variances, synthetic, *summary]) * unit
    areas = pd.DataFrame(numbers, table.index.rename("id"), columns)
    areas[["variance", "mse"]] *= unit
    areas.insert(0, "direct", sample.direct.to_numpy())
    terms = {"estimate": fit.coefficients, "se": np.sqrt(np.diag(fit.covariance))}
    coefficients = pd.DataFrame(terms, pd.Index(design.terms, name="term"))
    coefficients = with_references(coefficients, design.references)
    return FayHerriot(areas, coefficients, fit.area_variance, fit.rho, method, sample.scale)


def labelled(table: pd.DataFrame) -> pd.DataFrame:
    """Index a file's rows by its first column of ids, or else by their numbers from 1."""
    on = next((name for name in table if is_id_name(name) and table[name].is_unique), None)
    if on is None:
        return table.set_axis(table.index + 1)
    return table.set_index(named_labels(table, on))


class _Sample(NamedTuple):
    """Direct estimates, and the scale to model them on. `variances` are of direct / `unit`."""

    direct: pd.Series
    variances: np.ndarray
    sizes: np.ndarray
    unit: float
    scale: str


def _sample(
    table: pd.DataFrame, direct: str, given: dict[str, str | None], scale: str | None, percent: bool
) -> _Sample:
    named = [(kind, name) for kind, name in given.items() if name is not None]
    if len(named) != 1:
        raise InputError(
            "Name exactly one column of uncertainty: `variance=`, `se=`, `moe=` or "
            "`effective_size=`."
        )
    (kind, name), y = named[0], numeric_column(table, direct)
    values, is_size = numeric_column(table, name).to_numpy(), kind == "effective_size"
    if y.count() < 2:
        raise InputError(f"{y.name} has fewer than two direct estimates. Check the column.")
    if (bad := y.notna().to_numpy() & ~(values > 0)).any():
        raise InputError(
            f"{name} is negative, missing or zero for {few(table.index[bad])}. For proportions, "
            "give the samples' sizes as `effective_size=`. Otherwise smooth the variances first."
        )
    values = np.where(values > 0, values, np.nan)
    variances = values if kind == "variance" else (values / (Z_90 if kind == "moe" else 1)) ** 2
    unit = 100 if percent or (_PERCENT_NAME.search(str(y.name)) and 1 < y.max() <= 100) else 1
    # No share has a variance above 1/4.
    is_share = y.dropna().between(0, unit).all() and np.nanmedian(variances) <= unit**2 / 4
    if scale == "none" and is_size:
        raise InputError("`effective_size=` is for proportions. Leave out `transform=`.")
    if scale == "none" or not (scale or is_share or is_size or percent):
        return _Sample(y, variances, np.empty(0), 1, "none")
    proportions.check_shares(p := y / unit)
    variances = (p * (1 - p)).to_numpy() / values if is_size else variances / unit**2
    smoothed = bool(_SMOOTHED_NAME.search(name))
    sizes = values if is_size else proportions.effective_sizes(p, variances, smoothed=smoothed)
    return _Sample(y, variances, sizes, unit, scale or proportions.usual_scale(p.to_numpy(), sizes))
