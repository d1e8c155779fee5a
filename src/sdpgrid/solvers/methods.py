"""Our own methods behind the solver interface."""

import hashlib
from collections.abc import Collection, Mapping
from functools import cache
from importlib import import_module, metadata
from types import ModuleType
from typing import Any

import sdpgrid
from sdpgrid.linalg import kernels
from sdpgrid.linalg.blas import start_pools, thread_count
from sdpgrid.linalg.spectrum import DENSE_CHOLESKY_ORDER
from sdpgrid.model.problem import Problem
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution
from sdpgrid.solvers.base import Solver
from sdpgrid.source_hash import source_hash

METHODS = {
    "auto": "sdpgrid.solvers.auto",
    **{name: f"sdpgrid.discretize.{name}" for name in ("grid", "exchange", "subspace", "moving")},
    "interior": "sdpgrid.interior",
}
_KINDS = {"auto": "portfolio", "grid": "fixed grid", "interior": "interior-point"}
# No method runs these. Naming what is left out means that new code is hashed unless it is listed.
_NOT_RUN = ("cli/", "formats/", "harness/", "instances/", "report/")
_imported = cache(import_module)


class Method(Solver):
    """One of `METHODS`, whose module is imported on first use."""

    origin = "sdpgrid"

    def __init__(self, name: str) -> None:
        self.name, self.kind = name, _KINDS.get(name, "discretization")
        # The fixed grid's bound is one of (P), and `auto` chooses the side for each of its routes.
        self.dualises = name not in ("grid", "auto")
        self.clips_bounds = name == "moving"

    @property
    def _module(self) -> ModuleType:
        return _imported(METHODS[self.name])

    @property
    def defaults(self) -> Mapping[str, Any]:  # type: ignore[override]
        return dict(self._module.DEFAULTS)

    def takes(self, settings: Settings) -> Collection[str]:
        if takes := getattr(self._module, "takes", None):
            return frozenset(takes(settings))
        return super().takes(settings)

    def version(self) -> str:
        return f"{sdpgrid.__version__}+{_code_hash()}"

    def check_options(self, options: Mapping[str, Any]) -> None:
        if check := getattr(self._module, "check_options", None):
            check(options)

    def preload(self) -> None:
        if preload := getattr(self._module, "preload", None):
            preload()
        thread_count()  # Its first call looks through all the libraries.

    def cold_routes(self, settings: Settings) -> tuple[str, ...]:
        """Solvers that it may call, and that need a warm-up of their own."""
        routes = getattr(self._module, "cold_routes", None)
        return routes(settings) if routes else ()

    def prepare_process(self) -> None:
        start_pools()

    def solve(self, model: Problem, settings: Settings) -> Solution:
        solution: Solution = self._module.solve(model, settings)
        return solution


def load_kernels_for(solver: str, order: int) -> None:
    """Ahead of a measured run, if the solver or the verifier may need them at this order."""
    if order > (kernels.SMALL_ORDER if solver in ("auto", "moving") else DENSE_CHOLESKY_ORDER):
        kernels.load()


@cache
def _code_hash() -> str:
    """Of all the code that a method can run, and HiGHS's version: no stored run outlives either."""
    parts = (metadata.version("highspy"), source_hash(without=_NOT_RUN))
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:12]
