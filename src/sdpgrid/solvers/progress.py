"""The log of a run: the problem, each route and round, and how it ended."""

import math
from typing import Any, TextIO

import sdpgrid
from sdpgrid.certify.errors import Errors
from sdpgrid.model.problem import Problem
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Round, Solution

_ROW = "{:>5} {:>9} {:>16} {:>16} {:>16} {:>10} {:>7}"
_HEADER = _ROW.format(
    "round", "seconds", "objective", "lower estimate", "upper estimate", "violation", "points"
)
_RULE = "-" * len(_HEADER)


class Log:
    """Values are those of (P)."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._rounds = stream, 0

    @property
    def hooks(self) -> dict[str, Any]:
        """The settings that write the routes and the rounds."""
        return {"on_round": self._round, "on_route": self._route}

    def start(self, problem: Problem, solver: str, settings: Settings) -> None:
        names = ("tol", "time_limit", "max_iterations", "memory_limit", "threads")
        chosen = {name: getattr(settings, name) for name in names} | dict(settings.options)
        pairs = (f"{name} = {value}" for name, value in chosen.items() if value is not None)
        self._write(
            f"sdpgrid {sdpgrid.__version__}, solver {solver}",
            f"problem:    {_sizes(problem)}",
            f"settings:   {', '.join(pairs)}",
            _RULE,
        )

    def end(self, solution: Solution, errors: Errors) -> None:
        verdict = "verified" if errors.verified else f"not verified: {errors.reason}"
        steps = "" if solution.iterations is None else f" in {solution.iterations} iterations"
        self._write(_RULE, f"status:     {solution.status} ({verdict})")
        if solution.objective is not None:
            self._write(f"objective:  {solution.objective:.9g}")
        if math.isfinite(errors.max_error):
            self._write(f"max error:  {errors.max_error:.1e}")
        self._write(
            f"method:     {solution.method}{steps}", f"time:       {solution.seconds:.3g} s"
        )
        for label, text in (("bridge:", solution.bridge), ("note:", solution.message)):
            if text:
                self._write(f"{label:12}{text}")

    def _route(self, words: str) -> None:
        self._rounds = 0
        self._write(f"route:      {words}")

    def _round(self, record: Round) -> None:
        self._rounds += 1
        if self._rounds == 1:
            self._write(_HEADER)
        values = (record.objective, record.lower_bound, record.upper_bound)
        cells = ["-" if value is None else f"{value:.9g}" for value in values]
        seconds, violation = f"{record.seconds:.3f}", f"{record.violation:.1e}"
        self._write(_ROW.format(self._rounds, seconds, *cells, violation, record.grid_size))

    def _write(self, *lines: str) -> None:
        print(*lines, sep="\n", file=self._stream, flush=True)


def _sizes(problem: Problem) -> str:
    orders = [block.order // (1 + block.is_hermitian) for block in problem.psd_blocks]
    parts = [f"{problem.m} variables"]
    parts += [f"{len(orders)} PSD (order up to {max(orders)})"] if orders else []
    parts += [str(problem.cones)] if problem.cones else []
    parts += [f"{len(problem.g)} inequalities", f"{len(problem.a)} equalities"]
    return ", ".join(parts + ["a quadratic objective"] * (problem.Q is not None))
