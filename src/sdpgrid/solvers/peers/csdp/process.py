"""Runs the program csdp, and finds when it stops reading its file and starts writing one.

CSDP opens param.csdp right after it has read the problem, and the solution file right after its
last iteration. Both are made named pipes, whose opening tells the time.
"""

import os
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path
from threading import Thread
from time import perf_counter
from typing import NamedTuple

from sdpgrid.model.settings import Settings

PROBLEM_FILE = "problem.dat-s"
SOLUTION_FILE = "solution.txt"
_PARAMETER_FILE = "param.csdp"
_SOLUTION_PIPE = "solution.pipe"
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Outcome(NamedTuple):
    """How one run of the program ended, and where its time went."""

    code: int | None
    """The exit code; None if the program was stopped at the time limit."""
    output: str
    seconds: float
    read_seconds: float | None
    """From the launch until the problem was read; None if not measured."""
    write_seconds: float | None


def run_csdp(program: str, folder: Path, parameters: str, settings: Settings) -> Outcome:
    """Solve the folder's `PROBLEM_FILE` into its `SOLUTION_FILE`."""
    environment = dict(os.environ)
    if settings.threads is not None:
        environment |= dict.fromkeys(_THREAD_VARIABLES, str(settings.threads))
    pipes = _Pipes.start(folder, parameters)
    if pipes is None:
        (folder / _PARAMETER_FILE).write_text(parameters, encoding="ascii")
    start = perf_counter()
    try:
        finished = subprocess.run(
            [program, PROBLEM_FILE, _SOLUTION_PIPE if pipes else SOLUTION_FILE],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            timeout=settings.time_limit,
        )
        code, output = finished.returncode, finished.stdout
    except subprocess.TimeoutExpired as expired:
        code, output = None, expired.output or b""
    finally:
        end = perf_counter()
        if pipes:
            pipes.finish()
    read_seconds = write_seconds = None
    if pipes and pipes.marks and pipes.marks[0] < end:
        read_seconds = pipes.marks[0] - start
        # A short solution fits in the pipe, so the program can end before our thread wakes.
        if (folder / SOLUTION_FILE).stat().st_size:
            write_seconds = max(0.0, end - pipes.marks[1])
    return Outcome(code, output.decode(errors="replace"), end - start, read_seconds, write_seconds)


class _Pipes:
    """A thread at our end of both pipes."""

    def __init__(self, folder: Path, parameters: str) -> None:
        self.marks: list[float] = []
        self._folder = folder
        self._failure: OSError | None = None
        self._thread = Thread(target=self._serve, args=(parameters,), daemon=True)
        self._thread.start()

    @classmethod
    def start(cls, folder: Path, parameters: str) -> "_Pipes | None":
        """None where the system or the file system has no named pipes."""
        try:
            for name in (_SOLUTION_PIPE, _PARAMETER_FILE):
                os.mkfifo(folder / name)
        except (AttributeError, OSError):
            return None
        return cls(folder, parameters)

    def finish(self) -> None:
        """Release the thread, which still waits at a pipe if the program ended early."""
        while self._thread.is_alive():
            for name in (_PARAMETER_FILE, _SOLUTION_PIPE):
                os.close(os.open(self._folder / name, os.O_RDWR | os.O_NONBLOCK))
            self._thread.join(0.01)
        if self._failure:
            raise self._failure

    def _serve(self, parameters: str) -> None:
        with suppress(BrokenPipeError), (self._folder / _PARAMETER_FILE).open("wb") as pipe:
            self.marks.append(perf_counter())
            pipe.write(parameters.encode())
        try:
            with (self._folder / _SOLUTION_PIPE).open("rb") as pipe:
                self.marks.append(perf_counter())
                with (self._folder / SOLUTION_FILE).open("wb") as file:
                    shutil.copyfileobj(pipe, file)
        except OSError as error:
            self._failure = error
