"""The result folder of a command, and the summary that it prints."""

from __future__ import annotations

import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import graphseg as gs
from graphseg._progress import task
from graphseg._records import table_rows
from graphseg.cli.declare import option
from graphseg.cli.output import Format, print_records, print_text

if TYPE_CHECKING:
    import pandas as pd

Shown: TypeAlias = "pd.DataFrame | Mapping[str, pd.DataFrame]"
OUT_FOLDER = option("DIR", "The folder for results.")

PAGE = "report.html"
_SHOWN_ROWS = 60


class ResultFolder:
    """A command's ``--out``: checked against its inputs before the work, and written after it."""

    def __init__(self, kind: str, out: Path, /, **inputs: Any) -> None:
        from graphseg.io.fits.folder import check_result_folder, is_simulated

        self.started, self.inputs = time.perf_counter(), inputs
        self.path = check_result_folder(out, kind, inputs.values())
        self.simulated = is_simulated(inputs.values())

    def write(
        self, result: Any, facts: Mapping[str, Any], page: Mapping[str, Any] | None, **options: Any
    ) -> None:
        """Save a result with more `facts`, and with a page that takes these options, if any."""
        from graphseg.io.fits.folder import describe_inputs
        from graphseg.io.saving import saving

        with task("Writing the results"), saving(result, self.path, **options) as (staged, record):
            if page is not None:
                gs.report.result_page(result, **page).write(staged / PAGE)
            record |= {"inputs": describe_inputs(self.inputs), **facts}
            record.setdefault("timings", {})["total_seconds"] = time.perf_counter() - self.started

    def print(self, shown: Shown, format: Format, remark: str | None) -> None:
        """Print result tables, a remark and where the rest is; as JSON or CSV, the first table."""
        for title, table in shown.items() if isinstance(shown, Mapping) else [("", shown)]:
            records = table_rows(table)
            if format != Format.table:
                return print_records(records, format)
            if title:
                print_text(f"{title}:")
            print_records(records[:_SHOWN_ROWS])
            if len(records) > _SHOWN_ROWS:
                print_text(f"... and {len(records) - _SHOWN_ROWS:,} more rows.")
            print()
        if remark:
            print_text(remark)
        print_text(f"The results are in {self.path}; start with {PAGE}.")
