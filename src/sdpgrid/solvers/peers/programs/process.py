"""Finding a program, and running it within a time limit."""

import os
import re
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

from sdpgrid.lifeline import Lifeline

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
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


def locate(name: str) -> str | None:
    """An absolute path, since the program runs in another folder."""
    found = shutil.which(name)
    return str(Path(found).absolute()) if found else None


def environment(threads: int | None) -> dict[str, str]:
    limits = {} if threads is None else dict.fromkeys(THREAD_VARIABLES, str(threads))
    return {**os.environ, **limits}


def run(
    command: Sequence[str], folder: Path, threads: int | None, time_limit: float | None
) -> Outcome:
    """Run the program to its end or to the limit. It never outlives the call."""
    start = perf_counter()
    with subprocess.Popen(
        command,
        cwd=folder,
        env=environment(threads),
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


@cache
def output_of(*command: str) -> str:
    """What a quick command prints, or nothing if it cannot run."""
    try:
        finished = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=10
        )
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return finished.stdout.decode(errors="replace")


def blas_of(program: str) -> str | None:
    """The BLAS that the program loads, as "folder/file". A reference BLAS would be unfair to it."""
    found = re.search(r"\slib(?:open)?blas\S* => (/\S+)", output_of("ldd", program))
    return "/".join(Path(found[1]).resolve().parts[-2:]) if found else None
