"""One versioned format for every kind of fit."""

from __future__ import annotations

import importlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from graphseg.errors import InputError
from graphseg.estimators.mcmc import Convergence, Fit, Posterior, Variable
from graphseg.io.fits.archive import DAMAGE, Archive
from graphseg.io.fits.folder import (
    FORMAT_VERSION,
    MANIFEST,
    read_manifest,
    result_folder,
    sha256,
    write_tables,
)
from graphseg.io.fits.netcdf import read_draws, write_draws

ARCHIVE = "fit.zip"
DRAWS = "posterior.nc"

# A file names its kind, never a class, so that opening it can import nothing else.
_KINDS = {
    "fit": ("mcmc", "Fit"),
    "car": ("mcmc.car", "CarFit"),
    "ice": ("ice", "IceFit"),
    "multilevel": ("multilevel", "MultilevelFit"),
    "mixture": ("mixture", "MixtureFit"),
}


def save_fit(fit: Fit, folder: str | os.PathLike[str]) -> None:
    """Save a fit as a result folder, which `load_fit` opens again.

    The folder gets a CSV file for each table, GeoPackages if the map has shapes,
    ``posterior.nc``, ``run.json`` and ``fit.zip``. An earlier result there is replaced only once
    the new one is complete, and other files are kept.
    """
    if not isinstance(fit, Fit):
        raise InputError(
            f"save_fit takes the result of a fit_* function, not a {type(fit).__name__}. "
            "To save a table, call to_csv on it."
        )
    with result_folder(folder, describe_fit(fit)) as staged:
        write_fit(fit, staged)


def load_fit(folder: str | os.PathLike[str]) -> Any:
    """Open a folder that `save_fit` or a command wrote, and return the same kind of fit.

    The draws, tables and graph come back exactly as they were saved. No code is run from it.
    """
    folder = Path(folder).expanduser()
    if folder.name in (MANIFEST, ARCHIVE, DRAWS) and folder.is_file():
        folder = folder.parent
    kind = _fit_class(folder)
    try:
        _verify(folder)
        with Archive(folder / ARCHIVE) as archive:
            return kind(**_read_parts(archive, folder / DRAWS))
    except DAMAGE as error:
        raise InputError(
            f"The fit in {folder} is damaged ({error}). Restore {ARCHIVE} and {DRAWS} from a "
            "copy, or run the fit again."
        ) from error


def describe_fit(fit: Fit) -> dict[str, Any]:
    """Return what ``run.json`` says of a fit."""
    run = dict(fit.posterior.run)
    timings = {name: run.pop(name) for name in ("seconds", "cpu_seconds") if name in run}
    verdict = fit.convergence
    return {
        "kind": fit.kind,
        "converged": fit.converged,
        "convergence": verdict and {**vars(verdict), "message": verdict.message},
        "inputs": {},
        "options": fit.options,
        "seed": run.pop("seed", None),
        "sampling": run,
        "timings": timings,
        "details": fit.details,
    }


def write_fit(fit: Fit, folder: Path) -> None:
    """Write all of a fit's files but ``run.json``."""
    posterior = fit.posterior
    write_tables(folder, fit.tables, fit.layers())
    write_draws(posterior, folder / DRAWS)
    record = {
        "options": fit.options,
        "details": fit.details,
        "tables": list(fit.tables),
        "arrays": list(fit.arrays),
        "graph": fit.graph is not None,
        "dtypes": {name: draws.dtype.name for name, draws in posterior.draws.items()},
        "variables": posterior.variables,
        "coords": list(posterior.coords),
        "field_stride": posterior.field_stride,
        "convergence": posterior.convergence,
        "run": posterior.run,
    }
    with Archive(folder / ARCHIVE, "w") as archive:
        archive.put_value("record", record)
        for k, table in enumerate(fit.tables.values()):
            archive.put_frame(f"tables/{k}", table)
        for k, array in enumerate(fit.arrays.values()):
            archive.put_array(f"arrays/{k}", array)
        for k, labels in enumerate(posterior.coords.values()):
            index = pd.Index(list(labels), tupleize_cols=False)
            archive.put_frame(f"coords/{k}", pd.DataFrame(index=index))
        if fit.graph is not None:
            archive.put_graph("graph", fit.graph)


def _verify(folder: Path) -> None:
    """Keep damaged bytes from the HDF5 and Parquet libraries, which can crash on them."""
    recorded = (read_manifest(folder) or {})["sha256"]
    for name in ARCHIVE, DRAWS:
        if sha256(folder / name) != recorded[name]:
            raise ValueError(f"{name} differs from the checksum in {MANIFEST}")


def _read_parts(archive: Archive, draws: Path) -> Mapping[str, Any]:
    record = archive.value("record")

    def each(part: str, read: Any) -> dict[str, Any]:
        return {name: read(f"{part}/{k}") for k, name in enumerate(record[part])}

    posterior = Posterior(
        draws=read_draws(draws, record["dtypes"]),
        variables={
            name: Variable(**{**facts, "dims": tuple(facts["dims"])})
            for name, facts in record["variables"].items()
        },
        coords={name: frame.index for name, frame in each("coords", archive.frame).items()},
        field_stride=record["field_stride"],
        convergence=record["convergence"] and Convergence(**record["convergence"]),
        run=record["run"],
    )
    return {
        "posterior": posterior,
        "tables": each("tables", archive.frame),
        "graph": archive.graph("graph") if record["graph"] else None,
        "options": record["options"],
        "details": record["details"],
        "arrays": each("arrays", archive.array),
    }


def _fit_class(folder: Path) -> type[Fit]:
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}. Give the --out folder of a fit.")
    manifest = read_manifest(folder)
    if manifest is None:
        raise InputError(
            f"{folder} is not a saved fit: its {MANIFEST} is missing or unreadable. "
            "Give the --out folder of a fit."
        )
    version, kind = manifest.get("format_version"), str(manifest.get("kind"))
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{folder} is in format version {version}, and this graphseg reads up to version "
            f"{FORMAT_VERSION}. Upgrade graphseg."
        )
    if kind not in _KINDS:
        raise InputError(
            f"{folder} holds results of {kind!r}, which is not a fit that this graphseg can open."
        )
    module, name = _KINDS[kind]
    found: type[Fit] = getattr(importlib.import_module(f"graphseg.estimators.{module}"), name)
    return found
