"""Tables in and out: one reader for files as they are downloaded, one writer for results."""

from graphseg.io.tables.read import read_table
from graphseg.io.tables.write import TABLE_SUFFIXES, write_table

__all__ = ["TABLE_SUFFIXES", "read_table", "write_table"]
