"""How many threads BLAS has. The wheels of NumPy and SciPy each bring a copy, with its own pool."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

_numpy_lock, _scipy_lock = threading.RLock(), threading.RLock()


def thread_count() -> int:
    """As many as BLAS may use, so that one setting governs it and the kernels."""
    return int(max((library.num_threads for library in _blas().lib_controllers), default=1))


def start_pools() -> None:
    """A fork ends OpenBLAS's threads, and the next setting of their number starts new ones.

    They spin at first, so that must not happen while the kernels need their cores.
    """
    with without_numpy_pool(), taken_from_blas():
        pass


def without_numpy_pool() -> AbstractContextManager[int]:
    """Keeps NumPy's own copy of BLAS, if it has one beside SciPy's, to one thread.

    After each call its threads spin for a tenth of a second, on the cores that SciPy's and the
    kernels' need. A method that calls both in turn is then several times slower than on one thread.
    """
    return _with_threads(_copies()[0], _numpy_lock, 1)


def with_numpy_pool() -> AbstractContextManager[int]:
    """Undoes that, for products that take long enough to repay it."""
    return _with_threads(_copies()[0], _numpy_lock, thread_count())


def taken_from_blas() -> AbstractContextManager[int]:
    """Keeps SciPy's BLAS to one thread, and gives the number that may call it side by side."""
    return _with_threads(_copies()[1], _scipy_lock, 1)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _copies() -> tuple[list[Any], list[Any]]:
    """The BLAS that only NumPy uses, and the others."""
    libraries = _blas().lib_controllers
    own = [each for each in libraries if "numpy" in Path(each.filepath).parent.name]
    own = own if len(own) == 1 < len(libraries) else []
    return own, [each for each in libraries if each not in own]


@contextmanager
def _with_threads(libraries: list[Any], lock: threading.RLock, count: int) -> Iterator[int]:
    """Gives the number of threads that they had."""
    # Of several solves at once, only one may change the setting and put it back.
    if not lock.acquire(blocking=False):
        yield 1
        return
    before = [each.num_threads for each in libraries]
    try:
        for each in libraries:
            each.set_num_threads(count)
        yield max(before, default=1)
    finally:
        for each, own in zip(libraries, before, strict=True):
            each.set_num_threads(own)
        lock.release()
