import numpy as np
import pytest

from sdpgrid.linalg import extremes


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(("count", "order"), [(1, 1), (1, 5), (3, 4), (90, 3), (9, 30), (2, 130)])
def test_the_ends_of_a_stack_are_those_of_all_its_eigenvalues(count, order, dtype):
    rng = np.random.default_rng(order)
    halves = rng.standard_normal((count, order, order * (1 + (dtype is complex)))).view(dtype)
    stack = halves + halves.conj().mT
    values = np.linalg.eigvalsh(stack)
    ends = values.min(), values.max()
    assert extremes.spectral_range(stack) == pytest.approx(ends, rel=0.02 if order > 99 else 1e-6)
    floor = extremes.spectral_floor(stack, -1e-3)
    assert ends[0] - 0.011 * abs(ends[0]) <= floor <= ends[0] + 1e-5


def test_the_floor_holds_for_an_eigenvector_that_lanczos_cannot_see():
    start, hidden = extremes._start(150), np.ones(150)
    hidden -= (hidden @ start) * start
    matrix = np.eye(150) - 4 * np.outer(hidden, hidden) / (hidden @ hidden)
    assert extremes.spectral_range(matrix[None])[0] > 0
    assert extremes.spectral_floor(matrix[None], -1.0) == pytest.approx(-3, abs=1e-5)
