"""The null distribution of an area's lag, with its own value held and the others rearranged."""

from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from graphseg.graph.links import row_sums
from graphseg.parallel import run_tasks
from graphseg.spectral.inference.moments import ROUNDING
from graphseg.spectral.inference.tails import TIE

Floats = NDArray[np.float64]

# Areas share random samples within about this many groups, and not between them, so that
# simulation error is nearly independent from area to area.
GROUPS = 256
MAX_TASKS = 32


def lag_moments(neighbors: csr_array, unit: Floats) -> tuple[Floats, Floats]:
    """Give the mean and variance of Σⱼ Wᵢⱼxⱼ, a weighted sample without replacement.

    `neighbors` is W without its diagonal, and `unit` has mean zero and length one.
    """
    others = len(unit) - 1
    total, squares = row_sums(neighbors), row_sums(neighbors.power(2))
    of_weights = squares - total**2 / others
    of_values = 1 - unit**2 * (1 + 1 / others)
    varies = (of_weights > ROUNDING * squares) & (of_values > ROUNDING)
    return -total * unit / others, np.where(varies, of_weights * of_values / max(others - 1, 1), 0)


def count_random_lags(
    neighbors: csr_array,
    unit: Floats,
    permutations: int,
    seed: np.random.SeedSequence,
    jobs: int | None,
) -> NDArray[np.int64]:
    """Count, for each area, the random lags at least (row 0) and at most (row 1) its own."""
    from graphseg.spectral.inference.kernels import count_lags

    n = len(unit)
    lags = neighbors @ unit
    slack = TIE * np.abs(row_sums(neighbors)) * np.abs(unit).max()
    sizes = np.diff(neighbors.indptr)
    order = np.argsort(sizes.astype(np.min_scalar_type(sizes.max())), kind="stable")
    rows = neighbors[order]
    starts = rows.indptr.astype(np.int64)
    count = partial(
        count_lags, starts, rows.data, unit[order], (lags - slack)[order], (lags + slack)[order]
    )
    tasks = _split(starts, permutations)
    seeds = seed.generate_state(len(tasks), np.uint64)
    counts = np.zeros((2, n), dtype=np.int64)
    run_tasks(
        lambda task: count(tasks[task], permutations, seeds[task], counts),
        range(len(tasks)),
        jobs=jobs,
        threads=True,
        label="Local permutations",
    )
    restored = np.empty_like(counts)
    restored[:, order] = counts
    return restored


def _split(starts: NDArray[np.int64], permutations: int) -> list[NDArray[np.int64]]:
    """Cut the areas into groups, and the groups into tasks of like cost, whatever the workers."""
    n = len(starts) - 1
    edges = np.append(np.arange(0, n, max(n // GROUPS, 1)), n)
    cost = starts[edges] + 2 * edges
    count = int(np.clip(cost[-1] * permutations // 2_000_000, 1, MAX_TASKS))
    cuts = np.unique(np.searchsorted(cost, np.linspace(0, cost[-1], count + 1)))
    return [edges[first : last + 1] for first, last in pairwise(cuts)]
