"""A process that stands between the harness and the runs of one solver.

It makes the imports once and never solves, so each worker forked from it starts clean. It
outlives a killed harness just long enough to end the run in flight.
"""

import faulthandler
import gc
import os
import pickle
import select
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import IO, BinaryIO

import psutil

from sdpgrid.harness.measure import processes, worker
from sdpgrid.harness.measure.watch import Watch, Worker
from sdpgrid.harness.task import Record, Task
from sdpgrid.solvers.registry import get_solver


def main() -> None:
    requests, replies = processes.take_standard_streams()
    processes.adopt_orphans()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    preloaded = False
    with suppress(EOFError, BrokenPipeError):
        while True:
            task = pickle.load(requests)
            if _forks(task) and not preloaded:
                with _guarded(task, requests):
                    _preload(task)
                preloaded = True
            try:
                reply: Record | OSError = _supervise(task, requests, replies)
            except OSError as error:
                reply = error
            pickle.dump(reply, replies)
            replies.flush()
    os._exit(0)  # Unloading the libraries would only keep the harness waiting.


def _forks(task: Task) -> bool:
    # macOS's system libraries are not safe to use after a fork, and Windows has none.
    return task.limits.fork and processes.LINUX


def _preload(task: Task) -> None:
    with suppress(Exception):  # The worker meets the same error, and reports it.
        if task.source.function is not None:
            import_module("sdpgrid.formats.cvxpy_program")
        if task.solver is not None:
            solver = get_solver(task.solver)
            solver.version()
            solver.preload()
    sys.stdout.flush()
    # A worker's collector then leaves the shared pages alone, and has little to look through.
    gc.collect()
    gc.freeze()


@contextmanager
def _guarded(task: Task, requests: BinaryIO) -> Iterator[None]:
    """An import can hang too, and hold the interpreter's lock: no Python thread could end it."""
    with processes.dying_with_parent(), processes.taking_down(os.getpid()):
        if _is_abandoned(requests):
            os._exit(1)
        faulthandler.dump_traceback_later(task.patience, exit=True)
        yield
        faulthandler.cancel_dump_traceback_later()


def _supervise(task: Task, requests: BinaryIO, replies: BinaryIO) -> Record:
    with tempfile.TemporaryDirectory(prefix="sdpgrid-", ignore_cleanup_errors=True) as scratch:
        child: Worker
        if _forks(task):
            child = _ForkedWorker(task, scratch, (requests.fileno(), replies.fileno()))
        else:
            child = _fresh_worker(task, scratch)
        try:
            with processes.taking_down(child.pid):
                watch = Watch(child, task)
                watch.follow(lambda: _is_abandoned(requests))
        finally:
            processes.kill_group(child.pid)
            processes.kill_own_descendants()
            with suppress(OSError):
                assert child.stdin is not None
                child.stdin.close()
        return watch.result()


def _is_abandoned(requests: BinaryIO) -> bool:
    if sys.platform == "win32":
        return not psutil.pid_exists(processes.starter_pid())
    # No request comes during a run, so a readable pipe is a closed one.
    closed = select.select([requests], [], [], 0)[0]
    return bool(closed) or os.getppid() != processes.starter_pid()


def _fresh_worker(task: Task, scratch: str) -> "subprocess.Popen[bytes]":
    child = processes.start_python(worker.__name__, subprocess.PIPE)
    assert child.stdin is not None
    with suppress(BrokenPipeError):
        pickle.dump((task, scratch), child.stdin)
        child.stdin.flush()
    return child


class _ForkedWorker:
    """A worker forked from the supervisor, so that it need not import anything again."""

    def __init__(self, task: Task, scratch: str, private: tuple[int, ...]) -> None:
        replies, events, log = os.pipe(), os.pipe(), os.pipe()
        self.pid = os.fork()
        if self.pid == 0:
            try:
                os.setpgid(0, 0)
                signal.signal(signal.SIGTERM, signal.SIG_DFL)
                os.dup2(log[1], 1)
                os.dup2(log[1], 2)
                for descriptor in (*private, replies[1], events[0], *log):
                    os.close(descriptor)
                worker.work(task, scratch, os.fdopen(replies[0], "rb"), os.fdopen(events[1], "wb"))
            finally:
                os._exit(1)
        for descriptor in (replies[0], events[1], log[1]):
            os.close(descriptor)
        self.stdin: IO[bytes] | None = os.fdopen(replies[1], "wb")
        self.stdout: IO[bytes] | None = os.fdopen(events[0], "rb")
        self.stderr: IO[bytes] | None = os.fdopen(log[0], "rb")

    def poll(self) -> int | None:
        pid, status = os.waitpid(self.pid, os.WNOHANG)
        return os.waitstatus_to_exitcode(status) if pid else None
