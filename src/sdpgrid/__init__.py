"""Semidefinite programs solved by discretization, and benchmarked against other solvers.

The names in `__all__` and in `sdpgrid.cvxpy.__all__` are the public API. Every other module is
private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sdpgrid.exceptions import InputError, SdpgridError, SdpgridWarning

if TYPE_CHECKING:
    from sdpgrid.benchmarking import benchmark
    from sdpgrid.certify.proof import Proof
    from sdpgrid.certify.verifier import Errors, verify
    from sdpgrid.diagnosis.proving import prove
    from sdpgrid.formats import read, write
    from sdpgrid.formats.cvxpy_program import from_cvxpy
    from sdpgrid.harness import load_results
    from sdpgrid.model.problem import Problem
    from sdpgrid.model.settings import Settings
    from sdpgrid.model.solution import Solution, Status, WeightedGrid
    from sdpgrid.solvers.base import Solver
    from sdpgrid.solving import solve
    from sdpgrid.suites import run

__version__ = "0.2.0"

__all__ = [
    "Errors",
    "InputError",
    "Problem",
    "Proof",
    "SdpgridError",
    "SdpgridWarning",
    "Settings",
    "Solution",
    "Solver",
    "Status",
    "WeightedGrid",
    "benchmark",
    "from_cvxpy",
    "load_results",
    "prove",
    "read",
    "run",
    "solve",
    "verify",
    "write",
]

# Imported on first use: `--help` stays fast, and the harness can fix threads before BLAS loads.
_HOMES = {
    "Errors": "certify.verifier",
    "Problem": "model.problem",
    "Proof": "certify.proof",
    "Settings": "model.settings",
    "Solution": "model.solution",
    "Solver": "solvers.base",
    "Status": "model.solution",
    "WeightedGrid": "model.solution",
    "benchmark": "benchmarking",
    "from_cvxpy": "formats.cvxpy_program",
    "load_results": "harness",
    "prove": "diagnosis.proving",
    "read": "formats",
    "run": "suites",
    "solve": "solving",
    "verify": "certify.verifier",
    "write": "formats",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'sdpgrid' has no attribute {name!r}")
    return getattr(import_module(f"sdpgrid.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
