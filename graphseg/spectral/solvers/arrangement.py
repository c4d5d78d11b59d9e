"""Search for the arrangement x of given values that makes xᵀSx greatest.

This is a quadratic assignment problem, so the search is heuristic: sorting the values along the
gradient from several starts, then simulated annealing on swaps. Its effort is counted in steps and
its draws have a fixed seed, so one input gives one answer.

An arrangement is held as `rows`: ``rows[k]`` is the row that gets the k-th smallest value.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import cycle, islice, permutations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from graphseg._compile import kernel
from graphseg.spectral.solvers.kernels import Compressed, compressed
from graphseg.spectral.solvers.layout import reordered, survey
from graphseg.spectral.solvers.slices import Slices, multiply, sliced

# Both are for values of variance 1, and a matrix whose rows have a mean absolute sum of 1.
_INERTIA = 0.5
_TEMPERATURES = (1.5, 0.1, 0.003)
_FROZEN = 0.0005
_MOMENTUM = 0.8

_SORTED_VALUES = 10_000_000
_FEWEST_SORTS, _MOST_SORTS = 60, 2000
_SWAPS, _SWAPS_PER_ROW = 2_000_000, 500


def best_of_all(matrix: sp.csr_array, values: np.ndarray) -> np.ndarray:
    """Return the best arrangement of rising values, by trying every one."""
    ranks = _all_ranks(len(values))
    patterns = values[ranks]
    return np.argsort(ranks[np.einsum("ij,ij->i", patterns @ matrix.toarray(), patterns).argmax()])


@cache
def _all_ranks(n: int) -> np.ndarray:
    return np.fromiter(permutations(range(n)), (np.int8, n))


def best_found(
    matrix: sp.csr_array, observed: np.ndarray, modes: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """Return arrangements of a centred unit vector for the lower and the upper end, given modes."""
    n, (order, _) = len(observed), survey(matrix)
    matrix, values = reordered(matrix, order), np.sort(observed) * np.sqrt(n)
    sorts, found = int(np.clip(_SORTED_VALUES // n, _FEWEST_SORTS, _MOST_SORTS)), []
    for sign, mode in zip((-1, 1), modes, strict=True):
        starts = islice(_starts(matrix, observed[order], mode[order]), np.clip(sorts // 50, 5, 32))
        found.append(order[_search(sign * matrix, values, list(starts), sorts)])
    return found


def _starts(matrix: sp.csr_array, observed: np.ndarray, mode: np.ndarray) -> Iterator[np.ndarray]:
    """Yield maps to sort along: the data, the end's mode, and distances from one area or another.

    Skewed values do not fit a map and its negative alike, so each comes both ways.
    """
    yield from (observed, mode, -mode)
    n, generator = len(mode), np.random.default_rng(0)
    centre = int(np.abs(mode).argmax())
    while True:
        reached = breadth_first_order(matrix, centre, return_predecessors=False)
        remoteness = np.arange(n, 2.0 * n)
        remoteness[reached] = np.arange(len(reached))
        yield from (-remoteness, remoteness)
        centre = int(generator.integers(n))


def _search(
    matrix: sp.csr_array, values: np.ndarray, starts: list[np.ndarray], sorts: int
) -> np.ndarray:
    """Return the best arrangement found of rising values of mean 0 and variance 1.

    It is at least as good as sorting the values along any of the starts.
    """
    n = len(values)
    # Every arrangement has the same length, so a constant on the diagonal changes nothing.
    matrix = sp.csr_array(matrix - matrix.diagonal().mean() * sp.eye_array(n))
    if not matrix.data.any():
        return _rising_order(starts[0])
    matrix.data *= n / np.abs(matrix.data).sum()
    slices = sliced(matrix)
    ascents = [_ascent(slices, values, start) for start in starts]
    # Successive halving: the better half of the starts goes on, with twice the steps each.
    rounds = int(np.log2(len(ascents))) + 1
    for _ in range(rounds):
        steps = sorts // (rounds * len(ascents))
        best = {ascent: next(islice(ascent, steps - 1, None)) for ascent in ascents}
        ascents.sort(key=lambda ascent: -best[ascent][1])
        del ascents[max(len(ascents) // 2, 1) :]
    return _annealed(matrix, values, *best[ascents[0]])


def _ascent(
    matrix: Slices, values: np.ndarray, direction: np.ndarray
) -> Iterator[tuple[np.ndarray, float]]:
    """Sort the values along Sx + cx again and again, with momentum. Yield the best seen so far."""
    best, pattern, last_gradient = (np.empty(0), -np.inf), np.empty_like(values), None
    while True:
        rows, gradient = _rising_order(direction), np.empty_like(values)
        pattern[rows] = values
        multiply(matrix, pattern, 1.0, pattern, _INERTIA, gradient)
        direction, score = gradient, float(gradient @ pattern) - _INERTIA * len(pattern)
        # Momentum restarts after a step that gains nothing.
        if score > best[1]:
            best = rows, score
            if last_gradient is not None:
                direction = gradient + _MOMENTUM * (gradient - last_gradient)
        last_gradient = gradient
        yield best


def _rising_order(keys: np.ndarray) -> np.ndarray:
    """Return an argsort, several times faster, by writing each row into its key's last bits."""
    mask = (1 << len(keys).bit_length()) - 1
    tagged = keys.view(np.int64) & ~mask
    tagged |= np.arange(len(keys))
    tagged.view(np.float64).sort()
    tagged &= mask
    return tagged


def _annealed(
    matrix: sp.csr_array, values: np.ndarray, rows: np.ndarray, score: float
) -> np.ndarray:
    """Reheat the best arrangement as often as the swaps allow, and keep any gain."""
    n = len(values)
    swaps = min(_SWAPS_PER_ROW * n, _SWAPS // 3)
    temperatures = list(islice(cycle(_TEMPERATURES), _SWAPS // swaps))
    if swaps < 50 * n:  # too few to settle again after any real heat
        temperatures, swaps = [_FROZEN], _SWAPS // 10
    generator, pattern, diagonal = np.random.default_rng(0), np.empty(n), matrix.diagonal()
    for heat in temperatures:
        trial = rows.copy()
        pattern[trial] = values
        gradient = matrix @ pattern
        _anneal(compressed(matrix), diagonal, values, trial, gradient, swaps, heat, generator)
        if (reached := float(gradient[trial] @ values)) > score:
            score, rows = reached, trial
    return rows


@kernel
def _anneal(
    matrix: Compressed,
    diagonal: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    gradient: np.ndarray,
    swaps: int,
    heat: float,
    generator: np.random.Generator,
) -> None:
    """Try swaps by Metropolis' rule while cooling. Overwrites ``rows``, and ``gradient`` = Sx.

    Moving δ from row j to row i gains 2δ(gᵢ − gⱼ) + δ²(Sᵢᵢ + Sⱼⱼ − 2Sᵢⱼ).
    """
    (starts, columns, entries), n = matrix, len(values)
    cooling, log_n = (_FROZEN / heat) ** (1 / swaps), np.log(n + 1)
    for step in range(swaps):
        heat *= cooling
        # Half of the swaps favour the extreme values, which weigh most. Gaps come in all sizes.
        draw = generator.random()
        first = int(np.exp(log_n * draw)) - 1 if step & 1 else int(n * draw)
        second = first + int(np.exp(log_n * generator.random()))
        if second >= n:
            continue
        if step & 2:
            first, second = n - 1 - first, n - 1 - second
        change = values[second] - values[first]
        if change == 0:
            continue
        i, j, link = rows[first], rows[second], 0.0
        for entry in range(starts[i], starts[i + 1]):
            link += entries[entry] * (columns[entry] == j)
        curvature = diagonal[i] + diagonal[j] - 2 * link
        gain = change * (2 * (gradient[i] - gradient[j]) + change * curvature)
        if gain > 0 or -gain < heat * generator.standard_exponential():
            rows[first], rows[second] = j, i
            for entry in range(starts[i], starts[i + 1]):
                gradient[columns[entry]] += change * entries[entry]
            for entry in range(starts[j], starts[j + 1]):
                gradient[columns[entry]] -= change * entries[entry]
