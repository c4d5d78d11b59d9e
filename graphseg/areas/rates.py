"""Tell amounts, which add up, from rates, means and medians, which do not."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Mapping

import numpy as np

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Za-z][a-z]*|\d+|%")
_PERCENT_WORDS = {"%", "pct", "perc", "percent", "percentage", "share", "prop", "proportion"}
_PERCENT_WORDS |= {"frac", "fraction", "rate", "anteil", "prozent", "quote", "pourcentage", "taux"}
_PERCENT_WORDS |= {"porc", "porcentaje", "porcentagem", "percentual", "percentuale", "tasa", "taxa"}
_PERCENT_CODE = re.compile(
    r"(?:\w+_\d{3,4}|PRED\d+_)P[EM]|[EM]P_\w+|(?:pct|percent)[a-z]{3,}\d*|[a-z]{3,}pct", re.I
)
# The decennial census has tables called PCT, and maps of precincts have a column of that name.
_NO_PERCENT = re.compile(r"PCT(?:\d{1,3}[A-Z]?_?\d{3}N?)?")
_MEAN_WORDS = {"median", "mean", "avg", "average", "density", "ratio", "index", "score", "rank"}
_MEAN_WORDS |= {"per", "percapita", "percentile", "prevalence", "incidence", "rate", "mhi"}
_MEAN_WORDS |= {"decile", "pci", "dens", "popdens", "mediana", "promedio", "moyen", "moyenne"}
# Short names for medians, and the ACS's usual tables of medians, means and indices.
_MEAN_CODE = re.compile(
    r"(?:med(?:ian)?|avg|mean)_?(?:hh|fam)?_?(?:inc|age|rent|val|home|house).*|(?:hh_?)?income"
    r"|B(?:01002|190(?:13|19|49|8[013])|19113|19202|19301|19326|200(?:02|04|17)"
    r"|250(?:10|18|35|5[789]|64|71|7[678]|88|92)|2510[35]|25119)[A-I]?_.*",
    re.IGNORECASE,
)
_PEOPLE = re.compile(r"pop|tot|person|people|household|resident|birth|enrol|student", re.IGNORECASE)
_AMOUNT = re.compile(
    r"count(?![ry])|vote|case|death|^n(?:um)?(?:_|$)|sampl|respond|survey|interview", re.I
)
# Amounts that need not grow with the population.
_EXTENT = re.compile(r"expected|area(?:_?(?:sq)?_?(?:k?m|mi|ha|ft)\w*|\d*)$|a(?:land|water)", re.I)
# On fewer rows, numbers may be alike by chance.
ENOUGH_ROWS = 12
# Counts differ between areas by more than this share of their mean. Ages and scores do not.
_LEAST_SPREAD = 0.25
# Smaller whole numbers count things of which every area has a few, such as seats or schools.
_LEAST_LEVEL = 10
_MOST_PARTS, _FEWEST_WHOLES = 20, 6


def name_words(name: Hashable) -> list[str]:
    """Return the words and numbers of a column's name, in lower case."""
    return [word.casefold() for word in _WORD.findall(str(name))]


def is_percent_name(name: Hashable) -> bool:
    """Whether a name says that a column is a share. ``below_200_pct_poverty`` does not."""
    words = name_words(name)
    is_named = _PERCENT_CODE.fullmatch(str(name)) or any(
        word in _PERCENT_WORDS and not (before.isdigit() and len(before) < 4)
        for before, word in zip(["", *words], words, strict=False)
    )
    return bool(is_named) and not _NO_PERCENT.fullmatch(str(name))


def is_mean_name(name: Hashable) -> bool:
    """Whether a name says that a column is a rate, a mean, a median or the like."""
    return bool(_MEAN_WORDS.intersection(name_words(name)) or _MEAN_CODE.fullmatch(str(name)))


def is_misnamed(name: Hashable, values: np.ndarray, totals: np.ndarray) -> bool:
    """Whether a column such as ``flat_rate`` holds whole counts that follow the totals closely.

    Only the word rate is doubted, since a minority's percentage often rises with the total too.
    """
    rest = "_".join(word for word in name_words(name) if word != "rate")
    if is_percent_name(rest) or is_mean_name(rest) or "rate" not in name_words(name):
        return False
    could_count = not ((values % 1 > 0) | (values > totals)).any()
    return could_count and len(values) >= ENOUGH_ROWS and grows_with(values, totals, 0.7)


def grows_with(values: np.ndarray, totals: np.ndarray, least: float = 0) -> bool:
    """Whether areas with more people have about as much more of this, as they would of a count.

    The two must correlate by more than chance, and by more than ``least``.
    """
    known = (totals > 0) & ~np.isnan(values)
    values, totals = values[known], totals[known]
    if len(values) < 2 or not (np.ptp(values) and np.ptp(totals)):
        return False
    large = (
        totals > np.median(totals) if np.median(totals) < totals.max() else totals == totals.max()
    )
    growth = np.sqrt(totals[large].mean() / totals[~large].mean())
    if values[large].mean() < growth * values[~large].mean():
        return False
    return bool(np.corrcoef(values, totals)[0, 1] > np.clip(2.5 / len(values) ** 0.5, least, 0.8))


def parts_of_100(columns: Mapping[Hashable, np.ndarray], totals: np.ndarray) -> set[Hashable]:
    """Name the runs of columns that add up to 100 in most rows, though the totals are not 100."""
    rows = np.flatnonzero((totals > 0) & (np.abs(totals - 100) > 10))
    names = [name for name, values in columns.items() if not (values > 100).any()]
    if len(rows) < _FEWEST_WHOLES or len(names) < 2:
        return set()
    # Classes of 25 make 100 too, if their pupils are counted in four ways.
    if totals[rows].max() < min(100, 2 * totals[rows].min()):
        return set()
    rows = rows[:: len(rows) // 200 + 1]
    reached = np.nancumsum([np.zeros(len(rows)), *(columns[name][rows] for name in names)], axis=0)
    found: set[Hashable] = set()
    for width in range(2, min(len(names), _MOST_PARTS) + 1):
        # Each part may have been rounded to a whole number.
        is_whole = np.abs(reached[width:] - reached[:-width] - 100) <= np.sqrt(width)
        for start in np.flatnonzero(is_whole.mean(axis=1) > 0.9):
            if found.isdisjoint(run := names[start : start + width]):
                found.update(run)
    return found


def rate_columns(
    columns: Mapping[Hashable, np.ndarray], amounts: Collection[Hashable]
) -> list[Hashable]:
    """Name the columns of floats that must not be added up, other than the known ``amounts``.

    Whole numbers are amounts unless their name says otherwise, they are parts of 100, or they
    hardly vary while the population does. Fractions are rates, unless they grow with the
    population, as counts from a crosswalk do, or there is only their name to go by.
    """
    most = {name: np.nanmax(values, initial=0) for name, values in columns.items()}
    rates = [
        name
        for name, values in columns.items()
        if is_mean_name(name)
        or (is_percent_name(name) and (most[name] <= 101 or (values < 0).any()))
    ]
    rest = [n for n in columns if (n in amounts or n not in rates) and not _EXTENT.search(str(n))]
    named = [n for n in rest if _AMOUNT.search(str(n)) or (_PEOPLE.search(str(n)) and most[n] > 1)]
    fractions = [name for name in rest if (columns[name] % 1 > 0).any()]
    sizes = [
        n for n in rest if (most[n] > 100 or n not in fractions) and not _AMOUNT.search(str(n))
    ]
    sizes = [name for name in sizes if name in named] or sizes
    if not sizes:
        return [n for n in rates + fractions if n not in amounts and n not in named]
    people = max(sizes, key=lambda name: np.nansum(columns[name]))
    totals = columns[people]

    def is_count(name: Hashable) -> bool:
        values = columns[name]
        # Percentages rise with many a large number, but are tiny beside it or have one decimal.
        is_tiny = np.nansum(values) < np.nansum(totals) / 1000
        is_rounded = np.array_equal(values, values.round(1), equal_nan=True)
        if most[name] <= 100 and (is_tiny or is_rounded) and name not in named:
            return False
        return not (values < 0).any() and grows_with(values, totals)

    counts = [name for name in fractions if name != people and is_count(name)]
    counts += [people] * bool(counts or people in named)
    rates = [name for name in rates if not is_misnamed(name, columns[name], totals)]
    rates += [name for name in fractions if name not in counts]
    if people in named:
        parts = parts_of_100(columns, totals)
        level = [name for name in rest if _is_level(columns[name], totals)]
        # A survey may sample as many in each area, and then the counts within it hardly vary.
        for sample in set(level).intersection(named):
            level = [name for name in level if (columns[name] > columns[sample]).any()]
        whole = (name for name in rest if name not in fractions and name not in named)
        rates += [name for name in whole if name in parts or name in level]
    return [name for name in rates if name not in amounts]


def _is_level(values: np.ndarray, totals: np.ndarray) -> bool:
    """Whether small areas and large have much the same of this, as of an age or a score."""
    known = (totals > 0) & ~np.isnan(values)
    values, totals = values[known], totals[known]
    if len(values) < ENOUGH_ROWS or values.mean() < _LEAST_LEVEL:
        return False
    spread = min(_LEAST_SPREAD, totals.std() / totals.mean() / 2)
    return bool(0 < values.std() < spread * values.mean()) and not grows_with(values, totals)
