import numpy as np
import pytest

from sdpgrid.linalg import extremes


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(("count", "order"), [(1, 1), (3, 4), (90, 2), (90, 3), (9, 30), (2, 130)])
def test_the_floor_of_a_stack_is_the_least_of_all_its_eigenvalues(count, order, dtype):
    rng = np.random.default_rng(order)
    halves = rng.standard_normal((count, order, order * (1 + (dtype is complex)))).view(dtype)
    stack = halves + halves.conj().mT
    least = np.linalg.eigvalsh(stack).min()
    margin = 0.011 * abs(least) if order > 99 else 1e-12
    assert least - margin <= extremes.spectral_floor(stack, 1e6) <= least + 1e-12
    assert extremes.spectral_floor(stack, least - 1) == least - 1
    low, high = extremes.spectral_range(stack)
    assert least - 1e-12 <= low < least + 0.3 * abs(least)
    assert 0.7 < high / np.linalg.eigvalsh(stack).max() <= 1 + 1e-12


def test_a_matrix_that_looks_harmless_is_not_passed_over():
    stack = np.array([np.diag([-1.0, 1, 1])] * 99 + [2.1 * np.eye(3) - 1.1])
    assert extremes.spectral_floor(stack, 0.0) == pytest.approx(-1.2)


def test_the_floor_holds_for_an_eigenvector_that_lanczos_cannot_see():
    start, hidden = extremes._start(150), np.ones(150)
    hidden -= (hidden @ start) * start
    matrix = np.eye(150) - 4 * np.outer(hidden, hidden) / (hidden @ hidden)
    assert extremes.spectral_range(matrix[None])[0] > 0
    assert extremes.spectral_floor(matrix[None], -1.0) == pytest.approx(-3, abs=1e-5)
