"""From a name to a solver, and from a user's keys and values to its settings."""

from collections.abc import Mapping
from dataclasses import fields
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from sdpgrid.exceptions import InputError, suggestion
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution
from sdpgrid.solvers.base import Solver
from sdpgrid.solvers.methods import METHODS, Method
from sdpgrid.solvers.peers.clarabel import Clarabel
from sdpgrid.solvers.peers.csdp import Csdp
from sdpgrid.solvers.peers.cvxopt import Cvxopt
from sdpgrid.solvers.peers.cvxpy_others import other_backend
from sdpgrid.solvers.peers.dsdp import Dsdp
from sdpgrid.solvers.peers.qics import Qics
from sdpgrid.solvers.peers.scs import Scs
from sdpgrid.solvers.peers.sdpa import Sdpa
from sdpgrid.solvers.peers.sdpt3 import Sdpt3

ENTRY_POINT_GROUP = "sdpgrid.solvers"
_PEERS: dict[str, type[Solver]] = {
    peer.name: peer for peer in (Clarabel, Scs, Cvxopt, Sdpa, Qics, Csdp, Dsdp, Sdpt3)
}
_COMMON = tuple(field.name for field in fields(Settings) if field.name != "options")
_HOOKS = ("on_round", "on_route")


def solver_names() -> list[str]:
    """Our methods, the peers (installed or not) and the plug-ins."""
    return list(dict.fromkeys([*METHODS, *_PEERS, *_plugins()]))


def get_solver(name: str | Solver) -> Solver:
    """The solver of that name. It may not be installed: ask its `missing`."""
    if isinstance(name, Solver):
        return name
    if not isinstance(name, str):
        raise InputError(f"a solver is a name or an instance of Solver, not {name!r}")
    if name in METHODS:
        return Method(name)
    if name in _PEERS:
        return _PEERS[name]()
    if name in _plugins():
        return _load(_plugins()[name])
    if name.lower() in solver_names():
        return get_solver(name.lower())
    if backend := other_backend(name):
        return backend
    raise InputError(f"unknown solver {name!r}; {suggestion(name, solver_names())}")


def make_settings(solver: str | Solver, values: Mapping[str, Any]) -> Settings:
    """Split `values` into common settings and the solver's options, and check both."""
    solver = get_solver(solver)
    options = {
        key: value
        for key, value in values.items()
        if key not in _COMMON or (key == "start" and _is_own_start(solver, value))
    }
    common = {key: value for key, value in values.items() if key not in options}
    known = solver.option_names() if options else None
    for key in options:
        if known is not None and key not in known:
            valid = [*known, *(name for name in _COMMON if name not in (*_HOOKS, "start"))]
            raise InputError(f"{solver.name} has no option {key!r}; {suggestion(key, valid)}")
    for hook in _HOOKS:
        if not (common.get(hook) is None or callable(common[hook])):
            raise InputError(f"{hook} must be a function, not {common[hook]!r}")
    settings = Settings(**common, options={**solver.defaults, **options})
    solver.check_options(settings.options)
    return settings


def _is_own_start(solver: Solver, value: object) -> bool:
    """A plug-in may have an option of that name."""
    known = solver.option_names()
    return not isinstance(value, Solution | None) if known is None else "start" in known


def ready_solver(name: str | Solver, values: Mapping[str, Any]) -> tuple[Solver, Settings]:
    """An installed solver and its settings, or an `InputError`."""
    solver = get_solver(name)
    if advice := solver.missing():
        raise InputError(f"{solver.name} is not installed: {advice}")
    return solver, make_settings(solver, values)


@cache
def _plugins() -> dict[str, EntryPoint]:
    points = sorted(entry_points(group=ENTRY_POINT_GROUP), key=lambda point: point.name)
    return {point.name: point for point in points}


def _load(point: EntryPoint) -> Solver:
    try:
        solver = point.load()()
        if not isinstance(solver, Solver):
            raise TypeError("it is not a subclass of sdpgrid.Solver")
    except Exception as error:
        return _BrokenPlugin(point, error)
    solver.name = point.name
    return solver


class _BrokenPlugin(Solver):
    """Stands in for a plug-in that does not load, so that it costs only its own runs."""

    def __init__(self, point: EntryPoint, error: Exception) -> None:
        self.name = point.name
        self._advice = f"mend the plug-in {point.value}, which does not load: {error}"

    def missing(self) -> str:
        return self._advice

    def option_names(self) -> None:
        return None

    def solve(self, model: Any, settings: Settings) -> Any:
        raise InputError(self._advice)
