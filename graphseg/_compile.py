"""The one way that hot loops are compiled."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from graphseg._progress import notice


class _CompileNotice(event.Listener):
    """Explain the wait, once, when a kernel is not in numba's cache."""

    told = False

    def on_start(self, started: Any) -> None:
        if not self.told and started.data["dispatcher"].py_func.__module__.startswith("graphseg."):
            self.told = True
            notice("Compiling for this machine. Later runs skip this step.")

    def on_end(self, ended: Any) -> None:
        """numba requires this method; there is nothing to add."""


event.register("numba:compile", _CompileNotice())


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile with numba: cached, without the GIL, and with NumPy's division by zero."""
    options = {"nogil": True, "error_model": "numpy", **options}

    def decorate(source: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, **options)(source)
        except RuntimeError:
            # Neither the install nor the user's cache folder can be written.
            return numba.njit(**options)(source)

    return decorate if function is None else decorate(function)
