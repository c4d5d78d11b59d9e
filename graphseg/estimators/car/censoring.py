"""Counts that are only known to lie in a range: their likelihood, and their draw given the rate."""

import math

import numpy as np
from numpy.random import Generator
from scipy.special import betainc, gammainc, gammaincc

from graphseg._compile import subroutine
from graphseg.counts.suppressed import Suppressed
from graphseg.estimators.car.gaussian import Sites
from graphseg.estimators.car.model import Workspace
from graphseg.estimators.mcmc.moves import Move, count


def range_log_chance(
    lower: np.ndarray, upper: np.ndarray, sizes: np.ndarray, rates: np.ndarray, poisson: bool
) -> np.ndarray:
    """Return log P(lower ≤ y ≤ upper), as a difference of whichever tails are the smaller."""

    def tail(least: np.ndarray, above: bool) -> np.ndarray:
        """Return P(y ≥ least), or else P(y < least)."""
        k, rest = np.maximum(least, 1), np.maximum(sizes - least + 1, 1e-300)
        if poisson:
            chance = (gammainc if above else gammaincc)(k, sizes * rates)
        else:
            chance = betainc(k, rest, rates) if above else betainc(rest, k, 1 - rates)
        return np.where(least > 0, chance, float(above))

    above, below = (tail(lower, side) - tail(upper + 1, side) for side in (True, False))
    return np.asarray(np.log(np.maximum(np.where(sizes * rates > upper, -below, above), 1e-300)))


@subroutine
def draw_censored(
    rng: Generator,
    move: Move,
    work: Workspace,
    censored: Suppressed,
    sites: Sites,
    sums: np.ndarray,
) -> None:
    """Draw each hidden count from its range, and overwrite all that is linear in that count."""
    model, point = work.model, work.point
    for k in range(len(censored.cells)):
        i = censored.cells[k]
        linear = point.fixed[i] + point.surface[i] + point.noise[i]
        odds, size = math.exp(min(linear, 300.0)), model.sizes[i]
        # Each value takes the draw's place with its share of the chances so far.
        drawn, share = censored.lower[k], 1.0
        for value in range(censored.lower[k], censored.upper[k]):
            share *= odds * (size if model.poisson else size - value) / (value + 1)
            share /= 1 + share
            if rng.random() < share:
                drawn = value + 1
        change = drawn - model.counts[i]
        model.counts[i] = drawn
        point.log_likelihood[i] += change * linear
        sites.slope[i] += change
        sums[2, i] += change * sums[0, i]
    count(move, True)
