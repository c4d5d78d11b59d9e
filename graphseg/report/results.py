"""The page of any result."""

from collections.abc import Callable
from typing import Any

from graphseg._records import Record
from graphseg.estimators.mcmc import Fit
from graphseg.estimators.registry import of_class
from graphseg.report import Page, Section, Table
from graphseg.report.fit import closing_sections, fit_page


def result_page(result: Any, **options: Any) -> Page:
    """Build the page of any result, fresh or loaded: the one that its command writes.

    Parameters
    ----------
    result
        A fit, an `IceChange`, a result of `cre`, or any other record, whose tables are then shown.
    **options
        A mixture takes ``areas``, the ids whose densities are drawn. CRE's estimates take
        ``graph``, the map to draw them on. A `Change` takes ``names`` for its two sides.

    Returns
    -------
    Page
    """
    return _page_of(result)(result, **options)


def _page_of(result: Any) -> Callable[..., Page]:
    # Each page imports its estimator, which takes a second or so.
    match of_class(type(result)).kind:
        case "car":
            from graphseg.report.car import car_page

            return car_page
        case ("ice" | "ice-change") as kind:
            from graphseg.report.ice import change_page, ice_page

            return ice_page if kind == "ice" else change_page
        case "multilevel":
            from graphseg.report.multilevel import multilevel_page

            return multilevel_page
        case "mixture":
            from graphseg.report.mixture import mixture_page

            return mixture_page
        case ("cre" | "cre-rank") as kind:
            from graphseg.report.cre import cre_page, rank_page

            return cre_page if kind == "cre" else rank_page
    from graphseg.report import comparison
    from graphseg.report.segregation import scales_page
    from graphseg.segregation.change import Change
    from graphseg.segregation.scales import Scales

    if isinstance(result, Change):
        return comparison.change_page
    return scales_page if isinstance(result, Scales) else tables_page


def tables_page(result: Record) -> Page:
    """Show the tables of a result that has no page of its own, and a fit's diagnostics."""
    title, *remarks = result._title().splitlines()
    sections: list[Section | None] = []
    for name, table in result._tables().items():
        if name != "parameters" or not isinstance(result, Fit):
            shown = Table(table.reset_index(drop=not any(table.index.names)))
            sections.append(Section(name.replace("_", " ").capitalize(), [shown]))
    if not isinstance(result, Fit):
        return Page(title, sections, " ".join(remarks))
    title, sections = f"Estimates of the {result.kind} model", sections + closing_sections(result)
    return fit_page(title, " ".join(remarks), [], None, sections, result.converged)
