"""What follows from the draws of a surface: its table of cells, its effects and its trends."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from graphseg.areas.align import id_text
from graphseg.errors import InputError, few
from graphseg.estimators.car.periods import Periods
from graphseg.estimators.mcmc.fit import Fit
from graphseg.estimators.mcmc.posterior import Posterior
from graphseg.estimators.mcmc.summaries import interval

_BLOCK_VALUES = 2**22


class SurfaceFit(Fit):
    """A fit with a value for each area and, if it is over time, for each period."""

    @property
    def periods(self) -> list[Any]:
        """The periods in order; none if the model has no time."""
        return list(self.posterior.coords.get("period", []))


def cell_tables(
    columns: Mapping[str, Any], posterior: Posterior, name: str, periods: Periods | None
) -> dict[str, pd.DataFrame]:
    """Return ``areas``, by id, from columns with a value for each cell.

    Over time it starts with ``period``, and ``trends`` summarises the slope of the least-squares
    line through each draw of each area's series of the variable `name`.
    """
    ids = pd.Index(posterior.coords["area"]).rename("id")
    areas = pd.DataFrame({key: np.ravel(values) for key, values in columns.items()})
    areas.index = ids.take(np.arange(len(areas)) % len(ids))
    if not periods:
        return {"areas": areas}
    areas.insert(0, "period", pd.Index(periods.labels).repeat(len(ids)))
    centered = periods.times - periods.times.mean()
    trends = contrasts(posterior, name, centered / (centered @ centered), "trend")
    return {"areas": areas, "trends": trends}


def cell_labels(areas: pd.DataFrame) -> pd.DataFrame:
    """Return a fit's table of areas with a distinct label for each row."""
    if "period" not in areas:
        return areas
    pairs = zip(areas.index, areas["period"], strict=True)
    return areas.set_axis([f"{area} in {period}" for area, period in pairs])


def chance_above(draws: np.ndarray, level: float) -> np.ndarray:
    """Return the share of (chain, draw, ...) values that exceed a level, a chain at a time."""
    return np.asarray(np.mean([(chain > level).mean(axis=0) for chain in draws], axis=0))


def membership_chances(posterior: Posterior, group: str = "") -> dict[str, np.ndarray]:
    """Return columns of each area's chance of each cluster, if the model has clusters."""
    name, prefix = (f"membership_{group}", f"{group}_") if group else ("membership", "")
    clusters = posterior.coords.get("cluster", ())
    return {f"{prefix}cluster_{k}": (posterior.flat(name) == k).mean(axis=0) for k in clusters}


def area_effects(posterior: Posterior, linear: np.ndarray, group: str = "") -> np.ndarray:
    """Take each area's intercept, or its cluster's, from draws of its logit or log rate."""
    local = "cluster_intercept" in posterior
    intercepts = posterior.at_fields(posterior["cluster_intercept" if local else "intercept"])
    if group:
        intercepts = intercepts[:, :, list(posterior.coords["group"]).index(group)]
    if not local:
        return linear - intercepts[..., None]
    labels = posterior[f"membership_{group}" if group else "membership"]
    return linear - np.take_along_axis(intercepts, labels - 1, axis=2)


def period_pair(periods: Sequence[Any], earlier: Any = None, later: Any = None) -> tuple[int, int]:
    """Return the places of two different periods. None means the first, or the last."""
    first, last = period_place(periods, earlier, 0), period_place(periods, later, -1)
    if first == last:
        raise InputError(f"Both periods are {periods[first]}. Name two different ones.")
    return first, last


def period_place(periods: Sequence[Any], label: Any, default: int = -1) -> int:
    """Return the place of a period, which may be named by a number or by its text."""
    if not (known := [id_text(period) for period in periods]):
        raise InputError("This fit has only one period. Fit several at once with `period=`.")
    if label is not None and id_text(label) not in known:
        raise InputError(f"The fit has no period {label!r}. Its periods are {few(known, 12)}.")
    return default % len(known) if label is None else known.index(id_text(label))


def contrasts(posterior: Posterior, name: str, weights: np.ndarray, column: str) -> pd.DataFrame:
    """Give the median and interval of a weighted sum over periods.

    For rates, give those of a ``ratio`` too: exp of the same sum of their logarithms.
    """
    draws, blocks = posterior.flat(name), []
    for part in np.array_split(draws, min(draws.size // _BLOCK_VALUES + 1, draws.shape[2]), axis=2):
        sums = weights @ part
        columns = interval(column, sums, "median") | {"p_increase": (sums > 0).mean(axis=0)}
        if name == "rate":
            logs = weights @ np.log(np.maximum(part, 1e-44))
            columns |= interval("ratio", np.exp(logs), "median")
        blocks.append(pd.DataFrame(columns))
    return pd.concat(blocks).set_axis(pd.Index(posterior.coords["area"]).rename("id"))
