"""The periods of a model over time, and their order."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from graphseg.areas.categories import category_labels
from graphseg.areas.numeric import to_numbers
from graphseg.errors import InputError, counted, few, warn

MAX_PERIODS = 120


@dataclass(frozen=True, eq=False)
class Periods:
    """The periods of a model, in order.

    Attributes
    ----------
    name, labels
        The column, and its values.
    times
        Numbers as they are; for dates and text, the count of steps from the first.
    ids
        The areas of each period.
    """

    name: str
    labels: list[Any]
    times: np.ndarray
    ids: pd.Index

    @property
    def steps(self) -> np.ndarray:
        """The gaps between periods, as multiples of the least."""
        gaps = np.diff(self.times)
        return np.asarray(gaps / gaps.min())

    @property
    def cells(self) -> pd.Index:
        """A label for each area in each period, for messages."""
        areas = self.ids.tolist()
        return pd.Index([f"{area} in {label}" for label in self.labels for area in areas])


def ordered_periods(column: pd.Series, ids: pd.Index) -> tuple[np.ndarray, Periods]:
    """Return each row's period, then the periods of a map with these ids."""
    name, text = column.name, category_labels(column)
    if text.isna().any():
        raise InputError(
            f"The period {name!r} is empty in {counted(int(text.isna().sum()), 'row')}. "
            "Fill those cells, or leave the rows out."
        )
    if not 2 <= text.nunique() <= MAX_PERIODS:
        raise InputError(
            f"{name!r} has {counted(text.nunique(), 'period')} ({few(text.unique())}), and a model "
            f"over time needs from 2 to {MAX_PERIODS}. Check the column, or leave out `period=`."
        )
    if column.dtype.kind == "M":
        when, dates = pd.factorize(column, sort=True)
        labels, times = pd.DatetimeIndex(dates).astype(str).tolist(), _date_steps(dates)
    elif (numbers := to_numbers(text)).notna().all() and numbers.nunique() == text.nunique():
        when, values = pd.factorize(numbers, sort=True)
        labels, times = values.tolist(), values.to_numpy(dtype=float)
    else:
        labels = _text_order(column, text)
        when, times = pd.Index(labels).get_indexer(text), _text_steps(labels)
    if not np.allclose(gaps := np.diff(times), gaps[0]):
        warn(
            f"The periods of {name!r} are unevenly spaced ({few(labels, 12)}), so a longer gap "
            "counts as several steps. If each is one step, number them 1, 2, 3 and so on."
        )
    return when, Periods(str(name), labels, times, ids)


def _date_steps(dates: pd.Index) -> np.ndarray:
    """Count whole steps from the first date, since months and years differ a little in length."""
    gaps = np.diff(dates.to_numpy(dtype="datetime64[s]")).astype(float)
    return np.r_[0, np.cumsum(np.round(gaps / gaps.min()))]


def _text_steps(labels: list[str]) -> np.ndarray:
    """Count steps from the first label, by the labels' years or dates if they show any."""
    years = pd.Index(pd.Index(labels).str.extract(r"(?:^|\D)(\d{4})(?:\D|$)")[0].astype(float))
    if years.is_monotonic_increasing:  # never with a label that has no year
        if years.is_unique:
            return np.asarray((years - years[0]) / np.diff(years).min())
        with suppress(ValueError):
            dates = pd.Index([pd.Period(label).start_time for label in labels])
            if dates.is_unique and dates.is_monotonic_increasing:
                return _date_steps(dates)
    return np.arange(len(labels), dtype=float)


def _text_order(column: pd.Series, text: pd.Series) -> list[str]:
    """Order labels by their numbers, where those leave no doubt, or else as they first appear."""
    labels = list(text.unique())
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        return list(text.iloc[np.argsort(column.cat.codes.to_numpy(), kind="stable")].unique())
    numbers = {label: re.findall(r"\d+", label) for label in labels}
    is_alike = len({re.sub(r"\d+", "0", label) for label in labels}) == 1
    if is_alike and all(len(found) == 1 or len(found[0]) == 4 for found in numbers.values()):
        return sorted(labels, key=lambda label: [int(number) for number in numbers[label]])
    # The rows show the order only if they pass through the periods in turn, and were not sorted.
    places = pd.factorize(text)[0]
    in_turn = np.isin(np.diff(places), (0, 1)) | (places[1:] == 0)
    if in_turn.mean() < 0.9 or labels == sorted(labels):
        raise InputError(
            f"Nothing shows the order in time of {column.name!r}: {few(labels, 12)}. Number them."
        )
    warn(f"The periods of {column.name!r} are taken in the order of the rows: {few(labels, 12)}.")
    return labels
