"""``posterior.nc``: the draws in the layout that ArviZ and xarray open."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from graphseg.estimators.mcmc import Posterior

# netCDF has neither half precision nor booleans.
_STORED_AS = {"float16": "float32", "bool": "int8"}


def write_draws(posterior: Posterior, path: Path) -> None:
    """Write the draws a chain at a time, so that they are never copied whole."""
    import h5netcdf
    import h5py

    with h5netcdf.File(path, "w") as file:
        for group_name, (arrays, labels) in posterior.groups().items():
            group = file.create_group(group_name)
            group.attrs["inference_library"] = "graphseg"
            group.dimensions = {dim: len(values) for dim, values in labels.items()}
            for dim, values in labels.items():
                kind = h5py.string_dtype() if values.dtype == object else values.dtype
                group.create_variable(dim, (dim,), kind, data=values)
            for name, (dims, draws) in arrays.items():
                kind = _STORED_AS.get(draws.dtype.name, draws.dtype.name)
                stored = group.create_variable(name, dims, kind)
                for chain in range(len(draws) if draws.size else 0):
                    stored[chain] = draws[chain].astype(kind, copy=False)


def read_draws(path: Path, dtypes: Mapping[str, str]) -> dict[str, np.ndarray]:
    """Read the named variables back, each in the type that it was sampled in."""
    import h5py

    draws = {}
    with h5py.File(path, "r") as file:
        stored = {name: array for group in file.values() for name, array in group.items()}
        for name, dtype in dtypes.items():
            draws[name] = np.empty(stored[name].shape, dtype)
            for chain in range(len(draws[name]) if draws[name].size else 0):
                draws[name][chain] = stored[name][chain]
    return draws
