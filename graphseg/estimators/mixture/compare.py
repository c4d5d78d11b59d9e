"""Compare numbers of components, and the paper's submodels, by leaving each row out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from graphseg.estimators.mcmc import Posterior, Sampling, sample
from graphseg.estimators.mcmc.validation import LEAST_GAIN, LeaveOut, preferred, score_table
from graphseg.estimators.mixture.data import MixtureData
from graphseg.estimators.mixture.draws import Draws
from graphseg.estimators.mixture.modes import obstacle
from graphseg.estimators.mixture.pointwise import Pointwise, examine_rows
from graphseg.estimators.mixture.sampler import MixtureSampler
from graphseg.estimators.mixture.spec import Specification
from graphseg.estimators.mixture.support import FEWER, emptied

_VAGUE_SHARE = 0.08  # its standard deviation over its mean
_SURPLUS_STREAM = 1000
_SCORING_SWEEPS = 16_000


@dataclass(frozen=True)
class Score:
    """How well one model fits, and whether that figure can be trusted."""

    dic3: float
    left_out: LeaveOut
    converged: bool
    empty: bool

    @classmethod
    def of(cls, data: MixtureData, posterior: Posterior, rows: Pointwise) -> Score:
        """Judge a posterior, whether or not its labels have been put right."""
        smallest = posterior.flat("share").min(axis=1, keepdims=True)
        empty = bool(emptied(data, smallest))
        return cls(rows.criteria.dic3, rows.left_out, posterior.converged, empty)


def rivals(wanted: Sequence[Specification]) -> list[Specification]:
    """List the models to score before the fit itself, which scores a lone wanted model."""
    first, several = wanted[0], len(wanted) > 1
    counts = [spec.components for spec in wanted] if several else range(2, first.components + 1)
    shapes = [(k, spatial) for k in counts or [2] if k > 1 for spatial in ("none", "means", "full")]
    models = [replace(first, components=k, spatial=where) for k, where in [(1, "full"), *shapes]]
    return [spec for spec in dict.fromkeys([*models, *wanted]) if several or spec != first]


def score(data: MixtureData, spec: Specification, settings: Sampling, stream: int) -> Score:
    """Sample a model only for its criteria, which need neither labels nor every area's effect."""
    sampler = MixtureSampler(data, spec)
    sampler.variables = {
        name: replace(variable, monitor=name == "log_likelihood")
        for name, variable in sampler.variables.items()
        if name != "chances"
    }
    settings = replace(settings, max_sweeps=min(settings.max_sweeps, _SCORING_SWEEPS))
    posterior = sample(
        sampler, settings, label=spec.label, stream=stream, quiet=True, obstacle=obstacle
    )
    return Score.of(data, posterior, examine_rows(data, Draws.of(posterior), membership=False))


def surplus(
    data: MixtureData, spec: Specification, posterior: Posterior, own: LeaveOut, settings: Sampling
) -> list[str]:
    """If some share is vague, try one component fewer in a short run; say so if it does as well."""
    share = posterior.flat("share")
    if emptied(data, share) or (share.std(axis=0) < _VAGUE_SHARE * share.mean(axis=0)).all():
        return []
    smaller = replace(spec, components=spec.components - 1)
    short = replace(settings, draws=250, thin=2, checkpoints=None)
    rival = score(data, smaller, short, _SURPLUS_STREAM).left_out
    return against_fewer(own, rival, spec.components)


def against_fewer(own: LeaveOut, rival: LeaveOut, components: int) -> list[str]:
    """Judge a model beside one with a component fewer. Noisy chains are no evidence for either."""
    if own.clearly_beats(rival):
        return []
    gap, error, by_run = rival.gap(own)
    scores = (
        f"the leave-one-out scores differ by {gap:+,.1f}, with a standard error of {error:,.1f}"
    )
    if gap > max(LEAST_GAIN, 2 * error):
        return [
            f"These {components} components predict better than one fewer, but the chains vary "
            f"too much to be sure of it: {scores} and a Monte Carlo error of {by_run:,.1f}."
        ]
    return [
        f"A model with one component fewer fits as well as this one with {components}: {scores}. "
        + FEWER
    ]


def choose(scores: Mapping[Specification, Score], wanted: Sequence[Specification]) -> Specification:
    """Pick the fewest components, unless a reliable score shows more to be clearly better."""
    if len(wanted) == 1:
        return wanted[0]
    sound = [spec for spec in wanted if not scores[spec].empty] or list(wanted)
    sound.sort(key=lambda spec: spec.components)
    left_out = [scores[spec].left_out for spec in sound]
    return sound[preferred(left_out, [score.reliable for score in left_out])]


def passed_over(scores: Mapping[Specification, Score], fitted: Specification) -> list[str]:
    """Name the other models whose scores cannot be trusted, and so decide nothing."""
    flaws = {
        "their chains did not converge": lambda score: not score.converged,
        "leaving a row out moves their fit too far": lambda score: not score.left_out.reliable,
    }
    return [
        f"The comparison is unreliable for these models, as {cause}, and none of them was "
        f"chosen: {'; '.join(labels)}."
        for cause, has in flaws.items()
        if (labels := [spec.label for spec in scores if spec != fitted and has(scores[spec])])
    ]


def model_table(scores: Mapping[Specification, Score], fitted: Specification) -> pd.DataFrame:
    """Tabulate the models from the simplest up, with each one's distance from the best."""
    ordered = sorted(scores.items(), key=lambda item: (item[0].components, -len(item[0].absent)))
    rows = [
        {"model": spec.label, "components": spec.components, "spatial": spec.spatial}
        | {"dic3": result.dic3, "converged": result.converged, "empty_component": result.empty}
        for spec, result in ordered
    ]
    chosen = [spec for spec, _ in ordered].index(fitted)
    return score_table(rows, [result.left_out for _, result in ordered], chosen)
