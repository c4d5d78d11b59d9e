"""What all result records share."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

Rows = list[dict[str, Any]]

_SHOWN_ROWS = 12


class Record(ABC):
    """A frozen result that shows as a title above a table, in terminals and notebooks."""

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """Return the result as a table."""

    @abstractmethod
    def _title(self) -> str: ...

    def _rows(self) -> Rows:
        """The rows of `to_frame`. A result that is made for thousands of places skips the table."""
        return table_rows(self.to_frame())

    def _preview(self) -> pd.DataFrame:
        """The table to show, where `to_frame` is too wide or too costly."""
        return self.to_frame()

    def _tables(self) -> dict[str, pd.DataFrame]:
        """The tables to save and to show on a page, by name."""
        main = self.to_frame()
        fields = {
            k: v for k, v in vars(self).items() if isinstance(v, type(main)) and v is not main
        }
        return {"results": main, **fields}

    def __repr__(self) -> str:
        table = self._preview().to_string(max_rows=_SHOWN_ROWS, float_format="{:.6g}".format)
        return f"{self._title()}\n{table}"

    def _repr_html_(self) -> str:
        table = self._preview().to_html(max_rows=_SHOWN_ROWS, float_format="{:.6g}".format)
        title = html.escape(self._title()).replace("\n", "<br>")
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{title}</p>{table}</div>'


def table_rows(table: pd.DataFrame) -> Rows:
    """Return a table's rows, with its index if that has a name."""
    return table.reset_index(drop=not any(table.index.names)).to_dict("records")


def rows_of(result: Record | Rows) -> Rows:
    """Return the rows of a result, which may be rows already."""
    return result if isinstance(result, list) else result._rows()
