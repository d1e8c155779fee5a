"""Running a kernel on several threads.

Numba's own pools would end a program that forks, or that solves in two threads at once. Plain
threads that last for one call do neither.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
from threadpoolctl import ThreadpoolController

from sdpgrid.linalg.arrays import Array

# From this many numbers on, a pass over new memory takes long beside the start of a thread.
_HUGE = 2_000_000
_pool_lock = threading.Lock()


def thread_count() -> int:
    """As many as BLAS may use, so that one setting governs both."""
    return int(max((library.num_threads for library in _blas().lib_controllers), default=1))


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def without_numpy_pool() -> Iterator[None]:
    """Keeps NumPy's own copy of BLAS, if it has one beside SciPy's, to one thread.

    After each call its threads spin for a tenth of a second, on the cores that a kernel needs.
    """
    libraries = _blas().lib_controllers
    own = [each for each in libraries if "numpy" in Path(each.filepath).parent.name]
    # Of several solves at once, only one may change the setting and put it back.
    if len(own) != 1 or len(libraries) == 1 or not _pool_lock.acquire(blocking=False):
        yield
        return
    before = own[0].num_threads
    try:
        own[0].set_num_threads(1)
        yield
    finally:
        own[0].set_num_threads(before)
        _pool_lock.release()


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


def side_by_side(
    work: Callable[[int], object], count: int, release: Callable[[], None] = lambda: None
) -> None:
    """work(0) to work(count - 1) at once. `release` frees those that wait for one that failed."""
    others = [
        threading.Thread(target=work, args=(index,), daemon=True) for index in range(1, count)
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
