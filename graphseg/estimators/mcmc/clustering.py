"""The posterior of Moran's I, as the estimators' tables give it."""

import numpy as np

from graphseg.estimators.mcmc.summaries import INTERVAL
from graphseg.spectral.surfaces import MoranSurfaces

MORAN_COLUMNS = ("I", "I_lower", "I_upper", "expected", "lower", "upper", "position")


def moran_cells(draws: MoranSurfaces) -> tuple[float, ...]:
    """Summarise I over the draws of a surface, beside the map's range, as MORAN_COLUMNS."""
    low, _, high = np.quantile(draws.I, INTERVAL)
    position = np.nan_to_num(draws.position).mean()
    return draws.I.mean(), low, high, draws.EI, draws.lower, draws.upper, position
