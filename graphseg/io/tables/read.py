"""The reader of tables."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from pathlib import Path

import pandas as pd

from graphseg.areas.align import matching_columns
from graphseg.io.tables import census
from graphseg.io.tables.columns import type_columns
from graphseg.io.tables.formats import read_cells
from graphseg.io.tables.marks import Marks, listed
from graphseg.io.tables.numbers import stated_mark
from graphseg.io.tables.source import TableFile
from graphseg.io.unpack import naming


def read_table(
    path: str | os.PathLike[str],
    *,
    decimal: str | None = None,
    thousands: str | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    encoding: str | None = None,
    columns: Callable[[str], bool] | None = None,
    text: str | Iterable[str] = (),
    na: str | float | Iterable[str | float] | None = None,
    zero: str | float | Iterable[str | float] | None = None,
    not_na: float | Iterable[float] | None = None,
    geography: str | int | None = None,
    reshape: bool = True,
) -> pd.DataFrame:
    """Read a table as it was downloaded or saved.

    The format, encoding, separator, header and footnotes are detected. Ids stay text, marks
    such as ``(X)`` or ``-666666666`` become missing values, and ``25.5%`` becomes 25.5. Census
    tables from NHGIS, tidycensus and the summary files get the Bureau's variable names.

    Parameters
    ----------
    path : path
        Delimited text (also in gzip or zip), ``.xlsx``, Stata, Parquet, the Census API's JSON, or
        a GIS file's attributes.
    decimal, thousands : str, optional
        The marks in numbers. Either settles a file in which ``1,234`` is ambiguous.
    sheet : str or int, optional
        A worksheet's name, or its number from 1. By default, the first visible one with numbers.
    header : int, optional
        The line with the column names, from 1, or 0 if there is none.
    encoding : str, optional
        The text's encoding. By default it is UTF-8, UTF-16 or cp1252.
    columns : callable, optional
        Keep only the columns whose name it accepts, which saves memory on wide files.
    text : str or list of str, optional
        Columns of ids or categories, which are never read as numbers. Absent names are ignored.
    na : str or list of str, optional
        Further marks for a missing value, such as ``"k.A."`` or ``-99``.
    zero : str or list of str, optional
        Marks that mean 0, such as ``"-"``. Outside the Census Bureau's tables, a column of counts
        with a dash can be used only once ``zero`` or ``na`` says what the dash means.
    not_na : float or list of float, optional
        Numbers that are real values, although they look like codes for no data, as 999 does.
    geography : str or int, optional
        Keep one kind of area from a file with many: ``"county"``, ``"tract"``, ``"block_group"``
        and so on, or a summary level such as 140.
    reshape : bool
        Whether to spread tidycensus's long form into a row for each area, and to add columns
        under the Bureau's names. Otherwise the table has the file's own rows and columns.

    Returns
    -------
    pandas.DataFrame
        ``attrs["labels"]`` holds the labels of a second header row, if there was one.

    Raises
    ------
    InputError
        If the file is unreadable or ambiguous. The message names the option that settles it.
    """

    def wanted(names: list[str]) -> list[bool]:
        """Flag the columns that the caller accepts, or that those it accepts may come from."""
        renamed = census.bureau_names(names, file) if reshape else {}
        is_long = reshape and "variable" in map(str.casefold, names)
        return [
            bool(not columns or columns(name) or columns(renamed.get(name, name)))
            or (is_long and name.casefold() in census.LONG_COLUMNS)
            for name in names
        ]

    marks, path = Marks.stated(na, zero, not_na), Path(path).expanduser()
    mark, stated = stated_mark(decimal, thousands), marks.missing + marks.zeros
    file = TableFile(path, mark, sheet, header, encoding, stated, wanted if columns else None)
    with naming(path):
        body = read_cells(file)
        if geography is not None:
            body = census.rows_of_geography(body, geography)
    if columns:
        body = body.loc[:, wanted(list(body))]
    described = {"source": file.name, "member": file.member}
    described |= {key: body.attrs.pop(key, None) for key in ("labels", "footnotes")}
    labels = {str(name) for given in listed(text) for name in matching_columns(body.columns, given)}
    table = type_columns(body, file.name, mark, marks, labels)
    table.attrs = {key: value for key, value in described.items() if value} | table.attrs
    if reshape:
        table = census.reshaped(table, file)
    return table[[name for name in table if columns(name)]] if columns else table
