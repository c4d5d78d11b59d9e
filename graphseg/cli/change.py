"""``graphseg change``."""

from __future__ import annotations

from pathlib import Path

import graphseg as gs
from graphseg.cli.declare import argument, option
from graphseg.cli.options import FORMAT
from graphseg.cli.output import Format, print_records, print_text, save_records
from graphseg.cli.segregation import print_rows
from graphseg.io.atomic import check_output

_SAVED_HELP = "A file or folder that indices or scales saved with --out."
_SHOWN = ("earlier", "later", "change", "se", "lower", "upper")
_OUT_HELP = "Also save the records (.csv, .json), a page (.html) or a figure (.png, .svg, .pdf)."
_RECORDS = (".csv", ".json")


def command(
    earlier: Path = argument("EARLIER", _SAVED_HELP),
    later: Path = argument("LATER", "Another of the same kind."),
    format: Format = FORMAT,
    out: Path | None = option("FILE", _OUT_HELP),
) -> None:
    """Compare two saved results: two censuses, even with different boundaries, or two cities.

    Example: graphseg scales sids2 --groups Nonwhite=NWBIR74 --total BIR74 --household-size 1 \
--out 1974.csv \
&& graphseg scales sids2 --groups Nonwhite=NWBIR79 --total BIR79 --household-size 1 --out 1979.csv \
&& graphseg change 1974.csv 1979.csv
    """
    from graphseg.io.results import read_result

    suffixes = (*_RECORDS, ".html", ".png", ".svg", ".pdf")
    out = out and check_output(out, suffixes, inputs=(earlier, later))
    found = gs.change(read_result(earlier), read_result(later))
    records = [row | {"reason": row["reason"] or None} for row in found.table.to_dict("records")]
    if out and out.suffix.lower() in _RECORDS:
        save_records(records, out)
    elif out and out.suffix.lower() == ".html":
        gs.report.result_page(found, names=_names(earlier, later)).write(out)
    elif out:
        gs.plot.save(gs.plot.change(found, names=_names(earlier, later)), out)
    if format != Format.table:
        return print_records(records, format)
    keys = list(found.table.loc[:, :"earlier"])[:-1]
    measures = {"Dissimilarity": "dissimilarity_"} if "dissimilarity_change" in found.table else {}
    by_scale = "Rank-order variance ratio" if found.ordered else "Isolation (segregation)"
    measures["Adjusted indices" if found.measure == "adjusted" else by_scale] = ""
    for title, prefix in measures.items():
        print_text(f"{title}:")
        shown = [row | {name: row[prefix + name] for name in _SHOWN} for row in records]
        print_rows(shown, [*keys, *_SHOWN])
    zoning = " and the different boundaries" * bool(found.table["rezoned"].any())
    print_text(
        "Change is the later value less the earlier. Where its 95% interval, from lower to upper, "
        f"excludes 0, the two differ by more than chance{zoning} can explain."
    )


def _names(*paths: Path) -> list[str]:
    """Call two results by their files, or else by their folders."""
    stems, folders = [path.stem for path in paths], [path.resolve().parent.name for path in paths]
    return next(names for names in (stems, folders, ["earlier", "later"]) if names[0] != names[1])
