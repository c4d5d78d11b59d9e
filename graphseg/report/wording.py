"""Estimates in plain words, with limits that are never rounded onto "no difference"."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from graphseg.graph.core import WeightedGraph
from graphseg.plot.maps.areas import Mappable
from graphseg.plot.style import signed
from graphseg.report.blocks import NO_VALUE
from graphseg.report.naming import Gazetteer, listed

NAMED = 3  # areas in one sentence
_FEWEST_PLACED = 8


def direction(source: Mappable | None, flags: np.ndarray) -> str:
    """Return ", mostly in the north-east" or the like, if that is true of the flagged areas."""
    if not isinstance(source, WeightedGraph) or flags.sum() < _FEWEST_PLACED:
        return ""
    place = Gazetteer(source, np.ones(source.n)).where(flags).partition(", including")[0]
    return place and f", mostly in {place}"


def named(names: Iterable[str], values: Iterable[str], noun: str = "area") -> str:
    """List areas with their values, as "Anson (4.8) and area 37083 (3.7)"."""
    pairs = zip(map(str, names), values, strict=True)
    return listed([f"{noun} " * name[:1].isdigit() + f"{name} ({value})" for name, value in pairs])


def compared(subject: str, yardstick: str) -> tuple[str, str, str]:
    """Return the usual claims of `standouts`."""
    above, neither = f"is clearly above {yardstick}", f"is not clearly apart from {yardstick}"
    return f"{subject} {above}", "It is clearly below that", f"{subject} {neither}"


def standouts(
    rows: pd.DataFrame,
    column: str,
    level: float,
    known: pd.Series,
    claims: tuple[str, str, str],
    show: Callable[[float], str],
    source: Mappable | None = None,
) -> list[str]:
    """Say how many areas are clearly above a level and clearly below it, and name the leaders.

    `rows` has each area's ``name``, and `column` with its limits, in the order of any `source`.
    Only the `known` areas with an estimate count. The `claims` hold of an area whose whole interval
    is above `level`, of one below it, and of a map with neither. `show` writes an estimate.
    """
    known = known & rows[column].notna()
    gaps = rows[f"{column}_lower"] - level, level - rows[f"{column}_upper"]
    if not any((gap[known] > 0).any() for gap in gaps):
        return [f"{claims[2]} in any one area: the differences between areas could be chance."]
    texts = []
    for claim, gap, ascending in zip(claims[:2], gaps, (False, True), strict=True):
        clear = known & (gap > 0)
        # Going by the nearer limit keeps an area of a few people from leading on a loose estimate.
        top = rows.assign(gap=gap)[clear].nlargest(NAMED, "gap")
        count, top = clear.sum(), top.sort_values(column, ascending=ascending)
        text = f"{claim} in {f'{count:,}' if count else 'none'} of the {known.sum():,} areas"
        if count:
            names = named(top["name"], map(show, top[column]))
            lead = ": " if count <= NAMED else ". The clearest are "
            text += direction(source, clear.to_numpy()) + lead + names
        texts.append(text + ".")
    return texts


def apart(number: float, null: float | None, places: int, kind: str = "f") -> str:
    """Write a number to so many decimals, or as many more as tell it from the `null` value.

    Examples
    --------
    >>> apart(1.0021, 1, 2), apart(-0.00004, 0, 1, "%")
    ('1.002', '−0.004%')
    """
    if abs(number) >= 1e12:  # the limit of a ratio that the data hardly bound
        return signed(number, ".1e")
    while True:
        spec = f",.{places}{kind}"
        if null is None or number == null or places > 20 or np.isnan(number):
            return signed(number, spec)
        if (text := signed(number, spec)) != signed(null, spec):
            return text
        places += 1


def decimals(lower: float, upper: float, kind: str = "f") -> int:
    """Return the decimals that give an interval's width two digits, and a positive limit one."""
    width = min(upper - lower, 10 * lower if lower > 0 else np.inf) * (100 if kind == "%" else 1)
    return int(np.clip(1 - np.floor(np.log10(width)), 0, 12)) if 0 < width < np.inf else 2


def limits_of(frame: pd.DataFrame, name: str) -> tuple[str, str]:
    """Name an estimate's limits. Those of ``a_b`` are ``a_b_lower``, ``a_lower`` or ``lower``."""
    prefixes = (f"{name}_", f"{name.rpartition('_')[0]}_")
    prefix = next((prefix for prefix in prefixes if f"{prefix}lower" in frame), "")
    return f"{prefix}lower", f"{prefix}upper"


def with_intervals(
    frame: pd.DataFrame,
    name: str = "mean",
    places: int | None = None,
    kind: str = "f",
    null: float | None = 0,
) -> list[str]:
    """Write a column as "1.06 (1.002 to 1.13)", by default to the digits that its width allows."""
    texts = []
    for value, lower, upper in frame[[name, *limits_of(frame, name)]].to_numpy(float):
        digits = decimals(lower, upper, kind) if places is None else places
        text = apart(value, None if lower <= (null or 0) <= upper else null, digits, kind)
        if upper > lower:
            text += f" ({apart(lower, null, digits, kind)} to {apart(upper, null, digits, kind)})"
        texts.append(NO_VALUE if np.isnan(value) else text)
    return texts


def in_words(value: float, lower: float, upper: float, places: int | None, kind: str = "f") -> str:
    """Write one estimate and its interval for a sentence."""
    row = pd.DataFrame({"mean": [value], "lower": lower, "upper": upper})
    return with_intervals(row, "mean", places, kind)[0].replace("(", "(95% interval ")


def rose_or_fell(lower: float, upper: float) -> str:
    """Return the verb for a change with these limits."""
    return "rose" if lower > 0 else "fell" if upper < 0 else "did not clearly rise or fall"


def higher_or_lower(ratio: float, lower: float, upper: float, against: str = "") -> str:
    """Put a ratio and its interval as "6% higher (95% interval 0.2% to 13% higher)".

    If the interval holds 1, the estimate's own direction would mislead, and is left out.
    """

    def words(r: float) -> tuple[str, str]:
        if r >= 3:
            return f"{r:,.1f}" if r < 1e6 else f"{r:.1e}", "times as high"
        places = int(upper - lower < 0.02)
        return apart(abs(r - 1), 0 if r > 0.5 else 1, places, "%"), "higher" if r >= 1 else "lower"

    (first, way), last = map(words, (upper, lower) if upper < 1 else (lower, upper))
    size, form = last if lower <= 1 <= upper else words(ratio)
    than = f" {'as' if form.startswith('times') else 'than'} {against}" * bool(against)
    if lower <= 1 <= upper:
        return f"between {first} {way} and {size} {form}{than} (95% interval)"
    span = f"{first}{f' {way}' * (way != last[1])} to {' '.join(last)}"
    return f"{size} {form}{than} (95% interval {span})"


def interval_text(lower: float, upper: float, spec: str) -> str:
    """Return an interval in words."""
    ends = (lower,) if lower == upper else (lower, upper)
    return " to ".join(signed(end, spec) for end in ends) if np.isfinite(lower + upper) else ""


def percent(share: float) -> str:
    """Return a share with enough digits to tell a small one from none."""
    return f"{share:.{1 if share >= 0.001 or share <= 0 else 1 - int(np.log10(100 * share))}%}"


def whole_percent(share: float) -> str:
    """Return a share in whole points, unless that would make it none or all."""
    return percent(share) if 0 < share < 0.01 or 0.99 < share < 1 else signed(share, ".0%")


def rounded(people: float) -> str:
    """Return a number of people to two digits."""
    return f"{float(f'{people:.2g}'):,.0f}"
