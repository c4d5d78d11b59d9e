"""The states, counties, tracts and block groups that census ids lie in.

What kind of area an id names comes from its prefix, or from the columns beside it. Its length
counts only where neither tells, since a ZIP area has a county's five digits, and a town the ten
of a tract that lost its leading zero. Even then the ids must start with real counties, as those of
other countries do not.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Hashable
from typing import Any

import pandas as pd

from graphseg.areas.align import check_not_rounded, id_text, source_of
from graphseg.areas.census_ids import (
    DIGITS,
    PREFIX,
    PREFIXES,
    census_level,
    full_codes,
    geographies,
    one_geography,
)
from graphseg.areas.keys import table_keys
from graphseg.errors import InputError, few

# Each state's code, its letters, and the last of its counties, which have odd codes from 001.
_STATES = (
    "01AL133 02AK000 04AZ027 05AR149 06CA115 08CO125 09CT015 10DE005 11DC001 12FL133 13GA321 "
    "15HI009 16ID087 17IL203 18IN183 19IA197 20KS209 21KY239 22LA127 23ME031 24MD047 25MA027 "
    "26MI165 27MN173 28MS163 29MO229 30MT113 31NE185 32NV033 33NH019 34NJ041 35NM061 36NY123 "
    "37NC199 38ND105 39OH175 40OK153 41OR071 42PA133 44RI009 45SC091 46SD137 47TN189 48TX507 "
    "49UT057 50VT027 51VA199 53WA077 54WV109 55WI141 56WY045 60AS000 66GU000 69MP000 72PR153 "
    "78VI000"
)
STATES = {state[:2]: state[2:4] for state in _STATES.split()}
_LAST_COUNTY = {state[:2]: int(state[4:]) for state in _STATES.split()}
# The rest: boroughs, planning regions, independent cities, islands, and counties that came later.
_OTHER_COUNTIES = (
    r"02[0-2]..|091.0|51[5-8]..|(?:24|29|32)510|600[1-5]0(?:9|$)|66010|69[01]..|780[1-3]0"
    r"|04012|08014|12086|29186|350(?:06|28)|46102|51036|55078|72054"
)
# How many of an id's digits are those of the hierarchy, by the Bureau's summary level.
_NESTED = {
    level: digits
    for digits, levels in {
        2: "040 160 170 500 610 620 795 950 960 970",
        5: "050 060 067 070 700",
        11: "140",
        12: "150",
        15: "100 101 750",
    }.items()
    for level in levels.split()
}
# Other kinds of area, by the name of an id or of the column with its last digits.
_OTHER_KINDS = {
    r"zip.*|zcta.*|cbsa.*|csa(?:fp)?\d*|uace\d*": 0,
    r"(?:place(?:fp|a)?|puma(?:ce|a)?|cd\d*fp|sld[ul]st|(?:un|el|sc)sdlea)\d*": 2,
    r"(?:cousub(?:fp)?|cty_suba|county.subdivision|vtd(?:st)?)\d*": 5,
}
_CENSUS_NAME = re.compile(r"geo_?id|gisjoin|fips|stfid|state|county|tract|block", re.IGNORECASE)
# What an id of each length may be, as its full width and the digits of it that nest. One that is
# wider has lost a leading zero. The likelier reading comes first.
_READINGS = {
    4: [(5, 5)],
    5: [(5, 5)],
    10: [(11, 11), (10, 5)],  # a tract, or a county subdivision
    11: [(11, 11), (12, 12)],
    12: [(12, 12)],
    14: [(15, 15)],
    15: [(15, 15)],
}
# The share of the counties, in some ids, that must be real.
_MOST = 0.75


def census_labels(
    table: pd.DataFrame, name: Hashable, on: Any = None, *, sure: bool = False
) -> pd.Series:
    """Return the code of each row's state, county, tract or block group, from its GEOID.

    With ``sure``, the ids' column must be named as the census names them, or they have a prefix.
    """
    where, level = source_of(table), str(census_level(name, parts=True))
    keys = table_keys(table, on, [])
    found = [k.labels for k in keys if (on or k.has_id_name or k.is_index) and not k.is_small]
    found = [ids for ids in found if ids.notna().any() and (on or not sure or _are_census(ids))]
    kinds = [(*_kind(ids, table), ids) for ids in found]
    # Columns such as STATEFP and COUNTYFP go before the length of an id, if they reach the level.
    kinds.sort(key=lambda kind: (kind[0] and kind[1] >= DIGITS[level], kind[1]), reverse=True)
    if not (usable := [kind for kind in kinds if kind[1] >= DIGITS[level]]):
        lack = "no GEOID column to take it from"
        for *_, ids in reversed(kinds):
            check_not_rounded(ids, where)
            lack = (
                f"the ids in {ids.name!r} ({few(ids[:3])}) are not known to hold a {level}'s "
                f"GEOID of {DIGITS[level]} digits"
            )
        raise InputError(
            f"There is no column {name!r} in {where}, and {lack}. Name a column; or, if census ids "
            "are there, restore any lost leading zeros and rename their column to FIPS."
        )
    labels = _places(*usable[0], level, where)
    # Combined maps may each have a column that the others lack. One that agrees fills the gaps.
    for kind in usable[1:] if labels.hasnans else ():
        with contextlib.suppress(InputError):
            other = _places(*kind, level, where)
            if (both := labels.notna() & other.notna()).any() and (labels == other)[both].all():
                labels = labels.mask(labels.isna(), other)
    return labels.set_axis(table.index).rename(level)


def _places(is_told: bool, digits: int, geoids: pd.Series, level: str, where: str) -> pd.Series:
    """Return the start of each id, which has so many ``digits``, that names its place."""
    check_not_rounded(geoids, where)
    one_geography(geoids, where)
    codes = _full(geoids, digits, is_told).astype("string[pyarrow]")
    shape = rf"\d{{{digits}}}" + r"\w*" * (is_told and digits <= DIGITS["county"])
    if (odd := (codes != "") & (codes.str.startswith("00") | ~codes.str.fullmatch(shape))).any():
        # A download may have a row for its areas' state or county too, which lies in no place.
        larger = {start for width in DIGITS.values() for start in codes[~odd].str[:width].unique()}
        is_total = odd & codes.isin(larger) & geographies(geoids).isin(PREFIXES.values())
        codes, odd = codes.mask(is_total, ""), odd & ~is_total
    if odd.any():
        raise InputError(
            f"Some values of {geoids.name!r} are not GEOIDs of {digits} digits like the rest: "
            f"{few(geoids[odd])}. Remove rows of other levels, such as totals."
        )
    return codes.str[: DIGITS[level]].astype(object).mask((codes == "").to_numpy(bool))


def full_census_labels(table: pd.DataFrame, name: Hashable, on: Any = None) -> pd.Series | None:
    """Return `census_labels` for a column such as ``COUNTYFP``; None unless they are sure."""
    try:
        return census_labels(table, name, on, sure=True) if census_level(name, parts=True) else None
    except InputError:
        return None


def nested_digits(ids: pd.Series, table: pd.DataFrame) -> int:
    """Return how many digits of some ids nest: 5 for counties' codes, and 0 for ZIP codes."""
    return _kind(ids.reset_index(drop=True), table)[1]


def _are_census(ids: pd.Series) -> bool:
    first = id_text(ids.dropna().iloc[0])
    named = _CENSUS_NAME.search(str(ids.name)) or PREFIX.match(first)
    return bool(named or (len(first) in (11, 12, 15) and ids.name in (None, "id")))


def _kind(ids: pd.Series, table: pd.DataFrame) -> tuple[bool, int]:
    """Return whether more than their length tells the ids' kind, and their digits that nest."""
    sample = ids.iloc[:: len(ids) // 1000 + 1].map(id_text).astype(object)
    if (sample := sample[sample != ""]).empty:
        return False, 0
    if sample.str.match(PREFIX.pattern).mean() > 0.5:
        return True, _NESTED.get(sample.str[:3].mode().iloc[0], 0)
    codes = full_codes(sample, 0)
    lengths = codes[codes.str.isdigit()].str.len()
    usual = int(lengths.mode().max()) if len(lengths) else 0
    if "+" in str(ids.name):
        return True, usual
    if re.fullmatch("|".join(_OTHER_KINDS), str(ids.name), re.IGNORECASE):
        return True, 0
    for pattern, digits in _OTHER_KINDS.items() if usual <= DIGITS["tract"] else ():
        for name in filter(re.compile(pattern, re.IGNORECASE).fullmatch, map(str, table)):
            ends = table[name].iloc[sample.index].map(id_text)
            if all(end and code.endswith(end) for code, end in zip(codes, ends, strict=True)):
                return True, digits
    if sample.str.fullmatch(r"G\d{2}0\d*").all():
        return True, _nhgis_digits(set(sample.str.len()))
    return _by_length(codes[lengths.index], usual, "fips" in str(ids.name).lower())


def _nhgis_digits(lengths: set[int]) -> int:
    """Before 2000, NHGIS gives a tract four digits or six, so a block group may pass for a town."""
    kinds = {(12, 14): 11, (13, 15): 12, (18,): 15, (4, 9): 2}
    digits = next((digits for fits, digits in kinds.items() if lengths <= set(fits)), 5)
    return 5 if lengths == {13} else digits


def _by_length(codes: pd.Series, usual: int, is_fips: bool) -> tuple[bool, int]:
    """Read ids in the way that starts most of them with a real county, if any way does."""
    readings = _READINGS.get(usual, [])
    scores = [_real_counties(codes, width) for width, _ in readings]
    if not readings or (max(scores) < _MOST and not is_fips):
        return False, 0
    width, digits = readings[scores.index(max(scores))]
    return width != digits, digits


def _real_counties(codes: pd.Series, width: int) -> float:
    """Return the share of the counties that are real, in ids that are filled out to a width."""
    codes = codes[codes.str.len().between(width - 1, width)].str.zfill(width)
    codes = codes[~codes.str[:5].duplicated()]
    numbers, last = codes.str[2:5].astype(int), codes.str[:2].map(_LAST_COUNTY)
    is_real = ((numbers % 2 == 1) & (numbers <= last)) | codes.str.match(_OTHER_COUNTIES)
    if width > 10:  # the tracts of a made-up example may be in counties 1, 2 and 3
        is_real |= last.notna() & (numbers <= min(len(codes), 9))
    return float(is_real.mean())


def _full(ids: pd.Series, digits: int, is_told: bool) -> pd.Series:
    """Return bare codes, with the zeros that a spreadsheet or NHGIS left out."""
    if not is_told:
        return full_codes(ids, digits)
    codes = full_codes(ids, 0)
    if digits in (11, 12):
        return codes.mask(codes.str.len() == digits - 2, codes.str[:9] + "00" + codes.str[9:])
    if id_text(ids.dropna().iloc[0]).isdigit():
        return full_codes(ids, codes.str.len().max())
    return codes
