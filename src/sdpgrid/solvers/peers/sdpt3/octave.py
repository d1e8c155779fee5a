"""An Octave that has loaded SDPT3 and waits for problems, so that no clock counts its start."""

import atexit
import os
import queue
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from threading import Thread
from time import perf_counter
from typing import NamedTuple

from sdpgrid.lifeline import Lifeline
from sdpgrid.solvers.peers.programs.blas import THREAD_VARIABLES, environment
from sdpgrid.solvers.peers.programs.process import LONGEST_WAIT, Outcome

_READY = b"[sdpgrid: ready]"
_START_PATIENCE = 120.0


class Setup(NamedTuple):
    """What is fixed once an Octave has started."""

    program: str
    root: str
    """SDPT3's folder."""
    threads: int | None


class _Octave:
    """One process that runs serve.m. It solves one problem at a time."""

    def __init__(self, setup: Setup) -> None:
        self.key = _key(setup)
        self.process = subprocess.Popen(
            [setup.program, "--norc", "--no-history", "--quiet", "--eval", "serve"],
            bufsize=0,
            # Octave looks for functions here first, so it must not be the user's folder.
            cwd=Path(__file__).parent,
            env={**environment(setup.program, setup.threads), "SDPT3_PATH": setup.root},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            # Ctrl-C is for its owner to handle.
            process_group=None if sys.platform == "win32" else 0,
        )
        self.lifeline = Lifeline(self.process.pid)
        self._chunks: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._reader = Thread(target=self._read, daemon=True)
        self._reader.start()
        _running.add(self)

    def is_alive(self) -> bool:
        return self.process.poll() is None

    def send(self, folder: Path) -> None:
        name = os.fsencode(folder.absolute())
        assert self.process.stdin is not None
        with suppress(OSError):  # If it is dead, `wait` says so.
            self.process.stdin.write(len(name).to_bytes(4, sys.byteorder) + name)

    def wait(self, time_limit: float | None) -> Outcome:
        """Until it is ready for a problem, which is code 0. Any other ending closes it."""
        start, output = perf_counter(), bytearray()
        code: int | None = 0
        try:
            while not output[-2 * len(_READY) :].rstrip().endswith(_READY):
                left = start + min(time_limit or LONGEST_WAIT, LONGEST_WAIT) - perf_counter()
                if not (chunk := self._chunks.get(timeout=max(left, 0.0))):
                    code = self.process.wait() or 1
                    break
                output += chunk
        except queue.Empty:
            code = None
        except BaseException:
            self.close()
            raise
        seconds = perf_counter() - start
        if code != 0:
            self.close()
        return Outcome(code, output.replace(_READY, b"").decode(errors="replace"), seconds)

    def close(self) -> None:
        _running.discard(self)
        self.process.kill()
        self.process.wait()
        self.lifeline.release()
        self._reader.join(timeout=1)
        self.close_pipes()

    def close_pipes(self) -> None:
        for pipe in (self.process.stdin, self.process.stdout):
            assert pipe is not None
            pipe.close()

    def _read(self) -> None:
        assert self.process.stdout is not None
        with suppress(OSError, ValueError):
            while chunk := self.process.stdout.read(1 << 16):
                self._chunks.put(chunk)
        self._chunks.put(b"")


_running: set[_Octave] = set()
_idle: list[_Octave] = []


def start(setup: Setup) -> None:
    """Have an Octave ready. If it cannot start, `solve` finds that too, and reports it."""
    if not any(octave.is_alive() for octave in _idle):
        octave = _take(setup)
        if isinstance(octave, _Octave):
            _idle.append(octave)


def solve(setup: Setup, folder: Path, time_limit: float | None) -> Outcome:
    """Have the folder's problem solved. SDPT3 has no time limit, so Octave is killed at it."""
    octave = _take(setup)
    if isinstance(octave, Outcome):
        return octave
    octave.send(folder)
    outcome = octave.wait(time_limit)
    if outcome.code == 0:
        _idle.append(octave)
    return outcome


@atexit.register
def close_all() -> None:
    _idle.clear()
    for octave in list(_running):
        octave.close()


def _take(setup: Setup) -> _Octave | Outcome:
    """An Octave that no other thread has, or else how its start failed."""
    with suppress(IndexError):
        while octave := _idle.pop():
            if octave.is_alive() and octave.key == _key(setup):
                return octave
            octave.close()
    octave = _Octave(setup)
    outcome = octave.wait(_START_PATIENCE)
    if outcome.code == 0:
        return octave
    if outcome.code is None:
        outcome = outcome._replace(code=1, output=f"{outcome.output}\nOctave did not get ready")
    return outcome._replace(solve_seconds=0.0)


def _key(setup: Setup) -> tuple[str | None, ...]:
    """Setups with one key can share an Octave: the environment may already limit the threads."""
    variables = environment(setup.program, setup.threads)
    return setup.program, setup.root, *map(variables.get, THREAD_VARIABLES)


def _disown_all() -> None:
    """A forked child must neither talk to its parent's Octaves nor keep them alive."""
    for octave in _running:
        octave.lifeline.disown()
        octave.close_pipes()
        octave.process.returncode = 0  # Or it would be warned of as still running.
    _running.clear()
    _idle.clear()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_disown_all)
