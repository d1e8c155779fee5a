import threading
import tracemalloc

import numpy as np
import pytest

from sdpgrid.linalg.workspace import Workspace

NUMBERS = 4_000_000


@pytest.fixture
def held():
    """How many arrays of that size are alive."""
    tracemalloc.start()
    yield lambda: round(tracemalloc.get_traced_memory()[0] / (8 * NUMBERS))
    tracemalloc.stop()


def test_prepared_memory_is_given_out_once(held):
    workspace = Workspace()
    workspace.prepare(NUMBERS)
    assert held() == 1
    first = workspace.take(NUMBERS)
    assert held() == 1
    assert not np.shares_memory(first, workspace.take(NUMBERS))


def test_a_released_workspace_holds_nothing(held):
    workspace = Workspace()
    workspace.prepare(NUMBERS)
    workspace.release()
    workspace.prepare(NUMBERS)
    assert held() == 0


def test_a_spare_thread_writes_nothing_into_memory_that_was_taken():
    for _ in range(10):
        workspace = Workspace()
        spare = threading.Thread(target=workspace.prepare, args=(NUMBERS,))
        spare.start()
        array = workspace.take(NUMBERS)
        array[::-1] = 1.0
        spare.join()
        assert array.shape == (NUMBERS,)
        assert array.all()
