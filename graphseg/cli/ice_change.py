"""``graphseg ice-change``."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import graphseg as gs
from graphseg.cli.declare import Names, argument, option
from graphseg.cli.fitting import OUT_FOLDER, STRICT, ResultFolder
from graphseg.cli.ice import NOMINAL
from graphseg.cli.options import FORMAT
from graphseg.cli.output import Format
from graphseg.errors import InputError

_EARLIER = "The --out folder of graphseg ice for the earlier period, or for several."
_LATER = "That of the later period, unless the first holds both."
_PERIODS = "Which two of a fit over time. By default, the first and the last."


def command(
    earlier: Path = argument("EARLIER_DIR", _EARLIER),
    out: Path = OUT_FOLDER,
    later: Path | None = argument("[LATER_DIR]", _LATER),
    periods: Names | None = option("EARLIER,LATER", _PERIODS),
    nominal: bool = NOMINAL,
    strict: bool = STRICT,
    format: Format = FORMAT,
) -> None:
    """Give the change in ICE between two saved fits, or periods of one, and which group drove it.

    Example: graphseg ice sids2 --privileged NWBIR74 --deprived SID74 --total BIR74 --out ice74 && graphseg ice sids2 --privileged NWBIR79 --deprived SID79 --total BIR79 --out ice79 && graphseg ice-change ice74 ice79 --out change
    """  # noqa: E501
    from graphseg.estimators.ice import IceFit

    folder = ResultFolder("ice-change", out, earlier=earlier, later=later)
    pair: Sequence[str | None] = periods or [None, None]
    first = gs.load_fit(earlier)
    is_one = later is None or earlier.resolve() == later.resolve()
    if len(pair) == 2 and is_one and isinstance(first, IceFit) and first.periods:
        change = first.change(*pair, nominal=nominal)
    elif periods or later is None:
        raise InputError(
            "Give the folders of two fits, or of one fit over time, as in DIR --periods 2010,2020."
        )
    else:
        change = gs.estimators.ice_change(first, gs.load_fit(later), nominal=nominal)
    folder.write(change, facts={}, page={})
    folder.check_converged(change, strict)
    remark = f"ICE changed sign in {len(change.sign_changes):,} of {len(change.areas):,} areas."
    folder.print(change.region, format, " ".join([remark, *change.compared.splitlines()]))
