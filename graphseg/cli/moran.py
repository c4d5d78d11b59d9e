"""``graphseg moran``: measure variables on a map."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from operator import itemgetter
from pathlib import Path
from typing import Any

import graphseg as gs
from graphseg._records import Rows
from graphseg.cli.batch import Batch
from graphseg.cli.declare import option, panel, split_list
from graphseg.cli.options import GRAPHS, MEMORY, SEED, PlaceOptions, keywords
from graphseg.cli.output import Format, area_writer, print_message, print_section, print_text
from graphseg.errors import InputError
from graphseg.graph.matrices import weight_names
from graphseg.graph.weights import reversal_sentence
from graphseg.io.atomic import check_output
from graphseg.places import over_places

# The terminal's table has these columns; CSV and JSON have all.
SHOWN = ("weights", "I", "I_without_empty", "expected", "lower", "upper", "position")
REARRANGED = ("attainable_lower", "attainable_upper")
P_VALUES = {"areas": ("p_norm", "p_rand", "p_sim", "p_exact"), "counts": ("p_sim",)}

_test, _local = panel("Tests"), panel("Local I")
ATTAINABLE = option("", "Add the least and greatest I found by rearranging the same values.")
MISSING = option("RULE", "For missing values: error, drop or neighbors.", "error")


@dataclass(frozen=True)
class InferenceOptions:
    """Which tests to make."""

    alternative: str = _test("SIDE", "two-sided, greater or less, of I itself.", "two-sided")
    permutations: int = _test("N", "Draws from the null for p_sim; 0 for none.", 999)
    max_permutations: int | None = _test(
        "N", "The most draws for an area whose local test is undecided; by default, enough."
    )
    null: str | None = _test(
        "NULL",
        "counts keeps each area's population, and is the default with --total; "
        "areas treats all areas as alike.",
    )
    empty: str | None = _test("RULE", "Where the total is 0: drop (the default), or fill it in.")

    def check(self, total: str | None) -> None:
        """Refuse what is wrong whatever the map."""
        from graphseg.spectral.inference.sequential import check_most
        from graphseg.spectral.inference.tails import check_test
        from graphseg.spectral.subjects import check_share_options

        check_test(self.alternative, self.permutations)
        check_most(self.max_permutations, self.permutations)
        check_share_options(self.empty, self.null)
        if total is None and (self.null == "counts" or self.empty == "drop"):
            option = "--null counts" if self.null == "counts" else "--empty drop"
            raise InputError(f"{option} needs each area's population. Name it with --total.")


@dataclass(frozen=True)
class MoranJob(InferenceOptions):
    """What to measure. Called on a map, it gives the rows, and writes any files for its areas."""

    value: str = option("COL[,COL]", "The columns to measure.")
    total: str | None = option("COL", "Measure each value as a share of this.")
    percent: bool = option("", "The values are percentages of the total.")
    weights: str = option(
        "LIST", "Any of A, P, L, M and M2. --local takes P, or else the first.", "A,P,L,M"
    )
    covariates: str | None = option("COL[,COL]", "Measure the residuals of a regression on these.")
    categorical: str | None = option("COL[,COL]", "Covariates whose numbers stand for categories.")
    missing: str = MISSING
    exact: bool = _test("", "Add p_exact, under normality.")
    attainable: bool = ATTAINABLE
    patterns: Path | None = option("FILE", "Write those arrangements to a .csv or .gpkg file.")
    memory: str | None = MEMORY
    seed: int | None = SEED
    local: Path | None = _local("FILE", "Write each area's results to a .csv or .gpkg file.")
    fdr: float = _local("RATE", "The false-discovery rate of its clusters.", 0.05)

    @over_places("graph")
    def __call__(self, graph: gs.WeightedGraph) -> Rows:
        from graphseg.spectral.attainable import pattern_table
        from graphseg.spectral.by_area import area_table

        options = keywords(self, InferenceOptions)
        local_tests = {"fdr": self.fdr, "max_permutations": options.pop("max_permutations")}
        options |= {"total": self.total, "percent": self.percent, "missing": self.missing}
        options |= {"weights": weight_names(self.weights), "exact": self.exact}
        for name, text in ("covariates", self.covariates), ("categorical", self.categorical):
            # The whole text may be one name that has a comma in it.
            options[name] = [text] if text in graph.data else text and split_list(text, f"--{name}")
        write_local = self.local and area_writer(self.local, graph)
        write_patterns = self.patterns and area_writer(self.patterns, graph)
        results = gs.moran(self.value, graph, rng=self.seed, **options)
        rows = results.to_frame(self.memory).to_dict("records")
        if self.attainable or write_patterns:
            found = [gs.attainable(r.values, r.graph, weights=r.weights) for r in results]
            for row, ends in zip(rows, found, strict=True):
                row.update(zip(REARRANGED, (ends.lower, ends.upper), strict=True))
            if write_patterns:
                write_patterns(pattern_table(found).reindex(graph.ids))
        if write_local:
            write_local(area_table(results.results, graph, rng=self.seed, **local_tests))
        return rows


def command(job: MoranJob, reading: PlaceOptions, batch: Batch, graphs: list[str] = GRAPHS) -> int:
    """Say how clustered each variable is, where that lies in the map's range, and how sure it is.

    Example: graphseg moran sids2 --value NWBIR74 --total BIR74
    """
    from graphseg.io.tables import TABLE_SUFFIXES
    from graphseg.spectral.advice import advice
    from graphseg.spectral.inference.tails import check_level

    weight_names(job.weights)
    job.check(job.total)
    check_level(job.fdr, "--fdr")
    files: dict[str, Any] = {
        name: check_output(path, TABLE_SUFFIXES, inputs=reading.inputs(graphs)).absolute()
        for name, path in (("local", job.local), ("patterns", job.patterns))
        if path
    }
    if files and (len(reading.maps(graphs)) > 1 or batch.out or reading.by):
        raise InputError(
            "--local and --patterns write the areas of one map. Give one GRAPH and no --out, and "
            "choose a place with --where, not --by."
        )
    if len(set(files.values())) < len(files):
        raise InputError("--local and --patterns name one file. Give each its own.")
    if (job.covariates or job.categorical) and (job.attainable or job.patterns):
        raise InputError("Residuals cannot be rearranged. Leave out --attainable or --covariates.")
    done = batch.run("moran", replace(job, **files), graphs, reading)
    done.show(batch.format, _print_table)
    for note in advice(done.measured):
        if batch.format == Format.table:
            print_text(f"Note: {note}")
        else:
            print_message("note", note)
    return done.status


def _print_table(records: Rows) -> None:
    from graphseg.spectral.inference.tails import p_text

    first = records[0]
    counts, residuals = first["null"] == "counts", "covariates" in first
    left_out = {"p_rand"} if residuals and not counts else set()
    left_out |= set() if first["permutations"] else {"p_sim"}
    left_out |= set() if any(record.get("filled") for record in records) else {"I_without_empty"}
    columns = [*SHOWN, *REARRANGED, *P_VALUES[first["null"]]]
    columns = [name for name in columns if name in first and name not in left_out]
    subject = f", residuals on {first['covariates']}" if residuals else ""
    for (name, variable, n, h1, centered), rows in itertools.groupby(
        records, key=itemgetter("graph", "variable", "n", "h1", "h1_centered")
    ):
        print_section(
            f"{name}: {variable}{subject}; {n:,} areas, h1 {h1:,.5g} ({centered:,.4g} centred)",
            [{c: p_text(row[c]) if c[:2] == "p_" else row[c] for c in columns} for row in rows],
        )
    print_text(_legend(records))


def _legend(records: Rows) -> str:
    first = records[0]
    text = "Position is 0 for no pattern and +1 at the clustered end of the range."
    if REARRANGED[0] in first:
        text += (
            " The attainable limits are for these same values, rearranged. Beyond 9 areas they "
            "are found by search, not proved."
        )
    elif "covariates" not in first:
        text += " That end may be a pattern on a few areas: --attainable gives a fairer yardstick."
    text += reversal_sentence(record["weights"] for record in records)
    if first["null"] == "counts":
        text += " Expected, position and p_sim allow for each area's population."
    return f"{text} The p-values' alternative is {first['alternative']}."
