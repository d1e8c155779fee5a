"""How fast the machine is just now, by the time that a fixed loop takes.

A busy spell slows every repeat in it alike, so their spread does not show it.
"""

import math
from time import perf_counter

import numpy as np

# The loop lasts some 30 ms, which is long enough to have to share a core.
_STEPS = 400_000
_PARTS = 40
_NUMPY_STEPS = 8
_MATRIX = np.cos(np.outer(np.arange(12), np.arange(12)))
_FRESH_SECONDS = 1.0
_latest = (-math.inf, 0.0)


def control_ms() -> float:
    global _latest
    reading = round(1000 * _loop(_STEPS), 2)
    _latest = perf_counter(), reading
    return _latest[1]


class PairedControl:
    """A short loop beside each timed round, since a virtual machine's speed changes within seconds.

    `clock` leaves out the loops' own time.
    """

    def __init__(self) -> None:
        self._spent = 0.0

    def clock(self) -> float:
        return perf_counter() - self._spent

    def take_ms(self) -> float:
        """Python and small NumPy calls in equal parts, which slow down as a small solve does."""
        start = perf_counter()
        _loop(_STEPS // _PARTS)
        for _ in range(_NUMPY_STEPS):
            np.unique(np.argsort(np.linalg.eigh(_MATRIX)[0]))
            np.concatenate((np.einsum("ij,jk", _MATRIX, _MATRIX), _MATRIX)).max(axis=0)
            np.linalg.norm(np.where(_MATRIX > 0, _MATRIX, 0))
        seconds = perf_counter() - start
        self._spent += seconds
        return 1000 * seconds


def _loop(steps: int) -> float:
    start = perf_counter()
    sum(number * number % 7 for number in range(steps))
    return perf_counter() - start


def recent_control_ms() -> float:
    """Short runs share one reading, so that it costs a sweep a few per cent at most."""
    taken, reading = _latest
    return reading if perf_counter() - taken < _FRESH_SECONDS else control_ms()
