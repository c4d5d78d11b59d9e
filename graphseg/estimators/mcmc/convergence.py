"""The rule that says whether a run has converged, and how much longer it needs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from operator import itemgetter

import numpy as np
from scipy.special import chdtri

from graphseg.estimators.mcmc.posterior import FEWEST_DRAWS, Convergence, Posterior
from graphseg.estimators.mcmc.running import RunningMoments

RHAT_LIMIT = 1.01


class Check:
    """One look at a run.

    Parameters
    ----------
    posterior, ess
        The kept draws, and the bulk effective sample size that they must reach.
    running
        Running sums, which stand in for the kept draws of the fields that memory has thinned.
    room
        How many draws of the fields each chain can keep, if that is what thins them.
    """

    def __init__(
        self, posterior: Posterior, ess: float, running: Mapping[str, RunningMoments], room: int
    ) -> None:
        self.posterior, self._ess, self._running, self._room = posterior, ess, running, room
        watched = {name: v.field for name, v in posterior.variables.items() if v.monitor}
        self._parameters = [name for name, is_field in watched.items() if not is_field]
        self._fields = [name for name, is_field in watched.items() if is_field]
        self._seen: dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}
        is_thinned = self._fields and posterior.field_stride > 1
        self._kept = math.prod(posterior[self._fields[0]].shape[:2]) if is_thinned else None
        self._needed = min(FEWEST_DRAWS, ess)

    def progress(self) -> str:
        """Name the worst R-hat among the parameters, and any fields that were looked at."""
        found = self._judge({*self._parameters, *self._seen})
        return (
            f", worst R-hat {found.max_rhat:.3f} ({found.worst_rhat})" if found.quantities else ""
        )

    def shortfall(self) -> float | None:
        """Estimate how many times longer the run must be; None if more sweeps cannot help.

        The costly fields are only looked at once the parameters have settled.
        """
        chains = self.posterior.run["chains"]
        for field in (None, *self._fields):
            found = self._judge([field] if field else self._parameters)
            rhat, ess = RHAT_LIMIT, self._ess
            if field and self._room and field not in self._running:
                # Stop at what so few nearly independent draws can meet, since no more are kept.
                excess = chance_excess(chains, found.quantities, 0.05)
                rhat = max(rhat, math.sqrt(1 + 1.25 * excess / self._room))
                ess = min(ess, 0.3 * chains * self._room)
            if found.quantities and (found.max_rhat >= rhat or found.min_ess < ess):
                # Both R-hat − 1 and 1 / ESS shrink in proportion to the length of the run.
                return max((found.max_rhat - 1) / (rhat - 1), ess / max(found.min_ess, 1.0))
        if self._kept and self._kept < self._needed <= chains * self._room:
            return self._needed / self._kept
        return None

    def verdict(self) -> Convergence | None:
        """Judge every monitored quantity; None if there is none."""
        watched = self._parameters + self._fields
        return self._judge(watched) if watched else None

    def _judge(self, names: Iterable[str]) -> Convergence:
        """Give the verdict that these variables alone would get."""
        highest, lowest, quantities, failing = [], [], 0, 0
        for name in names:
            entries, rhat, ess = self._examine(name)
            if entries.size:
                highest.append((rhat.max(), self.posterior.label(name, entries[rhat.argmax()])))
                lowest.append((ess.min(), self.posterior.label(name, entries[ess.argmin()])))
            quantities += entries.size
            failing += int(np.count_nonzero((rhat >= RHAT_LIMIT) | (ess < self._ess)))
        max_rhat, worst_rhat = max(highest, key=itemgetter(0), default=(math.inf, "none"))
        min_ess, worst_ess = min(lowest, key=itemgetter(0), default=(0.0, "none"))
        has_enough = self._kept is None or self._kept >= self._needed
        return Convergence(
            converged=quantities > 0 and failing == 0 and has_enough,
            max_rhat=float(max_rhat),
            worst_rhat=worst_rhat,
            min_ess=float(min_ess),
            worst_ess=worst_ess,
            quantities=quantities,
            failing=failing,
            rhat_limit=RHAT_LIMIT,
            ess_target=self._ess,
            kept_draws=self._kept,
        )

    def _examine(self, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the places of a variable's entries that vary, with their R-hat and ESS."""
        if name not in self._seen:
            if name in self._running and self.posterior.field_stride > 1:
                rhat, ess = self._running[name].diagnose()
            else:
                summary = self.posterior.describe(name)
                rhat, ess = summary.rhat.ravel(), summary.ess_bulk.ravel()
            entries = self.posterior.entries(name)
            entries = entries[~np.isnan(rhat[entries])]
            self._seen[name] = entries, rhat[entries], ess[entries]
        return self._seen[name]


def chance_excess(chains: int, quantities: int, risk: float) -> float:
    """Return what (R-hat² − 1) × draws per chain reaches by chance, for independent draws.

    The variance between half chains is a χ² variate. This is the level that the largest of the
    bulk and folded R-hats of all quantities passes with probability ``risk``.
    """
    df = 2 * chains - 1
    return float(2 * (chdtri(df, risk / (2 * max(quantities, 1))) / df - 1))
