"""Clarabel, CVXOPT and SDPA: their tolerances, limits and statuses.

Statuses come from the solvers themselves, since CVXPY merges some that a benchmark tells apart.
"""

import warnings
from collections.abc import Mapping
from importlib import import_module
from time import perf_counter
from typing import Any

import numpy as np

from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Status
from sdpgrid.solvers.peers.cvxpy_adapter import (
    Compiled,
    CvxpyAdapter,
    Reply,
    reply_as_cvxpy_reads_it,
)
from sdpgrid.solvers.peers.options import kinds_of

_CLARABEL_STATUSES = {
    "Solved": Status.OPTIMAL,
    "PrimalInfeasible": Status.INFEASIBLE,
    "AlmostPrimalInfeasible": Status.INFEASIBLE,
    "DualInfeasible": Status.UNBOUNDED,
    "AlmostDualInfeasible": Status.UNBOUNDED,
    "MaxIterations": Status.ITERATION_LIMIT,
    "MaxTime": Status.TIME_LIMIT,
}
_CVXOPT_STATUSES = {
    "optimal": Status.OPTIMAL,
    "primal infeasible": Status.INFEASIBLE,
    "dual infeasible": Status.UNBOUNDED,
}
_SDPA_STATUSES = {
    "pdOPT": Status.OPTIMAL,
    "pINF_dFEAS": Status.INFEASIBLE,
    "dUNBD": Status.INFEASIBLE,
    "pFEAS_dINF": Status.UNBOUNDED,
    "pUNBD": Status.UNBOUNDED,
}
# The default of both CVXOPT and SDPA, neither of which has a status for reaching it.
_ITERATIONS = 100
# Clarabel's own default. It often stalls below this, so no margin is taken there.
_FINEST_FEASIBILITY = 1e-8


class Clarabel(CvxpyAdapter):
    """Clarabel's interior-point method, on a homogeneous embedding."""

    name = module = distribution = "clarabel"
    defaults: Mapping[str, Any] = {"form": "lmi", "chordal_decomposition_enable": True}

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

    def reply(self, model: Compiled, raw: Any) -> Reply:
        status = _CLARABEL_STATUSES.get(str(raw.status), Status.INACCURATE)
        return Reply(status, str(raw.status), model.from_vectors(raw.x, raw.z), raw.iterations)


class Cvxopt(CvxpyAdapter):
    """CVXOPT's interior-point method for cone programs."""

    name = module = distribution = "cvxopt"
    stops_itself = False

    def option_kinds(self) -> Mapping[str, type]:
        return kinds_of(
            flags="show_progress",
            counts="maxiters refinement",
            numbers="abstol reltol feastol",
            words="kktsolver",
        )

    def translate(self, settings: Settings) -> dict[str, Any]:
        return {
            **dict.fromkeys(("abstol", "reltol", "feastol"), settings.tol),
            "maxiters": settings.max_iterations or _ITERATIONS,
            "kktsolver": "chol",
            "show_progress": False,
        }

    def call(self, model: Compiled, options: dict[str, Any]) -> Any:
        """Direct, since CVXPY's call keeps neither rays nor an unfinished iterate."""
        data, dims = model.chain.solver._prepare_cvxopt_matrices(model.data), model.data["dims"]
        cones = {"l": int(dims.nonneg), "q": [], "s": [int(order) for order in dims.psd]}
        arguments = (data["c"], data["G"], data["h"], cones, data["A"], data["b"])
        conelp = import_module("cvxopt.solvers").conelp
        try:
            result = conelp(*arguments, kktsolver=options["kktsolver"], options=options)
        except ValueError as error:
            if "Rank" not in str(error):
                raise
            # CVXPY's call can do without full rank: this KKT solver is regularised.
            return model.call(options | {"kktsolver": "robust"})
        return result | {"limited": result["iterations"] >= options["maxiters"]}

    def reply(self, model: Compiled, raw: Any) -> Reply:
        if "limited" not in raw:
            return reply_as_cvxpy_reads_it(model, raw)
        unfinished = Status.ITERATION_LIMIT if raw["limited"] else Status.INACCURATE
        status = _CVXOPT_STATUSES.get(raw["status"], unfinished)
        primal = np.zeros(len(model.data["c"])) if raw["x"] is None else raw["x"]
        dual = np.zeros(sum(len(model.data[key]) for key in "bh" if model.data[key] is not None))
        if raw["z"] is not None:
            dual = np.concatenate((np.ravel(raw["y"]), np.ravel(raw["z"])))
        return Reply(status, raw["status"], model.from_vectors(primal, dual), raw["iterations"])


class Sdpa(CvxpyAdapter):
    """SDPA's interior-point method, through sdpa-python."""

    name = "sdpa"
    module = "sdpap"
    distribution = "sdpa-python"
    stops_itself = False

    def option_kinds(self) -> Mapping[str, type]:
        return kinds_of(
            counts="maxIteration numThreads mpfPrecision",
            numbers="epsilonStar epsilonDash lambdaStar omegaStar lowerBound upperBound betaStar "
            "betaBar gammaStar rho zeroPoint",
            words="print frvMethod domainMethod rangeMethod",
        )

    def translate(self, settings: Settings) -> dict[str, Any]:
        return {
            **dict.fromkeys(("epsilonStar", "epsilonDash"), settings.tol),
            "maxIteration": settings.max_iterations or _ITERATIONS,
            "numThreads": settings.threads,
            # By default SDPA calls any problem unbounded whose value passes 1e5.
            "lowerBound": -1e20,
            "upperBound": 1e20,
            "print": "no",
        }

    def call(self, model: Compiled, options: dict[str, Any]) -> Any:
        """Direct, since CVXPY's call keeps neither rays nor an unfinished iterate."""
        sdpap, data, dims = import_module("sdpap"), model.data, model.data["dims"]
        free = sdpap.SymCone(f=len(data["c"]))
        cones = sdpap.SymCone(f=dims.zero, l=dims.nonneg, s=tuple(dims.psd))
        start = perf_counter()
        with warnings.catch_warnings():
            # Its own estimates of the errors, which we do not use, warn when they fail.
            warnings.simplefilter("ignore")
            result = sdpap.solve(data["A"], -data["b"], data["c"], free, cones, options)
        return *result, perf_counter() - start, options["maxIteration"]

    def reply(self, model: Compiled, raw: Any) -> Reply:
        primal, dual, summary, times, native, seconds, limit = raw
        unfinished = Status.ITERATION_LIMIT if native["iteration"] >= limit else Status.INACCURATE
        return Reply(
            _SDPA_STATUSES.get(summary["phasevalue"], unfinished),
            summary["phasevalue"],
            model.from_vectors(primal.toarray(), dual.toarray()),
            native["iteration"],
            build_seconds=max(0.0, seconds - times["sdpa"]),
        )
