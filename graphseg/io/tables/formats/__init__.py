"""The formats of table.

A format's reader gives the rows under their column names, indexed by line or row number. Text
is left for `read_table` to interpret, with empty text for an empty cell. In ``attrs`` it may put:

- ``labels``: a description of each column;
- ``exact``: the columns that have fractions which were numbers in the file, so that their
  point is decimal;
- ``point_is_usual``: False if 1.234 is as likely to be a thousand as a decimal.
"""

from __future__ import annotations

import re

import pandas as pd

from graphseg.errors import InputError
from graphseg.io.tables import delimited
from graphseg.io.tables.formats import excel, json_rows, stored
from graphseg.io.tables.source import TableFile
from graphseg.io.unpack import LEGACY

_LAYERS = (".gpkg", ".shp", ".dbf", ".geojson")
# By a file's first bytes: its reader, or what it is and how to convert it.
_FORMATS = {
    rb"PK\x03\x04": excel.read,
    rb"PAR1": stored.read_parquet,
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": stored.read_stata,
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file. Save it as .xlsx or CSV",
    rb"\$FL[23]": "an SPSS file. Save it as Stata or CSV",
    rb"RDX[23]\n|X\n\0\0": "a file of R objects. Save the table with write.csv",
    rb"%PDF": "a PDF. Download the table as CSV or .xlsx",
    rb"(?:PLST|uPL|SF1ST|DHCST|ACSSF)[|, ]": LEGACY,
}
_JSON = re.compile(rb'(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?\s*(?:\[\s*[\[{]\s*"|\{\s*"[^"]*"\s*:)')


def read_cells(file: TableFile) -> pd.DataFrame:
    """Return a file's rows, by the reader of its format. What is no other format is text."""
    suffix = file.path.suffix.lower()
    if suffix in _LAYERS:
        return stored.read_attributes(file)
    is_json = suffix == ".json" or _JSON.match(file.content[:4096].replace(b"\0", b""))
    known = (read for start, read in _FORMATS.items() if re.match(start, file.content))
    read = next(known, json_rows.read if is_json else delimited.read)
    if not callable(read):
        raise InputError(f"It is {read}.")
    return read(file)
