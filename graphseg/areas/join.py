"""The aligner: every table, Series or column of labels reaches a map's areas through here.

``docs/matching.md`` gives the rules. ``areas`` is a map's own columns, indexed by its ids. Where
``partial`` or ``match_rows`` is None, the caller has no such option, and no message advises it.
``from_frame`` says that the ids are the index of the frame that the map was made from.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from graphseg._progress import note
from graphseg.areas.align import check_not_rounded, id_keys, id_text, source_of
from graphseg.areas.census_codes import carry_origins
from graphseg.areas.census_ids import one_geography, plain_id
from graphseg.areas.keys import Key, map_keys, table_keys
from graphseg.areas.long_form import widened
from graphseg.areas.matching import Evidence, Match, Search
from graphseg.areas.written import carry_written, follow_rows
from graphseg.errors import InputError, counted, few, warn

# More absent areas than this share, with other ids in their place, mean another geography.
_RENUMBERED_SHARE = 0.01
_NAME_KEYS = "Name the table's id column with `on=`. Name the map's, as it is read, with `ids=`."
_BY_ROWS = " If the rows are in the map's order, give `match_rows=True`."


def joined_table(areas: pd.DataFrame, table: pd.DataFrame, **options: Any) -> pd.DataFrame:
    """Return the areas' columns and then a table's. The options are those of `aligned_table`."""
    aligned, key = aligned_table(table, areas, **options)
    shared = [name for name in aligned.columns if name in areas.columns and name != key]
    if changed := [name for name in shared if _differ(areas[name], aligned[name])]:
        warn(f"Columns of {source_of(table)} replace the graph's own: {few(changed)}.")
    joined = pd.concat([areas, aligned.loc[:, ~aligned.columns.isin(areas.columns)]], axis=1)
    joined[shared] = aligned[shared]
    carry_written(joined, areas, aligned)
    carry_origins(joined, areas, aligned)
    return joined


def aligned_table(
    table: pd.DataFrame,
    areas: pd.DataFrame,
    on: Any = None,
    partial: bool | None = None,
    match_rows: bool | None = None,
    from_frame: bool = False,
    check_order: Callable[[], None] = lambda: None,
) -> tuple[pd.DataFrame, Hashable]:
    """Return the table in the areas' order, and the name of the id column that was used.

    ``check_order`` is called before rows are taken by position, and may refuse that.
    """
    table, ids = _checked_table(table), areas.index
    where = source_of(table)
    if match_rows and on is not None:
        raise InputError("Rows are matched by `on=` or by `match_rows=True`. Give one of them.")
    if not match_rows:
        if on is None and same_ids(table.index, ids) and not Key(ids).is_row_numbers:
            return table.set_axis(ids), None
        fits = on is None and len(table) == len(ids)
        search = Search.of(table, areas, on, _NAME_KEYS + _BY_ROWS * (fits and match_rows is False))
        # A file's rows may have been sorted since the map was made. A frame's order is its maker's.
        if not (fits and "source" not in table.attrs and _has_no_ids(search)):
            if not search.found:
                search.advice = _dissolving(areas, search.theirs) or search.advice
            match = search.best()
            _check_one_reading(match, where, from_frame, "drop it with reset_index(drop=True)")
            if match.repeats and (wide := widened(table, areas=match.theirs.text)) is not table:
                return aligned_table(wide, areas, on, partial, match_rows, from_frame, check_order)
            _check_match(match, where, partial)
            note(f"Matched {counted(match.count, 'area')} of {len(ids):,} to {where}: {match}.")
            return _take(table, match.rows, ids), match.theirs.name
    check_order()
    return _by_position(table, ids, where), None


def aligned_series(values: Any, areas: pd.DataFrame, *, from_frame: bool = False) -> Any:
    """Return a Series, or a DataFrame, in the areas' order, aligned by its index."""
    if same_ids(values.index, areas.index):
        return values.set_axis(areas.index)
    where = "the table" if values.ndim == 2 else "the Series"
    where += "" if values.ndim == 2 or values.name is None else f" {values.name!r}"
    advice = "Index it by area id, or pass an array in node order."
    match = _named_match(Key(values.index), areas, where, advice)
    _check_one_reading(match, where, from_frame, "pass its .to_numpy()")
    _check_match(match, where, None)
    return _take(values, match.rows, areas.index)


def locate(labels: Iterable[Any], areas: pd.DataFrame) -> tuple[np.ndarray, Match]:
    """Return the position of each label's area, or -1, and how they were found. They may repeat."""
    series = pd.Series(labels)
    codes, distinct = pd.factorize(series, use_na_sentinel=False)
    where = "the table" if series.name is None else f"column {series.name!r}"
    advice = "Check that it holds the areas' ids. Name the map's, as it is read, with `ids=`."
    match = _named_match(Key(pd.Series(distinct, name=series.name)), areas, where, advice)
    ids, numbers = match.ours, match.theirs.numbers
    if ids.are_positions and series.name != ids.name and len(numbers) > 1 and numbers.min() == 1:
        raise InputError(
            f"The map numbers its areas from 0, and {where} starts at 1. If 1 means the map's "
            f"first area, subtract 1. If it means the second, name the column {ids.name!r}."
        )
    return match.nodes[codes], match


def node_positions(labels: Iterable[Any], areas: pd.DataFrame) -> np.ndarray:
    """Return the position of each label's area, or -1. Labels may repeat."""
    return locate(labels, areas)[0]


def attached_rows(data: Any, areas: pd.DataFrame, *, is_new: bool = False, **about: Any) -> Any:
    """Return a map's new data in the areas' order, which a table with no ids is taken to be in.

    ``is_new`` says that the table came with the matrix, which was given no ids.
    """
    table, ids = pd.DataFrame(data), areas.index
    table.attrs = getattr(data, "attrs", {})
    if same_ids(table.index, ids) and table.index.name == ids.name:
        return table
    search = Search.of(table, areas, None, f"Index it by id.{_BY_ROWS}")
    if any(key.is_index for key in search.theirs):
        if not is_new or any(match.is_called_id for match in search.found):
            return aligned_table(table, areas, match_rows=False, **about)[0]
        warn("The matrix has no ids, so its rows are the data's in order. Label them with `ids=`.")
        return table
    found = search.found = [
        m for m in search.found if m.is_by_code or not (m.repeats or m.is_thin or m.is_by_measure)
    ]
    strong = [m for m in found if m.evidence != Evidence.ROW_NUMBERS]
    usable = strong or [m for m in found if not (m.theirs.is_counter and m.ours.is_counter)]
    has_ids = any(key.has_id_name and key.is_like(search.ours[0]) for key in search.theirs)
    if not any(match.moves_rows for match in usable) and (found or not has_ids):
        return table
    match = search.best()
    if not match.is_by_code and match.evidence != Evidence.NAMED:
        warn(f"Put the rows of {search.where} in the map's order, by matching {match}.{_BY_ROWS}")
    _check_match(match, search.where, None)
    return _take(table, match.rows, ids)


def rows_by_id(table: pd.DataFrame, on: Any = None, like: pd.Series | None = None) -> pd.DataFrame:
    """Index a table by the bare codes of its ids, where there is no map.

    Unless ``on`` names them, they are those that match ``like``, or else a column named as an id.
    """
    where, advice = source_of(table), "Name the id column with `on=`."
    ours = [] if like is None else map_keys(pd.DataFrame(index=id_keys(like).unique()))
    theirs = table_keys(table, on, ours)
    if (search := Search(theirs, ours, where, advice, chosen=on is not None)).found:
        match = search.best()
        key, kept = match.theirs, match.eligible
    elif named := [k for k in theirs if on or k.has_id_name or k.is_index] or (ours and theirs):
        key = max(named, key=lambda k: (not k.is_small, k.is_unique, not k.is_row_numbers))
        kept = one_geography(key.labels, where)
    else:
        raise InputError(f"No column of {where} looks like an id. {advice}")
    check_not_rounded(key.labels, where)
    kept = kept & (key.text != "")
    if len(repeats := key.labels[kept][key.text[kept].duplicated()].unique()):
        raise InputError(
            f"Some ids are repeated in {where}: {few(repeats)}. Keep one row per area. {advice}"
        )
    return table[kept].set_axis(pd.Index(key.labels[kept].map(plain_id), name="id"))


def shared_areas(first: pd.DataFrame, second: pd.DataFrame) -> Match | None:
    """Match the areas of a second map to the first's, by ids that are more than row numbers."""

    def ids_of(areas: pd.DataFrame) -> list[Key]:
        keys = (key for key in map_keys(areas) if key.is_index or key.has_id_name)
        return [key for key in keys if not (key.is_row_numbers or (key.unnamed and key.is_small))]

    advice = "Name each map's id column, as it is read, with `ids=`."
    search = Search(ids_of(second), ids_of(first), "the other map", advice)
    return search.best() if search.found else None


def same_ids(index: pd.Index, ids: pd.Index) -> bool:
    """Whether two indexes are equal. pandas converts every label before it compares the first."""
    return bool(index[:3].equals(ids[:3]) and index.equals(ids))


def _has_no_ids(search: Search) -> bool:
    """Whether a frame has the default index, and nothing to compare with the map's ids."""
    if any(key.is_index for key in search.theirs):
        return False
    if any(m.moves_rows or m.evidence != Evidence.ROW_NUMBERS for m in search.found):
        return False
    others = set(search.theirs) - {match.theirs for match in search.found}
    # libpysal's default weights have only row numbers, whatever ids their frame has.
    if len(search.ours) == 1 and search.ours[0].are_positions:
        return not any(key.has_id_name and key.is_row_numbers for key in others)
    return not any(key.could_be_id or key.has_id_name for key in others)


def _dissolving(data: pd.DataFrame, theirs: list[Key]) -> str:
    """Advise on a map that has the table's key, but several rows for one of its values."""
    for name in (key.name for key in theirs if key.name in data and key.could_be_id):
        if len(repeats := data[name][data[name].duplicated()].unique()):
            return (
                f"The map's own {name!r} repeats ({few(repeats)}). If those are parts of one area, "
                f'read the map with `ids="{name}"` and `dissolve=True`.'
            )
    return ""


def _checked_table(table: Any) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise InputError(
            f"A table must be a pandas DataFrame, not {type(table).__name__}. "
            "Read a file with graphseg.read_table."
        )
    plain = pd.DataFrame(table)
    plain.attrs = table.attrs
    if len(repeated := plain.columns[plain.columns.duplicated()]):
        raise InputError(
            f"Column names repeat in {source_of(plain)}: {few(repeated)}. Rename them."
        )
    return plain


def _named_match(labels: Key, areas: pd.DataFrame, where: str, advice: str) -> Match:
    return Search([labels], map_keys(areas, [labels.name]), where, advice, chosen=True).best()


def _by_position(table: pd.DataFrame, ids: pd.Index, where: str) -> pd.DataFrame:
    if len(table) != len(ids):
        raise InputError(
            f"There are {len(table):,} rows in {where} for {len(ids):,} areas, so they cannot be "
            "matched by position. Give one row per area, with no totals."
        )
    note(f"Matched {counted(len(ids), 'area')} to {where} by position.")
    # A weights file that numbers its units by row need not list them in that order.
    if ids.name == "row" and (key := Key(ids)).is_row_numbers and key.is_whole:
        return _take(table, key.numbers - key.numbers.min(), ids)
    return table.set_axis(ids)


def _check_one_reading(match: Match, where: str, from_frame: bool, by_position: str) -> None:
    """Refuse an index that sorting or filtering left behind, against ids that are row numbers."""
    index, ids = match.theirs, match.ours
    if index.name is None and index.is_whole and ids.is_row_numbers and match.moves_rows:
        fits = index.size == ids.size or index.is_row_numbers
        if fits and ((ids.unnamed and not from_frame) or index.is_counter):
            raise InputError(
                f"The map's ids are row numbers, and the index of {where} has other numbers or "
                "another order, so it can be read by index or by position. To read it by index, "
                "give it rename_axis('id'). If it is in the map's order, as when the weights "
                f"were built from the same sorted frame, {by_position}."
            )


def _check_match(match: Match, where: str, partial: bool | None) -> None:
    """Refuse repeated ids and another year's geography; report what is left out."""
    labels, ids, found = match.theirs.labels, match.ours.labels, match.nodes >= 0
    if match.repeats:
        repeats = labels[found & pd.Index(match.nodes).duplicated(keep=False)].unique()
        raise InputError(
            f"Some ids are repeated in {where}: {few(repeats)}. Keep one row per area."
        )
    absent, extra = ids[match.rows < 0], labels[~found]
    check_not_rounded(extra, where)
    renumbered = _renumbered(match) if len(absent) and len(extra) else 0
    if min(len(absent), 2 * renumbered) > max(2, _RENUMBERED_SHARE * len(ids)) and not partial:
        is_sure = not match.ours.is_small and (match.is_by_code or match.is_called_id)
        raise InputError(
            f"{len(absent) + len(extra):,} ids differ between {where} and the graph, matching "
            f"{match}: {len(absent):,} of the graph's {len(ids):,} areas have no row "
            f"({few(absent)}), and {len(extra):,} rows are not in the graph ({few(extra)}). "
            + (
                "The two may be of different years, since areas are redrawn at each census. Use a "
                "map and a table of the same year."
                if is_sure
                else "Check that those two are the same kind of id."
            )
            + (" To go on all the same, give `partial=True`." * (is_sure and partial is not None))
        )
    if len(extra):
        shown = (id_text(label) or "(no id)" for label in extra.tolist())
        warn(f"Left out {counted(len(extra), 'row')} of {where} not in the graph: {few(shown)}.")
    if len(absent):
        warn(
            f"There is no row in {where} for {counted(len(absent), 'area')} of the graph, whose "
            f"values are missing: {few(absent)}."
        )


def _renumbered(match: Match) -> int:
    """Count the unmatched labels that could be the absent areas under other ids.

    They sort among the map's ids and start as an absent one does. A total's id, such as 37000,
    ends in more zeros than any area's.
    """
    width = max(map(len, match.ours.text))
    ours = match.ours.text.str.zfill(width)
    extra = id_keys(match.theirs.labels[(match.nodes < 0) & match.eligible]).str.zfill(width)
    start = 0 if match.ours.is_small else 2
    is_near = extra.str[:start].isin(ours[match.rows < 0].str[:start])
    is_total = extra.str.rstrip("0").str.len() < ours.str.rstrip("0").str.len().min()
    is_among = (extra.str.len() == width) & (extra >= ours.min()) & (extra <= ours.max())
    return int(np.sum(is_among & is_near & ~is_total))


def _take(table: Any, rows: np.ndarray, ids: pd.Index) -> Any:
    plain = table.reset_index(drop=True)
    taken = (plain.take(rows) if rows.min() >= 0 else plain.reindex(rows)).set_axis(ids)
    if table.ndim == 2:
        follow_rows(taken, table, rows)
    return taken


def _differ(ours: pd.Series, theirs: pd.Series) -> bool:
    return not (ours.equals(theirs) or id_keys(ours).equals(id_keys(theirs)))
