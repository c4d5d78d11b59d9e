"""Estimate the Index of Concentration at the Extremes for every area of a map."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

import pandas as pd
from scipy.special import logit

from graphseg._checks import check_choice
from graphseg.errors import InputError
from graphseg.estimators.car.counts import Pointwise, criteria
from graphseg.estimators.car.priors import CarPriors, Variant, check_priors
from graphseg.estimators.car.results import (
    SurfaceFit,
    area_effects,
    cell_labels,
    period_pair,
    period_place,
)
from graphseg.estimators.car.rows import where_option
from graphseg.estimators.ice.analysis import BOOTSTRAP, Analysis, one_period
from graphseg.estimators.ice.change import IceChange, ice_change
from graphseg.estimators.ice.compare import COMPARED, compare, prior_sensitivity
from graphseg.estimators.ice.counts import Source
from graphseg.estimators.ice.definitions import check_inflation
from graphseg.estimators.ice.likelihood import GROUPS, LIKELIHOODS, SHARES, Groups
from graphseg.estimators.ice.region import Region
from graphseg.estimators.mcmc import Posterior, Sampling, SamplingOptions
from graphseg.graph.core import GraphLike, as_graph
from graphseg.graph.matrices import check_weights
from graphseg.parallel import limited_by_jobs


@dataclass(frozen=True, repr=False, eq=False)
class IceFit(SurfaceFit):
    """What `fit_ice` returns. Intervals are equal-tailed 95%.

    Attributes
    ----------
    areas
        By id: ``ice_raw``; the posterior median ``ice``, with ``ice_lower``, ``ice_upper``,
        ``ice_sd`` and ``p_positive``; each group's mean share ``p_privileged`` or ``p_deprived``,
        with its ``_sd``; the counts; and in a local model the chance of each cluster.
    region
        The region's ICE, its areas' mean, median and spread, Moran's I and H¹, with intervals.
    parameters
        The same measures, and each group's intercepts and variances, with diagnostics. Under the
        joint likelihood, those of ``[deprived]`` describe its share of the people not privileged.
    trends
        Over time, by id: the slope ``trend`` of ICE's least-squares line, with its limits and
        ``p_increase``. `areas` and `region` then have rows for each ``period``.
    comparison, sensitivity
        The ranking of the models, and the effect of other priors, if they were asked for.
    details
        WAIC and DIC, which are also `criteria`. Empty for the bootstrap.
    """

    def to_frame(self) -> pd.DataFrame:
        """Return the results by area."""
        return self.areas

    def at(self, period: Any) -> "IceFit":
        """Return one period of a fit over time, as a fit of its own that shares these draws."""
        place = period_place(self.periods, period)
        label, posterior = self.periods[place], one_period(self.posterior, place)
        tables = {"parameters": posterior.summary()} | {
            name: table[table["period"] == label].drop(columns="period")
            for name, table in (("areas", self.areas), ("region", self.region))
        }
        options = {**self.options, "at": label}
        if "periods" in options.get("acs", ()):
            options["acs"] = options["acs"]["periods"][place]
        return IceFit(posterior, tables, self.graph, options)

    def change(self, earlier: Any = None, later: Any = None, *, nominal: bool = False) -> IceChange:
        """Compare two periods by their joint draws: by default, the first and the last."""
        places = period_pair(self.periods, earlier, later)
        return ice_change(*(self.at(self.periods[place]) for place in places), nominal=nominal)

    def _likelihood(self) -> Groups:
        names = dict(zip(GROUPS, GROUPS, strict=True))
        return Groups(cell_labels(self.areas), names, self.options["likelihood"] == "joint")

    def _log_likelihoods(self) -> Pointwise:
        if self.details:
            yield from self._likelihood().pointwise(*(self.posterior.flat(name) for name in SHARES))

    def _with_effects(self) -> Posterior:
        posterior, groups, effects = self.posterior, self._likelihood(), {}
        for group in GROUPS if self.details else ():
            rate = groups.rate(group, *(posterior[name] for name in SHARES))
            effects[f"effect_{group}"] = area_effects(posterior, logit(rate), group)
        return posterior.assign(effects, dict.fromkeys(effects, posterior.variables["ice"]))


@limited_by_jobs
def fit_ice(
    table: pd.DataFrame | None,
    graph: GraphLike,
    *,
    privileged: Hashable | None = None,
    deprived: Hashable | None = None,
    total: Hashable | None = None,
    privileged_moe: Hashable | None = None,
    deprived_moe: Hashable | None = None,
    total_moe: Hashable | None = None,
    effective_size: Hashable | None = None,
    ignore_margins: bool = False,
    percent: bool = False,
    acs: pd.DataFrame | Iterable[pd.DataFrame] | None = None,
    measure: str | None = None,
    privileged_group: str | None = None,
    deprived_group: str | None = None,
    cutoffs: Sequence[float | str] | str | None = None,
    nominal: bool = False,
    crosswalk: pd.DataFrame | None = None,
    crosswalk_columns: Sequence[str] | None = None,
    model: str = "bym",
    clusters: int | None = None,
    likelihood: str = "joint",
    period: Hashable | None = None,
    priors: CarPriors | None = None,
    sensitivity: bool = False,
    weights: str = "P",
    where: Any = None,
    on: Hashable | None = None,
    partial: bool = False,
    match_rows: bool = False,
    **sampling: Unpack[SamplingOptions],
) -> IceFit:
    """Estimate ICEᵢ = pᵢ(privileged) − pᵢ(deprived), with its uncertainty.

    The privileged are binomial among all, and the deprived among the rest, which makes the two
    counts multinomial. The logit of each rate follows a CAR model of its own, as in `fit_car`
    (Xu and Tabb, *Evaluating Racialized Economic Segregation in the Presence of Spatial
    Autocorrelation*).

    Parameters
    ----------
    table, graph
        Data with a row per area, aligned by id, and the map. With None, the graph's own data.
    privileged, deprived, total
        Columns of counts. Areas with no people, or no data, are predicted.
    privileged_moe, deprived_moe, total_moe, effective_size, ignore_margins
        A survey's 90% margins, if they do not stand beside their estimates; or its effective
        sample sizes. Counts from the ACS need one or the other, unless margins are ignored.
    percent
        The groups are percentages of the total.
    acs, measure, privileged_group, deprived_group, cutoffs
        ACS tables in place of `table` and its columns, with the options of `acs_counts`.
    nominal
        Over time, allow cut-offs in dollars, under which inflation looks like a rise in ICE.
    crosswalk, crosswalk_columns
        Carries the counts to the map's areas, as in `apply_crosswalk`.
    model, clusters
        ``"bym"``, ``"bym2"``, ``"icar"``, ``"leroux"``, or ``"iid"``, which has no spatial term;
        ``"local-bym"`` or ``"local-leroux"``, with `clusters` intercepts (2 by default);
        ``"bootstrap"``, which resamples each area's people; or ``"compare"``, which scores the
        paper's models by leaving each area out, and keeps BYM unless another is clearly better.
    likelihood
        ``"joint"``, or the paper's ``"independent"``, in which each group is binomial among all.
        That makes ICE's intervals too narrow where both groups are common.
    period
        The column of periods, in a table with a row per area and period, as in `fit_car`. An ACS
        table without that column is for the years that its name shows.
    priors
        A `CarPriors`. By default variances are inverse-gamma(1, 0.01) and intercepts are flat.
    sensitivity
        Also refit under three other priors for the variances.
    weights
        The weights of the surface's Moran's I.
    where, on, partial, match_rows
        Which areas to fit, as in `fit_car`, and how to match the table to the map.
    **sampling
        ``rng``, ``chains``, ``draws``, ``warmup``, ``jobs`` and the rest of `Sampling`.

    Returns
    -------
    IceFit

    Examples
    --------
    >>> import graphseg as gs
    >>> import pandas as pd
    >>> from graphseg.estimators import fit_ice
    >>> g = gs.WeightedGraph.from_edges([("a", "b"), ("b", "c")])
    >>> data = pd.DataFrame({"rich": [60, 30, 5], "poor": [5, 30, 60], "all": 100}, list("abc"))
    >>> fit = fit_ice(data, g, privileged="rich", deprived="poor", total="all", rng=1)
    >>> fit.areas["p_positive"].round(1)[["a", "c"]].tolist()
    [1.0, 0.0]
    """
    source = Source(**locals())
    weights, priors = check_weights(weights), check_priors(priors)
    variant = Variant.parse(model, clusters, others=("bootstrap", "compare"))
    check_choice("likelihood", likelihood, LIKELIHOODS)
    comparing = variant.name == "compare"
    if sensitivity and variant == BOOTSTRAP:
        raise InputError("The bootstrap has no prior. Leave out `sensitivity=`, or choose a model.")
    if period is not None and (comparing or sensitivity or variant == BOOTSTRAP):
        what = "`sensitivity=`" if sensitivity else f'`model="{variant.name}"`'
        raise InputError(f"{what} works on one period at a time. Leave out either it or `period=`.")
    settings = Sampling.resolve(sampling)
    groups, graph, known = source.read(table, as_graph(graph))
    if periods := groups.periods:
        known.pop("period", None)  # the years in a file's name describe no single period
        known |= {"period_column": periods.name, "nominal": nominal}
        check_inflation(known | groups.columns, nominal)
    for counts in groups.counts.values() if variant != BOOTSTRAP else ():
        counts.check_identified(COMPARED[-1] if comparing else variant, priors)
    if comparing or sensitivity:  # two sets of draws are held at once
        settings = replace(settings, memory=settings.memory / 2)
    region = Region(graph, groups.totals, weights)
    analysis = Analysis(graph, groups, region, priors, settings, sampling)

    extra: dict[str, pd.DataFrame] = {}
    if comparing:
        variant, posterior, extra["comparison"] = compare(analysis)
    else:
        posterior = analysis.fit(variant)
    details = (
        {} if variant == BOOTSTRAP else criteria(groups.pointwise, *map(posterior.flat, SHARES))
    )
    if sensitivity:
        cap = {"max_sweeps": posterior.run["sweeps"]} if comparing and variant.clusters > 1 else {}
        extra["sensitivity"] = prior_sensitivity(analysis, variant, posterior, **cap)
        details["largest_change"] = float(extra["sensitivity"]["largest_change"].max())

    tables = {"parameters": posterior.summary(), **analysis.tables(variant, posterior)}
    options = {
        "model": variant.name,
        "clusters": variant.clusters,
        "likelihood": None if variant == BOOTSTRAP else likelihood,
        "compared": comparing,
        "effective_size": None,
        **groups.columns,
        **known,
        **where_option(where),
        "weights": weights,
        "priors": None if variant == BOOTSTRAP else priors.to_dict(),
    }
    return IceFit(posterior, tables | extra, graph, options, details)
