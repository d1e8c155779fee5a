"""Runs the program csdp, and finds when it stops reading its file and starts writing one.

CSDP opens param.csdp right after it has read the problem, and the solution file right after its
last iteration. Both are made named pipes, whose opening tells the time.
"""

import os
import shutil
from contextlib import suppress
from pathlib import Path
from threading import Thread
from time import perf_counter

from sdpgrid.model.settings import Settings
from sdpgrid.solvers.peers.programs.process import Outcome, run
from sdpgrid.solvers.peers.programs.sdpa_files import PROBLEM_FILE, SOLUTION_FILE

_PARAMETER_FILE = "param.csdp"
_SOLUTION_PIPE = "solution.pipe"


def run_csdp(program: str, folder: Path, parameters: str, settings: Settings) -> Outcome:
    """Solve the folder's `PROBLEM_FILE` into its `SOLUTION_FILE`."""
    pipes = _Pipes.start(folder, parameters)
    if pipes is None:
        (folder / _PARAMETER_FILE).write_text(parameters, encoding="ascii")
    command = [program, PROBLEM_FILE, _SOLUTION_PIPE if pipes else SOLUTION_FILE]
    start = perf_counter()
    try:
        outcome = run(command, folder, settings.threads, settings.time_limit)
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
    return outcome._replace(
        solve_seconds=end - start - (read_seconds or 0.0) - (write_seconds or 0.0),
        details={"read_seconds": read_seconds, "write_seconds": write_seconds},
    )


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
