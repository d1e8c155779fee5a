"""Starting, finding and ending processes, with Linux's facilities where they exist."""

import ctypes
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, BinaryIO

import psutil

from sdpgrid.lifeline import Lifeline

LINUX = sys.platform == "linux"
# Options of prctl, from linux/prctl.h.
_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36
# A process that the kernel holds in a device call cannot be waited for without end.
_KILL_PATIENCE = 30.0
_LISTS_CHILDREN = LINUX and Path(f"/proc/self/task/{os.getpid()}/children").exists()


def start_python(
    module: str,
    stderr: int | IO[bytes],
    environment: Mapping[str, str] | None = None,
    new_session: bool = False,
) -> "subprocess.Popen[bytes]":
    """Call `module.main()` in a new interpreter that finds the same packages as this one.

    Unlike multiprocessing, this never imports the user's script. The new process leads a group
    of its own, so that Ctrl-C reaches only the harness.
    """
    code = (
        f"import json, sys; sys.path[:] = json.loads(sys.argv[1]); import {module} as m; m.main()"
    )
    path = json.dumps([os.path.abspath(folder) for folder in sys.path])
    return subprocess.Popen(
        [sys.executable, "-P", "-c", code, path, str(os.getpid())],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=stderr,
        env=environment,
        start_new_session=new_session,
        process_group=None if new_session or sys.platform == "win32" else 0,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def starter_pid() -> int:
    """In a process from `start_python`, the one that started it."""
    return int(sys.argv[2])


def take_standard_streams() -> tuple[BinaryIO, BinaryIO]:
    """Standard input and output as private channels, out of reach of whatever a solver prints."""
    channels = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    return channels


def adopt_orphans() -> None:
    """Keep even daemonised grandchildren among this process's descendants."""
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)


def become_expendable() -> None:
    """Die with the parent, go first when the machine runs out of memory, and dump no core."""
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


@contextmanager
def taking_down(leader: int) -> Iterator[None]:
    """Should this process be killed meanwhile, Linux kills the leader's group too.

    The leader's own death signal does not reach the programs that it starts.
    """
    lifeline = Lifeline(-leader)
    try:
        yield
    finally:
        lifeline.release()


@contextmanager
def dying_with_parent() -> Iterator[None]:
    """Linux only. The parent is the thread that started this process, so keep the span short."""
    _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    try:
        yield
    finally:
        _prctl(_PR_SET_PDEATHSIG, 0)


def _prctl(option: int, value: int) -> None:
    if LINUX:
        ctypes.CDLL(None).prctl(option, ctypes.c_ulong(value), 0, 0, 0)


def usable_cores() -> int:
    """Fewer than the machine has, under taskset or a batch system."""
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def descendants(pid: int) -> list[int]:
    if not _LISTS_CHILDREN:
        try:
            return [child.pid for child in psutil.Process(pid).children(recursive=True)]
        except psutil.Error:
            return []
    # A hundred times cheaper than psutil's scan of every process, which matters beside a clock.
    found = [pid]
    for parent in found:
        with suppress(OSError):
            for thread in os.listdir(f"/proc/{parent}/task"):
                with suppress(OSError), open(f"/proc/{parent}/task/{thread}/children") as listing:
                    found.extend(map(int, listing.read().split()))
    return found[1:]


def kill(pid: int) -> None:
    with suppress(psutil.Error):
        psutil.Process(pid).kill()


def kill_group(leader: int) -> None:
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(leader, signal.SIGKILL)


def kill_own_descendants() -> None:
    """Kill and reap, until even those that were forking meanwhile are gone."""
    deadline = time.monotonic() + _KILL_PATIENCE
    while (left := descendants(os.getpid())) and time.monotonic() < deadline:
        for pid in left:
            kill(pid)
            if sys.platform != "win32":
                with suppress(ChildProcessError):
                    os.waitpid(pid, os.WNOHANG)
        time.sleep(0.001)


def kill_session(leader: int) -> None:
    """End a session's leader and all that it started, even if it is dead itself."""
    doomed = [leader, *descendants(leader)]
    if sys.platform != "win32":
        for pid in psutil.pids():
            with suppress(OSError):
                if pid and os.getsid(pid) == leader:
                    doomed += [pid, *descendants(pid)]
    for pid in doomed:
        kill(pid)
