"""One versioned format for every kind of fit."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from graphseg.areas.names import code_column, name_column
from graphseg.errors import InputError
from graphseg.estimators import car, ice, mixture, multilevel
from graphseg.estimators.mcmc import Convergence, Fit, Posterior, Variable
from graphseg.geometry.coordinates import position_columns
from graphseg.graph.core import WeightedGraph
from graphseg.io.atomic import sha256
from graphseg.io.fits.archive import SPARSE_PARTS, Archive
from graphseg.io.fits.folder import FORMAT_VERSION, MANIFEST, read_manifest, write_tables
from graphseg.io.fits.migration import migrate_parts, migrate_record
from graphseg.io.fits.netcdf import SavedDraws, write_draws
from graphseg.io.unpack import parsing

ARCHIVE = "fit.zip"
DRAWS = "posterior.nc"
# The columns of a fit's tables that repeat what it was given. No seed changes them.
_GIVEN = {"count", "total", "expected", "privileged", "deprived", "effective_size", "design_effect"}
_GIVEN |= {"population", "direct_rate", "event", "weights"}


def load_fit(folder: str | os.PathLike[str]) -> Any:
    """Open a folder that `save_fit` or a command wrote, and return the same kind of fit.

    The draws, tables and graph come back exactly as they were saved. No code is run from it.
    Large arrays of draws are read when they are first used.

    Returns
    -------
    Fit
    """
    folder = Path(folder).expanduser()
    if folder.name in (MANIFEST, ARCHIVE, DRAWS) and folder.is_file():
        folder = folder.parent
    manifest = read_manifest(folder)
    kind = _fit_class(folder, manifest)
    advice = f"Restore {ARCHIVE} and {DRAWS} from a copy, or run the fit again."
    with parsing(f"The fit in {folder} is damaged", advice):
        # Damaged bytes can crash the HDF5 and Parquet libraries.
        for name in ARCHIVE, DRAWS:
            if sha256(folder / name) != manifest["sha256"][name]:
                raise ValueError(f"{name} differs from the checksum in {MANIFEST}")
        with Archive(folder / ARCHIVE) as archive:
            return kind(**_read_parts(archive, folder / DRAWS, manifest))


def write_fit(fit: Fit, folder: Path) -> dict[str, Any]:
    """Write all of a fit's files but ``run.json``, and return what that should say."""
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
            archive.put_graph("graph", _with_used_columns(fit.graph, fit.options))
    run, verdict = dict(posterior.run), fit.convergence
    return {
        "converged": fit.converged,
        "convergence": verdict and {**vars(verdict), "message": verdict.message},
        "inputs": {},
        "observed": _observed(fit),
        "options": fit.options,
        "seed": run.pop("seed", None),
        "timings": {name: run.pop(name) for name in ("seconds", "cpu_seconds") if name in run},
        "sampling": run,
        "details": fit.details,
    }


def _with_used_columns(graph: WeightedGraph, options: Mapping[str, Any]) -> WeightedGraph:
    """Leave out the data that neither the model nor its maps use, since fits are shared."""
    data = graph.data
    used = {name_column(data.columns), code_column(data.columns), *_texts(options)}
    if graph.geometry is None:
        used.update(position_columns(data))
    return graph.with_data(data.loc[:, data.columns.isin(used)], match_rows=True)


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item)


def _observed(fit: Fit) -> str:
    """Return a digest of a fit's data: its areas, their counts and links, and its arrays."""
    digest, arrays = hashlib.sha256(), list(fit.arrays.values())
    numbers = fit.tables.get("areas", pd.DataFrame()).select_dtypes("number")
    # Whole numbers are counts under any name, but an area's quintile is an estimate.
    counts = numbers.loc[:, (numbers.fillna(0) % 1 == 0).all() & (numbers.columns != "quintile")]
    digest.update(counts.to_csv().encode(errors="replace"))
    for table in fit.tables.values():
        if (given := table.columns.isin(_GIVEN)).any():
            digest.update(table.loc[:, given].to_csv(index=False).encode(errors="replace"))
    if fit.graph is not None:
        arrays += [getattr(fit.graph.adjacency, part) for part in SPARSE_PARTS]
    for array in arrays:
        digest.update(array.tobytes())
    return digest.hexdigest()


def _read_parts(archive: Archive, draws: Path, manifest: Mapping[str, Any]) -> Mapping[str, Any]:
    record, form = archive.value("record"), (manifest["kind"], manifest["format_version"])
    migrate_record(record, *form)

    def each(part: str, read: Any) -> dict[str, Any]:
        return {name: read(f"{part}/{k}") for k, name in enumerate(record[part])}

    posterior = Posterior(
        draws=SavedDraws(draws, record["dtypes"]),
        variables={
            name: Variable(**{**facts, "dims": tuple(facts["dims"])})
            for name, facts in record["variables"].items()
        },
        coords={name: frame.index for name, frame in each("coords", archive.frame).items()},
        field_stride=record["field_stride"],
        convergence=record["convergence"] and Convergence(**record["convergence"]),
        run=record["run"],
    )
    parts = {
        "posterior": posterior,
        "tables": each("tables", archive.frame),
        "graph": archive.graph("graph") if record["graph"] else None,
        "options": record["options"],
        "details": record["details"],
        "arrays": each("arrays", archive.array),
    }
    migrate_parts(parts, *form)
    return parts


def _fit_class(folder: Path, manifest: Mapping[str, Any]) -> type[Fit]:
    if not manifest:
        cause = f"{folder} is not a saved fit: its {MANIFEST} is missing or unreadable"
        cause = cause if folder.is_dir() else f"There is no folder {folder}"
        raise InputError(f"{cause}. Give the folder in which a fit was saved.")
    version, kind = manifest.get("format_version"), str(manifest.get("kind"))
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{folder} is in format version {version}, and this graphseg reads up to version "
            f"{FORMAT_VERSION}. Upgrade graphseg."
        )
    match kind:
        case "car":
            return car.CarFit
        case "ice":
            return ice.IceFit
        case "mixture":
            return mixture.MixtureFit
        case "multilevel":
            return multilevel.MultilevelFit
        case "fit":
            return Fit
    raise InputError(
        f"{folder} holds results of {kind!r}, which is not a fit that this graphseg can open."
    )
