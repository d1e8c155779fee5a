"""SDPT3, run by GNU Octave."""

import os
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from sdpgrid.cones.base import PSD, SECOND_ORDER
from sdpgrid.exceptions import InputError
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution, Status
from sdpgrid.solvers.peers.options import ADAPTER_REVISION, kinds_of
from sdpgrid.solvers.peers.programs import lookup
from sdpgrid.solvers.peers.programs.base import Job, Program
from sdpgrid.solvers.peers.programs.process import Outcome
from sdpgrid.solvers.peers.sdpt3 import data, octave
from sdpgrid.source_hash import code_hash

_VARIABLE = "SDPT3_PATH"
_BUILD = 'octave-cli --eval "install_sdpt3 -rebuild"'
_DEFAULT_ITERATIONS = 100
_CHOICES = {"model": (0, 1, 2), "vers": (0, 1, 2), "predcorr": (0, 1), "scale_data": (0, 1)}
# From sqlptermcode.m. SDPT3's "primal" is our (D).
_RAYS = {1: Status.UNBOUNDED, 2: Status.INFEASIBLE}
_STALLS = {
    3: "its iterates diverged",
    -1: "the gap fell below the infeasibility",
    -2: "its steps made no progress",
    -3: "an iterate is not positive definite",
    -4: "it could not compute a direction",
    -5: "its progress was too slow",
    -7: "the infeasibility of (D) grew",
    -8: "the gap grew",
    -9: "the infeasibility made no progress",
}


class Sdpt3(Program):
    """SDPT3's primal-dual interior-point methods, through its own entry `sdpt3.m`."""

    name = "sdpt3"
    executable = "octave-cli"
    option_kinds = kinds_of(
        counts="model vers predcorr maxit printlevel stoplevel scale_data rmdepconstr smallblkdim",
        numbers="gam expon gaptol inftol steptol spdensity",
    )
    tolerance_options = ("gaptol",)
    iteration_option = "maxit"
    stopping_options = (*tolerance_options, iteration_option)

    def version(self) -> str:
        found = re.search(r"version (\S+)", lookup.output_of(self.path(), "--version"))
        host = f"Octave {found[1] if found else 'unknown'}"
        return f"{_release(_root())} ({host}, adapter {ADAPTER_REVISION})"

    def missing(self) -> str | None:
        if not os.environ.get(_VARIABLE):
            return (
                "install GNU Octave (Debian and Ubuntu: apt install octave liboctave-dev), clone "
                f"https://github.com/sqlp/sdpt3, run {_BUILD} there, and set {_VARIABLE} to it"
            )
        if not (_root() / "sdpt3.m").is_file():
            return f"set {_VARIABLE} to the folder that holds sdpt3.m"
        if not lookup.locate(self.executable):
            return "put octave-cli on PATH (Debian and Ubuntu: apt install octave liboctave-dev)"
        sources = (_root() / "Solver" / "Mexfun").glob("*.c")
        if not all(source.with_suffix(".mex").is_file() for source in sources):
            return f"compile it for Octave: run {_BUILD} in the folder {_VARIABLE}"
        return None

    def takes(self, settings: Settings) -> Collection[str]:
        return {PSD, SECOND_ORDER}

    def check_options(self, options: Mapping[str, Any]) -> None:
        super().check_options(options)
        for key, choices in _CHOICES.items():
            if options.get(key, 0) not in choices:
                valid = ", ".join(map(str, choices))
                raise InputError(f"sdpt3's option {key} must be one of {valid}, not {options[key]}")

    def preload(self) -> None:
        super().preload()
        import_module("scipy.io")

    def prepare_process(self) -> None:
        octave.start(self._setup(None))

    def write(self, job: Job) -> None:
        data.write_problem(job.form, job.path)
        data.write_options({"maxit": _DEFAULT_ITERATIONS, **job.options}, job.path)

    def run(self, job: Job, settings: Settings) -> Outcome:
        outcome = octave.solve(self._setup(settings.threads), job.path, settings.time_limit)
        found = re.search(r"\[sdpgrid: solved in (\S+) seconds\]", outcome.output)
        if found:
            return outcome._replace(solve_seconds=float(found[1]))
        # Octave caught the error and lives on, but the run failed.
        return outcome._replace(code=1) if outcome.code == 0 else outcome

    def read(self, job: Job, outcome: Outcome) -> Solution | None:
        if outcome.code != 0:
            return None
        answer = data.read_answer(job.path)
        status, message = _ending(answer)
        solution = Solution(status, message=message)
        if answer["y"].size:
            solution = job.form.solution(status, message, *data.point_of(job.form, answer))
        details = {"native_status": int(answer["termcode"].item())}
        return replace(solution, iterations=int(answer["iterations"].item()), details=details)

    def iterations(self, output: str) -> int | None:
        rounds = re.findall(r"^ *(\d+)\|", output, re.MULTILINE)
        return int(rounds[-1]) if rounds else None

    def _setup(self, threads: int | None) -> octave.Setup:
        return octave.Setup(self.path(), str(_root()), threads)


def _ending(answer: Mapping[str, Any]) -> tuple[Status, str]:
    """SDPT3's own measures decide, since its code alone misleads in both directions.

    It gives 0 after some breakdowns, and -6 if it converges in its last iteration.
    """
    code = int(answer["termcode"].item())
    if code in _RAYS:
        return _RAYS[code], ""
    if code in (0, -6) and np.all(answer["errors"] < answer["gaptol"]):
        return Status.OPTIMAL, ""
    if answer["iterations"] >= answer["maxit"]:
        return Status.ITERATION_LIMIT, "SDPT3 reached its iteration limit"
    return Status.INACCURATE, f"SDPT3 stopped: {_STALLS.get(code, 'it made no more progress')}"


def _root() -> Path:
    return Path(os.path.abspath(os.path.expanduser(os.environ.get(_VARIABLE, ""))))


@cache
def _release(root: Path) -> str:
    """With a hash of the code, since SDPT3 has changed for years under one number."""
    patterns = ("sdpt3.m", "Solver/*.m", "HSDSolver/*.m", "Solver/Mexfun/*.c")
    code = code_hash((p.name, p) for pattern in patterns for p in sorted(root.glob(pattern)))
    entry = root / "sdpt3.m"
    found = re.search(rb"SDPT3: version (\S+)", entry.read_bytes()) if entry.is_file() else None
    return f"{found[1].decode() if found else 'unknown'}+{code[:8]}"
