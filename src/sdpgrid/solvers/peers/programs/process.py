"""Running a program within a time limit."""

import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

from sdpgrid.lifeline import Lifeline
from sdpgrid.solvers.peers.programs.blas import environment

# The wait is in milliseconds, in 32 bits. This is 23 days.
LONGEST_WAIT = 2e6


class Outcome(NamedTuple):
    """How one run of a program ended, and where its time went."""

    code: int | None
    """The exit code; None if the program was stopped at the time limit."""
    output: str
    seconds: float
    solve_seconds: float | None = None
    """The part of `seconds` that was neither start-up nor files; None if not known."""
    details: Mapping[str, float | None] = {}

    @property
    def own_seconds(self) -> float:
        """What counts as solve time."""
        return self.seconds if self.solve_seconds is None else self.solve_seconds


def run(
    command: Sequence[str], folder: Path, threads: int | None, time_limit: float | None
) -> Outcome:
    """Run the program to its end or to the limit. It never outlives the call."""
    variables = environment(command[0], threads)
    start = perf_counter()
    with subprocess.Popen(
        command,
        cwd=folder,
        env=variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    ) as process:
        lifeline = Lifeline(process.pid)
        try:
            timeout = None if time_limit is None or time_limit > LONGEST_WAIT else time_limit
            output, code = process.communicate(timeout=timeout)[0], process.returncode
        except subprocess.TimeoutExpired as expired:
            output, code = expired.output or b"", None
        finally:
            process.kill()
            lifeline.release()
    return Outcome(code, output.decode(errors="replace"), perf_counter() - start)
