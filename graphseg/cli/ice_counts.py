"""Where ``graphseg ice`` gets its counts: columns or ACS tables, perhaps through a crosswalk."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from graphseg.cli.options import GraphOptions, MapOptions, grouped, split_list
from graphseg.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from graphseg.graph.core import WeightedGraph

_columns = functools.partial(grouped, "Counts from columns")
_acs = functools.partial(grouped, "Counts from ACS tables")
_boundaries = functools.partial(grouped, "A change of boundaries")

_ROLES = ("privileged", "deprived", "total")
_MARGINS = ("privileged_moe", "deprived_moe", "total_moe")
_ACS_ONLY = ("measure", "privileged_group", "deprived_group", "cutoffs", "ignore_margins")


class Counts(NamedTuple):
    """A map with the counts among its data, `fit_ice`'s names for them, and their definition."""

    graph: WeightedGraph
    columns: dict[str, Any]
    definition: dict[str, Any]


@dataclass(frozen=True)
class CountOptions:
    """The options that say who is privileged and who is deprived."""

    privileged: Annotated[
        str | None, _columns("--privileged", "COL", "The privileged group's count.")
    ] = None
    deprived: Annotated[
        str | None, _columns("--deprived", "COL", "The deprived group's count.")
    ] = None
    total: Annotated[str | None, _columns("--total", "COL", "Everyone counted.")] = None
    privileged_moe: Annotated[
        str | None, _columns("--privileged-moe", "COL", "90% margin of error of the privileged.")
    ] = None
    deprived_moe: Annotated[
        str | None, _columns("--deprived-moe", "COL", "90% margin of the deprived.")
    ] = None
    total_moe: Annotated[str | None, _columns("--total-moe", "COL", "90% margin of the total.")] = (
        None
    )
    effective_size: Annotated[
        str | None, _columns("--effective-size", "COL", "Sample sizes, in place of margins.")
    ] = None
    acs: Annotated[
        list[str] | None, _acs("--acs", "TABLE", "B19001 or one of its race tables; repeat it.")
    ] = None
    measure: Annotated[
        str | None, _acs("--measure", "NAME", "combined (the default), income or race.")
    ] = None
    privileged_group: Annotated[
        str | None, _acs("--privileged-group", "GROUP", "white (not Hispanic) by default.")
    ] = None
    deprived_group: Annotated[
        str | None, _acs("--deprived-group", "GROUP", "black (the default), poc, hispanic, ...")
    ] = None
    cutoffs: Annotated[
        str | None,
        _acs("--cutoffs", "LOW,HIGH", "25000,100000 by default; 20%,80% takes percentiles."),
    ] = None
    ignore_margins: Annotated[
        bool, _acs("--ignore-margins", "", "Treat the estimates as complete counts.")
    ] = False
    crosswalk: Annotated[
        str | None, _boundaries("--crosswalk", "TABLE", "Carries the counts to the map's areas.")
    ] = None
    crosswalk_columns: Annotated[
        str | None, _boundaries("--crosswalk-columns", "SOURCE,TARGET,WEIGHT", "Its columns.")
    ] = None

    def load(self, source: str, reading: GraphOptions) -> Counts:
        """Read the map and its counts."""
        self._check(reading)
        if self.acs:
            return self._from_acs(source, reading)
        return self._from_columns(source, reading)

    def _given(self, *names: str) -> list[str]:
        return [f"--{name.replace('_', '-')}" for name in names if getattr(self, name)]

    def _check(self, reading: GraphOptions) -> None:
        if self.crosswalk_columns and not self.crosswalk:
            raise InputError("--crosswalk-columns needs --crosswalk TABLE.")
        if self.crosswalk and not (self.acs or reading.data):
            raise InputError("--crosswalk needs counts to carry: give --data or --acs.")
        if not self.acs:
            reading.refuse_without_table()
        if self.acs:
            clash = self._given(*_ROLES, *_MARGINS, "effective_size")
            if clash := clash + ["--data"] * bool(reading.data):
                raise InputError(
                    f"ACS tables define their own counts, so leave out {', '.join(clash)}. "
                    "Choose groups with --privileged-group and --deprived-group."
                )
        elif stray := self._given(*_ACS_ONLY):
            raise InputError(f"{stray[0]} applies to ACS tables. Give them with --acs.")
        elif absent := [f"--{role}" for role in _ROLES if not getattr(self, role)]:
            raise InputError(
                f"Name the columns of counts: {', '.join(absent)}. Or give ACS tables with --acs."
            )
        elif self._given(*_MARGINS) and self.effective_size:
            raise InputError("Give margins of error or --effective-size, not both.")
        elif self.total_moe and not self._given(*_MARGINS[:2]):
            raise InputError("--total-moe needs --privileged-moe or --deprived-moe as well.")

    def _carried(self, table: pd.DataFrame, reading: GraphOptions, **columns: Any) -> pd.DataFrame:
        from graphseg.estimators.ice.crosswalk import apply_crosswalk
        from graphseg.io.tables import read_table

        assert self.crosswalk is not None
        named = self.crosswalk_columns and split_list(self.crosswalk_columns, "--crosswalk-columns")
        crosswalk = read_table(self.crosswalk, decimal=reading.decimal)
        return apply_crosswalk(table, crosswalk, columns=named or None, **columns)

    def _from_columns(self, source: str, reading: GraphOptions) -> Counts:
        columns = {role: getattr(self, role) for role in (*_ROLES, "effective_size")}
        margins = [getattr(self, name) for name in _MARGINS]
        if self.crosswalk and reading.data:
            table = self._carried(
                reading.read_table(reading.data),
                reading,
                counts=list(filter(None, columns.values())),
                margins=list(filter(None, margins)),
                on=reading.data_id,
            )
            graph = MapOptions.load(reading, source).join(table, on="id", partial=reading.partial)
        else:
            graph = reading.load(source)
        if any(margins):
            sizes = _effective_sizes(graph.data, [columns[role] for role in _ROLES], margins)
            graph = graph.with_data(graph.data.assign(effective_size=sizes))
            columns["effective_size"] = "effective_size"
        return Counts(graph, columns, {})

    def _from_acs(self, source: str, reading: GraphOptions) -> Counts:
        from graphseg.estimators.ice.acs import acs_counts, merge_tables

        table = merge_tables(map(reading.read_table, self.acs or ()), reading.data_id)
        estimates = [name for name in table if name.endswith("E")]
        if self.ignore_margins:
            table = table[estimates]
        if self.crosswalk:
            margins = table.columns.drop(estimates)
            table = self._carried(table, reading, counts=estimates, margins=margins, on="id")
        graph = MapOptions.load(reading, source)
        options: dict[str, Any] = {"measure": self.measure, "cutoffs": self.cutoffs}
        options |= {"privileged": self.privileged_group, "deprived": self.deprived_group}
        given = {name: value for name, value in options.items() if value}
        counts = acs_counts(table, graph, partial=reading.partial, **given)
        graph = graph.with_data(graph.data.assign(**counts))
        return Counts(graph, {name: name for name in counts}, {"acs": counts.attrs["acs"]})


def _effective_sizes(table: pd.DataFrame, counts: list[str], margins: list[str | None]) -> Any:
    import numpy as np

    from graphseg.estimators.ice.margins import effective_size
    from graphseg.graph.values import check_counts, numeric_column

    *groups, total = (numeric_column(table, name) for name in counts)
    for group in groups:
        check_counts(group, total)
    unknown = np.full(len(table), np.nan)
    *errors, total_error = (numeric_column(table, name) if name else unknown for name in margins)
    return effective_size(np.column_stack(groups), np.column_stack(errors), total, total_error)
