"""Running a kernel on several threads.

Numba's own pools would end a program that forks, or that solves in two threads at once. Plain
threads that last for one call do neither.
"""

import threading
from collections.abc import Callable
from functools import cache

from threadpoolctl import ThreadpoolController


def thread_count() -> int:
    """As many as BLAS may use, so that one setting governs both."""
    return int(min((library.num_threads for library in _blas().lib_controllers), default=1))


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def side_by_side(
    work: Callable[[int], None], count: int, release: Callable[[], None] = lambda: None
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
