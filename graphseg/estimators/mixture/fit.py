"""Fit a spatial mixture of multivariate normal distributions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from graphseg.counts.design import listed
from graphseg.errors import InputError, warn
from graphseg.estimators.mcmc import Posterior, Sampling, SamplingOptions, sample
from graphseg.estimators.mixture import compare as models
from graphseg.estimators.mixture.data import MixtureData, prepare
from graphseg.estimators.mixture.draws import Draws
from graphseg.estimators.mixture.events import check_event
from graphseg.estimators.mixture.jumps import plan_jumps
from graphseg.estimators.mixture.labels import undo_switching
from graphseg.estimators.mixture.modes import obstacle, without_transient
from graphseg.estimators.mixture.pointwise import ROW_ARRAYS, Pointwise, examine_rows
from graphseg.estimators.mixture.profiles import default_events
from graphseg.estimators.mixture.result import MixtureFit
from graphseg.estimators.mixture.sampler import MixtureSampler
from graphseg.estimators.mixture.spec import Specification
from graphseg.estimators.mixture.support import check_enough_rows, concerns
from graphseg.estimators.mixture.tables import tabulate
from graphseg.estimators.mixture.user_priors import MixturePriors
from graphseg.graph.core import GraphLike, as_graph
from graphseg.graph.matrices import check_weights
from graphseg.parallel import limited_by_jobs

# A run gives up after about this many rows times sweeps, within these numbers of sweeps.
_EFFORT, _SWEEPS = 1e9, (64_000, 512_000)


@limited_by_jobs
def fit_mixture(
    table: pd.DataFrame,
    graph: GraphLike,
    *,
    area: str,
    outcomes: Sequence[str],
    covariates: Sequence[str] = (),
    weight_covariates: Sequence[str] | None = None,
    categorical: Sequence[str] = (),
    baseline: Mapping[str, Any] | Sequence[str] | None = None,
    where: Any = None,
    components: int | Iterable[int] = 2,
    spatial: str = "full",
    car: str = "intrinsic",
    priors: str | MixturePriors = "scaled",
    sigma: str = "full",
    lambda_: str = "full",
    compare: bool = False,
    profile: Mapping[str, Any] | None = None,
    events: Sequence[str] | None = None,
    weights: str = "P",
    **sampling: Unpack[SamplingOptions],
) -> MixtureFit:
    """Model correlated outcomes as a mixture whose means and weights vary over a map.

    A row in area ``a``, with covariates ``x`` for the means and ``w`` for the weights, has

        y ~ Σₖ πₖ N(Bₖx + φₐₖ, Σₖ),    πₖ ∝ exp(γₖᵀw + ψₐₖ),    γ₁ = ψₐ₁ = 0.

    Each φₖ is a multivariate intrinsic CAR effect with covariance Λₖ, and each ψₖ an intrinsic
    CAR effect with variance τₖ². The model is that of Neelon and co-authors. Components are
    numbered from 1, by rising intercept of the first outcome.

    Intrinsic effects sum to zero on each piece of the map, so Λ and τ² lose a degree of freedom
    for each. Each piece has its own level: N(0, Σₖ) for the means, and N(0, 1) for the log odds.
    Proper effects need neither, and an island's degree is then the mean edge weight. With three
    components or more, τₖ² is the variance of the effect against component 1.

    Parameters
    ----------
    table : DataFrame
        One row per pupil, school or other unit. Rows that lack some outcomes are used.
    graph : graph-like
        The map. Areas without rows are predicted from their neighbours.
    area : str
        The table's column of area ids.
    outcomes : sequence of str
        Two or more continuous columns.
    covariates : sequence of str
        Covariates of the means: columns of the table or, for areas, of the graph's data.
    weight_covariates : sequence of str, optional
        Covariates of the weights; by default the same.
    categorical : sequence of str
        Covariates whose numbers are codes. Text is categorical anyway. One named only here is
        added to ``covariates``.
    baseline : mapping, optional
        A category's reference level, as ``{"school": "state"}``. By default, the first in order.
    where : optional
        Fit only these areas and their rows, as in ``"state=37"``; see `Places`.
    components : int or iterable of int
        How many. Several counts are compared, and the fit is of the smallest, unless a larger
        one clearly predicts better when each row is left out. One that does not converge is
        never chosen.
    spatial : {"full", "means", "none"}
        Area effects in the means and weights, in the means alone, or nowhere.
    car : {"intrinsic", "proper"}
        A proper CAR has the precision M − ξA, for degrees M and adjacency A, and estimates ξ.
    priors : {"scaled", "paper"} or MixturePriors
        Weak priors that follow the data's scale, or the paper's, which depend on the units.
        A `MixturePriors` changes parts of either.
    sigma, lambda_ : {"full", "diagonal"}
        Whether outcomes are correlated within components, and in the area effects.
    compare : bool
        Also score each kind of ``spatial``, from 1 component up to ``components`` (at least 2).
    profile : mapping, optional
        The covariates at which ``areas`` is predicted. By default, each area has its own
        area-level covariates, and the others take their mean or their commonest level.
    events : sequence of str, optional
        Events for ``areas``, as in `MixtureFit.chance`. By default, low values of the first two
        outcomes.
    weights : str
        The weight matrix for Moran's I of effects and residuals.
    **sampling
        ``chains``, ``draws``, ``warmup``, ``rng``, ``jobs`` and the other sampling options.
        Without ``draws``, the chains run until they converge or prove to be in different modes.

    Returns
    -------
    MixtureFit
    """
    priors = priors if isinstance(priors, MixturePriors) else MixturePriors(priors)
    counts = list(components) if isinstance(components, Iterable) else [components]
    wanted = [Specification(count, spatial, sigma, lambda_, car, priors) for count in counts]
    if not wanted:
        raise InputError("`components=` is empty: give a number, such as 2, or several.")
    weights = check_weights(weights)
    data = prepare(
        table,
        as_graph(graph),
        area=area,
        outcomes=outcomes,
        covariates=covariates,
        weight_covariates=weight_covariates,
        categorical=categorical,
        baseline=baseline,
        where=where,
        profile=profile,
    )
    cap = int(np.clip(round(_EFFORT / (len(data.area) + 10 * data.graph.n), -3), *_SWEEPS))
    settings = Sampling.resolve(sampling, warmup=250, max_sweeps=cap, memory="500MB")
    for event in listed(events):
        check_event(event, data.outcomes, data.values)
    events = default_events(data.at_profile(), data.outcomes) if events is None else listed(events)
    others = models.rivals(wanted) if compare or len(wanted) > 1 else []
    check_enough_rows(data, max(spec.components for spec in [*wanted, *others]))

    scores = {spec: models.score(data, spec, settings, j) for j, spec in enumerate(others, 1)}
    spec, posterior, rows = _fit_best(data, wanted, scores, settings)
    tables, prediction_rhat = tabulate(data, posterior, rows, events, weights)
    tables["comparison"] = models.model_table(scores, spec)
    tables["comparison"]["chosen"] &= posterior.converged or len(wanted) == 1
    notes = concerns(data, posterior, tables)
    notes += models.surplus(data, spec, posterior, rows.left_out, settings)
    notes += models.passed_over(scores, spec)
    for note in notes:
        warn(note)

    # A saved fit must predict and draw without its table.
    usual = data.profile
    options = {
        "outcomes": data.outcomes,
        "covariates": [covariate.name for covariate in usual.in_means],
        "weight_covariates": [covariate.name for covariate in usual.in_weights],
        **spec.to_dict(),
        **({"where": where} if isinstance(where, str | Mapping | list) else {}),
    }
    details = rows.criteria.to_dict() | {
        "prediction_rhat": prediction_rhat,
        "notes": notes,
        "rows_left_out": data.left_out,
        "profile": dict(usual.words),
        "levels": {name: list(covariate.levels) for name, covariate in usual.covariates.items()},
    }
    arrays = {name: getattr(data, name) for name in ROW_ARRAYS}
    arrays |= {f"profile_{j}": usual.columns[name] for j, name in enumerate(sorted(usual.words))}
    posterior = posterior.assign(drop=["chances"])
    return MixtureFit(posterior, tables, data.graph, options, details, arrays)


def _fit_best(
    data: MixtureData,
    wanted: list[Specification],
    scores: dict[Specification, models.Score],
    settings: Sampling,
) -> tuple[Specification, Posterior, Pointwise]:
    """Fit the best model that converges, or failing all the best; put its score in ``scores``."""

    def settled(posterior: Posterior) -> Posterior:
        return undo_switching(posterior if settings.draws else without_transient(posterior))

    fits: dict[Specification, tuple[Specification, Posterior, Pointwise]] = {}
    left = list(wanted)
    while left and (spec := models.choose(scores, left)) not in fits:
        sampler = MixtureSampler(data, spec)
        label, jumps = spec.label if len(wanted) > 1 else "Sampling", partial(plan_jumps, sampler)
        posterior = sample(
            sampler, settings, label=label, transform=settled, obstacle=obstacle, jumps=jumps
        )
        rows = examine_rows(data, Draws.of(posterior))
        fits[spec], scores[spec] = (spec, posterior, rows), models.Score.of(data, posterior, rows)
        if not posterior.converged:
            left.remove(spec)
    return fits[spec if left else models.choose(scores, wanted)]
