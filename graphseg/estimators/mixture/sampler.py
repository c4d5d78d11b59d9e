"""The mixture as the shared driver sees it: starts, sweeps, and draws in the data's units."""

from __future__ import annotations

import math

import numpy as np

from graphseg.counts.design import term_names
from graphseg.errors import ConvergenceError
from graphseg.estimators.car.structure import CarStructure
from graphseg.estimators.mcmc import State, Variable
from graphseg.estimators.mcmc.moves import new_moves
from graphseg.estimators.mixture.data import MixtureData, standardizer
from graphseg.estimators.mixture.layout import Chain, Regressions, Tally, pack
from graphseg.estimators.mixture.links import links_of
from graphseg.estimators.mixture.priors import make_priors
from graphseg.estimators.mixture.rows import draw_labels
from graphseg.estimators.mixture.spec import Specification
from graphseg.estimators.mixture.starts import dispersed_clusters
from graphseg.estimators.mixture.sweep import MOVES, MixtureModel, run_sweeps

_MATRIX = ("component", "outcome", "outcome_2")
_VARIABLES = {
    "beta": Variable(("component", "outcome", "term")),
    "Sigma": Variable(_MATRIX, symmetric=True),
    "Lambda": Variable(_MATRIX, symmetric=True),
    "gamma": Variable(("contrast", "weight_term")),
    "tau2": Variable(("contrast",)),
    "xi": Variable(("component",)),
    "zeta": Variable(),
    "share": Variable(("component",)),
    "log_likelihood": Variable(report=False),
    "phi": Variable(("component", "outcome", "area"), field=True),
    "psi": Variable(("contrast", "area"), field=True),
    "chances": Variable(("component", "row"), monitor=False, report=False),
}
_PLACES = 7
_STEEP = 3.0  # log odds for a standard deviation
_RECORDED = 13  # the parts of the state that come before the sums of squares


class MixtureSampler:
    """Samples on a standardized scale, with the areas in the order of elimination."""

    def __init__(self, data: MixtureData, spec: Specification) -> None:
        car = CarStructure(data.graph)
        self.spec, self.place = spec, np.argsort(car.elimination.order)
        self.centre, self.scale = np.nanmean(data.values, axis=0), np.nanstd(data.values, axis=0)
        self.to_beta, self.to_gamma = standardizer(data.design), standardizer(data.weight_design)
        # In this order, the draws do not depend on how the table was sorted.
        order = np.lexsort((*data.weight_design.T, *data.design.T, *data.values.T, data.area))
        # Nor on its units, once rounded: the sampler would magnify a difference in the last bit.
        self.values = ((data.values[order] - self.centre) / self.scale).round(_PLACES)
        self.design = (data.design[order] @ self.to_beta).round(_PLACES)
        weight_design = (data.weight_design[order] @ self.to_gamma).round(_PLACES)
        rows, cells = pack(self.values, self.design, weight_design, self.place[data.area[order]])
        links = links_of(car, spec.car == "proper")
        priors = make_priors(data, spec, links.weight.mean())
        passes = int(np.clip(len(data.area) / (25 * car.n), 1, 3))
        self.model = MixtureModel(rows, cells, links, priors, passes)
        self.variables = {name: v for name, v in _VARIABLES.items() if name not in spec.absent}
        self.coords = {
            "component": list(range(1, spec.components + 1)),
            "contrast": list(range(2, spec.components + 1)),
            "outcome": data.outcomes,
            "outcome_2": data.outcomes,
            "term": term_names(data.profile.in_means),
            "weight_term": term_names(data.profile.in_weights),
            "area": data.graph.ids.tolist(),
        }
        k, d, n, columns = spec.components, len(self.centre), car.n, rows.values.shape[1]
        means = [(k, d, columns - d), (k, d, n), (k, d, d), (k, d, d), (k, 1, 1)]
        odds = [(k, 1, cells.design.shape[1]), (k, 1, n), (k, 1, 1), (k, 1, 1), (k, 1, 1)]
        tally = [(1,), (k,), (k, len(rows.watched)), (k, columns, columns), (k, columns, n)]
        self._shapes = [*means, *odds, *tally, (k, cells.rows.size), rows.area.shape, (1,)]
        self._ends = np.cumsum([math.prod(shape) for shape in self._shapes])
        # A rough cost, from the rows, the cells and the entries of the map's factor.
        areas = passes * (d + 1) * len(links.plan.rows) * (10 + columns)
        self.sweep_seconds = k * 1e-9 * (2 * (rows.values.size + areas) + 40 * cells.rows.size)

    def start(self, rng: np.random.Generator, split: int | None = None) -> State:
        """Start from clusters around random rows, with no spatial pattern yet.

        Some modes divide the rows by a covariate, and clusters of the outcomes seldom lead there.
        So the weights start steep in one covariate: the ``split``-th, or by default any.
        """
        vector = np.zeros(self._ends[-1])
        state = {"vector": vector, "stride": np.array([0.6]), "moves": new_moves(MOVES)}
        means, odds, tally = self.chain(state)[:3]
        beta, within = dispersed_clusters(rng, self.values, self.design, self.spec.components)
        means.coefficients[:], means.within[:], odds.within[:] = beta, within, 1
        link = self.model.links.weight.mean()
        means.between[:] = link * within * rng.uniform(0.02, 0.5)
        odds.between[:] = link * rng.uniform(0.1, 1)
        for regression in (means, odds):
            regression.smoothing[:] = rng.uniform(0.1, 0.99) if self.model.links.proper else 1
        tally.places[:] = rng.uniform(0, self.spec.components, tally.places.shape)
        design = self.model.cells.design
        if self.spec.components > 1 and (slopes := design.shape[1] - 1):
            term = 1 + (rng.integers(slopes) if split is None else split % slopes)
            odds.coefficients[-1, 0, term] = rng.choice([-_STEEP, _STEEP])
        logits = np.einsum("kt,bti->kbi", odds.coefficients[:, 0], design)
        logits = np.ascontiguousarray(logits.reshape(tally.counts.shape))
        for _ in range(2):  # the places start anywhere
            draw_labels(rng, self.model.rows, means, logits, tally)
        return state

    def advance(
        self, state: State, rng: np.random.Generator, draws: int, thin: int, adapt: bool
    ) -> dict[str, np.ndarray]:
        """Run ``draws * thin`` sweeps. Warm-up tunes the stride of the Hamiltonian move."""
        chain, trace = self.chain(state), np.empty((draws, self._ends[_RECORDED - 1]))
        # Rows that warm-up swept into a component together would go on turning in step.
        places = chain.tally.places
        places[:] = np.minimum(places // 1, self.spec.components - 1) + rng.random(places.shape)
        try:
            run_sweeps(rng, state["moves"][0], self.model, chain, trace, thin, adapt)
        except FloatingPointError as error:
            raise ConvergenceError(
                f"Sampling failed: {error}. A component has probably emptied or collapsed; try "
                "fewer components, or the scaled prior."
            ) from error
        return self._in_data_units(trace)

    def chain(self, state: State) -> Chain:
        """Give a state as the kernels take it."""
        means, odds, tally = self._split(state["vector"])
        return Chain(means, odds, Tally(*tally), state["vector"], state["stride"])

    def _split(self, vectors: np.ndarray) -> tuple[Regressions, Regressions, list[np.ndarray]]:
        """Give views of the means, the log odds and as much of the tally as the last axis holds."""
        pieces = np.split(vectors, self._ends[self._ends < vectors.shape[-1]], axis=-1)
        shapes = (vectors.shape[:-1] + shape for shape in self._shapes)
        parts = list(map(np.reshape, pieces, shapes))
        return Regressions(*parts[:5]), Regressions(*parts[5:10]), parts[10:]

    def _in_data_units(self, trace: np.ndarray) -> dict[str, np.ndarray]:
        means, odds, (log_likelihood, weight, chances) = self._split(trace)
        for regression in (means, odds):
            # Effects need not sum to zero, so the intercept is reported for the average area.
            level = regression.effects.mean(axis=-1)
            regression.coefficients[..., 0] += level
            regression.effects[:] -= level[..., None]
        beta = means.coefficients @ self.to_beta.T * self.scale[:, None]
        beta[..., 0] += self.centre
        squares = np.outer(self.scale, self.scale)
        log_jacobian = (~np.isnan(self.values)).sum(axis=0) @ np.log(self.scale)
        draws = {
            "beta": beta,
            "Sigma": means.within * squares,
            "Lambda": means.between * squares,
            "gamma": odds.coefficients[:, 1:, 0] @ self.to_gamma.T,
            "tau2": odds.between[:, 1:, 0, 0],
            "xi": means.smoothing[..., 0, 0],
            "zeta": odds.smoothing[:, -1, 0, 0],
            "share": weight / len(self.values),
            "log_likelihood": log_likelihood[:, 0] - log_jacobian,
            "phi": (means.effects[..., self.place] * self.scale[:, None]).astype(np.float32),
            "psi": odds.effects[:, 1:, 0][..., self.place].astype(np.float32),
            "chances": (255 * chances + 0.5).astype(np.uint8),
        }
        return {name: draws[name] for name in self.variables}
