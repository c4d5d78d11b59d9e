"""Public names that are imported at first use, which keeps ``import graphseg`` quick."""

import ast
import importlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any


def lazy_exports(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return ``__getattr__`` and ``__dir__`` for a package.

    The names come from the ``from ... import ...`` lines under ``if TYPE_CHECKING:`` in its
    ``__init__.py``, so editors and the running program read one list.
    """
    module = sys.modules[package]
    homes = {
        alias.name: node.module
        for block in ast.parse(Path(str(module.__file__)).read_bytes()).body
        if isinstance(block, ast.If)
        for node in block.body
        if isinstance(node, ast.ImportFrom) and node.module
        for alias in node.names
    }

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        home = importlib.import_module(homes[name])
        if name not in vars(home) and hasattr(home, "__path__"):
            return importlib.import_module(f"{homes[name]}.{name}")
        return getattr(home, name)

    return find, lambda: sorted(module.__all__)
