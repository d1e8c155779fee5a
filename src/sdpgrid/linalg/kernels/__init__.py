"""The compiled loops. Numba takes longer to load than a small problem takes to solve, so nothing
outside this folder imports its modules but through `load`.
"""

import threading
from functools import cache
from types import SimpleNamespace

from sdpgrid.linalg.blas import thread_count
from sdpgrid.linalg.clock import stopped

SMALL_ORDER = 150
"""Matrices up to this order never need a kernel."""
_lock = threading.Lock()


@cache
def load() -> SimpleNamespace:
    """The modules, compiled now if Numba's cache lacks them. No clock runs meanwhile."""
    with stopped(), _lock:
        from sdpgrid.linalg.kernels import (
            board,
            elimination,
            fronts,
            graphs,
            ordering,
            products,
            sweeps,
        )
        from sdpgrid.linalg.kernels.compiling import compile_all

        compile_all()
        thread_count()  # Its first call looks through all the libraries.
    return SimpleNamespace(
        board=board,
        elimination=elimination,
        fronts=fronts,
        graphs=graphs,
        ordering=ordering,
        products=products,
        sweeps=sweeps,
    )
