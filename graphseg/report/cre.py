"""The pages of Community Resilience Estimates and of their ranks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from graphseg.areas.census_ids import plain_id
from graphseg.estimators.cre import Analysis, Estimates, Ranking
from graphseg.estimators.cre.checks import summary_tables
from graphseg.estimators.cre.ranking import listable
from graphseg.estimators.cre.terms import DISCLAIMER, GROUP_NAMES, GROUPS
from graphseg.graph.core import GraphLike
from graphseg.plot.figures import cre as figures
from graphseg.plot.maps.areas import area_names
from graphseg.report import Chart, Layer, Map, Notice, Page, Section, Table
from graphseg.report.naming import title_of_ids
from graphseg.report.tables import Columns, moran_table, tabulate
from graphseg.report.wording import NAMED, compared, named, standouts

_MEANING = (
    "The share of people with three or more of ten risks, or components of social vulnerability, "
    "such as low income, a disability or no vehicle."
)
_CLEARLY = (
    "A share is called clearly above or below another figure where the gap exceeds its 90% margin "
    "of error. Areas with very few people are not counted."
)
_SYNTHETIC_ONLY = (
    "These estimates are synthetic only. The survey names PUMAs and not tracts, so each tract has "
    "its PUMA's rates by age and race. Differences inside a PUMA come from demography alone, and "
    "there are no margins of error and no ranks."
)
_TABLE_CAPTIONS = {
    "standard_errors": "Table 1. Standard errors of the direct rates, from the replicate weights "
    "and from the variance function (GVF).",
    "estimates": "Table 2. Direct, synthetic and composite rates, over the tracts with a sample.",
    "cvs": "Table 3. Coefficients of variation, over the tracts whose direct rate is above zero.",
}
_WORDS = {"gvf": "GVF", "sd": "SD", "p25": "P25", "p75": "P75", "mean": "Mean", "median": "Median"}
_RANKS: Columns = {
    "name": "Area",
    "PRED3_PE": "3+ components (%)",
    "PRED3_PM": "Margin",
    "rank": "Rank",
    "rank_lower": "Lower",
    "rank_upper": "Upper",
    "percentile": "Percentile",
}


def cre_page(
    result: Analysis | Estimates, graph: GraphLike | None = None, *, simulated: bool = False
) -> Page:
    """Return the page of an analysis, with its maps on its graph or else on the tracts' centres."""
    analysis = result if isinstance(result, Analysis) else Analysis(result)
    estimates = analysis.estimates
    graph = analysis.graph if graph is None else graph
    whole, tracts, figure = estimates.nation.iloc[0], estimates.tracts, None
    if graph is None and estimates.details["latitude"].isna().all():
        names = estimates.details.reindex(columns=["NAME"]).assign(GEO_ID=tracts.index)
        tracts, base = tracts.assign(name=figures.area_labels(names)), None
    else:
        tracts, base = figures.mapped_tracts(estimates, graph)
        tracts = tracts.assign(name=list(map(plain_id, area_names(base, short=True))))
        figure = Map(base, _layers(estimates, tracts))
    margin = "" if estimates.synthetic_only else f", give or take {whole['PRED3_PM']:.1f} points"
    people, share = whole["POPUNI"], whole["PRED3_PE"]
    findings = [f"Of {people:,.0f} people, {share:.1f}% have three or more risks{margin}."]
    if estimates.synthetic_only:
        top = tracts[listable(tracts["POPUNI"])].nlargest(NAMED, "PRED3_PE")
        highest = named(top["name"], map("{:.0f}%".format, top["PRED3_PE"]))
        findings.append(
            f"Judged by their people's ages and races, with no margin of error, the share is "
            f"highest in {highest}."
        )
        sections: list[Section | None] = [_summary(estimates), _about(Notice(_SYNTHETIC_ONLY))]
    else:
        findings += _standouts(tracts, share, "the overall", base)
        sections = [
            _summary(estimates),
            _ranks("County ranks", analysis.county_ranks),
            _ranks("Tract ranks", analysis.tract_ranks),
            _about(_CLEARLY),
            _precision(estimates),
            _spatial_errors(analysis),
            _document_tables(estimates),
        ]
    title = _title(estimates.details.get("NAME"), estimates.tracts.index, "", simulated)
    return Page(title, sections, _MEANING, findings, figure)


def rank_page(ranking: Ranking, source: str = "", *, simulated: bool = False) -> Page:
    """Return the page of a ranking."""
    rows = ranking.table.dropna(subset="rank")
    rows = rows.assign(name=figures.area_labels(rows), POPUNI=rows["POPUNI"].astype(float))
    level, yardstick = rows["PRED3_PE"].median(), "the middle area's"
    if rows["POPUNI"].notna().all():
        level, yardstick = np.average(rows["PRED3_PE"], weights=rows["POPUNI"]), "the overall"
    first = ranking.most_vulnerable(1).iloc[0]
    findings = [
        *_standouts(rows, level, yardstick),
        "The order is unsure: the area at the top of the list could truly be behind as many as "
        f"{ranking.ranked - first['rank_lower']:,} others."
        * bool(first["rank_lower"] < ranking.ranked),
    ]
    title = _title(rows["NAME"], rows["GEO_ID"], source, simulated)
    sections = [_ranks("Ranks", ranking, chart=False), _about(_CLEARLY)]
    chart = Chart(figures.cre_ranks(ranking), "The most vulnerable areas; rank 1 is the least.")
    return Page(title, sections, _MEANING, findings, chart)


def _title(names: pd.Series | None, ids: Any, source: str, simulated: bool) -> str:
    place = "" if names is None else figures.shared_place(names)
    place = "a simulated country" if simulated else place or title_of_ids(ids, source)
    return f"Social vulnerability in {place}"


def _standouts(rows: pd.DataFrame, level: float, whose: str, base: Any = None) -> list[str]:
    share, margin = rows["PRED3_PE"], rows["PRED3_PM"]
    rows = rows.assign(share=share, share_lower=share - margin, share_upper=share + margin)
    claims, known = compared("The share", f"{whose} {level:.1f}%"), listable(rows["POPUNI"])
    return standouts(rows, "share", level, known, claims, "{:.0f}%".format, base)


def _about(text: str | Notice) -> Section:
    return Section("How this was worked out", [text, Notice(DISCLAIMER)])


def _summary(estimates: Estimates) -> Section:
    total = estimates.nation.iloc[0]
    headings = {"E": "People", "M": "Margin", "PE": "Percent", "PM": "Margin (points)"}
    table = pd.DataFrame({"Components": GROUP_NAMES})
    for suffix, heading in headings.items():
        table[heading] = [float(total[f"PRED{group}_{suffix}"]) for group in GROUPS]
    formats = dict(zip(headings.values(), (",.0f", ",.0f", ".2f", ".2f"), strict=True))
    caption = "Margins are at 90%, and take counties as independent, which makes them narrow."
    caption *= not estimates.synthetic_only
    return Section("All tracts together", [Table(table.dropna(axis=1), caption, formats)])


def _layers(estimates: Estimates, tracts: pd.DataFrame) -> Iterator[Layer]:
    for group in GROUPS[::-1]:
        details = {"People": tracts["POPUNI"]}
        if not estimates.synthetic_only:
            details["90% margin"] = tracts[f"PRED{group}_PM"] / 100
        share, options = figures.map_layer(tracts, group, margin=False)
        yield Layer(share, details=details, **options)
    if not estimates.synthetic_only:
        margin, options = figures.map_layer(tracts, "3", margin=True)
        yield Layer(margin, caption="Margins are widest where few people responded.", **options)


def _ranks(title: str, ranking: Ranking | None, chart: bool = True) -> Section | None:
    if ranking is None or ranking.ranked < 2:
        return None
    top = ranking.most_vulnerable(ranking.ranked)
    top = top.assign(name=figures.area_labels(top)).rename(columns={"GEO_ID": "id"})
    blocks = [
        tabulate(top, _RANKS, "The highest shares first, with 90% margins in points.", ".2f"),
        Chart(figures.cre_ranks(ranking), "The most vulnerable areas.") if chart else None,
        Chart(figures.cre_ranks(ranking, top=None), "Bounds across the whole ranking."),
        f"Rank 1 of {ranking.ranked:,} is the lowest share of people with three or more "
        f"components. An area's bounds hold at least {ranking.level:.0%} of its ranks in "
        f"{ranking.draws:,} draws; where two areas' bounds overlap widely, their order means "
        "little. Equal shares get the same rank, and areas with no people get none.",
        ranking.caution,
        ranking.correlation and f"Correlation inside counties: {ranking.correlation}.",
    ]
    return Section(title, blocks)


def _precision(estimates: Estimates) -> Section:
    gvf, layers = estimates.variance_function, estimates.layers
    assert gvf is not None and layers is not None
    tracts = estimates.details[estimates.details["POPUNI"] > 0]
    negative = layers.index[(layers["moment_estimate"] <= 0) & (layers["sampled_tracts"] > 0)]
    headings = ["Layer", "Tracts with a sample", "Moment estimate", "MSE used", "F"]
    text = (
        f"A direct rate's variance is {gvf.constant:.3g} × R(1 − R) × n^{gvf.exponent:.3f}, "
        f"fitted to {gvf.tracts:,} tracts. The synthetic rate gets a median weight of "
        f"{tracts['weight'].median():.2f}. Tracts with people but no sample, which take it "
        f"whole: {(tracts['sample_size'] == 0).sum():,}."
    )
    rough = "and its standard error stands in for it. Treat that layer's margins as rough."
    notes = [Notice(f"The synthetic MSE of layer {k} came out negative, {rough}") for k in negative]
    chart = Chart(figures.cre_margins(estimates), "Median margins, with their quartiles shaded.")
    caption = "The mean squared error of synthetic rates in urban (H) and other (L) tracts."
    table = Table(layers.reset_index().set_axis(headings, axis=1), caption)
    return Section("Margins", [text, *notes, chart, table])


def _spatial_errors(analysis: Analysis) -> Section:
    blocks: list[Any] = []
    covariogram = analysis.estimates.covariogram
    if covariogram is not None and len(covariogram.bins):
        curves = covariogram.curves.reset_index().set_axis(["Pair", "V", "k (miles)", "β"], axis=1)
        blocks += [
            "Where nearby tracts' synthetic rates err in the same direction, the margins of their "
            "totals widen.",
            Chart(figures.cre_covariogram(analysis.estimates), "Bins (dots) and fitted curves."),
            Table(curves, "The covariance at D miles is V / (1 + D²/k²)^β."),
        ]
    if analysis.layer_check is not None:
        caption = (
            "Moran's I of direct minus synthetic rates, under P. If the layers caught all the "
            "spatial pattern, those differences would be noise."
        )
        keys: Columns = {"group": "Components"}
        blocks.append(moran_table(analysis.layer_check, keys, caption, p_rand="p"))
    return Section("Spatial pattern in the errors", blocks)


def _document_tables(estimates: Estimates) -> Section:
    blocks: list[Any] = ["These follow Tables 1 to 3 of the Bureau's technical documentation."]
    for name, table in summary_tables(estimates).items():
        table = table.rename(columns=lambda c: " ".join(_WORDS.get(w, w) for w in c.split("_")))
        formats = dict.fromkeys(table.columns, ".3f")
        table = table.rename_axis("Components").reset_index()
        blocks.append(Table(table, _TABLE_CAPTIONS[name], formats))
    return Section("Direct, synthetic and composite", blocks)
