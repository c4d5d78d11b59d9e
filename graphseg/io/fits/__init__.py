"""Result folders of fitted models, and checkpoints of fits under way."""

from graphseg.io.fits.checkpoints import CheckpointFolder
from graphseg.io.fits.saving import load_fit, save_fit

__all__ = ["CheckpointFolder", "load_fit", "save_fit"]
