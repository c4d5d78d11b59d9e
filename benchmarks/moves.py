"""What each optional move of the samplers buys, found by taking it out.

Usage: python benchmarks/moves.py [car] [multilevel] [mixture] [--length TIMES]

A cell gives the least bulk ESS of any parameter or effect with every move, over that without this
one: per CPU second, and in brackets per sweep. The first column gives the ESS that each ratio rests
on, and so its noise. The variants take turns, so that a busy machine slows them alike.
"""

import argparse
import time

import numpy as np
import pandas as pd
from harness import SHARED, print_table
from scipy.special import expit

import graphseg as gs
from graphseg.estimators.car.counts import AreaCounts
from graphseg.estimators.car.priors import CarPriors, Variant
from graphseg.estimators.car.sampler import CarSampler
from graphseg.estimators.car.structure import CarStructure
from graphseg.estimators.mcmc import Posterior, Variable
from graphseg.estimators.mcmc.moves import move_records
from graphseg.estimators.mixture import simulate_mixture
from graphseg.estimators.mixture.data import prepare
from graphseg.estimators.mixture.labels import undo_switching
from graphseg.estimators.mixture.sampler import MixtureSampler
from graphseg.estimators.mixture.spec import Specification
from graphseg.estimators.multilevel import simulate_multilevel
from graphseg.estimators.multilevel.counts import NestedCounts
from graphseg.estimators.multilevel.hierarchy import nest
from graphseg.estimators.multilevel.model import Model
from graphseg.estimators.multilevel.sampler import MultilevelSampler
from graphseg.graph.generators import lattice

TURNS = 20
WARMUP = 400
# Without one of these, a parameter would never change or chains would differ in their target.
REQUIRED = {"coefficients", "area_logistic", "effects", "covariance", "reference", "labels"}
REQUIRED |= {"beta_phi", "Lambda", "Sigma", "gamma_psi", "tau2"}


def car_sampler(graph, counts, totals, model):
    counts, totals = np.array([counts, totals], dtype=float)
    data = AreaCounts("y", graph.ids, counts, totals, False, np.empty((graph.n, 0)))
    return CarSampler(CarStructure(graph), data, Variant.parse(model, None), CarPriors())


def car():
    """Yield each case's name, sampler and sweeps."""
    g, rng = gs.datasets.load("sids2"), np.random.default_rng(0)
    deaths, nonwhite, births = (g.data[name] for name in ("SID74", "NWBIR74", "BIR74"))
    yield "100 counties, small counts, BYM", car_sampler(g, deaths, births, "bym"), 20_000
    yield "The same, large counts", car_sampler(g, nonwhite, births, "bym"), 20_000
    some = nonwhite * (rng.random(g.n) < 0.7)
    yield "The same, 30% zeros, local Leroux", car_sampler(g, some, births, "local-leroux"), 20_000
    g = lattice(25)
    sparse = rng.binomial(10, expit(0.4 * CarStructure(g).draw(rng) - 2.5))
    yield "625 areas of 10 people, ICAR", car_sampler(g, sparse, np.full(g.n, 10), "icar"), 4000


def multilevel_sampler(table, levels, groups, total, estimates=None):
    hierarchy, area = nest({level: table[level].astype(str).to_numpy(object) for level in levels})
    table = table.groupby(area)[[*groups, total]].sum().astype(float)
    observed = np.ascontiguousarray(table[groups].T)
    counts = NestedCounts(hierarchy, groups, observed, table[total].to_numpy())
    return MultilevelSampler(Model(counts, estimates=estimates))


def multilevel():
    """Yield each case's name, sampler and sweeps."""
    table, levels = (
        pd.read_csv(SHARED / "reference/multilevel_sim.csv"),
        ["district", "ward", "area"],
    )
    yield "Reference table", multilevel_sampler(table, levels, list("abcd"), "people"), 8000

    table = pd.read_csv(SHARED / "data/uk_census/london_oa_ethnicity_2011.csv.gz")
    table = table[table["LAD"].isin(table["LAD"].unique()[1:3])]
    groups, london = list(table.loc[:, "WhiteBrit":"Other"].columns[::3]), ["MSOA", "LSOA", "OA"]
    yield "Two London boroughs", multilevel_sampler(table, london, groups, "Persons"), 3000

    def simulated(variances, shares, correlations=0.0, estimates=None):
        shares = dict(zip("abc", shares, strict=True))
        pairs = np.broadcast(variances, correlations)
        covariances = [variance * (r + (1 - r) * np.eye(3)) for variance, r in pairs]
        sizes = {"district": 10, "ward": 6, "area": 6}
        table = simulate_multilevel(sizes, covariances, shares, people=300, rng=0)
        return multilevel_sampler(table, levels, list(shares), "people", estimates)

    yield "Rare groups", simulated([0.2, 0.1, 0.2], [0.01, 0.003, 0.001], 0.5), 8000
    yield "Correlations of 0.95", simulated([0.3, 0.2, 0.3], [0.05, 0.02, 0.005], 0.95), 8000
    yield "0.99 above the areas", simulated([0.2, 0.3, 0.3], [0.1] * 3, [0.99, 0.99, 0]), 8000
    yield "No segregation", simulated([0, 0, 0], [0.1, 0.05, 0.01]), 8000
    first = np.tile(0.1 * np.eye(3), (3, 1, 1))
    yield "The paper's prior", simulated([0.2, 0.05, 0.2], [0.1, 0.02, 0.003], 0.5, first), 8000

    table = simulate_multilevel({"area": 400}, [0], {"a": 0.01, "b": 0.002}, people=300, rng=0)
    yield (
        "One level, no segregation",
        multilevel_sampler(table, ["area"], list("ab"), "people"),
        8000,
    )

    rng, ward = np.random.default_rng(0), np.arange(400) // 10
    first = rng.binomial(100, expit(rng.normal(0, 0.5, 40)[ward] + rng.normal(0.4, 0.6, 400)))
    table = pd.DataFrame({"ward": ward, "area": range(400), "a": first, "b": 100 - first, "n": 100})
    yield "Two groups make the total", multilevel_sampler(table, levels[1:], list("ab"), "n"), 8000


def mixture():
    """Yield each case's name, sampler and sweeps."""
    g, outcomes = lattice(8), ["math", "reading"]
    for name, rows, shuffled in (
        ("5 rows an area", 320, False),
        ("60 rows an area", 3840, False),
        ("No area effects, 15 rows an area", 960, True),
    ):
        table = simulate_mixture(g, rows=rows, rng=1)
        if shuffled:
            table["area"] = np.random.default_rng(0).permutation(table["area"])
        data = prepare(table, g, area="area", outcomes=outcomes)
        yield name, MixtureSampler(data, Specification()), 8000


def least_ess(sampler, blocks):
    draws = {name: np.concatenate([block[name] for block in blocks])[None] for name in blocks[0]}
    posterior = Posterior(draws, {name: sampler.variables[name] for name in draws}, sampler.coords)
    if isinstance(sampler, MixtureSampler):
        posterior = undo_switching(posterior)
    if isinstance(sampler, MultilevelSampler):
        sd = np.sqrt(np.einsum("...gg->...g", draws["covariance"]))
        first, second = np.triu_indices(sd.shape[-1], 1)
        correlation = draws["covariance"][..., first, second] / (sd[..., first] * sd[..., second])
        posterior = posterior.assign({"correlation": correlation}, {"correlation": Variable()})
    watched = [name for name in posterior.variables if name != "membership"]
    return min(np.nanmin(posterior.describe(name).ess_bulk) for name in watched)


def warmed(sampler, without=None):
    rng = np.random.default_rng(1)
    state = sampler.start(rng)
    if without:
        move_records(state)[without]["enabled"] = 0
    sampler.advance(state, rng, 1, WARMUP, True)
    return state, rng, [], []


def ablate(sampler, sweeps):
    """Return a row of the table, in which a move that this case never proposes is left blank."""
    chains = {None: warmed(sampler)}
    moves = {k: v for k, v in move_records(chains[None][0]).items() if k not in REQUIRED}
    chains |= {name: warmed(sampler, name) for name, move in moves.items() if move["proposed"]}
    for _ in range(TURNS):
        for state, rng, blocks, times in chains.values():
            started = time.process_time()
            drawn = sampler.advance(state, rng, sweeps // TURNS, 1, False)
            times.append(time.process_time() - started)
            blocks.append({k: v[..., :20] if "effect" in k else v for k, v in drawn.items()})
    ess = {without: least_ess(sampler, chain[2]) for without, chain in chains.items()}
    row = {"ESS": ess[None]} | dict.fromkeys(moves, "")
    for move in [*chains][1:]:
        gain, cost = ess[None] / ess[move], np.median(np.divide(chains[None][3], chains[move][3]))
        row[move] = f"{gain / cost:.2f} ({gain:.2f})"
    return row


if __name__ == "__main__":
    parts = {part.__name__: part for part in (car, multilevel, mixture)}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--length", type=float, default=1.0)
    given = parser.parse_args()
    for part in given.parts or parts:
        rows = [
            {"Case": name} | ablate(sampler, int(given.length * sweeps))
            for name, sampler, sweeps in parts[part]()
        ]
        print_table(rows)
