"""SCS: its tolerances, limits and statuses."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from importlib import import_module
from time import perf_counter
from typing import Any

from sdpgrid.certify.verifier import SLACK, Verifier
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import dual_of
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution, Status
from sdpgrid.solvers.base import Solver
from sdpgrid.solvers.peers.cvxpy_adapter import Compiled, CvxpyAdapter, Reply
from sdpgrid.solvers.peers.options import kinds_of

_STATUSES = {
    1: Status.OPTIMAL,
    -1: Status.UNBOUNDED,
    -2: Status.INFEASIBLE,
    -4: Status.ERROR,
    # Ctrl-C, which our own methods report in the same way.
    -5: Status.TIME_LIMIT,
}
# At a limit SCS guesses a status, and names the limit only in words.
_LIMITS = {"time_limit": Status.TIME_LIMIT, "max_iters": Status.ITERATION_LIMIT}
# Whoever sets one of these wants a single call of SCS with it.
_NATIVE_STOPS = {"eps_abs", "eps_rel", "max_iters", "time_limit_secs"}
_ITERATIONS = 100_000
# Below this, SCS's residuals are rounding.
_FINEST_EPS = 1e-12


class Scs(CvxpyAdapter):
    """The splitting conic solver, through CVXPY."""

    name = module = distribution = "scs"
    defaults: Mapping[str, Any] = {"form": "lmi", "refine": True}

    def option_kinds(self) -> Mapping[str, type]:
        return kinds_of(
            flags="refine verbose normalize adaptive_scale use_indirect",
            counts="max_iters acceleration_lookback acceleration_interval acceleration_type_1 "
            "adaptive_diag_scale",
            numbers="eps_abs eps_rel eps_infeas alpha scale rho_x time_limit_secs "
            "acceleration_regularization acceleration_relaxation",
            words="linear_solver write_data_filename log_csv_filename",
        )

    def preload(self) -> None:
        super().preload()
        # SCS loads its fastest linear solver only when first called.
        with suppress(ImportError):
            import_module("scs._scs_mkl")

    def translate(self, settings: Settings) -> dict[str, Any]:
        return {
            **dict.fromkeys(("eps_abs", "eps_rel"), settings.tol),
            "time_limit_secs": settings.time_limit,
            "max_iters": settings.max_iterations,
        }

    def call(self, model: Compiled, options: dict[str, Any]) -> Any:
        del options["refine"]
        if last := model.cache.get("SCS"):
            # A warm start alone would lose the scale that SCS has adapted.
            options["scale"] = last["info"]["scale"]
        return model.call(options, warm_start=True)

    def reply(self, model: Compiled, raw: Any) -> Reply:
        info = raw["info"]
        limits = (status for word, status in _LIMITS.items() if word in info["status"])
        status = _STATUSES.get(info["status_val"], next(limits, Status.INACCURATE))
        return Reply(status, info["status"], model.from_vectors(raw["x"], raw["y"]), info["iter"])

    def solve(self, model: Compiled, settings: Settings) -> Any:
        """SCS's tolerances are relative to its iterate, so it may stop far short of the verifier's.

        No fixed margin would be fair: most runs need none, and some need a factor of 100.
        """
        start, solving, iterations = perf_counter(), 0.0, 0
        may_refine = settings.options["refine"] and not settings.options.keys() & _NATIVE_STOPS
        attempt: Settings | None = settings
        verifier = cache(partial(Verifier, model.form.problem))
        while attempt is not None:
            called = perf_counter()
            result = super().solve(model, attempt)
            solving += perf_counter() - called
            solution = super().restore(model.form.problem, result)
            iterations += solution.iterations or 0
            accuracy, attempt = attempt.tol, None
            if may_refine and _falls_short(verifier, solution, settings.tol):
                attempt = _next_attempt(settings, accuracy, perf_counter() - start, iterations)
        return replace(
            solution,
            iterations=iterations,
            build_seconds=perf_counter() - start - solving,
            details={**solution.details, "eps": accuracy} if may_refine else solution.details,
        )

    def restore(self, problem: Problem, result: Any) -> Solution:
        return Solver.restore(self, problem, result)


def _falls_short(verifier: Callable[[], Verifier], solution: Solution, tol: float) -> bool:
    if solution.status != Status.OPTIMAL or solution.x is None:
        return False
    dual = dual_of(verifier().problem, solution)
    return dual is not None and not verifier().meets(solution.x, dual, SLACK * tol)


def _next_attempt(settings: Settings, eps: float, seconds: float, done: int) -> Settings | None:
    """A tenth of the last tolerance, within what is left of the limits."""
    time_left = None if settings.time_limit is None else settings.time_limit - seconds
    left = (settings.max_iterations or _ITERATIONS) - done
    if eps / 10 < _FINEST_EPS or left <= 0 or (time_left is not None and time_left <= 0):
        return None
    return replace(settings, tol=eps / 10, time_limit=time_left, max_iterations=left)
