"""Smooth one count over a map with a CAR model."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy.special import logit

from graphseg.counts.design import read_covariates, with_references
from graphseg.counts.record import Counts
from graphseg.counts.suppressed import Suppressed
from graphseg.errors import InputError
from graphseg.estimators.car.counts import AreaCounts, Pointwise, criteria
from graphseg.estimators.car.inputs import Outcome, area_counts
from graphseg.estimators.car.priors import CarPriors, Variant, check_priors
from graphseg.estimators.car.results import (
    SurfaceFit,
    area_effects,
    cell_labels,
    cell_tables,
    chance_above,
    contrasts,
    membership_chances,
    period_pair,
)
from graphseg.estimators.car.rows import Rows, place_rows, where_option
from graphseg.estimators.car.sampler import CarSampler
from graphseg.estimators.car.structure import CarStructure
from graphseg.estimators.mcmc.driver import sample
from graphseg.estimators.mcmc.posterior import Posterior
from graphseg.estimators.mcmc.settings import Sampling, SamplingOptions
from graphseg.graph.core import GraphLike, as_graph
from graphseg.parallel import limited_by_jobs


@dataclass(frozen=True, repr=False, eq=False)
class CarFit(SurfaceFit):
    """What `fit_car` returns.

    Attributes
    ----------
    areas
        By id: ``count``, ``total`` or ``expected``, their ratio ``raw``, and the rate's posterior
        mean ``rate``, with ``rate_sd``, ``rate_lower``, ``rate_median`` and ``rate_upper``;
        and ``p_above``, the chance that it exceeds the threshold.
        Local models add the chance of each cluster, and censoring the flag ``censored``. Over
        time there is a row for each area and ``period``.
    parameters
        ``intercept``, the level of the average area; ``beta[...]``, with the ``reference`` level
        of a category; and the model's ``tau2``, ``sigma2``, ``rho`` or ``phi``.
        Over time, ``intercept[...]`` for each period, and ``alpha``.
    trends
        Over time, by id: the slope ``trend`` of the rate's least-squares line, its chance of being
        positive ``p_increase``, and the ``ratio`` by which the log rate's line multiplies the rate
        in one unit of time. Estimates are medians, with ``_lower`` and ``_upper`` limits.
    details
        WAIC and DIC, which are also `criteria`.
    """

    def change(self, earlier: Any = None, later: Any = None) -> pd.DataFrame:
        """Compare each area's rates in two periods, by default the first and the last.

        Returns
        -------
        DataFrame
            By id: the median difference ``change`` and ``ratio``, each with ``_lower`` and
            ``_upper`` 95% limits, and ``p_increase``.
        """
        weights = np.zeros(len(self.periods))
        weights[list(period_pair(self.periods, earlier, later))] = -1, 1
        return contrasts(self.posterior, "rate", weights, "change")

    def _log_likelihoods(self) -> Pointwise:
        areas, poisson = cell_labels(self.areas), self.options["family"] == "poisson"
        sizes = areas["expected" if "expected" in self.options else "total"]
        share, known = areas.get("effective_size", sizes) / sizes, np.array(areas["count"].notna())
        hidden = None
        if "censored" in self.arrays:
            hidden = Suppressed(*self.arrays["censored"])
            known[hidden.cells] = True
        y, n = np.array([areas["count"] * share, (sizes * share).where(known)])
        data = AreaCounts("", areas.index, y, n, poisson, np.empty(0), censored=hidden)
        return data.pointwise(self.posterior.flat("rate"))

    def _with_effects(self) -> Posterior:
        link = np.log if self.options["family"] == "poisson" else logit
        effect = area_effects(self.posterior, link(self.posterior["rate"]))
        if self.options["terms"]:
            beta = self.posterior.at_fields(self.posterior["beta"])
            effect -= (beta @ self.arrays["covariates"].T).reshape(effect.shape)
        return self.posterior.assign(
            {"effect": effect}, {"effect": self.posterior.variables["rate"]}
        )


@limited_by_jobs
def fit_car(
    table: pd.DataFrame | None,
    graph: GraphLike,
    *,
    count: Hashable,
    total: Hashable | None = None,
    expected: Hashable | None = None,
    family: str | None = None,
    covariates: Sequence[Hashable] | str = (),
    categorical: Sequence[Hashable] | str = (),
    baseline: Any = None,
    model: str = "bym",
    clusters: int | None = None,
    period: Hashable | None = None,
    censored: str | tuple[Any, Any] | None = None,
    moe: Hashable | None = None,
    ignore_margins: bool = False,
    priors: CarPriors | None = None,
    threshold: float | None = None,
    where: Any = None,
    on: Hashable | None = None,
    partial: bool = False,
    match_rows: bool = False,
    **sampling: Unpack[SamplingOptions],
) -> CarFit:
    """Estimate each area's rate from its count, its covariates and its neighbours.

    With yᵢ ~ Binomial(Nᵢ, rᵢ) and ηᵢ = logit rᵢ, or yᵢ ~ Poisson(Eᵢ rᵢ) and ηᵢ = log rᵢ,

        ηᵢ = β₀ + xᵢᵀβ + vᵢ + uᵢ,

    where v has precision (ρL + (1 − ρ)I)/τ² for the graph's Laplacian L, and uᵢ ~ N(0, σ²).
    ICAR has ρ = 1 and no u; BYM adds u; Leroux estimates ρ and has no u. The models and default
    priors follow Xu and Tabb, as `fit_ice` does. BYM2 is BYM on a scaled map, with
    penalised-complexity priors (Riebler et al. 2016). Over time, each period has its own β₀ and u,
    and v follows a stationary AR(1) with the coefficient α.

    Parameters
    ----------
    table, graph
        Data with a row per area, aligned by id, and the map. With None, the graph's own data.
    count
        The column of counts. Areas with no people, or no data, are predicted.
    total, expected
        The column of totals N, or of expected counts E.
    family
        ``"binomial"`` or ``"poisson"``; by default, binomial with `total` and Poisson with
        `expected`. A Poisson model of a `total` gives rates per person.
    covariates, categorical
        Columns of numbers or categories; and columns whose numbers are codes of categories.
    baseline
        Reference levels, as ``{"kind": "rural"}`` or ``"kind=rural"``; by default the first.
    model, clusters
        ``"bym"``, ``"bym2"``, ``"icar"``, ``"leroux"``, or ``"iid"``, which ignores the links.
        ``"local-bym"`` and ``"local-leroux"`` give each area one of `clusters` intercepts (2 by
        default).
    period
        The column of periods, in a table with a row per area and period. Rows may be absent.
    censored
        The range of a suppressed count, as ``(1, 9)`` or ``"1-9"``; or two columns that hold each
        row's. It applies to the cells with a mark or, if none has, to empty ones. A mark such as
        ``<10`` needs none. ``"none"`` says that the gaps in a table simply have no data.
    moe, ignore_margins
        The 90% margins of a survey's `count`, unless they stand beside it; or leave them unused.
    priors
        A `CarPriors`. By default variances are inverse-gamma(1, 0.01) and β₀ is flat.
    threshold
        The rate that ``p_above`` refers to: by default 1 with `expected`, else the region's rate.
    where
        Fit only the areas, or the table's rows, that meet conditions such as ``"state=37"``.
    on, partial, match_rows
        How to match the table to the map, as in `WeightedGraph.join`.
    **sampling
        ``rng``, ``chains``, ``draws``, ``warmup``, ``jobs`` and the rest of `Sampling`.

    Returns
    -------
    CarFit

    Examples
    --------
    >>> import graphseg as gs
    >>> import pandas as pd
    >>> from graphseg.estimators import fit_car
    >>> g = gs.WeightedGraph.from_edges([("a", "b"), ("b", "c"), ("c", "d")])
    >>> data = pd.DataFrame({"cases": [10, 20, 0, 40], "people": [99, 99, 0, 99]}, list("abcd"))
    >>> rate = fit_car(data, g, count="cases", total="people", rng=1).areas["rate"]
    >>> bool(rate["b"] < rate["c"] < rate["d"])
    True
    """
    outcome = Outcome(count, total, expected, family, censored, moe, ignore_margins)
    matching = {"on": on, "partial": partial, "match_rows": match_rows}
    rows = place_rows(table, as_graph(graph), period, where, (), **matching)
    counts, options = outcome.read(rows)
    regressors = read_covariates(rows.table, covariates, categorical, baseline)
    options |= where_option(where)
    return fit_cells(
        rows, counts, regressors, options, model, clusters, priors, threshold, **sampling
    )


def fit_cells(
    rows: Rows,
    counts: Counts,
    covariates: Sequence[pd.Series],
    options: dict[str, Any],
    model: str = "bym",
    clusters: int | None = None,
    priors: CarPriors | None = None,
    threshold: float | None = None,
    **sampling: Unpack[SamplingOptions],
) -> CarFit:
    """Fit a count and covariates that have a value for each cell of the `rows`.

    `options` are those of `Outcome.read`, with ``expected`` if the rates are relative.
    """
    variant, priors = Variant.parse(model, clusters), check_priors(priors)
    graph, periods, poisson = rows.graph, rows.periods, options["family"] == "poisson"
    limit, wanted = (np.inf, "a positive rate") if poisson else (1, "a share between 0 and 1")
    if threshold is not None and not (isinstance(threshold, Real) and 0 < threshold < limit):
        raise InputError(f"`threshold=` must be {wanted}, not {threshold!r}.")
    cases, sizes, hidden = counts.groups.iloc[:, 0], counts.total, counts.suppressed
    settings = Sampling.resolve(sampling, **variant.lengths(graph.n, len(sizes) // graph.n))
    data = area_counts(counts, poisson, covariates, periods)
    data.check_identified(variant, priors)

    posterior = sample(CarSampler(CarStructure(graph), data, variant, priors), settings)
    rate, size_name = posterior.describe("rate"), "expected" if "expected" in options else "total"
    censored = np.isin(np.arange(len(sizes)), hidden.cells if hidden else [])
    if threshold is None:
        # The region's rate is that of all areas and periods, with fitted counts for censored ones.
        unseen = np.where(censored, sizes, 0)
        region = (counts.members[0] + unseen @ rate.mean.ravel()) / (counts.totals + unseen).sum()
        threshold = 1.0 if size_name == "expected" else float(region)
    columns = {"count": cases, size_name: sizes, "raw": cases / sizes.where(sizes > 0)}
    columns["rate"] = rate.mean
    columns |= {f"rate_{name}": getattr(rate, name) for name in ("sd", "lower", "median", "upper")}
    columns["p_above"] = chance_above(posterior["rate"], threshold)
    columns |= membership_chances(posterior)
    if counts.margins is not None:
        columns["effective_size"] = data.sizes
    if options["censored"]:
        columns["censored"] = censored
    tables = {"parameters": with_references(posterior.summary(), data.references)}
    tables |= cell_tables(columns, posterior, "rate", periods)
    options = {
        "model": variant.name,
        "clusters": variant.clusters,
        **options,
        "terms": list(data.terms),
        "references": data.references,
        "period": periods and periods.name,
        "threshold": float(threshold),
        "priors": priors.to_dict(),
    }
    arrays = {"covariates": data.covariates} if data.terms else {}
    arrays |= {"censored": np.array(hidden)} if hidden else {}
    details = criteria(data.pointwise, posterior.flat("rate"))
    return CarFit(posterior, tables, graph, options, details, arrays)
