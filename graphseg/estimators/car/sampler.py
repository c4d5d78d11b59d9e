"""The sampler of one set of counts, as the driver runs it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import expit

from graphseg.counts.suppressed import Suppressed
from graphseg.estimators.car.autoregression import Time
from graphseg.estimators.car.chain import MOVES, Draws, Tuning, run
from graphseg.estimators.car.complexity import phi_prior
from graphseg.estimators.car.counts import AreaCounts
from graphseg.estimators.car.elimination import repeat_plan
from graphseg.estimators.car.gaussian import Sites, new_gaussian
from graphseg.estimators.car.held_out import held_out_densities
from graphseg.estimators.car.laplace import find_mode
from graphseg.estimators.car.model import CarModel, Workspace, point_at
from graphseg.estimators.car.priors import CarPriors, Variant
from graphseg.estimators.car.structure import CarStructure
from graphseg.estimators.car.tuning import dispersed_point, first_tuning, next_retuning, retune
from graphseg.estimators.mcmc.moves import new_moves
from graphseg.estimators.mcmc.sampler import State, Variable

SMALL_MAP = 5000  # areas; past this, R-hat over so many areas sets the length, not the variances


def build_model(
    car: CarStructure, data: AreaCounts, variant: Variant, priors: CarPriors
) -> CarModel:
    """Lay out the data and priors for the kernels, in the order of elimination."""
    is_bym2, is_iid = variant.prior == "bym2", variant.prior == "iid"
    car = car.scaled if is_bym2 else car.unlinked if is_iid else car
    plan, periods, time = car.elimination, len(data.counts) // car.n, None
    neighbors = car.neighbors[plan.order][:, plan.order]
    intercept_precision = priors.intercept_sd**-2
    if data.periods:
        plan, neighbors = repeat_plan(plan, periods), sp.block_diag([neighbors] * periods, "csr")
        unlinked = intercept_precision / car.n if car.n_pieces == 1 else 0.0
        time = Time(data.periods.steps, np.ones(periods), unlinked)
    order = plan.order
    spreads = [priors.coefficient_sd] * len(data.terms) + [priors.cluster_sd] * variant.clusters
    return CarModel(
        counts=data.counts[order],
        sizes=data.sizes[order],
        poisson=data.poisson,
        design=np.ascontiguousarray(data.standardized[order].T),
        clusters=variant.clusters,
        has_noise=variant.prior in ("bym", "bym2"),
        has_rho=variant.prior == "leroux",
        has_ridge=variant.prior in ("leroux", "iid"),
        in_pieces=car.n_pieces > 1,
        periods=periods,
        time=time,
        starts=neighbors.indptr.astype(np.uint32),
        neighbors=neighbors.indices.astype(np.uint32),
        weights=neighbors.data,
        typical_degree=1.0 if is_bym2 or is_iid else 0.9 * car.degrees[car.degrees > 0].mean(),
        piece_starts=np.r_[0, np.cumsum(np.tile(car.piece_sizes, periods))].astype(np.uint32),
        plan=plan,
        determinant=car.determinant_table if variant.prior == "leroux" else np.zeros(0),
        variance_shape=0.0 if is_bym2 else priors.variance_shape,
        variance_scale=0.0 if is_bym2 else priors.variance_scale,
        sigma_rate=-math.log(priors.sigma_chance) / priors.sigma_limit if is_bym2 else 0.0,
        phi_prior=phi_prior(car, priors.phi_limit, priors.phi_chance) if is_bym2 else np.zeros(0),
        # Over time, levels with a wide prior of their own could only stay still by raising α.
        scaled_levels=(is_bym2 or periods > 1) and car.n_pieces > 1,
        intercept_mean=priors.intercept_mean,
        intercept_precision=intercept_precision,
        level_precision=priors.level_sd**-2 if car.n_pieces > 1 else intercept_precision,
        coefficient_precision=np.array(spreads) ** -2,
    )


class CarSampler:
    """Samples one CAR model of one set of counts.

    If `scored`, it adds ``held_out``: each area's log density with its own effect integrated out.
    """

    def __init__(
        self,
        car: CarStructure,
        data: AreaCounts,
        variant: Variant,
        priors: CarPriors,
        scored: bool = False,
    ) -> None:
        self.data, self.variant, self.scored = data, variant, scored
        self.mode = find_mode(build_model(car, data, variant, priors))
        cells, lower, upper = data.censored or np.zeros((3, 0), dtype=np.int64)
        self.censored = Suppressed(np.argsort(self.mode.model.plan.order)[cells], lower, upper)
        self.schedule = (2, 2) if len(data.counts) <= SMALL_MAP else (1, 2)
        self.sweep_seconds = 3e-7 * len(data.counts) * (variant.clusters + len(data.terms) / 4)
        when = ("period",) if data.periods else ()
        kinds = {
            "intercept": Variable(when),
            "beta": Variable(("term",)),
            "cluster_intercept": Variable(("cluster",)),
            "rate": Variable((*when, "area"), field=True),
        } | dict.fromkeys(
            ("membership", "held_out"), Variable(("area",), field=True, monitor=False)
        )
        self.variables = {k: kinds.get(k, Variable()) for k in self._named(self._new_draws(0))}
        self.coords: dict[str, Any] = {"area": data.ids}
        if data.periods:
            self.coords = {"area": data.periods.ids, "period": data.periods.labels}
        if data.terms:
            self.coords["term"] = data.terms
        if variant.clusters > 1:
            self.coords["cluster"] = list(range(1, variant.clusters + 1))

    def start(self, rng: np.random.Generator) -> State:
        """Return a dispersed starting state."""
        point, tuning = dispersed_point(self.mode, rng), first_tuning(self.mode, rng)
        state = {"labels": point.labels, "values": point.values, "moves": new_moves(MOVES)}
        state |= self.mode.sites._asdict() | tuning._asdict()
        if self.data.censored:
            state["counts"] = self.mode.model.counts
        return {name: np.array(values, order="C") for name, values in state.items()}

    def advance(
        self, state: State, rng: np.random.Generator, draws: int, thin: int, adapt: bool
    ) -> Mapping[str, np.ndarray]:
        """Move `state` on by ``draws * thin`` iterations, and return every `thin`-th."""
        model = self.mode.model
        if self.data.censored:
            model = model._replace(counts=state["counts"])
        point = point_at(model, state["labels"], state["values"])
        sites = Sites(*(state[name] for name in Sites._fields))
        tuning = Tuning(*(state[name] for name in Tuning._fields))
        trial = point_at(model, point.labels, point.values.copy())
        work = Workspace(model, point, trial, np.empty((3, len(point.labels))))
        moves, gaussians = (
            state["moves"][0],
            (new_gaussian(model, sites), new_gaussian(model, sites)),
        )

        def iterate(draws: int, thin: int) -> Draws:
            out, schedule = self._new_draws(draws), (thin, *self.schedule)
            run(rng, moves, work, gaussians, self.censored, tuning, out, schedule, adapt)
            return out

        if not adapt:
            if tuning.site_sums[0, 0]:
                retune(model, sites, tuning)
            return self._named(iterate(draws, thin))
        end = tuning.age[0] + draws * thin
        while True:
            window_end = next_retuning(int(tuning.age[0]))
            out = iterate(1, int(min(window_end, end) - tuning.age[0]))
            if tuning.age[0] == window_end:
                retune(model, sites, tuning)
            if tuning.age[0] == end:
                return self._named(out)

    def _new_draws(self, draws: int) -> Draws:
        point = self.mode.point
        return Draws(
            np.empty((draws, len(point.hyper))),
            np.empty((draws, len(point.coefficients))),
            np.empty((draws, len(point.center))),
            np.empty((draws, len(point.rate)), dtype=np.float32),
            np.empty((draws, len(point.rate)), dtype=np.int8),
            np.empty((draws * self.scored, 2, len(point.rate))),
        )

    def _named(self, out: Draws) -> dict[str, np.ndarray]:
        """Undo the scaling of the covariates, and number the clusters by rising intercept."""
        data, model, is_local = self.data, self.mode.model, self.variant.clusters > 1
        beta, offsets = np.hsplit(out.coefficients, [len(data.terms)])
        beta = beta / data.covariates.std(axis=0)
        intercept = out.level - (beta @ data.covariates.mean(axis=0))[:, None]
        named = {"intercept": intercept[:, 0]} | ({"beta": beta} if data.terms else {})
        if is_local:
            named["cluster_intercept"] = intercept + np.sort(offsets, axis=1)
        named |= _variances(self.variant.prior, out.hyper, model.typical_degree)
        if data.periods:
            named |= {"intercept": intercept, "alpha": expit(out.hyper[:, -1])}
        named["rate"] = out.rate.reshape(
            *named["intercept"].shape, len(data.counts) // model.periods
        )
        if is_local:
            ranks = (offsets.argsort(axis=1).argsort(axis=1) + 1).astype(np.int8)
            named["membership"] = np.take_along_axis(ranks, out.labels, axis=1)
        if self.scored:
            named["held_out"] = np.empty_like(out.rate)
            held_out_densities(model, self.mode.sites, out, data.constants, named["held_out"])
        return named


def _variances(prior: str, hyper: np.ndarray, typical_degree: float) -> dict[str, np.ndarray]:
    """Name the variances and shares that `prior_scales` reads from each row."""
    spread = np.exp(hyper[:, 0])
    if prior == "leroux":
        return {"tau2": spread, "rho": expit(hyper[:, 1])}
    if prior == "bym":
        noise = spread * expit(hyper[:, 1]) / typical_degree
        return {"tau2": spread * expit(-hyper[:, 1]), "sigma2": noise}
    if prior == "bym2":
        return {"sigma2": spread, "phi": expit(-hyper[:, 1])}
    return {"sigma2" if prior == "iid" else "tau2": spread}
