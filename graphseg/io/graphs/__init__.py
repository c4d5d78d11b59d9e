"""Graphs in files."""

from graphseg.io.graphs.reading import read_graph
from graphseg.io.graphs.writing import GRAPH_SUFFIXES, write_graph

__all__ = ["GRAPH_SUFFIXES", "read_graph", "write_graph"]
