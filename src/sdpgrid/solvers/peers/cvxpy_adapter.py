"""What all solvers that are reached through CVXPY share."""

from abc import abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import dual_fields
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution, Status
from sdpgrid.solvers.peers.base import Peer
from sdpgrid.solvers.peers.cvxpy_forms import FORMS, Form
from sdpgrid.solvers.peers.options import ADAPTER_REVISION, check_choices, installed_version, typed


class Compiled(NamedTuple):
    """A model after CVXPY's reductions."""

    form: Form
    data: Any
    chain: Any
    inverse_data: Any

    def call(self, options: dict[str, Any]) -> Any:
        """The raw result of CVXPY's own call of the solver."""
        verbose = options.pop("verbose", False)
        return self.chain.solver.solve_via_data(self.data, False, verbose, options, None)

    def from_vectors(self, primal: Any, dual: Any) -> Any:
        """The solver's vectors as CVXPY's solution, whatever the status.

        CVXPY drops rays and unfinished iterates, so they are passed off as optimal.
        """
        from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

        inverse: Any = self.inverse_data[-1]
        equalities, dual = inverse["dims"].zero, np.asarray(dual, dtype=float).ravel()
        result = {
            "status": "optimal",
            "value": 0.0,
            "primal": np.asarray(primal, dtype=float).ravel(),
            "eq_dual": dual[:equalities],
            "ineq_dual": dual[equalities:],
        }
        interface: Any = ConicSolver
        return interface.invert(self.chain.solver, result, inverse)

    def values(self, solution: Any) -> dict[int, Any]:
        """Undo every reduction but the solver's."""
        steps = list(zip(self.chain.reductions, self.inverse_data, strict=True))[:-1]
        with np.errstate(all="ignore"):
            for reduction, inverse in reversed(steps):
                solution = reduction.invert(solution, inverse)
        return {**solution.primal_vars, **(solution.dual_vars or {})}


class Reply(NamedTuple):
    """A backend's answer. The status is that of the model, which may be (D)."""

    status: Status
    native_status: str
    solution: Any = None
    """CVXPY's solution, before any reduction is undone."""
    iterations: int | None = None
    build_seconds: float = 0.0
    """The part of the call that the backend spent converting."""


class CvxpyAdapter(Peer):
    """A peer that gets the problem as CVXPY compiles it, in the form that an option names."""

    defaults: Mapping[str, Any] = {"form": "lmi", "refine": True}
    module: str
    distribution: str
    choices: Mapping[str, Collection[str]] = {}
    """The words that a native option may be."""

    def version(self) -> str:
        own, cvxpy = installed_version(self.distribution), installed_version("cvxpy")
        return f"{own} (CVXPY {cvxpy}, adapter {ADAPTER_REVISION})"

    def missing(self) -> str | None:
        return None if find_spec(self.module) else f"pip install {self.distribution}"

    def option_kinds(self) -> Mapping[str, type] | None:
        """The type of each native option, or None if they are not known."""
        return None

    def option_names(self) -> Collection[str] | None:
        kinds = None if self.missing() else self.option_kinds()
        return None if kinds is None else {**self.defaults, **kinds}.keys()

    def check_options(self, options: Mapping[str, Any]) -> None:
        check_choices(options, {"form": FORMS, **self.choices})
        if not self.missing():
            typed(self.name, options, self.option_kinds() or {})

    def preload(self) -> None:
        import_module("cvxpy")
        import_module(self.module)

    def translate(self, settings: Settings) -> dict[str, Any]:
        """The common settings as native options. A None leaves the solver's default."""
        return {}

    def call(self, model: Compiled, options: dict[str, Any]) -> Any:
        """Run the backend, by default as CVXPY would."""
        return model.call(options)

    @abstractmethod
    def reply(self, model: Compiled, raw: Any) -> Reply:
        """Read what `call` returned."""

    def convert(self, problem: Problem, settings: Settings) -> Compiled:
        form = FORMS[settings.options["form"]](problem)
        data, chain, inverse_data = form.model.get_problem_data(self.name.upper(), solver_opts={})
        return Compiled(form, data, chain, inverse_data)

    def solve(self, model: Compiled, settings: Settings) -> tuple[Compiled, Any]:
        options = {k: value for k, value in self.translate(settings).items() if value is not None}
        options |= self.native_options(settings)
        del options["form"]
        try:
            return model, self.call(model, typed(self.name, options, self.option_kinds() or {}))
        except MemoryError:
            raise
        except Exception as error:
            # Backends refuse data and options with exceptions of every type.
            return model, error

    def restore(self, problem: Problem, result: tuple[Compiled, Any]) -> Solution:
        model, raw = result
        if isinstance(raw, Exception):
            return Solution(Status.ERROR, message=f"{self.name} failed: {raw}")
        reply = self.reply(model, raw)
        status = model.form.status(reply.status)
        said = f"{self.name} ended with {reply.native_status!r}"
        solution = Solution(
            status,
            message="" if status == Status.OPTIMAL else said,
            iterations=reply.iterations,
            build_seconds=reply.build_seconds,
            details={"native_status": reply.native_status},
        )
        if reply.solution is None:
            return solution
        values = model.values(reply.solution)
        if status == Status.UNBOUNDED:
            return replace(solution, direction=model.form.x(values))
        if dual := model.form.dual(values):
            solution = replace(solution, **dual_fields(problem, dual))
        return replace(solution, x=None if status == Status.INFEASIBLE else model.form.x(values))
