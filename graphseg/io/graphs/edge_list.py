"""Edge lists as delimited text."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import replace

import numpy as np
import pandas as pd

from graphseg.areas.align import check_not_rounded, matching_columns
from graphseg.errors import InputError, few, warn
from graphseg.geometry.edges import WEIGHT, chosen_weight, edge_weights, name_pairs
from graphseg.geometry.neighbors import NeighborRule
from graphseg.graph.core import WeightedGraph
from graphseg.io.graphs.edge_table import edge_table
from graphseg.io.graphs.lines import whole_number
from graphseg.io.graphs.links import FileLinks
from graphseg.io.graphs.request import Request
from graphseg.io.tables.columns import clean_text, type_columns
from graphseg.io.tables.marks import Marks
from graphseg.io.tables.numbers import stated_mark

_MARKS = frozenset(
    ("NA", "N/A", "n/a", "<NA>", "#N/A", "NaN", "nan", "NULL", "null", "None", ".", "-", "0", "-1")
)
_ZERO = re.compile(r"[+-]?(?:0+[.,]?0*|[.,]0+)(?:e[+-]?\d+)?|false", re.IGNORECASE)
_WEIGHT_NAME = re.compile(r"(?:edge[ _.]?)?weights?|wt|w|w_?ij", re.IGNORECASE)
# In these a zero says that two areas are not linked.
_LINK_NAME = re.compile(
    rf"(?:.*[ _.])?(?:{_WEIGHT_NAME.pattern}|value|freq|(?:adj|contig|link|touch)[a-z]*)",
    re.IGNORECASE,
)
# Zero is a true length: that of the border of two areas that meet at a point, say.
_LENGTH_NAME = re.compile(r".*(?:dist|len|perim|time|cost|km|mile|met[er][er]).*", re.IGNORECASE)


def read(request: Request) -> WeightedGraph:
    names = [name.strip() for name in (request.ids or "").split(",")]
    named = names if len(names) > 1 else None
    table, ends = edge_table(request.text, named)
    ids, pairs = _number_ends(table[ends], bool(request.directed))
    _check_last_id(request.text, ids, pairs)
    others = table.drop(columns=ends)
    real = _real_links(ids, pairs[:, 0], pairs[:, 1], others)
    column = _weight_column(others, request.edge_weight)
    weights = None if column is None else _weights(others.loc[real, column], request)
    links = FileLinks(ids, pairs[real, 0], pairs[real, 1], weights)
    settled = replace(request, ids=None if named else request.ids, edge_weight=None)
    rule = NeighborRule(weights=request.edge_weight and column)
    return links.graph(settled, request.directed, rule)


def _number_ends(ends: pd.DataFrame, directed: bool) -> tuple[list[str], np.ndarray]:
    """Give the ids, and the node at each end of each row, or -1 where a cell names none.

    A row with an empty cell for an end is refused, unless it names an area with no neighbours.
    """
    codes, cells = pd.factorize(ends.to_numpy().ravel())
    labels = _without_remarks([_label(cell) for cell in cells])
    labels = _without_slips(labels, np.bincount(codes))
    check_not_rounded(pd.Series(labels, dtype=object), "It")
    distinct, names = pd.factorize(np.array(labels, dtype=object))
    pairs = distinct[codes].reshape(-1, 2)
    if marks := _marks_of_no_neighbor(names.tolist(), pairs):
        lines = ends.index[np.isin(pairs, marks).any(axis=1)]
        warn(f"Read {few(names[marks])} as no neighbour, not as an area, on line {few(lines)}.")
    ids = [label for label in np.delete(names, marks) if label]
    if all(whole_number(label) is not None for label in ids):
        ids.sort(key=int)
    nodes = pd.Index(ids, dtype=object).get_indexer(pd.Index(names, dtype=object))[pairs]
    linked = nodes[(nodes >= 0).all(axis=1), : 1 if directed else 2]
    is_island = (nodes[:, 0] >= 0) & ~np.isin(nodes[:, 0], linked)
    if len(lines := ends.index[(names == "")[pairs].any(axis=1) & ~is_island]):
        raise InputError(f"An edge has only one end, on line {few(lines)}. Complete or remove it.")
    return ids, nodes


def _label(cell: str) -> str:
    if cell.isascii() and cell.isalnum():
        return cell
    # A column with gaps turns 12 into 12.0 on its way through pandas, and MATLAB into 12.0000.
    return re.sub(r"^(\d+)\.(?:0|0000+)$", r"\1", clean_text(cell))


def _without_remarks(labels: list[str]) -> list[str]:
    """Take comments off ids, if what stands before some # is an id elsewhere in the file."""
    bare = {label: label.partition(" #")[0].rstrip() for label in labels if " #" in label}
    if not bare or set(labels).isdisjoint(bare.values()):
        return labels
    warn(f"Took what follows # for a comment, in {few(map(repr, bare))}.")
    return [bare.get(label, label) for label in labels]


def _marks_of_no_neighbor(names: list[str], pairs: np.ndarray) -> list[int]:
    """Find the labels that stand where an island's neighbour would: NA, or spdep's 0."""
    marks = []
    for code in (code for code, name in enumerate(names) if name in _MARKS):
        beside = (pairs == code).any(axis=1)
        starts, ends = (pairs[:, 0] != pairs[:, 1]) & (pairs == code).T
        beside_islands = not np.isin(pairs[beside], pairs[~beside]).any()
        if names[code] in ("0", "-1"):
            is_mark = beside_islands and not starts.any() and _are_all_returned(pairs[~beside])
        else:
            # NA is also Namibia, which is listed as any area is, or among codes like it.
            among_codes = all(re.fullmatch("[A-Z]{2}|", name) for name in names)
            is_mark = beside_islands or not (among_codes or (starts.any() and ends.any()))
        if is_mark:
            marks.append(code)
    return marks


def _are_all_returned(pairs: np.ndarray) -> bool:
    links = set(map(tuple, pairs.tolist()))
    return bool(links) and all((b, a) in links for a, b in links)


def _check_last_id(text: bytes, ids: list[str], pairs: np.ndarray) -> None:
    """Refuse a file that stops in the middle of an id, which would become an area of its own."""
    last = pairs[-1, 1]
    if last < 0 or len(ids) < 3 or not text.endswith(ids[last].encode()):
        return
    longer = [label for label in ids if len(label) > len(ids[last])]
    is_start = any(label.startswith(ids[last]) for label in longer)
    if is_start and len(longer) == len(ids) - 1 and (pairs == last).sum() == 1:
        raise InputError(
            f"It ends in the middle of an id, {ids[last]}, as a file that was cut short does. "
            "Copy it again or, if that id is whole, end the line."
        )


def _without_slips(labels: list[str], uses: np.ndarray) -> list[str]:
    """Mend a name that is typed once in another way, as OAK for Oak. Other ids are exact text."""
    usual: dict[str, str] = {}
    slips, alike = {}, []
    for at in np.argsort(-uses, kind="stable"):
        label = labels[at]
        plain = unicodedata.normalize("NFKC", label).casefold().rstrip(".").lstrip("0")
        if plain and (known := usual.setdefault(plain, label)) != label:
            if uses[at] == 1 and re.fullmatch(r"\D{3,}", plain):
                slips[label] = known
            else:
                alike.append(f"{known!r} and {label!r}")
    if slips:
        warn(f"Read {few(f'{slip!r} as {name!r}' for slip, name in slips.items())}.")
    if alike:
        warn(f"Kept as separate areas some ids that look alike: {few(alike)}.")
    return [slips.get(label, label) for label in labels]


def _real_links(
    ids: list[str], sources: np.ndarray, targets: np.ndarray, others: pd.DataFrame
) -> np.ndarray:
    """Mark the rows that are edges, as against those that only name an area or a pair."""
    links = (sources >= 0) & (targets >= 0)
    loops = links & (sources == targets)
    # The Census Bureau lists each county as its own neighbour, and so does a melted matrix.
    if len(np.unique(sources[loops])) == len(np.unique(sources[links])):
        links &= ~loops
    named = [*filter(_WEIGHT_NAME.fullmatch, others), *filter(_LINK_NAME.fullmatch, others)]
    if not named and links.sum() >= len(ids) * (len(ids) - 1) // 2:
        # In a list of every pair the last column says which are linked, unless it numbers the rows.
        last = [name for name in others.columns[-1:] if not others[name].is_unique]
        named = [name for name in last if not _LENGTH_NAME.fullmatch(name)]
    if not named:
        return links
    codes, cells = pd.factorize(others[named[0]].to_numpy())
    zero = np.array([_ZERO.fullmatch(clean_text(cell)) is not None for cell in cells])[codes]
    # libpysal lists an island as a link to itself of weight zero.
    if (dropped := zero & links & ~loops).any():
        pairs = name_pairs(sources[dropped], targets[dropped], ids)
        warn(f"Dropped the edges of weight zero: {pairs}.")
    return links & ~zero


def _weight_column(others: pd.DataFrame, asked: str | None) -> str | None:
    """Name the column that was asked for, or else the one that is called a weight."""
    stated = sorted(filter(_WEIGHT_NAME.fullmatch, others.columns), key=lambda n: -len(n))
    if asked is None:
        return next(iter(stated), None)
    found = matching_columns(others.columns, asked) or stated * (asked == WEIGHT)
    return chosen_weight(str(found[0]) if len(found) == 1 else asked, list(others.columns))


def _weights(cells: pd.Series, request: Request) -> np.ndarray | None:
    # R writes a logical matrix's cells as words.
    column = cells.replace({"TRUE": "1", "True": "1"}).to_frame(WEIGHT)
    mark = stated_mark(request.decimal, None)
    numbers = type_columns(column, "the edge list", mark, Marks.stated())[WEIGHT]
    is_blank = request.edge_weight is None and numbers.isna().all()
    return None if is_blank else edge_weights(numbers.to_numpy(), str(cells.name))
