"""SDPA: its tolerances, limits and statuses."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from importlib import import_module
from time import perf_counter
from typing import Any

from sdpgrid.certify.verifier import verify
from sdpgrid.model.problem import Problem
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution, Status
from sdpgrid.model.statement import OPPOSITE
from sdpgrid.solvers.peers.cvxpy_adapter import Compiled, CvxpyAdapter, Reply
from sdpgrid.solvers.peers.options import kinds_of

_STATUSES = {
    "pdOPT": Status.OPTIMAL,
    "pINF_dFEAS": Status.INFEASIBLE,
    "dUNBD": Status.INFEASIBLE,
    "pFEAS_dINF": Status.UNBOUNDED,
    "pUNBD": Status.UNBOUNDED,
}
# SDPA's default. It has no status for reaching it.
_ITERATIONS = 100
# SDPA gives up early, so its rays are rough. This error only picks a side; it verifies nothing.
_ROUGH_RAY = 1e-3


class Sdpa(CvxpyAdapter):
    """SDPA's interior-point method, through sdpa-python."""

    name = "sdpa"
    module = "sdpap"
    distribution = "sdpa-python"
    stops_itself = False
    dualises = True
    stopping_options = ("epsilonStar", "epsilonDash", "maxIteration")
    choices: Mapping[str, Collection[str]] = {
        "convMethod": ("LMI", "EQ"),
        "frvMethod": ("split", "elimination"),
        "domainMethod": ("none", "clique", "basis"),
        "rangeMethod": ("none", "clique", "decomp"),
    }

    def option_kinds(self) -> Mapping[str, type]:
        return kinds_of(
            flags="isSymmetric isDimacs",
            counts="maxIteration numThreads mpfPrecision",
            numbers="epsilonStar epsilonDash lambdaStar omegaStar lowerBound upperBound betaStar "
            "betaBar gammaStar rho zeroPoint",
            words="convMethod frvMethod domainMethod rangeMethod print xPrint yPrint sPrint "
            "infPrint resultFile sdpaResult",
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
            try:
                result = sdpap.solve(data["A"], -data["b"], data["c"], free, cones, options)
            except NameError:
                if options.get("convMethod") != "EQ":
                    raise
                raise NotImplementedError("sdpa-python has not written convMethod 'EQ'") from None
        return *result, perf_counter() - start, options["maxIteration"]

    def reply(self, model: Compiled, raw: Any) -> Reply:
        primal, dual, summary, times, native, seconds, limit = raw
        unfinished = Status.ITERATION_LIMIT if native["iteration"] >= limit else Status.INACCURATE
        status, dims = _STATUSES.get(summary["phasevalue"], unfinished), model.data["dims"]
        # sdpa-python names the sides as they are after it has dualised, which it does for cones.
        if not (dims.nonneg or dims.psd):
            status = OPPOSITE.get(status, status)
        return Reply(
            status,
            summary["phasevalue"],
            model.from_vectors(primal.toarray(), dual.toarray()),
            native["iteration"],
            build_seconds=max(0.0, seconds - times["sdpa"]),
        )

    def restore(self, problem: Problem, result: tuple[Compiled, Any]) -> Solution:
        solution = super().restore(problem, result)
        names_no_side = solution.details.get("native_status") == "pdINF"
        return _with_side(problem, solution) if names_no_side else solution


def _with_side(problem: Problem, solution: Solution) -> Solution:
    """`pdINF` says that (P) or (D) is infeasible, but not which. The iterate may show it."""
    message = "sdpa ended with 'pdINF': one side is infeasible, or lambdaStar is too small"
    claims = (
        replace(solution, status=Status.INFEASIBLE, x=None),
        replace(solution, status=Status.UNBOUNDED, x=None, direction=solution.x, grids=None),
    )
    for claim in claims:
        if verify(problem, claim).max_error < _ROUGH_RAY:
            return replace(claim, message=message)
    return replace(solution, message=message)
