"""Extreme eigenpairs of sparse symmetric matrices, among the vectors of mean zero."""

from graphseg.spectral.solvers.problem import Pairs, Request
from graphseg.spectral.solvers.strategy import SOLVERS, solve_requests

__all__ = ["SOLVERS", "Pairs", "Request", "solve_requests"]
