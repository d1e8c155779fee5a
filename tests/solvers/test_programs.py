"""The peers that are programs: CSDP, DSDP, and SDPT3 under Octave."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import scipy.sparse as sp

import sdpgrid
from installed import need, solve
from sdpgrid import InputError, Problem
from sdpgrid.instances.families import generate
from sdpgrid.solvers.peers.sdpt3 import octave
from sdpgrid.solvers.registry import get_solver

EYE, ZERO, SWAP = np.eye(2), np.zeros((2, 2)), np.array([[0.0, 1], [1, 0]])
UNIT = Problem([1], [SWAP, EYE])
new_program = pytest.mark.parametrize("name", ["dsdp", "sdpt3"])
every_program = pytest.mark.parametrize("name", ["csdp", "dsdp", "sdpt3"])
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's facilities")


def verified(problem, name, **settings):
    solution = solve(problem, name, **settings)
    verdict = sdpgrid.verify(problem, solution)
    assert verdict.verified, (solution.status, solution.message, verdict.reason)
    return solution


def octaves():
    return [child.pid for child in psutil.Process().children() if "octave" in child.name()]


def stand_in(folder, monkeypatch, name, script):
    (folder / name).write_text(f"#!/bin/sh\n{script}\n")
    (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)


@pytest.fixture(scope="module", autouse=True)
def _no_octave_stays():
    yield
    octave.close_all()


@pytest.fixture(scope="module")
def planted():
    return generate("planted", n=8, m=6, seed=1).problem


@new_program
@pytest.mark.parametrize(
    ("file", "value"), [("theta1", 23.0), ("control1", 17.784627), ("truss1", -8.999996)]
)
def test_published_values(name, file, value, data_dir):
    solution = verified(sdpgrid.read(data_dir / "sdplib" / f"{file}.dat-s"), name)
    assert (solution.status, solution.details["calls"]) == ("optimal", 1)
    assert solution.objective == pytest.approx(value, rel=2e-6)


@new_program
@pytest.mark.parametrize(("file", "status"), [("infp1", "infeasible"), ("infd1", "unbounded")])
def test_both_kinds_of_ray_verify(name, file, status, data_dir):
    assert verified(sdpgrid.read(data_dir / "sdplib" / f"{file}.dat-s"), name).status == status


@new_program
@pytest.mark.parametrize("orders", [(4, 3), (2, 1, 12), (3, 100, 2)], ids=str)
def test_blocks_inequalities_and_equalities_get_their_multipliers(name, orders, plant):
    truth = plant(1, orders)
    solution = verified(truth.problem(sparse=len(orders) == 3), name)
    assert solution.objective == pytest.approx(truth.c @ truth.x, rel=1e-5, abs=1e-5)
    assert [grid.points.shape[1] for grid in solution.grids] == list(orders)


@new_program
@pytest.mark.parametrize(
    ("problem", "value"),
    [
        (Problem([0, 1, 0], [SWAP, ZERO, EYE, ZERO]), 1),
        (Problem([], [EYE]), 0),
        (Problem([0]), 0),
        (Problem([1], inequalities=([[1]], [-2])), 2),
        (Problem([1, 1], [SWAP, EYE, EYE], equalities=([[1, -1], [2, -2]], [0, 0])), 1),
        (Problem([1, 1], [SWAP, EYE, np.diag([1, 2])], equalities=([[1, -1]], [0])), 2 / 6**0.5),
        (Problem([0, 1], [4 * EYE, SWAP, ZERO], inequalities=([[1, 1], [-1, 1]], [0, 0])), 0),
        (Problem([-1], [2e5 * EYE, -EYE]), -2e5),
        (Problem([1e7, 0], [SWAP, EYE, np.diag([1, -1])], equalities=([[0, 1]], [0])), 1e7),
    ],
    ids=[
        "unused variables",
        "no variable",
        "no constraint",
        "no block",
        "dependent",
        "tied variables",
        "two rows that fix nothing",
        "large x",
        "large Z",
    ],
)
def test_shapes_that_trip_a_program(name, problem, value):
    solution = verified(problem, name)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(value, rel=1e-5, abs=1e-5)


@new_program
@pytest.mark.parametrize(
    ("problem", "status"),
    [
        (Problem([1, 3], [SWAP, EYE, ZERO]), "unbounded"),
        (Problem([1], [ZERO, EYE], equalities=([[1]], [1])), "infeasible"),
    ],
    ids=["an unused variable has a cost", "an equality cannot hold"],
)
def test_rays_of_the_whole_problem(name, problem, status):
    assert verified(problem, name).status == status


@new_program
def test_the_tolerance_and_the_iteration_limit_reach_the_program(name, planted):
    loose, tight = (verified(planted, name, tol=tol) for tol in (1e-2, 1e-7))
    assert loose.iterations < tight.iterations
    for settings in ({"max_iterations": 2}, {"max_iterations": 90, "maxit": 2}):
        solution = solve(planted, name, **settings)
        assert (solution.status, solution.iterations) == ("iteration_limit", 2)


@every_program
def test_limits_beyond_32_bits_are_no_limits(name):
    assert solve(UNIT, name, max_iterations=2**32 + 1, time_limit=1e12).status == "optimal"


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("dsdp", {"maxit": 2.5}, "maxit must be a whole number"),
        ("dsdp", {"gaptol": 0}, "gaptol must be positive"),
        ("dsdp", {"penalty": np.inf}, "penalty must be finite"),
        ("dsdp", {"bondy": 1}, "did you mean 'boundy'"),
        ("csdp", {"refine": "no"}, "refine must be true or false"),
        ("sdpt3", {"vers": 3}, "vers must be one of 0, 1, 2"),
    ],
)
def test_options_are_checked(name, options, words):
    with pytest.raises(InputError, match=words):
        solve(UNIT, name, **options)


@every_program
def test_files_and_start_are_build_time_and_no_file_stays(name, planted, tmp_path, monkeypatch):
    folder = tmp_path / "Jürgen's files [1]"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    solution = verified(planted, name)
    assert list(folder.iterdir()) == []
    assert 0 < solution.solve_seconds < solution.seconds
    assert solution.details["program_seconds"] < solution.seconds


@new_program
def test_a_time_limit_ends_the_program_and_spoils_no_later_run(name):
    problem = generate("eigenvalue", n=30, m=10, seed=0).problem
    octave.close_all()
    others = psutil.Process().children()
    assert solve(problem, name, time_limit=1e-6).status == "time_limit"
    assert psutil.Process().children() == others
    assert verified(UNIT, name).objective == pytest.approx(1, abs=1e-5)


@on_linux
@pytest.mark.parametrize(("name", "program"), [("dsdp", "dsdp5"), ("sdpt3", "octave-cli")])
def test_no_program_outlives_a_killed_owner(name, program, tmp_path, monkeypatch):
    need(name)
    # It neither reads nor writes, as in a long factorisation.
    script = '[ "$1" = --version ] && exit\necho $$ >"$MARK.new"\nmv "$MARK.new" "$MARK"'
    stand_in(tmp_path, monkeypatch, program, f"{script}\nexec sleep 100")
    monkeypatch.setenv("MARK", str(tmp_path / "pid"))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    code = f"import sdpgrid; sdpgrid.solve(sdpgrid.Problem([0]), {name!r})"
    with subprocess.Popen([sys.executable, "-c", code]) as owner:
        while not (tmp_path / "pid").exists():
            assert owner.poll() is None
            time.sleep(0.02)
        orphan = psutil.Process(int((tmp_path / "pid").read_text()))
        while psutil.Process(owner.pid).status() != psutil.STATUS_SLEEPING:
            time.sleep(0.02)
        owner.kill()
    for _ in range(1500):
        if not _lives(orphan):
            return
        time.sleep(0.02)
    orphan.kill()
    pytest.fail(f"{program} lives on")


def _lives(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_csdps_reduced_accuracy_hides_no_iteration_limit(planted):
    needed = solve(planted, "csdp", refine=False).iterations
    solution = solve(planted, "csdp", max_iterations=needed - 1, printlevel=0)
    assert (solution.details["native_status"], solution.status) == (3, "iteration_limit")
    assert solution.iterations == needed - 1


@on_linux
@pytest.mark.parametrize(("code", "status"), [(3, "inaccurate"), (10, "time_limit")])
def test_csdp_keeps_its_point_when_it_stops_early(code, status, tmp_path, monkeypatch):
    script = f'cat param.csdp >/dev/null\nprintf "1.5\\n2 1 1 1 1.0\\n" >"$2"\nexit {code}'
    stand_in(tmp_path, monkeypatch, "csdp", script)
    solution = solve(UNIT, "csdp")
    assert (solution.status, solution.objective) == (status, 1.5)


@on_linux
@pytest.mark.parametrize(("name", "program"), [("csdp", "csdp"), ("dsdp", "dsdp5")])
def test_refine_never_reaches_a_program(name, program, tmp_path, monkeypatch, capsys):
    stand_in(tmp_path, monkeypatch, program, 'echo "$@"; cat param.csdp; exit 1')
    assert solve(UNIT, name, refine=False, tol=1e-3).status == "error"
    given = capsys.readouterr().err
    assert "0.001" in given
    assert "refine" not in given


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (Problem([1, 1], [np.diag([-2e8, 0]), np.diag([1, 0]), np.diag([0, 1])]), {}, "1e+07"),
        (Problem([-1], [np.diag([-150, 200]), np.diag([1, -1])]), {"boundy": 170}, "boundy of"),
        (Problem([-1], [np.diag([-150, 200]), np.diag([1, -1])]), {"penalty": 0.5}, "penalty of"),
    ],
)
def test_dsdp_claims_no_optimum_at_one_of_its_bounds(problem, options, words):
    solution = solve(problem, "dsdp", **options)
    assert solution.status != "optimal"
    assert words in solution.message
    assert not sdpgrid.verify(problem, solution).verified


def test_dsdps_restarts_share_the_iteration_limit():
    problem = Problem([1], [ZERO, EYE], equalities=([[1]], [1]))
    earlier = solve(problem, "dsdp").details["earlier_iterations"]
    solution = solve(problem, "dsdp", max_iterations=earlier + 1)
    assert (solution.status, solution.iterations) == ("iteration_limit", earlier + 1)


def test_dsdp_keeps_its_digits_where_x_can_drift(data_dir):
    problem = sdpgrid.read(data_dir / "sdplib" / "gpp124-1.dat-s")
    assert verified(problem, "dsdp").objective == pytest.approx(-7.343076, rel=1e-6)


def test_sdpt3_gives_the_papers_values():
    problems = (generate("paper", example=example).problem for example in (1, 2, 3))
    values = [f"{verified(problem, 'sdpt3').objective:.4f}" for problem in problems]
    assert values == ["1.0000", "4.0000", "-0.6667"]


def test_sdpt3_is_optimal_by_its_measures_and_not_by_its_code(planted):
    needed = solve(planted, "sdpt3").iterations
    just_in_time = solve(planted, "sdpt3", max_iterations=needed)
    assert (just_in_time.details["native_status"], just_in_time.status) == (-6, "optimal")
    assert solve(planted, "sdpt3", gaptol=1e-18).status == "inaccurate"


def test_an_error_in_sdpt3_is_a_status_and_octave_serves_on():
    solve(UNIT, "sdpt3")
    before = octaves()
    solution = solve(Problem([1, 1, 1], inequalities=(sp.csr_array([[1, 1, 1]]), [-2])), "sdpt3")
    assert solution.status == "error"
    assert "total dimension" in solution.message
    assert verified(UNIT, "sdpt3").status == "optimal"
    assert octaves() == before != []


@on_linux
def test_a_dead_octave_is_replaced_and_each_thread_has_its_own():
    solve(UNIT, "sdpt3")
    for pid in octaves():
        os.kill(pid, signal.SIGKILL)
        os.waitid(os.P_PID, pid, os.WEXITED | os.WNOWAIT)
    with ThreadPoolExecutor(2) as pool:
        solutions = pool.map(lambda c: solve(Problem([c], [SWAP, EYE]), "sdpt3"), [2, 3])
        assert [solution.objective for solution in solutions] == pytest.approx([2, 3], rel=1e-5)


@on_linux
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_leaves_its_parents_octave_alone():
    solve(UNIT, "sdpt3")
    before = octaves()
    if (child := os.fork()) == 0:
        try:
            os._exit(0 if solve(UNIT, "sdpt3").status == "optimal" and octaves() else 1)
        finally:
            os._exit(2)
    assert os.waitpid(child, 0)[1] == 0
    assert solve(UNIT, "sdpt3").status == "optimal"
    assert octaves() == before


def test_what_is_missing_is_named(tmp_path, monkeypatch):
    sdpt3, mex = get_solver("sdpt3"), tmp_path / "Solver" / "Mexfun"
    monkeypatch.setenv("PATH", "")
    assert "apt install dsdp" in get_solver("dsdp").missing()
    monkeypatch.delenv("SDPT3_PATH", raising=False)
    assert "github.com/sqlp/sdpt3" in sdpt3.missing()
    monkeypatch.setenv("SDPT3_PATH", str(tmp_path))
    assert "holds sdpt3.m" in sdpt3.missing()
    (tmp_path / "sdpt3.m").touch()
    assert "apt install octave" in sdpt3.missing()
    stand_in(tmp_path, monkeypatch, "octave-cli", "")
    mex.mkdir(parents=True)
    (mex / "mexsvec.c").touch()
    assert "install_sdpt3 -rebuild" in sdpt3.missing()


def test_an_sdpt3_that_does_not_work_says_why(tmp_path, monkeypatch):
    need("sdpt3")
    octave.close_all()
    (tmp_path / "sdpt3.m").write_text("function sdpt3(varargin)\nerror('no mexsvec');\nend\n")
    monkeypatch.setenv("SDPT3_PATH", str(tmp_path))
    solution = solve(UNIT, "sdpt3")
    assert solution.status == "error"
    assert "check its build: no mexsvec" in solution.message
    assert octaves() == []
