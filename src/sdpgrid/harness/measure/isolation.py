"""Carrying out tasks on this machine, each in a process of its own under a supervisor."""

import os
import pickle
import queue
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from sdpgrid.exceptions import SdpgridError
from sdpgrid.harness.measure import processes
from sdpgrid.harness.measure.machine import describe_machine, machine_id
from sdpgrid.harness.record.rows import without_places
from sdpgrid.harness.task import Record, Task
from sdpgrid.solvers.peers import openblas

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "RAYON_NUM_THREADS",
)
# Each holds about 100 MB, and saves about a second whenever its solver's turn comes again.
_IDLE_SUPERVISORS = 16


class Isolator:
    """Runs tasks from any number of threads, and keeps supervisors for the next ones.

    A supervisor serves one solver only, so that a run's memory holds only its own solver's imports.
    """

    def __init__(self) -> None:
        self._idle: list[_Supervisor] = []
        self._lock = threading.Lock()
        self._machine: Record = {}
        self._last_used = time.monotonic()

    def run(self, task: Task, abandoned: Callable[[], bool] = lambda: False) -> Record:
        """The task's fields, whatever the solver does. Raises CancelledError once `abandoned`."""
        self._machine = machine = self._machine or describe_machine()
        supervisor = self._take((task.solver, task.limits.threads, task.limits.fork))
        started = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        try:
            fields = supervisor.ask(task, abandoned)
        except BaseException:
            supervisor.close()
            raise
        self._give_back(supervisor)
        folders = [str(Path(task.source.path).parent)] if task.source.path else []
        fields = without_places(fields, folders)
        return {**fields, "machine": machine, "machine_id": machine_id(), "started": started}

    def close(self) -> None:
        """End the idle supervisors. The next task starts a new one."""
        with self._lock:
            idle, self._idle, self._machine = self._idle, [], {}
        for supervisor in idle:
            supervisor.close()

    def close_if_unused(self, seconds: float) -> None:
        """`close`, unless a task has started or ended within that many seconds."""
        if time.monotonic() - self._last_used >= seconds:
            self.close()

    def _take(self, kind: tuple[str | None, int, bool]) -> "_Supervisor":
        with self._lock:
            self._last_used = time.monotonic()
            for supervisor in reversed(self._idle):
                if supervisor.kind == kind and supervisor.is_alive():
                    self._idle.remove(supervisor)
                    return supervisor
        return _Supervisor(kind)

    def _give_back(self, supervisor: "_Supervisor") -> None:
        self._last_used = time.monotonic()
        if not supervisor.is_alive():
            supervisor.close()
            return
        with self._lock:
            self._idle.append(supervisor)
            surplus = self._idle.pop(0) if len(self._idle) > _IDLE_SUPERVISORS else None
        if surplus is not None:
            surplus.close()


class _Supervisor:
    """The harness's end of a supervisor process."""

    def __init__(self, kind: tuple[str | None, int, bool]) -> None:
        self.kind = kind
        environment = {**os.environ, **dict.fromkeys(_THREAD_VARIABLES, str(kind[1]))}
        environment |= openblas.core_setting(openblas.bundled_copies())
        environment["PYTHONUNBUFFERED"] = "1"  # Or a crash would lose the end of the log.
        # Dask's nanny sets this, and with it glibc gives back and refetches every large array.
        environment.pop("MALLOC_TRIM_THRESHOLD_", None)
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = processes.start_python(
            "sdpgrid.harness.measure.supervisor", self._log, environment, new_session=True
        )
        self._replies: queue.SimpleQueue[Record | OSError | None] = queue.SimpleQueue()
        threading.Thread(target=self._read_replies, daemon=True).start()

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def ask(self, task: Task, abandoned: Callable[[], bool]) -> Record:
        assert self._process.stdin is not None
        with suppress(OSError):  # If it is dead, the reader says so.
            pickle.dump(task, self._process.stdin)
            self._process.stdin.flush()
        limits = task.limits
        deadline = time.monotonic() + 4 * task.patience + limits.warm_up_limit + limits.kill_after
        deadline += task.proof.kill_after if task.proof else 0.0
        while time.monotonic() < deadline:
            if abandoned():
                raise CancelledError
            try:
                reply = self._replies.get(timeout=0.1)
            except queue.Empty:
                continue
            if isinstance(reply, OSError):
                raise SdpgridError(f"cannot start a run: {reply}") from reply
            return self._lost("ended") if reply is None else reply
        return self._lost("stopped answering")

    def close(self) -> None:
        if self.is_alive():
            assert self._process.stdin is not None
            with suppress(OSError):
                self._process.stdin.close()
            try:
                self._process.wait(timeout=2)
            except subprocess.TimeoutExpired:
                self._kill()
        with suppress(OSError):
            assert self._process.stdin is not None
            self._process.stdin.close()
        self._log.close()

    def _kill(self) -> None:
        processes.kill_session(self._process.pid)
        self._process.wait()

    def _lost(self, how: str) -> Record:
        self._kill()
        self._log.seek(max(0, self._log.seek(0, os.SEEK_END) - 2000))
        message = f"the process that imports the solver and watches the run {how}"
        log = self._log.read().decode(errors="replace").strip()
        return {"status": "crashed", "message": message, "log": log}

    def _read_replies(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as replies, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._replies.put(pickle.load(replies))
        self._replies.put(None)
