"""Exceptions and warnings."""

import inspect
import itertools
import os
import warnings
from collections.abc import Iterable

__all__ = ["ConvergenceError", "GraphsegWarning", "InputError"]

_PACKAGE = os.path.dirname(__file__) + os.sep


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the way out."""


class ConvergenceError(RuntimeError):
    """A computation did not reach the accuracy that it promises."""


class GraphsegWarning(UserWarning):
    """Something was dropped, filled or symmetrised, or a result needs care."""


def warn(message: str) -> None:
    """Issue a `GraphsegWarning` that points at the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GraphsegWarning, stacklevel=level)


def few(items: Iterable[object], limit: int = 5) -> str:
    """Name the first few items for a message, and count the rest."""
    remaining = iter(items)
    shown = [str(item) for item in itertools.islice(remaining, limit)]
    text = ", ".join(name if len(name) <= 80 else name[:77] + "..." for name in shown)
    rest = sum(1 for _ in remaining)
    return f"{text} and {rest:,} more" if rest else text


def counted(number: int, noun: str) -> str:
    """Return "1 area" or "2 areas"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
