"""Clarabel: its cones, tolerances, limits and statuses."""

from collections.abc import Callable, Generator, Iterator, Mapping
from functools import cache, lru_cache
from importlib import import_module
from types import SimpleNamespace
from typing import Any

import numpy as np

from sdpgrid.cones import base
from sdpgrid.cones.psd import triangle
from sdpgrid.linalg.arrays import Indices, Sparse
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Status
from sdpgrid.solvers.peers.conic import CallbackError, ConicData, ConicPeer, Iteration, Reply
from sdpgrid.transforms.cone_program import MatrixCone

_STATUSES = {
    "Solved": Status.OPTIMAL,
    "PrimalInfeasible": Status.INFEASIBLE,
    "AlmostPrimalInfeasible": Status.INFEASIBLE,
    "DualInfeasible": Status.UNBOUNDED,
    "AlmostDualInfeasible": Status.UNBOUNDED,
    "MaxIterations": Status.ITERATION_LIMIT,
    "MaxTime": Status.TIME_LIMIT,
    # Ctrl-C, which our own methods report in the same way.
    "CallbackTerminated": Status.TIME_LIMIT,
}
# Clarabel's own default. It often stalls below this, so no margin is taken there.
_FINEST_FEASIBILITY = 1e-8


class Clarabel(ConicPeer):
    """Clarabel's interior-point method, on a homogeneous embedding. It has no Hermitian cone."""

    name = "clarabel"
    cone_order = (base.SECOND_ORDER, base.PSD, base.EXPONENTIAL, base.POWER, base.GENERAL_POWER)
    defaults: Mapping[str, Any] = {**ConicPeer.defaults, "chordal_decomposition_enable": True}
    stopping_options = ("tol_gap_abs", "tol_gap_rel", "tol_feas", "max_iter", "time_limit")
    # Refinement is a quarter of a small problem's time. Steps that end further from the boundary
    # than its default spare an iteration in twenty where there are many inequalities.
    hasty_options: Mapping[str, Any] = {
        "iterative_refinement_enable": False,
        "max_step_fraction": 0.98,
    }

    def option_kinds(self) -> Mapping[str, type]:
        return _option_kinds()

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

    def entry_order(self, cone: MatrixCone) -> Indices:
        """The upper triangle by columns."""
        return _by_columns(cone.order)

    def call(self, data: ConicData, options: dict[str, Any]) -> Any:
        clarabel = _library()
        native = clarabel.DefaultSettings()
        for key, value in options.items():
            setattr(native, key, value)
        cones = list(_cones(clarabel, data))
        arguments = _readable(data.P), data.c, _readable(data.A), data.b
        solver = clarabel.DefaultSolver(*arguments, cones, native)
        raised: list[BaseException] = []
        watcher = _watcher(data.on_iteration, raised)
        next(watcher)
        solver.set_termination_callback(watcher.send)
        result = solver.solve()
        if raised and not isinstance(raised[0], KeyboardInterrupt):
            raise CallbackError(raised[0])
        return result

    def reply(self, raw: Any, options: Mapping[str, Any]) -> Reply:
        word = str(raw.status)
        status = _STATUSES.get(word, Status.INACCURATE)
        # At a limit Clarabel tries its reduced tolerances, and if they hold it names no limit.
        if word.startswith("Almost"):
            default = _library().DefaultSettings()
            if raw.iterations >= options.get("max_iter", default.max_iter):
                status = Status.ITERATION_LIMIT
            elif raw.solve_time > options.get("time_limit", default.time_limit):
                status = Status.TIME_LIMIT
        return Reply(status, word, raw.x, raw.z, raw.s, raw.iterations)


@cache
def _library() -> Any:
    return import_module("clarabel")


@lru_cache(maxsize=32)
def _by_columns(order: int) -> Indices:
    return np.asarray(triangle(order).numbers[np.tri(order, dtype=bool)])


def _readable(matrix: Sparse) -> Any:
    """Clarabel reads its data number by number, and a view hands them out faster than NumPy."""
    if not matrix.has_canonical_format:
        return matrix
    vectors = {name: getattr(matrix, name).data for name in ("data", "indices", "indptr")}
    return SimpleNamespace(shape=matrix.shape, has_canonical_format=True, **vectors)


def _watcher(
    on_iteration: Callable[[Iteration], None] | None, raised: list[BaseException]
) -> Generator[bool, Any, None]:
    """Says whether to stop. Python sees Ctrl-C only here, and Clarabel would swallow the exception.

    A function would get it on entry, before any `try`. A generator resumes inside one.
    """
    try:
        while True:
            info = yield False
            if on_iteration and info.iterations:
                residuals = info.res_primal, info.res_dual
                on_iteration(Iteration.of(info.cost_primal, info.cost_dual, *residuals))
    except GeneratorExit:
        raise
    except BaseException as error:
        raised.append(error)
    yield True


@cache
def _option_kinds() -> Mapping[str, type]:
    native = _library().DefaultSettings()
    kinds = {name: type(getattr(native, name)) for name in dir(native) if name[0] != "_"}
    return {name: kind for name, kind in kinds.items() if kind in (bool, int, float, str)}


def _cones(clarabel: Any, data: ConicData) -> Iterator[Any]:
    if data.zeros:
        yield clarabel.ZeroConeT(data.zeros)
    if data.nonnegatives:
        yield clarabel.NonnegativeConeT(data.nonnegatives)
    for kind, cones, _ in data.pieces:
        if kind == base.SECOND_ORDER:
            yield from map(clarabel.SecondOrderConeT, cones.sizes.tolist())
        elif kind == base.PSD:
            yield clarabel.PSDTriangleConeT(cones.order)
        elif kind == base.EXPONENTIAL:
            yield from (clarabel.ExponentialConeT() for _ in range(cones.count))
        elif kind == base.POWER:
            yield from map(clarabel.PowerConeT, cones.exponents[cones.starts].tolist())
        else:
            for start, count, size in zip(cones.starts, cones.counts, cones.sizes, strict=True):
                # Clarabel panics unless they add up to 1 within a rounding or two.
                first = cones.exponents[start : start + count - 1].tolist()
                yield clarabel.GenPowerConeT([*first, 1 - sum(first)], size - count)
