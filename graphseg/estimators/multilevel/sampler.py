"""The multilevel model, as the shared MCMC driver sees it."""

from __future__ import annotations

import numpy as np

from graphseg.estimators.mcmc import State, Variable
from graphseg.estimators.mcmc.moves import new_moves
from graphseg.estimators.multilevel.counts import NestedCounts
from graphseg.estimators.multilevel.layout import Chain, trees
from graphseg.estimators.multilevel.model import Model

_MAPS = ("scale", "shear", "residual_scale")
_AGAINST_LEVELS = ("translation", *(f"nested_{name}" for name in _MAPS))
MOVES = ("effects", *_MAPS, "intercept", "covariance", *_AGAINST_LEVELS)
# Pseudo-counts that keep the starting log rates finite, and the spread of the starts.
_START_COUNT = 2.0
_START_NOISE = 0.1
# Kept effects are rounded to about this many steps in a standard deviation, or more.
_STEPS_PER_DEVIATION = 16


def effect_name(level: int) -> str:
    """Return the posterior's name for the effects of a level, counted from 0 at the top."""
    return f"effect_{level + 1}"


class MultilevelSampler:
    """Samples the intercepts, and each level's effects and covariance.

    Poisson groups are sampled together. Each binomial group has a chain of its own, and a split's
    second group mirrors the first.
    """

    def __init__(self, model: Model, monitor: bool = True) -> None:
        self._model, counts, hierarchy = model, model.counts, model.counts.hierarchy
        self._parts = np.arange(counts.n_fitted).reshape((-1, 1) if counts.binomial else (1, -1))
        self._trees, self._guesses = trees(model, self._parts), _rough_effects(counts)
        observed = counts.effective()[0]
        self._steps = [_steps(hierarchy.add_up(observed, k)) for k in range(model.depth)]
        self.coords = {"level": hierarchy.names, "group": counts.groups, "group_2": counts.groups}
        self.variables = {
            "intercept": Variable(("group",), monitor=monitor),
            "covariance": Variable(("level", "group", "group_2"), monitor=monitor, symmetric=True),
        }
        if model.leroux:
            self.variables["rho"] = Variable(("group",) * (len(self._parts) > 1), monitor=monitor)
        for k, level in enumerate(hierarchy.levels):
            dim = f"unit_{k + 1}"
            self.coords[dim] = level.ids.tolist()
            self.variables[effect_name(k)] = Variable(("group", dim), field=True, monitor=monitor)
        self.sweep_seconds = 1e-4 * len(self._parts) + 3e-8 * counts.n_effects

    def start(self, rng: np.random.Generator) -> State:
        """Return rough effects with noise, and variances within a few times of theirs."""
        chains = zip(*(self._start(rng, groups) for groups in self._parts), strict=True)
        state = dict(zip(Chain._fields, map(np.array, chains), strict=True))
        return state | {"moves": new_moves(MOVES)}

    def _start(self, rng: np.random.Generator, groups: np.ndarray) -> Chain:
        blocks = [rng.normal(guess[groups], _START_NOISE) for guess in self._guesses]
        squares = np.array([np.mean(block**2, axis=1) for block in blocks])
        variances = (squares + _START_NOISE**2) * rng.lognormal(size=squares.shape)
        identity = np.eye(len(groups))
        precision, scale = identity / variances[:, None], identity * variances[:, None]
        precision[0] = 0.0
        if (first := self._model.estimates) is not None:
            scale[1:] = first.shape[-1] * first[-self._model.depth :, groups[:, None], groups]
        rho = np.zeros(len(blocks))
        if spatial := self._trees[0].spatial:
            rho[spatial] = rng.uniform(0.1, 0.9)
        return Chain(np.concatenate([block.ravel() for block in blocks]), precision, scale, rho)

    def advance(
        self, state: State, rng: np.random.Generator, draws: int, thin: int, adapt: bool
    ) -> dict[str, np.ndarray]:
        """Run ``draws * thin`` sweeps. Nothing needs tuning, so ``adapt`` has no effect."""
        from graphseg.estimators.multilevel.moves import poisson, single

        run = single.run if self._model.counts.binomial else poisson.run
        effects, precisions, rhos = outputs = [
            np.empty((len(self._parts), draws, *state[name].shape[1:]), dtype)
            for name, dtype in (("effects", np.float32), ("precision", float), ("rho", float))
        ]
        for k, tree in enumerate(self._trees):
            chain = Chain(*(state[name][k] for name in Chain._fields))
            run(rng, state["moves"][0], tree, chain, thin, tuple(out[k] for out in outputs))

        groups = self._parts.size
        blocks = np.split(effects, self._parts.shape[1] * tree.starts[1:-1], axis=2)
        intercepts, *blocks = (block.swapaxes(0, 1).reshape(draws, groups, -1) for block in blocks)
        if tree.spatial:
            # The intercept is the level of the average unit, however many islands the map has.
            centers = blocks[tree.spatial - 1].mean(axis=2, dtype=float, keepdims=True)
            blocks[tree.spatial - 1] -= centers
            intercepts = intercepts + centers
        precision = np.zeros((draws, len(blocks), groups, groups))
        for part, values in zip(self._parts, precisions, strict=True):
            precision[..., part[:, None], part] = values[:, 1:]
        by_prior = _steps(np.diagonal(precision, axis1=2, axis2=3))
        for k, block in enumerate(blocks):
            steps = np.maximum(self._steps[k], by_prior[:, k, :, None])
            block[...] = np.rint(block * steps) / steps
        covariances = np.linalg.inv(precision)
        if self._model.counts.is_split:
            covariances = covariances * np.array([[1, -1], [-1, 1]])
            intercepts, *blocks = (np.hstack([block, -block]) for block in (intercepts, *blocks))
        kept = {
            "intercept": intercepts[..., 0].astype(float),
            "covariance": (covariances + covariances.mT) / 2,
            "rho": rhos[..., tree.spatial].T if len(rhos) > 1 else rhos[0, :, tree.spatial],
        }
        kept |= {effect_name(k): block for k, block in enumerate(blocks)}
        return {name: kept[name] for name in self.variables}


def _steps(precision: np.ndarray) -> np.ndarray:
    """Return how many steps per unit of log rate suit an effect that is known to this precision.

    An effect's precision given all else is about its count plus its prior's precision. Steps are
    powers of two, so that the last bits of a kept draw are zero, and a saved fit compresses.
    """
    wanted = _STEPS_PER_DEVIATION * np.sqrt(np.maximum(precision, 1))
    return np.exp2(np.ceil(np.log2(wanted))).astype(np.float32)


def _rough_effects(counts: NestedCounts) -> list[np.ndarray]:
    """Return the intercepts and each level's effects. A logit is a difference of two log rates.

    A log rate is the shrunken log ratio of observed counts to those that the unit's parents imply.
    """
    hierarchy, (members, exposures) = counts.hierarchy, counts.effective()
    people = np.array([members, exposures - members] if counts.binomial else [members])
    ratios = people.sum(axis=-1, keepdims=True) / exposures.sum(axis=-1, keepdims=True)
    blocks, expected = [np.log(ratios)], exposures * ratios
    for k in range(len(hierarchy.levels)):
        observed, implied = hierarchy.add_up(people, k), hierarchy.add_up(expected, k)
        ratios = (observed + _START_COUNT) / (implied + _START_COUNT)
        expected = expected * ratios[..., hierarchy.ancestors(k)]
        blocks.append(np.log(ratios))
    return [np.subtract.reduce(block) for block in blocks]
