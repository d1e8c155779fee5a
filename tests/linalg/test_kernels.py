"""The compiled loops against the plain formulas, and how they are loaded."""

import os
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from threadpoolctl import threadpool_info, threadpool_limits

import sdpgrid
from sdpgrid.instances.families import generate
from sdpgrid.linalg import blas, clock, kernels, thin, threads
from sdpgrid.linalg.threads import side_by_side

PRECISIONS = pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-4), (np.float64, 1e-12)])


@PRECISIONS
@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("width", [1, 4, 8, 13, 24, 57])
def test_products_agree_with_dense_ones(monkeypatch, width, count, dtype, error):
    monkeypatch.setattr(thin, "_THREAD_BYTES", 1)
    monkeypatch.setattr(thin, "thread_count", lambda: count)
    rng = np.random.default_rng(width)
    matrix = sp.random_array((50, 50), density=0.05, rng=rng, format="csr", dtype=dtype)
    left, right = rng.standard_normal((2, 50, width)).astype(dtype)
    out = thin.padded(right.copy())
    thin.add_product(matrix, thin.padded(left), out)
    assert out[:, :width] == pytest.approx(right + matrix.toarray() @ left, abs=error)
    assert not out[:, width:].any()
    rows, columns = matrix.tocoo().coords
    whole = left @ right.T + right @ left.T
    assert thin.sample(rows, columns, left, right) == pytest.approx(whole[rows, columns], abs=error)


def test_a_factor_of_another_shape_never_reaches_a_kernel():
    matrix, factor = sp.eye_array(5, format="csr"), np.ones((5, 4))
    for other, out in ((factor[:4], factor), (factor[:, :3],) * 2, (factor, np.ones((5, 8)))):
        with pytest.raises(ValueError, match="factor"):
            thin.add_product(matrix, other, out)


@PRECISIONS
@pytest.mark.parametrize("size", [64, 128, 256, 512])
@pytest.mark.parametrize(("n", "uncoupled"), [(30, 0), (120, 75)])
def test_a_sweep_agrees_with_the_plain_formula(n, uncoupled, size, dtype, error):
    rng = np.random.default_rng(size)
    matrix = sp.random_array((n, n), density=0.3, rng=rng, dtype=dtype).toarray()
    matrix[:uncoupled, :uncoupled] = 0
    matrix = sp.csr_array(matrix)
    latest = kernels.load().graphs.reaches(matrix.indptr, matrix.indices)[2]
    rows = rng.standard_normal((n, size // np.dtype(dtype).itemsize)).astype(dtype) / 10
    curvatures, overshoots = rng.choice([0, n / 6], n).astype(dtype), np.array([1.2, 1.9], dtype)
    expected = rows.astype(float)
    for overshoot in overshoots:
        for i in range(n):
            gradient = matrix.toarray()[i] @ expected
            length = np.linalg.norm(gradient)
            row = overshoot * gradient / max(length, curvatures[i]) + (1 - overshoot) * expected[i]
            expected[i] = row / max(np.linalg.norm(row), length < curvatures[i])
    assert np.linalg.norm(expected, axis=1).min() < 0.9
    data = matrix.indptr, matrix.indices, matrix.data, latest, curvatures, rows, overshoots
    kernels.load().sweeps.sweep(*data, np.array([[0, n]]), np.zeros((1, 1), np.int64), 0)
    assert rows == pytest.approx(expected, abs=error)


@pytest.mark.parametrize("size", [64, 256])
@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-4), (np.float64, 1e-12)])
def test_the_gradients_agree_with_the_plain_formula(size, dtype, error):
    rng = np.random.default_rng(size)
    matrix = sp.random_array((30, 30), density=0.2, format="csr", dtype=dtype, rng=rng)
    rows = rng.standard_normal((30, size // np.dtype(dtype).itemsize)).astype(dtype) / 8
    curvatures, sizes = rng.random(30).astype(dtype), rng.random(30)
    along = (matrix @ rows * rows).sum(axis=1) + curvatures * (1 - (rows**2).sum(axis=1))
    left = (matrix @ rows - along[:, None] * rows)[7:]
    out, multipliers = np.empty_like(left), np.zeros(30)
    data = matrix.indptr, matrix.indices, matrix.data, curvatures, sizes, rows
    squares = kernels.load().sweeps.gradients(*data, 7, out, multipliers)
    assert squares == pytest.approx((left**2).sum(), rel=error)
    assert out == pytest.approx(left * sizes[7:, None], abs=error)
    assert multipliers == pytest.approx(along * sizes * (np.arange(30) >= 7), abs=error)


def test_the_passes_over_a_graph_agree_with_dense_arithmetic():
    rng, graphs = np.random.default_rng(0), kernels.load().graphs
    whole = rng.random((20, 20)) * (rng.random((20, 20)) < 0.1)
    whole[3], whole[:, 3] = 0, 0
    whole += whole.T + np.diag(rng.integers(0, 2, 20))
    rows, matrix = rng.permutation(np.delete(np.arange(20), 3)), sp.csr_array(whole)
    found = sp.csr_array(graphs.off_diagonal(matrix.indptr, matrix.indices, matrix.data, rows))
    expected = (whole - np.diag(whole.diagonal()))[np.ix_(rows, rows)]
    assert found.nnz == np.count_nonzero(expected)
    assert np.array_equal(found.toarray(), expected)
    for row, reach in enumerate(zip(*graphs.reaches(found.indptr, found.indices), strict=True)):
        near = np.append(expected[row].nonzero()[0], row)
        assert reach == (near.min(), near.max(), near[near < row].max(initial=-1))


def test_threads_that_wait_for_a_failed_one_are_released():
    matrix, progress = sp.eye_array(2, format="csr"), np.zeros((2, 16), np.int64)
    data = matrix.indptr, matrix.indices, matrix.data, np.full(2, -1, np.int32)
    data += np.zeros(2), np.ones((2, 8)), np.ones(3)
    sweep = kernels.load().sweeps.sweep

    def work(thread):
        if thread == 0:
            raise KeyboardInterrupt
        sweep(*data, np.array([[0, 1, 2]]), progress, thread)

    with pytest.raises(KeyboardInterrupt):
        side_by_side(work, 2, lambda: progress.fill(2**62))
    assert progress[1, 0] >= 3


@pytest.mark.parametrize("count", [1, 3])
def test_shared_stretches_come_back_in_order_and_keep_their_errors(monkeypatch, count):
    monkeypatch.setattr(thin, "STRETCH", 2)
    monkeypatch.setattr(thin, "thread_count", lambda: count)
    numbers = np.arange(101.0)
    found = thin.by_stretches(lambda part: (numbers[part], threading.current_thread()), 101)
    parts, workers = zip(*found, strict=True)
    assert np.array_equal(np.concatenate(parts), numbers)
    assert (len(set(workers)) > 1) == (count > 1)
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        thin.by_stretches(lambda part: 1 / (100 - numbers[part]), 101)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(5,), (7, 1)])
def test_a_shared_multiplication_is_the_plain_one(monkeypatch, order, shape):
    monkeypatch.setattr(threads, "_HUGE", 1)
    monkeypatch.setattr(threads, "thread_count", lambda: 3)
    rng = np.random.default_rng(0)
    array, factors = np.array(rng.random((7, 5)), order=order), rng.random(shape)
    assert np.array_equal(threads.multiplied(array, factors), array * factors)
    assert np.array_equal(threads.multiplied(array[0], array[1]), array[0] * array[1])


@pytest.mark.parametrize(("shared_seconds", "least", "most"), [(0.6, 0.99, 1), (3.0, 0.01, 0.05)])
def test_work_is_shared_only_while_that_is_quicker(monkeypatch, shared_seconds, least, most):
    pieces = []
    monkeypatch.setattr(
        threads, "perf_counter", lambda: sum(shared_seconds if s else 1.0 for _, s in pieces)
    )
    sharing = threads.Sharing()
    for _ in range(10):
        sharing.run(lambda some, s: pieces.extend((k, s) for k in range(100)[some]), 100)
    numbers, were_shared = zip(*pieces, strict=True)
    assert list(numbers) == 10 * list(range(100))
    assert least <= np.mean(were_shared) <= most


def test_pieces_that_may_not_be_shared_give_the_time_to_beat(monkeypatch):
    calls = []
    # Each call has an overhead, so one piece by itself would make sharing look the quicker way.
    monkeypatch.setattr(
        threads, "perf_counter", lambda: sum(2 + n * (1.5 if s else 1.0) for n, s in calls)
    )
    sharing = threads.Sharing()
    for may_share in (False, True):
        sharing.run(
            lambda some, s: calls.append((some.stop - some.start, s)), 50, may_share=may_share
        )
    assert calls == [(50, False), (8, True), (42, False)]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux's threads are moved")
def test_only_the_new_threads_give_up_a_core():
    before, cores = os.sched_getaffinity(0), {}
    side_by_side(lambda thread: cores.update({thread: os.sched_getaffinity(0)}), 2)
    assert cores[0] == os.sched_getaffinity(0) == before
    assert len(cores[1]) == max(1, len(before) - 1)


def test_the_kernels_keep_their_threads_while_numpy_gives_up_its_own():
    kernels.load()
    with threadpool_limits(2):
        before = threadpool_info()
        with blas.without_numpy_pool(), blas.without_numpy_pool():
            assert blas.thread_count() == 2
            with blas.with_numpy_pool():
                assert threadpool_info() == before
        assert threadpool_info() == before


def test_a_stopped_clock_loses_what_it_stood_still_for(monkeypatch):
    monkeypatch.setattr(clock, "perf_counter", iter([10.0, 11.0, 18.0, 20.0]).__next__)
    monkeypatch.setattr(clock, "_stops", clock._Stops())
    start = clock.now()
    with clock.stopped():
        pass
    assert clock.now() - start == 3.0


def python(code, **environment):
    command, environment = [sys.executable, "-c", code], {**os.environ, **environment}
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)


def test_a_small_problem_is_solved_and_proved_without_numba():
    code = """
import sys, sdpgrid
from sdpgrid.instances.families import generate
for solver in ("auto", "moving"):
    solution = sdpgrid.solve(generate("maxcut", n=144, graph="torus").problem, solver)
    print(solution.status, solution.upper_bound - solution.lower_bound < 1e-2)
print("numba" in sys.modules)
"""
    assert python(code).stdout.split() == ["optimal", "True"] * 2 + ["False"]


SOLVE = """
import sdpgrid
from sdpgrid.instances.families import generate
solution = sdpgrid.solve(generate("maxcut", n=400, graph="torus").problem, "moving", time_limit=3)
print(solution.status, solution.seconds)
"""


@pytest.mark.slow
def test_an_install_that_can_write_nowhere_compiles_aloud_and_off_the_clock(tmp_path):
    package = tmp_path / "sdpgrid"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(sdpgrid.__file__).parent, package, ignore=ignored)
    # A file in the place of each folder stops even root from writing there.
    wall = package / "linalg" / "kernels" / "__pycache__"
    wall.touch()
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(wall))
    start = time.perf_counter()
    result = python(SOLVE, PYTHONPATH=str(tmp_path), **places)
    status, seconds = result.stdout.split()
    assert (status, result.stderr.count("compiling")) == ("optimal", 1)
    assert float(seconds) < (time.perf_counter() - start) / 2


def test_cached_kernels_load_in_silence():
    kernels.load()
    result = python(SOLVE)
    assert (result.stdout.split()[0], result.stderr) == ("optimal", "")


@pytest.mark.parametrize("solver", ["interior", "subspace", "exchange", "moving", "auto"])
def test_no_method_runs_the_thread_pools_of_two_copies_of_blas(solver):
    problem, counts = generate("eigenvalue", n=60, m=3).problem, set()
    numpys = blas._copies()[0]
    if not numpys:
        pytest.skip("NumPy and SciPy share one BLAS")
    with threadpool_limits(2):
        before = threadpool_info()
        sdpgrid.solve(
            problem,
            solver,
            on_round=lambda _: counts.add((numpys[0].num_threads, blas.thread_count())),
        )
        assert [each for each in threadpool_info() if each in before] == before
    assert counts == {(1, 2)}
