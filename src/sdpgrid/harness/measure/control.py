"""How fast the machine is just now, by the time that a fixed loop takes.

A busy spell slows every repeat in it alike, so their spread does not show it.
"""

import math
from time import perf_counter

# The loop lasts some 30 ms, which is long enough to have to share a core.
_STEPS = 400_000
_FRESH_SECONDS = 1.0
_latest = (-math.inf, 0.0)


def control_ms() -> float:
    global _latest
    start = perf_counter()
    sum(number * number % 7 for number in range(_STEPS))
    end = perf_counter()
    _latest = end, round(1000 * (end - start), 2)
    return _latest[1]


def recent_control_ms() -> float:
    """Short runs share one reading, so that it costs a sweep a few per cent at most."""
    taken, reading = _latest
    return reading if perf_counter() - taken < _FRESH_SECONDS else control_ms()
