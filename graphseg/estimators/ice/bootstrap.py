"""ICE's sampling error with no model: resample the people of each area."""

import numpy as np

from graphseg._progress import task
from graphseg.errors import InputError
from graphseg.estimators.ice.likelihood import SHARES, Groups
from graphseg.estimators.ice.region import MEASURES, Region, without_gaps
from graphseg.estimators.mcmc import Posterior, Sampling, Variable
from graphseg.graph.core import WeightedGraph

RESAMPLES = 10_000
FEWEST_RESAMPLES = 1000
_USUAL_VALUES = 2 * 10**7  # larger maps get fewer resamples, so that a fit stays a modest file
_BLOCK_VALUES = 2**20
_FIELDS = ("ice", *SHARES)


def resample(groups: Groups, region: Region, graph: WeightedGraph, settings: Sampling) -> Posterior:
    """Return multinomial resamples as one chain. Areas with no people are not numbers."""
    sizes = groups.counts["privileged"].sizes
    people, shares = np.maximum(np.rint(sizes), 1).astype(np.int64), np.nan_to_num(groups.shares.T)
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)  # rounding may pass 1
    shares = np.column_stack([shares, np.maximum(1 - shares.sum(axis=1), 0)])

    count, rng = _resamples(settings, graph.n), settings.generator()
    draws: dict[str, np.ndarray] = {name: np.empty((1, count)) for name in MEASURES}
    draws |= {name: np.empty((1, count, graph.n), dtype=np.float32) for name in _FIELDS}
    step = max(1, _BLOCK_VALUES // graph.n)
    with task("Resampling", count) as advance:
        for first in range(0, count, step):
            size = min(step, count - first)
            drawn = rng.multinomial(people, shares, size=(size, graph.n))
            privileged, deprived = np.moveaxis(drawn, 2, 0)[:2] / np.where(sizes, people, np.nan)
            ice = privileged - deprived
            block = dict(zip(_FIELDS, (ice, privileged, deprived), strict=True))
            block |= region.measure(without_gaps(ice, graph))
            for name, values in block.items():
                draws[name][0, first : first + size] = values
            advance(size)
    variables = dict.fromkeys(MEASURES, Variable())
    variables |= dict.fromkeys(_FIELDS, Variable(("area",), field=True))
    run = {"chains": 1, "draws": count, "seed": settings.seed, "jobs": settings.jobs}
    return Posterior(draws, variables, {"area": graph.ids}, run=run)


def _resamples(settings: Sampling, areas: int) -> int:
    room = int(settings.memory // (4 * len(_FIELDS) * areas))
    usual = min(max(_USUAL_VALUES // areas, FEWEST_RESAMPLES), RESAMPLES)
    count = settings.draws or max(min(usual, room), 100)
    if count > room:
        raise InputError(
            f"{count:,} resamples of {areas:,} areas do not fit in {settings.memory / 1e9:.3g} GB. "
            "Ask for fewer `draws=`, or raise `memory=`."
        )
    return count
