"""QICS, called directly: CVXPY has no interface to it."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpgrid.cones.base import HERMITIAN, PSD, SECOND_ORDER
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import dual_fields
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution, Status
from sdpgrid.model.statement import OPPOSITE
from sdpgrid.solvers.peers.base import Peer
from sdpgrid.solvers.peers.cvxpy_forms import FORMS
from sdpgrid.solvers.peers.options import (
    ADAPTER_REVISION,
    check_choices,
    installed_version,
    kinds_of,
    typed,
)
from sdpgrid.solvers.peers.qics.model import Model, model_of, point_of

_KINDS = kinds_of(
    flags="ir toa use_invhess",
    counts="max_iter verbose",
    numbers="max_time tol_gap tol_feas tol_infeas tol_ip tol_near",
)
_STATUSES = {
    "optimal": Status.OPTIMAL,
    "pinfeas": Status.INFEASIBLE,
    "near_pinfeas": Status.INFEASIBLE,
    "dinfeas": Status.UNBOUNDED,
    "near_dinfeas": Status.UNBOUNDED,
}
# At a limit QICS still guesses a status, from looser tolerances.
_LIMITS = {"max_iter": Status.ITERATION_LIMIT, "max_time": Status.TIME_LIMIT}


class Qics(Peer):
    """The Quantum Information Conic Solver: an interior-point method on a homogeneous embedding."""

    name = "qics"
    defaults: Mapping[str, Any] = {"form": "lmi", "refine": True}
    stopping_options = ("tol_gap", "tol_feas", "max_iter", "max_time")

    def version(self) -> str:
        return f"{installed_version('qics')} (adapter {ADAPTER_REVISION})"

    def missing(self) -> str | None:
        return None if find_spec("qics") else "pip install qics"

    def takes(self, settings: Settings) -> Collection[str]:
        return {PSD, HERMITIAN, SECOND_ORDER}

    def option_names(self) -> Collection[str]:
        return {**self.defaults, **_KINDS}.keys()

    def check_options(self, options: Mapping[str, Any]) -> None:
        check_choices(options, {"form": FORMS})
        typed(self.name, options, _KINDS)

    def preload(self) -> None:
        import_module("qics")

    def prepare_process(self) -> None:
        _compile_kernels()

    def convert(self, problem: Problem, settings: Settings) -> Model:
        return model_of(problem, is_dual=settings.options["form"] == "matrix")

    def solve(self, model: Model, settings: Settings) -> Any:
        options = {"tol_gap": settings.tol, "tol_feas": settings.tol, "verbose": 0}
        # Left alone, QICS would stop after an hour.
        options["max_time"] = settings.time_limit or np.inf
        if settings.max_iterations is not None:
            options["max_iter"] = settings.max_iterations
        options = typed(self.name, options | self.native_options(settings), _KINDS)
        del options["form"]
        compiling: list[float] = []
        timer = import_module("numba.core.event").install_timer
        try:
            with _threads(settings.threads), timer("numba:compiler_lock", compiling.append):
                result = _solve(model, options)
        except MemoryError:
            raise
        except Exception as error:
            # It breaks down with exceptions of every type.
            return error
        return model.is_dual, result, sum(compiling)

    def restore(self, problem: Problem, result: Any) -> Solution:
        if isinstance(result, Exception):
            return Solution(Status.ERROR, message=f"qics failed: {result}")
        is_dual, answer, compiling = result
        word = f"{answer['sol_status']} ({answer['exit_status']})"
        status = _STATUSES.get(answer["sol_status"], Status.INACCURATE)
        status = _LIMITS.get(answer["exit_status"], status)
        if is_dual:
            status = OPPOSITE.get(status, status)
        x, dual = point_of(problem, answer, is_dual)
        solution = Solution(
            status,
            message="" if status == Status.OPTIMAL else f"qics ended with {word!r}",
            iterations=answer["num_iter"],
            build_seconds=compiling,
            details={"native_status": word},
        )
        if status == Status.UNBOUNDED:
            return replace(solution, direction=x)
        solution = replace(solution, **dual_fields(problem, dual))
        return solution if status == Status.INFEASIBLE else replace(solution, x=x)


def _solve(model: Model, options: Mapping[str, Any]) -> Any:
    with np.errstate(all="ignore"):
        return import_module("qics").Solver(model.native, **options).solve()


@contextmanager
def _threads(count: int | None) -> Iterator[None]:
    numba = import_module("numba")
    before = numba.get_num_threads()
    numba.set_num_threads(min(count or before, numba.config.NUMBA_NUM_THREADS))
    try:
        yield
    finally:
        numba.set_num_threads(before)


@cache
def _compile_kernels() -> None:
    """Numba compiles on first use, and again for each memory layout. These problems have all.

    Each has sparse Fi, with one entry or with several, and one dense Fi or several. Each comes
    real and complex.
    """
    order = 40
    units = [sp.coo_array(([1.0], ([i], [i])), shape=(order, order)) for i in range(order)]
    eye, ramp = sp.eye_array(order), sp.diags_array(np.arange(1.0, order + 1))
    for matrices in ([eye, *units[2:]], [eye, ramp, units[0] + units[2], *units[3:]]):
        for constant in (eye, eye.astype(complex)):
            problem = Problem([matrix.trace() for matrix in matrices], [constant, *matrices])
            _solve(model_of(problem, is_dual=False), {"verbose": 0, "max_iter": 1})
