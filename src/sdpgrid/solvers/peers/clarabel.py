"""Clarabel: its tolerances, limits and statuses."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Status
from sdpgrid.solvers.peers.cvxpy_adapter import Compiled, CvxpyAdapter, Reply

_STATUSES = {
    "Solved": Status.OPTIMAL,
    "PrimalInfeasible": Status.INFEASIBLE,
    "AlmostPrimalInfeasible": Status.INFEASIBLE,
    "DualInfeasible": Status.UNBOUNDED,
    "AlmostDualInfeasible": Status.UNBOUNDED,
    "MaxIterations": Status.ITERATION_LIMIT,
    "MaxTime": Status.TIME_LIMIT,
}
# Clarabel's own default. It often stalls below this, so no margin is taken there.
_FINEST_FEASIBILITY = 1e-8


class Clarabel(CvxpyAdapter):
    """Clarabel's interior-point method, on a homogeneous embedding."""

    name = module = distribution = "clarabel"
    defaults: Mapping[str, Any] = {**CvxpyAdapter.defaults, "chordal_decomposition_enable": True}
    stopping_options = ("tol_gap_abs", "tol_gap_rel", "tol_feas", "max_iter", "time_limit")

    def option_kinds(self) -> Mapping[str, type]:
        native = import_module("clarabel").DefaultSettings()
        kinds = {name: type(getattr(native, name)) for name in dir(native) if name[0] != "_"}
        return {name: kind for name, kind in kinds.items() if kind in (bool, int, float, str)}

    def translate(self, settings: Settings) -> dict[str, Any]:
        return {
            **dict.fromkeys(("tol_gap_abs", "tol_gap_rel"), settings.tol),
            # Clarabel divides its residuals by the iterate's size as well as the data's. At tol
            # it stops a step short of the verifier's errors.
            "tol_feas": max(settings.tol / 100, min(settings.tol, _FINEST_FEASIBILITY)),
            "time_limit": settings.time_limit,
            "max_iter": settings.max_iterations,
            "max_threads": settings.threads,
        }

    def call(self, model: Compiled, options: dict[str, Any]) -> Any:
        return model.call(options), options

    def reply(self, model: Compiled, raw: Any) -> Reply:
        result, options = raw
        word = str(result.status)
        status = _STATUSES.get(word, Status.INACCURATE)
        # At a limit Clarabel tries its reduced tolerances, and if they hold it names no limit.
        if word.startswith("Almost"):
            default = import_module("clarabel").DefaultSettings()
            if result.iterations >= options.get("max_iter", default.max_iter):
                status = Status.ITERATION_LIMIT
            elif result.solve_time > options.get("time_limit", default.time_limit):
                status = Status.TIME_LIMIT
        return Reply(status, word, model.from_vectors(result.x, result.z), result.iterations)
