"""CVXOPT: its tolerances, limits and statuses."""

from collections.abc import Collection, Mapping
from importlib import import_module
from time import perf_counter
from typing import Any

import numpy as np

from sdpgrid.cones.base import PSD, SECOND_ORDER
from sdpgrid.linalg.rank import Columns, row_rebasing
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Status
from sdpgrid.solvers.peers.cvxpy_adapter import Compiled, CvxpyAdapter, Reply
from sdpgrid.solvers.peers.options import kinds_of

_STATUSES = {
    "optimal": Status.OPTIMAL,
    "primal infeasible": Status.INFEASIBLE,
    "dual infeasible": Status.UNBOUNDED,
}
# CVXOPT's own defaults. It has no status for reaching the first.
_ITERATIONS = 100
_FEASTOL = 1e-7


class Cvxopt(CvxpyAdapter):
    """CVXOPT's interior-point method for cone programs."""

    name = module = distribution = "cvxopt"
    stops_itself = False
    stopping_options = ("abstol", "reltol", "feastol", "maxiters")
    choices: Mapping[str, Collection[str]] = {
        "kktsolver": ("chol", "chol2", "ldl", "ldl2", "qr", "robust")
    }

    def takes(self, settings: Settings) -> Collection[str]:
        return {PSD, SECOND_ORDER}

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
            "ray_feastol": settings.options.get("feastol", min(settings.tol, _FEASTOL)),
            "show_progress": False,
        }

    def call(self, model: Compiled, options: dict[str, Any]) -> Any:
        """`feastol` also says when an iterate counts as a ray, and a loose ray may be a false one.

        CVXOPT's default for every run would make it stall on some that it solves to `tol`. So only
        a run that ends in a ray looser than that default is made again, and the first is not
        charged. Nor is a run that fails for a lack of rank which rounding hid from CVXOPT.
        """
        ray_feastol, start = options.pop("ray_feastol"), perf_counter()
        result, wasted = _conelp(model, options), 0.0
        if result["status"] == "unknown" and options["kktsolver"] != "robust":
            ended, lacks_rank = perf_counter(), _lacks_rank(model)
            wasted = perf_counter() - (start if lacks_rank else ended)
            if lacks_rank:
                options = options | {"kktsolver": "robust"}
                result = _conelp(model, options)
        side = result["status"].removesuffix(" infeasible")
        if result.get(f"residual as {side} infeasibility certificate", 0.0) > ray_feastol:
            wasted = perf_counter() - start
            result = _conelp(model, options | {"feastol": ray_feastol})
        return result, result["iterations"] >= options["maxiters"], wasted

    def reply(self, model: Compiled, raw: Any) -> Reply:
        result, is_limited, wasted = raw
        word = result["status"]
        status = _STATUSES.get(word, Status.ITERATION_LIMIT if is_limited else Status.INACCURATE)
        primal = np.zeros(len(model.data["c"])) if result["x"] is None else result["x"]
        dual = np.zeros(sum(len(model.data[key]) for key in "bh" if model.data[key] is not None))
        if result["z"] is not None:
            dual = np.concatenate((np.ravel(result["y"]), np.ravel(result["z"])))
        return Reply(status, word, model.from_vectors(primal, dual), result["iterations"], wasted)


def _lacks_rank(model: Compiled) -> bool:
    """Whether the equalities or the variables depend on each other."""
    G, A = model.data["G"], model.data["A"]
    steps = [Columns([part.tocsr() for part in (G, A) if part is not None]).rebasing()]
    if A is not None:
        steps.append(row_rebasing(A.tocsr()))
    return any(step and not step.is_kept.all() for step in steps)


def _conelp(model: Compiled, options: dict[str, Any]) -> Any:
    """Direct, since CVXPY's call keeps neither rays nor an unfinished iterate."""
    data, dims = model.chain.solver._prepare_cvxopt_matrices(model.data), model.data["dims"]
    cones = {"l": int(dims.nonneg), "q": list(map(int, dims.soc)), "s": list(map(int, dims.psd))}
    arguments = (data["c"], data["G"], data["h"], cones, data["A"], data["b"])
    conelp = import_module("cvxopt.solvers").conelp
    if options["kktsolver"] != "robust":
        try:
            return conelp(*arguments, kktsolver=options["kktsolver"], options=options)
        except ValueError as error:
            if "Rank" not in str(error):
                raise
    # `robust` is CVXPY's KKT solver, which is regularised and so needs no full rank.
    factor = import_module("cvxpy.reductions.solvers.kktsolver").setup_ldl_factor(*arguments)
    return conelp(*arguments, kktsolver=factor, options={"refinement": 1} | options)
