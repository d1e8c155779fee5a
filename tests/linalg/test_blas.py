import os
import subprocess
import sys

import pytest

FORKED = """
import os
from sdpgrid.linalg.blas import taken_from_blas, thread_count
from sdpgrid.solvers.registry import get_solver

solver = get_solver("moving")
solver.preload()
before = thread_count()
if not os.fork():
    solver.prepare_process()
    prepared = len(os.listdir("/proc/self/task"))
    with taken_from_blas():
        started = len(os.listdir("/proc/self/task")) - prepared
    print(started, thread_count() == before, flush=True)
    os._exit(0)
os.wait()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_a_forked_run_starts_no_blas_thread_while_it_factors():
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "2"}
    command = [sys.executable, "-c", FORKED]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["0", "True"]
