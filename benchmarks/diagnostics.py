"""CPU time of R-hat and effective sample sizes, beside arviz-stats on the same draws.

Usage: python benchmarks/diagnostics.py [QUANTITIES]

Ours also gives the mean, standard deviation, interval and Monte Carlo error in that time.
"""

import sys
import time

import numpy as np
from arviz_stats.base import array_stats
from harness import print_table

from graphseg.estimators.mcmc import summarize

CHAINS, DRAWS, COMPARED = 4, 500, 1000


def chains(quantities: int) -> np.ndarray:
    """Simulate draws whose autocorrelation at lag one is 0.3."""
    rng = np.random.default_rng(1)
    draws = rng.standard_normal((CHAINS, DRAWS, quantities), dtype=np.float32)
    for draw in range(1, DRAWS):
        draws[:, draw] += 0.3 * draws[:, draw - 1]
    return draws


def with_arviz(draws: np.ndarray) -> list[np.ndarray]:
    """Return R-hat and the bulk and tail sizes."""
    axes = {"chain_axis": 0, "draw_axis": 1}
    return [
        array_stats.rhat(draws, **axes),
        array_stats.ess(draws, method="bulk", **axes),
        array_stats.ess(draws, method="tail", prob=(0.05, 0.95), **axes),
    ]


def timed(function, draws):
    """Return a result and its CPU seconds, after a small call that loads the code."""
    function(draws[:, :, :2])
    started = time.process_time()
    return function(draws), time.process_time() - started


def main(quantities: int = 85_000) -> None:
    """Time ours on all the quantities, and arviz-stats on the first thousand."""
    draws = chains(quantities)
    part = draws[:, :, :COMPARED].astype(float)
    ours, seconds = timed(summarize, draws)
    theirs, their_seconds = timed(with_arviz, part)
    found = np.array([ours.rhat, ours.ess_bulk, ours.ess_tail])[:, :COMPARED]
    each, their_each = 1e6 * seconds / quantities, 1e6 * their_seconds / part.shape[2]
    row = {
        "Quantities": quantities,
        "CPU s": seconds,
        "µs each": each,
        "arviz-stats, µs each": their_each,
        "Ratio": their_each / each,
        "Largest relative difference": float(np.abs(found / theirs - 1).max()),
    }
    print_table([row])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
