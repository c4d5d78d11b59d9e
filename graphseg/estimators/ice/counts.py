"""Where ICE's counts come from: columns or ACS tables, perhaps through a crosswalk."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from graphseg.areas.align import find_column, matching_columns, source_of
from graphseg.areas.census_codes import margin_columns
from graphseg.counts.record import read_counts
from graphseg.counts.suppressed import split_marks
from graphseg.counts.values import areas_text, numeric_column
from graphseg.errors import InputError
from graphseg.estimators.car.inputs import observed_areas, reworded
from graphseg.estimators.car.margins import effective_size
from graphseg.estimators.car.rows import place_rows
from graphseg.estimators.ice.acs import acs_counts, acs_over_time
from graphseg.estimators.ice.crosswalk import apply_crosswalk
from graphseg.estimators.ice.definitions import recorded
from graphseg.estimators.ice.likelihood import GROUPS, ROLES, Groups
from graphseg.graph.core import WeightedGraph
from graphseg.places import kept

_MARGINS = ("privileged_moe", "deprived_moe", "total_moe")
_ACS_ONLY = ("measure", "privileged_group", "deprived_group", "cutoffs")


class Source(SimpleNamespace):
    """The keywords of `fit_ice` that say what its counts are."""

    def read(
        self, table: Any, graph: WeightedGraph
    ) -> tuple[Groups, WeightedGraph, dict[str, Any]]:
        """Return the counts, the map that they lie on, and what is known of them as options."""
        self._check(table)
        names = self._given(*ROLES, *_MARGINS, "effective_size")
        if self.acs is not None:
            graph, periods = kept(graph, self.where)[0], None
            options = {k.removesuffix("_group"): v for k, v in self._given(*_ACS_ONLY).items()}
            options |= self._given("crosswalk", "crosswalk_columns", "on", "partial")
            options["margins"] = not self.ignore_margins
            with reworded("`margins=False`", "`ignore_margins=True`"):
                if self.period is None:
                    cells = acs_counts(self.acs, graph, **options)
                else:
                    cells, periods = acs_over_time(self.acs, graph, self.period, **options)
            table, names = cells, {name: name for name in cells}
        else:
            matching = {"on": self.on, "partial": self.partial, "match_rows": self.match_rows}
            if self.crosswalk is not None:
                table, matching["on"] = self._carried(table), "id"
            rows = place_rows(table, graph, self.period, self.where, **matching)
            cells, periods, graph = rows.table, rows.periods, rows.graph
        given, columns = _read_columns(cells, names, self.ignore_margins, self.percent)
        known = recorded(cells if table is None else table, columns, table is None)
        return Groups(given, columns, self.likelihood == "joint", periods), graph, known

    def _given(self, *names: str) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in names}
        return {name: v for name, v in values.items() if v is not None and v is not False}

    def _carried(self, table: pd.DataFrame) -> pd.DataFrame:
        counts, margins = (
            [find_column(table.columns, name, where=source_of(table)) for name in given.values()]
            for given in (self._given(*ROLES, "effective_size"), self._given(*_MARGINS))
        )
        margins += [margin for name, margin in margin_columns(table).items() if name in counts]
        matching = {"columns": self.crosswalk_columns, "on": self.on}
        return apply_crosswalk(table, self.crosswalk, counts=counts, margins=margins, **matching)

    def _check(self, table: pd.DataFrame | None) -> None:
        def keywords(names: Any) -> str:
            return ", ".join(f"`{name}=`" for name in names)

        has_acs, carried = self.acs is not None, self.crosswalk is not None
        margins = self._given(*_MARGINS)
        if self.crosswalk_columns and not carried:
            raise InputError("`crosswalk_columns=` needs `crosswalk=`.")
        if carried and not has_acs and (table is None or self.percent or self.period is not None):
            raise InputError("`crosswalk=` carries ACS tables, or one period's table of counts.")
        if self.match_rows and (has_acs or carried):
            raise InputError("ACS tables and crosswalks are matched by id, not `match_rows=True`.")
        if has_acs:
            clash = keywords(self._given(*ROLES, *_MARGINS, "effective_size", "percent"))
            if clash or table is not None:
                raise InputError(
                    f"ACS tables define their own counts, so leave out {clash or 'the table'}. "
                    "Choose groups with `privileged_group=` and `deprived_group=`."
                )
        elif stray := self._given(*_ACS_ONLY):
            raise InputError(f"{keywords(stray)} applies to ACS tables. Give them with `acs=`.")
        elif absent := [role for role in ROLES if getattr(self, role) is None]:
            raise InputError(
                f"Name the columns of counts: {keywords(absent)}. Or give ACS tables with `acs=`."
            )
        elif bool(margins) + len(others := self._given("effective_size", "ignore_margins")) > 1:
            raise InputError(f"Give only one of {keywords([*list(margins)[:1], *others])}.")


def _read_columns(
    table: pd.DataFrame, names: dict[str, Any], ignore_margins: bool, percent: bool
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Read the groups, the total and their noise. Return them, and their own names, by keyword."""
    groups = [names[group] for group in GROUPS]
    for name in (name for name in groups if matching_columns(table.columns, name)):
        if len(marks := split_marks(table, name)[1].dropna()):
            raise InputError(
                f"{name} is suppressed in {areas_text(marks.index)}, and ICE needs exact counts. "
                "To predict those areas from the rest, though their counts are probably small, "
                f"give `na={marks.iloc[0]!r}` as the table is read."
            )
    sized, is_derived = names.get("effective_size"), "acs" in table.attrs
    if sized is None and is_derived and "effective_size" in table and not ignore_margins:
        sized = "effective_size"
    moe = [names.get(f"{group}_moe") for group in GROUPS]
    with reworded("`moe=`", "`privileged_moe=` and `deprived_moe=`"):
        counts = read_counts(
            groups,
            table,
            names["total"],
            moe=[margins or np.full(len(table), np.nan) for margins in moe] if any(moe) else None,
            total_moe=names.get("total_moe"),
            ignore_margins=ignore_margins or is_derived or sized is not None,
            percent=percent,
            # `acs_counts` has checked its own, whose parts of brackets may look like percentages.
            exposure=is_derived,
            keep_missing=True,
            rows="matched",
        )
    if len(counts.names) < len(GROUPS):
        raise InputError(f"Both groups are {counts.names[0]}. Name two different columns.")
    observed_areas(counts)
    columns = dict(zip(ROLES, [*counts.names, str(counts.total.name)], strict=True))
    given = counts.groups.set_axis(GROUPS, axis=1).assign(total=counts.total.array)
    if sized is not None:
        sizes, totals = numeric_column(table, sized), counts.totals
        if (wrong := (totals > 0) & ~sizes.between(0, totals * (1 + 1e-9), "right")).any():
            raise InputError(
                f"The effective size {sizes.name} must be above zero and at most the total. "
                f"It is not in {areas_text(sizes.index[wrong])}."
            )
        given["effective_size"], columns["effective_size"] = sizes.array, str(sizes.name)
    elif counts.margins is not None:
        sizes = effective_size(counts.groups, counts.margins, counts.total, counts.total_margins)
        given["effective_size"], columns["effective_size"] = sizes, "effective_size"
    return given, columns
