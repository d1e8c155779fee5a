"""The paper's Table 1 and small sweeps over h, n and m. Run with `pytest --benchmark`."""

import pytest
from threadpoolctl import threadpool_limits

import sdpgrid
from sdpgrid import harness
from sdpgrid.harness.measure.control import PairedControl, control_ms
from sdpgrid.harness.record.rounds import timed_rounds
from sdpgrid.instances.families import generate
from sdpgrid.instances.paper import PRINTED

CONTROL = PairedControl()
pytestmark = pytest.mark.benchmark(max_time=0.5, min_rounds=5, timer=CONTROL.clock)

FAST = {"name": "grid", "h": 10}
LITERAL = {**FAST, "evaluation": "literal"}
PEERS = [{"name": "clarabel"}, {"name": "scs"}]
# The literal evaluation takes gigabytes from n = 5 on; bench/literal.toml measures that.
LARGEST_LITERAL = 4


def label(solver):
    return "-".join(f"h{value}" if key == "h" else value for key, value in solver.items())


@pytest.fixture
def solved(benchmark):
    """Time a solver here, measure its memory in a process of its own, and check both answers."""

    def run(solver, group, family, **parameters):
        instance = generate(family, **parameters)
        table = {"family": family, "group": group, **parameters}
        record = harness.measure_once(table, solver, time_limit=60)
        benchmark.group = instance.name
        benchmark.extra_info.update(
            status=record["status"],
            error=record.get("objective_error"),
            peak_mib=record.get("peak_mib"),
            baseline_mib=record.get("baseline_mib"),
            sdpgrid=record,
        )
        options = {key: value for key, value in solver.items() if key != "name"}
        seconds = []

        def solve():
            solution = sdpgrid.solve(instance.problem, solver["name"], **options)
            seconds.append((solution.solve_seconds, solution.seconds, CONTROL.take_ms()))
            return solution

        with threadpool_limits(1):
            if benchmark.enabled:
                solve()  # Imports are not timed.
            solution = benchmark(solve)
        if benchmark.enabled:
            record["timed_rounds"] = timed_rounds(*zip(*seconds[1:], strict=True))
            record["control_ms"] = control_ms()
        check(instance, solution)
        assert record["status"] == solution.status, record.get("message")
        assert record["proved"], record.get("proof_reason")
        assert record["objective"] == pytest.approx(solution.objective, abs=1e-6)
        return solution

    return run


def check(instance, solution):
    size = 1 + abs(instance.reference)
    # The reference is exact before the instance's data are rounded to doubles.
    assert solution.lower_bound - 1e-12 * size <= instance.reference
    assert solution.upper_bound + 1e-12 * size >= instance.reference
    if solution.solver == "grid":
        assert solution.status == "bound", solution.message
        # Both bounds close in as the square of the grid's distance from the sphere.
        width = solution.upper_bound - solution.lower_bound
        assert width <= 5 * size * solution.details["hausdorff_bound"] ** 2
    else:
        assert solution.status == "optimal", solution.message
        assert sdpgrid.verify(instance.problem, solution).verified
        assert solution.objective == pytest.approx(instance.reference, abs=1e-5 * size)
        assert solution.upper_bound - solution.lower_bound <= 1e-4 * size


@pytest.mark.parametrize("solver", [FAST, LITERAL, *PEERS], ids=label)
@pytest.mark.parametrize("example", [1, 2, 3], ids="example{}".format)
def test_table_1(solved, example, solver):
    printed = PRINTED[f"example{example}"]
    solution = solved(solver, "paper", "paper", example=example)
    expected = printed.grid if solver["name"] == "grid" else printed.sdpt3
    assert round(solution.objective, 4) == expected


@pytest.mark.parametrize(
    "solver",
    [{**grid, "h": h} for h in (1, 2, 4, 10, 20) for grid in (FAST, LITERAL)] + PEERS,
    ids=label,
)
def test_h_sweep(solved, solver):
    solved(solver, "h sweep", "planted", n=3, m=2)


@pytest.mark.parametrize(
    ("n", "solver"),
    [
        pytest.param(n, solver, id=f"n{n}-{label(solver)}")
        for n in (3, 4, 5, 6, 7)
        for solver in (FAST, LITERAL, *PEERS)
        if solver != LITERAL or n <= LARGEST_LITERAL
    ],
)
def test_n_sweep(solved, n, solver):
    solved(solver, "n sweep", "planted", n=n, m=5)


@pytest.mark.parametrize("solver", [FAST, LITERAL, {"name": "exchange"}, *PEERS], ids=label)
@pytest.mark.parametrize("m", [2, 4, 8], ids="m{}".format)
def test_m_sweep(solved, m, solver):
    solved(solver, "m sweep", "planted", n=4, m=m)
