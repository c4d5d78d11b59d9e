"""What GAL and GWT share: a header, lines of words, and ids that stay text."""

from __future__ import annotations

import io
from array import array
from collections import defaultdict
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphseg.errors import InputError, few
from graphseg.graph.core import WeightedGraph
from graphseg.graph.limits import check_size
from graphseg.graph.relabel import relabel
from graphseg.io.graphs.request import Request
from graphseg.io.unpack import as_utf8, mend_utf8, read_bytes

Line = tuple[int, list[str]]


class WeightsFile:
    """A file's header, and its other lines that are not blank, as numbers and words.

    `number` numbers ids in the order in which they are first looked up.
    """

    def __init__(self, path: Path, request: Request) -> None:
        request.refuse_shape_options()
        self._request = request
        self.lines = _lines(mend_utf8(as_utf8(read_bytes(path))))
        self.number: defaultdict[str, int] = defaultdict(count().__next__)
        line, words = next(self.lines, (0, []))
        if not words:
            raise InputError("It is empty.")
        size = whole_number(words[0] if len(words) == 1 else words[1])
        # Three numbers are a GWT link, not a header.
        if size is None or (len(words) > 1 and words[0] not in ("0", "1")) or _is_link(words):
            raise InputError(
                f"Line {line} should be a header, with the number of units alone or as in "
                f"'0 100 layer ID', but is {quoted(words)}."
            )
        check_size(size)
        self.size, self._id_name = size, words[-1].strip('"') if len(words) >= 4 else None

    def graph(self, adjacency: sp.csr_array, ids: list[str]) -> WeightedGraph:
        def index() -> Any:
            import pandas as pd

            return pd.Index(ids, name=self._id_name)

        graph = WeightedGraph(adjacency, ids=index, name=self._request.name)
        return relabel(graph, self._request.ids)


def whole_number(word: str) -> int | None:
    return int(word) if word.isascii() and word.isdigit() and len(word) < 19 else None


def quoted(words: list[str]) -> str:
    return repr(few([" ".join(words[:40])]))


def as_numbers(numbers: array[int]) -> np.ndarray:
    return np.frombuffer(numbers, dtype=np.intc)


def header_and_ids(graph: WeightedGraph) -> tuple[str, list[str]]:
    """Give the header to write, and the ids as single words."""
    ids = [str(label) for label in graph.ids.tolist()]
    if unfit := [repr(label) for label in ids if label.split() != [label]]:
        raise InputError(
            f"GAL and GWT cannot hold ids that are empty or have spaces: {few(unfit)}. "
            "Choose another column with --id, or save as .npz or .json."
        )
    layer, column = ("_".join(str(name).split()) for name in (graph.name, graph.ids.name))
    return f"0 {graph.n} {layer or 'graph'} {column or 'id'}\n", ids


def _lines(content: bytes) -> Iterator[Line]:
    # Old DOS editors end a file with Ctrl-Z.
    with io.TextIOWrapper(io.BytesIO(content.rstrip(b"\x1a\0")), encoding="utf-8") as text:
        for line, words in enumerate(map(str.split, text), 1):
            if words:
                yield line, words


def _is_link(words: list[str]) -> bool:
    return len(words) == 3 and words[2].replace(".", "").isdigit()
