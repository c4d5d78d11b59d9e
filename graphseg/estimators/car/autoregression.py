"""The AR(1) prior that links a map's periods, and the modes in time that unlink them again.

A model over time lays one copy of the map after another, and its prior precision is K ⊗ P for one
period's P and a tridiagonal K. Each kernel here takes None in a model of one period, and numba then
compiles nothing of it. `log_odds` is the logit of α.
"""

import math
from typing import NamedTuple

import numpy as np

from graphseg._compile import inlined, subroutine
from graphseg.estimators.mcmc.linalg import combine, copy

STIFFEST = 1.5  # no cell's information is more than this many times what the approximation gives it
_MOST_LOG_ODDS = 20.0  # nearer to α = 1, rounding would hide K's least eigenvalue

# The places of `Modes.maps`, for B = Λ^½ Uᵀ C^½.
INTO, GRADIENT_INTO, OUT_OF, ROTATE, ROTATE_BACK = range(5)


class Time(NamedTuple):
    """A model's periods."""

    steps: np.ndarray  # from each period to the next, whose correlation is α to this power
    information: np.ndarray  # the diagonal of C: each period's information, with a mean of 1
    # A cell's share of its intercept's prior precision, on a connected map. That prior does not
    # link the periods, so the modes take it as they do the data's information.
    unlinked: float


class Modes(NamedTuple):
    """The eigenvectors U and eigenvalues Λ of C^-½ K C^-½, at one α."""

    maps: np.ndarray
    values: np.ndarray
    work: np.ndarray  # (period, area)


def new_modes(time: Time | None, cells: int) -> Modes | None:
    """Allocate the modes of a model over time."""
    if time is None:
        return None
    periods = len(time.information)
    work = np.empty((periods, cells // periods))
    return Modes(np.zeros((5, periods, periods)), np.ones(periods), work)


def fitted_time(time: Time, weights: np.ndarray) -> Time:
    """Suit the approximation to the information in each cell."""
    weights = weights.reshape(len(time.information), -1)
    information = weights.sum(axis=1) / np.maximum(np.count_nonzero(weights, axis=1), 1) + 1e-12
    information += time.unlinked
    return time._replace(information=np.maximum(information / information.mean(), 1e-3))


@inlined
def _step(time: Time, log_odds: float, t: int) -> tuple[float, float]:
    """Return the correlation of periods t and t + 1, and the innovation's precision."""
    if t < 0 or t >= len(time.steps):
        return 0.0, 1.0
    power = -time.steps[t] * math.log1p(math.exp(-log_odds))
    return math.exp(power), -1 / math.expm1(2 * power)


@inlined
def coupling(time: Time | None, log_odds: float, t: int) -> tuple[float, float, float]:
    """Return K's diagonal entry for period t, then minus those beside it."""
    if time is None:
        return 1.0, 0.0, 0.0
    (earlier, own), (later, following) = _step(time, log_odds, t - 1), _step(time, log_odds, t)
    return own + later**2 * following, earlier * own, later * following


@inlined
def _add_contrasts(target: np.ndarray, weight: float, source: np.ndarray, whole: bool) -> None:
    """Add a multiple of `source`, less its mean unless `whole`."""
    mean = 0.0
    for i in range(0 if whole else len(source)):
        mean += source[i]
    mean /= len(source)
    for i in range(len(source)):
        target[i] += weight * (source[i] - mean)


@inlined
def _half_form(gradient: np.ndarray, surface: np.ndarray, center: np.ndarray) -> float:
    n, total = len(surface) // len(center), 0.0
    for t in range(len(center)):
        slopes, values = gradient[t * n : (t + 1) * n], surface[t * n : (t + 1) * n]
        for i in range(n):
            total += slopes[i] * (values[i] - center[t])
    return total / 2


@inlined
def link_periods(
    time: Time | None,
    log_odds: float,
    in_pieces: bool,
    center: np.ndarray,
    surface: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """Turn the prior's `gradient` under independent periods into that under the AR(1).

    Returns what that adds to the log density, with α's own prior. A connected map's level is its
    period's intercept, which stays independent.
    """
    if time is None:
        return 0.0
    n = len(surface) // len(center)
    total = -abs(log_odds) - 2 * math.log1p(math.exp(-abs(log_odds)))
    total -= _half_form(gradient, surface, center)
    # K is a product of two bidiagonal matrices, each of which can be applied in place.
    for t in range(len(center) - 1, 0, -1):
        correlation, precision = _step(time, log_odds, t - 1)
        before, here = gradient[(t - 1) * n : t * n], gradient[t * n : (t + 1) * n]
        _add_contrasts(here, precision - 1, here, in_pieces)
        _add_contrasts(here, -correlation * precision, before, in_pieces)
        total += (n if in_pieces else n - 1) * math.log(precision) / 2
    for t in range(1, len(center)):
        before, here = gradient[(t - 1) * n : t * n], gradient[t * n : (t + 1) * n]
        _add_contrasts(before, -_step(time, log_odds, t - 1)[0], here, in_pieces)
    return total + _half_form(gradient, surface, center)


@inlined
def set_aside(
    time: Time | None,
    log_odds: float,
    in_pieces: bool,
    center: np.ndarray,
    surface: np.ndarray,
    fixed: np.ndarray,
    cells: tuple[int, int],
    sign: float,
) -> float:
    """Move what the adjacent periods predict of one piece's surface into `fixed`; -1 undoes it.

    What is left has one period's prior, with its precision times the number returned.
    """
    if time is None:
        return 1.0
    n, first, last = len(surface) // len(center), np.int64(cells[0]), np.int64(cells[1])
    t = first // n
    own, earlier, later = coupling(time, log_odds, t)
    for shift, weight in ((-1, earlier), (1, later)):
        if 0 <= t + shift < len(center):
            source, share = surface[first + shift * n : last + shift * n], sign * weight / own
            level = center[t + shift] * in_pieces
            for target, signed in ((fixed[first:last], share), (surface[first:last], -share)):
                _add_contrasts(target, signed, source, in_pieces)
                for i in range(len(target)):
                    target[i] -= signed * level
    return own


@subroutine
def _find_modes(time: Time, log_odds: float, modes: Modes) -> None:
    """Overwrite `modes`. Their order and signs are arbitrary, and cancel in the Gaussian's M."""
    information, periods, maps = time.information, len(time.information), modes.maps
    lower = np.zeros((periods, periods))
    for t in range(periods):
        own, earlier, _ = coupling(time, min(log_odds, _MOST_LOG_ODDS), t)
        lower[t, t - 1] = -earlier / math.sqrt(information[t] * information[t - 1])
        lower[t, t] = own / information[t]
    values, vectors = np.linalg.eigh(lower)
    for k in range(periods):
        modes.values[k] = values[k]
        for t in range(periods):
            scale = math.sqrt(values[k] * information[t])
            maps[INTO, k, t] = vectors[t, k] * scale
            maps[GRADIENT_INTO, k, t] = maps[OUT_OF, t, k] = vectors[t, k] / scale
            maps[ROTATE, t, k] = maps[ROTATE_BACK, k, t] = vectors[t, k]


@inlined
def separate(
    time: Time, modes: Modes | None, log_odds: float, weight: np.ndarray, extra: np.ndarray
) -> float:
    """Replace each cell's `weight` with its area's times its period's, and find the modes.

    The precision is then one map's for each mode. `extra`, which holds the old weights, is made
    its diagonal. Returns the modes' log Jacobian.
    """
    if modes is None:
        return 0.0
    information, (periods, n) = time.information, modes.work.shape
    _find_modes(time, log_odds, modes)
    for i in range(n):
        mean, most = 0.0, 0.0
        for t in range(periods):
            share = (weight[t * n + i] + time.unlinked) / information[t]
            mean, most = mean + share / periods, max(most, share)
        common = max(mean, most / STIFFEST)
        for t in range(periods):
            extra[t * n + i] = max(extra[t * n + i] - weight[t * n + i] - time.unlinked, 0.0)
            extra[t * n + i] += common / modes.values[t]
            weight[t * n + i] = common * information[t] - time.unlinked
    total = 0.0
    for t in range(periods):
        total -= n * math.log(modes.values[t] * information[t]) / 2
    return total


@inlined
def mix(modes: Modes | None, which: int, x: np.ndarray) -> None:
    """Overwrite each area's series in `x` with one of `modes.maps` times it."""
    if modes is None:
        return
    periods, n = modes.work.shape
    for t in range(periods):
        copy(x[t * n : (t + 1) * n], modes.work[t])
    for t in range(periods):
        combine(modes.maps[which, t], modes.work, x[t * n : (t + 1) * n])
