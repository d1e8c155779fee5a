"""The clock of every solve. It stands still while the kernels are compiled or loaded."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter


class _Stops(threading.local):
    seconds = 0.0


_stops = _Stops()


def now() -> float:
    """Seconds from an arbitrary start."""
    return perf_counter() - _stops.seconds


@contextmanager
def stopped() -> Iterator[None]:
    start = perf_counter()
    try:
        yield
    finally:
        _stops.seconds += perf_counter() - start
