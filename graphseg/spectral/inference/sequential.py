"""Local p-values, with further draws for the areas whose verdict they could still change.

The rule for who is undecided follows Gandy and Hahn (2014), MMCTest: apply the false-discovery
control to the lower and to the upper confidence limits of all p-values, and compare.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from graphseg.errors import InputError
from graphseg.spectral.inference import Floats
from graphseg.spectral.inference.tails import MAX_PERMUTATIONS, counted_p_value, q_values

Counts = NDArray[np.int64]
Counter = Callable[[NDArray[np.intp], int], Counts]
"""From some areas and a number of new draws, to those at least and at most each area's own."""

GROWTH = 4
# Confidence limits lie this many standard errors from a count.
LIMITS = 2.5
# With this many draws as extreme as its own, an area's p-value is known to about 7%.
ENOUGH = 200


def check_most(most: int | None, permutations: int) -> None:
    """Refuse a limit on the draws that is below the number that every area gets."""
    if most is None:
        return
    if not isinstance(most, int | np.integer) or not permutations <= most <= MAX_PERMUTATIONS:
        raise InputError(
            f"`max_permutations=` must be a whole number from the {permutations:,} that every area "
            f"gets up to {MAX_PERMUTATIONS:,}, not {most!r}."
        )


def most_draws(most: int | None, tested: int, fdr: float, permutations: int) -> int:
    """Give the limit on an area's draws.

    By default a lone area can then pass the control, with room for one stray draw.
    """
    enough = np.clip(5 * tested / fdr, permutations, MAX_PERMUTATIONS)
    return int(most or enough) if permutations else 0


def sequential_p_values(
    count: Counter,
    tested: NDArray[np.bool_],
    permutations: int,
    most: int,
    alternative: str,
    fdr: float,
) -> tuple[Floats, Counts]:
    """Give each area's p-value, or NaN if it is not `tested`, and the number of its draws."""
    counts, draws = np.zeros((2, len(tested)), np.int64), np.zeros(len(tested), np.int64)
    waiting, done, goal = np.flatnonzero(tested), 0, permutations
    while len(waiting) and done < goal:
        counts[:, waiting] += count(waiting, goal - done)
        draws[waiting] = done = goal
        goal = min(GROWTH * (goal + 1) - 1, most)
        if done < goal:
            waiting = waiting[_undecided(counts, draws, alternative, fdr)[waiting]]
    p = counted_p_value(counts[0], counts[1], draws, alternative)
    return np.where(draws > 0, p, np.nan), draws


def _undecided(counts: Counts, draws: Counts, alternative: str, fdr: float) -> NDArray[np.bool_]:
    extreme = {"greater": counts[0], "less": counts[1]}.get(alternative, counts.min(axis=0))
    per_draw = (1 + (alternative == "two-sided")) / np.where(draws > 0, draws, np.nan)
    # Limits for a Poisson count, on the scale of its square root.
    lower = np.maximum(np.sqrt(extreme) - LIMITS / 2, 0) ** 2 * per_draw
    upper = (np.sqrt(extreme + 1) + LIMITS / 2) ** 2 * per_draw
    return (q_values(lower) <= fdr) & (q_values(upper) > fdr) & (extreme < ENOUGH)
