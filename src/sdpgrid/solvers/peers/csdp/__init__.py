"""CSDP, the external program."""

import re
from collections.abc import Mapping

from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution, Status
from sdpgrid.solvers.peers.csdp.process import run_csdp
from sdpgrid.solvers.peers.options import ADAPTER_REVISION
from sdpgrid.solvers.peers.programs import lookup, sdpa_files
from sdpgrid.solvers.peers.programs.base import Job, Program
from sdpgrid.solvers.peers.programs.process import Outcome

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
    # Only from a build that catches signals, such as that of a limit on processor time.
    10: (Status.TIME_LIMIT, "CSDP was stopped by a signal"),
}
_REDUCED_ACCURACY, _ITERATION_LIMIT = 3, 4


class Csdp(Program):
    """CSDP's primal-dual interior-point method, run as a program on an SDPA file."""

    name = "csdp"
    executable = "csdp"
    option_kinds: Mapping[str, type] = {key: type(value) for key, value in _PARAMETERS.items()}
    tolerance_options = ("axtol", "atytol", "objtol")
    iteration_option = "maxiter"
    stopping_options = (*tolerance_options, iteration_option)

    def version(self) -> str:
        found = re.search(r"CSDP (\S+)", lookup.output_of(self.path()))
        return f"{found[1] if found else 'unknown'} (adapter {ADAPTER_REVISION})"

    def missing(self) -> str | None:
        if lookup.locate(self.executable):
            return None
        return "put the program csdp on PATH (Debian and Ubuntu: apt install coinor-csdp)"

    def write(self, job: Job) -> None:
        sdpa_files.write_problem(job.form, job.path)

    def run(self, job: Job, settings: Settings) -> Outcome:
        parameters = {**_PARAMETERS, **job.options}
        # Its output is not shown, and is the only word of its iterations and of their limit.
        parameters["printlevel"] = max(parameters["printlevel"], 1)
        text = "".join(f"{key}={value!r}\n" for key, value in parameters.items())
        return run_csdp(self.path(), job.path, text, settings)

    def read(self, job: Job, outcome: Outcome) -> Solution | None:
        code = outcome.code
        # Code 3 replaces any other once the errors are within 1000 times the tolerances.
        if code == _REDUCED_ACCURACY and "Maximum iterations reached" in outcome.output:
            code = _ITERATION_LIMIT
        if code not in _EXIT_CODES:
            return None
        return sdpa_files.read_solution(job.form, job.path, *_EXIT_CODES[code])

    def iterations(self, output: str) -> int | None:
        rounds = re.findall(r"^Iter: *(\d+)", output, re.MULTILINE)
        return int(rounds[-1]) if rounds else None
