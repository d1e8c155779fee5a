"""CSDP, the external program."""

import re
import shutil
import subprocess
import sys
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from sdpgrid.exceptions import InputError
from sdpgrid.linalg.arrays import Indices
from sdpgrid.model.problem import Problem
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution, Status
from sdpgrid.solvers.base import Solver
from sdpgrid.solvers.peers.csdp.files import read_solution, used_variables, write_problem
from sdpgrid.solvers.peers.csdp.process import PROBLEM_FILE, SOLUTION_FILE, Outcome, run_csdp
from sdpgrid.solvers.peers.options import ADAPTER_REVISION, typed

# CSDP's parameters, with its own defaults. Versions before 6.2 need all of them, in this order.
_PARAMETERS: dict[str, float | int] = {
    "axtol": 1e-8,
    "atytol": 1e-8,
    "objtol": 1e-8,
    "pinftol": 1e8,
    "dinftol": 1e8,
    "maxiter": 100,
    "minstepfrac": 0.90,
    "maxstepfrac": 0.97,
    "minstepp": 1e-8,
    "minstepd": 1e-8,
    "usexzgap": 1,
    "tweakgap": 0,
    "affine": 0,
    "printlevel": 1,
    "perturbobj": 1.0,
    "fastmode": 0,
}
_KINDS = {key: type(value) for key, value in _PARAMETERS.items()}
# CSDP's "primal" is our (D).
_EXIT_CODES = {
    0: (Status.OPTIMAL, ""),
    1: (Status.UNBOUNDED, ""),
    2: (Status.INFEASIBLE, ""),
    3: (Status.INACCURATE, "CSDP solved it with reduced accuracy"),
    4: (Status.ITERATION_LIMIT, "CSDP reached its iteration limit"),
    5: (Status.INACCURATE, "CSDP got stuck at the edge of the feasible set of (D)"),
    6: (Status.INACCURATE, "CSDP got stuck at the edge of the feasible set of (P)"),
    7: (Status.INACCURATE, "CSDP stopped making progress"),
    8: (Status.INACCURATE, "CSDP met a singular matrix"),
    9: (Status.INACCURATE, "CSDP met NaN or infinity"),
}
_FAILURES = (Status.CRASHED, Status.ERROR, Status.MEMORY_LIMIT, Status.TIME_LIMIT)


class _Job(NamedTuple):
    """The folder that holds CSDP's files, and the variables that its problem has."""

    folder: TemporaryDirectory[str]
    used: Indices


class Csdp(Solver):
    """CSDP's primal-dual interior-point method, run as a program on an SDPA file."""

    name = "csdp"

    def version(self) -> str:
        return f"{_version(_program())} (adapter {ADAPTER_REVISION})"

    def missing(self) -> str | None:
        if shutil.which("csdp"):
            return None
        return "put the program csdp on PATH (Debian and Ubuntu: apt install coinor-csdp)"

    def option_names(self) -> Collection[str]:
        return _PARAMETERS.keys()

    def check_options(self, options: Mapping[str, Any]) -> None:
        typed(self.name, options, _KINDS)

    def preload(self) -> None:
        _blas(_program())

    def convert(self, problem: Problem, settings: Settings) -> _Job:
        job = _Job(TemporaryDirectory(prefix="sdpgrid-csdp-"), used_variables(problem))
        try:
            write_problem(problem, job.used, Path(job.folder.name) / PROBLEM_FILE)
        except BaseException:
            job.folder.cleanup()
            raise
        return job

    def solve(self, model: _Job, settings: Settings) -> tuple[_Job, Outcome]:
        parameters = _PARAMETERS | dict.fromkeys(("axtol", "atytol", "objtol"), settings.tol)
        if settings.max_iterations is not None:
            parameters["maxiter"] = settings.max_iterations
        parameters = typed(self.name, parameters | dict(settings.options), _KINDS)
        text = "".join(f"{key}={value!r}\n" for key, value in parameters.items())
        try:
            return model, run_csdp(_program(), Path(model.folder.name), text, settings)
        except BaseException:
            model.folder.cleanup()
            raise

    def restore(self, problem: Problem, result: tuple[_Job, Outcome]) -> Solution:
        job, outcome = result
        with job.folder as folder:
            solution = _answer(problem, job.used, outcome, Path(folder) / SOLUTION_FILE)
        if solution.status in _FAILURES:
            # A suite keeps this as the row's log.
            print(outcome.output, end="", file=sys.stderr)
        rounds = re.findall(r"^Iter: *(\d+)", outcome.output, re.MULTILINE)
        return replace(
            solution,
            iterations=int(rounds[-1]) if rounds else None,
            newton_order=len(job.used),
            build_seconds=(outcome.read_seconds or 0.0) + (outcome.write_seconds or 0.0),
            details={
                "native_status": outcome.code,
                "program_seconds": outcome.seconds,
                "read_seconds": outcome.read_seconds,
                "write_seconds": outcome.write_seconds,
                "blas": _blas(_program()),
            },
        )


def _answer(problem: Problem, used: Indices, outcome: Outcome, path: Path) -> Solution:
    if outcome.code is None:
        return Solution(Status.TIME_LIMIT, message="CSDP was stopped at the time limit")
    if outcome.code not in _EXIT_CODES:
        return _failure(outcome.code, outcome.output)
    status, message = _EXIT_CODES[outcome.code]
    try:
        x, dual = read_solution(problem, used, path)
    except (FileNotFoundError, InputError):
        # After a breakdown the file may hold NaN, which is no point but no error either.
        if status == Status.INACCURATE and path.exists() and path.stat().st_size:
            return Solution(status, message=message)
        return _failure(outcome.code, outcome.output)
    if status == Status.INFEASIBLE:
        return Solution(status, None, *dual)
    if status == Status.UNBOUNDED:
        return Solution(status, direction=x)
    unused_cost = problem.c.copy()
    unused_cost[used] = 0
    if status == Status.OPTIMAL and unused_cost.any():
        direction = -unused_cost / np.abs(unused_cost).max()
        message = "a variable has a cost but no constraint; CSDP solved the rest"
        return Solution(Status.UNBOUNDED, x, direction=direction, message=message)
    return Solution(status, x, *dual, message=message)


def _failure(code: int, output: str) -> Solution:
    last_words = output.strip().rpartition("\n")[2]
    status = Status.CRASHED if code < 0 else Status.ERROR
    if re.search("allocation (still )?failed", output, re.IGNORECASE):
        status = Status.MEMORY_LIMIT
    elif "too large" in output:
        status = Status.TOO_LARGE
    return Solution(status, message=f"CSDP ended with code {code}. {last_words}".strip())


def _program() -> str:
    # Absolute, since the program runs in another folder.
    return str(Path(shutil.which("csdp") or "csdp").absolute())


@cache
def _version(program: str) -> str:
    found = re.search(r"CSDP (\S+)", _output_of(program))
    return found[1] if found else "unknown"


@cache
def _blas(program: str) -> str | None:
    """The BLAS that the program loads, as "folder/file". A reference BLAS would be unfair to it."""
    found = re.search(r"lib(?:open)?blas\S* => (/\S+)", _output_of("ldd", program))
    return "/".join(Path(found[1]).resolve().parts[-2:]) if found else None


def _output_of(*command: str) -> str:
    try:
        finished = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=10
        )
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return finished.stdout.decode(errors="replace")
