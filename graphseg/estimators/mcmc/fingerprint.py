"""A digest of what a run's draws depend on, which is the same in every process.

A pickle's bytes will not do: they change with what happens to be cached or shared.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from graphseg._version import __version__
from graphseg.estimators.mcmc.sampler import Sampler
from graphseg.estimators.mcmc.settings import Sampling

_OPTIONS = ("chains", "draws", "warmup", "thin", "ess", "max_sweeps", "memory", "seed")


def fingerprint(sampler: Sampler, settings: Sampling, stream: int) -> str:
    """Return 40 hexadecimal digits that change with the data, model, options or seed."""
    digest = hashlib.blake2b(digest_size=20)
    options = [getattr(settings, name) for name in _OPTIONS]
    for piece in _pieces((__version__, options, stream, sampler)):
        digest.update(piece)
    return digest.hexdigest()


def _pieces(value: Any) -> Iterator[Any]:
    if isinstance(value, np.ndarray) and value.dtype != object:
        yield f"{value.dtype}{value.shape}".encode()
        yield np.ascontiguousarray(value).data
    elif isinstance(value, str | bytes | int | float | np.generic | np.dtype | type | None):
        yield f"{value!r},".encode()
    else:
        yield f"{type(value).__name__}(".encode()
        for part in _parts(value):
            yield from _pieces(part)
        yield b")"


def _parts(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return value
    if isinstance(value, Mapping | pd.DataFrame):
        return value.items()
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, np.ndarray | pd.Index | pd.Series):
        return [repr(value.tolist())]
    if sp.issparse(value):
        rows = sp.csr_array(value).sorted_indices()
        return rows.shape, rows.data, rows.indices, rows.indptr
    if hasattr(value, "__qualname__"):
        return [value.__qualname__]
    arguments, state = (*value.__reduce_ex__(4), None)[1:3]
    if isinstance(state, dict):
        cached = [k for k in state if isinstance(getattr(type(value), k, None), cached_property)]
        state = {name: item for name, item in state.items() if name not in cached}
    return arguments, state
