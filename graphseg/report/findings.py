"""The sentences, layers and sections of a page that tell of one variable."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from graphseg import plot
from graphseg.errors import counted
from graphseg.graph.core import WeightedGraph
from graphseg.graph.weights import clustered_side
from graphseg.plot.figures.variables import DRAWN, cluster_classes
from graphseg.plot.maps.areas import area_names
from graphseg.plot.maps.classes import Scheme
from graphseg.report import Chart, Layer, Section, Table
from graphseg.report.naming import Gazetteer
from graphseg.report.tables import moran_table
from graphseg.spectral.advice import strength
from graphseg.spectral.attainable import Attainable
from graphseg.spectral.bounds import bounds
from graphseg.spectral.by_area import comparison_of, main_weights
from graphseg.spectral.diffusion import Diffusion, diffusion
from graphseg.spectral.local import EMPTY, LocalMoran
from graphseg.spectral.results import Moran, MoranTable

_LISTED = 10
LEVEL = 0.05
WEAK = 0.1  # a strength this near the null mean is slight, however significant
# A pattern sits on the areas that hold this share of its sum of squares. They are few up to FEW.
BULK = 0.9
FEW = 0.1
_P_VALUES = {
    "areas": {"p_sim": "p, permutation", "p_rand": "p, randomisation", "p_norm": "p, normal"},
    "counts": {"p_sim": "p, by simulation"},
}


@dataclass(frozen=True, eq=False)
class Findings:
    """A variable's results under each matrix."""

    results: MoranTable
    local: LocalMoran
    rearranged: Sequence[Attainable]  # one for each result, if they were asked for
    empty: pd.Series  # flags the areas where nobody lives, also any that were dropped
    guessed: int  # areas whose missing value came from their neighbours

    @property
    def main(self) -> Moran:
        """The result that sentences and figures use."""
        weights = main_weights([result.weights for result in self.results])
        return next(result for result in self.results if result.weights == weights)

    @property
    def main_rearranged(self) -> Attainable | None:
        """Its rearrangements, if they were asked for."""
        return next((r for r in self.rearranged if r.weights == self.main.weights), None)

    @property
    def label(self) -> str:
        """What the values are."""
        name, total = self.main.variable, self.main.total
        return name if total is None else f"{name} as a share of {total}"

    @property
    def spec(self) -> str:
        """How a table writes them."""
        return "" if self.main.total is None else ".1%"


def plain_findings(findings: Findings, graph: WeightedGraph, by: Any = None) -> list[str]:
    """Say whether a variable is clustered, how strongly, and where."""
    result, clusters = findings.main, findings.local.cluster.reindex(graph.ids)
    said = _verdict(result, findings.label)
    if len(said) > 1 and findings.local.permutations:
        gazetteer = Gazetteer(graph, np.ones(graph.n), by)
        for kind, word in (("HH", "High"), ("LL", "Low")):
            if (areas := (clusters == kind).to_numpy()).any():
                where = gazetteer.where(areas)
                said.append(
                    f"{word} values of {result.variable} cluster in {counted(areas.sum(), 'area')}"
                    + (f", mostly in {where}." if where else ", across the map.")
                )
    return said


def variable_layers(findings: Findings, graph: WeightedGraph, scheme: Scheme) -> Iterator[Layer]:
    """Yield a variable's values, its clusters and any rearrangements."""
    result, local = findings.main, findings.local
    values = result.values.reindex(graph.ids)
    style: dict[str, Any] = {"percent": result.total is not None, "scheme": scheme}

    def choice(shown: str) -> dict[str, str]:
        return {"Variable": findings.label, "Show": shown}

    yield Layer(values, findings.label, choice=choice("Values"), empty=findings.empty, **style)
    if local.permutations:
        classes, colors = cluster_classes(local)
        yield Layer(
            classes.reindex(graph.ids),
            f"Local clusters of {findings.label}",
            choice=choice("Clusters"),
            colors=colors,
            details={findings.label: values.mask(findings.empty)},
            empty=findings.empty,
            percent=style["percent"],
        )
    if found := findings.main_rearranged:
        ends = [(found.upper_pattern, found.upper), (found.lower_pattern, found.lower)]
        words = zip(ends[:: clustered_side(found.weights)], ("most", "least"), strict=True)
        for (pattern, I), word in words:
            yield Layer(
                pattern.reindex(graph.ids),
                "Rearranged, not observed",
                f"The {word} clustered arrangement found: I = {I:z.4f} under {found.weights}.",
                choice=choice(f"Rearranged: {word} clustered"),
                **style,
            )


def variable_sections(findings: Findings, *, areas: int, named: bool = False) -> list[Section]:
    """Return a variable's results on a map of so many areas, and then the areas behind them."""
    suffix, local = f" for {findings.main.variable}" * named, findings.local
    clusters = _describe_clusters(local) if local.permutations else None
    tables = _contribution_table(findings), _discrepancy_table(findings)
    return [
        Section(f"Results{suffix}", _result_blocks(findings, areas)),
        Section(f"The areas that matter most{suffix}", [clusters, *tables]),
    ]


def _result_blocks(findings: Findings, areas: int) -> list[Any]:
    result, values = findings.main, findings.main.values
    walk = diffusion(values, result.graph)
    left_out = f"These results are for the {result.n:,} areas with a value, and their own range."
    shuffled = {
        "areas": "Moran's I with the values shuffled among the areas.",
        "counts": "Moran's I with no pattern, when each area keeps its population.",
    }
    ends = [(found.lower, found.upper) for found in findings.rearranged]
    reach = pd.DataFrame(ends, columns=["attainable_lower", "attainable_upper"])
    rows = findings.results.to_frame().join(reach)
    blend = "The variable as a blend of the map's modes, each of which has its own I."
    return [
        _describe_test(result),
        None if np.isnan(result.position) else _describe_range(result, findings.main_rearranged),
        left_out if result.n < areas else None,
        " ".join(_describe_filling(result, findings.guessed)),
        moran_table(rows, {"weights": "Weights"}, "", **_P_VALUES[result.null]),
        f"Geary's c, which is below 1 where neighbours are alike, is {result.geary:.4f}. The H¹ "
        f"norm, which unlike I grows with the size of the differences, is {result.h1:,.4f}; "
        f"centred and per area, which is the form to compare, it is {result.h1_centered:,.4f}. "
        + _describe_diffusion(walk),
        Chart(plot.ranges(findings.results), "The observed I in the range that the map allows."),
        Chart(plot.moran_scatter(result), "Each area against its neighbours. The slope is I."),
        Chart(plot.permutations(result), shuffled[result.null]) if result.permutations else None,
        Chart(plot.profile(values, result.graph, weights=result.weights), blend),
        Chart(plot.diffusion(walk), "A segregated pattern fades slowly."),
    ]


def _largest(graph: WeightedGraph, rows: pd.DataFrame, spec: str, caption: str) -> Table:
    """Tabulate the areas in which the last column is largest. `spec` formats the values."""
    size = rows.iloc[:, -1].abs()
    top = np.argsort(-size.to_numpy(), kind="stable")[: min(_LISTED, size.count())]
    # The largest gets three digits, and the rest as many decimals, so that the points line up.
    decimals = max(4, 2 - int(np.floor(np.log10(size.max() or 1.0))))
    table = rows.iloc[top].copy()
    table.insert(0, "Area", area_names(graph, top))
    formats = {"Value": spec, "Neighbours' mean": spec, size.name: f".{decimals}f"}
    return Table(table, caption, formats)


def _contribution_table(findings: Findings) -> Table:
    local = findings.local
    rows = pd.DataFrame({"Value": local.values, "Neighbours' mean": local.lag})
    rows["Part in I"] = local.contribution.mask(local.cluster == EMPTY)
    caption = f"The largest parts in I under {local.weights}. All parts sum to {local.I:z.4f}."
    return _largest(local.graph, rows, findings.spec, caption)


def _discrepancy_table(findings: Findings) -> Table | None:
    found = comparison_of(findings.main)
    if found.D.max() < 1e-12:  # on a regular map the two matrices agree
        return None
    rows = pd.DataFrame({"Value": found.values, "Degree": found.degrees, "D": found.D})
    caption = (
        f"Where the choice of weights matters most. I is {found.I[0]:z.4f} under A and "
        f"{found.I[1]:z.4f} under M; D is the gap between an area's parts in the two."
    )
    return _largest(findings.main.graph, rows, findings.spec, caption)


def _verdict(result: Moran, label: str) -> list[str]:
    """Say whether a variable is clustered, and if it clearly is, how strongly."""
    if np.isnan(result.position):
        return [f"On this map every variable has I = {result.I:z.4f}, so I says nothing about it."]
    if (p := _p(result)) is None:
        return [f"{label} is not tested, since a test of counts needs random draws."]
    if not p <= LEVEL:
        kind = "" if result.alternative == "two-sided" else " of the kind that was tested for"
        return [f"{label} shows no clear spatial pattern{kind}: no more than chance could give."]
    size = strength(result.I, result.EI, result.lower, result.upper, result.weights)
    weakly = "only weakly " if abs(size) < WEAK else ""
    kind, how = ("clustered", "are more alike") if size > 0 else ("dispersed", "differ more")
    return [
        f"{label} is {weakly}{kind}: neighbours {how} than chance would make them.",
        f"The pattern's strength is {abs(size):.2f}, on a scale from 0 for none to about 1 for the "
        f"strongest. Under {WEAK} is weak.",
    ]


def _p(result: Moran) -> float | None:
    """Counts without draws get none, since the z-test finds too many patterns in them."""
    if result.permutations:
        return result.p_sim
    return None if result.null == "counts" else result.p_rand


def _describe_test(result: Moran) -> str:
    """Give I, and how surely it differs from no pattern."""
    drawn = f"{result.permutations:,} random {DRAWN[result.null]}"
    source, p = drawn if result.permutations else "a z-test", _p(result)
    test = "" if p is None else f" (p = {p:.3g}, {result.alternative}, from {source})"
    text = (
        f"Under {result.weights}, Moran's I is {result.I:z.4f}, where no pattern at all would "
        f"give about {result.EI:z.4f}{test}."
    )
    if result.null == "counts":
        text += " That allows for each area's population, since small areas vary more by chance."
    return text


def _describe_range(result: Moran, rearranged: Attainable | None) -> str:
    """Say what I could have been, and whether the range's clustered end is a fair yardstick."""
    text = f"This map allows an I from {result.lower:z.4f} to {result.upper:z.4f}."
    ends = bounds(result.graph, weights=result.weights)
    mode = ends.upper_mode if clustered_side(result.weights) > 0 else ends.lower_mode
    if few := few_areas(mode):
        text += (
            f" The clustered end needs a pattern that sits on about {counted(few, 'area')}, so it "
            "is no yardstick for a real variable."
        )
    if rearranged is not None:
        how = "in all" if rearranged.exhaustive else "in a search; the limits are found, not proved"
        text += (
            f" These same values, rearranged, reach from {rearranged.lower:z.4f} to "
            f"{rearranged.upper:z.4f} {how}."
        )
    return text


def few_areas(mode: pd.Series) -> int:
    """Give the number of areas that a pattern sits on, or 0 if it is spread widely."""
    falling = np.sort(mode.to_numpy() ** 2)[::-1]
    count = int(np.searchsorted(falling.cumsum(), BULK * falling.sum())) + 1
    return count if count <= FEW * len(mode) else 0


def _describe_filling(result: Moran, guessed: int) -> Iterator[str]:
    """Say what became of the empty areas, and of the `guessed` ones, whose value was missing."""
    if empty := int(result.empty.sum()):
        yield (
            f"In {counted(empty, 'area')} the value is taken from the neighbours, since nobody "
            "lives there. The map shows them in grey. Filling them makes neighbours look alike."
        )
        if result.null == "counts":
            yield "The test allows for that, by filling every random population too."
        if not np.isnan(result.I_without_empty):
            yield f"Without the empty areas, I is {result.I_without_empty:z.4f}."
    if guessed:
        yield (
            f"In {counted(guessed, 'area')} a missing value is taken from the neighbours, which by "
            "itself makes the map look a little more clustered."
        )


def _describe_diffusion(walk: Diffusion) -> str:
    """Say how long the pattern survives mixing."""
    start = "If areas kept mixing with their neighbours,"
    if walk.half_life is not None:
        return f"{start} half the variance would be gone after {counted(walk.half_life, 'step')}."
    steps, left = counted(walk.variance.index[-1], "step"), walk.variance.iloc[-1]
    return f"{start} {left:.0%} of the variance would still be left after {steps}."


def _describe_clusters(local: LocalMoran) -> str:
    """Count the areas in each kind of cluster."""
    found = local.cluster.value_counts()
    rate = f"At a false-discovery rate of {local.fdr:.0%},"
    if not found[["HH", "LL", "HL", "LH"]].any():
        text = f"{rate} no single area stands out."
        if local.max_permutations * local.fdr < 2 * local.p_sim.count():
            text += (
                f" With at most {local.max_permutations:,} draws for an area, the test can miss "
                "small clusters; more make it sharper."
            )
        return text
    return (
        f"{rate} the test finds {counted(found['HH'], 'area')} in clusters of high values, "
        f"{found['LL']:,} in clusters of low values, and "
        f"{counted(found['HL'] + found['LH'], 'outlier')} among unlike neighbours."
    )
