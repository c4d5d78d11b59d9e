"""``graphseg ice-change``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from graphseg.cli.fitting import PAGE, FitFolder, print_summary
from graphseg.cli.options import FormatOption
from graphseg.cli.output import Format
from graphseg.cli.result_guard import check_result_folder, describe_inputs

_FIT = "The --out folder of graphseg ice for the {} period."


def command(
    earlier: Annotated[Path, typer.Argument(metavar="EARLIER_DIR", help=_FIT.format("earlier"))],
    later: Annotated[Path, typer.Argument(metavar="LATER_DIR", help=_FIT.format("later"))],
    out: FitFolder,
    format: FormatOption = Format.table,
) -> None:
    """Give the change in ICE between two saved fits, and which group drove it.

    Example: graphseg ice sids2 --privileged NWBIR74 --deprived SID74 --total BIR74 --out ice74 && graphseg ice sids2 --privileged NWBIR79 --deprived SID79 --total BIR79 --out ice79 && graphseg ice-change ice74 ice79 --out change
    """  # noqa: E501
    folder = check_result_folder(out, "ice-change", [earlier, later])
    from graphseg.estimators.ice.change import ice_change
    from graphseg.io.fits import load_fit
    from graphseg.io.fits.folder import result_folder, write_tables
    from graphseg.report.ice_change import change_page

    change = ice_change(load_fit(earlier), load_fit(later))
    facts = {
        "kind": "ice-change",
        "converged": change.converged,
        "inputs": describe_inputs({"earlier": earlier, "later": later}),
        "options": change.options,
    }
    with result_folder(folder, facts) as staged:
        write_tables(staged, {"change": change.areas, "region": change.region}, change.layers())
        change_page(change).write(staged / PAGE)
    remark = f"ICE changed sign in {len(change.sign_changes):,} of {len(change.areas):,} areas."
    print_summary(change.region, format, remark, folder)
