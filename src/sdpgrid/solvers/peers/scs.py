"""SCS: its cones, tolerances, limits and statuses."""

from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np

from sdpgrid.cones import base
from sdpgrid.cones.psd import Psd
from sdpgrid.linalg.arrays import Indices, max_abs
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Status
from sdpgrid.solvers.peers.conic import CallbackError, ConicData, ConicPeer, Iteration, Reply
from sdpgrid.solvers.peers.options import kinds_of
from sdpgrid.transforms.cone_program import MatrixCone

_INTERRUPTED = -5
_STATUSES = {
    1: Status.OPTIMAL,
    -1: Status.UNBOUNDED,
    -2: Status.INFEASIBLE,
    -4: Status.ERROR,
    # Ctrl-C, which our own methods report in the same way.
    _INTERRUPTED: Status.TIME_LIMIT,
}
_RAY_RESIDUALS = {-1: "res_unbdd_a", -6: "res_unbdd_a", -2: "res_infeas", -7: "res_infeas"}
# At a limit SCS guesses a status, and names the limit only in words.
_LIMITS = {"time_limit": Status.TIME_LIMIT, "max_iters": Status.ITERATION_LIMIT}


class Scs(ConicPeer):
    """The splitting conic solver."""

    name = "scs"
    cone_order = (base.SECOND_ORDER, base.PSD, base.HERMITIAN, base.EXPONENTIAL, base.POWER)
    kind = "first-order"
    stopping_options = ("eps_abs", "eps_rel", "max_iters", "time_limit_secs")
    reuses_model = needs_entries = True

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

    def entry_order(self, cone: MatrixCone) -> Indices:
        """The lower triangle by columns, with each imaginary part after its real one."""
        if isinstance(cone, Psd):
            return np.arange(cone.size)
        rows, columns = np.triu_indices(cone.order)
        pairs = np.column_stack((np.arange(len(rows)), cone.imaginary_index(rows, columns)))
        return np.asarray(pairs[np.column_stack((rows <= columns, rows < columns))])

    def call(self, data: ConicData, options: dict[str, Any]) -> Any:
        scs = import_module("scs")
        arguments = {"A": data.A, "b": data.b, "c": data.c} | ({"P": data.P} if data.P.nnz else {})
        if "use_indirect" in options and hasattr(scs, "LinearSolver"):
            is_indirect = options.pop("use_indirect")
            options.setdefault("linear_solver", "cpu_indirect" if is_indirect else "qdldl")
        if data.last:
            arguments |= {key: data.last[key] for key in "xys"}
            # A warm start alone would lose the scale that SCS has adapted.
            options["scale"] = data.last["info"]["scale"]
        data.last = scs.solve(arguments, _cones(data), **options)
        if data.on_iteration:
            try:
                data.on_iteration(_iteration(data))
            except KeyboardInterrupt:
                data.last["info"]["status_val"] = _INTERRUPTED
            except Exception as error:
                raise CallbackError(error) from None
        return data.last

    def reply(self, raw: Any, options: Mapping[str, Any]) -> Reply:
        info = raw["info"]
        limits = (status for word, status in _LIMITS.items() if word in info["status"])
        status = _STATUSES.get(info["status_val"], next(limits, Status.INACCURATE))
        details = {"eps": options["eps_abs"]}
        return Reply(status, info["status"], raw["x"], raw["y"], raw["s"], info["iter"], details)


def _iteration(data: ConicData) -> Iteration:
    info = data.last["info"]
    # Where it is heading for a ray, it has a residual for that alone.
    if (ray := _RAY_RESIDUALS.get(info["status_val"])) is not None:
        return Iteration(None, None, info[ray])
    residuals = info["res_pri"] / (1 + max_abs(data.b)), info["res_dual"] / (1 + max_abs(data.c))
    return Iteration.of(info["pobj"], info["dobj"], *residuals)


def _cones(data: ConicData) -> dict[str, Any]:
    found: dict[str, Any] = {"z": data.zeros, "l": data.nonnegatives}
    for kind, cones, _ in data.pieces:
        if kind == base.SECOND_ORDER:
            found.setdefault("q", []).extend(cones.sizes.tolist())
        elif kind == base.EXPONENTIAL:
            found["ep"] = found.get("ep", 0) + cones.count
        elif kind == base.POWER:
            found.setdefault("p", []).extend(cones.exponents[cones.starts].tolist())
        else:
            found.setdefault("s" if kind == base.PSD else "cs", []).append(cones.order)
    return found
