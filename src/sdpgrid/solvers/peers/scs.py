"""SCS: its tolerances, limits and statuses."""

from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from typing import Any

from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Status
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


class Scs(CvxpyAdapter):
    """The splitting conic solver, through CVXPY."""

    name = module = distribution = "scs"
    kind = "first-order"
    stopping_options = ("eps_abs", "eps_rel", "max_iters", "time_limit_secs")
    reuses_model = True

    def option_kinds(self) -> Mapping[str, type]:
        return kinds_of(
            flags="verbose normalize adaptive_scale use_indirect",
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
        if last := model.cache.get("SCS"):
            # A warm start alone would lose the scale that SCS has adapted.
            options["scale"] = last["info"]["scale"]
        return model.call(options, warm_start=True), options["eps_abs"]

    def reply(self, model: Compiled, raw: Any) -> Reply:
        result, eps = raw
        info = result["info"]
        limits = (status for word, status in _LIMITS.items() if word in info["status"])
        status = _STATUSES.get(info["status_val"], next(limits, Status.INACCURATE))
        solution = model.from_vectors(result["x"], result["y"])
        return Reply(status, info["status"], solution, info["iter"], details={"eps": eps})
