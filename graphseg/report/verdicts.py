"""Segregation in plain sentences."""

from __future__ import annotations

import numpy as np
import pandas as pd

from graphseg.errors import counted
from graphseg.plot.figures.segregation import curve_of
from graphseg.report.naming import listed
from graphseg.report.study import Study
from graphseg.report.wording import percent, rounded, whole_percent
from graphseg.segregation.scales import Scales

LOW, HIGH = 0.3, 0.6
_LARGE = 20_000  # people, beyond which neighbourhoods hide much
CHANCE = "no more than chance could give"
MEANING = "Each figure is the share of a group that would have to move to be evenly spread."

METHODS = (
    "The figure that leads this page is the index of dissimilarity: the share of a group that "
    "would have to move for every neighbourhood to have the same mix. Even people placed at random "
    "would give it some value, so that much is taken out. The rule of thumb for high and low comes "
    "from studies of census tracts in the United States, which hold about 4,000 people. Larger "
    "neighbourhoods give lower figures, and smaller ones higher. The figures show where people "
    "live, and not why.",
    "A census counts everyone, so a 95% interval is not sampling error. It is for the value that "
    "the same local tendencies would give on average, if the place were populated over again.",
)
SMOOTHING = (
    "Neighbourhoods overlap, and have no fixed borders. People are spread over the map, from each "
    "area to its neighbours, until the map holds as many distinct neighbourhoods as its population "
    "divided by the size shown. This way of measuring is graphseg's own. Its figures fall to 0 as "
    "a neighbourhood grows to cover a whole place, and are somewhat lower on coarser areas."
)


def level(low: float, high: float) -> str:
    """Say how high a dissimilarity is, from its interval: both words, if that spans a limit."""
    if not low > 0:
        return CHANCE
    words = ("low" if end < LOW else "high" if end > HIGH else "moderate" for end in (low, high))
    return " to ".join(dict.fromkeys(words)).replace("low to high", "anywhere from low to high")


def headline(levels: pd.DataFrame, size: float) -> str:
    """Say in one sentence how segregated the groups of `Study.levels` are, at a size."""
    measured = levels.dropna(subset="estimate")
    if measured.empty:
        return "Segregation cannot be measured from these counts."
    words = pd.Series(map(level, measured["low"], measured["high"]), measured.index)
    parts = [
        f"{word} for {the_groups(list(names.index), len(levels))}"
        for word, names in words.groupby(words, sort=False)
    ]
    if len(parts) > 1:
        parts[-1] = f"and {parts[-1]}"
    start = "Between large districts, segregation" if size > _LARGE else "Segregation"
    return f"{start} is {('; ' if len(parts) > 2 else ', ').join(parts)}."


def the_groups(names: list[str], among: int) -> str:
    """Return words for some of so many groups, such as "the Black and Asian groups"."""
    if all(name.startswith(("The ", "All brackets")) for name in names):
        return listed([name[0].lower() + name[1:] for name in names])
    if len(names) == among > 1:
        return {2: "both groups", 3: "all three groups"}.get(among, f"all {among} groups")
    shown = names if len(names) < 5 else [*names[:3], f"{len(names) - 3} other"]
    return f"the {listed(shown)} group{'s' * (len(names) > 1)}"


def verdict(row: pd.Series, versus: str | None) -> str:
    """Say what one row of `Study.levels` means."""
    if pd.isna(row["estimate"]):
        return f"not measured. {row['reason']}"
    if row["low"] > 0:
        return (
            f"{whole_percent(row['estimate'])} would have to move to be spread like "
            f"{versus or 'everyone else'}."
        )
    if row["high"] < 0:
        return "spread more evenly than chance would have it."
    if row["high"] >= LOW:
        return f"too few to tell; the figure could be anything up to {whole_percent(row['high'])}."
    return "spread about as evenly as chance would have it."


def yardstick(size: float | None, mean_area: float | None = None) -> str:
    """Say what is compared, and what counts as high."""
    units = f"areas of about {rounded(mean_area)}" if mean_area else "the areas as they are drawn"
    units = f"neighbourhoods of {size:,.0f} people" if size else units + " people" * bool(mean_area)
    return (
        f"These figures compare {units}, and leave out what chance alone would give. As a rule of "
        f"thumb, under {LOW:.0%} is low and over {HIGH:.0%} is high."
    ) + " Smaller neighbourhoods would show more." * bool((size or mean_area or 0) > _LARGE)


def who_is_counted(study: Study) -> str:
    """Say how many people there are, and how many are in each group."""
    members, everyone = study.indices.members, study.indices.population
    parts = [
        f"{name}, {count:,.0f} ({percent(count / everyone)})" for name, count in members.items()
    ]
    if (rest := everyone - members.sum()) >= 0.5:
        parts.append(f"everyone else, {rest:,.0f} ({percent(rest / everyone)})")
    empty = int(study.counts.empty.sum())
    unpeopled = f" Nobody lives in {counted(empty, 'area')}." if empty else ""
    return f"The count is {everyone:,.0f} in all: {'; '.join(parts)}.{unpeopled}"


def neighbors(result: Scales, group: str, people: float) -> str:
    """Say whom a group lives among at one size, and at what size half its segregation has gone."""
    curve = curve_of(result, group)
    row = curve.loc[people]
    if not row["dissimilarity_lower"] > 0:
        return f"{group}: {_scale(curve)}"
    share, others = row["members"] / row["population"], result.versus or "everyone else"
    own, around = share + row["variance_ratio"] * (1 - share), share * (1 - row["variance_ratio"])
    return (
        f"{group}: around the average member, the group is {whole_percent(own)} of "
        f"{'the two' if result.versus else 'the people'}; around {others}, it is "
        f"{whole_percent(around)}. {_scale(curve)}"
    )


def _scale(curve: pd.DataFrame) -> str:
    finest = curve.iloc[0]
    areas = f"single areas, of about {rounded(curve.index[0])} people"
    if not finest["dissimilarity_lower"] > 0:
        return f"Between {areas}, segregation is {CHANCE}."
    start = f"Between {areas}, segregation is {whole_percent(finest['dissimilarity'])}"
    remaining = curve["dissimilarity"] / finest["dissimilarity"]
    if (remaining > 0.5).all():
        return f"{start}, and over half of that remains at {remaining.index[-1]:,.0f} people."
    after = int(np.argmax(remaining <= 0.5))
    pair = remaining.iloc[[after, after - 1]]
    half = np.exp(np.interp(0.5, pair, np.log(pair.index.to_numpy(float))))
    return f"{start}, and half of that remains at about {rounded(half)} people."


def rank_order(brackets: Study) -> str:
    """Say how much of the variation in rank lies between areas."""
    row = brackets.indices.table.set_index("index").loc["rank_order_variance_ratio"]
    if not row["lower"] > 0:
        return f"the differences in rank between areas are {CHANCE}."
    return (
        f"{whole_percent(row['adjusted'])} of the variation in rank lies between areas, and the "
        "rest among people of the same area."
    )
