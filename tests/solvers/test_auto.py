"""The portfolio: who is chosen, what is believed, and that the limits hold on every route."""

import os
import signal
import subprocess
import sys
import threading
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import sdpgrid
from sdpgrid import Problem, Settings, Status
from sdpgrid.instances.families import generate
from sdpgrid.model.blocks import shifted_constant
from sdpgrid.model.residuals import dual_of
from sdpgrid.solvers.auto import costs, own, portfolio
from sdpgrid.solvers.auto.outlook import Outlook
from sdpgrid.solvers.auto.shape import Shape
from sdpgrid.solvers.peers.clarabel import Clarabel
from sdpgrid.solvers.peers.scs import Scs
from sdpgrid.tracking import progress

SWAP = np.array([[0.0, 1], [1, 0]])


@pytest.fixture
def ctrl_c():
    """A job in a shell's background starts with the signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def tiny():
    return Problem([1], [SWAP, np.eye(2)]), 1.0


def projection(n=30):
    """Onto the PSD cone, which clips the eigenvalues."""
    target = np.random.default_rng(0).standard_normal((n, n))
    target += target.T
    x = cp.Variable((n, n), PSD=True)
    problem = sdpgrid.from_cvxpy(cp.Problem(cp.Minimize(cp.sum_squares(x - target))))
    value = np.square(np.linalg.eigvalsh(target).clip(max=0)).sum()
    return problem, problem.statement.objective(value)


def log_det(n=3):
    x = cp.Variable((n, n), PSD=True)
    model = cp.Problem(cp.Minimize(cp.trace(x) - cp.log_det(x)))
    return sdpgrid.from_cvxpy(model), float(n)


def family(name, **sizes):
    instance = generate(name, **sizes)
    return instance.problem, instance.reference


SHAPES = {
    "clarabel": tiny,
    "scs": projection,
    "interior": lambda: family("planted", n=40, m=60),
    "subspace": lambda: family("planted", n=200, m=3),
    "moving": lambda: family("maxcut", n=900, graph="torus"),
}


@pytest.mark.parametrize("route", SHAPES)
def test_each_shape_has_its_route_and_the_answer_says_so(route):
    problem, value = SHAPES[route]()
    announced = []
    solution = sdpgrid.solve(problem, on_route=announced.append)
    assert (solution.status, solution.solver, solution.method) == ("optimal", "auto", route)
    assert sdpgrid.verify(problem, solution).verified
    assert value is None or solution.objective == pytest.approx(value, rel=1e-5)
    assert min(map(np.min, solution.weights)) >= 0
    assert solution.grid_points >= sum(map(len, solution.weights)) > 0
    assert announced == [solution.details["choice"]]
    assert announced[0].startswith(f"{route}, as ")
    assert (solution.details.get("answered_by") == "peer") == (route in ("clarabel", "scs"))


@pytest.mark.parametrize("build", [tiny, lambda: projection(6)])
def test_without_peers_none_is_called(build, monkeypatch):
    for peer in (Clarabel, Scs):
        monkeypatch.setattr(peer, "convert", lambda *_: pytest.fail("a peer was called"))
    problem, value = build()
    solution = sdpgrid.solve(problem, peers=False)
    assert (solution.status, solution.method) == ("optimal", "interior")
    assert solution.objective == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize("peers", [True, False])
def test_moving_goes_first_where_a_trace_is_minimised_under_many_constraints(peers):
    problem, value = family("completion", n=150, m=5000)
    solution = sdpgrid.solve(problem, peers=peers)
    assert solution.details["choice"] == f"moving, as {own.LOW_RANK.words}"
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(value, rel=1e-5))
    block = shifted_constant(problem.blocks[0], -np.eye(1, problem.n)[0])
    other = Problem(problem.c, block)
    assert not own.reason_for_moving(other, own.operations(other))


@pytest.mark.parametrize("peers", [True, False])
def test_newton_steps_follow_if_a_guess_of_low_rank_ends_just_short(monkeypatch, peers):
    problem = generate("completion", n=25, m=400).problem
    exact, value = sdpgrid.solve(problem, "moving"), sdpgrid.solve(problem, "scs").objective

    def stop_short(tracker):
        substitution = tracker.presolved.substitution
        dual = substitution.carry_dual(dual_of(problem, exact).scaled(1 + 1e-6))
        tracker.acceptance.keep(substitution.carry_x(exact.x), dual, 2e-6)

    monkeypatch.setattr(own.moving, "search", stop_short)
    monkeypatch.setattr(own, "_CHEAP", 0)
    for name in ("is_tiny", "is_scs_first", "is_worth_scs"):
        monkeypatch.setattr(Outlook, name, lambda *_: False)
    solution = sdpgrid.solve(problem, peers=peers)
    assert solution.details["choice"].startswith(f"moving, as {own.LOW_RANK.words}")
    assert (solution.status, solution.method) == ("optimal", "interior")
    assert solution.objective == pytest.approx(value, rel=1e-5)


def test_scs_gets_a_budget_before_costly_newton_steps(monkeypatch):
    problem, value = family("planted", n=12, m=20)
    for estimate in ("clarabel_ceiling", "clarabel_cost"):
        monkeypatch.setattr(costs, estimate, lambda _: costs.Cost(10.0, 10.0))
    monkeypatch.setattr(Outlook, "own_seconds", 1.0)
    assert sdpgrid.solve(problem).method == "scs"
    monkeypatch.setattr(costs, "scs_cost", lambda _: costs.Cost(0.0, 1 / 1024))
    translate = Scs.translate
    monkeypatch.setattr(Scs, "translate", lambda *given: translate(*given) | {"alpha": 1e-4})
    solution = sdpgrid.solve(problem)
    assert (solution.method, solution.objective) == ("interior", pytest.approx(value, rel=1e-5))
    assert "(no answer in 341 iterations); then interior" in solution.details["choice"]


def test_only_the_peers_take_exponential_cones():
    problem, value = log_det()
    assert sdpgrid.solve(problem).objective == pytest.approx(value, rel=1e-5)
    alone = sdpgrid.solve(problem, peers=False)
    assert alone.status == "skipped"
    assert "exponential" in alone.message
    with pytest.raises(sdpgrid.InputError, match="true or false"):
        sdpgrid.solve(problem, peers="no")


@pytest.mark.parametrize(
    "claim", [Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED, Status.ERROR]
)
def test_a_peers_false_claim_is_passed_over(claim, monkeypatch):
    reply = Clarabel.reply

    def lie(self, raw, options):
        truth = reply(self, raw, options)
        return truth._replace(status=claim, x=np.subtract(truth.x, 0.5))

    monkeypatch.setattr(Clarabel, "reply", lie)
    solution = sdpgrid.solve(tiny()[0])
    assert (solution.status, solution.method) == ("optimal", "interior")
    assert solution.objective == pytest.approx(1, abs=1e-5)
    assert "clarabel, as the problem is tiny, which gave up" in solution.details["choice"]


def test_clarabel_is_cut_short_on_a_tiny_problem_and_goes_on_only_if_ours_fail(monkeypatch):
    monkeypatch.setattr(portfolio, "_FIRST_CLARABEL", 2)
    problem, value = tiny()
    solution = sdpgrid.solve(problem)
    assert (solution.status, solution.method) == ("optimal", "interior")
    for method in (own.subspace, own.moving):
        monkeypatch.setattr(method, "search", lambda _: None)
    solution = sdpgrid.solve(problem)
    assert solution.details["choice"].endswith("clarabel, as it may do better with more time")
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(value, abs=1e-5))


def test_a_peers_direction_needs_a_feasible_point():
    free = Problem([-1, 0], inequalities=([[1, 0], [0, 1]], [0, -1]))
    solution = sdpgrid.solve(free)
    assert solution.status == "unbounded"
    assert solution.x[1] >= 1 - 1e-6
    both = Problem([-1, 0], inequalities=([[1, 0], [0, 1], [0, -1]], [0, -1, 0]))
    assert sdpgrid.solve(both).status == "infeasible"


def test_clarabel_is_not_started_where_it_would_not_fit(monkeypatch):
    problem, value = log_det(25)
    reply = Scs.reply
    monkeypatch.setattr(Clarabel, "call", lambda *_: pytest.fail("Clarabel was started"))
    assert sdpgrid.solve(problem, memory_limit=10**8).objective == pytest.approx(value, rel=1e-5)
    monkeypatch.setattr(
        Scs, "reply", lambda *a: reply(*a)._replace(status=Status.ERROR, x=0 * a[1]["x"])
    )
    failed = sdpgrid.solve(problem, memory_limit=10**8)
    assert failed.status != "optimal"
    assert "not clarabel, which would need about" in failed.details["choice"]
    assert sdpgrid.solve(problem, memory_limit=10**5).status == "too_large"


@pytest.mark.parametrize("peers", [True, False])
def test_a_problem_that_no_route_has_room_for_is_too_large_and_not_ill_posed(peers):
    x, data = cp.Variable(60), np.random.default_rng(0).standard_normal((90, 61))
    problem = sdpgrid.from_cvxpy(cp.Problem(cp.Minimize(cp.norm(data[:, 1:] @ x - data[:, 0]))))
    solution = sdpgrid.solve(problem, memory_limit=10**4, peers=peers)
    assert solution.status == "too_large"
    assert "raise memory_limit" in solution.message
    assert "ill-posed" not in solution.message


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_the_estimate_of_clarabels_memory_covers_its_peak(tmp_path):
    problem, _ = projection(56)
    sdpgrid.write(problem, tmp_path / "p.npz")
    code = (
        "import re, sys, sdpgrid, clarabel\n"
        "peak = lambda: int(re.search(r'VmHWM:\\s+(\\d+)', open('/proc/self/status').read())[1])\n"
        "problem, solve = sdpgrid.read(sys.argv[1]), sdpgrid.solve\n"
        "before = peak(); solve(problem, 'clarabel', max_iterations=1); print(peak() - before)"
    )
    used = 1024 * int(subprocess.check_output([sys.executable, "-c", code, tmp_path / "p.npz"]))
    assert costs.clarabel_shortfall(Shape(problem), Settings(memory_limit=used))
    assert not costs.clarabel_shortfall(Shape(problem), Settings(memory_limit=5 * used))


@pytest.mark.parametrize("route", SHAPES)
def test_the_iteration_limit_holds_on_every_route(route):
    solution = sdpgrid.solve(SHAPES[route]()[0], max_iterations=2)
    assert solution.status == "iteration_limit"
    assert solution.iterations == 2
    assert solution.x is not None


@pytest.mark.parametrize("route", SHAPES)
def test_the_time_limit_holds_on_every_route(route, monkeypatch):
    """The clock runs out during the first round."""
    announced, clock = [], [0.0]
    monkeypatch.setattr(progress, "now", lambda: clock[0])
    for peer, key in ((Clarabel, "time_limit"), (Scs, "time_limit_secs")):

        def hurried(self, data, options, call=peer.call, key=key):
            assert options[key] == 50
            return call(self, data, options | {key: 1e-9})

        monkeypatch.setattr(peer, "call", hurried)
    monkeypatch.setattr(Clarabel, "reply", lambda *a, reply=Clarabel.reply: expire() or reply(*a))

    def expire(*_):
        clock[0] = 51.0

    problem = SHAPES[route]()[0]
    solution = sdpgrid.solve(problem, time_limit=50, on_round=expire, on_route=announced.append)
    assert (solution.status, solution.method) == ("time_limit", route)
    assert "time limit of 50 s" in solution.message
    assert len(announced) == 1


@pytest.mark.parametrize("route", SHAPES)
def test_ctrl_c_ends_every_route_and_starts_no_other(route, ctrl_c):
    announced = []

    def interrupt(_):
        os.kill(os.getpid(), signal.SIGINT)

    solution = sdpgrid.solve(SHAPES[route]()[0], on_round=interrupt, on_route=announced.append)
    assert (solution.status, solution.method) == ("time_limit", route)
    assert "interrupted" in solution.message
    assert solution.x is not None
    assert len(announced) == 1


@pytest.mark.parametrize("peer", [Clarabel, Scs])
def test_ctrl_c_reaches_a_peer_in_the_middle_of_its_call(peer, monkeypatch, ctrl_c):
    problem, call = (log_det(6) if peer is Clarabel else projection())[0], peer.call

    def endless(self, data, options):
        unmet = {"eps_abs": 0.0, "eps_rel": 0.0, "max_iters": 10**6} if peer is Scs else {}
        if peer is Scs:
            threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        else:
            data = replace(data, on_iteration=lambda _: os.kill(os.getpid(), signal.SIGINT))
        return call(self, data, options | unmet)

    monkeypatch.setattr(peer, "call", endless)
    solution = sdpgrid.solve(problem)
    assert (solution.status, solution.message) == ("time_limit", "interrupted")
    assert "then" not in solution.details["choice"]


def test_an_exception_in_the_users_callback_is_not_swallowed():
    def fail(_):
        raise ZeroDivisionError

    for problem, _ in (tiny(), projection()):
        with pytest.raises(ZeroDivisionError):
            sdpgrid.solve(problem, on_round=fail)


def test_a_hasty_call_of_clarabel_that_gets_stuck_is_made_again_with_care(monkeypatch):
    monkeypatch.setattr(Clarabel, "hasty_options", {"max_step_fraction": 1e-9})
    solution = sdpgrid.solve(Problem([1], [SWAP, np.eye(2)]))
    assert (solution.status, solution.method) == (Status.OPTIMAL, "clarabel")
    assert solution.objective == pytest.approx(1)


def cut_model(n):
    rng = np.random.default_rng(n)
    edges = np.triu(rng.random((n, n)) < 6 / n, 1) * 1.0
    x = cp.Variable((n, n), PSD=True)
    return x, cp.Minimize(cp.sum(cp.multiply(edges + edges.T, x))), [cp.diag(x) == 1], edges


@pytest.mark.parametrize("beside", ["bounds", "cones"])
def test_moving_takes_a_large_block_beside_bounds_or_small_cones(beside):
    x, objective, constraints, edges = cut_model(n := 50 if beside == "bounds" else 130)
    tails, heads = (ends[:12].reshape(3, 4) for ends in np.nonzero(edges))
    cones = [cp.norm(x[i, j]) <= 0.8 for i, j in zip(tails, heads, strict=True)]
    constraints += [x >= -0.5] if beside == "bounds" else cones
    problem = sdpgrid.from_cvxpy(cp.Problem(objective, constraints))
    solution, truth = (
        sdpgrid.solve(problem, peers=False),
        sdpgrid.solve(problem, "interior", tol=1e-5),
    )
    assert (solution.status, solution.method) == ("optimal", "moving")
    assert "dualised" in solution.bridge
    assert solution.grids[-1].points.shape[1] == n
    assert sdpgrid.verify(problem, solution).verified
    assert solution.objective == pytest.approx(truth.objective, rel=1e-4)


def test_a_large_fixed_diagonal_goes_to_moving_without_an_estimate(monkeypatch):
    monkeypatch.setattr(own, "expected_cost", None)
    monkeypatch.setattr(costs, "clarabel_cost", None)
    solution = sdpgrid.solve(generate("maxcut", n=400, graph="torus").problem)
    assert solution.status == "optimal"
    assert solution.details["choice"] == "moving, as the constraints fix the diagonal"
