"""The page of a CAR model of one count."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from graphseg.estimators.car.fit import CarFit
from graphseg.estimators.health import summaries
from graphseg.estimators.mcmc.summaries import INTERVAL
from graphseg.plot.figures.health import period_rates, ratio_name
from graphseg.plot.maps.areas import area_names
from graphseg.report import Chart, Items, Layer, Map, Page, Section, Table, exposure, wording
from graphseg.report import fit as shared
from graphseg.report.blocks import cell_text
from graphseg.report.naming import listed, place_title
from graphseg.report.tables import BRACKETS, RATIO, Columns, Interval, moran_table, tabulate
from graphseg.report.wording import higher_or_lower

_MAPPED_PERIODS = 12
_CHANCE: dict[str, Any] = {"scale": "diverging", "center": 0.5, "limits": (0, 1), "percent": True}
_ESTIMATED = " Cases include estimates of the suppressed."


class _Rates:
    """A fit's areas in each of its `periods`, with rates in the unit that a reader expects."""

    def __init__(self, fit: CarFit) -> None:
        self.fit, self.graph, self.is_relative = fit, shared.map_of(fit), "expected" in fit.areas
        overall = summaries.overall_rates(fit).astype(float)
        units = [1] if self.is_relative else [100, 1000, 100_000]
        self.per = next((per for per in units if overall.mean() * per >= 1), units[-1])
        self.overall, self.level = overall * self.per, fit.options["threshold"] * self.per
        self.noun, self.unit = ("risk", "") if self.is_relative else ("rate", f" per {self.per:,}")
        self.label = "Relative risk" if self.is_relative else f"Rate{self.unit}"
        self.yardstick = f"{self.level:,.3g}{self.unit}"
        if self.is_relative:
            self.yardstick = f"{self.level:g} times " * (self.level != 1) + "the expected level"
        self.when = f" in {fit.periods[-1]}" if fit.periods else ""
        rows = self.scaled(fit.areas.assign(size=summaries.denominators(fit), cases=_cases(fit)))
        names, n = area_names(self.graph, short=True), self.graph.n
        self.periods = [
            rows.iloc[first : first + n].set_axis(self.graph.ids).assign(name=names)
            for first in range(0, len(rows), n)
        ]

    def scaled(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(**table.filter(regex="^(raw|rate)") * self.per)

    def columns(self, heading: str) -> Columns:
        """Give what the table and the map say of each area."""
        size = "Expected" if self.is_relative else "Total"
        rate = heading, Interval(null=self.level)
        return {"rate": rate, "raw": "Unsmoothed", "cases": ("Cases", ",.0f"), "size": size}


def car_page(fit: CarFit) -> Page:
    """Return the page of a fit."""
    rates, options = _Rates(fit), fit.options
    tables = fit.tables if "weights" in options else summaries.summary_tables(fit)
    terms, further = shared.first_and_further(fit, list(_covariate_findings(fit, tables)))
    findings = [_overall(rates), _change(rates), *_standouts(rates), exposure.finding(fit), *terms]
    scale = "log" if options["family"] == "poisson" else "logit"
    sections = [
        _areas(rates),
        _time(rates, tables["region"]) if "region" in tables else None,
        exposure.section(fit),
        _covariates(fit, tables["covariates"], further) if "covariates" in tables else None,
        Section(shared.METHOD, [*_data(rates), shared.CLEARLY]),
        _strata(fit) if "strata" in tables else None,
        _residuals(fit, tables["residuals"]) if "residuals" in tables else None,
        *shared.closing_sections(fit, f"The rate is modelled on the {scale} scale."),
    ]
    span = f", {fit.periods[0]} to {fit.periods[-1]}" if fit.periods else ""
    subtitle = f"Cases (the column “{options['count']}”) in {rates.graph.n:,} areas{span}."
    if not rates.is_relative:
        subtitle += " The rates make no allowance for the areas' ages."
    if "strata" in options:
        source = str(options["reference"]).replace("the table", "the whole map")
        subtitle += f" The expected level is that of {source}, for people of the same "
        subtitle += f"{listed(options['strata'])}."
    subtitle += shared.conditions(options)
    title = f"Where the {rates.noun} is high in {place_title(rates.graph)}"
    figure = Map(rates.graph, _layers(rates))
    return shared.fit_page(title, subtitle, findings, figure, sections, fit.converged)


def _overall(rates: _Rates) -> str | None:
    lower, median, upper = np.quantile(rates.overall[:, -1], INTERVAL)
    start = f"Over the whole map{rates.when}, the {rates.noun}"
    if not rates.is_relative:
        return f"{start}{rates.unit} is {wording.in_words(median, lower, upper, None)}."
    if rates.fit.options.get("reference") == "the table":  # which makes it 1
        return None
    unclear = "not clearly high or low: it is " if lower <= 1 <= upper else ""
    return f"{start} is {unclear}{higher_or_lower(median, lower, upper, 'expected')}."


def _change(rates: _Rates) -> str | None:
    if not (periods := rates.fit.periods):
        return None
    lower, median, upper = np.quantile(rates.overall[:, -1] / rates.overall[:, 0], INTERVAL)
    verb, size = wording.rose_or_fell(lower - 1, upper - 1), higher_or_lower(median, lower, upper)
    return f"From {periods[0]} to {periods[-1]} the {rates.noun} {verb}: it ended {size}."


def _standouts(rates: _Rates) -> list[str]:
    def show(rate: float) -> str:
        return wording.apart(rate, rates.level, 2 if rate < 3 else 1) + " times" * rates.is_relative

    rows, yardstick = rates.periods[-1], rates.yardstick
    low, _, high = np.quantile(rates.overall[:, -1], INTERVAL)
    if not rates.is_relative and low <= rates.level <= high:
        yardstick += ", about the whole map's rate,"
    claims = wording.compared(f"The {rates.noun}{rates.when}", yardstick)
    return wording.standouts(rows, "rate", rates.level, rows["size"] > 0, claims, show, rates.graph)


def _covariate_findings(fit: CarFit, tables: Any) -> Iterator[str]:
    """Say what goes with each covariate, for a round step of about its standard deviation."""
    table = tables.get("covariates", pd.DataFrame())
    if len(table) and fit.options.get("within"):
        table = summaries.of_everyone(fit, "covariates")
    for term, row in table.iterrows():
        ratios, against = row[["ratio", "lower", "upper"]].to_numpy(float), ""
        if reference := fit.options["references"].get(term):
            name, _, level = str(term).partition("=")
            case, against = f"{name} is {level}", f"where it is {reference}"
        elif np.isnan(row["sd"]):
            case, against = f"{term} is 1", "where it is 0"
        else:
            step = float(f"{row['sd']:.0e}")
            case = f"{term} is higher by {step:,.12g}"
            ratios = row[["sd_ratio", "sd_lower", "sd_upper"]].to_numpy(float) ** (step / row["sd"])
        ratio, lower, upper = ratios
        doubt = "No clear difference" if against else f"No clear link with {term}"
        start = f"{doubt}: where" if lower <= 1 <= upper else "Where"
        size = higher_or_lower(ratio, lower, upper, against)
        yield f"{start} {case}, {exposure.risk_is(fit)} {size}."


def _layers(rates: _Rates) -> Iterator[Layer | None]:
    fit, values = rates.fit, pd.concat(rows["rate"] for rows in rates.periods)
    style: dict[str, Any] = {"colors": "YlOrRd", "limits": (values.min(), values.max())}
    caption = "Areas with few cases lean on their neighbours."
    if rates.is_relative:
        style = _around_one(values)
        caption = f"1 is the expected level, and 1.5 is half as much again. {caption}"
    count = len(rates.periods)
    for t in range(count)[::-1] if count <= _MAPPED_PERIODS else (-1, 0):
        rows = rates.periods[t]
        label = f"{rates.label} in {fit.periods[t]}" if fit.periods else rates.label
        details = dict(tabulate(rows, rates.columns(shared.INTERVAL_HEADING)).frame)
        yield Layer(rows["rate"], label, caption, details=details, **style)
    label = f"Chance of being above {rates.yardstick}{rates.when}"
    caption = "Pale areas could lie on either side."
    yield Layer(rates.periods[-1]["p_above"], label, caption, **_CHANCE)
    if fit.periods:
        trends, caption = fit.trends.set_axis(rates.graph.ids), "1.05 is a rise of 5% each time."
        details = {shared.INTERVAL_HEADING: wording.with_intervals(trends, "ratio", null=1)}
        style = _around_one(trends["ratio"])
        yield Layer(trends["ratio"], _trend_label(fit), caption, details=details, **style)
        yield Layer(trends["p_increase"], "Chance of a rising trend", **_CHANCE)
    yield exposure.layer(fit)


def _trend_label(fit: CarFit) -> str:
    return f"Trend per {'period' if isinstance(fit.periods[0], str) else fit.options['period']}"


def _around_one(ratios: pd.Series) -> dict[str, Any]:
    """A diverging scale, unless it would run below zero or all the ratios lie on one side."""
    low, high = ratios.min(), ratios.max()
    if low < 1 < high:
        reach = min(max(high - 1, 1 - low), 1)
        return {"scale": "diverging", "center": 1, "limits": (1 - reach, 1 + reach)}
    colors = "Reds" if low >= 1 else "Blues_r"
    return {"scale": "sequential", "colors": colors, "limits": (low, high)}


def _data(rates: _Rates) -> Iterator[str]:
    fit, areas, options = rates.fit, rates.fit.areas, rates.fit.options
    unit, sizes = "area-periods" if fit.periods else "areas", summaries.denominators(fit)
    hidden = areas.get("censored", np.zeros(len(areas), dtype=bool))
    if (seen := areas["count"].notna() & (sizes > 0)).any():
        against = "expected" if rates.is_relative else f"of {options['total']}"
        span = f", from {fit.periods[0]} to {fit.periods[-1]}" if fit.periods else ""
        yield (
            f"There are {areas['count'][seen].sum():,.0f} cases in the {seen.sum():,} {unit} "
            f"with a known count{span}, against {sizes[seen].sum():,.0f} {against}."
        )
    if "strata" in options:
        pooled = ", over all periods" if fit.periods and options["reference"] == "the table" else ""
        yield (
            f"Expected counts are standardised indirectly by {', '.join(options['strata'])}, at "
            f"the rates of {options['reference']}{pooled}. A relative risk of 1 means those rates."
        )
    if "strata" in options and "standard" in options:
        yield f"Direct rates are standardised to the people of {options['standard']}."
    if options.get("margins") == "used":
        yield "The counts are a survey's estimates, and its margins of error are used."
    if hidden.any():
        what = "Some strata's counts are" if "strata" in options else "The count is"
        fitted = (areas["rate"] * sizes)[hidden].sum()
        yield (
            f"{what} suppressed in {hidden.sum():,} {unit}, and taken to lie from "
            f"{_range_text(*options['censored'])}. The model puts {fitted:,.0f} cases there."
        )
    if empty := int((~seen & ~hidden).sum()):
        where = f"{empty:,} of the {len(areas):,} {unit}"
        yield f"The rate is predicted where there are no people or no data: {where}."


def _covariates(fit: CarFit, table: pd.DataFrame, further: Items | None) -> Section:
    name, within = ratio_name(fit), fit.options.get("within")
    columns = {within: within, "term": "Covariate", "ratio": ("For one unit", RATIO)}
    columns |= {"reference": "Against", "sd": "Standard deviation (SD)"}
    columns |= {"sd_ratio": ("For one SD", RATIO)}
    text = (
        f"Each {name} allows for the other terms and for the areas' own effects. They compare "
        "areas, so they show no cause, and need not hold for people."
    ) + " For a rare outcome they are close to rate ratios." * (name == "odds ratio")
    ratios = tabulate(
        table.replace({"reference": {"": None}}), columns, f"1 means no link. {BRACKETS}"
    )
    return Section(f"Covariates, as {name}s", [further, text, ratios])


def _areas(rates: _Rates) -> Section:
    columns = rates.columns(rates.label) | {"p_above": ("Chance", ".0%")} | exposure.DIRECT
    caption = f"{BRACKETS} The chance is that of being above {rates.yardstick}."
    table = shared.area_table(exposure.per_100k(rates.periods[-1]), "rate", columns, caption)
    return Section(f"The areas{rates.when}", [table])


def _cases(fit: CarFit) -> np.ndarray:
    """Give the counts, with the range of any that is suppressed."""
    counts = fit.areas["count"].to_numpy(object, copy=True)
    for k in np.flatnonzero(fit.areas.get("censored", False)):
        row, (low, high) = fit.areas.iloc[k], fit.options["censored"]
        counts[k] = _range_text(row.get("count_lower", low), row.get("count_upper", high))
    return counts


def _range_text(*ends: Any) -> str:
    return " to ".join(map(cell_text, ends))


def _time(rates: _Rates, region: pd.DataFrame) -> Section:
    fit, region = rates.fit, rates.scaled(region)
    whole: Columns = {"period": ("Period", str), "rate": (rates.label, Interval(null=rates.level))}
    whole |= {"count": "Cases", "areas": "Areas with data"}
    change = fit.changes if "changes" in fit.tables else fit.change()
    earlier = change["earlier"].iloc[0] if "earlier" in change else fit.periods[0]
    later = change["later"].iloc[0] if "later" in change else fit.periods[-1]
    ratios = change.filter(like="ratio").add_prefix("change_")
    rows = fit.trends.join(ratios).assign(name=rates.periods[0]["name"].to_numpy())
    columns: Columns = {"ratio": (_trend_label(fit), RATIO), "p_increase": ("Chance", ".0%")}
    columns["change_ratio"] = f"{later} against {earlier}", RATIO
    caption = (
        "Each area's trend, as a ratio that includes the whole map's, and the chance that it is "
        f"rising. {BRACKETS}"
    )
    blocks: list[Any] = [
        Chart(period_rates(region, rates.label), "The whole map, with its 95% interval."),
        tabulate(region, whole, _ESTIMATED * ("censored" in fit.areas)),
        shared.area_table(rows, "ratio", columns, caption),
    ]
    return Section("Periods and trends", blocks)


def _residuals(fit: CarFit, table: pd.DataFrame) -> Section:
    weights = fit.options.get("weights", "P")
    names = {"moran_i": "I", "lower": "I_lower", "upper": "I_upper"}
    rows = table.rename(columns=names | {"range_lower": "lower", "range_upper": "upper"})
    rows = rows.rename({"before": "Left out", "after": "Included"}).assign(weights=weights)
    text = (
        "With the areas' effects left out, Moran's I shows the clustering that the covariates do "
        "not explain. With them included, its 95% interval should hold the value with no pattern. "
        "If it does not, the model has missed some of the pattern."
    )
    keys: Columns = {"period": ("Period", str), "effects": "Areas' effects"}
    caption = f"Pearson residuals of the areas with data, under the weights {weights}."
    return Section("Pattern in the residuals", [text, moran_table(rows, keys, caption)])


def _strata(fit: CarFit) -> Section:
    table = fit.strata.assign(rate=fit.strata["rate"] * 1e5)
    table.columns = pd.Index(["Cases", "People", "Rate per 100,000"])
    caption = "The rates behind the expected counts." + _ESTIMATED * bool(fit.options["censored"])
    shown = table.reset_index(allow_duplicates=True)
    return Section("Strata", [Table(shown, caption, {"Cases": ",.0f", "People": ",.0f"})])
