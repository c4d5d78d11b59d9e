"""How fast a pattern fades under the random walk M."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import csr_array

from graphseg._records import Record
from graphseg.errors import InputError
from graphseg.graph.core import GraphLike
from graphseg.spectral.quadrature import gauss_rules
from graphseg.spectral.subjects import plain_subject

MAX_STEPS = 1_000_000
# A longer run is reported at each of these first steps, and then at steps about 1% apart.
EVERY_STEP = 1000


@dataclass(frozen=True, repr=False, eq=False)
class Diffusion(Record):
    """The decay of a variable's variance as the walk M mixes neighbours.

    Attributes
    ----------
    I_M, I_M2
        Moran's I under M, which is ``correlation * sd_ratio``, and under M2, ``sd_ratio ** 2``.
    correlation
        Between the values before and after one step; NaN if one step leaves them constant.
    sd_ratio
        The standard deviation after one step, over that before.
    variance
        The share of the variance that is left, by step.
    floor
        The share that lies between the map's separate pieces, which no walk removes.
    half_life
        The first step at which at most half is left, or None if the steps end before that.
    """

    variable: str
    I_M: float
    I_M2: float
    correlation: float
    sd_ratio: float
    variance: pd.Series
    floor: float
    half_life: int | None

    @property
    def weights(self) -> str:
        """The matrix of the walk."""
        return "M"

    def to_frame(self) -> pd.DataFrame:
        """Return the share of the variance that is left, by step."""
        return self.variance.to_frame()

    def _title(self) -> str:
        half = f"; the variance halves by step {self.half_life:,}" if self.half_life else ""
        return (
            f"Diffusion of {self.variable} under M{half}\n"
            f"I = {self.I_M:.4f} = correlation {self.correlation:.4f} "
            f"x sd ratio {self.sd_ratio:.4f}"
        )


def diffusion(
    values: Any, graph: GraphLike, *, steps: int | Iterable[int] = 100, missing: str = "error"
) -> Diffusion:
    """Follow a variable's variance as it spreads by the Metropolis walk M.

    With σₜ the standard deviation of Mᵗv, and ρ the correlation of v with Mv, Theorem 5.1 of
    Duchin, Murphy and Weighill gives::

        I(v; M) = ρ · σ₁/σ₀        I(v; M²) = (σ₁/σ₀)²

    A segregated pattern fades slowly. Following it for t steps costs about 5√t sparse products.

    Parameters
    ----------
    values : str, array or Series
    graph : WeightedGraph or any graph that converts to one
    steps : int, or several
        The last step, up to a million, or the very steps to report.
    missing : {"error", "drop", "neighbors"}

    Returns
    -------
    Diffusion

    Examples
    --------
    >>> import graphseg as gs
    >>> walk = gs.diffusion("PctBlack", gs.datasets.load("georgia"))
    >>> abs(walk.I_M - walk.correlation * walk.sd_ratio) < 1e-12
    True
    """
    times = _checked_steps(steps)
    subject = plain_subject(values, graph, missing)
    unit, walk = subject.unit, subject.graph.matrix("M")
    stepped = walk @ unit
    I, sd_ratio = float(unit @ stepped), float(np.linalg.norm(stepped))
    pieces = subject.graph.components.to_numpy()
    settled = (np.bincount(pieces, unit) / np.bincount(pieces))[pieces]
    floor, last = float(settled @ settled), int(times[-1])
    rates, shares = _fading_modes(walk, unit - settled, last)

    def variance(step: int) -> float:
        return floor + float(shares @ rates**step)

    halved = bisect_left(range(last + 1), True, key=lambda step: variance(step) <= 0.5 + 1e-12)
    return Diffusion(
        variable=str(subject.values.name),
        I_M=I,
        I_M2=sd_ratio**2,
        correlation=I / sd_ratio if sd_ratio > 1e-12 else np.nan,
        sd_ratio=sd_ratio,
        variance=pd.Series(map(variance, times), pd.Index(times, name="step"), name="variance"),
        floor=floor,
        half_life=halved if halved <= last else None,
    )


def _checked_steps(steps: int | Iterable[int]) -> NDArray[np.int64]:
    given = np.array(list(steps) if isinstance(steps, Iterable) else [steps])
    if (
        given.dtype.kind not in "iuf"
        or not given.size
        or np.any((given < 0) | (given > MAX_STEPS) | (given != np.floor(given)))
    ):
        raise InputError(f"steps must be whole numbers from 0 to {MAX_STEPS:,}, not {steps!r}.")
    if not isinstance(steps, Iterable):
        given = np.arange(min(steps, EVERY_STEP) + 1)
        if steps > EVERY_STEP:
            count = 2 + int(100 * np.log(steps / EVERY_STEP))
            given = np.append(given, np.geomspace(EVERY_STEP, steps, count).round())
    return np.unique(given).astype(np.int64)


def _fading_modes(
    walk: csr_array, fading: NDArray[np.float64], last: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Give rates λ² and shares such that Σ share · rateᵗ is ‖Mᵗx‖², up to step `last`."""
    length = float(np.linalg.norm(fading))
    if length < 1e-12:
        return np.empty(0), np.empty(0)
    # On [−1, 1], λ²ᵗ is within 1e-10 of a polynomial of degree 10√t, which this rule sums exactly.
    size = min(last, int(5 * np.sqrt(last))) + 1
    [(values, shares)] = gauss_rules(walk, fading / length, [size])
    return np.minimum(values**2, 1), shares * length**2
