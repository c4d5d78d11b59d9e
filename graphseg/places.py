"""Keep part of a map, merge its areas, and measure each of its places alone."""

from __future__ import annotations

import copy
import functools
import inspect
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, MutableMapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

import numpy as np

from graphseg import _progress
from graphseg._records import Record, Rows, rows_of
from graphseg.errors import ConvergenceError, GraphsegWarning, InputError, counted, few, warn
from graphseg.graph.core import WeightedGraph, as_graph
from graphseg.parallel import WorkersLost, spawn_seeds, stream_tasks

# pandas, and the modules that need it, load only if places are chosen: `bounds` starts without it.
if TYPE_CHECKING:
    import pandas as pd

# On fewer areas, starting worker processes costs more than they save.
_WORTH_PROCESSES = 20_000


class PlaceKeywords(TypedDict, total=False):
    """The keywords that choose places. `Places` describes them."""

    where: Any
    aggregate: Any
    by: Any
    islands: str
    jobs: int | None
    scheduler: Any
    resume: MutableMapping[str, Any] | None


@dataclass(frozen=True, repr=False, eq=False)
class Places(Record):
    """The results of a measure that was given ``by=``. ``found["17"]`` is one place's own result.

    A key is a column; ``"state"``, ``"county"``, ``"tract"`` or ``"block_group"``, from the areas'
    census ids; or a label for each area. The measures take these keywords:

    - ``where`` keeps some areas: ``"county=121,089"``, ``{"county": [121, 89]}``, a list of such
      conditions that must all hold, or a flag for each area.
    - ``aggregate`` merges the areas that share a key, adding up their counts.
    - ``by`` measures alone the areas that share a key. After `lookup`, it counts the units that
      each place lacks, whereas ``where`` and ``aggregate`` refuse such a place.
    - ``islands`` is the rule of `read_graph`, applied to each map that is measured.
    - ``jobs`` and ``scheduler`` spread the places over cores, or over a Dask cluster.
    - ``resume`` is a mapping, such as a `shelve`, that keeps each place's rows as it finishes.
      Places that it already holds are not measured again, and have rows but no result.

    Attributes
    ----------
    rows
        The rows of every place, led by ``place``. One that could not be measured has a single row,
        with only its ``reason``.
    results
        Each measured place's result, by name.
    reasons
        Why each other place could not be measured, by name.
    failed
        Those among them where a computation failed.

    Examples
    --------
    >>> import graphseg as gs
    >>> found = gs.bounds(gs.datasets.load("stl"), by="STATE_NAME")
    >>> found.to_frame()["place"].tolist(), found["Illinois"].upper < 1.1
    (['Illinois', 'Missouri'], True)
    """

    rows: Rows
    results: dict[str, Any]
    reasons: dict[str, str]
    failed: list[str]

    def __getitem__(self, place: Any) -> Any:
        if (name := str(place)) not in self.results:
            why = self.reasons.get(name, f"The places are {few(self.results)}.")
            raise InputError(f"There is no result for {name}. {why}")
        return self.results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    @property
    def table(self) -> pd.DataFrame:
        """The `rows` as a table, with ``place`` first and ``reason`` last."""
        return self.to_frame()

    def to_frame(self) -> pd.DataFrame:
        """Return `table`."""
        import pandas as pd

        table = pd.DataFrame(self.rows).drop(columns="reason", errors="ignore")
        return table.assign(reason=[row.get("reason") or "" for row in self.rows])

    def _rows(self) -> Rows:
        return self.rows

    def _title(self) -> str:
        left = f"; {len(self.reasons):,} could not be measured" if self.reasons else ""
        return f"Results for {counted(len({row['place'] for row in self.rows}), 'place')}{left}"


class Selection:
    """A map or table after ``where`` and ``aggregate``, ready to be measured whole or by place.

    Where areas merge, the columns named in ``keys`` stay labels.

    Attributes
    ----------
    source
        What is left, with all its places together.
    places
        With ``by``, each place's name and the positions of its areas in `source`.
    unmerged
        The selection as it was before any areas merged, on which counts are read.
    """

    def __init__(
        self, source: Any, *, keys: Iterable[Any] = (), **options: Unpack[PlaceKeywords]
    ) -> None:
        if unknown := options.keys() - PlaceKeywords.__annotations__.keys():
            raise TypeError(f"Unexpected keyword argument: {few(sorted(unknown))}.")
        self._options, self._islands = options, options.get("islands", "keep")
        self._whole = self.source = source if _is_table(source) else as_graph(source)
        self._rows: np.ndarray | None = None
        self.places: dict[str, np.ndarray] | None = None
        where, by, merged = options.get("where"), options.get("by"), options.get("aggregate")
        keys_met: list[str] = []
        if where is not None and len(where):
            self.source, self._rows, keys_met = _meeting(self.source, where)
        if keys_met or merged is not None:
            _check_whole(_data(self._whole), self._rows, keys_met, by, merged)
        self._missing: dict[str, int] = {}
        if by is not None:
            self._divide(by)
        self.unmerged = self
        if merged is not None:
            self.unmerged = copy.copy(self)
            self.unmerged.unmerged = self.unmerged
            self._merge(self._cut_to_kept(merged), keys)
        if by is None:
            self.source, self._rows = _under_rule(self.source, self._rows, self._islands)

    def narrow(self, values: Any) -> Any:
        """Return an argument that has a value for each area, for the areas of `source`.

        It may be an array, Series or DataFrame, or a list or dict of them. Names pass through.
        """
        if self.unmerged is self:
            return self._cut_to_kept(values)
        return _each_array(values, _refuse_merging)

    def carried(self, counts: Any) -> Any:
        """Return for the areas of `source` the counts that were read on ``unmerged.source``."""
        if self.unmerged is self:
            return counts
        merged = counts.take(self._members).merged(self._units, self._ids)
        return merged if self._rows is None else merged.take(self._rows)

    def each(self, measure: Callable[..., Any], *parts: Any) -> Any:
        """Return ``measure(*parts)``; or with ``by``, the `Places` of that on each place's areas.

        A part is a graph on the areas of `source`, anything with a ``take(rows)`` for them, or what
        `narrow` returns. ``measure`` must pickle, and returns a result record or a list of rows.
        """
        if self.places is None:
            return measure(*parts)
        resume = self._options.get("resume")
        resume = {} if resume is None else resume
        found = {name: Outcome(**resume[name]) for name in self.places if name in resume}
        if found:
            _progress.notice(f"Resuming: {len(found):,} of {len(self.places):,} places are done.")
        waiting = {}
        for name in (name for name in self.places if name not in found):
            with attempt() as found[name]:
                waiting[name] = self._cut_to_place(parts, self.places[name])
        jobs, scheduler = self._options.get("jobs"), self._options.get("scheduler")
        jobs = 1 if jobs is None and _size(self.source) < _WORTH_PROCESSES else jobs
        task = functools.partial(_measured, measure)
        done = stream_tasks(task, waiting.values(), jobs=jobs, scheduler=scheduler, label="Places")
        for name, outcome in zip(waiting, done, strict=True):
            outcome.messages[:0] = found[name].messages
            found[name] = outcome
            if not outcome.error:
                resume[name] = {"rows": outcome.rows, "messages": outcome.messages}
        for name, count in self._missing.items():
            found[name].rows = [row | {"units_missing": count} for row in found[name].rows]
        return _gathered({name: found[name] for name in self.places})

    def _divide(self, by: Any) -> None:
        """Find each place's areas, and after `lookup` how many of its units it lacks."""
        from graphseg.areas.lookup import units_missing
        from graphseg.areas.places import place_rows

        table = _data(self.source)
        self.places = {str(name): rows for name, rows in place_rows(table, self._cut_to_kept(by))}
        if (counts := units_missing(table, by)) is not None:
            self._missing = {name: int(counts.iloc[k].max()) for name, k in self.places.items()}
        if parts := [name for name, count in self._missing.items() if count]:
            warn(_in_part(parts, "is"))

    def _cut_to_kept(self, values: Any) -> Any:
        if self._rows is None and self._options.get("by") is None:
            return values
        aligned = _each_array(
            _labels(values, self._whole), functools.partial(_aligned, self._whole)
        )
        return aligned if self._rows is None else _taken(aligned, self._rows)

    def _cut_to_place(self, parts: Sequence[Any], rows: np.ndarray) -> list[Any]:
        _check_several(rows)
        whole = next((each for each in parts if isinstance(each, WeightedGraph)), None)
        graph, left = _under_rule(whole and whole._of_rows(rows), rows, self._islands)
        return [graph if whole and each is whole else _taken(each, left) for each in parts]

    def _merge(self, key: Any, keys: Iterable[Any]) -> None:
        import pandas as pd

        from graphseg.areas.places import key_labels
        from graphseg.graph.aggregate import aggregate, aggregate_table

        key, self._members = key_labels(_data(self.source), key), np.arange(_size(self.source))
        if self.places is not None:
            rows = np.concatenate([*self.places.values(), np.empty(0, int)])
            place = np.repeat(list(self.places), [len(each) for each in self.places.values()])
            place, rows = place[np.argsort(rows)], np.sort(rows)
            key, self.source, self._members = key.iloc[rows], _part(self.source, rows), rows
            if pd.Series(place).groupby(key.to_numpy()).nunique().max() > 1:
                # A unit that lies in two places is merged in each apart.
                key = (place + (": " + key.astype(str))).mask(key.isna()).rename(key.name)
            place_of_unit = place[~key.duplicated().to_numpy()]
            found = pd.Series(place_of_unit).groupby(place_of_unit).indices
            self.places = {name: found[name] for name in self.places}
        merge = aggregate_table if _is_table(self.source) else aggregate
        self.source = merge(self.source, key, keys=[k for k in keys if isinstance(k, str)])
        self._rows, (self._units, self._ids) = None, pd.factorize(key)


def over_places(source: str, *values: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Give a measure the keywords that `Places` describes.

    The arguments name its parameters: the map, and then those that may hold a value for each area.
    """

    def decorate(measure: Callable[..., Any]) -> Callable[..., Any]:
        signature = inspect.signature(measure)
        added = [name for name in PlaceKeywords.__annotations__ if name not in signature.parameters]

        @functools.wraps(measure)
        def by_place(*args: Any, **keywords: Any) -> Any:
            options: Any = {k: v for k in added if (v := keywords.pop(k, None)) is not None}
            if not options:
                return measure(*args, **keywords)
            given = signature.bind(*args, **keywords).arguments
            if "by" in options and "jobs" in given:
                options["jobs"] = given.pop("jobs")
            if "by" in options and isinstance(given.get("rng"), np.random.Generator):
                # Places that shared one stream would draw by the order in which they ran.
                given["rng"] = int(spawn_seeds(given["rng"], 1)[0].generate_state(1)[0])
            chosen = Selection(as_graph(given.pop(source)), **options)
            parts = {name: chosen.narrow(given.pop(name)) for name in values if name in given}

            def on_parts(graph: WeightedGraph, *own: Any) -> Any:
                return by_place(**given, **{source: graph}, **dict(zip(parts, own, strict=True)))

            return chosen.each(on_parts, chosen.source, *parts.values())

        keyword = inspect.Parameter.KEYWORD_ONLY
        extra = [inspect.Parameter(name, keyword, default=None) for name in added]
        parameters = [*signature.parameters.values(), *extra]
        vars(by_place)["__signature__"] = signature.replace(parameters=parameters)
        return by_place

    return decorate


def kept(source: Any, where: Any, *values: Any) -> tuple[Any, ...]:
    """Return a map or table where some conditions hold, and then each of `values` for those areas.

    `Places` describes ``where``, and `Selection.narrow` the values.
    """
    if where is None:
        return source, *values
    chosen = Selection(source, where=where)
    return chosen.source, *map(chosen.narrow, values)


@dataclass
class Outcome:
    """What came of one map or place: its rows or its error, and its notes and warnings."""

    rows: Rows = field(default_factory=list)
    messages: list[tuple[str, str]] = field(default_factory=list)
    error: InputError | ConvergenceError | None = None
    result: Any = None


@contextmanager
def attempt() -> Iterator[Outcome]:
    """Collect the messages of some work, and its error, which goes no further."""
    outcome, notes = Outcome(), list[str]()
    with warnings.catch_warnings(record=True) as caught, _progress.noting(notes.append):
        warnings.simplefilter("always", GraphsegWarning)
        try:
            yield outcome
        except WorkersLost:
            raise
        except (InputError, ConvergenceError) as error:
            outcome.error = error.with_traceback(None)
    messages = [("note", note) for note in notes] + [("warning", str(w.message)) for w in caught]
    outcome.messages = list(dict.fromkeys(messages))


def _measured(measure: Callable[..., Any], parts: list[Any]) -> Outcome:
    with attempt() as outcome:
        outcome.result = measure(*parts)
        outcome.rows = rows_of(outcome.result)
    return outcome


def _gathered(found: dict[str, Outcome]) -> Places:
    reasons = {name: str(outcome.error) for name, outcome in found.items() if outcome.error}
    failed = [name for name in reasons if isinstance(found[name].error, ConvergenceError)]
    if len(reasons) == len(found):
        first = "".join(f" For {name}: {reasons[name]}" for name in list(reasons)[:1])
        raise (ConvergenceError if failed else InputError)(f"No place could be measured.{first}")
    _tell_once(found)
    if reasons:
        warn(
            f"{counted(len(reasons), 'place')} could not be measured: {few(reasons)}. "
            "The results give the reason for each."
        )
    rows = [
        {"place": name, **row}
        for name, outcome in found.items()
        for row in ([{"reason": reasons[name]}] if name in reasons else outcome.rows)
    ]
    results = {name: each.result for name, each in found.items() if each.result is not None}
    return Places(rows, {k: v for k, v in results.items() if k not in reasons}, reasons, failed)


def _tell_once(found: dict[str, Outcome]) -> None:
    """Give each message once, however many places have it with ids and numbers of their own."""
    alike: dict[str, tuple[str, str, list[str]]] = {}
    for name, outcome in found.items():
        for kind, text in outcome.messages:
            form = re.sub(r"\(.*?\)|:.*|(?<!\w)[\d,.]+|s\b", "", text)
            alike.setdefault(form, (kind, text, []))[2].append(name)
    for kind, text, (first, *others) in alike.values():
        tell = warn if kind == "warning" else _progress.note
        tell(f"{first}: {text}" + (f" Likewise in {few(others)}." if others else ""))


def conditions(where: Any) -> list[tuple[str, list[str]]]:
    """Return the key and the values of each condition in a text, a list of texts or a mapping."""
    if isinstance(where, Mapping):
        return [(key, list(map(str, np.ravel(values)))) for key, values in where.items()]
    found = []
    for condition in [where] if isinstance(where, str) else where:
        key, _, values = str(condition).partition("=")
        if not (key.strip() and values.strip(", ")) or key.endswith(("!", "<", ">")):
            raise InputError(f"`where=` takes KEY=VALUE, as in county=13121, not {condition!r}.")
        found.append((key, [values]))
    return found


def _meeting(source: Any, where: Any) -> tuple[Any, np.ndarray, list[str]]:
    """Return the part that meets some conditions, its rows, and the keys that they name."""
    from graphseg.areas.places import rows_meeting

    if np.asarray(where).dtype == bool:
        flags, named = _aligned(source, where).eq(True), []
    else:
        named = conditions(where)
        flags = rows_meeting(_data(source), named)
    rows = np.flatnonzero(flags)
    try:
        return _part(source, rows), rows, [key.strip() for key, _ in named]
    except InputError as error:
        raise InputError(f"`where=` leaves too little. {error}") from None


def _check_whole(table: pd.DataFrame, rows: Any, keys: list[str], by: Any, merged: Any) -> None:
    """Refuse to keep by some keys, or to merge, a place of a lookup that lacks some of its units.

    Whoever names a state or county asks for that part, and ``by`` a lookup's places marks each.
    """
    from graphseg.areas.census_ids import census_level
    from graphseg.areas.lookup import units_missing
    from graphseg.areas.places import key_labels

    is_asked = any(isinstance(key, str) and census_level(key, parts=True) for key in [*keys, by])
    if is_asked or (by is not None and units_missing(table, by) is not None):
        return
    kept = np.arange(len(table)) if rows is None else rows
    for named in keys, [] if merged is None else [merged]:
        found = [(key, n) for key in named if (n := units_missing(table, key)) is not None]
        # What lies in several of these places is all here if one of them is.
        lacking = np.all([counts.iloc[kept] > 0 for _, counts in found], axis=0)
        if found and lacking.any():
            names = key_labels(table, found[0][0]).iloc[kept[lacking]].unique()
            raise InputError(
                f"{_in_part(names, 'would be')} "
                "To measure that part, name its state or counties with `where=`, as in state=29. "
                "Or leave the other units out of the lookup table."
            )


def _in_part(names: Any, verb: str) -> str:
    return (
        f"The lookup table lists units that are not here, so only a part {verb} measured of "
        f"{counted(len(names), 'place')}: {few(map(repr, sorted(map(str, names))))}. "
        "Combine the maps that hold the rest."
    )


def _part(source: Any, rows: np.ndarray) -> Any:
    """Return some rows of a table, or the graph on some areas, which must have a link."""
    _check_several(rows)
    return source.iloc[rows] if _is_table(source) else source._of_rows(rows)


def _check_several(rows: np.ndarray) -> None:
    if len(rows) < 2:
        raise InputError(f"It has {counted(len(rows), 'area')}, and two or more are needed.")


def _under_rule(graph: Any, rows: Any, islands: str) -> tuple[Any, Any]:
    """Apply a rule for islands to the graph on some rows, and return the rows that remain."""
    if islands == "keep" or not isinstance(graph, WeightedGraph):
        return graph, rows
    from graphseg.graph.islands import handle_islands

    ruled = handle_islands(graph, islands)
    left = graph.ids.get_indexer(ruled.ids)
    return ruled, left if rows is None else rows[left]


def _each_array(values: Any, change: Callable[[Any], Any]) -> Any:
    """Change each array, Series or table of an argument, and leave its names and numbers."""
    if isinstance(values, Mapping):
        return {label: _each_array(each, change) for label, each in values.items()}
    if isinstance(values, list | tuple) and all(isinstance(v, str) or np.ndim(v) for v in values):
        return [_each_array(each, change) for each in values]
    is_name = np.isscalar(values) or type(values).__name__ == "Index"
    is_array = hasattr(values, "take") or isinstance(values, list | tuple)
    return change(values) if is_array and not is_name else values


def _aligned(source: Any, values: Any) -> Any:
    """Return values as a Series or table with the source's own index."""
    import pandas as pd

    from graphseg.graph.align import node_series

    ids = source.index if _is_table(source) else source.ids
    if isinstance(values, pd.Series | pd.DataFrame) and values.index.equals(ids):
        return values
    if isinstance(values, pd.DataFrame):
        return pd.DataFrame({name: _aligned(source, column) for name, column in values.items()})
    if isinstance(values, pd.Series):
        aligned = node_series(values, ids if _is_table(source) else source)
        aligned.attrs = values.attrs
        return aligned
    if len(values) != len(ids):
        raise InputError(f"There are {len(values):,} values for {len(ids):,} areas. Give one each.")
    return (pd.DataFrame if np.ndim(values) == 2 else pd.Series)(values, index=ids)


def _labels(key: Any, source: Any) -> Any:
    """Tell a list with a label for each area from a list of columns."""
    if not isinstance(key, list | tuple):
        return key
    is_each = len(key) == _size(source) and all(isinstance(label, str) for label in key)
    is_names = is_each and all(label in _data(source) for label in key)
    return np.array(key, dtype=object) if is_each and not is_names else key


def _taken(values: Any, rows: np.ndarray) -> Any:
    return _each_array(values, lambda array: array.take(rows))


def _refuse_merging(_: Any) -> None:
    raise InputError("`aggregate=` adds up the data's columns, so name columns in place of values.")


def _is_table(source: Any) -> bool:
    return hasattr(source, "columns")


def _data(source: Any) -> pd.DataFrame:
    return source if _is_table(source) else source.data


def _size(source: Any) -> int:
    return len(source) if _is_table(source) else source.n
