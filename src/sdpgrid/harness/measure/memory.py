"""The resident memory of a run: its process and every program that the process starts."""

import ctypes
import gc
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from sdpgrid.harness.measure.processes import LINUX, descendants

MIB = 2**20
# The kernel counts pages on each core apart, so two readings of one peak differ a little.
_COUNTER_SLACK = 1.1
_FORKED_WITHOUT_EXEC = 0x40  # PF_FORKNOEXEC among the flags of /proc/PID/stat


def release_free_memory() -> None:
    """Give freed memory back, or a solver could reuse it without its resident size growing."""
    gc.collect()
    if LINUX:
        with suppress(AttributeError):  # Only glibc has it, and only glibc needs it.
            ctypes.CDLL(None).malloc_trim(0)


def finished_children_peak() -> int:
    """The largest peak among the children that this process has waited for, or 0."""
    if sys.platform != "linux":
        return 0
    import resource

    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024


def kernel_oom_kills() -> int:
    with suppress(OSError):
        for line in Path("/proc/vmstat").read_text().splitlines():
            if line.startswith("oom_kill "):
                return int(line.split()[1])
    return 0


class SampledMeter:
    """Looks from time to time, so it can miss a short spike. Lives in the run's supervisor."""

    method = "sampled"
    can_miss = True
    """Whether the peak depends on how often it looks."""

    def __init__(self) -> None:
        self.peak = 0

    def reset(self) -> int:
        """Forget the peak so far, and return the bytes in use now."""
        self.peak = 0
        return self.sample()

    def sample(self) -> int:
        """The peak in bytes since `reset`."""
        total = 0
        for pid in descendants(os.getpid()):
            with suppress(psutil.Error):
                total += psutil.Process(pid).memory_info().rss
        self.peak = max(self.peak, total)
        return self.peak

    def count_finished_child(self, peak: int) -> None:
        """Only Linux gives a figure that can be told from an inherited one."""


class _Usage(NamedTuple):
    """The memory of one process in bytes, as /proc reports it."""

    resident: int = 0
    high_water: int = 0
    anonymous: int = 0


class HighWaterMeter(SampledMeter):
    """Reads the kernel's own high-water mark, VmHWM, which no spike escapes."""

    method = "VmHWM"

    def __init__(self, worker: int) -> None:
        super().__init__()
        self._worker = worker
        self.can_miss = False  # Until the run starts a program, as it does in the warm-up.
        self._worker_peak = 0
        self._beside_children = 0
        self._inherited: dict[int, int] = {}
        self._forks_grew = False

    def reset(self) -> int:
        for pid in descendants(os.getpid()):
            _reset_high_water(pid)
        self._beside_children = _usage(self._worker).resident
        self._worker_peak = 0
        return super().reset()

    def sample(self) -> int:
        others = [pid for pid in descendants(os.getpid()) if pid != self._worker]
        children = sum(map(self._child_bytes, others))
        own = _usage(self._worker)
        self.can_miss |= bool(others)
        if children:
            self._beside_children = own.resident
        self._worker_peak = max(self._worker_peak, own.high_water)
        self.peak = max(self.peak, own.high_water, own.resident + children)
        return self.peak

    def count_finished_child(self, peak: int) -> None:
        """A child's ru_maxrss starts from its parent's, so only a larger one is its own."""
        if peak > _COUNTER_SLACK * self._worker_peak and not self._forks_grew:
            self.peak = max(self.peak, self._beside_children + peak)

    def _child_bytes(self, pid: int) -> int:
        if not _is_bare_fork(pid):
            return _usage(pid).high_water
        # It shares the worker's pages, and all of them just before it executes a program.
        anonymous = _usage(pid).anonymous
        if pid not in self._inherited:
            self._inherited[pid] = _usage(self._worker).anonymous
        growth = max(0, anonymous - self._inherited[pid])
        self._forks_grew |= growth > MIB
        return growth


def make_meter(worker: int, sample: bool) -> SampledMeter:
    if LINUX and not sample and _reset_high_water(worker) and _usage(os.getpid()).high_water:
        return HighWaterMeter(worker)
    return SampledMeter()


def _reset_high_water(pid: int) -> bool:
    try:
        Path(f"/proc/{pid}/clear_refs").write_bytes(b"5")
    except OSError:
        return False
    return True


def _usage(pid: int) -> _Usage:
    try:
        status = Path(f"/proc/{pid}/status").read_bytes()
        fields = (status.partition(name)[2] for name in (b"\nVmRSS:", b"\nVmHWM:", b"\nRssAnon:"))
        return _Usage(*(int(field.split(maxsplit=1)[0]) * 1024 for field in fields))
    except (OSError, IndexError):  # It has ended.
        return _Usage()


def _is_bare_fork(pid: int) -> bool:
    try:
        flags = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[6]
    except (OSError, IndexError):
        return False
    return bool(int(flags) & _FORKED_WITHOUT_EXEC)
