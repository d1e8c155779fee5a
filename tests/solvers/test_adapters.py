"""Every peer, in every form, on problems whose answers are known."""

import os
import tempfile

import numpy as np
import psutil
import pytest
import scipy.sparse as sp

import sdpgrid
from installed import solve
from sdpgrid import InputError, Problem, SdpgridWarning
from sdpgrid.instances.families import generate

EYE, ZERO, SWAP = np.eye(2), np.zeros((2, 2)), np.array([[0.0, 1], [1, 0]])
BACKENDS = ("clarabel", "scs", "cvxopt", "sdpa", "qics")
PEERS = [("csdp", {}), *((name, {"form": form}) for name in BACKENDS for form in ("lmi", "matrix"))]
every_peer = pytest.mark.parametrize(("name", "options"), PEERS, ids=str)
every_name = pytest.mark.parametrize("name", ["csdp", *BACKENDS])


@pytest.fixture(scope="module")
def planted():
    return generate("planted", n=8, m=6, seed=1)


@every_peer
def test_a_planted_optimum_is_found_and_verified(name, options, planted):
    solution = solve(planted.problem, name, **options)
    assert solution.status == "optimal"
    assert sdpgrid.verify(planted.problem, solution).verified
    assert solution.objective == pytest.approx(planted.reference, abs=1e-4)
    assert solution.dual_objective == pytest.approx(planted.reference, abs=1e-4)
    assert solution.iterations > 0
    assert min(solution.build_seconds, solution.solve_seconds) > 0


@every_peer
def test_blocks_inequalities_and_equalities_get_their_multipliers(name, options):
    # x1 >= |x2|, x3 >= 1, x2 >= 2 and x4 = 3 + x3.
    problem = Problem(
        [1, 0, 2, -1],
        [ZERO, EYE, SWAP, ZERO, ZERO],
        [sp.csr_array([[value]]) for value in (-1.0, 0.0, 0.0, 1.0, 0.0)],
        inequalities=([[0, 1, 0, 0], [1, 0, 0, 0]], [-2, 7]),
        equalities=([[0, 0, -1, 1]], [-3]),
    )
    solution = solve(problem, name, **options)
    assert sdpgrid.verify(problem, solution).verified
    assert solution.x == pytest.approx([2, 2, 1, 4], abs=1e-4)
    assert [*solution.u, *solution.w] == pytest.approx([1, 0, -1], abs=1e-4)
    assert solution.grids[0].matrix() == pytest.approx((EYE - SWAP) / 2, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "options"), [peer for peer in PEERS if peer != ("sdpa", {"form": "matrix"})], ids=str
)
@pytest.mark.parametrize(
    ("problem", "status"),
    [
        (Problem([1], [-EYE, np.diag([1, -1])]), "infeasible"),
        (Problem([1], [ZERO, EYE], equalities=([[1]], [1])), "infeasible"),
        (Problem([-1], [SWAP, EYE]), "unbounded"),
    ],
)
def test_rays_verify(name, options, problem, status):
    solution = solve(problem, name, **options)
    assert solution.status == status
    assert solution.objective is None
    assert sdpgrid.verify(problem, solution).verified


@every_name
@pytest.mark.parametrize(
    ("problem", "value"),
    [
        (Problem([1, 0], [SWAP, EYE, ZERO]), 1),
        (Problem([], [EYE]), 0),
        (Problem([0]), 0),
        (Problem([1], inequalities=([[1]], [-2])), 2),
        (Problem([1, 1], [SWAP, EYE, EYE], equalities=([[1, -1], [2, -2]], [0, 0])), 1),
        (Problem([-1], [2e5 * EYE, -EYE]), -2e5),
    ],
    ids=["unused variable", "no variable", "no constraint", "no block", "dependent", "large value"],
)
def test_degenerate_shapes(name, problem, value):
    if name == "qics" and problem.m == 0:
        pytest.skip("QICS 1.1 fails on a block that holds no variable")
    solution = solve(problem, name, **({"lambdaStar": 1e6} if name == "sdpa" and value < 0 else {}))
    assert sdpgrid.verify(problem, solution).verified
    assert solution.objective == pytest.approx(value, rel=1e-5, abs=1e-5)


@every_name
def test_an_iteration_limit_keeps_its_name(name, planted):
    solution = solve(planted.problem, name, max_iterations=2)
    assert solution.status == "iteration_limit"
    assert solution.iterations <= 2
    assert not sdpgrid.verify(planted.problem, solution).verified


@pytest.mark.parametrize("name", ["clarabel", "scs", "qics", "csdp"])
def test_a_time_limit_is_not_taken_for_an_iteration_limit(name):
    problem = generate("eigenvalue", n=30, m=10, seed=0).problem
    assert solve(problem, name, time_limit=1e-6, tol=1e-12).status == "time_limit"


def test_a_time_limit_that_cannot_be_kept_is_warned_of(planted):
    with pytest.warns(SdpgridWarning, match="no time limit of its own"):
        solve(planted.problem, "cvxopt", time_limit=1)


@every_name
def test_the_tolerance_reaches_the_solver(name, planted):
    loose, tight = (solve(planted.problem, name, tol=tol) for tol in (1e-2, 1e-7))
    assert loose.iterations < tight.iterations
    assert sdpgrid.verify(planted.problem, tight).verified


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("clarabel", "max_iter"),
        ("scs", "max_iters"),
        ("cvxopt", "maxiters"),
        ("sdpa", "maxIteration"),
        ("qics", "max_iter"),
        ("csdp", "maxiter"),
    ],
)
def test_a_native_option_wins_over_the_common_setting(name, key, planted):
    assert solve(planted.problem, name, max_iterations=90, **{key: 2}).status == "iteration_limit"
    with pytest.raises(InputError, match=f"{key} must be a whole number"):
        solve(planted.problem, name, **{key: "many"})


def test_scs_goes_on_until_it_is_verified(data_dir):
    problem = sdpgrid.read(data_dir / "sdplib" / "theta2.dat-s")
    once, refined = (solve(problem, "scs", tol=1e-4, refine=refine) for refine in (False, True))
    assert sdpgrid.verify(problem, refined).verified
    went_on = refined.iterations > once.iterations
    assert went_on == (not sdpgrid.verify(problem, once).verified)


def test_another_backend_of_cvxpy_is_reached_by_name(planted):
    linear = Problem([1, 1], inequalities=([[1, 0]], [-2]), equalities=([[1, -1]], [1]))
    solution = solve(linear, "highs")
    assert solution.objective == pytest.approx(5)
    assert sdpgrid.verify(linear, solution).verified
    skipped = solve(planted.problem, "highs")
    assert (skipped.status, "PSD cones" in skipped.message) == ("skipped", True)


def test_a_backends_exception_becomes_a_status(planted):
    solution = solve(planted.problem, "scs", alpha=5)
    assert solution.status == "error"
    assert "alpha" in solution.message


def test_csdp_leaves_no_file_and_its_own_io_is_build_time(planted, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    solution = solve(planted.problem, "csdp")
    assert list(tmp_path.iterdir()) == []
    if hasattr(os, "mkfifo"):
        io_seconds = solution.details["read_seconds"] + solution.details["write_seconds"]
        assert 0 < io_seconds < min(solution.build_seconds, solution.details["program_seconds"])


def test_csdp_works_without_named_pipes(planted, monkeypatch):
    monkeypatch.delattr(os, "mkfifo", raising=False)
    solution = solve(planted.problem, "csdp", max_iterations=2)
    assert (solution.status, solution.details["read_seconds"]) == ("iteration_limit", None)


def test_csdp_finds_a_free_variable_with_a_cost_unbounded():
    problem = Problem([1, 3], [SWAP, EYE, ZERO])
    solution = solve(problem, "csdp")
    assert solution.status == "unbounded"
    assert sdpgrid.verify(problem, solution).verified


@pytest.mark.skipif(os.name != "posix", reason="the stand-in is a shell script")
@pytest.mark.parametrize(
    ("script", "status", "words"),
    [
        ("echo Storage allocation failed!; exit 205", "memory_limit", "code 205"),
        ("kill -SEGV $$", "crashed", "code -11"),
        ("exit 0", "error", "code 0"),
        ("echo $OPENBLAS_NUM_THREADS threads; exit 201", "error", "3 threads"),
        ("exec /bin/sleep 60", "time_limit", "time limit"),
    ],
)
def test_a_failing_csdp_becomes_a_status_and_a_log(
    script, status, words, planted, tmp_path, monkeypatch, capsys
):
    (tmp_path / "csdp").write_text(f"#!/bin/sh\necho first words\n{script}\n")
    (tmp_path / "csdp").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    limit = 0.5 if status == "time_limit" else None
    solution = solve(planted.problem, "csdp", time_limit=limit, threads=3)
    assert solution.status == status
    assert words in solution.message
    assert "first words" in capsys.readouterr().err
    assert "sleep" not in [child.name() for child in psutil.Process().children()]


@pytest.mark.parametrize(
    ("name", "options"),
    [("csdp", {}), ("cvxopt", {}), ("clarabel", {"chordal_decomposition_enable": False})],
)
@pytest.mark.parametrize(("file", "value"), [("control1", 17.784627), ("truss4", -9.009996)])
def test_published_values(name, options, file, value, data_dir):
    problem = sdpgrid.read(data_dir / "sdplib" / f"{file}.dat-s")
    solution = solve(problem, name, **options)
    assert sdpgrid.verify(problem, solution).verified
    assert solution.objective == pytest.approx(value, rel=1e-5)


def test_clarabel_with_decomposition_is_right_or_unverified_on_control1(data_dir):
    problem = sdpgrid.read(data_dir / "sdplib" / "control1.dat-s")
    solution = solve(problem, "clarabel")
    # Its error is a few percent, so a run that broke down cannot pass for an unverified one.
    assert solution.objective == pytest.approx(17.784627, rel=0.1)
    is_right = solution.objective == pytest.approx(17.784627, rel=1e-4)
    assert is_right or not sdpgrid.verify(problem, solution).verified
