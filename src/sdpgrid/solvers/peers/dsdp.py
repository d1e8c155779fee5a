"""DSDP, the external program.

It solves a stand-in for (P): each |xi| is at most `boundy`, and a violation of the constraints is
allowed at the price `penalty`, which bounds the trace of Z.
"""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from sdpgrid.certify.errors import SLACK
from sdpgrid.linalg.arrays import Array, max_abs
from sdpgrid.model.problem import Problem
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution, Status
from sdpgrid.solvers.peers.options import ADAPTER_REVISION, kinds_of
from sdpgrid.solvers.peers.programs import lookup, process, sdpa_files
from sdpgrid.solvers.peers.programs.base import Job, Program
from sdpgrid.solvers.peers.programs.form import Form
from sdpgrid.solvers.peers.programs.process import Outcome

_BAD_START = "Infeasible Starting Point"
# By what DSDP prints, for it has no exit codes. Its "dual" is our (P). The first that fits decides.
_ENDINGS = {
    "Primal Unbounded, Dual Infeasible": (Status.INFEASIBLE, ""),
    "Dual Unbounded, Primal Infeasible": (Status.UNBOUNDED, ""),
    "Maximum Number of Iterations": (Status.ITERATION_LIMIT, "DSDP reached its iteration limit"),
    "Small Steps": (Status.INACCURATE, "DSDP's steps became too short"),
    "Indefinite Schur Complement": (Status.INACCURATE, "DSDP met an indefinite Schur complement"),
    "Dual Objective Exceeded its Bound": (Status.INACCURATE, "DSDP's objective passed dbound"),
    _BAD_START: (Status.INACCURATE, "DSDP's starting point is infeasible; raise r0"),
    "DSDP Converged.": (Status.OPTIMAL, ""),
    "DSDP Finished\n": (Status.INACCURATE, "DSDP met a numerical error"),
}
# Each bound: what it limits, and the labels under which DSDP prints that and the bound.
_BOUNDS = {
    "boundy": ("x", "Max Y:", "Bounded by"),
    "penalty": ("the trace of Z", "Trace X:", "Bounded by Penalty Parameter:"),
}
_ERRORS = ("P Infeasible:", "D Infeasible:", "Relative P - D Objective values:", "X Dot S:")
# DSDP prints its bounds to two digits.
_NEAR_BOUND = 0.95
# Whatever the problem leaves free drifts to the size of its bound, and takes digits with it: both
# multipliers of any equality, and x on SDPLIB's gpp problems. A lower bound cures that, and rises
# to DSDP's own value, the last here, if it is in the way. A low boundy costs iterations, so it
# comes only after a failure.
_STEPS = {"boundy": (1e5, 1e7), "penalty": (1e4, 1e6, 1e8)}
# DSDP's general start, which the program replaces by a guess where a matrix is a multiple of I.
_ORIGIN_FILE = "origin.txt"
_PLAIN_START = {"y0": _ORIGIN_FILE, "r0": -1.0, "zbar": 1e10}


class Dsdp(Program):
    """DSDP's dual-scaling interior-point method, run as a program on an SDPA file."""

    name = "dsdp"
    executable = "dsdp5"
    option_kinds = kinds_of(
        counts="maxit reuse drho bigM dloginfo",
        numbers="gaptol infptol infdtol steptol pnormtol penalty boundy r0 zbar mu0 rho "
        "maxtrustradius dbound dobjmin",
    )
    tolerance_options = ("gaptol",)
    iteration_option = "maxit"
    stopping_options = (*tolerance_options, iteration_option)

    def version(self) -> str:
        return f"{_release(self.path())} (adapter {ADAPTER_REVISION})"

    def missing(self) -> str | None:
        if lookup.locate(self.executable):
            return None
        return "put the program dsdp5 on PATH (Debian and Ubuntu: apt install dsdp)"

    def write(self, job: Job) -> None:
        margins = _margins(job.form.problem, job.options["gaptol"])
        sdpa_files.write_problem(job.form, job.path, _padding(job.form), margins)

    def run(self, job: Job, settings: Settings) -> Outcome:
        """Where a guess, ours or the program's, stands in the way, it starts again on the clock."""
        options = dict(job.options)
        if len(job.form.problem.a):
            options.setdefault("penalty", _STEPS["penalty"][0])
        seconds, own_seconds, rounds = 0.0, 0.0, 0
        while True:
            left = settings.time_limit and max(settings.time_limit - seconds, 0.0)
            outcome = self._call(job.path, options, settings.threads, left)
            seconds, own_seconds = seconds + outcome.seconds, own_seconds + outcome.own_seconds
            changes = _remedy(job, options, outcome.output) if outcome.code == 0 else {}
            done = self.iterations(outcome.output) or 0
            if not changes or options.get("maxit", math.inf) <= done:
                details = {"earlier_iterations": rounds}
                return outcome._replace(seconds=seconds, solve_seconds=own_seconds, details=details)
            rounds += done
            options |= changes | ({"maxit": options["maxit"] - done} if "maxit" in options else {})

    def read(self, job: Job, outcome: Outcome) -> Solution | None:
        words = next((words for words in _ENDINGS if words in outcome.output), None)
        if outcome.code != 0 or words is None:
            return None
        claim = _heeding_bounds(*_ENDINGS[words], outcome.output, job.options["gaptol"])
        solution = sdpa_files.read_solution(job.form, job.path, *claim, _padding(job.form))
        earlier = int(outcome.details.get("earlier_iterations") or 0)
        return solution and replace(
            solution,
            iterations=earlier + (self.iterations(outcome.output) or 0),
            details={"native_status": words.strip(".\n")},
        )

    def iterations(self, output: str) -> int | None:
        rounds = re.findall(r"^(\d+) +\S+ +\S+ +\S+e[+-]\d+ ", output, re.MULTILINE)
        return int(rounds[-1]) if rounds else None

    def _call(
        self, folder: Path, options: Mapping[str, Any], threads: int | None, limit: float | None
    ) -> Outcome:
        command = [self.path(), sdpa_files.PROBLEM_FILE, "-save", sdpa_files.SOLUTION_FILE]
        for key, value in options.items():
            command += [f"-{key}", str(value)]
        outcome = process.run(command, folder, threads, limit)
        # A build without a clock prints 0.
        own_seconds = _number("DSDP Preparation and Solve Time:", outcome.output)
        return outcome._replace(solve_seconds=own_seconds or None)


def _remedy(job: Job, options: Mapping[str, Any], output: str) -> dict[str, Any]:
    """The options to change for another start; none if this ending stands."""
    if _BAD_START in output and "y0" not in options:
        (job.path / _ORIGIN_FILE).write_text("0 " * job.form.m, encoding="ascii")
        return {key: job.options.get(key, value) for key, value in _PLAIN_START.items()}
    if binding := _binding(output, options["gaptol"]):
        lowered = (key for key in binding if key in options and key not in job.options)
        higher = {key: [step for step in _STEPS[key] if step > options[key]] for key in lowered}
        return {key: steps[0] for key, steps in higher.items() if steps}
    low = _STEPS["boundy"][0]
    has_drifted = "boundy" not in options and _number("Max Y:", output) > low
    if has_drifted and _error(output) > SLACK * options["gaptol"]:
        return {"boundy": low}
    return {}


def _heeding_bounds(status: Status, message: str, output: str, tol: float) -> tuple[Status, str]:
    """DSDP "converges" on its stand-in even where that has another optimum than (P)."""
    notes = [message] if message else []
    for option in _binding(output, tol):
        limited, _, label = _BOUNDS[option]
        notes.append(f"{limited} reached DSDP's {option} of {_number(label, output):g}")
        status = Status.INACCURATE if status == Status.OPTIMAL else status
    return status, "; ".join(notes)


def _binding(output: str, tol: float) -> list[str]:
    """The bounds that were reached, unless DSDP's own errors show that this did no harm."""
    if _error(output) <= tol:
        return []
    return [
        option
        for option, (_, value, bound) in _BOUNDS.items()
        if 0 < _NEAR_BOUND * _number(bound, output) <= _number(value, output)
    ]


def _error(output: str) -> float:
    """The largest DIMACS error, by DSDP's own account."""
    return max(abs(_number(label, output)) for label in _ERRORS)


def _number(label: str, output: str) -> float:
    """What DSDP printed after the label, or 0."""
    found = re.search(rf"{label} +(-?\d\.\d+e[+-]\d+)", output)
    return float(found[1]) if found else 0.0


def _margins(problem: Problem, tol: float) -> Array:
    """How far each equality may be missed. DSDP needs an interior, which two inequalities lack."""
    largest = np.zeros(len(problem.a))
    rows = problem.A.tocoo()
    np.maximum.at(largest, rows.row, np.abs(rows.data))
    return tol / 10 * np.minimum(np.where(largest > 0, largest, 1.0), 1 + max_abs(problem.a))


def _padding(form: Form) -> int:
    """DSDP may take a diagonal block of order 2 for a fixed variable, even where it is none."""
    return int(sdpa_files.linear_rows(form) == 2)


@cache
def _release(program: str) -> str:
    """DSDP prints no version, but names its table of results by it."""
    with TemporaryDirectory(prefix="sdpgrid-dsdp-") as folder, suppress(OSError):
        process.run([program, "no-problem", "-print", "0"], Path(folder), None, 10)
        for table in Path(folder).glob("results-dsdp-*"):
            return table.name.removeprefix("results-dsdp-")
    return "unknown"
