import itertools
import tracemalloc

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

import sdpgrid
from sdpgrid import Problem
from sdpgrid.discretize import lattice
from sdpgrid.instances.families import generate

WAYS = [
    {"evaluation": evaluation, "form": form}
    for evaluation in ("fast", "literal")
    for form in ("primal", "dual")
]
every_way = pytest.mark.parametrize("way", WAYS, ids=lambda way: "-".join(way.values()))
seeds = st.integers(0, 2**32 - 1)


def solve(problem, **options):
    return sdpgrid.solve(problem, "grid", **options)


def planted(n, m, seed=0):
    return generate("planted", n=n, m=m, seed=seed)


def linprog_on_lattice(problem, h):
    """Algorithm 1 from the data as given, with none of the solver's machinery."""
    rows = [block.quadratic_forms(lattice.all_points(block.order, h)) for block in problem.blocks]
    rows = np.vstack([*rows, np.column_stack((problem.g, problem.G.toarray()))])
    equalities = problem.A.toarray(), -problem.a
    return scipy.optimize.linprog(problem.c, -rows[:, 1:], rows[:, 0], *equalities, (None, None))


@every_way
@pytest.mark.parametrize(
    ("example", "value", "points"), [(1, 1, 84), (2, 3.9977349943, 2648), (3, -0.6670061100, 2648)]
)
def test_table_1(example, value, points, way):
    instance = generate("paper", example=example)
    solution = solve(instance.problem, **way)
    assert (solution.status, solution.grid_points, solution.newton_order) == ("bound", points, 0)
    values = solution.objective, solution.dual_objective, solution.lower_bound
    assert values == pytest.approx((value,) * 3, abs=1e-9)
    assert -1e-12 <= solution.upper_bound - instance.reference < 0.01
    assert 0 < solution.details["hausdorff_estimate"] <= solution.details["hausdorff_bound"]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(seeds, st.integers(2, 4), st.integers(0, 5), st.data())
def test_fast_equals_literal_and_the_bounds_hold(seed, n, h, data):
    instance = planted(n, data.draw(st.integers(1, n * (n + 1) // 2 - 1)), seed)
    fast, literal = solve(instance.problem, h=h), solve(instance.problem, h=h, evaluation="literal")
    assert fast.objective == pytest.approx(literal.objective, abs=1e-7)
    assert fast.lower_bound - 1e-9 <= instance.reference <= fast.upper_bound + 1e-9
    s = (n - 1) / (2 * h + 1) ** 2
    if s < 1:
        values = np.linalg.eigvalsh(instance.problem.blocks[0].at(fast.x))
        assert values[0] >= -values[-1] * s / (1 - s) - 1e-9


@settings(derandomize=True, deadline=None, max_examples=60)
@given(seeds, st.integers(0, 3))
@pytest.mark.slow
def test_every_way_agrees_with_linprog_on_blocks_with_linear_constraints(random_problem, seed, h):
    problem = random_problem(seed)
    expected = linprog_on_lattice(problem, h)
    statuses = {0: ["bound"], 2: ["infeasible"], 3: ["unbounded", "grid_too_coarse"]}
    for way in WAYS:
        solution = solve(problem, h=h, **way)
        assert solution.status in statuses[expected.status]
        errors = sdpgrid.verify(problem, solution)
        if solution.status == "bound":
            assert solution.objective == pytest.approx(expected.fun, rel=1e-8, abs=1e-7)
            # Z, u and w are feasible in (D) and have the LP's value.
            assert max(abs(errors[index]) for index in (0, 1, 2, 4)) < 1e-8
        elif solution.status != "grid_too_coarse":
            assert errors.verified


def test_a_lattice_too_large_to_list_is_satisfied_everywhere():
    problem, h = planted(6, 8).problem, 5
    matrix = problem.blocks[0].at(solve(problem, h=h).x)
    nodes = np.arange(-2 * h - 1, 2 * h + 2, 2) / (2 * h + 1)
    face = np.stack(np.meshgrid(*[nodes] * 5), -1).reshape(-1, 5)
    faces = (np.insert(face, fixed, 1, axis=1) for fixed in range(6))
    assert abs(min(np.einsum("kn,kn->k", y @ matrix, y).min() for y in faces)) < 1e-8


def test_x_and_z_approach_the_optimum_as_h_grows():
    instance = planted(3, 2)
    for h in (2, 20, 200, 2000):
        solution = solve(instance.problem, h=h)
        distance = solution.details["hausdorff_bound"]
        assert instance.reference - solution.objective <= 3 * distance**2
        assert np.linalg.norm(solution.x - instance.optimal_x) <= 5 * distance
        assert np.linalg.norm(solution.grids[0].matrix() - instance.optimal_z) <= 5 * distance


@pytest.mark.parametrize(("name", "reference"), [("truss1", -8.999996), ("truss4", -9.009996)])
def test_nested_grids_on_real_problems(data_dir, name, reference):
    problem = sdpgrid.read(data_dir / "sdplib" / f"{name}.dat-s")
    solutions = [solve(problem, h=h) for h in (1, 4, 13, 40)]
    if name == "truss4":
        assert linprog_on_lattice(problem, 1).status == 3
        assert solutions.pop(0).status == "grid_too_coarse"
    bounds = [solution.lower_bound for solution in solutions]
    assert bounds == sorted(bounds)
    assert reference - 2e-3 < bounds[-1] <= reference
    assert all(solution.upper_bound >= reference for solution in solutions)


@every_way
def test_an_unbounded_lp_is_not_an_unbounded_problem(cases_dir, way):
    problem = sdpgrid.read(cases_dir / "coarse-grid.dat-s")
    coarse, fine = solve(problem, h=15, **way), solve(problem, h=16, **way)
    assert (coarse.status, coarse.lower_bound) == ("grid_too_coarse", None)
    assert "larger h" in coarse.message
    assert (fine.status, fine.objective) == ("bound", pytest.approx(0, abs=1e-9))


@every_way
def test_an_unbounded_problem_comes_with_a_ray_and_a_feasible_point(way):
    # The only ray lies on the boundary of the cone: x2 must stay 0.
    problem = Problem([-1, 1], [np.eye(2), np.diag([1, 0]), [[0, 1], [1, 0]]])
    solution = solve(problem, **way)
    assert solution.status == "unbounded"
    assert sdpgrid.verify(problem, solution).verified
    assert np.linalg.eigvalsh(problem.blocks[0].at(solution.x))[0] >= -1e-6


@every_way
def test_an_improving_ray_does_not_hide_infeasibility(way):
    problem = Problem([-1], [np.eye(2), np.eye(2)], [-np.eye(2), np.zeros((2, 2))])
    solution = solve(problem, **way)
    assert solution.status == "infeasible"
    assert sdpgrid.verify(problem, solution).verified


def test_the_upper_bound_needs_no_identity_and_allows_equalities():
    disc = [np.eye(2), np.diag([1, -1]), [[0, 1], [1, 0]], np.zeros((2, 2))]
    problem = Problem([1, 2, 0], disc, equalities=([[1, 1, 1]], [-1]))
    solution = solve(problem, h=3)
    assert solution.lower_bound < -np.sqrt(5) <= solution.upper_bound < -2.1


def test_no_upper_bound_without_an_interior():
    # Only x = 0 is feasible, but the lattice lets x stray.
    problem = Problem([1], [np.diag([0, 1]), [[0, 1], [1, 0]]])
    solution = solve(problem)
    assert solution.lower_bound < 0
    assert solution.upper_bound is None
    assert "no strictly feasible x" in sdpgrid.prove(problem, solution).reason


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_do_not_change_the_answer(scale):
    problem = planted(3, 3).problem
    units = np.array([1, scale, 1, 1 / scale])
    matrices = problem.blocks[0].matrices * units[:, None, None] * scale
    scaled = solve(Problem(problem.c * units[1:] * scale, matrices))
    assert scaled.objective / scale == pytest.approx(solve(problem).objective, abs=1e-8)


@pytest.mark.parametrize(
    ("n", "options", "words"),
    [
        (12, {}, ["8,759,002,631,049,216 points", "h = 4"]),
        (7, {"evaluation": "literal"}, ["1,214,357,888 points", "evaluation=fast"]),
        (4, {"evaluation": "literal", "memory_limit": 10**7}, ["74,256 points", "0.01 GB"]),
        (4, {"max_points": 1000}, ["74,256 points", "h = 1"]),
        (5000, {}, ["1.3e6712 points", "auto"]),
    ],
)
def test_too_large_allocates_nothing(n, options, words):
    problem = generate("eigenvalue", n=n, m=2, sparse=True).problem
    solve(planted(2, 1).problem)
    tracemalloc.start()
    solution = solve(problem, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solution.status == "too_large"
    assert all(word in solution.message for word in words), solution.message
    assert peak < 1e6


def test_history_rises_to_the_bound():
    seen = []
    solution = solve(planted(5, 5).problem, on_round=seen.append)
    bounds = [entry.lower_bound for entry in solution.history if entry.lower_bound is not None]
    assert len(seen) == solution.iterations > 2
    assert all(later >= earlier - 1e-9 for earlier, later in itertools.pairwise(bounds))
    assert bounds[-1] == solution.lower_estimate
    assert bounds[-1] - 1e-9 < solution.lower_bound < bounds[-1] + 1e-9


def test_a_stopped_run_keeps_its_lower_bound():
    problem = planted(6, 8).problem
    full = solve(problem)

    def interrupt(entry):
        if entry.grid_size > 60:
            raise KeyboardInterrupt

    stopped = solve(problem, max_iterations=3), solve(problem, on_round=interrupt)
    assert [solution.status for solution in stopped] == ["iteration_limit", "time_limit"]
    for solution in stopped:
        assert solution.lower_bound == pytest.approx(solution.dual_objective)
        assert solution.lower_bound < full.lower_bound


@every_way
def test_time_limit(way):
    assert solve(planted(4, 5).problem, time_limit=1e-6, **way).status == "time_limit"


@pytest.mark.parametrize(
    "options",
    [{"h": -1}, {"h": 2.5}, {"h": True}, {"evaluation": "x"}, {"form": "x"}, {"max_points": "x"}],
)
def test_bad_options_are_named(options):
    with pytest.raises(sdpgrid.InputError, match=next(iter(options))):
        solve(planted(2, 1).problem, **options)
