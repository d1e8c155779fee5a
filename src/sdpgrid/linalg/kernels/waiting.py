"""How one thread of a kernel waits for another."""

import ctypes
import sys

from llvmlite.binding import add_symbol
from numba import types

from sdpgrid.linalg.arrays import Indices
from sdpgrid.linalg.kernels.compiling import part
from sdpgrid.linalg.kernels.instructions import observe

# A thread that has waited this long gives its core away: its partner may not be running.
_SPINS = 300_000

if sys.platform == "win32":
    _system_yield = ctypes.windll.kernel32.SwitchToThread
else:
    _system_yield = ctypes.CDLL(None).sched_yield
add_symbol("sdpgrid_yield", ctypes.cast(_system_yield, ctypes.c_void_p).value)
_yield = types.ExternalFunction("sdpgrid_yield", types.int32())


@part
def wait_for(counters: Indices, row: int, count: int) -> None:
    """Until the first number of this row has been published as at least `count`."""
    spins = 0
    while observe(counters, row * counters.shape[1]) < count:
        spins += 1
        if spins > _SPINS:
            _yield()
