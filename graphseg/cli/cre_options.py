"""What the ``cre`` commands share: their options."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import graphseg as gs
from graphseg.cli.declare import argument, option, panel, split_list
from graphseg.cli.fitting import model_option
from graphseg.cli.options import FORMAT, SEED, MapOptions, TableOptions, WorkerOptions, place_option
from graphseg.cli.output import Format

if TYPE_CHECKING:
    import pandas as pd

rank_option = panel("Ranks")
_component = panel("The components' thresholds")
TABLE = argument("TABLE", "One row per area.")
WHERE = place_option("KEY=VALUE[,VALUE]", "Keep these areas, as county=13121.")
OUT_FILE = option("FILE", "Write the results to this file.")


@dataclass(frozen=True)
class RankFlags(WorkerOptions):
    """How to draw the ranks."""

    draws: int = rank_option("N", "Rankings to draw.", 100_000)
    level: float = rank_option("P", "The share of draws within the bounds.", 0.9)
    bounds: str = rank_option("KIND", "wide, or bureau, which are too narrow.", "wide")
    seed: int | None = SEED
    format: Format = FORMAT

    def keywords(self) -> dict[str, Any]:
        """Return these as the library takes them, with a seed that can be recorded."""
        from graphseg.estimators.cre.ranking import check_rank_options
        from graphseg.estimators.mcmc.settings import seed_from

        check_rank_options(self.draws or 1, self.level, self.bounds)
        names = ("draws", "level", "bounds", "jobs", "scheduler")
        return {name: getattr(self, name) for name in names} | {"rng": seed_from(self.seed)}


@dataclass(frozen=True)
class ComponentFlags:
    """The fields of `ComponentRules`."""

    poverty_ratio: float = _component("R", "Income under R poverty lines is low.", 1.3)
    caregivers: int = _component("N", "At most N members of working age are too few.", 1)
    persons_per_room: float = _component("R", "More than this is crowded.", 0.75)
    full_time_hours: float = _component("H", "The least full-time work in a week.", 35)
    full_year_weeks: float = _component("W", "The least year-round work.", 50)
    old_age: int = _component("YEARS", "This age or more is old.", 65)
    broadband: str = _component(
        "A,B", "What counts, of HISPEED, BROADBND and SATELLITE.", "HISPEED"
    )

    def keywords(self) -> dict[str, Any]:
        """Return these as the library takes them."""
        return vars(self) | {"broadband": tuple(split_list(self.broadband.upper(), "--broadband"))}


@dataclass(frozen=True)
class CompositeFlags:
    """The choices of the composite step."""

    min_sample: int = model_option(
        "N", "Fit the variance function to samples larger than this.", 25
    )
    independent: bool = model_option("", "Take tracts as independent: fit no covariogram.")
    where: list[str] | None = WHERE

    def keywords(self) -> dict[str, Any]:
        """Return these as the library takes them."""
        return {
            "min_sample": self.min_sample,
            "covariogram": not self.independent,
            "where": self.where,
        }


@dataclass(frozen=True)
class OptionalMap(MapOptions):
    """A map that a command can do without."""

    graph: str | None = panel("Reading the map")("GRAPH", "A map of the areas.")

    def load_if_given(self) -> gs.WeightedGraph | None:
        """Read the map, if there is one."""
        return None if self.graph is None else self.read_map(self.graph)


def read_areas(reading: TableOptions, path: Path) -> pd.DataFrame:
    """Read a table, taking the column that ``--data-id`` names as its GEO_ID."""
    from graphseg.areas.keys import named_labels

    table, on = reading.read_table(path), reading.data_id
    return table if on is None else table.assign(GEO_ID=named_labels(table, on))
