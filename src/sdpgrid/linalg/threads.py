"""Running a kernel on several threads.

Numba's own pools would end a program that forks, or that solves in two threads at once. Plain
threads that last for one call do neither.
"""

import ctypes
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from time import perf_counter
from typing import Any

import numpy as np

from sdpgrid.linalg.arrays import Array
from sdpgrid.linalg.blas import thread_count

# From this many numbers on, a pass over new memory takes long beside the start of a thread.
_HUGE = 2_000_000
# Shared work is first tried on this many pieces. After a loss it rests for this many times what it
# lost.
_TRIAL_PIECES, _REST = 8, 20.0


def multiplied(array: Array, factors: Array) -> Array:
    """array * factors, for factors by row or by column. A huge array is shared among threads."""
    if array.size < _HUGE or array.ndim != 2:
        return array * factors
    if array.strides[0] < array.strides[1]:
        return multiplied(array.T, np.atleast_2d(factors).T).T
    out, count = np.empty(array.shape), thread_count()
    pieces = [np.array_split(np.broadcast_to(a, out.shape), count) for a in (array, factors)]
    outs = np.array_split(out, count)
    side_by_side(lambda k: np.multiply(pieces[0][k], pieces[1][k], out=outs[k]), count)
    return out


class Sharing:
    """Does like pieces of work on several threads, for as long as that proves the quicker way.

    It is the slower one where the cores are far apart, or another process has one of them. No
    setting tells that in advance.
    """

    def __init__(self) -> None:
        self._seconds_alone: float | None = None
        self._rest, self._has_gained = 0.0, False

    def run(
        self, work: Callable[[slice, bool], None], count: int, *, may_share: bool = True
    ) -> None:
        """`work` gets the next of `count` pieces and whether to share them, to the same effect.

        Pieces that may not be shared still tell how long one takes alone.
        """
        done = 0
        while done < count:
            is_shared, size = self._next(count - done) if may_share else (False, count)
            start = perf_counter()
            work(slice(done, done + size), is_shared)
            seconds, done = perf_counter() - start, done + size
            if is_shared and self._seconds_alone:
                loss = seconds - size * self._seconds_alone
                self._rest, self._has_gained = _REST * loss, loss < 0
            else:
                self._seconds_alone, self._rest = seconds / size, self._rest - seconds

    def _next(self, left: int) -> tuple[bool, int]:
        if not self._seconds_alone:
            return False, 1
        if self._rest > 0:
            return False, min(left, 1 + int(self._rest / self._seconds_alone))
        return True, left if self._has_gained else min(left, _TRIAL_PIECES)


def elsewhere(work: Callable[..., Any]) -> Callable[..., Any]:
    """For a new thread, which first leaves the core that the present one is on.

    Linux may otherwise keep both there for a tenth of a second, beside an idle core.
    """
    if sys.platform != "linux":
        return work
    taken = _c_library().sched_getcpu()

    def moved(*arguments: Any) -> Any:
        # The call fails if there is no other core, or if a sandbox forbids it.
        with suppress(OSError):
            os.sched_setaffinity(0, os.sched_getaffinity(0) - {taken})
        return work(*arguments)

    return moved


@cache
def _c_library() -> ctypes.CDLL:
    return ctypes.CDLL(None)


def side_by_side(
    work: Callable[[int], object], count: int, release: Callable[[], None] = lambda: None
) -> None:
    """work(0) to work(count - 1) at once. `release` frees those that wait for one that failed."""
    others = [
        threading.Thread(target=elsewhere(work), args=(index,), daemon=True)
        for index in range(1, count)
    ]
    try:
        for thread in others:
            thread.start()
        work(0)
    except BaseException:
        release()
        raise
    finally:
        for thread in filter(threading.Thread.is_alive, others):
            thread.join()
