"""CVXPY's other conic solvers, of which MOSEK and COPT also get the common settings."""

from collections.abc import Collection, Mapping
from time import perf_counter
from typing import Any

from sdpgrid.cones import base
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Status
from sdpgrid.solvers.base import Solver
from sdpgrid.solvers.peers.cvxpy_adapter import Compiled, CvxpyAdapter, Reply

_CVXPY_STATUSES = {
    "optimal": Status.OPTIMAL,
    "optimal_inaccurate": Status.INACCURATE,
    "infeasible": Status.INFEASIBLE,
    "infeasible_inaccurate": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "unbounded_inaccurate": Status.UNBOUNDED,
    "infeasible_or_unbounded": Status.INACCURATE,
    "user_limit": Status.ITERATION_LIMIT,
}
_CVXPY_CONES = {
    "PSD": base.PSD,
    "SvecPSD": base.PSD,
    "SOC": base.SECOND_ORDER,
    "ExpCone": base.EXPONENTIAL,
    "PowCone3D": base.POWER,
}
# Those for conic problems, then those for linear ones. The tolerances of rays keep their defaults.
_MOSEK_TOLERANCES = tuple(
    f"MSK_DPAR_INTPNT_{problem}TOL_{measure}"
    for problem in ("CO_", "")
    for measure in ("PFEAS", "DFEAS", "REL_GAP", "MU_RED")
)
_MOSEK_SECONDS, _MOSEK_ITERATIONS = "MSK_DPAR_OPTIMIZER_MAX_TIME", "MSK_IPAR_INTPNT_MAX_ITERATIONS"
_MOSEK_DEFAULT_ITERATIONS = 400
# COPT refuses a tolerance outside this range.
_COPT_FINEST, _COPT_COARSEST = 1e-9, 1e-4
# TIMEOUT, INTERRUPTED and ITERLIMIT.
_COPT_LIMITS = {8: Status.TIME_LIMIT, 10: Status.TIME_LIMIT, 11: Status.ITERATION_LIMIT}


class _Backend(CvxpyAdapter):
    """A conic solver that we know only through CVXPY. Only its native options reach it."""

    module = "cvxpy"
    kind = "other"
    stops_itself = False
    defaults: Mapping[str, Any] = {"form": "lmi"}

    def __init__(self, interface: Any) -> None:
        self.name = interface.name().lower()
        self.distribution = {"copt": "coptpy", "highs": "highspy"}.get(self.name, self.name)
        self._interface = interface

    def missing(self) -> str | None:
        if self._interface.is_installed():
            return None
        return f"install {self.name.upper()} as https://www.cvxpy.org/install describes"

    def takes(self, settings: Settings) -> Collection[str]:
        # MOSEK's interface lists its last cones only once it has imported the solver.
        self._interface.is_installed()
        cones = _cones_of(self._interface)
        if settings.options.get("form") == "matrix":
            return cones & {base.PSD, base.SECOND_ORDER}
        return cones | {base.QUADRATIC} if self._interface.supports_quad_obj() else cones

    def reply(self, model: Compiled, raw: Any) -> Reply:
        solution = model.chain.solver.invert(raw, model.inverse_data[-1])
        status = _CVXPY_STATUSES.get(solution.status, Status.ERROR)
        iterations = solution.attr.get("num_iters")
        return Reply(
            status,
            solution.status,
            None if status == Status.ERROR else solution,
            None if iterations is None else int(iterations),
        )


class _Licensed(_Backend):
    """CVXPY builds these solvers' models inside its call, so their own clock gives solve time."""

    kind = "interior-point"
    stops_itself = True
    defaults = CvxpyAdapter.defaults

    def call(self, model: Compiled, options: dict[str, Any]) -> Any:
        start = perf_counter()
        # CVXPY takes options out of the dictionary that it is given.
        return model.call(dict(options)), perf_counter() - start, options

    def _timed_reply(self, model: Compiled, result: Any, seconds: float) -> Reply:
        reply = super().reply(model, result)
        own = reply.solution.attr.get("solve_time") if reply.solution else None
        return reply._replace(build_seconds=max(0.0, seconds - (own or seconds)))


class Mosek(_Licensed):
    """MOSEK's interior-point optimizer."""

    stopping_options = ("eps", *_MOSEK_TOLERANCES, _MOSEK_SECONDS, _MOSEK_ITERATIONS)

    def may_rerun(self, settings: Settings) -> bool:
        native = settings.options.get("mosek_params", ())
        return super().may_rerun(settings) and not set(native) & set(self.stopping_options)

    def native_options(self, settings: Settings) -> dict[str, Any]:
        """The user's `mosek_params` join ours, and do not replace them."""
        options = super().native_options(settings)
        ours = {
            **dict.fromkeys(() if "eps" in options else _MOSEK_TOLERANCES, settings.tol),
            _MOSEK_SECONDS: settings.time_limit,
            _MOSEK_ITERATIONS: settings.max_iterations,
            "MSK_IPAR_NUM_THREADS": settings.threads,
        }
        parameters = {key: value for key, value in ours.items() if value is not None}
        parameters |= options.get("mosek_params", {})
        # Without accept_unknown, CVXPY drops an unfinished iterate.
        return {"accept_unknown": True} | options | {"mosek_params": parameters}

    def reply(self, model: Compiled, raw: Any) -> Reply:
        """CVXPY drops MOSEK's reason for stopping, so a limit is told from the counts."""
        result, seconds, options = raw
        reply, limits = self._timed_reply(model, result, seconds), options["mosek_params"]
        if reply.status != Status.INACCURATE:
            return reply
        if 0 <= float(limits.get(_MOSEK_SECONDS, -1)) <= reply.solution.attr["solve_time"]:
            return reply._replace(status=Status.TIME_LIMIT)
        if (reply.iterations or 0) >= int(limits.get(_MOSEK_ITERATIONS, _MOSEK_DEFAULT_ITERATIONS)):
            return reply._replace(status=Status.ITERATION_LIMIT)
        return reply


class Copt(_Licensed):
    """The Cardinal Optimizer's barrier method."""

    stopping_options = ("FeasTol", "DualTol", "TimeLimit", "BarIterLimit")

    def translate(self, settings: Settings) -> dict[str, Any]:
        tol = min(max(settings.tol, _COPT_FINEST), _COPT_COARSEST)
        return {
            **dict.fromkeys(("FeasTol", "DualTol"), tol),
            "TimeLimit": settings.time_limit,
            "BarIterLimit": settings.max_iterations,
            "Threads": settings.threads,
        }

    def reply(self, model: Compiled, raw: Any) -> Reply:
        """CVXPY reports a limit of COPT's as `infeasible_inaccurate`, so its own code decides."""
        result, seconds, _ = raw
        code = result["model"].status
        if code not in _COPT_LIMITS:
            return self._timed_reply(model, result, seconds)._replace(native_status=str(code))
        word = "optimal_inaccurate" if "primal" in result else "solver_error"
        reply = self._timed_reply(model, result | {"status": word}, seconds)
        return reply._replace(status=_COPT_LIMITS[code], native_status=str(code))


def other_backend(name: str) -> Solver | None:
    """CVXPY's conic solver of that name, installed or not."""
    from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC

    interface = SOLVER_MAP_CONIC.get(name.upper())
    adapter = {"MOSEK": Mosek, "COPT": Copt}.get(name.upper(), _Backend)
    return None if interface is None else adapter(interface)


def other_installed_backends() -> list[str]:
    """The names of CVXPY's installed solvers that take the PSD cone."""
    from cvxpy.reductions.solvers.defines import INSTALLED_CONIC_SOLVERS, SOLVER_MAP_CONIC

    return [
        name.lower()
        for name in INSTALLED_CONIC_SOLVERS
        if base.PSD in _cones_of(SOLVER_MAP_CONIC[name])
    ]


def _cones_of(interface: Any) -> set[str]:
    names = (cone.__name__ for cone in interface.SUPPORTED_CONSTRAINTS)
    return {_CVXPY_CONES[name] for name in names if name in _CVXPY_CONES}
