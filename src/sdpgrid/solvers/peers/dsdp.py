"""DSDP, the external program."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution, Status
from sdpgrid.solvers.peers.options import ADAPTER_REVISION, kinds_of
from sdpgrid.solvers.peers.programs import process, sdpa_files
from sdpgrid.solvers.peers.programs.base import Program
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
        return f"5.8 (adapter {ADAPTER_REVISION})"

    def missing(self) -> str | None:
        if process.locate(self.executable):
            return None
        return "put the program dsdp5 on PATH (Debian and Ubuntu: apt install dsdp)"

    def write(self, form: Form, folder: Path) -> None:
        sdpa_files.write_problem(form, folder, _padding(form))

    def run(self, folder: Path, options: Mapping[str, Any], settings: Settings) -> Outcome:
        command = [self.path(), sdpa_files.PROBLEM_FILE, "-save", sdpa_files.SOLUTION_FILE]
        for key, value in options.items():
            command += [f"-{key}", repr(value)]
        outcome = process.run(command, folder, settings.threads, settings.time_limit)
        return outcome._replace(
            solve_seconds=_number("DSDP Preparation and Solve Time:", outcome.output) or None
        )

    def read(self, form: Form, folder: Path, outcome: Outcome) -> Solution | None:
        words = next((words for words in _ENDINGS if words in outcome.output), None)
        if outcome.code != 0 or words is None:
            return None
        solution = sdpa_files.read_solution(form, folder, *_ENDINGS[words], _padding(form))
        return solution and replace(
            solution,
            details={
                "native_status": words.strip(".\n"),
                "ymax": _number("Max Y:", outcome.output),
                "trace": _number("Trace X:", outcome.output),
            },
        )

    def iterations(self, output: str) -> int | None:
        rounds = re.findall(r"^(\d+) +\S+e[+-]\d+ +\S+e[+-]\d+ ", output, re.MULTILINE)
        return int(rounds[-1]) if rounds else None


def _padding(form: Form) -> int:
    """DSDP takes a diagonal block of order 2 for a fixed variable, even where it is none."""
    return int(sdpa_files.linear_rows(form) == 2)


def _number(label: str, output: str) -> float | None:
    found = re.search(rf"{label} +(-?\d\.\d+e[+-]\d+)", output)
    return float(found[1]) if found else None
